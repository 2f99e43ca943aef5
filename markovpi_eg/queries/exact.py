"""Answers the queries without a time in exact fractions, so that every threshold is decided."""

from __future__ import annotations

import math
import operator as python
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from markovpi_eg.language.queries import Atom, Compound, Filter, Operator, Query, Start, operators_in
from markovpi_eg.language.rewards import Reward
from markovpi_eg.language.syntax import Exact, Expression, Number
from markovpi_eg.queries.checker import System
from markovpi_eg.queries.exact_models import ExactModel
from markovpi_eg.solvers.exact import ZERO, Automaton, Chain, Choice, fmpq, greatest

Value: TypeAlias = Exact | float  # A float is infinite, or NaN if the value is undefined.
ExactResult: TypeAlias = Value | tuple[Value, Value]

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": python.add, "-": python.sub, "*": python.mul, "%": python.mod, "<": python.lt, "<=": python.le, ">": python.gt,
    ">=": python.ge, "==": python.eq, "!=": python.ne, "not": python.not_, "min": min, "max": max, "abs": abs,
    "floor": math.floor, "ceil": math.ceil, "/": lambda a, b: a / _never_int(b),
    "**": lambda a, b: _never_int(a) ** b,
    "and": lambda a, b: bool(a and b), "or": lambda a, b: bool(a or b),
    "if": lambda test, a, b: a if test else b, "within": lambda a, low, high: 1 if low <= a <= high else math.nan,
}  # fmt: skip
_SUMMARIES: dict[str, Callable[[list[Any]], Any]] = {
    "min": min, "max": max, "sum": sum, "count": sum, "forall": all, "exists": any, "state": min,
    "first": lambda values: values[0], "avg": lambda values: _OPERATORS["/"](sum(values), len(values)),
    "range": lambda values: (min(values), max(values)),
    "values": lambda values: (min(values), max(values)) if values[1:] else values[0],
}  # fmt: skip
_WITHOUT = "Without --exact, it has an error bound."


def refuse_what_has_no_fraction(queries: Iterable[Query]) -> None:
    for operator in operators_in(*queries):
        if operator.source.path.times:
            raise operator.source.at.error("a result with a time in it is no fraction, so it cannot be exact", _WITHOUT)
        if operator.after:
            raise operator.source.at.error("--exact does not answer `after`", _WITHOUT)


def long_run(model: ExactModel, measures: dict[str, Expression]) -> dict[str, ExactResult]:
    """Of a chain."""
    chain = Chain([_in_flint(own[0].weights) for own in model.steps], model.is_timed)
    rewards = {name: [*map(_fmpq, model.column(measure)), ZERO] for name, measure in measures.items()}
    return {name: _fraction(chain.gains(own)[model.start]) for name, own in rewards.items()}


def text_of(value: Value) -> str:
    """Python refuses to print an integer of many thousand digits."""
    return str(value) if isinstance(value, float) else str(_fmpq(value))


class ExactChecker:
    """It comes after the `Checker`, which has raised the errors of the same queries."""

    def __init__(self, system_for: Callable[[Query], System]) -> None:
        self._system_for = system_for
        self._models: dict[System, ExactModel] = {}
        self._known: dict[tuple[Query, System | None], list[Any]] = {}

    def answer(self, query: Query) -> ExactResult:
        found: ExactResult = self._values(query, None)[0]
        return found

    def _values(self, query: Query, system: System | None) -> list[Any]:
        """In each state of the system, or at the start if that is None. A single value is that of all."""
        if (query, system) not in self._known:
            self._known[query, system] = self._worked_out(query, system)
        return self._known[query, system]

    def _worked_out(self, query: Query, system: System | None) -> list[Any]:
        if isinstance(query, Compound):
            operands = [self._values(operand, system) for operand in query.operands]
            size = max(map(len, operands))
            return [_applied(query, *values) for values in zip(*[_all(own, size) for own in operands], strict=True)]
        if isinstance(query, Atom) and isinstance(query.expression, Number):
            return [query.expression.value]
        holder = system or self._system_for(query)
        model = self._models[holder] = self._models.get(holder) or holder.exact_model()
        if isinstance(query, Operator):
            operands = [_all(self._values(operand, holder), holder.size) for operand in query.operands]
            found = _Solving(model, query, operands).values()
            return [_fraction(found[state]) for state in (model.seen if system else [model.start])]
        values: list[Any]
        if isinstance(query, Start):
            values = np.isin(np.arange(holder.size), holder.starts).tolist()
        else:
            values = self._filtered(query, holder) if isinstance(query, Filter) else model.column(query.expression)
        return values if system or len(values) == 1 else [values[holder.starts[0]]]

    def _filtered(self, query: Filter, system: System) -> list[Any]:
        values, states = [_all(self._values(operand, system), system.size) for operand in query.operands]
        picked = [value for value, is_picked in zip(values, states, strict=True) if is_picked]
        if query.kind.startswith("arg"):
            best = _SUMMARIES[query.kind[3:]](picked) if picked else None
            return [bool(is_picked) and value == best for value, is_picked in zip(values, states, strict=True)]
        return values if query.kind.startswith("print") else [_SUMMARIES[query.kind](picked)]


class _Solving:
    """One operator, for all the states of a model."""

    def __init__(self, model: ExactModel, operator: Operator, operands: list[list[Any]]) -> None:
        self._model, self._operator, self._is_least = model, operator, operator.optimum == "min"
        self._holds = [{state for state, holds in zip(model.seen, own, strict=True) if holds} for own in operands]
        self._plain = Automaton(
            [[Choice(_in_flint(one.weights)) for one in own] for own in model.steps], model.is_timed
        )
        self._has_choices = any(len(own) > 1 for own in model.steps)

    def values(self) -> list[Any]:
        path, seen, holds = self._operator.path, {*self._model.seen}, self._holds
        if path == "U":
            return self._reaching(holds[1], seen - holds[0], self._is_least)
        if path == "G":
            return [1 - value for value in self._reaching(seen - holds[0], set(), not self._is_least)]
        if path == "S":
            return _best(self._earning(), self._is_least)
        if path == "F":
            return self._until(holds[0])
        if self._has_choices or (path == "X" and len(seen) < len(self._model.steps) - 1):
            raise self._operator.source.at.error(f"--exact answers `{path}` only on a chain", _WITHOUT)
        return self._next(holds[0]) if path == "X" else self._in_all()

    def _reaching(self, goal: set[int], failures: set[int], is_least: bool) -> list[fmpq]:
        return _best(self._plain.stopped(goal | failures, lambda state: fmpq(int(state in goal))), is_least)

    def _until(self, goal: set[int]) -> list[Any]:
        """A scheduler that may miss the goal gathers an infinite sum, so the least is among those that do not."""
        missing = {state for state, value in enumerate(self._reaching(goal, set(), not self._is_least)) if value != 1}
        choices, is_timed = self._earning().stopped(goal | missing)
        sure = Automaton([[one for one in own if missing.isdisjoint(one.weights)] for own in choices], is_timed)
        sums = _best(sure, self._is_least, sure.towards(goal), wants_bias=True)
        return [math.inf if state in missing else value for state, value in enumerate(sums)]

    def _in_all(self) -> list[Any]:
        earning = self._earning()
        gains, sums = _best(earning, False), _best(earning, False, wants_bias=True)
        return [math.inf if gain else value for gain, value in zip(gains, sums, strict=True)]

    def _next(self, goal: set[int]) -> list[Any]:
        rows = [own[0].weights or {state: fmpq(1)} for state, own in enumerate(self._plain.choices)]
        found = [sum([w for t, w in row.items() if t in goal], ZERO) / sum(row.values(), ZERO) for row in rows]
        found[-1] = sum([weight * found[state] for state, weight in rows[-1].items()], ZERO)
        return found

    def _earning(self) -> Automaton:
        """Without a reward, it is the operand that earns."""
        model = self._model
        by_state: dict[int, Exact] = {} if self._operator.reward else dict.fromkeys(self._holds[0], 1)
        reward = model.split(self._operator.reward) if self._operator.reward else Reward([], [])
        for term, factor in reward.by_state:
            for state, value in zip(model.seen, model.column(term), strict=True):
                by_state[state] = by_state.get(state, 0) + factor * value
        choices = []
        for state, (steps, own) in enumerate(zip(model.steps, self._plain.choices, strict=True)):
            earned = by_state.get(state, 0) if model.is_timed[state] else 0
            sums = [
                earned + sum([step.events.get(event, 0) * factor for event, factor in reward.by_event])
                for step in steps
            ]
            choices.append([Choice(one.weights, _fmpq(total)) for one, total in zip(own, sums, strict=True)])
        return Automaton(choices, model.is_timed)


def _best(automaton: Automaton, is_least: bool, first: list[int] | None = None, wants_bias: bool = False) -> list[fmpq]:
    policy = first or automaton.towards([state for state, is_timed in enumerate(automaton.is_timed) if is_timed])
    found = greatest(automaton.negated() if is_least else automaton, policy, wants_bias)
    return [-value for value in found] if is_least else found


def _applied(query: Compound, *operands: Any) -> Any:
    if query.operator not in _OPERATORS or (query.operator == "**" and operands[1] % 1):
        raise query.at.error(f"`{query.operator}` gives no fraction here, so this cannot be exact", _WITHOUT)
    try:
        return _OPERATORS[query.operator](*operands)
    except (ArithmeticError, ValueError):  # in a branch that is not taken
        return math.nan


def _never_int(value: Value) -> Fraction | float:
    """A quotient or a negative power of integers would be a float."""
    return value if isinstance(value, float) else Fraction(value)


def _all(values: list[Any], size: int) -> list[Any]:
    return values * size if len(values) == 1 else values


def _in_flint(weights: dict[int, Exact]) -> dict[int, fmpq]:
    return {target: _fmpq(weight) for target, weight in weights.items()}


def _fmpq(value: Exact) -> fmpq:
    return fmpq(int(value.numerator), int(value.denominator))


def _fraction(value: fmpq | float) -> Value:
    return value if isinstance(value, float) else Fraction(int(value.p), int(value.q))
