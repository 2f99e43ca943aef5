"""The Markov automaton of a model, as arrays; and a way to build it in plain Python, which serves any engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import EventNames
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.chain_data import Automaton
from markovpi_eg.statespace.classes import outcomes_of
from markovpi_eg.statespace.explorer import Explorer, Successors
from markovpi_eg.statespace.growth import INTERPRETED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.table import Table, after


@dataclass(frozen=True)
class Choices:
    """State 0 is initial. A tangible state has one choice, made of its delays, and any other one for each reduction.

    The entries of a choice are in CSR form, and may name a target twice. Rates are times the `scale`. The entries of
    a state's reductions are in proportion to their probabilities under the uniform scheduler, if all classes are there.
    """

    states: States
    is_tangible: NDArray[np.bool_]
    owners: NDArray[Any]  # the state of each choice
    indptr: NDArray[Any]
    indices: NDArray[Any]
    weights: NDArray[np.float64]
    labels: NDArray[Any]  # by entry
    events: dict[int, EventNames]  # by label: those among its events that are counted, if there are any
    scale: int = 1
    exact_weights: list[Exact] | None = None  # for exact answers
    # If settled states were merged: those that only seem to have no steps; and the states and indices before.
    is_cut_off: NDArray[np.bool_] | None = None
    unmerged: tuple[States, NDArray[Any]] | None = None

    @property
    def labelled_states(self) -> States:
        is_empty = np.diff(self.indptr) == 0
        deadlocks = np.isin(np.arange(len(self.is_tangible)), self.owners[is_empty])
        if self.is_cut_off is not None:
            deadlocks &= ~self.is_cut_off
        return replace(self.states, deadlocks=deadlocks, vanishing=~self.is_tangible)

    def as_automaton(self, measures: dict[str, NDArray[np.float64]]) -> Automaton:
        states, size = self.states, len(self.is_tangible)
        found = Automaton(
            [[] for _ in range(size)], [[]] * size, measures, lambda state: states.table.show(states[state])
        )
        bounds, entries = self.indptr.tolist(), list(zip(self.indices.tolist(), self.weights.tolist(), strict=True))
        for state, start, end in zip(self.owners.tolist(), bounds, bounds[1:], strict=False):
            row: dict[int, float] = {}
            for target, weight in entries[start:end]:
                row[target] = row.get(target, 0) + weight
            if self.is_tangible[state]:
                found.delays[state] = [(target, rate / self.scale) for target, rate in sorted(row.items())]
                continue
            total = sum(row.values())
            if (shares := {target: weight / total for target, weight in row.items()}) not in found.reductions[state]:
                found.reductions[state].append(shares)
        return found


def explore_choices(table: Table, start: State, options: Options, events: Sequence[str]) -> Choices:
    labels: Numbering[EventNames] = Numbering()
    is_tangible: list[bool] = []

    def label_of(all_events: EventNames) -> int:
        return labels(tuple([event for event in all_events if event in events]))

    def choices_of(state: State) -> Successors[tuple[Exact, int]]:
        if table.ending and table.is_settled(state, is_tangible=not table.reductions(state)):
            is_tangible.append(True)
            return [[]]
        rows = [
            {(target, redex.events): redex.multiplicity * probability for target, probability in outcomes.items()}
            for redex, outcomes in outcomes_of(table, state)
        ]
        is_tangible.append(not rows)
        return [
            [(target, (weight, label_of(own))) for (target, own), weight in row.items()]
            for row in rows or [_delays(table, state)]
        ]

    explorer = Explorer(table, [start], choices_of, options.max_states or INTERPRETED_STATES)
    explorer.breadth_first()
    weights, by_entry = np.array(explorer.labels, np.float64).reshape(-1, 2).T
    structure = np.array(explorer.owners), np.array(explorer.indptr), np.array(explorer.indices, int)
    states, counted = States.of(table, explorer.states), {n: own for n, own in enumerate(labels.keys) if own}
    exact = [weight for weight, _ in explorer.labels] if options.is_exact else None
    return Choices(states, np.array(is_tangible), *structure, weights, by_entry.astype(int), counted, 1, exact)


def _delays(table: Table, state: State) -> dict[tuple[State, EventNames], Exact]:
    row: dict[tuple[State, EventNames], Exact] = {}
    for delay in table.delays(state):
        key = after(state, delay), delay.events
        row[key] = row.get(key, 0) + delay.rate * delay.multiplicity
    return row
