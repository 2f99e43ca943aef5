"""A chain as the checker sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.language import syntax
from markovpi_eg.language.queries import Atom, Operator
from markovpi_eg.queries.forward import from_start
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.decisions.process import Enclosure, Process
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.statespace.chain_data import ChainData


class ChainSystem:
    def __init__(
        self, data: ChainData, generator: Sparse, evaluate: Callable[[syntax.Expression], Floats], tolerance: float
    ) -> None:
        self._data, self._generator, self._evaluate, self._tolerance = data, generator, evaluate, tolerance
        self.size = data.states
        self.starts: NDArray[np.intp] = np.flatnonzero(data.initial)

    def column(self, atom: Atom) -> Floats:
        return self._evaluate(atom.expression)

    def describe(self, state: int) -> str:
        return self._data.describe(state)

    def at_start(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        rewards = self.rewards(operator, operands)
        return from_start(self._generator, self._data.initial, operator, operands, rewards, self._tolerance)

    def everywhere(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        from markovpi_eg.queries.backward import optimum

        rewards = self.rewards(operator, operands)
        return optimum(self._process, replace(operator, optimum="max"), operands, rewards, self._tolerance)

    def rewards(self, operator: Operator, operands: list[Mask]) -> Floats:
        if isinstance(operator.reward, syntax.Word):
            return self._data.measures[operator.reward.text]
        return np.ones(self.size) if operator.reward else operands[0].astype(np.float64)

    @cached_property
    def _process(self) -> Process:
        return Process(np.arange(self.size), rates_of(self._generator), np.ones(self.size, bool))
