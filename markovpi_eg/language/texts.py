"""A model as it is written, from which its definitions are made."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from markovpi_eg.errors import InputError
from markovpi_eg.language import lowered
from markovpi_eg.language.definitions import Asking as Asking
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.parameters import NoValueError
from markovpi_eg.language.parser import parse_model
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Assignment, Exact

MEASURES = Asking()


class Outline(NamedTuple):
    parameters: Mapping[str, Assignment]
    measures: list[str]
    queries: list[str]
    definitions: Definitions | None  # if they serve whatever is asked


@dataclass(frozen=True)
class ModelText:
    """All that it takes to make a model's definitions again, in this process or another."""

    source: Source
    overrides: dict[str, Exact]
    libraries: tuple[Source, ...] = ()

    def overriding(self, values: Mapping[str, Exact]) -> ModelText:
        return replace(self, overrides={**self.overrides, **values})

    def outline(self) -> Outline:
        statements, definitions = parse_model(self.source, self.libraries), None
        with suppress(NoValueError):  # `with_parameters` or a sweep may yet give it.
            definitions = Definitions(statements, self.overrides)
        return Outline(statements.parameters, list(statements.measures), list(statements.queries), definitions)

    def definitions(self, asking: Asking = MEASURES) -> Definitions:
        return Definitions(parse_model(self.source, self.libraries), self.overrides)

    def converted(self) -> tuple[list[str], list[lowered.Statement]]:
        """Notes for a person, and statements that can be written as `.pi`."""
        raise InputError(f"{self.source.name} is a .pi model already")
