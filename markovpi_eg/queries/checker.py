"""Works a query out from the inside: the outermost operators for the start, and those within them for every state."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.language import syntax
from markovpi_eg.language.queries import (
    COMPARISONS,
    Atom,
    Compound,
    Filter,
    Operator,
    Property,
    Query,
    Start,
    at_the_start,
)
from markovpi_eg.queries import filters, intervals
from markovpi_eg.queries.exact_models import ExactModel
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.decisions.process import Enclosure
from markovpi_eg.statespace.traces import Way

Result = float | bool | tuple[float, float] | None  # None if it is undecided

_MOST_PRINTED = 100  # states


class Graph(NamedTuple):
    """Of all the states that were built."""

    links: Sparse  # Its positive entries are the steps.
    seen: Integers
    starts: Integers
    has_choices: bool = False


class System(Protocol):
    """A chain or an automaton. Its states here are the tangible ones, and those that the model `observe`s."""

    size: int
    states: int  # all that were built, the vanishing ones too
    starts: NDArray[np.intp]  # the states that it may start in

    def column(self, atom: Atom) -> Floats: ...
    def describe(self, state: int) -> str: ...
    def at_start(self, operator: Operator, operands: list[Mask]) -> Enclosure: ...
    def everywhere(self, operator: Operator, operands: list[Mask]) -> Enclosure: ...

    def foresee(self, operator: Operator, operands: list[Mask]) -> None:
        """`at_start` will be asked for this, so it may share the work on another."""

    @property
    def graph(self) -> Graph: ...
    def trace(self, way: list[int]) -> Way:
        """For a way in that graph."""

    def unlumped(self) -> System: ...
    def exact_model(self) -> ExactModel: ...


class Answer(NamedTuple):
    result: Result
    error_bound: float
    doubt: str = ""  # why it is undecided


class Undecided(Exception):
    """Its text says which comparison is left open."""


class Checker:
    def __init__(self, system_for: Callable[[Query], System], known: Mapping[Query, Enclosure] | None = None) -> None:
        """`system_for` is given the outermost operators and the atoms beside them, unless those are `known`."""
        self._system_for = system_for
        self._known: dict[tuple[Query, System | None], Enclosure] = {
            (part, None): enclosure for part, enclosure in (known or {}).items()
        }

    def answers(self, properties: Mapping[str, Property]) -> dict[str, Answer]:
        parts = at_the_start(*[asked.query for asked in properties.values()])
        for operator in [part for part in parts if isinstance(part, Operator)]:
            with suppress(Undecided):  # It is raised again where it is reported.
                system = self._system_for(operator)
                system.foresee(operator, self._operands(operator, system))
        return {name: self.answer(asked) for name, asked in properties.items()}

    def answer(self, asked: Property) -> Answer:
        try:
            found = self._defined(asked.query, None)
            if asked.is_truth:
                return Answer(bool(self._decided(asked.query, None)[0]), 0.0)
        except Undecided as undecided:
            return Answer(None, 1.0, str(undecided))
        if len(found.value) == 2:
            return Answer((float(found.value[0]), float(found.value[1])), max(error_of(found, 0), error_of(found, 1)))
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
        if isinstance(query, Start):
            is_start = np.isin(np.arange(holder.size), holder.starts) if system else np.ones(1)
            return intervals.of_column(is_start.astype(np.float64))
        if isinstance(query, Filter) and query.kind not in filters.BY_STATE:
            return self._sum_up(query, holder)
        values = (
            self._by_state(query, holder) if isinstance(query, Filter) else intervals.of_column(holder.column(query))
        )
        if system:
            return values
        if len(np.unique(values.value[holder.starts])) > 1:
            cause = "this differs between the states that the model may start in"
            at = query.at if isinstance(query, Filter) else query.expression.at
            raise at.error(cause, 'For its mean, make it a measure and ask `R{"m"}=? [ I=0 ]`.')
        return values.at(holder.starts[:1])

    def _filtered(self, query: Filter, system: System) -> tuple[Enclosure, Mask]:
        """Its value in every state, and the states that it picks. Only those need a value."""
        value, states = query.operands
        picked = np.broadcast_to(self._decided(states, system), system.size)
        if query.kind in ("count", "forall", "exists"):
            values = intervals.of_column(self._decided(value, system, picked).astype(np.float64))
        else:
            values = self._defined(value, system, picked)
        return values.mapped(lambda part: np.broadcast_to(part, system.size)), picked

    def _sum_up(self, query: Filter, system: System) -> Enclosure:
        values, picked = self._filtered(query, system)
        count = int(picked.sum())
        if not (count or query.kind in filters.MAY_BE_EMPTY):
            raise query.at.error("no reachable state meets the condition of this filter")
        if count > 1 and query.kind == "state":
            raise query.at.error(
                f"{count:,} states meet the condition of this filter, and not one", "Use `min` or `max`."
            )
        return filters.summary(query.kind, values.at(np.flatnonzero(picked)))

    def _by_state(self, query: Filter, system: System) -> Enclosure:
        values, picked = self._filtered(query, system)
        if query.kind.startswith("print"):
            states = np.flatnonzero(picked & ((values.value != 0) | (query.kind == "printall"))).tolist()
            lines = [
                f"{system.describe(state)}: {_shown(values.at(np.array([state])))}" for state in states[:_MOST_PRINTED]
            ]
            lines += [f"and {len(states) - _MOST_PRINTED:,} more"] * (len(states) > _MOST_PRINTED)
            warn("\n    ".join([f"the filter on line {query.at.line} prints:", *(lines or ["nothing"])]))
            return values
        if isinstance(query.operands[0], Atom):  # Equal values were rounded alike.
            values = Enclosure(values.value, values.value, values.value)
        found = filters.least_among(values if query.kind == "argmin" else values.negated(), picked)
        if (found.low != found.high).any():
            raise Undecided(f"the error bounds leave open which states are the `{query.kind}`")
        return found

    def _at_start(self, operator: Operator) -> Enclosure:
        system = self._system_for(operator)
        return system.at_start(operator, self._operands(operator, system))

    def _everywhere(self, operator: Operator, system: System) -> Enclosure:
        return system.everywhere(operator, self._operands(operator, system))

    def _operands(self, operator: Operator, system: System) -> list[Mask]:
        return [np.broadcast_to(self._decided(operand, system), system.size) for operand in operator.operands]

    def _defined(self, query: Query, system: System | None, among: Mask | bool = True) -> Enclosure:
        values = self._values(query, system)
        for state in np.flatnonzero(np.isnan(values.value) & among)[:1].tolist():
            culprit = self._culprit(query, system, state, lambda part: bool(np.isnan(part.value[0])))
            numbers = " and ".join(f"{self._at(operand, system, state).value[0]:g}" for operand in culprit.operands)
            raise culprit.at.error(f"`{culprit.operator}` is not defined for {numbers}{_place(system, state)}")
        return values

    def _decided(self, query: Query, system: System | None, among: Mask | bool = True) -> Mask:
        truth = intervals.truth(self._defined(query, system, among))
        for state in np.flatnonzero((truth.low != truth.high) & among)[:1].tolist():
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
        while isinstance(query, Filter):  # One that prints passes its value on.
            query = query.operands[0]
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
