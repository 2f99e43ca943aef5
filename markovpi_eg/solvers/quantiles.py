"""The times at which a distribution function reaches some levels. Its solver takes many times for the cost of one.

Each time is kept between one that is surely before it and one that is surely after. The search starts early, since a
quantile can lie far below the mean, and a late time costs more.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers.arrays import Floats

Cdf = Callable[[Floats], tuple[Floats, Floats]]  # its values at some times, with their errors

_EVEN, _NEAR = np.linspace(0, 1, 17), 4.0 ** -np.arange(2, 22)  # shares of a bracket
_ROUNDS = 100
_FEW_STEPS, _MANY_STEPS = 64, 1e6  # of the fastest state. Past many, a solver's cost grows with their logarithm
_LATEST = 1e300
_TOO_NEAR = "a quantile is too near the probability of the goal for the solver's limit on accuracy"


class _Brackets:
    def __init__(self, cdf: Cdf, levels: Floats) -> None:
        self._cdf, self._levels = cdf, levels
        self.before, self.after = np.zeros(len(levels)), np.full(len(levels), math.inf)
        self.crossing = np.zeros(len(levels))

    def try_times(self, times: Floats) -> None:
        """Narrow the brackets by the cdf at these times, which must ascend."""
        (values, errors), level = self._cdf(times), self._levels[:, None]
        self.before = np.maximum(self.before, np.where(values + errors < level, times, 0).max(axis=1))
        self.after = np.minimum(self.after, np.where(values - errors >= level, times, math.inf).min(axis=1))
        crossing = np.interp(self._levels, np.maximum.accumulate(values), times)
        self.crossing = np.clip(crossing, self.before, self.after)


def quantile_times(cdf: Cdf, levels: Floats, step: float, mean: float, tolerance: float) -> tuple[Floats, Floats]:
    """The time of each level, and its error. Each level lies above the cdf's value at 0, and below its limit.

    `step` is the mean stay in the fastest state, and `mean` a guess, which may be infinite. If some of the times are
    out of the solver's reach, those are NaN.
    """
    brackets = _Brackets(cdf, levels)
    try:
        _enclose(brackets, _horizons(step, mean))
    except LimitError:
        if np.isinf(brackets.after).all():
            raise
    is_found = np.isfinite(brackets.after)
    for _ in range(_ROUNDS):
        # A round tries times that are spread evenly, and ever closer to where the last one's values cross the level.
        low, crossing, high = (times[is_found, None] for times in (brackets.before, brackets.crossing, brackets.after))
        near = np.clip(crossing + (high - low) * np.concatenate([-_NEAR, _NEAR]), low, high)
        brackets.try_times(np.unique(np.hstack([low + (high - low) * _EVEN, near])))
        widths, crossing = (brackets.after - brackets.before)[is_found], brackets.crossing[is_found]
        if np.all((widths <= tolerance * crossing) | (widths > (high - low)[:, 0] / 2)):
            errors = np.maximum(brackets.crossing - brackets.before, brackets.after - brackets.crossing)
            return np.where(is_found, brackets.crossing, math.nan), errors
    raise LimitError(_TOO_NEAR)


def _enclose(brackets: _Brackets, horizons: Iterator[float]) -> None:
    earlier = 0.0
    for horizon in horizons:
        halvings = math.ceil(math.log2(horizon / earlier)) if earlier else 30
        brackets.try_times(np.append(earlier, horizon * 2.0 ** np.arange(1 - halvings, 1)))
        if np.isfinite(brackets.after).all():
            return
        earlier = horizon
    raise LimitError(_TOO_NEAR if 3 * earlier <= _LATEST else f"a quantile lies beyond the limit of {_LATEST:g}")


def _horizons(step: float, mean: float) -> Iterator[float]:
    """They lead up to twice the mean, so that a quantile near that costs little more than one solution."""
    usual = min(2 * mean, _LATEST)
    horizon = usual / 4.0 ** max(0, math.floor((math.log2(usual) - math.log2(_FEW_STEPS * step)) / 2))
    while horizon < usual:
        yield horizon
        horizon = min(usual, horizon * (4 if horizon < _MANY_STEPS * step else min(horizon / step, 1e50)))
    for _ in range(_ROUNDS):
        yield horizon
        if (horizon := 3 * horizon) > _LATEST:
            return
