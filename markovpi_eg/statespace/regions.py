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
from markovpi_eg.statespace.chains import ChainExplorer
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.table import Table

TOLL = 0.1
_FEW_STATES = 20_000  # that Python explores in little time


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
    def __init__(self, table: Table, start: State, options: Options) -> None:
        self._chain = ChainExplorer(table, start, options)
        self._rates: list[float] = []

    @property
    def is_cheap(self) -> bool:
        return len(self._chain.owners) < _FEW_STATES and self._chain.table.engine.budget.has_spare

    def grow(self, promises: NDArray[np.float64], size: int) -> Region:
        chain = self._chain
        for state in range(len(chain.owners), len(chain.initial)):
            self._expand(state)
        explored = set(chain.owners)
        waiting = [(-promises[n] if len(promises) else 0, n) for n in range(len(chain.states)) if n not in explored]
        heapq.heapify(waiting)
        while waiting and len(explored) < size:
            cost, state = heapq.heappop(waiting)
            if state not in explored:
                explored.add(state)
                row = self._expand(state)
                for target, rate in row.items():
                    heapq.heappush(waiting, (cost + TOLL - math.log(rate / max(row.values())), target))
        rows = np.array(chain.owners), np.array(chain.indptr), np.array(chain.indices, np.int32), np.array(self._rates)
        initial = [float(probability) for probability in chain.initial.values()]
        return Region(States.of(chain.table, chain.states), *rows, np.array(chain.deadlocks), initial)

    def _expand(self, state: int) -> dict[int, float]:
        """Expand a state, and return its rates to the others."""
        first = len(self._rates)
        self._chain.expand(state)
        self._rates += map(float, self._chain.labels[first:])
        row = zip(self._chain.indices[first:], self._rates[first:], strict=True)
        return {target: rate for target, rate in row if rate > 0}
