"""What counts can ask about the instances that the kernel has evaluated itself, and that no engine has seen."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Instance

Numbers = NDArray[np.integer[Any]]


def exact_array(indices: Sequence[Exact]) -> Numbers:
    """Left to itself, NumPy would make floats of numbers that no one type of integer holds."""
    fits = all(isinstance(index, int) and abs(index) < 1 << 62 for index in indices)
    return np.array(indices, np.int64 if fits else object)


@dataclass(frozen=True, eq=False)
class Patterns:
    """Rows of indices of one constant, by columns. None stands for any. A column of a real index may hold fractions."""

    constant: str
    indices: tuple[Numbers | None, ...]
    rows: int
    keeps_zeros: bool = False  # even if it has wildcards

    @property
    def is_named(self) -> bool:
        """Whether each row is one instance."""
        return all(column is not None for column in self.indices)

    def row(self, row: int) -> tuple[Exact | None, ...]:
        return tuple([None if column is None else column.item(row) for column in self.indices])

    def __hash__(self) -> int:
        return hash((self.constant, self.rows, self.row(0), self.row(-1)))

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Patterns)
            and (self.constant, self.rows, self.row(0)) == (other.constant, other.rows, other.row(0))
            and self.keeps_zeros == other.keeps_zeros
            and all(
                a is None or b is None or np.array_equal(a, b) for a, b in zip(self.indices, other.indices, strict=True)
            )
        )


class Covered(NamedTuple):
    ingredients: Numbers
    rows: Numbers  # the pattern that covers each
    others: list[tuple[int, Instance]]  # what is left to the engine, by row


class PlainInstances(Protocol):
    def watch(self, patterns: Sequence[Patterns], channels: Iterable[str], is_last: bool) -> None:
        """Say what will be counted. This may restart the work."""

    def covered(self, patterns: Patterns, among: Numbers | None) -> Covered:
        """If only some ingredients are of interest, the others may be left out."""

    def indices(self, ingredients: Numbers, constant: str) -> list[Numbers]:
        """The indices of some instances of a constant, by columns."""

    def offers(self, channel: str, is_output: bool) -> tuple[Numbers, Numbers]:
        """Ingredients, and how many such offers each has."""

    def standing_alone(self) -> list[Instance]:
        """Of the instances that are left to the engine, those that are called other than as summands."""
