"""Arithmetic on values with bounds. A truth is 0 or 1, and is undecided if it has both for bounds. NaN is undefined."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from markovpi_eg.language import arithmetic
from markovpi_eg.language.syntax import Exact
from markovpi_eg.solvers.arrays import Floats, Mask
from markovpi_eg.solvers.decisions.process import Enclosure

# Each is monotonic in each operand, on either side of 0.
_EXACT: dict[str, Callable[..., Floats]] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "min": np.minimum, "max": np.maximum,
    "floor": np.floor, "ceil": np.ceil, "abs": np.abs,
}  # fmt: skip
_ROUNDED: dict[str, Callable[..., Floats]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt,
}  # fmt: skip
_WHOLE = 2.0**53


def of_number(number: Exact) -> Enclosure:
    values = np.array([float(number)])
    return widened(Enclosure(values, values, values), np.array([float(number) != number]))


def of_column(values: Floats) -> Enclosure:
    """Enclose exact values that have been rounded to float64."""
    return widened(Enclosure(values, values, values), ~_is_whole(values))


def truth(values: Enclosure) -> Enclosure:
    is_sure, is_possible = (values.low > 0) | (values.high < 0), (values.low != 0) | (values.high != 0)
    return _unless_undefined([values], values.value != 0, is_sure, is_possible)


def apply(operator: str, operands: list[Enclosure]) -> Enclosure:
    left, right = operands[0], operands[-1]
    match operator:
        case "not":
            value, low, high, _ = truth(left)
            return Enclosure(1 - value, 1 - high, 1 - low)
        case "and":
            return _chosen(left, truth(right), of_number(0))
        case "or":
            return _chosen(left, of_number(1), truth(right))
        case "if":
            return _chosen(*operands)
        case "==":
            return apply("min", [apply("<=", operands), apply(">=", operands)])
        case "!=":
            return apply("not", [apply("==", operands)])
        case arithmetic.LOG_TO_BASE:
            return apply("/", [apply("log", [left]), apply("log", [right])])
        case "within":
            is_inside = apply("and", [apply(">=", operands[:2]), apply("<=", operands[::2])])
            return _chosen(is_inside, of_number(1), Enclosure(*np.full((3, 1), np.nan)))
        case "%":
            return apply("-", [left, apply("*", [right, apply("floor", [apply("/", operands)])])])
    with np.errstate(all="ignore"):
        return _by_corners(operator, operands)


def _by_corners(operator: str, operands: list[Enclosure]) -> Enclosure:
    if operator in _ROUNDED:
        # A value that is known to lie below 1, or above 0, has the next float for a bound, and may be nearer than that.
        operands = [widened(operand, operand.low != operand.high) for operand in operands]
    function, left, right = (_EXACT | _ROUNDED)[operator], operands[0], operands[-1]
    ends = [(operand.low, operand.high, np.clip(0, operand.low, operand.high)) for operand in operands]
    corners = np.array([function(*corner) for corner in itertools.product(*ends)], np.float64)
    value, low, high = (
        function(*[operand.value for operand in operands]),
        np.fmin.reduce(corners),
        np.fmax.reduce(corners),
    )
    if operator == "/":
        may_be_zero = (right.low <= 0) & (right.high >= 0)
        value = np.where(may_be_zero & (right.low == right.high), np.nan, np.where(right.value == 0, 0, value))
        low, high = np.where(may_be_zero, -np.inf, low), np.where(may_be_zero, np.inf, high)
    if operator == "**":
        # A negative base changes sign with the exponent, and a negative power has a pole at 0.
        is_wild = (left.low < 0) & ((right.low != right.high) | ((left.high >= 0) & (right.low < 0)))
        is_open = is_wild | np.isnan(corners).any(axis=0)
        low, high = np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high)
    has_overflown = np.isinf(value) & np.isfinite(left.value) & np.isfinite(right.value)
    found = _unless_undefined(operands, np.where(has_overflown, np.nan, value), low, high)
    if operator in _EXACT:
        return found
    # Rounding changes no sum or product of whole numbers, and none with 0.
    is_exact = (low == high) & _is_whole(low) & _is_whole(left.low) & _is_whole(right.low)
    exact_at_zero = operands if operator in ("+", "-", "*") else [left] if operator == "/" else []
    for operand in exact_at_zero:
        is_exact |= (operand.low == 0) & (operand.high == 0)
    return widened(found, ~is_exact)


def _chosen(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    value, is_sure, is_possible, _ = truth(condition)
    either = np.minimum(then.low, otherwise.low), np.maximum(then.high, otherwise.high)
    low, high = (
        np.where(is_sure == 1, yes, np.where(is_possible == 1, both, no))
        for yes, both, no in zip(then[1:3], either, otherwise[1:3], strict=True)
    )
    return _unless_undefined([condition], np.where(value == 1, then.value, otherwise.value), low, high)


def _unless_undefined(operands: list[Enclosure], *parts: Floats | Mask) -> Enclosure:
    is_undefined = np.isnan(parts[0]) | np.isnan(operands[0].value) | np.isnan(operands[-1].value)
    value, low, high = (np.where(is_undefined, np.nan, part) for part in parts)
    return Enclosure(value, low, high)


def widened(values: Enclosure, where: Mask) -> Enclosure:
    """Move the bounds outwards to the next float, which covers what rounding can have taken off them."""
    value, low, high, _ = values
    low = np.where(where & np.isfinite(low), np.nextafter(low, -np.inf), low)
    return Enclosure(value, low, np.where(where & np.isfinite(high), np.nextafter(high, np.inf), high))


def _is_whole(values: Floats) -> Mask:
    return np.asarray((values == np.floor(values)) & (np.abs(values) < _WHOLE))
