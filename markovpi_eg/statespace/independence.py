"""Which reductions of a state cannot affect each other, so that one order of them stands for all.

Stubborn sets (Valmari, 1990) keep every tangible state that reductions lead to, and every time-lock. They do not keep
the uniform scheduler's probabilities; taking one independent group of fragments at a time does.

A reduction that makes a listener changes what a broadcast does. So while one may still come, whole groups are taken.
"""

from __future__ import annotations

from typing import NamedTuple, assert_never

from markovpi_eg.engines.interface import State
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    Fault,
    Instance,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    subterms,
)
from markovpi_eg.statespace.table import Redex, Table

_MOST_CALLS = 2_000
_UNKNOWN, _PRIVATE = "?", "#"  # in the place of a channel


class _Received(NamedTuple):
    """Whatever arrives at one position of the messages on a channel."""

    channel: Name
    arity: int
    position: int


_Channel = Name | _Received
_Offer = tuple[_Channel, int, bool]  # with its arity, and whether it is an output
_ANYTHING = (_UNKNOWN, -1, False)


class _Future(NamedTuple):
    """At least all that a fragment, or what reductions make of it, can offer to others before time passes."""

    offers: set[_Offer]
    sent: list[tuple[_Received, _Channel]]  # where each name goes, on a channel that may be unknown
    may_broadcast: bool = False


class Independence:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._definitions = table.engine.window.definitions.with_stand_ins(None)  # A stand-in hides its offers.
        self._futures: dict[int, _Future] = {}

    def sole(self, state: State, redexes: list[Redex]) -> Redex | None:
        """One that may as well come first, since it changes no other step and none changes it."""
        redex = next((redex for redex in redexes if redex.is_sole), None)
        return redex if redex and not self._may_broadcast(state) else None

    def stubborn(self, state: State, redexes: list[Redex]) -> list[Redex]:
        """Some of the redexes, such that no run of the others can touch the fragments that they use."""
        return self._closed(state, redexes, looks_ahead=self._may_broadcast(state))

    def _may_broadcast(self, state: State) -> bool:
        """Whether there could be a broadcast before time passes."""
        has_any = self._definitions.features.has_broadcasts
        return has_any and any(self._future_of(fragment).may_broadcast for fragment, _ in state)

    def first_group(self, state: State, redexes: list[Redex]) -> list[Redex]:
        """The redexes of a group of fragments that can never talk to the rest before time passes."""
        return self._closed(state, redexes, looks_ahead=True)

    def _closed(self, state: State, redexes: list[Redex], looks_ahead: bool) -> list[Redex]:
        inside = list(dict.fromkeys(redexes[0].consumed))
        if all(redex.consumed[0] in inside for redex in redexes):
            return redexes
        futures = self._future_offers(state)
        outside = [fragment for fragment, _ in state if fragment not in inside]
        for fragment in inside:
            if offers := futures[fragment] if looks_ahead else self._present_offers(fragment):
                partners = {other for other in outside if _can_meet(offers, futures[other])}
                inside += sorted(partners)
                outside = [other for other in outside if other not in partners]
        chosen = set(inside)
        return [redex for redex in redexes if redex.consumed[0] in chosen]

    def _present_offers(self, fragment: int) -> set[_Offer]:
        row, ports = self._table.rows[fragment], self._table.ports.keys
        inputs = [ports[port] for port in row.inputs] + [port for lead in row.moves.leads for port in lead.ports]
        return {(*ports[output.port], True) for output in row.outputs} | {(*port, False) for port in inputs}

    def _future_of(self, fragment: int) -> _Future:
        if fragment not in self._futures:
            self._futures[fragment] = _future(self._table.fragment_term(fragment), self._definitions)
        return self._futures[fragment]

    def _future_offers(self, state: State) -> dict[int, set[_Offer]]:
        """Each fragment's offers, with a received channel spelt out as all that this state could send there."""
        arriving: dict[_Received, set[_Channel]] = {}
        for fragment, _ in state:
            for place, name in self._future_of(fragment).sent:
                arriving.setdefault(place, set()).add(_UNKNOWN if isinstance(name, _Received) else name)
        is_wild = any(_ANYTHING in self._futures[fragment].offers for fragment, _ in state)

        def spelt_out(channel: _Channel) -> set[_Channel]:
            if not isinstance(channel, _Received):
                return {channel}
            names = arriving.get(channel, set()) | arriving.get(channel._replace(channel=_UNKNOWN), set())
            return {_UNKNOWN} if is_wild else names

        return {
            fragment: {
                (name, arity, is_output)
                for channel, arity, is_output in self._futures[fragment].offers
                for name in spelt_out(channel) - {_PRIVATE}
            }
            for fragment, _ in state
        }


def _can_meet(ours: set[_Offer], theirs: set[_Offer]) -> bool:
    if _ANYTHING in ours or _ANYTHING in theirs:
        return bool(ours and theirs)
    for channel, arity, is_output in ours:
        if (channel, arity, not is_output) in theirs or (_UNKNOWN, arity, not is_output) in theirs:
            return True
        if channel == _UNKNOWN and any(offer[1:] == (arity, not is_output) for offer in theirs):
            return True
    return False


def _future(term: Term, definitions: Definitions) -> _Future:
    future = _Future(set(), [])
    called: set[tuple[Instance, tuple[_Channel, ...]]] = set()
    pending: list[tuple[Term, dict[Name, _Channel]]] = [(term, {})]
    for term, names in pending:
        match term:
            case Prefix(Action.DELAY):
                continue
            case Prefix():
                names = _note_offer(term, names, future)
                future = future._replace(may_broadcast=True) if term.action is Action.BROADCAST else future
            case New(bound):
                names = names | dict.fromkeys(bound, _PRIVATE)
            case Call(instance, arguments):
                given = tuple([names.get(name, name) for name in arguments])
                if (instance, given) not in called:
                    called.add((instance, given))
                    if len(called) > _MOST_CALLS:
                        return _Future({_ANYTHING}, [], may_broadcast=True)
                    parameters = definitions.parameters_of(instance)
                    pending.append((definitions.body(instance), dict(zip(parameters, given, strict=True))))
            case Sum() | Par() | Copies() | Stochastic() | Nil() | Mark() | Fault():
                pass
            case _:
                assert_never(term)
        pending += [(subterm, names) for subterm in subterms(term)]
    return future


def _note_offer(prefix: Prefix, names: dict[Name, _Channel], future: _Future) -> dict[Name, _Channel]:
    """Add what the prefix offers to the future. Returns what the names stand for after it."""
    if prefix.action.sends:
        future.offers.add((subject := names.get(prefix.channel, prefix.channel), prefix.arity, True))
        known = _UNKNOWN if isinstance(subject, _Received) else subject
        for at, name in enumerate(prefix.message):
            future.sent.append((_Received(known, prefix.arity, at), names.get(name, name)))
    received: dict[Name, _Channel] = {}
    for channel, binds in prefix.inputs:
        future.offers.add((subject := names.get(channel, channel), len(binds), False))
        if isinstance(subject, _Received) or subject in (_UNKNOWN, _PRIVATE):
            received |= dict.fromkeys(binds, _UNKNOWN)
        else:
            received |= {name: _Received(subject, len(binds), at) for at, name in enumerate(binds)}
    return names | received if received else names
