"""Measures and `--until` conditions, evaluated exactly over all the states at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import InputError, ModelError, NoChainError
from markovpi_eg.language import syntax
from markovpi_eg.language.arithmetic import OPERATORS, Undefined
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.expressions import Frame, compile_integer, compile_range
from markovpi_eg.language.formulas import DEADLOCK, filled, show_expression
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, indexed
from markovpi_eg.measures.columns import (
    Coded,
    Linear,
    Value,
    code_floats,
    code_linear,
    combine,
    linear_floats,
    linear_sum,
    over_fragments,
)
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.marks import NeedsMark
from markovpi_eg.measures.ranges import long_sum
from markovpi_eg.measures.subjects import Constants, Counted, Flow, Level, Offers, Summed
from markovpi_eg.measures.weights import Weights
from markovpi_eg.runtime.restarts import GiveUp, Restart
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.throughputs import throughputs

IN_SOME_STATE = ", in some state"  # ends a cause; whoever shows the state takes it off
GUARD_FIX = "Guard it: `if ... then ... else 0`."

Column = Linear | Coded
Result = TypeVar("Result")
_Evaluator = Callable[[Frame], Column]


def evaluate_measures(states: States, census: Census, is_last: bool = True) -> dict[str, NDArray[np.float64]]:
    """This makes sure of the marks for the job's conditions, too."""
    names = names_of_measures(census.marking.definitions)
    found = evaluate(states, census, census.marking.counted, lambda over: [*map(over.floats, names)], is_last)
    return {name.text: values for name, values in zip(names, found, strict=True)}


def evaluate_decided(states: States, census: Census) -> dict[str, NDArray[np.float64]]:
    """The measures that have one value under all schedulers."""
    with suppress(NoChainError):
        return evaluate_measures(states, census)
    found = {}
    for name in names_of_measures(census.marking.definitions):
        try:
            found[name.text] = evaluate_condition(states, census, name.text)
        except NoChainError:
            name.at.warn(f"`{name.text}` is left out: its throughput depends on the scheduler", "")
    return found


def evaluate_condition(
    states: States, census: Census, condition: Condition, is_last: bool = True
) -> NDArray[np.float64]:
    definitions = census.marking.definitions
    expression = definitions.condition(condition)
    counted = counted_by(definitions, [expression])
    try:
        try:
            return evaluate(states, census, counted, lambda over: over.floats(expression), is_last)
        except (GiveUp, Restart):
            if not (states.table.plain_instances and is_last):
                raise
            return census.recounted(
                states, lambda its, again: evaluate(its, again, counted, lambda found: found.floats(expression))
            )
    except NeedsMark as lack:
        text = condition if isinstance(condition, str) else show_expression(condition)
        raise InputError(f"{lack}. Build it with `model.ctmc(keeping=[{text!r}])`.") from None


def evaluate(
    states: States,
    census: Census,
    counted: Mapping[Counted, Position],
    work: Callable[[OverStates], Result],
    is_last: bool = True,
) -> Result:
    """The work is done again if it counts more than was foreseen, as `sum Q[i]: count(R[i])` may."""
    flows: dict[str, NDArray[np.float64]] = {}
    while True:
        if events := [its.event for its in counted if isinstance(its, Flow) and its.event not in flows]:
            flows |= zip(events, throughputs(states, events, census.marking.options).T, strict=True)
        evaluation = OverStates(states, census, census.weights(counted, None if is_last else states.fragments()), flows)
        try:
            result = work(evaluation)
        except ModelError:
            if evaluation.counted.keys() <= counted.keys():
                raise
        if evaluation.counted.keys() <= counted.keys():
            return result
        counted = {**counted, **evaluation.counted}
        if not census.marking.is_final:
            census.marking.add(counted)


def evaluate_stored(chain: ChainData, expression: syntax.Expression) -> NDArray[np.float64]:
    """For a chain without its model, where only the values of measures are left."""
    return _OverStored(chain).floats(expression)


def names_of_measures(definitions: Definitions) -> list[syntax.Word]:
    return [measure.name for measure in definitions.statements.measures.values()]


def counted_by(definitions: Definitions, expressions: Iterable[syntax.Expression]) -> dict[Counted, Position]:
    """What the expressions count, found by evaluating them over no states."""
    rehearsal = _OverModel(definitions, 0, Weights())
    for expression in expressions:
        rehearsal.column(expression)
    return rehearsal.counted


def _ratio_fix(written: Sequence[syntax.Expression]) -> str:
    names = [node.text if isinstance(node, syntax.Word) else other for node, other in zip(written, "ab", strict=True)]
    ratio = " / ".join(f'R{{"{name}"}}=? [ S ]' for name in names)
    return (
        "A measure is a ratio in each state, and its mean is not the ratio of two measures' means. "
        f"For that, as in Little's law, write `query ratio = {ratio};` and run `mpeg check`."
    )


class _Evaluation(ABC):
    def __init__(self, size: int, parameters: Mapping[str, Exact]) -> None:
        self._size, self._parameters = size, parameters

    def column(self, expression: syntax.Expression) -> Column:
        return self._compile(expression, [])({})

    def exactly(self, expression: syntax.Expression) -> Coded:
        return self._coded(self.column(expression))

    def floats(self, expression: syntax.Expression) -> NDArray[np.float64]:
        column = self.column(expression)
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

    def _over_fragments(self, node: syntax.OverFragments) -> Column:
        raise node.at.error("a saved chain holds no fragments", "Use the names of its measures.")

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

        def numbers(frame: Frame) -> dict[str, Exact]:
            return {**self._parameters, **{name: frame[name] for name in indices}}

        match node:
            case syntax.Number(_, value):
                return lambda frame: Linear(value, {})
            case syntax.Word(_, name) if name in indices or name in self._parameters:
                return lambda frame: Linear(frame[name] if name in indices else self._parameters[name], {})
            case syntax.Word():
                return lambda frame: self._measure(node)
            case syntax.Operation(at, operator, operands):
                each = [self._compile(operand, indices) for operand in operands]
                return lambda frame: self._apply(at, operator, [operand(frame) for operand in each], operands)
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
            case syntax.Throughput(at, event):
                chosen = integers(event.indices)
                return lambda frame: self._count(at, Flow(indexed(event.name, chosen(frame))))
            case syntax.OverInstances():
                return lambda frame: self._count(node.at, self._summed(filled(node, numbers(frame))))
            case syntax.OverFragments():
                return lambda frame: self._over_fragments(filled(node, numbers(frame)))

    def _summed(self, node: syntax.OverInstances) -> Summed:
        return Summed(node.name, (None,) * self._indices_of(node.name), show_expression(node), node)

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

    def _apply(
        self, at: Position, operator: str, operands: list[Column], written: Sequence[syntax.Expression] = ()
    ) -> Column:
        def apply(*values: Value) -> Value:
            for value in values:
                if isinstance(value, ModelError):
                    return value
                if operator in ("and", "or") and bool(value) == (operator == "or"):
                    return int(operator == "or")
            try:
                return int(operator == "and") if operator in ("and", "or") else OPERATORS[operator](*values)
            except Undefined as undefined:
                varies = [isinstance(its, Coded) or bool(its.weights) for its in operands]
                is_ratio = operator == "/" and values == (0, 0) and all(varies)
                return at.error(f"{undefined}{IN_SOME_STATE}", _ratio_fix(written) if is_ratio else GUARD_FIX)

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
            self._measures[name.text] = self.column(self._definitions.statements.measures[name.text].value)
        return self._measures[name.text]

    def _deadlocks(self) -> NDArray[np.bool_]:
        return np.zeros(self._size, bool)

    def _count(self, at: Position, subject: Counted) -> Column:
        self.counted.setdefault(subject, at)
        # Never without weights: a count is no constant, so both passes take both branches of an `if` on it.
        return linear_sum([Linear(0, {0: 0}), *self._weights.of(subject)])

    def _over_fragments(self, node: syntax.OverFragments) -> Column:
        return self._coded(self.column(node.body))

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


class OverStates(_OverModel):
    def __init__(self, states: States, census: Census, weights: Weights, flows: dict[str, NDArray[np.float64]]) -> None:
        super().__init__(states.table.engine.window.definitions, len(states), weights)
        self._states, self._census, self._flows = states, census, flows

    def _count(self, at: Position, subject: Counted) -> Column:
        terms = [super()._count(at, subject)]
        if isinstance(subject, Flow) and subject.event in self._flows:
            return code_floats(self._flows[subject.event])
        if isinstance(subject, Summed):
            terms.append(Linear(0, {}, tuple(self._weights.summed.get(subject, ()))))
            terms += [self._level(at, level) for level in self._weights.levels.get(subject, ())]
        if complexes := self._weights.complexes.get(subject):
            fragments = self._states.fragments()
            is_one = Coded(np.isin(fragments, list(complexes)).astype(np.intp), [0, 1])
            terms.append(over_fragments(self._states, fragments, is_one, is_max=False))
        return self._total(at, terms)

    def _level(self, at: Position, level: Level) -> Column:
        count = linear_sum([Linear(0, {0: 0}), *self._weights.of(level)])
        if not isinstance(level.value, Formula):
            return count.times(level.value)
        columns = [self._coded(count), self.exactly(level.value.expression)]
        return combine(lambda n, value: n and (value if isinstance(value, ModelError) else n * value), columns)

    def _over_fragments(self, node: syntax.OverFragments) -> Column:
        self._census.check_fragments()
        fragments = self._states.fragments()
        inside = OverStates(States.alone(self._states.table, fragments), self._census, self._weights, {})
        inside.counted = self.counted
        return over_fragments(self._states, fragments, inside.exactly(node.body), node.kind == "max")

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
        held = "events" if isinstance(subject, Flow) else "terms"
        raise at.error(f"a saved chain holds no {held} to count", "Use the names of its measures.")
