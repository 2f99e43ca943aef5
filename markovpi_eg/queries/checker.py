"""Works a query out from the inside: the outermost operators for the start, and those within them for every state."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.language import syntax
from markovpi_eg.language.queries import COMPARISONS, Atom, Compound, Operator, Property, Query
from markovpi_eg.queries import intervals
from markovpi_eg.solvers.arrays import Floats, Mask
from markovpi_eg.solvers.decisions.process import Enclosure


class System(Protocol):
    """A chain or an automaton. Its states here are the tangible ones."""

    size: int
    starts: NDArray[np.intp]  # the states that it may start in

    def column(self, atom: Atom) -> Floats: ...
    def describe(self, state: int) -> str: ...
    def at_start(self, operator: Operator, operands: list[Mask]) -> Enclosure: ...
    def everywhere(self, operator: Operator, operands: list[Mask]) -> Enclosure: ...


class Answer(NamedTuple):
    result: float | bool | None  # None if it is undecided
    error_bound: float
    doubt: str = ""  # why it is undecided


class Undecided(Exception):
    """Its text says which comparison is left open."""


class Checker:
    def __init__(self, system_for: Callable[[Query], System]) -> None:
        """`system_for` is given the outermost operators, and the atoms beside them."""
        self._system_for = system_for
        self._known: dict[tuple[Query, System | None], Enclosure] = {}

    def answers(self, properties: Mapping[str, Property]) -> dict[str, Answer]:
        return {name: self._answer(asked) for name, asked in properties.items()}

    def _answer(self, asked: Property) -> Answer:
        try:
            found = self._defined(asked.query, None)
            if asked.is_truth:
                return Answer(bool(self._decided(asked.query, None)[0]), 0.0)
        except Undecided as undecided:
            return Answer(None, 1.0, str(undecided))
        return Answer(float(found.value[0]), error_of(found, 0))

    def _values(self, query: Query, system: System | None) -> Enclosure:
        """The query's values in each state of the system, or its value at the start if the system is None."""
        if (query, system) not in self._known:
            self._known[query, system] = self._worked_out(query, system)
        return self._known[query, system]

    def _worked_out(self, query: Query, system: System | None) -> Enclosure:
        if isinstance(query, Compound):
            return intervals.apply(query.operator, [self._values(operand, system) for operand in query.operands])
        if isinstance(query, Atom) and isinstance(query.expression, syntax.Number):
            return intervals.of_number(query.expression.value)
        if isinstance(query, Operator):
            return self._everywhere(query, system) if system else self._at_start(query)
        holder = system or self._system_for(query)
        values = holder.column(query) if system else np.unique(holder.column(query)[holder.starts])
        if len(values) > 1 and not system:
            cause = "this differs between the states that the model may start in"
            raise query.expression.at.error(cause, 'For its mean, make it a measure and ask `R{"m"}=? [ I=0 ]`.')
        return intervals.of_column(values)

    def _at_start(self, operator: Operator) -> Enclosure:
        system = self._system_for(operator)
        return system.at_start(operator, self._operands(operator, system))

    def _everywhere(self, operator: Operator, system: System) -> Enclosure:
        return system.everywhere(operator, self._operands(operator, system))

    def _operands(self, operator: Operator, system: System) -> list[Mask]:
        return [np.broadcast_to(self._decided(operand, system), system.size) for operand in operator.operands]

    def _defined(self, query: Query, system: System | None) -> Enclosure:
        values = self._values(query, system)
        for state in np.flatnonzero(np.isnan(values.value))[:1].tolist():
            culprit = self._culprit(query, system, state, lambda part: bool(np.isnan(part.value[0])))
            numbers = " and ".join(f"{self._at(operand, system, state).value[0]:g}" for operand in culprit.operands)
            raise culprit.at.error(f"`{culprit.operator}` is not defined for {numbers}{_place(system, state)}")
        return values

    def _decided(self, query: Query, system: System | None) -> Mask:
        truth = intervals.truth(self._defined(query, system))
        for state in np.flatnonzero(truth.low != truth.high)[:1].tolist():
            raise Undecided(self._doubt(query, system, state))
        return truth.low.astype(bool)

    def _doubt(self, query: Query, system: System | None, state: int) -> str:
        """Why a truth is undecided in this state."""
        test = self._culprit(query, system, state, lambda part: bool(part.low[0] != part.high[0]), COMPARISONS)
        left, right = (_shown(self._at(test.operands[side], system, state)) for side in (0, -1))
        return f"the error bound leaves open whether {left} {test.operator} {right}{_place(system, state)}"

    def _culprit(
        self,
        query: Query,
        system: System | None,
        state: int,
        is_bad: Callable[[Enclosure], bool],
        ends: tuple[str, ...] = (),
    ) -> Compound:
        """The innermost bad part, unless one on the way has an operator among the `ends`."""
        assert isinstance(query, Compound)
        for operand in () if query.operator in ends else query.operands:
            if isinstance(operand, Compound) and is_bad(self._at(operand, system, state)):
                return self._culprit(operand, system, state, is_bad, ends)
        return query

    def _at(self, query: Query, system: System | None, state: int) -> Enclosure:
        values = self._values(query, system)
        return values.at(np.array([min(state, len(values.value) - 1)]))


def error_of(values: Enclosure, state: int) -> float:
    value, low, high = (float(array[state]) for array in values[:3] if array is not None)
    if low == high and (math.isinf(value) or value.is_integer()):
        return 0.0
    return math.inf if math.isinf(value) else max(value - low, high - value, math.ulp(value))


def _shown(values: Enclosure) -> str:
    value, error = values.value[0], error_of(values, 0)
    return f"{value:.15g}" + (f" ± {error:.1e}" if error > 2 * np.spacing(abs(value)) else "")


def _place(system: System | None, state: int) -> str:
    return f", in the state {system.describe(state)}" if system else ""
