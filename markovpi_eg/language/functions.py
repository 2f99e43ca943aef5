"""Writes out the calls of functions, `true`, `false` and indices given by name, so that no later pass knows of them.

With `function twice(x) = x + x;`, `twice(n - 1)` becomes `(n - 1) + (n - 1)`. A body sees its own parameters and the
model's names, and never an index of the place where it is called.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping
from fractions import Fraction
from itertools import islice
from typing import Any, cast

from markovpi_eg.language import limits, lowered, syntax
from markovpi_eg.language.arithmetic import FUNCTIONS, LOG_TO_BASE
from markovpi_eg.language.expressions import free_words, show_cycle
from markovpi_eg.language.references import distinct, in_order
from markovpi_eg.language.slips import COUNT_FIX, FOREIGN_FUNCTIONS, did_you_mean
from markovpi_eg.language.source import Position
from markovpi_eg.language.substitution import Scope, Substitution, substituted
from markovpi_eg.language.syntax import Application, Expression, Function, Word

_TRUTHS = {"true": True, "false": False}
BUILT_IN = (*FUNCTIONS, "round", "pow", "mod")
_PARTIAL = ("/", "%", "**", "exp", "log", "sqrt", LOG_TO_BASE, "within")  # the operators that can fail by themselves


class Functions(Substitution):
    """`numbers` are the model's parameters and measures. Those, and its functions, win over built-in names."""

    def __init__(
        self,
        declared: Mapping[str, Function] | None = None,
        numbers: Collection[str] = (),
        definitions: Mapping[str, lowered.Definition] | None = None,
        phasing: lowered.Phasing | None = None,
    ) -> None:
        self._declared, self._definitions, self._phasing = declared or {}, definitions or {}, phasing
        self._constant = ""  # whose definition is being visited
        self._top = Scope({word: value for word, value in _TRUTHS.items() if word not in numbers})
        self._mentioned = {word.text for word in syntax.nodes([*self._declared.values()]) if isinstance(word, Word)}
        self._written_out: dict[str, Function] = {}
        self._outer_words: dict[str, set[str]] = {}  # by function: the model's names that it uses
        self._path: dict[str, None] = {}
        self._size, self._may_ask = 0, False

    def written_out(self, node: Any, is_query: bool = False) -> Any:
        self._size, self._constant, self._may_ask = 0, "", is_query
        node = self.visit(node, self._top)
        return self._phasing.through_phases(node) if self._phasing else node

    def visit(self, node: Any, scope: Scope) -> Any:
        if isinstance(node, Function):
            return self._function(node.name)
        if isinstance(node, syntax.Assignment | lowered.Definition | lowered.Init):
            self._may_ask = isinstance(node, syntax.Assignment) and node.keyword == "query"
        if isinstance(node, lowered.Definition | lowered.Init):
            self._constant = node.name.text if isinstance(node, lowered.Definition) else ""
        elif isinstance(node, lowered.Invocation):
            node = in_order(node, self._definitions.get(node.name), is_recursive=node.name == self._constant)
        elif self._path and isinstance(node, Word):
            node = syntax.FunctionWord(*node)
        elif self._path and isinstance(node, syntax.Channel):
            node = syntax.FunctionChannel(*node)
        if not isinstance(node, Application):
            return super().visit(node, scope)
        arguments = [self.visit(argument, scope) for argument in node.arguments]
        return self._call(node, arguments) if node.name in self._declared else self._built_in(node, arguments)

    def would_capture(self, variable: str, body: object, scope: Scope) -> bool:
        parts = syntax.nodes(body if variable in self._mentioned else ())
        called = [part for part in parts if isinstance(part, Application) and part.name in self._declared]
        for call in called:
            self._function(Word(call.at, call.name))
        return variable in scope.reserved or any(variable in self._outer_words[call.name] for call in called)

    def _function(self, name: Word) -> Function:
        """The function, with the calls in its own body written out."""
        if name.text in self._path:
            cycle = show_cycle([*list(self._path)[list(self._path).index(name.text) :], name.text])
            fix = "Use `sum i in a..b: e`, or a constant with an index."
            raise name.at.error(f"a function cannot call itself: {cycle}", fix)
        if name.text not in self._written_out:
            declared, self._path[name.text] = self._declared[name.text], None
            _check_parameters(declared)
            parameters, body = self.under(declared.parameters, declared.body, self._top)
            del self._path[name.text]
            self._written_out[name.text] = Function(declared.name, parameters, body)
            own = frozenset([parameter.text for parameter in parameters])
            self._outer_words[name.text] = {word.text for word in free_words(body, own)}
        return self._written_out[name.text]

    def _call(self, call: Application, arguments: list[Expression]) -> Expression:
        name, parameters, body = self._function(Word(call.at, call.name))
        if len(arguments) != len(parameters):
            heading = f"{call.name}({', '.join([word.text for word in self._declared[call.name].parameters])})"
            cause = f"`{call.name}` takes {len(parameters)} number{'s' * (len(parameters) != 1)}, not {len(arguments)}"
            raise call.at.error(cause, f"It is defined as `{heading}` {name.at.seen_from(call.at)}.")
        # What is wrong with the value, such as a negative rate, then shows at the call.
        can_fail = isinstance(body, syntax.Operation) and body.operator in _PARTIAL
        if not (can_fail or isinstance(body, Word | syntax.Reading)):
            body = body._replace(at=call.at)
        value: Expression = substituted(body, dict(zip([word.text for word in parameters], arguments, strict=True)))
        used = {word.text for word in free_words(body)}
        for parameter, argument in zip(parameters, arguments, strict=True):
            if parameter.text not in used:  # The argument is never evaluated, but its names must be checked.
                value = syntax.Conditional(call.at, syntax.Number(call.at, 0), argument, value)
        self._size += len(list(islice(syntax.nodes(value), limits.WRITTEN_OUT + 1)))
        if self._size > limits.WRITTEN_OUT:
            cause = f"written out, the calls of functions are past the limit of {limits.WRITTEN_OUT:,} parts"
            raise call.at.error(cause, "An argument is copied to each place where its parameter stands.")
        return value

    def _built_in(self, call: Application, arguments: list[Expression]) -> Expression:
        at, name, _ = call
        if name == "count":
            raise at.error("this cannot be counted", COUNT_FIX)
        if name == "func" and arguments and isinstance(arguments[0], Word):  # PRISM's older spelling
            name, arguments = arguments[0].text, arguments[1:]
        match name, arguments:
            case "after", [Word(place, event), query] if self._may_ask and not self._path:
                after = syntax.WrittenFilter(at, name, query, syntax.Throughput(at, syntax.Channel(place, event, [])))
                return cast(Expression, after)
            case "after" | "quantile", _:
                fix = "In a query, write `quantile(0.95, F b)` or `after(e, T=? [ F b ])`."
                raise at.error(f"`{name}` does not take this", fix)
        if name not in BUILT_IN:
            fix = FOREIGN_FUNCTIONS.get(name) or did_you_mean(name, [*self._declared, *BUILT_IN])
            raise at.error(f"there is no function `{name}`", fix or f"The built-in ones are {', '.join(BUILT_IN)}.")
        return built_in(at, name, arguments)


def built_in(at: Position, name: str, arguments: list[Expression]) -> Expression:
    """A call of one of BUILT_IN."""
    match name, arguments:
        case "min" | "max", [_, *_]:
            return functools.reduce(lambda left, right: syntax.Operation(at, name, [left, right]), arguments)
        case "round", [value]:
            half = syntax.Number(at, Fraction(1, 2))
            return syntax.Operation(at, "floor", [syntax.Operation(at, "+", [value, half])])
        case "log" | "pow" | "mod", [_, _]:
            return syntax.Operation(at, {"log": LOG_TO_BASE, "pow": "**", "mod": "%"}[name], arguments)
    arity = {"pow": 2, "mod": 2, "within": 3}.get(name, 1)
    if len(arguments) != arity:
        taken = "one or two numbers" if name == "log" else ("one number", "two numbers", "three numbers")[arity - 1]
        raise at.error(f"`{name}` takes {taken}", "A decimal is written with a point, as in `0.5`.")
    return syntax.Operation(at, name, arguments)


def _check_parameters(function: Function) -> None:
    parameters = distinct(function.parameters)
    for node in syntax.nodes(function.body):
        if isinstance(node, syntax.Channel | syntax.CountConstant | syntax.OverInstances) and node.name in parameters:
            fix = f"Pass the count itself, as in `{function.name.text}(count(A))`."
            raise node.at.error(f"`{node.name}` is a number here, and cannot be counted", fix)
