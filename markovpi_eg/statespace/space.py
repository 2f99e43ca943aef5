"""The tangible states and their generator, as arrays. Both builders end here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.statespace.table import Table

# A word holds a fragment's number above its count.
SHIFT = 41
COUNT = (1 << SHIFT) - 1
MOST_FRAGMENTS = 1 << (63 - SHIFT)


@dataclass(frozen=True)
class States:
    """States side by side: state i is words[starts[i]:starts[i + 1]], one word for each of its fragments.

    With another `shift`, the words are narrower ones.
    """

    table: Table
    starts: NDArray[np.signedinteger[Any]]
    words: NDArray[np.signedinteger[Any]]
    shift: int = SHIFT
    deadlocks: NDArray[np.bool_] | None = None  # which have no delay at all; None if none is so
    vanishing: NDArray[np.bool_] | None = None  # likewise

    @staticmethod
    def of(table: Table, states: list[State]) -> States:
        starts = np.cumsum([0, *[len(state) for state in states]], dtype=np.int64)
        return States(table, starts, np.array([word for state in states for word in pack(state)], np.int64))

    @staticmethod
    def alone(table: Table, fragments: NDArray[Any]) -> States:
        """One copy of each fragment as a state."""
        return States(table, np.arange(len(fragments) + 1), fragments.astype(np.int64) << SHIFT | 1)

    def among(self, numbers: NDArray[Any]) -> States:
        """The states with these numbers."""
        lengths = self.starts[1:][numbers] - self.starts[:-1][numbers]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        words = self.words[np.repeat(self.starts[numbers] - starts[:-1], lengths) + np.arange(starts[-1])]
        deadlocks, vanishing = [None if mask is None else mask[numbers] for mask in (self.deadlocks, self.vanishing)]
        return replace(self, starts=starts, words=words, deadlocks=deadlocks, vanishing=vanishing)

    def fragments(self) -> NDArray[Any]:
        """The distinct ones, ascending."""
        return np.unique(self.words[: self.starts[-1]] >> self.shift).astype(np.int64)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> State:
        return unpack(self.words[self.starts[index] : self.starts[index + 1]], self.shift)


@dataclass(frozen=True)
class Space:
    """The generator in CSR form, diagonal included. States are numbered breadth first."""

    states: States
    indptr: NDArray[np.integer[Any]]
    indices: NDArray[np.integer[Any]]
    rates: NDArray[np.float64]
    initial: NDArray[np.float64]
    deadlocks: NDArray[np.bool_]
    # If the exact rates are known: times `scale` they are whole numbers, which are given or else found by rounding.
    scale: int | None = None
    scaled_rates: NDArray[Any] | None = None


def pack(state: State) -> list[int]:
    return [fragment << SHIFT | copies for fragment, copies in state]


def unpack(words: NDArray[np.signedinteger[Any]], shift: int = SHIFT) -> State:
    return tuple([divmod(word, 1 << shift) for word in words.tolist()])


def widened(words: NDArray[np.signedinteger[Any]], shift: int) -> NDArray[np.int64]:
    wide: NDArray[np.int64] = (words >> shift).astype(np.int64) << SHIFT | words & (1 << shift) - 1
    return wide


def way_to_row(
    indptr: NDArray[Any], indices: NDArray[Any], initial_states: int, queue: NDArray[Any] | None = None
) -> list[int]:
    """A way to the state whose row comes next, by the rows that have found each. Breadth first, it is a shortest one.

    `queue` has the state of each row, if that is not its number.
    """
    if not initial_states:
        return []
    found_at, states = np.maximum.accumulate(indices[: indptr[-1]]), range(len(indptr)) if queue is None else queue
    way = [int(states[len(indptr) - 1])]
    while way[-1] >= initial_states:
        way.append(int(states[int(np.searchsorted(indptr, np.searchsorted(found_at, way[-1]), side="right")) - 1]))
    return way[::-1]
