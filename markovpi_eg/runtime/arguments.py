"""The arguments of a loop, as its machine code takes them. A tuple of arrays goes as a table of their places."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovpi_eg.runtime import pages

_BYTES = ctypes.c_char * 0  # takes only a contiguous array


class _Addresses:
    """As `by_reference` reads it. Making one costs more than a short call, so it is kept until an array is resized."""

    def __init__(self, arrays: Any) -> None:
        self._tuple, self._epoch = arrays, pages.epoch
        self._arrays: list[Any] = []
        self.layout = self._walk(arrays)  # code is stale once the fields change places
        words = [word for array in self._arrays for word in (ctypes.addressof(_BYTES.from_buffer(array)), len(array))]
        self.words = (ctypes.c_int64 * len(words))(*words)

    def describes(self, arrays: Any) -> bool:
        return arrays is self._tuple and self._epoch is pages.epoch

    def _walk(self, arrays: Any) -> tuple[Any, ...]:
        layout = [arrays._fields]
        for member in arrays:
            if isinstance(member, tuple):
                layout.append(self._walk(member))
            else:
                layout.append(member.dtype.char)
                self._arrays.append(member)
        return tuple(layout)


Tables = dict[int, _Addresses]  # by the position of the argument


def flattened(arguments: Sequence[Any], tables: Tables) -> tuple[tuple[Any, ...], list[Any]]:
    """The kinds of the arguments, and the words that the code takes for them."""
    kinds: list[Any] = []
    values: list[Any] = []
    for position, value in enumerate(arguments):
        if isinstance(value, tuple):
            if not ((table := tables.get(position)) and table.describes(value)):
                table = tables[position] = _Addresses(value)
            kinds.append(table.layout)
            values.append(table.words)
        elif isinstance(value, np.ndarray):
            (length,), (stride,) = value.shape, value.strides
            kinds.append(value.dtype.str if value.flags.c_contiguous else value.dtype.str + " strided")
            values += (0, 0, length, value.itemsize, value.ctypes.data, length, stride)
        else:
            values.append(value.item() if isinstance(value, np.generic) else value)
            kinds.append(type(values[-1]).__name__)
    return tuple(kinds), values
