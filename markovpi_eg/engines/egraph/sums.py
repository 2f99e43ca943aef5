"""The transitions of single sums, as the rules of `transitions.egg` label them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from markovpi_eg.engines.egraph.congruence import Congruence
from markovpi_eg.engines.egraph.labelling import Atom, Names
from markovpi_eg.engines.egraph.notation import renamed
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import Receive

TAU, TIMED, OUTPUT, INPUT = range(4)  # how the rules' labels start


class Summand(NamedTuple):
    prefix: Atom
    copies: int
    label: Names  # empty if the summand does nothing


class Sums(Congruence):
    def __init__(self, window: Window, budget: Budget, withheld: Collection[str] = ()) -> None:
        super().__init__(window, budget, withheld)
        self._summands: dict[int, list[Summand]] = {}
        self._components_read = 0
        self._looked_ahead: set[int] = set()

    def _find_summands(self, shapes: Iterable[int]) -> None:
        """Label the summands of these sums, and while the rules run, those of every sum that could be a component."""
        graph = self.graph
        asked = dict.fromkeys(shapes)
        numbered: dict[int, list[tuple[Atom, int]]] = {}
        if any(shape not in self._summands for shape in asked):
            forms = [graph.form(graph.class_of(added)) for added, _ in self.encoder.components[self._components_read :]]
            self._components_read = len(self.encoder.components)
            for shape in [*asked, *[self._shapes.normal(*form)[0] for form in forms if form]]:
                if shape not in self._summands and shape not in numbered:
                    numbered[shape] = self._number_summands(shape)
        if not self.window.is_complete:
            asked = dict.fromkeys(shape for shape in asked if shape not in self._looked_ahead)
            self._looked_ahead.update(asked)
            prefixes = [summand[0][0] for shape in asked for summand in numbered.get(shape) or self._summands[shape]]
            if self.window.admit([self.encoder.origins[prefix].term for prefix in prefixes]):
                self._settle(transitions=True)
        if graph.is_behind:
            self._settle(transitions=True)
        for shape, summands in numbered.items():
            labels = [graph.entry("label", shape, j) for j in range(len(summands))]
            self._summands[shape] = [
                Summand(prefix, copies, () if label is None else graph.vector(label))
                for (prefix, copies), label in zip(summands, labels, strict=True)
            ]

    def _number_summands(self, shape: int) -> list[tuple[Atom, int]]:
        if shape in self._shapes.fragments:  # inside another only if a law is withheld, and then it is stuck there
            return []
        graph = self.graph
        summands = sorted(self._shapes.summands(shape, self.encoder.origins[shape].slots).items())
        for j, ((prefix, names), _) in enumerate(summands):
            graph.tell("summand", shape, j, prefix, graph.names(names))
        return summands

    def _received(self, summand: Summand, names: Names, message: Sequence[int]) -> int:
        """What follows an input, with the message in the place of the names that it binds."""
        prefix, slots = summand.prefix
        term, numbers = self.encoder.written(prefix, renamed(slots, names))
        assert isinstance(term, Receive)
        return self.encoder.continuation(term.then, numbers | dict(zip(term.names, message, strict=True)))
