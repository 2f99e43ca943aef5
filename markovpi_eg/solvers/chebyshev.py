"""Transient measures by a Chebyshev series, for stiff chains: m ticks of the clock cost about 8 √m products.

Let w(k, m) be the probability that a symmetric walk is k steps from its start at time m. Then the distribution after
m ticks is the sum of w(k, m) x T(k), where T(k) is the k-th Chebyshev polynomial of the matrix P of one tick.

Whatever vectors v(k) are computed for the x T(k), they have *defects* v(k) P - (v(k-1) + v(k+1)) / 2. A chain never
makes the 1-norm of a vector grow. So the error is at most the sum of the norms of the defects, each times the mean time
that the walk spends at k. This covers rounding and the end of the series, and assumes nothing about P. The ticker
follows v(k) - x, which keeps rounding small.

Time is cut into *stretches*, each with its own series. They are short while the distribution changes quickly. Fast
cycles make the v(k) grow and keep them short too, and then the method gives up.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from markovpi_eg.runtime.progress import Meter
from markovpi_eg.solvers.arrays import Floats, Mask
from markovpi_eg.solvers.decay import DecayWatch, Moment
from markovpi_eg.solvers.settling import SHORT_SECONDS, Settling
from markovpi_eg.solvers.ticker import Ticker
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, NEGLIGIBLE, ROUNDOFF
from markovpi_eg.solvers.trajectory import Distribution, Question, TooManySteps, TransientSolution

CHEBYSHEV = "Chebyshev series"
SETTLED_CHEBYSHEV = "Chebyshev series with steady-state detection"

_FIRST_LENGTH, _LONGEST = 64, 1 << 26  # stretches, in ticks
_BATCH = 16
_LEAST_SHARE = 1 / 100  # of the error that is left, which a stretch may use however short it is
_TRIAL, _LONGEST_TRIAL = 1 / 20, 5_000  # products before the method must pay: as a share of the ticks, and at most
_LEAST_GAIN = 2  # ticks for each product
_PATIENCE = 1 / 5  # the share of the time after which a rare value is taken to stay so


class _Stretch(NamedTuple):
    start: Fraction  # in ticks
    measures: Floats  # at the start
    integrals: Floats  # until the start, in ticks
    series: Floats  # terms by measures: those of v(k) - x
    error: float  # of the distribution in the 1-norm, up to the end


class _Attempt(NamedTuple):
    stretch: _Stretch
    error: float  # that it adds
    products: int
    stride: float  # the norm of the change in its first tick


class Chebyshev:
    """The measures stretch by stretch. A later question goes on from where the last one ended."""

    def __init__(self, ticker: Ticker, initial: Floats, tolerance: float, settling: Settling) -> None:
        self._ticker, self._tolerance, self._settling = ticker, tolerance, settling
        self._largest = np.abs(ticker.rewards).max(axis=1)
        self._stretches: list[_Stretch] = []
        self._end, self._error, self._integrals = Fraction(0), 0.0, np.zeros(len(ticker.rewards))
        self._present, self._length, self._stride = initial, _FIRST_LENGTH, math.inf
        self._watch = DecayWatch(ticker, tolerance)
        self.products = 0

    @property
    def _is_settled(self) -> bool:
        """Then the last stretch needs no series, and stands for all later times."""
        return bool(self._stretches) and not len(self._stretches[-1].series)

    def at(self, question: Question, max_products: int) -> TransientSolution:
        """Its bounds are absolute. It gives up if it is slow, and what is asked for seems too rare for them."""
        is_asked = np.isfinite(question.units[0, :, -1]) | np.isfinite(question.units[1, :, -1])
        absolute = question._replace(units=np.full_like(question.units, np.nan))
        return self._watch.answer(absolute, lambda asked: self._at(asked, max_products, is_asked))

    def _at(self, question: Question, max_products: int, is_asked: Mask) -> TransientSolution:
        times = question.times
        ticks = [Fraction(time) / Fraction(self._ticker.tick) for time in times]
        is_passed = ticks[-1] <= self._end
        self._go_to(max(ticks[-1], Fraction(1)), max_products, question, is_asked)
        starts = [stretch.start for stretch in self._stretches]
        values, integrals, errors = *np.empty((2, len(self._largest), len(times))), np.empty(len(times))
        for column, time in enumerate(ticks):
            stretch = self._stretches[bisect.bisect_right(starts, time) - 1]
            values[:, column], integrals[:, column] = _within(stretch, float(time - stretch.start))
            errors[column] = stretch.error
        bounds = np.outer(self._largest, errors)
        method = SETTLED_CHEBYSHEV if self._is_settled else CHEBYSHEV
        distribution = Distribution(self._present, 0, errors[-1], is_rough=True)
        if is_passed:
            distribution = Distribution.unknown(len(self._present))
        return TransientSolution(
            values, integrals * self._ticker.tick, bounds, bounds * times, distribution, method, float(errors[-1])
        )

    def _go_to(self, end: Fraction, max_products: int, question: Question, is_asked: Mask) -> None:
        meter, first, growth = Meter("Chebyshev series"), self._end, 4.0
        trial = min(_TRIAL * end, _LONGEST_TRIAL)
        while self._end < end and not self._is_settled:
            meter(float((self._end - first) / (end - first)), f"error so far {self._error:.0e}")
            if self.products > min(max_products, trial + self._end / _LEAST_GAIN):
                raise TooManySteps
            is_costly = self._end > _PATIENCE * end and self.products > _TRIAL * end
            if is_costly and end <= max_products and self._is_rare(is_asked):
                raise TooManySteps
            if self._watch.is_due(float(self._end), float(end)):
                self._watch.look(self._moment(), question)
            length = min(float(self._length), left := float(end - self._end))
            allowed = (self._tolerance - self._error) / 2 * min(1, max(length / left, _LEAST_SHARE))
            attempt = self._attempt(length, allowed)
            self.products += attempt.products
            if attempt.error > allowed:
                self._length, growth = max(1, int(length / 3)), 1.25
                continue
            self._accept(attempt.stretch, length, end if length == left else self._end + int(length))
            if self._end == end or self._settles(attempt, length, left - length):
                return
            factor = min(growth, 0.7 * math.sqrt(allowed / attempt.error))
            self._length, growth = min(max(1, math.ceil(length * factor)), _LONGEST), min(4, 1.1 * growth)
            # Rounding grows with the square of a stretch.
            longest = min(_LONGEST, math.sqrt(allowed / self._ticker.tick_rounding / (attempt.stride or NEGLIGIBLE)))
            if self._lasting(attempt, length, left) * math.sqrt(min(1, length / longest)) > max_products:
                raise TooManySteps
            self._stride = attempt.stride

    def _is_rare(self, is_asked: Mask) -> bool:
        sizes = np.abs(self._stretches[-1].measures)
        return bool(np.any(is_asked & (self._error * self._largest > LEAST_ACCURACY * sizes)))

    def _moment(self) -> Moment:
        ticks, distribution = float(self._end), Distribution(self._present, 0, self._error)
        return Moment(ticks, distribution, self._integrals, self._error * ticks * self._largest)

    def _attempt(self, length: float, allowed: float) -> _Attempt:
        """A stretch from the present distribution. It is broken off once its error is more than is allowed."""
        ticker, (weights, dwells) = self._ticker, _walk(length)
        origin = ticker.start_beside(self._present, momentum=1.0)
        stride, beyond = float(np.abs(origin.change).sum()), np.cumsum(dwells[::-1])[::-1]
        series, norms, error, count = [], np.zeros(1), math.inf, len(self._largest)
        for end in range(_BATCH, len(weights) - 1, _BATCH):
            batch = ticker.take(weights[end - _BATCH : end])
            series.append(batch.measures[:, :count])
            norms = np.concatenate([norms, batch.norms])
            # An earlier time in the stretch has weights that lie further in front.
            widest = np.maximum.accumulate(norms)
            in_products = dwells[:end] @ (ticker.tick_rounding * widest[:-1] + 2 * ROUNDOFF * widest[1:])
            in_sums = (end * ROUNDOFF + 2 * ticker.measure_rounding) * (weights[:end] @ widest[:-1])
            rounding = float(in_products + in_sums) + length * ticker.origin_rounding + 6 * ROUNDOFF
            # From the end on, x itself stands for the v(k).
            cut = float(dwells[end - 1] * widest[-1] + beyond[end] * stride)
            error = rounding + cut
            if rounding > allowed or cut <= rounding / 4:
                break
        stretch = _Stretch(self._end, origin.measures[:count], self._integrals, np.vstack(series), self._error + error)
        return _Attempt(stretch, error, len(norms), stride)

    def _accept(self, stretch: _Stretch, length: float, end: Fraction) -> None:
        self._stretches.append(stretch)
        self._present = np.maximum(self._present + self._ticker.mixture, 0)
        self._end, self._error, self._integrals = end, stretch.error, _within(stretch, length)[1]

    def _lasting(self, attempt: _Attempt, length: float, left: float) -> float:
        """The products that such stretches take until the changes have died down, if they go on as they have."""
        decay = 1 - attempt.stride / self._stride if attempt.stride and self._stride else 1
        return attempt.products * min(left / length, 1 / decay if decay > 0 else math.inf)

    def _settles(self, attempt: _Attempt, length: float, left: float) -> bool:
        settling, products = self._settling, attempt.products * left / self._length
        if attempt.stride * length > self._tolerance or products * self._ticker.seconds < SHORT_SECONDS:
            return False
        distance = settling.distance(self._present)
        if distance > max(settling.near, self._error) or not settling.limit:
            return False
        error = self._error + distance + 2 * float(settling.limit.errors.sum())
        if error > self._tolerance:
            return False
        nothing = np.zeros((0, len(self._largest)))
        self._stretches.append(_Stretch(self._end, settling.values, self._integrals, nothing, error))
        self._present = settling.limit.distribution
        return True


def _within(stretch: _Stretch, ticks: float) -> tuple[Floats, Floats]:
    """The measures so many ticks after its start, and their integrals."""
    values, integrals = stretch.measures, stretch.integrals + ticks * stretch.measures
    if not len(stretch.series) or ticks < NEGLIGIBLE:
        return values, integrals
    weights, dwells = (array[: len(stretch.series)] for array in _walk(ticks))
    return values + weights @ stretch.series[: len(weights)], integrals + dwells @ stretch.series[: len(weights)]


@functools.lru_cache(4)
def _walk(time: float) -> tuple[Floats, Floats]:
    """By distance from the start: its probability at that time, and the mean time spent there until then.

    The probabilities are Bessel functions, by Miller's recurrence. With 40 digits, they are in effect rounded once.
    """
    with localcontext(Context(prec=40, Emax=10**9, Emin=-(10**9))):
        step, further, terms = 2 / Decimal(time), Decimal(0), [Decimal(1)]
        for distance in range(int(14 * math.sqrt(time)) + 4 * _BATCH, 0, -1):
            further, nearer = terms[-1], further + distance * step * terms[-1]
            terms.append(nearer)
        terms[-1] /= 2  # Any other distance lies on both sides.
        tails = list(itertools.accumulate(terms))
        # The mean time at a distance is twice the mean by which the walk ends beyond it (Tanaka's formula).
        dwells = [Decimal(0), *itertools.accumulate(2 * tail for tail in tails[:-1])]
        dwells[-1] /= 2
        weights, times = (np.array([float(part / tails[-1]) for part in reversed(parts)]) for parts in (terms, dwells))
    return weights, times
