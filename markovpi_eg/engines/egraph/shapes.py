"""Reads parts and summands out of the e-graph, and keeps the renamings between shapes that it has proved.

A *shape* is a prefix, a sum or a fragment over the names 0 to n-1. It stands for all its one-to-one renamings.

This is the union-find of a slotted e-graph (Schneider et al., PLDI 2025): a link or a symmetry is entered only
after the e-graph has put the two terms in one class.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.labelling import Atom, Names, Symmetry
from markovpi_eg.engines.egraph.notation import Scope

if TYPE_CHECKING:
    from egglog.bindings import Value


class Shapes:
    def __init__(self, graph: RuleGraph) -> None:
        self.symmetries: dict[int, Symmetry] = {}
        self.fragments: dict[int, Scope] = {}  # the shapes that are restrictions
        self.may_repeat: set[int] = set()  # the fragments whose parts may look alike
        self._graph = graph
        self._links: dict[int, Atom] = {}  # a shape at its own slots, as an older shape
        self._forms: dict[Value, Atom] = {}

    def read(self, table: str, eclass: Value) -> dict[Atom, int] | None:
        """The `parts` or `summands` of a class with their counts, if the rules have found them."""
        elements = self._graph.multiset(table, eclass)
        if elements is None:
            return None
        counts: dict[Atom, int] = {}
        forms = self._forms
        for element in elements:
            if (atom := forms.get(element)) is None:
                atom = self._graph.form(element)
                if atom is None:
                    return None
                forms[element] = atom
            counts[atom] = counts.get(atom, 0) + 1
        return counts

    def parts(self, term: int) -> dict[Atom, int] | None:
        return self.read("parts", self._graph.class_of(term))

    def summands(self, shape: int, slots: int) -> dict[Atom, int]:
        """The summands of a component. A prefix that stands in no sum is its own only summand."""
        atoms = self.read("summands", self._graph.class_of(shape))
        return {(shape, tuple(range(slots))): 1} if atoms is None else atoms

    def forget_forms(self) -> None:
        """Call this when classes that were read may have merged."""
        self._forms.clear()

    def normal(self, shape: int, names: Names) -> Atom:
        """The oldest of the shapes that are renamings of this one, with its names arranged."""
        while link := self._links.get(shape):
            shape, names = link[0], tuple([names[slot] for slot in link[1]])
        symmetry = self.symmetries.get(shape)
        return shape, symmetry.arranged(names) if symmetry else names

    def current(self, shape: int, names: Names) -> Atom:
        """The normal form of an atom that was read some time ago, and whose class may have merged since."""
        form = self._graph.form(self._graph.class_of(shape))
        assert form
        return self.normal(form[0], tuple([names[slot] for slot in form[1]]))

    def is_plain(self, shape: int) -> bool:
        return shape not in self._links and shape not in self.symmetries

    def is_linked(self, shape: int) -> bool:
        return shape in self._links

    def normal_counts(self, atoms: dict[Atom, int]) -> dict[Atom, int]:
        """The atoms that have names, in normal form."""
        counts: dict[Atom, int] = {}
        for atom, copies in atoms.items():
            if atom[1]:
                if atom[0] in self._links or atom[0] in self.symmetries:
                    atom = self.normal(*atom)
                counts[atom] = counts.get(atom, 0) + copies
        return counts

    def link(self, one: Atom, other: Atom) -> int | None:
        """Note that the e-graph holds two atoms in one class. Returns the shape that now links to an older one."""
        older, younger = sorted((self.normal(*one), self.normal(*other)))
        if older[0] == younger[0] or sorted(older[1]) != sorted(younger[1]):
            return None
        slot_of = {name: slot for slot, name in enumerate(younger[1])}
        self._links[younger[0]] = older[0], tuple([slot_of[name] for name in older[1]])
        return younger[0]
