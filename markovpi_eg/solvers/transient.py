"""Measures at given times, and their integrals from 0. Picks the method by what each would cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.solvers.squaring import square, squaring_error, squaring_seconds
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, ROUNDOFF, check_tolerance
from markovpi_eg.solvers.trajectory import TransientSolution, clock_rate
from markovpi_eg.solvers.uniformization import TooManySteps, step_rounding, step_seconds, uniformize

_BY_TIME = ("values", "integrals", "value_errors", "integral_errors")
_QUICK_SECONDS = 1.0
_MAX_SECONDS = 1800.0


def solve_transient(
    generator: Sparse, initial: Floats, rewards: Floats, times: Sequence[float] | Floats, tolerance: float = 1e-10
) -> TransientSolution:
    """`rewards` is measures by states. Times may come in any order, and the result keeps it."""
    check_tolerance(tolerance)
    ascending, columns = np.unique(checked_times(times), return_inverse=True)
    rates, initial, rewards = rates_of(generator), np.array(initial, np.float64), np.asarray(rewards, np.float64)
    if rates.nnz and ascending.any():
        solution = _solve(rates, initial, rewards, ascending, tolerance)
    else:
        values = np.outer(rewards @ initial, np.ones(len(ascending)))
        share = ROUNDOFF * np.count_nonzero(initial)
        errors = np.outer(share * np.abs(rewards) @ initial, np.ones(len(ascending)))
        by_time = values, values * ascending, errors, errors * ascending
        solution = TransientSolution(*by_time, initial, "initial distribution", share)
    arrays: dict[str, Any] = {name: getattr(solution, name)[:, columns] for name in _BY_TIME}
    return replace(solution, **arrays)


def checked_times(times: Sequence[float] | Floats) -> Floats:
    array = np.asarray(times, dtype=np.float64)
    for time in array[~(np.isfinite(array) & (array >= 0))]:
        raise InputError(f"--time must be finite and not negative, not {time:g}")
    return array


def _solve(rates: Sparse, initial: Floats, rewards: Floats, times: Floats, tolerance: float) -> TransientSolution:
    horizon, clock = float(times[-1]), clock_rate(rates)
    if not clock * horizon < 1e305:
        raise LimitError(f"time {horizon:g} at rates up to {clock:.3g} is beyond the limit of float64: shorten --time")
    steps = poisson.window(clock * horizon)[1]
    per_step, dense = step_seconds(rates, len(rewards)), squaring_seconds(rates, times)
    rounding = squaring_error(rates, times) if dense <= _MAX_SECONDS else math.inf
    can_square = rounding <= tolerance
    accurate_steps = int(tolerance / step_rounding(rates))
    # Before a slow squaring, see for as long as it would take whether the chain settles.
    affordable_steps = int((dense if can_square else _MAX_SECONDS) / per_step)
    max_steps = min(accurate_steps, affordable_steps)
    if steps <= max_steps or dense > _QUICK_SECONDS:
        with suppress(TooManySteps):
            solution = uniformize(rates, initial, rewards, times, tolerance, max_steps)
            is_enough = solution.rarest_lacking(rewards, times, max(tolerance, LEAST_ACCURACY)) is None
            if solution.error_bound <= tolerance and (is_enough or not can_square):
                return solution
            rounding = min(rounding, solution.error_bound)
    if can_square:
        return square(rates, initial, rewards, times, tolerance)
    if rounding < math.inf:
        raise LimitError(f"rounding sets a limit of {rounding:.1e} at time {horizon:g}: raise --tolerance")
    if steps <= affordable_steps:
        remedy = f"Raise --tolerance to {1.1 * steps * step_rounding(rates):.1e} or shorten --time"
    else:
        remedy = "Shorten --time, try --lump, or slow down the fastest rates (a looser --tolerance helps only a little)"
    raise LimitError(
        f"time {horizon:g} at rates up to {clock:.3g} takes {float(steps):.3g} steps on {rates.shape[0]:,} states. "
        f"The limit is {max_steps:,}, and the chain does not settle by then. {remedy}"
    )
