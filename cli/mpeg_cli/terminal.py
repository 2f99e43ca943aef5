"""What a command prints: results on standard output; warnings, errors and progress on standard error."""

from __future__ import annotations

import errno
import functools
import io
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import typer

from markovpi_eg import InputError, LimitError, ModelWarning, MpegError
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.guard import guarded

if TYPE_CHECKING:
    from rich.status import Status

_INTERRUPTED, _PIPE_CLOSED = 130, 141
_EXHAUSTED = (errno.EAGAIN, errno.EMFILE, errno.ENFILE, errno.ENOSPC)


class _OutputFailed(Exception):
    """Standard output or standard error cannot be written."""


class _Progress:
    """A spinner that appears once work has taken a second."""

    def __init__(self) -> None:
        self._begins = time.monotonic() + 1
        self._status: Status | None = None

    def __call__(self, text: str) -> None:
        if time.monotonic() >= self._begins and sys.stderr.isatty():
            if self._status is None:
                from rich.console import Console

                self._status = Console(stderr=True).status(text)
                self._status.start()
            self._status.update(text)

    def stop(self) -> None:
        if self._status:
            self._status.stop()
            self._status = None


_progress = _Progress()
_warnings: dict[str, None] = {}  # those of the command that is running


def reported(command: Callable[..., int | None]) -> Callable[..., None]:
    """Run a command so that whatever happens ends in a plain message and the right exit status."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            note_once = functools.cache(functools.partial(complain, "note"))
            with _plain_streams(), progress.listening(_progress, note_once):
                try:
                    with _plain_failures(), guarded():
                        status = command(**options) or 0
                except MpegError as error:
                    status = error.exit_status
                    complain("error", str(error))
                    if options["as_json"]:
                        print_json({"error": str(error), "exit": status})
        except KeyboardInterrupt:
            status = _INTERRUPTED
            complain("error", "interrupted")
        except _OutputFailed as failure:
            status = _PIPE_CLOSED if isinstance(failure.__cause__, BrokenPipeError) else 2
            # What is still buffered would fail again at exit.
            with suppress(OSError, _OutputFailed):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                complain("error", f"cannot write the output: {failure}")
        raise typer.Exit(status)

    return run


def complain(kind: str, message: str) -> None:
    _progress.stop()
    label = f"{kind}:"
    if sys.stderr.isatty() and not os.environ.get("NO_COLOR"):
        label = typer.style(label, fg="red" if kind == "error" else "yellow", bold=True)
    with _writing():
        print(label, message, file=sys.stderr)


def warn(message: str) -> None:
    if message not in _warnings:
        _warnings[message] = None
        complain("warning", message)


def say(text: str = "") -> None:
    _progress.stop()
    with _writing():
        print(text)


def flush() -> None:
    with _writing():
        sys.stdout.flush()


def many(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def print_json(result: dict[str, Any]) -> None:
    say(json.dumps(_finite(result | {"warnings": list(_warnings)}), allow_nan=False))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _plain_streams() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _warnings.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = lambda message, *where, **more: warn(str(message))
        try:
            yield
        finally:
            _progress.stop()
    flush()


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _OutputFailed(error.strerror or error) from error


@contextmanager
def _plain_failures() -> Iterator[None]:
    """What the system or the installation denies the command, besides its output and the user's files."""
    try:
        yield
    except OSError as error:
        kind = LimitError if error.errno in _EXHAUSTED else InputError
        raise kind(f"the system refused something that mpeg needs: {error}") from error
    except ImportError as error:
        raise InputError(f"a library that mpeg needs cannot be loaded: {error}") from error
