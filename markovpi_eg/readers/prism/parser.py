"""Tokens to records of what a file declares, with its names as they are written."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from lark import Token, Tree

from markovpi_eg.errors import ModelError
from markovpi_eg.language import syntax
from markovpi_eg.language.arithmetic import read_number
from markovpi_eg.language.lalr import parsed
from markovpi_eg.language.parser import with_old_filter
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Expression, Number, Operation, Word
from markovpi_eg.readers.syntax_errors import syntax_error

_OPERATORS = {"=": "==", "&": "and", "|": "or", "^": "**"}
_DESCRIPTIONS = {
    "_SEMICOLON": "`;`", "_CLOSE": "`)`", "_RBRACKET": "`]`", "RPATH": "`]`", "_RBRACE": "`}`", "_COLON": "`:`",
    "_ARROW": "`->`", "_DOTS": "`..`", "_EQUAL": "`=`", "_ENDMODULE": "`endmodule`", "_ENDREWARDS": "`endrewards`",
    "_ENDINIT": "`endinit`", "_ENDSYSTEM": "`endsystem`", "NUMBER": "an expression", "PRIMED": "`x'=`", "_LPATH": "`[`",
    "LCOMMAND": "a command", "_MODULE": "a declaration", "ASK": "`=?`", "SORT": "a type",
}  # fmt: skip
_UNSUPPORTED = ("invariant", "observables", "observable", "player")


class Constant(NamedTuple):
    name: Word
    sort: str
    value: Expression | None


class Declaration(NamedTuple):
    """Of a variable."""

    name: Word
    sort: str
    low: Expression | None
    high: Expression | None
    initial: Expression | None


class Command(NamedTuple):
    at: Position
    action: str
    is_rated: bool  # Storm's `<>`
    guard: Expression
    branches: list[tuple[Expression, list[tuple[Word, Expression]]]]


class Module(NamedTuple):
    name: Word
    variables: list[Declaration]
    commands: list[Command]


class Copy(NamedTuple):
    name: Word
    original: Word
    renaming: list[tuple[Word, Word]]


class Rewards(NamedTuple):
    at: Position
    name: str
    items: list[tuple[Word | None, Expression, Expression]]  # an action, which may be empty; a guard; and a value


class Composition(NamedTuple):
    """A part of `system ... endsystem`. Its kind is a sign such as `||`, or `module`, `system`, `hide` or `rename`."""

    at: Position
    kind: str
    operands: list[Composition]
    names: list[Any]


class Property(NamedTuple):
    name: Word
    question: Any


@dataclass
class Declarations:
    """Those of one file, each kind in its order."""

    types: list[Word] = field(default_factory=list)
    constants: list[Constant] = field(default_factory=list)
    formulas: list[tuple[Word, Expression]] = field(default_factory=list)
    labels: list[tuple[Word, Expression]] = field(default_factory=list)
    globals: list[Declaration] = field(default_factory=list)
    modules: list[Module | Copy] = field(default_factory=list)
    rewards: list[Rewards] = field(default_factory=list)
    starts: list[tuple[Word, Expression]] = field(default_factory=list)
    systems: list[tuple[Word | None, Composition]] = field(default_factory=list)
    properties: list[Property] = field(default_factory=list)


def parse_file(source: Source, tokens: list[Token], start: str) -> Declarations:
    builder = _Builder(source, tokens)
    builder.build(_tree(source, tokens, start))
    return builder.found


def parse_question(source: Source, tokens: list[Token]) -> Any:
    return _Builder(source, tokens).build(_tree(source, tokens, "question").children[0])


def _tree(source: Source, tokens: list[Token], start: str) -> Any:
    return parsed(__package__, start, tokens, partial(_syntax_error, source, tokens))


def _syntax_error(source: Source, tokens: list[Token], index: int, expected: set[str]) -> ModelError:
    if kind := next(
        (token for token in tokens if token.type == "TYPE" and token not in ("ctmc", "stochastic", "ma")), None
    ):
        return wrong_type(Word(Position(source, kind.start_pos or 0), kind))
    if word := next((token for token in tokens[max(0, index - 1) : index + 1] if token in _UNSUPPORTED), None):
        cause = f"`{word}` is not supported, since it has no meaning in a CTMC or a Markov automaton"
        return Position(source, word.start_pos or 0).error(cause)
    return syntax_error(source, tokens, index, expected, _DESCRIPTIONS)


def wrong_type(kind: Word) -> ModelError:
    cause = f"a model of the type `{kind.text}` is not supported"
    return kind.at.error(cause, "mpeg reads those in continuous time: `ctmc`, and `ma` for a Markov automaton.")


class _Builder:
    """Turns lark's tree into ours, one case for each rule or alias of the grammar."""

    def __init__(self, source: Source, tokens: list[Token]) -> None:
        self._source, self._tokens = source, tokens
        self.found = Declarations()

    def build(self, tree: Any) -> Any:
        if isinstance(tree, Token):
            return Word(Position(self._source, tree.start_pos or 0), str.__str__(tree))
        if not isinstance(tree, Tree):
            return None
        rule, children = str(tree.data), [self.build(child) for child in tree.children]
        if rule in ("items", "model", "properties"):
            return children
        if rule == "property":
            return self.found.properties.append(Property(children[0] or self._text_of(tree), children[1]))
        for kind in (self._expression, self._path, self._in_module, self._composition):
            if (found := kind(rule, children)) is not None:
                return found
        return self._declare(rule, children)

    def _text_of(self, tree: Tree[Token]) -> Word:
        """A property without a name goes by its text. The tree lacks its outer brackets."""
        inside = sorted([(token.start_pos or 0) for token in tree.scan_values(lambda leaf: isinstance(leaf, Token))])
        starts = [token.start_pos for token in self._tokens]
        first, last = starts.index(inside[0]), starts.index(inside[-1])
        while first and self._tokens[first - 1].type == "_OPEN":
            first -= 1
        while last + 1 < len(starts) and self._tokens[last + 1].type == "_CLOSE":
            last += 1
        start = self._tokens[first].start_pos or 0
        lines = self._source.text[start : self._tokens[last].end_pos].split("\n")
        return Word(Position(self._source, start), " ".join([line.partition("//")[0].strip() for line in lines]))

    def _declare(self, rule: str, children: list[Any]) -> None:
        found = self.found
        match rule, children:
            case "model_type", [kind]:
                found.types.append(kind)
            case "constant", [keyword, sort, name, value]:
                found.constants.append(
                    Constant(name, sort.text if sort else "int" if keyword.text == "const" else "double", value)
                )
            case "formula" | "label", [name, value]:
                (found.formulas if rule == "formula" else found.labels).append((name, value))
            case "global", [variable]:
                found.globals.append(variable)
            case "module", [name, *parts]:
                variables = [part for part in parts if isinstance(part, Declaration)]
                found.modules.append(Module(name, variables, [part for part in parts if isinstance(part, Command)]))
            case "copy", [name, original, *renaming]:
                found.modules.append(Copy(name, original, renaming))
            case "rewards", [keyword, name, *items]:
                own = [(action and (action[1] or action[0]._replace(text="")), *rest) for action, *rest in items]
                found.rewards.append(Rewards(keyword.at, name.text if name else "", own))
            case "init", [keyword, condition]:
                found.starts.append((keyword, condition))
            case "system", [_, name, composition]:
                found.systems.append((name, composition))
            case _:
                raise AssertionError(f"no case for the grammar's rule {rule}")

    def _in_module(self, rule: str, children: list[Any]) -> object:
        match rule, children:
            case "variable", [name, [sort, low, high], initial]:
                return Declaration(name, sort, low, high, initial)
            case "domain", [sort]:
                return sort.text, None, None
            case "domain", [low, high]:
                return "int", low, high
            case "command", [[bracket, action], guard, branches]:
                filled = [(weight or Number(bracket.at, 1), update) for weight, update in branches]
                return Command(bracket.at, action.text if action else "", bracket.text == "<", guard, filled)
            case "only_update", [update]:
                return [(None, update)]
            case "updates", _:
                return children[::2]
            case "update", _:
                return [assignment for assignment in children if isinstance(assignment, list)]
        return None

    def _composition(self, rule: str, children: list[Any]) -> object:
        match rule, children:
            case "parallel", [only]:
                return only
            case "parallel", [_, sign, *_]:
                if mixed := [other for other in children[1::2] if other.text != sign.text]:
                    raise mixed[0].at.error("`||` and `|||` have no precedence", "Add brackets.")
                return Composition(sign.at, sign.text, children[::2], [])
            case "restricted", [left, names, right]:
                return Composition(names[0].at, "|[]|", [left, right], [name.text for name in names])
            case "hidden", [inner, sign, names]:
                if sign.text != "/":
                    raise sign.at.error(f"unexpected `{sign.text}`", "Hiding is written `M / {a}`.")
                return Composition(sign.at, "rename", [inner], [(name.text, "") for name in names])
            case "relabelled", [inner, *pairs]:
                return Composition(inner.at, "rename", [inner], [(old.text, new.text) for old, new in pairs])
            case "module_name" | "system_name", [name]:
                return Composition(name.at, rule.removesuffix("_name"), [], [name.text])
        return None

    def _path(self, rule: str, children: list[Any]) -> object:
        match rule, children:
            case "operator", [name, reward, optimum, ask, limit, path, old_filter, bracket]:
                letter, own = ("S", name.text[3:]) if name.text.startswith("LRA") else (name.text[0], name.text[1:])
                if (bool(ask) == bool(limit) and letter not in "EA") or (own and optimum):
                    raise name.at.error(
                        "an operator takes `=?` or a threshold", "Write `P=? [ F b ]` or `P>=0.9 [ F b ]`."
                    )
                sign, threshold = limit or (ask._replace(text="=?") if ask else name, None)
                path = path if isinstance(path, syntax.Path) else syntax.Path(path.at, "", [path])
                end, optimum = bracket.at.offset + 1, optimum.text if optimum else own
                operator = syntax.WrittenOperator(name.at, letter, None, optimum, sign, threshold, path, end, reward)
                return with_old_filter(operator, *old_filter) if old_filter else operator
            case "filter", [keyword, kind, value, states]:
                return syntax.WrittenFilter(keyword.at, kind.text, value, states or syntax.Truth(keyword.at, 1))
            case "quantile", [keyword, level, path]:
                path = path if isinstance(path, syntax.Path) else syntax.Path(path.at, "", [path])
                return syntax.quantile(keyword.at, level, path)
            case "binary_path", [left, letter, span, right]:
                return syntax.Path(letter.at, letter.text, [left, right], *(span or ()))
            case "unary_path" | "timed", [letter, span, *operands]:
                return syntax.Path(letter.at, letter.text.replace("LRA", "S"), operands, *(span or ()))
            case "span", [reward, sign, time]:
                return "reward" if reward else _OPERATORS.get(sign.text, sign.text), (time,)
            case "interval", [first, last, _]:
                return "", (first, last)
        return None

    def _expression(self, rule: str, children: list[Any]) -> object:
        match rule, children:
            case "number", [number]:
                return Number(number.at, read_number(number.text, number.at))
            case "truth", [word]:
                return syntax.Truth(word.at, int(word.text == "true"))
            case "name", [name]:
                return name
            case "quoted", [name]:
                return syntax.Label(*name)
            case "call", [name, *arguments]:
                return Operation(name.at, f"{name.text}()", arguments)
            case "binary", [left, sign, right]:
                return Operation(sign.at, _OPERATORS.get(sign.text, sign.text), [left, right])
            case "negation", [sign, operand]:
                return Operation(sign.at, "not", [operand])
            case "signed", [sign, operand]:
                return Operation(sign.at, "-", [Number(sign.at, 0), operand])
            case "implication", [premise, sign, conclusion]:
                return Operation(sign.at, "or", [Operation(sign.at, "not", [premise]), conclusion])
            case "equivalence", [left, sign, right]:
                return Operation(sign.at, "==", [Operation(sign.at, "not", [side]) for side in (left, right)])
            case "conditional", [condition, sign, then, otherwise]:
                return syntax.Conditional(sign.at, condition, then, otherwise)
        return None
