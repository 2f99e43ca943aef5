"""A chain that is explored anew for each question, and only as far as that needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markovpi_eg.api.accuracy import warn_if_vague
from markovpi_eg.api.chain import Chain, Origin, passage_of
from markovpi_eg.api.chain_results import Explored, Passage, Steady, Transient
from markovpi_eg.api.check_results import Check, answered
from markovpi_eg.api.construction import with_grower, without_idle_laws
from markovpi_eg.api.origins import after_event
from markovpi_eg.errors import InputError, LimitError, NondeterminismError
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.grids import Numbers, level_grid, listed, time_grid
from markovpi_eg.language.queries import conditions_of, operators_in
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import evaluate_condition, evaluate_measures
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.queries.truncation import Judge, Stalled, TooNarrow, TruncatedSystem
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import held_warnings, warn
from markovpi_eg.solvers.edges import Edge
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.regions import Grower, Region
from markovpi_eg.statespace.space import States

Answer = TypeVar("Answer", bound=Explored)
_Ask = Callable[[Chain, Edge, Judge], Answer]

_FIRST_STATES, _PATIENCE = 256, 100_000


class TruncatedChain:
    """A chain that may be infinite. Get one from `Model.truncated`.

    `explored` is the part that the last question needed. What leaves it is sent back into it.
    """

    def __init__(self, definitions: Definitions, options: Options) -> None:
        self._definitions, self._options = definitions, options
        self.explored: Chain | None = None

    @guarded()
    def steady(self, tolerance: float = 1e-10) -> Steady:
        def ask(chain: Chain, edge: Edge, judge: Judge) -> Steady:
            judge.long_run()
            found, scales = chain.steady(tolerance), _scales(chain)
            if not found.measures:
                judge.errors(np.array([max(found.likeliest.values())]), np.zeros(1), 1.0)
            return replace(found, error_bounds=_widened(judge, found.measures, found.error_bounds, scales))

        return self._answer(ask, tolerance)

    @guarded()
    def transient(self, times: Numbers, tolerance: float = 1e-10) -> Transient:
        points = np.array(time_grid(times))

        def ask(chain: Chain, edge: Edge, judge: Judge) -> Transient:
            judge.until(points.max(initial=0))
            found, scales = chain.transient(points, tolerance), _scales(chain)
            bounds = _widened(judge, found.measures, found.error_bounds, scales, points > 0)
            integral_bounds = _widened(judge, found.cumulative, found.cumulative_error_bounds, scales, points)
            error_bound = found.error_bound + judge.escaped
            return replace(found, error_bound=error_bound, error_bounds=bounds, cumulative_error_bounds=integral_bounds)

        return self._answer(ask, tolerance)

    @guarded()
    def passage(
        self,
        until: str,
        times: Numbers = (),
        tolerance: float = 1e-10,
        *,
        quantiles: Numbers = (),
        after: str | None = None,
    ) -> Passage:
        points, levels = time_grid(times), level_grid(quantiles)

        def ask(chain: Chain, edge: Edge, judge: Judge) -> Passage:
            if after is not None:
                judge.long_run()
            initial, doubt = (edge.initial, 0.0) if after is None else chain._origin.arrivals(after, tolerance)
            generator, goal = edge.returning, chain._goal(until)
            if judge.until(math.inf, goal, initial):
                judge.until(max(points, default=0), goal, initial)
                generator, initial, goal = edge.losing, np.append(initial, 0), np.append(goal, False)
            found = passage_of(generator, (initial, doubt), goal, until, points, levels, tolerance)
            values = np.array([found.probability, found.mean, *found.quantiles, *found.cdf])
            sizes = np.where(np.isfinite(values), values, 0)
            own = np.concatenate([sizes[:2] * found.error_bound, found.quantile_error_bounds, found.cdf_error_bounds])
            scales = np.concatenate([[1], sizes[1 : 2 + len(levels)], np.ones(len(points))])
            relative, by_level, by_time = np.split(own + judge.errors(values, own, scales), [2, 2 + len(levels)])
            error_bound = float(np.max(relative / np.where(sizes[:2], sizes[:2], 1)))
            bounds = {"quantile_error_bounds": by_level.tolist(), "cdf_error_bounds": by_time.tolist()}
            return replace(found, error_bound=max(error_bound, found.error_bound), **bounds)

        return self._answer(ask, tolerance, [until])

    @guarded()
    def check(self, properties: str | Iterable[str] = (), tolerance: float = 1e-10) -> Check:
        asked = self._definitions.properties(listed(properties))
        has_optimum = any(its.source.optimum for its in operators_in(*[its.query for its in asked.values()]))
        if has_optimum and self._options.scheduler:
            _refuse_optimum()

        def ask(chain: Chain, edge: Edge, judge: Judge) -> Check:
            system = TruncatedSystem(chain._system(tolerance), edge, judge, tolerance)
            return answered(asked, lambda _: system, tolerance)

        try:
            return self._answer(ask, tolerance, conditions_of(asked))
        except NondeterminismError:
            if has_optimum:
                _refuse_optimum()
            raise

    def __repr__(self) -> str:
        return f"<TruncatedChain: {len(self.explored.states) if self.explored else 0:,} states explored>"

    def _answer(self, ask: _Ask[Answer], tolerance: float, keeping: Sequence[Condition] = ()) -> Answer:
        check_tolerance(tolerance)
        options = without_idle_laws(self._definitions, self._options)
        marking = marking_for(self._definitions, options, keeping)
        progress: list[str] = []
        try:
            answer, self.explored = with_grower(marking, options, partial(self._widen, ask, tolerance, progress))
        except LimitError as error:
            raise LimitError("\n".join([str(error), *progress[-1:] * (not isinstance(error, Stalled))])) from None
        marking.is_final = True
        return answer

    def _widen(
        self, ask: _Ask[Answer], tolerance: float, progress: list[str], grower: Grower, census: Census
    ) -> tuple[Answer, Chain]:
        """`progress` gains a sentence on each round that is not enough."""
        most = self._options.max_states
        judge = Judge(tolerance, most // 4 if most else _PATIENCE)
        size, promises = min(_FIRST_STATES, (most or _PATIENCE) // 8 + 1), np.zeros(0)
        while True:
            states, edge, beyond = _parts(region := grower.grow(promises, size))
            judge.begin(edge)
            answer = None
            with held_warnings() as messages, suppress(TooNarrow):
                answer = ask(chain := _chain(states, edge, census), edge, judge)
                judge.end()
            if answer and (judge.is_enough or not len(beyond)):
                break
            promises, size = np.zeros(len(region.states)), 2 * edge.size
            promises[beyond] = judge.promises
            lack = "the values had not settled" if answer else f"{judge.escaped:.1e} of the probability got to the edge"
            progress.append(f"With {edge.size:,} states explored, {lack}.")
        evaluate_measures(states, census)  # as the last question, which gives the warnings on counts
        for message in messages + _caveats(judge):
            warn(message)
        return replace(answer, states=edge.size, escaped=judge.escaped, is_estimate=judge.is_estimate), chain


def _parts(region: Region) -> tuple[States, Edge, NDArray[np.intp]]:
    """The explored states, in the order of their rows; their rates; and the numbers of the states beyond."""
    size, count = len(region.explored), len(region.states)
    beyond = np.setdiff1d(np.arange(count), region.explored, assume_unique=True)
    places = np.argsort(np.concatenate([region.explored, beyond]))
    rates = rates_of(csr_array((region.rates, places[region.indices], region.indptr), (size, count)))
    rates.sort_indices()
    states = replace(region.states.among(region.explored), deadlocks=region.deadlocks)
    initial = np.zeros(size)
    initial[places[: len(region.initial)]] = region.initial
    return states, Edge(rates, initial), beyond


def _chain(states: States, edge: Edge, census: Census) -> Chain:
    def exactly(chain: Chain) -> NoReturn:
        raise InputError("a truncated chain cannot be lumped")

    generator, measures = edge.returning, evaluate_measures(states, census, is_last=False)
    assert states.deadlocks is not None
    arrays = generator.indptr, generator.indices, generator.data, edge.initial, measures, states.deadlocks
    data = ChainData(*arrays, lambda state: states.table.show(states[state]))
    column = partial(evaluate_condition, states, census, is_last=False)
    origin = Origin(column, census.marking.plain.properties, exactly)
    return Chain(data, origin._replace(arrivals=partial(after_event, data, states, census)))


def _scales(chain: Chain) -> dict[str, float]:
    return {name: float(np.abs(values).max()) or 1.0 for name, values in chain.measures.items()}


def _widened(
    judge: Judge, values: Mapping[str, Any], bounds: Mapping[str, Any], scales: dict[str, float], factors: Any = 1.0
) -> dict[str, Any]:
    """The bounds by measure, each a number or a list, with what truncation adds."""
    found = {}
    for name, scale in scales.items():
        own = np.array(bounds[name])
        found[name] = (own + judge.errors(np.array(values[name]), own, scale * factors)).tolist()
        warn_if_vague(name, np.ravel(values[name]).tolist(), np.ravel(found[name]).tolist(), 1)
    return found


def _caveats(judge: Judge) -> list[str]:
    cause = f"{judge.lost:.3g} of the probability leaves the explored part, however far that is widened"
    return [f"{cause}. The estimate takes it never to reach the goal"] * bool(judge.lost)


def _refuse_optimum() -> NoReturn:
    raise InputError("--truncate cannot range over schedulers. Bound the model, or ask `=?` with --scheduler uniform.")
