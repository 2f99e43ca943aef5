"""lark's LALR parser for a package's `grammar.lark`, fed with tokens that we have made."""

from __future__ import annotations

import functools
import io
import pkgutil
import sys
from collections.abc import Callable, Iterator
from typing import Any

import lark
from lark import Lark, Token
from lark.exceptions import UnexpectedToken
from lark.lexer import Lexer

from markovpi_eg.runtime import code_cache


class _GivenTokens(Lexer):
    def __init__(self, configuration: object) -> None: ...

    def lex(self, tokens: list[Token]) -> Iterator[Token]:  # type: ignore[override]
        return iter(tokens)


def parsed(package: str, start: str, tokens: list[Token], refusal: Callable[[int, set[str]], Exception]) -> Any:
    """The tree. `refusal` is given the number of a token that cannot stand in its place, and the kinds that could."""
    parser = parser_of(package, start).parse_interactive()
    for index, token in enumerate([*tokens, Token("$END", "")]):
        try:
            tree = parser.feed_token(token)
        except UnexpectedToken:
            # The exception lists the look-aheads of a merged LALR state, most of which cannot stand here.
            raise refusal(index, parser.accepts()) from None  # type: ignore[no-untyped-call]
    return tree


@functools.cache
def parser_of(package: str, start: str) -> Lark:
    """Making its tables would be a quarter of a small model's time."""
    grammar = (pkgutil.get_data(package, "grammar.lark") or b"").decode()
    name = f"parser-{code_cache.digest(grammar, start, __name__, lark.__version__, sys.version)}"
    if saved := code_cache.read(name):
        return Lark.load(io.BytesIO(saved))
    parser = Lark(grammar, parser="lalr", lexer=_GivenTokens, start=start)
    parser.save(stream := io.BytesIO())
    code_cache.write(name, stream.getvalue())
    return parser
