"""The search through a model's states in plain Python. It serves any engine.

A chain, an automaton and the classes differ in the successors of a state, and a region in the order of the search.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from markovpi_eg.engines.interface import State
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.growth import check_copies, most_entries, state_limit
from markovpi_eg.statespace.table import Table

Label = TypeVar("Label")
# Rows of targets, each with a label such as its rate. A state has one row, or in an automaton one for each choice.
Successors = list[Iterable[tuple[State, Label]]]

_STATES_PER_REPORT = 64


class Explorer(Generic[Label]):
    """Numbers states as they are found, and keeps the rows of those that it has expanded in CSR form."""

    def __init__(
        self,
        table: Table,
        initial: Iterable[State],
        successors: Callable[[State], Successors[Label]],
        max_states: int,
        noun: str = "states",
    ) -> None:
        self.table, self._successors, self._max_states, self._noun = table, successors, max_states, noun
        self.numbers = Numbering(*initial)
        self.states = self.numbers.keys
        self.owners: list[int] = []  # the state of each row
        self.indptr = [0]
        self.indices: list[int] = []
        self.labels: list[Label] = []
        self._expanded = self._fragments = self._with_steps = 0

    def breadth_first(self, depth: int | None = None, enough: float = math.inf, in_bulk: bool = True) -> None:
        """Stops at the depth, or after the level in which `enough` states have been expanded.

        With `in_bulk`, the engine is asked about each level at once.
        """
        levels, max_entries = 0, most_entries(self._max_states) // 4
        while (level := self.states[self._expanded :]) and levels != depth and self._expanded < enough:
            if in_bulk:
                self.table.prepare(level)
            for _ in level:
                self.expand(self._expanded, max_entries)
            levels += 1

    def expand(self, source: int, max_entries: float = math.inf) -> None:
        """Add the rows of a state. `max_entries` limits the transitions and the fragments of all that are expanded."""
        states, indices, labels, numbers = self.states, self.indices, self.labels, self.numbers
        check_copies(self.table, states[source])
        before = len(indices)
        for row in self._successors(states[source]):
            for target, label in row:
                indices.append(numbers(target))
                labels.append(label)
            self.owners.append(source)
            self.indptr.append(len(indices))
        self._fragments += len(states[source])
        self._with_steps += len(indices) > before
        counted = self._with_steps if self.table.ending else len(states)  # Settled states will be merged.
        if counted > self._max_states or len(indices) + self._fragments > max_entries:
            raise state_limit(self.table, self._max_states, states[0], states[-1])
        if not self._expanded % _STATES_PER_REPORT:
            progress.report(f"{len(states):,} {self._noun}")
        self._expanded += 1
