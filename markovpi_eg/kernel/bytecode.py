"""The one bytecode for numbers. Indices, guards, weights and rates are all computed by it.

An instruction puts what it makes of the registers `left` and `right` in the register `target`, or jumps to `target`.
With n in register 0 and the constant 2 in register 1, `2 * sqrt(n)` is

    SQUARE_ROOT  2  0  0
    MULTIPLY     3  1  2

A register holds an exact fraction while that fits. After an irrational function or an overflow it holds a float with
a bound on its relative error. An instruction fails where that bound would grow too large, or leaves a comparison in
doubt, and so does one that is undefined. Python then works the value out exactly.
"""

from __future__ import annotations

import math

from markovpi_eg.kernel.arithmetic import (
    ABSOLUTE,
    ADD,
    AT_MOST,
    CEILING,
    COPY,
    DIVIDE,
    EQUAL,
    FLOOR,
    GREATEST,
    LARGEST,
    LEAST,
    LESS,
    MULTIPLY,
    NOT,
    POWER,
    REMAINDER,
    SUBTRACT,
    UNEQUAL,
    calculate,
)
from markovpi_eg.kernel.packing import Instructions, Registers
from markovpi_eg.language.limits import NUMBER_BITS

# The instructions that follow those of `arithmetic`. INTEGER is a COPY that fails on any other number, and the next two
# fail on a rounded one. JUMP_ABOVE jumps if `left` is above `right`, and is the one that repeats. DEMAND is an
# AT_MOST that fails where that is false, and FAIL always fails.
SQUARE_ROOT, EXPONENTIAL, LOGARITHM, INTEGER, NUMERATOR, DENOMINATOR = range(COPY + 1, COPY + 7)
JUMP, JUMP_UNLESS, JUMP_ABOVE, DEMAND, FAIL = range(DENOMINATOR + 1, DENOMINATOR + 6)
FAILED = -1

ROUNDING = 2.0**-52  # what one operation on floats may add to the relative error
LARGEST_ERROR = 2.0**-42
LARGEST_ROUNDED = 1e140  # and its inverse is the smallest. That keeps clear of the limits on rates
_LARGEST_EXPONENT, _WHOLE, _FLOAT_BITS = 330.0, 2.0**52, 55.0


def execute(code: Instructions, registers: Registers, at: int) -> int:
    """Carry out one instruction. Returns where the next one is, or FAILED."""
    operation, exact = code.operation[at], registers.exact
    target, left, right = code.target[at], code.left[at], code.right[at]
    if operation == JUMP_UNLESS:
        return int(target) if exact.numerator[left] == 0 else at + 1
    if operation <= LOGARITHM or operation == DEMAND:
        own = AT_MOST if operation == DEMAND else operation
        is_done = _on_whole_numbers(registers, own, target, left, right) or _on_any(registers, own, target, left, right)
        return at + 1 if is_done and (operation != DEMAND or exact.numerator[target]) else FAILED
    if operation == INTEGER:
        exact.numerator[target], exact.denominator[target] = exact.numerator[left], exact.denominator[left]
        return at + 1 if exact.denominator[left] == 1 else FAILED
    if operation == JUMP_ABOVE:
        return int(target) if exact.numerator[left] > exact.numerator[right] else at + 1
    if operation <= DENOMINATOR and exact.denominator[left] != 0:
        _set_whole(registers, target, exact.numerator[left] if operation == NUMERATOR else exact.denominator[left])
        return at + 1
    return int(target) if operation == JUMP else FAILED


def _on_whole_numbers(registers: Registers, operation: int, target: int, left: int, right: int) -> bool:
    """Most instructions add or compare those. It declines all else."""
    a, b = registers.exact.numerator[left], registers.exact.numerator[right]
    if registers.exact.denominator[left] != 1 or registers.exact.denominator[right] != 1:
        return False
    if operation in (LESS, AT_MOST):
        return _set_whole(registers, target, int(a < b + int(operation == AT_MOST)))
    if operation in (EQUAL, UNEQUAL):
        return _set_whole(registers, target, int((a == b) == (operation == EQUAL)))
    value = a + b if operation == ADD else a - b
    return operation in (ADD, SUBTRACT) and abs(value) < LARGEST and _set_whole(registers, target, value)


def _on_any(registers: Registers, operation: int, target: int, left: int, right: int) -> bool:
    if operation <= COPY and calculate(registers.exact, operation, target, left, right):
        return True
    a, a_error = _as_float(registers, left)
    b, b_error = _as_float(registers, right)
    if max(a_error, b_error) > LARGEST_ERROR or operation == REMAINDER:
        return False
    if operation in (EQUAL, UNEQUAL, LESS, AT_MOST):
        holds = operation == UNEQUAL or (operation != EQUAL and a < b)
        is_certain = abs(a - b) > 2 * (abs(a) * a_error + abs(b) * b_error)
        return is_certain and _set_whole(registers, target, int(holds))
    if operation in (FLOOR, CEILING):
        margin = 2 * abs(a) * a_error + ROUNDING * abs(a)
        is_certain = abs(a) < _WHOLE and math.floor(a - margin) == math.floor(a + margin)
        return is_certain and _set_whole(registers, target, math.floor(a) + int(operation == CEILING))
    is_zero = operation == NOT or (operation == LOGARITHM and a == 1 and a_error == 0)
    is_zero |= a == 0 and (
        operation == SQUARE_ROOT or (operation == DIVIDE and b != 0) or (operation == POWER and b > 0)
    )
    if is_zero or (operation == MULTIPLY and a * b == 0):
        return _set_whole(registers, target, 0)
    value, error = _rounded(operation, a, a_error, b, b_error)
    if value == 0 and operation in (LEAST, GREATEST):
        return _set_whole(registers, target, 0)
    if error > LARGEST_ERROR or not 1 / LARGEST_ROUNDED < abs(value) < LARGEST_ROUNDED:
        return False
    bits = _most_bits(operation, _bits_of(registers, left), _bits_of(registers, right), b, value)
    if bits > NUMBER_BITS:  # The exact value may be past the language's limit, which is an error for Python to report.
        return False
    registers.exact.numerator[target], registers.exact.denominator[target] = 1 if value > 0 else -1, 0
    registers.rounded[target], registers.error[target], registers.bits[target] = value, error, bits
    return True


def _rounded(operation: int, a: float, a_error: float, b: float, b_error: float) -> tuple[float, float]:
    """The result and a bound on its relative error, which is 1 where there is no result."""
    if operation in (ADD, SUBTRACT):
        value = a + b if operation == ADD else a - b
        return value, (abs(a) * a_error + abs(b) * b_error) / abs(value) + ROUNDING if value else 1.0
    if operation == MULTIPLY or (operation == DIVIDE and b != 0):
        return a * b if operation == MULTIPLY else a / b, a_error + b_error + ROUNDING
    if operation in (LEAST, GREATEST):
        return min(a, b) if operation == LEAST else max(a, b), max(a_error, b_error)
    if operation in (COPY, ABSOLUTE):
        return a if operation == COPY else abs(a), a_error
    if operation == EXPONENTIAL and abs(a) < _LARGEST_EXPONENT:
        return math.exp(a), abs(a) * a_error + 2 * ROUNDING
    if operation == SQUARE_ROOT and a > 0:
        return math.sqrt(a), a_error + ROUNDING
    if operation == LOGARITHM and a > 0 and a != 1:
        return math.log(a), a_error / abs(math.log(a)) + 2 * ROUNDING
    if operation == POWER and a > 0 and abs(b * math.log(a)) < _LARGEST_EXPONENT:
        return math.pow(a, b), abs(b) * (a_error + abs(math.log(a)) * b_error) + 2 * ROUNDING
    return 0.0, 1.0


def _most_bits(operation: int, a_bits: float, b_bits: float, b: float, value: float) -> float:
    """A bound on the length of the result as a fraction. The language takes an irrational value as a float64."""
    as_float = _FLOAT_BITS + abs(math.log(abs(value))) / math.log(2.0)
    if operation in (ADD, SUBTRACT, MULTIPLY, DIVIDE):
        return a_bits + b_bits + 1
    if operation in (EXPONENTIAL, LOGARITHM):
        return as_float
    if operation in (POWER, SQUARE_ROOT):
        return max(as_float, 1 + a_bits * (abs(b) if operation == POWER else 0.5))
    return max(a_bits, b_bits)


def _bits_of(registers: Registers, register: int) -> float:
    numerator, denominator = registers.exact.numerator[register], registers.exact.denominator[register]
    if denominator == 0:
        return float(registers.bits[register])
    return math.log(float(max(abs(numerator), denominator))) / math.log(2.0)


def _as_float(registers: Registers, register: int) -> tuple[float, float]:
    numerator, denominator = registers.exact.numerator[register], registers.exact.denominator[register]
    if denominator == 0:
        return registers.rounded[register], registers.error[register]
    return float(numerator) / float(denominator), 0.0 if denominator == 1 and abs(numerator) < _WHOLE else 2 * ROUNDING


def _set_whole(registers: Registers, target: int, value: int) -> bool:
    registers.exact.numerator[target], registers.exact.denominator[target] = value, 1
    return True
