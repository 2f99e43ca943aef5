"""From a model's definitions to its state space, by the kernel or in plain Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.ending_watch import EndingWatch
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.endings import Ending
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.rates import attach_census
from markovpi_eg.runtime.threads import cores
from markovpi_eg.statespace.chains import explore_chain
from markovpi_eg.statespace.choices import Choices, explore_choices
from markovpi_eg.statespace.classes import Classes, explore_classes
from markovpi_eg.statespace.growth import COMPILED_STATES, INTERPRETED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.outcomes import merged_choices, merged_space
from markovpi_eg.statespace.regions import Grower, PlainGrower
from markovpi_eg.statespace.space import Space
from markovpi_eg.statespace.start import from_the_start
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.kernel.packed_table import PackedTable

NewGrower = Callable[[], Grower]
Built = TypeVar("Built")
Result = TypeVar("Result")


def with_space(
    marking: Marking,
    options: Options,
    finish: Callable[[Space, Census], Result],
    in_fractions: bool = False,
    ending: Ending | None = None,
) -> Result:
    """Build the space, and finish the work on it, which may still restart.

    `in_fractions` gives up the kernel's loop over states, for rates that it cannot keep exact.
    """

    watch = EndingWatch()

    def by_kernel(table: PackedTable, start: State, most: int) -> Space:
        from markovpi_eg.kernel.builder import Builder

        return Builder(table, options.is_uniform, most, options.jobs or cores()).build(start, watch)

    def merged(space: Space, census: Census) -> Result:
        return finish(merged_space(space), census)

    return _with_built(marking, options, None if in_fractions else by_kernel, explore_chain, merged, ending=ending)


def with_grower(marking: Marking, options: Options, work: Callable[[NewGrower, Census], Result]) -> Result:
    """As `with_space`, for work that explores only parts of the chain."""

    def by_kernel(table: PackedTable, start: State, most: int) -> NewGrower:
        from markovpi_eg.kernel.regions import RegionBuilder

        return partial(RegionBuilder, table, start, options.is_uniform, most)

    def by_explorer(table: Table, start: State, options: Options) -> NewGrower:
        return partial(PlainGrower, table, start, options)

    return _with_built(marking, options, by_kernel, by_explorer, work)


def with_choices(
    marking: Marking,
    options: Options,
    finish: Callable[[Choices, Census], Result],
    events: Sequence[str] = (),
    wants_all: bool = False,
    ending: Ending | None = None,
) -> Result:
    """As `with_space`, for the Markov automaton. Unless it `wants_all`, it may lack classes that make no difference."""

    def by_kernel(table: PackedTable, start: State, most: int) -> Choices:
        from markovpi_eg.kernel.choice_builder import ChoiceBuilder

        return ChoiceBuilder(table, events, most, wants_all).build(start)

    def merged(choices: Choices, census: Census) -> Result:
        return finish(merged_choices(choices), census)

    by_explorer = partial(explore_choices, events=events)
    return _with_built(
        marking, options, None if options.is_exact else by_kernel, by_explorer, merged, wants_all, ending
    )


def _with_built(
    marking: Marking,
    options: Options,
    by_kernel: Callable[[PackedTable, State, int], Built] | None,
    by_explorer: Callable[[Table, State, Options], Built],
    finish: Callable[[Built, Census], Result],
    lists_all: bool = False,
    ending: Ending | None = None,
) -> Result:
    """Each way to build is given a table and the start. The kernel's also gets the limit on states."""
    assert marking.plain.statements.phasing or not marking.plain.features.has_distributions

    def prepare(table: Table, start: State) -> Census:
        census, table.start = attach_census(table, marking), start
        if ending:
            table.end_at(ending)
        return census

    def compiled(table: PackedTable, start: State) -> Result:
        if not by_kernel:
            return interpreted(table, start)
        census = prepare(table, start)
        return finish(by_kernel(table, start, options.max_states or COMPILED_STATES), census)

    def interpreted(table: Table, start: State) -> Result:
        census = prepare(table, start)
        return finish(by_explorer(table, start, options), census)

    if options.engine != "egraph":
        return from_the_start(marking.definitions, options.chosen_engine, lambda _, *given: interpreted(*given))
    from markovpi_eg.kernel.packed_table import with_kernel

    may_pin = by_kernel is not None and not marking.sees_fragments
    return with_kernel(marking.definitions, options, compiled, may_pin=may_pin, lists_all=lists_all)


def with_classes(
    marking: Marking, options: Options, finish: Callable[[Classes, Census], Result], enough: int
) -> Result:
    """As `with_space`, for the first levels of classes."""

    def by_explorer(table: Table, start: State, options: Options) -> Classes:
        return explore_classes(table, start, options.max_states or INTERPRETED_STATES, enough=enough)

    return _with_built(marking, options, None, by_explorer, finish, lists_all=True)


def without_idle_laws(definitions: Definitions, options: Options) -> Options:
    """With optional laws every instance goes through the e-graph. That is spared where they would join none."""
    if not options.laws or options.engine != "egraph":
        return options
    from markovpi_eg.kernel.instances.family import has_many_instances

    if has_many_instances(definitions):
        from markovpi_eg.kernel.instances.call_graph import call_graph
        from markovpi_eg.solvers.lumping import coarsest_lumping

        if graph := call_graph(definitions, options.budget()):
            weights, labels = graph
            if len({*coarsest_lumping(weights.indptr, weights.indices, weights.data, labels).tolist()}) == len(labels):
                return replace(options, laws=frozenset())
    return options
