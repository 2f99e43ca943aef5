"""From a lowered definition to the term of each instance. The definition is compiled once, into closures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, assert_never

from markovpi_eg.language import limits, lowered, terms
from markovpi_eg.language.distributions import compile_distribution
from markovpi_eg.language.expressions import (
    Frame,
    checked_rate,
    compile_expression,
    compile_index,
    compile_integer,
    compile_range,
    compile_rate,
    in_scope,
    range_steps,
)
from markovpi_eg.language.formulas import compile_formula
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.replication import Replications
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Binder, Channel, Exact, Expression, GeneralDelay
from markovpi_eg.language.terms import NIL, Action, CallSite, Instance, Local, Name, Prefix, Rate, Term

_Expander = Callable[[Frame], Term]
# A frame holds the indices by their words, the private names by their binders, and under these keys two records:
# the calls so far, and the place of each stochastic name that has been used.
_CALLS, _DELAYS = object(), object()


class Expansion(NamedTuple):
    term: Term
    calls: list[CallSite]
    steps: int = 0  # of its ranges


class Template:
    def __init__(
        self,
        definition: lowered.Definition,
        callees: Mapping[str, lowered.Definition],
        numbers: Mapping[str, Exact],
        replications: Replications,
    ) -> None:
        self.parameters = tuple(Local(binder.name.text) for binder in definition.parameters)
        self._indices = [index.text for index in definition.indices]
        self._callees, self._numbers, self._replications = callees, numbers, replications
        self._frame: Frame = dict(zip(definition.parameters, self.parameters, strict=True))
        # What surrounds the place that is being compiled.
        self._in_scope, self._prefixes, self._stochastic = Counter(self._indices), 0, list[Binder]()
        self._distinct = definition.name if definition.is_distinct else None
        self._expand = self._process(definition.body, definition.is_distinct)

    def expand(self, indices: tuple[Exact, ...] = ()) -> Expansion:
        frame = {**self._frame, **dict(zip(self._indices, indices, strict=True)), _CALLS: [], _DELAYS: {}}
        term = self._expand(frame)
        if self._distinct:
            mark = terms.Mark(Instance(self._distinct.text, indices), parameters=self.parameters)
            term = terms.Sum((term, mark), self._distinct.at)
        return Expansion(term, frame[_CALLS], range_steps(frame))

    def _process(self, node: Process, is_summand: bool = False) -> _Expander:
        match node:
            case None:
                return lambda frame: NIL
            case Step():
                return self._step(node)
            case lowered.Coin(at, branches):
                weighted = self._process(branches)
                return lambda frame: _coin(at, weighted(frame))
            case lowered.Condition():
                holds = compile_expression(node.test, self._in_scope, self._numbers)
                then, otherwise = self._process(node.then, is_summand), self._process(node.otherwise, is_summand)
                return lambda frame: then(frame) if holds(frame) else otherwise(frame)
            case lowered.Composition():
                operands = [self._process(operand, node.is_sum) for operand in node.operands]
                return lambda frame: _compose(node, [expand(frame) for expand in operands])
            case lowered.Iteration():
                each = compile_range(node.over, self._in_scope, self._numbers)
                with in_scope(node.over.variable.text, self._in_scope):
                    body = self._process(node.body, node.is_sum)
                return lambda frame: _compose(node, each(frame, body))
            case lowered.Population():
                return self._population(node)
            case lowered.Restriction():
                return self._restriction(node)
            case lowered.Replication():
                return self._replication(node, is_summand)
            case lowered.Invocation():
                return self._invocation(node, is_summand)
            case _:
                assert_never(node)

    def _step(self, node: Step) -> _Expander:
        action, at, names, arities = node.action, node.at, self._names(node.names), node.arities
        binds = tuple(Local(binder.name.text) for binder in node.binds)
        self._frame.update(zip(node.binds, binds, strict=True))
        self._prefixes += not action.is_test
        then = self._process(node.then, is_summand=action.is_test)
        self._prefixes -= not action.is_test
        if node.stochastic:
            return _named_delay(at, node.stochastic, then)
        if node.event:
            event = self._name(node.event)
            return lambda frame: Prefix(action, then(frame), event=str(event(frame)), at=at)

        def prefix(frame: Frame, rate: Rate | None = None) -> Term:
            return Prefix(action, names=names(frame), then=then(frame), binds=binds, rate=rate, at=at, arities=arities)

        if not node.rate:
            return prefix
        rate = self._rate(node, node.rate)
        return lambda frame: prefix(frame, value) if (value := rate(frame)) else NIL

    def _rate(self, node: Step, rate: Expression) -> Callable[[Frame], Rate]:
        if node.reads_state:
            return compile_formula(rate, self._in_scope, self._numbers)
        return self._fixed_rate(rate, "rate" if node.action is Action.DELAY else "weight")

    def _fixed_rate(self, rate: Expression, role: str = "rate") -> Callable[[Frame], Exact | terms.Distribution]:
        if isinstance(rate, GeneralDelay):
            return compile_distribution(rate, self._in_scope, self._numbers)
        return compile_rate(rate, self._in_scope, self._numbers, role)

    def _replication(self, node: lowered.Replication, is_summand: bool) -> _Expander:
        step, guarded = self._process(node.step), self._prefixes > 0

        def expand(frame: Frame) -> Term:
            before, term = len(frame[_CALLS]), step(frame)
            if not isinstance(term, Prefix):  # Its rate or its weight was 0.
                return term
            if term.stochastic:
                cause = f"the stochastic name `{term.stochastic.spelling}` is replicated"
                raise node.at.error(cause, "Write its rate there.")
            call = self._replications.call(term)
            again = CallSite(call.instance, node.at, True, False)
            self._replications.calls.setdefault(call.instance, [*frame[_CALLS][before:], again])
            frame[_CALLS][before:] = [again._replace(guarded=guarded, is_summand=is_summand)]
            return call

        return expand

    def _restriction(self, node: lowered.Restriction) -> _Expander:
        fresh_names, outer = [self._fresh_names(binder) for binder in node.binders], len(self._stochastic)
        self._stochastic += [binder for binder in node.binders if binder.is_stochastic]
        body = self._process(node.body)
        del self._stochastic[outer:]

        def expand(frame: Frame) -> Term:
            for binder, fresh in zip(node.binders, fresh_names, strict=True):
                frame[binder] = fresh(frame)
            term = body(frame)
            channels: list[Local] = []
            for binder in reversed(node.binders):
                if binder.members:
                    channels += reversed(frame[binder].values())
                elif not binder.is_stochastic:
                    channels.append(frame[binder])
                elif frame[binder].rate:
                    term, channels = terms.Stochastic(frame[binder], terms.restricted(channels[::-1], term)), []
            return terms.restricted(channels[::-1], term)

        return expand

    def _fresh_names(self, binder: Binder) -> Callable[[Frame], Local | dict[int, Local]]:
        """The name that a binder makes, or those of a family by their indices."""
        rate = self._fixed_rate(binder.rate) if binder.rate else lambda frame: None
        if not binder.members:
            return lambda frame: Local(binder.name.text, rate(frame))
        each, variable = compile_range(binder.members, self._in_scope, self._numbers), binder.members.variable.text

        def family(frame: Frame) -> dict[int, Local]:
            value, indices = rate(frame), each(frame, lambda inner: inner[variable])
            return {index: Local(member_spelling(binder, index), value) for index in indices}

        return family

    def _population(self, node: lowered.Population) -> _Expander:
        number, outer = self._integer(node.copies, "a number of copies"), list(self._stochastic)
        body = self._process(node.body)

        def expand(frame: Frame) -> Term:
            count = number(frame)
            if count < 0:
                raise node.at.error(f"a number of copies cannot be negative, and this is {count}", "Use `max(n, 0)`.")
            if count > limits.COPIES:
                raise node.at.error(f"this is past the limit of {limits.COPIES:,} copies")
            if count < 2:
                return body(frame) if count else NIL
            unused = [frame[binder] for binder in outer if frame[binder] not in frame[_DELAYS]]
            term = body(frame)
            for name in unused:
                if at := frame[_DELAYS].get(name):
                    raise at.error(f"the stochastic name `{name.spelling}` is copied", "Bind it inside the copies.")
            return terms.Copies(count, term)

        return expand

    def _invocation(self, node: lowered.Invocation, is_summand: bool) -> _Expander:
        given = zip(node.indices, self._callees[node.name].indices, strict=True)
        indices = [compile_index(index, declared, self._in_scope, self._numbers) for index, declared in given]
        arguments, guarded = self._names(node.arguments), self._prefixes > 0
        name = self._callees[node.name].name.text  # It may be labelled.

        def expand(frame: Frame) -> Term:
            instance = Instance(name, tuple([index(frame) for index in indices]))
            frame[_CALLS].append(CallSite(instance, node.at, guarded, is_summand))
            return terms.Call(instance, arguments(frame))

        return expand

    def _names(self, channels: tuple[Channel, ...]) -> Callable[[Frame], tuple[Name, ...]]:
        names = [self._name(channel) for channel in channels]
        return (lambda frame: tuple([name(frame) for name in names])) if names else lambda frame: ()

    def _name(self, channel: Channel) -> Callable[[Frame], Name]:
        at, spelling, expressions, binder = channel
        indices = [self._integer(index) for index in expressions]
        if binder and indices:
            return lambda frame: _member(at, spelling, frame[binder], indices[0](frame))
        if indices:
            return lambda frame: terms.indexed(spelling, [index(frame) for index in indices])
        return (lambda frame: frame[binder]) if binder else lambda frame: spelling

    def _integer(self, node: Expression, role: str = "an index") -> Callable[[Frame], int]:
        return compile_integer(node, self._in_scope, self._numbers, role)


def member_spelling(family: Binder, index: int) -> str:
    return f"{family.name.text}{index}".replace("-", "_")


def _member(at: Position, family: str, names: dict[int, Local], index: int) -> Local:
    if index not in names:
        bound = f"only `{family}[{min(names)}..{max(names)}]`" if names else "an empty range"
        cause = f"the index of `{family}[{index}]` is outside its range: its `new` binds {bound}"
        raise at.error(cause, "In a ring, wrap the index around with `%`.")
    return names[index]


def _named_delay(at: Position, binder: Binder, then: _Expander) -> _Expander:
    def expand(frame: Frame) -> Term:
        name = frame[binder]
        if name in frame[_DELAYS]:
            raise at.error(f"the stochastic name `{name.spelling}` stands in two delays", "Bind one for each.")
        frame[_DELAYS][name] = at
        return Prefix(Action.DELAY, then(frame), rate=name.rate, stochastic=name, at=at) if name.rate else NIL

    return expand


def _coin(at: Position, weighted: Term) -> Term:
    """The branches of a nested sum in one, with probabilities in the place of their weights."""
    branches, pending = [], [weighted]
    while pending:
        if isinstance(term := pending.pop(), Prefix):
            branches.append(term)
        else:
            pending += reversed(terms.subterms(term))
    if not branches:
        raise at.error("no weight of this choice is positive", "Guard the choice with `if`.")
    total = sum([branch.probability for branch in branches])
    shares = [checked_rate(Fraction(branch.probability, total), at, "probability") for branch in branches]
    coin = [replace(branch, rate=share, at=at) for branch, share in zip(branches, shares, strict=True)]
    return terms.Sum(tuple(coin), at) if len(coin) > 1 else coin[0]


def _compose(node: lowered.Composition | lowered.Iteration, operands: list[Term]) -> Term:
    if len(operands) < 2:
        return operands[0] if operands else NIL
    return terms.Sum(tuple(operands), node.at) if node.is_sum else terms.Par(tuple(operands))
