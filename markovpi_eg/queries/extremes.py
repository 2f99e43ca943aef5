"""The least and the greatest value that an expression can have in any state, as far as its text shows."""

from __future__ import annotations

import math
from typing import assert_never

import numpy as np

from markovpi_eg.language import syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.formulas import DEADLOCK, filled
from markovpi_eg.language.queries import COMPARISONS
from markovpi_eg.queries import intervals
from markovpi_eg.solvers.decisions.process import Enclosure

Ends = tuple[float, float]

_ANY, _TRUTH = (-math.inf, math.inf), (0.0, 1.0)


class Extremes:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._of_measures: dict[str, Ends] = {}

    def of_measure(self, name: str) -> Ends:
        if name not in self._of_measures:
            expression = self._definitions.statements.measures[name].value
            self._of_measures[name] = self.of(filled(expression, self._definitions.parameters))
        return self._of_measures[name]

    def of(self, node: syntax.Expression, variables: frozenset[str] = frozenset()) -> Ends:
        """The range of an expression whose parameters are filled in. The `variables` of sums may be any numbers."""
        match node:
            case syntax.Number(_, value):
                found = intervals.of_number(value) if -1e300 < value < 1e300 else _values(_ANY)
                return float(found.low[0]), float(found.high[0])
            case syntax.Word(_, name) if name in variables:
                return _ANY
            case syntax.Word(_, name) if name in self._definitions.statements.measures:
                return self.of_measure(name)
            case syntax.Word(_, name):
                return _TRUTH if name == DEADLOCK else _ANY
            case syntax.Operation(_, operator, _) if operator in (*COMPARISONS, "and", "or", "not"):
                return _TRUTH
            case syntax.Operation(_, operator, operands):
                return _applied(operator, [self.of(operand, variables) for operand in operands])
            case syntax.Conditional(_, _, then, otherwise):
                return _hull(self.of(then, variables), self.of(otherwise, variables))
            case syntax.Series(_, syntax.Range(variable, first, last), body):
                gap = _applied("-", [self.of(last, variables), self.of(first, variables)])[1]
                return _applied("*", [(0, max(0, gap + 1)), self.of(body, variables | {variable.text})])
            case syntax.OverInstances(_, _, indices, body):
                return _applied("*", [(0, math.inf), self.of(body, variables | {index.text for index in indices})])
            case syntax.OverFragments(_, kind, body):
                return _applied("*", [_TRUTH if kind == "max" else (0, math.inf), self.of(body, variables)])
            case syntax.CountConstant() | syntax.CountOffers() | syntax.Throughput():
                return 0, math.inf
            case _:
                assert_never(node)


def _applied(operator: str, operands: list[Ends]) -> Ends:
    left, right = operands[0], operands[-1]
    if operator == "%":
        return _hull((0, 0), right)
    found = intervals.apply(operator, [*map(_values, operands)])
    if np.isnan([found.low, found.high]).any():
        return _ANY
    # Rounding has not taken a sum or a product of such numbers below 0.
    is_positive = operator in ("+", "*", "/", "**", "exp", "sqrt") and min(left[0], right[0]) >= 0
    return max(float(found.low[0]), 0 if is_positive else -math.inf), float(found.high[0])


def _values(ends: Ends) -> Enclosure:
    low, high = (np.array([end], np.float64) for end in ends)
    return Enclosure(np.clip(1.0, low, high), low, high)


def _hull(one: Ends, other: Ends) -> Ends:
    return min(one[0], other[0]), max(one[1], other[1])
