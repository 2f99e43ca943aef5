"""Turns a path through classes into steps of configurations, so that private names keep their spelling."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from markovpi_eg.configurations.configuration import Configuration
from markovpi_eg.configurations.quotient import ClassTransition, Quotient
from markovpi_eg.configurations.semantics import Semantics
from markovpi_eg.engines.interface import Engine, State
from markovpi_eg.errors import LimitError
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Term

RateValues = Callable[[Formula], Exact]

# How many members and moves the searches may look at. Each segment adds to what is left, the more the larger it is.
_EFFORT, _EFFORT_PER_SEGMENT, _EFFORT_PER_MEMBER = 30_000, 200, 10


class Segment(NamedTuple):
    steps: list[ClassTransition] | None  # None if the search has not found them
    end: Configuration


class Concretiser:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._quotient = engine, Quotient(engine)
        self.semantics = Semantics(engine.window.definitions)
        self._effort_left = _EFFORT
        self._skips_taus = "tau-skip" in engine.window.definitions.laws  # then a step may stay in its class

    def segment(self, configuration: Configuration, goal: Term, delay: RateValues | None) -> Segment:
        """To the class of `goal` by reductions; or by a delay first, given the values of rates that read the state."""
        self._effort_left = (
            max(self._effort_left, 0) + _EFFORT_PER_SEGMENT + _EFFORT_PER_MEMBER * len(configuration.members)
        )
        with suppress(LimitError):
            if segment := self._search(configuration, self._engine.states([goal])[0], delay):
                return segment
        return Segment(None, self.semantics.configuration(goal))

    def _search(self, first: Configuration, goal: State, delay: RateValues | None) -> Segment | None:
        """Limited discrepancy search: most orders of reductions end alike, so others than the first are put off."""
        (start,) = self._quotient.states([first])
        if start == goal and not delay:
            return Segment([], first)
        order, seen = itertools.count(1), set() if delay else {start}
        # An entry has the class that its steps lead to, and the configuration before the last of them.
        pending: list[tuple[int, int, State, list[ClassTransition], Configuration]] = [(0, 0, start, [], first)]
        while pending and self._effort_left > 0:
            discrepancies, _, state, steps, configuration = heapq.heappop(pending)
            configuration, waits = steps[-1].after(configuration) if steps else configuration, bool(delay and not steps)
            moves = [move for move in self.semantics.moves(configuration) if (move.rate is not None) == waits]
            self._effort_left -= len(configuration.members) + len(moves) + 10
            transitions = self._quotient.transitions(configuration, moves, delay or (lambda _: 0))
            for transition in transitions:
                if (target := transition.target(state)) == goal:
                    return Segment([*steps, transition], transition.after(configuration))
                if target not in seen or (target == state and self._skips_taus):
                    seen.add(target)
                    is_first = waits or transition.moves[0].redex == transitions[0].moves[0].redex
                    entry = discrepancies + (not is_first), next(order), target, [*steps, transition], configuration
                    heapq.heappush(pending, entry)
        return None
