"""Queries, checked and with their numbers filled in: operators, over expressions that only read the state."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from markovpi_eg.language import syntax
from markovpi_eg.language.expressions import compile_expression, compile_range, free_words, show_cycle
from markovpi_eg.language.formulas import DEADLOCK, filled, reads_state
from markovpi_eg.language.functions import Functions
from markovpi_eg.language.parser import parse_query
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Exact

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
NO_QUERY = "there is no query to answer. Give one, such as 'P=? [ F<=10 deadlock ]', or declare `query name = ...;`."
_PATHS = {"P": ("U", "F", "G"), "S": ("",), "T": ("F",), "R": ("F", "C", "I", "S")}
_FORMS = {
    "P": "`P=? [ a U b ]`, `P=? [ F b ]` or `P=? [ G a ]`, each with `<=t`, `>=t` or `[s,t]` if you like",
    "S": "`S=? [ a ]`",
    "T": "`T=? [ F b ]`",
    "R": '`R{"m"}=? [ F b ]`, `[ C<=t ]`, `[ I=t ]` or `[ S ]`',
}
_LONGEST_TIME = 1e300


@dataclass(frozen=True, eq=False)
class Atom:
    expression: syntax.Expression


@dataclass(frozen=True, eq=False)
class Compound:
    at: Position
    operator: str  # an operator of expressions, or `if`
    operands: list[Query]


@dataclass(frozen=True, eq=False)
class Operator:
    """`F b` is kept as `1 U b` if it asks for a probability, and `T` as `R` with the reward 1."""

    source: syntax.WrittenOperator
    path: str  # U, G, F, C, I or S
    optimum: str  # min, max or empty. Unless it is written, a threshold must hold for every scheduler
    operands: list[Query]
    reward: syntax.Expression | None
    start: float
    end: float
    span: float  # end - start, rounded once

    @property
    def is_late(self) -> bool:
        """Whether its times start after 0. Those of `a U>0 b` do, so `a` must hold at first."""
        return self.start > 0 or self.source.path.sign == ">"

    def text(self, optimum: str = "") -> str:
        """As it is written, or with `min` or `max` put in."""
        source, sign = self.source, self.source.sign.at.offset
        return source.at.source.text[source.at.offset : sign] + optimum + source.at.source.text[sign : source.end]


Query = Atom | Compound | Operator


@dataclass(frozen=True, eq=False)
class Property:
    """A whole query."""

    query: Query
    is_truth: bool


class QueryReader:
    """`measures` may be those of a saved chain. `check` refuses an expression that names what the model lacks."""

    def __init__(
        self,
        parameters: Mapping[str, Exact],
        measures: list[str],
        queries: Mapping[str, syntax.Assignment],
        functions: Functions,
        check: Callable[[syntax.Expression], object],
    ) -> None:
        self._numbers, self._functions = parameters, functions
        self._measures, self._check = measures, check
        self._queries = {name: query for name, query in queries.items() if name not in (*measures, *self._numbers)}
        self._read: dict[str, Property] = {}
        self._path: list[str] = []

    def parse(self, text: str) -> Property:
        node = parse_query(Source.of_text("<property>", text.rstrip().removesuffix(";")), self._functions)
        words = {*self._queries, *self._measures, *self._numbers, DEADLOCK}
        if isinstance(node, syntax.Word) and node.text not in words:
            names = ", ".join(self._queries)
            known = f"The queries are: {names}." if names else "Write one out: `P=? [ F b ]`."
            raise node.at.error(f"there is no query `{node.text}`", did_you_mean(node.text, self._queries) or known)
        return self.read(node)

    def read(self, node: syntax.Expression) -> Property:
        return Property(self._query(self._with_labels_as_tests(node), self._numbers), self._is_truth(node))

    def _with_labels_as_tests(self, node: Any) -> Any:
        """As in PRISM, a quoted name is a truth where it is equated with one. Beside a number it keeps its value."""
        if isinstance(node, Position) or not isinstance(node, list | tuple):
            return node
        parts = [self._with_labels_as_tests(part) for part in node]
        node = node._make(parts) if hasattr(node, "_make") else type(node)(parts)
        match node:
            case syntax.Operation(at, "==" | "!=" as sign, sides) if all(map(self._is_truth_to_prism, sides)):
                return syntax.Operation(at, sign, [self._as_test(side) for side in sides])
        return node

    def _is_truth_to_prism(self, node: syntax.Expression) -> bool:
        is_deadlock = isinstance(node, syntax.Word) and node.text == DEADLOCK
        is_built_in = is_deadlock and DEADLOCK not in (*self._measures, *self._numbers)
        return isinstance(node, syntax.Label) or is_built_in or self._is_truth(node)

    def _query(self, node: Any, numbers: Mapping[str, Exact]) -> Query:
        if self._is_atom(node, numbers):
            self._check(expression := filled(node, numbers))
            return Atom(expression)
        match node:
            case syntax.Word():
                return self._named(node).query
            case syntax.WrittenOperator():
                return self._operator(node, numbers)
            case syntax.Operation(at, "and" | "or" as operator, operands):
                left, right = (self._query(operand, numbers) for operand in operands)
                return Compound(at, operator, [left, _guarded(operator, left, right)])
            case syntax.Operation(at, operator, operands):
                return Compound(at, operator, [self._query(operand, numbers) for operand in operands])
            case syntax.Conditional():
                return Compound(node.at, "if", [self._query(branch, numbers) for branch in node[1:]])
            case syntax.Series(at, over, body):
                terms = compile_range(over, (), numbers)(
                    {}, lambda frame: self._query(body, _with(numbers, over, frame))
                )
                total: Query = Atom(syntax.Number(at, 0))
                return functools.reduce(lambda left, right: Compound(at, "+", [left, right]), terms, total)
        raise node.at.error("no operator or query can stand in here", "Use `sum i in a..b: ...`.")

    def _is_atom(self, node: syntax.Expression, numbers: Mapping[str, Exact]) -> bool:
        if any(isinstance(part, syntax.WrittenOperator) for part in syntax.nodes(node)):
            return False
        return not any(word.text in self._queries and word.text not in numbers for word in free_words(node))

    def _named(self, word: syntax.Word) -> Property:
        if word.text in self._path:
            cycle = show_cycle([*self._path[self._path.index(word.text) :], word.text])
            raise word.at.error(f"`{word.text}` is computed from itself: {cycle}", "Break the cycle.")
        if word.text not in self._read:
            self._path.append(word.text)
            try:
                self._read[word.text] = self.read(self._queries[word.text].value)
            finally:  # A query that lacks a value is read again when it is asked.
                self._path.pop()
        return self._read[word.text]

    def _is_truth(self, node: Any) -> bool:
        match node:
            case syntax.Truth():
                return True
            case syntax.Word(_, name):
                return name in self._queries and self._named(node).is_truth
            case syntax.WrittenOperator():
                return node.threshold is not None
            case syntax.Operation(_, operator, _):
                return operator in (*COMPARISONS, "and", "or", "not")
            case syntax.Conditional(_, _, then, otherwise):
                return self._is_truth(then) and self._is_truth(otherwise)
        return False

    def _operator(self, node: syntax.WrittenOperator, numbers: Mapping[str, Exact]) -> Query:
        path, sign = node.path, node.sign.text
        signs = {"C": ("<=", "<"), "I": ("==",)}.get(path.letter)
        has_right_times = path.sign in signs if signs else (node.letter == "P" and path.sign != "!=") or not path.times
        if path.letter not in _PATHS[node.letter] or not has_right_times:
            raise path.at.error(f"`{node.letter}` does not take this", f"Write {_FORMS[node.letter]}.")
        if sign in ("==", "!="):
            raise node.sign.at.error("a threshold takes `<`, `<=`, `>` or `>=`", "To ask for the value, write `=?`.")
        operands = [self._query(self._as_test(operand), numbers) for operand in path.operands]
        letter = "U" if (node.letter, path.letter) == ("P", "F") else path.letter or "S"
        operands = [Atom(syntax.Number(node.at, 1))] * (letter != path.letter == "F") + operands
        optimum = node.optimum or {">": "min", "<": "max"}.get(sign[0], "")
        found = Operator(node, letter, optimum, operands, self._reward(node), *self._times(path, numbers))
        if node.threshold is None:
            return found
        threshold = self._number(node.threshold, numbers, "a threshold")
        if node.letter in "PS" and not 0 <= threshold <= 1:
            raise node.threshold.at.error("a probability lies between 0 and 1")
        return Compound(node.sign.at, sign, [found, Atom(syntax.Number(node.threshold.at, threshold))])

    def _as_test(self, node: syntax.Expression) -> syntax.Expression:
        return node if self._is_truth(node) else syntax.Operation(node.at, "!=", [node, syntax.Number(node.at, 0)])

    def _reward(self, node: syntax.WrittenOperator) -> syntax.Expression | None:
        if node.letter != "R":
            if node.measure:
                raise node.measure.at.error("only `R` takes a measure")
            return syntax.Number(node.at, 1) if node.letter == "T" else None
        known = f"The measures are: {', '.join(self._measures)}." if self._measures else "Declare a `measure`."
        if node.measure is None and len(self._measures) != 1:
            raise node.at.error('`R` needs the name of a measure, as in `R{"name"}`', known)
        measure = node.measure or syntax.Word(node.at, self._measures[0])
        if measure.text not in self._measures:
            fix = did_you_mean(measure.text, self._measures) or known
            raise measure.at.error(f"there is no measure `{measure.text}`", fix)
        self._check(measure)
        return measure

    def _times(self, path: syntax.Path, numbers: Mapping[str, Exact]) -> tuple[float, float, float]:
        times = []
        for node in path.times:
            if not 0 <= (time := self._number(node, numbers, "a time")) < _LONGEST_TIME:
                raise node.at.error("a time lies between 0 and 1e300")
            times.append(time)
        start = times[0] if times and not path.sign.startswith("<") else 0
        end = times[-1] if times and not path.sign.startswith(">") else math.inf
        if start > end or (path.sign == "<" and not end):
            raise path.times[0].at.error("there is no such time")
        return float(start), float(end), float(end - start)

    def _number(self, node: syntax.Expression, numbers: Mapping[str, Exact], role: str) -> Exact:
        query = self._query(node, numbers)
        if not isinstance(query, Atom) or reads_state(query.expression, ()):
            raise node.at.error(f"{role} cannot depend on the state", "Use numbers and parameters.")
        return compile_expression(query.expression, (), {})({})


def parts_of(*queries: Query, nested_too: bool = True) -> Iterator[Query]:
    """The queries and all their parts, each once."""
    pending, seen = list(dict.fromkeys(queries)), set(queries)
    for query in pending:
        yield query
        if isinstance(query, Compound) or (nested_too and isinstance(query, Operator)):
            pending += [operand for operand in dict.fromkeys(query.operands) if operand not in seen]
            seen.update(query.operands)


def operators_in(*queries: Query, nested_too: bool = True) -> list[Operator]:
    return [part for part in parts_of(*queries, nested_too=nested_too) if isinstance(part, Operator)]


def conditions_of(properties: Mapping[str, Property]) -> list[syntax.Expression]:
    """The expressions in the properties that read the state."""
    parts = parts_of(*[whole.query for whole in properties.values()])
    return [part.expression for part in parts if isinstance(part, Atom) and reads_state(part.expression, ())]


def _guarded(operator: str, left: Query, right: Query) -> Query:
    """The right side of an `and` or an `or`, which the atoms on its left still skip, with an operator between them."""
    if isinstance(left, Compound) and left.operator == operator:
        return _guarded(operator, left.operands[0], _guarded(operator, left.operands[1], right))
    if isinstance(left, Atom) and isinstance(right, Atom):
        return Atom(syntax.Operation(right.expression.at, operator, [left.expression, right.expression]))
    return right


def _with(numbers: Mapping[str, Exact], over: syntax.Range, frame: Mapping[str, Exact]) -> dict[str, Exact]:
    return {**numbers, over.variable.text: frame[over.variable.text]}
