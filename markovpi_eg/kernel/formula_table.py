"""Fills `packing.Formulas`: the weights of new fragments, and the values that the loops have asked for."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.arithmetic import ASK, JUMP, JUMP_UNLESS, OPERATIONS, is_small
from markovpi_eg.kernel.arrays import ensure, integers
from markovpi_eg.kernel.formulas import slot_of
from markovpi_eg.kernel.packing import DEEPEST, HAS_FORMULAS, PUSH, READ, Rules
from markovpi_eg.language import syntax
from markovpi_eg.language.expressions import as_conditional
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula
from markovpi_eg.runtime.pages import resize
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.readings import Plan, Readings, reading_word
from markovpi_eg.statespace.space import unpack

_MOST_READINGS = 512  # further formulas take the whole state
_PLANNED_AHEAD = 16  # formulas. Further ones wait until a state has them, since a family may have one for each index
_LARGEST_SCALE, _LARGEST_WEIGHT = 1 << 24, 1 << 53
_FEWEST_SLOTS, _MOST_SLOTS = 1 << 8, 1 << 22


class FormulaTable:
    def __init__(self, rules: Rules) -> None:
        self._rules, self._arrays = rules, rules.formulas
        self._formulas: list[Formula] = []
        self._parts: list[list[int]] = []  # by formula
        self._scales: list[int] = []  # by reading: what makes its weights whole
        self._count = self._end = 0  # of the keys
        self._waiting: dict[int, int] = {}  # by formula that has no plan yet: the number of its rate

    def add(self, rate: int, formula: Formula, readings: Readings) -> None:
        if len(self._formulas) < _PLANNED_AHEAD:
            self._add(rate, formula, readings.plan(formula), readings)
        else:
            self._waiting[len(self._formulas)] = rate
            self._add(rate, formula, None, readings)

    def _add(self, rate: int, formula: Formula, plan: Plan | None, readings: Readings) -> None:
        arrays = self._arrays
        parts = plan.parts if plan and max(plan.parts, default=0) < _MOST_READINGS else []
        start = int(arrays.first_instruction[len(self._formulas)])
        code = _Code(start, parts).of(plan.expression, 0) if plan and parts else []
        ensure(arrays.code, start + len(code))
        for column, values in zip(arrays.code, zip(*code, strict=True), strict=False):
            column[start : start + len(code)] = values
        first = int(arrays.first_part[len(self._formulas)])
        self._formulas.append(formula)
        self._parts.append(parts)
        ensure((arrays.first_part, arrays.first_instruction), len(self._formulas) + 1)
        arrays.first_instruction[len(self._formulas)] = start + len(code)
        ensure(arrays.parts, first + len(parts))
        arrays.of_rate[rate], arrays.first_part[len(self._formulas)] = len(self._formulas), first + len(parts)
        arrays.parts[first : first + len(parts)] = parts
        self._rules.registers[HAS_FORMULAS] = 1
        if (width := max(parts, default=-1) + 1) > len(arrays.is_max):
            resize(arrays.is_max, width)
            arrays.is_max[:] = [reading.is_max for reading in readings.readings[:width]]
            arrays.is_weighed[:] = 0
            self._scales += [1] * (width - len(self._scales))
            resize(arrays.scales, width)
            arrays.scales[:] = self._scales

    def weigh(self, count: int, readings: Readings) -> None:
        """Those of the first so many fragments whose moves are listed."""
        arrays, width = self._arrays, len(self._scales)
        ensure(arrays.is_weighed, count)
        ensure(arrays.weights, count * width)
        fragments = np.flatnonzero((self._rules.fragments.reductions[:count] >= 0) & (arrays.is_weighed[:count] == 0))
        for reading, (codes, weights) in enumerate(readings.weigh(range(width), fragments) if len(fragments) else ()):
            scale = self._rescale(reading, [weight.denominator for weight in weights if weight is not None])
            whole = [math.inf if weight is None else _whole(weight * scale) for weight in weights]
            arrays.weights[fragments * width + reading] = np.array(whole)[codes]
        arrays.is_weighed[fragments] = 1

    def values(self, asked: Numbers, readings: Readings) -> dict[tuple[int, ...], Exact]:
        """By key. That of an error is -1, and Python finds it again when it takes the state."""
        numbers, at, found = asked.tolist(), 0, {}
        while at < len(numbers):
            key, at = tuple(numbers[at : at + numbers[at]]), at + numbers[at]
            if key[1] >> 1 in self._waiting:
                self._plan_from(key[1] >> 1, readings)
            if key not in found:
                found[key] = self._value(key[1] >> 1, key[1] & 1, key[2:], readings)
        return found

    def enter(self, values: dict[tuple[int, ...], Exact], scaled: Callable[[Exact], float]) -> None:
        arrays = self._arrays
        if 2 * (needed := self._count + len(values)) > len(arrays.slots):
            self._move_to(4 << needed.bit_length() if needed < _MOST_SLOTS // 4 else 0, len(values))
        ensure(arrays.keys, self._end + sum(map(len, values)))
        slots, keys = arrays.slots.data, arrays.keys.data
        for key, value in values.items():
            if not slots[slot := slot_of(slots, keys, key, 0)]:
                arrays.keys[self._end : self._end + len(key)] = key
                slots[slot], arrays.values[slot] = self._end + 1, scaled(value)
                self._count, self._end = self._count + 1, self._end + len(key)

    def _plan_from(self, first: int, readings: Readings) -> None:
        """New readings mean that all fragments are weighed again, so their number is doubled at once."""
        for number in range(first, first + len(self._scales) + 1):
            if (rate := self._waiting.pop(number, None)) is not None:
                self._add(rate, formula := self._formulas[number], readings.plan(formula), readings)

    def _value(self, formula: int, is_whole: int, numbers: tuple[int, ...], readings: Readings) -> Exact:
        try:
            if is_whole:
                return readings.value(self._formulas[formula], unpack(np.array(numbers)))
            scales = [self._scales[part] for part in self._parts[formula]]
            totals = [n if scale == 1 else Fraction(n, scale) for n, scale in zip(numbers, scales, strict=True)]
            return readings.value_at(self._formulas[formula], totals)
        except ModelError:
            return -1

    def _rescale(self, reading: int, denominators: list[int]) -> int:
        before = self._scales[reading]
        if before < (scale := math.lcm(before, *denominators)) <= _LARGEST_SCALE:
            self._arrays.weights[reading :: len(self._scales)] *= scale // before
            self._scales[reading] = self._arrays.scales[reading] = scale
            self._move_to(0, 0)
        return self._scales[reading]

    def _move_to(self, size: int, coming: int) -> None:
        """With the size 0, the values are forgotten."""
        arrays = self._arrays
        kept = np.flatnonzero(arrays.slots) if size else integers()
        starts, values = arrays.slots[kept].tolist(), arrays.values[kept].tolist()
        for array in (arrays.slots, arrays.values):
            resize(array, size or max(_FEWEST_SLOTS, 4 << coming.bit_length()))
            array[:] = 0
        self._count, self._end = (self._count, self._end) if size else (0, 0)
        slots, keys = arrays.slots.data, arrays.keys.data
        for start, value in zip(starts, values, strict=True):
            slots[slot := slot_of(slots, keys, keys, start - 1)] = start
            arrays.values[slot] = value


class _Code:
    """Translates an expression over readings. ASK stands where the loop cannot go on."""

    def __init__(self, start: int, parts: list[int]) -> None:
        self._start, self._places = start, {reading_word(part): place for place, part in enumerate(parts)}
        self._code: list[tuple[int, int, int]] = []

    def of(self, node: syntax.Expression, depth: int) -> list[tuple[int, int, int]]:
        code = self._code
        match node:
            case _ if depth + 1 >= DEEPEST:
                code.append((ASK, 0, 0))
            case syntax.Number(_, value) if is_small(value):
                code.append((PUSH, value.numerator, value.denominator))
            case syntax.Word(_, name):
                code.append((READ, self._places[name], 0))
            case syntax.Operation(_, "and" | "or"):
                self.of(as_conditional(node), depth)
            case syntax.Operation(_, operator, operands):
                for place, operand in enumerate(operands[::-1] if operator in (">", ">=") else operands):
                    self.of(operand, depth + place)
                code.append((OPERATIONS.get(operator, ASK), 0, 0))
            case syntax.Conditional(_, condition, then, otherwise):
                skip = len(self.of(condition, depth))
                code.append((JUMP_UNLESS, 0, 0))
                leave = len(self.of(then, depth))
                code.append((JUMP, 0, 0))
                end = len(self.of(otherwise, depth))
                code[skip], code[leave] = (JUMP_UNLESS, self._start + leave + 1, 0), (JUMP, self._start + end, 0)
            case _:
                code.append((ASK, 0, 0))
        return code


def _whole(weight: Exact) -> float:
    return float(weight) if weight.denominator == 1 and abs(weight.numerator) < _LARGEST_WEIGHT else math.inf
