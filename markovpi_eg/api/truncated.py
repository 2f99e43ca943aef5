"""A chain that is explored anew for each question, and only as far as that needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NoReturn, TypeVar

import numpy as np

from markovpi_eg.api.chain import INSTANTS, Chain
from markovpi_eg.api.chain_results import Explored, Passage, Steady, Transient, known_measure
from markovpi_eg.api.check_results import Check, answered
from markovpi_eg.api.construction import NewGrower, with_grower, without_idle_laws
from markovpi_eg.api.histograms import widened
from markovpi_eg.api.origins import for_passage
from markovpi_eg.api.truncated_passage import TruncatedPassage
from markovpi_eg.api.widening import ExploredPart, Widening
from markovpi_eg.errors import InputError, LimitError, NondeterminismError
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.grids import Numbers, level_grid, listed, time_grid
from markovpi_eg.language.queries import (
    Filter,
    Operator,
    Property,
    Query,
    conditions_of,
    operators_in,
    parts_of,
    sees_instants,
)
from markovpi_eg.language.texts import MEASURES, Asking
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.queries.estimates import estimate_warning
from markovpi_eg.queries.extremes import Extremes
from markovpi_eg.queries.judge import Judge
from markovpi_eg.queries.passages import AskedPassage, enclosed, passages_in
from markovpi_eg.queries.truncation import Question, TruncatedChecker
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import held_warnings, warn
from markovpi_eg.solvers.decisions.process import Enclosure
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.statespace.options import Options

Answer = TypeVar("Answer", bound=Explored)
Measured = TypeVar("Measured", Steady, Transient)

_STATES = "the distribution"  # what is watched if there is no measure


class TruncatedChain:
    """A chain that may be infinite. Get one from `Model.truncated`.

    A result's bounds hold for the whole model. Where none can be proved it is infinite, and the value is an estimate.
    `explored` is the part that the last question needed. What leaves it is sent back into it.
    """

    def __init__(self, definitions_for: Callable[[Asking], Definitions], options: Options) -> None:
        self._definitions_for, self._options = definitions_for, options
        self.explored: Chain | None = None
        self._prepare(Asking(measures=False))

    @guarded()
    def steady(self, tolerance: float = 1e-10, *, histogram: str | None = None) -> Steady:
        def ask(part: ExploredPart, judge: Judge) -> Steady:
            measure = known_measure(histogram, part.chain.measures)
            found = part.chain._steady(judge.long_run(part.chain._rewards()), measure)
            if found.histogram or not found.measures:
                error = judge.bounds(_STATES, found.distribution, np.zeros(judge.size), 1, unit=1).max()
                by_state = {term: own + error for term, own in found._likeliest_bounds.items()}
                wider = found.histogram and widened(found.histogram, error, least=tolerance)
                found = replace(found, _likeliest_bounds=by_state, histogram=wider)
            bounds = {}
            for name, value in found.measures.items():
                own = np.array([found.error_bounds[name]])
                bounds[name] = judge.bounds(f"`{name}`", np.array([value]), own, self._span(name)).item()
            return replace(found, error_bounds=bounds)

        return self._measured(ask, tolerance)

    @guarded()
    def transient(self, times: Numbers, tolerance: float = 1e-10, *, histogram: str | None = None) -> Transient:
        points = time_grid(times)

        def ask(part: ExploredPart, judge: Judge) -> Transient:
            judge.until(max(points, default=0))
            measure, bounds, integral_bounds = known_measure(histogram, part.chain.measures), {}, {}
            found = part.chain._transient(points, tolerance, measure)
            for name, values in found.measures.items():
                # At time 0 nothing has escaped, whatever the measure could be.
                spans = [self._span(name) if time else 0 for time in points]
                spans += [self._span(name) * time if time else 0 for time in points]
                own = np.array([*found.error_bounds[name], *found.cumulative_error_bounds[name]])
                both = judge.bounds(f"`{name}`", np.array([*values, *found.cumulative[name]]), own, np.array(spans))
                bounds[name], integral_bounds[name] = both.reshape(2, -1).tolist()
            return replace(
                found,
                error_bound=math.inf if judge.estimates else found.error_bound + 2 * judge.escaped,
                error_bounds=bounds,
                histogram=found.histogram and widened(found.histogram, judge.escaped, least=tolerance),
                cumulative_error_bounds=integral_bounds,
                _likeliest_bounds={
                    term: [bound + judge.escaped for bound in own] for term, own in found._likeliest_bounds.items()
                },
            )

        return self._measured(ask, tolerance)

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
        self._prepare(Asking(measures=False, conditions=(until,)))
        self._use(for_passage(self._definitions, until, after) or self._definitions)

        def work(widening: Widening) -> Passage:
            return TruncatedPassage(widening, until, after, tolerance).solve(points, levels)

        return self._answer(work, tolerance, [until])

    @guarded()
    def check(self, properties: str | Iterable[str] = (), tolerance: float = 1e-10) -> Check:
        notation = self._definitions.notation
        texts = listed(properties) or (notation.names if notation else [])
        self._prepare(Asking(measures=False, queries=tuple(texts)))
        asked = self._definitions.properties(texts)
        queries = [asked_for.query for asked_for in asked.values()]
        _refuse_what_needs_all_states(queries)
        if self._definitions.statements.observed and any(map(sees_instants, queries)):
            raise InputError(f"{INSTANTS}. So --truncate cannot answer this.")
        has_optimum = any(operator.source.optimum for operator in operators_in(*queries))
        if has_optimum and self._options.scheduler:
            _refuse_optimum()
        try:
            return self._answer(partial(self._check, asked, tolerance), tolerance, conditions_of(asked))
        except NondeterminismError:
            if has_optimum:
                _refuse_optimum()
            raise

    def __repr__(self) -> str:
        return f"<TruncatedChain: {len(self.explored.states) if self.explored else 0:,} states explored>"

    def _prepare(self, asking: Asking) -> None:
        self._use(self._definitions_for(asking))

    def _use(self, definitions: Definitions) -> None:
        definitions.require_one_start()
        self._definitions, self._extremes = definitions, Extremes(definitions)

    def _check(self, asked: dict[str, Property], tolerance: float, widening: Widening) -> Check:
        def widen(question: Question) -> tuple[Enclosure, Judge]:
            return widening.answer(lambda part, judge: question(part.system, part.edge, judge))

        passages = passages_in([one.query for one in asked.values()], "--truncate")
        known = {operator: _passage_part(widening, passage, tolerance) for operator, passage in passages.items()}
        checker = TruncatedChecker(widening.first.system, widen, self._extremes, tolerance, known)
        return answered(asked, checker, tolerance)

    def _measured(self, ask: Callable[[ExploredPart, Judge], Measured], tolerance: float) -> Measured:
        self._prepare(MEASURES)
        return self._answer(partial(_measures, ask, tolerance), tolerance)

    def _span(self, measure: str) -> float:
        least, most = self._extremes.of_measure(measure)
        return most - least

    def _answer(
        self, work: Callable[[Widening], Answer], tolerance: float, keeping: Sequence[Condition] = ()
    ) -> Answer:
        widening: Widening | None = None

        def attempt(new_grower: NewGrower, census: Census) -> tuple[Answer, list[str]]:
            nonlocal widening
            with held_warnings() as messages:  # since the attempt may be repeated
                answer = work(widening := Widening(new_grower, census, tolerance, self._options.max_states))
                widening.finish()
            return answer, messages

        check_tolerance(tolerance)
        options = without_idle_laws(self._definitions, self._options)
        marking = marking_for(self._definitions, options, keeping)
        try:
            answer, messages = with_grower(marking, options, attempt)
        except LimitError as error:
            raise LimitError(f"{error}\n{widening.lack if widening else ''}".rstrip()) from None
        assert widening
        marking.is_final, self.explored = True, widening.largest.chain
        for message in dict.fromkeys(messages):
            warn(message)
        size = widening.largest.edge.size
        return replace(answer, states=size, escaped=widening.escaped, is_estimate=widening.has_estimates)


def _measures(ask: Callable[[ExploredPart, Judge], Measured], tolerance: float, widening: Widening) -> Measured:
    answer, judge = widening.answer(ask)
    widening.largest.chain._warn_if_vague(answer, tolerance)
    if judge.estimates:
        warn(estimate_warning(list(judge.estimates), [judge]))
    return answer


def _passage_part(widening: Widening, asked: AskedPassage, tolerance: float) -> Enclosure:
    found = TruncatedPassage(widening, asked.goal, asked.after, tolerance).solve(asked.times, asked.levels)
    if asked.part in ("probability", "mean"):
        value = getattr(found, asked.part)
        is_estimate = math.isinf(found.error_bound)
        return enclosed(value, math.inf if is_estimate else found.error_bound * value if value < math.inf else 0)
    (value,), (error,) = [*found.cdf, *found.quantiles], [*found.cdf_error_bounds, *found.quantile_error_bounds]
    return enclosed(value, error)


def _refuse_what_needs_all_states(queries: list[Query]) -> None:
    for part in parts_of(*queries):
        if isinstance(part, Filter):
            raise part.at.error("--truncate cannot answer a filter, which ranges over all reachable states")
        if isinstance(part, Operator) and (part.path == "X" or (part.path == "C" and math.isinf(part.end))):
            raise part.source.at.error(
                f"--truncate cannot answer `{part.path}`{' without a time' * (part.path == 'C')}"
            )


def _refuse_optimum() -> NoReturn:
    raise InputError("--truncate cannot range over schedulers. Bound the model, or ask `=?` with --scheduler uniform.")
