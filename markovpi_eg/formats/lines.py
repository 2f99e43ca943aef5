"""Reads the text files of chains, which may be large."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

from markovpi_eg.errors import InputError
from markovpi_eg.language.source import Source
from markovpi_eg.runtime.files import FilePath

DECIMAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(DECIMAL, re.ASCII)


@contextmanager
def reading(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from error


def read_text(path: FilePath) -> str:
    """In any encoding that a model may have, and with line feeds."""
    with reading(path), open(path, "rb") as stream:
        data = stream.read()
    is_plain = data.isascii() and not any(byte in data for byte in (b"\0", b"\r", b"\x1a"))
    return data.decode() if is_plain else Source.read(str(path), io.BytesIO(data), len(data)).text


def number(text: str) -> float:
    """A decimal, or a fraction as the exact modes of PRISM and Storm write it. Anything else is a `ValueError`."""
    above, line, below = text.partition("/")
    if not line and _NUMBER.fullmatch(text):
        return float(text)
    if not (above.removeprefix("-").isdecimal() and below.isdecimal() and int(below)):
        raise ValueError(text)
    try:
        return int(above) / int(below)
    except OverflowError:
        raise ValueError(text) from None


def bad_line(path: FilePath, index: int, line: str, expected: str) -> InputError:
    """Lines are counted from 0 here."""
    return InputError(f"{path}:{index + 1}: expected {expected}, but the line is `{line.strip()[:60]}`")


def no_ctmc(path: FilePath, kind: str) -> InputError:
    return InputError(f"{path} holds a model of the type {kind}, and only a CTMC can be read")
