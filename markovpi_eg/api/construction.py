"""From a model's definitions to its state space, by the kernel or in plain Python."""

from __future__ import annotations

from markovpi_eg.engines.window import Window
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.statespace.growth import COMPILED_STATES, INTERPRETED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import Space
from markovpi_eg.statespace.start import from_the_start


def build_space(definitions: Definitions, options: Options, in_fractions: bool = False) -> Space:
    """`in_fractions` gives up the kernel, for rates that it cannot keep exact."""
    window = Window(definitions)
    if options.engine == "egraph" and not in_fractions:
        from markovpi_eg.kernel.builder import Builder

        engine, most = options.egraph(window), options.max_states or COMPILED_STATES
        return from_the_start(
            engine, lambda table, start: Builder(engine, table, options.is_uniform, most).build(start), may_pin=True
        )
    from markovpi_eg.statespace.explorer import explore

    most = options.max_states or INTERPRETED_STATES
    return from_the_start(
        options.chosen_engine(window), lambda table, start: explore(table, start, options.is_uniform, most)
    )
