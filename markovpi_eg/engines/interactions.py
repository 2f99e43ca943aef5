"""The labelled rules for processes in parallel: who meets whom, under which label, and what each then becomes."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from markovpi_eg.engines.labels import (
    Broadcast,
    Input,
    Joint,
    Label,
    Markovian,
    Message,
    Output,
    Outputs,
    Sending,
    Silent,
    Transition,
    messages_of,
    ports_of,
)
from markovpi_eg.engines.parties import AT_HOME, deals, is_short, seatings
from markovpi_eg.language.formulas import product
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    NIL,
    Copies,
    EventNames,
    Local,
    Name,
    Port,
    Rate,
    Term,
    event_names,
    restricted,
    substitute,
)


class Request(NamedTuple):
    """What a step of many parties wants of a process: an output on each port at once, or that it hears on the one."""

    ports: tuple[Port, ...]
    is_hearing: bool = False


class Operand(NamedTuple):
    """Copies of a process, with the transitions of one. Only a step of many parties needs its term."""

    place: int
    copies: int
    transitions: list[Transition]
    term: Term = NIL


class Party(NamedTuple):
    place: int
    transition: Transition
    copies: int = 1


class Interaction(NamedTuple):
    """What processes in parallel can do: one of them takes a transition alone, or several act together."""

    label: Label
    parties: tuple[Party, ...]  # The first is the sender, or has the joint input.
    derivations: int
    inbox: tuple[Output | None, ...] = ()  # by port of the joint input: the output that it takes here

    @property
    def places(self) -> tuple[int, ...]:
        return tuple([party.place for party in self.parties])

    @property
    def transitions(self) -> list[Transition]:
        return [party.transition for party in self.parties]

    @property
    def extruded(self) -> tuple[Local, ...]:
        labels = [transition.label for transition in self.transitions]
        return tuple([name for label in labels if isinstance(label, Sending) for name in label.extruded])

    @property
    def sent(self) -> tuple[Output | Broadcast, ...]:
        first = self.parties[0].transition
        return (*first.sent, *messages_of(first.label), *filter(None, self.inbox))

    def results(self, renamed: Mapping[Local, Name], received: Message = ()) -> list[Term]:
        """What each party becomes, with other names for the extruded ones. `received` comes from the environment."""
        results = []
        for _, transition, copies in self.parties:
            if isinstance(label := transition.label, Input | Joint):
                result = transition.target(with_names(self._message(label, received), renamed))
            else:
                result = substitute(transition.target(()), renamed) if renamed else transition.target(())
            results.append(Copies(copies, result) if copies > 1 else result)
        return results

    # P --x<y>--> P'         and  Q --x(y)--> Q'  give  P | Q --tau--> P' | Q'
    # P --(new y)x<y>--> P'  and  Q --x(y)--> Q'  give  P | Q --tau--> (new y)(P' | Q')
    def target(self, compose: Callable[[list[Term]], Term], received: Message = ()) -> Term:
        """`compose` puts what the parties become beside those that stay."""
        # The receiver may be another copy of the sender, and bind the very names that are extruded.
        closed = () if isinstance(self.label, Sending) else self.extruded
        renamed = {name: Local(name.spelling, name.rate) for name in closed}
        return restricted(renamed.values(), compose(self.results(renamed, received)))

    def _message(self, label: Input | Joint, received: Message) -> Message:
        if not self.inbox:
            first = self.parties[0].transition.label
            return first.message if isinstance(first, Output | Broadcast) else received
        outside, names = iter(received), list[Name]()
        for output, (_, arity) in zip(self.inbox, ports_of(label), strict=True):
            names += output.message if output else itertools.islice(outside, arity)
        return tuple(names)


def with_names(message: Message, renamed: Mapping[Local, Name]) -> Message:
    return tuple([renamed.get(name, name) if isinstance(name, Local) else name for name in message])


class Parallel:
    """`answers` gives the transitions by which a term meets a request, with bound names that are new at each call."""

    def __init__(
        self,
        operands: Sequence[Operand],
        rate_of: Callable[[Name], Exact | None],
        answers: Callable[[Term, Request], list[Transition]],
    ) -> None:
        self._operands, self._rate_of = {operand.place: operand for operand in operands}, rate_of
        # Two copies that send in one step must not extrude the same names.
        self._answers = functools.cache(lambda place, request, _copy: answers(self._operands[place].term, request))
        self._inputs: dict[Port, list[Party]] = {}
        self._outputs: dict[Port, list[Party]] = {}
        for place, _, transitions, _ in operands:
            for transition in transitions:
                if isinstance(label := transition.label, Input | Output):
                    offers = self._inputs if isinstance(label, Input) else self._outputs
                    offers.setdefault(ports_of(label)[0], []).append(Party(place, transition))

    def interactions(self, is_closed: bool = False) -> Iterator[Interaction]:
        """Each transition alone or with its partners. If it `is_closed`, no joint input leaves a port to others."""
        for place, copies, transitions, _ in self._operands.values():
            for transition in transitions:
                label, party, ways = transition.label, Party(place, transition), copies * transition.derivations
                if isinstance(label, Joint):
                    yield from self._joined(party, label, ways, is_closed)
                elif isinstance(label, Broadcast):
                    yield from self._heard(label, (party,), ways)
                else:
                    yield Interaction(label, (party,), ways)
                if isinstance(label, Output):
                    yield from self._communications(party, label, ways)

    def meeting(self, request: Request) -> Iterator[Interaction]:
        """The ways in which the processes together meet a request."""
        if request.is_hearing:
            yield from [step for step in self._heard(Input(*request.ports[0]), (), 1) if step.parties]
            return
        for ways, parties, outputs in self._senders(request.ports, None, is_closed=True):
            step = Interaction(Outputs(()), parties, ways)
            yield step._replace(label=Outputs(tuple(filter(None, outputs)), step.extruded))

    def _communications(self, sender: Party, output: Output, ways: int) -> Iterator[Interaction]:
        for receiver in self._inputs.get((output.channel, len(output.message)), ()):
            pairs = ways * self._copies_beside(sender, receiver.place) * receiver.transition.derivations
            if pairs and (rate := product([self._rate_of(output.channel), output.weight])) != 0:
                yield Interaction(_closed_label(rate, event_names([output.channel])), (sender, receiver), pairs)

    # P --a(u) & b(v) & c(w)--> P'  and  Q --a<u>, b<v>--> Q'  give  P | Q --c(w)--> P' | Q'
    def _joined(self, leader: Party, joint: Joint, ways: int, is_closed: bool) -> Iterator[Interaction]:
        for chosen, senders, inbox in self._senders(joint.ports, leader, is_closed):
            rate = product([joint.rate, *[output.weight for output in inbox if output]])
            left = tuple([port for port, output in zip(joint.ports, inbox, strict=True) if not output])
            label = Joint(left, rate, joint.events) if left else _closed_label(rate, joint.events)
            yield Interaction(label, (leader, *senders), ways * chosen, inbox)

    # P --a<u>--> P'  and  Q --b<v>--> Q'  give  P | Q --a<u>, b<v>--> P' | Q'
    def _senders(
        self, ports: tuple[Port, ...], leader: Party | None, is_closed: bool
    ) -> Iterator[tuple[int, tuple[Party, ...], tuple[Output | None, ...]]]:
        """The ways to each choice of parties that send on these ports, the parties, and the output on each port."""

        def request(inputs: tuple[int, ...]) -> Request:
            return Request(tuple([ports[position] for position in inputs]))

        def can_serve(place: int | None, inputs: tuple[int, ...]) -> bool:
            return not is_closed if place is None else bool(self._answers(place, request(inputs), 0))

        def supply(port: Port) -> int:
            offers = self._outputs.get(port, ())
            return sum([self._copies_beside(leader, place) * move.derivations for place, move, _ in offers])

        if is_closed and is_short(ports, supply):
            return
        candidates = [{p.place: self._copies_beside(leader, p.place) for p in self._outputs.get(o, ())} for o in ports]
        for seating in seatings(ports, candidates, can_serve):
            served = [seating.inputs_at(seat) for seat in range(AT_HOME + 1, len(seating.hosts) + 1)]
            answers = [self._answers(place, request(served[at]), at) for at, place in enumerate(seating.hosts)]
            for transitions in itertools.product(*answers):
                outputs: dict[int, Output] = {}
                for inputs, transition in zip(served, transitions, strict=True):
                    assert isinstance(transition.label, Outputs)
                    outputs.update(zip(inputs, transition.label.outputs, strict=True))
                ways = seating.ways * math.prod([transition.derivations for transition in transitions])
                yield ways, tuple(map(Party, seating.hosts, transitions)), tuple(map(outputs.get, range(len(ports))))

    # P --broadcast x<y>--> P'  and  Q --hears x(y)--> Q'  give  P | Q --broadcast x<y>--> P' | Q'
    # P --hears x(y)--> P'      and  Q --hears x(y)--> Q'  give  P | Q --hears x(y)--> P' | Q'
    # In both rules, Q stays as it is if it has no such input.
    def _heard(self, label: Broadcast | Input, sender: tuple[Party, ...], ways: int) -> Iterator[Interaction]:
        request, listeners = Request(ports_of(label), is_hearing=True), []
        for place in dict.fromkeys(party.place for party in self._inputs.get(request.ports[0], ())):
            options = [(move.derivations, Party(place, move)) for move in self._answers(place, request, 0)]
            listeners.append((self._copies_beside(sender[0] if sender else None, place), options))
        for dealt, taken in deals(listeners):
            yield Interaction(label, (*sender, *[party._replace(copies=n) for party, n in taken]), ways * dealt)

    def _copies_beside(self, actor: Party | None, place: int) -> int:
        return self._operands[place].copies - (actor is not None and actor.place == place)


def _closed_label(rate: Rate | None, events: EventNames) -> Silent | Markovian:
    return Silent(events) if rate is None else Markovian(rate, events)
