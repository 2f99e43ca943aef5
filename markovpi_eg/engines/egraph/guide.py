"""The *guide* says where the binder laws are worth firing, until every term has reached its normal form.

Unguided, `swap` alone would build k! terms for k binders. So the guide reads the parts of each restriction from the
e-graph, and points to one way: extrude inner binders, narrow scopes to fragments, order the binders. Whether a law
fires, and whether two results are one class, is up to the rules.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.encoder import Encoder
from markovpi_eg.engines.egraph.labelling import Atom, connected
from markovpi_eg.engines.egraph.notation import Scope, balanced
from markovpi_eg.engines.egraph.optional.adviser import Adviser
from markovpi_eg.engines.egraph.optional.collecting import Collector
from markovpi_eg.engines.egraph.renamer import Renamer
from markovpi_eg.engines.egraph.shapes import Shapes
from markovpi_eg.engines.interface import Budget

if TYPE_CHECKING:
    from egglog.bindings import Value

# Each run of the rules passes over the whole graph. Passing over a term this often costs as much as building it.
_REBUILDS_PER_TERM = 400


class Guide:
    def __init__(self, graph: RuleGraph, encoder: Encoder, shapes: Shapes, budget: Budget, may_stall: bool) -> None:
        self._graph, self._encoder, self._shapes, self._budget = graph, encoder, shapes, budget
        self._renamer = Renamer(graph, encoder, shapes, budget)
        self.collector = Collector(graph, encoder, shapes)
        self._optional = Adviser(graph, encoder, shapes, self._renamer, budget) if encoder.laws else None
        self._waiting: list[tuple[int, Scope]] = []  # restrictions whose bodies have no parts yet
        # Only a withheld law can leave advice unheeded. Each entry says whether `swap` is still worth a try.
        self._advised: list[tuple[int, Scope, bool]] | None = [] if may_stall else None
        self._terms_seen = 0

    def restrict(self, scope: Scope) -> int:
        """The id of a restriction, which the next `settle` takes to its normal form."""
        if not scope.names:
            return scope.body
        self._waiting.append((term := self._encoder.restriction(scope), scope))
        return term

    def settle(self, is_final: bool, transitions: bool = False) -> None:
        """Alternate between rules and advice until neither has more to add.

        `is_final` says that no call is left folded, so that the classes there are now will never merge.
        """
        has_unfolded = self._encoder.unfold_calls()
        advice = self._optional.rounds(has_unfolded, is_final) if self._optional else iter(())
        is_busy = True
        while is_busy:
            if self._optional:  # what a law leaves of a term may make calls with fewer names
                self._encoder.unfold_calls()
            self._waiting += self._encoder.scopes
            self._encoder.scopes.clear()
            if self._graph.is_behind:
                self._budget.spend(0, revisited=self._budget.built // _REBUILDS_PER_TERM)
            self._graph.saturate(transitions)
            transitions = False
            self._shapes.forget_forms()
            is_busy = self._renamer.advance(has_unfolded or len(self._encoder.origins) > self._terms_seen)
            waiting, self._waiting = self._waiting, []
            for term, scope in self._unknown(waiting) if self._advised is None else waiting:
                if (atoms := self._shapes.parts(scope.body)) is None:
                    self._waiting.append((term, scope))
                else:
                    self._advise(term, scope, atoms)
            is_busy = is_busy or self._graph.is_behind or self._close_a_stalled_scope() or next(advice, False)
        self._terms_seen = len(self._encoder.origins)
        if is_final:
            self._renamer.finish()

    def _unknown(self, restrictions: list[tuple[int, Scope]]) -> list[tuple[int, Scope]]:
        """One restriction for each class that has no normal form yet. Most are in a class that already has one."""
        by_class: dict[Value, tuple[int, Scope]] = {}
        for restriction in restrictions:
            by_class.setdefault(self._graph.class_of(restriction[0]), restriction)
        return [restriction for eclass, restriction in by_class.items() if not self._graph.has("parts", eclass)]

    def _close_a_stalled_scope(self) -> bool:
        """Take the latest restriction that a withheld law has left without a normal form as a fragment."""
        while self._advised:
            term, scope, may_swap = self._advised.pop()
            if self._shapes.parts(term) is None and (atoms := self._shapes.parts(scope.body)) is not None:
                self._renamer.close(scope, atoms, may_swap)
                if may_swap:
                    self._advised.append((term, scope, False))
                return True
        return False

    def _advise(self, term: int, scope: Scope, atoms: dict[Atom, int]) -> None:
        self._budget.spend(len(atoms))
        if self._advised is not None:
            self._advised.append((term, scope, True))
        inner = [
            atom for atom in atoms if atom[0] in self._shapes.fragments and not set(atom[1]).isdisjoint(scope.names)
        ]
        if inner:
            self._widen(scope, {atom: atoms[atom] for atom in inner}, has_others=len(inner) < len(atoms))
            return
        groups = connected(scope.names, [names for _, names in atoms])
        group_of = {name: number for number, group in enumerate(groups) for name in group}
        pieces: list[dict[Atom, int]] = [{} for _ in range(len(groups) + 1)]
        for atom, copies in atoms.items():
            for name in atom[1]:
                if name in group_of:
                    pieces[group_of[name]][atom] = copies
                    break
            else:
                pieces[-1][atom] = copies
        if len(groups) == 1 and pieces[0] and not pieces[1]:
            self._close(scope, atoms)
        else:
            self._narrow(scope, [*groups, []], pieces)

    def _close(self, fragment: Scope, atoms: dict[Atom, int]) -> None:
        rest = self.collector.collect(fragment, atoms) if "garbage" in self._encoder.laws else None
        if rest is None:
            self._renamer.close(fragment, atoms)
        else:
            self.restrict(rest)

    def _widen(self, scope: Scope, inner: dict[Atom, int], has_others: bool) -> None:
        """Extrude the binders of the inner fragments that share a name with the scope."""
        graph, size = self._graph, scope.size
        opened = [Scope((), (), graph.add("Without", scope.body, self._parallel(inner)), size)] if has_others else []
        for (shape, free), copies in inner.items():
            fragment = self._shapes.fragments[shape]
            self._budget.spend(copies)
            for _ in range(copies):
                fresh = tuple(range(size, size := size + len(fragment.names)))
                vector = graph.names(free + fresh)
                binders = self._encoder.binder_ids(fragment.names, fragment.binders)
                graph.tell("worth-placing", vector, shape)
                graph.tell("worth-renaming-new", vector, *binders, fragment.body)
                opened.append(Scope(fresh, fragment.binders, graph.add("Rename", vector, fragment.body), size))
        self.restrict(self._encoder.joined_scopes(scope, balanced(opened, self._encoder.extruded)))

    def _narrow(self, scope: Scope, groups: list[list[int]], pieces: list[dict[Atom, int]]) -> None:
        """Give each group of binders a scope of its own. The largest piece is named as what the others leave."""
        binder_of = dict(zip(scope.names, scope.binders, strict=True))
        unused = {name for group, piece in zip(groups, pieces, strict=True) if not piece for name in group}
        kept = [(group, piece) for group, piece in zip(groups, pieces, strict=True) if piece]
        kept.sort(key=lambda entry: len(entry[1]))
        bodies = [self._parallel(piece) for _, piece in kept[:-1]]
        if kept:
            others = self._encoder.joined("Par", bodies)
            bodies.append(self._graph.add("Without", scope.body, others) if bodies else scope.body)
        if unused:
            kept.append(([name for name in scope.names if name in unused], {}))
            bodies.append(self._parallel({}))
        narrowed = []
        for (group, piece), body in zip(kept, bodies, strict=True):
            narrowed.append(part := Scope(tuple(group), tuple([binder_of[name] for name in group]), body, scope.size))
            if group and self._advised is not None:
                self._advised.append((self._encoder.restriction(part), part, True))
            if group and piece:
                self._close(part, piece)
        balanced(narrowed, self._encoder.extruded)

    def _parallel(self, atoms: dict[Atom, int]) -> int:
        return self._encoder.parallel([(self._encoder.at(*atom), copies) for atom, copies in atoms.items()])
