"""Fills `packing.Formulas`: the weights of new fragments, and the values that the loops have asked for."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import islice

import numpy as np

from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.arrays import ensure, integers
from markovpi_eg.kernel.assembler import Assembler
from markovpi_eg.kernel.formulas import slot_of
from markovpi_eg.kernel.packing import ENDING, HAS_FORMULAS, VANISHING_ENDING, Rules
from markovpi_eg.kernel.rates import NO_RATE, RateTable
from markovpi_eg.language.arithmetic import OPERATORS
from markovpi_eg.language.endings import Ending
from markovpi_eg.language.formulas import keeps_indices_apart
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula
from markovpi_eg.runtime.pages import resize
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.readings import Plan, Readings, reading_word
from markovpi_eg.statespace.space import unpack

_MOST_READINGS = 512  # further formulas take the whole state
_PLANNED_AHEAD = 16  # formulas. Further ones wait until a state has them, since a family may have one for each index
_LARGEST_SCALE, _LARGEST_WEIGHT = 1 << 24, 1 << 53
_NOTED_ANSWERS = 20_000  # from Python for one place in the model, which is then told that it is slow
_FEWEST_SLOTS, _MOST_SLOTS = 1 << 8, 1 << 22


class FormulaTable:
    """A formula serves all the rates of one site, if its indices stand outside its readings. Else it serves one."""

    def __init__(self, rules: Rules, rates: RateTable) -> None:
        self._rules, self._arrays, self._rates = rules, rules.formulas, rates
        self._parts: list[list[int]] = []  # the readings of each formula
        self._of_site: dict[int, int] = {}
        self._scales: list[int] = []  # by reading: what makes its weights whole
        self._count = self._end = 0  # of the keys
        self._waiting: dict[int, None] = {}  # the rates that have no plan yet
        self._answers: Counter[Position] = Counter()
        self._noted: set[Position] = set()
        self._goal: Position | None = None  # where the ending stands
        self._add(None, [])  # The first formula has no code, and so leaves the whole state to Python.

    def add(self, rates: Numbers, readings: Readings) -> None:
        """Give some new rates their formulas."""
        arrays, sites = self._arrays, self._rates.arrays.site[rates]
        for number in np.unique(sites).tolist():
            site, served = self._rates.sites[number], rates[sites == number]
            assert site.formula
            if (
                site.indices
                and number not in self._of_site
                and keeps_indices_apart(site.formula.expression, site.indices)
            ):
                self._of_site[number] = self._planned(site.formula, site.indices, readings)
            arrays.of_rate[served] = self._of_site.get(number, 1)
            self._waiting |= {} if number in self._of_site else dict.fromkeys(served.tolist())
            self._rules.registers[HAS_FORMULAS] = 1
        self._plan(list(islice(self._waiting, max(0, _PLANNED_AHEAD - len(self._parts)))), readings)

    def end_at(self, ending: Ending) -> None:
        """The loops take its formulas for rates."""
        self._rules.registers[[ENDING, VANISHING_ENDING]] = [*map(self._rates.number, ending)]
        self._goal = ending.tangible.expression.at

    def _plan(self, rates: Iterable[int], readings: Readings) -> None:
        for rate in rates:
            if self._waiting.pop(rate, False) is None:
                site = self._rates.sites[self._rates.arrays.site[rate]]
                self._arrays.of_rate[rate] = self._planned(self._formula(rate), site.indices, readings)

    def _planned(self, formula: Formula, indices: Sequence[str], readings: Readings) -> int:
        """The number of a new formula, plus 1."""
        plan, arrays = readings.plan(formula, indices), self._arrays
        if not (plan and plan.parts):
            return 1
        if max(plan.parts) >= _MOST_READINGS:
            self._note_slow(formula.expression.at)
            return 1
        if (width := max(plan.parts) + 1) > len(arrays.is_max):
            resize(arrays.is_max, width)
            arrays.is_max[:] = [reading.is_max for reading in readings.readings[:width]]
            arrays.is_weighed[:] = 0
            self._scales += [1] * (width - len(self._scales))
            resize(arrays.scales, width)
            arrays.scales[:] = self._scales
        return self._add(plan, indices)

    def _add(self, plan: Plan | None, indices: Sequence[str]) -> int:
        arrays, formula, parts = self._arrays, len(self._parts), plan.parts if plan else []
        code = Assembler({}, int(arrays.first_instruction[formula]))
        if plan:  # The first registers are laid out as `formulas` fills them, from a key that starts with two numbers.
            code.variables = {word: code.register() for word in ("", "", *indices, *map(reading_word, parts))}
            value = code.expression(plan.expression)
            code.copy(code.register(), value)
        first_part, first_register = int(arrays.first_part[formula]), int(arrays.first_register[formula])
        code.write(arrays.code, arrays.constants, first_register)
        ensure((arrays.first_part, arrays.first_instruction, arrays.first_register), formula + 2)
        ensure(arrays.parts, first_part + len(parts))
        arrays.parts[first_part : first_part + len(parts)] = parts
        arrays.first_part[formula + 1], arrays.first_instruction[formula + 1] = first_part + len(parts), code.end
        arrays.first_register[formula + 1] = first_register + code.end_register
        self._parts.append(parts)
        return formula + 1

    def weigh(self, count: int, readings: Readings) -> None:
        """Store what each listed fragment among the first `count` adds to each reading."""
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
        """The value for each key that was asked. An error gives -1, and is found again when Python takes the state."""
        numbers, at, found = asked.tolist(), 0, {}
        while at < len(numbers):
            key, at = tuple(numbers[at : at + numbers[at]]), at + numbers[at]
            if (rate := key[1] >> 1) in self._waiting:
                # New readings mean that all fragments are weighed again, so their number is doubled at once.
                self._plan(range(rate, rate + len(self._scales) + 1), readings)
            if key not in found:
                found[key] = self._value(rate, key[1] & 1, key[2:], readings)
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

    def _value(self, rate: int, is_whole: int, numbers: tuple[int, ...], readings: Readings) -> Exact:
        formula = self._formula(rate)
        self._answers[at := formula.expression.at] += 1
        if self._answers[at] == _NOTED_ANSWERS:
            self._note_slow(at)
        try:
            if is_whole:
                return readings.value(formula, unpack(np.array(numbers)))
            parts = self._parts[self._arrays.of_rate[rate] - 1]
            totals = {part: Fraction(total, self._scales[part]) for part, total in zip(parts, numbers, strict=True)}
            return self._from_readings(rate, totals, readings)
        except ModelError:
            return -1

    def _note_slow(self, at: Position) -> None:
        if at not in self._noted:
            self._noted.add(at)
            cause = "this rate is worked out in Python for state after state, which is slow"
            if at == self._goal:
                self._rules.registers[[ENDING, VANISHING_ENDING]] = NO_RATE
                cause = "only Python can work out this condition, which is slow, so the search goes on beyond it"
            at.warn(cause, "The kernel takes arithmetic on indices and on counts that no index stands in.")

    def _from_readings(self, rate: int, totals: dict[int, Fraction], readings: Readings) -> Exact:
        number = self._rates.arrays.site[rate]
        site = self._rates.sites[number]
        formula = site.formula if site.formula and number in self._of_site else self._formula(rate)
        indices = dict(zip(site.indices, self._rates.indices(rate), strict=True))
        return readings.value_at(formula, {part: OPERATORS["+"](total, 0) for part, total in totals.items()}, indices)

    def _formula(self, rate: int) -> Formula:
        formula = self._rates[rate]
        assert isinstance(formula, Formula)
        return formula

    def _rescale(self, reading: int, denominators: list[int]) -> int:
        before = self._scales[reading]
        if before < (scale := math.lcm(before, *denominators)) <= _LARGEST_SCALE:
            self._arrays.weights[reading :: len(self._scales)] *= scale // before
            self._scales[reading] = self._arrays.scales[reading] = scale
            self._move_to(0, 0)
        return self._scales[reading]

    def _move_to(self, size: int, coming: int) -> None:
        """Move the known values to a hash table of this size, or forget them if the size is 0."""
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


def _whole(weight: Exact) -> float:
    return float(weight) if weight.denominator == 1 and abs(weight.numerator) < _LARGEST_WEIGHT else math.inf
