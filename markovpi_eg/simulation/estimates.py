"""The measures at some times and their integrals, as means over many runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError
from markovpi_eg.kernel.fragments.catalogue import Cataloguer
from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.instances.family import FEW_INSTANCES
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.texts import ModelText
from markovpi_eg.measures.evaluation import names_of_measures
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.simulation.moments import Floats, Moments, unseen_outcome
from markovpi_eg.simulation.runs import IS_RANDOM, STARTS_BY_CHANCE
from markovpi_eg.simulation.sampler import Sampler
from markovpi_eg.simulation.simulator import Findings
from markovpi_eg.simulation.watcher import NO_RATE_OF_CLOCKS, Question
from markovpi_eg.statespace.options import Options


class Curves(NamedTuple):
    """By measure, and within that by time."""

    means: dict[str, list[float]]
    half_widths: dict[str, list[float]]
    deviations: dict[str, list[float]]


class Estimates(NamedTuple):
    values: Curves
    integrals: Curves
    last_states: dict[str, float]  # the share of runs that ended in each, descending; only without measures
    last_values: Counter[float]  # the runs that ended with each value of the measure that was asked for


@dataclass(frozen=True)
class _Measures:
    histogram: str | None

    def question(self, definitions: Definitions) -> Question:
        measures = {name.text: name for name in names_of_measures(definitions)}
        return Question(measures, measures, may_leave_out=True, keeps_last_state=not measures)

    def columns(self, findings: Findings, definitions: Definitions) -> dict[Hashable, Floats]:
        return {
            name: np.hstack([values, findings.integrals[name].cumsum(axis=1)])
            for name, values in findings.values.items()
        }

    def details(self, findings: Findings, random: np.random.Generator) -> Counter[str] | Counter[float]:
        """The last values of one measure; or the last states, if there is none."""
        if self.histogram:
            return Counter[float](findings.values[self.histogram][:, -1].tolist())
        states, times, counts = findings.states, len(findings.runs.times), Counter[str]()
        last = range(times - 1, 0 if findings.values else len(states), times)
        for state, runs in Counter([states[sample] for sample in last]).items():
            counts[states.table.show(state)] += runs
        return counts


def estimate(sampler: Sampler, times: list[float], histogram: str | None = None) -> Estimates:
    if not (times and sampler.runs):
        raise InputError("a simulation needs a time, and a number of --runs")
    runs, (ascending, places) = sampler.runs, np.unique(times, return_inverse=True)
    summaries = sampler.run(_Measures(histogram), tuple(ascending.tolist()), runs)
    counts: Counter[Any] = sum((summary.details for summary in summaries), Counter())
    last_states = {} if histogram else _last_states(sampler.model, sampler.options, counts, runs)
    found = Estimates(Curves({}, {}, {}), Curves({}, {}, {}), last_states, counts if histogram else Counter())
    is_random = (ascending > 0) & (IS_RANDOM in sampler.met) | (STARTS_BY_CHANCE in sampler.met)
    for name in map(str, summaries[0].moments):
        moments = Moments.merged([summary.moments[name] for summary in summaries])
        for curves, columns in ((found.values, places), (found.integrals, len(ascending) + places)):
            for by_measure, array in zip(curves, (moments.mean, moments.half_width, moments.deviation), strict=True):
                by_measure[name] = array[columns].tolist()
        if np.isnan(moments.mean[0]):
            warn(f"of `{name}`, only the integral is given: {NO_RATE_OF_CLOCKS}")
        if len(unseen := np.flatnonzero((moments.least == moments.most)[: len(ascending)] & is_random)):
            when = f"time {ascending[unseen[-1]]:g}" + (f" and {len(unseen) - 1:,} more" if len(unseen) > 1 else "")
            _warn_of_agreement(runs, f"gave `{name}` one value at {when}, so its half-width there is 0")
    if len(found.last_states) == 1 and is_random[-1]:
        _warn_of_agreement(runs, "ended in one state")
    return found


def _warn_of_agreement(runs: int, what: str) -> None:
    if runs > 1:
        warn(f"all {runs:,} runs {what}. That is no proof: {unseen_outcome(runs)}")


def _last_states(model: ModelText, options: Options, texts: Counter[str], runs: int) -> dict[str, float]:
    """Batches may print one class in different ways, so their texts are classified again."""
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
