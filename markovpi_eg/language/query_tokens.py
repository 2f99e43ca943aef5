"""Gives the tokens of a query the meanings of PRISM's notation. Its letters stay names wherever a name can stand."""

from __future__ import annotations

import re

from lark import Token

_OPERATOR = re.compile("(P|S|T|R|LRA)(min|max)?")
QUOTES = ('"', "“", "”")
_OPENERS, _CLOSERS = ("(", "[", "{"), (")", "]", "}")
_SIGNS = ("COMPARE", "LESS", "MORE")
_VALUES = ("NUMBER", "SMALL", "CAPITAL", "QUOTED")
_STARTS = (*_VALUES, "_OPEN", "NOT", "IF", "SUM", "MAX", "COUNT", "THROUGHPUT", "OPERATOR", "FILTER", "TAU")
_BINARY_PATHS, _UNARY_PATHS = ("U", "W", "R"), ("F", "G", "X")
_FILTER_SIGNS = {"+": "sum", "&": "forall", "|": "exists"}
_END = Token("$END", "")


def as_query(tokens: list[Token]) -> list[Token]:
    """The tokens of a query's expression, with its operators and their brackets marked."""
    tokens = [*_respelt(tokens), _END, _END, _END]
    partners, opened = {}, []
    for index, token in enumerate(tokens):
        if token in _OPENERS:
            opened.append(index)
        elif token in _CLOSERS and opened:
            partners[opened.pop()] = index
    reader = _Reader(tokens, partners)
    for index in reversed(range(len(tokens))):  # so that a path's own operators are known
        if tokens[index].type == "CAPITAL" and _OPERATOR.fullmatch(tokens[index]):
            reader.mark_operator(index)
        elif tokens[index] in ("quantile", "after") and tokens[index + 1] == "(":
            reader.mark_function(index)
    return tokens[:-3]


def _respelt(tokens: list[Token]) -> list[Token]:
    found: list[Token] = []
    for token, following in zip(tokens, [*tokens[1:], _END], strict=False):
        if token in QUOTES and found[-2:-1] and found[-2] in QUOTES and found[-1][0].isidentifier():
            found[-2:] = [_like(found[-1], "QUOTED", found[-1], token)]
        elif found[-2:] == ["filter", "("] and following == ",":
            found[-2].type = "FILTER"
            found.append(_like(token, "KIND", _FILTER_SIGNS.get(token, token), token))
        elif found[-1:] == ["<="] and token == ">":
            found[-1] = _like(found[-1], "IFF", "<=>", token)
        elif found and found[-1].type == "_IS" and token in ("?", ">"):
            found[-1] = _like(found[-1], "ASK" if token == "?" else "IMPLIES", "=" + token, token)
        elif token == "=" and following not in ("?", ">"):
            found.append(_like(token, "COMPARE", "==", token))
        elif token == "?" and following != ")":
            found.append(_like(token, "QUESTION", "?", token))
        elif token in ("&", "|") or (token == "!" and following != ")"):
            word = {"&": "and", "|": "or", "!": "not"}[token]
            found.append(_like(token, word.upper(), word, token))
        else:
            found.append(token)
    return found


def _like(first: Token, kind: str, text: str, last: Token) -> Token:
    return Token(kind, str(text), first.start_pos, end_pos=last.end_pos)


class _Reader:
    def __init__(self, tokens: list[Token], partners: dict[int, int]) -> None:
        self._tokens, self._partners = tokens, partners

    def mark_operator(self, first: int) -> None:
        tokens, at = self._tokens, first + 1
        if tokens[at] == "{":
            at = self._after(at)
        has_measure = at > first + 1 and tokens[at] not in ("]", "{")  # Otherwise those braces are a filter.
        if has_optimum := tokens[at] in ("min", "max"):
            tokens[at].type, at = "OPTIMUM", at + 1
        is_asked = tokens[at].type == "ASK"
        path = at + 1 if is_asked else self._after_limit(at)
        if has_measure or has_optimum or is_asked or (path > at and tokens[path] == "["):
            tokens[first].type = "OPERATOR"
            if tokens[path] == "[":
                self._mark_brackets(path)
                self._mark_path(path + 1, tokens[first][0])

    def mark_function(self, first: int) -> None:
        """Only what could be no call of a model's own function is marked: a path, or an event with indices."""
        tokens, comma = self._tokens, first + 2
        while tokens[comma] not in (",", ")", ""):
            comma = self._after(comma)
        if tokens[first] == "after" and tokens[first + 3] == "[":
            tokens[first].type = "AFTER"
        elif tokens[first] == "quantile" and tokens[comma + 1] in _UNARY_PATHS and self._has_operand(comma + 1):
            tokens[first].type, tokens[comma + 1].type = "QUANTILE", "UNARY_PATH"

    def _mark_path(self, first: int, operator: str) -> None:
        tokens, letter = self._tokens, self._tokens[first]
        self._mark_old_filter(first)
        if letter.type == "CAPITAL" and operator == "R" and letter in ("C", "I", "S", "LRA"):
            letter.type = "TIMED"
            return
        at = self._after(first)
        while tokens[at] not in ("]", "") and not self._is_until(at):
            at = self._after(at)
        is_unary = letter.type == "CAPITAL" and letter in _UNARY_PATHS
        if tokens[at] in _BINARY_PATHS:
            tokens[at].type = "UNTIL"
        elif is_unary and (operator in "PRT" or self._has_operand(first)):
            at, letter.type = first, "UNARY_PATH"
        if tokens[at] not in ("]", "") and tokens[at + 1] == "[":
            self._mark_brackets(at + 1)

    def _mark_old_filter(self, at: int) -> None:
        """Its braces stand in a path, and follow no operator's letter."""
        while self._tokens[at] not in ("]", ""):
            if self._tokens[at] == "{" and self._tokens[at - 1].type != "OPERATOR":
                self._tokens[at].type = "_LFILTER"
            at = self._after(at)

    def _is_until(self, at: int) -> bool:
        """In `F R`, and in `F<=t R`, the last letter is a name."""
        before, letter = self._tokens[at - 1], self._tokens[at]
        is_between = before.type in _VALUES or before in _CLOSERS
        return letter in _BINARY_PATHS and letter.type == "CAPITAL" and is_between and self._has_operand(at)

    def _has_operand(self, letter: int) -> bool:
        """Whether an operand follows the operator's letter, after any times."""
        following = self._tokens[self._after_limit(letter + 1)]
        return following == "[" or following.type in _STARTS

    def _after_limit(self, sign: int) -> int:
        """Where a comparison with a plain number ends, if one starts here."""
        tokens, at = self._tokens, sign
        while tokens[at].type in (_SIGNS if at == sign else ("PLUS", "MINUS", "TIMES")):
            operand = at + 1 + (tokens[at + 1] == "-")
            if tokens[operand].type not in (*_VALUES, "_OPEN"):
                return sign
            at = self._after(operand)
        return at

    def _after(self, at: int) -> int:
        """The position after the token that stands here, or after the whole bracket that it opens."""
        return min(self._partners.get(at, at) + 1, len(self._tokens) - 3)

    def _mark_brackets(self, opener: int) -> None:
        self._tokens[opener].type = "_LPATH"
        if self._tokens[closer := self._partners.get(opener, opener)] == "]":
            self._tokens[closer].type = "RPATH"
