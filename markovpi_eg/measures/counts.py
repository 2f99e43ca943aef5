"""What each fragment adds to a `count`.

The counts of a shape are those that cover its source, and a fragment adds one for each component of that shape. With
`X = a<>; Z = a<>; init X | Z;` the source of `a<>` has two owners, and `count(X)` covers only one. Where a source
disagrees with itself like this, the owners that have fewer counts get marks, and the job restarts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from markovpi_eg.engines.interface import Engine, Written
from markovpi_eg.engines.window import Window
from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Instance, without_mark
from markovpi_eg.measures.complexes import Complexes
from markovpi_eg.measures.coverage import Coverage, Lookalike, ShapeSource
from markovpi_eg.measures.diagnostics import LookalikeWarnings, check_patterns
from markovpi_eg.measures.marks import Marking, NeedsMark
from markovpi_eg.measures.plain import count_plain, plain_offers
from markovpi_eg.measures.sources import Sources
from markovpi_eg.measures.subjects import Constants, Count, Counted, Level, Offers, Pattern, patterns_in, rows_of
from markovpi_eg.measures.unmarked import BodyForm
from markovpi_eg.measures.weights import Weights
from markovpi_eg.runtime.restarts import restarting
from markovpi_eg.statespace.families import Numbers, Patterns
from markovpi_eg.statespace.space import SHIFT, States
from markovpi_eg.statespace.table import Table

Result = TypeVar("Result")
_Counts = frozenset[Count]


class Census:
    """Counts in one attempt's table. Make it before exploring, so that twins which show at once cost no exploration."""

    def __init__(self, table: Table, marking: Marking) -> None:
        self.marking = marking
        self._table, self._window = table, table.engine.window
        self._written: list[Written] | None = None
        self._warnings = LookalikeWarnings(marking.unmarked.bodies)
        # What rates have asked so far, by shape. It holds until the patterns or the window change.
        self._known_for: object = None
        self._counts_known: dict[int, _Counts] = {}
        self._lookalikes_known: dict[int, list[Lookalike]] = {}
        self._counted_complexes: dict[tuple[Constants, Instance], None] = {}
        self._complexes = Complexes(table)
        patterns = self._left_to_the_engine(marking.counted, Weights(), among=np.zeros(0, np.int64))
        if patterns and not marking.options.laws:
            self._separate_twins(patterns)

    def weights(self, counted: Mapping[Counted, Position], among: Numbers | None = None) -> Weights:
        """What all fragments add to the counts, once the table is complete. Before that, `among` names some."""
        result = Weights()
        held = None if among is None else self._table.held_by(among)
        patterns = self._left_to_the_engine(counted, result, held)
        weights = result.by_engine = {subject: {} for subject in (*counted, *patterns)}
        ingredients = self._table.ingredients(held) if counted else {}
        counts = {}
        if patterns:
            shapes = list({shape: None for ingredient in ingredients.values() for shape, _ in ingredient.components})
            counts = self._counts_by_shape(patterns, shapes) if among is None else self._counts_so_far(patterns, shapes)
            for level in {count: None for shape in shapes for count in counts[shape] if isinstance(count, Level)}:
                result.levels.setdefault(level.summed, []).append(level)
                weights[level] = {}
            for pattern, instance in self._counted_complexes:
                if pattern in patterns:
                    self.check_fragments()
                    fragments = self._complexes.fragments(instance, patterns[pattern], shapes)
                    result.complexes.setdefault(pattern, set()).update(fragments)
        if plain := self._table.plain_instances:
            result.plain |= plain_offers(plain, counted)
        for number, (components, offers) in ingredients.items():
            for channel, is_output, copies in offers:
                if (found := weights.get(Offers(channel, is_output))) is not None:
                    found[number] = found.get(number, 0) + copies
            for shape, copies in components:
                for count in weights.keys() & counts.get(shape, ()):
                    weights[count][number] = weights[count].get(number, 0) + copies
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

        return restarting(lambda: self.marking.options.chosen_engine(Window(self.marking.definitions)), work)

    def check_fragments(self) -> None:
        """Make sure that the table's fragments are the paper's."""
        if self._table.has_pins or self._window.definitions.laws:
            raise NeedsMark("this chain was not built to tell its fragments apart")

    def _left_to_the_engine(
        self, counted: Mapping[Counted, Position], weights: Weights, among: Numbers | None
    ) -> dict[Pattern, Position]:
        """The patterns that match instances which the engine has. The weights of plain instances are filled in."""
        plain = self._table.plain_instances
        patterns = count_plain(plain, self._window, counted, weights, among) if plain else patterns_in(counted)
        long_sums = {subject: at for subject, at in counted.items() if isinstance(subject, Patterns)}
        for subject, at in long_sums.items():
            if not plain:
                if subject.rows > limits.RANGE_STEPS:
                    raise at.error(f"the ranges around this are past the limit of {limits.RANGE_STEPS:,} steps")
                weights.rows[subject] = dict(enumerate(rows_of(subject)))
            patterns = {**dict.fromkeys(weights.rows[subject].values(), at), **patterns}
        if long_sums and not self.marking.is_final:
            self.marking.zeros(patterns)
        return patterns

    def _separate_twins(self, patterns: dict[Pattern, Position]) -> None:
        """Mark the twins that show in the definitions, before any state is explored."""
        if groups := Sources(self._table.engine.written(), self._table, self.marking).twins():
            coverage = Coverage(patterns, self._window, self.marking.unmarked)
            classes = [{owner: coverage.counts_with_aliases(owner) for owner in group} for group in groups]
            self._keep_apart([(by_owner, frozenset().union(*by_owner.values())) for by_owner in classes], coverage)

    def _counts_so_far(self, patterns: dict[Pattern, Position], shapes: list[int]) -> dict[int, _Counts]:
        """Each question costs a pass over the window, so it takes along all that is written in there."""
        if self._known_for != (known_for := (frozenset(patterns), len(self._window.unfolded))):
            self._known_for, self._counts_known, self._lookalikes_known = known_for, {}, {}
        if not self._counts_known.keys() >= set(shapes):
            written = [entry.shape for entry in self._table.engine.written() if entry.shape is not None]
            self._counts_known = self._counts_by_shape(patterns, [*dict.fromkeys([*shapes, *written])], is_last=False)
        return self._counts_known

    def _counts_by_shape(
        self, patterns: dict[Pattern, Position], shapes: list[int], is_last: bool = True
    ) -> dict[int, _Counts]:
        marking, unmarked = self.marking, self.marking.unmarked
        zeros = marking.zeros(patterns, self._window.unfolded)
        if marking.options.laws:
            kept = {*(marking.in_advance.patterns if marking.in_advance else ()), *[count for _, count in zeros]}
            if lost := [pattern for pattern in patterns if pattern not in kept]:
                raise NeedsMark(f"the optional laws have kept no trace of `{lost[0]}` in this chain")
        unmarked.use_stand_ins(self._window.definitions.stand_ins)
        coverage = Coverage(patterns, self._window, unmarked)
        warnings = check_patterns(coverage)
        for instance, naming in coverage.counted.items():
            if unmarked.form(instance) is BodyForm.COMPLEX:
                self._counted_complexes |= {(count, instance): None for count in naming if isinstance(count, Constants)}

        sources = self._sources(coverage, shapes, is_last)
        counts = self._agreed_counts(sources, coverage)
        for (_, count), shape in zip(zeros, self._table.engine.shapes([mark for mark, _ in zeros]), strict=True):
            assert shape is not None
            counts[shape] = counts.get(shape, frozenset()) | {count}
        if is_last:
            for at, cause, fix in warnings:
                at.warn(cause, fix)
        if is_last and not marking.in_advance:  # Marks in advance have warned when they were made.
            for source in sources.values():
                self._warnings.warn(source, patterns)
        return counts

    def _sources(self, coverage: Coverage, shapes: list[int], is_last: bool) -> dict[int, ShapeSource]:
        """An optional law leaves shapes that nobody has written, so there the marks remember the sources."""
        engine, marking = self._table.engine, self.marking
        if marking.in_advance:
            return {shape: marking.in_advance.source(engine.shape_term(shape), marking.definitions) for shape in shapes}
        # What is asked below adds to the engine terms that the model never reaches, and may widen the window.
        written = engine.written() if self._written is None or not is_last else self._written
        self._written = written if is_last else self._written
        if is_last and not marking.has_marks:  # The table's own engine has the paper's classes.
            lookalikes = coverage.lookalikes(engine, shapes, coverage.counted)
        else:
            lookalikes = {} if is_last else self._lookalikes_known
            news = [shape for shape in shapes if shape not in lookalikes]
            lookalikes |= marking.unmarked.ask(lambda: self._unmarked_lookalikes(coverage, news))
        if not self._window.is_complete:  # A wider window may have merged their shapes.
            written = engine.written()[: len(written)]
        sources = Sources(written, self._table, marking)
        return {shape: sources.of(shape, lookalikes[shape]) for shape in shapes}

    def _unmarked_lookalikes(self, coverage: Coverage, shapes: list[int]) -> dict[int, list[Lookalike]]:
        """For each shape in the table, the counted instances that it is congruent to, marks aside."""
        engine = self.marking.unmarked.engine
        bare = engine.shapes([without_mark(self._table.engine.shape_term(shape)) for shape in shapes])
        found = coverage.lookalikes(engine, [shape for shape in bare if shape is not None], coverage.counted)
        return {shape: [] if other is None else found[other] for shape, other in zip(shapes, bare, strict=True)}

    def _agreed_counts(self, sources: dict[int, ShapeSource], coverage: Coverage) -> dict[int, _Counts]:
        """The counts of each shape. The job restarts if the components of one shape differ in them."""
        agreed, mixed = {}, []
        for shape, (owners, places, lookalikes) in sources.items():
            by_owner = {owner: coverage.counts(owner, lookalikes) for owner in owners}
            inline = coverage.counts(None, lookalikes).union(*by_owner.values())
            agreed[shape] = inline if places or not owners else by_owner[owners[0]]
            if any(counts != agreed[shape] for counts in by_owner.values()):
                mixed.append((by_owner, inline))
        self._keep_apart(mixed, coverage)
        return agreed

    def _keep_apart(self, classes: Iterable[tuple[dict[Instance, _Counts], _Counts]], coverage: Coverage) -> None:
        """Each class comes as the counts of its owners and of the whole. The owners that have fewer get marks."""
        lacking = {
            owner: whole - counts
            for by_owner, whole in classes
            for owner, counts in by_owner.items()
            if counts != whole
        }
        if lacking:
            twin, missed = next(iter(lacking.items()))
            reason = f"`{twin}` is congruent to what `{min(map(str, missed))}` counts"
            self.marking.keep_apart({owner: coverage.counts_with_aliases(owner) for owner in lacking}, reason)
