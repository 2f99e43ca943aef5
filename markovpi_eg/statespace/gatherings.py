"""The joint inputs and broadcasts of a state that reach beyond one copy of a fragment.

The ports of the fragments say which of them could take part. The engine says, once for each such *gathering*, what
they then become. Where a broadcast carries no private name, each listener moves by itself and is asked about alone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from markovpi_eg.engines.interface import Engine, Gathering, Hearing, Lead, Moves, Outcome, State
from markovpi_eg.engines.parties import deals, is_short, seatings
from markovpi_eg.errors import InputError
from markovpi_eg.language.printer import excerpt
from markovpi_eg.language.resolution import BROADCAST_FIX
from markovpi_eg.language.terms import EventNames, Port, Rate, event_names


class Gathered(NamedTuple):
    """A step. Where several copies of a fragment act, `produced` takes away all but the one that is `consumed`."""

    multiplicity: int
    consumed: tuple[int, ...]
    produced: State
    rate: Rate | None
    events: EventNames


class Gatherings:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._outcomes: dict[Gathering, list[Outcome]] = {}
        self._heard: dict[Hearing, list[Outcome]] = {}
        self._sizes: dict[int, int] = {}  # by fragment: its components

    def steps(self, state: State, moves: Sequence[Moves], is_timed: bool) -> list[Gathered]:
        """The delays or the reductions. `moves` are those of the state's fragments."""
        planned: list[tuple[int, Lead, Gathering]] = []
        found: list[Gathered] = []
        for (leader, copies), own in zip(state, moves, strict=True):
            for index, lead in enumerate(own.leads):
                others = [(f, n - (f == leader), offers) for (f, n), offers in zip(state, moves, strict=True)]
                alone, ways = Gathering(leader, index), copies * lead.multiplicity
                if lead.is_broadcast and not is_timed:
                    found += self._broadcasts(ways, lead, alone, others)
                elif not lead.is_broadcast and (is_timed or not lead.is_timed):
                    planned += [(ways * n, lead, plan) for n, plan in self._plans(lead, alone, others)]
        self._load([plan for _, _, plan in planned])
        for ways, lead, plan in planned:
            consumed, events = (plan.leader, *[fragment for fragment, _ in plan.others]), _events(lead)
            for rate, multiplicity, target in self._outcomes[plan]:
                if (rate is not None) == is_timed:
                    found.append(Gathered(ways * multiplicity, consumed, target, rate, events))
        return found

    def _plans(
        self, lead: Lead, alone: Gathering, others: list[tuple[int, int, Moves]]
    ) -> Iterator[tuple[int, Gathering]]:
        """The copies that could send to a joint input, with the ways to choose them."""
        outputs: dict[Port, dict[int, int]] = {port: {} for port in lead.ports}  # by fragment
        for fragment, _, moves in others:
            for offer in moves.outputs:
                if (offered := outputs.get((offer.channel, offer.arity))) is not None:
                    offered[fragment] = offered.get(fragment, 0) + offer.multiplicity
        copies = {fragment: number for fragment, number, _ in others}

        def supply(port: Port) -> int:
            return sum([offers * (copies[f] + (f == alone.leader)) for f, offers in outputs[port].items()])

        def can_serve(host: int | None, inputs: tuple[int, ...]) -> bool:
            fragment, actors = (alone.leader, len(inputs) + 1) if host is None else (host, len(inputs))
            return fragment in outputs[lead.ports[inputs[-1]]] and actors <= self._size(fragment)

        if not is_short(lead.ports, supply):
            senders = [{fragment: copies[fragment] for fragment in outputs[port]} for port in lead.ports]
            for ways, hosts, seats in seatings(lead.ports, senders, can_serve):
                if hosts:  # The leader's own moves have the steps that need nobody else.
                    yield ways, alone._replace(others=tuple([(host, 1) for host in hosts]), seats=seats)

    def _broadcasts(
        self, ways: int, lead: Lead, alone: Gathering, others: list[tuple[int, int, Moves]]
    ) -> Iterator[Gathered]:
        if lead.is_timed:
            cause = f"a broadcast has no rate, but its channel has one in {excerpt(self._engine.term(alone.leader))}"
            raise InputError(f"{cause}. {BROADCAST_FIX}")
        (port,), events = lead.ports, _events(lead)
        listeners = tuple(
            [(f, n) for f, n, moves in others if n and any((o.channel, o.arity) == port for o in moves.inputs)]
        )
        if lead.message is None:
            self._load([plan := alone._replace(others=listeners)])
            groups = [(1, self._outcomes[plan])]
        else:
            hearings = [Hearing(port[0], lead.message, fragment) for fragment, _ in listeners]
            if missing := [hearing for hearing in hearings if hearing not in self._heard]:
                self._heard.update(zip(missing, self._engine.hear(missing), strict=True))
            self._load([alone])
            groups = [(1, self._outcomes[alone])]
            groups += [(copies, self._heard[hearing]) for (_, copies), hearing in zip(listeners, hearings, strict=True)]
        consumed = (alone.leader, *[fragment for fragment, _ in listeners])
        further = [(fragment, 1 - copies) for fragment, copies in listeners if copies > 1]
        for dealt, taken in deals([(n, [(one.multiplicity, one.target) for one in group]) for n, group in groups]):
            produced = [(fragment, copies * times) for target, times in taken for fragment, copies in target]
            yield Gathered(ways * dealt, consumed, (*further, *produced), None, events)

    def _load(self, plans: list[Gathering]) -> None:
        if missing := [plan for plan in dict.fromkeys(plans) if plan not in self._outcomes]:
            self._outcomes.update(zip(missing, self._engine.gather(missing), strict=True))

    def _size(self, fragment: int) -> int:
        if fragment not in self._sizes:
            self._sizes[fragment] = sum([copies for _, copies in self._engine.components(fragment)])
        return self._sizes[fragment]


def _events(lead: Lead) -> EventNames:
    return event_names([channel for channel, _ in lead.ports])
