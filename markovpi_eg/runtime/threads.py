"""How many cores there are, and how many threads the linear algebra libraries may use."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager


def cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the BLAS libraries that are loaded by now to one thread. Also a decorator.

    Their threads wait for each other by spinning. If other work has a core, that makes each call several times slower.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
