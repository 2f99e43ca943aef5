"""Long sums of weighted counts, such as `sum n in 0..K: n * count(Q[n])`, evaluated for all their steps at once."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from markovpi_eg.language import limits, syntax
from markovpi_eg.language.formulas import reads_state
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.statespace.families import Numbers, Patterns

_FEWEST_STEPS = 64
_LARGEST = 1 << 61
_COMPARISONS: dict[str, Callable[..., Any]] = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
_ON_ONE_DENOMINATOR: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "%": operator.mod, "min": np.minimum, "max": np.maximum,
}  # fmt: skip


class Fractions(NamedTuple):
    """One for each step."""

    numerators: Numbers
    denominator: int = 1

    @property
    def largest(self) -> int:
        return int(np.abs(self.numerators).max(initial=1))

    def times(self, other: Fractions) -> Fractions:
        _insist(self.largest * other.largest < _LARGEST)
        return Fractions(self.numerators * other.numerators, self.denominator * other.denominator)

    def over(self, denominator: int) -> Numbers:
        _insist(self.largest * (factor := denominator // self.denominator) < _LARGEST)
        return self.numerators * factor if factor > 1 else self.numerators

    def at(self, steps: Any) -> Fractions:
        return Fractions(self.numerators[steps], self.denominator)


class WeightedCounts(NamedTuple):
    at: Position
    patterns: Patterns
    weights: Fractions


class _Irregular(Exception):
    """The sum is taken step by step instead, which also finds its errors."""


class _Steps(NamedTuple):
    indices: dict[str, Numbers]
    weights: Fractions

    def at(self, steps: Any) -> _Steps:
        return _Steps({name: values[steps] for name, values in self.indices.items()}, self.weights.at(steps))


def long_sum(
    node: syntax.Series, numbers: Mapping[str, Exact], definitions: Mapping[str, syntax.Definition]
) -> tuple[Exact, list[WeightedCounts]] | None:
    """A constant and counts. None if the sum is short, or of another form."""
    total = _Sum(numbers, definitions)
    try:
        total.add(node, _Steps({}, Fractions(np.ones(1, np.int64))))
    except _Irregular:
        return None
    return (total.constant, total.counts) if total.steps >= _FEWEST_STEPS else None


def values_at_once(node: syntax.Expression, indices: dict[str, Numbers], size: int) -> Fractions | None:
    """Of an expression over nothing but these indices. None if it has to be taken value by value."""
    try:
        return _Sum({}, {}).value(node, _Steps(indices, Fractions(np.ones(size, np.int64)))) if size else None
    except _Irregular:
        return None


def _insist(condition: object) -> None:
    if not condition:
        raise _Irregular


class _Sum:
    def __init__(self, numbers: Mapping[str, Exact], definitions: Mapping[str, syntax.Definition]) -> None:
        self._numbers, self._definitions = numbers, definitions
        self.constant: Exact = 0
        self.counts: list[WeightedCounts] = []
        self.steps = 0

    def add(self, node: syntax.Expression, steps: _Steps) -> None:
        weights = steps.weights
        if not len(weights.numerators):
            return
        match node:
            case syntax.Series(_, over, body):
                self.add(body, self._each(over, steps))
            case _ if self._is_number(node, steps):
                numerators, denominator = weights.times(self.value(node, steps))
                self.constant += Fraction(sum(numerators.tolist()), denominator)
            case syntax.CountConstant(at, name, indices):
                given = indices or [None] * len(self._definitions[name].indices)
                columns = tuple([index and self._integers(index, steps) for index in given])
                self.counts.append(WeightedCounts(at, Patterns(name, columns, len(weights.numerators)), weights))
            case syntax.Conditional(_, condition, then, otherwise):
                holds = self.value(condition, steps).numerators != 0
                self.add(then, steps.at(holds))
                self.add(otherwise, steps.at(~holds))
            case syntax.Operation(_, "+" | "-" as sign, [left, right]):
                self.add(left, steps)
                self.add(
                    right,
                    steps if sign == "+" else steps._replace(weights=weights._replace(numerators=-weights.numerators)),
                )
            case syntax.Operation(_, "*", [left, right]):
                factor, rest = (left, right) if self._is_number(left, steps) else (right, left)
                self.add(rest, steps._replace(weights=weights.times(self.value(factor, steps))))
            case syntax.Operation(_, "/", [left, right]):
                self.add(left, steps._replace(weights=weights.times(_inverse(self.value(right, steps)))))
            case _:
                raise _Irregular

    def _each(self, over: syntax.Range, steps: _Steps) -> _Steps:
        first, last = self._integers(over.first, steps), self._integers(over.last, steps)
        counts = np.maximum(last - first + 1, 0)
        self.steps += sum(counts.tolist())
        _insist(self.steps <= limits.STEPS_OF_A_LONG_SUM)
        inner = steps.at(np.repeat(np.arange(len(counts)), counts))
        inner.indices[over.variable.text] = np.repeat(first + counts - np.cumsum(counts), counts) + np.arange(
            counts.sum()
        )
        return inner

    def _is_number(self, node: syntax.Expression, steps: _Steps) -> bool:
        return not reads_state(node, {*steps.indices, *self._numbers})

    def _integers(self, node: syntax.Expression, steps: _Steps) -> Numbers:
        numerators, denominator = self.value(node, steps)
        _insist(denominator < _LARGEST and not (denominator > 1 and (numerators % denominator).any()))
        return numerators // denominator if denominator > 1 else numerators

    def value(self, node: syntax.Expression, steps: _Steps) -> Fractions:
        match node:
            case syntax.Word(_, name) if name in steps.indices:
                return Fractions(steps.indices[name])
            case syntax.Word(at, name) if name in self._numbers:
                return self.value(syntax.Number(at, self._numbers[name]), steps)
            case syntax.Number(_, value):
                _insist(abs(value.numerator) < _LARGEST)
                return Fractions(np.full(len(steps.weights.numerators), value.numerator), value.denominator)
            case syntax.Operation(_, name, operands):
                return _operation(name, *[self.value(operand, steps) for operand in (operands * 2)[:2]])
            case syntax.Conditional():
                condition, then, otherwise = [self.value(branch, steps) for branch in node[1:]]
                below = math.lcm(then.denominator, otherwise.denominator)
                return Fractions(np.where(condition.numerators, then.over(below), otherwise.over(below)), below)
        raise _Irregular


def _inverse(divisor: Fractions) -> Fractions:
    """Only of one number for all steps: else the common denominator would have no end."""
    first = int(divisor.numerators[0])
    _insist(first and (divisor.numerators == first).all() and divisor.denominator < _LARGEST)
    return Fractions(np.full(len(divisor.numerators), divisor.denominator * (first // abs(first))), abs(first))


def _operation(name: str, left: Fractions, right: Fractions) -> Fractions:
    if name in ("*", "/"):
        return left.times(right if name == "*" else _inverse(right))
    below = math.lcm(left.denominator, right.denominator)
    _insist(below < _LARGEST)
    a, b = left.over(below), right.over(below)
    if name == "**":
        exponent, rest = divmod(int(b[0]), below)
        _insist((b == b[0]).all() and not rest and 0 <= exponent < 62 and left.largest**exponent < _LARGEST)
        return Fractions(left.numerators**exponent, left.denominator**exponent)
    if name in _ON_ONE_DENOMINATOR:
        _insist(name != "%" or b.all())
        return Fractions(_ON_ONE_DENOMINATOR[name](a, b), below)
    if name in ("floor", "ceil", "abs"):
        return (
            Fractions(np.abs(a), below)
            if name == "abs"
            else Fractions(a // below if name == "floor" else -(-a // below))
        )
    if name in _COMPARISONS:
        return Fractions(_COMPARISONS[name](a, b).astype(np.int64))
    _insist(name in ("not", "and", "or"))
    truth = a == 0 if name == "not" else (a != 0) & (b != 0) if name == "and" else (a != 0) | (b != 0)
    return Fractions(truth.astype(np.int64))
