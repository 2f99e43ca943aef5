"""Poisson probabilities for uniformization, by recurrence from the mode (Fox and Glynn 1988)."""

from __future__ import annotations

import math

import numpy as np

from markovpi_eg.solvers.arrays import Floats
from markovpi_eg.solvers.precise import running_sums
from markovpi_eg.solvers.tolerance import NEGLIGIBLE, ROUNDOFF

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


def probabilities(mean: float, tail: float = TAIL) -> tuple[Floats, Floats]:
    """Those of the counts in the window, scaled to sum to 1; and their errors, if the mean was rounded once."""
    (first, last), mode = window(mean, tail), math.floor(mean)
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights = np.concatenate([below, [1.0], above])
    weights /= running_sums(weights)[-1]
    # Each count away from the mode brings a quotient, a product and the mean. The sum has the average of that.
    roundings = 3 * np.abs(np.arange(first, last + 1) - mode)
    return weights, ROUNDOFF * (roundings + roundings @ weights + 3) * weights
