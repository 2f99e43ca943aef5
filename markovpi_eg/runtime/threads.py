"""How many cores there are, threads that share work among them, and those of the linear algebra libraries."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

_jobs: ContextVar[int | None] = ContextVar("jobs", default=None)
_MOST_THREADS = 12  # More would mostly wait for memory, and for each other.


def cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def at_most(jobs: int | None) -> Iterator[None]:
    """Keep each new `Crew` to so many threads. None stands for all cores."""
    token = _jobs.set(jobs)
    try:
        yield
    finally:
        _jobs.reset(token)


class Crew:
    """Threads that share out some parts of a piece of work, again and again. They end when the crew is dropped."""

    def __init__(self, parts: int) -> None:
        self.size = min(parts, _jobs.get() or cores(), _MOST_THREADS)
        self._shares = list(pairwise(parts * thread // self.size for thread in range(self.size + 1)))
        self._pool = ThreadPoolExecutor(max(1, self.size - 1))

    def share(self, work: Callable[[int, int], object]) -> None:
        """`work` takes its first part and the end."""
        others = [self._pool.submit(work, *share) for share in self._shares[1:]]
        work(*self._shares[0])
        for other in others:
            other.result()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the BLAS libraries that are loaded by now to one thread. Also a decorator.

    Their threads wait for each other by spinning. If other work has a core, that makes each call several times slower.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
