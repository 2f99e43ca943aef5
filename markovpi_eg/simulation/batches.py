"""Runs are dealt into batches by their number alone, each with its own random stream.

So one seed gives one result, wherever the batches are worked on. A batch is sent the model's text.
"""

from __future__ import annotations

import itertools
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.packed_table import PackedTable, with_kernel
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.texts import ModelText
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import evaluate_measures
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.measures.rates import attach_census
from markovpi_eg.measures.subjects import Flow
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.restarts import GiveUp, Restart
from markovpi_eg.simulation.runs import ALL_SAMPLES, LAST_SAMPLE, NO_SAMPLE
from markovpi_eg.simulation.simulator import Simulator
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States

_BATCHES = 32
_MOST_SAMPLES = 1_000_000  # in one batch
_NOTED_TERMS = 50_000


class _Kept(threading.local):
    """What the next batch of the same job can use again. An e-graph must stay on the thread that made it."""

    job: tuple[ModelText, Options] | None = None
    definitions: Definitions | None = None
    simulator: tuple[Simulator, Census] | None = None
    terms_built = 0  # by all the e-graphs of the job


_kept = _Kept()


@dataclass(frozen=True)
class Batch:
    model: ModelText
    options: Options
    times: tuple[float, ...]  # ascending
    max_events: int
    seed: int
    number: int
    runs: int


class Moments(NamedTuple):
    """The moments of a measure over the runs, by time."""

    mean: NDArray[np.float64]
    squares: NDArray[np.float64]  # the sum of squared deviations from the mean
    least: NDArray[np.float64]
    most: NDArray[np.float64]


class Summary(NamedTuple):
    runs: int
    events: int
    moments: dict[str, Moments]  # by measure
    last_states: Counter[str]  # only for a model without measures
    starts_by_chance: bool


def batch_sizes(runs: int, times: int) -> list[int]:
    count = min(runs, max(_BATCHES, -(-runs * times // _MOST_SAMPLES)))
    return [runs // count + (number < runs % count) for number in range(count)]


@guarded()
def run_batch(batch: Batch) -> Summary:
    if _kept.job != (batch.model, batch.options) or _kept.definitions is None:
        forget_simulator()
        _kept.job, _kept.definitions = (batch.model, batch.options), batch.model.definitions()
    kept, _kept.simulator = _kept.simulator, None
    if kept:
        with suppress(GiveUp, Restart):
            return _run(*kept, batch, may_keep=True)
    marking, attempts = marking_for(_kept.definitions, batch.options), itertools.count()

    def work(table: PackedTable, start: State) -> Summary:
        census = attach_census(table, marking)
        fresh = Simulator(table, start, batch.options)
        _note_rebuilding(table.engine.budget.built)
        # An attempt that follows runs depends on what this batch happened to meet.
        return _run(fresh, census, batch, may_keep=next(attempts) == 0)

    return with_kernel(marking.definitions, batch.options, work, is_scaled=False, may_pin=not marking.sees_fragments)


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


def _run(simulator: Simulator, census: Census, batch: Batch, may_keep: bool) -> Summary:
    random = np.random.Generator(np.random.SFC64([batch.seed, batch.number]))
    has_measures = bool(census.marking.definitions.statements.measures)
    is_linked = census.marking.sees_fragments or any(isinstance(subject, Flow) for subject in census.marking.counted)
    whole = ALL_SAMPLES if is_linked else NO_SAMPLE if has_measures else LAST_SAMPLE
    states, events = simulator.run(random, batch.runs, np.array(batch.times), batch.max_events, whole)
    measures = evaluate_measures(states, census)
    moments = {}
    for name, values in measures.items():
        by_run = values.reshape(batch.runs, -1)
        moments[name] = Moments(
            by_run.mean(axis=0), by_run.var(axis=0) * batch.runs, by_run.min(axis=0), by_run.max(axis=0)
        )
    _kept.simulator = (simulator, census) if may_keep and simulator.is_as_new else None
    last = Counter() if measures else _last_states(states, len(batch.times))
    return Summary(batch.runs, events, moments, last, simulator.starts_by_chance)


def _last_states(states: States, times: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    for state, runs in Counter(states[sample] for sample in range(times - 1, len(states), times)).items():
        counts[states.table.show(state)] += runs
    return counts
