"""The explored part of a chain, and how much probability gets to its edge.

Until something leaves, the part is the whole chain, which bounds the error at a time (finite state projection; Munsky
and Khammash, 2006). What does leave is sent back, to the state half way to its source, so that there is a long run too.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack
from scipy.sparse.csgraph import connected_components, dijkstra

from markovpi_eg.solvers.absorption import absorb
from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.graph import closed_classes, exit_rates, rates_of, reachable
from markovpi_eg.solvers.steady import long_run
from markovpi_eg.solvers.tolerance import UNDERFLOW
from markovpi_eg.solvers.transient import solve_transient

_ROUGH = 1e-6
_FEW_TICKS = 20_000  # beyond them, a chain that can settle is cheaper than one that leaks


class Escape(NamedTuple):
    probability: float
    flows: Floats  # by state beyond the edge: about how much of it goes there
    distribution: Floats | None = None  # in the long run


class Edge:
    def __init__(self, rates: Sparse, initial: Floats) -> None:
        """`rates` has a row for each explored state. Their columns come first, and then those beyond."""
        self.size, self.initial = len(initial), initial
        self._rates, self._inner, self._outer = rates, rates[:, : self.size], rates[:, self.size :]
        self.leaks = exit_rates(self._outer)

    @cached_property
    def returning(self) -> Sparse:
        """The generator in which what leaves is sent back."""
        sources = np.flatnonzero(self.leaks)
        targets = self._half_way(sources)
        back = csr_array((self.leaks[sources] * (targets != sources), (sources, targets)), self._inner.shape)
        return _with_diagonal(self._inner + back)

    @cached_property
    def losing(self) -> Sparse:
        """The generator with one more state, which keeps what leaves."""
        rows = hstack([self._inner, csr_array(self.leaks[:, None])], "csr")
        return _with_diagonal(vstack([rows, csr_array((1, self.size + 1))], "csr"))

    def escape(self, initial: Floats, stops: Mask, horizon: float) -> Escape:
        """What leaves before the horizon, and before it has come to one of the `stops`."""
        beyond = np.arange(self._rates.shape[1]) >= self.size
        square = vstack([self._rates, csr_array((self._outer.shape[1], len(beyond)))], "csr")
        rates, start = rates_of(csr_array(square), _padded(stops, beyond)), _padded(initial, beyond)
        reached = reachable(rates, start > 0)
        if not (horizon and reached[beyond].any()):
            return Escape(0.0, np.zeros(self._outer.shape[1]))
        if horizon * exit_rates(rates).max() <= _FEW_TICKS:
            found = solve_transient(rates, start, beyond[None, :].astype(np.float64), [horizon], _ROUGH)
            return Escape(float(found.values[0, 0] + found.value_errors[0, 0]), found.last_distribution[beyond])
        hopeful = reached & ~beyond & reachable(rates.T.tocsr(), beyond)
        flows = absorb(rates, start, hopeful, _ROUGH, goal=beyond).arrival[beyond]
        probability = float(flows.sum()) + UNDERFLOW
        if math.isfinite(horizon):  # it leaves no more likely than it is expected to, if it is sent back
            leaks = (self.leaks * ~stops)[None, :]
            found = solve_transient(rates_of(self.returning, stops), initial, leaks, [horizon], _ROUGH)
            probability = min(probability, float(found.integrals[0, 0] + found.integral_errors[0, 0]))
        return Escape(probability, flows)

    def escape_in_the_long_run(self) -> Escape:
        """The probability of the edge, or that of leaving before the chain is where it will stay, if that is more."""
        rates, is_edge = rates_of(self.returning), self.leaks > 0
        distribution = long_run(rates, self.initial, _ROUGH, is_edge[None, :].astype(np.float64)).distribution
        # Sending back joins classes. Of those that it has made one, the heaviest stands for the whole.
        joined, own = closed_classes(rates), connected_components(self._inner, connection="strong")[1]
        by_weight = np.argsort(-np.bincount(own, distribution)[own], kind="stable")
        by_weight = by_weight[joined[by_weight] >= 0]
        is_core = np.isin(own, own[by_weight[np.unique(joined[by_weight], return_index=True)[1]]])
        early = self.escape(self.initial, is_core, math.inf)
        flows, on_edge = distribution @ self._outer, float(distribution[is_edge].sum() + UNDERFLOW * is_edge.any())
        return Escape(
            max(on_edge, early.probability), early.flows + flows * (on_edge / (flows.sum() or 1)), distribution
        )

    def _half_way(self, states: Integers) -> Integers:
        starts = np.flatnonzero(self.initial)
        depths, parents, _ = dijkstra(
            self._inner, indices=starts, unweighted=True, min_only=True, return_predecessors=True
        )
        parents[starts], steps = starts, (depths[states].astype(np.int64) + 1) // 2
        while steps.any():
            states, parents, steps = np.where(steps & 1, parents[states], states), parents[parents], steps >> 1
        return states


def _padded(values: Floats | Mask, like: Mask) -> Any:
    return np.pad(values, (0, len(like) - len(values)))


def _with_diagonal(matrix: Any) -> Sparse:
    rates = rates_of(csr_array(matrix))
    generator = csr_array(rates - diags_array(exit_rates(rates)))
    generator.eliminate_zeros()
    generator.sort_indices()
    return generator
