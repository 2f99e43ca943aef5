"""A derivative from the values of a function near a point, by Richardson's extrapolation of difference quotients.

A rare probability can be a high power of a rate, so the logarithm is tried too. The error is an estimate: the last
correction of the extrapolation, and what the errors of the values can do to it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

_ORDER = 3  # quotients that are extrapolated together
_CAUTION = 4  # by which two sides must differ beyond their errors, to make a kink


class Value(NamedTuple):
    value: float  # NaN if there is none
    error: float


class Slope(NamedTuple):
    value: float
    truncation: float  # which shorter steps would lessen
    noise: float  # which they would not

    @property
    def error(self) -> float:
        return self.truncation + self.noise


class Sides(NamedTuple):
    """Each is unknown where the function has no values."""

    left: Slope
    right: Slope
    both: Slope

    @property
    def best(self) -> Slope:
        return min(self, key=lambda slope: slope.error)

    @property
    def has_kink(self) -> bool:
        return abs(self.left.value - self.right.value) > _CAUTION * (self.left.error + self.right.error)


UNKNOWN = Slope(math.nan, math.inf, 0)


def slopes(at: Value, steps: Sequence[float], below: Sequence[Value], above: Sequence[Value]) -> Sides:
    """From the values at these distances, which fall. Of each run of steps, the one with the least error counts."""
    found = []
    for lower, upper, sides in ((below, [at] * len(steps), 1), ([at] * len(steps), above, 1), (below, above, 2)):
        candidates = [UNKNOWN]
        for end in range(_ORDER, len(steps) + 1):
            run = slice(end - _ORDER, end)
            candidates.append(_extrapolated(steps[run], lower[run], upper[run], sides))
            if at.value and all(one.value / at.value > 0 for one in (*lower[run], *upper[run])):
                logarithms = [[_logarithm(one, at.value) for one in side[run]] for side in (lower, upper)]
                value, *errors = _extrapolated(steps[run], logarithms[0], logarithms[1], sides)
                candidates.append(Slope(value * at.value, *[error * abs(at.value) for error in errors]))
        found.append(min([one for one in candidates if one.error <= math.inf], key=lambda slope: slope.error))
    return Sides(*found)


def _logarithm(one: Value, unit: float) -> Value:
    return Value(math.log(one.value / unit), one.error / abs(one.value) + math.ulp(1.0))


def _extrapolated(steps: Sequence[float], lower: Sequence[Value], upper: Sequence[Value], sides: int) -> Slope:
    """Neville's scheme, to the step 0. The error of a quotient over both sides has only even powers of the step."""
    places = [step**sides for step in steps]
    row = [(b.value - a.value) / (sides * step) for step, a, b in zip(steps, lower, upper, strict=True)]
    for gap in range(1, len(steps)):
        before = row
        row = [b + (b - a) / (places[n] / places[n + gap] - 1) for n, (a, b) in enumerate(itertools.pairwise(row))]
    noise = 2 * (lower[-1].error + upper[-1].error) / (sides * steps[-1])
    return Slope(row[0], abs(row[0] - before[-1]), noise)
