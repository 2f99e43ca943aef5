"""Asks the e-graph a level at a time, for an explorer that meets new fragments one by one."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from markovpi_eg.engines.interface import Engine, Moves, Offer, Reduction, Timed

_FEWEST_AT_ONCE, _MOST_AT_ONCE = 64, 500


class Prefetcher:
    """Each question costs a pass over the e-graph, so it takes along the fragments that earlier answers lead to.

    Not all of those are reachable. The answers that wait are held to about as many as have been used.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._waiting: dict[int, Moves] = {}
        self._candidates: deque[int] = deque()
        self._asked: set[int] = set()

    def moves(self, fragments: Sequence[int], preempted: bool) -> list[Moves]:
        if asked := [fragment for fragment in fragments if fragment not in self._waiting]:
            self._asked.update(asked)
            room = min(_MOST_AT_ONCE, _FEWEST_AT_ONCE + len(self._asked) - 2 * len(self._waiting))
            while self._candidates and len(asked) < room:
                if (candidate := self._candidates.popleft()) not in self._asked:
                    self._asked.add(candidate)
                    asked.append(candidate)
            for fragment, moves in zip(asked, self._engine.moves(asked, preempted), strict=True):
                self._waiting[fragment] = moves
                self._candidates += [target for target in _next_fragments(moves) if target not in self._asked]
        return [self._waiting.pop(fragment) for fragment in fragments]


def _next_fragments(moves: Moves) -> list[int]:
    sole = [reduction for reduction in moves.reductions if reduction.is_sole]
    taken: Sequence[Reduction | Timed | Offer] = sole[:1] or [
        *moves.branches,
        *moves.reductions,
        *moves.delays,
        *moves.outputs,
        *moves.inputs,
    ]
    return [fragment for move in taken for fragment, _ in move.target or ()]
