"""How the parameters of a model bear on some results, as far as its text shows.

A parameter is *smooth* if it sets only rates, weights and times. One that sets a guard, an index or a number of
copies shapes the chain itself, and so has no derivative.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from enum import Enum, auto
from typing import Any

from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.arithmetic import LOG_TO_BASE, OPERATORS, Undefined
from markovpi_eg.language.formulas import filled
from markovpi_eg.language.queries import COMPARISONS
from markovpi_eg.language.syntax import Exact, Number, Operation

_TESTS, _WHOLE = (*COMPARISONS, "and", "or", "not", "%"), ("floor", "ceil")
_IRRATIONAL = ("exp", "log", "sqrt", "**", LOG_TO_BASE)

_Scope = Mapping[str, Hashable]  # what each bound word stands for: a real index of a constant, or None


class _Use(Enum):
    VALUE = auto()
    TEST = auto()
    SHAPE = auto()  # as a whole number, which rounding does not make inexact
    SIGN = auto()  # Whether a rate is 0 does not change with a small step, and a `within` can only fail.


class Influences:
    """`results` are measures and queries as they are written. The `overridden` parameters depend on no others."""

    def __init__(self, statements: lowered.Statements, overridden: Collection[str], results: Iterable[Any]) -> None:
        self._statements, self._uses = statements, set[tuple[Hashable, _Use]]()
        self._roundings: list[tuple[Operation, _Scope]] = []
        named = {**statements.queries, **statements.measures, **statements.parameters}
        self._sources: dict[Hashable, list[tuple[Any, _Scope]]] = {
            name: [(one.value, {})] for name, one in named.items() if name not in overridden
        }
        self._pending: list[tuple[Any, _Use, _Scope]] = [(result, _Use.VALUE, {}) for result in results]
        self._pending += [(channel.value, _Use.VALUE, {}) for channel in statements.channels.values()]
        self._add_process(statements.init and statements.init.process, {})
        for name in sorted(statements.called):
            self._add_process(
                statements.definitions[name].body, self._scope_of(name, statements.definitions[name].indices)
            )
        while self._pending:
            self._visit(*self._pending.pop())

    @property
    def smooth(self) -> list[str]:
        stepped = {key for key, use in self._uses if use in (_Use.TEST, _Use.SHAPE)}
        return [
            name for name in self._statements.parameters if (name, _Use.VALUE) in self._uses and name not in stepped
        ]

    def needs_exactly(self, parameter: str) -> bool:
        return (parameter, _Use.VALUE) in self._uses or (parameter, _Use.TEST) in self._uses

    def first_rounded(self, values: Mapping[str, Exact]) -> Operation | None:
        """An operation in a rate, a weight, a test or a result that is irrational, or may be in some state."""
        rounded = [
            node
            for node, scope in self._roundings
            if not _is_rational(node, {name: value for name, value in values.items() if name not in scope}, scope)
        ]
        return min(rounded, key=lambda node: node.at.offset, default=None)

    def _scope_of(self, constant: str, words: list[syntax.Word]) -> _Scope:
        reals = self._statements.definitions[constant].reals
        return {word.text: (constant, place) if reals[place] else None for place, word in enumerate(words)}

    def _add_process(self, root: lowered.Process, outer: _Scope) -> None:
        for process, scope in (pending := [(root, outer)]):  # The list grows meanwhile.
            values: list[Any] = []
            if isinstance(process, lowered.Step):
                values = [process.rate]
            elif isinstance(process, lowered.Restriction):
                values = [binder.rate for binder in process.binders]
            self._pending += [(value, _Use.VALUE, scope) for value in values]
            if isinstance(process, lowered.Invocation):
                for place, is_real in enumerate(self._statements.definitions[process.name].reals):
                    if is_real:
                        self._sources.setdefault((process.name, place), []).append((process.indices[place], scope))
                        values.append(process.indices[place])
            others = [one for one in lowered.expressions_of(process) if not any(one is value for value in values)]
            self._pending += [(one, _Use.SHAPE, scope) for one in others]
            inner = {**scope, process.over.variable.text: None} if isinstance(process, lowered.Iteration) else scope
            pending += [(child, inner) for child in lowered.children(process)]

    def _visit(self, node: Any, use: _Use, scope: _Scope) -> None:
        def add(parts: Iterable[Any], use: _Use, scope: _Scope = scope) -> None:
            self._pending += [(part, use, scope) for part in parts]

        match node:
            case syntax.Word(_, name):
                if (key := scope.get(name, name), use) not in self._uses:
                    self._uses.add((key, use))
                    self._pending += [(source, use, own) for source, own in self._sources.get(key, ())]
            case syntax.GeneralDelay(_, "erlang", [phases, rate]):
                add([phases], _Use.SHAPE)
                add([rate], use)
            case Operation(_, operator, operands):
                if use in (_Use.VALUE, _Use.TEST) and operator in _IRRATIONAL:
                    self._roundings.append((node, scope))
                add(operands, _use_of_operands(node, use))
            case syntax.Conditional(_, condition, then, otherwise):
                add([condition], _Use.SHAPE)
                add([then, otherwise], use)
            case syntax.Series(_, over, body):
                add(over[1:], _Use.SHAPE)
                add([body], use, {**scope, over.variable.text: None})
            case syntax.OverInstances(_, name, variables, body):
                add([body], use, {**scope, **self._scope_of(name, variables)})
            case syntax.OverFragments(_, _, body):
                add([body], use)
            case syntax.CountConstant(_, _, indices):
                add(indices or (), _Use.SHAPE)
            case syntax.CountOffers(_, channel) | syntax.Throughput(_, channel):
                add(channel.indices, _Use.SHAPE)
            case syntax.WrittenFilter(_, _, value, states):
                add([value], use)
                add([states], _Use.SHAPE)
            case syntax.WrittenOperator(_, letter, measure, _, _, threshold, path, _, reward):
                is_numbered = letter == "R" and not reward and not isinstance(measure, syntax.Label)
                any_measure = [one.name for one in self._statements.measures.values()] * is_numbered
                add([measure, reward, *any_measure, *path.times], _Use.VALUE)
                add([threshold, *path.operands], _Use.TEST)


def _use_of_operands(node: Operation, use: _Use) -> _Use:
    if _tests_a_sign(node):
        return _Use.SIGN
    return _Use.SHAPE if node.operator in _WHOLE else _Use.TEST if node.operator in _TESTS else use


def is_rounded(constant: syntax.Expression) -> bool:
    roundings = [
        part for part in syntax.nodes(constant) if isinstance(part, Operation) and part.operator in _IRRATIONAL
    ]
    return not all(_is_rational(part, {}, {}) for part in roundings)


def _tests_a_sign(node: Operation) -> bool:
    match node:
        case Operation(_, ">" | "!=" | "==", [tested, Number(_, 0)]):
            return not any(isinstance(part, Operation) and part.operator == "-" for part in syntax.nodes(tested))
    return node.operator == "within"


def _is_rational(node: Operation, values: Mapping[str, Exact], scope: _Scope) -> bool:
    operands = [filled(operand, values) for operand in node.operands]
    if node.operator == "**" and all(_is_whole(part, scope) for part in syntax.nodes(operands[1])):
        return True
    numbers = [operand.value for operand in operands if isinstance(operand, Number)]
    if len(numbers) < len(operands):
        return False
    with suppress(Undefined):  # That is an error of its own.
        result = OPERATORS[node.operator](*numbers)
        if node.operator in ("sqrt", "**"):
            above, below = (1, 2) if node.operator == "sqrt" else numbers[1].as_integer_ratio()
            return max(abs(above), below) < 100 and result**below == OPERATORS["**"](numbers[0], above)
        return numbers[0] == 0 if node.operator == "exp" else numbers[0] == 1 or (len(numbers) == 2 and result % 1 == 0)
    return True


def _is_whole(part: object, scope: _Scope) -> bool:
    """For each part of an exponent."""
    match part:
        case Number(_, value):
            return value.denominator == 1
        case syntax.Word(_, name):
            return scope.get(name, name) is None
        case Operation(_, operator):
            return operator not in ("/", *_IRRATIONAL)
    return not isinstance(part, syntax.Throughput | syntax.OverInstances)
