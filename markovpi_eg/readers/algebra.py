"""Builds expressions and takes them apart. A reader's expressions bind no names, so substitution is plain."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from markovpi_eg.language.arithmetic import OPERATORS, Undefined
from markovpi_eg.language.expressions import compile_expression
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import (
    Conditional,
    Exact,
    Expression,
    Number,
    Operation,
    OverInstances,
    Path,
    Word,
    WrittenFilter,
    WrittenOperator,
)

TESTS = ("==", "!=", "<", "<=", ">", ">=", "and", "or", "not", "within")  # the operators that give a truth
_UNITS = {"+": 0, "*": 1, "and": 1, "or": 0}


def is_number(node: object, value: Exact) -> bool:
    return isinstance(node, Number) and node.value == value


def operation(at: Position, operator: str, *operands: Expression) -> Expression:
    """The operation, or what is left of it where an operand decides it. Those of `and` and `or` are truths."""
    if operator in ("min", "max") and len(operands) != 2:
        return functools.reduce(lambda left, right: operation(at, operator, left, right), operands)
    if operator in _UNITS:
        unit, (left, right) = _UNITS[operator], operands
        if is_number(left, unit) or is_number(right, unit):
            return right if is_number(left, unit) else left
        if operator != "+" and (is_number(left, 1 - unit) or is_number(right, 1 - unit)):
            return Number(at, 1 - unit)
    values = [operand.value for operand in operands if isinstance(operand, Number)]
    if len(values) == len(operands) and operator in (*TESTS, "+", "-", "*", "min", "max"):
        with suppress(Undefined):
            return Number(at, OPERATORS[operator](*values))
    return Operation(at, operator, list(operands))


def joined(at: Position, operator: str, operands: Iterable[Expression]) -> Expression:
    """A sum, a product, a conjunction or a disjunction of any length."""
    unit: Expression = Number(at, _UNITS[operator])
    return functools.reduce(lambda left, right: operation(at, operator, left, right), operands, unit)


def conditional(
    at: Position, condition: Expression, then: Expression, otherwise: Expression | None = None
) -> Expression:
    """`otherwise` is 0 unless it is given."""
    otherwise = otherwise or Number(at, 0)
    if isinstance(condition, Number):
        return then if condition.value else otherwise
    return otherwise if is_number(then, 0) and is_number(otherwise, 0) else Conditional(at, condition, then, otherwise)


def is_positive(node: Expression) -> Expression:
    return operation(node.at, ">", node, Number(node.at, 0))


def distinct(nodes: Iterable[Expression]) -> list[Expression]:
    """One of those that are written alike."""
    return list({show_expression(node): node for node in nodes}.values())


def factors(node: Expression) -> tuple[list[Expression], list[Expression]]:
    """Those above the line and those below it, in a nest of `*` and `/`."""
    above, below, pending = list[Expression](), list[Expression](), [(True, node)]
    while pending:
        is_above, part = pending.pop()
        if isinstance(part, Operation) and part.operator in ("*", "/"):
            pending += [(is_above == (part.operator == "*"), part.operands[1]), (is_above, part.operands[0])]
        else:
            (above if is_above else below).append(part)
    return above, below


def quotient(at: Position, above: Iterable[Expression], below: Iterable[Expression]) -> Expression:
    """Of two products. Factors that are written alike cancel, so the caller must know that those are not 0."""
    number: Exact = 1
    powers, written = Counter[str](), dict[str, Expression]()
    sides = factors(Operation(at, "/", [joined(at, "*", above), joined(at, "*", below)]))
    for operator, side in zip("*/", sides, strict=True):
        for factor in side:
            if isinstance(factor, Number) and factor.value:
                number = compile_expression(Operation(at, operator, [Number(at, number), factor]), (), {})({})
            else:
                powers[text := show_expression(factor)] += 1 if operator == "*" else -1
                written[text] = factor
    dividend = [Number(at, number), *[written[text] for text in powers.elements()]]
    found, divisors = joined(at, "*", dividend), [written[text] for text in (-powers).elements()]
    return Operation(at, "/", [found, joined(at, "*", divisors)]) if divisors else found


def operands_of(node: Expression, operator: str) -> list[Expression]:
    """Those of a nest of one operator, from left to right."""
    found, pending = [], [node]
    while pending:
        if isinstance(part := pending.pop(), Operation) and part.operator == operator:
            pending += reversed(part.operands)
        else:
            found.append(part)
    return found


def signed_terms(node: Expression) -> list[tuple[int, Expression]]:
    """The terms of a nest of `+` and `-`, each after its sign."""
    found, pending = [], [(1, node)]
    while pending:
        sign, part = pending.pop()
        if isinstance(part, Operation) and part.operator in ("+", "-"):
            pending += [(sign if part.operator == "+" else -sign, part.operands[1]), (sign, part.operands[0])]
        else:
            found.append((sign, part))
    return found


def parts(node: Any) -> list[Any]:
    """What stands directly below a node of an expression or a property."""
    match node:
        case Operation():
            return node.operands
        case Conditional():
            return [node.condition, node.then, node.otherwise]
        case OverInstances():
            return [node.body]
        case WrittenFilter():
            return [node.value, node.states]
        case WrittenOperator():
            return [node.threshold, node.reward, node.path]
        case Path():
            return [*node.operands, *node.times]
    return []


def with_parts(node: Any, new: list[Any]) -> Any:
    match node:
        case Operation():
            return Operation(node.at, node.operator, new)
        case Conditional():
            return Conditional(node.at, *new)
        case OverInstances():
            return node._replace(body=new[0])
        case WrittenFilter():
            return node._replace(value=new[0], states=new[1])
        case WrittenOperator():
            return node._replace(threshold=new[0], reward=new[1], path=new[2])
        case Path():
            return node._replace(operands=new[: len(node.operands)], times=tuple(new[len(node.operands) :]))
    return node


def below(root: Any) -> list[Any]:
    """The node and all below it."""
    found = [root]
    for node in found:  # The list grows meanwhile.
        found += parts(node)
    return found


def rewritten(node: Any, replacement: Callable[[Any], Any]) -> Any:
    """From the top down. Where `replacement` gives None, the node stays, and its parts are rewritten."""
    if (found := replacement(node)) is not None:
        return found
    return with_parts(node, [rewritten(part, replacement) for part in inner]) if (inner := parts(node)) else node


def substituted(node: Expression, values: Mapping[str, Expression]) -> Expression:
    if not values:
        return node
    found: Expression = rewritten(node, lambda part: values.get(part.text) if isinstance(part, Word) else None)
    return found


def words_in(*nodes: Any) -> list[str]:
    """In the order in which they first stand there."""
    found: dict[str, None] = {}
    pending = list(reversed(nodes))
    while pending:
        if isinstance(node := pending.pop(), Word):
            found[node.text] = None
        else:
            pending += reversed(parts(node))
    return list(found)
