"""Terms of the calculus (the paper's Definitions 1 and 3), with the sugar expanded.

Terms compare by identity, so that hashing one costs nothing however deep it is. Congruence is the engines' business.
A prefix or a sum that the model spells out knows its place, `at`.

A probabilistic choice is a `Tau` that leads to a *coin*: a sum of `Branch` prefixes. A state that holds a coin is no
class of the model's. It has no other step than to take one of the branches.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from markovpi_eg.errors import ModelError
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact, Expression


@dataclass(frozen=True, eq=False, slots=True)
class Local:
    """A name that a binder, an input or a definition introduces. Only that of a binder can have a rate."""

    spelling: str
    rate: Exact | None = None


Name = Local | str  # a global channel is its spelling, indices included: "put[2]"


# Stands for any name that a term mentions though it is not free in the term's class, as x in `[x=x] M`.
LOST = "lost'"


@dataclass(frozen=True, slots=True)
class Formula:
    """An expression that reads the state, with parameters and indices filled in."""

    text: str
    expression: Expression = field(compare=False)


Rate = Exact | Formula


class Replicated(str):
    """The name of the constant `R = π.(P | R)` that `!π.P` stands for. It knows `π.P`, over R's parameters."""

    __slots__ = ("parameters", "prefix")
    parameters: tuple[Local, ...]
    prefix: Prefix


class Instance(NamedTuple):
    """A constant with its indices filled in. The instances of one constant are its *family*."""

    constant: str
    indices: tuple[int, ...]

    def __str__(self) -> str:
        return indexed(self.constant, self.indices)


class CallSite(NamedTuple):
    instance: Instance
    at: Position
    guarded: bool
    is_summand: bool


@dataclass(frozen=True, eq=False, slots=True)
class Nil:
    pass


@dataclass(frozen=True, eq=False, slots=True)
class Send:
    channel: Name
    message: tuple[Name, ...]
    then: Term
    at: Position | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Receive:
    channel: Name
    names: tuple[Local, ...]
    then: Term
    at: Position | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Tau:
    then: Term
    at: Position | None = None
    event: str | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Branch:
    probability: Exact
    then: Term
    at: Position | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Match:
    """A prefix to the laws, though it takes no step and guards no call. What follows it is a sum."""

    left: Name
    right: Name
    is_mismatch: bool
    then: Term
    at: Position | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Delay:
    rate: Rate
    then: Term
    at: Position | None = None


@dataclass(frozen=True, eq=False, slots=True)
class NamedDelay:
    name: Local
    then: Term
    at: Position | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Sum:
    summands: tuple[Term, ...]
    at: Position | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Par:
    parts: tuple[Term, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Copies:
    count: int
    body: Term


@dataclass(frozen=True, eq=False, slots=True)
class New:
    """Restrictions, outermost first."""

    names: tuple[Local, ...]
    body: Term


@dataclass(frozen=True, eq=False, slots=True)
class Stochastic:
    """A stochastic binder. Its name holds the rate, and stands in one unguarded `NamedDelay` at most."""

    name: Local
    body: Term


@dataclass(frozen=True, eq=False, slots=True)
class Call:
    instance: Instance
    arguments: tuple[Name, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Fault:
    """The body of a faulty instance: an inert summand, whose error counts only once a reachable state holds it."""

    instance: Instance
    error: ModelError


@dataclass(frozen=True, eq=False, slots=True)
class Mark:
    """A summand that never fires, and is congruent only to itself. See `measures.marks`."""

    instance: Instance  # one that has it, to print where nothing else is left
    names: tuple[Name, ...] = ()  # those on which it depends what counts the component
    parameters: tuple[Local, ...] = field(default=(), kw_only=True)  # of the instance


Prefix = Send | Receive | Tau | Branch | Match | Delay | NamedDelay
Term = Nil | Prefix | Sum | Par | Copies | New | Stochastic | Call | Fault | Mark

NIL = Nil()
_Calling = Callable[[Instance, tuple[Name, ...]], Call]


def indexed(name: str, indices: Iterable[int]) -> str:
    listed = ",".join(map(str, indices))
    return f"{name}[{listed}]" if listed else name


def parallel(parts: Iterable[tuple[Term, int]]) -> Term:
    """Terms side by side, each as often as its count says."""
    terms = [term if count == 1 else Copies(count, term) for term, count in parts]
    return Par(tuple(terms)) if len(terms) > 1 else terms[0] if terms else NIL


def restricted(names: Iterable[Local], body: Term) -> Term:
    bound = tuple(names)
    return New(bound, body) if bound else body


def subterms(term: Term) -> tuple[Term, ...]:
    match term:
        case Call() | Nil() | Fault() | Mark():
            return ()
        case Sum(operands) | Par(operands):
            return operands
        case Copies() | New() | Stochastic():
            return (term.body,)
    return (term.then,)


def bound_by(term: Term) -> tuple[Local, ...]:
    """The names that a term binds in its subterms."""
    return term.names if isinstance(term, New | Receive) else (term.name,) if isinstance(term, Stochastic) else ()


def rate_of(term: Term) -> Exact:
    """0 unless the term is a delay whose rate is a number."""
    if isinstance(term, NamedDelay):
        return term.name.rate or 0
    return term.rate if isinstance(term, Delay) and not isinstance(term.rate, Formula) else 0


def names_used(term: Term) -> tuple[Name, ...]:
    """The channels that a term mentions outside its subterms."""
    match term:
        case Call(_, names) | Mark(_, names):
            return names
        case Send(channel, message):
            return channel, *message
        case Receive(channel):
            return (channel,)
        case Match(left, right):
            return left, right
    return ()


def action_of(term: Term) -> object:
    """What tells a prefix from others of its type, besides its names."""
    match term:
        case Delay(rate) | Branch(rate):
            return rate
        case Tau():
            return term.event
        case Match():
            return term.is_mismatch
    return None


def is_coin(term: Term) -> bool:
    return isinstance(term.summands[0] if isinstance(term, Sum) else term, Branch)


def is_plain_tau(term: Term) -> bool:
    return isinstance(term, Tau) and term.event is None


def decided(term: Term) -> Term | None:
    """What the law `match` leaves of a match between a name and itself. None for any other term."""
    return (NIL if term.is_mismatch else term.then) if isinstance(term, Match) and term.left == term.right else None


def without_mark(term: Term) -> Term:
    """A component as it was before it got a mark."""
    if isinstance(term, Sum) and (kept := [summand for summand in term.summands if not isinstance(summand, Mark)]):
        return term if len(kept) == len(term.summands) else Sum(tuple(kept)) if len(kept) > 1 else kept[0]
    return NIL if isinstance(term, Mark) else term


def calls_in(term: Term, guarded_too: bool = True) -> list[Call]:
    if isinstance(term, Call):
        return [term]
    pending: list[Term] = [term]
    for subterm in pending:
        if guarded_too or not isinstance(subterm, Prefix) or isinstance(subterm, Match):
            pending += subterms(subterm)
    return [subterm for subterm in pending if isinstance(subterm, Call)]


def formulas_in(terms: list[Term]) -> list[Formula]:
    pending = list(terms)
    for term in pending:
        pending += subterms(term)
    return list({term.rate: None for term in pending if isinstance(term, Delay) and isinstance(term.rate, Formula)})


def substitute(term: Term, names: Mapping[Local, Name]) -> Term:
    """The term with free names replaced. Every binder gets a fresh name, so nothing is captured."""
    return _Substitution(names, is_literal=True).apply(term)


def in_base_calculus(term: Term, names: Mapping[Local, Name] | Mapping[Name, Name], call: _Calling = Call) -> Term:
    """As `substitute`, but named delays get their rates back, and matches of a name with itself are decided."""
    return _Substitution(names, is_literal=False, call=call).apply(term)


class _Substitution:
    def __init__(
        self, names: Mapping[Local, Name] | Mapping[Name, Name], is_literal: bool, call: _Calling = Call
    ) -> None:
        self._call = call
        self._names: dict[Name, Name] = dict(names.items())
        self._is_literal = is_literal

    def apply(self, term: Term) -> Term:
        names = self._names
        match term:
            case Call(instance, arguments):
                return self._call(instance, tuple([names.get(name, name) for name in arguments]))
            case Send(channel, message, then):
                sent = tuple([names.get(name, name) for name in message])
                return Send(names.get(channel, channel), sent, self.apply(then), term.at)
            case Receive(channel, bound, then):
                return Receive(names.get(channel, channel), *self._under(bound, then), term.at)
            case Tau() | Delay() | Branch():
                return replace(term, then=self.apply(term.then))
            case Match(left, right, is_mismatch, then):
                renamed = Match(names.get(left, left), names.get(right, right), is_mismatch, self.apply(then), term.at)
                return renamed if self._is_literal else decided(renamed) or renamed
            case Mark(_, held) if held:
                return replace(term, names=tuple([names.get(name, name) for name in held]))
            case NamedDelay(name, then):
                its = names.get(name, name)
                assert isinstance(its, Local) and its.rate
                inside = self.apply(then)
                return NamedDelay(its, inside, term.at) if self._is_literal else Delay(its.rate, inside, term.at)
            case Sum(summands):
                after = [(self.apply(summand), isinstance(summand, Match)) for summand in summands]
                kept = [summand for summand, was_match in after if not (was_match and summand is NIL)] or [NIL]
                return kept[0] if len(kept) == 1 < len(summands) else Sum(tuple(kept), term.at)
            case Par(parts):
                return Par(tuple([self.apply(part) for part in parts]))
            case Copies(count, body):
                return Copies(count, self.apply(body))
            case New(bound, body):
                return New(*self._under(bound, body))
            case Stochastic(name, body):
                (fresh,), inside = self._under((name,), body)
                return Stochastic(fresh, inside) if self._is_literal else inside
        return term

    def _under(self, bound: tuple[Local, ...], body: Term) -> tuple[tuple[Local, ...], Term]:
        fresh = tuple([Local(name.spelling, name.rate) for name in bound])
        hidden = [(name, self._names.get(name, name)) for name in bound]
        self._names.update(zip(bound, fresh, strict=True))
        inside = self.apply(body)
        self._names.update(hidden)
        return fresh, inside
