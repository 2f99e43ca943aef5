"""Processes as written, checked once and turned into functions that expand them into terms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from markovpi_eg.language import limits, syntax, terms
from markovpi_eg.language.expressions import (
    STATE_FIX,
    Evaluator,
    Frame,
    checked_rate,
    compile_expression,
    compile_integer,
    compile_range,
    compile_rate,
    free_words,
    in_scope,
    range_steps,
)
from markovpi_eg.language.formulas import DEADLOCK, compile_formula, reads_state, refuse_flows
from markovpi_eg.language.references import check_call, check_readings, distinct
from markovpi_eg.language.replication import Replications
from markovpi_eg.language.slips import MATCH_FIX
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import NIL, CallSite, Instance, Local, Name, Rate, Term

SUMMAND_FIX = "A summand is 0, a prefix, a sum, or a call that unfolds to one. Put the step that chooses it before it."
_RESTRICTION_FIX = (
    "Move the `new` outwards, around the whole choice: `(new x)(M + N)`. Rename x if another summand uses it."
)
NAMES_FIX = "Names are sent, passed, and compared by `[x=y]`. Numbers go in indices: `A[n]`, `c[n]<>`."
_STATE_FIXES = {
    "a guard": "It is decided once for each instance. Put the test in a rate: `(if count(A) > 0 then r else 0).P`.",
    "a weight": "Let delays race instead, since their rates can: `(count(A)).P + (count(B)).Q`.",
}

_Expander = Callable[[Frame], Term]
_CALLS, _DELAYS = object(), object()
_FAMILY = "[]"  # ends the word under which a family of names is bound


class Expansion(NamedTuple):
    term: Term
    calls: list[CallSite]
    steps: int = 0  # of its ranges


@dataclass
class NameUses:
    """What the processes of a model do with names, for the warnings."""

    restricted: list[syntax.Word] = field(default_factory=list)
    global_in_definitions: dict[str, str] = field(default_factory=dict)
    sent_on: list[tuple[syntax.Channel, int]] = field(default_factory=list)
    received_on: list[tuple[syntax.Channel, int]] = field(default_factory=list)
    passed: set[str] = field(default_factory=set)
    number_and_channel: list[syntax.Word] = field(default_factory=list)
    bound_events: list[syntax.Channel] = field(default_factory=list)


@dataclass
class Features:
    """The forms that have turned up so far, in the model or in a process over it. Others pay nothing for them."""

    has_matches: bool = False
    has_coins: bool = False
    has_formulas: bool = False


@dataclass(frozen=True, eq=False)
class _Site:
    """Where a name is bound. In a frame, it is the key of the name that it stands for."""

    stochastic: bool
    prefixes: int  # and matches


class Template:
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
        self._constant = definition.name.text
        self._statements, self._numbers, self._uses = statements, parameters, uses
        self._replications, self._features = replications, features
        self._indices = distinct(definition.indices)
        self._in_scope = Counter(self._indices)
        self._ranged: set[str] = set()
        self._stochastic: list[_Site] = []
        self._sites: dict[str, list[_Site]] = {}
        self._prefixes = self._matches = 0  # around the present place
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

    @contextmanager
    def _within(self, over: syntax.Range) -> Iterator[Callable[[Frame, Callable[[Frame], Any]], list[Any]]]:
        variable, first, last = over
        if self._is_stochastic(variable.text):
            raise variable.at.error(f"`{variable.text}` is already a stochastic name", "Rename one.")
        over = syntax.Range(variable, self._numeric(first), self._numeric(last))
        each = compile_range(over, self._in_scope, self._numbers)
        self._ranged.add(variable.text)
        with in_scope(variable.text, self._in_scope):
            yield each

    def _tau(self, node: syntax.Tau) -> _Expander:
        then, event = self._guarded(node.then), node.event and self._indexed(node.event)
        if node.event and not self._is_global(node.event):
            self._uses.bound_events.append(node.event)
        return lambda frame: terms.Tau(then(frame), node.at, event(frame) if event else None)

    def _toss(self, node: syntax.Toss) -> _Expander:
        self._features.has_coins = True
        branches = [self._branch(branch) for branch in node.branches]

        def expand(frame: Frame) -> Term:
            weighted = [entry for branch in branches for entry in branch(frame)]
            if not weighted:
                raise node.at.error("no weight of this choice is positive", "Guard the choice with `if`.")
            total = sum([weight for weight, _ in weighted])
            shares = [checked_rate(Fraction(weight, total), node.at, "probability") for weight, _ in weighted]
            coin = [terms.Branch(share, then, node.at) for share, (_, then) in zip(shares, weighted, strict=True)]
            return terms.Tau(terms.Sum(tuple(coin), node.at) if len(coin) > 1 else coin[0], node.at)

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
        return lambda frame: terms.Match(left(frame), right(frame), node.is_mismatch, then(frame), node.at)

    def _guarded(self, node: syntax.Process) -> _Expander:
        self._prefixes += 1
        expand = self._process(node)
        self._prefixes -= 1
        return expand

    def _send(self, node: syntax.Send) -> _Expander:
        channel, message, then = self._name(node.channel), self._passed(node.message), self._guarded(node.then)
        if self._is_global(node.channel):
            self._uses.sent_on.append((node.channel, len(node.message)))
        return lambda frame: terms.Send(channel(frame), message(frame), then(frame), node.at)

    def _receive(self, node: syntax.Receive) -> _Expander:
        channel = self._name(node.channel)
        if self._is_global(node.channel):
            self._uses.received_on.append((node.channel, len(node.names)))
        names = tuple(Local(name) for name in distinct(node.names))
        bound = dict(zip(self._bind(node.names), names, strict=True))
        then = self._guarded(node.then)
        self._unbind(node.names)
        self._frame.update(bound)
        return lambda frame: terms.Receive(channel(frame), names, then(frame), node.at)

    def _delay(self, node: syntax.Delay) -> _Expander:
        site = self._site(node.rate.text) if isinstance(node.rate, syntax.Word) else None
        if site and site.stochastic:
            return self._named_delay(node, site)
        for word in free_words(node.rate):
            if self._is_stochastic(word.text):
                raise word.at.error(f"the stochastic name `{word.text}` is no number", f"Write `({word.text}).P`.")
        rate = self._formula(node.rate) if self._reads_state(node.rate) else self._rate(node.rate)
        then = self._guarded(node.then)
        return lambda frame: terms.Delay(value, then(frame), node.at) if (value := rate(frame)) else NIL

    def _reads_state(self, node: syntax.Expression) -> bool:
        """A word that is nothing at all is left to be reported as an unknown number."""
        words = [word.text for word in free_words(node)]
        is_measure = {word: word in self._statements.measures or word == DEADLOCK for word in words}
        numbers = [word for word in words if word in self._in_scope or word in self._numbers or not is_measure[word]]
        return reads_state(node, numbers)

    def _formula(self, node: syntax.Expression) -> Callable[[Frame], Rate]:
        self._features.has_formulas = True
        self._check_words(node)
        check_readings(node, self._in_scope, self._statements)
        refuse_flows(node, {*self._in_scope, *self._numbers}, self._statements.measures, "a rate")
        for channel in syntax.nodes(node):
            if isinstance(channel, syntax.Channel) and not self._is_global(channel):
                raise channel.at.error(f"`{channel.name}` is bound here, and only a global channel can be counted")
        return compile_formula(node, self._in_scope, self._numbers)

    def _named_delay(self, node: syntax.Delay, site: _Site) -> _Expander:
        if site.prefixes != self._prefixes + self._matches:
            cause = f"a stochastic name stands under {'a match' if self._matches else 'another prefix'}"
            raise node.at.error(cause, "Move its binder under that prefix, or write its rate in its place.")
        then = self._guarded(node.then)

        def expand(frame: Frame) -> Term:
            name = frame[site]
            if name in frame[_DELAYS]:
                raise node.at.error(f"the stochastic name `{name.spelling}` stands in two delays", "Bind one for each.")
            frame[_DELAYS][name] = node.at
            return terms.NamedDelay(name, then(frame), node.at) if name.rate else NIL

        return expand

    def _replicate(self, node: syntax.Replicate, is_summand: bool) -> _Expander:
        prefix, guarded = self._process(node.prefix), self._prefixes > 0

        def expand(frame: Frame) -> Term:
            before, term = len(frame[_CALLS]), prefix(frame)
            if isinstance(term, terms.NamedDelay):
                raise node.at.error(
                    f"the stochastic name `{term.name.spelling}` is replicated", "Write its rate there."
                )
            if not isinstance(term, terms.Prefix):  # a delay of rate 0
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
        words = [_family_of(binder.name) if binder.span else binder.name for binder in node.binders]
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
        variable = _family_of(name)
        each = compile_range(
            syntax.Range(variable, self._numeric(first), self._numeric(last)), self._in_scope, self._numbers
        )
        return lambda frame: each(frame, lambda its: its[variable.text])

    def _member(self, channel: syntax.Channel, site: _Site) -> Callable[[Frame], Name]:
        if len(channel.indices) != 1:
            raise channel.at.error(
                f"the private names `{channel.name}[...]` take one index, not {len(channel.indices)}"
            )
        evaluate = self._integer(channel.indices[0], "an index")

        def member(frame: Frame) -> Name:
            names: dict[int, Local] = frame[site]
            if (index := evaluate(frame)) not in names:
                bound = f"only `{channel.name}[{min(names)}..{max(names)}]`" if names else "an empty range"
                cause = f"the index of `{channel.name}[{index}]` is outside its range: its `new` binds {bound}"
                raise channel.at.error(cause, "In a ring, wrap the index around with `%`.")
            return names[index]

        return member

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

    def _rate(self, node: syntax.Expression) -> Evaluator:
        return compile_rate(self._numeric(node), self._in_scope, self._numbers)

    def _integer(self, node: syntax.Expression, role: str) -> Callable[[Frame], int]:
        return compile_integer(self._numeric(node), self._in_scope, self._numbers, role)

    def _numeric(self, node: syntax.Expression, role: str = "this number") -> syntax.Expression:
        """The expression, once it is known to be one over parameters and indices."""
        self._check_words(node)
        if self._reads_state(node):
            raise node.at.error(f"{role} cannot depend on the state", _STATE_FIXES.get(role, STATE_FIX))
        return node

    def _check_words(self, node: syntax.Expression) -> None:
        """For words that the process binds, but not as numbers in scope."""
        for word in free_words(node):
            is_number = word.text in self._in_scope or word.text in self._numbers
            if self._site(word.text):
                if not is_number:
                    raise word.at.error(f"`{word.text}` is a name, not a number", NAMES_FIX)
                if not self._is_stochastic(word.text):
                    self._uses.number_and_channel.append(word)
            elif word.text in self._ranged and not is_number:
                fix = "A range's body ends at `+` or `|`, so bracket it: `sum i in a..b: (M + N)`."
                raise word.at.error(f"`{word.text}` stands outside its range", fix)

    def _passed(self, channels: list[syntax.Channel]) -> Callable[[Frame], tuple[Name, ...]]:
        if not channels:
            return lambda frame: ()
        self._uses.passed.update(channel.name for channel in channels if self._is_global(channel))
        names = [self._name(channel) for channel in channels]
        return lambda frame: tuple([name(frame) for name in names])

    def _name(self, channel: syntax.Channel) -> Callable[[Frame], Name]:
        if self._constant and self._is_global(channel):
            self._uses.global_in_definitions.setdefault(channel.name, self._constant)
        site = self._site_of(channel)
        if channel.indices and site:
            return self._member(channel, site)
        if channel.indices:
            return self._indexed(channel)
        if site is None and self._site(channel.name + _FAMILY):
            raise channel.at.error(
                f"`{channel.name}` is a family of private names here", f"Name one of them: `{channel.name}[i]`."
            )
        if site is None:
            if channel.name in self._in_scope:
                self._uses.number_and_channel.append(syntax.Word(channel.at, channel.name))
            return lambda frame: channel.name
        if site.stochastic:
            cause = f"the stochastic name `{channel.name}` is no channel"
            raise channel.at.error(
                cause, f"It stands only in a delay, `({channel.name}).P`. A rated channel takes `@`."
            )
        return lambda frame: frame[site]

    def _indexed(self, channel: syntax.Channel) -> Callable[[Frame], str]:
        indices = [self._integer(index, "an index") for index in channel.indices]
        return lambda frame: terms.indexed(channel.name, [index(frame) for index in indices])

    def _is_global(self, channel: syntax.Channel) -> bool:
        return self._site_of(channel) is None

    def _site_of(self, channel: syntax.Channel) -> _Site | None:
        return self._site(channel.name + _FAMILY if channel.indices else channel.name)

    def _is_stochastic(self, name: str) -> bool:
        site = self._site(name)
        return site is not None and site.stochastic

    def _site(self, name: str) -> _Site | None:
        sites = self._sites.get(name)
        return sites[-1] if sites else None

    def _bind(self, names: list[syntax.Word], stochastic: bool = False) -> list[_Site]:
        sites = [_Site(stochastic, self._prefixes + self._matches) for _ in names]
        for name, site in zip(names, sites, strict=True):
            self._sites.setdefault(name.text, []).append(site)
        if stochastic:
            self._stochastic += sites
        return sites

    def _unbind(self, names: list[syntax.Word]) -> None:
        for name in names:
            if self._sites[name.text].pop().stochastic:
                self._stochastic.pop()


def _family_of(name: syntax.Word) -> syntax.Word:
    return name._replace(text=name.text + _FAMILY)


def _compose(node: syntax.Compose | syntax.Repeat, operands: list[Term]) -> Term:
    if len(operands) < 2:
        return operands[0] if operands else NIL
    return terms.Sum(tuple(operands), node.at) if node.kind == "sum" else terms.Par(tuple(operands))
