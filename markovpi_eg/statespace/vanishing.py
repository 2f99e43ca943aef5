"""The tangible states that a vanishing state stands for, exactly; or why it stands for none."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.statespace.growth import check_copies, state_limit
from markovpi_eg.statespace.independence import Independence
from markovpi_eg.statespace.table import Redex, Table, after

Outcomes = dict[State, Exact]  # with their probabilities
_Graph = dict[State, dict[State, int]]  # with numbers of redexes

_PATIENCE = 1_000  # how long to look for a time-lock once nondeterminism is certain
# The vanishing states of one instant follow the limit on states between these, and a twentieth of it beyond.
_FEWEST_VANISHING, _MOST_VANISHING = 5_000, 500_000


class Unresolved(Exception):
    """Reductions lead along `way` to a time-lock, or else to a state that has all these outcomes."""

    def __init__(self, way: list[State], outcomes: list[State]) -> None:
        self.way, self.outcomes = way, outcomes


class Resolver:
    def __init__(self, table: Table, is_uniform: bool, max_states: int) -> None:
        self._table, self._is_uniform = table, is_uniform
        self._independence = Independence(table)
        self._max_states = max_states
        self._most = max(_FEWEST_VANISHING, min(max_states, _MOST_VANISHING), max_states // 20)

    def resolve(self, state: State) -> Outcomes:
        check_copies(self._table, state)
        if not self._table.reductions(state):
            return {state: 1}
        graph, tangible = self._explore(state, self._stubborn_steps, stops_early=True)
        if len(tangible) == 1:
            return {tangible[0]: 1}
        if not self._is_uniform:
            raise _nondeterminism(state, graph, tangible)
        return _absorption(state, self._explore(state, self._group_steps, stops_early=False)[0])

    def _stubborn_steps(self, state: State, redexes: list[Redex]) -> list[tuple[State, int]]:
        for redex in redexes:
            if redex.is_sole:
                return [(after(state, redex, times=dict(state)[redex.consumed[0]]), 1)]
        return self._fewest_steps(state, redexes, self._independence.stubborn)

    def _group_steps(self, state: State, redexes: list[Redex]) -> list[tuple[State, int]]:
        return self._fewest_steps(state, redexes, self._independence.first_group)

    def _fewest_steps(
        self, state: State, redexes: list[Redex], choose: Callable[[State, list[Redex]], list[Redex]]
    ) -> list[tuple[State, int]]:
        """What is independent inside a fragment shows once its components are fragments of their own."""
        chosen = choose(state, redexes)
        if len(chosen) > 1 and (loose := self._table.loosened(state)) != state:
            finer = choose(loose, self._table.reductions(loose))
            if sum(redex.multiplicity for redex in finer) < sum(redex.multiplicity for redex in chosen):
                targets = self._table.tightened([after(loose, redex) for redex in finer])
                return [(target, redex.multiplicity) for target, redex in zip(targets, finer, strict=True)]
        return [(after(state, redex), redex.multiplicity) for redex in chosen]

    def _explore(
        self, start: State, steps: Callable[[State, list[Redex]], list[tuple[State, int]]], stops_early: bool
    ) -> tuple[_Graph, list[State]]:
        graph: _Graph = {}
        tangible: dict[State, None] = {}
        pending = [start]
        while pending:
            state = pending.pop()
            if state in graph or state in tangible:
                continue
            if len(graph) + len(tangible) > self._most:
                raise state_limit(self._table, self._max_states, start, state, is_vanishing=True)
            check_copies(self._table, state)
            if redexes := self._table.reductions(state):
                targets = graph[state] = {}
                for target, multiplicity in steps(state, redexes):
                    targets[target] = targets.get(target, 0) + multiplicity
                pending += reversed(targets)
            else:
                tangible[state] = None
            if stops_early and len(tangible) > 1 and len(graph) > _PATIENCE:
                return graph, list(tangible)
        alive = _reaching(graph, list(tangible))
        if locked := [state for state in graph if state not in alive]:
            raise Unresolved(_way(start, locked[0], graph), [])
        return graph, list(tangible)


def _reaching(graph: _Graph, goals: list[State]) -> set[State]:
    sources: dict[State, list[State]] = {}
    for state, targets in graph.items():
        for target in targets:
            sources.setdefault(target, []).append(state)
    found, pending = set(goals), list(goals)
    for state in pending:
        fresh = [source for source in sources.get(state, ()) if source not in found]
        found.update(fresh)
        pending += fresh
    return found


def _way(start: State, goal: State, graph: _Graph) -> list[State]:
    came_from, pending = {start: start}, [start]
    for state in pending:
        for target in graph.get(state, ()):
            if target not in came_from:
                came_from[target] = state
                pending.append(target)
    way = [goal]
    while way[-1] != start:
        way.append(came_from[way[-1]])
    return way[::-1]


def _nondeterminism(start: State, graph: _Graph, tangible: list[State]) -> Unresolved:
    """The witness ends where the first real choice is made."""
    way = [start]
    while len(targets := graph[way[-1]]) == 1:
        way += targets
    return Unresolved(way, tangible)


def _absorption(start: State, graph: _Graph) -> Outcomes:
    """Where the uniform scheduler ends up. Vanishing states are eliminated one by one, in exact fractions."""
    rows: dict[State | None, dict[State, Exact]] = {None: {start: 1}, **{s: dict(row) for s, row in graph.items()}}
    sources: dict[State, dict[State | None, None]] = {start: {None: None}}
    for state, targets in graph.items():
        for target in targets:
            sources.setdefault(target, {})[state] = None
    for state in _in_topological_order(start, graph):
        row = rows.pop(state)
        row.pop(state, None)
        total = sum(row.values())
        for source in sources.pop(state):
            if source in rows:
                share = Fraction(rows[source].pop(state)) / total
                for target, weight in row.items():
                    rows[source][target] = rows[source].get(target, 0) + share * weight
                    sources[target][source] = None
    return rows[None]


def _in_topological_order(start: State, graph: _Graph) -> list[State]:
    """As far as cycles allow. Elimination in this order fills in no row but that of the start."""
    finished, seen, stack = [], {start}, [(start, iter(graph[start]))]
    while stack:
        targets = stack[-1][1]
        target = next((target for target in targets if target in graph and target not in seen), None)
        if target is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(target)
            stack.append((target, iter(graph[target])))
    return finished[::-1]
