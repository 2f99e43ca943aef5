"""The answers by simulation, as the results that the other methods give too."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

from markovpi_eg.api.chain_results import LIKELIEST, Passage, Simulation
from markovpi_eg.api.check_results import Check
from markovpi_eg.api.construction import without_idle_laws
from markovpi_eg.api.histograms import Histogram
from markovpi_eg.api.origins import for_passage
from markovpi_eg.errors import InputError, NondeterminismError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.queries import sees_instants
from markovpi_eg.language.texts import MEASURES, Asking, ModelText
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.simulation.moments import wilson
from markovpi_eg.simulation.runs import HAS_RACED
from markovpi_eg.simulation.sampler import Sampler, Sampling, sampling
from markovpi_eg.simulation.watcher import NO_RATE_OF_CLOCKS
from markovpi_eg.statespace.options import Options

_OBSERVED_RACE = (
    "reductions race in a state that takes no time. The model observes such states, so their order may matter. "
    "--scheduler uniform makes each equally likely. Without --simulate, `min` and `max` range over all schedulers."
)


class Simulating:
    def __init__(self, model: ModelText, definitions: Definitions, options: Options, given: Sampling) -> None:
        definitions.require_one_start()
        if options.engine != "egraph" or options.phases:
            warn("a simulation is exact, and runs on the kernel, so --phases and --engine change nothing")
        options = replace(options, engine="egraph", phases=None, jobs=None)
        self._model, self._definitions, self._given = model, definitions, given
        self._options = without_idle_laws(definitions, options)

    def measures(self, times: list[float], histogram: str | None) -> Simulation:
        from markovpi_eg.simulation.estimates import estimate

        with self._sampling(MEASURES, observes=False) as sampler:
            values, integrals, last_states, last_values = estimate(sampler, times, histogram)
        found = Simulation(
            times, values.means, values.half_widths, sampler.runs or 0, sampler.seed, sampler.events,
            dict(islice(last_states.items(), LIKELIEST)), values.deviations, integrals.means, integrals.half_widths,
        )  # fmt: skip
        return replace(found, histogram=_histogram(histogram, max(times), last_values)) if histogram else found

    def check(self, asking: Asking) -> Check:
        from markovpi_eg.queries.simulated import SimulatedChecker

        definitions = self._definitions
        asked = definitions.properties(asking.queries)
        observes = bool(definitions.statements.observed) and any(sees_instants(one.query) for one in asked.values())
        with self._sampling(asking, observes) as sampler:
            checker = SimulatedChecker(sampler, definitions, asked)
            answers = checker.answers()
        return Check(
            {name: answer.result for name, answer in answers.items()},
            dict.fromkeys(answers, math.inf),
            {name: answer.doubt for name, answer in answers.items() if answer.doubt},
            half_width={
                name: one.error_bound if isinstance(one.result, float) else math.nan for name, one in answers.items()
            },
            runs=checker.runs,
            seed=sampler.seed,
            events=sampler.events,
            is_estimate=True,
        )

    def passage(self, until: str, times: list[float], levels: list[float], after: str | None) -> Passage:
        from markovpi_eg.queries.simulated_passage import estimate_passage

        definitions = for_passage(self._definitions, until, after) or self._definitions
        definitions.condition(until)
        asking = definitions.notation.asking if definitions.notation else Asking(measures=False)
        with self._sampling(asking, bool(definitions.statements.observed)) as sampler:
            probability, mean, cdf, quantiles, runs = estimate_passage(sampler, until, after, times, levels)
        half_width = {
            "probability": probability.half_width,
            "mean": mean.half_width,
            "cdf": [point.half_width for point in cdf],
            "quantiles": [point.half_width for point in quantiles],
        }
        return Passage(
            until, probability.value, mean.value, times, [point.value for point in cdf], "simulation", math.inf,
            [math.inf] * len(times), levels, [point.value for point in quantiles], [math.inf] * len(levels),
            half_width=half_width, runs=runs, seed=sampler.seed, events=sampler.events, is_estimate=True,
        )  # fmt: skip

    @contextmanager
    def _sampling(self, asking: Asking, observes: bool) -> Iterator[Sampler]:
        """Where vanishing states count, no reduction may be taken first for its being sole, nor dropped by a law."""
        if observes and self._options.laws:
            warn("the optional laws are left out, since they could remove states that this model observes")
        options = replace(self._options, scheduler="uniform", laws=frozenset()) if observes else self._options
        with sampling(self._model, asking, options, self._given) as sampler:
            yield sampler
        if observes and not self._options.scheduler and HAS_RACED in sampler.met:
            raise NondeterminismError(_OBSERVED_RACE)


def _histogram(measure: str, time: float, runs: Counter[float]) -> Histogram:
    if any(map(math.isnan, runs)):
        raise InputError(f"`{measure}` has no histogram: {NO_RATE_OF_CLOCKS}")
    values, total = sorted(runs), runs.total()
    shares = [runs[value] / total for value in values]
    widths = [(high - low) / 2 for low, high in [wilson(share, total) for share in shares]]
    return Histogram(measure, time, values, shares, [math.inf] * len(values), widths)
