"""A column of exact numbers, in which equal rows share their work.

The column 1/2, 3, 1/2 has the values [1/2, 3] and the codes [0, 1, 0]. An operator is applied once to each combination
of values that occurs. A row without a number holds its error, which counts only if it reaches the result: so
`if x > 0 then 1/x else 0` is fine.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import ModelError
from markovpi_eg.language.syntax import Exact
from markovpi_eg.measures.operators import WORD_LIMIT, Fractions, Integers, largest, operate

Value = Exact | ModelError
Coded = tuple[Integers, list[Value]]  # codes, and the values as Python's numbers

_FEW_VALUES = 16  # Up to here, the scalar operators are the faster.
_LARGEST_DENOMINATOR = 1e6
_UNLIMITED: dict[str, Callable[[Exact, Exact], Exact]] = {"+": lambda a, b: a + b, "*": lambda a, b: a * b, "max": max}


@dataclass(frozen=True, slots=True)
class Column:
    """Some row has each of the values. An error stands in the place of a numerator, over the denominator 0."""

    codes: Integers
    values: Fractions

    @staticmethod
    def constant(value: Exact, size: int) -> Column:
        return Column(np.zeros(size, np.intp), _one(value) if size else _as_fractions([]))

    @staticmethod
    def of(numbers: Integers) -> Column:
        """Each row has a value of its own. An array of objects may hold fractions."""
        if numbers.dtype == object:
            return Column(np.arange(len(numbers)), _as_fractions(numbers.tolist()))
        return Column(np.arange(len(numbers)), Fractions(numbers, np.broadcast_to(np.int64(1), len(numbers))))

    @staticmethod
    def of_scaled(numbers: Integers, scale: int = 1) -> Column:
        """The numbers divided by the scale. Equal ones share a value."""
        codes, found = distinct(numbers)
        if scale == 1:
            return Column(codes, Fractions(found, np.broadcast_to(np.int64(1), len(found))))
        common = np.gcd(found, scale)
        return Column(codes, Fractions(found // common, scale // common))

    @staticmethod
    def of_floats(floats: NDArray[np.float64]) -> Column:
        """Take each float as the shortest decimal that rounds to it, or as a shorter fraction that does."""
        found, codes = np.unique(floats, return_inverse=True)
        ratios = [Decimal(repr(number)).as_integer_ratio() for number in found.tolist()]
        (above, below), least = np.array(ratios, object).reshape(-1, 2).T, _least_denominators(found)
        simpler = np.flatnonzero((least > 0) & (least**2 < below))
        above[simpler], below[simpler] = np.rint(found[simpler] * least[simpler]).astype(np.int64), least[simpler]
        return Column(codes, Fractions(above, below))

    def __len__(self) -> int:
        return len(self.codes)

    def __add__(self, other: Column) -> Column:
        return _unlimited("+", self, other)

    def __mul__(self, other: Column) -> Column:
        is_one = self.width == 1 and self.values.numerators[0] == self.values.denominators[0]
        return other if is_one else _unlimited("*", self, other)

    @property
    def width(self) -> int:
        """The number of values."""
        return len(self.values.numerators)

    @property
    def is_zero(self) -> bool:
        return self.width == 1 and bool(self.values.numerators[0] == 0)

    @property
    def errors(self) -> list[ModelError]:
        return list(self.values.numerators[self.values.denominators == 0])

    def coded(self) -> Coded:
        return self.codes, _as_list(self.values)

    def number(self, row: int) -> Exact:
        above, below = [int(part[self.codes[row]]) for part in self.values]
        return above if below == 1 else Fraction(above, below)

    def at(self, rows: Integers) -> Column:
        if self.width == 1 and len(rows):
            return Column(np.zeros(len(rows), np.intp), self.values)
        if len(rows) == len(self) and (rows[1:] > rows[:-1]).all():
            return self
        codes, used = distinct(self.codes[rows])
        return Column(codes, self.values.at(used))

    def where(self, holds: bool) -> NDArray[np.bool_]:
        """The rows that are true, or those that are false. An error is neither."""
        return np.asarray(((self.values.numerators != 0) == holds) & (self.values.denominators != 0))[self.codes]

    def scaled(self) -> tuple[Integers, int] | None:
        """The rows times a common denominator, and that denominator. None if their sum might not fit an int64."""
        (above, below), scale = self.values, 1
        if not below.all():
            return None
        while scale < WORD_LIMIT and len(others := below[scale % below != 0]):
            scale = math.lcm(scale, int(others.max()))
        if largest(above) * scale * max(len(self), 1) >= WORD_LIMIT:
            return None
        return (above * (scale // below)).astype(np.int64, copy=False)[self.codes], scale


def stacked(columns: Sequence[Column]) -> Column:
    """One column with the rows of all these, one after the other."""
    if len(columns) == 1:
        return columns[0]
    offsets = np.cumsum([0, *[column.width for column in columns]])
    codes = np.concatenate([column.codes + offset for column, offset in zip(columns, offsets, strict=False)])
    return Column(codes, _joined(columns))


def choose(condition: Column, then: Column, otherwise: Column) -> Column:
    codes = np.where(condition.where(True), then.codes, otherwise.codes + then.width)
    if condition.errors:
        is_defined = condition.where(True) | condition.where(False)
        codes = np.where(is_defined, codes, condition.codes + then.width + otherwise.width)
    codes, used = distinct(codes)
    return Column(codes, _joined([then, otherwise, condition]).at(used))


def combine(operator: str, columns: Sequence[Column], scalar: Callable[..., Value]) -> Column:
    """`scalar` takes what the vector operator leaves open. An error among the operands is the result."""

    def one_by_one(operands: list[Fractions]) -> list[Value]:
        found: list[Value] = []
        for values in zip(*map(_as_list, operands), strict=True):
            found.append(next((value for value in values if isinstance(value, ModelError)), None) or scalar(*values))
        return found

    if all(column.width == 1 for column in columns):
        return Column(columns[0].codes, _one(*one_by_one([column.values for column in columns])))
    codes, operands = combinations(columns)
    if len(operands[0].numerators) <= _FEW_VALUES:
        return Column(codes, _as_fractions(one_by_one(operands)))
    is_defined = np.logical_and.reduce([operand.denominators != 0 for operand in operands])
    if is_defined.all():
        above, below = operate(operator, operands)
    else:
        above, below = operate(operator, [Fractions(*np.where(is_defined, operand, 1)) for operand in operands])
    if len(left := np.flatnonzero((below == 0) | ~is_defined)):
        found = _as_fractions(one_by_one([operand.at(left) for operand in operands]))
        above, below = (part.astype(np.result_type(part, *found)) for part in (above, below))
        above[left], below[left] = found
    return Column(codes, Fractions(above, below))


def combinations(columns: Sequence[Column]) -> tuple[Integers, list[Fractions]]:
    """A code for each row, and for each column the value that it has in each combination."""
    first, *others = [column for column in columns if column.width != 1] or columns
    codes, width = first.codes, first.width
    for column in others:
        if column.codes is not codes:
            codes, pairs = distinct(codes * column.width + column.codes)
            width = len(pairs)
    operands = []
    for column in columns:
        if column.codes is codes:
            operands.append(column.values)
        elif column.width == 1:
            operands.append(Fractions(*[np.broadcast_to(part, width) for part in column.values]))
        else:
            chosen = np.zeros(width, np.intp)
            chosen[codes] = column.codes
            operands.append(column.values.at(chosen))
    return codes, operands


def fold(operator: str, column: Column, groups: Integers, size: int) -> Column:
    """The sum or the largest of the rows in each of so many groups. An empty group has 0."""
    if column.is_zero:
        return Column.constant(0, size)
    if whole := column.scaled():
        totals = np.zeros(size, np.int64)
        if operator == "max":
            totals[groups] = whole[0]
        (np.maximum if operator == "max" else np.add).at(totals, groups, whole[0])
        return Column.of_scaled(totals, whole[1])
    order = np.argsort(groups, kind="stable")
    column, groups = column.at(order), groups[order]
    # Each round joins neighbours in pairs, so that a long sum has few large denominators.
    while len(seconds := np.flatnonzero(spread(np.bincount(groups))[1] % 2)):
        joined, rows = _unlimited(operator, column.at(seconds - 1), column.at(seconds)), np.arange(len(groups))
        rows[seconds - 1] = len(groups) + np.arange(len(seconds))
        column, groups = stacked([column, joined]).at(np.delete(rows, seconds)), np.delete(groups, seconds)
    rows = np.full(size, len(groups))
    rows[groups] = np.arange(len(groups))
    return stacked([column, Column.constant(0, 1)]).at(rows)


def distinct(numbers: Integers) -> tuple[Integers, Integers]:
    """The place of each number among the distinct ones, and those in ascending order."""
    if len(numbers) <= 1 or (least := int(numbers.min())) == (most := int(numbers.max())):
        return np.zeros(len(numbers), np.intp), numbers[:1].copy()
    if (numbers[1:] > numbers[:-1]).all():
        return np.arange(len(numbers)), numbers
    if numbers.dtype == object or most - least > 4 * len(numbers):
        found, codes = np.unique(numbers, return_inverse=True)
        return codes, found
    shifted = numbers - least if least else numbers
    occurs = np.bincount(shifted) > 0
    return (np.cumsum(occurs) - 1)[shifted], np.flatnonzero(occurs) + least


def spread(lengths: Integers) -> tuple[Integers, Integers]:
    """The owner of each item, and its place there: the lengths [2, 0, 1] give [0, 0, 2] and [0, 1, 0]."""
    if len(lengths) == 1:  # Zeros that are only read take no memory.
        return np.zeros(lengths[0], np.intp), np.arange(lengths[0])
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def join(left: Integers, right: Integers) -> tuple[Integers, Integers]:
    """All pairs of places at which the two have equal numbers, in the order of the left."""
    order = np.argsort(right, kind="stable")
    first, end = (right.searchsorted(left, side, order) for side in ("left", "right"))
    owners, places = spread(end - first)
    return owners, order[first[owners] + places]


def _unlimited(operator: str, left: Column, right: Column) -> Column:
    """The limit on the size of a number is for the operators that a model writes."""
    return combine(operator, [left, right], _UNLIMITED[operator])


def _joined(columns: Sequence[Column]) -> Fractions:
    return Fractions(*map(np.concatenate, zip(*[column.values for column in columns], strict=True)))


def _as_list(values: Fractions) -> list[Value]:
    pairs = zip(values.numerators.tolist(), values.denominators.tolist(), strict=True)
    return [above if below <= 1 else Fraction(above, below) for above, below in pairs]


@functools.lru_cache(1 << 10)
def _one(value: Value) -> Fractions:
    return _as_fractions([value])


def _as_fractions(values: list[Value]) -> Fractions:
    pairs: list[Any] = [(value, 0) if isinstance(value, ModelError) else value.as_integer_ratio() for value in values]
    fits = all(below and max(abs(above), below) < WORD_LIMIT for above, below in pairs)
    table = np.array(pairs, np.int64 if fits else object).reshape(-1, 2)
    return Fractions(table[:, 0], table[:, 1])


def _least_denominators(floats: NDArray[np.float64]) -> Integers:
    """For each float, the least denominator of a fraction that rounds to it, or 0 if that is large."""
    found, before, denominators, rests = np.zeros_like(floats), 0 * floats, 1 + 0 * floats, floats % 1
    with np.errstate(all="ignore"):
        while (is_open := (found == 0) & (denominators <= _LARGEST_DENOMINATOR)).any():
            found = np.where(is_open & (np.rint(floats * denominators) / denominators == floats), denominators, found)
            wholes, rests = np.divmod(1 / rests, 1)
            before, denominators = denominators, wholes * denominators + before
    return found.astype(np.int64)
