"""Where the components of a shape come from: the bodies of instances, or terms that are written inline.

With `X = a<>; Z = a<>; init X | (1).a<> | (2).(Z + b<>);`, the shape of `a<>` has the owner X and one place in `init`.
Z is no owner, since it is only ever a summand. An engine tells this from the terms that it has been given.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from markovpi_eg.engines.interface import Written
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Instance, Term, calls_in
from markovpi_eg.measures.coverage import Lookalike, ShapeSource
from markovpi_eg.measures.marks import Marking
from markovpi_eg.statespace.table import Table


class Sources:
    def __init__(self, written: Sequence[Written], table: Table, marking: Marking) -> None:
        self._plain_instances, self._window = table.plain_instances, table.engine.window
        self._definitions, self._bodies = marking.definitions, marking.unmarked.bodies
        self._by_shape: dict[int, list[Written]] = {}
        self._by_term: dict[Term, list[Written]] = {}
        for entry in written:
            if entry.shape is not None and entry.term.at:
                self._by_shape.setdefault(entry.shape, []).append(entry)
                self._by_term.setdefault(entry.term, []).append(entry)

    def twins(self) -> list[list[Instance]]:
        """The owners of each shape that has several."""
        shared = [self.of(shape, []).owners for shape, entries in self._by_shape.items() if len(entries) > 1]
        return [owners for owners in shared if len(owners) > 1]

    def of(self, shape: int, lookalikes: list[Lookalike]) -> ShapeSource:
        owners: dict[Instance, None] = {}
        places: dict[Position, None] = {}
        terms = dict.fromkeys(entry.term for entry in self._entries(shape))
        for term in terms:
            if callee := self._bodies.callee(term):
                owners[callee] = None
            elif (owner := self._owners.get(term)) is None:
                assert term.at
                places[term.at] = None
            elif len(terms) == 1 or owner in self._standing_alone:
                owners[owner] = None
        return ShapeSource(list(owners), list(places), lookalikes)

    def _entries(self, shape: int) -> list[Written]:
        """An engine fills a received name into one term of a class, so the others count as filled in too."""
        shapes = {shape}
        entries = list(self._by_shape.get(shape, ()))
        for entry in entries:  # The list grows meanwhile.
            for general in self._by_term[entry.term]:
                if general.slots > entry.slots and general.shape is not None and general.shape not in shapes:
                    shapes.add(general.shape)
                    entries += self._by_shape[general.shape]
        return entries

    @cached_property
    def _owners(self) -> dict[Term | None, Instance]:
        component, body = self._bodies.component, self._definitions.body
        inline = phasing.inline if (phasing := self._definitions.statements.phasing) else ()
        return {component(body(one)): one for one in self._window.unfolded if one.constant not in inline}

    @cached_property
    def _standing_alone(self) -> set[Instance]:
        """The instances that are called other than as a summand."""
        definitions = self._window.definitions
        called = {call.instance for call in calls_in(definitions.init)}
        called.update(self._plain_instances.standing_alone() if self._plain_instances else ())
        # A definition that `init` opens at once is in no window, though what it calls is.
        callers = [*called, *self._window.unfolded]
        for caller in callers:  # The list grows meanwhile.
            for site in definitions.calls(caller):
                if not site.is_summand and site.instance not in called:
                    called.add(site.instance)
                    callers += [] if site.guarded or site.instance in self._window.unfolded else [site.instance]
        return {self._bodies.resolved(instance) for instance in called}
