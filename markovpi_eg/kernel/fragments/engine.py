"""An `Engine` whose fragments are those that the compiled loops have numbered."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from markovpi_eg.engines.egraph.outlines import Group
from markovpi_eg.engines.interface import (
    Gathering,
    Hearing,
    Lead,
    Meeting,
    Moves,
    Offer,
    Outcome,
    Reduction,
    State,
    Timed,
    Written,
    state_of,
)
from markovpi_eg.engines.parties import TOO_BROAD
from markovpi_eg.errors import LimitError, ModelError
from markovpi_eg.kernel.fragments.catalogue import Cataloguer, in_copies, placed
from markovpi_eg.kernel.fragments.meetings import HEARD
from markovpi_eg.kernel.fragments.moves import GROUPS
from markovpi_eg.kernel.fragments.runner import Runner
from markovpi_eg.kernel.fragments.work import COLLECTS, HAS_BROADCASTS, HAS_MATCHES, HAS_PINS, LISTS_ALL
from markovpi_eg.kernel.keys import add_key, key_of
from markovpi_eg.kernel.packing import HAS_PARTIES, HAS_RELAYS, KEYS, LOOSE_BROADCAST, MOST_WAYS, NO_PORT, SOLE
from markovpi_eg.kernel.words import meeting_key, meeting_slot, plan_request, plan_slot
from markovpi_eg.language import limits
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    Copies,
    EventNames,
    Local,
    Name,
    New,
    Par,
    Port,
    Rate,
    Term,
    event_names,
    parallel,
    restricted,
)
from markovpi_eg.statespace.space import unpack

_Outline = list[tuple[Group, int]]  # each group with the first of its own names
_LOOSENED = "loosened"


class Member(NamedTuple):
    kind: int
    names: list[int]
    copies: int


class FragmentEngine:
    """A fragment that reduces lists no delay. With a sole reduction it lists nothing else, unless `lists_all`."""

    def __init__(self, cataloguer: Cataloguer, lists_all: bool) -> None:
        self.cataloguer, self.egraph, self.window = cataloguer, cataloguer.engine, cataloguer.engine.window
        self.budget = self.egraph.budget
        self.runner = Runner(cataloguer)
        self.rules, self.store = self.runner.work.rules, self.runner.work.store
        self.collects = "garbage" in self.window.definitions.laws
        self.runner.work.registers[[LISTS_ALL, HAS_PINS, COLLECTS]] = lists_all, bool(cataloguer.pins), self.collects
        features = self.window.definitions.features
        self.runner.work.registers[[HAS_MATCHES, HAS_BROADCASTS]] = features.has_matches, features.has_broadcasts
        self.rules.registers[[HAS_PARTIES, HAS_RELAYS]] = features.has_parties, features.has_relays
        self._loose: dict[tuple[str, int, Exact | None], Local] = {}
        self._loose_rates: dict[int, Exact | None] = {}  # by fixed name

    @property
    def count(self) -> int:
        return int(self.store.fragments.registers[KEYS])

    def states(self, terms: Sequence[Term]) -> list[State]:
        """The restrictions and populations at the top are put together here, so that the e-graph sees small terms."""
        tops = [_top_of(term) for term in terms]
        found = iter(self.egraph.outlines([term for _, populations in tops for term, _ in populations]))
        outlines = []
        for binders, populations in tops:
            places = {name: place for place, name in enumerate(binders)}
            outline = [(Group(1, binders, []), 0)]
            for term, copies in populations:
                free = [
                    places[name] if name in places else self.cataloguer.fixed(name) for name in self.window.free(term)
                ]
                outline += [(placed(group, free, len(binders), copies), len(binders)) for group in next(found)]
            outlines.append(outline)
        return self._assemble(outlines)

    def moves(self, fragments: Sequence[int], preempted: bool) -> list[Moves]:
        self.runner.run(fragments)
        return [Moves(fault=fault) if (fault := self.fault(f)) else self._moves(f) for f in fragments]

    def meet(self, meetings: Sequence[Meeting]) -> list[list[Reduction]]:
        rules = self.rules
        self.runner.run([fragment for sender, _, receiver in meetings for fragment in (sender, receiver)])
        outputs = [int(rules.fragments.outputs[sender]) + output for sender, output, _ in meetings]
        keys = [meeting_key(int(rules.moves.courier[o]), m.receiver) for o, m in zip(outputs, meetings, strict=True)]
        self.runner.run(keys)
        found = []
        for output, key in zip(outputs, keys, strict=True):
            slot, sent = meeting_slot(rules.meetings.key.data, key), self._target(output)
            answers = range(rules.meetings.first[slot], rules.meetings.end[slot])
            found.append([Reduction(self._multiplicity(m), state_of(sent + self._target(m))) for m in answers])
        return found

    def gather(self, gatherings: Sequence[Gathering]) -> list[list[Outcome]]:
        rules = self.rules
        self.runner.run([gathering.leader for gathering in gatherings])
        leads = [int(rules.fragments.end[gathering.leader]) + gathering.lead for gathering in gatherings]
        plans, starts = list[int](), dict[int, int]()
        for number, (gathering, lead) in enumerate(zip(gatherings, leads, strict=True)):
            if rules.moves.sort[lead] != LOOSE_BROADCAST:  # Such a lead has its own target.
                starts[number] = len(plans)
                plans += _plan(gathering, int(rules.moves.source[lead]))
        self.runner.run([*map(plan_request, starts.values())], plans=np.array(plans, np.int64))
        viewed = rules._replace(plans=rules.plans.data, meetings=rules.meetings._replace(key=rules.meetings.key.data))
        return [
            self._outcomes(plan_slot(viewed, plans, starts[number]))
            if number in starts
            else [Outcome(None, 1, self._target(lead))]
            for number, lead in enumerate(leads)
        ]

    def hear(self, hearings: Sequence[Hearing]) -> list[list[Outcome]]:
        keys = []
        for channel, message, listener in hearings:
            names = [-1 - self.cataloguer.fixed(name) for name in (channel, *message)]
            keys.append(meeting_key(add_key(self.store.couriers, [HEARD, *names]), listener))
        self.runner.run(keys)
        return [self._outcomes(meeting_slot(self.rules.meetings.key.data, key)) for key in keys]

    def term(self, fragment: int) -> Term:
        members, rates = self.members(fragment)
        members.sort(key=lambda member: (self.cataloguer.shape(member.kind), member.names))
        bound = [Local(spelling, rate) for spelling, rate in zip(self._spellings(members), rates, strict=True)]
        fixed, parts = self.cataloguer.names.keys, []
        for kind, names, copies in members:
            given: list[Name] = [bound[name] if name >= 0 else fixed[-1 - name] for name in names]
            parts.append((self.cataloguer.component(kind, given), copies))
        return restricted(bound, parallel(parts))

    def components(self, fragment: int) -> list[tuple[int, int]]:
        return [(self.cataloguer.shape(kind), copies) for kind, copies in self.contents(fragment)]

    def shapes(self, terms: Sequence[Term]) -> list[int | None]:
        return self.egraph.shapes(terms)

    def shape_term(self, shape: int) -> Term:
        return self.egraph.shape_term(shape)

    def written(self) -> list[Written]:
        return self.egraph.written()

    def has_merged(self) -> bool:
        return self.cataloguer.has_merged()

    def contents(self, fragment: int) -> State:
        """The kinds in a fragment, with their copies."""
        starts = self.store.content_starts
        return unpack(self.store.contents[starts[fragment] : starts[fragment + 1]])

    def fault(self, fragment: int) -> ModelError | None:
        faults = self.cataloguer.faults
        return next((faults[kind] for kind, _ in self.contents(fragment) if kind in faults), None) if faults else None

    def members(self, fragment: int) -> tuple[list[Member], list[Exact | None]]:
        """A fragment's components, and the rates of its bound names."""
        code, slots = iter(key_of(self.store.fragments, fragment)), self.cataloguer.arrays.kinds.slots
        members: list[Member] = []
        rates: list[Exact | None] = []
        for head in code:
            members.append(member := Member(head >> 1, [], next(code) if head & 1 else 1))
            for _ in range(slots[member.kind]):
                number, is_fixed = divmod(next(code), 2)
                member.names.append(-1 - number if is_fixed else number)
                if member.names[-1] == len(rates):
                    rates.append(self.cataloguer.channel_rate(next(code)))
        return members, rates

    def events(self, port: int) -> EventNames:
        """What counts if a step happens on a port."""
        return event_names([channel for channel, _ in self._ports(port)])

    def is_plain(self, fragment: int) -> bool:
        """Whether it has no bound name."""
        return self.store.size[fragment] == 1 and not self.members(fragment)[1]

    def assembled(
        self, soups: Iterable[tuple[list[Member], Mapping[int, Exact | None], Container[int]]], pool: str = "kept"
    ) -> list[State]:
        """States from components, the rates of their private names, and those of the names that are to be *loose*.

        A loose name is fixed for the moment, so that it holds no fragment together and cannot be renamed. Each
        `pool` has names of its own.
        """
        outlines = []
        for members, rates, loose in soups:
            bound = [name for name in rates if name not in loose]
            names = {
                name: self._loose_name(pool, at, rates[name]) for at, name in enumerate(n for n in rates if n in loose)
            }
            names |= {name: at for at, name in enumerate(bound)}
            outlines.append([(self._group(members, [rates[name] for name in bound], names), 0)])
        return self._assemble(outlines)

    def stand_ins(self, kinds: Sequence[int]) -> list[int]:
        """For each kind a fragment of one such component, though it may be garbage."""
        names = [list(range(self.cataloguer.arrays.kinds.slots[kind])) for kind in kinds]
        soups = [([Member(kind, slots, 1)], dict.fromkeys(slots), ()) for kind, slots in zip(kinds, names, strict=True)]
        self.runner.work.registers[COLLECTS] = False
        try:
            return [state[0][0] for state in self.assembled(soups)]
        finally:
            self.runner.work.registers[COLLECTS] = self.collects

    def loosened(self, state: State) -> State:
        """The state with the names of one copy of each fragment loose, so that its components are fragments."""
        tied = [fragment for fragment, _ in state if self.store.size[fragment] > 1]
        members: list[Member] = []
        rates: list[Exact | None] = []
        for parts, own_rates in map(self.members, tied):
            members += [part._replace(names=[n + len(rates) if n >= 0 else n for n in part.names]) for part in parts]
            rates += own_rates
        (opened,) = self.assembled([(members, dict(enumerate(rates)), range(len(rates)))], _LOOSENED) if tied else [()]
        return state_of([*state, *[(fragment, -1) for fragment in tied], *opened])

    def tightened(self, states: Iterable[State]) -> list[State]:
        """The states with the names that `loosened` has freed bound again."""
        outlines = []
        for state in states:
            opened = [(*self.members(fragment), copies) for fragment, copies in state]
            names = dict.fromkeys(name for members, _, _ in opened for member in members for name in member.names)
            loose = {name: at for at, name in enumerate(n for n in names if n in self._loose_rates)}
            outline = [(self._group([], [self._loose_rates[name] for name in loose], {}), 0)]
            for members, rates, copies in opened:
                group = self._group(members, rates, loose | {name: len(loose) + name for name in range(len(rates))})
                outline.append((in_copies(group, copies), len(loose)))
            outlines.append(outline)
        return self._assemble(outlines)

    def _group(self, members: list[Member], rates: list[Exact | None], names: dict[int, int]) -> Group:
        shape = self.cataloguer.shape
        parts = [((shape(m.kind), tuple([names.get(name, name) for name in m.names])), m.copies) for m in members]
        return Group(1, tuple([Local("", rate) for rate in rates]), parts)

    def _loose_name(self, pool: str, number: int, rate: Exact | None) -> int:
        fixed = self.cataloguer.fixed(self._loose.setdefault((pool, number, rate), Local(pool, rate)))
        if pool == _LOOSENED:
            self._loose_rates[fixed] = rate
        return fixed

    def _assemble(self, outlines: list[_Outline]) -> list[State]:
        for outline in outlines:
            if sum(group.copies * copies for group, _ in outline for _, copies in group.members) > 2 * limits.COPIES:
                raise LimitError(f"a population is past the limit of {limits.COPIES:,} copies")
        if not outlines:
            return []
        with self.cataloguer.borrowing(outlines) as groups:
            jobs = self.runner.run([GROUPS] * len(groups), groups)
        return [self._target(move) for move in jobs.move.tolist()]

    def _moves(self, fragment: int) -> Moves:
        records, moves = self.rules.fragments, self.rules.moves
        reductions, delays, outputs, inputs, end = (int(starts[fragment]) for starts in records[-5:])
        if reductions < delays and moves.rate[reductions]:
            return Moves(branches=[self._timed(move) for move in range(reductions, delays)])
        return Moves(
            [
                Reduction(
                    self._multiplicity(m), self._target(m), bool(moves.sort[m] == SOLE), self.events(moves.port[m])
                )
                for m in range(reductions, delays)
            ],
            [self._timed(move) for move in range(delays, outputs)],
            [self._offer(move) for move in range(outputs, inputs)],
            [self._offer(move) for move in range(inputs, end)],
            [self._lead(move) for move in range(end, end + records.leads[fragment])],
        )

    def _timed(self, move: int) -> Timed:
        events = self.events(self.rules.moves.port[move])
        return Timed(self._rate(move) or 0, self._multiplicity(move), self._target(move), events)

    def _offer(self, move: int) -> Offer:
        (channel, arity), rate = self._ports(self.rules.moves.port[move])[0], self._rate(move)
        return Offer(channel, arity, self._multiplicity(move), None if arity else self._target(move), rate=rate)

    def _lead(self, move: int) -> Lead:
        moves, message = self.rules.moves, None
        if moves.sort[move] == LOOSE_BROADCAST:
            names = key_of(self.store.couriers, moves.courier[move])[2:]
            message = tuple([self.cataloguer.names.keys[name] for name in names])
        is_timed, is_broadcast = bool(moves.rate[move]), bool(moves.sort[move] >= LOOSE_BROADCAST)
        return Lead(self._ports(moves.port[move]), self._multiplicity(move), is_timed, is_broadcast, message)

    def _outcomes(self, slot: int) -> list[Outcome]:
        moves = range(self.rules.meetings.first[slot], self.rules.meetings.end[slot])
        return [Outcome(self._rate(move), self._multiplicity(move), self._target(move)) for move in moves]

    def _ports(self, port: int) -> tuple[Port, ...]:
        if port == NO_PORT:
            return ()
        key = key_of(self.store.ports, port)
        if len(key) > 2:
            return tuple([self._ports(part)[0] for part in key[1:-1]])
        return ((self.cataloguer.names.keys[key[0]], key[1]),)

    def _rate(self, move: int) -> Rate | None:
        return self.cataloguer.rates[int(self.rules.moves.rate[move])]

    def _multiplicity(self, move: int) -> int:
        if self.rules.moves.multiplicity[move] >= MOST_WAYS and self.runner.work.registers[LISTS_ALL]:
            raise LimitError(TOO_BROAD)
        return int(self.rules.moves.multiplicity[move])

    def _target(self, move: int) -> State:
        starts = self.rules.moves.target
        return unpack(self.rules.targets[starts[move] : starts[move + 1]])

    def _spellings(self, members: list[Member]) -> list[str]:
        """A bound name is spelt as a binder whose name can stand where it does, or else as the parameter there."""
        found: dict[int, str] = {}
        for as_binder in (True, False):
            for kind, names, _ in members:
                for slot, name in enumerate(names):
                    if name >= 0 and not found.get(name):
                        spelling = (
                            self.cataloguer.spelling(kind, slot)
                            if as_binder
                            else self.cataloguer.parameters(kind)[slot]
                        )
                        found[name] = spelling or ""
        return [found[name] for name in range(len(found))]


def _plan(gathering: Gathering, source: int) -> list[int]:
    """As `kernel.leads` writes it."""
    leader, _, others, seats = gathering
    partners = [(copies, fragment) for fragment, copies in others]
    if seats:
        partners = [(seats.index(seat) + 1, others[seat - 1][0]) if seat else (0, leader) for seat in seats]
    return [3 + 2 * len(partners), source, leader, *itertools.chain(*partners)]


def _top_of(term: Term) -> tuple[tuple[Local, ...], list[tuple[Term, int]]]:
    """The names that are restricted outside all prefixes and copies, and the populations under them."""
    binders: dict[Local, None] = {}
    populations, pending = [], [term]
    while pending:
        match part := pending.pop():
            case Par(parts):
                pending += reversed(parts)
            case New(names, body) if binders.keys().isdisjoint(names):
                binders |= dict.fromkeys(names)
                pending.append(body)
            case _:
                populations.append((part.body, part.count) if isinstance(part, Copies) else (part, 1))
    return tuple(binders), populations
