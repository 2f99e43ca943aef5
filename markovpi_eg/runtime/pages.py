"""Changes the length of an array in place. On Linux, a large one's zeros take no memory until they are written over.

NumPy has deprecated `ndarray.resize`, which can move an array's pages without copying them. It is used here alone, and
only while it gives no warning. After that, an array is given a copy of its data, as unpickling does.
"""

from __future__ import annotations

import ctypes
import mmap
import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LARGE, _WORTH_HUGE_PAGES = 1 << 19, 1 << 24  # bytes
_DONT_NEED, _HUGE_PAGES = 4, 14  # Linux's advice

epoch = object()  # a new one whenever an array may have moved


def _can_reallocate() -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            _reallocate(np.zeros(1), 2)
        except (AttributeError, Warning):
            return False
    return True


def _reallocate(array: Any, size: int) -> None:
    array.resize(size, refcheck=False)


_REALLOCATES = _can_reallocate()


def resize(array: NDArray[Any], size: int) -> None:
    """Cut an array short, or add zeros. Nothing else may refer to its memory."""
    global epoch
    if size == len(array):
        return
    epoch = object()
    if not _REALLOCATES:
        _copy_over(array, int(size))
    elif sys.platform == "linux" and size * array.itemsize >= array.nbytes + _LARGE:
        _grow_by_pages(array, size)
    else:
        _reallocate(array, size)


def clear(array: NDArray[Any]) -> None:
    size = len(array)
    resize(array, 0)
    resize(array, size)


def _copy_over(array: NDArray[Any], size: int) -> None:
    kept = array[:size].data.cast("B")
    data = b"".join([kept, bytes(size * array.itemsize - len(kept))])
    array.__setstate__((1, (size,), array.dtype, False, data))  # type: ignore[arg-type]


def _grow_by_pages(array: NDArray[Any], size: int) -> None:
    before = array.nbytes
    array.flags.writeable = False  # which keeps numpy from writing the zeros
    try:
        _reallocate(array, size)
    finally:
        array.flags.writeable = True
    address, page = array.ctypes.data, mmap.PAGESIZE
    start, end = address + before, address + array.nbytes
    first, last = start + -start % page, end - end % page
    if not _advise(first, last, _DONT_NEED):  # after which these pages read as zeros
        first = last
    ctypes.memset(start, 0, first - start)
    ctypes.memset(last, 0, end - last)
    if hasattr(libc := ctypes.CDLL(None), "malloc_trim"):  # the array may have left a hole in the heap
        libc.malloc_trim(0)
    if array.nbytes >= _WORTH_HUGE_PAGES:  # they make reading at random about a quarter faster
        _advise(address - address % page, end, _HUGE_PAGES)


def _advise(start: int, end: int, advice: int) -> bool:
    return bool(ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), advice) == 0)
