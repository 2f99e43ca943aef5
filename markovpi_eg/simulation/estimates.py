"""Means over many runs, with their 95% intervals."""

from __future__ import annotations

import math
import secrets
from collections import Counter
from typing import NamedTuple

import numpy as np

from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError
from markovpi_eg.kernel.fragments.catalogue import Cataloguer
from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.instances.family import FEW_INSTANCES
from markovpi_eg.language.texts import ModelText
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.workers import run_all
from markovpi_eg.simulation.batches import Batch, Summary, batch_sizes, forget_simulator, run_batch
from markovpi_eg.statespace.options import Options

MAX_EVENTS = 1_000_000_000  # in one run
_MOST_RUNS = 1_000_000_000


class Estimates(NamedTuple):
    means: dict[str, list[float]]
    half_widths: dict[str, list[float]]
    deviations: dict[str, list[float]]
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
    jobs: int | None,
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
        summaries = run_all(run_batch, batches, jobs, cluster, lambda done: f"{done:,} of {len(batches):,} batches")
    finally:
        forget_simulator()
    found = Estimates({}, {}, {}, seed, sum(s.events for s in summaries), _last_states(model, options, summaries, runs))
    is_random = (ascending > 0) | any(summary.starts_by_chance for summary in summaries)
    for name in summaries[0].moments:
        means, squares, least, most = np.array([summary.moments[name] for summary in summaries]).swapaxes(0, 1)
        sizes = np.array([[summary.runs] for summary in summaries])
        all_agree = least.min(axis=0) == most.max(axis=0)
        mean = np.where(all_agree, least[0], (sizes * means).sum(axis=0) / runs)
        spread = np.where(all_agree, 0, (squares + sizes * (means - mean) ** 2).sum(axis=0))
        deviation = np.sqrt(spread / (runs - 1)) if runs > 1 else np.full_like(mean, math.nan)
        found.means[name], found.deviations[name] = mean[places].tolist(), deviation[places].tolist()
        found.half_widths[name] = (_student(runs - 1) * deviation / math.sqrt(runs))[places].tolist()
        if len(unseen := np.flatnonzero(all_agree & is_random)):
            when = f"time {ascending[unseen[-1]]:g}" + (f" and {len(unseen) - 1:,} more" if len(unseen) > 1 else "")
            _warn_of_agreement(runs, f"gave `{name}` one value at {when}, so its half-width there is 0")
    if len(found.last_states) == 1 and is_random[-1]:
        _warn_of_agreement(runs, "ended in one state")
    return found


def _warn_of_agreement(runs: int, what: str) -> None:
    """An outcome of probability p escapes all the runs with probability (1 - p) ** runs. That is 5% at the p given."""
    if runs > 1:
        hidden = -math.expm1(math.log(0.05) / runs)
        warn(
            f"all {runs:,} runs {what}. That is no proof: at 95% confidence, another outcome could have a probability "
            f"of up to {hidden:.2g}. More --runs lower that, and `transient` computes rare values."
        )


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
    window = Window(definitions, FEW_INSTANCES)  # in larger families, the batches have done most of the work
    engine = FragmentEngine(Cataloguer(ShapeEngine(window, options.budget()), ()), options.is_uniform)
    states = engine.states([definitions.process(text) for text in texts])
    spellings: dict[object, str] = {}
    counts: Counter[str] = Counter()
    for (text, count), state in zip(texts.items(), states, strict=True):
        counts[spellings.setdefault(state, text)] += count
    return {text: count / runs for text, count in counts.most_common()}
