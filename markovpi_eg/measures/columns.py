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
from markovpi_eg.statespace.space import COUNT, SHIFT, States

_STATES_AT_ONCE = 1 << 13

# An undefined value counts only if it reaches the result: `if x > 0 then 1/x else 0` is fine.
Value = Exact | ModelError


class Linear(NamedTuple):
    """A constant, plus a weight for each copy of an ingredient. Sums of counts stay so, and cost nothing per state."""

    constant: Exact
    weights: dict[int, Exact]

    def times(self, factor: Exact) -> Linear:
        return Linear(self.constant * factor, {ingredient: w * factor for ingredient, w in self.weights.items()})


class Coded(NamedTuple):
    """Each state's value, as an index among the distinct ones."""

    codes: NDArray[np.intp]
    values: list[Value]


def linear_sum(terms: list[Linear]) -> Linear:
    weights: dict[int, Exact] = {}
    for term in terms:
        for ingredient, weight in term.weights.items():
            weights[ingredient] = weights.get(ingredient, 0) + weight
    return Linear(sum(term.constant for term in terms), weights)


def code_linear(column: Linear, states: States) -> Coded:
    scale = math.lcm(*[weight.denominator for weight in column.weights.values()])
    whole = {ingredient: int(weight * scale) for ingredient, weight in column.weights.items()}
    codes, totals = _distinct(_weigh(states, whole) if whole else np.zeros(len(states), np.int64))
    return Coded(codes, [column.constant + (total if scale == 1 else Fraction(total, scale)) for total in totals])


def code_floats(values: NDArray[np.float64]) -> Coded:
    """Stored values, each as the shortest decimal that rounds to it."""
    distinct, codes = np.unique(values, return_inverse=True)
    return Coded(codes, [Fraction(repr(value)) for value in distinct.tolist()])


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


def _weigh(states: States, weights: dict[int, int]) -> NDArray[Any]:
    """Each state's sum of weights, over the copies of its ingredients."""
    by_number = np.zeros(max(weights) + 2, np.int64 if max(map(abs, weights.values())) < 1 << 62 else object)
    by_number[list(weights)] = list(weights.values())
    if contents := states.table.contents():
        by_number = np.append(_totals(*contents, by_number), 0)
    return _totals(states.starts, states.words, by_number)


def _totals(all_starts: NDArray[np.int64], all_words: NDArray[np.int64], weights: NDArray[Any]) -> NDArray[Any]:
    """The last weight is 0, and serves for all higher numbers."""
    largest, totals = int(np.abs(weights).max()), []
    for first in range(0, len(all_starts) - 1, _STATES_AT_ONCE):
        starts = all_starts[first : first + _STATES_AT_ONCE + 1]
        words = all_words[starts[0] : starts[-1]]
        copies = words & COUNT
        if weights.dtype == object or largest * int(copies.max(initial=1)) * max(len(words), 1) >= 1 << 62:
            copies = copies.astype(object)
        running = np.zeros(len(words) + 1, copies.dtype)
        np.cumsum(weights.take(words >> SHIFT, mode="clip") * copies, out=running[1:])
        totals.append(np.diff(running[starts - starts[0]]))
    return np.concatenate(totals) if totals else np.zeros(0, np.int64)
