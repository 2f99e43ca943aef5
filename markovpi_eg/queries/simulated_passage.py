"""First passages by simulation: from the start, or from each occurrence of an event in the long run.

The passages of one long run depend on each other. So the variance of a mean is taken over runs, and not over passages.
A quantile's interval is Woodruff's: that of the distribution function at the quantile, read backwards.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.formulas import reads_flows
from markovpi_eg.language.syntax import Conditional, Number
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.simulation.experiments import Experiment, LongRuns, drift_columns, shortfall
from markovpi_eg.simulation.moments import Floats, student, unseen_outcome, wilson
from markovpi_eg.simulation.runs import REACHED, Passages, Runs
from markovpi_eg.simulation.sampler import Sampler
from markovpi_eg.simulation.simulator import Findings, Unended
from markovpi_eg.simulation.watcher import Goal, Question
from markovpi_eg.simulation.watching import PASSAGES
from markovpi_eg.solvers.arrays import Integers

_MOST_PASSAGES = 20_000_000
_KEPT_OF_A_BATCH = 50_000  # passages of long runs. Those that are drawn from more stand for all
_LOPSIDED = 1.5  # Beyond this, as at an atom, half of a quantile's interval would not reach its far end.


class Estimate(NamedTuple):
    value: float
    half_width: float


class PassageEstimates(NamedTuple):
    probability: Estimate
    mean: Estimate
    cdf: list[Estimate]
    quantiles: list[Estimate]
    runs: int


_LEFT_OUT = Estimate(math.nan, math.nan)


class _Sample(NamedTuple):
    """By passage."""

    durations: Floats  # infinite where the goal was missed
    weights: Floats
    runs: Integers


@dataclass(frozen=True)
class _Passages:
    until: Condition
    after: str | None

    def question(self, definitions: Definitions) -> Question:
        condition = definitions.condition(self.until)
        if reads_flows(condition, definitions.statements.measures):
            raise condition.at.error("a simulation cannot look for a goal that reads a throughput")
        outcome = Conditional(condition.at, condition, Number(condition.at, REACHED), Number(condition.at, 0))
        event = None if self.after is None else definitions.event(self.after)
        return Question({}, {}, Goal(outcome, outcome), event, definitions.statements.observed)

    def columns(self, findings: Findings, definitions: Definitions) -> dict[Hashable, Floats]:
        """A long run has settled once the events have, and the time that their passages take."""
        runs = findings.runs
        if self.after is None:
            return {}
        samples, events, durations, _ = _recorded(runs)
        terms = events, np.where(np.isinf(durations), 0, events * durations)
        sums = [np.bincount(samples, term, len(runs.is_deadlock)).reshape(len(runs.ends), -1) for term in terms]
        return drift_columns([np.asarray(one, np.float64) for one in sums], runs.times)

    def details(self, findings: Findings, random: np.random.Generator) -> _Sample:
        runs = findings.runs
        if self.after is None:
            durations = np.where(runs.outcomes == REACHED, runs.ends, math.inf)
            return _Sample(durations, np.ones(len(durations)), np.arange(len(durations)))
        samples, events, durations, _ = _recorded(runs)
        late = np.flatnonzero(samples % len(runs.times) >= 2)
        kept = random.choice(late, _KEPT_OF_A_BATCH, replace=False) if len(late) > _KEPT_OF_A_BATCH else late
        return _Sample(durations[kept], events[kept] * len(late) / max(1, len(kept)), samples[kept] // len(runs.times))


def _recorded(runs: Runs) -> Passages:
    return Passages._make([column[: runs.watch.registers[PASSAGES]] for column in runs.watch.passages])


def estimate_passage(
    sampler: Sampler, until: Condition, after: str | None, times: list[float], levels: list[float]
) -> PassageEstimates:
    subject = _Passages(until, after)
    try:
        if after is None:
            return _refined(sampler, Experiment(sampler, subject, (math.inf,), _MOST_PASSAGES), times, levels)
        return _refined(sampler, LongRuns(sampler, subject, goes_on=True), times, levels)
    except Unended as unended:
        if after is not None or not times:
            fix = "" if after else " With --time, the runs end at the last time."
            raise LimitError(f"{unended}\nIt may never reach the goal, so there is no answer.{fix}") from None
    warn("a run may never reach the goal, so the mean, the probability and all past the last time are left out")
    return _refined(sampler, Experiment(sampler, subject, (max(times),), _MOST_PASSAGES), times, levels, is_cut=True)


def _refined(
    sampler: Sampler, experiment: Experiment, times: list[float], levels: list[float], is_cut: bool = False
) -> PassageEstimates:
    """The distribution function is to be as precise at all times as its largest value is."""
    experiment.begin()
    while True:
        found = _Statistics(experiment).estimates(times, levels, is_cut)
        asked = [found.probability, found.mean, *found.quantiles] if found else [Estimate(0, math.inf)]
        if found and found.cdf:
            asked.append(Estimate(max(found.cdf).value, max([point.half_width for point in found.cdf])))
        factor = max([shortfall(*one, sampler.precision) for one in asked])
        if factor <= 1 or not experiment.grow(factor):
            break
    if not found:
        raise InputError("--after: no run saw the event in the long run, so no passage starts there")
    seen = max(found.cdf) if is_cut else found.probability
    if seen.value == 0 < seen.half_width:
        message = f"none of {found.runs:,} runs reached the goal: {unseen_outcome(found.runs)}"
        if not sampler.runs:
            raise LimitError(message)
        warn(message)
    elif found.cdf and max(found.cdf).value == 0 < max(found.cdf).half_width:
        warn(f"no run reached the goal by the last time: {unseen_outcome(found.runs)}")
    elif factor > 1 and not sampler.runs:
        warn("the passage is less precise than was asked, since that would take more runs than the limits allow")
    return found


class _Statistics:
    def __init__(self, experiment: Experiment) -> None:
        samples: list[_Sample] = [summary.details for summary in experiment.summaries]
        firsts = np.cumsum([0, *[summary.runs for summary in experiment.summaries]])
        durations, weights, runs = (np.concatenate(column) for column in zip(*samples, strict=True))
        runs = runs + np.repeat(firsts[:-1], [len(sample.runs) for sample in samples])
        order = np.argsort(durations, kind="stable")
        self._durations, self._runs, self._shares = durations[order], runs[order], weights[order] / (weights.sum() or 1)
        self._count, self._is_exact = experiment.runs, not experiment.is_random

    def estimates(self, times: list[float], levels: list[float], is_cut: bool) -> PassageEstimates | None:
        """None if there is no passage."""
        if not len(self._durations):
            return None
        cdf, quantiles = [self._share_by(time) for time in times], [*map(self._quantile, levels)]
        if is_cut:
            quantiles = [one if math.isfinite(one.value + one.half_width) else _LEFT_OUT for one in quantiles]
            return PassageEstimates(_LEFT_OUT, _LEFT_OUT, cdf, quantiles, self._count)
        mean = Estimate(math.inf, 0) if np.isinf(self._durations[-1]) else self._mean(self._durations)
        return PassageEstimates(self._share_by(np.finfo(float).max), mean, cdf, quantiles, self._count)

    def _mean(self, values: Floats) -> Estimate:
        if values.min() == values.max():
            return Estimate(float(values[0]), 0)
        mean = float(np.sum(self._shares * values))
        squares = float(np.sum(np.bincount(self._runs, self._shares * (values - mean)) ** 2))
        with suppress(ZeroDivisionError):
            return Estimate(mean, student(self._count - 1) * math.sqrt(squares * self._count / (self._count - 1)))
        return Estimate(mean, math.inf)

    def _share_by(self, time: float) -> Estimate:
        """It is no more certain than if all passages were independent."""
        share, half_width = self._mean((self._durations <= time).astype(np.float64))
        low, high = (share, share) if self._is_exact else wilson(share, len(self._durations))
        return Estimate(share, max(half_width, share - low, high - share))

    @cached_property
    def _reached(self) -> Floats:
        return np.cumsum(self._shares)

    def _quantile(self, level: float) -> Estimate:
        reached = self._reached

        def time_at(share: float) -> float:
            if share >= 1 > level:
                return math.inf
            return (
                float(self._durations[min(int(np.searchsorted(reached, share - 1e-12)), len(reached) - 1)])
                if share > 0
                else 0
            )

        value = time_at(level)
        if self._is_exact:
            return Estimate(value, 0)
        low, high = wilson(level, len(reached))
        spread = self._mean((self._durations <= value).astype(np.float64)).half_width
        first, last = time_at(min(low, level - spread)), time_at(max(high, level + spread))
        if math.isinf(last):
            return Estimate(value, 0 if math.isinf(first) else math.inf)
        half, longer_side = (last - first) / 2, max(value - first, last - value)
        return Estimate(value, longer_side if longer_side > _LOPSIDED * half else half)
