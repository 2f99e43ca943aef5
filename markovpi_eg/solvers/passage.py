"""The time until the chain first enters a set of goal states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers.absorption import absorb
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.graph import rates_of, reachable
from markovpi_eg.solvers.quantiles import quantile_times
from markovpi_eg.solvers.stationary import rounding_allowance
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.solvers.transient import checked_times, solve_transient

_GOAL, _MISSED = 0, 1


@dataclass(frozen=True)
class PassageSolution:
    """`error_bound` is relative for the probability and the mean, and absolute for the cdf."""

    probability: float
    mean: float
    cdf: Floats
    method: str
    error_bound: float
    cdf_errors: Floats
    quantiles: Floats  # infinite for one that is never reached
    quantile_errors: Floats


def solve_passage(
    generator: Sparse,
    initial: Floats,
    goal: Mask,
    times: Sequence[float] | Floats,
    tolerance: float = 1e-10,
    levels: Sequence[float] = (),
    doubt: float = 0,
) -> PassageSolution:
    """A start in the goal counts as a passage at time 0. The mean is infinite if the goal may be missed.

    `levels` are those of the quantiles. `doubt` is the summed error of the initial distribution.
    """
    check_tolerance(tolerance)
    times = checked_times(times)
    rates = rates_of(generator, stopped=goal)
    reached = reachable(rates, initial > 0)
    hopeful = reachable(rates.T.tocsr(), goal)
    may_miss = bool(np.any(reached & ~hopeful))
    rounding = rounding_allowance(rates, initial)
    rates, initial = _merge_outcomes(rates, initial, goal, reached & hopeful & ~goal)
    states = np.arange(len(initial))

    absorption = absorb(rates, initial, states > _MISSED, tolerance / 2, goal=states == _GOAL)
    if not may_miss and math.isinf(absorption.mean_time):
        raise LimitError("the goal is certain, but its mean time is beyond the limit of float64 (about 1.8e308)")
    probability = min(float(absorption.arrival[_GOAL]), 1.0) if may_miss else 1.0
    mean = math.inf if may_miss else absorption.mean_time
    error_bound, methods = max(tolerance, tolerance / 2 + rounding + doubt), {absorption.method: None}

    def cdf_at(some: Floats) -> tuple[Floats, Floats]:
        transient = solve_transient(rates, initial, (states == _GOAL)[None, :].astype(np.float64), some, tolerance)
        methods[transient.method], cdf = None, np.minimum(transient.values[0], probability)
        # Merging the goal's states has summed their rates.
        merging = np.maximum(transient.values[0] - cdf, rounding * cdf)
        return cdf, transient.value_errors[0] * bool(np.any(reached & goal)) + merging + doubt

    cdf, errors = cdf_at(times) if len(times) else (times, times)
    wanted = np.array(levels, np.float64)
    is_at_once = wanted <= initial[_GOAL] + (0 if initial[_MISSED:].any() else 1)
    quantiles, quantile_errors = np.where(is_at_once, 0, math.inf), np.zeros(len(wanted))
    if (is_later := ~is_at_once & (wanted < probability * (1 - may_miss * error_bound))).any():
        guess = absorption.mean_time if math.isfinite(absorption.mean_time) else 1.0
        quantiles[is_later], quantile_errors[is_later] = quantile_times(cdf_at, wanted[is_later], guess, tolerance)
    method = ", then ".join(methods)
    return PassageSolution(probability, mean, cdf, method, error_bound, errors, quantiles, quantile_errors)


def _merge_outcomes(rates: Sparse, initial: Floats, goal: Mask, undecided: Mask) -> tuple[Sparse, Floats]:
    """The chain of the undecided states, after one absorbing state for the goal and one for missing it."""
    numbers = np.where(undecided, _MISSED + np.cumsum(undecided), np.where(goal, _GOAL, _MISSED))
    size = 2 + int(np.count_nonzero(undecided))
    entries = rates.tocoo()
    kept = undecided[entries.row]
    merged = csr_array((entries.data[kept], (numbers[entries.row[kept]], numbers[entries.col[kept]])), (size, size))
    return rates_of(merged), np.bincount(numbers, initial, size).astype(np.float64)
