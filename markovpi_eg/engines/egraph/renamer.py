"""Says where `swap` and `alpha` are worth firing: where they lead a shape to its canonical names.

Two shapes that are congruent under some renaming then meet in one class. A shape's canonical names depend on what
is known of the shapes inside it, so it is labelled again whenever one of those merges or gains a symmetry.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.encoder import Encoder
from markovpi_eg.engines.egraph.joints import RECEIVED
from markovpi_eg.engines.egraph.labelling import Atom, Names, Symmetry, label, symmetry_of
from markovpi_eg.engines.egraph.notation import OpenShape, Scope
from markovpi_eg.engines.egraph.shapes import Shapes
from markovpi_eg.engines.interface import Budget
from markovpi_eg.errors import LimitError

FREE = -1  # a bound name's colour is the number of its rate


class _Claim(NamedTuple):
    """A symmetry, and the terms that the e-graph must find congruent before it counts."""

    shape: int
    symmetry: Symmetry
    terms: list[int]


class Renamer:
    def __init__(self, graph: RuleGraph, encoder: Encoder, shapes: Shapes, budget: Budget) -> None:
        self._graph, self._encoder, self._shapes, self._budget = graph, encoder, shapes, budget
        self._unlabelled: dict[int, None] = {}
        self._open: dict[int, OpenShape] = {}
        # For each unsettled shape: the shape under its canonical renaming, and that renaming.
        self._canonical: dict[int, tuple[int, Names]] = {}
        # The rules may happen on a symmetry before it is claimed. Parts read after that can hide it, in a cycle.
        self._first_read: dict[int, dict[Atom, int]] = {}
        self._unread: list[int] = []
        self._users: dict[int, list[int]] = {}
        self._claims: list[_Claim] = []
        self._equations: list[tuple[Atom, int, Atom, int]] = []  # two atoms with their ids, which a law may join
        self._settled_id = -1

    def advance(self, has_news: bool) -> bool:
        """Enter what the rules have proved, and label what can be labelled. True if anything was."""
        self._learn(list(self._canonical) if has_news else self._unread)
        self._shapes.symmetries.update(self._encoder.symmetries)
        self._open.update(self._encoder.open_shapes)
        for shape, _ in self._encoder.open_shapes:
            self._unlabelled[shape] = None
            self._first_read.pop(shape, None)
        self._encoder.open_shapes.clear()
        before = len(self._unlabelled)
        self._unlabelled = {shape: None for shape in self._unlabelled if not self._relabel(shape)}
        return len(self._unlabelled) < before

    def finish(self) -> None:
        """Stop watching the shapes there are."""
        self._canonical.clear()
        self._users.clear()
        self._open.clear()
        self._first_read.clear()
        self._settled_id = self._graph.last_id

    def close(self, scope: Scope, atoms: dict[Atom, int], may_swap: bool = True) -> None:
        """Order the binders and the free names of a fragment, and make a shape of it."""
        graph, counts = self._graph, self._shapes.normal_counts(atoms)
        colours = self._encoder.binder_colours(scope)
        if len(colours) < scope.size:
            colours |= {name: FREE for _, names in counts for name in names if name not in colours}
        order, may_be_symmetric = label(counts, (), colours, self._shapes.symmetries)
        if may_be_symmetric:  # then BLISS was needed, which is about quadratic on symmetric graphs
            self._budget.spend(0, revisited=len(counts) ** 2 // 16)
        free = tuple([name for name in order if colours[name] == FREE]) if len(colours) > len(scope.names) else ()
        if may_swap:
            scope = self._swapped(scope, [name for name in order if colours[name] != FREE] if free else order)
        renaming = [0] * scope.size
        for place, name in enumerate(free + scope.names):
            renaming[name] = place
        vector = self._explain(tuple(renaming), atoms)
        shape, size = graph.fresh_id(), len(free) + len(scope.names)
        binders = self._encoder.binder_ids(scope.names, scope.binders)
        graph.tell("worth-closing", shape, vector, *binders, scope.body, graph.names(free))
        body = graph.add("Rename", vector, scope.body)
        self._shapes.fragments[shape] = Scope(tuple(range(len(free), size)), scope.binders, body, size)
        self._note_user(shape, counts)
        if may_be_symmetric:
            self._shapes.may_repeat.add(shape)
        if free:
            self._canonical[shape] = shape, tuple(range(len(free)))
            self._unread.append(shape)
            if may_be_symmetric:
                self._unlabelled[shape] = None

    def expect(self, one: Atom, other: Atom) -> tuple[int, int]:
        """The ids of two atoms. If the rules join them, their shapes are linked."""
        ids = self._encoder.at(*one), self._encoder.at(*other)
        self._equations.append((one, ids[0], other, ids[1]))
        return ids

    def expect_symmetry(self, shape: int, symmetry: Symmetry) -> list[int]:
        """The ids of a shape and of its images. If the rules join them, it has the symmetry."""
        terms = [shape, *[self._encoder.at(shape, generator) for generator in symmetry.generators]]
        self._claims.append(_Claim(shape, symmetry, terms))
        return terms

    def opened(self, prefix: int, names: Names) -> tuple[int, int]:
        """Rename under a prefix whose action has no names. Returns the ids of the whole and of what follows it."""
        graph, opened = self._graph, self._encoder.prefixes[prefix]
        if not names:
            return prefix, opened.then
        assert opened.action is not None
        vector = self._explain(names, self._shapes.parts(opened.then) or {})
        graph.tell("worth-placing", vector, prefix)
        graph.tell("worth-renaming-prefix", vector, prefix, opened.action, opened.then)
        return self._encoder.at(prefix, names), graph.add("Rename", vector, opened.then)

    def _relabel(self, shape: int) -> bool:
        """Ask for a shape's canonical renaming, and for a test of its symmetries. False if its parts are not there."""
        if self._shapes.is_linked(shape):
            return True
        fragment = self._shapes.fragments.get(shape)
        opened = OpenShape(fragment.size - len(fragment.names), then=fragment.body) if fragment else self._open[shape]
        is_sum = not fragment and opened.action is None
        atoms = self._first_read.get(shape) or (
            self._shapes.read("summands", self._graph.class_of(shape)) if is_sum else self._shapes.parts(opened.then)
        )
        if atoms is None or (is_sum and sum(atoms.values()) < 2):
            return atoms is not None
        self._first_read[shape] = atoms
        slots, counts = opened.slots, self._counts(opened, atoms)
        if self._encoder.laws and not {name for _, names in counts for name in names} >= {*range(opened.head, slots)}:
            raise LimitError("an optional law drops a name too many calls down, past the limit of unfolding")
        self._note_user(shape, counts)
        fixed = [] if opened.joint else [*range(opened.head), *range(slots, slots + opened.received)]
        colours = dict.fromkeys(range(opened.head, slots), FREE) | self._bound_colours(shape, opened)
        order, graph = label(counts, fixed, colours, self._shapes.symmetries)
        free = [*range(opened.head), *[name for name in order if name < slots]]
        renamed = self._renamed(shape, opened, atoms, free, [name for name in order if name >= slots])
        if slots:
            self._canonical[shape] = renamed, inverse(free)
            self._unread.append(shape)
            vertices = [*colours, *fixed]
            symmetry = graph and symmetry_of(graph, [vertices.index(slot) for slot in range(slots)])
            known = self._shapes.symmetries.get(shape)
            if symmetry and (known is None or symmetry.order > known.order):
                self._claim(shape, opened, atoms, symmetry)
        return True

    def _claim(self, shape: int, opened: OpenShape, atoms: dict[Atom, int], symmetry: Symmetry) -> None:
        counts, colours, terms = self._counts(opened, atoms), self._bound_colours(shape, opened), []
        for free in (tuple(range(opened.slots)), *symmetry.generators):
            bound = label(counts, free, colours, self._shapes.symmetries)[0] if colours else []
            terms.append(self._renamed(shape, opened, atoms, free, bound))
        self._claims.append(_Claim(shape, symmetry, terms))

    def _counts(self, opened: OpenShape, atoms: dict[Atom, int]) -> dict[Atom, int]:
        return self._shapes.normal_counts({**atoms, **opened.joint.atoms()} if opened.joint else atoms)

    def _bound_colours(self, shape: int, opened: OpenShape) -> dict[int, int]:
        """Those of the names that a shape binds in no fixed order."""
        if fragment := self._shapes.fragments.get(shape):
            return self._encoder.binder_colours(fragment)
        return dict.fromkeys(range(opened.slots, opened.slots + opened.received), RECEIVED) if opened.joint else {}

    def _renamed(
        self, shape: int, opened: OpenShape, atoms: dict[Atom, int], free: Sequence[int], bound: Sequence[int]
    ) -> int:
        """The shape with its slots and its binders numbered in these orders, one level deep."""
        graph = self._graph
        order, action = [*free, *bound, *range(opened.slots, opened.slots + opened.received)], opened.action
        if opened.joint:
            head, received = opened.joint.ordered(free, bound)
            order, action = [*free, *received], self._encoder.joint(head)
        if order == sorted(order) and all(self._shapes.is_plain(part) for part, _ in atoms):
            return shape
        vector = self._explain(inverse(order), atoms)
        if fragment := self._shapes.fragments.get(shape):
            swapped = self._swapped(fragment, bound)
            binders = self._encoder.binder_ids(swapped.names, swapped.binders)
            graph.tell("worth-renaming-new", vector, *binders, fragment.body)
        elif action is None:
            graph.tell("worth-renaming-sum", vector, shape)
        else:
            graph.tell("worth-renaming-prefix", vector, shape, action, opened.then)
        return graph.add("Rename", vector, shape)

    def _swapped(self, scope: Scope, order: Sequence[int]) -> Scope:
        if (names := tuple(order)) == scope.names:
            return scope
        binder_of = dict(zip(scope.names, scope.binders, strict=True))
        binders = tuple([binder_of[name] for name in names])
        ids = self._encoder.binder_ids
        self._graph.tell("worth-swapping", *ids(scope.names, scope.binders), *ids(names, binders), scope.body)
        return Scope(names, binders, scope.body, scope.size)

    def _explain(self, renaming: Names, atoms: dict[Atom, int]) -> int:
        """Point each renamed atom to its normal form. Returns the renaming's id."""
        graph = self._graph
        vector = graph.names(renaming)
        for shape, names in atoms:
            if not self._shapes.is_plain(shape):
                leader, arranged = self._shapes.normal(shape, tuple([renaming[name] for name in names]))
                graph.tell("proved-renaming", vector, shape, graph.names(names), leader, graph.names(arranged))
        return vector

    def _learn(self, shapes: list[int]) -> None:
        graph, changed = self._graph, []
        for shape in shapes:
            if not self._shapes.is_linked(shape):
                renamed, renaming = self._canonical[shape]
                form = graph.form(graph.class_of(renamed))
                if form and form[0] != shape and (demoted := self._shapes.link((shape, renaming), form)) is not None:
                    changed.append(demoted)
        for shape, symmetry, terms in self._claims:
            if len({graph.class_of(term) for term in terms}) == 1:
                self._shapes.symmetries[shape] = symmetry
                changed.append(shape)
        for one, left, other, right in self._equations:
            is_proved = one[1] and graph.class_of(left) == graph.class_of(right)
            if is_proved and (demoted := self._shapes.link(one, other)) is not None:
                changed.append(demoted)
        self._unread, self._claims, self._equations = [], [], []
        self._unlabelled.update(dict.fromkeys(user for shape in changed for user in self._users.pop(shape, ())))

    def _note_user(self, user: int, counts: dict[Atom, int]) -> None:
        for shape, _ in counts:
            if shape > self._settled_id:
                self._users.setdefault(shape, []).append(user)


def inverse(order: Sequence[int]) -> Names:
    return tuple(sorted(range(len(order)), key=order.__getitem__))
