"""Means over many runs, with their 95% intervals."""

from __future__ import annotations

import math
import secrets
from collections import Counter
from typing import NamedTuple

import numpy as np

from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError
from markovpi_eg.language.definitions import ModelText
from markovpi_eg.runtime.workers import run_all
from markovpi_eg.simulation.batches import Batch, Summary, batch_sizes, forget_simulator, run_batch
from markovpi_eg.statespace.options import Options

MAX_EVENTS = 1_000_000_000  # in one run
_MOST_RUNS = 1_000_000_000


class Estimates(NamedTuple):
    means: dict[str, list[float]]
    half_widths: dict[str, list[float]]
    seed: int
    events: int
    last_states: dict[str, float]  # the share of runs that ended in each, descending; only without measures


def estimate(
    model: ModelText,
    options: Options,
    times: list[float],
    runs: int,
    seed: int | None,
    max_events: int | None,
    jobs: int,
    cluster: str | None,
) -> Estimates:
    if not times or not 1 <= runs <= _MOST_RUNS or (seed or 0) < 0 or (max_events is not None and max_events < 1):
        raise InputError(
            f"a simulation needs a time, 1 to {_MOST_RUNS:,} --runs, a --seed of 0 or more, and --max-events above 0"
        )
    seed = secrets.randbits(32) if seed is None else seed
    ascending, places = np.unique(times, return_inverse=True)
    batches = [
        Batch(model, options, tuple(ascending.tolist()), min(max_events or MAX_EVENTS, 1 << 62), seed, number, size)
        for number, size in enumerate(batch_sizes(runs, len(ascending)))
    ]
    try:
        summaries = run_all(run_batch, batches, jobs, cluster, "batches of runs")
    finally:
        forget_simulator()
    means, half_widths = {}, {}
    for name in summaries[0].moments:
        mean = sum(summary.runs * summary.moments[name][0] for summary in summaries) / np.float64(runs)
        squares = sum(s.moments[name][1] + s.runs * (s.moments[name][0] - mean) ** 2 for s in summaries)
        half_width = _student(runs - 1) * np.sqrt(np.divide(squares, runs * max(runs - 1, 1)))
        means[name], half_widths[name] = np.asarray(mean)[places].tolist(), half_width[places].tolist()
    events = sum(summary.events for summary in summaries)
    return Estimates(means, half_widths, seed, events, _last_states(model, options, summaries, runs))


def _student(freedom: int) -> float:
    """The 97.5% quantile of Student's t."""
    if not freedom:
        return math.nan
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def _last_states(model: ModelText, options: Options, summaries: list[Summary], runs: int) -> dict[str, float]:
    """Batches may print one class in different ways, so their texts are classified again."""
    texts: Counter[str] = sum((summary.last_states for summary in summaries), Counter())
    if not texts:
        return {}
    definitions = model.definitions()
    states = options.egraph(Window(definitions)).states([definitions.process(text) for text in texts])
    spellings: dict[object, str] = {}
    counts: Counter[str] = Counter()
    for (text, count), state in zip(texts.items(), states, strict=True):
        counts[spellings.setdefault(state, text)] += count
    return {text: count / runs for text, count in counts.most_common()}
