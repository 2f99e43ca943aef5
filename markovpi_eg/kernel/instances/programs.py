"""Translates the lowered form into instructions, which `machine` runs for each instance of a definition.

Besides the bytecode for numbers, a program has instructions that build a node from the inside out. The body
`if n > 0 then (2).Queue[n-1]` becomes

    OPEN
    LESS         t  0  n
    JUMP_UNLESS  to END, t
    OPEN
    SUBTRACT     u  n  1
    CALL         Queue [u]
    CLOSE_PREFIX delay, rate 2
    END          sum

Where the machine cannot go on, it stops, and that one instance is expanded in Python. Its term is translated here too.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, assert_never

from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.assembler import Assembler
from markovpi_eg.kernel.bytecode import DENOMINATOR, FAIL, NUMERATOR
from markovpi_eg.kernel.instances import layout
from markovpi_eg.kernel.instances.real_indices import Quotient, split
from markovpi_eg.kernel.instances.symbols import Form, Symbols, is_outsized
from markovpi_eg.kernel.rates import NEVER, NO_RATE, Site
from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.arithmetic import OPERATORS
from markovpi_eg.language.distributions import compile_distribution, trait
from markovpi_eg.language.expansion import member_spelling
from markovpi_eg.language.expressions import Frame, compile_expression, compile_rate, free_words
from markovpi_eg.language.formulas import always_reads_state, compile_formula, filled, reads_state, show_expression
from markovpi_eg.language.lifting import Lifting
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Binder, Channel, Exact, Expression
from markovpi_eg.language.terms import Action, Formula, Rate

_TOO_PRECISE = "a number that is too large for the kernel, or that floats cannot settle"
_MOST_MEMBERS = 10_000  # of a family of names that is written out in a program


class Stop(NamedTuple):
    """Why the machine has left an instance to Python."""

    at: Position
    form: str


class _Total(NamedTuple):
    """The sum of the weights of the coin that is being translated."""

    register: int
    expression: Expression
    variables: dict[str, int]  # those that it uses


class Translator(Assembler):
    """`composites` are the constants that could unfold to something other than a sum."""

    def __init__(
        self, symbols: Symbols, composites: set[str], start: int, first_register: int, first_list: int
    ) -> None:
        super().__init__(symbols.definitions.parameters, start, first_register)
        self.lists: list[int] = []  # each is its length, and then registers
        self.stops: list[Stop] = []  # by instruction
        self.widest = 0  # the most names in scope or in a list
        self._symbols, self._composites, self._first_list = symbols, composites, first_list
        self._stop = Stop(symbols.definitions.statements.end, _TOO_PRECISE)
        self._depths: dict[Binder, int] = {}  # A private name is the number of those that are bound around its binder.
        self._members: dict[Binder, range] = {}
        self._in_scope = 0
        self._stochastic: dict[Binder, tuple[int, int]] = {}  # the registers of its rate, and of whether it is used
        self._total: _Total | None = None

    def emit(self, operation: int, target: int = 0, left: int = 0, right: int = 0) -> int:
        self.stops[self.end - self.start :] = [self._stop]
        return super().emit(operation, target, left, right)

    def expression(self, node: Expression) -> int:
        self._stop = Stop(node.at, _TOO_PRECISE)
        return super().expression(node)

    def definition(self, definition: lowered.Definition) -> int:
        """Returns where its code starts. The indices of an instance are in the first registers of the machine."""
        self.variables = {index.text: register for register, index in enumerate(definition.indices)}
        with self._binding(definition.parameters):
            start = self._open()
            if definition.is_distinct:
                self._summands(definition.body)
                self.emit(layout.END, layout.SUM)
            else:
                self._body(definition.body)
        return start

    def _body(self, node: Process) -> None:
        """An instance whose guards leave a sum is that sum, and not a part that stands for it."""
        if isinstance(node, lowered.Condition):
            self._condition(node, self._body)
        elif isinstance(node, lowered.Restriction) and all(binder.is_stochastic for binder in node.binders):
            self._bind_stochastic(node.binders)
            self._body(node.body)
        elif lowered.is_composite(node):
            self._parts(node)
            self.emit(layout.END, layout.PARALLEL)
        else:
            self._summands(node, layout.PART)
            self.emit(layout.END, layout.SUM)

    def _parts(self, node: Process) -> None:
        match node:
            case lowered.Condition():
                self._condition(node, self._parts)
            case lowered.Composition(is_sum=False):
                for operand in node.operands:
                    self._parts(operand)
            case lowered.Iteration(is_sum=False):
                with self.loop(node.over):
                    self._parts(node.body)
            case lowered.Population():
                self._population(node)
            case lowered.Restriction():
                self._restriction(node)
            case lowered.Invocation() | lowered.Replication() | None:
                self._summands(node, layout.PART)
            case Step() | lowered.Coin() | lowered.Composition() | lowered.Iteration():
                self._open()
                self._summands(node)
                self.emit(layout.CLOSE_SUM)
            case _:
                assert_never(node)

    def _summands(self, node: Process, form: int = layout.SUMMAND) -> None:
        """`form` is that of the item which a call makes, if the process is no more than one."""
        match node:
            case lowered.Condition():
                self._condition(node, self._summands)
            case lowered.Composition():
                for operand in node.operands:
                    self._summands(operand)
            case lowered.Iteration():
                with self.loop(node.over):
                    self._summands(node.body)
            case Step():
                self._step(node)
            case lowered.Coin():
                self._coin(node)
            case lowered.Invocation():
                self._call(node, form)
            case lowered.Replication():
                self._replication(node, form)
            case lowered.Population() | lowered.Restriction():
                raise AssertionError("lowering lets no such summand through")
            case None:
                pass
            case _:
                assert_never(node)

    def _condition(self, node: lowered.Condition, translate: Callable[[Process], None]) -> None:
        self.branch(node.test, lambda: translate(node.then), lambda: translate(node.otherwise))

    def _call(self, node: lowered.Invocation, form: int) -> None:
        if form == layout.SUMMAND and node.name in self._composites:
            self._leave(node.at, "a summand that could unfold to a parallel composition or a restriction")
        reals, literals = self._symbols.reals(node.name), _literals(node.indices)
        if literals and all(is_real or isinstance(value, int) for value, is_real in zip(literals, reals, strict=True)):
            constant, whole = self._symbols.instance(node.name, literals)  # This may be an outsized one.
            indices = [*map(self.constant, whole)]
        else:
            constant, indices = self._symbols.constant(node.name), []
            for index, is_real in zip(node.indices, reals, strict=True):
                indices += self._real_index(index) if is_real else [self.integer(index)]
        lists = self._list(indices), self._list([*map(self._name, node.arguments)])
        self.emit(layout.SUMMAND_CALL if form == layout.SUMMAND else layout.CALL, constant, *lists)

    def _real_index(self, node: Expression) -> list[int]:
        """The registers of the three whole indices that stand for it."""
        if isinstance(node, Quotient):
            return [*map(self.integer, free_words(node))]
        value = self.expression(node)
        if (known := self.value_in(value)) is not None and not is_outsized(parts := split(known)):
            return [*map(self.constant, parts)]
        self.emit(NUMERATOR, numerator := self.register(), value, value)
        self.emit(DENOMINATOR, denominator := self.register(), value, value)
        return [numerator, denominator, self.constant(0)]

    def _population(self, node: lowered.Population) -> None:
        with self.unless_zero(copies := self.integer(node.copies)):
            self._open()
            outer, self._stochastic = self._stochastic, {}
            self._parts(node.body)
            self._stochastic = outer
            self.emit(layout.CLOSE_COPIES, 0, copies)

    def _replication(self, node: lowered.Replication, form: int) -> None:
        """A replication is a call of a constant. Unless it uses an index, all instances call the same one."""
        inside = list(lowered.subprocesses(node))
        free = lowered.free_binders(inside)
        if self._used(*[found for process in inside for found in lowered.expressions_of(process)]):
            return self._leave(node.at, "a replication that depends on an index")
        if any(binder.members or binder.is_stochastic for binder in free):
            return self._leave(node.at, "a replication that uses a family of names or a stochastic name")
        template = self._symbols.definitions.template(
            lowered.Definition(syntax.Word(node.at, ""), [], tuple(free), node)
        )
        try:
            call = template.expand().term
        except ModelError:
            return self._leave(node.at, "an error")
        return self._summands(Lifting(node.at, dict(zip(template.parameters, free, strict=True))).process(call), form)

    # ---- Prefixes

    def _step(self, written: Step) -> None:
        if written.action.is_test:
            names = self._list([*map(self._name, written.names)])
            self._open()
            self._summands(written.then)
            self.emit(layout.CLOSE_TEST, self._symbols.form(Form(written.action)), self.constant(NO_RATE), names)
            return
        step, label, arity = self._symbols.summands.transition(written)
        received = tuple([binder.name.text for binder in step.binds])
        form = self._symbols.form(Form(step.action, label, arity, step.event is not None, received, step.arities))
        rate = self._rate_of(step)
        with self.unless_zero(self.operation("!=", rate, self.constant(NEVER))):
            names = self._list([*map(self._name, (step.event,) if step.event else step.names)])
            outer, self._total = self._total, None
            with self._binding(step.binds):
                self._open()
                self._parts(step.then)
            self._total = outer
            self.emit(layout.CLOSE_PREFIX, form, rate, names)

    def _coin(self, node: lowered.Coin) -> None:
        total = _total_weight(node.branches, node.at)
        self._total = _Total(register := self.expression(total), total, self._used(total))
        self._leave(node.at, "an error", self.operation("<=", register, self.constant(0)))
        self._summands(node.branches)
        self._total = None

    def _rate_of(self, step: Step) -> int:
        """The register that gets the number of its rate."""
        if step.stochastic in self._stochastic:
            rate, is_used = self._stochastic[step.stochastic]
            self._leave(step.at, "an error", is_used)
            self.copy(is_used, self.constant(1))
            return rate
        if step.stochastic:
            self._leave(step.at, "a stochastic name inside copies")
        if not step.rate:
            return self.constant(NO_RATE)
        if step.action is Action.BRANCH and self._total:
            return self._share(step.rate, self._total)
        return self._formula(step.rate) if step.reads_state else self._rate(step.rate)

    def _rate(self, node: Expression, may_defer: bool = True) -> int:
        if isinstance(node, syntax.GeneralDelay):
            return self._distribution(node)
        used = self._used(node)
        value = _by_position(compile_rate(node, used, self._parameters), used)
        if not used:
            with suppress(ModelError):
                return self.constant(self._symbols.rates.number(value(())))
        site = self._site(Site(value, tuple(used)), list(used.values())) if may_defer else -1
        self.emit(layout.RATE, target := self.register(), self.expression(node), site)
        return target

    def _distribution(self, node: syntax.GeneralDelay) -> int:
        used = self._used(node)
        value = _by_position(compile_distribution(node, used, self._parameters), used)
        if not used:
            with suppress(ModelError):
                return self.constant(self._symbols.rates.number(value(())))
        for argument in node.operands:  # The machine stops at one that is undefined.
            self.expression(argument)
        self._leave(node.at, "an error", self.operation("not", self.expression(trait(node, "requirement"))))
        site = self._site(Site(value, tuple(used), is_distribution=True), list(used.values()))
        self.emit(layout.RATE, target := self.register(), -1, site)
        return target

    def _share(self, weight: Expression, total: _Total) -> int:
        """A range of the coin can hide an index that the total uses, so each of the two has indices of its own."""
        used = self._used(weight)
        part = _by_position(compile_expression(weight, used, self._parameters), used)
        whole = _by_position(compile_expression(total.expression, total.variables, self._parameters), total.variables)

        def probability(indices: Sequence[int]) -> Exact:
            return OPERATORS["/"](part(indices[: len(used)]), whole(indices[len(used) :]))

        site = self._site(Site(probability, (*used, *total.variables)), [*used.values(), *total.variables.values()])
        share = self.operation("/", self.expression(weight), total.register)
        self.emit(layout.RATE, target := self.register(), share, site)
        return target

    def _formula(self, node: Expression) -> int:
        """Whether a rate still reads the state, or is a number after all, can depend on the indices."""
        used, numbers = self._used(node), {*self.variables, *self._parameters}
        value, target = _by_position(compile_formula(node, used, self._parameters), used), self.register()
        open_form = filled(node, {name: number for name, number in self._parameters.items() if name not in used})
        if not reads_state(node, numbers):
            return self._rate(node)
        if not used:
            with suppress(ModelError):
                return self.constant(self._symbols.rates.number(value(())))
        if always_reads_state(open_form, used):
            formula = Formula(f"{', '.join(used)} -> {show_expression(open_form)}", open_form)
            self.emit(layout.RATE, target, -1, self._site(Site(value, tuple(used), formula), list(used.values())))
        elif isinstance(node, syntax.Conditional) and not reads_state(node.condition, numbers):
            self.branch(
                node.condition,
                lambda: self.copy(target, self._formula(node.then)),
                lambda: self.copy(target, self._formula(node.otherwise)),
            )
        else:
            self._leave(node.at, "a rate that reads the state at some indices only")
        return target

    def _site(self, site: Site, indices: list[int]) -> int:
        return self._list([self.constant(self._symbols.rates.add_site(site)), *indices])

    def _used(self, *expressions: Expression) -> dict[str, int]:
        """The indices that stand in them, with their registers."""
        words = [word.text for node in expressions for word in free_words(node)]
        return {word: self.variables[word] for word in words if word in self.variables}

    # ---- Names

    def _restriction(self, node: lowered.Restriction) -> None:
        self._bind_stochastic([binder for binder in node.binders if binder.is_stochastic])
        channels = [binder for binder in node.binders if not binder.is_stochastic]
        for binder in channels:
            if binder.members:
                first, last = [self.value_in(self.integer(end)) for end in binder.members[1:]]
                if first is None or last is None or last - first > _MOST_MEMBERS:
                    return self._leave(node.at, "a family of names whose size depends on an index, or is large")
                self._members[binder] = range(int(first), int(last) + 1)
        # A fragment is known by the numbers of its binders' rates, so those cannot be deferred.
        rates = [self._rate(one.rate, may_defer=False) if one.rate else self.constant(NO_RATE) for one in channels]
        if not any(self._members.get(binder, True) for binder in channels):
            with self._binding(channels):
                return self._parts(node.body)
        self._open()
        for binder, rate in zip(channels, rates, strict=True):
            spellings = [member_spelling(binder, index) for index in self._members.get(binder, ())]
            for spelling in spellings if binder.members else [binder.name.text]:
                self.emit(layout.BIND, -1 - self._symbols.spellings(spelling), rate)
        with self._binding(channels):
            self._parts(node.body)
        self.emit(layout.CLOSE_SCOPE)
        return None

    def _bind_stochastic(self, binders: Sequence[Binder]) -> None:
        """By `delay-binder`, a node can hold the rate in the delay, and leave the binder out."""
        for binder in binders:
            assert binder.rate
            self._stochastic[binder] = self._rate(binder.rate), (is_used := self.register())
            self.copy(is_used, self.constant(0))

    @contextmanager
    def _binding(self, binders: Sequence[Binder]) -> Iterator[None]:
        outer = self._in_scope
        for binder in binders:
            self._depths[binder] = self._in_scope
            self._in_scope += len(self._members[binder]) if binder.members else 1
        self.widest = max(self.widest, self._in_scope)
        yield
        self._in_scope = outer

    def _name(self, channel: Channel) -> int:
        literals = [value for value in _literals(channel.indices) if isinstance(value, int)]
        if not channel.binder and len(literals) == len(channel.indices):  # These may be outsized.
            return self.constant(self._symbols.channel_name(channel.name, literals))
        binder, indices = channel.binder, [*map(self.integer, channel.indices)]
        if not binder:
            if None not in (values := [self.value_in(index) for index in indices]):
                return self.constant(self._symbols.channel_name(channel.name, [int(value or 0) for value in values]))
            self.emit(
                layout.CHANNEL, target := self.register(), self._list(indices), self._symbols.spelling(channel.name)
            )
            return target
        if not indices:
            return self.constant(self._depths[binder])
        members = self._members[binder]
        self._leave(channel.at, "an error", self.operation("<", indices[0], self.constant(members.start)))
        self._leave(channel.at, "an error", self.operation(">=", indices[0], self.constant(members.stop)))
        return self.operation("+", indices[0], self.constant(self._depths[binder] - members.start))

    def _leave(self, at: Position, form: str, condition: int | None = None) -> None:
        """Leave the instance to Python here, always or if a register is not 0."""
        with self.unless_zero(self.constant(1) if condition is None else condition):
            outer, self._stop = self._stop, Stop(at, form)
            self.emit(FAIL)
            self._stop = outer

    def _open(self) -> int:
        return self.emit(layout.OPEN, 0, self._in_scope)

    def _list(self, registers: list[int]) -> int:
        self.lists += [len(registers), *registers]
        self.widest = max(self.widest, len(registers))
        return self._first_list + len(self.lists) - len(registers) - 1


def _literals(indices: Sequence[Expression]) -> list[Exact]:
    """The indices' values, if all are literals, as in a term from Python."""
    values = [index.value for index in indices if isinstance(index, syntax.Number)]
    return values if len(values) == len(indices) else []


def _by_position(evaluate: Callable[[Frame], Rate], indices: dict[str, int]) -> Callable[[Sequence[int]], Rate]:
    return lambda values: evaluate(dict(zip(indices, values, strict=True)))


def _total_weight(branches: Process, at: Position) -> Expression:
    if isinstance(branches, lowered.Iteration):
        return syntax.Series(at, branches.over, _total_weight(branches.body, at))
    if isinstance(branches, Step) and branches.rate:
        return branches.rate
    weights = [_total_weight(branch, at) for branch in lowered.children(branches)]
    return functools.reduce(lambda left, right: syntax.Operation(at, "+", [left, right]), weights)
