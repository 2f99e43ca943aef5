"""The moves of fragments, asked of an engine once each, and multiplied out into the transitions of a state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple, cast

from markovpi_eg.engines.interface import Engine, Meeting, Moves, Reduction, State, Timed
from markovpi_eg.errors import ModelError
from markovpi_eg.language.formulas import product
from markovpi_eg.language.printer import excerpt, show
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    NIL,
    Action,
    Distribution,
    EventNames,
    Formula,
    Local,
    Name,
    Prefix,
    Product,
    Rate,
    Term,
    event_names,
    parallel,
    restricted,
)
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.gatherings import Gathered, Gatherings
from markovpi_eg.statespace.prefetch import Prefetcher

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from markovpi_eg.language.endings import Ending
    from markovpi_eg.statespace.families import Numbers, PlainInstances
    from markovpi_eg.statespace.readings import Readings

NO_COURIER = -1
_BATCH = 500  # fragments or meetings in one question, so that Ctrl-C and the limits get their turn


class Half(NamedTuple):
    """One side of a communication between two fragments, on a *port*: a channel with an arity.

    Without names to pass, the two sides move independently. Else the receiver's part depends on a *courier*. That is
    the output itself if it carries a private name. If not, it is a bare output of the same message, which all such
    senders share.
    """

    port: int
    multiplicity: int
    target: State
    courier: int = NO_COURIER
    rate: Rate | None = None  # of an output


class Row(NamedTuple):
    reductions: list[Reduction]
    delays: list[Timed]
    outputs: list[Half]
    inputs: dict[int, list[Half]]  # by port
    moves: Moves  # as the engine gave them


class Redex(NamedTuple):
    multiplicity: int
    consumed: tuple[int, ...]
    produced: State
    rate: Exact = 0  # of a delay; or the probability of a branch
    is_sole: bool = False
    events: EventNames = ()


class Ingredient(NamedTuple):
    """What fragments are made of, as far as counts can tell: whole fragments, or to the kernel their components."""

    components: list[tuple[int, int]]  # shapes with their copies
    offers: list[tuple[Name, bool, int]]  # each channel, whether the offer is an output, and how many there are


class Table:
    def __init__(self, engine: Engine, pinned: list[Local] | None = None, preempted: bool = False) -> None:
        self.engine = engine
        self.plain_instances: PlainInstances | None = None
        self.readings: Readings | None = None  # if the job counts anything
        self.ending: Ending | None = None  # where the builders stop
        self.start: State = ()  # of the builders
        self.has_pins = bool(pinned)
        self.rows: dict[int, Row] = {}
        self.meetings: dict[tuple[int, int], list[Reduction]] = {}  # by courier and receiver
        self.ports: Numbering[tuple[Name, int]] = Numbering()
        self._preempted, self._moves = preempted, engine.moves
        self._has_rated_outputs = False
        self._features, self._gatherings = engine.window.definitions.features, Gatherings(engine)
        self._couriers: Numbering[tuple[int, int]] = Numbering()
        self._bare_outputs: dict[tuple[Name, tuple[Name, ...]], int] = {}
        self._terms: dict[int, Term] = {}
        self._texts: dict[tuple[int, int], str] = {}

    @property
    def may_reduce(self) -> bool:
        """Whether the fragments so far could make a vanishing state."""
        rows = self.rows.values()
        instant = {output.port for row in rows for output in row.outputs if output.rate is None}
        leads = [lead for row in rows for lead in row.moves.leads if not lead.is_timed]
        return bool(leads) or any(row.reductions or not instant.isdisjoint(row.inputs) for row in rows)

    @property
    def is_complete(self) -> bool:
        """Whether calls are known to lead to finitely many instances."""
        return self.engine.window.is_complete

    def held_by(self, fragments: Numbers) -> Numbers:
        """The numbers of their ingredients."""
        return fragments

    def ingredients(self, among: Numbers | None = None) -> dict[int, Ingredient]:
        """What counts can see of each fragment whose moves are known, or of the ingredients `among`."""
        return {
            fragment: Ingredient(self.engine.components(fragment), self.rows[fragment].moves.offered())
            for fragment in (self.rows if among is None else among.tolist())
        }

    def contents(self) -> tuple[NDArray[np.int32], NDArray[np.int64]] | None:
        """The ingredients of each fragment, laid out as `States` are. None if each is its own."""
        return None

    def ends(self) -> tuple[State, State] | None:
        """An early fragment and a late one, to show what grows."""
        return (((next(iter(self.rows)), 1),), ((next(reversed(self.rows)), 1),)) if self.rows else None

    def loosened(self, state: State) -> State:
        """The state with its fragments taken apart, if the engine can do that. `tightened` puts them together again."""
        return state

    def tightened(self, states: list[State]) -> list[State]:
        return states

    def ask_ahead(self) -> None:
        """From now on, let a question to the engine take along the likely next ones."""
        self._moves = Prefetcher(self.engine).moves

    def load(self, fragments: Iterable[int]) -> None:
        missing = [fragment for fragment in dict.fromkeys(fragments) if fragment not in self.rows]
        for start in range(0, len(missing), _BATCH):
            batch = missing[start : start + _BATCH]
            answers = self._moves(batch, self._preempted)
            self._load_bare_outputs(answers)
            for fragment, moves in zip(batch, answers, strict=True):
                self.rows[fragment] = self._row(fragment, moves)

    def load_meetings(self, pairs: Iterable[tuple[int, int]]) -> None:
        missing = [pair for pair in dict.fromkeys(pairs) if pair not in self.meetings]
        for start in range(0, len(missing), _BATCH):
            batch = missing[start : start + _BATCH]
            answers = self.engine.meet(
                [Meeting(*self._couriers.keys[courier], receiver) for courier, receiver in batch]
            )
            self.meetings.update(zip(batch, answers, strict=True))

    def prepare(self, states: list[State]) -> None:
        """Ask in bulk for what these states need."""
        self.load(fragment for state in states for fragment, _ in state)
        if self._couriers.keys:
            self.load_meetings(
                (output.courier, receiver)
                for state in states
                for _, _, output, receiver, _ in self._pairs(state, self._rows_of(state), is_timed=False)
                if output.courier != NO_COURIER
            )
        if self._features.has_coins:
            self.load(
                fragment for state in states for redex in self.reductions(state) for fragment, _ in redex.produced
            )

    def reductions(self, state: State) -> list[Redex]:
        """If the state holds a coin, these are the branches of one fragment, and only they have a `rate`."""
        rows = self._rows_of(state)
        found: list[Redex] = []
        for (fragment, copies), row in zip(state, rows, strict=True):
            if branches := row.moves.branches:
                return [Redex(move.multiplicity, (fragment,), move.target, cast(Exact, move.rate)) for move in branches]
            for move in row.reductions:
                found.append(Redex(copies * move.multiplicity, (fragment,), move.target, 0, move.is_sole, move.events))
        steps = self._communications(state, rows, is_timed=False)
        return found + [
            Redex(ways, consumed, produced, 0, False, events) for ways, consumed, produced, _, events in steps
        ]

    def delays(self, state: State, with_formulas: bool = True) -> list[Redex]:
        """The exponential ones. A rate that reads the state has a value only where no reduction pre-empts it."""
        rows = self._rows_of(state)
        found = [
            Redex(copies * move.multiplicity, (fragment,), move.target, rate, False, move.events)
            for (fragment, copies), row in zip(state, rows, strict=True)
            for move in row.delays
            if not isinstance(move.rate, Distribution)
            if (rate := with_formulas and self.value(move.rate, state) if isinstance(move.rate, Formula) else move.rate)
        ]
        if self._has_rated_outputs or self._features.has_parties:
            for ways, consumed, produced, written, events in self._communications(state, rows, is_timed=True):
                if value := (with_formulas and self.value(written, state)) if isinstance(written, Formula) else written:
                    found.append(Redex(ways, consumed, produced, value, False, events))
        return found

    def end_at(self, ending: Ending) -> None:
        assert self.readings
        if all(self.readings.can_follow(formula) for formula in ending if formula):
            self.ending = ending

    def is_settled(self, state: State, is_tangible: bool = True) -> bool:
        if not (self.ending and (formula := self.ending.tangible if is_tangible else self.ending.vanishing)):
            return False
        assert self.readings
        self._rows_of(state)
        try:
            return bool(self.readings.value(formula, state))
        except ModelError:
            return False

    def has_coin(self, fragment: int) -> bool:
        self.load([fragment])
        return bool(self.rows[fragment].moves.branches)

    def formula_delays(self, state: State) -> list[tuple[Formula, Redex]]:
        """The general delays, and those whose rates read the state, whatever their values."""
        rows = self._rows_of(state)
        steps = self._communications(state, rows, is_timed=True) + [
            Gathered(copies * move.multiplicity, (fragment,), move.target, move.rate, move.events)
            for (fragment, copies), row in zip(state, rows, strict=True)
            for move in row.delays
        ]
        return [(step.rate, Redex(*step[:3])) for step in steps if isinstance(step.rate, Formula)]

    def term(self, state: State) -> Term:
        body = parallel([(self.fragment_term(fragment), copies) for fragment, copies in state])
        return restricted(self.engine.window.free(body) if self.has_pins else (), body)

    def fragment_term(self, fragment: int) -> Term:
        if fragment not in self._terms:
            self._terms[fragment] = self.engine.term(fragment)
        return self._terms[fragment]

    def show(self, state: State) -> str:
        if self.has_pins or not state:
            return show(self.term(state))
        for entry in state:
            if entry not in self._texts:
                self._texts[entry] = show(self.term((entry,)))
        return " | ".join([self._texts[entry] for entry in state])

    def excerpt(self, state: State) -> str:
        return excerpt(self.term(state))

    def value(self, formula: Formula, state: State) -> Exact:
        if isinstance(formula, Product):
            rate = product([self.value(one, state) if isinstance(one, Formula) else one for one in formula.factors])
            return cast(Exact, rate)
        assert self.readings
        self._rows_of(state)
        try:
            return 0 if self._preempted and self.reductions(state) else self.readings.value(formula, state)
        except ModelError as error:
            raise ModelError(f"{error.cause}, in the state {self.excerpt(state)}", *error.args[1:]) from None

    def _rows_of(self, state: State) -> list[Row]:
        try:
            rows = [self.rows[fragment] for fragment, _ in state]
        except KeyError:
            self.load(fragment for fragment, _ in state)
            rows = [self.rows[fragment] for fragment, _ in state]
        for row in rows:
            if row.moves.fault:
                raise ModelError(*row.moves.fault.args)
        return rows

    def _pairs(self, state: State, rows: list[Row], is_timed: bool) -> Iterator[tuple[int, int, Half, int, list[Half]]]:
        """Pairs of copies, sender, output, receiver and its inputs, wherever two fragments can talk."""
        listeners: dict[int, list[tuple[int, int, list[Half]]]] = {}
        for (fragment, copies), row in zip(state, rows, strict=True):
            for port, inputs in row.inputs.items():
                listeners.setdefault(port, []).append((fragment, copies, inputs))
        for (sender, senders), row in zip(state, rows, strict=True) if listeners else ():
            for output in row.outputs:
                if (output.rate is not None) != is_timed:
                    continue
                for receiver, receivers, inputs in listeners.get(output.port, ()):
                    if pairs := senders * (receivers - (sender == receiver)):
                        yield pairs, sender, output, receiver, inputs

    def _communications(self, state: State, rows: list[Row], is_timed: bool) -> list[Gathered]:
        """The steps of several copies of fragments."""
        found = []
        for pairs, sender, output, receiver, inputs in self._pairs(state, rows, is_timed):
            answers: list[Half] | list[Reduction] = inputs
            if output.courier != NO_COURIER:
                if (key := (output.courier, receiver)) not in self.meetings:
                    self.load_meetings([key])
                answers = self.meetings[key]
            outputs = pairs * output.multiplicity
            events = event_names([self.ports.keys[output.port][0]])
            for answer in answers:
                produced = output.target + answer.target
                found.append(Gathered(outputs * answer.multiplicity, (sender, receiver), produced, output.rate, events))
        if self._features.has_parties:
            found += self._gatherings.steps(state, [row.moves for row in rows], is_timed)
        return found

    def _load_bare_outputs(self, answers: list[Moves]) -> None:
        sent = dict.fromkeys((o.channel, o.message) for moves in answers for o in moves.outputs if o.message)
        if missing := [key for key in sent if key not in self._bare_outputs]:
            outputs = [Prefix(Action.OUTPUT, NIL, (channel, *message)) for channel, message in missing]
            fragments = [state[0][0] for state in self.engine.states(outputs)]
            self.engine.moves(fragments, self._preempted)
            self._bare_outputs.update(zip(missing, fragments, strict=True))

    def _row(self, fragment: int, moves: Moves) -> Row:
        row = Row(moves.reductions, moves.delays, [], {}, moves)
        for index, offer in enumerate(moves.outputs):
            if offer.rate != 0:
                carrier = (self._bare_outputs[offer.channel, offer.message], 0) if offer.message else (fragment, index)
                courier, port = self._couriers(carrier) if offer.arity else NO_COURIER, self.ports(offer[:2])
                row.outputs.append(Half(port, offer.multiplicity, offer.target or (), courier, offer.rate))
                self._has_rated_outputs |= offer.rate is not None
        for offer in moves.inputs:
            port = self.ports(offer[:2])
            row.inputs.setdefault(port, []).append(Half(port, offer.multiplicity, offer.target or ()))
        return row


def after(state: State, redex: Redex, times: int = 1) -> State:
    counts = dict(state)
    for fragment, copies in redex.produced:
        counts[fragment] = counts.get(fragment, 0) + copies * times
    for fragment in redex.consumed:
        counts[fragment] -= times
        if not counts[fragment]:
            del counts[fragment]
    return tuple(sorted(counts.items()))
