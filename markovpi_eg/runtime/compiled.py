"""Inner loops that run interpreted while the work is small, and compiled by numba once it is not.

A loop is a plain function over numbers, one-dimensional arrays, and named tuples of arrays or of such tuples. It uses
no slice or negative index, allocates and raises nothing, calls only functions of its own kind, and returns a number
or None. It should return after a fraction of a second and be called again, since Ctrl-C cannot interrupt compiled code.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numpy as np

from markovpi_eg.runtime.machine_code import MachineCode

Loop = TypeVar("Loop", bound=Callable[..., Any])

# How long to interpret first, by whether the machine code is on disk: about a quarter of what getting it costs.
_PATIENCE = {True: 0.02, False: 3.0}


def interpreted(loop: Loop) -> Loop:
    """The loop on memory views, which Python indexes several times faster than arrays."""

    def view(value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(view, value))
        return value.data if isinstance(value, np.ndarray) else value

    return cast(Loop, lambda *arguments: loop(*map(view, arguments)))


@functools.cache
def _machine_code(loop: Callable[..., Any]) -> MachineCode:
    return MachineCode(loop, interpreted(loop))


def compiled(loop: Loop) -> Loop:
    """The loop as machine code, which releases the GIL."""
    return cast(Loop, _machine_code(loop))


def is_cached(loop: Callable[..., Any]) -> bool:
    """Whether `compiled` is likely to need no compiler."""
    return _machine_code(loop).is_cached


class Warming(Generic[Loop]):
    """A loop that is interpreted until compiling it pays."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._seconds_left = 0.0 if _machine_code(loop).is_loaded else _PATIENCE[is_cached(loop)]

    @property
    def is_compiled(self) -> bool:
        return self._seconds_left <= 0

    def __call__(self, *arguments: Any) -> Any:
        if self.is_compiled:
            return compiled(self._loop)(*arguments)
        started = time.perf_counter()
        result = interpreted(self._loop)(*arguments)
        self._seconds_left -= time.perf_counter() - started
        return result
