"""The operators of `language/arithmetic.py`, on arrays of fractions.

An operator may leave any row open, by giving it the denominator 0. The scalar operator then finds the value or the
error. So [1, 2] / [4, 0] is [1/4, open], and no error is worded twice.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.language import limits
from markovpi_eg.language.arithmetic import LOG_TO_BASE
from markovpi_eg.measures import irrationals

Integers = NDArray[Any]  # int64, or Python's integers where that could overflow
WORD_LIMIT = 1 << 62

_bits = np.frompyfunc(int.bit_length, 1, 1)


class Fractions(NamedTuple):
    numerators: Integers
    denominators: Integers

    def at(self, rows: Any) -> Fractions:
        return Fractions(self.numerators[rows], self.denominators[rows])

    def floats(self) -> NDArray[np.float64]:
        """The nearest float64 of each, or infinity past 2**1000."""
        if max(map(largest, self)) <= 1 << 53:
            return self.numerators.astype(np.float64) / self.denominators.astype(np.float64)
        above, below = (part.astype(object) for part in self)
        fits = _bits(above) - _bits(below) <= 1000
        return np.where(fits, above * fits / below, np.inf).astype(np.float64)


def largest(numbers: Integers) -> int:
    return max(int(numbers.max(initial=1)), -int(numbers.min(initial=0)))


def operate(operator: str, operands: list[Fractions]) -> Fractions:
    """The results, in lowest terms. The operands are defined, and of one length."""
    sizes = [max(map(largest, operand)) for operand in operands]
    bound = sizes[0] * max(sizes[1:] or sizes)
    parts = [part.astype(np.int64 if bound < WORD_LIMIT else object, copy=False) for x in operands for part in x]
    above, below = np.broadcast_arrays(*_OPERATORS[operator](*parts))
    if largest(below) > 1:
        common = np.maximum(np.gcd(above, below), 1)
        above, below = above // common, below // common
    if above.dtype == object:
        below = below * (np.maximum(abs(above), below) >> limits.NUMBER_BITS == 0)
    return Fractions(above.astype(np.int64) if above.dtype == bool else above, below)


def _power(a: Integers, b: Integers, c: Integers, d: Integers) -> Fractions:
    """Leaves open what may be too large, and a root that may be a fraction."""
    exponents = Fractions(c, d).floats()
    sides = np.array([Fractions(abs(part), np.ones_like(part)).floats() for part in (a, b)])
    with np.errstate(all="ignore"):
        bits = np.log2(sides.max(axis=0)) * abs(exponents)
        roots = sides ** Fractions(np.ones_like(d), d).floats()
        is_irrational = ((abs(roots - np.rint(roots)) > roots * 2.0**-40) | (roots < 1.5) & (sides > 1)).any(axis=0)
    fits = bits < limits.NUMBER_BITS - 1
    times = np.where(fits & (d == 1), abs(c), 0).astype(np.int64 if (bits < 61).all() and c.dtype != object else object)
    top, bottom = np.where(c < 0, b * np.sign(a), a) ** times, np.where(c < 0, abs(a), b) ** times
    if (d == 1).all():
        return Fractions(top, bottom * fits)
    rounded = _rounded(irrationals.power, Fractions(a, b), Fractions(c, d))
    return Fractions(
        np.where(d == 1, top, rounded.numerators), np.where(d == 1, bottom, rounded.denominators * is_irrational) * fits
    )


def _rounded(function: Callable[..., NDArray[np.float64]], *operands: Fractions) -> Fractions:
    with np.errstate(all="ignore"):
        return _exactly(function(*map(_double_double, operands)))


def _double_double(x: Fractions) -> irrationals.DoubleDouble:
    if max(map(largest, x)) <= 1 << 53:
        return irrationals.quotient(*[part.astype(np.float64) for part in x])
    high = x.floats()
    above, below = _exactly(np.where(np.isfinite(high), high, 0))
    return high, Fractions(x.numerators * below - above * x.denominators, x.denominators * below).floats()


def _exactly(floats: NDArray[np.float64]) -> Fractions:
    """A NaN is left open."""
    mantissas, exponents = np.frexp(np.nan_to_num(floats))
    above = np.ldexp(mantissas, 53).astype(np.int64).astype(object) << np.maximum(exponents - 53, 0)
    return Fractions(above, np.isfinite(floats).astype(np.int64).astype(object) << np.maximum(53 - exponents, 0))


# The operands are a/b and c/d, where b and d are positive.
_OPERATORS: dict[str, Callable[..., tuple[Any, Any]]] = {
    "+": lambda a, b, c, d: (a * d + c * b, b * d),
    "-": lambda a, b, c, d: (a * d - c * b, b * d),
    "*": lambda a, b, c, d: (a * c, b * d),
    "/": lambda a, b, c, d: (a * d * np.sign(c), b * abs(c)),
    "%": lambda a, b, c, d: (a * d % (c * b + (c == 0)), b * d * (c != 0)),
    "**": _power,
    "==": lambda a, b, c, d: (a * d == c * b, 1),
    "!=": lambda a, b, c, d: (a * d != c * b, 1),
    "<": lambda a, b, c, d: (a * d < c * b, 1),
    "<=": lambda a, b, c, d: (a * d <= c * b, 1),
    ">": lambda a, b, c, d: (a * d > c * b, 1),
    ">=": lambda a, b, c, d: (a * d >= c * b, 1),
    "not": lambda a, b: (a == 0, 1),
    "min": lambda a, b, c, d: (np.minimum(a * d, c * b), b * d),
    "max": lambda a, b, c, d: (np.maximum(a * d, c * b), b * d),
    "floor": lambda a, b: (a // b, 1),
    "ceil": lambda a, b: (-(-a // b), 1),
    "abs": lambda a, b: (abs(a), b),
    "exp": lambda a, b: _rounded(irrationals.exp, Fractions(a, b)),
    "log": lambda a, b: _rounded(irrationals.log, Fractions(a, b)),
    "sqrt": lambda a, b: _power(a, b, np.ones_like(a), np.full_like(a, 2)),
    LOG_TO_BASE: lambda a, b, c, d: (a, 0 * b),
    "within": lambda a, b, c, d, e, f: (b // b, np.where((a * d >= c * b) & (a * f <= e * b), 1, 0)),
}
