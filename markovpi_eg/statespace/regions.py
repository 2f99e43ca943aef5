"""A part of a chain that grows where it is told to; and a way to grow it in plain Python, which serves any engine.

Each state that is found but not explored has a *promise*: the logarithm of a guess at the probability that flows to it.
The most promising ones come first. A successor gets that of its source, less what its rate falls short of the
source's largest, and less a `TOLL`, so that no one direction takes all.
"""

from __future__ import annotations

import heapq
import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.explorer import row_of
from markovpi_eg.statespace.growth import state_limit
from markovpi_eg.statespace.space import States, way_to_row
from markovpi_eg.statespace.table import Table
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

TOLL = 0.1
_FEW_STATES = 20_000  # for Python


class Region(NamedTuple):
    """A row for each explored state, in CSR form over all that are found. Only its positive entries count."""

    states: States
    explored: NDArray[Any]  # the state of each row. The initial ones come first
    indptr: NDArray[Any]
    indices: NDArray[Any]
    rates: NDArray[np.float64]
    deadlocks: NDArray[np.bool_]
    initial: list[float]


class Grower(Protocol):
    def grow(self, promises: NDArray[np.float64], size: int) -> Region:
        """Explore so many states in all, or all that there are. `promises` are for those of the last region."""

    @property
    def is_cheap(self) -> bool:
        """Whether more states are worth their cost for a look that may find nothing."""


class PlainGrower:
    def __init__(self, table: Table, start: State, is_uniform: bool, max_states: int) -> None:
        self._table, self._max_states = table, max_states
        self._resolve = Resolver(table, is_uniform, max_states).resolve
        self._numbers: Numbering[State] = Numbering()
        self._explored: dict[int, bool] = {}  # whether each is a deadlock
        self._indptr, self._indices, self._rates = [0], list[int](), list[float]()
        try:
            self._initial = {self._numbers(state): float(share) for state, share in self._resolve(start).items()}
        except Unresolved as stuck:
            raise no_chain(table, [], stuck) from None

    @property
    def is_cheap(self) -> bool:
        return len(self._explored) < _FEW_STATES and self._table.engine.budget.has_spare

    def grow(self, promises: NDArray[np.float64], size: int) -> Region:
        states = self._numbers.keys
        for state in self._initial if not self._explored else ():
            self._explore(state)
        waiting = [(-promises[n] if len(promises) else 0, n) for n in range(len(states)) if n not in self._explored]
        heapq.heapify(waiting)
        while waiting and len(self._explored) < size:
            cost, state = heapq.heappop(waiting)
            row = {} if state in self._explored else self._explore(state)
            for target, rate in row.items():
                heapq.heappush(waiting, (cost + TOLL - math.log(rate / max(row.values())), target))
        rows = np.array(self._indptr), np.array(self._indices, np.int32), np.array(self._rates)
        explored, deadlocks = np.array(list(self._explored)), np.array(list(self._explored.values()))
        return Region(States.of(self._table, states), explored, *rows, deadlocks, list(self._initial.values()))

    def _explore(self, state: int) -> dict[int, float]:
        table, states = self._table, self._numbers.keys
        try:
            row = {self._numbers(to): float(rate) for to, rate in row_of(states[state], table, self._resolve).items()}
        except Unresolved as stuck:
            rows = np.array(self._indptr), np.array(self._indices, int)
            way = way_to_row(*rows, len(self._initial), np.array([*self._explored, state]))
            raise no_chain(table, [states[number] for number in way], stuck) from None
        if len(states) > self._max_states:
            raise state_limit(table, self._max_states, states[0], states[-1])
        self._explored[state] = not row
        row.pop(state, None)
        self._indices += row
        self._rates += row.values()
        self._indptr.append(len(self._indices))
        progress.report(f"{len(self._explored):,} states")
        return row
