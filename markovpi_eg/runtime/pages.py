"""Grows large arrays cheaply on Linux: their zeros take no memory until they are written over."""

from __future__ import annotations

import ctypes
import mmap
import sys
from typing import Any

from numpy.typing import NDArray

_LARGE, _WORTH_HUGE_PAGES = 1 << 19, 1 << 24  # bytes
_DONT_NEED, _HUGE_PAGES = 4, 14  # Linux's advice

epoch = object()  # a new one whenever an array may have moved


def resize(array: NDArray[Any], size: int) -> None:
    """As `array.resize(size)`, for an array whose memory nothing else refers to."""
    global epoch
    before, epoch = array.nbytes, object()
    if sys.platform != "linux" or size * array.itemsize < before + _LARGE:
        array.resize(size, refcheck=False)
        return
    array.flags.writeable = False  # which keeps numpy from writing the zeros
    try:
        array.resize(size, refcheck=False)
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


def clear(array: NDArray[Any]) -> None:
    size = len(array)
    array.resize(0, refcheck=False)
    resize(array, size)


def _advise(start: int, end: int, advice: int) -> bool:
    return bool(ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), advice) == 0)
