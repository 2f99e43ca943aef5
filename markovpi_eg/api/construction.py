"""From a model's definitions to its state space, by the kernel or in plain Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from markovpi_eg.engines.interface import Engine, State
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.rates import RateCensus
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.runtime.threads import cores
from markovpi_eg.statespace.choices import Choices, explore_choices
from markovpi_eg.statespace.classes import Classes, explore_classes
from markovpi_eg.statespace.growth import COMPILED_STATES, INTERPRETED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.regions import Grower, PlainGrower
from markovpi_eg.statespace.space import Space
from markovpi_eg.statespace.start import from_the_start
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.kernel.packed_table import PackedTable

Result = TypeVar("Result")


def with_space(
    marking: Marking, options: Options, finish: Callable[[Space, Census], Result], in_fractions: bool = False
) -> Result:
    """Build the space, and finish the work on it, which may still restart.

    `in_fractions` gives up the kernel's loop over states, for rates that it cannot keep exact.
    """

    def by_kernel(table: PackedTable, start: State) -> Result:
        from markovpi_eg.kernel.builder import Builder

        census, most = RateCensus(table, marking), options.max_states or COMPILED_STATES
        return finish(Builder(table, options.is_uniform, most, options.jobs or cores()).build(start), census)

    def by_explorer(table: Table, start: State) -> Result:
        from markovpi_eg.statespace.explorer import explore

        census, most = RateCensus(table, marking), options.max_states or INTERPRETED_STATES
        if options.engine == "saturation":  # the others lose nothing on a small question
            table.ask_ahead()
        return finish(explore(table, start, options.is_uniform, most), census)

    if options.engine != "egraph":
        return from_the_start(marking.definitions, options.chosen_engine, lambda _, *given: by_explorer(*given))
    from markovpi_eg.kernel.packed_table import with_kernel

    return with_kernel(
        marking.definitions,
        options,
        by_explorer if in_fractions else by_kernel,
        may_pin=not (in_fractions or marking.sees_fragments),
    )


def with_grower(marking: Marking, options: Options, work: Callable[[Grower, Census], Result]) -> Result:
    """As `with_space`, for work that explores only a part of the chain."""

    def by_kernel(table: PackedTable, start: State) -> Result:
        census, most = RateCensus(table, marking), options.max_states or COMPILED_STATES
        return work(RegionBuilder(table, start, options.is_uniform, most), census)

    def by_explorer(engine: Engine, table: Table, start: State) -> Result:
        census, most = RateCensus(table, marking), options.max_states or INTERPRETED_STATES
        return work(PlainGrower(table, start, options.is_uniform, most), census)

    if options.engine != "egraph":
        return from_the_start(marking.definitions, options.chosen_engine, by_explorer)
    from markovpi_eg.kernel.packed_table import with_kernel
    from markovpi_eg.kernel.regions import RegionBuilder

    return with_kernel(marking.definitions, options, by_kernel, may_pin=not marking.sees_fragments)


def with_choices(
    marking: Marking,
    options: Options,
    finish: Callable[[Choices, Census], Result],
    events: Sequence[str] = (),
    wants_all: bool = False,
) -> Result:
    """As `with_space`, for the Markov automaton. Unless it `wants_all`, it may lack classes that make no difference."""

    def by_kernel(table: PackedTable, start: State) -> Result:
        census, most = RateCensus(table, marking), options.max_states or COMPILED_STATES
        return finish(ChoiceBuilder(table, events, most, wants_all).build(start), census)

    def by_explorer(engine: Engine, table: Table, start: State) -> Result:
        census = RateCensus(table, marking)
        return finish(explore_choices(table, start, events, options.max_states or INTERPRETED_STATES), census)

    if options.engine != "egraph":
        return from_the_start(marking.definitions, options.chosen_engine, by_explorer)
    from markovpi_eg.kernel.choice_builder import ChoiceBuilder
    from markovpi_eg.kernel.packed_table import with_kernel

    return with_kernel(marking.definitions, options, by_kernel, may_pin=not marking.sees_fragments, lists_all=wants_all)


def with_classes(
    marking: Marking, options: Options, finish: Callable[[Classes, Census], Result], enough: int
) -> Result:
    """As `with_space`, for the first levels of classes."""

    def work(engine: Engine, table: Table, start: State) -> Result:
        census = RateCensus(table, marking)
        return finish(explore_classes(table, start, options.max_states or INTERPRETED_STATES, enough=enough), census)

    return from_the_start(marking.definitions, options.chosen_engine, work)


def without_idle_laws(definitions: Definitions, options: Options) -> Options:
    """With optional laws every instance goes through the e-graph. That is spared where they would join none."""
    if not options.laws or options.engine != "egraph":
        return options
    from markovpi_eg.kernel.instances.family import has_many_instances

    if has_many_instances(definitions):
        from markovpi_eg.kernel.instances.likeness import likeness
        from markovpi_eg.solvers.lumping import coarsest_lumping

        with suppress(GiveUp):
            weights, labels = likeness(definitions)
            if len({*coarsest_lumping(weights.indptr, weights.indices, weights.data, labels).tolist()}) == len(labels):
                return replace(options, laws=frozenset())
    return options
