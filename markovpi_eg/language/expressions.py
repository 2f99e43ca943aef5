"""Expressions, checked once and turned into functions of the indices in scope."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from markovpi_eg.errors import ModelError
from markovpi_eg.language import limits, syntax
from markovpi_eg.language.arithmetic import OPERATORS, Undefined, show_number
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact

Frame = dict[Any, Any]  # the values of indices by their names, and whatever else one evaluation keeps
Evaluator = Callable[[Frame], Exact]

STATE_FIX = "Only a measure, a query, a goal, the rate of a delay and the weight of an offer can depend on the state."

_STEPS = object()
_FOREIGN_NUMBERS = {
    **dict.fromkeys(("True", "False", "TRUE", "FALSE"), "Write `true` or `false`."),
    "init": 'Only a query can ask for the start, as `"init"`.',
    **dict.fromkeys(("infty", "inf"), "No rate is infinite or passive. A step that takes no time is `tau.P`."),
}


def compile_expression(node: syntax.Expression, indices: Collection[str], parameters: Mapping[str, Exact]) -> Evaluator:
    match node:
        case syntax.Number(_, value):
            return lambda frame: value
        case syntax.Word(_, name) if name in indices:
            return lambda frame: frame[name]
        case syntax.Word(_, name) if name in parameters:
            parameter = parameters[name]
            return lambda frame: parameter
        case syntax.Word():
            raise unknown_number(node, [*indices, *parameters])
        case syntax.Operation(at, operator, operands):
            return _operation(at, operator, [compile_expression(operand, indices, parameters) for operand in operands])
        case syntax.Conditional():
            condition, then, otherwise = [compile_expression(branch, indices, parameters) for branch in node[1:]]
            return lambda frame: then(frame) if condition(frame) else otherwise(frame)
        case syntax.Series(at, over, body):
            each = compile_range(over, indices, parameters)
            scope = indices if isinstance(indices, Counter) else Counter(indices)
            with in_scope(over.variable.text, scope):
                term = compile_expression(body, scope, parameters)
            return lambda frame: _total(at, each(frame, term))
    raise node.at.error("the state cannot be read here", STATE_FIX)


def compile_integer(
    node: syntax.Expression, indices: Collection[str], parameters: Mapping[str, Exact], role: str, fix: str = ""
) -> Callable[[Frame], int]:
    evaluate = compile_expression(node, indices, parameters)

    def integer(frame: Frame) -> int:
        value = evaluate(frame)
        if not isinstance(value, int):
            cause = f"{role} must be an integer, not {show_number(value)}"
            raise node.at.error(cause, f"Round it with `floor` or `ceil`. {fix}")
        return value

    return integer


def compile_index(
    node: syntax.Expression, declared: syntax.Word, indices: Collection[str], parameters: Mapping[str, Exact]
) -> Evaluator:
    """The value that a call or a count gives to an index of a constant."""
    if isinstance(declared, syntax.RealIndex):
        return compile_expression(node, indices, parameters)
    return compile_integer(node, indices, parameters, "an index", f"Or define it as `[real {declared.text}]`.")


def compile_rate(
    node: syntax.Expression, indices: Collection[str], parameters: Mapping[str, Exact], role: str = "rate"
) -> Evaluator:
    evaluate = compile_expression(node, indices, parameters)

    return lambda frame: checked_rate(evaluate(frame), node.at, role)


def checked_rate(value: Exact, at: Position, role: str = "rate") -> Exact:
    if value.numerator < 0:
        raise at.error(f"a {role} cannot be negative, and this is {show_number(value)}", "Guard it with `if`.")
    size = value.numerator.bit_length() - value.denominator.bit_length()
    if abs(size) > 400 and not limits.SMALLEST_RATE <= value <= limits.LARGEST_RATE:
        cause = f"this {role} is past the limits of {limits.SMALLEST_RATE} and {limits.LARGEST_RATE}"
        raise at.error(cause, "Choose another unit of time." if role == "rate" else "")
    return value


def compile_range(
    over: syntax.Range, indices: Collection[str], parameters: Mapping[str, Exact]
) -> Callable[[Frame, Callable[[Frame], Any]], list[Any]]:
    """A function that evaluates a body for each value of the range's variable."""
    first, last = [compile_integer(end, indices, parameters, "the end of a range") for end in (over.first, over.last)]
    variable = over.variable.text

    def each(frame: Frame, body: Callable[[Frame], Any]) -> list[Any]:
        start, stop = first(frame), last(frame) + 1
        frame[_STEPS] = range_steps(frame) + max(0, stop - start)
        if frame[_STEPS] > limits.RANGE_STEPS:
            cause = f"this range, with those around it, is past the limit of {limits.RANGE_STEPS:,} steps"
            raise over.variable.at.error(cause, "Write equal components as copies, `P^n`.")
        hidden = frame.get(variable)
        results = []
        for frame[variable] in range(start, stop):
            results.append(body(frame))
        frame[variable] = hidden
        return results

    return each


def as_conditional(node: syntax.Operation) -> syntax.Conditional:
    """An `and` or an `or`."""
    at, operator, (left, right) = node
    truth = syntax.Operation(at, "!=", [right, syntax.Number(at, 0)])
    branches = (truth, syntax.Number(at, 0)) if operator == "and" else (syntax.Number(at, 1), truth)
    return syntax.Conditional(at, left, *branches)


def range_steps(frame: Frame) -> int:
    """The steps that ranges have taken in this evaluation."""
    steps: int = frame.get(_STEPS, 0)
    return steps


@contextmanager
def in_scope(name: str, scope: Counter[str]) -> Iterator[None]:
    """Bind a range's variable in place: a copy of the scope for each nested range would cost quadratic time."""
    scope[name] += 1
    try:
        yield
    finally:
        scope[name] -= 1
        if not scope[name]:
            del scope[name]


def unknown_number(word: syntax.Word, known: Iterable[str]) -> ModelError:
    fix = _FOREIGN_NUMBERS.get(word.text) or did_you_mean(word.text, known)
    if not fix and word.text.startswith("ν") and word.text[1:2].isalpha():
        fix = f"A restriction takes no dot: `({word.text}) P`. For a rate, declare `param {word.text} = 1;`."
    fix = fix or f"Declare it: `param {word.text} = 1;`."
    return word.at.error(f"`{word.text}` is no parameter or index", fix)


def free_words(node: syntax.Expression, bound: frozenset[str] = frozenset()) -> list[syntax.Word]:
    """The names that an expression needs from outside."""
    words: list[syntax.Word] = []
    _collect_words(node, Counter(bound), words)
    return words


def _collect_words(
    node: syntax.Expression | syntax.WrittenOperator | syntax.WrittenFilter | None,
    bound: Counter[str],
    words: list[syntax.Word],
) -> None:
    below: Iterable[syntax.Expression | None] = ()
    match node:
        case syntax.Word(_, name) if name not in bound:
            words.append(node)
        case syntax.Series(_, syntax.Range(variable, first, last), body):
            _collect_words(first, bound, words)
            _collect_words(last, bound, words)
            with in_scope(variable.text, bound):
                _collect_words(body, bound, words)
        case syntax.Operation():
            below = node.operands
        case syntax.Conditional():
            below = node[1:]
        case syntax.CountConstant():
            below = node.indices or []
        case syntax.CountOffers(_, channel) | syntax.Throughput(_, channel):
            below = channel.indices
        case syntax.WrittenOperator(path=path):
            below = [node.threshold, node.reward, *path.times, *path.operands]
        case syntax.WrittenFilter():
            below = [node.value, node.states]
        case syntax.OverFragments():
            below = [node.body]
        case syntax.OverInstances(_, _, variables, body):
            _collect_words(body, bound + Counter([variable.text for variable in variables]), words)
    for operand in below:
        _collect_words(operand, bound, words)


def dependency_order(assignments: Mapping[str, syntax.Assignment]) -> list[str]:
    """The names of parameters, or of measures, each after those it is computed from."""
    done: dict[str, None] = {}
    path: dict[str, None] = {}

    def visit(name: str) -> None:
        path[name] = None
        for word in free_words(assignments[name].value):
            if word.text in path:
                cycle = [*list(path)[list(path).index(word.text) :], word.text]
                raise word.at.error(f"`{word.text}` is computed from itself: {show_cycle(cycle)}", "Break the cycle.")
            if word.text in assignments and word.text not in done:
                visit(word.text)
        del path[name]
        done[name] = None

    for name in assignments:
        visit(name)
    return list(done)


def show_cycle(cycle: list[str]) -> str:
    return " -> ".join(cycle if len(cycle) <= 20 else [*cycle[:10], "...", cycle[-1]])


def _operation(at: Position, operator: str, operands: list[Evaluator]) -> Evaluator:
    left, right = operands[0], operands[-1]
    if operator == "and":
        return lambda frame: 1 if left(frame) and right(frame) else 0
    if operator == "or":
        return lambda frame: 1 if left(frame) or right(frame) else 0
    apply = OPERATORS[operator]
    arity = len(operands)

    def evaluate(frame: Frame) -> Exact:
        try:
            if arity == 2:
                return apply(left(frame), right(frame))
            return apply(*[operand(frame) for operand in operands])
        except Undefined as undefined:
            raise at.error(str(undefined)) from None

    return evaluate


def _total(at: Position, values: list[Exact]) -> Exact:
    total: Exact = 0
    try:
        for value in values:
            total = OPERATORS["+"](total, value)
    except Undefined as undefined:
        raise at.error(str(undefined)) from None
    return total
