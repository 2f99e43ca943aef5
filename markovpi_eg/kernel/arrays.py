"""Makes and grows the arrays that the loops work on. They grow in place, so a tuple of them stays valid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Layout = TypeVar("Layout", bound=tuple[Any, ...])


def integers(size: int = 0) -> NDArray[np.int64]:
    return np.zeros(size, np.int64)


def columns(layout: Callable[..., Layout], size: int, usual: DTypeLike = np.int64, **others: DTypeLike) -> Layout:
    """A named tuple of arrays of one length."""
    return layout(*[np.zeros(size, others.get(field, usual)) for field in layout._fields])  # type: ignore[attr-defined]


def ensure(arrays: Any, size: int) -> None:
    """Grow an array, or all in a tuple. Large ones are remapped, not copied, so the peak stays near what is used."""
    if isinstance(arrays, tuple):
        for array in arrays:
            ensure(array, size)
    elif size > len(arrays):
        arrays.resize(size + (size if size < 1 << 20 else size // 4), refcheck=False)


def grow(arrays: Any) -> None:
    if isinstance(arrays, tuple):
        for array in arrays:
            grow(array)
    else:
        ensure(arrays, len(arrays) + 1)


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
