"""The times at which a distribution function reaches some levels. Its solver takes many times for the cost of one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers.arrays import Floats

Cdf = Callable[[Floats], tuple[Floats, Floats]]  # its values at some times, with their errors

_EVEN, _NEAR = np.linspace(0, 1, 17), 4.0 ** -np.arange(2, 22)  # shares of a bracket
_ROUNDS = 100


def quantile_times(cdf: Cdf, levels: Floats, guess: float, tolerance: float) -> tuple[Floats, Floats]:
    """With their errors. Each level lies above the value at 0, and below the limit.

    Each time is kept between one that is surely before it and one that is surely after. A round tries times that are
    spread evenly between those, and ever closer to where the last round's values cross the level.
    """
    before, after = np.zeros(len(levels)), np.full(len(levels), math.inf)
    times = np.append(0, guess * 2.0 ** np.arange(-30, 2))
    for _ in range(_ROUNDS):
        values, errors = cdf(times)
        widths, level = after - before, levels[:, None]
        before = np.maximum(before, np.where(values + errors < level, times, 0).max(axis=1))
        after = np.minimum(after, np.where(values - errors >= level, times, math.inf).min(axis=1))
        if np.isinf(after).any():
            times = times[-1] * np.array([1, 2, 3])
            continue
        crossing = np.clip(np.interp(levels, np.maximum.accumulate(values), times), before, after)
        if np.all((after - before <= tolerance * crossing) | (after - before > widths / 2)):
            return crossing, np.maximum(crossing - before, after - crossing)
        span, low, high = (after - before)[:, None], before[:, None], after[:, None]
        near = np.clip(crossing[:, None] + span * np.concatenate([-_NEAR, _NEAR]), low, high)
        times = np.unique(np.hstack([low + span * _EVEN, near]))
    raise LimitError("a quantile is too near the probability of the goal for the solver's limit on accuracy")
