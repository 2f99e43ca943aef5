"""The message for a token that cannot stand in its place, in another tool's language."""

from __future__ import annotations

from collections.abc import Mapping

from lark import Token

from markovpi_eg.errors import ModelError
from markovpi_eg.language.source import Position, Source


def syntax_error(
    source: Source, tokens: list[Token], index: int, expected: set[str], descriptions: Mapping[str, str]
) -> ModelError:
    """`descriptions` has the kinds of token that are worth naming, the likeliest first."""
    end = Position(source, tokens[index - 1].end_pos or 0) if index else Position(source, 0)
    here = Position(source, tokens[index].start_pos or 0) if index < len(tokens) else end
    if "_SEMICOLON" in expected and "$END" not in expected and here.line > end.line:
        return end.error("a `;` is missing")
    wanted = list(dict.fromkeys([text for kind, text in descriptions.items() if kind in expected]))
    wanted = wanted or ["a name"] * ("NAME" in expected)
    fix = f"Here should stand {' or '.join(wanted[:4])}." if wanted else ""
    if index == len(tokens):
        return here.error("the text ends too soon", fix)
    token = source.text[here.offset : tokens[index].end_pos][:40]
    return here.error(
        f"unexpected `{token}`" if token.isprintable() else f"unexpected character U+{ord(token[0]):04X}", fix
    )
