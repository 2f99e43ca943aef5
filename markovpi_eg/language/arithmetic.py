"""Exact numbers and the operators on them. Whole numbers stay `int`, which is much the faster."""

from __future__ import annotations

import functools
import math
import operator
import sys
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from fractions import Fraction

from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact

FUNCTIONS = ("min", "max", "floor", "ceil", "abs", "exp", "log", "sqrt", "within")
LOG_TO_BASE = "log to a base"  # the operator of `log(x, b)`
_DIGITS = int(limits.NUMBER_BITS * math.log10(2))
_TOO_LARGE = f"this number is too large to compute: the limit is {_DIGITS:,} digits"
_remembered = functools.lru_cache(1 << 14)  # an irrational value takes a hundred times as long as a sum


class Undefined(ArithmeticError):
    """An operation has no value. Whoever knows its position reports it."""


def read_number(text: str, at: Position) -> Exact:
    digits, _, exponent = text.lower().partition("e")
    if len(text) > _DIGITS or len(digits) + abs(int(exponent or 0)) > _DIGITS:
        raise at.error(_TOO_LARGE)
    return tidy(Fraction(text))


def show_number(value: Exact) -> str:
    """A decimal where one is exact and short, and else a fraction."""
    if value.denominator == 1:
        return str(value.numerator)
    if 1e-12 < max(value, -value) < 1e12 and Fraction(decimal := repr(float(value))) == value:
        return decimal
    return f"{value.numerator}/{value.denominator}"


def tidy(value: Exact) -> Exact:
    if value.numerator.bit_length() > limits.NUMBER_BITS or value.denominator.bit_length() > limits.NUMBER_BITS:
        raise Undefined(_TOO_LARGE)
    return value.numerator if value.denominator == 1 else value


def _divisor(value: Exact) -> Exact:
    if value == 0:
        raise Undefined("division by zero")
    return value


@_remembered
def _power(base: Exact, exponent: Exact) -> Exact:
    if exponent < 0:
        _divisor(base)
    size = max(base.numerator.bit_length(), base.denominator.bit_length()) - 1
    if size * max(exponent, -exponent) > limits.NUMBER_BITS:
        raise Undefined(_TOO_LARGE)
    if exponent.denominator == 1:
        return tidy(Fraction(base) ** exponent.numerator)
    if base < 0:
        raise Undefined("a negative number has no fractional power")
    above, below = _root(base.numerator, exponent.denominator), _root(base.denominator, exponent.denominator)
    if above is not None and below is not None:
        return tidy(Fraction(above, below) ** exponent.numerator)
    return _rounded(lambda: _decimal(base) ** _decimal(exponent), "power")


@_remembered
def _exp(value: Exact) -> Exact:
    return _rounded(lambda: _decimal(max(-1000, min(value, 1000))).exp(), "exponential") if value else 1


@_remembered
def _log(value: Exact) -> Exact:
    if value <= 0:
        raise Undefined("only a positive number has a logarithm")
    if value == 1:
        return 0
    # Next to 1, the digits that matter come after those that the two have in common.
    gap = value - 1
    more = max(0, gap.denominator.bit_length() - gap.numerator.bit_length()) // 3
    return _rounded(lambda: _decimal(value).ln(), "logarithm", more)


@_remembered
def _log_to_base(value: Exact, base: Exact) -> Exact:
    """It is exact where it is whole, so that `floor(log(8, 2))` is 3."""
    ratio = Fraction(_log(value)) / _divisor(_log(base))
    whole = round(ratio)
    return whole if abs(ratio - whole) < 1e-9 and _power(base, whole) == value else tidy(Fraction(float(ratio)))


def _gamma(value: Exact) -> Exact:
    """Of a positive number. Only the moments of a Weibull distribution need it."""
    if value > 170:
        raise Undefined(_TOO_LARGE)
    return tidy(Fraction(math.gamma(value)))


def _within(value: Exact, first: Exact, last: Exact) -> Exact:
    if not first <= value <= last:
        side = f"starts at {show_number(first)}" if value < first else f"ends at {show_number(last)}"
        raise Undefined(f"{show_number(value)} is outside its range, which {side}")
    return 1


def _sqrt(value: Exact) -> Exact:
    if value < 0:
        raise Undefined("a negative number has no square root")
    return _power(value, Fraction(1, 2))


def _rounded(irrational: Callable[[], Decimal], what: str, more_digits: int = 0) -> Exact:
    """The nearest float64. Decimals get there even from an operand that no float64 holds."""
    with localcontext(Context(prec=40 + more_digits)):
        rounded = float(irrational())
    if not sys.float_info.min <= abs(rounded) <= sys.float_info.max:
        raise Undefined(f"this {what} is irrational, and past the range of float64")
    return tidy(Fraction(rounded))


def _decimal(value: Exact) -> Decimal:
    return Decimal(value.numerator) / value.denominator


def _root(number: int, degree: int) -> int | None:
    """The whole root, if there is one, by Newton's method from above."""
    if number < 2:
        return number
    if degree > number.bit_length():
        return None
    root = 1 << -(-number.bit_length() // degree)
    while (better := ((degree - 1) * root + number // root ** (degree - 1)) // degree) < root:
        root = better
    return root if root**degree == number else None


OPERATORS: dict[str, Callable[..., Exact]] = {
    "+": lambda a, b: tidy(a + b),
    "-": lambda a, b: tidy(a - b),
    "*": lambda a, b: tidy(a * b),
    "/": lambda a, b: tidy(Fraction(a) / _divisor(b)),
    "%": lambda a, b: tidy(a % _divisor(b)),
    "**": _power,
    "==": lambda a, b: int(a == b),
    "!=": lambda a, b: int(a != b),
    "<": lambda a, b: int(a < b),
    "<=": lambda a, b: int(a <= b),
    ">": lambda a, b: int(a > b),
    ">=": lambda a, b: int(a >= b),
    "not": lambda a: int(not a),
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
    "abs": operator.abs,
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
    LOG_TO_BASE: _log_to_base,
    "within": _within,
    "gamma": _gamma,
}
