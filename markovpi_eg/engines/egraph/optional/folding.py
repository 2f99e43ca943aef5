"""Where `fold` applies: between the components that calls lead to. The rules carry that on to all else."""

from __future__ import annotations

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.encoder import Encoder
from markovpi_eg.engines.egraph.joints import RECEIVED
from markovpi_eg.engines.egraph.labelling import Atom
from markovpi_eg.engines.egraph.optional.trees import Partition, TreeNode, order_of
from markovpi_eg.engines.egraph.renamer import FREE, Renamer, inverse
from markovpi_eg.engines.egraph.shapes import Shapes
from markovpi_eg.engines.interface import Budget
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import rate_of
from markovpi_eg.runtime.numbering import Numbering

_COMPONENT, _FRAGMENT, _SUMMAND, _INPUT = range(4)


def advise_folding(graph: RuleGraph, encoder: Encoder, shapes: Shapes, renamer: Renamer, budget: Budget) -> None:
    drawing = _Drawing(encoder, shapes, renamer)
    partition, keys = Partition(drawing.nodes, budget), drawing.numbers.keys
    for block in partition.blocks:
        members = sorted([number for number in block if keys[number][0] == _COMPONENT], key=keys.__getitem__)
        for number in members[:1]:
            oldest, order = keys[number][1], partition.orders[number]
            for other in members[1:]:
                names = tuple([order[place] for place in inverse(partition.orders[other])])
                graph.tell("same-tree", *renamer.expect((oldest, tuple(sorted(order))), (keys[other][1], names)))
            symmetry = partition.symmetry(number)
            if symmetry and symmetry.order > order_of(shapes.symmetries.get(oldest)):
                for image in renamer.expect_symmetry(oldest, symmetry)[1:]:
                    graph.tell("same-tree", oldest, image)


class _Drawing:
    """A prefix has two nodes: as a summand, and as a component of one summand. Under `rate-sum` a rate is a weight."""

    def __init__(self, encoder: Encoder, shapes: Shapes, renamer: Renamer) -> None:
        self._encoder, self._shapes, self._renamer = encoder, shapes, renamer
        self.numbers: Numbering[tuple[int, int]] = Numbering()
        self._input_slots: dict[int, int] = {}  # by the shape of an input of a joint input
        for call in encoder.unfolded:
            self._children(shapes.parts(call) or {})
        self.nodes = [self._node(*key) for key in self.numbers.keys]  # which grow meanwhile

    def _node(self, sort: int, shape: int) -> TreeNode:
        if sort == _INPUT:
            return TreeNode((sort, shape), slots := self._input_slots[shape], tuple(range(slots)), {}, [])
        if sort == _FRAGMENT:
            scope = self._shapes.fragments[shape]
            slots = scope.size - len(scope.names)
            colours = dict.fromkeys(range(slots), FREE) | self._encoder.binder_colours(scope)
            return TreeNode(sort, slots, (), colours, self._children(self._shapes.parts(scope.body) or {}))
        slots = self._encoder.origins[shape].slots
        if sort == _COMPONENT:
            summands = [(*self._shapes.normal(*atom), n) for atom, n in self._shapes.summands(shape, slots).items()]
            children = [(self.numbers((_SUMMAND, s)), names, n * (self._weight(s) or 1)) for s, names, n in summands]
            return TreeNode(sort, slots, (), dict.fromkeys(range(slots), FREE), children)
        prefix = self._encoder.prefixes.get(shape)
        if not prefix or (parts := self._shapes.parts(prefix.then)) is None:  # a mark, a fault, or the window's edge
            return TreeNode((sort, "unknown", shape), slots, tuple(range(slots)), {}, [])
        if prefix.joint:
            inputs = prefix.joint.atoms()
            self._input_slots |= {kind: len(names) for kind, names in inputs}
            children = [(self.numbers((_INPUT, kind)), names, copies) for (kind, names), copies in inputs.items()]
            colours = {name: FREE if name < slots else RECEIVED for name in range(slots + prefix.received)}
            return TreeNode(
                (sort, _INPUT, prefix.joint.weight), slots, (), colours, [*children, *self._children(parts)]
            )
        fixed = (*range(prefix.head), *range(slots, slots + prefix.received))
        head = sort, None if self._weight(shape) else prefix.action
        return TreeNode(head, slots, fixed, dict.fromkeys(range(prefix.head, slots), FREE), self._children(parts))

    def _weight(self, summand: int) -> Exact:
        return rate_of(self._encoder.origins[summand].term) if "rate-sum" in self._encoder.laws else 0

    def _children(self, parts: dict[Atom, int]) -> list[tuple[int, tuple[int, ...], Exact]]:
        atoms = [(*self._shapes.normal(*atom), copies) for atom, copies in parts.items()]
        fragments = self._shapes.fragments
        return [(self.numbers((_FRAGMENT if s in fragments else _COMPONENT, s)), names, n) for s, names, n in atoms]
