"""Which counts cover a component as it is written, by the paper's laws alone."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from markovpi_eg.engines.egraph.labelling import Symmetry
from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.window import Window
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Action, Call, Copies, Instance, Local, Prefix, Term, rate_of, subterms
from markovpi_eg.measures.coverage import Coverage, Lookalike
from markovpi_eg.measures.marks import Marking, NeedsMark
from markovpi_eg.measures.subjects import Count, Pattern

_DEPTH = 4  # of an outline, in prefixes


class Verdict(NamedTuple):
    lookalikes: list[Lookalike]  # that make it count
    shape: int
    names: tuple[Local, ...]  # in the shape's slots
    symmetry: Symmetry | None


class Verdicts:
    """A component's *owner* is the instance whose body it is. One that is written inline has none."""

    def __init__(self, patterns: Mapping[Pattern, Position], marking: Marking, budget: Budget) -> None:
        self.window = Window(marking.plain)
        self._patterns, self._marking, self._budget = patterns, marking, budget
        self._outlines: dict[tuple[Term | Instance, int], int] = {}
        self._unfolded = -1

    def candidates(self, component: Term, owner: Instance | None) -> dict[Count, Instance]:
        """At least the counts that can cover it by congruence, at any names; each with an instance that it names."""
        by_body = self._by_body(component)
        chosen = [by_body.get(body, {}) for body in (owner, None)] if owner else by_body.values()
        return {pattern: instances[0] for by_pattern in chosen for pattern, instances in by_pattern.items()}

    def of(self, component: Term, owner: Instance | None) -> Verdict:
        engine = self._engine
        if not (groups := engine.outlines([component])[0]):  # a mismatch has left nothing
            return Verdict([], -1, (), None)
        (((shape, slots), _),) = groups[0].members
        by_body, outline = self._by_body(component), self._outline(component, _DEPTH)
        if outline not in self._alike:
            among = [i for by_pattern in by_body.values() for instances in by_pattern.values() for i in instances]
            self._alike[outline] = among, self._coverage.lookalikes(engine, [], among)
        among, found = self._alike[outline]
        if wider := [instance for instance in among if len(self.window.needed(instance)) > len(slots)]:
            found = {shape: found.get(shape, []) + self._coverage.lookalikes(engine, [shape], wider).get(shape, [])}
        lookalikes = [its for its in found.get(shape, ()) if owner is None or its.body_of in (owner, None)]
        free = self.window.free(component)
        return Verdict(lookalikes, shape, tuple([free[slot] for slot in slots]), engine.symmetry(shape))

    def check_counts(self) -> None:
        coverage = self.coverage()
        coverage.check_visible(lambda: self._engine)
        coverage.warn()
        if coverage.complexes():
            raise NeedsMark("the optional laws have not kept the fragments of this chain apart")

    def coverage(self) -> Coverage:
        """Of the instances that are unfolded so far."""
        self.window.admit([self._marking.plain.init] if self._unfolded < 0 else [])
        if self._unfolded != len(self.window.unfolded):
            self._unfolded = len(self.window.unfolded)
            self._coverage = coverage = Coverage(self._patterns, self.window, self._marking)
            self._alike: dict[int, tuple[list[Instance], dict[int, list[Lookalike]]]] = {}
            self._index: dict[int, dict[Instance | None, dict[Count, list[Instance]]]] = {}
            for instance in coverage.counted:
                by_body = self._index.setdefault(self._outline(Call(instance, ()), _DEPTH), {})
                for pattern, _, body_of in coverage.as_lookalike(instance):
                    by_body.setdefault(body_of, {}).setdefault(pattern, []).append(instance)
        return self._coverage

    @cached_property
    def _engine(self) -> ShapeEngine:
        return ShapeEngine(self.window, self._budget)

    def _by_body(self, component: Term) -> dict[Instance | None, dict[Count, list[Instance]]]:
        self.coverage()
        self.window.admit([] if self.window.is_complete else [component])
        self.coverage()
        return self._index.get(self._outline(component, _DEPTH), {})

    def _outline(self, term: Term, depth: int) -> int:
        """A hash of a term's first prefixes without any names, and so the same for congruent terms at any names."""
        key = term.instance if isinstance(term, Call) else term, depth
        if key not in self._outlines:
            if isinstance(term, Call):
                found = self._outline(self._marking.plain.body(term.instance), depth)
            elif isinstance(term, Prefix):
                action = term.action is Action.OUTPUT, term.action is Action.TAU, term.arity, rate_of(term)
                found = hash((*action, self._outline(term.then, depth - 1) if depth else 0))
            else:
                found = sum([self._outline(part, depth) for part in subterms(term)])
                found *= term.count if isinstance(term, Copies) else 1
            self._outlines[key] = found
        return self._outlines[key]
