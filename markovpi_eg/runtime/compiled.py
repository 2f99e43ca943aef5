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
from weakref import WeakSet

import numpy as np

from markovpi_eg.runtime.arguments import Tables
from markovpi_eg.runtime.machine_code import MachineCode, load

Loop = TypeVar("Loop", bound=Callable[..., Any])

# How long to interpret first, by whether the machine code is on disk: about a quarter of what getting it costs.
_PATIENCE = {True: 0.02, False: 3.0}
_SECONDS_A_TURN = 2e-7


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
    """A loop that is interpreted until compiling it pays. Then those of its team are compiled at the same time.

    A loop joins the team of the one `beside` it. That one is left out if it has had little use.
    """

    def __init__(self, loop: Loop, beside: Warming[Any] | None = None) -> None:
        self._loop, self._code = loop, _machine_code(loop)
        self._patience = _PATIENCE[is_cached(loop)]
        self._seconds, self._some_use = 0.0, 0.0 if beside else self._patience / 20
        self._is_due = False
        self._arguments: tuple[Any, ...] = ()
        self._tables: Tables = {}
        self._team: WeakSet[Warming[Any]] = beside._team if beside else WeakSet()
        self._team.add(self)

    @property
    def is_compiled(self) -> bool:
        return self._code.is_loaded

    def expect(self, turns: float) -> None:
        """Say about how often the next calls will go round the innermost loop, which may be too often to interpret."""
        self._is_due |= self._seconds + turns * _SECONDS_A_TURN > self._patience

    def __call__(self, *arguments: Any) -> Any:
        if self._is_due or self.is_compiled:
            return self._code(*arguments, tables=self._tables)
        started = time.perf_counter()
        result = interpreted(self._loop)(*arguments)
        self._seconds += time.perf_counter() - started
        self._arguments = arguments
        if self._seconds > self._patience:
            used = [member for member in self._team if member._seconds > member._some_use]
            load([(member._code, member._arguments) for member in used])
        return result


def stoppably(call: Callable[[], int], stop: Callable[[], object]) -> int:
    """Make a long call on another thread, so that this one sees Ctrl-C. `stop` must then make the loop return."""
    from concurrent.futures import ThreadPoolExecutor, wait

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(call)
        try:
            return running.result()
        finally:
            while not running.done():
                stop()
                wait([running], timeout=0.01)
