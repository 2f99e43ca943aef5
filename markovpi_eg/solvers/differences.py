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
_CAUTION = 4  # by which two slopes must be further apart than their errors, to differ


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

    def differs_from(self, other: Slope) -> bool:
        return abs(self.value - other.value) > _CAUTION * (self.error + other.error)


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
        return self.left.differs_from(self.right)


UNKNOWN = Slope(math.nan, math.inf, 0)


def slopes(at: Value, steps: Sequence[float], below: Sequence[Value], above: Sequence[Value]) -> Sides:
    """From the values at these distances, which fall.

    Longer steps have less noise, but count only if the shorter ones bear them out.
    """
    found = []
    for lower, upper, sides in ((below, [at] * len(steps), 1), ([at] * len(steps), above, 1), (below, above, 2)):
        best = UNKNOWN
        for end in reversed(range(_ORDER, len(steps) + 1)):
            run = slice(end - _ORDER, end)
            for slope in _candidates(at, steps[run], lower[run], upper[run], sides):
                if slope.error < best.error and not slope.differs_from(best):
                    best = slope
        found.append(best)
    return Sides(*found)


def _candidates(
    at: Value, steps: Sequence[float], lower: Sequence[Value], upper: Sequence[Value], sides: int
) -> list[Slope]:
    found = [_extrapolated(steps, lower, upper, sides)]
    if at.value and all(one.value / at.value > 0 for one in (*lower, *upper)):
        below, above = [[_logarithm(one, at.value) for one in side] for side in (lower, upper)]
        value, *errors = _extrapolated(steps, below, above, sides)
        found.append(Slope(value * at.value, *[error * abs(at.value) for error in errors]))
    return found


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
