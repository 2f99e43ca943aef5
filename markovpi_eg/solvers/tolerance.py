"""Which tolerances a solver accepts, and what it promises of rare values."""

from __future__ import annotations

import numpy as np

from markovpi_eg.errors import InputError, LimitError

ROUNDOFF = 2.0**-53
EXTENDED_ROUNDOFF = float(np.finfo(np.longdouble).eps) / 2  # 2^-64 on x86; on some systems no better than float64
SMALLEST_TOLERANCE = 1e-14
LEAST_ACCURACY = 1e-6  # relative to its value, of a measure that cannot meet the tolerance
NEGLIGIBLE = 1e-250  # below this share of a measure's largest value, underflow is too near for relative accuracy
UNDERFLOW = 1e-300  # what a probability can lose to it


class Overflow(LimitError):
    """A result is known to be finite, and too large for float64."""


def check_tolerance(tolerance: object) -> None:
    """Refuse a tolerance that means nothing, or that float64 cannot meet."""
    if not (isinstance(tolerance, float | np.floating) and 0 < tolerance < 1):
        raise InputError(f"--tolerance must be a number above 0 and below 1, not {tolerance}")
    if tolerance < SMALLEST_TOLERANCE:
        raise InputError(
            f"--tolerance {tolerance} is below what float64 can give: the smallest accepted is {SMALLEST_TOLERANCE}"
        )
