"""The transitions of fragments: asks the rules of `transitions.egg`, and reads their answers."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial

from markovpi_eg.engines.egraph.gathering import GatheringFragments
from markovpi_eg.engines.egraph.labelling import Atom
from markovpi_eg.engines.egraph.notation import Scope, renamed
from markovpi_eg.engines.egraph.opened import Member, Opened
from markovpi_eg.engines.egraph.sums import BRANCH, BROADCAST, EVENT, INPUT, JOINT, OUTPUT, TAU, TIMED, Summand
from markovpi_eg.engines.interface import (
    Budget,
    Gathering,
    Hearing,
    Meeting,
    Moves,
    Offer,
    Outcome,
    Reduction,
    State,
    Timed,
)
from markovpi_eg.engines.window import Window
from markovpi_eg.language.formulas import product
from markovpi_eg.language.terms import NIL, Action, EventNames, Fault, Name, Prefix, Rate, event_names


class EGraphEngine(GatheringFragments):
    def __init__(self, window: Window, budget: Budget, withheld: Collection[str] = ()) -> None:
        super().__init__(window, budget, withheld)
        self._outputs: dict[Atom, list[tuple[int, int]]] = {}  # the member and summand of each offer

    def moves(self, fragments: Sequence[int], preempted: bool) -> list[Moves]:
        atoms = [self._fragments.keys[fragment] for fragment in fragments]
        opened = {f: self._open(f) for f in fragments if self._fragments.keys[f][0] in self._shapes.fragments}
        shapes = [member.shape for fragment in opened.values() for member in fragment.members]
        self._find_summands(shapes + [shape for shape, _ in atoms if shape not in self._shapes.fragments])
        found = []
        for fragment, atom in zip(fragments, atoms, strict=True):
            found.append(
                self._fragment_moves(atom, opened[fragment], preempted) if fragment in opened else self._sum_moves(atom)
            )
        self._deliver()
        return found

    def meet(self, meetings: Sequence[Meeting]) -> list[list[Reduction]]:
        found: list[list[Reduction]] = []
        for sender, output, receiver in meetings:
            found.append([])
            i, j = self._outputs[self._fragments.keys[sender]][output]
            self._meet(self._open(sender), i, j, self._open(receiver), found[-1])
        self._deliver()
        return found

    def hear(self, hearings: Sequence[Hearing]) -> list[list[Outcome]]:
        """A listener is gathered with a sender that does nothing else."""
        states = self.states([Prefix(Action.BROADCAST, NIL, (channel, *message)) for channel, message, _ in hearings])
        self.moves(senders := [state[0][0] for state in states], False)
        return self.gather([Gathering(s, 0, ((h.listener, 1),)) for s, h in zip(senders, hearings, strict=True)])

    def _sum_moves(self, atom: Atom) -> Moves:
        shape, pins = atom
        moves, names = Moves(), [self._pins.keys[pin] for pin in pins]
        member = Member(shape, tuple(range(len(pins))), 1)
        self._outputs[atom], self._leads[atom] = [], []
        for j, summand in enumerate(self._summands[shape]):
            if record := self._recorder(moves, member, summand, names, len(pins)):
                after = self.graph.entry("after", shape, j)
                assert after is not None
                record(self._state(self._expect(self._shapes.read("parts", after)), pins))
            self._note_places(atom, moves, 0, j)
        return moves

    def _fragment_moves(self, atom: Atom, opened: Opened, preempted: bool) -> Moves:
        moves, graph, alike = Moves(), self.graph, self._alike(atom[0], opened)
        members = {i: opened.members[i]._replace(copies=count * opened.members[i].copies) for i, count in alike.items()}
        steps = [(i, j, m, s) for i, m in members.items() for j, s in enumerate(self._summands[m.shape])]
        steps = [step for step in steps if step[3].label[:1] == (BRANCH,)] or steps
        reactions = self._pairs(atom[0], opened, steps, "reacts-with")
        is_timed = preempted or not (reactions or any(s.label[:1] in ((TAU,), (EVENT,)) for *_, s in steps))
        self._outputs[atom], self._leads[atom] = [], []
        for i, j, member, summand in steps:
            if summand.label[:1] == (TIMED,) and not is_timed:
                continue
            if record := self._recorder(moves, member, summand, opened.names, len(opened.pins)):
                graph.tell(
                    "wanted-step",
                    self._want(opened.scope, opened.pins, record, len(opened.members)),
                    opened.number,
                    i,
                    j,
                )
            is_led = self._note_places(atom, moves, i, j)
            if summand.label[:1] == (JOINT,) or (summand.label[:1] == (BROADCAST,) and not is_led):
                channels = renamed([channel for channel, _ in summand.ports], member.names)
                events = event_names([self.encoder.name(channel, opened.names) for channel in channels])
                self._want_outcomes(opened, i, j, (), partial(moves.add, member.copies * summand.copies, events))
        has_rates = is_timed and (self.encoder.has_rated_channels or self.window.definitions.features.has_parties)
        for i, j, k, summand, redexes in reactions + (
            self._pairs(atom[0], opened, steps, "collides-with") if has_rates else []
        ):
            sender, receiver = opened.members[i], opened.members[k]
            output = self._summands[sender.shape][j]
            channel, *message = renamed(output.label[1:], sender.names)
            name = self.encoder.name(channel, opened.names)
            rate, events = product([output.weight, self.window.definitions.rate_of(name)]), event_names([name])
            if rate != 0:
                record = (
                    _delay(moves.delays, rate, redexes, events)
                    if rate
                    else _reduction(moves.reductions, redexes, self._is_sole_reaction(opened, channel), events)
                )
                target = self._want(opened.scope, opened.pins, record, len(opened.members))
                received = self._received(summand, receiver.names, message)
                graph.tell("wanted-reaction", target, opened.number, i, j, k, received)
        return moves

    def _note_places(self, atom: Atom, moves: Moves, i: int, j: int) -> bool:
        """Note where the output or the lead stands that has just been entered, if any. True for a lead."""
        if len(moves.outputs) > len(self._outputs[atom]):
            self._outputs[atom].append((i, j))
        if is_lead := len(moves.leads) > len(self._leads[atom]):
            self._leads[atom].append((i, j))
        return is_lead

    def _pairs(
        self, shape: int, opened: Opened, steps: list[tuple[int, int, Member, Summand]], table: str
    ) -> list[tuple[int, int, int, Summand, int]]:
        """Sender, output, receiver, input and number of redexes, for each communication that the rules have found."""
        pairs = []
        for i, j, sender, output in steps:
            partners = self._partners(table, opened, i, j) if output.label[:1] == (OUTPUT,) else ()
            receivers = {k for k, _ in partners}
            alike = self._alike(shape, opened, held=i) if len(receivers) > 1 else dict.fromkeys(receivers, 1)
            for k, position in [partner for partner in partners if partner[0] in alike]:
                receiver = opened.members[k]
                summand = self._summands[receiver.shape][position]
                if redexes := sender.copies * output.copies * alike[k] * (receiver.copies - (i == k)) * summand.copies:
                    pairs.append((i, j, k, summand, redexes))
        return pairs

    def _recorder(
        self, moves: Moves, member: Member, summand: Summand, names: Sequence[Name], pins: int
    ) -> Callable[[State], None] | None:
        """Enter one summand's move. If that takes a target, returns the function to give it to."""
        label, copies = summand.label, member.copies * summand.copies
        if not label:
            term = self.encoder.origins[summand.prefix[0]].term
            moves.fault = moves.fault or (term.error if isinstance(term, Fault) else None)
        elif label[0] in (TIMED, BRANCH):
            weighted = moves.delays if label[0] == TIMED else moves.branches
            return _delay(weighted, self.encoder.rates.keys[label[1]] or 0, copies)
        elif label[0] in (TAU, EVENT):
            events = (self.encoder.channel(label[1]),) if label[0] == EVENT else ()
            return _reduction(moves.reductions, copies, self._has_one_urgent_summand(member), events)
        elif label[0] in (JOINT, BROADCAST):
            moves.leads += filter(None, [self._lead(member, summand, names, pins)])
        else:
            is_output = label[0] == OUTPUT
            channel, *message = renamed(label[1:] if is_output else label[1:2], member.names)
            if channel >= pins:
                return None
            offers, arity = (moves.outputs, len(message)) if is_output else (moves.inputs, label[2])
            name, index = self.encoder.name(channel, names), len(offers)
            rate = product([summand.weight, self.window.definitions.rate_of(name)]) if is_output else None
            offer = Offer(name, arity, copies, None, rate=rate)
            offers.append(offer)
            if not arity or (is_output and max(message) < pins):
                sent = tuple([self.encoder.name(name, names) for name in message])
                return lambda target: offers.__setitem__(index, offer._replace(target=target, message=sent))
        return None

    def _has_one_urgent_summand(self, member: Member) -> bool:
        return sum(summand.label[:1] not in ((), (TIMED,)) for summand in self._summands[member.shape]) == 1

    def _is_sole_reaction(self, opened: Opened, channel: int) -> bool:
        """Whether just two components know the channel, and neither can do anything else at once."""
        holders = [member for member in opened.members if channel in member.names]
        is_private = channel >= len(opened.pins) and sum(member.copies for member in holders) == 2
        return is_private and all(self._has_one_urgent_summand(member) for member in holders)

    def _meet(self, left: Opened, i: int, j: int, right: Opened, found: list[Reduction]) -> None:
        pins = tuple(dict.fromkeys(left.pins + right.pins))
        binders = left.scope.binders + right.scope.binders
        bound = tuple(range(len(pins), len(pins) + len(binders)))
        from_left = tuple([pins.index(pin) for pin in left.pins]) + bound[: len(left.scope.binders)]
        from_right = tuple([pins.index(pin) for pin in right.pins]) + bound[len(left.scope.binders) :]
        sender, graph = left.members[i], self.graph
        channel, *message = renamed(self._summands[sender.shape][j].label[1:], renamed(sender.names, from_left))
        scope = Scope(bound, binders, 0, len(pins) + len(bound))
        for k, receiver in enumerate(right.members):
            names = renamed(receiver.names, from_right)
            for summand in self._summands[receiver.shape]:
                label = summand.label
                if label[:1] == (INPUT,) and label[2] == len(message) and renamed(label[1:2], names) == (channel,):
                    record = _reduction(found, receiver.copies * summand.copies)
                    target = self._want(scope, pins, record, len(left.members) + len(right.members))
                    sides = left.number, i, j, graph.names(from_left), right.number, k, graph.names(from_right)
                    graph.tell("wanted-meeting", target, *sides, self._received(summand, names, message))


def _delay(delays: list[Timed], rate: Rate, multiplicity: int, events: EventNames = ()) -> Callable[[State], None]:
    return lambda target: delays.append(Timed(rate, multiplicity, target, events))


def _reduction(
    reductions: list[Reduction], multiplicity: int, is_sole: bool = False, events: EventNames = ()
) -> Callable[[State], None]:
    return lambda target: reductions.append(Reduction(multiplicity, target, is_sole, events))
