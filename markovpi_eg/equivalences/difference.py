"""Where the normal forms of two processes that are not congruent first differ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TypeVar

from markovpi_eg.engines.interface import Engine
from markovpi_eg.equivalences.proofs.checker import Place
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import excerpt, show
from markovpi_eg.language.terms import (
    NIL,
    Call,
    Local,
    Name,
    New,
    Par,
    Prefix,
    Sum,
    Term,
    in_base_calculus,
    is_coin,
    parallel,
    substitute,
    subterms,
)

Key = TypeVar("Key", bound=Hashable)

_DEEPEST, _PREFIXES_SHOWN = 300, 8


def first_difference(engine: Engine, left: Term, right: Term) -> str:
    """What the two have in common is cancelled. While one prefix is left on each side, the search goes under it."""
    way: list[str] = []
    seen: set[str] = set()
    spellings: Counter[str] = Counter()
    while True:
        ours, theirs = _cancelled(*map(dict, engine.states([left, right])))
        left, right = (parallel([(engine.term(f), n) for f, n in side.items()]) for side in (ours, theirs))
        if (pair := _with_plain_names(engine, Par((left, right)))) in seen:
            return _report(way, "lead back to these, so that no unfolding makes them equal", left, right)
        seen.add(pair)
        if ours.total() != 1 or theirs.total() != 1 or len(way) == _DEEPEST:
            return _report(way, "differ in these components", left, right)
        if None in engine.shapes([left, right]):
            return _between_fragments(engine, way, *ours, *theirs)
        one, other = _own_summands(engine, left, right)
        if not (isinstance(one, Prefix) and isinstance(other, Prefix) and _start_alike(one, other)):
            return _report(way, "differ in these summands", one, other)
        if one.binds:
            spellings.update(name.spelling for name in one.binds)
            names = tuple([Local(name.spelling + "'" * (spellings[name.spelling] - 1)) for name in one.binds])
            one, other = (
                replace(side, binds=names, then=substitute(side.then, dict(zip(side.binds, names, strict=True))))
                for side in (one, other)
            )
        text = show(one.followed_by(NIL))
        way.append(text.removesuffix("0") if one.action.is_test else text.removesuffix(".0") + ".")
        left, right = one.then, other.then


def _start_alike(one: Prefix, other: Prefix) -> bool:
    """A probabilistic choice is shown whole, since its branches alone are no process."""
    return Place(one, {}).head == Place(other, {}).head and not (is_coin(one.then) or is_coin(other.then))


def _between_fragments(engine: Engine, way: list[str], left: int, right: int) -> str:
    sides = _cancelled(*[_summed(engine.components(fragment)) for fragment in (left, right)])
    if any(sides) and all(isinstance(engine.term(fragment), New) for fragment in (left, right)):
        terms = [parallel([(engine.shape_term(shape), n) for shape, n in side.items()]) for side in sides]
        return _report(way, "differ in these components under their restrictions, at some names", *terms)
    how = "components" if any(sides) else "restrictions, which link the same components in different ways"
    return _report(way, f"differ in these {how}", engine.term(left), engine.term(right))


def _own_summands(engine: Engine, left: Term, right: Term) -> list[Term]:
    """The sum of those that only the left has, and of those that only the right has."""
    sums = [_summands(term, engine.window.definitions) for term in (left, right)]
    classes = [engine.states(summands) for summands in sums]
    found = []
    for summands, states, surplus in zip(sums, classes, _cancelled(*map(Counter, classes)), strict=True):
        own = [summands[states.index(state)] for state in surplus.elements()]
        found.append(Sum(tuple(own)) if len(own) > 1 else own[0] if own else NIL)
    return found


def _summands(component: Term, definitions: Definitions) -> list[Term]:
    """The summands of a term that is one component. All else in it is 0, or a binder that it does not need."""
    if isinstance(component, Call):
        given = zip(definitions.parameters_of(component.instance), component.arguments, strict=True)
        names: dict[Local, Name] = dict(given)
        return _summands(in_base_calculus(definitions.body(component.instance), names), definitions)
    if isinstance(component, Prefix) or not subterms(component):
        return [] if component is NIL else [component]
    return [summand for subterm in subterms(component) for summand in _summands(subterm, definitions)]


def _summed(entries: Iterable[tuple[int, int]]) -> Counter[int]:
    return sum((Counter({key: copies}) for key, copies in entries), Counter())


def _cancelled(left: dict[Key, int], right: dict[Key, int]) -> tuple[Counter[Key], Counter[Key]]:
    return Counter(left) - Counter(right), Counter(right) - Counter(left)


def _with_plain_names(engine: Engine, term: Term) -> str:
    return show(substitute(term, {name: Local("x") for name in engine.window.free(term)}))


def _report(way: list[str], how: str, left: Term, right: Term) -> str:
    shown = "".join(way if len(way) <= _PREFIXES_SHOWN else [*way[:2], " ... .", *way[-2:]])[:-1]
    count = f", {len(way)} prefixes down" * (len(way) > _PREFIXES_SHOWN)
    place = f"After `{shown}`{count}, they" if way else "They"
    return f"{place} {how}:\n  left:  {excerpt(left)}\n  right: {excerpt(right)}"
