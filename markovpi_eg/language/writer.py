"""The lowered form as `.pi` text, for the models that readers of other languages make. Those pass no names."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence

from markovpi_eg.language import lowered
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.lowered import Definition, Process, Step
from markovpi_eg.language.syntax import Assignment, Channel, Exact, Expression, NoValue, Number, Range, RealIndex, Word
from markovpi_eg.language.terms import Action

_CLOSED = 1  # the tightness at which `if` and `sum` get brackets
_INDENT = "\n    "


def write_model(notes: Iterable[str], statements: Sequence[lowered.Statement], values: Mapping[str, Exact]) -> str:
    """`values` take the place of the parameters' own. Statements of one keyword make a paragraph."""
    definitions = {one.name.text: one for one in statements if isinstance(one, Definition)}
    lines, last = ["// " + " ".join(note.split()) for note in notes], ""
    for statement in statements:
        keyword = statement.keyword if isinstance(statement, Assignment) else ""
        lines += [""] * (keyword != last or not keyword)
        lines.append(_statement(statement, definitions, values) + ";")
        last = keyword
    return "\n".join(lines) + "\n"


def _statement(statement: lowered.Statement, definitions: Mapping[str, Definition], values: Mapping[str, Exact]) -> str:
    match statement:
        case Assignment("param", name, _) if name.text in values:
            return f"param {name.text} = {show_expression(Number(name.at, values[name.text]))}"
        case Assignment("param", name, NoValue()):
            return f"param {name.text}"
        case Assignment("observe", _, condition):
            return f"observe {show_expression(condition)}"
        case Assignment(keyword, name, value):
            is_plain = keyword != "query" or re.fullmatch(
                r"(?!(if|then|else|and|or|not)$)[A-Za-z]\w*", name.text, re.ASCII
            )
            return f"{keyword} {name.text if is_plain else json.dumps(name.text)} = {show_expression(value)}"
        case Definition(name, indices, _, body, is_distinct):
            heading = _indexed(name.text, ["real " * isinstance(index, RealIndex) + index.text for index in indices])
            return f"{'distinct ' * is_distinct}{heading} = {_Processes(definitions, name.text).term(body)}"
        case lowered.Init(_, process):
            return f"init {_Processes(definitions, '').process(process)}"
    raise AssertionError(f"no reader makes {statement}")


class _Processes:
    """Those in the body of one constant. Its calls of itself give only the indices that change."""

    def __init__(self, definitions: Mapping[str, Definition], constant: str) -> None:
        self._definitions, self._constant = definitions, constant

    def process(self, process: Process) -> str:
        if isinstance(process, lowered.Composition) and not process.is_sum and process.operands:
            return " | ".join([self.term(operand) for operand in process.operands])
        return self.term(process)

    def term(self, process: Process) -> str:
        match process:
            case None | lowered.Composition(_, _, []):
                return "0"
            case lowered.Composition(_, _, [only]):
                return self.term(only)
            case lowered.Composition(_, True, summands):
                return f"({_INDENT}  " + f"{_INDENT}+ ".join([self.term(summand) for summand in summands]) + "\n)"
            case lowered.Composition():
                return f"({self.process(process)})"
            case lowered.Condition(test, then, None):
                return f"if {show_expression(test, _CLOSED)} then {self.term(then)}"
            case lowered.Iteration(_, True, over, body):
                return f"sum {_range(over)} {self.term(body)}"
            case lowered.Population(_, copies, lowered.Invocation() as call):
                is_plain = isinstance(copies, Word | Number)
                return f"{self._call(call)}^{show_expression(copies) if is_plain else f'({show_expression(copies)})'}"
            case lowered.Invocation():
                return self._call(process)
            case Step(then=lowered.Coin(_, branches)):
                return f"{{{self._branches(branches)}}}"
            case Step():
                return f"{_prefix(process)}.{self.term(process.then)}"
        raise AssertionError(f"no reader makes {process}")

    def _branches(self, process: Process) -> str:
        if isinstance(process, lowered.Iteration):
            return f"for {_range(process.over)} {self._branches(process.body)}"
        if isinstance(process, lowered.Composition):
            return ", ".join([self._branches(branch) for branch in process.operands])
        assert isinstance(process, Step) and process.rate
        return f"{show_expression(process.rate, _CLOSED)}: {self.process(process.then)}"

    def _call(self, call: lowered.Invocation) -> str:
        given = list(zip(self._definitions[call.name].indices, call.indices, strict=True))
        if call.name == self._constant:
            changed = [(index, value) for index, value in given if not _is_word(value, index.text)]
            given = changed or given[:1]
        return _indexed(call.name, [f"{index.text}={show_expression(value, _CLOSED)}" for index, value in given])


def _prefix(step: Step) -> str:
    rate = f"({show_expression(step.rate)})" if step.rate else ""
    if step.action is Action.DELAY:
        return rate
    if step.action is Action.TAU:
        return f"event {_channel(step.event)}" if step.event else "tau"
    if step.action is Action.BROADCAST:
        return f"broadcast {_channel(step.names[0])}<>"
    offers = " & ".join([_channel(name) + ("<>" if step.action is Action.OUTPUT else "()") for name in step.names])
    return f"{offers} @ {rate}" if rate else offers


def _channel(channel: Channel) -> str:
    return _indexed(channel.name, [show_expression(index, _CLOSED) for index in channel.indices])


def _range(over: Range) -> str:
    return f"{over.variable.text} in {show_expression(over.first, _CLOSED)}..{show_expression(over.last, _CLOSED)}:"


def _indexed(name: str, indices: list[str]) -> str:
    return f"{name}[{', '.join(indices)}]" if indices else f"{name}"


def _is_word(node: Expression, text: str) -> bool:
    return isinstance(node, Word) and node.text == text
