"""Where `max-progress` and `rate-sum` shorten a sum."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.encoder import Encoder
from markovpi_eg.engines.egraph.labelling import Atom
from markovpi_eg.engines.egraph.notation import NumberedTerm, OpenShape, renamed
from markovpi_eg.engines.egraph.renamer import Renamer, inverse
from markovpi_eg.engines.egraph.shapes import Shapes
from markovpi_eg.engines.interface import Budget
from markovpi_eg.language.terms import Action, Prefix, action_of, rate_of


class Shortener:
    def __init__(self, graph: RuleGraph, encoder: Encoder, shapes: Shapes, renamer: Renamer, budget: Budget) -> None:
        self._graph, self._encoder, self._shapes, self._renamer, self._budget = graph, encoder, shapes, renamer, budget
        self._shortened: list[int] = []

    def relabel(self) -> bool:
        """The canonical names of a sum that has lost summands may be others. True if there is any."""
        origins, shortened, self._shortened = self._encoder.origins, self._shortened, []
        self._encoder.open_shapes += [
            (shape, OpenShape(slots)) for shape in shortened if (slots := origins[shape].slots)
        ]
        return bool(shortened)

    def promote(self, prefix: int) -> None:
        """If the oldest shape in a prefix's class is written as a sum, make that one a prefix too."""
        graph, encoder = self._graph, self._encoder
        slots = tuple(range(encoder.prefixes[prefix].slots))
        leader, arranged = self._shapes.current(prefix, slots)
        if leader in encoder.prefixes:
            return
        names, (term, pattern) = inverse(arranged), encoder.origins[prefix]
        encoder.origins[leader] = NumberedTerm(term, renamed(pattern, names))
        encoder.prefixes[leader] = encoder.prefixes[prefix]._replace(then=self._renamer.opened(prefix, names)[1])
        graph.tell("needs-summands", leader)
        if slots:
            graph.tell("proved-renaming", graph.names(slots), prefix, graph.names(names), leader, graph.names(slots))
            encoder.open_shapes.append((leader, encoder.prefixes[leader]))

    def advise(self, shape: int) -> None:
        origins, laws = self._encoder.origins, self._encoder.laws
        form = self._graph.form(self._graph.class_of(shape))
        if not form or self._shapes.normal(*form)[0] != shape:
            return
        summands = self._shapes.summands(shape, origins[shape].slots)
        delays = {atom: copies for atom, copies in summands.items() if action_of(origins[atom[0]].term) is Action.DELAY}
        tau = next((atom for atom in summands if action_of(origins[atom[0]].term) is Action.TAU), None)
        size = sum(summands.values())
        if "max-progress" in laws and tau and delays:
            left, last = self._preempt(shape, size, tau, delays), tau
        elif "rate-sum" in laws and (
            groups := self._alike({a: n for a, n in delays.items() if rate_of(origins[a[0]].term)})
        ):
            left = size
            for group in groups:
                left, last = self._add_up(shape, left, group)
        else:
            return
        self._budget.spend(size)
        self._shortened.append(shape)
        if left == 1:
            _, only = self._renamer.expect((shape, tuple(range(origins[shape].slots))), last)
            self._graph.tell("needs-summands", only)  # so that sum-comm finds it to be the whole

    def _preempt(self, shape: int, size: int, tau: Atom, delays: dict[Atom, int]) -> int:
        """Returns the number of summands that are left."""
        urgent = self._encoder.at(*tau)
        for atom, copies in delays.items():
            delay = self._encoder.at(*atom)
            for _ in range(copies):
                self._graph.tell("worth-preempting", shape, size, urgent, delay)
                size -= 1
        return size

    def _alike(self, delays: dict[Atom, int]) -> list[list[Atom]]:
        """The groups of two or more with one continuation."""
        groups: dict[Hashable, list[Atom]] = {}
        for (prefix, names), copies in sorted(delays.items()) if sum(delays.values()) > 1 else ():
            if (parts := self._shapes.parts(self._encoder.prefixes[prefix].then)) is not None:
                normal: Counter[Atom] = Counter()
                for (part, slots), count in parts.items():
                    normal[self._shapes.normal(part, renamed(slots, names))] += count
                groups.setdefault(frozenset(normal.items()), []).extend([(prefix, names)] * copies)
        return [group for group in groups.values() if len(group) > 1]

    def _add_up(self, shape: int, size: int, group: list[Atom]) -> tuple[int, Atom]:
        """Returns the number of summands that are left, and the one that the group has become."""
        graph, encoder, rates = self._graph, self._encoder, self._encoder.rates
        term, numbers = encoder.written(*group[0])
        assert isinstance(term, Prefix)
        ids = {atom: self._renamer.opened(*atom)[0] for atom in dict.fromkeys(group)}
        so_far, total, atom = ids[group[0]], rate_of(term), group[0]
        for other in group[1:]:
            rate = rate_of(encoder.origins[other[0]].term)
            graph.tell("adds-up", rates(total), rates(rate), rates(total := total + rate))
            atom = encoder.atom(Prefix(Action.DELAY, term.then, rate=total, at=term.at), numbers, is_summand=True)
            graph.tell("worth-adding", shape, size, so_far, ids[other], so_far := self._renamer.opened(*atom)[0])
            size -= 1
        return size, atom
