"""Measures and `--until` conditions, evaluated exactly over all the states at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import InputError, ModelError
from markovpi_eg.language import syntax
from markovpi_eg.language.arithmetic import OPERATORS, Undefined
from markovpi_eg.language.definitions import DEADLOCK, Definitions
from markovpi_eg.language.expressions import Frame, compile_integer, compile_range
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import indexed
from markovpi_eg.measures.columns import (
    Coded,
    Linear,
    Value,
    code_floats,
    code_linear,
    combine,
    linear_floats,
    linear_sum,
)
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.marks import Marking, NeedsMark
from markovpi_eg.measures.ranges import long_sum
from markovpi_eg.measures.subjects import Constants, Counted, Offers
from markovpi_eg.measures.tags import Tagging
from markovpi_eg.measures.weights import Weights
from markovpi_eg.runtime.restarts import GiveUp, Restart
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States

Column = Linear | Coded
_Evaluator = Callable[[Frame], Column]


def marking_for(definitions: Definitions, options: Options, conditions: Iterable[str] = ()) -> Marking:
    """The marks of a job that will evaluate the model's measures, and these conditions."""
    expressions = [*_names_of_measures(definitions), *map(definitions.condition, conditions)]
    counted = _counted(definitions, expressions)
    return (
        Tagging(definitions, counted, options) if options.laws else Marking(definitions, counted, options.chosen_engine)
    )


def evaluate_measures(states: States, census: Census) -> dict[str, NDArray[np.float64]]:
    """This makes sure of the marks for the job's conditions, too."""
    evaluation = _OverStates(states, census.weights(census.marking.counted))
    return {name.text: evaluation.floats(name) for name in _names_of_measures(census.marking.definitions)}


def evaluate_condition(states: States, census: Census, text: str) -> NDArray[np.float64]:
    definitions = census.marking.definitions
    expression = definitions.condition(text)
    counted = _counted(definitions, [expression])
    try:
        try:
            weights = census.weights(counted)
        except (GiveUp, Restart):
            if not states.table.plain_instances:
                raise
            states, weights = census.recounted(states, counted)
    except NeedsMark as lack:
        raise InputError(f"{lack}. Build it with `model.ctmc(keeping=[{text!r}])`.") from None
    return _OverStates(states, weights).floats(expression)


def evaluate_stored(chain: ChainData, expression: syntax.Expression) -> NDArray[np.float64]:
    """For a chain without its model, where only the values of measures are left."""
    return _OverStored(chain).floats(expression)


def _names_of_measures(definitions: Definitions) -> list[syntax.Word]:
    return [measure.name for measure in definitions.statements.measures.values()]


def _counted(definitions: Definitions, expressions: Iterable[syntax.Expression]) -> dict[Counted, Position]:
    """What the expressions count, found by evaluating them over no states."""
    rehearsal = _OverModel(definitions, 0, Weights())
    for expression in expressions:
        rehearsal.floats(expression)
    return rehearsal.counted


class _Evaluation(ABC):
    def __init__(self, size: int, parameters: Mapping[str, Exact]) -> None:
        self._size, self._parameters = size, parameters

    def floats(self, expression: syntax.Expression) -> NDArray[np.float64]:
        column = self._compile(expression, [])({})
        if (quick := self._floats_at_once(column)) is not None:
            return quick
        codes, values = self._coded(column)
        numbers = []
        for value in values:
            if isinstance(value, ModelError):
                raise value
            if value.numerator.bit_length() - value.denominator.bit_length() > 1000:
                raise expression.at.error("this measure is too large for a float64")
            numbers.append(value.numerator / value.denominator)
        return np.array(numbers, np.float64)[codes]

    @abstractmethod
    def _measure(self, name: syntax.Word) -> Column: ...

    @abstractmethod
    def _count(self, at: Position, subject: Counted) -> Column: ...

    def _indices_of(self, constant: str) -> int:
        return 0

    def _long_sum(self, node: syntax.Series, indices: Mapping[str, Exact]) -> Linear | None:
        return None

    def _floats_at_once(self, column: Column) -> NDArray[np.float64] | None:
        return None

    def _coded(self, column: Column) -> Coded:
        if isinstance(column, Coded):
            return column
        return Coded(np.zeros(self._size, np.intp), [column.constant] * bool(self._size))

    def _compile(self, node: syntax.Expression, indices: list[str]) -> _Evaluator:
        def integers(nodes: list[Any]) -> Callable[[Frame], list[Any]]:
            each = [index and compile_integer(index, indices, self._parameters, "an index") for index in nodes]
            return lambda frame: [index(frame) if index else None for index in each]

        match node:
            case syntax.Number(_, value):
                return lambda frame: Linear(value, {})
            case syntax.Word(_, name) if name in indices or name in self._parameters:
                return lambda frame: Linear(frame[name] if name in indices else self._parameters[name], {})
            case syntax.Word():
                return lambda frame: self._measure(node)
            case syntax.Operation(at, operator, operands):
                each = [self._compile(operand, indices) for operand in operands]
                return lambda frame: self._apply(at, operator, [operand(frame) for operand in each])
            case syntax.Conditional():
                condition, then, otherwise = [self._compile(branch, indices) for branch in node[1:]]
                return lambda frame: self._choose(condition(frame), frame, then, otherwise)
            case syntax.Series(at, over, body):
                series = compile_range(over, indices, self._parameters)
                term = self._compile(body, [*indices, over.variable.text])
                return lambda frame: (
                    self._long_sum(node, {name: frame[name] for name in indices})
                    or self._total(at, series(frame, term))
                )
            case syntax.CountConstant(at, name, patterns):
                chosen = integers(patterns or [None] * self._indices_of(name))
                return lambda frame: self._count(at, Constants(name, tuple(chosen(frame))))
            case syntax.CountOffers(at, channel, outputs):
                chosen = integers(channel.indices)
                return lambda frame: self._count(at, Offers(indexed(channel.name, chosen(frame)), outputs))

    def _choose(self, condition: Column, frame: Frame, then: _Evaluator, otherwise: _Evaluator) -> Column:
        if isinstance(condition, Linear) and not condition.weights:
            return then(frame) if condition.constant else otherwise(frame)
        columns = [self._coded(column) for column in (condition, then(frame), otherwise(frame))]
        return combine(lambda test, yes, no: test if isinstance(test, ModelError) else yes if test else no, columns)

    def _total(self, at: Position, terms: list[Column]) -> Column:
        total: Column = linear_sum([term for term in terms if isinstance(term, Linear)])
        for term in terms:
            if isinstance(term, Coded):
                total = self._apply(at, "+", [total, term])
        return total

    def _apply(self, at: Position, operator: str, operands: list[Column]) -> Column:
        def apply(*values: Value) -> Value:
            for value in values:
                if isinstance(value, ModelError):
                    return value
                if operator in ("and", "or") and bool(value) == (operator == "or"):
                    return int(operator == "or")
            try:
                return int(operator == "and") if operator in ("and", "or") else OPERATORS[operator](*values)
            except Undefined as undefined:
                return at.error(f"{undefined}, in some state", "Guard it: `if ... then ... else 0`.")

        left, right = operands[0], operands[-1]
        if isinstance(left, Linear) and isinstance(right, Linear):
            if not left.weights and not right.weights:
                if not isinstance(value := apply(*[left.constant, right.constant][: len(operands)]), ModelError):
                    return Linear(value, {})
            elif operator in ("+", "-"):
                return linear_sum([left, right if operator == "+" else right.times(-1)])
            elif operator == "*" and not (left.weights and right.weights):
                return left.times(right.constant) if left.weights else right.times(left.constant)
            elif operator == "/" and not right.weights and right.constant:
                return left.times(OPERATORS["/"](1, right.constant))
        return combine(apply, [self._coded(operand) for operand in operands])


class _OverModel(_Evaluation):
    def __init__(self, definitions: Definitions, size: int, weights: Weights) -> None:
        super().__init__(size, definitions.parameters)
        self.counted: dict[Counted, Position] = {}
        self._definitions, self._weights = definitions, weights
        self._measures: dict[str, Column] = {}

    def _measure(self, name: syntax.Word) -> Column:
        if name.text not in self._definitions.statements.measures:
            return code_floats(self._deadlocks().astype(np.float64))
        if name.text not in self._measures:
            self._measures[name.text] = self._compile(self._definitions.statements.measures[name.text].value, [])({})
        return self._measures[name.text]

    def _deadlocks(self) -> NDArray[np.bool_]:
        return np.zeros(self._size, bool)

    def _count(self, at: Position, subject: Counted) -> Column:
        self.counted.setdefault(subject, at)
        # Never without weights: a count is no constant, so both passes take both branches of an `if` on it.
        return linear_sum([Linear(0, {0: 0}), *self._weights.of(subject)])

    def _indices_of(self, constant: str) -> int:
        return len(self._definitions.statements.definitions[constant].indices)

    def _long_sum(self, node: syntax.Series, indices: Mapping[str, Exact]) -> Linear | None:
        if not (found := long_sum(node, {**self._parameters, **indices}, self._definitions.statements.definitions)):
            return None
        terms = [Linear(found[0], {})]
        for at, patterns, weights in found[1]:
            self.counted.setdefault(patterns, at)
            terms += [Linear(0, {0: 0}), *self._weights.of_rows(patterns, weights)]
        return linear_sum(terms)


class _OverStates(_OverModel):
    def __init__(self, states: States, weights: Weights) -> None:
        super().__init__(states.table.engine.window.definitions, len(states), weights)
        self._states = states

    def _deadlocks(self) -> NDArray[np.bool_]:
        return super()._deadlocks() if self._states.deadlocks is None else self._states.deadlocks

    def _coded(self, column: Column) -> Coded:
        return code_linear(column, self._states) if isinstance(column, Linear) else column

    def _floats_at_once(self, column: Column) -> NDArray[np.float64] | None:
        return linear_floats(column, self._states) if isinstance(column, Linear) else None


class _OverStored(_Evaluation):
    def __init__(self, chain: ChainData) -> None:
        super().__init__(chain.states, {})
        self._stored = {DEADLOCK: chain.deadlocks.astype(np.float64), **chain.measures}

    def _measure(self, name: syntax.Word) -> Column:
        if name.text not in self._stored:
            raise name.at.error(f"the chain has no measure `{name.text}`", f"It has: {', '.join(self._stored)}.")
        return code_floats(self._stored[name.text])

    def _count(self, at: Position, subject: Counted) -> Column:
        raise at.error("a saved chain holds no terms to count", "Use the names of its measures.")
