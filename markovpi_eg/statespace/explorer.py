"""The chain of a model, state by state in exact fractions. It serves any engine."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.absorption import Outcomes
from markovpi_eg.statespace.growth import most_entries, state_limit
from markovpi_eg.statespace.space import Space, States, way_to_row
from markovpi_eg.statespace.table import Table, after
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain


def row_of(state: State, table: Table, resolve: Callable[[State], Outcomes]) -> dict[State, Exact]:
    """The summed rates from a tangible state to each tangible one, itself included."""
    row: dict[State, Exact] = {}
    for delay in table.delays(state):
        rate = delay.rate if delay.multiplicity == 1 else delay.rate * delay.multiplicity
        for target, probability in resolve(after(state, delay)).items():
            share = rate if probability == 1 else rate * probability
            row[target] = row[target] + share if target in row else share
    return row


def explore(table: Table, start: State, is_uniform: bool, max_states: int) -> Space:
    resolver = Resolver(table, is_uniform, max_states)
    resolved: dict[State, Outcomes] = {}

    def resolve(state: State) -> Outcomes:
        if (outcomes := resolved.get(state)) is None:
            outcomes = resolved[state] = resolver.resolve(state)
        return outcomes

    numbers: Numbering[State] = Numbering()
    states, indptr, indices, deadlocks = numbers.keys, [0], [], []
    rates: list[Exact] = []
    initial: Outcomes = {}
    words = 0
    try:
        initial = resolve(start)
        for state in initial:
            numbers(state)
        for source, state in enumerate(states):
            if len(states) > max_states or len(rates) + words > most_entries(max_states) // 4:
                raise state_limit(table, max_states, states[0], states[-1])
            if not source % 2048:
                progress.report(f"{len(states):,} states")
            row = {numbers(target): rate for target, rate in row_of(state, table, resolve).items()}
            deadlocks.append(not row)
            row.pop(source, None)
            if row:
                row[source] = -sum(row.values())
            for column in sorted(row):
                indices.append(column)
                rates.append(row[column])
            indptr.append(len(indices))
            words += len(state)
    except Unresolved as stuck:
        way = way_to_row(np.array(indptr), np.array(indices, int), len(initial))
        raise no_chain(table, [states[state] for state in way], stuck) from None
    scale = math.lcm(*{rate.denominator for rate in rates})
    return Space(
        States.of(table, states),
        np.array(indptr, np.int32),
        np.array(indices, np.int32),
        np.array([rate.numerator / rate.denominator for rate in rates], np.float64),
        np.array([*initial.values(), *[0] * (len(states) - len(initial))], np.float64),
        np.array(deadlocks, bool),
        scale,
        np.array([rate.numerator * (scale // rate.denominator) for rate in rates], object),
    )
