"""Measures at given times, and their integrals from 0. Picks the method by what each would cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.chebyshev import Chebyshev
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.solvers.settling import Settling
from markovpi_eg.solvers.squaring import square, squaring_error, squaring_seconds
from markovpi_eg.solvers.ticker import Ticker, tick_seconds
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, ROUNDOFF, check_tolerance
from markovpi_eg.solvers.trajectory import Distribution, Question, TooManySteps, TransientSolution, clock_rate
from markovpi_eg.solvers.uniformization import TooMuchRounding, Uniformization

_QUICK_SECONDS = 1.0
_MAX_SECONDS = 1800.0
_MAX_NUMBERS = 30_000_000  # that uniformization keeps of its steps
_FEWEST_TICKS = 2_000  # that are worth a Chebyshev series
_USUAL_GAIN = 8  # of one
_FINEST_SERIES = 2e-13  # the tolerance below which it gains little
_CHEAP_SERIES, _SPARE_DIGITS = 1e-10, 1e-3


def solve_transient(
    generator: Sparse, initial: Floats, rewards: Floats, times: Sequence[float] | Floats, tolerance: float = 1e-10
) -> TransientSolution:
    """`rewards` is measures by states. Times may come in any order, and the result keeps it."""
    return TransientSolver(generator, initial, rewards, tolerance).at(times)


def checked_times(times: Sequence[float] | Floats) -> Floats:
    array = np.asarray(times, dtype=np.float64)
    for time in array[~(np.isfinite(array) & (array >= 0))]:
        raise InputError(f"--time must be finite and not negative, not {time:g}")
    return array


class TransientSolver:
    """It keeps the measures on the way, so a further question costs only the time that lies beyond."""

    def __init__(self, generator: Sparse, initial: Floats, rewards: Floats, tolerance: float) -> None:
        check_tolerance(tolerance)
        self._rates, self._tolerance = rates_of(generator), tolerance
        self._initial, self._rewards = np.array(initial, np.float64), np.asarray(rewards, np.float64)
        # More digits cost a series little. Without them, a loose tolerance would make most values too rare for it.
        self._series_tolerance = min(tolerance, max(_SPARE_DIGITS * tolerance, _CHEAP_SERIES))
        self._settlings: dict[float, Settling] = {}  # by tolerance
        self._runs: dict[float, Uniformization] = {}  # likewise
        self._clock, self._tick_seconds = clock_rate(self._rates), tick_seconds(self._rates, self._rewards)
        self._finer: tuple[float, Chebyshev] | None = None  # with its tolerance

    def at(self, times: Sequence[float] | Floats, is_wanted: Mask | bool = True) -> TransientSolution:
        """`is_wanted` picks the results that need relative accuracy: values and integrals, by measures, by times."""
        ascending, columns = np.unique(checked_times(times), return_inverse=True)
        if not (self._rates.nnz and ascending.any()):
            return self._still(ascending).at(columns)
        wanted = np.zeros((2, len(self._rewards), len(ascending)), bool)
        kinds, rows, given = np.nonzero(np.broadcast_to(is_wanted, (2, len(self._rewards), len(columns))))
        wanted[kinds, rows, columns[given]] = True
        return self._solve(Question.of(ascending, self._rewards, wanted)).at(columns)

    def sharp_distribution(self, time: float) -> Distribution:
        """By a method that keeps the relative accuracy of each probability, as far as there is one."""
        question = Question.of(np.array([time]), self._rewards, np.array(True))
        return self._without_subtracting(question, self._tolerance, may_decay=False).last

    @cached_property
    def _ticker(self) -> Ticker:
        return Ticker(self._rates, self._rewards)

    @cached_property
    def _chebyshev(self) -> Chebyshev:
        return Chebyshev(self._ticker, self._initial, self._series_tolerance, self._settling(self._series_tolerance))

    def _uniformization(self, tolerance: float, may_decay: bool) -> Uniformization:
        if may_decay and tolerance in self._runs:
            return self._runs[tolerance]
        run = Uniformization(self._ticker, self._initial, tolerance, self._settling(tolerance), may_decay)
        # The other kind is for a distribution, which a run no longer has once it has passed the time.
        if may_decay:
            self._runs[tolerance] = run
        return run

    def _settling(self, tolerance: float) -> Settling:
        if tolerance not in self._settlings:
            self._settlings[tolerance] = Settling(self._rates, self._initial, self._rewards, tolerance / 8)
        return self._settlings[tolerance]

    def _still(self, times: Floats) -> TransientSolution:
        values = np.outer(self._rewards @ self._initial, np.ones(len(times)))
        share = ROUNDOFF * np.count_nonzero(self._initial)
        errors = np.outer(share * np.abs(self._rewards) @ self._initial, np.ones(len(times)))
        by_time = values, values * times, errors, errors * times
        return TransientSolution(*by_time, Distribution(self._initial, 0, 0), "initial distribution", share)

    def _solve(self, question: Question) -> TransientSolution:
        times = question.times
        horizon, clock = float(times[-1]), self._clock
        if not clock * horizon < 1e305:
            cause = f"time {horizon:g} at rates up to {clock:.3g} is beyond the limit of float64"
            raise LimitError(f"{cause}: shorten --time")
        ticks, dense = clock * horizon, self._squaring_seconds(times, self._tolerance)
        if ticks >= _FEWEST_TICKS and _QUICK_SECONDS < ticks * self._tick_seconds < _USUAL_GAIN * dense:
            with suppress(TooManySteps):
                return self._with_rare_values(self._by_chebyshev(question, min(dense, _MAX_SECONDS)), question)
        return self._without_subtracting(question, self._tolerance)

    def _by_chebyshev(self, question: Question, seconds: float) -> TransientSolution:
        """If a value at the last time is a little too rare for the tolerance, a finer one may still be quick."""
        found = self._chebyshev.at(question, max_products := int(seconds / self._tick_seconds))
        finer = LEAST_ACCURACY * found.rarest_lacking(question, max(self._tolerance, LEAST_ACCURACY))[-1]
        if _FINEST_SERIES <= finer < self._series_tolerance:
            with suppress(TooManySteps):
                return self._finer_chebyshev(finer).at(question, max_products)
        return found

    def _finer_chebyshev(self, tolerance: float) -> Chebyshev:
        """The last one is kept, since the rounds of a search for a quantile ask much the same."""
        if not (self._finer and tolerance / 8 <= self._finer[0] <= tolerance):
            aim = max(tolerance / 2, _FINEST_SERIES)
            self._finer = aim, Chebyshev(self._ticker, self._initial, aim, self._settling(self._series_tolerance))
        return self._finer[1]

    def _with_rare_values(self, found: TransientSolution, question: Question) -> TransientSolution:
        """A Chebyshev series bounds only absolute errors. The times at which that is not enough are solved again."""
        cheap = max(_QUICK_SECONDS / self._tick_seconds, 2 * self._chebyshev.products) / self._clock
        is_worth_it = found.lacking(question, self._tolerance) & (question.times <= cheap)
        is_needed = found.lacking(question, max(self._tolerance, LEAST_ACCURACY))
        for again in (is_worth_it | is_needed, is_worth_it):
            if again.any():
                early = question.split(np.append(question.times, math.inf)[np.flatnonzero(again)[-1] + 1])[0]
                with suppress(LimitError):  # The bounds then show what is lacking.
                    return found.sharpened(self._relatively(early))
        return found

    def _relatively(self, question: Question) -> TransientSolution:
        """The absolute tolerance is met already, so on a very long run it must not be in the way."""
        try:
            return self._without_subtracting(question, self._tolerance)
        except LimitError:
            if self._tolerance >= LEAST_ACCURACY:
                raise
        return self._without_subtracting(question, LEAST_ACCURACY)

    def _without_subtracting(self, question: Question, tolerance: float, may_decay: bool = True) -> TransientSolution:
        times, dense = question.times, self._squaring_seconds(question.times, tolerance)
        steps = poisson.window(self._clock * times[-1])[1]
        # Before a slow squaring, see for as long as it would take whether the chain settles.
        affordable = min(dense, _MAX_SECONDS) / self._tick_seconds
        max_steps = int(min(affordable, _MAX_NUMBERS / (len(self._rewards) + 1)))
        is_small = squaring_seconds(self._rates, times) <= _MAX_SECONDS
        rounding = squaring_error(self._rates, times) if is_small else math.inf
        if steps <= max_steps or dense > _QUICK_SECONDS:
            try:
                solution = self._uniformization(tolerance, may_decay).at(question, max_steps)
            except TooMuchRounding as excess:
                rounding = min(rounding, excess.share)
            except TooManySteps:
                pass
            else:
                is_enough = not solution.lacking(question, max(tolerance, LEAST_ACCURACY)).any()
                if solution.error_bound <= tolerance and (is_enough or math.isinf(dense)):
                    return solution
                rounding = min(rounding, solution.error_bound)
        if math.isfinite(dense):
            return square(self._rates, self._initial, self._rewards, question, tolerance)
        if rounding < math.inf:
            cause = f"rounding sets a limit of about {rounding:.1e} at time {times[-1]:g}"
            raise LimitError(f"{cause}. Raise --tolerance to {2 * rounding:.1e} or shorten --time")
        raise LimitError(
            f"time {times[-1]:g} at rates up to {self._clock:.3g} takes {float(steps):.3g} steps on "
            f"{len(self._initial):,} states. The limit is {max_steps:,}, and the chain does not settle by then. "
            "Shorten --time, raise --tolerance, try --lump, or slow down the fastest rates"
        )

    def _squaring_seconds(self, times: Floats, tolerance: float) -> float:
        """Infinite if squaring is out of reach, or would round too much."""
        seconds = squaring_seconds(self._rates, times)
        return seconds if seconds <= _MAX_SECONDS and squaring_error(self._rates, times) <= tolerance else math.inf
