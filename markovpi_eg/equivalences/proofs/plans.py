"""Which parts of two congruent terms a derivation has to touch.

Level by level, a part that both sides have equally often is left alone. Parts are told apart without their private
names, so a plan can leave too much. The next one then opens everything down to some depth.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, assert_never

from markovpi_eg.engines.interface import Budget
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    Fault,
    Instance,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    bound_by,
    decided,
    subterms,
)
from markovpi_eg.runtime.numbering import Numbering

Plan = dict[Term, Term]  # the calls, binders and prefixes to open, each with what is inside


class _Part(NamedTuple):
    term: Term
    copies: int  # negative on the right
    way: int  # stands for the prefixes above it
    depth: int


class Planner:
    def __init__(self, definitions: Definitions, budget: Budget) -> None:
        self._definitions, self._budget = definitions, budget
        self._numbers: Numbering[object] = Numbering()
        self._sketches: dict[Term, int] = {}
        self._received: dict[Name, tuple[int, int]] = {}
        self._heights: dict[Instance, int] = {}

    def plan(self, left: Term, right: Term, whole_levels: int) -> Plan:
        """No object may stand twice in the two terms."""
        plan: Plan = {}
        level = _parts([_Part(left, 1, -1, 0), _Part(right, -1, -1, 0)])
        while level:
            is_whole = level[0].depth < whole_levels
            while closed := [part for part in self._due(level, is_whole) if not _is_open(part.term)]:
                # What is opened first may bring out the partner of another part.
                highest = max([self._height(part.term) for part in closed])
                plan |= {part.term: self._inside(part.term) for part in closed if self._height(part.term) == highest}
                level = _parts([part._replace(term=plan.get(part.term, part.term)) for part in level])
            prefixed = [(part, part.term) for part in self._due(level, is_whole) if isinstance(part.term, Prefix)]
            plan |= {term: term.then for _, term in prefixed}
            level = _parts(
                [
                    _Part(term.then, part.copies, self._numbers((part.way, self._head(term))), part.depth + 1)
                    for part, term in prefixed
                ]
            )
        return plan

    def _due(self, level: list[_Part], is_whole: bool) -> list[_Part]:
        self._budget.spend(len(level))
        keys = [(part.way, self._sketch(part.term, part.depth)) for part in level]
        excess: Counter[tuple[int, int]] = Counter()
        for key, part in zip(keys, level, strict=True):
            excess[key] += part.copies
        return [
            part
            for key, part in zip(keys, level, strict=True)
            if is_whole or excess[key] or (isinstance(part.term, New | Stochastic) and named_delays(part.term))
        ]

    def _inside(self, term: Term) -> Term:
        body = self._definitions.unfolding(term) if isinstance(term, Call) else decided(term) or subterms(term)[0]
        return Nil() if isinstance(body, Nil) else body  # a new 0, which the printer can point to

    def _height(self, term: Term) -> int:
        """How many calls and binders can come before a prefix."""
        if isinstance(term, Call):
            if term.instance not in self._heights:
                self._heights[term.instance] = 1 + self._height(self._definitions.body(term.instance))
            return self._heights[term.instance]
        below = [] if _is_open(term) else [self._height(subterm) for subterm in subterms(term)]
        return max(below, default=0) + bool(isinstance(term, New | Stochastic) or decided(term))

    def _sketch(self, term: Term, depth: int) -> int:
        """A number that is the same for terms that are rearrangements of each other."""
        if term not in self._sketches:
            self._budget.spend(1)
            if isinstance(term, Prefix):
                self._received |= {name: (depth, at) for _, binds in term.inputs for at, name in enumerate(binds)}
            heads: Counter[object] = Counter(self._head(term) if isinstance(term, New | Stochastic) else ())
            inside = _parts([_Part(subterm, 1, -1, depth + isinstance(term, Prefix)) for subterm in subterms(term)])
            while isinstance(term, New | Stochastic) and _is_one_restriction(inside):
                heads.update(self._head(inside[0].term))
                inside = _parts([inside[0]._replace(term=subterms(inside[0].term)[0])])
            for part in inside:
                heads[self._sketch(part.term, part.depth)] += part.copies
            own = () if isinstance(term, New | Stochastic) else self._head(term)
            self._sketches[term] = self._numbers((own, frozenset(heads.items())))
        return self._sketches[term]

    def _head(self, term: Term) -> tuple[object, ...]:
        match term:
            case Prefix(Action.JOINT):
                return term.label, frozenset(Counter(zip(self._spelt(term.names), term.arities, strict=True)).items())
            case Prefix():
                return term.label, *self._spelt(term.names)
            case Call(instance, arguments):
                return instance, *self._spelt(arguments)
            case New() | Stochastic():
                return tuple([(type(term), n.rate) for n in bound_by(term)])
            case Fault(instance):
                return (instance,)
            case Nil() | Mark() | Sum() | Par() | Copies():
                return (type(term),)
            case _:
                assert_never(term)

    def _spelt(self, names: tuple[Name, ...]) -> list[object]:
        return [name if isinstance(name, str) else self._received.get(name) for name in names]


def named_delays(term: Term) -> list[Prefix]:
    """The named delays in a term whose binders are outside it."""
    if isinstance(term, Prefix):
        return [term] if term.stochastic else []
    found = [delay for subterm in subterms(term) for delay in named_delays(subterm)]
    return [delay for delay in found if not (isinstance(term, Stochastic) and delay.stochastic is term.name)]


def _is_open(term: Term) -> bool:
    """Whether no law could take it apart."""
    return isinstance(term, Prefix | Fault) and not decided(term)


def _parts(pending: list[_Part]) -> list[_Part]:
    """What is left when sums, parallels and copies are taken apart."""
    for part in pending:
        if isinstance(term := part.term, Par | Sum | Copies):
            copies = part.copies * (term.count if isinstance(term, Copies) else 1)
            pending += [part._replace(term=operand, copies=copies) for operand in subterms(term)]
    return [part for part in pending if not isinstance(part.term, Par | Sum | Copies | Nil)]


def _is_one_restriction(parts: list[_Part]) -> bool:
    return len(parts) == 1 and parts[0].copies == 1 and isinstance(parts[0].term, New | Stochastic)
