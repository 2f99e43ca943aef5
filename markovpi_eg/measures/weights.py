"""What each ingredient of a state adds to each count, and what that comes to in each state.

A count is linear: `sum Q[n]: n` gives the ingredient `Q[3]` the weight 3, so a state with two copies of it has 6.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from markovpi_eg.measures.columns import Column, join, spread, stacked
from markovpi_eg.measures.operators import WORD_LIMIT, Integers, largest
from markovpi_eg.measures.subjects import Constants, Counted, Level, Summed
from markovpi_eg.statespace.families import Numbers, Patterns, exact_array
from markovpi_eg.statespace.space import COUNT, SHIFT, States, widened

_STATES_AT_ONCE = 1 << 13


class Tally(NamedTuple):
    """Several counts as a sparse matrix: each copy of an entry's ingredient adds its weight to the count of its key.

    The ingredient `~f`, which is negative, is the whole fragment f.
    """

    keys: Integers
    ingredients: Integers
    weights: Column


def merged(tallies: Sequence[Tally]) -> Tally:
    if len(tallies) == 1:
        return tallies[0]
    keys, ingredients, weights = zip(*tallies, strict=True)
    return Tally(np.concatenate(keys), np.concatenate(ingredients), stacked(weights))


@dataclass
class Weights:
    """A census fills this in. The engine counts some instances, and the kernel the plain ones."""

    by_engine: dict[Counted | Level, dict[int, int]] = field(default_factory=dict)  # by ingredient
    # Ingredients, each with its weight, or with its row of the patterns.
    plain: dict[Counted | Level, tuple[Numbers, Numbers]] = field(default_factory=dict)
    rows: dict[Patterns, dict[int, Constants]] = field(default_factory=dict)  # those that the engine has counted
    levels: dict[Summed, list[Level]] = field(default_factory=dict)
    # Plain ingredients, and their indices by columns.
    summed: dict[Summed, tuple[Numbers, list[Numbers]]] = field(default_factory=dict)
    complexes: dict[Counted, set[int]] = field(default_factory=dict)  # the fragments that count

    def of(self, subject: Counted) -> tuple[Tally, ...]:
        """One count with the key 0, or one for each row of some patterns."""
        ingredients, numbers = self.plain.get(subject, (np.zeros(0, np.int64),) * 2)
        if isinstance(subject, Patterns):
            plain = Tally(numbers, ingredients, Column.constant(1, len(numbers)))
            return *self._by_engine(self.rows.get(subject, {})), plain
        return *self._by_engine({0: subject}), Tally(np.zeros_like(numbers), ingredients, Column.of_scaled(numbers))

    def of_instances(self, summed: Summed) -> tuple[Tally, list[Integers]]:
        """One count for each instance, and their indices by columns. One instance stands for all at its level."""
        ingredients, indices = self.summed.get(summed, (np.zeros(0, np.int64), None))
        levels = self.levels.get(summed, [])
        examples = [level.summed.examples[level.value] for level in levels]
        columns = [exact_array([example[place] for example in examples]) for place in range(len(summed.indices))]
        keys = len(levels) + np.arange(len(ingredients))
        plain = Tally(keys, ingredients, Column.constant(1, len(keys)))
        tally = merged([*self._by_engine(dict(enumerate(levels))), plain])
        if indices is None or not levels:
            return tally, indices or columns
        return tally, [np.concatenate(parts) for parts in zip(columns, indices, strict=True)]

    def _by_engine(self, subjects: Mapping[int, Any]) -> list[Tally]:
        entries = []
        for key, subject in subjects.items():
            entries += [(key, *entry) for entry in self.by_engine.get(subject, {}).items()]
            entries += [(key, ~fragment, 1) for fragment in self.complexes.get(subject, ())]
        if not entries:
            return []
        keys, ingredients, weights = np.array(entries).T
        return [Tally(keys, ingredients, Column.of_scaled(weights))]


def occurrences(states: States, ingredients: Integers) -> tuple[Integers, Integers, Column]:
    """Where some ingredients occur: a state, a place in their list, and how many copies."""
    words = widened(states.words[: states.starts[-1]], states.shift)
    fragments, owners, inside = words >> SHIFT, np.arange(len(words)), words & ~COUNT | 1
    if contents := states.table.contents():
        starts, all_inside = contents
        owners, places = spread(starts[fragments + 1] - starts[fragments])
        inside = all_inside[starts[fragments[owners]] + places]
    if ingredients.min(initial=0) < 0:
        owners, inside = np.append(owners, np.arange(len(words))), np.append(inside, ~fragments << SHIFT | 1)
    rows, places = join(inside >> SHIFT, ingredients)
    copies = Column.of_scaled(words[owners[rows]] & COUNT) * Column.of_scaled(inside[rows] & COUNT)
    return spread(np.diff(states.starts))[0][owners[rows]], places, copies


def whole_totals(states: States, ingredients: Integers, weights: Integers) -> Integers:
    """Adds up the whole weights of some ingredients in each state, in one pass and little memory."""
    size = largest(ingredients) + 2
    by_sign = np.zeros(2 * size, np.int64)
    np.add.at(by_sign, ingredients, weights)  # A negative index counts from the end.
    by_number, by_fragment = by_sign[:size], by_sign[::-1][:size]
    if contents := states.table.contents():
        starts, words = contents
        # Rates ask about a few new fragments at a time, so those before the first are skipped.
        first = int(states.words.min()) >> states.shift if 0 < len(states.words) < len(starts) else 0
        later = _totals(starts[first:], words, SHIFT, by_number)
        by_number = np.zeros(len(starts), later.dtype)
        by_number[first:] = later
    by_number[:size] += by_fragment[: len(by_number)]
    return _totals(states.starts, states.words, states.shift, by_number)[:-1]


def _totals(all_starts: Integers, all_words: Integers, shift: int, weights: Integers) -> Integers:
    """The last weight is 0, and serves for all higher numbers. The totals end in such a 0 too."""
    heaviest, totals = largest(weights), np.zeros(len(all_starts), np.int64)
    for first in range(0, len(all_starts) - 1, _STATES_AT_ONCE):
        starts = all_starts[first : first + _STATES_AT_ONCE + 1]
        words = all_words[starts[0] : starts[-1]]
        copies = (words & (1 << shift) - 1).astype(np.int64, copy=False)
        if weights.dtype == object or heaviest * int(copies.max(initial=1)) * max(len(words), 1) >= WORD_LIMIT:
            copies, totals = copies.astype(object), totals.astype(object, copy=False)
        running = np.zeros(len(words) + 1, copies.dtype)
        np.cumsum(weights.take(words >> shift, mode="clip") * copies, out=running[1:])
        totals[first : first + len(starts) - 1] = np.diff(running[starts - starts[0]])
    return totals
