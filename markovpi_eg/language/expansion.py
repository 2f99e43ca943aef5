"""Processes as written, checked once and turned into functions that expand them into terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

from markovpi_eg.language import limits, syntax, terms
from markovpi_eg.language.expressions import (
    Frame,
    checked_rate,
    compile_expression,
    compile_range,
    compile_rate,
    free_words,
    range_steps,
)
from markovpi_eg.language.references import check_call, distinct
from markovpi_eg.language.replication import Replications
from markovpi_eg.language.scope import Features, NameUses, Scope, Site, family_of
from markovpi_eg.language.slips import MATCH_FIX
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import NIL, Action, CallSite, Instance, Local, Prefix, Term

SUMMAND_FIX = "A summand is 0, a prefix, a sum, or a call that unfolds to one. Put the step that chooses it before it."
_RESTRICTION_FIX = (
    "Move the `new` outwards, around the whole choice: `(new x)(M + N)`. Rename x if another summand uses it."
)

_Expander = Callable[[Frame], Term]
_CALLS, _DELAYS = object(), object()


class Expansion(NamedTuple):
    term: Term
    calls: list[CallSite]
    steps: int = 0  # of its ranges


class Template(Scope):
    """A definition's body, or a process that stands alone."""

    def __init__(
        self,
        definition: syntax.Definition,
        statements: syntax.Statements,
        parameters: Mapping[str, Exact],
        uses: NameUses,
        replications: Replications,
        features: Features,
    ) -> None:
        self._indices = distinct(definition.indices)
        super().__init__(definition.name.text, self._indices, statements, parameters, uses, features)
        self._replications = replications
        self.parameters = tuple(Local(name) for name in distinct(definition.parameters))
        self._frame: Frame = dict(zip(self._bind(definition.parameters), self.parameters, strict=True))
        self._expand = self._process(definition.body)

    def expand(self, indices: tuple[int, ...] = ()) -> Expansion:
        frame = {**self._frame, **dict(zip(self._indices, indices, strict=True)), _CALLS: [], _DELAYS: {}}
        return Expansion(self._expand(frame), frame[_CALLS], range_steps(frame))

    def _process(self, node: syntax.Process, is_summand: bool = False) -> _Expander:
        if is_summand and (isinstance(node, syntax.New | syntax.Copies) or getattr(node, "kind", "") == "par"):
            if isinstance(node, syntax.New):
                raise node.at.error("a restriction cannot be a summand", _RESTRICTION_FIX)
            raise node.at.error("a parallel composition cannot be a summand", SUMMAND_FIX)
        match node:
            case syntax.Send():
                return self._send(node)
            case syntax.Receive():
                return self._receive(node)
            case syntax.Tau():
                return self._tau(node)
            case syntax.Toss():
                return self._toss(node)
            case syntax.Match():
                return self._match(node)
            case syntax.Delay():
                return self._delay(node)
            case syntax.Replicate():
                return self._replicate(node, is_summand)
            case syntax.New():
                return self._new(node)
            case syntax.Guard():
                condition = compile_expression(self._numeric(node.condition, "a guard"), self._in_scope, self._numbers)
                then, otherwise = self._process(node.then, is_summand), self._process(node.otherwise, is_summand)
                return lambda frame: then(frame) if condition(frame) else otherwise(frame)
            case syntax.Compose(_, kind, operands):
                expanders = [self._process(operand, kind == "sum") for operand in operands]
                return lambda frame: _compose(node, [expand(frame) for expand in expanders])
            case syntax.Repeat():
                return self._repeat(node)
            case syntax.Copies():
                return self._copies(node)
            case syntax.Call():
                return self._call(node, is_summand)
        return lambda frame: NIL

    def _repeat(self, node: syntax.Repeat) -> _Expander:
        with self._within(node.over) as each:
            body = self._process(node.body, node.kind == "sum")
        return lambda frame: _compose(node, each(frame, body))

    def _tau(self, node: syntax.Tau) -> _Expander:
        then, event = self._guarded(node.then), node.event and self._indexed(node.event)
        if node.event and not self._is_global(node.event):
            self._uses.bound_events.append(node.event)
        return lambda frame: Prefix(Action.TAU, then(frame), event=event(frame) if event else None, at=node.at)

    def _toss(self, node: syntax.Toss) -> _Expander:
        self._features.has_coins = True
        branches = [self._branch(branch) for branch in node.branches]

        def expand(frame: Frame) -> Term:
            weighted = [entry for branch in branches for entry in branch(frame)]
            if not weighted:
                raise node.at.error("no weight of this choice is positive", "Guard the choice with `if`.")
            total = sum([weight for weight, _ in weighted])
            shares = [checked_rate(Fraction(weight, total), node.at, "probability") for weight, _ in weighted]
            coin = [
                Prefix(Action.BRANCH, then, rate=share, at=node.at)
                for share, (_, then) in zip(shares, weighted, strict=True)
            ]
            return Prefix(Action.TAU, terms.Sum(tuple(coin), node.at) if len(coin) > 1 else coin[0], at=node.at)

        return expand

    def _branch(self, node: syntax.Branch) -> Callable[[Frame], list[tuple[Exact, Term]]]:
        if node.ranges:
            with self._within(node.ranges[0]) as each:
                inner = self._branch(node._replace(ranges=node.ranges[1:]))
            return lambda frame: [entry for entries in each(frame, inner) for entry in entries]
        weight = compile_rate(self._numeric(node.weight, "a weight"), self._in_scope, self._numbers, "weight")
        then = self._guarded(node.then)
        return lambda frame: [(value, then(frame))] if (value := weight(frame)) else []

    def _match(self, node: syntax.Match) -> _Expander:
        self._features.has_matches = True
        for side in (node.left, node.right):
            if self._is_global(side) and (side.name in self._in_scope or side.name in self._numbers):
                raise side.at.error(f"`{side.name}` is a number, not a name", MATCH_FIX)
        left, right = self._name(node.left), self._name(node.right)
        self._matches += 1
        then = self._process(node.then, is_summand=True)
        self._matches -= 1
        action = Action.MISMATCH if node.is_mismatch else Action.MATCH
        return lambda frame: Prefix(action, names=(left(frame), right(frame)), then=then(frame), at=node.at)

    def _guarded(self, node: syntax.Process) -> _Expander:
        self._prefixes += 1
        expand = self._process(node)
        self._prefixes -= 1
        return expand

    def _send(self, node: syntax.Send) -> _Expander:
        channel, message, then = self._name(node.channel), self._passed(node.message), self._guarded(node.then)
        if self._is_global(node.channel):
            self._uses.sent_on.append((node.channel, len(node.message)))
        return lambda frame: Prefix(
            Action.OUTPUT, names=(channel(frame), *message(frame)), then=then(frame), at=node.at
        )

    def _receive(self, node: syntax.Receive) -> _Expander:
        channel = self._name(node.channel)
        if self._is_global(node.channel):
            self._uses.received_on.append((node.channel, len(node.names)))
        names = tuple(Local(name) for name in distinct(node.names))
        bound = dict(zip(self._bind(node.names), names, strict=True))
        then = self._guarded(node.then)
        self._unbind(node.names)
        self._frame.update(bound)
        return lambda frame: Prefix(Action.INPUT, names=(channel(frame),), binds=names, then=then(frame), at=node.at)

    def _delay(self, node: syntax.Delay) -> _Expander:
        site = self._site(node.rate.text) if isinstance(node.rate, syntax.Word) else None
        if site and site.stochastic:
            return self._named_delay(node, site)
        for word in free_words(node.rate):
            if self._is_stochastic(word.text):
                raise word.at.error(f"the stochastic name `{word.text}` is no number", f"Write `({word.text}).P`.")
        rate = self._formula(node.rate) if self._reads_state(node.rate) else self._rate(node.rate)
        then = self._guarded(node.then)
        return lambda frame: (
            Prefix(Action.DELAY, then(frame), rate=value, at=node.at) if (value := rate(frame)) else NIL
        )

    def _named_delay(self, node: syntax.Delay, site: Site) -> _Expander:
        if site.prefixes != self._prefixes + self._matches:
            cause = f"a stochastic name stands under {'a match' if self._matches else 'another prefix'}"
            raise node.at.error(cause, "Move its binder under that prefix, or write its rate in its place.")
        then = self._guarded(node.then)

        def expand(frame: Frame) -> Term:
            name = frame[site]
            if name in frame[_DELAYS]:
                raise node.at.error(f"the stochastic name `{name.spelling}` stands in two delays", "Bind one for each.")
            frame[_DELAYS][name] = node.at
            return Prefix(Action.DELAY, then(frame), rate=name.rate, stochastic=name, at=node.at) if name.rate else NIL

        return expand

    def _replicate(self, node: syntax.Replicate, is_summand: bool) -> _Expander:
        prefix, guarded = self._process(node.prefix), self._prefixes > 0

        def expand(frame: Frame) -> Term:
            before, term = len(frame[_CALLS]), prefix(frame)
            if isinstance(term, Prefix) and term.stochastic:
                raise node.at.error(
                    f"the stochastic name `{term.stochastic.spelling}` is replicated", "Write its rate there."
                )
            if not isinstance(term, Prefix):  # a delay of rate 0
                return term
            call = self._replications.call(term)
            again = CallSite(call.instance, node.at, True, False)
            self._replications.calls.setdefault(call.instance, [*frame[_CALLS][before:], again])
            frame[_CALLS][before:] = [again._replace(guarded=guarded, is_summand=is_summand)]
            return call

        return expand

    def _new(self, node: syntax.New) -> _Expander:
        distinct([binder.name for binder in node.binders])
        self._uses.restricted += [binder.name for binder in node.binders if not binder.stochastic]
        rates = [binder.rate and self._rate(binder.rate) for binder in node.binders]
        families = [binder.span and self._family(binder.name, *binder.span) for binder in node.binders]
        words = [family_of(binder.name) if binder.span else binder.name for binder in node.binders]
        sites = [self._bind([word], binder.stochastic)[0] for word, binder in zip(words, node.binders, strict=True)]
        body = self._process(node.body)
        self._unbind(words)

        def expand(frame: Frame) -> Term:
            for binder, site, rate, family in zip(node.binders, sites, rates, families, strict=True):
                name, its_rate = binder.name.text, rate(frame) if rate else None
                frame[site] = (
                    {index: Local(f"{name}{index}".replace("-", "_"), its_rate) for index in family(frame)}
                    if family
                    else Local(name, its_rate)
                )
            term = body(frame)
            channels: list[Local] = []
            for site in reversed(sites):
                if isinstance(frame[site], dict):
                    channels += reversed(frame[site].values())
                elif not site.stochastic:
                    channels.append(frame[site])
                elif frame[site].rate:
                    term, channels = terms.Stochastic(frame[site], terms.restricted(channels[::-1], term)), []
            return terms.restricted(channels[::-1], term)

        return expand

    def _family(
        self, name: syntax.Word, first: syntax.Expression, last: syntax.Expression
    ) -> Callable[[Frame], list[int]]:
        """The indices of a family of names."""
        variable = family_of(name)
        each = compile_range(
            syntax.Range(variable, self._numeric(first), self._numeric(last)), self._in_scope, self._numbers
        )
        return lambda frame: each(frame, lambda its: its[variable.text])

    def _copies(self, node: syntax.Copies) -> _Expander:
        number = self._integer(node.number, "a number of copies")
        outer = list(self._stochastic)
        body = self._process(node.body)

        def expand(frame: Frame) -> Term:
            count = number(frame)
            if count < 0:
                raise node.at.error(f"a number of copies cannot be negative, and this is {count}", "Use `max(n, 0)`.")
            if count > limits.COPIES:
                raise node.at.error(f"this is past the limit of {limits.COPIES:,} copies")
            if count < 2:
                return body(frame) if count else NIL
            unused = [frame[site] for site in outer if frame[site] not in frame[_DELAYS]]
            term = body(frame)
            for name in unused:
                if at := frame[_DELAYS].get(name):
                    raise at.error(f"the stochastic name `{name.spelling}` is copied", "Bind it inside the copies.")
            return terms.Copies(count, term)

        return expand

    def _call(self, node: syntax.Call, is_summand: bool) -> _Expander:
        check_call(node, self._statements.definitions)
        indices = [self._integer(index, "an index") for index in node.indices]
        arguments, guarded = self._passed(node.arguments), self._prefixes > 0

        def expand(frame: Frame) -> Term:
            instance = Instance(node.name, tuple([index(frame) for index in indices]))
            frame[_CALLS].append(CallSite(instance, node.at, guarded, is_summand))
            return terms.Call(instance, arguments(frame))

        return expand


def _compose(node: syntax.Compose | syntax.Repeat, operands: list[Term]) -> Term:
    if len(operands) < 2:
        return operands[0] if operands else NIL
    return terms.Sum(tuple(operands), node.at) if node.kind == "sum" else terms.Par(tuple(operands))
