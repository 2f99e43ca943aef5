"""Makes and grows the arrays that the loops work on. They grow in place, so a tuple of them stays valid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from markovpi_eg.kernel.packing import (
    END_DUE,
    IS_UNIFORM,
    MOST_BRANCHES,
    MOST_EDGES,
    SHARES,
    Deal,
    Edges,
    Events,
    Formulas,
    Instructions,
    Numbers,
    Picks,
    Registers,
    Scratch,
    Vanishing,
)
from markovpi_eg.language.limits import INPUTS
from markovpi_eg.runtime.pages import resize

Layout = TypeVar("Layout", bound=tuple[Any, ...])

_HUGE = 1 << 20  # entries; of two bytes or more, they fill huge pages


def integers(size: int = 0) -> NDArray[np.int64]:
    return np.zeros(size, np.int64)


def columns(layout: Callable[..., Layout], size: int, usual: DTypeLike = np.int64, **others: DTypeLike) -> Layout:
    """A named tuple of arrays of one length."""
    return layout(*[np.zeros(size, others.get(field, usual)) for field in layout._fields])  # type: ignore[attr-defined]


def ensure(arrays: Any, size: int) -> None:
    """Grow an array, or all in a tuple, by some zeros. Equal lengths stay equal."""
    if isinstance(arrays, tuple):
        for array in arrays:
            ensure(array, size)
    elif (size := int(size)) > len(arrays):
        # Huge pages stay whole only in a block of whole ones, which includes the allocator's header.
        resize(arrays, 2 * size if size < _HUGE // 4 else (size + size // 4 + _HUGE) // _HUGE * _HUGE - 16)


def grow(arrays: Any) -> None:
    if isinstance(arrays, tuple):
        for array in arrays:
            grow(array)
    else:
        ensure(arrays, len(arrays) + 1)


def new_registers(size: int = 0) -> Registers:
    return Registers(columns(Numbers, size), np.zeros(size), np.zeros(size), np.zeros(size))


def new_deal(size: int) -> Deal:
    return columns(Deal, size, multiplicity=np.float64)


def new_scratch(is_uniform: bool) -> Scratch:
    first_edge, order, denominators = (integers(MOST_BRANCHES + 1) for _ in range(3))
    vanishing = Vanishing(first_edge, order, columns(Numbers, 2 * MOST_BRANCHES), denominators)
    scratch = Scratch(
        registers=integers(END_DUE + 1), requests=integers(8192), words=integers(4096), starts=integers(512),
        plans=integers(4096), picks=columns(Picks, INPUTS + 2, ways=np.float64), deal=new_deal(64),
        weights=np.zeros(512), hashes=integers(512), outcomes=integers(512),
        events=columns(Events, 512, weight=np.float64),
        edges=columns(Edges, MOST_EDGES, weight=np.float64, copies=np.float64), marks=integers(MOST_BRANCHES + 1),
        vanishing=vanishing, rows=np.zeros(2 * MOST_BRANCHES**2),
        numbers=new_registers(64), asked=integers(8192), is_counted=integers(), occurrences=integers(),
        tallies=np.zeros(0),
    )  # fmt: skip
    scratch.registers[[IS_UNIFORM, SHARES]] = is_uniform, 1
    return scratch


def new_formulas() -> Formulas:
    return Formulas(
        np.zeros(0, np.int32), integers(1), integers(), integers(1), columns(Instructions, 0), integers(1),
        new_registers(), integers(), integers(), np.zeros(0), np.zeros(0, np.int8), integers(2), np.zeros(2),
        integers(),
    )  # fmt: skip


def grow_scratch(scratch: Scratch) -> None:
    grow((scratch.words, scratch.starts, scratch.weights, scratch.hashes, scratch.outcomes))
    grow((scratch.events, scratch.numbers, scratch.deal))
    ensure((scratch.asked, scratch.plans), len(scratch.words))


class Sheet(Generic[Layout]):
    """Columns that Python fills row by row. The rows show in the arrays after `write`."""

    def __init__(self, layout: Callable[..., Layout]) -> None:
        self.arrays = columns(layout, 0, np.int32, copies=np.int64)
        self.size = 0
        self._pending: list[tuple[int, ...]] = []
        self._changes: list[tuple[int, dict[str, int]]] = []

    def add(self, *row: int) -> int:
        self._pending.append(row)
        self.size += 1
        return self.size - 1

    def change(self, row: int, **fields: int) -> None:
        self._changes.append((row, fields))

    def write(self) -> None:
        if self._pending:
            ensure(self.arrays, self.size)
            for array, values in zip(self.arrays, zip(*self._pending, strict=True), strict=True):
                array[self.size - len(values) : self.size] = values
        for row, fields in self._changes:
            for field, value in fields.items():
                getattr(self.arrays, field)[row] = value
        self._pending, self._changes = [], []
