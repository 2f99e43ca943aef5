"""A first passage on a chain that is explored in part.

Its start, its probability, its mean, its cdf and its quantiles are a question each. The mean needs a large part, on
which a time could cost far too much.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from markovpi_eg.api.accuracy import warn_if_vague
from markovpi_eg.api.chain import passage_of
from markovpi_eg.api.chain_results import Passage
from markovpi_eg.api.origins import NoArrivals
from markovpi_eg.api.widening import ExploredPart, Widening
from markovpi_eg.errors import LimitError
from markovpi_eg.language.definitions import Condition
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.queries.estimates import estimate_warning
from markovpi_eg.queries.judge import Judge
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.solvers.arrays import Floats, Mask
from markovpi_eg.solvers.passage import FirstPassage, PassageSolution, quantiles_of
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, ROUNDOFF

Answer = TypeVar("Answer")


class TruncatedPassage:
    def __init__(self, widening: Widening, until: Condition, after: str | None, tolerance: float) -> None:
        self._widening, self._until, self._tolerance = widening, until, tolerance
        self._initial, self._doubt, self._starts_by_estimate = widening.first.edge.initial, 0.0, False
        self._methods: list[str] = []
        self._estimating: list[Judge] = []
        self._is_after = False
        if after is not None:
            (self._initial, self._doubt), judge = self._answer(partial(self._start, after))
            self._is_after, self._starts_by_estimate = True, bool(judge.estimates)

    def solve(self, times: list[float], levels: list[float]) -> Passage:
        """If a time or a level is asked for, a probability or a mean that is out of reach is left out."""
        cdf, cdf_errors = self._answer(partial(self._cdf, np.array(times)))[0] if times else np.zeros((2, 0))
        probability = mean = math.nan
        error_bound, shortfall, lost = self._tolerance, "", False
        try:
            (probability, error_bound), judge = self._answer(self._probability)
            warn_if_vague("probability", [probability], [judge.escaped * (not judge.estimates)], LEAST_ACCURACY)
            if lost := bool(judge.lost):
                mean = math.inf
            else:
                mean, mean_error = self._answer(self._mean)[0]
                error_bound = max(error_bound, mean_error)
        except LimitError as error:
            if isinstance(error, Restart) or not (times or levels):
                raise
            shortfall = str(error)
        is_estimate = bool(self._estimating)
        wanted = np.array(levels, np.float64)
        is_never = wanted > probability * (1 - error_bound if lost else 1 + error_bound)
        quantiles, errors = quantiles_of(
            wanted, wanted == 0, is_never, lambda later: self._answer(partial(self._quantiles, later))[0], not times
        )
        found = PassageSolution(
            probability, mean, cdf, self._methods, error_bound, cdf_errors, quantiles, errors, shortfall
        )
        name = self._until if isinstance(self._until, str) else show_expression(self._until)
        passage = passage_of(found, name, times, levels, self._tolerance)
        if self._estimating:
            warn(estimate_warning([name for judge in self._estimating for name in judge.estimates], self._estimating))
        if lost or self._starts_by_estimate:
            passage = replace(passage, quantile_error_bounds=np.where(is_never, math.inf, errors).tolist())
        return replace(passage, error_bound=math.inf) if is_estimate else passage

    def _answer(self, ask: Callable[[ExploredPart, Judge], Answer]) -> tuple[Answer, Judge]:
        def from_the_start(part: ExploredPart, judge: Judge) -> Answer:
            if self._starts_by_estimate:
                judge.rests_on_an_estimate()
            return ask(part, judge)

        answer, judge = self._widening.answer(from_the_start, keeps_region=self._is_after)
        if judge.estimates:
            self._estimating.append(judge)
        return answer, judge

    def _start(self, event: str, part: ExploredPart, judge: Judge) -> tuple[Floats, float]:
        judge.long_run(np.zeros((0, judge.size)))
        if judge.escaped:  # the events of what escapes may be any number
            judge.rests_on_an_estimate()
        try:
            initial, doubt = part.chain._origin.arrivals(event, self._tolerance)
        except NoArrivals as error:
            judge.look_further()
            if part.edge.is_closed:
                raise
            raise NoArrivals(f"{error}, as far as {judge.size:,} explored states show") from None
        judge.bounds(f"the start after `{event}`", initial, np.zeros(judge.size), 1, unit=1)
        return initial, doubt

    def _probability(self, part: ExploredPart, judge: Judge) -> tuple[float, float]:
        """The probability of reaching the goal, and its relative error."""
        judge.until(math.inf, goal := self._goal(part), self._initial)
        passage = self._losing(part, judge, goal) if judge.lost else self._returning(part, judge, goal)
        probability, _, shortfall = passage.outcome(is_all_that_is_asked=False)
        if math.isnan(probability):
            raise LimitError(shortfall)
        self._methods += passage.methods
        own = np.array([probability * passage.error_bound])
        bound = float(judge.bounds("the probability", np.array([probability]), own, 1)[0])
        if math.isinf(bound) or not judge.escaped:
            return probability, passage.error_bound
        return probability, bound / probability if probability else math.inf

    def _mean(self, part: ExploredPart, judge: Judge) -> tuple[float, float]:
        """The mean time to the goal, and its relative error."""
        goal = self._goal(part)
        if part.edge.may_stay(judge.within(self._initial), goal) and not self._starts_by_estimate:
            return math.inf, 0
        judge.until_for_a_sum(goal, self._initial)
        passage = self._returning(part, judge, goal)
        mean = math.inf if judge.lost or passage.may_miss else passage.outcome()[1]
        self._methods += passage.methods
        own = np.array([mean * passage.error_bound if math.isfinite(mean) else 0])
        judge.bounds("the mean", np.array([mean]), own, math.inf)
        return mean, passage.error_bound

    def _cdf(self, times: Floats, part: ExploredPart, judge: Judge) -> tuple[Floats, Floats]:
        judge.until(times.max(), goal := self._goal(part), self._initial)
        cdf, errors = (passage := self._losing(part, judge, goal)).cdf(times)
        self._methods += passage.methods
        return cdf, judge.bounds("the cdf", cdf, errors, 1)

    def _quantiles(self, levels: Floats, part: ExploredPart, judge: Judge) -> tuple[Floats, Floats]:
        """The quantiles and their errors. Each level lies below the goal's probability, if that is known."""
        passage = self._losing(part, judge, goal := self._goal(part))
        probability = passage.outcome(is_all_that_is_asked=False)[0]
        if np.any((levels < 1) & (levels >= probability * (1 - passage.error_bound))):
            judge.until(math.inf, goal, self._initial)
        times, errors = passage.quantiles(levels.tolist(), probability)
        judge.until(float((times + errors)[np.isfinite(times)].max(initial=0)), goal, self._initial)
        if judge.escaped > ROUNDOFF * levels.min() and not judge.lost:  # what escapes may meet the goal at once
            passage = self._losing(part, judge, goal, judge.escaped)
            times, errors = passage.quantiles(levels.tolist(), probability)
        self._methods += passage.methods
        own = np.where(np.isfinite(errors), errors, 0)
        return times, np.maximum(errors, judge.bounds("each quantile", times, own, 0))

    def _goal(self, part: ExploredPart) -> Mask:
        return part.chain._explained_column(self._until).astype(np.bool_)

    def _returning(self, part: ExploredPart, judge: Judge, goal: Mask) -> FirstPassage:
        return FirstPassage(part.edge.returning, judge.within(self._initial), goal, self._tolerance, self._doubt)

    def _losing(self, part: ExploredPart, judge: Judge, goal: Mask, doubt: float = 0) -> FirstPassage:
        initial = np.append(judge.within(self._initial), self._initial[judge.size :].sum())
        return FirstPassage(part.edge.losing, initial, np.append(goal, False), self._tolerance, self._doubt + doubt)
