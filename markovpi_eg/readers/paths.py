"""Negated path formulas, which both notations allow."""

from __future__ import annotations

from typing import Any

from markovpi_eg.language.syntax import Expression, Operation, Path
from markovpi_eg.readers.algebra import below

_NEGATED = {"F": "G", "G": "F", "X": "X", "U": "R", "R": "U"}


def without_negation(path: Path) -> Path:
    """`!(F b)` is `G !b`, and so on."""
    match path.letter, path.operands:
        case "", [Operation(at, "not", [operand])] if any(isinstance(node, Path) for node in below(operand)):
            nested: Any = operand
            inner = without_negation(nested if isinstance(nested, Path) else Path(at, "", [nested]))
            if inner.letter == "W":
                left, right = inner.operands
                inner = inner._replace(letter="R", operands=[right, Operation(at, "or", [left, right])])
            if inner.letter in _NEGATED:
                operands: list[Expression] = [Operation(at, "not", [side]) for side in inner.operands]
                return inner._replace(letter=_NEGATED[inner.letter], operands=operands)
    return path
