"""Finds the files that a model imports. They are read once, at the start, so workers get texts and open no file."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator

from markovpi_eg.errors import InputError
from markovpi_eg.language import limits
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.tokens import tokenize

_PATH_FIX = "The path starts at the folder of the file that imports it."


def libraries_of(model: Source) -> tuple[Source, ...]:
    """Each file stands after those that it imports, unless they import it in turn."""
    libraries: list[Source] = []
    seen, size = {os.path.realpath(model.name)}, len(model.text)

    def visit(importer: Source) -> None:
        nonlocal size
        for at, written in _imports_in(importer):
            path = os.path.join(_folder_of(importer.name), written)
            if (real_path := os.path.realpath(path)) in seen:
                continue
            seen.add(real_path)
            if len(seen) > limits.FILES:
                raise at.error(f"the model is past the limit of {limits.FILES:,} files")
            library = _read(path, at)
            if (size := size + len(library.text)) > limits.FILE_BYTES:
                raise at.error(f"with this file, the model is past the limit of {limits.FILE_BYTES:,} bytes")
            visit(library)
            libraries.append(library)

    visit(model)
    return tuple(libraries)


def _imports_in(source: Source) -> Iterator[tuple[Position, str]]:
    tokens = tokenize(source, "model") if "import" in source.text else []
    return ((Position(source, token.start_pos or 0), token[1:-1]) for token in tokens if token.type == "PATH")


def _folder_of(name: str) -> str:
    """A link stands for the file that it points to. A pipe, such as `/dev/stdin`, imports from the present folder."""
    if os.path.exists(name) and not os.path.isfile(name):
        return ""
    return os.path.dirname(os.path.realpath(name) if os.path.islink(name) else name)


def _read(path: str, at: Position) -> Source:
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):  # Opening a pipe could wait for ever.
            raise InputError(f"{path} is not a file")
        with open(path, "rb") as stream:
            return Source.read(path, stream)
    except OSError as error:
        fix = "Separate folders by `/`." if "\\" in path else _PATH_FIX
        raise at.error(f"cannot read {path}: {error.strerror}", fix) from None
    except InputError as error:
        raise at.error(str(error)) from None
