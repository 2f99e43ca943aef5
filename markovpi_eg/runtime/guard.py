"""What every entry into the library runs under."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from markovpi_eg.errors import LimitError

_DEEPEST = 40_000_000  # ten frames for each byte of the largest model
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
        raise
