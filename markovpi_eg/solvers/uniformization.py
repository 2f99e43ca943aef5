"""Transient measures by uniformization (Jensen 1953), cut short once the chain has provably settled.

Nothing is subtracted, so rounding adds at most a known share to each probability in each step. Once those shares come
to half of the tolerance, the run goes on in extended precision, where the platform has that.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markovpi_eg.runtime import progress
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.settling import Settling
from markovpi_eg.solvers.summation import Summation, depth_for
from markovpi_eg.solvers.tolerance import EXTENDED_ROUNDOFF, LEAST_ACCURACY, ROUNDOFF
from markovpi_eg.solvers.trajectory import Jumps, TransientSolution, with_magnitudes

UNIFORMIZATION = "uniformization"
SETTLED = "uniformization with steady-state detection"

_STEPS_PER_CHECK = 32
# A run shorter than both of these would gain less than the long-run distribution costs.
_SHORT_SECONDS = 3.0
_SHORT_STEPS = 2000
_LAST_ROUNDINGS = 8 * ROUNDOFF
_WITH_ROOM = 1.6  # for the errors that do not come from steps


class TooManySteps(ArithmeticError):
    """The chain will not settle within the steps allowed, and the last time lies beyond them."""


def step_seconds(rates: Sparse, measures: int) -> float:
    """A rough cost, the same on every machine so that the choice of method is too."""
    return 1e-5 + 1e-9 * (rates.nnz + rates.shape[0] * (3 + measures / 2))


def step_rounding(rates: Sparse) -> float:
    """What a step costs of the tolerance: one rounding of float64, or more where extended precision is no finer."""
    longest = np.diff(rates.indptr).max(), np.bincount(rates.indices).max() + 1
    return max(ROUNDOFF, _WITH_ROOM * (sum(map(depth_for, longest)) + 9) * EXTENDED_ROUNDOFF)


def uniformize(
    rates: Sparse, initial: Floats, rewards: Floats, times: Floats, tolerance: float, max_steps: int
) -> TransientSolution:
    """The transient solution by uniformization. The times must ascend."""
    walk = _TickSeries(rates, initial, rewards, float(times[-1]), tolerance, max_steps)
    walk.go_to(poisson.window(walk.clock * times[-1])[1])
    solution = walk.solution(times, poisson.TAIL)
    if (rarest := solution.rarest_lacking(rewards, times, tolerance)) is not None:
        tail = poisson.tail_for(rarest, tolerance)
        walk.go_to(min(poisson.window(walk.clock * times[-1], tail)[1], max_steps))
        solution = walk.solution(times, tail)
    return solution


class _TickSeries:
    """The distribution tick by tick. Its series has a row for each: the rewards, then their errors, then the drift."""

    def __init__(
        self, rates: Sparse, initial: Floats, rewards: Floats, horizon: float, tolerance: float, max_steps: int
    ) -> None:
        self._jumps, self._tolerance, self._max_steps = Jumps(rates), tolerance, max_steps
        self.clock = self._jumps.clock
        self._rewards, self._largest = rewards, np.abs(rewards).max(axis=1)
        self._rows, self._magnitudes = with_magnitudes(rewards)
        self._settling = Settling(rates, initial, rewards, tolerance / 8)
        self._short_run = max(_SHORT_STEPS, _SHORT_SECONDS / step_seconds(rates, len(rewards)))
        self._first = poisson.window(self.clock * horizon)[0]
        weights = poisson.probabilities(self.clock, horizon) if self._first <= max_steps else np.ones(1)
        self._last_weights, self._mixture = weights.astype(np.float64), np.zeros(len(initial))
        self._current: NDArray[Any] = initial
        self._drift = 0.0  # the share by which rounding can have changed each probability
        self._series: list[NDArray[Any]] = []
        self._drifts: list[float] = []
        self._near_since: int | None = None
        self._ending: NDArray[Any] | None = None  # the row that stands for all later steps, once the chain has settled
        self._use(np.float64, ROUNDOFF)

    def go_to(self, last: int) -> None:
        while self._ending is None and (step := len(self._series)) <= last:
            is_at_risk = self._drift + self._step_error + self._sum_error > self._tolerance / 2
            if is_at_risk and self._roundoff > EXTENDED_ROUNDOFF:
                self._use(np.longdouble, EXTENDED_ROUNDOFF)
            following = self._backward @ self._current
            if step % _STEPS_PER_CHECK == 0 or step == self._max_steps:
                progress.report(f"uniformization: step {step:,} of at most {min(last, self._max_steps):,}")
                if self._settles(step, last, float(np.abs(following - self._current).sum())):
                    return
            if step > self._max_steps:
                raise TooManySteps
            self._series.append(self._measure @ self._current)
            self._drifts.append(self._drift + self._sum_error + _LAST_ROUNDINGS)
            if 0 <= step - self._first < len(self._last_weights):
                self._mixture += self._last_weights[step - self._first] * self._current
            self._current, self._drift = following, self._drift + self._step_error

    def solution(self, times: Floats, tail: float) -> TransientSolution:
        count = len(self._rewards)
        series = np.array(self._series, np.longdouble).reshape(len(self._series), len(self._rows))
        drifts = np.array(self._drifts)[:, None] + self._weighing_error(len(series), tail)
        # Of the steps that were not taken, nothing is known.
        ending = np.concatenate([np.zeros(count), self._largest, [1]]) if self._ending is None else self._ending
        rows = np.vstack([np.hstack([series[:, :count], drifts * series[:, self._magnitudes], drifts]), ending])
        values, integrals = _weigh(rows, self.clock, times, tail)
        outside = 2 * tail * self._largest[:, None]
        return TransientSolution(
            values[:count],
            integrals[:count],
            values[count:-1] + outside * (times > 0),
            integrals[count:-1] + outside * times,
            self._mixture,
            UNIFORMIZATION if self._ending is None else SETTLED,
            float(values[-1].max()) + 2 * tail,
        )

    def _weighing_error(self, steps: int, tail: float) -> float:
        """Of summing so many steps, and of their Poisson weights, each of which is a product from the mode outwards."""
        first, last = poisson.window(steps, tail)
        return (steps + 6 * (last - first)) * EXTENDED_ROUNDOFF

    def _use(self, precision: type[np.float64 | np.longdouble], roundoff: float) -> None:
        self._backward, self._measure = self._jumps.backward(precision), Summation(csr_array(self._rows), precision)
        self._current, self._roundoff = self._current.astype(precision), roundoff
        self._step_error = (self._backward.depth + 1) * roundoff + (self._jumps.depth + 6) * EXTENDED_ROUNDOFF
        self._sum_error = self._measure.depth * roundoff

    def _settles(self, step: int, last: int, stride: float) -> bool:
        near, must_settle = self._tolerance / 8, last > self._max_steps
        may_settle = stride <= 2 * near and last - step > self._short_run
        if not (must_settle or may_settle):
            return False
        limit, current = self._settling.limit, self._current.astype(np.float64)
        distance = math.inf if limit is None else float(np.abs(current - limit.distribution).sum())
        if limit is None or distance > near:
            # No later stride is longer, so the limit is at least distance / stride steps away.
            if must_settle and _pace(distance, near / 2) > stride * (self._max_steps - step):
                raise TooManySteps
            return False
        self._near_since = step if self._near_since is None else self._near_since
        errors, are_small = self._settling.errors(current, self._tolerance)
        if not are_small and step >= 3 * self._near_since + _SHORT_STEPS:
            looser, are_small = self._settling.errors(current, max(self._tolerance, LEAST_ACCURACY))
            errors = np.minimum(errors, looser)
        if not are_small and step < self._max_steps:
            return False
        drift = self._drift + _LAST_ROUNDINGS + self._weighing_error(step, poisson.TAIL)
        rows = Summation(csr_array(self._rows), np.longdouble) @ limit.distribution
        errors = errors + drift * (rows[self._magnitudes] + errors)
        absolute = drift + distance + 2 * limit.errors.sum()
        self._ending = np.concatenate([rows[: len(errors)], errors, [absolute]])
        self._mixture += self._last_weights[max(0, step - self._first) :].sum() * limit.distribution
        return True


def _pace(distance: float, goal: float) -> float:
    """The distance, stretched because the strides shrink with it."""
    return distance * max(1.0, math.log(distance / goal) / 2)


def _weigh(series: NDArray[Any], clock: float, times: Floats, tail: float) -> tuple[Floats, Floats]:
    """Values and integrals from the rewards after each step. The last row stands for all later steps."""
    final = len(series) - 1
    sums_before = np.concatenate([np.zeros_like(series[:1]), np.cumsum(series[:-1], axis=0)])
    values, integrals = np.empty((2, series.shape[1], len(times)))
    for column, time in enumerate(times):
        first, last = poisson.window(clock * time, tail)
        if first >= final:
            values[:, column] = series[final]
            integrals[:, column] = sums_before[final] / clock + (time - final / clock) * series[final]
        else:
            weights, steps = poisson.probabilities(clock, time, tail), np.arange(first, last + 1)
            rows = np.minimum(steps, final)
            values[:, column] = weights @ series[rows]
            integrals[:, column] = (weights @ sums_before[rows] + weights @ (steps - rows) * series[final]) / clock
    return values, integrals
