"""The transitions of single sums, as the rules of `transitions.egg` label them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from markovpi_eg.engines.egraph.congruence import Congruence
from markovpi_eg.engines.egraph.labelling import Atom, Names
from markovpi_eg.engines.egraph.notation import renamed
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import Action, Prefix, Rate, is_test

TAU, EVENT, BRANCH, TIMED, OUTPUT, INPUT, JOINT, BROADCAST = range(8)  # how the rules' labels start
SENDING = (OUTPUT, BROADCAST)  # Their labels go on with a channel and a message.


class Summand(NamedTuple):
    prefix: Atom
    copies: int
    label: Names = ()  # empty if the summand does nothing
    is_tested: bool = False  # it stands behind matches that hold. These come last
    weight: Rate | None = None
    ports: tuple[Names, ...] = ()  # of a joint input, as it is written: the channel and the arity of each input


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
        numbered: dict[int, list[Summand]] = {}
        if any(shape not in self._summands for shape in asked):
            forms = [graph.form(graph.class_of(added)) for added, _ in self.encoder.components[self._components_read :]]
            self._components_read = len(self.encoder.components)
            for shape in [*asked, *[self._shapes.normal(*form)[0] for form in forms if form]]:
                if shape not in self._summands and shape not in numbered:
                    summands = self._number_summands(shape, is_asked=shape in asked)
                    numbered |= {} if summands is None else {shape: summands}
        if not self.window.is_complete:
            asked = dict.fromkeys(shape for shape in asked if shape not in self._looked_ahead)
            self._looked_ahead.update(asked)
            prefixes = [
                summand.prefix[0] for shape in asked for summand in numbered.get(shape) or self._summands[shape]
            ]
            if self.window.admit([self.encoder.origins[prefix].term for prefix in prefixes]):
                self._settle(transitions=True)
        if graph.is_behind:
            self._settle(transitions=True)
        for shape, summands in numbered.items():
            self._summands[shape] = [self._labelled(shape, j, summand) for j, summand in enumerate(summands)]

    def _labelled(self, shape: int, j: int, summand: Summand) -> Summand:
        graph = self.graph
        if (label := graph.entry("label", shape, j)) is not None:
            summand = summand._replace(label=graph.vector(label))
        if self.window.definitions.features.has_parties and (weight := graph.entry("weight", shape, j)) is not None:
            ports: list[Names] = []
            while (port := graph.entry("port", shape, j, len(ports))) is not None:
                ports.append(graph.vector(port))
            return summand._replace(weight=self.encoder.rates.keys[graph.vector(weight)[0]], ports=tuple(ports))
        return summand

    def _number_summands(self, shape: int, is_asked: bool) -> list[Summand] | None:
        """None if a call behind a match waits for the window to grow."""
        if shape in self._shapes.fragments:  # inside another only if a law is withheld, and then it is stuck there
            return []
        atoms = self._shapes.summands(shape, self.encoder.origins[shape].slots)
        summands = [Summand(*entry) for entry in sorted(atoms.items())]
        for summand in summands if self.window.definitions.features.has_matches else ():  # which grow meanwhile
            parts = self._behind(summand.prefix[0])
            if parts is None and not is_asked:
                return None
            for inner, names in self._expect(parts):
                for (prefix, slots), copies in sorted(self._shapes.summands(inner, len(names)).items()):
                    placed = renamed(renamed(slots, names), summand.prefix[1])
                    summands.append(Summand((prefix, placed), summand.copies * copies, is_tested=True))
        for j, summand in enumerate(summands):
            prefix, names = summand.prefix
            self._tell_summand("behind-match" if summand.is_tested else "summand", shape, j, prefix, names)
            if summand.is_tested:
                self._tell_summand("summand", prefix, 0, prefix, tuple(range(len(names))))
        return summands

    def _tell_summand(self, relation: str, shape: int, j: int, prefix: int, names: Names) -> None:
        self.graph.tell(relation, shape, j, prefix, self.graph.names(names))
        if self.window.definitions.features.has_parties:
            for k, action in enumerate(self.encoder.inputs_of(prefix)):
                self.graph.tell("joined", shape, j, k, action)

    def _behind(self, prefix: int) -> dict[Atom, int] | None:
        """The sum after a match that holds. In a state, names that are not one name are different."""
        encoder = self.encoder
        term, numbers = encoder.written(prefix, range(encoder.origins[prefix].slots))
        if is_test(term):
            is_same = encoder.number(term.names[0], numbers) == encoder.number(term.names[1], numbers)
            if is_same == (term.action is Action.MATCH):
                return self._shapes.parts(encoder.place(term.then, numbers, is_summand=True))
        return {}

    def _received(self, summand: Summand, names: Names, message: Sequence[int]) -> int:
        """What follows an input, with the message in the place of the names that it binds."""
        prefix, slots = summand.prefix
        term, numbers = self.encoder.written(prefix, renamed(slots, names))
        assert isinstance(term, Prefix)
        return self.encoder.continuation(term.then, numbers | dict(zip(term.binds, message, strict=True)))
