"""Which tolerances a solver accepts."""

from __future__ import annotations

import numpy as np

from markovpi_eg.errors import InputError

ROUNDOFF = 2.0**-53
SMALLEST_TOLERANCE = 1e-14


def check_tolerance(tolerance: object) -> None:
    """Refuse a tolerance that means nothing, or that float64 cannot meet."""
    if not (isinstance(tolerance, float | np.floating) and 0 < tolerance < 1):
        raise InputError(f"--tolerance must be a number above 0 and below 1, not {tolerance}")
    if tolerance < SMALLEST_TOLERANCE:
        raise InputError(
            f"--tolerance {tolerance} is below what float64 can give: the smallest accepted is {SMALLEST_TOLERANCE}"
        )
