"""Poisson probabilities for uniformization, by recurrence from the mode (Fox and Glynn 1988)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.solvers.tolerance import NEGLIGIBLE

# Far below any tolerance, which costs few steps and lets most rare events keep their digits.
TAIL = 1e-30


def tail_for(rarest: float, tolerance: float) -> float:
    """A tail that leaves a value of this size its relative accuracy."""
    return min(TAIL, max(rarest * tolerance, NEGLIGIBLE) / 100)


def window(mean: float, tail: float = TAIL) -> tuple[int, int]:
    """The first and last count that matter. By Bernstein's inequality, those outside weigh less than the tail."""
    level = math.log(2 / tail)
    spread = math.sqrt(2 * level) * math.sqrt(mean)
    return max(0, math.floor(mean - spread)), math.ceil(mean + level / 3 + math.hypot(level / 3, spread))


def probabilities(clock: float, time: float, tail: float = TAIL) -> NDArray[np.longdouble]:
    """Those of the numbers of ticks in the window, scaled to sum to 1."""
    first, last = window(clock * time, tail)
    mean, mode = np.longdouble(clock) * time, math.floor(clock * time)
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights: NDArray[np.longdouble] = np.concatenate([below, [1.0], above])
    weights /= weights.sum()
    return weights
