"""Where a number does not fit a fraction of machine words, the bytecode's float lies within its bound, or it fails."""

import decimal
import random
from fractions import Fraction

import pytest

from markovpi_eg.kernel.arrays import columns, new_registers
from markovpi_eg.kernel.assembler import Assembler
from markovpi_eg.kernel.bytecode import FAILED, LARGEST_ERROR, execute
from markovpi_eg.kernel.packing import Instructions
from markovpi_eg.language.parser import parse_expression
from markovpi_eg.language.source import Source

INDICES = {"i": 2, "j": 7, "n": 50, "k": 12_345, "m": 3**30}


def run(text, **indices):
    """The value and the bound on its relative error, or None."""
    assembler, code, registers = Assembler({}), columns(Instructions, 0), new_registers()
    assembler.variables = {name: assembler.register() for name in indices}
    result = assembler.expression(parse_expression(Source.of_text("test", text)))
    assembler.write(code, registers, 0)
    registers.exact.numerator[: len(indices)], at = list(indices.values()), 0
    while at != assembler.end:
        if (at := execute(code, registers, at)) == FAILED:
            return None
    numerator, denominator = (int(column[result]) for column in registers.exact)
    if denominator:
        return Fraction(numerator, denominator), 0
    return Fraction(registers.rounded[result]), registers.error[result]


def random_expression(rng, depth):
    """Its text, and its value by the decimal module."""
    if not depth:
        name = rng.choice(list(INDICES))
        return name, decimal.Decimal(INDICES[name])
    (left, a), (right, b) = (random_expression(rng, rng.randrange(depth)) for _ in range(2))
    text, value = rng.choice([
        (f"({left} + {right})", lambda: a + b), (f"({left} - {right})", lambda: a - b),
        (f"({left} * {right})", lambda: a * b), (f"({left} / {right})", lambda: a / b),
        (f"sqrt({left})", a.sqrt), (f"log({left})", a.ln), (f"exp(n / {right})", lambda: (INDICES["n"] / b).exp()),
        (f"({left} ** (1/3))", lambda: a ** (1 / decimal.Decimal(3))), (f"max({left}, {right})", lambda: max(a, b)),
    ])  # fmt: skip
    return text, value()


def test_a_float_lies_within_its_bound():
    rng, rounded = random.Random(1), 0
    for _ in range(2_000):
        with decimal.localcontext(prec=120, Emax=400):
            try:
                text, expected = random_expression(rng, 4)
            except ArithmeticError:
                continue
        if expected.is_finite() and (found := run(text, **INDICES)):
            value, bound = found
            assert abs(value - Fraction(expected)) <= (bound + 1e-60) * abs(value) + 1e-80, text
            assert bound <= LARGEST_ERROR
            rounded += bound > 0
    assert rounded > 500


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(n) * sqrt(n) == n", "sqrt(n) * sqrt(n) < n", "floor(sqrt(n) * sqrt(n))", "sqrt(n + 1e-9) - sqrt(n)",
        "sqrt(n) % 1", "sqrt(-n)", "log(n - 2)", "1 / (n - 2)", "exp(1000 * n)", "n ** 5000",
        "0.999 ** (150 * n) * 0.998 ** (150 * n)",
    ],
)  # fmt: skip
def test_what_is_in_doubt_or_undefined_fails(text):
    assert run(text, n=2) is None


@pytest.mark.parametrize(
    ("text", "value"), [("sqrt(n) < 1.5", 1), ("floor(100 * sqrt(n))", 141), ("0 * exp(n)", 0), ("log(n - 1)", 0)]
)
def test_what_is_certain_is_exact_again(text, value):
    assert run(text, n=2) == (value, 0)
