"""Tells a way through classes as steps of one scene, so that private names keep their spelling."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from markovpi_eg.engines.interface import Engine, State
from markovpi_eg.errors import LimitError
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Term
from markovpi_eg.scenes.classing import Classing, Option
from markovpi_eg.scenes.scene import Scene
from markovpi_eg.scenes.stage import Stage

Values = Callable[[Formula], Exact]

# The members and moves that the searches may look at: in all, and for each leg and each of its members besides.
_EFFORT, _EFFORT_PER_LEG, _EFFORT_PER_MEMBER = 30_000, 200, 10


class Leg(NamedTuple):
    steps: list[Option] | None  # None if the search has not found them
    end: Scene


class Retelling:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._classing = engine, Classing(engine)
        self.stage = Stage(engine.window.definitions)
        self._effort_left = _EFFORT
        self._skips_taus = "tau-skip" in engine.window.definitions.laws  # then a step may stay in its class

    def leg(self, scene: Scene, goal: Term, delay: Values | None) -> Leg:
        """To the class of `goal` by reductions; or by a delay first, given the values of rates that read the state."""
        self._effort_left = max(self._effort_left, 0) + _EFFORT_PER_LEG + _EFFORT_PER_MEMBER * len(scene.members)
        with suppress(LimitError):
            if leg := self._search(scene, self._engine.states([goal])[0], delay):
                return leg
        return Leg(None, self.stage.scene(goal))

    def _search(self, first: Scene, goal: State, delay: Values | None) -> Leg | None:
        """Limited discrepancy search: most orders of reductions end alike, so others than the first are put off."""
        (start,) = self._classing.states([first])
        if start == goal and not delay:
            return Leg([], first)
        order, seen = itertools.count(1), set() if delay else {start}
        # An entry has the class that its steps lead to, and the scene before the last of them.
        pending: list[tuple[int, int, State, list[Option], Scene]] = [(0, 0, start, [], first)]
        while pending and self._effort_left > 0:
            discrepancies, _, state, steps, scene = heapq.heappop(pending)
            scene, waits = steps[-1].after(scene) if steps else scene, bool(delay and not steps)
            moves = [move for move in self.stage.moves(scene) if (move.rate is not None) == waits]
            self._effort_left -= len(scene.members) + len(moves) + 10
            options = self._classing.options(scene, moves, delay or (lambda _: 0))
            for option in options:
                if (target := option.target(state)) == goal:
                    return Leg([*steps, option], option.after(scene))
                if target not in seen or (target == state and self._skips_taus):
                    seen.add(target)
                    is_first = waits or option.moves[0].redex == options[0].moves[0].redex
                    entry = discrepancies + (not is_first), next(order), target, [*steps, option], scene
                    heapq.heappush(pending, entry)
        return None
