"""The tangible states that a vanishing state stands for, exactly; or why it stands for none."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import EventNames
from markovpi_eg.statespace.absorption import Choice, Graph, Outcomes, expectation, first_race, targets_of
from markovpi_eg.statespace.growth import check_copies, state_limit
from markovpi_eg.statespace.independence import Independence
from markovpi_eg.statespace.table import Redex, Table, after

_Steps = Callable[[State, list[Redex]], list[Choice]]

_STRAIGHT = 16  # reductions that are followed without a graph, while there is no other
_PATIENCE = 1_000  # how long to look for a time-lock once nondeterminism is certain
# The vanishing states of one instant follow the limit on states between these, and a twentieth of it beyond.
_FEWEST_VANISHING, _MOST_VANISHING = 5_000, 500_000


class Unresolved(Exception):
    """Reductions lead along `way` to a time-lock, or else to a state that has all these outcomes.

    With an `event`, it is the number of those that depends on the scheduler.
    """

    def __init__(self, way: list[State], outcomes: list[State], event: str | None = None) -> None:
        self.way, self.outcomes, self.event = way, outcomes, event


class _Instant(NamedTuple):
    graph: Graph
    tangible: list[State]
    has_coins: bool


@dataclass(frozen=True)
class _Credit:
    end: State


class Resolver:
    def __init__(self, table: Table, is_uniform: bool, max_states: int) -> None:
        self._table, self._is_uniform = table, is_uniform
        self._independence = Independence(table)
        self._max_states = max_states
        self._most = max(_FEWEST_VANISHING, min(max_states, _MOST_VANISHING), max_states // 20)

    def resolve(self, state: State) -> Outcomes:
        end = state
        for _ in range(_STRAIGHT):
            check_copies(self._table, end)
            if not (redexes := self._table.reductions(end)):
                return {end: 1}
            if len(redexes) > 1:
                break
            end = after(end, redexes[0])
        instant = self._explore(state, self._stubborn_steps, stops_early=True)
        if len(instant.tangible) == 1:
            return {instant.tangible[0]: 1}
        if instant.has_coins:
            return self._expectation(state, instant, _is_state)
        if not self._is_uniform:
            raise _nondeterminism(state, instant)
        return expectation(state, self._explore(state, self._group_steps).graph, _is_state)

    def expected_events(self, state: State, events: Collection[str]) -> dict[str, Exact]:
        """How many of each event are expected before the next tangible state."""
        if not self._table.reductions(state):
            return {}
        return self._expectation(state, self._explore(state, self._stubborn_steps), events.__contains__)

    def after_events(self, state: State, event: str) -> Outcomes:
        """For each tangible state, the expected number of these events in the instants that end there."""
        if not self._table.reductions(state):
            return {}
        instant = self._explore(state, self._group_steps if self._is_uniform else self._informed_steps)

        def credited(choice: Choice) -> Choice:
            number = choice.times * choice.events.count(event)
            ends = self.resolve(next(iter(choice.targets))) if number else {}
            credits: dict[Any, Exact] = {_Credit(end): number * share for end, share in ends.items()}
            return choice._replace(targets=choice.targets | credits)

        def is_credit(key: Hashable) -> bool:
            return isinstance(key, _Credit)

        graph = {source: [*map(credited, choices)] for source, choices in instant.graph.items()}
        if race := not self._is_uniform and first_race(state, graph, is_credit):
            raise _race(state, instant, race[0], event)
        return {credit.end: number for credit, number in expectation(state, graph, is_credit).items()}

    def _expectation(self, start: State, instant: _Instant, counted: Callable[[Hashable], bool]) -> dict[Any, Exact]:
        if instant.has_coins and any(len(choices) > 1 for choices in instant.graph.values()):
            instant = self._explore(start, self._informed_steps)
        if race := first_race(start, instant.graph, counted):
            if not self._is_uniform:
                raise _race(start, instant, *race)
            instant = self._explore(start, self._group_steps)
        return expectation(start, instant.graph, counted)

    def _stubborn_steps(self, state: State, redexes: list[Redex]) -> list[Choice]:
        if redex := self._independence.sole(state, redexes):
            times = dict(state)[redex.consumed[0]]
            return [Choice(1, {after(state, redex, times): 1}, redex.events, times)]
        return self._fewest_steps(state, redexes, self._independence.stubborn)

    def _informed_steps(self, state: State, redexes: list[Redex]) -> list[Choice]:
        """A scheduler may put a choice off until it has seen how a coin falls. A stubborn set would not let it."""
        choices = self._stubborn_steps(state, redexes)
        return choices if len(choices) == 1 else self._group_steps(state, redexes)

    def _group_steps(self, state: State, redexes: list[Redex]) -> list[Choice]:
        return self._fewest_steps(state, redexes, self._independence.first_group)

    def _fewest_steps(
        self, state: State, redexes: list[Redex], choose: Callable[[State, list[Redex]], list[Redex]]
    ) -> list[Choice]:
        """What is independent inside a fragment shows once its components are fragments of their own."""
        chosen = choose(state, redexes)
        if len(chosen) > 1 and (loose := self._table.loosened(state)) != state:
            finer = choose(loose, self._table.reductions(loose))
            if sum(redex.multiplicity for redex in finer) < sum(redex.multiplicity for redex in chosen):
                return _choices(finer, self._table.tightened([after(loose, redex) for redex in finer]))
        return _choices(chosen, [after(state, redex) for redex in chosen])

    def _toss(self, state: State, branches: list[Redex]) -> Choice:
        """All the copies of a coin fall at once."""
        copies = dict(state)[branches[0].consumed[0]]
        if copies > 1 and math.comb(copies + len(branches) - 1, copies) > self._most:
            copies = 1
        return Choice(1, tossed(state, branches, copies))

    def _explore(self, start: State, steps: _Steps, stops_early: bool = False) -> _Instant:
        graph: Graph = {}
        tangible: dict[State, None] = {}
        pending, has_coins = [start], False
        while pending:
            state = pending.pop()
            if state in graph or state in tangible:
                continue
            if len(graph) + len(tangible) > self._most:
                raise state_limit(self._table, self._max_states, start, state, is_vanishing=True)
            check_copies(self._table, state)
            if redexes := self._table.reductions(state):
                has_coins |= bool(redexes[0].rate)
                graph[state] = [self._toss(state, redexes)] if redexes[0].rate else steps(state, redexes)
                pending += reversed(list(targets_of(graph[state])))
            else:
                tangible[state] = None
            if stops_early and len(tangible) > 1 and len(graph) > _PATIENCE and not has_coins:
                return _Instant(graph, list(tangible), has_coins)
        alive = _reaching(graph, list(tangible))
        if locked := [state for state in graph if state not in alive]:
            raise Unresolved(_way(start, locked[0], graph), [])
        return _Instant(graph, list(tangible), has_coins)


def tossed(state: State, branches: list[Redex], copies: int = 1) -> Outcomes:
    """Where some copies of a fragment each take a branch. If it has several coins, any of them may come first."""
    total = sum([branch.rate * branch.multiplicity for branch in branches])
    shares = [Fraction(branch.rate * branch.multiplicity, total) for branch in branches]
    outcomes: Outcomes = {}
    for target, probability in _dealt(state, list(zip(branches, shares, strict=True)), copies, 0):
        outcomes[target] = outcomes.get(target, 0) + probability
    return outcomes


def _dealt(
    state: State, branches: list[tuple[Redex, Fraction]], copies: int, first: int
) -> Iterator[tuple[State, Exact]]:
    """The multinomial distribution over the branches from `first` on."""
    if not copies:
        yield state, 1
    for number in range(first, len(branches) if copies else 0):
        branch, share = branches[number]
        for times in range(copies, 0, -1) if number + 1 < len(branches) else [copies]:
            weight = math.comb(copies, times) * share**times
            for target, rest in _dealt(after(state, branch, times), branches, copies - times, number + 1):
                yield target, weight * rest


def _is_state(key: Hashable) -> bool:
    return isinstance(key, tuple)


def _choices(redexes: list[Redex], targets: list[State]) -> list[Choice]:
    counts: dict[tuple[State, EventNames], int] = {}
    for redex, target in zip(redexes, targets, strict=True):
        counts[target, redex.events] = counts.get((target, redex.events), 0) + redex.multiplicity
    return [Choice(count, {target: 1}, events) for (target, events), count in counts.items()]


def _reaching(graph: Graph, goals: list[State]) -> set[State]:
    sources: dict[State, list[State]] = {}
    for state, choices in graph.items():
        for target in targets_of(choices):
            sources.setdefault(target, []).append(state)
    found, pending = set(goals), list(goals)
    for state in pending:
        fresh = [source for source in sources.get(state, ()) if source not in found]
        found.update(fresh)
        pending += fresh
    return found


def _came_from(start: State, graph: Graph) -> dict[State, State]:
    came_from, pending = {start: start}, [start]
    for state in pending:
        for target in targets_of(graph.get(state, [])):
            if target not in came_from:
                came_from[target] = state
                pending.append(target)
    return came_from


def _way(start: State, goal: State, graph: Graph) -> list[State]:
    came_from, way = _came_from(start, graph), [goal]
    while way[-1] != start:
        way.append(came_from[way[-1]])
    return way[::-1]


def _nondeterminism(start: State, instant: _Instant) -> Unresolved:
    """The witness ends where the first real choice is made."""
    way = [start]
    while len(targets := set(targets_of(instant.graph[way[-1]]))) == 1:
        way += targets
    return Unresolved(way, instant.tangible)


def _race(start: State, instant: _Instant, state: State, subject: Hashable) -> Unresolved:
    outcomes = [end for end in _came_from(state, instant.graph) if end not in instant.graph]
    return Unresolved(_way(start, state, instant.graph), outcomes, subject if isinstance(subject, str) else None)
