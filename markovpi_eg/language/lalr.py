"""lark's LALR parser for a package's `grammar.lark`, fed with tokens that we have made."""

from __future__ import annotations

import functools
import io
import pkgutil
import sys
from collections.abc import Iterator

import lark
from lark import Lark, Token
from lark.lexer import Lexer

from markovpi_eg.runtime import code_cache


class _GivenTokens(Lexer):
    def __init__(self, configuration: object) -> None: ...

    def lex(self, tokens: list[Token]) -> Iterator[Token]:  # type: ignore[override]
        return iter(tokens)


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
