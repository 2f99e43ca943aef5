"""Joint inputs and broadcasts of whole fragments. The rules find the partners, and Python counts the choices."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from markovpi_eg.engines.egraph.labelling import Atom
from markovpi_eg.engines.egraph.notation import Scope, renamed
from markovpi_eg.engines.egraph.opened import Member, Opened, OpenedFragments
from markovpi_eg.engines.egraph.sums import BROADCAST, Summand
from markovpi_eg.engines.interface import Budget, Gathering, Lead, Outcome
from markovpi_eg.engines.parties import AT_HOME, deals, is_short, merged, roles
from markovpi_eg.engines.window import Window
from markovpi_eg.language.formulas import product
from markovpi_eg.language.terms import Local, Name, Rate


class _Party(NamedTuple):
    member: int
    summand: int
    copies: int = 1


class _Senders(NamedTuple):
    ways: int
    parties: list[_Party]  # by input


class GatheringFragments(OpenedFragments):
    def __init__(self, window: Window, budget: Budget, withheld: Collection[str] = ()) -> None:
        super().__init__(window, budget, withheld)
        self._leads: dict[Atom, list[tuple[int, int]]] = {}  # the member and summand of each

    def gather(self, gatherings: Sequence[Gathering]) -> list[list[Outcome]]:
        together = [self._open_together([(plan.leader, 1), *plan.others]) for plan in gatherings]
        self._settle(transitions=True)
        found: list[list[Outcome]] = [[] for _ in gatherings]
        for plan, opened, outcomes in zip(gatherings, together, found, strict=True):
            leader = self._leads[self._fragments.keys[plan.leader]][plan.lead]
            self._want_outcomes(opened, *leader, plan.seats, outcomes.append)
        self._deliver()
        return found

    def _lead(self, member: Member, summand: Summand, names: Sequence[Name], pins: int) -> Lead | None:
        """The first of the names are pins."""
        name, rate_of, copies = self.encoder.name, self.window.definitions.rate_of, member.copies * summand.copies
        if summand.label[0] == BROADCAST:
            channel, *message = renamed(summand.label[1:], member.names)
            is_rated, port = rate_of(name(channel, names)) is not None, (name(channel, names), len(message))
            fixed = tuple([name(sent, names) for sent in message]) if max([-1, *message]) < pins else None
            return Lead((port,), copies, is_rated, True, fixed) if channel < pins or is_rated else None
        inputs = _ports(member, summand)
        rate = product([summand.weight, *[rate_of(name(channel, names)) for channel, _ in inputs]])
        ports = tuple([(name(channel, names), arity) for channel, arity in inputs if channel < pins])
        return Lead(ports, copies, rate is not None) if ports and rate != 0 else None

    def _open_together(self, fragments: list[tuple[int, int]]) -> Opened:
        """Copies of fragments side by side, under all their binders. The members of the first keep their places."""
        parts = [(self._open(fragment), copies) for fragment, copies in fragments]
        pins = tuple(dict.fromkeys(pin for part, _ in parts for pin in part.pins))
        self.budget.spend(sum([copies * len(part.members) for part, copies in parts]))
        binders, members = list[Local](), list[Member]()
        for seat, (part, copies) in enumerate(parts):
            apart, alike = (copies, 1) if part.scope.binders else (1, copies)
            for _ in range(apart):
                first = len(pins) + len(binders)
                names = [*map(pins.index, part.pins), *range(first, first + len(part.scope.binders))]
                members += [Member(m.shape, renamed(m.names, names), m.copies * alike, seat) for m in part.members]
                binders += part.scope.binders
        size, body = len(pins) + len(binders), self._parallel([(member, member.copies) for member in members])
        return self._tell(pins, Scope(tuple(range(len(pins), size)), tuple(binders), body, size), members)

    def _want_outcomes(
        self, opened: Opened, i: int, j: int, seats: Sequence[int], record: Callable[[Outcome], None]
    ) -> None:
        """Ask for each step that summand j of member i leads. `_deliver` has them recorded."""
        leader = _Party(i, j)
        if self._summand(opened, leader).label[0] == BROADCAST:
            for ways, taken in deals(self._listeners(opened, leader)):
                parties = [party._replace(copies=copies) for party, copies in taken]
                self._want_step(opened, [leader], parties, Outcome(None, ways, ()), record)
            return
        in_time = self._partners("joins-in-time", opened, i, j)
        for ways, senders in self._senders(
            opened, leader, [*self._partners("joins-with", opened, i, j), *in_time], seats
        ):
            is_timed = any(sender[:2] in in_time for sender in senders)
            if (rate := self._rate(opened, leader, senders) if is_timed else None) != 0:
                self._want_step(opened, senders, [leader], Outcome(rate, ways, ()), record)

    def _listeners(self, opened: Opened, sender: _Party) -> list[tuple[int, list[tuple[int, _Party]]]]:
        options: dict[int, list[tuple[int, _Party]]] = {}
        for partner in self._partners("heard-by", opened, sender.member, sender.summand):
            party = _Party(*partner)
            options.setdefault(party.member, []).append((self._summand(opened, party).copies, party))
        return [(opened.members[k].copies - (k == sender.member), own) for k, own in options.items()]

    def _senders(
        self, opened: Opened, leader: _Party, partners: list[tuple[int, int]], seats: Sequence[int]
    ) -> list[_Senders]:
        """An output for each input, after the ways to pick those."""
        offered: dict[tuple[int, int], list[_Party]] = {}
        for partner in partners:
            channel, *message = self._sent(opened, party := _Party(*partner))
            offered.setdefault((channel, len(message)), []).append(party)

        def ways_to(party: _Party, earlier: list[_Party]) -> int:
            taken = [other.member for other in (leader, *earlier)].count(party.member)
            return (opened.members[party.member].copies - taken) * self._summand(opened, party).copies

        ports, outside = _ports(opened.members[leader.member], self._summand(opened, leader)), iter(seats)
        if is_short(ports, lambda port: sum([ways_to(party, []) for party in offered.get(port, ())])):
            return []
        found, role_of = [_Senders(1, [])], roles(ports)
        for port in ports:
            seat = next(outside, AT_HOME) if port[0] < len(opened.pins) else AT_HOME
            found = [
                _Senders(ways * more, [*earlier, party])
                for ways, earlier in found
                for party in offered[port]
                if opened.members[party.member].seat == seat and (more := ways_to(party, earlier))
            ]
            found = merged(found, lambda senders: tuple(sorted(zip(role_of, senders.parties, strict=False))))
        return found

    def _rate(self, opened: Opened, leader: _Party, senders: list[_Party]) -> Rate | None:
        channels = [self.encoder.name(self._sent(opened, sender)[0], opened.names) for sender in senders]
        weights = [self._summand(opened, party).weight for party in (leader, *senders)]
        return product([*weights, *map(self.window.definitions.rate_of, channels)])

    def _want_step(
        self,
        opened: Opened,
        senders: list[_Party],
        receivers: list[_Party],
        outcome: Outcome,
        record: Callable[[Outcome], None],
    ) -> None:
        """Each receiver gets the messages of all the senders."""
        graph, members, results = self.graph, opened.members, list[tuple[int, int]]()
        message = [name for sender in senders for name in self._sent(opened, sender)[1:]]
        for k, summand, _ in senders:
            graph.tell(
                "wanted-sender", after := graph.fresh_id(), members[k].shape, summand, graph.names(members[k].names)
            )
            results.append((after, 1))
        for party in receivers:
            results.append(
                (self._received(self._summand(opened, party), members[party.member].names, message), party.copies)
            )
        actors = self._parallel([(members[party.member], party.copies) for party in (*senders, *receivers)])
        body = graph.add("Par", graph.add("Without", opened.scope.body, actors), self.encoder.parallel(results))
        self._await(
            opened.scope._replace(body=body),
            opened.pins,
            lambda target: record(outcome._replace(target=target)),
            len(members),
        )

    def _summand(self, opened: Opened, party: _Party) -> Summand:
        return self._summands[opened.members[party.member].shape][party.summand]

    def _sent(self, opened: Opened, sender: _Party) -> tuple[int, ...]:
        """Its channel and its message."""
        return renamed(self._summand(opened, sender).label[1:], opened.members[sender.member].names)

    def _parallel(self, members: list[tuple[Member, int]]) -> int:
        return self.encoder.parallel([(self.encoder.at(member.shape, member.names), n) for member, n in members])


def _ports(member: Member, joint: Summand) -> list[tuple[int, int]]:
    return [(renamed([channel], member.names)[0], arity) for channel, arity in joint.ports]
