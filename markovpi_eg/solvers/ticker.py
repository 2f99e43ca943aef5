"""Runs the loops that take a vector from tick to tick, on all cores, and knows what they lose to rounding."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.threads import Crew
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.graph import exit_rates
from markovpi_eg.solvers.precise import exact_product, exact_sum
from markovpi_eg.solvers.tick_loops import (
    MEASURE_PIECE,
    STATE_PIECE,
    Inflows,
    PreciseTick,
    Vectors,
    take_ticks,
    tick_precisely,
)
from markovpi_eg.solvers.tolerance import ROUNDOFF
from markovpi_eg.solvers.trajectory import clock_rate, with_magnitudes

LONGEST_BATCH = 1024

# Work is counted in entries of the matrix, and a state is worth a few.
_WORK_OF_A_STATE = 4
_WORTH_SHARING = 300_000  # in one tick
_WORK_OF_A_CALL = {False: 20_000, True: 20_000_000}  # by whether the loop is compiled
# A fixed number, so that results do not depend on the cores. Most numbers of cores divide it.
_PARTS = 48
_SORTED_ROWS = 1024


def tick_seconds(rates: Sparse, rewards: Floats) -> float:
    """A rough cost, the same on every machine so that the choice of method is too."""
    return 1e-6 + 6e-10 * (rates.nnz + _WORK_OF_A_STATE * rates.shape[0] + int(np.count_nonzero(rewards)))


class Origin(NamedTuple):
    """A distribution x, from which the ticker follows only the difference."""

    measures: Floats
    following: Floats  # xP
    change: Floats  # xP - x


class Batch(NamedTuple):
    """By tick."""

    measures: Floats  # of the vector before it. The `magnitudes` of those that can be negative follow the others
    norms: Floats  # of the vector after it


class Ticker:
    """It follows a distribution, or its difference from an `Origin`. Rounding is in proportion to what it follows."""

    def __init__(self, rates: Sparse, rewards: Floats) -> None:
        """It keeps nothing from one start to the next, so several methods can take turns with it."""
        self.rewards, self.seconds = rewards, tick_seconds(rates, rewards)
        rewards, self.magnitudes = with_magnitudes(rewards)
        # Scaling by a power of two is exact, and keeps small flows away from underflow.
        mantissa, exponent = math.frexp(clock_rate(rates))
        scaled = csr_array((rates.data * 2.0**-exponent, rates.indices, rates.indptr), rates.shape)
        self.tick = math.ldexp(1 / mantissa, -exponent)
        self._size, self.measure_count = rates.shape[0], len(rewards)

        exits, exits_low = _precise_exits(scaled)
        leaving, leaving_low = exact_product(exits, np.array(1 / mantissa))
        staying, staying_low = exact_sum(np.array(1.0), -leaving)
        staying += staying_low - leaving_low - exits_low / mantissa
        self.is_absorbing = exits == 0
        into, measured = scaled.T.tocsr(), csr_array(rewards)
        # Rows of one length side by side spare the processor a wrong guess at the end of each.
        states = np.lexsort((np.diff(into.indptr), np.arange(self._size) // _SORTED_ROWS)).astype(np.uint32)
        into = into[states]
        indptr = np.concatenate([into.indptr, into.nnz + measured.indptr[1:].astype(np.int64)])
        sources = np.concatenate([into.indices, measured.indices]).astype(np.uint32)
        work = indptr + _WORK_OF_A_STATE * np.arange(len(indptr))
        self._work = int(work[-1])
        self._parts = _PARTS if self._work >= _WORTH_SHARING else 1
        parts = np.searchsorted(work, np.linspace(0, self._work, self._parts + 1))
        weights = np.concatenate([into.data, measured.data])
        self._inflows = Inflows(states, indptr, sources, weights, parts, np.array([1 / mantissa]), staying)

        longest = int(np.diff(into.indptr).max())
        # Shares of the sum of the magnitudes of the terms.
        self.tick_rounding = (min(longest, STATE_PIECE + 1) + 4) * ROUNDOFF
        self.measure_rounding = (MEASURE_PIECE + 2) * ROUNDOFF
        self.origin_rounding = 4 * ((longest + int(np.diff(rates.indptr).max()) + 4) * ROUNDOFF) ** 2

        by_state, by_tick = np.array([2, 1, 1]), np.array([1, self.measure_count, self._parts])
        self._vectors = Vectors(*map(np.zeros, [*by_state * self._size, *by_tick * LONGEST_BATCH]))
        sizes = self._size, self._size + self.measure_count, self._size
        self._precise = PreciseTick(exits, exits_low, *map(np.zeros, sizes))
        self._odd, self._momentum = 0, 0.0
        self._ticks = Warming(take_ticks)
        self._precisely = Warming(tick_precisely)
        self._crew = Crew(self._parts)

    @property
    def present(self) -> Floats:
        return self._vectors.pair[self._odd * self._size :][: self._size]

    @property
    def previous(self) -> Floats:
        return self._vectors.pair[(1 - self._odd) * self._size :][: self._size]

    @property
    def mixture(self) -> Floats:
        """The vectors since the start, weighted."""
        return self._vectors.mixture

    def start(self, distribution: Floats) -> None:
        self.present[:], self._vectors.drive[:], self.mixture[:], self._momentum = distribution, 0, 0, 0.0

    def start_beside(self, distribution: Floats, momentum: float = 0.0) -> Origin:
        """Follow the difference from this distribution. With a momentum of 1, Chebyshev polynomials replace powers."""
        precise = self._precise
        precise.present[:] = distribution
        self._precisely.expect(self._work)
        self._run(self._precisely, precise)
        self.present[:], self.mixture[:], self._momentum = 0, 0, momentum
        self.previous[:] = self._vectors.drive[:] = precise.change
        return Origin(precise.following[self._size :].copy(), precise.following[: self._size], precise.change)

    def take(self, weights: Floats) -> Batch:
        """A tick for each weight, which is that of the vector before it."""
        count, vectors, first = len(weights), self._vectors, 0
        vectors.weights[:count] = weights
        self._ticks.expect(count * self._work)
        while first < count:
            # Threads must wait for each other after each tick.
            at_once = 1 if self._crew.size > 1 else max(1, _WORK_OF_A_CALL[self._ticks.is_compiled] // self._work)
            self._run(self._ticks, vectors, first, end := min(count, first + at_once), self._odd, self._momentum)
            first = end
        self._odd = (self._odd + count) & 1
        measures = vectors.measures[: count * self.measure_count].reshape(count, self.measure_count).copy()
        return Batch(measures, vectors.norms[: count * self._parts].reshape(count, -1).sum(axis=1))

    def _run(self, loop: Warming[Any], vectors: Vectors | PreciseTick, *more: float) -> None:
        if loop.is_compiled:
            self._crew.share(lambda first, end: loop(self._inflows, vectors, first, end, *more))
        else:  # One thread has to load it.
            loop(self._inflows, vectors, 0, self._parts, *more)


def _precise_exits(rates: Sparse) -> tuple[Floats, Floats]:
    """The sums of the rows, and what rounding took off them. Rates that are cut to one grid add up exactly."""
    grid = np.repeat(np.ldexp(2.0, np.frexp(exit_rates(rates))[1]), np.diff(rates.indptr))
    part = rates.data + grid
    part -= grid
    high = exit_rates(csr_array((part, rates.indices, rates.indptr), rates.shape))
    np.subtract(rates.data, part, out=part)
    return exact_sum(high, exit_rates(csr_array((part, rates.indices, rates.indptr), rates.shape)))
