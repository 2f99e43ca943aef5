"""The means of results over runs, with their 95% intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

NORMAL = 1.959963984540054  # the 97.5% quantile
ROUNDING = 1e-9  # as a share of a result: runs that differ by less agree


class Moments(NamedTuple):
    """Those of several results side by side."""

    runs: int
    mean: Floats
    squares: Floats  # the sum of squared deviations from the mean
    least: Floats
    most: Floats

    @staticmethod
    def of(by_run: Floats) -> Moments:
        with np.errstate(invalid="ignore"):
            squares = by_run.var(axis=0) * len(by_run)
            return Moments(len(by_run), by_run.mean(axis=0), squares, by_run.min(axis=0), by_run.max(axis=0))

    @staticmethod
    def merged(parts: Sequence[Moments]) -> Moments:
        sizes = np.array([[part.runs] for part in parts])
        means, squares, least, most = np.array([part[1:] for part in parts]).swapaxes(0, 1)
        lowest, highest, runs = least.min(axis=0), most.max(axis=0), int(sizes.sum())
        with np.errstate(invalid="ignore"):
            mean = np.where(lowest == highest, lowest, (sizes * means).sum(axis=0) / runs)
            spread = np.where(lowest == highest, 0, (squares + sizes * (means - mean) ** 2).sum(axis=0))
        return Moments(runs, mean, spread, lowest, highest)

    @property
    def deviation(self) -> Floats:
        return np.sqrt(self.squares / (self.runs - 1)) if self.runs > 1 else np.full_like(self.mean, math.nan)

    @property
    def half_width(self) -> Floats:
        return student(self.runs - 1) * self.deviation / math.sqrt(self.runs)

    @property
    def all_agree(self) -> NDArray[np.bool_]:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.most - self.least <= ROUNDING * np.abs(self.mean)) & np.isfinite(self.mean)


def student(freedom: int) -> float:
    """The 97.5% quantile of Student's t."""
    if not freedom:
        return math.nan
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def wilson(share: float, trials: float, normal: float = NORMAL) -> tuple[float, float]:
    """Wilson's score interval for a probability. It has a width even if no trial, or each, was a success."""
    pull = normal**2 / trials
    centre, radius = share + pull / 2, math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (centre - radius) / (1 + pull) if share else 0.0, (centre + radius) / (1 + pull) if share < 1 else 1.0


def unseen_outcome(runs: int) -> str:
    """An outcome of probability p escapes all the runs with probability (1 - p) ** runs. That is 5% at the p given."""
    hidden = -math.expm1(math.log(0.05) / runs)
    return (
        f"at 95% confidence, another outcome could have a probability of up to {hidden:.2g}. More --runs lower that, "
        "and a chain gives rare values."
    )
