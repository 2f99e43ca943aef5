"""Hands out the batches of a job, round after round. Each batch has the next random stream, whoever works on it."""

from __future__ import annotations

import itertools
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from markovpi_eg.errors import InputError
from markovpi_eg.language.texts import Asking, ModelText
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.workers import Workers
from markovpi_eg.simulation.batches import Batch, Job, Subject, Summary, batch_sizes, forget_simulator, run_batch
from markovpi_eg.simulation.runs import HAS_SPARED, HAS_TIED
from markovpi_eg.statespace.options import Options

MAX_EVENTS, MOST_RUNS = 1_000_000_000, 1_000_000_000
OPEN_ENDED_EVENTS = 10_000_000  # in a run that no time ends
_WARNINGS = {
    HAS_TIED: "clocks ran out at the same time, and fired in a random order. If that order matters, let them differ.",
    HAS_SPARED: "a reduction could take any of several components whose clocks were running, and took one at random. "
    "Which it is can change the result. If random is meant, say --scheduler uniform.",
}


class Sampling(NamedTuple):
    """The options of a simulation. None stands for the default."""

    runs: int | None = None
    seed: int | None = None
    precision: float | None = None
    max_events: int | None = None
    jobs: int | None = None
    cluster: str | None = None


class Sampler:
    def __init__(self, model: ModelText, asking: Asking, options: Options, given: Sampling, workers: Workers) -> None:
        self.model, self._asking, self.options, self._workers = model, asking, options, workers
        self.runs, self.precision, self._max_events = given.runs, given.precision or 0.01, given.max_events
        self.seed = secrets.randbits(32) if given.seed is None else given.seed
        self.events = 0  # of all runs
        self.met: set[int] = set()
        self._streams = itertools.count()

    def run(self, subject: Subject, times: tuple[float, ...], runs: int) -> list[Summary]:
        most = OPEN_ENDED_EVENTS if times[-1] == float("inf") else MAX_EVENTS
        return self.run_each(subject, [(times, size) for size in batch_sizes(runs, len(times))], self.max_events(most))

    def run_each(self, subject: Subject, plans: Iterable[tuple[tuple[float, ...], int]], events: int) -> list[Summary]:
        """Each plan is the times and the runs of one batch. No run may take more than so many events."""
        job = Job(self.model, self._asking, self.options, subject)
        batches = [Batch(job, times, events, self.seed, next(self._streams), runs) for times, runs in plans]
        before = f"{self.events:,} events, and " if self.events else ""
        summaries = self._workers.run(run_batch, batches, lambda done: f"{before}{done:,} of {len(batches):,} batches")
        self.events += sum([summary.events for summary in summaries])
        self.met.update(*[summary.met for summary in summaries])
        return summaries

    def max_events(self, default: int) -> int:
        return min(self._max_events or default, 1 << 62)


@contextmanager
def sampling(model: ModelText, asking: Asking, options: Options, given: Sampling) -> Iterator[Sampler]:
    runs, seed, precision, max_events, jobs, cluster = given
    if not (runs is None or 1 <= runs <= MOST_RUNS) or (seed or 0) < 0 or (max_events is not None and max_events < 1):
        raise InputError(
            f"a simulation needs 1 to {MOST_RUNS:,} --runs, a --seed of 0 or more, and --max-events above 0"
        )
    if precision is not None and (runs is not None or not 0 < precision < 1):
        raise InputError("--precision is a share of the value, between 0 and 1, and stands in the place of --runs")
    try:
        with Workers(jobs, cluster) as workers:
            yield (sampler := Sampler(model, asking, options, given, workers))
    finally:
        forget_simulator()
    for register, message in _WARNINGS.items():
        if register in sampler.met:
            warn(message)
