"""Replays one step of a derivation. It knows the paper's laws, and nothing of how the step was found."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, assert_never

from markovpi_eg.equivalences.proofs.rearranging import REARRANGE, is_rearrangement
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import (
    NIL,
    Action,
    Call,
    Copies,
    Fault,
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
    is_test,
    subterms,
)


class Place(NamedTuple):
    """A subterm. A name that is bound around it stands for the number of binders that came before."""

    term: Term
    names: dict[Name, int | Name]
    binders: int = 0

    @property
    def head(self) -> object:
        match term := self.term:
            case Prefix():
                names = self.spelt(term.stochastic) if term.stochastic else self.spelt(*term.names)
                return term.label, names, *term.arities
            case Call(instance, arguments):
                return instance, self.spelt(*arguments)
            case Copies(count):
                return Copies, count
            case Fault(instance):
                return Fault, instance
            case Nil() | Mark() | Sum() | Par() | New() | Stochastic():
                return type(term), len(subterms(term)), tuple([name.rate for name in bound_by(term)])
            case _:
                assert_never(term)

    def spelt(self, *names: Name) -> tuple[int | Name, ...]:
        return tuple([self.names.get(name, name) for name in names])

    def below(self) -> list[Place]:
        bound, names = bound_by(self.term), self.names
        if bound:
            names = names | {name: self.binders + at for at, name in enumerate(bound)}
        return [Place(subterm, names, self.binders + len(bound)) for subterm in subterms(self.term)]

    def under(self, binders: int) -> Place:
        """The same subterm as it would stand under more binders, whose names it cannot mention."""
        return self._replace(binders=self.binders + binders)

    def reads_as(self, other: Place) -> bool:
        """Whether the two are written alike, but for the spelling of bound names."""
        pending = [(self, other)]
        for one, another in pending:
            if one.head != another.head:
                return False
            pending += zip(one.below(), another.below(), strict=True)
        return True


def changed_part(before: Term, after: Term) -> tuple[Place, Place]:
    """The smallest subterms outside which two terms read alike."""
    one, other = Place(before, {}), Place(after, {})
    while one.head == other.head:
        pairs = list(zip(one.below(), other.below(), strict=True))
        differing = pairs if len(pairs) == 1 else [pair for pair in pairs if not pair[0].reads_as(pair[1])]
        if len(differing) != 1:
            break
        one, other = differing[0]
    return one, other


def follows(before: Term, law: str, after: Term, definitions: Definitions) -> bool:
    """Whether one use of the law, in either direction, makes the second term of the first."""
    if law == REARRANGE:
        return is_rearrangement(before, after)
    one, other = changed_part(before, after)
    return law in _LAWS and (_LAWS[law](one, other, definitions) or _LAWS[law](other, one, definitions))


def _extrude(left: Place, right: Place, _: Definitions) -> bool:
    """(new xs) P | Q = (new xs)(P | Q), if no x is free in Q"""
    if not (isinstance(left.term, Par) and isinstance(right.term, New | Stochastic)):
        return False
    (scope, *others), (body,) = left.below(), right.below()
    if scope.head != right.head or body.head != left.head:
        return False
    moved = [*scope.below(), *[other.under(len(bound_by(right.term))) for other in others]]
    return all(map(Place.reads_as, moved, body.below()))


def _new_nil(left: Place, right: Place, _: Definitions) -> bool:
    """(new xs) 0 = 0"""
    return isinstance(left.term, New | Stochastic) and isinstance(left.term.body, Nil) and isinstance(right.term, Nil)


def _unfold(left: Place, right: Place, definitions: Definitions) -> bool:
    """A(ys) = P{ys/xs}, if A(xs) = P is a definition"""
    if not isinstance(call := left.term, Call):
        return False
    given = zip(definitions.parameters_of(call.instance), left.spelt(*call.arguments), strict=True)
    return Place(definitions.body(call.instance), dict(given), left.binders).reads_as(right)


def _delay_binder(left: Place, right: Place, _: Definitions) -> bool:
    """(r).P + M = (new q -> r)((q).P + M), if q is free in neither P nor M"""
    if not (isinstance(left.term, Sum) and isinstance(right.term, Stochastic) and right.below()[0].head == left.head):
        return False
    (delay, *others), (named, *beside_named) = left.under(1).below(), right.below()[0].below()
    label = Prefix(Action.DELAY, NIL, rate=right.term.name.rate).label
    if delay.head != (label, ()) or named.head != (label, (right.binders,)):
        return False
    return all(map(Place.reads_as, [*delay.below(), *others], [*named.below(), *beside_named]))


def _match(left: Place, right: Place, _: Definitions) -> bool:
    """[x=x] M = M, and [x!=x] M = 0"""
    term = left.term
    if not is_test(term) or len(set(left.spelt(*term.names))) > 1:
        return False
    return isinstance(right.term, Nil) if term.action is Action.MISMATCH else left.below()[0].reads_as(right)


_LAWS: dict[str, Callable[[Place, Place, Definitions], bool]] = {
    "extrude": _extrude,
    "new-nil": _new_nil,
    "unfold": _unfold,
    "delay-binder": _delay_binder,
    "match": _match,
}
