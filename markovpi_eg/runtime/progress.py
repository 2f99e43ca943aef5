"""Long work says how far it is; whoever started it may listen."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("progress", default=None)
_announcer: ContextVar[Callable[[str], None] | None] = ContextVar("announcements", default=None)


def report(status: str) -> None:
    """Tell the listener, if there is one, what is going on."""
    if listener := _listener.get():
        listener(status)


def announce(news: str) -> None:
    """Tell something that must be seen, even where no progress is shown."""
    if announcer := _announcer.get():
        announcer(news)


@contextmanager
def listening(listener: Callable[[str], None], announcer: Callable[[str], None] | None = None) -> Iterator[None]:
    tokens = _listener.set(listener), _announcer.set(announcer)
    try:
        yield
    finally:
        _listener.reset(tokens[0])
        _announcer.reset(tokens[1])


@contextmanager
def during(stage: str) -> Iterator[None]:
    """Report this, and put it before all that the block reports."""
    report(stage)
    outer = _listener.get()
    token = _listener.set(outer and (lambda status: outer(f"{stage}: {status}")))
    try:
        yield
    finally:
        _listener.reset(token)
