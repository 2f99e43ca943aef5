"""Text to tokens. The grammar is LALR only because brackets and soft keywords are told apart here."""

from __future__ import annotations

import itertools
import json
import re

from lark import Token

from markovpi_eg.language import limits
from markovpi_eg.language.query_tokens import QUOTES, as_query
from markovpi_eg.language.source import Position, Source

_RESPELLINGS = {
    "-": "−–—‐‑",
    "'": "′’‘ʹʼ´",
    "<": "⟨〈",
    ">": "⟩〉",
    "=": "≜",
    "*": "×∗⋅",
    "|": "∣",
    "μ": "µ",
    "~": "∼˜～",
}
_PLAIN = str.maketrans({fancy: plain for plain, forms in _RESPELLINGS.items() for fancy in forms})
_ALIASES = {"→": "->", "≤": "<=", "≥": ">=", "≠": "!=", "…": "..", "τ": "tau"}
_TOKEN = re.compile(
    r"""(?P<skip>\s+|(?:\#|//)[^\n]*|/\*.*?\*/)
      | (?P<NUMBER>[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)
      | (?P<word>[^\W\d][\w'″\u0300-\u036f\u0900-\u0dff]*)
      | (?P<sign>/\*|\*\*|\.\.|->|[=!<>]=|.)""",
    re.VERBOSE | re.DOTALL,
)
_PATH = re.compile('["“”][^"“”\\n\\0]+["“”]')
_TEXT = re.compile(r'"(?:[^"\\\0-\x1f]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})+"')  # as in JSON
IMPORT_FIX = 'Write `import "gates.pi";`.'
_SIGNS = {
    "(": "_OPEN", ")": "_CLOSE", "[": "_LBRACKET", "]": "_RBRACKET", ",": "_COMMA", ";": "_SEMICOLON",
    ":": "_COLON", ".": "_DOT", "..": "_DOTS", "=": "_IS", "@": "_AT", "->": "_ARROW", "|": "BAR", "^": "CARET",
    "+": "PLUS", "-": "MINUS", "*": "TIMES", "/": "TIMES", "%": "TIMES", "**": "POWER", "<": "LESS", ">": "MORE",
    "<=": "COMPARE", ">=": "COMPARE", "==": "COMPARE", "!=": "COMPARE", "!": "OFFER", "?": "OFFER", "_": "ANY",
    "{": "LBRACE", "}": "_RBRACE", "&": "_AMPERSAND", "~": "TILDE",
    "tau": "TAU", "if": "IF", "then": "_THEN", "else": "_ELSE", "and": "AND", "or": "OR", "not": "NOT",
}  # fmt: skip
STATEMENT_WORDS = ("param", "channel", "init", "measure", "query", "function", "import", "observe")
NAMES = ("SMALL", "CAPITAL")
_PREFIX_STARTS = ("TAU", "EVENT", "RATE", "BROADCAST")  # other than channels
_PROCESS_STARTS = (*NAMES, *_PREFIX_STARTS, "NUMBER", "_OPEN", "IF", "SUM", "PAR", "BANG", "LBRACE", "LMATCH")
_RANGES = ("SUM", "PAR", "FOR")


def tokenize(source: Source, start: str) -> list[Token]:
    """The tokens of a model, a process, an expression or a query, as `start` says."""
    tokens = _scan(source)
    _mark_soft_keywords(tokens, start)
    tokens = as_query(tokens) if start == "query" else _with_queries(tokens)
    _mark_matches(tokens)
    _mark_rates(source, tokens)
    _mark_replications(tokens)
    return _split_binders(tokens)


def spelling(name: str) -> str:
    """A name from outside a model, as the model's own would be read."""
    return Source.of_text("", name).text.translate(_PLAIN).replace("″", "''").strip()


def _scan(source: Source) -> list[Token]:
    tokens: list[Token] = []
    plain, at = source.text.translate(_PLAIN), 0
    while found := _TOKEN.match(plain, at):
        if found[0] in QUOTES and tokens[-2:] in (["import"], [";", "import"]):
            if not (found := _PATH.match(source.text, at)):
                raise Position(source, at).error("this path is empty, or never ends", IMPORT_FIX)
            tokens.append(Token("PATH", found[0], at, end_pos=found.end()))
        elif tokens[-2:] in (["query"], [";", "query"]) and (text := _TEXT.match(source.text, at)):
            tokens.append(Token("TEXT", json.loads((found := text)[0]), at, end_pos=text.end()))
        elif found[0] == "/*":
            raise Position(source, at).error("this comment never ends", "Close it with `*/`.")
        elif found.lastgroup != "skip":
            tokens.append(_token(found, at))
        at = found.end()
    return tokens


def _token(found: re.Match[str], offset: int) -> Token:
    text = _ALIASES.get(found[0], found[0])
    if found.lastgroup == "word":
        kind = "CAPITAL" if text[0].isupper() or text[0].istitle() else "SMALL"
    else:
        kind = "NUMBER" if found.lastgroup == "NUMBER" else "STRAY"
    return Token(_SIGNS.get(text, kind), text.replace("″", "''"), offset, end_pos=offset + len(found[0]))


def _mark_soft_keywords(tokens: list[Token], start: str) -> None:
    """Words such as `in` and `channel` are keywords only where no name could stand."""
    in_measure = start in ("expression", "query")
    kinds = ["_SEMICOLON" if start == "model" else "", *[token.type for token in tokens], *["$END"] * 3]
    for index, token in enumerate(tokens):
        in_measure = in_measure and token.type != "_SEMICOLON"
        if token.type != "SMALL":
            continue
        before, after = kinds[index], kinds[index + 2]
        if (token in STATEMENT_WORDS and before == "_SEMICOLON") or (token in ("sum", "par") and after in NAMES):
            token.type = token.upper()
            in_measure = in_measure or token in ("measure", "query", "function", "observe")
        elif token == "distinct" and (before, after) == ("_SEMICOLON", "CAPITAL"):
            token.type = "DISTINCT"
        elif token == "count" and after == "_OPEN" and (in_measure or _is_counted(kinds, index + 3)):
            token.type = "COUNT"
        elif token == "throughput" and after == "_OPEN" and in_measure:
            token.type = "THROUGHPUT"
        elif token == "in" and index >= 2 and tokens[index - 2].type in _RANGES:
            token.type = "_IN"
        elif token == "fragments" and after == "_COLON" and index and tokens[index - 1] in ("sum", "max"):
            tokens[index - 1].type, token.type = tokens[index - 1].upper(), "_FRAGMENTS"
        elif token == "for" and after in NAMES and tokens[index + 2 : index + 3] == ["in"]:
            token.type = "FOR"
        elif token in ("event", "broadcast") and after in NAMES and tokens[index - 1].type not in _RANGES:
            token.type = token.upper()
        elif token in ("new", "ν") and before == "_OPEN" and after in NAMES:
            token.type = "NEW"


def _with_queries(tokens: list[Token]) -> list[Token]:
    found: list[Token] = []
    for _, group in itertools.groupby(tokens, lambda token: token.type == "_SEMICOLON"):
        statement = list(group)
        found += [*statement[:3], *as_query(statement[3:])] if statement[0].type == "QUERY" else statement
    return found


def _is_counted(kinds: list[str], first: int) -> bool:
    """Whether what starts here can be counted, and so is no list of names that an input on `count` binds."""
    return kinds[first] == "CAPITAL" or (kinds[first] == "SMALL" and kinds[first + 1] in ("OFFER", "_LBRACKET"))


def _mark_matches(tokens: list[Token]) -> None:
    """Square brackets that follow no name hold a match, if they start with a channel."""
    opened: list[Token] = []
    for index, token in enumerate(tokens):
        if token.type == "_LBRACKET":
            opened.append(token)
            follows_name = index > 0 and tokens[index - 1].type in (*NAMES, "TAU", "_SEMICOLON")
            if not follows_name and [after.type for after in tokens[index + 1 : index + 2]] == ["SMALL"]:
                token.type = "LMATCH"
        elif token.type == "_IS" and opened and opened[-1].type == "LMATCH":
            token.type = "SAME"
        elif token.type == "_RBRACKET" and opened and opened.pop().type == "LMATCH":
            token.type = "_RMATCH"


def _mark_rates(source: Source, tokens: list[Token]) -> None:
    """A bracket group is a rate when a dot follows it and no name precedes it."""
    opened: list[int] = []
    for index, token in enumerate(tokens):
        if token.type == "_OPEN":
            opened.append(index)
            if len(opened) > limits.NESTING:
                cause = f"brackets nest past the limit of {limits.NESTING:,}"
                raise Position(source, token.start_pos or 0).error(cause, "Give the inner part a constant's name.")
        elif token.type == "_CLOSE" and opened:
            start = opened.pop()
            dotted = index + 1 < len(tokens) and tokens[index + 1].type == "_DOT"
            named = start > 0 and tokens[start - 1].type in (*NAMES, "_RBRACKET")
            if dotted and not named and tokens[start + 1].type != "NEW":
                tokens[start].type = "RATE"


def _mark_replications(tokens: list[Token]) -> None:
    """A `!` replicates if a prefix follows it and no name precedes it."""
    kinds = [*[token.type for token in tokens], "$END", "$END"]
    for index, token in enumerate(tokens):
        if token == "!" and kinds[index - 1] not in (*NAMES, "_RBRACKET"):
            is_channel = kinds[index + 1] == "SMALL" and kinds[index + 2] in ("LESS", "_OPEN", "_LBRACKET")
            token.type = "BANG" if is_channel or kinds[index + 1] in _PREFIX_STARTS else token.type


def _split_binders(tokens: list[Token]) -> list[Token]:
    """Read `(νx)` as `(new x)`, and `(νx, νy)` as `(new x, y)`."""
    kinds = [*[token.type for token in tokens], "$END", "$END"]
    split: list[Token] = []
    brackets: list[bool] = []  # for each open one, whether it starts with a ν
    for index, token in enumerate(tokens):
        if token.type in ("_OPEN", "RATE"):
            brackets.append(False)
        elif token.type == "_CLOSE" and brackets:
            brackets.pop()
        elif brackets and token.startswith("ν"):
            is_first = token.type == "NEW" or _starts_binders(kinds, index)
            brackets[-1] |= is_first
            is_binder = is_first or (brackets[-1] and kinds[index - 1] == "_COMMA")
            if is_binder and token[1:2].isalpha() and (name := _TOKEN.match(token[1:])):
                start = token.start_pos or 0
                if is_first:
                    split.append(Token("NEW", "new", start, end_pos=start + 1))
                token = _token(name, start + 1)
        split.append(token)
    return split


def _starts_binders(kinds: list[str], index: int) -> bool:
    """Whether a word that starts with ν opens a restriction. Elsewhere it is a plain name, as in `2 * (νmax)`."""
    if kinds[index - 1] != "_OPEN" or kinds[index - 2] in (*NAMES, "_RBRACKET", "COUNT"):
        return False
    if kinds[index + 1] == "_CLOSE":
        return kinds[index + 2] in _PROCESS_STARTS
    return kinds[index + 1] in ("_COMMA", "_AT", "_ARROW")
