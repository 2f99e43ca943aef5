"""The order in which the optional laws are tried, each time the paper's laws have come to rest."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.encoder import Encoder
from markovpi_eg.engines.egraph.optional.folding import advise_folding
from markovpi_eg.engines.egraph.optional.shortening import Shortener
from markovpi_eg.engines.egraph.renamer import Renamer
from markovpi_eg.engines.egraph.shapes import Shapes
from markovpi_eg.engines.interface import Budget
from markovpi_eg.language.terms import is_plain_tau


class Adviser:
    def __init__(self, graph: RuleGraph, encoder: Encoder, shapes: Shapes, renamer: Renamer, budget: Budget) -> None:
        self._graph, self._encoder, self._shapes, self._renamer, self._budget = graph, encoder, shapes, renamer, budget
        self._shortener = Shortener(graph, encoder, shapes, renamer, budget)
        self._sums_done = self._prefixes_done = 0

    def rounds(self, has_unfolded: bool, is_final: bool) -> Iterator[bool]:
        """Yields whenever it has told the rules something. They are to come to rest before it goes on."""
        if has_unfolded and not is_final:  # a wider window can merge old classes
            self._sums_done = self._prefixes_done = 0
        yield from self._rounds()
        # Only calls make cycles, and `fold` looks through whatever the other laws could still do.
        if has_unfolded and "fold" in self._encoder.laws:
            advise_folding(self._graph, self._encoder, self._shapes, self._renamer, self._budget)
            if self._graph.is_behind:
                yield True
                yield from self._rounds()
        self._sums_done, self._prefixes_done = len(self._encoder.sums), len(self._encoder.prefixes)

    def _rounds(self) -> Iterator[bool]:
        while self._shortener.relabel() or self._shorten() or self._skip():
            yield True

    def _shorten(self) -> bool:
        encoder = self._encoder
        if encoder.laws.isdisjoint(("rate-sum", "max-progress")) or len(encoder.sums) == self._sums_done:
            return False
        for prefix in list(islice(reversed(encoder.prefixes), len(encoder.prefixes) - self._prefixes_done)):
            self._shortener.promote(prefix)
        for shape in [] if self._graph.is_behind else encoder.sums[self._sums_done :]:
            self._shortener.advise(shape)
        self._budget.spend(0, revisited=(len(encoder.sums) - self._sums_done) // 8)
        return self._graph.is_behind

    def _skip(self) -> bool:
        """Say what follows each prefix. A run of taus is skipped if it is known to end."""
        graph, encoder = self._graph, self._encoder
        written, encoder.continuations = encoder.continuations, []
        decided: list[int] = []
        skipping: dict[int, list[tuple[int, ...]]] = {}  # by what follows the tau
        for then, term in written:
            if (parts := self._shapes.parts(term)) is None:
                encoder.continuations.append((then, term))
                continue
            shape, names = next(iter(parts), (0, ()))
            if sum(parts.values()) == 1 and shape in encoder.prefixes and is_plain_tau(encoder.origins[shape].term):
                skipping.setdefault(encoder.prefixes[shape].then, []).append((then, term, shape, graph.names(names)))
            else:
                graph.tell("as-written", then, term)
                decided.append(then)
        decided += [then for then in skipping if self._shapes.parts(then) is not None]
        for then in decided:  # which grows meanwhile
            for instance in skipping.pop(then, ()):
                graph.tell("worth-skipping", *instance)
                decided.append(instance[0])
        for then, term, *_ in [instance for instances in skipping.values() for instance in instances]:
            if decided:
                encoder.continuations.append((then, term))
            else:
                graph.tell("as-written", then, term)
        return graph.is_behind
