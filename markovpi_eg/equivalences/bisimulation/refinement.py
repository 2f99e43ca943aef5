"""Partition refinement by signatures (Blom and Orzan), where the largest part keeps its block's number (Hopcroft).

After round k, two nodes share a block if k steps cannot tell them apart. Every round is kept, for the witness.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from markovpi_eg.equivalences.bisimulation.graph import TransitionGraph
from markovpi_eg.runtime import progress


class Refinement:
    """Refines until the roots part or nothing does. An unfinished node counts with the edges that it has."""

    def __init__(self, graph: TransitionGraph, predecessors: list[list[int]]) -> None:
        self._graph = graph
        self.blocks = [0] * len(graph.edges)  # by node. If the two roots are one, it is the coarsest bisimulation
        self._members = [set(range(len(graph.edges)))]
        self._origins = [(0, 0)]  # the block that each split from, and in which round
        left, right = graph.roots
        touched: Iterable[int] = range(len(graph.edges))
        rounds = 0
        while touched and self.blocks[left] == self.blocks[right]:
            rounds += 1
            progress.report(f"comparing: {len(self._members):,} classes")
            parts: dict[int, dict[Hashable, list[int]]] = {}
            for node in touched:
                parts.setdefault(self.blocks[node], {}).setdefault(self._signature(node), []).append(node)
            moved = [node for block in parts for node in self._split(block, list(parts[block].values()), rounds)]
            touched = {source for node in moved for source in predecessors[node]}

    def block(self, node: int, rounds: int) -> int:
        block = self.blocks[node]
        while self._origins[block][1] > rounds:
            block = self._origins[block][0]
        return block

    def parting_round(self, one: int, other: int) -> int | None:
        blocks, parted = (self.blocks[one], self.blocks[other]), None
        while blocks[0] != blocks[1]:
            parent, parted = self._origins[max(blocks)]
            blocks = parent, min(blocks)
        return parted

    def _signature(self, node: int) -> Hashable:
        blocks = self.blocks
        if node not in self._graph.races:
            return frozenset([(action, blocks[target]) for action, target in self._graph.edges[node]])
        totals = self._graph.rates_into(node, blocks)
        return tuple(sorted([(block, rate.numerator, rate.denominator) for block, rate in totals.items()]))

    def _split(self, block: int, parts: list[list[int]], rounds: int) -> list[int]:
        """The nodes that move. Untouched nodes are a part of their own, as they alone lead to no new block."""
        members = self._members[block]
        largest = max(parts, key=len)
        if (untouched := len(members) - sum(map(len, parts))) < len(largest):
            rest = [list(members.difference(*parts))] if untouched else []
            parts = [part for part in parts if part is not largest] + rest
        for part in parts:
            members.difference_update(part)
            for node in part:
                self.blocks[node] = len(self._members)
            self._members.append(set(part))
            self._origins.append((block, rounds))
        return [node for part in parts for node in part]
