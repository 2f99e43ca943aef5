"""Terms of the calculus (the paper's Definitions 1 and 3), with the sugar expanded.

Terms compare by identity, so that hashing one costs nothing however deep it is. Congruence is the engines' business.
A prefix or a sum that the model spells out knows its place, `at`.

A probabilistic choice is a tau that leads to a *coin*: a sum of branches. A state that holds a coin is no
class of the model's. It has no other step than to take one of the branches.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import islice
from typing import NamedTuple, TypeGuard, assert_never

from markovpi_eg.errors import ModelError
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact, Expression, GeneralDelay


@dataclass(frozen=True, eq=False, slots=True)
class Local:
    """A name that a `new`, an input or a definition introduces. Only a `new` can give it a rate."""

    spelling: str
    rate: Exact | Distribution | None = None  # Only a stochastic name can have a distribution.

    @property
    def channel_rate(self) -> Exact | None:
        assert not isinstance(self.rate, Distribution)
        return self.rate


Name = Local | str  # a global channel is its spelling, indices included: "put[2]"


# What `throughput` sees of a step, sorted: the name of an event, or the global channel of each message.
EventNames = tuple[str, ...]

# Stands for any name that a term mentions though it is not free in the term's class, as x in `[x=x] M`.
LOST = "lost'"


@dataclass(frozen=True, slots=True)
class Formula:
    """What stands in the place of a number, with parameters and indices filled in. As a rule it reads the state."""

    text: str
    expression: Expression = field(compare=False)


@dataclass(frozen=True, slots=True)
class Product(Formula):
    """The rate of a communication with a weight that reads the state. Each factor has to be a rate by itself."""

    factors: tuple[Rate, ...] = field(compare=False)


@dataclass(frozen=True, slots=True)
class Distribution(Formula):
    """That of a general delay, such as `~fixed(1)`. It reads no state, and has no value as a rate."""

    expression: GeneralDelay = field(compare=False)
    arguments: tuple[Exact, ...] = field(compare=False)

    @property
    def name(self) -> str:
        return self.expression.operator


Rate = Exact | Formula
Port = tuple[Name, int]  # a channel and an arity


class Replicated(str):
    """The name of the constant `R = π.(P | R)` that `!π.P` stands for. It knows `π.P`, over R's parameters."""

    __slots__ = ("parameters", "prefix")
    parameters: tuple[Local, ...]
    prefix: Prefix


class Labelled(str):
    """The name of a distinct constant, whose instances print with the names of their indices: `Queue[n=3]`."""

    __slots__ = ("labels", "shown", "values")
    shown: str  # what a state prints for the name
    labels: tuple[str, ...]
    values: tuple[tuple[str, ...], ...]  # by index: the names of its values from 0, if they have any

    @staticmethod
    def of(name: str, labels: Iterable[str], values: Iterable[tuple[str, ...]], shown: str = "") -> Labelled:
        labelled = Labelled(name)
        labelled.labels, labelled.values, labelled.shown = tuple(labels), tuple(values), shown or name
        return labelled

    def at(self, indices: Iterable[Exact]) -> str:
        given = zip(self.labels, self.values, indices, strict=True)
        listed = [f"{label}={names[int(n)] if n in range(len(names)) else show_number(n)}" for label, names, n in given]
        return f"{self.shown}[{','.join(listed)}]" if listed else self.shown


class Instance(NamedTuple):
    """A constant with its indices filled in. The instances of one constant are its *family*."""

    constant: str
    indices: tuple[Exact, ...]

    def __str__(self) -> str:
        constant = self.constant
        return constant.at(self.indices) if isinstance(constant, Labelled) else indexed(constant, self.indices)


class CallSite(NamedTuple):
    instance: Instance
    at: Position
    guarded: bool
    is_summand: bool


@dataclass(frozen=True, eq=False, slots=True)
class Nil:
    pass


class _Traits(NamedTuple):
    word: str
    is_test: bool = False  # It takes no step and guards no call, and a sum follows it.
    is_offer: bool = False  # It waits for a partner on each of its ports.
    sends: bool = False  # Its names are a channel and a message.


class Action(Enum):
    """What a prefix does. A pass that needs no more than the traits works unchanged for a new action."""

    TAU = _Traits("tau")
    BRANCH = _Traits("branch")
    DELAY = _Traits("delay")
    OUTPUT = _Traits("output", is_offer=True, sends=True)
    INPUT = _Traits("input", is_offer=True)
    JOINT = _Traits("joint input", is_offer=True)  # several inputs, or one with a weight
    BROADCAST = _Traits("broadcast", sends=True)
    MATCH = _Traits("match", is_test=True)
    MISMATCH = _Traits("mismatch", is_test=True)

    def __init__(self, word: str, is_test: bool, is_offer: bool, sends: bool) -> None:
        self.word, self.is_test, self.is_offer, self.sends = word, is_test, is_offer, sends

    __hash__ = object.__hash__  # An enum's own hash runs in Python, which is slow for canonical forms.


@dataclass(frozen=True, eq=False, slots=True)
class Prefix:
    """An action and what follows it. `x<y>.P` is `Prefix(Action.OUTPUT, P, (x, y))`."""

    action: Action
    then: Term
    names: tuple[Name, ...] = ()  # a channel and its message; the channel of each input; or the two sides of a match
    binds: tuple[Local, ...] = ()  # what an input receives
    rate: Rate | None = None  # of a delay; or the probability of a branch, or the weight of an offer
    event: str | None = None  # the name of a tau
    stochastic: Local | None = None  # the name of a named delay, whose `rate` is that name's rate
    at: Position | None = None
    arities: tuple[int, ...] = ()  # of the inputs of a joint input

    @property
    def channel(self) -> Name:
        """The channel of an output or an input."""
        return self.names[0]

    @property
    def message(self) -> tuple[Name, ...]:
        """The names that an output sends."""
        return self.names[1:]

    @property
    def arity(self) -> int:
        """How many names it sends or receives."""
        return len(self.names) - 1 if self.action.sends else len(self.binds)

    @property
    def ports(self) -> list[Port]:
        """Those on which it waits for a partner."""
        return list(zip(self.names, self.arities or [self.arity], strict=False)) if self.action.is_offer else []

    @property
    def inputs(self) -> list[tuple[Name, tuple[Local, ...]]]:
        """The channel of each input that it has, with the names that this binds."""
        binds = iter(self.binds)
        return [] if self.action.sends else [(channel, tuple(islice(binds, arity))) for channel, arity in self.ports]

    @property
    def probability(self) -> Exact:
        """The probability of a branch, which never reads the state."""
        assert self.rate is not None and not isinstance(self.rate, Formula)
        return self.rate

    @property
    def label(self) -> tuple[Action, Rate | None, str | None, int]:
        """All that tells one prefix from another, besides its names, its ports and what follows it."""
        return self.action, self.rate, self.event, len(self.binds)

    def followed_by(self, then: Term) -> Prefix:
        return self.with_names(then, self.names, self.binds, self.stochastic)

    def with_names(
        self, then: Term, names: tuple[Name, ...], binds: tuple[Local, ...], stochastic: Local | None
    ) -> Prefix:
        return Prefix(self.action, then, names, binds, self.rate, self.event, stochastic, self.at, self.arities)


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
    """A stochastic binder. Its name holds the rate, and stands in one unguarded delay at most."""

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


Term = Nil | Prefix | Sum | Par | Copies | New | Stochastic | Call | Fault | Mark

NIL = Nil()
_Calling = Callable[[Instance, tuple[Name, ...]], Call]


def indexed(name: str, indices: Iterable[Exact]) -> str:
    listed = ",".join(map(show_number, indices))
    return f"{name}[{listed}]" if listed else name


def split_indexed(text: str) -> tuple[str, list[int]]:
    """The inverse of `indexed`, for a channel."""
    name, _, listed = text.removesuffix("]").partition("[")
    return name, [int(index) for index in listed.split(",") if index]


def event_names(names: Iterable[Name | None]) -> EventNames:
    return tuple(sorted([name for name in names if isinstance(name, str)]))


def parallel(parts: Iterable[tuple[Term, int]]) -> Term:
    """Terms side by side, each as often as its count says."""
    terms = [term if count == 1 else Copies(count, term) for term, count in parts]
    return Par(tuple(terms)) if len(terms) > 1 else terms[0] if terms else NIL


def restricted(names: Iterable[Local], body: Term) -> Term:
    bound = tuple(names)
    return New(bound, body) if bound else body


def subterms(term: Term) -> tuple[Term, ...]:
    match term:
        case Prefix():
            return (term.then,)
        case Call() | Nil() | Fault() | Mark():
            return ()
        case Sum(operands) | Par(operands):
            return operands
        case Copies() | New() | Stochastic():
            return (term.body,)
        case _:
            assert_never(term)


def bound_by(term: Term) -> tuple[Local, ...]:
    """The names that a term binds in its subterms."""
    if isinstance(term, Prefix):
        return term.binds
    return term.names if isinstance(term, New) else (term.name,) if isinstance(term, Stochastic) else ()


def names_used(term: Term) -> tuple[Name, ...]:
    """The channels that a term mentions outside its subterms."""
    if isinstance(term, Call):
        return term.arguments
    return term.names if isinstance(term, (Prefix, Mark)) else ()


def action_of(term: Term) -> Action | None:
    """The action of a prefix, or None for any other term."""
    return term.action if isinstance(term, Prefix) else None


def rate_of(term: Term) -> Exact:
    """The rate of a delay, if that is a number. It is 0 for any other term."""
    if isinstance(term, Prefix) and term.action is Action.DELAY and not isinstance(term.rate, Formula):
        return term.rate or 0
    return 0


def is_test(term: Term) -> TypeGuard[Prefix]:
    return isinstance(term, Prefix) and term.action.is_test


def is_offer(term: Term) -> TypeGuard[Prefix]:
    return isinstance(term, Prefix) and term.action.is_offer


def is_coin(term: Term) -> bool:
    return action_of(term.summands[0] if isinstance(term, Sum) else term) is Action.BRANCH


def is_plain_tau(term: Term) -> TypeGuard[Prefix]:
    return isinstance(term, Prefix) and term.action is Action.TAU and term.event is None


def decided(term: Term) -> Term | None:
    """What the law `match` leaves of a match between a name and itself. None for any other term."""
    if is_test(term) and term.names[0] == term.names[1]:
        return term.then if term.action is Action.MATCH else NIL
    return None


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
        if guarded_too or not isinstance(subterm, Prefix) or subterm.action.is_test:
            pending += subterms(subterm)
    return [subterm for subterm in pending if isinstance(subterm, Call)]


def formulas_in(terms: list[Term]) -> list[Formula]:
    """The distributions are among them."""
    pending = list(terms)
    for term in pending:
        pending += subterms(term)
    return list({term.rate: None for term in pending if isinstance(term, Prefix) and isinstance(term.rate, Formula)})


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
            case Prefix():
                return self._prefix(term)
            case Call():
                return self._call(term.instance, tuple([names.get(name, name) for name in term.arguments]))
            case Nil() | Fault():
                return term
            case Mark(_, held):
                return replace(term, names=tuple([names.get(name, name) for name in held])) if held else term
            case Sum(summands):
                after = [(self.apply(summand), is_test(summand)) for summand in summands]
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
            case _:
                assert_never(term)

    def _prefix(self, term: Prefix) -> Term:
        names = self._names
        used = tuple([names.get(name, name) for name in term.names]) if term.names else ()
        binds, then = self._under(term.binds, term.then) if term.binds else ((), self.apply(term.then))
        stochastic = names.get(term.stochastic, term.stochastic) if term.stochastic and self._is_literal else None
        assert not isinstance(stochastic, str)
        renamed = term.with_names(then, used, binds, stochastic)
        return renamed if self._is_literal else decided(renamed) or renamed

    def _under(self, bound: tuple[Local, ...], body: Term) -> tuple[tuple[Local, ...], Term]:
        fresh = tuple([Local(name.spelling, name.rate) for name in bound])
        hidden = [(name, self._names.get(name, name)) for name in bound]
        self._names.update(zip(bound, fresh, strict=True))
        inside = self.apply(body)
        self._names.update(hidden)
        return fresh, inside
