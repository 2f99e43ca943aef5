"""What the transient methods share: the clock that they start from, and the result that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.graph import exit_rates
from markovpi_eg.solvers.tolerance import NEGLIGIBLE

_SLOWEST_CLOCK = 1e-300  # so that a tick does not overflow
_BY_TIME = ("values", "integrals", "value_errors", "integral_errors")


class TooManySteps(ArithmeticError):
    """The chain will not settle within the steps allowed, and the last time lies beyond them."""


class Distribution(NamedTuple):
    """Each probability is within the `share` of itself, but for errors that add up to the `rest`."""

    probabilities: Floats
    share: float
    rest: float
    is_rough: bool = False  # Its method has kept only the measures accurate, so another may leave less rest.

    @staticmethod
    def unknown(size: int) -> Distribution:
        return Distribution(np.zeros(size), 0, 1)


class Question(NamedTuple):
    """Ascending times, and the results that are to have a small relative error."""

    times: Floats
    # Values and integrals, by measures, by times: the most that each can be. NaN for one that is promised nothing.
    units: Floats

    @staticmethod
    def of(times: Floats, rewards: Floats, is_wanted: Mask) -> Question:
        """A measure of both signs can cancel, and so is promised nothing."""
        has_one_sign = (rewards.min(axis=1) >= 0) | (rewards.max(axis=1) <= 0)
        largest = np.where(has_one_sign, np.abs(rewards).max(axis=1), np.nan)[:, None]
        with np.errstate(over="ignore"):
            return Question(times, np.where(is_wanted, [largest * np.ones_like(times), largest * times], np.nan))

    def split(self, time: float) -> tuple[Question, Question]:
        """About the times before this one, and about the others."""
        is_early = self.times < time
        early, late = (Question(self.times[part], self.units[:, :, part]) for part in (is_early, ~is_early))
        return early, late


@dataclass(frozen=True)
class TransientSolution:
    """Measures by times, each with a bound on its error.

    Besides, a value is within `error_bound` times the largest reward; an integral, that times the time.
    """

    values: Floats
    integrals: Floats
    value_errors: Floats
    integral_errors: Floats
    last: Distribution  # at the latest time. Nothing is known of it if the solver had passed that time before
    method: str
    error_bound: float

    def at(self, columns: Integers) -> TransientSolution:
        arrays: dict[str, Any] = {name: getattr(self, name)[:, columns] for name in _BY_TIME}
        return replace(self, **arrays)

    def then(self, later: TransientSolution) -> TransientSolution:
        """With the times of another solution after its own."""
        arrays: dict[str, Any] = {name: np.hstack([getattr(self, name), getattr(later, name)]) for name in _BY_TIME}
        bound = max(self.error_bound, later.error_bound)
        return replace(later, **arrays, method=one_after_another(self.method, later.method), error_bound=bound)

    def sharpened(self, early: TransientSolution) -> TransientSolution:
        """With the results of another solution for the first times, wherever their bounds are smaller."""
        count = early.values.shape[1]
        arrays: dict[str, Any] = {name: getattr(self, name).copy() for name in _BY_TIME}
        for names in (("values", "value_errors"), ("integrals", "integral_errors")):
            is_better = getattr(early, names[1]) <= getattr(self, names[1])[:, :count]
            for name in names:
                np.copyto(arrays[name][:, :count], getattr(early, name), where=is_better)
        method = early.method if count == self.values.shape[1] else one_after_another(early.method, self.method)
        return replace(self, **arrays, method=method)

    def rarest_lacking(self, question: Question, accuracy: float) -> Floats:
        """By time, the least result that lacks this relative accuracy, as a share of its unit; or else infinity."""
        sizes, errors = np.abs([self.values, self.integrals]), np.array([self.value_errors, self.integral_errors])
        is_lacking = errors > accuracy * sizes + NEGLIGIBLE * question.units
        shares = np.divide(sizes, question.units, out=np.full_like(sizes, np.inf), where=is_lacking)
        return np.asarray(shares.min(axis=(0, 1), initial=np.inf))

    def lacking(self, question: Question, accuracy: float) -> Mask:
        """The times at which a result lacks this relative accuracy."""
        return np.isfinite(self.rarest_lacking(question, accuracy))


def one_after_another(*methods: str) -> str:
    """Their names as one, without repeats."""
    return ", then ".join(dict.fromkeys(name for method in methods for name in method.split(", then ") if name))


def clock_rate(rates: Sparse) -> float:
    """Faster than every state, so that each may stay at a tick, and the chain of the ticks is aperiodic."""
    return max(1.02 * float(exit_rates(rates).max()), _SLOWEST_CLOCK)


def with_magnitudes(rewards: Floats) -> tuple[Floats, list[int]]:
    """The rewards, then the absolute values of those that can be negative; and the row of each one's magnitude."""
    signed = np.flatnonzero(rewards.min(axis=1) < 0).tolist()
    rows = [len(rewards) + signed.index(row) if row in signed else row for row in range(len(rewards))]
    return np.vstack([rewards, np.abs(rewards[signed])]) if signed else rewards, rows
