"""Text to tokens. What a sign or a word means in its place is decided here, so that the grammar is LALR.

The letters of properties are names wherever the model has declared them, since JANI and Storm allow those.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection

from lark import Token

from markovpi_eg.language import limits
from markovpi_eg.language.source import Position, Source

CONTINUOUS = ("ctmc", "stochastic", "ma")
_OTHER_TYPES = (
    "dtmc",
    "probabilistic",
    "mdp",
    "nondeterministic",
    "ctmdp",
    "pta",
    "pomdp",
    "popta",
    "smg",
    "csg",
    "lts",
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "„": '"', "’": "'", "‘": "'", "′": "'"})
_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/)
      | (?P<NUMBER>(?:[0-9]*\.[0-9]+|[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<PRIMED>[^\W\d]\w*')
      | (?P<NAME>[^\W\d]\w*)
      | (?P<QUOTED>"[^"\n]*")
      | (?P<STRAY><=>|=>|->|\.\.|[<>!]=|==|=\s*\?|.)""",
    re.VERBOSE | re.DOTALL,
)
_SIGNS = {
    ";": "_SEMICOLON", ":": "_COLON", ",": "_COMMA", "..": "_DOTS", "->": "_ARROW", "(": "_OPEN", ")": "_CLOSE",
    "[": "_LBRACKET", "]": "_RBRACKET", "{": "_LBRACE", "}": "_RBRACE", "?": "QUESTION", "=>": "IMPLIES", "<=>": "IFF",
    "|": "OR", "&": "AND", "!": "NOT", "=": "SAME", "==": "SAME", "!=": "UNEQUAL", "<": "COMPARE", "<=": "COMPARE",
    ">": "COMPARE", ">=": "COMPARE", "+": "PLUS", "-": "MINUS", "*": "TIMES", "/": "TIMES", "^": "POWER",
    "true": "TRUE", "false": "FALSE",
}  # fmt: skip
_KEYWORDS = {
    "const": "CONST", "int": "SORT", "double": "SORT", "bool": "SORT", "clock": "SORT", "formula": "_FORMULA",
    "label": "_LABEL", "global": "_GLOBAL", "init": "_INIT", "endinit": "_ENDINIT", "module": "_MODULE",
    "endmodule": "_ENDMODULE", "rewards": "REWARDS", "endrewards": "_ENDREWARDS", "system": "SYSTEM",
    "endsystem": "_ENDSYSTEM",
}  # fmt: skip
_BEFORE_DECLARATIONS = ("", "_SEMICOLON", "TYPE", "_ENDMODULE", "_ENDREWARDS", "_ENDINIT", "_ENDSYSTEM")
_OPERAND_ENDS = ("NUMBER", "NAME", "QUOTED", "TRUE", "FALSE", "_CLOSE", "RPATH")
_OPERAND_STARTS = ("NUMBER", "NAME", "QUOTED", "TRUE", "FALSE", "_OPEN", "NOT")
_OPERATOR = re.compile("(P|S|R|T|LRA)(min|max)?")
_FILTER_SIGNS = {"+": "sum", "&": "forall", "|": "exists"}
_END = Token("$END", "")


def model_tokens(source: Source) -> list[Token]:
    tokens = _with_declarations(_scan(source))
    found: list[Token] = []
    block = ""
    for token, following in zip(tokens, [*tokens[1:], _END], strict=False):
        before = found[-1].type if found else ""
        if (
            token.type == "NAME"
            and not block
            and before in _BEFORE_DECLARATIONS
            and token in (*CONTINUOUS, *_OTHER_TYPES)
        ):
            token.type = "TYPE"
        elif token.type == "_INIT" and before in _BEFORE_DECLARATIONS:
            token.type = "INIT_BLOCK"
        elif token.type in ("_MODULE", "REWARDS", "SYSTEM", "_ENDMODULE", "_ENDREWARDS", "_ENDSYSTEM"):
            block = "" if token.startswith("end") else token.type
        elif block == "SYSTEM" and _marks_composition(found, token, following):
            continue
        elif block:
            _mark_command(found, token)
        elif token.type == "NAME" and following == "(" and before != "TYPE":
            token.type = "FUNCTION"
        if token.type == "NAME" and following == "(" and block in ("_MODULE", "REWARDS"):
            token.type = "FUNCTION"
        found.append(token)
    return found


def property_tokens(source: Source, declared: Collection[str], is_file: bool) -> list[Token]:
    scanned = _with_declarations(_scan(source)) if is_file else _scan(source)
    own = [name for before, name in itertools.pairwise(scanned) if before.type in ("CONST", "SORT", "_FORMULA")]
    return _Properties(scanned, {*declared, *own}).marked()


def _scan(source: Source) -> list[Token]:
    tokens, depth = [], 0
    for found in _TOKEN.finditer(source.text.translate(_PLAIN)):
        if (kind := found.lastgroup or "") != "skip":
            text = found[0]
            if (depth := depth + (text in "([") - (text in ")]")) > limits.NESTING:
                raise Position(source, found.start()).error(f"brackets nest past the limit of {limits.NESTING:,}")
            kind = "ASK" if text[0] == "=" and text[-1] == "?" else _SIGNS.get(text, kind)
            text = text[1:-1] if kind == "QUOTED" else text[:-1] if kind == "PRIMED" else text
            tokens.append((_Quoted if kind == "QUOTED" else Token)(kind, text, found.start(), end_pos=found.end()))
    return tokens


class _Quoted(Token):
    """Its text is equal to no sign and no word."""

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__


def _with_declarations(tokens: list[Token]) -> list[Token]:
    """Mark the keywords, and the `=` that follows what is declared or updated."""
    for at, token in enumerate(tokens):
        before, earlier = (tokens[at - back].type if at >= back else "" for back in (1, 2))
        is_old_constant = token in ("rate", "prob") and tokens[at + 1 : at + 2] and tokens[at + 1].type == "NAME"
        if token.type == "NAME":
            token.type = "CONST" if is_old_constant else _KEYWORDS.get(token, "NAME")
        elif token == "=" and (before == "PRIMED" or earlier in ("CONST", "SORT", "_FORMULA", "_LABEL", "_MODULE")):
            token.type = "_EQUAL" if before in ("PRIMED", "NAME", "QUOTED") else token.type
    return tokens


def _mark_command(found: list[Token], token: Token) -> None:
    """In a module or a reward structure."""
    kinds = [earlier.type for earlier in found[-3:]]
    is_first = kinds[-1] in ("_SEMICOLON", "REWARDS") or kinds[-2:] in (["_MODULE", "NAME"], ["REWARDS", "QUOTED"])
    if token in ("[", "<") and is_first:
        token.type = "LCOMMAND" if token == "[" else "LRATED"
    elif token == ">" and "LRATED" in kinds[-2:]:
        token.type = "_RRATED"
    elif token == "=" and (kinds[-2:] == ["_COMMA", "NAME"] or kinds == ["NAME", "_LBRACKET", "NAME"]):
        token.type = "_EQUAL" if _is_in_renaming(found) else token.type


def _is_in_renaming(found: list[Token]) -> bool:
    """Whether the name at the end stands first in a renaming, or follows one."""
    return found[-2].type == "_LBRACKET" or (len(found) > 3 and found[-4].type == "_EQUAL" and found[-5].type == "NAME")


def _marks_composition(found: list[Token], token: Token, following: Token) -> bool:
    """True if the token has become a part of the one before it."""
    last = found[-1]
    joined = {
        ("|", "|"): "PARALLEL",
        ("||", "|"): "PARALLEL",
        ("|", "["): "_LSYNC",
        ("]", "|"): "_RSYNC",
        ("<", "-"): "_BACK",
    }
    if kind := joined.get((str(last), str(token))):
        found[-1] = Token(kind, last + token, last.start_pos, end_pos=token.end_pos)
    elif token.type == "QUOTED" and last.type == "SYSTEM" and following.type in ("NAME", "QUOTED", "_OPEN"):
        token.type = "SYSTEM_NAME"
    return bool(kind)


class _Properties:
    def __init__(self, tokens: list[Token], declared: Collection[str]) -> None:
        self._tokens, self._declared = [*tokens, _END, _END, _END], declared
        self._partners, opened = dict[int, int](), []
        for at, token in enumerate(tokens):
            if token in ("(", "[", "{"):
                opened.append(at)
            elif token in (")", "]", "}") and opened:
                self._partners[opened.pop()] = at

    def marked(self) -> list[Token]:
        tokens, found = self._tokens, list[Token]()
        operators: list[str] = []  # those whose brackets are open, and an empty text for an interval
        letter, questions, skipped = "", 0, 0
        for at, token in enumerate(tokens[:-3]):
            if at < skipped:
                continue
            before, following = found[-1] if found else _END, tokens[at + 1]
            questions += (token.type == "QUESTION") - (token.type == "_COLON")
            if token.type == "QUOTED" and following == ":" and not questions:
                token.type, skipped = "PROPERTY_NAME", at + 2
            elif token in ("[", "]"):
                token.type = "_LPATH" if token == "[" else "RPATH"
                operators, letter = ([*operators, letter] if token == "[" else operators[:-1]), ""
            elif [earlier.type for earlier in found[-2:]] == ["FILTER", "_OPEN"]:
                token = Token("KIND", _FILTER_SIGNS.get(token, token), token.start_pos, end_pos=token.end_pos)
            elif token.type == "NAME" and self._is_operator(at):
                token.type, letter = "OPERATOR", token[0]
                skipped = at + 4 if tokens[at + 1 : at + 4] == ["[", "exp", "]"] else 0  # Storm's word for the mean
            elif token.type == "NAME":
                token.type = self._kind_of(at, before, operators[-1] if operators else "")
            found.append(token)
        return found

    def _is_operator(self, at: int) -> bool:
        token, following = self._tokens[at : at + 2]
        if token in ("E", "A"):
            return bool(following == "[")
        if not _OPERATOR.fullmatch(token):
            return False
        has_measure = following == "{" and token[0] == "R" and token not in self._declared
        if has_measure or following.type == "ASK" or following in ("min", "max") or self._tokens[at + 2] == "exp":
            return True
        at = self._after(at + 1) if following == "{" else at + 1
        is_asked = self._tokens[at].type == "ASK" or self._tokens[at] in ("min", "max")
        return is_asked or (self._tokens[at].type == "COMPARE" and self._tokens[self._after_bound(at)] == "[")

    def _kind_of(self, at: int, before: Token, operator: str) -> str:
        token, following = self._tokens[at : at + 2]
        is_declared, starts_path = token in self._declared, before.type == "_LPATH" and operator != ""
        has_operand = self._tokens[self._after_bound(at + 1)].type in (*_OPERAND_STARTS, "_LBRACKET")
        if token in ("min", "max") and before.type in ("OPERATOR", "_RBRACE") and following != "(":
            return "OPTIMUM"
        if starts_path and operator == "R" and token in ("C", "I", "S", "LRA"):
            return "TIMED"
        if token in ("F", "G", "X") and (not is_declared or ((starts_path or before.type == "_COMMA") and has_operand)):
            return "UNARY_PATH"
        if token in ("U", "W", "R") and before.type in _OPERAND_ENDS and (not is_declared or has_operand):
            return "BINARY_PATH"
        if following == "(" and not is_declared:
            return token.upper() if token in ("filter", "quantile") else "FUNCTION"
        return "NAME"

    def _after_bound(self, sign: int) -> int:
        """Where a comparison with a sum or a product ends, if one starts here."""
        tokens, at = self._tokens, sign
        while tokens[at].type in (("COMPARE", "SAME") if at == sign else ("PLUS", "MINUS", "TIMES", "POWER")):
            operand = at + 1 + (tokens[at + 1] == "-")
            if tokens[operand].type not in ("NUMBER", "NAME", "QUOTED", "_OPEN"):
                return sign
            is_call = (
                tokens[operand].type == "NAME" and tokens[operand + 1] == "(" and tokens[operand] not in self._declared
            )
            at = self._after(operand + is_call)
        return at

    def _after(self, at: int) -> int:
        """The position after the token that stands here, or after the whole bracket that it opens."""
        return min(self._partners.get(at, at) + 1, len(self._tokens) - 3)
