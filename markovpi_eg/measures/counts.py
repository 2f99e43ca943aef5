"""What each fragment adds to a `count`.

A component counts for `count(A)` if it is at an instance that the count covers, or if it is written inline and is
congruent to one. Where one class holds both what counts and what does not, the job restarts with marks.
"""

from __future__ import annotations

from collections.abc import Mapping

from markovpi_eg.engines.interface import Written
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Instance, without_mark
from markovpi_eg.measures.coverage import Coverage, Lookalike
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.sources import Source, Sources
from markovpi_eg.measures.subjects import Constants, Counted, Offers
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.statespace.table import Table

Weights = dict[int, int]  # by ingredient

_MOST_WARNINGS = 20


class Census:
    """Counts in one attempt's table. Make it before exploring, so that twins which show at once cost no exploration."""

    def __init__(self, table: Table, marking: Marking) -> None:
        self.marking = marking
        self._table, self._window = table, table.engine.window
        self._written: list[Written] | None = None
        self._warned: set[object] = set()
        if patterns := _patterns(marking.counted):
            self._separate_twins(patterns)

    def weights(self, counted: Mapping[Counted, Position]) -> dict[Counted, Weights]:
        """Call this once the table is complete."""
        weights: dict[Counted, Weights] = {subject: {} for subject in counted}
        ingredients = self._table.ingredients() if counted else {}
        counts = {}
        if patterns := _patterns(counted):
            shapes = dict.fromkeys(shape for ingredient in ingredients.values() for shape, _ in ingredient.components)
            counts = self._counts_by_shape(patterns, list(shapes))
        for number, (components, offers) in ingredients.items():
            for channel, is_output, copies in offers:
                if (found := weights.get(Offers(channel, is_output))) is not None:
                    found[number] = found.get(number, 0) + copies
            for shape, copies in components:
                for pattern in counts.get(shape, ()):
                    weights[pattern][number] = weights[pattern].get(number, 0) + copies
        return weights

    def _separate_twins(self, patterns: dict[Constants, Position]) -> None:
        sources = Sources(self._table.engine.written(), self._window, self.marking)
        groups = [group for shape in sources.shared_shapes() if len(group := sources.of(shape).instances) > 1]
        if groups:
            coverage = Coverage(patterns, self._window, self.marking)
            covered = [{instance: coverage.covering(instance) for instance in group} for group in groups]
            self._keep_apart([(counts, frozenset().union(*counts.values())) for counts in covered], coverage)

    def _counts_by_shape(
        self, patterns: dict[Constants, Position], shapes: list[int]
    ) -> dict[int, frozenset[Constants]]:
        engine = self._table.engine
        # What is asked below adds to the engine terms that the model never reaches, and may widen the window.
        self._written = written = engine.written() if self._written is None else self._written
        zeros = {pattern: mark for pattern in patterns if (mark := self.marking.mark_of_zero(pattern))}
        others = {pattern: at for pattern, at in patterns.items() if pattern not in zeros}
        coverage = Coverage(others, self._window, self.marking)
        lookalikes = self._lookalikes(coverage, shapes)
        sources = Sources(
            written if self._window.is_complete else engine.written()[: len(written)], self._window, self.marking
        )

        counts, mixed, notes = {}, [], []
        for shape, found in lookalikes.items():
            source = sources.of(shape)
            by_instance = {instance: coverage.counting(instance, found) for instance in source.instances}
            inline = frozenset([lookalike.pattern for lookalike in found]).union(*by_instance.values())
            verdicts = {*by_instance.values(), *[inline] * bool(source.places)} or {inline}
            if len(verdicts) > 1:
                mixed.append((by_instance, inline))
            counts[shape] = verdicts.pop()
            notes.append((source, found))
        self._keep_apart(mixed, coverage)
        coverage.warn()
        for source, found in notes:
            self._warn_of_strangers(source, found, patterns)
        for pattern, stays in zip(zeros, engine.shapes(list(zeros.values())), strict=True):
            assert stays is not None
            counts[stays] = counts.get(stays, frozenset()) | {pattern}
        return counts

    def _lookalikes(self, coverage: Coverage, shapes: list[int]) -> dict[int, list[Lookalike]]:
        """For each shape in the table, the counted instances that it is congruent to, marks aside."""
        engine = self._table.engine
        if not self.marking.has_marks:
            found = coverage.lookalikes(engine, shapes)
            return {shape: found.get(shape, []) for shape in shapes}
        plain = self.marking.plain_engine
        try:
            unmarked = plain.shapes([without_mark(engine.shape_term(shape)) for shape in shapes])
            found = coverage.lookalikes(plain, [shape for shape in unmarked if shape is not None])
        except Restart:
            del self.marking.plain_engine
            raise
        return {shape: [] if its is None else found.get(its, []) for shape, its in zip(shapes, unmarked, strict=True)}

    def _keep_apart(
        self, classes: list[tuple[dict[Instance, frozenset[Constants]], frozenset[Constants]]], coverage: Coverage
    ) -> None:
        """A class comes as the counts of each instance in it, and those of the whole. Mark who has fewer."""
        lacking = {
            instance: whole - its for counts, whole in classes for instance, its in counts.items() if its != whole
        }
        if lacking:
            twin, missed = next(iter(lacking.items()))
            reason = f"`{twin}` is congruent to what `{min(map(str, missed))}` counts"
            self.marking.keep_apart({instance: coverage.covering(instance) for instance in lacking}, reason)

    def _warn_of_strangers(self, source: Source, found: list[Lookalike], patterns: dict[Constants, Position]) -> None:
        """Say what is counted only because it is congruent."""
        for pattern, instance, body_of in found if source.places or source.instances else ():
            for place in source.places:
                cause = f"this term is congruent to `{instance}`, so `{pattern}` counts it"
                fix = "If that is meant, call the constant here. If not, give the term a constant of its own."
                self._warn(place, place, cause, fix)
            for twin in source.instances if body_of is None else ():
                if twin != self.marking.resolved(instance):
                    cause = f"`{twin}` is congruent to `{instance}`, so this counts it"
                    fix = f"Since nothing calls `{instance.constant}`, it stands for all that is congruent to it."
                    self._warn((instance.constant, twin.constant), patterns[pattern], cause, fix)

    def _warn(self, subject: object, at: Position, cause: str, fix: str) -> None:
        if subject not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(subject)
            at.warn(cause, fix)


def _patterns(counted: Mapping[Counted, Position]) -> dict[Constants, Position]:
    return {subject: at for subject, at in counted.items() if isinstance(subject, Constants)}
