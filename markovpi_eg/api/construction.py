"""From a model's definitions to its state space, by the kernel or in plain Python."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from markovpi_eg.engines.interface import Engine, State
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.statespace.growth import COMPILED_STATES, INTERPRETED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import Space
from markovpi_eg.statespace.start import from_the_start
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.engines.egraph.engine import EGraphEngine

Result = TypeVar("Result")


def with_space(
    definitions: Definitions, options: Options, finish: Callable[[Space], Result], in_fractions: bool = False
) -> Result:
    """Build the space, and finish the work on it, which may still restart.

    `in_fractions` gives up the kernel, for rates that it cannot keep exact.
    """

    def by_kernel(engine: EGraphEngine, table: Table, start: State) -> Result:
        from markovpi_eg.kernel.builder import Builder

        return finish(Builder(engine, table, options.is_uniform, options.max_states or COMPILED_STATES).build(start))

    def by_explorer(engine: Engine, table: Table, start: State) -> Result:
        from markovpi_eg.statespace.explorer import explore

        return finish(explore(table, start, options.is_uniform, options.max_states or INTERPRETED_STATES))

    if options.engine == "egraph" and not in_fractions:
        return from_the_start(definitions, options.egraph, by_kernel, may_pin=True)
    return from_the_start(definitions, options.chosen_engine, by_explorer)
