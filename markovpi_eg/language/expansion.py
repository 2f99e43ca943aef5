"""Processes as written, checked once and turned into functions that expand them into terms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from markovpi_eg.language import limits, syntax, terms
from markovpi_eg.language.expressions import (
    Evaluator,
    Frame,
    compile_expression,
    compile_integer,
    compile_range,
    compile_rate,
    free_words,
    in_scope,
    range_steps,
)
from markovpi_eg.language.replication import Replications
from markovpi_eg.language.slips import NIL_FIX, NIL_WORDS, did_you_mean
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import NIL, CallSite, Instance, Local, Name, Term

SUMMAND_FIX = "A summand is 0, a prefix, a sum, or a call that unfolds to one. Put the step that chooses it before it."
_RESTRICTION_FIX = (
    "Move the `new` outwards, around the whole choice: `(new x)(M + N)`. Rename x if another summand uses it."
)
NAMES_FIX = "Only names are sent and passed, and none can be compared. Numbers go in indices: `A[n]`, `c[n]<>`."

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


@dataclass(frozen=True, eq=False)
class _Site:
    """Where a name is bound. In a frame, it is the key of the name that it stands for."""

    stochastic: bool
    prefixes: int


class Template:
    """A definition's body, or a process that stands alone."""

    def __init__(
        self,
        definition: syntax.Definition,
        definitions: Mapping[str, syntax.Definition],
        parameters: Mapping[str, Exact],
        uses: NameUses,
        replications: Replications,
    ) -> None:
        self._constant = definition.name.text
        self._definitions, self._numbers, self._uses = definitions, parameters, uses
        self._replications = replications
        self._indices = _distinct(definition.indices)
        self._in_scope = Counter(self._indices)
        self._ranged: set[str] = set()
        self._stochastic: list[_Site] = []
        self._sites: dict[str, list[_Site]] = {}
        self._prefixes = 0
        self.parameters = tuple(Local(name) for name in _distinct(definition.parameters))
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
                then = self._guarded(node.then)
                return lambda frame: terms.Tau(then(frame), node.at)
            case syntax.Delay():
                return self._delay(node)
            case syntax.Replicate():
                return self._replicate(node, is_summand)
            case syntax.New():
                return self._new(node)
            case syntax.Guard():
                condition = compile_expression(self._numeric(node.condition), self._in_scope, self._numbers)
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
        variable, first, last = node.over
        if self._is_stochastic(variable.text):
            raise variable.at.error(f"`{variable.text}` is already a stochastic name", "Rename one.")
        over = syntax.Range(variable, self._numeric(first), self._numeric(last))
        each = compile_range(over, self._in_scope, self._numbers)
        self._ranged.add(variable.text)
        with in_scope(variable.text, self._in_scope):
            body = self._process(node.body, node.kind == "sum")
        return lambda frame: _compose(node, each(frame, body))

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
        names = tuple(Local(name) for name in _distinct(node.names))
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
        rate, then = self._rate(node.rate), self._guarded(node.then)
        return lambda frame: terms.Delay(value, then(frame), node.at) if (value := rate(frame)) else NIL

    def _named_delay(self, node: syntax.Delay, site: _Site) -> _Expander:
        if site.prefixes != self._prefixes:
            raise node.at.error("a stochastic name stands under another prefix", "Move its binder under that prefix.")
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
        _distinct([binder.name for binder in node.binders])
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
        definition = find_definition(node.at, node.name, len(node.indices), self._definitions)
        if len(node.arguments) != len(definition.parameters):
            cause = (
                f"`{node.name}` takes {_many(len(definition.parameters), 'name', 'names')}, not {len(node.arguments)}"
            )
            raise node.at.error(cause, _heading(definition))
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

    def _numeric(self, node: syntax.Expression) -> syntax.Expression:
        """The expression, once it is checked for words that the process binds, but not as numbers in scope."""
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
        return node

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
            indices = [self._integer(index, "an index") for index in channel.indices]
            return lambda frame: terms.indexed(channel.name, [index(frame) for index in indices])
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
        sites = [_Site(stochastic, self._prefixes) for _ in names]
        for name, site in zip(names, sites, strict=True):
            self._sites.setdefault(name.text, []).append(site)
        if stochastic:
            self._stochastic += sites
        return sites

    def _unbind(self, names: list[syntax.Word]) -> None:
        for name in names:
            if self._sites[name.text].pop().stochastic:
                self._stochastic.pop()


def find_definition(
    at: Position, name: str, indices: int | None, definitions: Mapping[str, syntax.Definition]
) -> syntax.Definition:
    """The definition of a constant that is written with this many indices."""
    if name not in definitions:
        fix = NIL_FIX if name.lower() in NIL_WORDS else did_you_mean(name, definitions)
        raise at.error(f"`{name}` is not defined", fix or f"Define it: `{name} = ...;`.")
    definition = definitions[name]
    if indices not in (None, len(definition.indices)):
        cause = f"`{name}` takes {_many(len(definition.indices), 'index', 'indices')}, not {indices}"
        copies = f" Copies are written `{name}^n`." if indices == 1 and not definition.indices else ""
        raise at.error(cause, _heading(definition) + copies)
    return definition


def _heading(definition: syntax.Definition) -> str:
    indices, names = (",".join(word.text for word in words) for words in (definition.indices, definition.parameters))
    heading = definition.name.text + (indices and f"[{indices}]") + (names and f"({names})")
    return f"Line {definition.name.at.line} defines it as `{heading}`."


def _family_of(name: syntax.Word) -> syntax.Word:
    return name._replace(text=name.text + _FAMILY)


def _many(count: int, singular: str, plural: str) -> str:
    return f"{count} {singular if count == 1 else plural}"


def _distinct(words: list[syntax.Word]) -> list[str]:
    seen: dict[str, None] = {}
    for word in words:
        if word.text in seen:
            raise word.at.error(f"`{word.text}` is bound twice here", "Rename one.")
        seen[word.text] = None
    return list(seen)


def _compose(node: syntax.Compose | syntax.Repeat, operands: list[Term]) -> Term:
    if len(operands) < 2:
        return operands[0] if operands else NIL
    return terms.Sum(tuple(operands), node.at) if node.kind == "sum" else terms.Par(tuple(operands))
