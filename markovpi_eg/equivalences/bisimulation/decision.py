"""Decide the paper's Definition 2, or Hermanns' weak bisimilarity, within a limit."""

from __future__ import annotations

from collections.abc import Callable, Container

from markovpi_eg.engines.interface import Engine, State
from markovpi_eg.engines.labelled import Markovian
from markovpi_eg.equivalences.bisimulation.account import give_account
from markovpi_eg.equivalences.bisimulation.exploration import Exploration
from markovpi_eg.equivalences.bisimulation.graph import Graph
from markovpi_eg.equivalences.bisimulation.liveness import active_names
from markovpi_eg.equivalences.bisimulation.names import Names
from markovpi_eg.equivalences.bisimulation.saturation import saturate
from markovpi_eg.equivalences.bisimulation.steps import Stepper, refuse_if_unsupported
from markovpi_eg.equivalences.bisimulation.witness import Pair, Reason, find_witness
from markovpi_eg.errors import LimitError
from markovpi_eg.language.terms import Term, formulas_in

_GROWTH = 8
_SATURATION_WORK_PER_STATE, _LEAST_SATURATION_WORK = 100, 100_000


def distinguish(engine: Engine, left: Term, right: Term, weak: bool, max_states: int) -> str | None:
    """What tells two closed processes apart, or None if they are bisimilar.

    Raises `LimitError` if neither shows within `max_states` states of the two together.
    """
    roots = engine.states([left, right])
    if engine.window.definitions.features.has_formulas:
        for formula in formulas_in([left, right, *map(engine.window.definitions.body, engine.window.unfolded)]):
            refuse_if_unsupported(Markovian(formula))
    if roots[0] == roots[1]:
        return None
    stepper = Stepper(engine, Names(engine.window.definitions, [left, right]))
    # Small explorations come first, because most differences show early.
    limits = [max_states]
    while limits[-1] > _GROWTH:
        limits.append(limits[-1] // _GROWTH)
    for limit in reversed(limits):
        exploration = _explore(stepper, roots, limit)
        graph, play = _judge(exploration, weak, limit)
        if play and stepper.has_compared:  # the two sides may remember different names, for no reason that shows
            exploration = _with_all_inputs(stepper, roots, limit, None)
            graph, play = _judge(exploration, weak, limit)
        if play:
            return give_account(exploration, play, weak)
        if not graph.unfinished:
            return None
        if exploration.spent_budget:
            raise LimitError(
                f"undecided: no difference showed, and before the limit of --max-states, {exploration.spent_budget}"
            )
    raise LimitError(
        f"undecided: no difference showed within the limit of {max_states:,} states, or of the transitions allowed "
        "for so many; --max-states raises it"
    )


def _explore(stepper: Stepper, roots: list[State], limit: int) -> Exploration:
    """An exploration in which equal actions mean the same on both sides."""
    survey = _with_all_inputs(stepper, roots, limit, stepper.fresh_in)
    if not survey.has_fresh_names():
        return survey
    # The survey recycles the names that a state has dropped, but bisimilar states need not drop the same.
    # Which names are active is known only if the survey ended. Otherwise none can be recycled.
    return Exploration(stepper, roots, limit, None if survey.graph.unfinished else active_names(survey).__getitem__)


def _with_all_inputs(
    stepper: Stepper, roots: list[State], limit: int, worth_remembering: Callable[[State], Container[str]] | None
) -> Exploration:
    while True:
        exploration = Exploration(stepper, roots, limit, worth_remembering)
        if exploration.graph.unfinished or exploration.has_tried_all_inputs():
            return exploration


def _judge(exploration: Exploration, weak: bool, limit: int) -> tuple[Graph, list[tuple[Pair, Reason]] | None]:
    graph = exploration.graph
    if weak:
        graph = saturate(graph, _SATURATION_WORK_PER_STATE * limit + _LEAST_SATURATION_WORK)
    return graph, find_witness(graph)
