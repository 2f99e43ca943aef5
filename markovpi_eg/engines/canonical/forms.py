"""Canonical forms of prefixes and fragments, hash-consed over the present classes of their components."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import count
from typing import NamedTuple, assert_never

from markovpi_eg.engines.canonical.labelling import CanonicalForm, FormAtom, Key, Labelling, label
from markovpi_eg.engines.canonical.scopes import nest, split
from markovpi_eg.engines.canonical.sites import Component, FlatScope, FlatSummand, Part, SumSite
from markovpi_eg.engines.canonical.symmetry import Permutation, PermutationGroup
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.matched_names import pattern_of
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import Action, Call, Fault, Local, Mark, Name, Prefix


class Fragment(NamedTuple):
    atom: FormAtom
    copies: int
    part: Part  # one copy, in which congruent parts are counted


class CanonicalForms:
    def __init__(self, window: Window, budget: Budget) -> None:
        self._window, self._budget = window, budget
        self._numbers = count()
        self._tags: dict[Hashable, CanonicalForm] = {}
        self._composites: dict[Key, CanonicalForm] = {}
        self._rigid: dict[int, PermutationGroup] = {}

    def new_form(self, size: int, generators: Sequence[Permutation] = ()) -> CanonicalForm:
        if generators:
            return CanonicalForm(next(self._numbers), PermutationGroup(size, generators))
        if size not in self._rigid:
            self._rigid[size] = PermutationGroup(size)
        return CanonicalForm(next(self._numbers), self._rigid[size])

    def fragments(self, scope: FlatScope) -> list[Fragment]:
        return self._counted(split(scope))

    def label_sum(self, site: SumSite) -> Labelling:
        atoms: dict[Hashable, tuple[FormAtom, int]] = {}
        for summand in site.summands:
            atom = self._summand(summand)
            identity = _identity(atom)
            atoms[identity] = atom, summand.copies + (atoms[identity][1] if identity in atoms else 0)
        return label(site.names, (), list(atoms.values()), self._budget)

    def _counted(self, pieces: list[tuple[Part, int]]) -> list[Fragment]:
        fragments: dict[Hashable, Fragment] = {}
        for piece, copies in pieces:
            atom, part = (piece.atom, piece) if isinstance(piece, Component) else self._group(piece)
            identity = _identity(atom)
            first = fragments.get(identity)
            fragments[identity] = (
                first._replace(copies=first.copies + copies) if first else Fragment(atom, copies, part)
            )
        return list(fragments.values())

    def _group(self, group: FlatScope) -> tuple[FormAtom, Part]:
        outer, pieces = nest(group, self._budget)
        inside = self._counted(pieces)
        rates = [(self._tag(("binder", name.rate), [name]), 1) for name in outer if name.rate is not None]
        return self._composite(outer, rates, inside), FlatScope(outer, [(part, copies) for _, copies, part in inside])

    def _summand(self, summand: FlatSummand) -> FormAtom:
        kind: Hashable
        names: list[Name] = []
        bound: tuple[Local, ...] = ()
        match term := summand.term:
            case Prefix(Action.JOINT):
                return self._joint(term, summand)
            case Prefix():
                kind, names, bound = term.label, [*term.names, *term.binds], term.binds
            case Fault(instance):
                kind = "fault", instance
            case Mark():
                kind = term
            case Call(instance, arguments):
                kind, names = ("call", instance), [arguments[position] for position in self._window.needed(instance)]
            case _:
                assert_never(term)
        head = self._tag(kind, [summand.environment.get(name, name) for name in names])
        return self._composite(bound, [(head, 1)], self.fragments(summand.then))

    def _joint(self, term: Prefix, summand: FlatSummand) -> FormAtom:
        """By `join-comm`, its inputs are a multiset."""
        rows = [(summand.environment.get(channel, channel), *binds) for channel, binds in term.inputs]
        tags = Counter([self._tag(term.label, []), *[self._tag(Action.JOINT, row) for row in rows]])
        return self._composite(term.binds, list(tags.items()), self.fragments(summand.then))

    def _tag(self, kind: Hashable, names: Iterable[Name]) -> FormAtom:
        """An atom that states one fact about a row of names."""
        pattern, private = pattern_of(names)
        if (form := self._tags.get((kind, pattern))) is None:
            form = self._tags[kind, pattern] = self.new_form(len(private))
        return FormAtom(form, private)

    def _composite(
        self, bound: Sequence[Local], tags: list[tuple[FormAtom, int]], fragments: list[Fragment]
    ) -> FormAtom:
        atoms = tags + [(atom, copies) for atom, copies, _ in fragments]
        hidden = set(bound)
        free = list({name: None for atom, _ in atoms for name in atom.names if name not in hidden})
        key, names, automorphisms = label(free, bound, atoms, self._budget)
        if (form := self._composites.get(key)) is None:
            form = self._composites[key] = self.new_form(len(names), automorphisms)
        return FormAtom(form, names)


def _identity(atom: FormAtom) -> Hashable:
    """Equal for congruent atoms. Any order on names will do here, and this one never shows in a result."""
    return atom.form, atom.form.symmetry.least(tuple(map(id, atom.names)))
