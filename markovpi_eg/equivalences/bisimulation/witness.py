"""A play of the bisimulation game that tells the roots apart, whatever lies beyond the explored part.

Refinement takes unfinished nodes at face value, so it only suggests a difference. A difference is certain if it shows
before the nearest unfinished node, or if a move has answers that are all known and all certainly differ.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from markovpi_eg.equivalences.bisimulation.graph import TAU, TIME, TransitionGraph
from markovpi_eg.equivalences.bisimulation.refinement import Refinement
from markovpi_eg.language.syntax import Exact

Pair = tuple[int, int]  # a node of the left process, and one of the right

_PAIRS_PER_NODE, _LEAST_PAIRS = 5, 10_000


class Challenge(NamedTuple):
    """One side has an edge that none of the other's with that action matches."""

    side: int
    action: int
    target: int
    outcomes: list[Pair]  # one for each answer


class RateGap(NamedTuple):
    """Two races differ in their rates into the class of `example`, or without one in their total rates."""

    rates: tuple[Exact, Exact]
    example: int | None
    outcomes: list[Pair]  # of two nodes in and out of the class


Reason = Challenge | RateGap


def find_witness(graph: TransitionGraph) -> list[tuple[Pair, Reason]]:
    """The pairs of a play, each with why it differs. It is empty if no difference is certain."""
    game = _Game(graph)
    play: list[tuple[Pair, Reason]] = []
    pairs = [graph.roots] if game.is_certain(graph.roots) else []
    while pairs:
        pair = max(pairs, key=game.rounds)  # the answer that holds out longest
        play.append((pair, next(reason for reason in game.reasons(pair) if game.holds(reason))))
        pairs = play[-1][1].outcomes
    return play


class _Game:
    def __init__(self, graph: TransitionGraph) -> None:
        self._graph = graph
        predecessors = graph.predecessors()
        self._refinement = Refinement(graph, predecessors)
        self._clearance = dict.fromkeys(graph.unfinished, 0)  # the steps to the nearest unfinished node, if any
        queue = list(self._clearance)
        for node in queue:
            for source in predecessors[node]:
                if source not in self._clearance:
                    self._clearance[source] = self._clearance[node] + 1
                    queue.append(source)
        self._certain: dict[Pair, bool] = {}
        self._allowance = _PAIRS_PER_NODE * len(graph.edges) + _LEAST_PAIRS

    def rounds(self, pair: Pair) -> int:
        return self._refinement.parting_round(*pair) or 0

    def is_certain(self, pair: Pair) -> bool:
        rounds = self.rounds(pair)
        if not rounds or all(self._clearance.get(node, rounds) >= rounds for node in pair):
            return rounds > 0
        if pair not in self._certain:
            self._certain[pair] = False
            self._allowance -= sum([1 + len(self._graph.edges[node]) // 4 for node in pair])
            for reason in self.reasons(pair) if self._allowance > 0 else ():
                if self.holds(reason):
                    self._certain[pair] = True
                    break
        return self._certain[pair]

    def holds(self, reason: Reason) -> bool:
        for pair in reason.outcomes:  # noqa: SIM110 (deep recursion must not pass through a generator)
            if not self.is_certain(pair):
                return False
        return True

    def reasons(self, pair: Pair) -> Iterator[Reason]:
        """Why the pair parted, in terms of pairs that parted earlier."""
        before = self.rounds(pair) - 1
        return self._rate_gaps(pair, before) if pair[0] in self._graph.races else self._challenges(pair, before)

    def _challenges(self, pair: Pair, before: int) -> Iterator[Challenge]:
        block = self._refinement.block
        unmatched = []
        for side in (0, 1):
            if pair[1 - side] in self._graph.unfinished:
                continue
            answers: dict[int, list[int]] = {}
            for action, target in self._graph.edges[pair[1 - side]]:
                answers.setdefault(action, []).append(target)
            matched = {(action, block(target, before)) for action in answers for target in answers[action]}
            # Silent steps from an unfinished answer may lead to further answers.
            uncertain = {action for action in answers if not self._graph.unfinished.isdisjoint(answers[action])}
            unmatched += [
                (side, action, target, answers.get(action, []))
                for action, target in self._graph.edges[pair[side]]
                if (action, block(target, before)) not in matched and action not in uncertain
            ]
        unmatched.sort(key=lambda entry: (len(entry[3]), entry[1] == TIME, entry[1] == TAU))
        for side, action, target, others in unmatched:
            yield Challenge(side, action, target, [(other, target) if side else (target, other) for other in others])

    def _rate_gaps(self, pair: Pair, before: int) -> Iterator[RateGap]:
        if not self._graph.unfinished.isdisjoint(pair):
            return
        left, right = self._graph.races[pair[0]], self._graph.races[pair[1]]
        if (totals := (sum(left.values()), sum(right.values())))[0] != totals[1]:
            yield RateGap(totals, None, [])
            return
        classes: dict[int, tuple[list[int], list[int]]] = {}
        for side, rates in enumerate((left, right)):
            for target in rates:
                classes.setdefault(self._refinement.block(target, before), ([], []))[side].append(target)
        for lefts, rights in classes.values():
            into = sum([left[target] for target in lefts]), sum([right[target] for target in rights])
            if into[0] > into[1]:
                # If these pairs all differ, then only `rights` can match `lefts`, and they fall short.
                others = [target for target in right if target not in rights]
                yield RateGap(into, lefts[0], [(target, other) for target in lefts for other in others])
