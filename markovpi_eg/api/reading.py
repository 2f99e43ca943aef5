"""Reads a model's files, in the language that their ending or the caller names."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from pathlib import PurePath

from markovpi_eg.errors import InputError
from markovpi_eg.language import limits
from markovpi_eg.language.imports import libraries_of
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.texts import ModelText

_FORMATS = {
    ".pi": "pi", ".prism": "prism", ".sm": "prism", ".ma": "prism", ".jani": "jani", ".pepa": "pepa", ".sbml": "sbml",
    ".xml": "sbml",
}  # fmt: skip
CHAIN_ENDINGS = (".npz", ".mtx", ".tra", ".drn", ".umb")
_DISCRETE = (".pm", ".nm")  # PRISM's other endings. Its reader refuses their types by name.


def format_of(name: str, given: str | None) -> str:
    if given is None:
        ending = PurePath(name).suffix.lower()
        if ending in CHAIN_ENDINGS:
            takers = "steady, transient, passage, check and ctmc take one, as does `load_chain`"
            raise InputError(f"{name} is a saved chain, and no model. Only {takers}.")
        return "prism" if ending in _DISCRETE else _FORMATS.get(ending, "pi")
    if (ending := "." + given.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"there is no format `{given}`. The formats are pi, prism, jani, pepa and sbml.")
    return _FORMATS[ending]


def most_bytes(format: str) -> int:
    return limits.JSON_BYTES if format in ("jani", "sbml") else limits.FILE_BYTES


def read_source(path: str | os.PathLike[str], most: int = limits.FILE_BYTES) -> Source:
    name = os.fspath(path)
    try:
        if name == "-":
            return Source.read("<stdin>", sys.stdin.buffer, most)
        with open(name, "rb") as stream:
            return Source.read(name, stream, most)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None


def text_of(source: Source, format: str, values: dict[str, Exact], properties: Source | None) -> ModelText:
    if format in ("prism", "jani"):
        from markovpi_eg.readers.texts import ForeignText

        return ForeignText(source, values, (properties,) if properties else (), format)
    if properties:
        instead = "A .pi model declares its queries." if format == "pi" else "Give each query as an argument."
        raise InputError(f"a file of properties goes with a PRISM or JANI model. {instead}")
    if format == "pi":
        return ModelText(source, values, libraries_of(source))
    from markovpi_eg.readers.translated import TranslatedText

    return TranslatedText(
        source, values, translate=import_module(f"markovpi_eg.readers.{format}.translation").translate
    )
