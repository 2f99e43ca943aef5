"""Long work says how far it is; whoever started it may listen."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("progress", default=None)
_announcer: ContextVar[Callable[[str], None] | None] = ContextVar("announcements", default=None)
_SECONDS_TO_TELL = 0.5  # the pace


def report(status: str) -> None:
    """Tell the listener, if there is one, what is going on."""
    if listener := _listener.get():
        listener(status)


def announce(news: str) -> None:
    """Tell something that must be seen, even where no progress is shown."""
    if announcer := _announcer.get():
        announcer(news)


class Meter:
    """Reports which share of a stage is done, and the time left at the recent pace."""

    def __init__(self, stage: str) -> None:
        self._stage, self._started = stage, time.monotonic()
        # Times with their shares. The older mark is from between a quarter and a half of the run so far.
        self._older = self._newer = 0.0, 0.0

    def __call__(self, share: float, detail: str = "") -> None:
        if not _listener.get():
            return
        now = time.monotonic() - self._started
        if now > 2 * self._newer[0]:
            self._older, self._newer = self._newer, (now, share)
        parts, (then, share_then) = [f"{share:.0%}", detail], self._older
        if now >= _SECONDS_TO_TELL and share_then < share < 1:
            parts.append(f"about {_duration((now - then) * (1 - share) / (share - share_then))} left")
        report(f"{self._stage}: {', '.join(filter(None, parts))}")


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}" if seconds > 1000 * length else f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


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
