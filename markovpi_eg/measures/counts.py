"""What each fragment adds to a `count`.

A component counts for `count(A)` if it is at an instance that the count covers, or if it is written inline and is
congruent to one. Where one class holds both what counts and what does not, the job restarts with marks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from markovpi_eg.engines.interface import Engine, Written
from markovpi_eg.engines.window import Window
from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Instance, Mark, without_mark
from markovpi_eg.measures.complexes import fragments_like
from markovpi_eg.measures.coverage import Coverage, Lookalike, Strangers
from markovpi_eg.measures.marks import Marking, NeedsMark
from markovpi_eg.measures.plain import count_plain, plain_offers
from markovpi_eg.measures.sources import Sources
from markovpi_eg.measures.subjects import Constants, Count, Counted, Level, Naming, Offers, Pattern, Summed
from markovpi_eg.measures.tags import Tagging, under_laws
from markovpi_eg.measures.weights import Weights
from markovpi_eg.runtime.restarts import Restart, restarting
from markovpi_eg.statespace.families import Numbers, Patterns
from markovpi_eg.statespace.space import SHIFT, States
from markovpi_eg.statespace.table import Table

Result = TypeVar("Result")


class Census:
    """Counts in one attempt's table. Make it before exploring, so that twins which show at once cost no exploration."""

    def __init__(self, table: Table, marking: Marking) -> None:
        self.marking = marking
        self._table, self._window = table, table.engine.window
        self._written: list[Written] | None = None
        self._strangers = Strangers(marking)
        # What rates have asked so far, by shape. It holds until the patterns or the window change.
        self._known_for: object = None
        self._counts_known: dict[int, frozenset[Count]] = {}
        self._lookalikes_known: dict[int, list[Lookalike]] = {}
        self._counted_complexes: dict[tuple[Constants, Instance], None] = {}
        self._fragments: dict[Instance, set[int]] = {}
        table.under_laws = partial(under_laws, marking)
        patterns = self._left_to_the_engine(marking.counted, Weights(), is_last=False)
        if patterns and not isinstance(marking, Tagging):
            self._separate_twins(patterns)

    def weights(self, counted: Mapping[Counted, Position], among: Numbers | None = None) -> Weights:
        """For all fragments, once the table is complete. Before that, it can be asked about some."""
        result = Weights()
        patterns = self._left_to_the_engine(counted, result, is_last=among is None)
        weights = result.by_engine = {subject: {} for subject in (*counted, *patterns)}
        ingredients = self._table.ingredients(among) if counted else {}
        counts = {}
        if patterns:
            shapes = list({shape: None for ingredient in ingredients.values() for shape, _ in ingredient.components})
            counts = self._counts_by_shape(patterns, shapes) if among is None else self._counts_so_far(patterns, shapes)
            for level in dict.fromkeys([its for shape in shapes for its in counts[shape] if isinstance(its, Level)]):
                result.levels.setdefault(level.summed, []).append(level)
                weights[level] = {}
            result.complexes = self._complexes(patterns)
        if plain := self._table.plain_instances:
            result.plain |= plain_offers(plain, counted)
        for number, (components, offers) in ingredients.items():
            for channel, is_output, copies in offers:
                if (found := weights.get(Offers(channel, is_output))) is not None:
                    found[number] = found.get(number, 0) + copies
            for shape, copies in components:
                for pattern in weights.keys() & counts.get(shape, ()):
                    weights[pattern][number] = weights[pattern].get(number, 0) + copies
        return result

    def recounted(self, states: States, finish: Callable[[States, Census], Result]) -> Result:
        """Work on the same states in an engine that sees every instance, for counts that the kernel's do not suit."""
        fragments, places = np.unique(states.words >> states.shift, return_inverse=True)
        terms = [states.table.fragment_term(fragment) for fragment in fragments.tolist()]

        def work(engine: Engine) -> Result:
            census = type(self)(table := Table(engine), self.marking)
            table.load(numbers := [state[0][0] for state in engine.states(terms)])
            words = np.array(numbers, np.int64)[places] << SHIFT | states.words & (1 << states.shift) - 1
            return finish(States(table, states.starts, words, deadlocks=states.deadlocks), census)

        return restarting(lambda: self.marking.new_engine(Window(self.marking.definitions)), work)

    def _left_to_the_engine(
        self, counted: Mapping[Counted, Position], weights: Weights, is_last: bool
    ) -> dict[Pattern, Position]:
        """The patterns that match instances which the engine has. The weights of plain instances are filled in."""
        patterns = {subject: at for subject, at in counted.items() if isinstance(subject, Pattern)}
        long = {subject: at for subject, at in counted.items() if isinstance(subject, Patterns)}
        if plain := self._table.plain_instances:
            patterns = count_plain(plain, self._window, counted, weights, is_last)
        for subject, at in long.items():
            if not plain and subject.rows > limits.RANGE_STEPS:
                raise at.error(f"the ranges around this are past the limit of {limits.RANGE_STEPS:,} steps")
            if not plain:
                weights.rows[subject] = {
                    row: Constants(subject.constant, subject.row(row)) for row in range(subject.rows)
                }
            patterns = {**dict.fromkeys(weights.rows[subject].values(), at), **patterns}
        if long:
            self.marking.keep_zeros(patterns)
        return patterns

    def _sources(self, written: list[Written]) -> Sources:
        plain = self._table.plain_instances
        return Sources(written, self._window, self.marking, plain.standing_alone if plain else list)

    def _separate_twins(self, patterns: dict[Pattern, Position]) -> None:
        sources = self._sources(self._table.engine.written())
        groups = [group for shape in sources.shared_shapes() if len(group := sources.of(shape).instances) > 1]
        if groups:
            coverage = Coverage(patterns, self._window, self.marking)
            covered = [{instance: coverage.covering(instance) for instance in group} for group in groups]
            self._keep_apart([(counts, frozenset().union(*counts.values())) for counts in covered], coverage)

    def _counts_so_far(self, patterns: dict[Pattern, Position], shapes: list[int]) -> dict[int, frozenset[Count]]:
        """Each question costs a pass over the window, so it takes along all that is written in there."""
        if self._known_for != (known_for := (frozenset(patterns), len(self._window.unfolded))):
            self._known_for, self._counts_known, self._lookalikes_known = known_for, {}, {}
        if not self._counts_known.keys() >= set(shapes):
            written = [entry.shape for entry in self._table.engine.written() if entry.shape is not None]
            self._counts_known = self._counts_by_shape(patterns, [*dict.fromkeys([*shapes, *written])], is_last=False)
        return self._counts_known

    def _counts_by_shape(
        self, patterns: dict[Pattern, Position], shapes: list[int], is_last: bool = True
    ) -> dict[int, frozenset[Count]]:
        engine, marking = self._table.engine, self.marking
        zeros: list[tuple[Mark, Count]] = []
        others: dict[Pattern, Position] = {}
        for pattern, at in patterns.items():
            if isinstance(pattern, Constants) and (mark := marking.mark_of_zero(pattern)):
                zeros.append((mark, pattern))
            else:
                others[pattern] = at
        if sums := [pattern for pattern in patterns if isinstance(pattern, Summed)]:
            zeros += marking.summed_zeros(Naming(sums), self._window.unfolded)
        if isinstance(marking, Tagging):
            counts = marking.read(engine, others, shapes)
        else:
            counts = self._by_source(others, shapes, is_last)
        for (_, count), stays in zip(zeros, engine.shapes([mark for mark, _ in zeros]), strict=True):
            assert stays is not None
            counts[stays] = counts.get(stays, frozenset()) | {count}
        return counts

    def _complexes(self, patterns: dict[Pattern, Position]) -> dict[Counted, set[int]]:
        found: dict[Counted, set[int]] = {}
        for pattern, instance in self._counted_complexes:
            if pattern in patterns:
                if instance not in self._fragments:
                    self.check_fragments()
                    self._fragments[instance] = fragments_like(instance, self._table, patterns[pattern])
                found.setdefault(pattern, set()).update(self._fragments[instance])
        return found

    def check_fragments(self) -> None:
        """That the table's fragments are the paper's."""
        if self._table.has_pins or self._window.definitions.laws:
            raise NeedsMark("this chain was not built to tell its fragments apart")

    def _by_source(
        self, patterns: dict[Pattern, Position], shapes: list[int], is_last: bool
    ) -> dict[int, frozenset[Count]]:
        engine = self._table.engine
        # What is asked below adds to the engine terms that the model never reaches, and may widen the window.
        written = engine.written() if self._written is None or not is_last else self._written
        self._written = written if is_last else self._written
        coverage = Coverage(patterns, self._window, self.marking)
        known = {} if is_last else self._lookalikes_known
        known |= self._lookalikes(coverage, [shape for shape in shapes if shape not in known], is_last)
        lookalikes = {shape: known[shape] for shape in shapes}
        self._counted_complexes |= dict.fromkeys(coverage.complexes())
        sources = self._sources(written if self._window.is_complete else engine.written()[: len(written)])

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
        if is_last:
            coverage.warn()
            for source, found in notes:
                self._strangers.warn(source, found, patterns)
        return counts

    def _lookalikes(self, coverage: Coverage, shapes: list[int], is_last: bool) -> dict[int, list[Lookalike]]:
        """For each shape in the table, the counted instances that it is congruent to, marks aside."""
        engine = self._table.engine
        if is_last and not self.marking.has_marks:
            coverage.check_visible(lambda: engine)
            found = coverage.lookalikes(engine, shapes, coverage.counted)
            return {shape: found.get(shape, []) for shape in shapes}
        plain = self.marking.plain_engine(self._window)
        try:
            unmarked = plain.shapes([without_mark(engine.shape_term(shape)) for shape in shapes])
            coverage.check_visible(lambda: plain)
            found = coverage.lookalikes(plain, [shape for shape in unmarked if shape is not None], coverage.counted)
        except Restart:
            self.marking.forget_plain_engine()
            raise
        return {shape: [] if its is None else found.get(its, []) for shape, its in zip(shapes, unmarked, strict=True)}

    def _keep_apart(
        self, classes: list[tuple[dict[Instance, frozenset[Count]], frozenset[Count]]], coverage: Coverage
    ) -> None:
        """A class comes as the counts of each instance in it, and those of the whole. Mark who has fewer."""
        lacking = {
            instance: whole - its for counts, whole in classes for instance, its in counts.items() if its != whole
        }
        if lacking:
            twin, missed = next(iter(lacking.items()))
            reason = f"`{twin}` is congruent to what `{min(map(str, missed))}` counts"
            self.marking.keep_apart({instance: coverage.covering(instance) for instance in lacking}, reason)
