"""Poisson probabilities for uniformization, by recurrence from the mode (Fox and Glynn 1988)."""

from __future__ import annotations

import math

import numpy as np

from markovpi_eg.solvers.arrays import Floats

# Far below any tolerance, which costs few steps and lets rare events keep their digits.
TAIL = 1e-30


def window(mean: float) -> tuple[int, int]:
    """The first and last count that matter. By Bernstein's inequality, those outside weigh less than TAIL."""
    level = math.log(2 / TAIL)
    spread = math.sqrt(2 * level) * math.sqrt(mean)
    return max(0, math.floor(mean - spread)), math.ceil(mean + level / 3 + math.hypot(level / 3, spread))


def probabilities(mean: float) -> Floats:
    """Those of the counts in the window, scaled to sum to 1."""
    first, last = window(mean)
    mode = math.floor(mean)
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights: Floats = np.concatenate([below, [1.0], above])
    return weights / float(weights.sum())
