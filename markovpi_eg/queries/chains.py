"""A chain as the checker sees it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from markovpi_eg.errors import LimitError
from markovpi_eg.language import syntax
from markovpi_eg.language.queries import Atom, Operator
from markovpi_eg.queries.checker import Graph
from markovpi_eg.queries.exact_models import ExactModel
from markovpi_eg.queries.forward import Asked, after_an_event, from_start, quantile
from markovpi_eg.queries.steps import mean_by_row
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.decisions.process import Enclosure, Process
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.traces import Way


class Beyond(NamedTuple):
    """What a generator does not hold."""

    column: Callable[[syntax.Expression], Floats]
    loops: Callable[[], Floats]  # the rate at which each state leads back to itself
    arrivals: Callable[[str, float], tuple[Floats, float]]  # where an event leads, and the error
    trace: Callable[[list[int]], Way]
    exact_model: Callable[[], ExactModel]
    unlumped: Callable[[], ChainSystem] | None


class ChainSystem:
    def __init__(self, data: ChainData, generator: Sparse, beyond: Beyond, tolerance: float) -> None:
        self._data, self._generator, self._beyond, self._tolerance = data, generator, beyond, tolerance
        self._arrivals = cache(lambda event: beyond.arrivals(event, tolerance))
        self.size = self.states = data.states
        self.starts: NDArray[np.intp] = np.flatnonzero(data.initial)
        self._waiting: dict[Operator, tuple[Hashable, Asked]] = {}  # with the work that answers each
        self._answers: dict[Operator, Enclosure] = {}

    def column(self, atom: Atom) -> Floats:
        return self._beyond.column(atom.expression)

    def describe(self, state: int) -> str:
        return self._data.describe(state)

    @property
    def graph(self) -> Graph:
        return Graph(self._generator, np.arange(self.size), self.starts)

    def trace(self, way: list[int]) -> Way:
        return self._beyond.trace(way)

    def unlumped(self) -> ChainSystem:
        return self._beyond.unlumped() if self._beyond.unlumped else self

    def exact_model(self) -> ExactModel:
        return self._beyond.exact_model()

    def foresee(self, operator: Operator, operands: list[Mask]) -> None:
        if not operator.is_quantile_or_after:
            asked = Asked(operator, operands, self.rewards(operator, operands))
            self._waiting[operator] = asked.work, asked

    def at_start(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        start = self._arrivals(operator.after) if operator.after else (self._data.initial, 0.0)
        if operator.path == "X":
            found = mean_by_row(csr_array(start[0][None, :]), self.everywhere(operator, operands))
            doubt = start[1] * (found.low != found.high)
            return Enclosure(found.value, found.low - doubt, found.high + doubt)
        if operator.path == "Q":
            return quantile(self._generator, start, operands[0], operator.level, self._tolerance)
        if operator.after:
            asked = Asked(operator, operands, self.rewards(operator, operands))
            return after_an_event(self._generator, start, asked, self._tolerance)
        if operator not in self._answers:
            if operator not in self._waiting:
                self.foresee(operator, operands)
            work, asked = self._waiting[operator]
            sharing = [other for other, (other_work, _) in self._waiting.items() if other_work == work]
            together = {other: self._waiting.pop(other)[1] for other in sharing}
            try:
                self._answer(together)
            except LimitError:  # Each may be within the limits by itself.
                if len(together) == 1:
                    raise
                self._answer({operator: asked})
        return self._answers[operator]

    def everywhere(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        from markovpi_eg.queries.backward import optimum

        rewards = self.rewards(operator, operands)
        if operator.path == "X":
            return mean_by_row(self._steps, Enclosure(rewards, rewards, rewards))
        return optimum(self._process, replace(operator, optimum="max"), operands, rewards, self._tolerance)

    def rewards(self, operator: Operator, operands: list[Mask]) -> Floats:
        match operator.reward:
            case None:
                return operands[0].astype(np.float64)
            case syntax.Word(_, name) if name in self._data.measures:
                return self._data.measures[name]
            case syntax.Number(_, value):
                return np.full(self.size, float(value))
        return self._beyond.column(operator.reward)

    def _answer(self, together: dict[Operator, Asked]) -> None:
        found = from_start(self._generator, self._data.initial, list(together.values()), self._tolerance)
        self._answers.update(zip(together, found, strict=True))

    @cached_property
    def _steps(self) -> Sparse:
        """As in PRISM, the next state after one with no way out is that state."""
        rates = rates_of(self._generator)
        return csr_array(rates + diags_array(np.where(np.diff(rates.indptr), self._beyond.loops(), 1.0)))

    @cached_property
    def _process(self) -> Process:
        return Process(np.arange(self.size), rates_of(self._generator), np.ones(self.size, bool))
