"""Where the reductions of one instant end, and how many events they take on the way. All is in exact fractions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import EventNames
from markovpi_eg.runtime.model_warnings import warn

_MUCH_FILL_IN = 1_000_000  # products that only loops bring; these take seconds, and later ones ever longer

Outcomes = dict[State, Exact]  # with their probabilities
_Row = dict[Any, Exact]  # by state, with a probability; or by event, with an expected number


class Choice(NamedTuple):
    """What a scheduler can pick in a vanishing state."""

    redexes: int
    targets: Outcomes
    events: EventNames = ()
    times: int = 1  # how often they happen


Graph = dict[State, list[Choice]]


def targets_of(choices: list[Choice]) -> Iterator[State]:
    return (target for choice in choices for target in choice.targets)


def expectation(start: State, graph: Graph, counted: Callable[[Hashable], bool]) -> _Row:
    """Under the uniform scheduler: the probability of each tangible state, and the number of each event, if counted."""
    return _eliminated(start, graph, counted, {})


def first_race(start: State, graph: Graph, counted: Callable[[Hashable], bool]) -> tuple[State, Hashable] | None:
    """The first state whose choices differ in something that is counted, and that thing.

    If there is none, every scheduler gives what the uniform one does. Otherwise, keeping to one choice does not.
    """
    if all(len(choices) == 1 for choices in graph.values()):
        return None
    values: dict[State, _Row] = {}
    _eliminated(start, graph, counted, values)
    for state, row in reversed(values.items()):  # each row holds only states that were eliminated after its own
        values[state] = _substituted(row, values)
    for state, choices in graph.items():
        for choice in choices if len(choices) > 1 else ():
            chosen, usual = _substituted(_row([choice], graph, counted), values), values[state]
            if chosen != usual:
                return state, next(key for key in (*chosen, *usual) if chosen.get(key) != usual.get(key))
    return None


def _row(choices: list[Choice], graph: Graph, counted: Callable[[Hashable], bool]) -> _Row:
    row: _Row = {}
    total = sum([choice.redexes for choice in choices])
    for redexes, targets, events, times in choices:
        share = 1 if redexes == total else Fraction(redexes, total)
        for key, weight in (*targets.items(), *[(event, times) for event in events]):
            if key in graph or counted(key):
                row[key] = row.get(key, 0) + share * weight
    return row


def _substituted(row: _Row, values: dict[State, _Row]) -> _Row:
    found: _Row = {}
    for target, share in row.items():
        for key, weight in values.get(target, {target: 1}).items():
            found[key] = found.get(key, 0) + share * weight
    return found


def _eliminated(start: State, graph: Graph, counted: Callable[[Hashable], bool], left: dict[State, _Row]) -> _Row:
    """Take out the vanishing states one by one. `left` gets the row that each had then."""
    rows: dict[State | None, _Row] = {
        None: {start: 1},
        **{s: _row(choices, graph, counted) for s, choices in graph.items()},
    }
    sources: dict[Hashable, dict[State | None, None]] = {}
    for source, row in rows.items():
        for target in row:
            sources.setdefault(target, {})[source] = None
    filled = 0
    for state in _in_topological_order(start, graph):
        row = rows.pop(state)
        if staying := row.pop(state, 0):
            row = {target: Fraction(weight) / (1 - staying) for target, weight in row.items()}
        left[state] = row
        for source in sources.pop(state):
            if source in rows:
                share = rows[source].pop(state)
                for target, weight in row.items():
                    rows[source][target] = rows[source].get(target, 0) + share * weight
                    sources[target][source] = None
                before, filled = filled, filled + (0 if source is None else len(row))
                if before < _MUCH_FILL_IN <= filled:
                    warn(
                        f"reductions go round in loops among {len(graph):,} states of one instant. Working out"
                        " exactly where they end can take hours; a delay in the loop avoids that"
                    )
    return rows[None]


def _in_topological_order(start: State, graph: Graph) -> list[State]:
    """The order holds as far as cycles allow. Elimination in it fills in no row but the start's."""
    finished, seen, stack = [], {start}, [(start, targets_of(graph[start]))]
    while stack:
        targets = stack[-1][1]
        target = next((target for target in targets if target in graph and target not in seen), None)
        if target is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(target)
            stack.append((target, targets_of(graph[target])))
    return finished[::-1]
