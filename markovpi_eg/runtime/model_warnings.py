"""Gives the library's warnings, and holds them back for a block of work.

`warnings.catch_warnings` cannot do the holding: it changes the state of the whole process, so tasks on the threads of
one worker would take each other's warnings.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from markovpi_eg.errors import ModelWarning

_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


def warn(message: str, stacklevel: int = 2) -> None:
    """`stacklevel` counts from the caller, as in `warnings.warn`."""
    if (held := _held.get()) is None:
        warnings.warn(message, ModelWarning, stacklevel=stacklevel + 1)
    else:
        held.append(message)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """The texts of the warnings that the block gives on this thread. Nobody else sees them."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)
