"""Which nodes of a graph unfold to the same infinite tree, and at which names.

This is partition refinement, from "all are equal, at any order of their names" down to the greatest fixed point. A
block has a symmetry, and each of its nodes an order of its slots in which it is the block's tree. Both only get finer.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from markovpi_eg.engines.egraph.labelling import Atom, ColouredGraph, Names, Symmetry, label, symmetry_of
from markovpi_eg.engines.egraph.renamer import inverse
from markovpi_eg.engines.interface import Budget
from markovpi_eg.language.syntax import Exact


class TreeNode(NamedTuple):
    """A node of an unfolded tree. Its names are its slots and then those that it binds, each fixed or coloured."""

    head: Hashable
    slots: int
    fixed: Names  # those that the head tells apart
    colours: dict[int, int]
    children: list[tuple[int, Names, Exact]]  # each at some names, with a weight. Equal ones add their weights


class _Spelling(NamedTuple):
    key: Hashable
    order: Names  # of the slots
    graph: ColouredGraph | None


class Partition:
    def __init__(self, nodes: Sequence[TreeNode], budget: Budget) -> None:
        self._nodes, self._budget = nodes, budget
        self.blocks: list[set[int]] = []
        self.orders = [tuple(range(node.slots)) for node in nodes]
        self._symmetries: dict[int, Symmetry] = {}  # by block
        self._block_of = [0] * len(nodes)
        self._users: list[list[int]] = [[] for _ in nodes]
        by_slots: dict[int, list[int]] = {}
        for number, node in enumerate(nodes):
            by_slots.setdefault(node.slots, []).append(number)
            for child, _, _ in node.children:
                self._users[child].append(number)
        for slots, members in by_slots.items():
            self._add_block(members, Symmetry(math.factorial(slots), [], (0,) * slots, None) if slots > 1 else None)
        stale = list(range(len(nodes)))
        while stale:
            stale = self._refine(stale)

    def symmetry(self, number: int) -> Symmetry | None:
        """The symmetry of a node's tree, on the node's own slots."""
        if self._block_of[number] not in self._symmetries:
            return None
        return self._symmetry(number, self._spell(number)._replace(order=tuple(range(self._nodes[number].slots))))

    def _refine(self, stale: list[int]) -> list[int]:
        """Split the blocks of the nodes whose children have moved. Returns the parents of those that move now."""
        spelt: dict[int, dict[Hashable, dict[int, _Spelling]]] = {}
        for number in stale:
            block = self._block_of[number]
            if len(self.blocks[block]) > 1 or block in self._symmetries:
                spelling = self._spell(number)
                spelt.setdefault(block, {}).setdefault(spelling.key, {})[number] = spelling
        moved = [number for block, groups in spelt.items() for number in self._split(block, list(groups.values()))]
        return sorted({user for number in moved for user in self._users[number]})

    def _split(self, block: int, groups: list[dict[int, _Spelling]]) -> list[int]:
        """Returns the nodes that move. The largest part that has kept its symmetry stays, so that few do."""
        members, before = self.blocks[block], self._symmetries.get(block)
        symmetries = [before and self._symmetry(*next(iter(group.items()))) for group in groups]
        unchanged = [
            group for group, after in zip(groups, symmetries, strict=True) if order_of(after) == order_of(before)
        ]
        staying: dict[int, Any] = max(unchanged, key=len, default={})
        for group in groups:
            members.difference_update(group)
        moved = []
        if len(staying) > len(members):
            moved, self.blocks[block] = sorted(members), set(staying)
            self._add_block(moved, before)
        for group, symmetry in zip(groups, symmetries, strict=True):
            if self.blocks[block].isdisjoint(group):
                self._add_block(list(group), symmetry)
                for number, spelling in group.items():
                    self.orders[number] = spelling.order
                moved += group
        return moved

    def _add_block(self, members: list[int], symmetry: Symmetry | None) -> None:
        for number in members:
            self._block_of[number] = len(self.blocks)
        self._symmetries |= {len(self.blocks): symmetry} if symmetry else {}
        self.blocks.append(set(members))

    def _spell(self, number: int) -> _Spelling:
        node = self._nodes[number]
        self._budget.spend(0, revisited=(len(node.children) + 2 * len(node.colours) + 3) // 4)
        atoms = self._atoms(node, range(len(node.fixed) + len(node.colours)))
        if not node.colours:
            return _Spelling((node.head, frozenset(atoms.items())), tuple(range(node.slots)), None)
        order, graph = label({a: n for a, n in atoms.items() if a[1]}, node.fixed, node.colours, self._symmetries)
        free = [name for name in (*node.fixed, *order) if name < node.slots]
        names = [*free, *[name for name in (*node.fixed, *order) if name >= node.slots]]
        atoms = self._atoms(node, inverse(names))
        colours = tuple([node.colours.get(name) for name in names])
        return _Spelling((node.head, colours, frozenset(atoms.items())), tuple(free), graph)

    def _atoms(self, node: TreeNode, renaming: Sequence[int]) -> dict[Atom, Any]:
        atoms: dict[Atom, Exact] = {}
        for child, names, weight in node.children:
            block, ordered = self._block_of[child], tuple([renaming[names[slot]] for slot in self.orders[child]])
            atom = block, self._symmetries[block].arranged(ordered) if block in self._symmetries else ordered
            atoms[atom] = atoms.get(atom, 0) + weight
        return atoms

    def _symmetry(self, number: int, spelling: _Spelling) -> Symmetry | None:
        vertices = [*self._nodes[number].colours, *self._nodes[number].fixed]
        return spelling.graph and symmetry_of(spelling.graph, [vertices.index(slot) for slot in spelling.order])


def order_of(symmetry: Symmetry | None) -> int:
    return symmetry.order if symmetry else 1
