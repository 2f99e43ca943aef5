"""The configurations of a walk, each with its class, its transitions and its measures."""

from __future__ import annotations

import random
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from markovpi_eg.configurations.configuration import Configuration
from markovpi_eg.configurations.quotient import ClassTransition, Quotient
from markovpi_eg.configurations.semantics import Move, Semantics
from markovpi_eg.engines.interface import Engine, State
from markovpi_eg.engines.labels import Sending, ports_of
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError, MpegError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.measures.evaluation import evaluate_condition
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.rates import attach_census
from markovpi_eg.runtime.restarts import Restart, restarting
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.start import attempt
from markovpi_eg.statespace.table import Table


@dataclass(frozen=True, eq=False)
class WalkPosition:
    configuration: Configuration
    state: State
    moves: list[Move]
    transitions: list[ClassTransition]
    values: dict[str, float | MpegError]  # of the measures, in a tangible state
    offers: list[str]  # on global channels, such as `a!` and `b?`
    came_by: ClassTransition | None

    @property
    def is_vanishing(self) -> bool:
        return any(transition.rate is None for transition in self.transitions[:1])

    def is_preempted(self, transition: ClassTransition) -> bool:
        return transition.rate is not None and self.is_vanishing


class Walker:
    """If a step fails, the walk stays where it was."""

    def __init__(self, definitions: Definitions, options: Options, seed: int | None) -> None:
        self.definitions, self.options = definitions, options
        self._marking = marking_for(definitions, options)
        self._random = random.Random(seed)
        self.trail = self._replayed([])  # the classes of two trails cannot be compared

    @property
    def positions(self) -> list[WalkPosition]:
        return self.trail.positions

    def measures(self, position: WalkPosition) -> dict[str, float | None]:
        values = {name: position.values.get(name) for name in self.definitions.statements.measures}
        return {name: value if isinstance(value, float) else None for name, value in values.items()}

    def take(self, number: int) -> None:
        here = self.positions[-1]
        if not hasattr(number, "__index__"):
            raise InputError("a transition is taken by its number, from 1")
        if not 1 <= number <= len(here.transitions):
            there = {0: "none", 1: "only transition 1"}.get(
                len(here.transitions), f"transitions 1 to {len(here.transitions)}"
            )
            raise InputError(f"there is no transition {number}: {self._place()} has {there}")
        if here.is_preempted(transition := here.transitions[number - 1]):
            raise InputError(f"transition {number} is pre-empted: no time passes while {self._place()} can reduce")
        move = here.moves.index(transition.moves[0])
        try:
            self.trail.extend(move)
        except Restart:
            taken = self.trail.taken
            try:
                self.trail = self._replayed([*taken, move])
            except MpegError:
                self.trail = self._replayed(taken)
                raise

    def take_any(self) -> None:
        """Delays race, and every redex is as likely as any other."""
        here = self.positions[-1]
        weights = [0 if here.is_preempted(transition) else transition.pace for transition in here.transitions]
        if not weights:
            raise InputError(f"{self._place()} has no transition")
        self.take(self._random.choices(range(1, len(weights) + 1), weights)[0])

    def go_back(self, steps: int) -> None:
        if not 0 <= steps < len(self.positions):
            raise InputError("there is no way back from the initial state")
        del self.positions[len(self.positions) - steps :], self.trail.taken[len(self.positions) - 1 :]

    def _place(self) -> str:
        return f"the state after step {len(self.positions) - 1}" if self.positions[1:] else "the initial state"

    def _replayed(self, taken: list[int]) -> Trail:
        def replay(engine: Engine) -> Trail:
            trail = Trail(engine, self._marking)
            for move in (None, *taken):
                trail.extend(move)
            return trail

        return restarting(lambda: self.options.chosen_engine(Window(self._marking.definitions)), replay)


class Trail:
    """A walk in one engine. Marks change no move, so the next engine can repeat those that were `taken`."""

    def __init__(self, engine: Engine, marking: Marking) -> None:
        self.semantics, self.quotient, self._table = Semantics(marking.definitions), Quotient(engine), Table(engine)
        self._census = attach_census(self._table, marking)
        self.positions: list[WalkPosition] = []
        self.taken: list[int] = []

    def extend(self, move: int | None) -> None:
        """Take a move of the last position, or with None begin."""
        self.positions.append(attempt(self._table, partial(self._position, move)))
        self.taken += [] if move is None else [move]

    def _position(self, number: int | None) -> WalkPosition:
        if number is None:
            configuration, came_by = self.semantics.configuration(self.semantics.definitions.init), None
        else:
            move = (last := self.positions[-1]).moves[number]
            came_by = next(transition for transition in last.transitions if move in transition.moves)._replace(
                moves=[move]
            )
            configuration = came_by.after(last.configuration)
        moves, (state,) = self.semantics.moves(configuration), self.quotient.states([configuration])
        transitions = self.quotient.transitions(configuration, moves, partial(self._table.value, state=state))
        labels = [step.label for member in configuration.members for step in self.semantics.transitions(member)]
        offers = [
            f"{channel}{'!' if isinstance(label, Sending) else '?'}"
            for label in labels
            for channel, _ in ports_of(label)
            if isinstance(channel, str)
        ]
        found = WalkPosition(configuration, state, moves, transitions, {}, sorted(set(offers)), came_by)
        return replace(found, values=self._values(found))

    def _values(self, position: WalkPosition) -> dict[str, float | MpegError]:
        values: dict[str, float | MpegError] = {}
        if (names := self.semantics.definitions.statements.measures) and not position.is_vanishing:
            self._table.load([fragment for fragment, _ in position.state])
            states = replace(States.of(self._table, [position.state]), deadlocks=np.array([not position.transitions]))
            for name in names:
                try:
                    values[name] = float(evaluate_condition(states, self._census, name, is_last=False)[0])
                except Restart:
                    raise
                except MpegError as error:
                    values[name] = error.with_traceback(None)
        return values
