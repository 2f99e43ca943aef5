"""Expressions that read the state: what they may mention, and what is left of them once the numbers are filled in."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from markovpi_eg.errors import InputError, ModelError
from markovpi_eg.language import limits, syntax
from markovpi_eg.language.arithmetic import FUNCTIONS, LOG_TO_BASE, show_number
from markovpi_eg.language.expressions import Frame, checked_rate, compile_expression, free_words
from markovpi_eg.language.substitution import substituted
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Product, Rate

DEADLOCK = "deadlock"  # in a measure, unless the model has a number of that name

_OPEN_ENDED, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(9)
_LEVELS = {
    "or": _OR, "and": _AND, "not": _NOT, "**": _POWER,
    "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "%": _PRODUCT,
}  # fmt: skip


def reads_state(node: syntax.Expression, numbers: Collection[str]) -> bool:
    """Any word that is not among the numbers is taken for a measure."""
    has_reading = any(isinstance(part, syntax.Reading) for part in syntax.nodes(node))
    return has_reading or any(word.text not in numbers for word in free_words(node))


def always_reads_state(node: syntax.Expression, numbers: Collection[str]) -> bool:
    """Whether it still does once the numbers are filled in, whatever those are."""
    match node:
        case syntax.Operation(_, operator, operands):
            decisive = operands[:1] if operator in ("and", "or") else operands
            return True in [always_reads_state(operand, numbers) for operand in decisive]
        case syntax.Conditional():
            condition, then, otherwise = [always_reads_state(branch, numbers) for branch in node[1:]]
            return condition or (then and otherwise)
        case syntax.Series(_, over, body):
            return always_reads_state(body, {*numbers, over.variable.text})
    return reads_state(node, numbers)


def keeps_indices_apart(node: syntax.Expression, indices: Collection[str]) -> bool:
    """Whether no index stands inside a part that reads the state, other than in arithmetic on such parts."""
    if isinstance(node, syntax.Operation | syntax.Conditional):
        operands = node.operands if isinstance(node, syntax.Operation) else node[1:]
        return False not in [keeps_indices_apart(operand, indices) for operand in operands]
    return not (reads_state(node, indices) and any(word.text in indices for word in free_words(node)))


def readings_in(
    node: syntax.Expression, numbers: Collection[str], measures: Mapping[str, syntax.Assignment]
) -> Iterator[syntax.Reading | syntax.Word]:
    """Those of the measures that it uses included. A word is `deadlock`."""
    pending, seen = [node], set()
    for expression in pending:
        yield from (part for part in syntax.nodes(expression) if isinstance(part, syntax.Reading))
        for word in free_words(expression):
            if word.text in seen or (word.text in numbers and (expression is node or word.text == DEADLOCK)):
                continue
            if word.text in measures:
                seen.add(word.text)
                pending.append(measures[word.text].value)
            elif word.text == DEADLOCK:
                yield word


def refuse_flows(
    node: syntax.Expression, numbers: Collection[str], measures: Mapping[str, syntax.Assignment], user: str
) -> None:
    """`throughput` and `deadlock` follow from the rates of a whole state."""
    for reading in readings_in(node, numbers, measures):
        if isinstance(reading, syntax.Word | syntax.Throughput):
            name = DEADLOCK if isinstance(reading, syntax.Word) else "throughput"
            raise node.at.error(f"{user} cannot use `{name}`", "That is worked out from all the rates of a state.")


def reads_flows(node: syntax.Expression, measures: Mapping[str, syntax.Assignment]) -> bool:
    return any(isinstance(reading, syntax.Throughput) for reading in readings_in(node, (), measures))


def is_additive(
    node: syntax.Expression,
    body_of: Callable[[str], syntax.Expression | None],
    may_scale: bool = False,
    variables: frozenset[str] = frozenset(),
) -> bool:
    """Whether it is a constant and a weight for each fragment. A factor counts only in a range, unless it `may_scale`.

    Its numbers are filled in, and so are those of the measures that `body_of` gives.
    """

    def are_additive(*parts: syntax.Expression) -> bool:
        return False not in [is_additive(part, body_of, may_scale, variables) for part in parts]

    if not reads_state(node, variables):
        return True
    match node:
        case syntax.CountConstant() | syntax.CountOffers() | syntax.OverFragments(kind="sum"):
            return True
        case syntax.OverInstances(_, _, bound, body):
            return not reads_state(body, variables.union([variable.text for variable in bound]))
        case syntax.Word(_, name) if measure := body_of(name):
            return is_additive(measure, body_of, may_scale)
        case syntax.Series(_, over, body):
            return is_additive(body, body_of, may_scale, variables | {over.variable.text})
        case syntax.Conditional(_, condition, then, otherwise) if not reads_state(condition, variables):
            return are_additive(then, otherwise)
        case syntax.Operation(_, operator, [left, right]):
            is_number = [not reads_state(operand, variables) for operand in (left, right)]
            is_scaled = {"*": any(is_number), "/": is_number[1]}.get(operator, False) and (may_scale or bool(variables))
            return are_additive(left, right) and (operator in ("+", "-") or is_scaled)
    return False


def with_deadlock(node: syntax.Expression, measures: Mapping[str, syntax.Expression], holds: bool) -> syntax.Expression:
    """The expression for the states that are deadlocks, or for the others. All numbers are filled in."""
    values = {
        word.text: with_deadlock(measures[word.text], measures, holds)
        if word.text in measures
        else syntax.Number(word.at, int(holds))
        for word in free_words(node)
    }
    found: syntax.Expression = substituted(node, values)
    return found


def formula_of(node: syntax.Expression, numbers: Mapping[str, Exact]) -> Rate:
    """A number, if that is what the numbers leave of the expression."""
    expression = filled(node, numbers)
    return (
        expression.value if isinstance(expression, syntax.Number) else Formula(show_expression(expression), expression)
    )


def compile_formula(
    node: syntax.Expression, indices: Collection[str], parameters: Mapping[str, Exact]
) -> Callable[[Frame], Rate]:
    used = [word.text for word in free_words(node) if word.text in indices]

    @functools.lru_cache(maxsize=1024)
    def rate(*values: Exact) -> Rate:
        found = formula_of(node, {**parameters, **dict(zip(used, values, strict=True))})
        if isinstance(found, Formula) and not reads_state(found.expression, ()):
            compile_expression(found.expression, (), {})({})  # raises the error that has kept it from being a number
        return found if isinstance(found, Formula) else checked_rate(found, node.at)

    return lambda frame: rate(*[frame[name] for name in used])


def product(factors: Iterable[Rate | None]) -> Rate | None:
    """The rate of a communication, from its weights and the rates of its channels. None if it has none of those."""
    given = [factor for factor in factors if factor is not None]
    if len(given) < 2:
        return given[0] if given else None
    simple = [inner for factor in given for inner in (factor.factors if isinstance(factor, Product) else [factor])]
    number: Exact = math.prod([factor for factor in simple if not isinstance(factor, Formula)])
    if number and not limits.SMALLEST_RATE <= number <= limits.LARGEST_RATE:
        cause = f"past the limits of {limits.SMALLEST_RATE} and {limits.LARGEST_RATE}"
        raise InputError(f"the weights of a communication multiply to a rate that is {cause}")
    formulas = sorted([factor for factor in simple if isinstance(factor, Formula)], key=show_rate)
    if not (number and formulas):
        return number
    at = formulas[0].expression.at
    operands = [syntax.Number(at, number)] * (number != 1) + [formula.expression for formula in formulas]
    whole = functools.reduce(lambda left, right: syntax.Operation(at, "*", [left, right]), operands)
    return Product(show_expression(whole), whole, (number, *formulas)) if len(operands) > 1 else formulas[0]


def show_rate(rate: Rate) -> str:
    return rate.text if isinstance(rate, Formula) else show_number(rate)


def show_expression(node: syntax.Expression | syntax.WrittenOperator, tightness: int = _OPEN_ENDED) -> str:
    level, text = _written(node)
    return f"({text})" if level < tightness else text


def filled(node: Any, numbers: Mapping[str, Exact]) -> Any:
    """A part that has a value becomes that value. One with an error stays, since a state may never get to it."""
    match node:
        case syntax.Word(at, name):
            return syntax.Number(at, numbers[name]) if name in numbers else node
        case syntax.Operation(at, operator, operands):
            node = syntax.Operation(at, operator, [filled(operand, numbers) for operand in operands])
            first = node.operands[0]
            if (
                operator in ("and", "or")
                and isinstance(first, syntax.Number)
                and bool(first.value) == (operator == "or")
            ):
                return syntax.Number(at, int(operator == "or"))
        case syntax.Conditional(at, condition, then, otherwise):
            if isinstance(condition := filled(condition, numbers), syntax.Number):
                return filled(then if condition.value else otherwise, numbers)
            return syntax.Conditional(at, condition, filled(then, numbers), filled(otherwise, numbers))
        case syntax.Series(at, syntax.Range(variable, first, last), body):
            over = syntax.Range(variable, filled(first, numbers), filled(last, numbers))
            node = syntax.Series(at, over, filled(body, _hiding([variable], numbers)))
            if reads_state(node, ()):
                return node
        case syntax.OverInstances() | syntax.OverFragments():
            inner = _hiding(node.variables, numbers) if isinstance(node, syntax.OverInstances) else numbers
            return node._replace(body=filled(node.body, inner))
        case syntax.CountConstant() | syntax.Channel():
            indices: Any = node.indices and [filled(index, numbers) for index in node.indices]
            return node._replace(indices=indices)
        case syntax.CountOffers(at, channel, outputs):
            return syntax.CountOffers(at, filled(channel, numbers), outputs)
        case syntax.Throughput(at, event):
            return syntax.Throughput(at, filled(event, numbers))
        case _:
            return node
    if isinstance(node, syntax.Series) or all(isinstance(operand, syntax.Number) for operand in node.operands):
        with suppress(ModelError):
            return syntax.Number(node.at, compile_expression(node, (), {})({}))
    return node


def _hiding(variables: list[syntax.Word], numbers: Mapping[str, Exact]) -> dict[str, Exact]:
    hidden = {variable.text for variable in variables}
    return {name: value for name, value in numbers.items() if name not in hidden}


def _written(node: syntax.Expression | syntax.WrittenOperator | syntax.WrittenFilter) -> tuple[int, str]:
    match node:
        case syntax.WrittenOperator(_, "Q", path=syntax.Path(_, _, [goal], _, [share])):
            return _ATOM, f"quantile({show_expression(share)}, F ({show_expression(goal)}))"
        case syntax.WrittenOperator():
            return _ATOM, _written_operator(node)
        case syntax.WrittenFilter(_, _, value) if event := syntax.event_of(node):
            return _ATOM, f"after({_indexed(event.name, event.indices)}, {show_expression(value)})"
        case syntax.WrittenFilter(_, kind, value, states):
            return _ATOM, f"filter({kind}, {show_expression(value)}, {show_expression(states)})"
        case syntax.Number(_, value):
            text = show_number(value)
            return _SUM if value < 0 else _PRODUCT if "/" in text else _ATOM, text
        case syntax.Word(_, name):
            return _ATOM, name
        case syntax.GeneralDelay(_, name, arguments):
            return _ATOM, f"~{name}({', '.join([show_expression(argument) for argument in arguments])})"
        case syntax.Operation(_, operator, operands) if operator in (*FUNCTIONS, LOG_TO_BASE):
            return _ATOM, f"{operator.split()[0]}({', '.join([show_expression(operand) for operand in operands])})"
        case syntax.Operation(_, "not", [operand]):
            return _NOT, f"not {show_expression(operand, _NOT)}"
        case syntax.Operation(_, operator, operands):
            level = _LEVELS.get(operator, _COMPARISON)
            left = show_expression(operands[0], level + (level in (_COMPARISON, _POWER)))
            return level, f"{left} {operator} {show_expression(operands[1], level + 1)}"
        case syntax.Conditional():
            condition, then, otherwise = [show_expression(branch) for branch in node[1:]]
            return _OPEN_ENDED, f"if {condition} then {then} else {otherwise}"
        case syntax.Series(_, syntax.Range(variable, first, last), body):
            ends = f"{show_expression(first, _OR)}..{show_expression(last, _OR)}"
            return _OPEN_ENDED, f"sum {variable.text} in {ends}: {show_expression(body)}"
        case syntax.OverInstances(_, name, variables, body):
            return _OPEN_ENDED, f"sum {_indexed(name, variables)}: {show_expression(body)}"
        case syntax.OverFragments(_, kind, body):
            return _OPEN_ENDED, f"{kind} fragments: {show_expression(body)}"
        case syntax.CountConstant(_, name, indices):
            return _ATOM, f"count({_indexed(name, indices or [])})"
        case syntax.CountOffers(_, channel, outputs):
            return _ATOM, f"count({_indexed(channel.name, channel.indices)}{'!' if outputs else '?'})"
        case syntax.Throughput(_, event):
            return _ATOM, f"throughput({_indexed(event.name, event.indices)})"


def _written_operator(node: syntax.WrittenOperator) -> str:
    """Operands stand in brackets, since a name in them could be taken for a path's letter."""
    path, measure = node.path, node.measure
    reward = f'"{measure.text}"' if isinstance(measure, syntax.Word) else measure and show_expression(measure)
    reward = f"({show_expression(node.reward)})" if node.reward else reward
    question = f"{node.sign.text}{_plain(node.threshold)}" if node.threshold else "=?"
    times = ",".join(map(_plain, path.times))
    step = path.letter + (f"[{times}]" if len(path.times) > 1 else path.sign.replace("==", "=") + times)
    *left, right = [f"({show_expression(operand)})" for operand in path.operands] or [""]
    inside = " ".join(filter(None, [*left, step, right]))
    return f"{node.letter}{f'{{{reward}}}' if reward else ''}{node.optimum}{question} [ {inside} ]"


def _plain(node: syntax.Expression) -> str:
    """A time or a threshold."""
    return show_expression(node, _ATOM + (not isinstance(node, syntax.Word | syntax.Number)))


def _indexed(name: str, indices: Collection[syntax.Expression | None]) -> str:
    listed = ",".join([show_expression(index) if index else "_" for index in indices])
    return f"{name}[{listed}]" if listed else name
