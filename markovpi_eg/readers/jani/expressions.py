"""JANI's expressions as those of a network. Functions are written out, and an array is a list of its elements."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from markovpi_eg.language import limits
from markovpi_eg.language.arithmetic import LOG_TO_BASE, show_number
from markovpi_eg.language.expressions import compile_expression, show_cycle
from markovpi_eg.language.parameters import no_value
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Conditional, Exact, Expression, Number, Operation, Truth, Word
from markovpi_eg.readers.algebra import operation, words_in
from markovpi_eg.readers.checks import Checks
from markovpi_eg.readers.jani.document import Node
from markovpi_eg.readers.network import Network

Value = Expression | list["Value"]

_BINARY = {
    "∨": "or", "∧": "and", "=": "==", "≠": "!=", "<": "<", "≤": "<=", ">": ">", "≥": ">=", "+": "+", "-": "-",
    "*": "*", "/": "/", "%": "%", "pow": "**", "log": LOG_TO_BASE, "min": "min", "max": "max",
}  # fmt: skip
_UNARY = {"¬": "not", "floor": "floor", "ceil": "ceil", "abs": "abs", "exp": "exp"}


@dataclass
class Reading:
    """What all the scopes of one file share."""

    network: Network
    checks: Checks
    values: Mapping[str, Exact] = field(default_factory=dict)  # of the constants
    fixed: set[str] = field(default_factory=set)  # the constants that the shape of an array rests on
    written_out: int = 0  # parts of the bodies of functions and of array constructors


@dataclass(frozen=True)
class Scope:
    """`special` is asked first about each object, and may answer None."""

    reading: Reading
    words: Mapping[str, Value]
    functions: Mapping[str, Node]
    special: Callable[[Node, Scope], Any] = lambda node, scope: None
    bound: Mapping[str, Value] = field(default_factory=dict)
    calling: tuple[str, ...] = ()
    # By function and by the `id`s of the arguments, which are kept alive beside the result.
    calls: dict[tuple[object, ...], tuple[list[Value], Value]] = field(default_factory=dict)

    def seeing(self, words: Mapping[str, Value], functions: Mapping[str, Node] | None = None) -> Scope:
        return Scope(self.reading, {**self.words, **words}, {**self.functions, **(functions or {})})

    def binding(self, name: str, value: Value) -> Scope:
        return replace(self, bound={**self.bound, name: value})

    def expression(self, holder: Node, key: str, is_truth: bool | None) -> Expression:
        found: Expression = self.reading.checks.of(self.scalar(holder, key), is_truth, holder.at)
        return found

    def wrapped(self, holder: Node, key: str, is_truth: bool) -> Expression | None:
        """A guard, a rate or the like, which stands under `exp` in an object of its own."""
        return self.expression(holder.node(key).only("exp"), "exp", is_truth) if key in holder else None

    def constant(self, node: Expression, role: str) -> Expression:
        for name in words_in(node):
            if name not in self.reading.network.constants:
                raise node.at.error(f"{role} cannot depend on the variable `{name}`")
        return node

    def scalar(self, holder: Node, key: str) -> Expression:
        if isinstance(found := self.value(holder.needed(key), holder.at), list):
            raise holder.at.error(f"`{key}` cannot be an array here")
        return found

    def value(self, written: object, at: Position) -> Value:
        if self.bound or self.calling:
            self._count(at)
        match written:
            case bool():
                return Truth(at, int(written))
            case int() | Fraction():
                return Number(at, written)
            case str():
                return self._word(written, at)
            case Node():
                return self.special(written, self) or self._compound(written)
        raise at.error("an expression should stand here")

    def position(self, access: Node, length: int) -> Expression:
        """The index of an access. One that the constants decide is a number, unless it is out of range."""
        index = self.expression(access, "index", False)
        if self.reading.values.keys() >= set(words_in(index)) and (number := self._fixed(index)) in range(length):
            return Number(access.at, number)
        return Conditional(access.at, in_array(access.at, index, length), index, index)

    def _word(self, name: str, at: Position) -> Value:
        if (found := self.bound.get(name, self.words.get(name))) is None:
            raise at.error(f"`{name}` is no variable or constant", did_you_mean(name, self.words))
        return found._replace(at=at) if isinstance(found, Word) and name not in self.bound else found

    def _compound(self, node: Node) -> Value:
        at = node.at
        if "op" not in node:
            return _named_number(node)
        match operator := node.text("op"):
            case _ if operator in _BINARY or operator == "⇒":
                node.only("op", "left", "right")
                return _binary(at, operator, self.value(node.needed("left"), at), self.value(node.needed("right"), at))
            case _ if operator in _UNARY or operator in ("sgn", "trc"):
                return unary(at, operator, self.scalar(node.only("op", "exp"), "exp"))
            case "ite":
                condition = self.scalar(node.only("op", "if", "then", "else"), "if")
                return _either(at, condition, self.value(node.needed("then"), at), self.value(node.needed("else"), at))
            case "av":
                return [self.value(element, at) for element in node.only("op", "elements").listed("elements")]
            case "ac":
                return self._constructed(node.only("op", "var", "length", "exp"))
            case "aa":
                return self._element(node.only("op", "exp", "index"))
            case "call":
                return self._call(node.only("op", "function", "args"))
        raise at.error(f"the operator `{operator}` is not supported here")

    def _constructed(self, node: Node) -> Value:
        length = self._fixed(self.constant(self.expression(node, "length", False), "the length of an array"))
        if length not in range(limits.ELEMENTS + 1):
            raise node.at.error(f"an array has up to {limits.ELEMENTS:,} elements, and not {show_number(length)}")
        scopes = [self.binding(node.text("var"), Number(node.at, index)) for index in range(int(length))]
        return [scope.value(node.needed("exp"), node.at) for scope in scopes]

    def _element(self, node: Node) -> Value:
        if not (isinstance(array := self.value(node.needed("exp"), node.at), list) and array):
            raise node.at.error("only an array with elements can be indexed")
        if isinstance(index := self.position(node, len(array)), Number):
            return array[int(index.value)]
        # The range is checked once, by the outermost test.
        assert isinstance(index, Conditional)
        found = array[-1]
        for place in reversed(range(len(array) - (len(array) > 1))):
            test = Operation(node.at, "==", [index.then if place else index, Number(node.at, place)])
            found = _either(node.at, test, array[place], found)
        return found

    def _call(self, node: Node) -> Value:
        if (name := node.text("function")) not in self.functions:
            raise node.at.error(f"there is no function `{name}`", did_you_mean(name, self.functions))
        if name in self.calling:
            cycle = show_cycle([*self.calling[self.calling.index(name) :], name])
            raise node.at.error(f"a function that calls itself is not supported: {cycle}")
        function, arguments = self.functions[name], [self.value(one, node.at) for one in node.listed("args")]
        if len(parameters := function.named("parameters", "type")) != len(arguments):
            raise node.at.error(f"`{name}` takes {len(parameters)} arguments, and not {len(arguments)}")
        if (key := (name, *map(id, arguments))) not in self.calls:
            inner = replace(self, bound=dict(zip(parameters, arguments, strict=True)), calling=(*self.calling, name))
            self.calls[key] = arguments, inner.value(function.needed("body"), function.at)
        return self.calls[key][1]

    def _fixed(self, node: Expression) -> Exact:
        """Its value. A converted model will refuse other values of its constants."""
        network, values = self.reading.network, self.reading.values
        for name in words_in(node):
            if name not in values:
                raise no_value(network.constants[name].name)
            if name not in self.reading.fixed:
                self.reading.fixed.add(name)
                value = Number(node.at, values[name])
                network.demands.append(Operation(node.at, "within", [Word(node.at, name), value, value]))
        return compile_expression(node, (), values)({})

    def _count(self, at: Position) -> None:
        self.reading.written_out += 1
        if self.reading.written_out > limits.WRITTEN_OUT:
            cause = f"written out, the functions and arrays are past the limit of {limits.WRITTEN_OUT:,} parts"
            raise at.error(cause)


def in_array(at: Position, index: Expression, length: int) -> Expression:
    return Operation(at, "within", [index, Number(at, 0), Number(at, length - 1)])


def unary(at: Position, operator: str, operand: Expression) -> Expression:
    if operator in _UNARY:
        return Operation(at, _UNARY[operator], [operand])
    is_negative = Operation(at, "<", [operand, Number(at, 0)])
    if operator == "trc":
        return Conditional(at, is_negative, Operation(at, "ceil", [operand]), Operation(at, "floor", [operand]))
    sign = Conditional(at, Operation(at, ">", [operand, Number(at, 0)]), Number(at, 1), Number(at, 0))
    return Conditional(at, is_negative, Number(at, -1), sign)


def scalars(value: Value) -> list[Expression]:
    return [scalar for element in value for scalar in scalars(element)] if isinstance(value, list) else [value]


def paired(at: Position, one: Value, other: Value) -> list[tuple[Expression, Expression]]:
    """The elements of two values of one shape."""
    if not (isinstance(one, list) or isinstance(other, list)):
        return [(one, other)]
    return [pair for left, right in _side_by_side(at, one, other) for pair in paired(at, left, right)]


def _side_by_side(at: Position, one: Value, other: Value) -> list[tuple[Value, Value]]:
    if not (isinstance(one, list) and isinstance(other, list)):
        raise at.error("an array meets a single value here")
    if len(one) != len(other):
        raise at.error(
            f"arrays of {len(one)} and {len(other)} elements meet here", "A length that changes is not supported."
        )
    return list(zip(one, other, strict=True))


def _either(at: Position, condition: Expression, then: Value, otherwise: Value) -> Value:
    if not (isinstance(then, list) or isinstance(otherwise, list)):
        return Conditional(at, condition, then, otherwise)
    return [_either(at, condition, *pair) for pair in _side_by_side(at, then, otherwise)]


def _binary(at: Position, operator: str, left: Value, right: Value) -> Expression:
    if isinstance(left, list) or isinstance(right, list):
        if operator not in ("=", "≠"):
            raise at.error(f"`{operator}` does not take an array")
        same: Expression = Truth(at, 1)
        for pair in paired(at, left, right):
            same = operation(at, "and", same, Operation(at, "==", [*pair]))
        return same if operator == "=" else Operation(at, "not", [same])
    if operator == "⇒":
        return Operation(at, "or", [Operation(at, "not", [left]), right])
    return Operation(at, _BINARY[operator], [left, right])


def _named_number(node: Node) -> Expression:
    if "distribution" in node:
        raise node.at.error("to sample from a `distribution` is not supported", "Write it as destinations.")
    if (name := node.only("constant").text("constant")) not in ("e", "π"):
        raise node.at.error(f"there is no mathematical constant `{name}`")
    return Number(node.at, Fraction(math.e if name == "e" else math.pi))
