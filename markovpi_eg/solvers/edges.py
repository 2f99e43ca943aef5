"""The explored part of a chain, and how much probability gets to its edge.

Until something leaves, the part is the whole chain, which bounds the error at a time (finite state projection; Munsky
and Khammash, 2006). What does leave is sent back, to the state half way to its source, so that there is a long run too.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components, dijkstra

from markovpi_eg.solvers.absorption import absorb
from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.graph import closed_classes, exit_rates, rates_of, reachable, reaching, with_hub
from markovpi_eg.solvers.stationary import rounding_allowance
from markovpi_eg.solvers.steady import SteadySolution, long_run
from markovpi_eg.solvers.tolerance import UNDERFLOW
from markovpi_eg.solvers.transient import solve_transient

_ROUGH = 1e-6
_FEW_TICKS = 20_000  # beyond them, a chain that can settle is cheaper than one that leaks


class Escape(NamedTuple):
    probability: float  # an upper bound
    arrivals: Floats  # by state, the explored ones first: about how much of it ends there


class TruncationEdge:
    def __init__(self, rates: Sparse, initial: Floats) -> None:
        """`rates` has a row for each explored state, in the order of exploring. Their columns come first."""
        self.size, self.initial = len(initial), initial
        self._rates, self._inner, self._outer = rates, rates[:, : self.size], rates[:, self.size :]
        self._is_beyond = np.arange(rates.shape[1]) >= self.size
        self.leaks = exit_rates(self._outer)

    @property
    def is_closed(self) -> bool:
        """Whether the part is the whole chain."""
        return not self.leaks.any()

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
        return _with_diagonal(with_hub(self._inner, self.leaks, np.zeros(self.size)))

    def escape(self, initial: Floats, stops: Mask, horizon: float, doubtful: Mask | None = None) -> Escape:
        """What leaves before the horizon, and before it has come to one of the `stops`.

        To come to a `doubtful` state counts as leaving.
        """
        outside = self._is_beyond if doubtful is None else self._is_beyond | self._padded(doubtful)
        square = vstack([self._rates, csr_array((self._outer.shape[1], len(outside)))], "csr")
        rates, start = rates_of(csr_array(square), self._padded(stops) | outside), self._padded(initial)
        reached, at_once = reachable(rates, start > 0), float(start[outside].sum())
        if not (horizon and (reached & outside).any() and rates.nnz):
            return Escape(at_once, start * outside)
        if horizon * exit_rates(rates).max() <= _FEW_TICKS:
            found = solve_transient(rates, start, outside[None, :].astype(np.float64), [horizon], _ROUGH)
            return Escape(float(found.values[0, 0] + found.value_errors[0, 0]), found.last.probabilities * outside)
        hopeful = reached & ~outside & reaching(rates, outside)
        absorption = absorb(rates, start, hopeful, _ROUGH, goal=outside)
        arrivals, errors = absorption.arrival * outside, float(absorption.arrival_errors[outside].sum())
        probability = float(arrivals.sum()) * (1 + 2 * rounding_allowance(rates, start)) + errors + UNDERFLOW
        if math.isfinite(horizon):  # it leaves no more likely than it is expected to, if it is sent back
            leaks = np.asarray(rates @ outside.astype(np.float64))[None, : self.size]
            returning = rates_of(self.returning, stops | outside[: self.size])
            found = solve_transient(returning, initial, leaks, [horizon], _ROUGH)
            probability = min(probability, at_once + float(found.integrals[0, 0] + found.integral_errors[0, 0]))
        return Escape(min(probability, 1.0), arrivals)

    def may_stay(self, initial: Floats, stops: Mask) -> bool:
        """Whether a run can get to where it will neither leave nor come to one of the `stops`."""
        rates = rates_of(self._inner, stops)
        return bool((reachable(rates, initial > 0) & ~reaching(rates, stops | (self.leaks > 0))).any())

    def drift(self, first: int, stops: Mask) -> float:
        """The probability of leaving, from the middle of the states that were explored from the `first` on.

        A run that falls back to an earlier state, or comes to one of the `stops`, does not count.
        """
        count, initial = self.size - first, np.zeros(self.size)
        middle = slice(first + count // 4, first + count // 2 + 1)
        initial[middle] = 1 / len(initial[middle])
        return self.escape(initial, stops | (np.arange(self.size) < first), math.inf).probability

    @cached_property
    def escape_at_last(self) -> Escape:
        """The probability that ever leaves the part."""
        nowhere = np.zeros(self.size, bool)
        if self.may_stay(self.initial, nowhere):
            return self.escape(self.initial, nowhere, math.inf)
        return Escape(1.0, np.zeros(len(self._is_beyond)))

    def long_run(self, rewards: Floats, tolerance: float) -> SteadySolution:
        """The long run if what leaves is sent back. The states at the edge keep relative accuracy, as `rewards` do."""
        return long_run(rates_of(self.returning), self.initial, tolerance, np.vstack([rewards, self.leaks > 0]))

    def escape_in_the_long_run(self, distribution: Floats) -> Escape:
        """The probability of the edge, or that of leaving before the chain is where it will stay, if that is more."""
        rates, is_edge = rates_of(self.returning), self.leaks > 0
        # Sending back joins classes. Of those that it has made one, the heaviest stands for the whole.
        joined, own = closed_classes(rates), connected_components(self._inner, connection="strong")[1]
        by_weight = np.argsort(-np.bincount(own, distribution)[own], kind="stable")
        by_weight = by_weight[joined[by_weight] >= 0]
        is_core = np.isin(own, own[by_weight[np.unique(joined[by_weight], return_index=True)[1]]])
        early = self.escape(self.initial, is_core, math.inf)
        flows, on_edge = (distribution @ self._rates) * self._is_beyond, float(distribution[is_edge].sum() + UNDERFLOW)
        return Escape(max(on_edge, early.probability), early.arrivals + flows * (on_edge / (flows.sum() or 1)))

    def _padded(self, values: Floats | Mask) -> Any:
        return np.pad(values, (0, len(self._is_beyond) - len(values)))

    def _half_way(self, states: Integers) -> Integers:
        starts = np.flatnonzero(self.initial)
        depths, parents, _ = dijkstra(
            self._inner, indices=starts, unweighted=True, min_only=True, return_predecessors=True
        )
        parents[starts], steps = starts, (depths[states].astype(np.int64) + 1) // 2
        while steps.any():
            states, parents, steps = np.where(steps & 1, parents[states], states), parents[parents], steps >> 1
        return states


def _with_diagonal(matrix: Any) -> Sparse:
    rates = rates_of(csr_array(matrix))
    generator = csr_array(rates - diags_array(exit_rates(rates)))
    generator.eliminate_zeros()
    generator.sort_indices()
    return generator
