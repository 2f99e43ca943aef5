"""Translates each definition into instructions, which `machine` runs for each of its instances."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.arithmetic import ADD, ASK, COPY, JUMP, JUMP_UNLESS, LARGEST, OPERATIONS, is_small
from markovpi_eg.kernel.fragments.keys import add_key, new_keys
from markovpi_eg.kernel.instances import layout
from markovpi_eg.kernel.instances.layout import MOST_NAMES
from markovpi_eg.kernel.packing import Numbers
from markovpi_eg.language import syntax
from markovpi_eg.language.arithmetic import OPERATORS, Undefined
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.expressions import (
    Frame,
    as_conditional,
    compile_expression,
    compile_integer,
    compile_rate,
    free_words,
)
from markovpi_eg.language.formulas import compile_formula, reads_state
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Rate
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.runtime.restarts import GiveUp

_COMPOSITES = (syntax.New, syntax.Copies)


class Event:
    """The form of a `tau` with a name."""


class Form(NamedTuple):
    prefix: type
    arity: int = 0
    received: tuple[str, ...] = ()


class Question(NamedTuple):
    """A whole expression, for Python to evaluate where the machine cannot."""

    first: int  # instruction
    end: int
    target: int
    indices: dict[str, int]  # their registers
    answer: Callable[[Frame], int]


class Translation:
    """Constant 0 is `init`. The definitions have been checked, so every word has a meaning."""

    def __init__(self, definitions: Definitions) -> None:
        statements = definitions.statements
        assert statements.init
        init = syntax.Definition(syntax.Word(statements.init.at, ""), [], [], statements.init.process)
        self.definitions = [init, *statements.definitions.values()]
        self.constants = {definition.name.text: number for number, definition in enumerate(self.definitions)}
        self.forms: Numbering[Form] = Numbering(Form(syntax.Call), Form(syntax.Compose))
        self.spellings: Numbering[str] = Numbering()  # of channels and binders
        self.large_rates: Numbering[Rate] = Numbering()  # and those that read the state
        self.rates, self.channels = new_keys(), new_keys()
        self.questions: list[Question] = []
        self.longest_list = 0
        self._parameters, self._passed = definitions.parameters, definitions.uses.passed
        self._instructions: list[list[int]] = []
        self._lists: list[int] = []
        self._values: list[Exact | None] = [None] * max(len(definition.indices) for definition in self.definitions)
        self._registers: dict[Exact, int] = {}  # of the numbers that are known
        self._indices: dict[str, int] = {}
        self._names: list[str] = []  # those in scope, outermost first
        _check_summands(self.definitions)
        self.rate_number(0)
        self.program = self._program([self._definition(definition) for definition in self.definitions])

    def rate_number(self, rate: Rate) -> int:
        if isinstance(rate, Formula) or not is_small(rate):
            return add_key(self.rates, (self.large_rates(rate), 0))
        return add_key(self.rates, (rate.numerator, rate.denominator))

    def rate(self, numerator: int, denominator: int) -> Rate:
        if denominator == 1:
            return numerator
        return Fraction(numerator, denominator) if denominator else self.large_rates.keys[numerator]

    def question_at(self, instruction: int) -> Question:
        at = bisect_right(self.questions, instruction, key=lambda question: question.end)
        if at == len(self.questions) or self.questions[at].first > instruction:
            raise GiveUp  # a range has run past the largest index
        return self.questions[at]

    def _program(self, starts: list[int]) -> layout.Program:
        first_alike: dict[tuple[type, int], int] = {}
        forms = [(first_alike.setdefault(form[:2], n), len(form.received)) for n, form in enumerate(self.forms.keys)]
        numbers = [
            (0, 1) if value is None else (value.numerator, value.denominator) if is_small(value) else (1, 0)
            for value in self._values
        ]
        constants = [(start, len(its.parameters)) for start, its in zip(starts, self.definitions, strict=True)]
        instructions, *others = (
            np.array(rows, np.int64).T.copy() for rows in (self._instructions, constants, forms, numbers)
        )
        return layout.Program(
            layout.Instructions(*instructions), np.array(self._lists, np.int64), layout.Constants(*others[0]),
            layout.Forms(*others[1]), Numbers(*others[2]),
        )  # fmt: skip

    def _definition(self, definition: syntax.Definition) -> int:
        self._indices = {index.text: register for register, index in enumerate(definition.indices)}
        with self._binding(definition.parameters):
            start = self._open()
            self._body(definition.body)
        return start

    def _body(self, node: syntax.Process) -> None:
        """An instance whose guards leave a sum is that sum, and not a part that stands for it."""
        if isinstance(node, syntax.Guard):
            self._branch(
                self._condition(node.condition), lambda: self._body(node.then), lambda: self._body(node.otherwise)
            )
        elif _is_sum(node):
            self._summands(node, is_summand=False)
            self._emit(layout.END, layout.SUM)
        else:
            self._parts(node)
            self._emit(layout.END, layout.PARALLEL)

    def _parts(self, node: syntax.Process) -> None:
        match node:
            case syntax.Guard(_, condition, then, otherwise):
                self._branch(self._condition(condition), lambda: self._parts(then), lambda: self._parts(otherwise))
            case syntax.Compose(_, "par", operands):
                for operand in operands:
                    self._parts(operand)
            case syntax.Repeat(_, "par", over, body):
                self._repeat(over, self._integer(over.first), self._integer(over.last), lambda: self._parts(body))
            case syntax.Copies(_, body, number):
                copies = self._integer(number)
                skip = self._emit(JUMP_UNLESS, 0, copies)
                self._open()
                self._parts(body)
                self._emit(layout.CLOSE_COPIES, 0, copies)
                self._land(skip)
            case syntax.New(_, binders, body):
                self._open()
                for name, rate, is_stochastic, span in binders:
                    if is_stochastic or span:
                        raise GiveUp
                    self._emit(
                        layout.BIND, -1 - self.spellings(name.text), self._rate(rate) if rate else self._known(-1)
                    )
                with self._binding([binder.name for binder in binders]):
                    self._parts(body)
                self._emit(layout.CLOSE_SCOPE)
            case syntax.Call() | syntax.Nil():
                self._summands(node, is_summand=False)
            case _:
                self._open()
                self._summands(node, is_summand=False)
                self._emit(layout.CLOSE_SUM)

    def _summands(self, node: syntax.Process, is_summand: bool = True) -> None:
        match node:
            case syntax.Guard(_, condition, then, otherwise):
                self._branch(
                    self._condition(condition), lambda: self._summands(then), lambda: self._summands(otherwise)
                )
            case syntax.Compose(_, _, operands):
                for operand in operands:
                    self._summands(operand)
            case syntax.Repeat(_, _, over, body):
                self._repeat(over, self._integer(over.first), self._integer(over.last), lambda: self._summands(body))
            case syntax.Call(_, name, indices, arguments):
                lists = self._list([*map(self._integer, indices)]), self._list([*map(self._name, arguments)])
                self._emit(layout.SUMMAND_CALL if is_summand else layout.CALL, self.constants[name], *lists)
            case syntax.Delay(_, rate, then):
                is_formula = reads_state(rate, {*self._indices, *self._parameters})
                skip = self._emit(JUMP_UNLESS, 0, register := self._formula(rate) if is_formula else self._rate(rate))
                self._prefix(Form(syntax.Delay), [], then, rate=register)
                self._land(skip)
            case syntax.Replicate() | syntax.Match():
                raise GiveUp
            case syntax.Tau(_, then, None):
                self._prefix(Form(syntax.Tau), [], then)
            case syntax.Tau(_, then, syntax.Channel() as event):
                if event.name in self._names:
                    raise GiveUp
                self._prefix(Form(Event), [event], then)
            case syntax.Toss():
                self._toss(node)
            case syntax.Send(_, channel, message, then):
                self._prefix(Form(syntax.Send, len(message)), [channel, *message], then)
            case syntax.Receive(_, channel, names, then):
                self._prefix(Form(syntax.Receive, len(names), tuple([n.text for n in names])), [channel], then, names)

    def _toss(self, node: syntax.Toss) -> None:
        at, total = node.at, _total_weight(node)
        self._rate(syntax.Operation(at, "/", [total, total]))  # an error if no weight is positive
        self._open()
        self._open()
        for branch in node.branches:
            self._weighted(branch, total, self._indices)
        self._emit(layout.CLOSE_SUM)
        self._emit(layout.CLOSE_PREFIX, self.forms(Form(syntax.Tau)), self._known(0), self._list([]))

    def _weighted(self, branch: syntax.Branch, total: syntax.Expression, outer: dict[str, int]) -> None:
        if branch.ranges:
            over, inner = branch.ranges[0], branch._replace(ranges=branch.ranges[1:])
            if over.variable.text in outer or over.variable.text in self._parameters:
                raise GiveUp  # the total would be taken in another scope
            first, last = self._integer(over.first), self._integer(over.last)
            self._repeat(over, first, last, lambda: self._weighted(inner, total, outer))
        else:
            skip = self._emit(JUMP_UNLESS, 0, self._rate(branch.weight))
            share = self._rate(syntax.Operation(branch.weight.at, "/", [branch.weight, total]))
            self._prefix(Form(syntax.Branch), [], branch.then, rate=share)
            self._land(skip)

    def _prefix(
        self,
        form: Form,
        names: list[syntax.Channel],
        then: syntax.Process,
        received: list[syntax.Word] | None = None,
        rate: int | None = None,
    ) -> None:
        label = self._list([*map(self._name, names)])
        with self._binding(received or []):
            self._open()
            self._parts(then)
        self._emit(layout.CLOSE_PREFIX, self.forms(form), self._known(0) if rate is None else rate, label)

    def _name(self, channel: syntax.Channel) -> int:
        if not channel.indices and channel.name in self._names:
            return self._known(len(self._names) - 1 - self._names[::-1].index(channel.name))
        spelling = 2 * self.spellings(channel.name) + (channel.name in self._passed)
        if not channel.indices:
            return self._known(-1 - 2 * add_key(self.channels, [spelling]) - spelling % 2)
        indices = self._list([*map(self._integer, channel.indices)])
        self._emit(layout.CHANNEL, target := self._register(), indices, spelling)
        return target

    def _condition(self, node: syntax.Expression) -> int:
        evaluate = compile_expression(node, self._indices.keys(), self._parameters)
        return self._whole(node, lambda frame: int(bool(evaluate(frame))), COPY)

    def _integer(self, node: syntax.Expression) -> int:
        return self._whole(node, compile_integer(node, self._indices.keys(), self._parameters, "it"), layout.INTEGER)

    def _rate(self, node: syntax.Expression) -> int:
        """The register gets the rate's number, which is 0 only for 0."""
        evaluate = compile_rate(node, self._indices.keys(), self._parameters)
        return self._whole(node, lambda frame: self.rate_number(evaluate(frame)), layout.RATE)

    def _formula(self, node: syntax.Expression) -> int:
        """As `_rate`. Python fills in the indices."""
        evaluate = compile_formula(node, self._indices.keys(), self._parameters)
        if self._indices.keys().isdisjoint([word.text for word in free_words(node)]):
            with suppress(ModelError):
                return self._known(self.rate_number(evaluate({})))
        first = self._emit(ASK, target := self._register())
        self.questions.append(
            Question(first, first + 1, target, dict(self._indices), lambda frame: self.rate_number(evaluate(frame)))
        )
        return target

    def _whole(self, node: syntax.Expression, answer: Callable[[Frame], int], finish: int) -> int:
        first, value = len(self._instructions), self._expression(node)
        if finish != layout.RATE and value in self._indices.values():
            return value
        if self._values[value] is not None and first == len(self._instructions):
            with suppress(ModelError):
                if abs(known := answer({})) < LARGEST:
                    return self._known(known)
            finish = ASK
        target = value
        if finish != COPY:
            self._emit(finish, target := self._register(), value, value)
        self.questions.append(Question(first, len(self._instructions), target, dict(self._indices), answer))
        return target

    def _expression(self, node: syntax.Expression) -> int:
        match node:
            case syntax.Number(_, value):
                return self._known(value)
            case syntax.Word(_, name):
                return self._indices[name] if name in self._indices else self._known(self._parameters[name])
            case syntax.Operation(_, "and" | "or"):
                return self._expression(as_conditional(node))
            case syntax.Operation(_, operator, operands):
                return self._operation(operator, [self._expression(operand) for operand in operands])
        target = self._register()

        def assign(operation: int, its: syntax.Expression) -> Callable[[], object]:
            return lambda: self._emit(operation, target, self._expression(its), target)

        self._emit(COPY, target, self._known(0), self._known(0))
        if isinstance(node, syntax.Conditional):
            self._branch(self._expression(node.condition), assign(COPY, node.then), assign(COPY, node.otherwise))
        else:
            assert isinstance(node, syntax.Series)
            first, last = ends = self._register(), self._register()
            for register, end in zip(ends, node.over[1:], strict=True):
                self._emit(layout.INTEGER, register, self._expression(end))
            self._repeat(node.over, first, last, assign(ADD, node.body))
        return target

    def _operation(self, operator: str, operands: list[int]) -> int:
        if None not in (values := [self._values[operand] for operand in operands]):
            with suppress(Undefined):
                return self._known(OPERATORS[operator](*values))
        left, right = (operands[-1], operands[0]) if operator in (">", ">=") else (operands[0], operands[-1])
        self._emit(OPERATIONS.get(operator, ASK), target := self._register(), left, right)
        return target

    def _branch(self, condition: int, then: Callable[[], object], otherwise: Callable[[], object]) -> None:
        skip = self._emit(JUMP_UNLESS, 0, condition)
        then()
        leave = self._emit(JUMP)
        self._land(skip)
        otherwise()
        if len(self._instructions) > leave + 1:
            self._land(leave)
        else:
            self._instructions.pop()
            self._instructions[skip][1] = leave

    def _repeat(self, over: syntax.Range, first: int, last: int, body: Callable[[], object]) -> None:
        outer, variable = self._indices, self._register()
        self._indices = {**outer, over.variable.text: variable}
        self._emit(layout.INTEGER, variable, first)
        step = self._emit(layout.STEP, 0, variable, last)
        body()
        self._emit(ADD, variable, variable, self._known(1))
        self._emit(JUMP, step)
        self._land(step)
        self._indices = outer

    @contextmanager
    def _binding(self, names: list[syntax.Word]) -> Iterator[None]:
        outer, self._names = self._names, self._names + [name.text for name in names]
        if len(self._names) > MOST_NAMES:
            raise GiveUp
        yield
        self._names = outer

    def _open(self) -> int:
        return self._emit(layout.OPEN, 0, len(self._names))

    def _emit(self, operation: int, target: int = 0, left: int = 0, right: int = 0) -> int:
        self._instructions.append([operation, target, left, right])
        return len(self._instructions) - 1

    def _land(self, jump: int) -> None:
        self._instructions[jump][1] = len(self._instructions)

    def _list(self, registers: list[int]) -> int:
        self._lists += [len(registers), *registers]
        self.longest_list = max(self.longest_list, len(registers))
        return len(self._lists) - len(registers) - 1

    def _register(self, value: Exact | None = None) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def _known(self, value: Exact) -> int:
        if value not in self._registers:
            self._registers[value] = self._register(value)
        return self._registers[value]


def _total_weight(node: syntax.Toss) -> syntax.Expression:
    total: syntax.Expression = syntax.Number(node.at, 0)
    for ranges, weight, _ in node.branches:
        for over in reversed(ranges):
            weight = syntax.Series(node.at, over, weight)
        total = syntax.Operation(node.at, "+", [total, weight])
    return total


def _is_sum(node: syntax.Process) -> bool:
    return not isinstance(node, _COMPOSITES) and getattr(node, "kind", "sum") == "sum"


def _outcomes(node: syntax.Process) -> list[syntax.Process]:
    """What its guards can leave of a process."""
    found = [node]
    for its in found:
        found += (its.then, its.otherwise) if isinstance(its, syntax.Guard) else ()
    return [its for its in found if not isinstance(its, syntax.Guard)]


def _check_summands(definitions: list[syntax.Definition]) -> None:
    """A summand that unfolds to no sum makes its caller faulty, and the machine does not look into calls."""
    bodies = {definition.name.text: definition.body for definition in definitions}
    summands: list[syntax.Process] = []
    for node in syntax.nodes(list(bodies.values())):
        if isinstance(node, syntax.Compose | syntax.Repeat) and node.kind == "sum":
            summands += node.operands if isinstance(node, syntax.Compose) else [node.body]
    for summand in summands:  # which grows meanwhile
        for outcome in _outcomes(summand):
            if not _is_sum(outcome):
                raise GiveUp
            if isinstance(outcome, syntax.Call) and outcome.name in bodies:
                summands.append(bodies.pop(outcome.name))
