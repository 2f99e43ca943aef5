"""Runs that are added to until their results are precise enough: up to a time or a goal, or into the long run."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.simulation.batches import Subject, Summary, batch_sizes
from markovpi_eg.simulation.moments import ROUNDING, Floats, Moments, unseen_outcome
from markovpi_eg.simulation.runs import IS_RANDOM
from markovpi_eg.simulation.sampler import MAX_EVENTS, MOST_RUNS, Sampler
from markovpi_eg.simulation.simulator import Unended

DRIFT = "drift"  # the column of a long run that has the mean 0 once the warm-up is over

_FIRST_RUNS, _FEWEST_RUNS = 64, 1024
_SMALLEST_GROWTH, _LARGEST_GROWTH, _SPARE = 1.25, 8.0, 1.1
# Effort is counted in events. So much is spent on a result that says nothing yet, and so much at most.
_SEARCH_EFFORT, _MOST_EFFORT = 3e7, 1e10
_EFFORT_OF_A_RUN, _EFFORT_OF_A_HANDOVER, _EFFORT_ON_AGENTS = 30, 3_000, 8  # the last is for an event

_SHARES = (1 / 8, 1 / 4, 1 / 2, 1)  # of a long run, at which it is sampled. The first quarter is its warm-up
_PILOT_EVENTS, _FEWEST_EVENTS, _EVENTS_OF_A_BATCH = 2_000, 30_000, 2_000_000
_SCOUTS, _FEWEST_LONG_RUNS = 4, 32
_LONGEST = 1e120
_SUSPECT_DRIFT = 1.25  # half-widths
_MOST_SETTLING_EVENTS = 20_000_000  # in one run


class Experiment:
    def __init__(
        self, sampler: Sampler, subject: Subject, times: tuple[float, ...], most_runs: int = MOST_RUNS
    ) -> None:
        self._sampler, self._subject, self._times, self._most_runs = sampler, subject, times, most_runs
        self.summaries: list[Summary] = []

    @property
    def runs(self) -> int:
        return sum([summary.runs for summary in self.summaries])

    @property
    def is_random(self) -> bool:
        return any(IS_RANDOM in summary.met for summary in self.summaries)

    def moments(self, key: Hashable) -> Moments:
        return Moments.merged([summary.moments[key] for summary in self.summaries])

    def caveat(self) -> str:
        """For a result on which all runs agree."""
        return unseen_outcome(self.runs)

    def begin(self) -> None:
        self._add(self._sampler.runs or _FIRST_RUNS)
        if not self._sampler.runs and self.is_random:  # With few runs, a half-width is itself too vague to stop by.
            affordable = int(self.runs * _SEARCH_EFFORT / self._effort)
            self._add(min(_FEWEST_RUNS, affordable) - self.runs)

    def grow(self, factor: float) -> bool:
        """Add runs, towards so many times as many. It is infinite if no run has shown what is looked for.

        False if that is past the limits.
        """
        effort = self._effort
        if math.isinf(factor):
            factor = min(_LARGEST_GROWTH, _SPARE * _SEARCH_EFFORT / effort) if effort < _SEARCH_EFFORT else 0
        elif factor * effort > _MOST_EFFORT or factor * self.runs > self._most_runs:
            factor = min(_LARGEST_GROWTH, factor) if effort < _SEARCH_EFFORT / _LARGEST_GROWTH else 0
        if self._sampler.runs or not (factor and self.is_random):
            return False
        self._add(math.ceil(self.runs * (min(max(_SPARE * factor, _SMALLEST_GROWTH), _LARGEST_GROWTH) - 1)))
        return True

    @property
    def _effort(self) -> float:
        events, on_agents = sum([one.events for one in self.summaries]), sum([one.on_agents for one in self.summaries])
        for_runs = _EFFORT_OF_A_RUN * self.runs + _EFFORT_OF_A_HANDOVER * on_agents
        return for_runs + events * (1 + _EFFORT_ON_AGENTS * on_agents / self.runs)

    def _add(self, runs: int) -> None:
        self.summaries += self._sampler.run(self._subject, self._times, runs) if runs > 0 else []


class LongRuns(Experiment):
    """Independent runs, so a model with several fates is averaged over those.

    The runs are made longer until their second eighth cannot be told from their second half.
    """

    def __init__(self, sampler: Sampler, subject: Subject, goes_on: bool = False) -> None:
        """If a run `goes_on`, the subject decides when it ends after the last time."""
        super().__init__(sampler, subject, (math.inf,) * goes_on)
        self._jitter = np.random.default_rng(sampler.seed)
        self._length, self._events_of_a_run = 1.0, float(_FEWEST_EVENTS)

    def caveat(self) -> str:
        if self._have_ended:
            return super().caveat()
        return f"what takes longer than about {self.runs * self._length:.2g} would not show. A chain gives rare values."

    def begin(self) -> None:
        self._length = self._first_length()
        self._settle()

    def grow(self, factor: float) -> bool:
        if math.isinf(factor) and not (self._sampler.runs or self._have_ended):  # What is not seen may take long.
            if self._effort > _SEARCH_EFFORT / 2 or not self.is_random:
                return False
            self._lengthen(min(_LARGEST_GROWTH, _SEARCH_EFFORT / self._effort))
        elif not super().grow(factor):
            return False
        self._settle()
        return True

    @property
    def _have_ended(self) -> bool:
        return all(summary.deadlocks == summary.runs for summary in self.summaries)

    def _first_length(self) -> float:
        try:
            self._sampler.run_each(self._subject, [(self._times_of(_LONGEST), 1)], _PILOT_EVENTS)
        except Unended as unended:
            _, time, events = unended.args
            return float(1.2 * time * _FEWEST_EVENTS / events)
        return 1.0

    def _settle(self) -> None:
        """A few scouts go first, since they are enough to show a strong drift."""
        wanted = self._sampler.runs or _FEWEST_LONG_RUNS
        while True:
            self._add(_SCOUTS - self.runs)
            if self.runs < wanted and self._shortfall(_LARGEST_GROWTH / 2) <= 1:
                self._add(wanted - self.runs)
            if (shortfall := self._shortfall(1)) <= 1:
                self.summaries = self.summaries[:wanted] if wanted < _SCOUTS else self.summaries
                return
            self._lengthen(min(max(shortfall, 2), _LARGEST_GROWTH))

    def _shortfall(self, leniency: float) -> float:
        """By what factor the runs should be longer."""
        if self._have_ended:
            return 1
        self._events_of_a_run = max(1, sum([summary.events for summary in self.summaries])) / self.runs
        drift, size = self.moments(DRIFT), self.moments((DRIFT, "size")).mean
        if self._events_of_a_run < _FEWEST_EVENTS:
            return 1.2 * _FEWEST_EVENTS / self._events_of_a_run
        suspect = leniency * (_SUSPECT_DRIFT + math.log(len(size)) / 5)  # Among many results, some stray by chance.
        return 4 if np.any(np.abs(drift.mean) > suspect * drift.half_width + ROUNDING * np.abs(size)) else 1

    def _lengthen(self, factor: float) -> None:
        limit, events = self._sampler.max_events(_MOST_SETTLING_EVENTS), self._events_of_a_run
        if events * factor > limit or self._length > _LONGEST:
            raise LimitError(
                f"the model has not settled by time {self._length:.3g}, after {events:,.0f} events in each run. It may "
                f"have no long run, as an overloaded queue has none. --max-events raises the limit of {limit:,}."
            )
        self._length, self._events_of_a_run, self.summaries = self._length * factor, events * factor, []

    def _add(self, runs: int) -> None:
        """Each batch has a length of its own, so that a model that ticks in step with one length is not misjudged."""
        if runs > 0:
            sizes = batch_sizes(runs, len(_SHARES), math.ceil(runs * self._events_of_a_run / _EVENTS_OF_A_BATCH))
            lengths = self._length * self._jitter.uniform(1, 1.1, len(sizes))
            plans = zip(map(self._times_of, lengths.tolist()), sizes, strict=True)
            # A run that goes on may do so for as long again.
            most = self._sampler.max_events(2 * _MOST_SETTLING_EVENTS if self._times else MAX_EVENTS)
            self.summaries += self._sampler.run_each(self._subject, plans, most)

    def _times_of(self, length: float) -> tuple[float, ...]:
        return *[length * share for share in _SHARES], *self._times


def after_the_warm_up(integrals: Floats, times: Floats) -> Floats:
    """The mean over time in each long run, from its integrals between the times."""
    return np.asarray(integrals[:, 2:4].sum(axis=1) / (times[3] - times[1]))


def drift_columns(all_integrals: list[Floats], times: Floats) -> dict[Hashable, Floats]:
    early = np.column_stack([integrals[:, 1] / (times[1] - times[0]) for integrals in all_integrals])
    late = np.column_stack([integrals[:, 3] / (times[3] - times[2]) for integrals in all_integrals])
    return {DRIFT: early - late, (DRIFT, "size"): late}


def shortfall(value: float, half_width: float, precision: float) -> float:
    """How many times as many runs a result needs. It is infinite if that cannot be told yet."""
    if half_width == 0 or math.isnan(value):
        return 0
    return (half_width / (precision * abs(value))) ** 2 if value and math.isfinite(half_width) else math.inf
