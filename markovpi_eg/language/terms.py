"""Terms of the calculus (the paper's Definitions 1 and 3), with the sugar expanded.

Terms compare by identity, so that hashing one costs nothing however deep it is. Congruence is the engines' business.
A prefix or a sum that the model spells out knows its place, `at`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from markovpi_eg.errors import ModelError
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact


@dataclass(frozen=True, eq=False, slots=True)
class Local:
    """A name that a binder, an input or a definition introduces. Only that of a binder can have a rate."""

    spelling: str
    rate: Exact | None = None


Name = Local | str  # a global channel is its spelling, indices included: "put[2]"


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


@dataclass(frozen=True, eq=False, slots=True)
class Delay:
    rate: Exact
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


Prefix = Send | Receive | Tau | Delay | NamedDelay
Term = Nil | Prefix | Sum | Par | Copies | New | Stochastic | Call | Fault | Mark

NIL = Nil()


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
    """0 unless the term is a delay."""
    if isinstance(term, NamedDelay):
        return term.name.rate or 0
    return term.rate if isinstance(term, Delay) else 0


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
        if guarded_too or not isinstance(subterm, Prefix):
            pending += subterms(subterm)
    return [subterm for subterm in pending if isinstance(subterm, Call)]


def substitute(term: Term, names: Mapping[Local, Name]) -> Term:
    """The term with free names replaced. Every binder gets a fresh name, so nothing is captured."""
    return _Substitution(names, keeps_stochastic=True).apply(term)


def in_base_calculus(term: Term, names: Mapping[Local, Name] | Mapping[Name, Name]) -> Term:
    """As `substitute`, and each named delay gets its rate back from its binder."""
    return _Substitution(names, keeps_stochastic=False).apply(term)


class _Substitution:
    def __init__(self, names: Mapping[Local, Name] | Mapping[Name, Name], keeps_stochastic: bool) -> None:
        self._names: dict[Name, Name] = dict(names.items())
        self._keeps_stochastic = keeps_stochastic

    def apply(self, term: Term) -> Term:
        names = self._names
        match term:
            case Call(instance, arguments):
                return Call(instance, tuple([names.get(name, name) for name in arguments]))
            case Send(channel, message, then):
                sent = tuple([names.get(name, name) for name in message])
                return Send(names.get(channel, channel), sent, self.apply(then), term.at)
            case Receive(channel, bound, then):
                return Receive(names.get(channel, channel), *self._under(bound, then), term.at)
            case Tau() | Delay():
                return replace(term, then=self.apply(term.then))
            case Mark(_, held) if held:
                return replace(term, names=tuple([names.get(name, name) for name in held]))
            case NamedDelay(name, then):
                renamed = names.get(name, name)
                assert isinstance(renamed, Local) and renamed.rate
                inside = self.apply(then)
                return (
                    NamedDelay(renamed, inside, term.at)
                    if self._keeps_stochastic
                    else Delay(renamed.rate, inside, term.at)
                )
            case Sum(summands):
                return Sum(tuple([self.apply(summand) for summand in summands]), term.at)
            case Par(parts):
                return Par(tuple([self.apply(part) for part in parts]))
            case Copies(count, body):
                return Copies(count, self.apply(body))
            case New(bound, body):
                return New(*self._under(bound, body))
            case Stochastic(name, body):
                (fresh,), inside = self._under((name,), body)
                return Stochastic(fresh, inside) if self._keeps_stochastic else inside
        return term

    def _under(self, bound: tuple[Local, ...], body: Term) -> tuple[tuple[Local, ...], Term]:
        fresh = tuple([Local(name.spelling, name.rate) for name in bound])
        hidden = [(name, self._names.get(name, name)) for name in bound]
        self._names.update(zip(bound, fresh, strict=True))
        inside = self.apply(body)
        self._names.update(hidden)
        return fresh, inside
