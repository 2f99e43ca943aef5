"""Translates expressions into the bytecode."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import assert_never

from markovpi_eg.kernel import arithmetic, bytecode
from markovpi_eg.kernel.arithmetic import ADD, COPY, is_small
from markovpi_eg.kernel.arrays import ensure
from markovpi_eg.kernel.bytecode import FAIL, INTEGER, JUMP, JUMP_ABOVE, JUMP_UNLESS, LARGEST_ROUNDED, ROUNDING
from markovpi_eg.kernel.packing import Instructions, Registers
from markovpi_eg.language import syntax
from markovpi_eg.language.arithmetic import LOG_TO_BASE, OPERATORS, Undefined
from markovpi_eg.language.expressions import as_conditional
from markovpi_eg.language.syntax import Exact, Expression

# Those for `>` and `>=` take their operands the other way round.
_OPERATIONS = {
    "+": ADD, "-": arithmetic.SUBTRACT, "*": arithmetic.MULTIPLY, "/": arithmetic.DIVIDE, "%": arithmetic.REMAINDER,
    "**": arithmetic.POWER, "==": arithmetic.EQUAL, "!=": arithmetic.UNEQUAL, "not": arithmetic.NOT,
    "<": arithmetic.LESS, "<=": arithmetic.AT_MOST, ">": arithmetic.LESS, ">=": arithmetic.AT_MOST,
    "min": arithmetic.LEAST, "max": arithmetic.GREATEST, "floor": arithmetic.FLOOR, "ceil": arithmetic.CEILING,
    "abs": arithmetic.ABSOLUTE, "sqrt": bytecode.SQUARE_ROOT, "exp": bytecode.EXPONENTIAL, "log": bytecode.LOGARITHM,
}  # fmt: skip


class Assembler:
    """Numbers its instructions and registers from `start` and `first_register`, so that code can follow code."""

    def __init__(self, parameters: Mapping[str, Exact], start: int = 0, first_register: int = 0) -> None:
        self.variables: dict[str, int] = {}  # the register of each word in scope that is no parameter
        self.start, self.first_register = start, first_register
        self._parameters = parameters
        self._instructions: list[list[int]] = []
        self._values: list[Exact | None] = []  # by register; None if it is not known beforehand
        self._constants: dict[Exact, int] = {}

    @property
    def end(self) -> int:
        return self.start + len(self._instructions)

    @property
    def end_register(self) -> int:
        return self.first_register + len(self._values)

    def write(self, code: Instructions, registers: Registers, offset: int) -> None:
        """Store the instructions at their numbers, and the first values of the registers from `offset` on."""
        ensure(code, self.end)
        ensure(registers, end := offset + len(self._values))
        for column, values in zip(code, zip(*self._instructions, strict=True), strict=False):
            column[self.start : self.end] = values
        contents = zip(*map(_contents, self._values), strict=True)
        for column, values in zip((*registers.exact, *registers[1:]), contents, strict=False):
            column[offset:end] = values

    def register(self, value: Exact | None = None) -> int:
        self._values.append(value)
        return self.end_register - 1

    def constant(self, value: Exact) -> int:
        if value not in self._constants:
            self._constants[value] = self.register(value)
        return self._constants[value]

    def value_in(self, register: int) -> Exact | None:
        """None unless the register holds a constant."""
        return self._values[register - self.first_register] if register >= self.first_register else None

    def emit(self, operation: int, target: int = 0, left: int = 0, right: int = 0) -> int:
        self._instructions.append([operation, target, left, right])
        return self.end - 1

    def expression(self, node: Expression) -> int:
        """Emit its code, and return the register of its value."""
        match node:
            case syntax.Number(_, value):
                return self.constant(value)
            case syntax.Word(_, name):
                return self.variables[name] if name in self.variables else self.constant(self._parameters[name])
            case syntax.Operation(_, "and" | "or"):
                return self.expression(as_conditional(node))
            case syntax.Operation(_, operator, operands):
                return self.operation(operator, *[self.expression(operand) for operand in operands])
            case syntax.Conditional(_, condition, then, otherwise):
                target = self.register()
                self.branch(
                    condition,
                    lambda: self.copy(target, self.expression(then)),
                    lambda: self.copy(target, self.expression(otherwise)),
                )
                return target
            case syntax.Series(_, over, body):
                self.copy(total := self.register(), self.constant(0))
                with self.loop(over):
                    self.emit(ADD, total, total, self.expression(body))
                return total
            case (
                syntax.CountConstant()
                | syntax.CountOffers()
                | syntax.OverInstances()
                | syntax.OverFragments()
                | syntax.Throughput()
            ):
                self.emit(FAIL)  # A reading reaches the bytecode only as a variable.
                return self.register()
            case _:
                assert_never(node)

    def integer(self, node: Expression) -> int:
        value = self.expression(node)
        known = self.value_in(value)
        if value in self.variables.values() or (known is not None and known.denominator == 1 and is_small(known)):
            return value
        self.emit(INTEGER, target := self.register(), value, value)
        return target

    def operation(self, operator: str, *operands: int) -> int:
        if None not in (values := [self.value_in(operand) for operand in operands]):
            with suppress(Undefined):
                return self.constant(OPERATORS[operator](*values))
        if operator == LOG_TO_BASE:
            return self.operation("/", *[self.operation("log", operand) for operand in operands])
        if operator == "within":
            for left, right in ((operands[1], operands[0]), (operands[0], operands[2])):
                self.emit(bytecode.DEMAND, self.register(), left, right)
            return self.constant(1)
        if operator not in _OPERATIONS:
            self.emit(FAIL)
            return self.register()
        assert len(operands) <= 2, "a longer `min` or `max` is lowered to a nest"
        left, right = (operands[-1], operands[0]) if operator in (">", ">=") else (operands[0], operands[-1])
        self.emit(_OPERATIONS[operator], target := self.register(), left, right)
        return target

    def copy(self, target: int, source: int) -> None:
        self.emit(COPY, target, source, source)

    def branch(self, condition: Expression, then: Callable[[], object], otherwise: Callable[[], object]) -> None:
        skips = self._jumps_unless(condition)
        then()
        leave = self.emit(JUMP)
        otherwise()
        if self.end > leave + 1:
            self._land(leave)
        else:
            self._instructions.pop()
        for skip in skips:
            self._instructions[skip - self.start][1] = min(leave + 1, self.end)

    def _jumps_unless(self, condition: Expression) -> list[int]:
        """Emit its test, and return the jumps that are taken if it fails. A conjunction needs no value."""
        if isinstance(condition, syntax.Operation) and condition.operator == "and":
            return [jump for conjunct in condition.operands for jump in self._jumps_unless(conjunct)]
        value = self.expression(condition)
        return [] if self.value_in(value) else [self.emit(JUMP_UNLESS, 0, value)]

    @contextmanager
    def unless_zero(self, condition: int) -> Iterator[None]:
        skip = None if self.value_in(condition) else self.emit(JUMP_UNLESS, 0, condition)
        yield
        if skip is not None:
            self._land(skip)

    @contextmanager
    def loop(self, over: syntax.Range) -> Iterator[None]:
        """What the block emits is carried out for each value of the range's variable."""
        outer, variable, last = self.variables, self.register(), self.register()
        for register, end in ((variable, over.first), (last, over.last)):
            self.emit(INTEGER, register, value := self.expression(end), value)
        self.variables = {**outer, over.variable.text: variable}
        test = self.emit(JUMP_ABOVE, 0, variable, last)
        yield
        self.emit(ADD, variable, variable, self.constant(1))
        self.emit(INTEGER, variable, variable, variable)
        self.emit(JUMP, test)
        self._land(test)
        self.variables = outer

    def _land(self, jump: int) -> None:
        self._instructions[jump - self.start][1] = self.end


def _contents(value: Exact | None) -> tuple[int, int, float, float, float]:
    """What a register holds at first. A number that not even a float can stand for has the error 1."""
    if value is None or is_small(value):
        return *(value or 0).as_integer_ratio(), 0.0, 0.0, 0.0
    sign = 1 if value > 0 else -1
    is_in_range = 1 / LARGEST_ROUNDED < sign * value < LARGEST_ROUNDED
    bits = max(value.numerator.bit_length(), value.denominator.bit_length())
    return (sign, 0, float(value), ROUNDING, bits) if is_in_range else (sign, 0, 0.0, 1.0, bits)
