"""Transient measures by uniformization (Jensen 1953), cut short once the chain has provably settled.

Nothing is subtracted, so rounding adds at most a known share to each probability in each step. Once those shares come
to half of the tolerance, steps follow only the difference d from a recent distribution x, whose own change xP - x is
computed precisely. If that change is within a share s of x in each state, then so is every later one of its own
distribution. After k steps, d is then within about k s of the distribution, and rounding shrinks by that factor.
"""

from __future__ import annotations

import math

import numpy as np

from markovpi_eg.runtime.progress import Meter
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.arrays import Floats
from markovpi_eg.solvers.decay import DecayWatch, Moment
from markovpi_eg.solvers.precise import running_sums
from markovpi_eg.solvers.settling import SHORT_SECONDS, Settling
from markovpi_eg.solvers.ticker import LONGEST_BATCH, Ticker
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, ROUNDOFF
from markovpi_eg.solvers.trajectory import Distribution, Question, TooManySteps, TransientSolution

UNIFORMIZATION = "uniformization"
SETTLED = "uniformization with steady-state detection"

_SHORTEST_BATCH = 32
_SHORT_STEPS = 2000  # As with the seconds, a shorter run does not pay for the long-run distribution.
_LONGEST_TRIAL = 150_000
_LAST_ROUNDINGS = 6 * ROUNDOFF
_NO_TICK = 1e-260  # a mean number of ticks that is too near underflow to weigh by
_TINY = 1e-290  # a probability whose digits do not count


class TooMuchRounding(TooManySteps):
    """Rounding has used up the tolerance. It would end at about the given share."""

    def __init__(self, share: float) -> None:
        self.share = share


class Uniformization:
    """The measures tick by tick. A later question goes on from where the last one ended."""

    def __init__(
        self, ticker: Ticker, initial: Floats, tolerance: float, settling: Settling, may_decay: bool = True
    ) -> None:
        """A decay keeps only the measures accurate, and not each probability."""
        self._ticker, self._tolerance, self._settling = ticker, tolerance, settling
        self._rewards, self._magnitudes = ticker.rewards, ticker.magnitudes
        self._largest = np.abs(ticker.rewards).max(axis=1)
        self._watch = DecayWatch(ticker, tolerance, may_decay)
        self._short_run = max(_SHORT_STEPS, SHORT_SECONDS / ticker.seconds)
        # The steps within which a run that is too long may still turn into a decay.
        self._trial = min(_LONGEST_TRIAL, 4 * self._short_run) if self._ticker.is_absorbing.any() else 0
        self._step, self._present, self._stride = 0, initial, math.inf
        self._drift = 0.0  # the share by which rounding can have changed each probability
        self._series: list[Floats] = []  # by batch, a row for each step: the measures, and then their drift
        self._near_since: int | None = None
        self._ending: Floats | None = None  # stands for all later steps: the measures, their errors, and the drift
        # The weights of the steps from the first on, and the distributions that they have mixed so far.
        self._first, self._weights, self._mixture = 0, np.zeros(0), np.zeros(len(initial))

    def at(self, question: Question, max_steps: int) -> TransientSolution:
        return self._watch.answer(question, lambda asked: self._at(asked, max_steps))

    def _at(self, question: Question, max_steps: int) -> TransientSolution:
        times = question.times
        mean = float(times[-1]) / self._ticker.tick
        self._first, last = poisson.window(mean)
        has_distribution = self._step <= self._first and self._ending is None
        self._weights = poisson.probabilities(mean)[0] if self._first <= max_steps else np.ones(1)
        self._mixture = np.zeros_like(self._mixture)
        self._go_to(last, max_steps, question)
        solution = self._solution(times, poisson.TAIL, has_distribution)
        if (rarest := solution.rarest_lacking(question, self._tolerance).min()) < math.inf:
            tail = poisson.tail_for(rarest, self._tolerance)
            self._go_to(min(poisson.window(mean, tail)[1], max_steps), max_steps, question)
            solution = self._solution(times, tail, has_distribution)
        return solution

    def _go_to(self, last: int, max_steps: int, question: Question) -> None:
        meter, first, end = Meter("uniformization"), self._step, min(last, max_steps) + 1
        while self._ending is None and self._step <= last and not self._settles(last, max_steps):
            if self._step > max_steps:
                raise TooManySteps
            if self._drift > self._tolerance:
                raise TooMuchRounding(self._drift * end / self._step)
            if self._watch.is_due(self._step, last):
                self._watch.look(self._moment(), question)
            meter((self._step - first) / (end - first), f"step {self._step:,}")
            # Batches grow with the run, so that looking whether it has settled costs little and comes in time.
            count = min(max(_SHORTEST_BATCH, self._step // 16), LONGEST_BATCH, end - self._step)
            # Careful steps may each need one rounding. That is kept for them, if it can be enough.
            spare = 0.9 * self._tolerance - 1.01 * ROUNDOFF * last
            budget = min(self._tolerance / 2, spare if spare > 0 else math.inf)
            affordable = int((budget - self._drift - self._margin) / self._ticker.tick_rounding)
            if affordable > 0:
                self._take_plain(min(count, affordable))
            else:
                self._take_carefully(count, end - self._step)

    def _moment(self) -> Moment:
        series = np.vstack(self._series)
        errors = (series[:, -1] + ROUNDOFF) @ series[:, self._magnitudes]
        integrals = running_sums(series[:, : len(self._rewards)])[-1]
        return Moment(self._step, Distribution(self._present, self._drift, 0), integrals, errors, is_counted=True)

    @property
    def _margin(self) -> float:
        """For the errors that do not come from steps."""
        return 2 * self._ticker.measure_rounding + _LAST_ROUNDINGS + 6 * ROUNDOFF * math.sqrt(self._step + 1)

    def _take_plain(self, count: int) -> None:
        ticker = self._ticker
        ticker.start(self._present)
        measures = ticker.take(self._next_weights(count)).measures
        self._mixture += ticker.mixture
        self._stride = float(np.abs(ticker.present - ticker.previous).sum())
        drifts = ticker.tick_rounding * np.arange(count + 1)
        self._record(measures, drifts[:-1] + ticker.measure_rounding, ticker.present.copy(), drifts[-1])

    def _take_carefully(self, most: int, left: int) -> None:
        """As many steps from one origin as the tolerance allows, if each of those `left` is to round as much."""
        ticker, base = self._ticker, self._present
        origin = ticker.start_beside(base)
        self._stride = float(np.abs(origin.change).sum())
        pace = max(float(np.max(np.abs(origin.change) / (base + _TINY))), ROUNDOFF)
        allowed = (0.9 * self._tolerance - self._drift - self._margin) / left
        # Short batches are not more accurate without end, since each rounds its last distribution.
        wanted = max(allowed / (pace * ticker.tick_rounding), math.sqrt(2 * ROUNDOFF / (pace * ticker.tick_rounding)))
        count = max(1, int(min(most, wanted, 0.5 / pace)))
        weights = self._next_weights(count)
        self._mixture += weights.sum() * base
        if count == 1:
            self._record(origin.measures[None, :], np.array([ROUNDOFF]), origin.following.copy(), 1.01 * ROUNDOFF)
            return
        measures = origin.measures + ticker.take(weights).measures
        self._mixture += ticker.mixture
        differences = np.expm1(-math.log1p(-pace) * np.arange(count + 1))  # as shares of the distribution
        drifts = np.cumsum(ticker.tick_rounding * differences / (1 - pace) + ticker.origin_rounding)
        by_step = drifts + 3 * ROUNDOFF + ticker.measure_rounding * differences
        self._record(measures, by_step[:-1], np.maximum(base + ticker.present, 0), drifts[-1] + ROUNDOFF)

    def _next_weights(self, count: int) -> Floats:
        known = self._weights[max(0, self._step - self._first) : max(0, self._step + count - self._first)]
        before = min(count, max(0, self._first - self._step))
        return np.concatenate([np.zeros(before), known, np.zeros(count - before - len(known))])

    def _record(self, measures: Floats, drifts: Floats, present: Floats, drift: float) -> None:
        """The drifts are those that the batch has added."""
        self._series.append(np.column_stack([measures, self._drift + drifts + _LAST_ROUNDINGS]))
        self._step, self._present, self._drift = self._step + len(measures), present, self._drift + drift

    def _settles(self, last: int, max_steps: int) -> bool:
        step, settling = self._step, self._settling
        must_settle = last > max_steps and step >= min(self._trial, max_steps)
        may_settle = self._stride <= 2 * settling.near and last - step > self._short_run
        if not (must_settle or may_settle):
            return False
        distance = settling.distance(self._present)
        if distance > settling.near:
            if must_settle and (
                math.isinf(distance) or settling.fewest_steps(distance, self._stride) > max_steps - step
            ):
                raise TooManySteps
            return False
        self._near_since = step if self._near_since is None else self._near_since
        errors, are_small = settling.errors(self._present, self._tolerance)
        if not are_small and step >= 3 * self._near_since + _SHORT_STEPS:
            looser, are_small = settling.errors(self._present, max(self._tolerance, LEAST_ACCURACY))
            errors = np.minimum(errors, looser)
        if not are_small and step <= max_steps:
            return False
        assert settling.limit
        drift = self._drift + _LAST_ROUNDINGS
        errors = errors + drift * (settling.sizes + errors)
        absolute = drift + distance + 2 * settling.limit.errors.sum()
        self._ending = np.concatenate([settling.values, errors, [absolute]])
        self._mixture += self._weights[max(0, step - self._first) :].sum() * settling.limit.distribution
        return True

    def _solution(self, times: Floats, tail: float, has_distribution: bool) -> TransientSolution:
        count = len(self._rewards)
        series = np.vstack([np.zeros((0, self._ticker.measure_count + 1)), *self._series])
        drifts = series[:, -1:]
        # Of the steps that were not taken, nothing is known.
        ending = np.concatenate([np.zeros(count), self._largest, [1]]) if self._ending is None else self._ending
        rows = np.vstack([np.hstack([series[:, :count], drifts * series[:, self._magnitudes], drifts]), ending])
        sizes = np.vstack([series[:, self._magnitudes], np.abs(ending[:count])])
        values, integrals = _weigh(rows, np.column_stack([sizes, np.ones(len(sizes))]), self._ticker.tick, times, tail)
        outside, bound = 2 * tail * self._largest[:, None], float(values[-1].max()) + 2 * tail
        mixing = 8 * len(self._weights) * ROUNDOFF
        shares = (self._drift + mixing, 4 * poisson.TAIL) if self._ending is None else (mixing, bound)
        return TransientSolution(
            values[:count],
            integrals[:count],
            values[count:-1] + outside * (times > 0),
            integrals[count:-1] + outside * times,
            Distribution(self._mixture, *shares) if has_distribution else Distribution.unknown(len(self._mixture)),
            UNIFORMIZATION if self._ending is None else SETTLED,
            bound,
        )


def _weigh(series: Floats, sizes: Floats, tick: float, times: Floats, tail: float) -> tuple[Floats, Floats]:
    """Values and integrals from a row for each step. The last row stands for all later steps.

    The last columns are errors, one for each of the `sizes`. The errors of the weights are added to those.
    """
    final, split = len(series) - 1, series.shape[1]
    series = np.hstack([series, sizes])
    sums_before = running_sums(np.vstack([np.zeros_like(series[:1]), series[:-1]]))
    found = np.empty((2, split, len(times)))
    for column, time in enumerate(times):
        first, last = poisson.window(time / tick, tail)
        if first >= final:
            steps, weights, errors = np.array([time / tick]), np.ones(1), np.array([2 * ROUNDOFF * time / tick])
            errors /= max(time / tick - final, 1)
        else:
            steps, (weights, errors) = np.arange(first, last + 1), poisson.probabilities(time / tick, tail)
        rows = np.minimum(steps, final).astype(np.intp)
        integrals = sums_before[rows] * tick + ((steps - rows) * tick)[:, None] * series[final]
        if time / tick < _NO_TICK:
            integrals = time * series[rows]
        for result, terms in zip(found, (series[rows], integrals), strict=True):
            result[:, column] = running_sums(weights[:, None] * terms[:, :split])[-1]
            result[split - sizes.shape[1] :, column] += errors @ terms[:, split:]
    return found[0], found[1]
