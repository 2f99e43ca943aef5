"""Brings a model into the form that `phases` needs: each general delay is a summand of a constant's own body.

Stochastic binders go, by `delay-binder`. A choice that is written inline gets a constant, if it has a general delay. A
range or a call among the summands is written out, if it has one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeGuard

from markovpi_eg.language import limits, lowered, syntax
from markovpi_eg.language.expressions import compile_range, free_words
from markovpi_eg.language.lowered import FAMILY, Definition, Invocation, Process, Step
from markovpi_eg.language.source import Position
from markovpi_eg.language.substitution import Scope, Substitution, substituted
from markovpi_eg.language.syntax import Binder, Channel, Exact, Number, Word

_SIMULATE = "A simulation takes it as it is."


class _Place(NamedTuple):
    """What is in scope, and the calls that are being written out."""

    indices: Mapping[str, Word]
    names: frozenset[str]
    calls: tuple[str, ...] = ()

    def binding(self, binders: Sequence[Binder]) -> _Place:
        return self._replace(names=self.names.union([one.name.text + FAMILY * bool(one.members) for one in binders]))

    def within(self, over: syntax.Range) -> _Place:
        return self._replace(indices={**self.indices, over.variable.text: over.variable})


def is_general_delay(process: Process) -> TypeGuard[Step]:
    return isinstance(process, Step) and isinstance(process.rate, syntax.GeneralDelay)


class ClockedConstants:
    def __init__(self, statements: lowered.Statements, parameters: Mapping[str, Exact]) -> None:
        self._parameters, unbinding = parameters, _Unbinding()
        self._written: dict[str, Definition] = {
            name: unbinding.visit(definition, Scope({})) for name, definition in statements.definitions.items()
        }
        self.definitions: dict[str, Definition] = {}
        self.inline: list[str] = []  # the constants that have been made
        self._open: set[str] = set()
        assert statements.init
        start = self._component(unbinding.visit(statements.init.process, Scope({})), _Place({}, frozenset()))
        self.init = statements.init._replace(process=start)
        while pending := [name for name in self._written if name not in self.definitions]:
            for name in pending:
                self._definition(name)

    def has_clocks(self, process: Process) -> bool:
        """Whether a general delay stands in it with no step before it."""
        pending, called = [process], set[str]()
        for inner in pending:
            if isinstance(inner, Invocation) and inner.name not in called:
                called.add(inner.name)
                pending.append(self._written[inner.name].body)
            elif not isinstance(inner, Step) or inner.action.is_test:
                pending += lowered.children(inner)
        return any(map(is_general_delay, pending))

    def unused_name(self, name: str) -> str:
        while name in self._written:
            name += "'"
        return name

    def _definition(self, name: str) -> Definition:
        if name not in self.definitions:
            written = self._written[name]
            place = _Place({index.text: index for index in written.indices}, frozenset()).binding(written.parameters)
            self._open.add(name)
            body = (self._summands if written.is_distinct else self._body)(written.body, place)
            self._open.remove(name)
            self.definitions[name] = written._replace(body=body)
        return self.definitions[name]

    def _body(self, node: Process, place: _Place) -> Process:
        if isinstance(node, lowered.Condition):
            return lowered.Condition(node.test, self._body(node.then, place), self._body(node.otherwise, place))
        return (self._summands if is_choice(node) else self._component)(node, place)

    def _component(self, node: Process, place: _Place) -> Process:
        match node:
            case Invocation() | None:
                return node
            case lowered.Condition(test, then, otherwise):
                return lowered.Condition(test, self._component(then, place), self._component(otherwise, place))
            case lowered.Restriction():
                return node._replace(body=self._component(node.body, place.binding(node.binders)))
            case lowered.Population():
                return node._replace(body=self._component(node.body, place))
            case lowered.Composition(is_sum=False):
                return node._replace(operands=tuple([self._component(part, place) for part in node.operands]))
            case lowered.Iteration(is_sum=False):
                return node._replace(body=self._component(node.body, place.within(node.over)))
        return self._lifted(node, node.at, place) if self.has_clocks(node) else self._summands(node, place)

    def _summands(self, node: Process, place: _Place) -> Process:
        match node:
            case Step():
                following = self._summands if node.action.is_test else self._component
                return replace(node, then=following(node.then, place.binding(node.binds)))
            case lowered.Condition(test, then, otherwise):
                return lowered.Condition(test, self._summands(then, place), self._summands(otherwise, place))
            case lowered.Composition():
                return node._replace(operands=tuple([self._summands(part, place) for part in node.operands]))
            case lowered.Iteration() if self.has_clocks(node):
                return self._summands(self._unrolled(node, place), place)
            case lowered.Iteration():
                return node._replace(body=self._summands(node.body, place.within(node.over)))
            case lowered.Coin():
                return node._replace(branches=self._summands(node.branches, place))
            case lowered.Replication() if self.has_clocks(node):
                return self._summands(self._lifted(node, node.at, place), place)
            case lowered.Replication():
                return node._replace(step=self._summands(node.step, place))
            case Invocation() if self.has_clocks(node):
                return self._summands(self._unfolded(node, place), place._replace(calls=(*place.calls, node.name)))
        return node

    def _lifted(self, node: Process, at: Position, place: _Place) -> Invocation:
        """The call of a new constant that has this body."""
        parts = list(syntax.nodes(node))
        words = {part.text for part in parts if isinstance(part, Word)}
        used = {_word_of(part): None for part in parts if isinstance(part, Channel)}
        indices, names = [i for i in place.indices.values() if i.text in words], [n for n in used if n in place.names]
        if any(name.endswith(FAMILY) for name in names):
            cause = "this choice has a general delay and uses a family of private names, so it cannot get phases"
            raise at.error(cause, "Give it a constant of its own, and pass the names that it needs.")
        name = self.unused_name(f"Line{at.line}_{len(self.inline) + 1}")
        call = Invocation(
            at, name, tuple([Word(at, i.text) for i in indices]), tuple([Channel(at, n, []) for n in names])
        )
        if isinstance(node, lowered.Replication):
            assert isinstance(node.step, Step)
            node = replace(node.step, then=lowered.Composition(at, False, (node.step.then, call)))
        self._written[name] = Definition(Word(at, name), indices, tuple([Binder(Word(at, n)) for n in names]), node)
        self.inline.append(name)
        return call

    def _unrolled(self, node: lowered.Iteration, place: _Place) -> Process:
        over, variable = node.over, node.over.variable.text
        if any(word.text in place.indices for end in (over.first, over.last) for word in free_words(end)):
            raise node.at.error(
                "the number of general delays here depends on an index, so they get no phases", _SIMULATE
            )
        values = compile_range(over, (), self._parameters)({}, lambda frame: frame[variable])
        if len(values) > limits.PHASED_DELAYS:
            raise node.at.error(f"this is past the limit of {limits.PHASED_DELAYS} delays with phases", _SIMULATE)
        summands = [substituted(node.body, {variable: Number(node.at, value)}) for value in values]
        return lowered.Composition(node.at, True, tuple(summands))

    def _unfolded(self, call: Invocation, place: _Place) -> Process:
        if call.name in (*self._open, *place.calls):
            cause = f"`{call.name}` is among its own summands, so its general delays cannot get phases"
            raise call.at.error(cause, _SIMULATE)
        callee = self._definition(call.name)
        given = {binder.name.text: name for binder, name in zip(callee.parameters, call.arguments, strict=True)}
        # An index of the caller must not hide a parameter that the callee uses.
        numbers: dict[str, syntax.Expression] = {
            name: Number(call.at, value) for name, value in self._parameters.items() if name in place.indices
        }
        numbers |= zip([index.text for index in callee.indices], call.indices, strict=True)
        processes = list(lowered.subprocesses(callee.body))
        bound = {binder.name.text for inner in processes for binder in _binders_of(inner)}
        free = {_word_of(part) for part in syntax.nodes(callee.body) if isinstance(part, Channel)} - bound - {*given}
        if clashes := (free & place.names) | (bound & {*given, *[name.name for name in call.arguments]}):
            cause = f"to get phases, `{call.name}` is written out here, where `{min(clashes)}` is another name"
            raise call.at.error(cause, "Rename one.")
        body: Process = _Renaming(given).visit(substituted(callee.body, numbers), Scope({}))
        return body


def is_choice(process: Process) -> bool:
    return not (isinstance(process, Invocation | lowered.Replication | None) or lowered.is_composite(process))


def _word_of(channel: Channel) -> str:
    return channel.name + FAMILY * bool(channel.indices)


def _binders_of(process: Process) -> Sequence[Binder]:
    if isinstance(process, Step):
        return process.binds
    return process.binders if isinstance(process, lowered.Restriction) else ()


class _Unbinding(Substitution):
    def visit(self, node: Any, scope: Scope) -> Any:
        if isinstance(node, lowered.Restriction):
            rates = {one.name.text: one.rate for one in node.binders if one.is_stochastic and one.rate}
            channels = tuple([binder for binder in node.binders if not binder.is_stochastic])
            body = self.visit(substituted(node.body, rates) if rates else node.body, scope)
            return node._replace(binders=channels, body=body) if channels else body
        return super().visit(node, scope)


class _Renaming(Substitution):
    """The name of an event stays as it is spelt, and only a global channel is counted."""

    def __init__(self, names: Mapping[str, Channel]) -> None:
        self._names = names

    def visit(self, node: Any, scope: Scope) -> Any:
        node = super().visit(node, scope)
        if isinstance(node, Step):
            return replace(node, names=self._renamed(node.names))
        return node._replace(arguments=self._renamed(node.arguments)) if isinstance(node, Invocation) else node

    def _renamed(self, names: Sequence[Channel]) -> tuple[Channel, ...]:
        return tuple([self._names.get(_word_of(name), name) for name in names])
