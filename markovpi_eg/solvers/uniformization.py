"""Transient measures by uniformization (Jensen 1953), cut short once the chain has provably settled.

A jump never moves a distribution further from its limit. So once one is within the tolerance of the long-run
distribution, which is solved for separately, all later ones are.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.runtime import progress
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.tolerance import ROUNDOFF
from markovpi_eg.solvers.trajectory import TransientSolution, backward_jumps, clock_rate

UNIFORMIZATION = "uniformization"
SETTLED = "uniformization with steady-state detection"

_STEPS_PER_CHECK = 32
# A run shorter than both of these would gain less than the long-run distribution costs.
_SHORT_SECONDS = 3.0
_SHORT_STEPS = 2000


class TooManySteps(ArithmeticError):
    """The chain will not settle within the steps allowed, and the last time lies beyond them."""


def step_seconds(rates: Sparse, measures: int) -> float:
    """A rough cost, the same on every machine so that the choice of method is too."""
    return 1e-5 + 1e-9 * (rates.nnz + rates.shape[0] * (3 + measures / 2))


def uniformize(
    rates: Sparse, initial: Floats, rewards: Floats, times: Floats, tolerance: float, max_steps: int
) -> TransientSolution:
    """Times ascend. Half of the tolerance is left to rounding, which `max_steps` must respect."""
    clock, backward = clock_rate(rates), backward_jumps(rates)
    first, last = poisson.window(clock * times[-1])
    last_weights = poisson.probabilities(clock * times[-1]) if first <= max_steps else np.ones(1)
    short_run = max(_SHORT_STEPS, _SHORT_SECONDS / step_seconds(rates, len(rewards)))
    limit_error = tolerance / 8
    limit = functools.cache(lambda: _limit(rates, initial, limit_error))

    series = np.empty((min(last, max_steps) + 2, len(rewards)))
    current, mixture = initial, np.zeros(len(initial))
    method, truncation = UNIFORMIZATION, 2 * poisson.TAIL
    for step in range(last + 1):
        following = np.asarray(backward @ current)
        if step % _STEPS_PER_CHECK == 0:
            progress.report(f"uniformization: step {step:,} of at most {min(last, max_steps):,}")
            following /= following.sum()
            stride = float(np.abs(following - current).sum())
            must_settle, may_settle = last > max_steps, stride <= 4 * limit_error and last - step > short_run
            settled = limit() if must_settle or may_settle else None
            distance = math.inf if settled is None else float(np.abs(current - settled).sum())
            if settled is not None and distance <= 2 * limit_error:
                series[step] = rewards @ settled
                mixture += last_weights[max(0, step - first) :].sum() * settled
                method, truncation = SETTLED, truncation + distance + 2 * limit_error
                break
            # No later stride is longer, so the limit is at least distance / stride steps away.
            if must_settle and _pace(distance, limit_error) > stride * (max_steps - step):
                raise TooManySteps
        if step > max_steps:
            raise TooManySteps
        series[step] = rewards @ current
        if step >= first:
            mixture += last_weights[step - first] * current
        current = following
    values, integrals = _weigh(series[: step + 1], clock, times)
    return TransientSolution(values, integrals, mixture, method, truncation + step * ROUNDOFF / 2)


def _pace(distance: float, goal: float) -> float:
    """The distance, stretched because the strides shrink with it."""
    return distance * max(1.0, math.log(distance / goal) / 2)


def _limit(rates: Sparse, initial: Floats, tolerance: float) -> Floats | None:
    from markovpi_eg.solvers.steady import long_run  # late: most runs need none of scipy's linear algebra

    try:
        return long_run(rates, initial, tolerance).distribution
    except LimitError:
        return None


def _weigh(series: Floats, clock: float, times: Floats) -> tuple[Floats, Floats]:
    """Values and integrals from the rewards after each step. The last row stands for all later steps."""
    final = len(series) - 1
    sums_before = np.concatenate([np.zeros_like(series[:1]), np.cumsum(series[:-1], axis=0)])
    values, integrals = np.empty((2, series.shape[1], len(times)))
    for column, time in enumerate(times):
        first, last = poisson.window(clock * time)
        if first >= final:
            values[:, column] = series[final]
            integrals[:, column] = sums_before[final] / clock + (time - final / clock) * series[final]
        else:
            weights, steps = poisson.probabilities(clock * time), np.arange(first, last + 1)
            rows = np.minimum(steps, final)
            values[:, column] = weights @ series[rows]
            integrals[:, column] = (weights @ sums_before[rows] + weights @ (steps - rows) * series[final]) / clock
    return values, integrals
