"""Tokens to the terms of a file."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

from lark import Token, Tree

from markovpi_eg.errors import ModelError
from markovpi_eg.language.arithmetic import read_number
from markovpi_eg.language.lalr import parsed
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Assignment, Expression, Number, Operation, Word
from markovpi_eg.readers.pepa.tokens import tokenize
from markovpi_eg.readers.syntax_errors import syntax_error

SILENT = "tau"
STOP = "Stop"  # ipc's constant that does nothing
PASSIVE = ("infty", "T", "top", "_")
_DESCRIPTIONS = {
    "_SEMICOLON": "`;`", "_EQUAL": "`=`", "CLOSE": "`)`", "_RBRACKET": "`]`", "_GREATER": "`>`", "_RBRACE": "`}`",
    "_COMMA": "`,`", "_DOT": "`.`", "NUMBER": "a rate", "CAPITAL": "a name", "SMALL": "a name",
}  # fmt: skip
IMMEDIATE = "an immediate action is not supported", "Give it a high rate."


class Prefix(NamedTuple):
    at: Position
    action: str
    rate: Expression
    then: Term


class Choice(NamedTuple):
    at: Position
    operands: list[Term]


class Cooperation(NamedTuple):
    at: Position
    left: Term
    actions: frozenset[str] | None  # None for `<*>`
    right: Term


class Hiding(NamedTuple):
    at: Position
    body: Term
    actions: frozenset[str]


class Array(NamedTuple):
    at: Position
    body: Term
    copies: Expression
    actions: frozenset[str]  # on which all the copies cooperate


Term = Word | Prefix | Choice | Cooperation | Hiding | Array


class Model(NamedTuple):
    rates: dict[str, Assignment]
    constants: dict[str, tuple[Word, Term]]
    actions: dict[str, None]  # in the order of the file
    system: Term


def parse_model(source: Source) -> Model:
    tokens = tokenize(source)
    builder = _Builder(source)
    system = builder.build(parsed(__package__, "model", tokens, partial(_syntax_error, source, tokens)))
    for at, name in builder.called:
        if name not in builder.constants and name != STOP:
            raise at.error(f"there is no component `{name}`", did_you_mean(name, builder.constants))
    for at, name in builder.listed:
        if name not in builder.actions:
            at.warn(f"no activity has the action `{name}`", did_you_mean(name, builder.actions))
    return Model(builder.rates, builder.constants, builder.actions, system)


def _syntax_error(source: Source, tokens: list[Token], index: int, expected: set[str]) -> ModelError:
    near = [(token.type, str(token)) for token in tokens[max(0, index - 2) : index + 1]]
    at = Position(source, tokens[min(index, len(tokens) - 1)].start_pos or 0) if tokens else Position(source, 0)
    if index == len(tokens) and (not tokens or tokens[-1] == ";"):
        return at.error("the system equation is missing", "End the file with it, as in `P <a> Q`.")
    if ("SMALL", "if") in near:
        return at.error("`if` is not supported", "In a .pi model, a rate can use `if` and `count`.")
    if [kind for kind, _ in near[-2:]] in (["SMALL", "_DOT"], ["_EQUAL", "SMALL"]) and "CLOSE" not in expected:
        return at.error(*IMMEDIATE)
    if [kind for kind, _ in near] == ["CAPITAL", "_EQUAL", "NUMBER"]:
        return at.error(f"`{near[0][1]}` is a component, and cannot be a number", "Start a rate with a small letter.")
    error = syntax_error(source, tokens, index, expected, _DESCRIPTIONS)
    kind, text = near[-1] if index < len(tokens) else ("", "")
    if text == "|":
        return at.error(error.cause, "Components side by side are `P || Q` or `P <> Q`.")
    if (kind == "SMALL" and "CAPITAL" in expected) or (text == "," and near[-2:-1] and "SMALL" not in expected):
        return at.error(error.cause, "A component starts with a capital, and an action or a rate with a small letter.")
    return error


class _Builder:
    """Turns lark's tree into ours, one case for each rule or alias of the grammar."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.rates: dict[str, Assignment] = {}
        self.constants: dict[str, tuple[Word, Term]] = {}
        self.actions: dict[str, None] = {}
        self.called: list[Word] = []
        self.listed: list[Word] = []  # the actions of cooperations and hidings

    def build(self, tree: Any) -> Any:
        if isinstance(tree, Token):
            return Word(Position(self._source, tree.start_pos or 0), str(tree))
        if not isinstance(tree, Tree):
            return None
        match str(tree.data), [self.build(child) for child in tree.children]:
            case "model", [*_, system]:
                return system
            case "rate" | "constant" as kind, [name, value]:
                return self._define(kind, name, value)
            case "choice", [first, *others]:
                return Choice(first.at, [first, *others[1::2]])
            case "cooperation", [left, actions, right]:
                return Cooperation(right.at, left, actions, right)
            case "prefix", [bracket, action, rate, _, then]:
                self.actions[action.text] = None
                return Prefix(bracket.at, action.text, rate, then)
            case "hiding", [body, sign, actions]:
                return Hiding(sign.at, body, actions)
            case "array", [body, bracket, copies, braced, square]:
                return Array(bracket.at, body, copies, (braced or frozenset()) | (square or frozenset()))
            case "name", [name]:
                self.called.append(name)
                return name
            case "bracketed", [_, inner, _]:
                return inner
            case ("actions", [*names]) | ("square" | "no_actions", [_, *names]):
                self.listed += names
                return _actions(names)
            case "all_actions", _:
                return None
            case rule, children:
                return _expression(rule, children)

    def _define(self, kind: str, name: Word, value: Any) -> None:
        first = self.rates[name.text].name if name.text in self.rates else self.constants.get(name.text, (None,))[0]
        if first:
            raise name.at.error(f"`{name.text}` is already defined on line {first.at.line}", "Rename or remove one.")
        if kind == "rate":
            self.rates[name.text] = Assignment("param", name, value)
        else:
            self.constants[name.text] = name, value


def _actions(names: list[Word]) -> frozenset[str]:
    for at, name in names:
        if name == SILENT:
            raise at.error("`tau` is silent, so it can be neither shared nor hidden")
    return frozenset([name.text for name in names])


def _expression(rule: str, children: list[Any]) -> Expression:
    match rule, children:
        case "number", [number]:
            return Number(number.at, read_number(number.text, number.at))
        case "word", [word, None]:
            return Word(*word)
        case "word", [word, weight] if word.text in PASSIVE:  # ipc's `infty 2`
            return Operation(word.at, "*", [word, _expression("number", [weight])])
        case "word", [_, number]:
            raise number.at.error(f"unexpected `{number.text}`", "An operator is missing.")
        case "call", [name, _, *arguments, _] if name.text in ("min", "max"):
            return Operation(name.at, name.text, arguments)
        case "call", [name, *_]:
            raise name.at.error(f"there is no function `{name.text}`", "The functions are `min` and `max`.")
        case "binary", [left, sign, right]:
            return Operation(sign.at, sign.text, [left, right])
        case "signed", [sign, operand]:
            return Operation(sign.at, "-", [Number(sign.at, 0), operand])
    raise AssertionError(f"no case for the grammar's rule {rule}")
