"""Runs are dealt into batches by their number alone, each with its own random stream.

So one seed gives one result, wherever the batches are worked on. A batch is sent the model's text.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.packed_table import PackedTable, with_kernel
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.texts import Asking, ModelText
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.measures.rates import attach_census
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.restarts import GiveUp, Restart
from markovpi_eg.simulation.moments import Moments
from markovpi_eg.simulation.runs import ALL_EVENTS, HAS_SPARED, STARTS_BY_CHANCE
from markovpi_eg.simulation.simulator import Findings, Simulator
from markovpi_eg.simulation.watcher import Question, Watcher
from markovpi_eg.statespace.options import Options

_BATCHES = 32
_MOST_SAMPLES = 1_000_000  # in one batch
_NOTED_TERMS = 50_000


class Subject(Protocol):
    """What a batch is about. It holds texts and numbers only, so a worker can make the question again."""

    def question(self, definitions: Definitions) -> Question: ...

    def columns(self, findings: Findings, definitions: Definitions) -> Mapping[Hashable, NDArray[np.float64]]:
        """The results whose moments are wanted, each with a row for each run."""

    def details(self, findings: Findings, random: np.random.Generator) -> Any:
        """What the moments cannot hold."""


class Job(NamedTuple):
    model: ModelText
    asking: Asking
    options: Options
    subject: Subject


class _Kept(threading.local):
    """What the next batch of the same job can use again. An e-graph must stay on the thread that made it."""

    job: Job | None = None
    definitions: Definitions | None = None
    simulator: Simulator | None = None
    terms_built = 0  # by all the e-graphs of the job


_kept = _Kept()


@dataclass(frozen=True)
class Batch:
    job: Job
    times: tuple[float, ...]  # ascending
    max_events: int
    seed: int
    number: int
    runs: int


class Summary(NamedTuple):
    runs: int
    events: int
    on_agents: int  # runs
    deadlocks: int  # runs, at the first time
    met: frozenset[int]  # the registers from STARTS_BY_CHANCE on that are set
    moments: dict[Hashable, Moments]
    details: Any


def batch_sizes(runs: int, times: int, fewest: int = 1) -> list[int]:
    count = min(runs, max(_BATCHES, fewest, -(-runs * times // _MOST_SAMPLES)))
    return [runs // count + (number < runs % count) for number in range(count)]


@guarded()
def run_batch(batch: Batch) -> Summary:
    job = batch.job
    if _kept.job != job or _kept.definitions is None:
        forget_simulator()
        _kept.job, _kept.definitions = job, job.model.definitions(job.asking)
    definitions, kept, _kept.simulator = _kept.definitions, _kept.simulator, None
    if kept:
        with suppress(GiveUp, Restart):
            return _run(kept, definitions, batch, may_keep=True)
    question, attempts = job.subject.question(definitions), itertools.count()
    marking = marking_for(definitions, job.options, question.expressions, job.asking.measures)

    def work(table: PackedTable, start: State) -> Summary:
        fresh = Simulator(table, start, job.options, Watcher(table, attach_census(table, marking), question))
        _note_rebuilding(table.engine.budget.built)
        # An attempt that follows runs depends on what this batch happened to meet.
        return _run(fresh, definitions, batch, may_keep=next(attempts) == 0)

    return with_kernel(marking.definitions, job.options, work, is_scaled=False, may_pin=not marking.sees_fragments)


def forget_simulator() -> None:
    _kept.job = _kept.definitions = _kept.simulator = None
    _kept.terms_built = 0


def _note_rebuilding(terms: int) -> None:
    if _kept.terms_built > max(_NOTED_TERMS, 3 * terms):
        warn(
            "each batch of runs builds the e-graph again, which is slow: runs meet components that could not be "
            "foreseen, and a batch must not depend on those before it"
        )
    _kept.terms_built += terms


def _run(simulator: Simulator, definitions: Definitions, batch: Batch, may_keep: bool) -> Summary:
    random, subject = np.random.Generator(np.random.SFC64([batch.seed, batch.number])), batch.job.subject
    findings = simulator.run(random, batch.runs, np.array(batch.times), batch.max_events)
    moments = {key: Moments.of(column) for key, column in subject.columns(findings, definitions).items()}
    _kept.simulator = simulator if may_keep and simulator.is_as_new else None
    runs = findings.runs
    met = frozenset([register for register in range(STARTS_BY_CHANCE, HAS_SPARED + 1) if runs.registers[register]])
    events, deadlocks = int(runs.registers[ALL_EVENTS]), int(runs.is_deadlock[:: len(runs.times)].sum())
    return Summary(batch.runs, events, findings.on_agents, deadlocks, met, moments, subject.details(findings, random))
