"""Conditions that a translated model must meet. They stand in its expressions, so only a reachable state counts."""

from __future__ import annotations

from markovpi_eg.errors import ModelError
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact, Expression, Number, Operation


class _Explained(Position):
    """A place whose error has a message of its own."""

    cause: str
    fix: str

    def error(self, cause: str, fix: str = "") -> ModelError:
        return super().error(self.cause, self.fix)


def must_be(at: Position, value: Expression, wanted: Exact, cause: str, fix: str) -> Expression:
    """An expression that is 1 where the value is as wanted, and else this error."""
    place = _Explained(*at)
    place.cause, place.fix = cause, fix
    return Operation(place, "within", [value, Number(at, wanted), Number(at, wanted)])


def pinned(expression: Expression, value: Exact) -> Expression:
    """For a number that has shaped the translation, and so cannot be changed in a converted model."""
    return must_be(expression.at, expression, value, f"this must stay {show_number(value)}", "Convert the model again.")
