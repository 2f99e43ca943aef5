"""The Interactive Markov Chain: every class that is reachable under maximal progress, vanishing ones included."""

from __future__ import annotations

import math
from dataclasses import dataclass

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.growth import check_copies, most_entries, state_limit
from markovpi_eg.statespace.table import Table, after

RateMultiset = dict[tuple[Exact, State], int]


@dataclass(frozen=True)
class Classes:
    """Class 0 is initial. Those past `len(reductions)` lie at the depth where exploration was told to stop."""

    table: Table
    states: list[State]
    reductions: list[list[int]]
    delays: list[dict[int, Exact]]  # summed by target; none where a reduction pre-empts them


def reduction_targets(table: Table, state: State) -> list[State]:
    return list(dict.fromkeys(after(state, redex) for redex in table.reductions(state)))


def rate_multiset(table: Table, state: State) -> RateMultiset:
    """The paper's sigma, by ascending rate."""
    multiset: RateMultiset = {}
    for delay in table.delays(state):
        assert delay.rate
        pair = delay.rate, after(state, delay)
        multiset[pair] = multiset.get(pair, 0) + delay.multiplicity
    return dict(sorted(multiset.items()))


def explore_classes(
    table: Table, start: State, max_states: int, depth: int | None = None, enough: float = math.inf
) -> Classes:
    """Stops at the depth, or after the level that brings `enough` classes."""
    numbers = Numbering(start)
    classes = Classes(table, numbers.keys, [], [])
    steps = entries = 0
    while (level := classes.states[len(classes.reductions) :]) and steps != depth and len(classes.reductions) < enough:
        steps += 1
        table.prepare(level)
        for state in level:
            check_copies(table, state)
            reductions = [numbers(target) for target in reduction_targets(table, state)]
            delays: dict[int, Exact] = {}
            for (rate, target), multiplicity in () if reductions else rate_multiset(table, state).items():
                delays[numbers(target)] = delays.get(numbers(target), 0) + rate * multiplicity
            classes.reductions.append(reductions)
            classes.delays.append(delays)
            entries += len(state) + len(reductions) + len(delays)
            if len(classes.states) > max_states or entries > most_entries(max_states) // 4:
                raise state_limit(table, max_states, start, classes.states[-1])
            if not len(classes.delays) % 2048:
                progress.report(f"{len(classes.states):,} classes")
    return classes
