"""What every entry into the library runs under."""

from __future__ import annotations

import errno
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from markovpi_eg.errors import LimitError

_DEEPEST = 40_000_000  # ten frames for each byte of the largest model
# How loaders and Python say that there is no memory, where they raise no MemoryError.
_NO_MEMORY = ("failed to map segment", "cannot map zero-fill", "cannot allocate memory", "can't start new thread")
_lock = threading.Lock()
_former_limits: list[int] = []


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Let walks over terms go as deep as a file can nest them.

    Since Python 3.11 a plain call takes no C stack. So a walk recurses through plain calls and list
    comprehensions only, never through a generator, `map` or a cache decorator.
    """
    with _lock:
        _former_limits.append(sys.getrecursionlimit())
        sys.setrecursionlimit(_DEEPEST)
    try:
        yield
    finally:
        with _lock:
            sys.setrecursionlimit(_former_limits.pop())


@contextmanager
def guarded() -> Iterator[None]:
    """Allow deep terms, and turn the failures of the machinery into plain errors. Also a decorator."""
    try:
        with deep_recursion():
            yield
    except MemoryError:
        raise LimitError("the limit of this machine's memory was reached; a lower --max-states stops sooner") from None
    except BaseException as failure:
        # Matched by name: egglog is imported late, and the class of its panics cannot be imported at all.
        if type(failure).__name__ in ("PanicException", "EggSmolError"):
            cause = f"egglog failed: {failure}\nPlease report this, with the model. --engine canonical needs no egglog."
            raise LimitError(cause) from failure
        if shortage := lack_of_memory(failure):
            raise LimitError(f"the limit of this machine's memory was reached: {shortage}") from failure
        raise


def lack_of_memory(failure: BaseException | None) -> str:
    """The first cause of a failure, if that is why a library did not load or a thread did not start."""
    found = ""
    while isinstance(failure, ImportError | OSError | RuntimeError):
        is_short = any(words in str(failure).lower() for words in _NO_MEMORY)
        if is_short or getattr(failure, "errno", None) == errno.ENOMEM:
            found = str(failure).strip().splitlines()[-1]
        failure = failure.__cause__ if failure.__suppress_context__ else failure.__context__
    return found
