"""The least congruence on sites, by congruence closure (Downey, Sethi and Tarjan, 1980) with names.

Sites are classified from the leaves up. One that its own unfolding reaches starts in a class of its own, without
symmetry. Classes then merge, and gain symmetries, only where the canonical forms of their sums prove it. Starting
from "all are equal" and splitting would decide bisimilarity of the unfoldings instead.
"""

from __future__ import annotations

from heapq import heappop, heappush

from markovpi_eg.engines.canonical.flattening import Flattener
from markovpi_eg.engines.canonical.forms import CanonicalForms
from markovpi_eg.engines.canonical.labelling import CanonicalForm, FormAtom, Key
from markovpi_eg.engines.canonical.sites import Component, FlatScope, SumSite, components_of
from markovpi_eg.engines.canonical.symmetry import Permutation, permutation_between, permuted
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import Call, Instance


class CongruenceClosure:
    def __init__(self, window: Window, flattener: Flattener, forms: CanonicalForms) -> None:
        self.members: dict[CanonicalForm, list[SumSite]] = {}
        self._window, self._flattener, self._forms = window, flattener, forms
        self._sums: dict[Key, tuple[SumSite, Permutation]] = {}  # a site, and where each of its names is in the key
        self._parents: dict[SumSite, dict[SumSite, None]] = {}
        self._waiting: dict[Instance, dict[SumSite, None]] = {}
        self._window_size = 0
        self._retired: list[CanonicalForm] = []
        self._stale: set[SumSite] = set()
        self._queue: list[tuple[int, int, SumSite]] = []
        self._queued = 0

    def classify(self, scope: FlatScope) -> list[CanonicalForm]:
        """Give each site in the scope its class, and return the forms that this has replaced.

        Only the growth of the window can replace a form from an earlier call.
        """
        if self._window_size != len(self._window.unfolded):
            self._window_size = len(self._window.unfolded)
            ready = [instance for instance in self._waiting if instance in self._window.unfolded]
            for site in {site: None for instance in ready for site in self._waiting.pop(instance)}:
                self._explore(site)
        for component, _ in components_of(scope):
            if component.site not in self._parents:
                self._explore(component.site)
        while self._queue:
            site = heappop(self._queue)[2]
            self._stale.remove(site)
            self._evaluate(site)
        retired, self._retired = self._retired, []
        return retired

    def _explore(self, site: SumSite) -> None:
        self._parents.setdefault(site, {})
        site.summands = self._flattener.summands(site)
        children = [component.site for summand in site.summands for component, _ in components_of(summand.then)]
        for child in children:
            if child not in self._parents:
                self._explore(child)
            elif child.atom is None:
                self._join(child, FormAtom(self._forms.new_form(len(child.names)), child.names))
            self._parents[child][site] = None
        # A call that waits as a component may unfold to any process, so it is the sum around it that is redone.
        for term in [child.term for child in children] + [summand.term for summand in site.summands]:
            if isinstance(term, Call) and term is not site.term:
                self._waiting.setdefault(term.instance, {})[site] = None
        self._evaluate(site)

    def _evaluate(self, site: SumSite) -> None:
        key, names, automorphisms = self._forms.label_sum(site)
        if known := self._sums.get(key):
            atom = Component(known[0], permuted(names, known[1])).atom
            if site.atom is None:
                self._join(site, atom)
            else:
                self._merge(site.atom, atom)
            return
        self._sums[key] = site, permutation_between(names, site.names)
        if site.atom is None:
            self._join(site, FormAtom(self._forms.new_form(len(names), automorphisms), names))
        else:
            self._add_symmetries(site.atom.form, permutation_between(names, site.atom.names), automorphisms)

    def _join(self, site: SumSite, atom: FormAtom) -> None:
        site.atom = atom
        self.members.setdefault(atom.form, []).append(site)

    def _merge(self, first: FormAtom, second: FormAtom) -> None:
        smaller, larger = sorted([first, second], key=lambda atom: (len(self.members[atom.form]), -atom.form.number))
        order = permutation_between(smaller.names, larger.names)
        if smaller.form is larger.form:
            self._add_symmetries(larger.form, tuple(range(len(order))), [order])
        else:
            self._replace(smaller.form, larger.form, order)
            self._add_symmetries(larger.form, order, smaller.form.symmetry.generators)

    def _add_symmetries(self, form: CanonicalForm, order: Permutation, symmetries: list[Permutation]) -> None:
        """The symmetries act on a row of names, which `order` permutes into the form's."""
        own = [permutation_between(order, permuted(symmetry, order)) for symmetry in symmetries]
        if missing := [symmetry for symmetry in own if symmetry not in form.symmetry]:
            # Forms never change, so that nothing which was hashed over the old one can be found by mistake.
            wider = self._forms.new_form(len(order), form.symmetry.generators + missing)
            self._replace(form, wider, tuple(range(len(order))))

    def _replace(self, old: CanonicalForm, new: CanonicalForm, order: Permutation) -> None:
        self._retired.append(old)
        for site in self.members.pop(old):
            assert site.atom is not None
            self._join(site, FormAtom(new, permuted(site.atom.names, order)))
            for parent in self._parents[site]:
                if parent not in self._stale:
                    self._stale.add(parent)
                    self._queued += 1
                    # Wide sums go last, or a cascade of merges below one would redo it at every step.
                    heappush(self._queue, (len(parent.summands), self._queued, parent))
