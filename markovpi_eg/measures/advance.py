"""Marks for all the counted components, before any state is explored. The optional laws need that.

With `Stuck(r) = r().0`, the law `garbage` would remove `(new r) Stuck(r)` before `count(Stuck)` has seen it, and no
class would show the loss. But no law removes a mark. So each covered component gets the mark of its counts. The mark
remembers the first component that got it, its *bearer*, which then serves as the source of any shape with that mark.

A call among the summands passes its mark on, as in `Stuck(a) + (1).0`. Such a sum gets a mark of a higher *rank*, even
if no count covers it, and only the highest mark in a sum is read.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from markovpi_eg.engines.egraph.marks import OpenMark, PlacedMark
from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import (
    NIL,
    Call,
    Copies,
    Instance,
    Local,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    in_base_calculus,
    is_test,
    subterms,
)
from markovpi_eg.measures.coverage import Coverage, Lookalike, ShapeSource
from markovpi_eg.measures.diagnostics import LookalikeWarnings
from markovpi_eg.measures.fingerprints import Fingerprints
from markovpi_eg.measures.subjects import Pattern
from markovpi_eg.measures.unmarked import Unmarked


class _Bearer(NamedTuple):
    """A component as it is written, with what decides its mark."""

    term: Term
    owner: Instance | None
    rank: int
    printed: Mark  # Its own mark prints like this one, where nothing else is left.
    lookalikes: list[Lookalike]

    @property
    def source(self) -> ShapeSource:
        place = self.term.at if not self.owner and isinstance(self.term, Sum | Prefix) else None
        return ShapeSource([self.owner] if self.owner else [], [place] if place else [], self.lookalikes)


_UNMARKED = _Bearer(NIL, None, -1, Mark(Instance("0", ())), [])


class MarksInAdvance:
    def __init__(self, patterns: Mapping[Pattern, Position], unmarked: Unmarked) -> None:
        self.patterns, self._unmarked, self._bodies = patterns, unmarked, unmarked.bodies
        self._fingerprints, self._warnings = Fingerprints(unmarked.definitions), LookalikeWarnings(unmarked.bodies)
        self._marks: dict[Hashable, Mark] = {}
        self._bearers: dict[Term, _Bearer] = {}
        self._ranks: dict[Instance, int] = {}
        self._coverage, self._window_size = Coverage(patterns, unmarked.window, unmarked), -1

    def marked_body(self, instance: Instance) -> Term:
        owner = instance if self._bodies.component_of(instance) else None
        return self.marked(self._unmarked.definitions.body(instance), owner)

    def marked(self, term: Term, owner: Instance | None = None) -> Term:
        """A term that is no summand, with a mark on each component that needs one, under prefixes too."""
        if isinstance(term, Par):
            return Par(tuple([self.marked(part, owner) for part in term.parts]))
        if isinstance(term, Copies | New | Stochastic):
            return replace(term, body=self.marked(term.body, owner))
        if not isinstance(term, Sum | Prefix) or self._bodies.is_zero(term):
            return term
        inside = self._marked_below(term)
        mark = NIL if self._bodies.callee(term) else self._mark_for(term, owner)
        return inside if isinstance(mark, Nil) else Sum((inside, mark), term.at)

    def source(self, component: Term, definitions: Definitions) -> ShapeSource:
        """The source of the highest mark outside the prefixes of a component, which is over marked definitions."""
        parts = [component]
        for part in parts:  # The list grows meanwhile.
            if isinstance(part, OpenMark):
                numbers = [name if isinstance(name, str) else part.names.index(name) for name in part.names]
                parts += [] if part in self._bearers else [part.at_names(numbers).mark]
            elif not isinstance(part, Prefix):
                parts += [definitions.unfolding(part)] if isinstance(part, Call) else subterms(part)
        return max([self._bearers.get(part, _UNMARKED) for part in parts], key=lambda bearer: bearer.rank).source

    def _marked_below(self, summand: Term) -> Term:
        """Zeros are left out of a sum. Their marks would be counted once a law has left nothing else."""
        if self._bodies.is_zero(summand):
            return NIL
        if isinstance(summand, Sum):
            kept = [self._marked_below(part) for part in summand.summands if not self._bodies.is_zero(part)]
            return Sum(tuple(kept), summand.at) if len(kept) > 1 else kept[0]
        if isinstance(summand, Prefix):
            return summand.followed_by((self._marked_below if is_test(summand) else self.marked)(summand.then))
        return summand

    def _mark_for(self, term: Term, owner: Instance | None) -> Mark | Nil:
        rank, candidates = self._rank_passed(term) + 1, self._unmarked.ask(lambda: self._candidates(term, owner))
        shown = owner or (candidates[0].instance if candidates else None)
        printed = (
            Mark(shown, parameters=self._unmarked.definitions.parameters_of(shown)) if shown else _UNMARKED.printed
        )
        component, most = _Bearer(term, owner, rank, printed, []), self._coverage.counts(owner, candidates)
        if self._coverage.counts(owner, []) != most:
            component, names, _ = self._unmarked.ask(lambda: self._classified(component))
            if self._coverage.counts(owner, component.lookalikes) != most and names:
                return self._open_mark(component, names)
        return self._shared_mark(component, replace(printed))

    def _open_mark(self, component: _Bearer, names: tuple[Local, ...]) -> OpenMark:
        """For a component that may count at some names only. It holds them all, so that no law drops one."""
        printed, at_names = component.printed, partial(self._at_names, component, names)
        return OpenMark(printed.instance, names, parameters=printed.parameters, at_names=at_names)

    def _at_names(self, general: _Bearer, held: tuple[Local, ...], numbers: Sequence[int | str]) -> PlacedMark:
        """While a component has private names, it shares its mark only with those of the same owner and shape."""
        slots = {number: Local("x") for number in numbers if isinstance(number, int)}
        given: list[Name] = [slots[number] if isinstance(number, int) else number for number in numbers]
        special = general._replace(term=in_base_calculus(general.term, dict(zip(held, given, strict=True))))
        component, names, shape = self._unmarked.ask(lambda: self._classified(special))
        if not names:
            return PlacedMark(self._shared_mark(component, replace(component.printed)), (), None)
        engine, number_of = self._engine(), {name: number for number, name in slots.items()}
        mark = self._shared_mark(component, self._open_mark(component, names), (component.owner, engine, shape))
        return PlacedMark(mark, tuple([number_of[name] for name in names]), engine.symmetry(shape))

    def _shared_mark(self, component: _Bearer, new: Mark, apart: Hashable = None) -> Mark | Nil:
        """The one mark for the component's rank and counts, and for what else sets it apart. It may need none."""
        key = component.rank, self._coverage.counts(component.owner, component.lookalikes), apart
        if any(key) and key not in self._marks:
            self._marks[key], self._bearers[new] = new, component
        return self._marks.get(key, NIL)

    def _rank_passed(self, summand: Term) -> int:
        """The highest rank among the marks that calls bring into a sum, or -1."""
        if isinstance(summand, Sum) or is_test(summand):
            return max([self._rank_passed(part) for part in subterms(summand)])
        if not isinstance(summand, Call) or self._bodies.is_zero(summand):
            return -1
        if (owner := self._bodies.resolved(summand.instance)) not in self._ranks:
            term = self._bodies.component_of(owner)
            self._ranks[owner] = self._rank_passed(term) + 1 if term and self._mark_for(term, owner) is not NIL else -1
        return self._ranks[owner]

    def _classified(self, component: _Bearer) -> tuple[_Bearer, tuple[Local, ...], int]:
        """The component with its lookalikes, its private names in the order of its shape's slots, and that shape."""
        engine, term = self._engine(), component.term
        if not (groups := engine.outlines([term])[0]):  # A mismatch has left nothing.
            return component._replace(lookalikes=[]), (), -1
        (((shape, slots), _),) = groups[0].members
        candidates = self._candidates(term, component.owner)
        if any(candidate.instance not in self._coverage.tried for candidate in candidates):
            candidates = self._candidates(term, None)  # Each question costs a pass, so ask for other owners too.
        among = dict.fromkeys(candidate.instance for candidate in candidates)
        component = component._replace(lookalikes=self._coverage.lookalikes(engine, [shape], among)[shape])
        self._warnings.warn(component.source, self.patterns)
        return component, tuple([engine.window.free(term)[slot] for slot in slots]), shape

    def _candidates(self, term: Term, owner: Instance | None) -> list[Lookalike]:
        """The coverage is brought up to date first, since the window may have grown or been replaced."""
        window = self._unmarked.window
        if self._window_size < 0 or window is not self._coverage.window:
            window.admit([self._unmarked.definitions.init])
        if not window.is_complete:
            window.admit([term])
        if window is not self._coverage.window or len(window.unfolded) != self._window_size:
            self._coverage, self._window_size = Coverage(self.patterns, window, self._unmarked), len(window.unfolded)
            self._fingerprints.index(self._coverage)
        return self._fingerprints.candidates(term, owner)

    def _engine(self) -> ShapeEngine:
        engine = self._unmarked.engine
        assert isinstance(engine, ShapeEngine), "only the e-graph has optional laws"
        return engine
