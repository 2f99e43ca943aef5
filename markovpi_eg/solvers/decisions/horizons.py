"""The greatest expected value at a time, with the gains until then, over schedulers that know the time.

Time is cut into stretches, from the end backwards, and each gets one policy. What that policy earns is a lower bound.
Any scheduler earns at most that and the advantages of its choices, which are bounded for each stretch and carried
along. A stretch is shortened where the best choice changes, and the gap falls with the square of its length.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln, pdtrc, xlogy

from markovpi_eg.errors import LimitError
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming, compiled
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.arrays import Floats, Integers
from markovpi_eg.solvers.decisions.process import Enclosure, Process
from markovpi_eg.solvers.decisions.ticks import SWEEPS, TickArrays, Ticking, advance, settle
from markovpi_eg.solvers.graph import sources_of
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, NEGLIGIBLE, ROUNDOFF

# Costs are counted in weights that are read, each about a nanosecond, so that they are the same on every machine.
_QUICK, _PATIENT, _MOST = 3e9, 6e10, 1.8e12
_COST_OF_A_CALL = 2e4
_LONGEST, _SHORTEST = 256.0, 2.0**-40  # stretches, in ticks
_MOST_SWEEPS, _MOST_INTERPRETED = 100_000, 20_000


class _Pass(NamedTuple):
    values: Enclosure
    gaps: Floats  # the part of the bounds that shorter stretches would narrow
    cost: float
    largest: float  # of the errors that one stretch has added


def best_at_time(
    process: Process, final: Enclosure, gains: Floats, time: float, tolerance: float, watched: Integers | None
) -> Enclosure:
    """No scheduler can stay among the states that are not timed. `final` is what the timed ones are worth at the end.

    The `watched` states get the tolerance relative to their values, where that is within reach; or else all get it as a
    share of the largest value.
    """
    horizon = _Horizon(process, final, gains, time)
    states, loose = slice(None) if watched is None else watched, max(tolerance, LEAST_ACCURACY)
    allowed, tail = horizon.scale * loose**0.25 / 8, tolerance / 1e3
    given = float((final.high - final.low)[process.is_timed].max()) / 2
    while True:
        found = horizon.solve(allowed, tail)
        size = float(np.abs(found.values.value[states]).max())
        gap = float(found.gaps[states].max()) - given
        width = float((found.values.high - found.values.low)[states].max()) / 2 - given
        if width <= tolerance * size:
            return found.values
        if (finer := max(tolerance * size / horizon.scale / 1e3, NEGLIGIBLE)) < tail / 100:
            tail = finer if size else max(tail**2, NEGLIGIBLE)
            if width > 4 * gap and found.cost < _PATIENT:
                continue
        aims = [(tolerance * size, _QUICK), (loose * size, _PATIENT), (loose * horizon.scale, _MOST)]
        ratios = [(max(aim / gap, 1e-4), budget) for aim, budget in aims if gap > max(aim, width / 4)]
        affordable = [ratio for ratio, budget in ratios if found.cost / math.sqrt(ratio) <= budget]
        if not (affordable and found.largest):
            if width > loose * horizon.scale:
                raise _out_of_reach(time, f"leaves an error of {width:.1e}")
            return found.values
        allowed = min(allowed, found.largest) * affordable[0] / 2


class _Horizon:
    def __init__(self, process: Process, final: Enclosure, gains: Floats, time: float) -> None:
        timed, is_timed = np.flatnonzero(process.is_timed), process.is_timed[process.owners]
        self._time, self._timed = time, len(timed)
        clock = 1.02 * float(process.totals[is_timed].max()) or 1 / (time or 1)
        self._ticks = clock * time
        # As a rule, a class has a higher label than those it leads to. The number of sweeps does not rely on that.
        ranks = connected_components(process.graph(~is_timed), connection="strong")[1]
        order = np.argsort(np.where(process.is_timed, -1, ranks), kind="stable")
        self._places = np.argsort(order)
        choices = np.argsort(self._places[process.owners], kind="stable")
        divisors = np.where(is_timed, clock, process.totals)
        cells = np.arange(len(choices)), process.owners
        staying = csr_array((1 - process.totals / divisors, cells), process.weights.shape)
        weights = process.weights.copy()
        weights.data /= divisors[sources_of(weights)]
        rows = csr_array(weights + staying)[choices]
        first = np.concatenate([[0], np.cumsum(np.diff(process.first)[order])])
        pattern = rows.indptr.astype(np.uint32), self._places[rows.indices].astype(np.uint32)
        self._ticking = Ticking(np.array([len(timed), 1]), first, *pattern, rows.data, (gains / divisors)[choices])
        self._final = final.at(timed)
        self._advance = compiled(advance) if rows.nnz > _MOST_INTERPRETED else Warming(advance)
        self._settle = compiled(settle) if rows.nnz > _MOST_INTERPRETED else Warming(settle)
        self._steps, self._is_cyclic = self._count_steps()
        earned = np.abs(self._ticking.gains)
        self._per_tick = earned[: len(timed)].max() + self._steps * earned[len(timed) :].max(initial=0)
        self._largest = float(max(np.abs(self._final.low).max(), np.abs(self._final.high).max()))
        self.scale = self._largest + self._per_tick * (self._ticks + bool(earned[len(timed) :].any())) or 1.0
        signs = np.concatenate([self._final.low, self._final.high, gains])
        self._can_cancel = signs.min() < 0 < signs.max()
        self._roundings = 60 + (int(np.diff(rows.indptr).max()) + 2) * (1 + 2 * self._steps)
        self._cost_of_a_tick = rows.nnz + 4 * process.states * int(self._ticking.registers[SWEEPS])
        if self._ticks * self._cost_of_a_tick > _MOST:
            raise _out_of_reach(time, f"takes {self._ticks:.3g} steps on {process.states:,} states")

    def solve(self, allowed: float, tail: float) -> _Pass:
        """One stretch may add the `allowed` error. Cutting the series short may cost the share `tail` of the scale."""
        work, timed = self._new_work(), self._timed
        work.values[:timed], work.gaps[:timed] = self._final.low, self._final.high - self._final.low
        tail /= (self._ticks + 1) * (1 + self._steps) * 16
        longest = min(_LONGEST, 2.0 ** math.floor(math.log2(max(1, _QUICK / 30 / self._cost_of_a_tick))))
        left, length, stretches, cost, largest, terms = self._ticks, 1.0, 0, 0.0, 0.0, 0
        meter = progress.Meter("choosing the best policies")
        while left > 0:
            meter(1 - left / self._ticks, f"time {self._time * (1 - left / self._ticks):.4g} of {self._time:g}")
            weights, peaks = _series(span := min(length, left), tail)
            limit = allowed / span if span > _SHORTEST else math.inf
            added = span * self._advance(self._ticking, work, weights, peaks, min(span / 2, 1.0), limit)
            cost += _COST_OF_A_CALL + 2 * (len(weights) + 1) * self._cost_of_a_tick
            if added / span > limit:
                length = 2.0 ** math.floor(math.log2(span * min(0.5, max(1 / 16, math.sqrt(allowed / added)))))
            else:
                left, stretches, largest, terms = left - span, stretches + 1, max(largest, added), terms + len(weights)
                length = min(longest, 2 * length) if added < allowed / 4 else length
            if cost > _MOST:
                raise _out_of_reach(self._time, "changes the best choice too often")
        low, high = (self._settled(work, bound) for bound in (work.values, work.values + work.gaps))
        sizes = self.scale if self._can_cancel else np.maximum(np.abs(low), np.abs(high))
        rounding = ROUNDOFF * (3 * terms + 4 * stretches + (self._ticks + 1) * self._roundings) * sizes
        cut = 8 * self._ticks * (1 + self._steps) * tail + self._is_cyclic * (terms + 1) * poisson.TAIL
        errors = rounding + cut * (self.scale + self._per_tick * _LONGEST)
        return _Pass(Enclosure((low + high) / 2, low - errors, high + errors), (high - low) / 2, cost, largest)

    def _new_work(self) -> TickArrays:
        states, choices = len(self._places), len(self._ticking.gains)
        values, gaps, current, following, summed = np.zeros((5, states))
        return TickArrays(values, gaps, current, following, summed, np.zeros(states, np.int64), np.zeros(choices))

    def _settled(self, work: TickArrays, values: Floats) -> Floats:
        work.current[: self._timed] = values[: self._timed]
        self._settle(self._ticking, work)
        return work.current[self._places]

    def _count_steps(self) -> tuple[float, bool]:
        """A bound on the expected steps of one instant, and whether they can cycle. This sets the number of sweeps."""
        ticking, work, timed = self._ticking, self._new_work(), self._timed
        work.current[timed:], idle = 1, ticking._replace(gains=np.zeros_like(ticking.gains))
        for sweeps in range(1, _MOST_SWEEPS + 1):
            self._settle(idle, work)
            if work.current.max() <= poisson.TAIL:
                is_cyclic, ticking.registers[SWEEPS] = bool(work.current.any()), sweeps
                self._settle(ticking._replace(gains=np.ones_like(ticking.gains)), work)
                return float(work.current.max()), is_cyclic
        raise _out_of_reach(self._time, "has cycles of reductions that are too seldom left")


@functools.lru_cache(256)
def _series(mean: float, tail: float) -> tuple[Floats, Floats]:
    """Poisson probabilities until the rest is below `tail` times the mean, and the maximum of each up to that mean."""
    ticks = np.arange(poisson.window(mean, tail * mean)[1] + 2)
    ticks = ticks[: max(2, int(np.argmax(pdtrc(ticks, mean) <= tail * mean)) + 1)]
    weights = np.cumprod(np.concatenate([[1], mean / ticks[1:]]))
    at = np.minimum(ticks, mean)
    return weights / weights.sum(), np.exp(xlogy(ticks, at) - at - gammaln(ticks + 1)) * (1 + 1e-9)


def _out_of_reach(time: float, cause: str) -> LimitError:
    return LimitError(f"the solver reached its limit: time {time:g} {cause}. Shorten it, or raise --tolerance")
