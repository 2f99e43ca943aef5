"""How many threads the linear algebra libraries may use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the BLAS libraries that are loaded by now to one thread. Also a decorator.

    Their threads wait for each other by spinning. If other work has a core, that makes each call several times slower.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
