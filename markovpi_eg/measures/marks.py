"""Marks, which keep apart what is congruent but must be counted apart.

A state holds classes, so all the components in one class must have the same counts. With `X = (1).Y; Z = (1).Y;` that
fails: the two are *twins*, and `count(X)` must leave out Z. So Z's body becomes `(1).Y + m`, where the *mark* m is a
summand that never fires, is never printed, and is congruent only to itself. What has the same counts shares a mark.

A component gets its mark once a class could lose track of it:

- A twin gets one when `counts.py` finds it in a class with more counts than it has. The job then restarts. A model
  without such twins keeps the paper's classes.
- A counted instance that is 0, or may be at some names, gets one so that it stays in the state.
- An optional law may join or remove any component, so there all the counted ones get theirs from `advance.py`.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping

from markovpi_eg.errors import InputError
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Instance, Mark, Term
from markovpi_eg.measures.advance import MarksInAdvance
from markovpi_eg.measures.subjects import Constants, Count, Counted, Flow, Naming, Pattern, Summed, patterns_in, rows_of
from markovpi_eg.measures.unmarked import Unmarked
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.statespace.families import Patterns
from markovpi_eg.statespace.options import Options


class NeedsMark(InputError):
    """A count needs a mark that a finished chain lacks."""


class Marking:
    """The marks of one job, which outlast its attempts. `definitions` has them, and `plain` has none."""

    def __init__(
        self, unmarked: Unmarked, counted: Mapping[Counted, Position], options: Options, sees_fragments: bool = False
    ) -> None:
        self.unmarked, self.plain, self.counted, self.options = unmarked, unmarked.definitions, dict(counted), options
        self.sees_fragments = sees_fragments  # If so, no name may be pinned, and no optional law may drop one.
        self.is_final = False  # The chain is built, so no mark can be added.
        self._bodies = unmarked.bodies
        self._marks: dict[Hashable, Mark] = {}  # by their counts, or by the one instance that has them
        self._marked_bodies: dict[Instance, Term] = {}
        self._in_use: set[Instance] = set()  # Some engine has seen their bodies.
        self._naming = Naming(patterns := patterns_in(counted))
        for subject, at in counted.items():
            if options.laws and isinstance(subject, Patterns) and subject.rows <= limits.RANGE_STEPS:
                patterns |= dict.fromkeys(rows_of(subject), at)
        self.in_advance = MarksInAdvance(patterns, unmarked) if options.laws and patterns else None
        self.zeros(patterns)
        init = self.in_advance.marked(self.plain.init) if self.in_advance else None
        self.definitions = self.plain.with_laws(options.laws).with_bodies(self._marked_body, init)

    @property
    def has_marks(self) -> bool:
        return bool(self._marked_bodies)

    @property
    def marked(self) -> dict[Counted, Position]:
        """What is counted, but for throughputs. Those need no marks, and take long to work out."""
        return {subject: at for subject, at in self.counted.items() if not isinstance(subject, Flow)}

    def add(self, counted: Mapping[Counted, Position]) -> None:
        """Take in counts that depend on the indices of an instance, and so show only with that instance."""
        if news := {subject: at for subject, at in counted.items() if subject not in self.counted}:
            self.counted |= news
            self._naming = Naming(patterns_in(self.counted))
            if not self.is_final:
                self.zeros(patterns_in(news))

    def keep_apart(self, twins: Mapping[Instance, frozenset[Count]], reason: str) -> None:
        """Mark instances by the counts that name them, and restart. Those that no count tells apart stay one."""
        if self.is_final:
            raise NeedsMark(f"{reason}, and this chain does not tell them apart")
        # Marked twins can be alike again, as when calls among their summands pass marks on. Each then gets its own.
        are_marked = self._marked_bodies.keys() >= twins.keys()
        for instance, counts in twins.items():
            if are_marked or instance not in self._marked_bodies:
                self._mark(instance, instance if are_marked else counts)
        raise Restart(f"{reason}; further twins keep turning up, past the limit of attempts to keep them apart")

    def zeros(self, patterns: Collection[Pattern], unfolded: Iterable[Instance] = ()) -> list[tuple[Mark, Count]]:
        """Mark the zeros that a pattern names or sums over. Returns each mark with a count that covers it."""
        found: list[tuple[Mark, Count]] = []
        missed: list[Instance] = []

        def keep(zero: Instance, count: Count) -> None:
            if zero not in self._marks:
                if self.is_final:
                    raise NeedsMark(f"`{zero}` is 0, so this chain has kept no trace of it")
                self._mark(zero, zero)
                missed.extend(self._in_use & {zero})
            found.append((self._marks[zero], count))

        for pattern in patterns:
            if isinstance(pattern, Constants) and (named := pattern.instance) and self._bodies.unfolds_to_zero(named):
                keep(self._bodies.resolved(named), pattern)
        if sums := [pattern for pattern in patterns if isinstance(pattern, Summed)]:
            naming = Naming(sums)
            for instance in dict.fromkeys([*unfolded, *self._marked_bodies]):
                for level in naming.levels(instance):
                    if zero := self._summed_zero(instance):
                        keep(zero, level)
        if missed:
            raise Restart(f"`{missed[0]}` is 0, and is counted")
        return found

    def under_laws(self, laws: frozenset[str], term: Term) -> tuple[Definitions, Term]:
        """The job's definitions and one of its terms, as they would be with these optional laws."""
        options = Options(laws=laws)
        other = Marking(Unmarked(self.plain, options), self.counted, options)
        return other.definitions, other.in_advance.marked(term) if other.in_advance and not self.in_advance else term

    def _marked_body(self, instance: Instance) -> Term | None:
        """The marks that need no restart are put on when an engine first asks for the body."""
        if instance not in self._in_use and instance not in self._marked_bodies:
            if self._naming.levels(instance) and self._summed_zero(instance) == instance:
                self._mark(instance, instance)
            elif self.in_advance:
                self._marked_bodies[instance] = self.in_advance.marked_body(instance)
            elif (counts := self._naming(instance)) and self._bodies.may_vanish(instance):
                self._mark(instance, counts)
        self._in_use.add(instance)
        return self._marked_bodies.get(instance)

    def _summed_zero(self, instance: Instance) -> Instance | None:
        """If an instance is 0, the one whose mark a sum over its family looks for.

        That is the instance itself, unless it is an alias of a marked zero. An alias within the family adds nothing.
        """
        if not self._bodies.unfolds_to_zero(instance) or self._bodies.is_alias_in_family(instance):
            return None
        resolved = self._bodies.resolved(instance)
        return resolved if resolved in self._marks and instance not in self._marks else instance

    def _mark(self, instance: Instance, key: Hashable) -> None:
        mark = self._marks.setdefault(key, Mark(instance, parameters=self.plain.parameters_of(instance)))
        self._marked_bodies[instance] = self._bodies.marked(self.plain.body(instance), mark)
