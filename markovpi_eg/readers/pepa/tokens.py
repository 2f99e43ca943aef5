"""Text to tokens.

To ipc and PRISM, `%` starts a comment. To the Plug-in it may stand before the definition of a rate. So `%r = 1;` is a
definition here, unless `r` is also defined without the sign.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable

from lark import Token

from markovpi_eg.language import limits
from markovpi_eg.language.source import Position, Source

_PLAIN = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "’": "'", "‘": "'", "′": "'", "⊤": "_"})
_NAME = r"(?:[^\W\d]|\$)[\w$']*(?::+[\w$']+)*"
_TOKEN = re.compile(
    rf"""(?P<skip>\s+|//[^\n]*|%[^\n]*|/\*.*?\*/|\{{-.*?-\}}|\#(?=\s*[\w'"]))
      | (?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<NAME>{_NAME})
      | (?P<CAPITAL>"[^"\n]*"|'[^'\n]*')
      | (?P<STRAY>:=|\|\||/\*|\{{-|.)""",
    re.VERBOSE | re.DOTALL,
)
_MARKED_RATE = re.compile(rf"%[ \t]*({_NAME})[ \t]*:?=[\w \t$'.:()*/+-]*;")
_SIGNS = {
    "=": "_EQUAL", ":=": "_EQUAL", ";": "_SEMICOLON", ",": "_COMMA", ".": "_DOT", "(": "OPEN", ")": "CLOSE",
    "[": "LBRACKET", "]": "_RBRACKET", "{": "_LBRACE", "}": "_RBRACE", "<": "_LESS", ">": "_GREATER", "+": "PLUS",
    "-": "MINUS", "*": "TIMES", "/": "SLASH", "||": "PARALLEL",
}  # fmt: skip


def tokenize(source: Source) -> list[Token]:
    plain = _scan(source, lambda name: False)
    defined = {str(name) for name, sign in itertools.pairwise(plain) if sign.type == "_EQUAL"}
    return _scan(source, lambda name: name not in defined and not name[0].isupper())


def _scan(source: Source, is_marked_rate: Callable[[str], bool]) -> list[Token]:
    text, tokens, offset, depth = source.text.translate(_PLAIN), [], 0, 0
    while found := _TOKEN.match(text, offset):
        kind, word, at = found.lastgroup or "", found[0], Position(source, offset)
        marked = _MARKED_RATE.match(text, offset)
        offset = offset + 1 if marked and is_marked_rate(marked[1]) else found.end()
        if word in ("/*", "{-"):
            raise at.error("this comment does not end")
        if (depth := depth + (word == "(") - (word == ")")) > limits.NESTING:
            raise at.error(f"brackets nest past the limit of {limits.NESTING:,}")
        if kind == "NAME":
            kind = "CAPITAL" if word[0].isupper() else "SMALL"
        if kind != "skip":
            tokens.append(Token(_SIGNS.get(word, kind), word, at.offset, end_pos=offset))
    return tokens
