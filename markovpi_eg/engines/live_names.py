"""Free names where optional laws are in force. A name that stands only in what a law removes is not free in the class.

`garbage` and `max-progress` remove summands. Under `fold`, a name that is passed on for ever is in no unfolding, so the
fixed point is the least one.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from functools import cached_property
from typing import Any, NamedTuple, assert_never

from markovpi_eg.engines.free_names import FreeNames, Unfoldings
from markovpi_eg.engines.garbage import Holder, Waiting, dead_names, waits_in_vain
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    Fault,
    Instance,
    Local,
    Mark,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    action_of,
    is_offer,
    subterms,
)

_BEYOND = 3  # the prefixes under which the laws are followed outside the window


class _LiveSummand(NamedTuple):
    action: Action | None  # None for a summand that never fires
    names: tuple[Hashable, ...]
    offers: list[Waiting]


class _Flat(NamedTuple):
    """A term as far as its first prefixes."""

    rates: dict[Hashable, Exact | None]  # of its bound names
    components: list[tuple[list[_LiveSummand], int]]  # with their copies


class LiveNames(FreeNames):
    def __init__(self, definitions: Unfoldings, unfolded: Collection[Instance]) -> None:
        super().__init__(definitions, unfolded)
        self._pruning = _Pruning(definitions, self.needed, unfolded)
        self._one_level = _Pruning(definitions, self._possible, None)

    def needed(self, instance: Instance) -> tuple[int, ...]:
        if instance not in self._needed:
            self._needed[instance] = self._used(instance, self._one_level)
        return self._needed[instance]

    def free(self, term: Term) -> tuple[Local, ...]:
        return self._pruning.free(term)

    def _possible(self, instance: Instance) -> tuple[int, ...]:
        every = tuple(range(len(self._definitions.parameters_of(instance))))
        return self._definitions.needed_at_most.get(instance, every)

    def _used(self, instance: Instance, pruning: _Pruning) -> tuple[int, ...]:
        parameters = self._definitions.parameters_of(instance)
        free = set(pruning.free(self._definitions.body(instance))) if parameters else ()
        return tuple([position for position in self._possible(instance) if parameters[position] in free])

    def _find_needed(self, instances: list[Instance]) -> None:
        definitions, is_least = self._definitions, "fold" in self._definitions.laws
        undecided = [i for i in reversed(instances) if i not in self._needed and definitions.parameters_of(i)]
        callers: dict[Instance, list[tuple[Instance, bool]]] = {instance: [] for instance in undecided}
        for instance in undecided:
            self._needed[instance] = () if is_least else self._possible(instance)
            for site in definitions.calls(instance):
                callers.get(site.instance, []).append((instance, site.guarded))
        while undecided:
            trial, stale = _Pruning(definitions, self.needed, self._unfolded), []
            for instance in undecided:
                used, before = set(self._used(instance, trial)), set(self._needed[instance])
                if (after := used | before if is_least else used & before) != before:
                    self._needed[instance] = tuple(sorted(after))
                    stale += [caller for caller, _ in callers[instance]]
            undecided, seen = list(dict.fromkeys(stale)), set(stale)
            for instance in undecided:  # which grows meanwhile: a caller looks into a body that no prefix guards
                fresh = {c: None for c, is_guarded in callers[instance] if not is_guarded and c not in seen}
                seen.update(fresh)
                undecided += fresh


class _Pruning(FreeNames):
    """The free names of terms, given those of calls. With no `window`, it looks only `depth` prefixes down."""

    def __init__(
        self,
        definitions: Unfoldings,
        needed: Callable[[Instance], tuple[int, ...]],
        window: Collection[Instance] | None,
        depth: int = _BEYOND,
    ) -> None:
        super().__init__(definitions, ())
        self._given, self._window, self._depth = needed, window, depth
        self._laws = definitions.laws if depth >= 0 else frozenset()
        self._bodies: dict[Instance, _Flat] = {}
        self._sums: dict[Instance, list[_LiveSummand]] = {}
        # What a law leaves of a term can depend on that term, by way of a call. So its free names are
        # guessed, and worked out again until the guess is right.
        self._open: dict[Term, tuple[Local, ...]] = {}  # the terms being pruned, with the names they mention
        self._guesses: dict[Term, tuple[Local, ...]] = {}

    def needed(self, instance: Instance) -> tuple[int, ...]:
        return self._given(instance)

    def free(self, term: Term) -> tuple[Local, ...]:
        law = "garbage" if isinstance(term, New) else "max-progress" if isinstance(term, Sum) else None
        if law not in self._laws or term in self._free:
            return super().free(term)
        if term in self._open:
            return self._guesses.setdefault(term, () if "fold" in self._laws else self._open[term])
        if self._open:
            return self._pruned(term)
        tables: list[dict[Any, Any]] = [self._free, self._bodies, self._sums]
        sizes = [len(table) for table in tables]
        while True:
            free = self._pruned(term)
            if (found := {guessed: self._free[guessed] for guessed in self._guesses}) == self._guesses:
                self._guesses = {}
                return free
            self._guesses = found
            for table, size in zip(tables, sizes, strict=True):
                while len(table) > size:
                    table.popitem()

    def _pruned(self, term: Term) -> tuple[Local, ...]:
        self._open[term] = mentioned = self._lawless.free(term)
        components = self._flat(term).components if mentioned else []
        live = {name for summands, _ in components for summand in summands for name in summand.names}
        del self._open[term]
        self._free[term] = tuple([name for name in mentioned if name in live])
        return self._free[term]

    @cached_property
    def _lawless(self) -> _Pruning:
        return _Pruning(self._definitions, self._given, None, -1)

    @cached_property
    def _further(self) -> _Pruning:
        return _Pruning(self._definitions, self._given, None, self._depth - (self._window is None))

    def _reader(self, instance: Instance) -> _Pruning:
        return self if self._window is None or instance in self._window else self._further

    def _flat(self, term: Term) -> _Flat:
        match term:
            case Call(instance, arguments):
                if arguments and instance not in self._bodies:
                    self._bodies[instance] = self._reader(instance)._flat(self._definitions.body(instance))
                return _renamed(self._bodies[instance], self._arguments(term)) if arguments else _Flat({}, [])
            case Par() | Stochastic():
                return _joined([self._flat(part) for part in subterms(term)])
            case Copies(count, body):
                flat = self._flat(body)
                if not flat.rates:
                    return _Flat({}, [(summands, copies * count) for summands, copies in flat.components])
                return _joined([flat, _renamed(flat, {})])  # further copies tell no more than a second
            case New(names, body):
                flat = self._flat(body)
                return _collected(_joined([flat, _Flat({name: name.channel_rate for name in names}, [])]))
            case Prefix() | Sum() | Nil() | Fault() | Mark():
                summands = self._summands(term)
                if "max-progress" in self._laws and any(summand.action is Action.TAU for summand in summands):
                    summands = [summand for summand in summands if summand.action is not Action.DELAY]
                return _Flat({}, [(summands, 1)])
            case _:
                assert_never(term)

    def _summands(self, term: Term) -> list[_LiveSummand]:
        free = self._further.free if self._window is None else self.free
        match term:
            case Nil() | Sum():
                return [summand for operand in subterms(term) for summand in self._summands(operand)]
            case Call(instance):
                if instance not in self._sums:
                    self._sums[instance] = self._reader(instance)._summands(self._definitions.body(instance))
                names = self._arguments(term)
                return [_renamed_summand(summand, names) for summand in self._sums[instance]]
        offers = [Waiting(*port, term.action.sends) for port in term.ports] if is_offer(term) else []
        return [_LiveSummand(action_of(term), free(term), offers)]

    def _arguments(self, call: Call) -> dict[Hashable, Hashable]:
        return dict(zip(self._definitions.parameters_of(call.instance), call.arguments, strict=True))


def _collected(flat: _Flat) -> _Flat:
    components = flat.components
    while True:
        holders = [
            Holder(
                {name for summand in summands for name in summand.names},
                copies,
                [offer for summand in summands for offer in summand.offers],
                any(summand.action and not summand.action.is_offer for summand in summands),
            )
            for summands, copies in components
        ]
        dead = dead_names(holders, flat.rates)
        before, components = components, [(_answerable(summands, dead), copies) for summands, copies in components]
        if all(len(old) == len(new) for (old, _), (new, _) in zip(before, components, strict=True)):
            return _Flat(flat.rates, components)


def _answerable(summands: list[_LiveSummand], dead: set[Hashable]) -> list[_LiveSummand]:
    return [summand for summand in summands if not waits_in_vain([offer.channel for offer in summand.offers], dead)]


def _joined(flats: list[_Flat]) -> _Flat:
    rates = {name: rate for flat in flats for name, rate in flat.rates.items()}
    return _Flat(rates, [component for flat in flats for component in flat.components])


def _renamed(flat: _Flat, names: dict[Hashable, Hashable]) -> _Flat:
    """Its bound names become fresh ones."""
    names = names | {name: object() for name in flat.rates}
    return _Flat(
        {names[name]: rate for name, rate in flat.rates.items()},
        [([_renamed_summand(summand, names) for summand in summands], copies) for summands, copies in flat.components],
    )


def _renamed_summand(summand: _LiveSummand, names: dict[Hashable, Hashable]) -> _LiveSummand:
    offers = [offer._replace(channel=names.get(offer.channel, offer.channel)) for offer in summand.offers]
    return _LiveSummand(summand.action, tuple([names.get(name, name) for name in summand.names]), offers)
