"""Counts under the optional laws, which join components that a count tells apart, and remove some that it covers.

So each counted component gets a mark from the start, a *tag*, which says what counts cover it by the paper's laws. No
law removes a mark, and the counts of a class are read off its tag.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from markovpi_eg.engines.egraph.marks import OpenMark, Placed
from markovpi_eg.engines.interface import Engine
from markovpi_eg.language import limits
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
from markovpi_eg.measures.coverage import Strangers
from markovpi_eg.measures.marks import Marking, NeedsMark
from markovpi_eg.measures.sources import Source
from markovpi_eg.measures.subjects import Constants, Count, Counted, Naming, Pattern
from markovpi_eg.measures.verdicts import Verdict, Verdicts
from markovpi_eg.runtime.restarts import Restart, restarting
from markovpi_eg.statespace.families import Patterns
from markovpi_eg.statespace.options import Options

Answer = TypeVar("Answer")


class _Meaning(NamedTuple):
    level: int  # a call that is a summand passes its tags on. The sum's own has a higher level than those
    counts: frozenset[Count]


class _Component(NamedTuple):
    term: Term
    owner: Instance | None
    named: _Meaning  # by the owner's name alone
    printed: Mark


class Tagging(Marking):
    def __init__(self, plain: Definitions, counted: Mapping[Counted, Position], options: Options) -> None:
        patterns: dict[Pattern, Position] = {
            subject: at for subject, at in counted.items() if isinstance(subject, Pattern)
        }
        for subject, at in counted.items():
            if isinstance(subject, Patterns) and subject.rows <= limits.RANGE_STEPS:
                patterns |= {Constants(subject.constant, subject.row(row)): at for row in range(subject.rows)}
        super().__init__(plain, counted, options)
        self._mark_zeros(patterns)
        self._patterns = {pattern: at for pattern, at in patterns.items() if not self.mark_of_zero(pattern)}
        self._owning, self._strangers = Naming(self._patterns), Strangers(self)
        self._tags: dict[Hashable, Mark] = {}
        self._meanings: dict[Mark, _Meaning] = {}
        self._levels: dict[Instance, int] = {}
        self._tagged_bodies: dict[Instance, Term] = {}
        self._verdicts = self._new_verdicts()
        self._with_zeros, self.definitions = self.definitions, plain.with_laws(options.laws)
        if patterns:
            self.definitions = self.definitions.with_bodies(self._body, self.tagged(plain.init))

    def read(
        self, engine: Engine, patterns: Mapping[Pattern, Position], shapes: list[int]
    ) -> dict[int, frozenset[Count]]:
        """The counts that cover each shape."""
        if untagged := [pattern for pattern in patterns if pattern not in self._patterns]:
            raise NeedsMark(f"the optional laws have kept no trace of `{untagged[0]}` in this chain")
        self._ask(Verdicts.check_counts)
        return {shape: self._meaning(engine.shape_term(shape)).counts for shape in shapes}

    def _body(self, instance: Instance) -> Term:
        if instance not in self._tagged_bodies:
            body = self._with_zeros.body(instance)
            is_plain = body is self.plain.body(instance)
            self._tagged_bodies[instance] = (
                self.tagged(body, self.component_of(instance), instance) if is_plain else body
            )
        return self._tagged_bodies[instance]

    def tagged(self, term: Term, owned: Term | None = None, owner: Instance | None = None) -> Term:
        """A term that is no summand, with a tag on each component that needs one."""
        if isinstance(term, Par):
            return Par(tuple([self.tagged(part, owned, owner) for part in term.parts]))
        if isinstance(term, Copies | New | Stochastic):
            return replace(term, body=self.tagged(term.body, owned, owner))
        if not isinstance(term, Sum | Prefix) or self.bodies.is_zero(term):
            return term
        inside = self._tagged_inside(term)
        tag = NIL if self.bodies.callee(term) else self._tag_of(term, owner if term is owned else None)
        return inside if isinstance(tag, Nil) else Sum((inside, tag), term.at)

    def _tagged_inside(self, term: Term) -> Term:
        if isinstance(term, Sum):  # without its zeros, whose marks would be counted once a law has left nothing else
            kept = [self._tagged_inside(summand) for summand in term.summands if not self.bodies.is_zero(summand)]
            return Sum(tuple(kept), term.at) if len(kept) > 1 else kept[0]
        if is_test(term):
            return replace(term, then=NIL if self.bodies.is_zero(term.then) else self._tagged_inside(term.then))
        return replace(term, then=self.tagged(term.then)) if isinstance(term, Prefix) else term

    def _passed(self, summand: Term) -> int:
        """The highest level among the tags that calls bring into a sum; -1 if there is none."""
        if not isinstance(summand, Call):
            return (
                max([self._passed(its) for its in subterms(summand)])
                if isinstance(summand, Sum) or is_test(summand)
                else -1
            )
        if (instance := self.resolved(summand.instance)) not in self._levels:
            component = None if self.bodies.is_zero(summand) else self.component_of(instance)
            self._levels[instance] = self._meaning(self._tag_of(component, instance)).level if component else -1
        return self._levels[instance]

    def _tag_of(self, term: Term, owner: Instance | None) -> Mark | Nil:
        named = _Meaning(self._passed(term) + 1, self._owning(owner) if owner else frozenset())
        candidates = self._ask(lambda verdicts: verdicts.candidates(term, owner))
        shown = owner or next(iter(candidates.values()), None)
        printed = Mark(shown, parameters=self.plain.parameters_of(shown)) if shown else Mark(Instance("0", ()))
        component = _Component(term, owner, named, printed)
        if named.counts.issuperset(candidates):
            return self._tag(named, component)
        verdict, meaning = self._verdict(component)
        if meaning.counts.issuperset(candidates) or not verdict.names:
            return self._tag(meaning, component)
        return self._open_tag(component, verdict.names)

    def _tag(self, meaning: _Meaning, component: _Component) -> Mark | Nil:
        if meaning not in self._tags and any(meaning):
            self._meanings[self._tags.setdefault(meaning, replace(component.printed))] = meaning
        return self._tags.get(meaning, NIL)

    def _open_tag(self, component: _Component, names: tuple[Local, ...]) -> OpenMark:
        """Its counts depend on its names, so it keeps them all, and is one only with what the paper's laws join."""
        printed, at_names = component.printed, partial(self._at_names, component, names)
        return OpenMark(printed.instance, names, parameters=printed.parameters, at_names=at_names)

    def _at_names(self, component: _Component, names: tuple[Local, ...], numbers: Sequence[int | str]) -> Placed:
        slots = {number: Local("x") for number in numbers if isinstance(number, int)}
        given: dict[Local, Name] = {
            name: slots[number] if isinstance(number, int) else number
            for name, number in zip(names, numbers, strict=True)
        }
        component = component._replace(term=in_base_calculus(component.term, given))
        verdict, meaning = self._verdict(component)
        if not verdict.names:
            return Placed(self._tag(meaning, component), (), None)
        if (key := (self._verdicts, verdict.shape, component.owner, meaning)) not in self._tags:
            self._meanings[self._tags.setdefault(key, self._open_tag(component, verdict.names))] = meaning
        number_of = {name: number for number, name in slots.items()}
        return Placed(self._tags[key], tuple([number_of[name] for name in verdict.names]), verdict.symmetry)

    def _verdict(self, component: _Component) -> tuple[Verdict, _Meaning]:
        term, owner, named, _ = component
        verdict = self._ask(lambda verdicts: verdicts.of(term, owner))
        places = [term.at] if not owner and isinstance(term, Sum | Prefix) and term.at else []
        self._strangers.warn(Source([owner] if owner else [], places), verdict.lookalikes, self._patterns)
        return verdict, named._replace(counts=named.counts.union([its.pattern for its in verdict.lookalikes]))

    def _meaning(self, term: Term) -> _Meaning:
        """That of the highest tag outside the term's prefixes. Its level is -1 if there is no mark."""
        if isinstance(term, OpenMark):
            term = term.at_names(
                [name if isinstance(name, str) else term.names.index(name) for name in term.names]
            ).mark
        if isinstance(term, Mark):
            return self._meanings.get(term, _Meaning(0, frozenset()))
        if isinstance(term, Call):
            body = self._body(term.instance)
            given = dict(zip(self.plain.parameters_of(term.instance), term.arguments, strict=True))
            return self._meaning(in_base_calculus(body, given) if given else body)
        below = [] if isinstance(term, Prefix) else [self._meaning(subterm) for subterm in subterms(term)]
        return max(below, key=lambda meaning: meaning.level, default=_Meaning(-1, frozenset()))

    def _ask(self, question: Callable[[Verdicts], Answer]) -> Answer:
        try:
            return question(self._verdicts)
        except Restart:
            return restarting(self._new_verdicts, question)

    def _new_verdicts(self) -> Verdicts:
        self._verdicts = Verdicts(self._patterns, self, self.options.budget())
        return self._verdicts


def under_laws(marking: Marking, laws: frozenset[str], term: Term) -> tuple[Definitions, Term]:
    """A job's definitions and one of its terms, as they would be with these laws."""
    tagging = Tagging(marking.plain, marking.counted, Options(laws=laws))
    return tagging.definitions, term if isinstance(marking, Tagging) else tagging.tagged(term)
