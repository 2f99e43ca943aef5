"""Where in the model the components of each shape can come from: the bodies of instances, or terms written inline."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from markovpi_eg.engines.interface import Written
from markovpi_eg.engines.window import Window
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Instance, Term, calls_in
from markovpi_eg.measures.marks import Marking


class Source(NamedTuple):
    instances: list[Instance]
    places: list[Position]  # of inline terms


class Sources:
    def __init__(
        self,
        written: Sequence[Written],
        window: Window,
        marking: Marking,
        called_elsewhere: Callable[[], list[Instance]],
    ) -> None:
        self._window, self._marking, self._called_elsewhere = window, marking, called_elsewhere
        self._by_shape: dict[int, list[Written]] = {}
        self._by_term: dict[Term, list[Written]] = {}
        for entry in written:
            if entry.shape is not None and entry.term.at:
                self._by_shape.setdefault(entry.shape, []).append(entry)
                self._by_term.setdefault(entry.term, []).append(entry)

    def shared_shapes(self) -> list[int]:
        """Those that are written more than once."""
        return [shape for shape, entries in self._by_shape.items() if len(entries) > 1]

    def of(self, shape: int) -> Source:
        instances: dict[Instance, None] = {}
        places: dict[Position, None] = {}
        terms = dict.fromkeys(entry.term for entry in self._entries(shape))
        for term in terms:
            if callee := self._marking.bodies.callee(term):
                instances[callee] = None
            elif (owner := self._owners.get(term)) is None:
                assert term.at
                places[term.at] = None
            elif len(terms) == 1 or owner in self._standing_alone:
                instances[owner] = None
        return Source(list(instances), list(places))

    def _entries(self, shape: int) -> list[Written]:
        """An engine fills a received name into one term of a class, so the others count as filled in too."""
        shapes = {shape}
        entries = list(self._by_shape.get(shape, ()))
        for entry in entries:  # which grows meanwhile
            for general in self._by_term[entry.term]:
                if general.slots > entry.slots and general.shape is not None and general.shape not in shapes:
                    shapes.add(general.shape)
                    entries += self._by_shape[general.shape]
        return entries

    @cached_property
    def _owners(self) -> dict[Term | None, Instance]:
        return {self._marking.component_of(instance): instance for instance in self._window.unfolded}

    @cached_property
    def _standing_alone(self) -> set[Instance]:
        """The instances that are called other than as a summand."""
        definitions = self._window.definitions
        called = {call.instance for call in calls_in(definitions.init)}.union(self._called_elsewhere())
        # A definition that `init` opens at once is in no window, though what it calls is.
        callers = [*called, *self._window.unfolded]
        for caller in callers:  # which grows meanwhile
            for site in definitions.calls(caller):
                if not site.is_summand and site.instance not in called:
                    called.add(site.instance)
                    callers += [] if site.guarded or site.instance in self._window.unfolded else [site.instance]
        return {self._marking.resolved(instance) for instance in called}
