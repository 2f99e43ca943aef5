"""libsbml's trees of MathML as expressions, with the calls of functions written out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import Any

from markovpi_eg.language import limits
from markovpi_eg.language.arithmetic import LOG_TO_BASE, read_number, tidy
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Conditional, Expression, Number, Operation
from markovpi_eg.readers.algebra import TESTS, conditional, joined, operation
from markovpi_eg.readers.demands import must_be
from markovpi_eg.readers.sbml.document import libsbml

TIME = "#time"  # No identifier is spelt so.

Scope = Callable[[Position, str], Expression]  # the value of an identifier, or of `TIME`

_KINDS = {
    value: name.lower().removeprefix("ast_").removeprefix("function_").removeprefix("constant_")
    for name, value in vars(libsbml).items()
    if name.startswith("AST_")
}
_CONSTANTS = {"true": "1", "false": "0", "pi": repr(math.pi), "name_avogadro": "6.02214179e23"}  # the last is SBML's
_PLAIN = {"divide": "/", "power": "**", "exp": "exp", "ln": "log", "abs": "abs", "floor": "floor", "ceiling": "ceil"}
_RELATIONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}


class MathReader:
    def __init__(self, model: Any) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._parts = 0

    def read(self, at: Position, node: Any, scope: Scope) -> Expression:
        if node is None:
            raise at.error("this has no `<math>`")
        self._parts += 1
        if self._parts > limits.WRITTEN_OUT:
            raise at.error(f"written out, the functions and rules are past the limit of {limits.WRITTEN_OUT:,} parts")
        kind, children = _KINDS[node.getType()], [node.getChild(n) for n in range(node.getNumChildren())]
        match kind:
            case "name":
                return scope(at, node.getName())
            case "name_time":
                return scope(at, TIME)
            case "function":
                return self._call(at, node.getName(), [partial(self.read, at, child, scope) for child in children])
            case "integer" | "rational" if node.getDenominator():
                return Number(at, tidy(Fraction(node.getNumerator(), node.getDenominator())))
            case "real_e":
                return operation(at, "*", number(at, node.getMantissa()), _decimal(at, f"1e{node.getExponent()}"))
            case "real" | "rational":
                return number(at, node.getReal())
        return _applied(at, kind, [self.read(at, child, scope) for child in children])

    def _call(self, at: Position, name: str, arguments: list[Callable[[], Expression]]) -> Expression:
        """Each use of an argument reads it again, so that it counts towards the limit."""
        function = self._functions.get(name)
        if function is None or function.getNumArguments() != len(arguments):
            raise at.error(f"there is no function `{name}` of {len(arguments)} arguments")
        given = {function.getArgument(n).getName(): argument for n, argument in enumerate(arguments)}
        return self.read(at, function.getBody(), partial(_argument, given))


def number(at: Position, value: float) -> Number:
    """The shortest decimal that has this float, which is the one that the file has."""
    if not math.isfinite(value):
        raise at.error(f"the number `{value}` is not supported")
    return _decimal(at, repr(value))


def truth(node: Expression) -> Expression:
    is_test = isinstance(node, Operation) and node.operator in TESTS
    return node if is_test else operation(node.at, "!=", node, Number(node.at, 0))


def _decimal(at: Position, text: str) -> Number:
    return Number(at, read_number(text, at))


def _argument(given: Mapping[str, Callable[[], Expression]], at: Position, name: str) -> Expression:
    if name not in given:
        raise at.error(f"a function uses `{name.removeprefix('#')}`, which is none of its arguments")
    return given[name]()


def _applied(at: Position, kind: str, operands: list[Expression]) -> Expression:
    match kind, operands:
        case _, [] if kind in _CONSTANTS:
            return _decimal(at, _CONSTANTS[kind])
        case "e", []:
            return Operation(at, "exp", [Number(at, 1)])
        case "plus" | "times", _:
            return joined(at, "+" if kind == "plus" else "*", operands)
        case "minus", [_] | [_, _]:
            return operation(at, "-", *[Number(at, 0), *operands][-2:])
        case ("divide" | "power", [_, _]) | ("exp" | "ln" | "abs" | "floor" | "ceiling", [_]):
            return Operation(at, _PLAIN[kind], operands)
        case "min" | "max", [_, *_]:
            return operation(at, kind, *operands)
        case "log", [base, value]:
            return Operation(at, LOG_TO_BASE, [value, base])
        case "root", [degree, value]:
            return Operation(at, "**", [value, Operation(at, "/", [Number(at, 1), degree])])
        case "quotient" | "rem", [dividend, divisor]:
            ratio = Operation(at, "/", [dividend, divisor])
            rounded = [Operation(at, rounding, [ratio]) for rounding in ("ceil", "floor")]
            whole = Conditional(at, Operation(at, "<", [ratio, Number(at, 0)]), *rounded)
            return whole if kind == "quotient" else operation(at, "-", dividend, operation(at, "*", whole, divisor))
        case "piecewise", _:
            return _piecewise(at, operands)
        case _ if sign := _RELATIONS.get(kind.removeprefix("relational_")):
            return joined(at, "and", [operation(at, sign, *pair) for pair in itertools.pairwise(operands)])
        case _ if kind.startswith("logical_"):
            return _logical(at, kind.removeprefix("logical_"), [truth(operand) for operand in operands])
    raise at.error(f"MathML's `{kind}` is not supported")


def _piecewise(at: Position, operands: list[Expression]) -> Expression:
    undefined = must_be(at, Number(at, 1), 0, "no piece of this `piecewise` applies", "Give it an `otherwise`.")
    found = operands[-1] if len(operands) % 2 else undefined
    for value, condition in reversed(list(zip(operands[::2], operands[1::2], strict=False))):
        found = conditional(at, condition, value, found)
    return found


def _logical(at: Position, kind: str, truths: list[Expression]) -> Expression:
    match kind, truths:
        case "and" | "or", _:
            return joined(at, kind, truths)
        case "xor", _:
            return truth(Operation(at, "%", [joined(at, "+", truths), Number(at, 2)]))
        case "not", [only]:
            return operation(at, "not", only)
        case "implies", [premise, conclusion]:
            return operation(at, "or", operation(at, "not", premise), conclusion)
    raise at.error(f"MathML's `{kind}` cannot have {len(truths)} operands")
