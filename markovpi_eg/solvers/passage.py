"""The time until the chain first enters a set of goal states."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from markovpi_eg.errors import LimitError
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.solvers.absorption import Absorption, absorb
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.graph import exit_rates, rates_of, reachable, reaching
from markovpi_eg.solvers.quantiles import quantile_times
from markovpi_eg.solvers.stationary import rounding_allowance
from markovpi_eg.solvers.tolerance import Overflow, check_tolerance
from markovpi_eg.solvers.trajectory import one_after_another
from markovpi_eg.solvers.transient import TransientSolver, checked_times

_GOAL, _MISSED = 0, 1
_RARE_LEVEL = 0.01  # Above it, absolute bounds on the cdf place a quantile well enough.
_VALUES_ONLY = np.array([True, False])[:, None, None]


@dataclass(frozen=True)
class PassageSolution:
    """`error_bound` is relative for the probability and the mean, and absolute for the cdf.

    What is out of the solver's reach is NaN. For the probability and the mean, `shortfall` says why.
    """

    probability: float
    mean: float
    cdf: Floats
    methods: list[str]
    error_bound: float
    cdf_errors: Floats
    quantiles: Floats  # infinite for one that is never reached
    quantile_errors: Floats
    shortfall: str = ""

    @property
    def method(self) -> str:
        return one_after_another(*self.methods)


def solve_passage(
    generator: Sparse,
    initial: Floats,
    goal: Mask,
    times: Sequence[float] | Floats,
    tolerance: float = 1e-10,
    levels: Sequence[float] = (),
    doubt: float = 0,
) -> PassageSolution:
    """`levels` are those of the quantiles. If no time or level is asked for, a mean out of reach is an error."""
    passage, times = FirstPassage(generator, initial, goal, tolerance, doubt), checked_times(times)
    probability, mean, shortfall = passage.outcome(is_all_that_is_asked=not (len(times) or levels))
    cdf, errors = passage.cdf(times, probability)
    quantiles = passage.quantiles(levels, probability, is_all_that_is_asked=not len(times))
    return PassageSolution(probability, mean, cdf, passage.methods, passage.error_bound, errors, *quantiles, shortfall)


def quantiles_of(
    levels: Floats,
    is_at_once: Mask,
    is_never: Mask,
    search: Callable[[Floats], tuple[Floats, Floats]],
    is_all_that_is_asked: bool,
) -> tuple[Floats, Floats]:
    """Quantiles and their errors. Those whose `search` meets a limit are NaN, if anything else was asked for."""
    quantiles, errors = np.where(is_at_once, 0, math.inf), np.zeros(len(levels))
    if (is_later := ~is_at_once & ~is_never).any():
        try:
            quantiles[is_later], errors[is_later] = search(levels[is_later])
        except LimitError as error:
            if isinstance(error, Restart) or (is_all_that_is_asked and is_later.all()):
                raise
            quantiles[is_later], errors[is_later] = math.nan, math.inf
    return quantiles, errors


class FirstPassage:
    """A start in the goal counts as a passage at time 0. `doubt` is the summed error of the initial distribution."""

    def __init__(self, generator: Sparse, initial: Floats, goal: Mask, tolerance: float, doubt: float = 0) -> None:
        check_tolerance(tolerance)
        rates = rates_of(generator, stopped=goal)
        reached, hopeful = reachable(rates, initial > 0), reaching(rates, goal)
        self.may_miss, self._may_arrive = bool(np.any(reached & ~hopeful)), bool(np.any(reached & goal))
        self._rounding, self._tolerance, self._doubt = rounding_allowance(rates, initial), tolerance, doubt
        self._rates, self._initial = _merge_outcomes(rates, initial, goal, reached & hopeful & ~goal)
        self._states = np.arange(len(self._initial))
        self.methods: list[str] = []  # those that have been used so far, with repeats
        self.error_bound = max(tolerance, tolerance / 2 + self._rounding + doubt)

    def outcome(self, is_all_that_is_asked: bool = True) -> tuple[float, float, str]:
        """The probability, and the mean, which is infinite if the goal may be missed; and why one of them is NaN."""
        absorption = self._absorption
        if isinstance(absorption, LimitError):
            shortfall = absorption
        elif self.may_miss:
            return min(float(absorption.arrival[_GOAL]), 1.0), math.inf, ""
        elif math.isfinite(absorption.mean_time):
            return 1.0, absorption.mean_time, ""
        else:
            shortfall = Overflow(
                "the goal is certain, but its mean time is beyond the limit of float64 (about 1.8e308)"
            )
        if is_all_that_is_asked:
            raise shortfall
        return (math.nan, math.inf, str(shortfall)) if self.may_miss else (1.0, math.nan, str(shortfall))

    def cdf(self, times: Floats, probability: float = 1.0, minds_rare: bool = True) -> tuple[Floats, Floats]:
        """The cdf at these times, and its errors. It is kept below the `probability`, if that is known."""
        if not len(times):
            return times, times
        transient = self._transient.at(times, _VALUES_ONLY & minds_rare)
        self.methods.append(transient.method)
        cdf = np.fmin(transient.values[0], probability)
        # Merging the goal's states has summed their rates.
        merging = np.maximum(transient.values[0] - cdf, self._rounding * cdf)
        return cdf, transient.value_errors[0] * self._may_arrive + merging + self._doubt

    def quantiles(
        self, levels: Sequence[float], probability: float, is_all_that_is_asked: bool = True
    ) -> tuple[Floats, Floats]:
        """The quantiles and their errors. Both are infinite for a level that cannot be told from the `probability`."""

        def search(later: Floats) -> tuple[Floats, Floats]:
            mean = math.inf if isinstance(self._absorption, LimitError) else self._absorption.mean_time
            step = 1 / float(exit_rates(self._rates).max())
            cdf = partial(self.cdf, probability=probability, minds_rare=later.min() < _RARE_LEVEL)
            return quantile_times(cdf, later, step, mean, self._tolerance)

        wanted, initial = np.array(levels, np.float64), self._initial
        is_at_once = wanted <= initial[_GOAL] + (0 if initial[_MISSED:].any() else 1)
        is_never = (wanted >= probability * (1 - self.may_miss * self.error_bound)) | (wanted >= 1)
        quantiles, errors = quantiles_of(wanted, is_at_once, is_never, search, is_all_that_is_asked)
        may_be_reached = (wanted < 1) & (wanted <= probability * (1 + self.error_bound) + self._doubt)
        errors[~is_at_once & is_never & may_be_reached] = math.inf
        return quantiles, errors

    @cached_property
    def _transient(self) -> TransientSolver:
        is_goal = (self._states == _GOAL)[None, :].astype(np.float64)
        return TransientSolver(self._rates, self._initial, is_goal, self._tolerance)

    @cached_property
    def _absorption(self) -> Absorption | LimitError:
        try:
            found = absorb(
                self._rates, self._initial, self._states > _MISSED, self._tolerance / 2, self._states == _GOAL
            )
        except LimitError as error:
            return error
        self.methods.append(found.method)
        return found


def _merge_outcomes(rates: Sparse, initial: Floats, goal: Mask, undecided: Mask) -> tuple[Sparse, Floats]:
    """The chain of the undecided states, after one absorbing state for the goal and one for missing it."""
    numbers = np.where(undecided, _MISSED + np.cumsum(undecided), np.where(goal, _GOAL, _MISSED))
    size = 2 + int(np.count_nonzero(undecided))
    entries = rates.tocoo()
    kept = undecided[entries.row]
    merged = csr_array((entries.data[kept], (numbers[entries.row[kept]], numbers[entries.col[kept]])), (size, size))
    return rates_of(merged), np.bincount(numbers, initial, size).astype(np.float64)
