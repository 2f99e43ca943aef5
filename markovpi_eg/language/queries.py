"""Queries, checked and with their numbers filled in: operators, over expressions that only read the state."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from markovpi_eg.language import syntax
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.expressions import compile_expression, compile_integer, compile_range, free_words, show_cycle
from markovpi_eg.language.formulas import DEADLOCK, filled, reads_state, show_expression
from markovpi_eg.language.functions import Functions
from markovpi_eg.language.parser import parse_query
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import indexed

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
NO_QUERY = "there is no query to answer. Give one, such as 'P=? [ F<=10 deadlock ]', or declare `query name = ...;`."
FILTERS = (
    "min", "max", "range", "sum", "avg", "count", "forall", "exists", "state", "first", "argmin", "argmax", "print",
    "printall", "values",
)  # fmt: skip
_PATHS = {"P": ("U", "W", "R", "F", "G", "X"), "S": ("",), "T": ("F",), "R": ("F", "C", "I", "S")}
_FORMS = {
    "P": "`P=? [ X b ]`, or `F b`, `G a`, `a U b`, `a W b` or `a R b`, with `<=t`, `>=t` or `[s,t]` if you like",
    "S": "`S=? [ a ]`",
    "T": "`T=? [ F b ]`",
    "R": '`R{"m"}=? [ F b ]`, `[ C<=t ]`, `[ C ]`, `[ I=t ]` or `[ S ]`',
}
_FLIPPED = {"min": "max", "max": "min", "": "", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_LONGEST_TIME = 1e300


@dataclass(frozen=True, eq=False)
class Atom:
    expression: syntax.Expression


@dataclass(frozen=True, eq=False)
class Start:
    """The label `"init"`."""


@dataclass(frozen=True, eq=False)
class Filter:
    at: Position
    kind: str
    operands: list[Query]  # the value, and the states


@dataclass(frozen=True, eq=False)
class Compound:
    at: Position
    operator: str  # an operator of expressions, or `if`
    operands: list[Query]


@dataclass(frozen=True, eq=False)
class Operator:
    """`T` is kept as `R` with the reward 1. In a probability, `F b` is `1 U b`, and `W` and `R` are a negated `U`."""

    source: syntax.WrittenOperator
    path: str  # U, G, X, F, C, I or S; or Q for a quantile
    optimum: str  # min, max or empty. Unless it is written, a threshold must hold for every scheduler
    operands: list[Query]
    reward: syntax.Expression | None
    start: float
    end: float
    span: float  # end - start, rounded once
    level: float = 0.0  # of a quantile
    after: str | None = None  # the event in whose targets it starts

    @property
    def is_quantile_or_after(self) -> bool:
        """Those have one value for a whole chain, and none in a state."""
        return self.path == "Q" or bool(self.after)

    @property
    def is_late(self) -> bool:
        """Whether its times start after 0. Those of `a U>0 b` do, so `a` must hold at first."""
        return self.start > 0 or self.source.path.sign == ">"

    def text(self, optimum: str = "") -> str:
        """As it is written, or with `min` or `max` put in."""
        source, sign = self.source, self.source.sign.at.offset
        if not source.end:
            return show_expression(source._replace(optimum=optimum or source.optimum))
        return source.at.source.text[source.at.offset : sign] + optimum + source.at.source.text[sign : source.end]


Query = Atom | Start | Filter | Compound | Operator


@dataclass(frozen=True, eq=False)
class Property:
    """A whole query."""

    query: Query
    is_truth: bool
    written: syntax.Expression | None = None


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
        node = parse_query(text, self._functions)
        words = {*self._queries, *self._measures, *self._numbers, DEADLOCK}
        if isinstance(node, syntax.Word) and node.text not in words:
            names = ", ".join(self._queries)
            known = f"The queries are: {names}." if names else "Write one out: `P=? [ F b ]`."
            raise node.at.error(f"there is no query `{node.text}`", did_you_mean(node.text, self._queries) or known)
        return self.read(node)

    def read(self, node: syntax.Expression) -> Property:
        query = self._query(self._with_labels_as_tests(node), self._numbers)
        for part in parts_of(query):
            if isinstance(part, Filter) and part.kind in ("range", "values") and part is not query:
                raise part.at.error("a range is two numbers, so it can only be a whole query", "Use `min` or `max`.")
            if isinstance(part, Filter | Operator):
                for inner in operators_in(*part.operands, nested_too=False):
                    if inner.is_quantile_or_after:
                        raise inner.source.at.error("`quantile` and `after` can stand in no operator or filter")
        return Property(query, self._is_truth(node), node)

    def _with_labels_as_tests(self, node: Any) -> Any:
        """As in PRISM, a quoted name is a truth where it is equated with one. Beside a number it keeps its value."""
        if isinstance(node, Position) or not isinstance(node, list | tuple):
            return node
        parts = [self._with_labels_as_tests(part) for part in node]
        node = node._make(parts) if hasattr(node, "_make") else type(node)(parts)
        match node:
            case syntax.Operation(at, "==" | "!=" as sign, sides) if any(map(self._is_label, sides)):
                if all(self._is_label(side) or self._is_truth(side) for side in sides):
                    return syntax.Operation(at, sign, [self._as_test(side) for side in sides])
        return node

    def _is_label(self, node: syntax.Expression) -> bool:
        is_deadlock = isinstance(node, syntax.Word) and node.text == DEADLOCK
        is_built_in = is_deadlock and DEADLOCK not in (*self._measures, *self._numbers)
        return isinstance(node, syntax.Label) or is_built_in

    def _query(self, node: Any, numbers: Mapping[str, Exact]) -> Query:
        if self._is_atom(node, numbers):
            self._check(expression := filled(node, numbers))
            return Atom(expression)
        match node:
            case syntax.Word():
                return Start() if self._is_start(node) else self._named(node).query
            case syntax.WrittenFilter() if event := syntax.event_of(node):
                indices = [compile_integer(index, (), numbers, "an index")({}) for index in event.indices]
                return _started_after(indexed(event.name, indices), self._query(node.value, numbers), node.at)
            case syntax.WrittenFilter():
                return self._filter(node, numbers)
            case syntax.WrittenOperator(_, "Q"):
                return self._quantile(node, numbers)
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
        for part in syntax.nodes(node):
            if isinstance(part, syntax.WrittenOperator | syntax.WrittenFilter) or self._is_start(part):
                return False
        return not any(word.text in self._queries and word.text not in numbers for word in free_words(node))

    def _is_start(self, node: object) -> bool:
        is_init = isinstance(node, syntax.Label) and node.text == "init"
        return is_init and "init" not in (*self._measures, *self._numbers, *self._queries)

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
                return self._is_start(node) or (name in self._queries and self._named(node).is_truth)
            case syntax.WrittenFilter(_, "state" | "first" | "print" | "printall" | "after", value):
                return self._is_truth(value)
            case syntax.WrittenFilter(_, kind):
                return kind in ("forall", "exists", "argmin", "argmax")
            case syntax.WrittenOperator():
                return node.threshold is not None
            case syntax.Operation(_, operator, _):
                return operator in (*COMPARISONS, "and", "or", "not")
            case syntax.Conditional(_, _, then, otherwise):
                return self._is_truth(then) and self._is_truth(otherwise)
        return False

    def _filter(self, node: syntax.WrittenFilter, numbers: Mapping[str, Exact]) -> Filter:
        if node.kind not in FILTERS:
            fix = did_you_mean(node.kind, FILTERS) or f"The filters are {', '.join(FILTERS)}."
            raise node.at.error(f"there is no filter `{node.kind}`", fix)
        value = self._as_test(node.value) if node.kind in ("count", "forall", "exists") else node.value
        return Filter(node.at, node.kind, [self._query(part, numbers) for part in (value, self._as_test(node.states))])

    def _operator(self, node: syntax.WrittenOperator, numbers: Mapping[str, Exact]) -> Query:
        _check_form(node)
        path, sign = node.path, node.sign.text
        optimum = node.optimum or {">": "min", "<": "max"}.get(sign[0], "")
        if is_negated := path.letter in ("W", "R"):
            path, optimum = _negation_of(path), _FLIPPED[optimum]
        operands = [self._query(self._as_test(operand), numbers) for operand in path.operands]
        letter = "U" if (node.letter, path.letter) == ("P", "F") else path.letter or "S"
        operands = [Atom(syntax.Number(node.at, 1))] * (letter != path.letter == "F") + operands
        found = Operator(node, letter, optimum, operands, self._reward(node, numbers), *self._times(path, numbers))
        if node.threshold is None:
            return Compound(node.at, "-", [Atom(syntax.Number(node.at, 1)), found]) if is_negated else found
        threshold = self._number(node.threshold, numbers, "a threshold")
        if node.letter in "PS" and not 0 <= threshold <= 1:
            raise node.threshold.at.error("a probability lies between 0 and 1")
        sign, threshold = (_FLIPPED[sign], 1 - threshold) if is_negated else (sign, threshold)
        return Compound(node.sign.at, sign, [found, Atom(syntax.Number(node.threshold.at, threshold))])

    def _quantile(self, node: syntax.WrittenOperator, numbers: Mapping[str, Exact]) -> Operator:
        (goal,), (written,) = node.path.operands, node.path.times
        if not 0 <= (level := self._number(written, numbers, "a level")) <= 1:
            raise written.at.error("the level of a quantile lies between 0 and 1")
        operands = [self._query(self._as_test(goal), numbers)]
        return Operator(node, "Q", "", operands, None, 0.0, math.inf, math.inf, float(level))

    def _as_test(self, node: syntax.Expression) -> syntax.Expression:
        return node if self._is_truth(node) else syntax.Operation(node.at, "!=", [node, syntax.Number(node.at, 0)])

    def _reward(self, node: syntax.WrittenOperator, numbers: Mapping[str, Exact]) -> syntax.Expression | None:
        if node.letter != "R":
            if given := node.measure or node.reward:
                raise given.at.error("only `R` takes a measure")
            return syntax.Number(node.at, 1) if node.letter == "T" else None
        reward = self._query(node.reward or self._measure(node, numbers), numbers)
        if not isinstance(reward, Atom):
            raise node.at.error("no operator or query can stand in a reward")
        return reward.expression

    def _measure(self, node: syntax.WrittenOperator, numbers: Mapping[str, Exact]) -> syntax.Word:
        """A number counts the measures from 1, and a bare `R` takes the first."""
        known = f"The measures are: {', '.join(self._measures)}." if self._measures else "Declare a `measure`."
        measure = node.measure or syntax.Number(node.at, 1)
        if isinstance(measure, syntax.Word) and measure.text not in numbers:
            if measure.text not in self._measures:
                fix = did_you_mean(measure.text, self._measures) or known
                raise measure.at.error(f"there is no measure `{measure.text}`", fix)
            return measure
        if (number := self._number(measure, numbers, "this")) not in range(1, len(self._measures) + 1):
            raise measure.at.error(f"there is no measure number {show_number(number)}", known)
        return syntax.Word(measure.at, self._measures[int(number) - 1])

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


def _check_form(node: syntax.WrittenOperator) -> None:
    path = node.path
    if (node.letter, path.letter) == ("P", "") or (node.letter == "R" and path.letter in ("", "U", "W", "R", "G", "X")):
        cause = f"`{node.letter}` does not take this, since LTL is not supported"
        raise path.at.error(cause, f"Write {_FORMS[node.letter]}.")
    signs = {"C": ("<=", "<", ""), "I": ("==",)}.get(path.letter)
    takes_times = node.letter == "P" and path.letter != "X" and path.sign != "!="
    has_right_times = path.sign in signs and len(path.times) < 2 if signs else takes_times or not path.times
    if path.letter not in _PATHS[node.letter] or not has_right_times:
        raise path.at.error(f"`{node.letter}` does not take this", f"Write {_FORMS[node.letter]}.")
    if node.sign.text in ("==", "!="):
        raise node.sign.at.error("a threshold takes `<`, `<=`, `>` or `>=`", "To ask for the value, write `=?`.")


def _started_after(event: str, query: Query, at: Position) -> Query:
    match query:
        case Compound():
            return replace(query, operands=[_started_after(event, operand, at) for operand in query.operands])
        case Operator():
            return replace(query, after=query.after or event)
        case Atom() if not reads_state(query.expression, ()):
            return query
    raise at.error("`after` takes operators, and numbers", 'For the mean of a measure, ask `R{"m"}=? [ I=0 ]`.')


def _negation_of(path: syntax.Path) -> syntax.Path:
    """`a W b` fails where `a & !b U !a & !b` holds, and `a R b` where `!a U !b` does."""
    left, right = path.operands
    not_left, not_right = [syntax.Operation(side.at, "not", [side]) for side in (left, right)]
    if path.letter == "R":
        return path._replace(letter="U", operands=[not_left, not_right])
    operands = [syntax.Operation(path.at, "and", [side, not_right]) for side in (left, not_left)]
    return path._replace(letter="U", operands=[*operands])


def parts_of(*queries: Query, nested_too: bool = True) -> Iterator[Query]:
    """The queries and all their parts, each once."""
    return _parts(queries, (Compound, Filter, Operator) if nested_too else (Compound, Filter))


def _parts(queries: Iterable[Query], opened: tuple[type[Compound | Filter | Operator], ...]) -> Iterator[Query]:
    pending = list(dict.fromkeys(queries))
    seen = set(pending)
    for query in pending:
        yield query
        if isinstance(query, opened):
            pending += [operand for operand in dict.fromkeys(query.operands) if operand not in seen]
            seen.update(query.operands)


def operators_in(*queries: Query, nested_too: bool = True) -> list[Operator]:
    return [part for part in parts_of(*queries, nested_too=nested_too) if isinstance(part, Operator)]


def at_the_start(*queries: Query) -> list[Query]:
    """The parts that need a value only for the start, and that are no arithmetic on other such parts."""
    return [part for part in _parts(queries, (Compound,)) if not isinstance(part, Compound)]


def conditions_of(properties: Mapping[str, Property]) -> list[syntax.Expression]:
    return conditions_in(*[whole.query for whole in properties.values()])


def conditions_in(*queries: Query) -> list[syntax.Expression]:
    """The expressions in the queries that read the state."""
    parts = list(parts_of(*queries))
    expressions = [part.expression for part in parts if isinstance(part, Atom)]
    expressions += [part.reward for part in parts if isinstance(part, Operator) and part.reward]
    return [expression for expression in expressions if reads_state(expression, ())]


def sees_instants(query: Query) -> bool:
    """Whether states that take no time could change its answer, once they are observed."""
    if isinstance(query, Compound):
        return any(map(sees_instants, query.operands))
    if isinstance(query, Operator) and query.path in ("S", "I"):
        return any(not isinstance(part, Atom | Compound) for part in parts_of(*query.operands))
    return not (isinstance(query, Atom) and isinstance(query.expression, syntax.Number))


def sees_single_states(*queries: Query) -> bool:
    """Whether lumping could change an answer, though it keeps all the expressions."""
    parts = parts_of(*queries)
    return any(isinstance(part, Start | Filter) or (isinstance(part, Operator) and part.path == "X") for part in parts)


def _guarded(operator: str, left: Query, right: Query) -> Query:
    """The right side of an `and` or an `or`, which the atoms on its left still skip, with an operator between them."""
    if isinstance(left, Compound) and left.operator == operator:
        return _guarded(operator, left.operands[0], _guarded(operator, left.operands[1], right))
    if isinstance(left, Atom) and isinstance(right, Atom):
        return Atom(syntax.Operation(right.expression.at, operator, [left.expression, right.expression]))
    return right


def _with(numbers: Mapping[str, Exact], over: syntax.Range, frame: Mapping[str, Exact]) -> dict[str, Exact]:
    return {**numbers, over.variable.text: frame[over.variable.text]}


def events_in(*questions: object) -> list[syntax.Channel]:
    """Those of each `after`."""
    return [event for node in syntax.nodes(questions) if (event := syntax.event_of(node))]


def over_starts(question: Any, is_truth: bool, starts: Any) -> Any:
    """Where several initial states have no probabilities, a truth must hold in each, and a number has a range."""
    for event in events_in(question):
        raise event.at.error("`after` weighs by the long run, and the model leaves its initial state open")
    is_summary = isinstance(question, syntax.WrittenFilter) and not question.kind.startswith(("arg", "print"))
    return (
        question
        if is_summary
        else syntax.WrittenFilter(question.at, "forall" if is_truth else "values", question, starts)
    )
