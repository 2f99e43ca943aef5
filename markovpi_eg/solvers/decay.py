"""The rest of a run whose distribution has stopped changing its shape, and only drains into absorbing states.

Most passages end so: the distribution x is then *quasi-stationary*. If K ticks multiply x by θ^K in each state that can
be left, to within a share s, then q K ticks multiply it by θ^(qK), to within about q s. What lies beyond that share is
a rest, which the chain cannot make grow in the 1-norm. The same holds for one tick, which covers the times between.
So each measure follows one exponential from then on, and rare ones keep their relative accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from markovpi_eg.solvers.arrays import Floats
from markovpi_eg.solvers.precise import running_sums
from markovpi_eg.solvers.ticker import LONGEST_BATCH, Ticker
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, ROUNDOFF
from markovpi_eg.solvers.trajectory import Distribution, Question, TransientSolution

DECAY = "exponential decay"

_SHORTEST_PERIOD, _USUAL_PERIOD = 16, 256
_SPACING = 1.3  # of the looks
_LATEST = 1e15  # ticks
_TERMS = np.arange(20)
_OF_SECOND_INTEGRAL = 1 / np.cumprod(_TERMS + 2.0)  # the series of (exp(z) - 1 - z) / z²


class Moment(NamedTuple):
    """How far a method has come."""

    ticks: float
    distribution: Distribution
    integrals: Floats  # of the measures until then, in ticks
    integral_errors: Floats
    is_counted: bool = False  # The clock has ticked exactly so often, which is not the same as a time.


class Decay:
    def __init__(self, ticker: Ticker, moment: Moment, horizon: float, tolerance: float) -> None:
        """`horizon` is in ticks."""
        self._ticker, self._moment, self._tolerance = ticker, moment, tolerance
        # By this time the clock has ticked as often as at the moment, but for a probability that underflows.
        self.earliest = (moment.ticks + 40 * math.sqrt(moment.ticks) + 800) * ticker.tick
        present = moment.distribution.probabilities
        change = ticker.start_beside(present).change
        self._live, self._inflow = np.where(ticker.is_absorbing, 0, present), np.where(ticker.is_absorbing, change, 0)
        self._rate = min(float(self._inflow.sum() / (self._live.sum() or 1)), 0.99)  # 1 - θ
        # A period must spread the rounding of x over enough ticks.
        wanted = max(_USUAL_PERIOD, 64 * ROUNDOFF * horizon / tolerance)
        self._period = int(min(wanted, moment.ticks / 4, 0.25 / max(self._rate, ROUNDOFF)))
        self._tick_gaps = np.where(ticker.is_absorbing, 0, self._gaps(change, 1))
        self._period_gaps = np.zeros_like(present)
        # Each measure is what has been absorbed, and what is live, and the integral of the inflow.
        rewards = ticker.rewards
        self._parts = np.array([present - self._live, self._live, self._inflow])
        self._means = np.array([running_sums((rewards * part).T)[-1] for part in self._parts]).T
        self._sizes, self._largest = np.abs(rewards) @ self._parts.T, np.abs(rewards).max(axis=1, keepdims=True)

    def is_confirmed(self, question: Question, accuracy: float) -> bool:
        """Take the ticks of one period, unless one tick shows that they would be in vain."""
        if self._period < _SHORTEST_PERIOD or not self.answers(question, accuracy):
            return False
        for done in range(0, self._period, LONGEST_BATCH):
            self._ticker.take(np.zeros(min(LONGEST_BATCH, self._period - done)))
        self._period_gaps = self._gaps(self._ticker.present, self._period)
        return self.answers(question, accuracy)

    def answers(self, question: Question, accuracy: float) -> bool:
        if not len(question.times) or question.times[-1] > _LATEST * self._ticker.tick:
            return False
        found = self.at(question.times)
        return found.error_bound <= self._tolerance and not found.lacking(question, accuracy).any()

    def at(self, times: Floats) -> TransientSolution:
        """For ascending times from the `earliest` on."""
        sharp, loose = (self._at(times, share / 8) for share in (self._tolerance, max(self._tolerance, LEAST_ACCURACY)))
        errors = np.minimum(sharp.value_errors, loose.value_errors)
        integral_errors = np.minimum(sharp.integral_errors, loose.integral_errors)
        shares = np.maximum(errors, integral_errors / times) / np.where(self._largest > 0, self._largest, 1)
        bound = float(shares.max()) if len(shares) else sharp.error_bound
        return replace(sharp, value_errors=errors, integral_errors=integral_errors, error_bound=bound)

    def _gaps(self, change: Floats, ticks: int) -> Floats:
        """How far the change of the distribution in so many ticks is from that of a decay."""
        passed = -math.expm1(ticks * math.log1p(-self._rate)) / self._rate if self._rate else ticks
        return np.abs(change - passed * (self._inflow - self._rate * self._live)) + 8 * ROUNDOFF * np.abs(change)

    def _at(self, times: Floats, allowed: float) -> TransientSolution:
        moment, rate, tick = self._moment, self._rate, self._ticker.tick
        # Averaged over the number of ticks, θ^(ticks - n) is exp(-rate (time - n - lag)), with lag = n rate lateness.
        lateness = moment.ticks * float(polyval(rate, 1 / (_TERMS + 2))) * moment.is_counted
        ticks = times / tick - moment.ticks - rate * lateness
        once, twice = _integrals_of_decay(rate, ticks)
        by_value = np.array([np.ones_like(ticks), np.exp(-rate * ticks), once])
        by_integral = np.array([ticks + rate * lateness, once, twice + lateness])
        share, rest = self._errors(float(times[-1] / tick), allowed)
        share += 8 * ROUNDOFF * (2 + rate * times[-1] / tick + moment.ticks / ticks[0])
        means, sizes, largest = self._means, self._sizes, self._largest
        return TransientSolution(
            means @ by_value,
            (moment.integrals[:, None] + means @ by_integral) * tick,
            share * sizes @ by_value + rest * largest,
            (moment.integral_errors[:, None] + share * sizes @ by_integral + rest * largest * by_integral[0]) * tick,
            Distribution(by_value[:, -1] @ self._parts, share, rest, is_rough=True),
            DECAY,
            share + rest,
        )

    def _errors(self, horizon: float, allowed: float) -> tuple[float, float]:
        """The share and the rest, if the gaps of a tick and those of a period may each add the `allowed` share."""
        period, periods, ticker = self._period, horizon / self._period, self._ticker
        tick_share, tick_rest = _split(self._tick_gaps, self._live, allowed / period)
        period_share, period_rest = _split(self._period_gaps * (self._live > 0), self._live, allowed / periods)
        inflow_share, inflow_rest = _split(self._period_gaps * (self._live == 0), period * self._inflow, allowed)
        # The ticks of the period have rounded differences of up to so many times the change in one.
        rounding = ticker.tick_rounding * period**2
        period_share += rounding * (self._rate + tick_share) + period * ticker.origin_rounding
        period_rest += inflow_rest + rounding * tick_rest
        # θ^K is at least 3/4, which the factor 1.5 covers.
        share = 1.5 * (period * tick_share + periods * period_share + inflow_share) + period * ticker.tick_rounding
        rest = period * tick_rest + period_rest * min(periods, 1.2 / (period * self._rate) if self._rate else math.inf)
        start = self._moment.distribution
        return math.expm1(min(share + start.share, 1)), 1.01 * rest + start.rest


def _split(gaps: Floats, sizes: Floats, most: float) -> tuple[float, float]:
    """A share of the sizes, which is no more than the given one, and what it leaves of the gaps in all."""
    share = min(most, float(np.divide(gaps, sizes, out=np.zeros_like(gaps), where=gaps < sizes).max()))
    return share, float(np.maximum(gaps - share * (1 + 4 * ROUNDOFF) * sizes, 0).sum())


def _integrals_of_decay(rate: float, times: Floats) -> tuple[Floats, Floats]:
    """The integral of exp(-rate t) from 0, and the integral of that. Neither cancels."""
    exponents = rate * times
    is_early = exponents < 1
    series = polyval(-np.minimum(exponents, 1), _OF_SECOND_INTEGRAL)
    once = np.where(is_early, times * (1 - exponents * series), -np.expm1(-exponents) / (rate or 1))
    return once, np.where(is_early, times * times * series, (times - once) / (rate or 1))


class _Found(Exception):
    """A decay has turned up, so the method need not go on."""


class DecayWatch:
    """Looks for a decay whenever the run of a method has grown by a share."""

    def __init__(self, ticker: Ticker, tolerance: float, is_on: bool = True) -> None:
        self._ticker, self._tolerance = ticker, tolerance
        self._least_accuracy = max(tolerance, LEAST_ACCURACY)
        self._next, self._was_near = 4.0 * _USUAL_PERIOD if is_on else math.inf, False
        self._decay: Decay | None = None

    def answer(self, question: Question, method: Callable[[Question], TransientSolution]) -> TransientSolution:
        """The method, which calls `look`, is asked only for the times that no decay answers."""
        if self._decay:
            early, late = question.split(self._decay.earliest)
            if not len(late.times):
                return method(question)
            if self._decay.answers(late, self._least_accuracy):
                found = self._decay.at(late.times)
                return method(early).then(found) if len(early.times) else found
            self._decay = None
        try:
            return method(question)
        except _Found:
            return self.answer(question, method)

    def is_due(self, ticks: float, horizon: float) -> bool:
        return not self._decay and self._next <= ticks <= horizon / _SPACING

    def look(self, moment: Moment, question: Question) -> None:
        """A decay that has only the least accuracy is taken at the second look."""
        self._next, horizon = _SPACING * moment.ticks, float(question.times[-1]) / self._ticker.tick
        decay = Decay(self._ticker, moment, horizon, self._tolerance)
        late = question.split(decay.earliest)[1]
        was_near, self._was_near = self._was_near, decay.is_confirmed(late, self._least_accuracy)
        if self._was_near and (was_near or decay.answers(late, self._tolerance)):
            self._decay = decay
            raise _Found
