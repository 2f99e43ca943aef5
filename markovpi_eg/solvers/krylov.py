"""BiCGSTAB (van der Vorst 1992), for the singular and often ill-conditioned equations of a chain.

scipy's goes on until it meets its tolerance, even where rounding has long since made that impossible, and its solution
then drifts away. This one stops there, works in place, and tells how far it is.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from markovpi_eg.solvers.arrays import Floats
from markovpi_eg.solvers.tolerance import ROUNDOFF

_NOISE = 8 * ROUNDOFF  # of a product, as a share of the solution


def bicgstab(
    product: Callable[[Floats], Floats], right: Floats, reduction: float, rounds: int, tell: Callable[[float], None]
) -> Floats:
    """A solution whose residual is about so much smaller than `right`. `tell` gets that share in each round."""
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    size, overlap = _norm(right), np.vdot(right, right)
    for _ in range(rounds):
        image = product(direction)
        if not math.isfinite(step := overlap / np.vdot(right, image)):
            break
        daxpy(direction, solution, a=step)
        daxpy(image, residual, a=-step)
        if _norm(residual) <= reduction * size:
            break
        smoothed = product(residual)
        if not math.isfinite(weight := (smoothed @ residual) / (smoothed @ smoothed)):
            break
        daxpy(residual, solution, a=weight)
        daxpy(smoothed, residual, a=-weight)
        tell((left := _norm(residual)) / size)
        if left <= max(reduction * size, _NOISE * _norm(solution)):
            break
        overlap, before = np.vdot(right, residual), overlap
        daxpy(image, direction, a=-weight)
        direction *= overlap / before * step / weight
        direction += residual
    return solution


def _norm(vector: Floats) -> float:
    return math.sqrt(vector @ vector)
