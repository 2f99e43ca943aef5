"""An exact number for each state, held so that arithmetic on all of them is a few array operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import ModelError
from markovpi_eg.language.syntax import Exact
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.space import SHIFT, States

_STATES_AT_ONCE = 1 << 13
_LARGEST_DENOMINATOR = 1e6

# An undefined value counts only if it reaches the result: `if x > 0 then 1/x else 0` is fine.
Value = Exact | ModelError


class Bulk(NamedTuple):
    """Many weights: whole numbers times one factor. An ingredient may be listed more than once."""

    ingredients: Numbers
    weights: Numbers
    factor: Exact = 1


class Linear(NamedTuple):
    """A constant, plus a weight for each copy of an ingredient. Sums of counts stay so, and cost nothing per state."""

    constant: Exact
    weights: dict[int, Exact]
    bulk: tuple[Bulk, ...] = ()  # more of them, where `weights` is not empty

    def times(self, factor: Exact) -> Linear:
        weights = {ingredient: weight * factor for ingredient, weight in self.weights.items()}
        return Linear(self.constant * factor, weights, tuple([b._replace(factor=b.factor * factor) for b in self.bulk]))


class Coded(NamedTuple):
    """Each state's value, as an index among the distinct ones."""

    codes: NDArray[np.intp]
    values: list[Value]


def linear_sum(terms: list[Linear]) -> Linear:
    weights: dict[int, Exact] = {}
    for term in terms:
        for ingredient, weight in term.weights.items():
            weights[ingredient] = weights.get(ingredient, 0) + weight
    return Linear(sum(term.constant for term in terms), weights, tuple([b for term in terms for b in term.bulk]))


def code_linear(column: Linear, states: States) -> Coded:
    totals, scale = _weigh(states, column)
    codes, distinct = _distinct(totals)
    return Coded(codes, [column.constant + (total if scale == 1 else Fraction(total, scale)) for total in distinct])


def linear_floats(column: Linear, states: States) -> NDArray[np.float64] | None:
    """Each value, rounded once. None if that takes Python's fractions."""
    totals, scale = _weigh(states, column)
    factor, offset = column.constant.denominator, column.constant.numerator * scale
    if max(_largest(totals) * factor + abs(offset), scale * factor) >= 1 << 53:
        return None
    floats = totals.astype(np.float64)  # whole numbers, and so exact until the division
    floats *= factor
    floats += offset
    floats /= scale * factor
    return floats


def code_floats(values: NDArray[np.float64]) -> Coded:
    """Rounded values, each as the shortest decimal that rounds to it, or as a fraction that does and is shorter."""
    distinct, codes = np.unique(values, return_inverse=True)
    found: list[Value] = []
    for value, denominator in zip(distinct.tolist(), _denominators(distinct).tolist(), strict=True):
        decimal = Fraction(repr(value))
        is_simpler = 0 < denominator**2 < decimal.denominator
        found.append(Fraction(round(value * denominator), int(denominator)) if is_simpler else decimal)
    return Coded(codes, found)


def _denominators(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The least for each, by continued fractions; or 0."""
    found, before, denominators, rests = np.zeros_like(values), 0 * values, 1 + 0 * values, values % 1
    with np.errstate(all="ignore"):
        while (is_open := (found == 0) & (denominators <= _LARGEST_DENOMINATOR)).any():
            found = np.where(is_open & (np.rint(values * denominators) / denominators == values), denominators, found)
            wholes, rests = np.divmod(1 / rests, 1)
            before, denominators = denominators, wholes * denominators + before
    return found


def combine(function: Callable[..., Value], columns: list[Coded]) -> Coded:
    """Apply a function once for each combination of values that occurs."""
    codes = columns[0].codes
    arguments: list[tuple[Value, ...]] = [(value,) for value in columns[0].values]
    for column in columns[1:]:
        width = len(column.values)
        codes, pairs = _distinct(codes * width + column.codes)
        arguments = [(*arguments[pair // width], column.values[pair % width]) for pair in pairs]
    return Coded(codes, [function(*values) for values in arguments])


def _distinct(numbers: NDArray[Any]) -> tuple[NDArray[np.intp], list[int]]:
    least = numbers.min(initial=0)
    if numbers.dtype == object or numbers.max(initial=0) - least > 4 * len(numbers):
        distinct, codes = np.unique(numbers, return_inverse=True)
        return codes, distinct.tolist()
    shifted = numbers - least if least else numbers
    occurs = np.bincount(shifted) > 0
    return (np.cumsum(occurs) - 1)[shifted], (np.flatnonzero(occurs) + least).tolist()


def _weigh(states: States, column: Linear) -> tuple[NDArray[Any], int]:
    """Each state's sum of weights over the copies of its ingredients, times the scale that makes them whole."""
    scale = math.lcm(*[weight.denominator for weight in (*column.weights.values(), *[b.factor for b in column.bulk])])
    whole = {ingredient: int(weight * scale) for ingredient, weight in column.weights.items()}
    if not whole:
        return np.zeros(len(states), np.int64), 1
    bulk = [(ingredients, weights, int(factor * scale)) for ingredients, weights, factor in column.bulk if len(weights)]
    largest = max(map(abs, whole.values())) + sum(len(w) * int(np.abs(w).max() + 1) * abs(f) for _, w, f in bulk)
    size = max([*whole, *[int(ingredients.max()) for ingredients, _, _ in bulk]]) + 2
    by_number = np.zeros(size, np.int64 if largest < 1 << 62 else object)
    by_number[list(whole)] = list(whole.values())
    for ingredients, weights, factor in bulk:
        np.add.at(by_number, ingredients, weights.astype(by_number.dtype) * factor)
    if contents := states.table.contents():
        by_number = _by_fragment(states, *contents, by_number)
    return _totals(states.starts, states.words, states.shift, by_number)[:-1], scale


def _by_fragment(states: States, starts: NDArray[Any], words: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    """Rates ask about a few new fragments at a time, so those before the first are skipped."""
    first = int(states.words.min()) >> states.shift if 0 < len(states.words) < len(starts) else 0
    later = _totals(starts[first:], words, SHIFT, weights)
    if not first:
        return later
    totals = np.zeros(len(starts), later.dtype)
    totals[first:] = later
    return totals


def over_fragments(states: States, fragments: Numbers, by_fragment: Coded, is_max: bool) -> Coded:
    """The sum or the largest of values that are given for all the distinct fragments, ascending. 0 if there is none."""
    values, words = by_fragment.values, states.words[: states.starts[-1]]
    errors = [code for code, value in enumerate(values) if isinstance(value, ModelError)]
    numbers = [0 if isinstance(value, ModelError) else value for value in values]
    ascending = sorted(set(range(len(values))) - set(errors), key=numbers.__getitem__) + errors
    ranks = np.zeros(len(states), np.intp)
    if (is_max or errors) and len(words):
        by_word = np.argsort(ascending)[by_fragment.codes][fragments.searchsorted(words >> states.shift)]
        held = np.flatnonzero(np.diff(states.starts))
        ranks[held] = 1 + np.maximum.reduceat(by_word, states.starts[held])
    codes, occurring = _distinct(ranks)
    largest = Coded(codes, [values[ascending[rank - 1]] if rank else 0 for rank in occurring])
    if is_max:
        return largest
    scale = math.lcm(*[number.denominator for number in numbers])
    whole = [int(number * scale) for number in numbers]
    weights = np.zeros(int(fragments.max(initial=0)) + 2, np.int64 if max(map(abs, [0, *whole])) < 1 << 62 else object)
    weights[fragments] = np.array(whole, weights.dtype)[by_fragment.codes]
    codes, totals = _distinct(_totals(states.starts, states.words, states.shift, weights)[:-1])
    sums = Coded(codes, [total if scale == 1 else Fraction(total, scale) for total in totals])
    return (
        combine(lambda total, worst: worst if isinstance(worst, ModelError) else total, [sums, largest])
        if errors
        else sums
    )


def _totals(all_starts: NDArray[Any], all_words: NDArray[Any], shift: int, weights: NDArray[Any]) -> NDArray[Any]:
    """The last weight is 0, and serves for all higher numbers. The totals end in such a 0 too."""
    largest, totals = _largest(weights), np.zeros(len(all_starts), np.int64)
    for first in range(0, len(all_starts) - 1, _STATES_AT_ONCE):
        starts = all_starts[first : first + _STATES_AT_ONCE + 1]
        words = all_words[starts[0] : starts[-1]]
        copies = (words & (1 << shift) - 1).astype(np.int64, copy=False)
        if weights.dtype == object or largest * int(copies.max(initial=1)) * max(len(words), 1) >= 1 << 62:
            copies, totals = copies.astype(object), totals.astype(object, copy=False)
        running = np.zeros(len(words) + 1, copies.dtype)
        np.cumsum(weights.take(words >> shift, mode="clip") * copies, out=running[1:])
        totals[first : first + len(starts) - 1] = np.diff(running[starts - starts[0]])
    return totals


def _largest(numbers: NDArray[Any]) -> int:
    return max(int(numbers.max(initial=1)), -int(numbers.min(initial=0)))
