"""Exact arithmetic on fractions of machine words. It declines what is undefined, or too large for them."""

from __future__ import annotations

from markovpi_eg.kernel.packing import Numbers
from markovpi_eg.language.syntax import Exact

LARGEST = 1 << 61  # numerators and denominators stay below it

# The operations, as the bytecode numbers them.
ADD, SUBTRACT, MULTIPLY, DIVIDE, REMAINDER, POWER, EQUAL, UNEQUAL, LESS, AT_MOST, LEAST, GREATEST = range(12)
NOT, FLOOR, CEILING, ABSOLUTE, COPY = range(12, 17)

_LARGEST_FACTOR = 1 << 30
_LARGEST_PRODUCT = float(LARGEST // 2)


def is_small(value: Exact) -> bool:
    """Whether the loops can hold it."""
    return max(abs(value.numerator), value.denominator) < LARGEST


def calculate(numbers: Numbers, operation: int, target: int, left: int, right: int) -> bool:
    """False if it declines. The target is then left as it was."""
    a, b = numbers.numerator[left], numbers.denominator[left]
    c, d = numbers.numerator[right], numbers.denominator[right]
    if b == 0 or d == 0:
        return False
    if operation >= NOT:
        a, b = _unary(operation, a, b)
    elif operation == POWER:
        a, b = _power(a, b, c) if d == 1 else (0, 0)
    elif operation in (MULTIPLY, DIVIDE):
        if operation == DIVIDE:
            c, d = (d, c) if c >= 0 else (-d, -c)
        a, b = _lowest(a * c, b * d) if _fits(a, c) and _fits(b, d) else (0, 0)
    elif b == d:
        a, b = _on_one_denominator(operation, a, c, b)
    else:
        fits = _fits(a, d) and _fits(c, b) and _fits(b, d)
        a, b = _on_one_denominator(operation, a * d, c * b, b * d) if fits else (0, 0)
    if b == 0 or abs(a) >= LARGEST:
        return False
    numbers.numerator[target], numbers.denominator[target] = a, b
    return True


def _unary(operation: int, a: int, b: int) -> tuple[int, int]:
    if operation == NOT:
        return int(a == 0), 1
    if operation == FLOOR:
        return a // b, 1
    if operation == CEILING:
        return -(-a // b), 1
    return abs(a) if operation == ABSOLUTE else a, b


def _on_one_denominator(operation: int, a: int, c: int, below: int) -> tuple[int, int]:
    if operation == ADD:
        return _lowest(a + c, below)
    if operation == SUBTRACT:
        return _lowest(a - c, below)
    if operation == REMAINDER:
        return _lowest(a % c, below) if c else (0, 0)
    if operation in (EQUAL, UNEQUAL):
        return int((a == c) == (operation == EQUAL)), 1
    if operation in (LESS, AT_MOST):
        return int(a < c + int(operation == AT_MOST)), 1
    return _lowest(min(a, c) if operation == LEAST else max(a, c), below)


def _power(a: int, b: int, exponent: int) -> tuple[int, int]:
    if exponent < 0:
        a, b = (b, a) if a >= 0 else (-b, -a)
    if b == 1 and abs(a) <= 1:
        return (a if exponent & 1 else a * a) if exponent else 1, 1
    above = below = 1
    for _ in range(abs(exponent)):
        if b == 0 or not (_fits(above, a) and _fits(below, b)):
            return 0, 0
        above, below = above * a, below * b
    return above, below


def _fits(one: int, other: int) -> bool:
    return abs(one) | abs(other) < _LARGEST_FACTOR or abs(float(one) * float(other)) < _LARGEST_PRODUCT


def _lowest(above: int, below: int) -> tuple[int, int]:
    if below <= 1:
        return above, below
    divisor, rest = below, abs(above)
    while rest:
        divisor, rest = rest, divisor % rest
    return above // divisor, below // divisor
