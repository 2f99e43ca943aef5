"""The chain of a model, state by state in exact fractions."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.statespace.absorption import Outcomes
from markovpi_eg.statespace.explorer import Explorer, Successors
from markovpi_eg.statespace.growth import INTERPRETED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import Space, States, way_to_row
from markovpi_eg.statespace.table import Table, after
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain


def row_of(state: State, table: Table, resolve: Callable[[State], Outcomes]) -> dict[State, Exact]:
    """The summed rates from a tangible state to each tangible one, itself included. A settled state has none."""
    row: dict[State, Exact] = {}
    for delay in () if table.is_settled(state) else table.delays(state):
        rate = delay.rate if delay.multiplicity == 1 else delay.rate * delay.multiplicity
        for target, probability in resolve(after(state, delay)).items():
            share = rate if probability == 1 else rate * probability
            row[target] = row[target] + share if target in row else share
    return row


class ChainExplorer(Explorer[Exact]):
    """Explores the tangible states. Its rows are the generator's, with 0 on the diagonal."""

    def __init__(self, table: Table, start: State, options: Options) -> None:
        max_states = options.max_states or INTERPRETED_STATES
        self._resolve = functools.cache(Resolver(table, options.is_uniform, max_states).resolve)
        self.deadlocks: list[bool] = []  # by row
        try:
            self.initial = self._resolve(start)
        except Unresolved as stuck:
            raise no_chain(table, [], stuck) from None
        super().__init__(table, self.initial, self._generator_row, max_states)

    def _generator_row(self, state: State) -> Successors[Exact]:
        try:
            row = row_of(state, self.table, self._resolve)
        except Unresolved as stuck:
            order = np.array([*self.owners, self.numbers(state)])
            path = way_to_row(np.array(self.indptr), np.array(self.indices, int), len(self.initial), order)
            raise no_chain(self.table, [self.states[number] for number in path], stuck) from None
        self.deadlocks.append(not row)
        row.pop(state, None)
        if row:
            row[state] = 0
        return [row.items()]


def explore_chain(table: Table, start: State, options: Options) -> Space:
    if options.engine == "saturation":  # the other engines lose nothing on a small question
        table.ask_ahead()
    chain = ChainExplorer(table, start, options)
    chain.breadth_first(in_bulk=False)  # to resolve a state is to ask about it
    indptr, indices = np.array(chain.indptr, np.int32), np.array(chain.indices, np.int32)
    sources = np.repeat(chain.owners, np.diff(indptr))
    scale = math.lcm(*{rate.denominator for rate in chain.labels})
    scaled = np.array([rate.numerator * (scale // rate.denominator) for rate in chain.labels], object)
    scaled[indices == sources] = [-sum(scaled[first:end]) for first, end in pairwise(chain.indptr) if first < end]
    by_column = np.lexsort((indices, sources))
    return Space(
        States.of(table, chain.states),
        indptr,
        indices[by_column],
        np.array([rate / scale for rate in scaled[by_column]], np.float64),
        np.array([*chain.initial.values(), *[0] * (len(chain.states) - len(chain.initial))], np.float64),
        np.array(chain.deadlocks, bool),
        scale,
        scaled[by_column],
    )
