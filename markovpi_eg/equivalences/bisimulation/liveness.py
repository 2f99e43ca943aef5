"""Active names, after Pistore and Sangiorgi, *A Partition Refinement Algorithm for the Pi-Calculus*.

A name is active in a state if some run uses it in a visible action without having been given it again. Bisimilar
states have the same active names, whatever else they hold. So an observer who remembers just those loses nothing,
and picks the same fresh name for both.

A name that a match looks at is taken as active too, though it may make no difference. Then only a yes is to be trusted.
"""

from __future__ import annotations

from collections.abc import Callable, Container

from markovpi_eg.engines.interface import State
from markovpi_eg.equivalences.bisimulation.exploration import Exploration
from markovpi_eg.equivalences.bisimulation.graph import TIME
from markovpi_eg.equivalences.bisimulation.steps import Stepper


def _active_names(exploration: Exploration) -> dict[State, set[str]]:
    """The active fresh names of each state of a finished exploration, as the state spells them."""
    graph = exploration.graph
    known = [dict(seen.known) for seen in exploration.observed]
    given = {number: a.new if a.is_output else a.message for number, a in exploration.actions.items()}
    sources: list[list[tuple[int, int]]] = [[] for _ in known]
    pending: list[tuple[int, str]] = []
    for node, edges in enumerate(graph.edges):
        for number, target in [*edges, *[(TIME, target) for target in graph.races.get(node, ())]]:
            sources[target].append((number, node))
            if action := exploration.actions.get(number):
                used = (action.channel, *action.message) if action.is_output else (action.channel,)
                pending += [(node, name) for name in used if name in known[node]]
    for node, (state, names) in enumerate(exploration.observed):
        pending += [(node, name) for name, own in names if own in exploration.stepper.compared_in(state)]
    found: set[tuple[int, str]] = set()
    active: dict[State, set[str]] = {seen.state: set() for seen in exploration.observed}
    while pending:
        node, name = entry = pending.pop()
        if entry not in found:
            found.add(entry)
            active[exploration.observed[node].state].add(known[node][name])
            pending += [(source, name) for number, source in sources[node] if name not in given.get(number, ())]
    return active


def with_active_names(stepper: Stepper, roots: list[State], limit: int) -> Exploration:
    """An exploration in which equal actions mean the same on both sides."""
    survey = with_all_inputs(stepper, roots, limit, stepper.fresh_in)
    if not survey.has_fresh_names():
        return survey
    # The survey recycles the names that a state has dropped, but bisimilar states need not drop the same.
    # Which names are active is known only if the survey ended. Otherwise none can be recycled.
    return Exploration(stepper, roots, limit, None if survey.graph.unfinished else _active_names(survey).__getitem__)


def with_all_inputs(
    stepper: Stepper, roots: list[State], limit: int, worth_remembering: Callable[[State], Container[str]] | None
) -> Exploration:
    while True:
        exploration = Exploration(stepper, roots, limit, worth_remembering)
        if exploration.graph.unfinished or exploration.has_tried_all_inputs():
            return exploration
