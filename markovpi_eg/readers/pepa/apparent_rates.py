"""Who takes part in each action, and at what rate.

The *apparent rate* of an action in a part of the system is the sum of the rates at which it can take that action.
Where two sides with the apparent rates A and B cooperate, activities of the rates r and s make one of the rate

    r * s * min(A, B) / (A * B).

A passive rate is a weight times an infinite one. So beside an active A, the factor is 1 / B.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Expression, Number
from markovpi_eg.readers.algebra import conditional, is_number, is_positive, joined, operation
from markovpi_eg.readers.demands import must_be
from markovpi_eg.readers.pepa.system import Group, Hidden, Shared


class Kind(NamedTuple):
    action: str
    is_passive: bool


class Party(NamedTuple):
    group: Group  # a component of whose pool takes part
    kind: Kind


class Way(NamedTuple):
    """To take an action. Its rate is the product of the parties' own and those `above`, over those `below`."""

    parties: tuple[Party, ...]
    above: tuple[Expression, ...] = ()
    below: tuple[Expression, ...] = ()


class Offer(NamedTuple):
    """All the ways in which a part of the system takes one kind of action."""

    rate: Expression  # the apparent one
    if_enabled: Expression  # the same, wherever that is not 0. Often this does not depend on the state
    ways: list[Way]


Offers = dict[Kind, Offer]


class ApparentRates:
    def __init__(self, root: Group, offers_of_pool: Callable[[Group], Offers]) -> None:
        self._offers_of_pool = offers_of_pool
        self.hidden: list[tuple[Kind, Offer]] = []
        self.visible = self._offers(root)

    def _offers(self, group: Group) -> Offers:
        found = self._offers_of_pool(group)
        for part in group.parts:
            for kind, offer in self._of_part(part):
                if kind in found:
                    rate = operation(offer.rate.at, "+", found[kind].rate, offer.rate)
                    offer = Offer(rate, rate, found[kind].ways + offer.ways)
                found[kind] = offer
        return found

    def _of_part(self, part: Shared | Hidden | Group) -> list[tuple[Kind, Offer]]:
        if isinstance(part, Group):
            return list(self._offers_of_pool(part).items())
        return self._hiding(part) if isinstance(part, Hidden) else self._sharing(part)

    def _hiding(self, part: Hidden) -> list[tuple[Kind, Offer]]:
        offers = self._offers(part.body).items()
        self.hidden += [(kind, offer) for kind, offer in offers if kind.action in part.actions]
        return [(kind, offer) for kind, offer in offers if kind.action not in part.actions]

    def _sharing(self, part: Shared) -> list[tuple[Kind, Offer]]:
        at, sides = part.at, [self._offers(part.left), self._offers(part.right)]
        found = [(kind, offer) for side in sides for kind, offer in side.items() if kind.action not in part.actions]
        for action in sorted(part.actions):
            left, right = [{kind: side[kind] for kind in _kinds(action) if kind in side} for side in sides]
            checks = tuple([_unmixed(at, action, side) for side in (left, right) if len(side) > 1])
            for one in left.items():
                found += [_together(at, one, other, checks) for other in right.items()]
        return found


def offer_of_pool(party: Party, totals: list[Expression], counts: list[Expression]) -> Offer:
    """So many of the pool's components have each of these apparent rates."""
    at = totals[0].at
    rate = joined(at, "+", [operation(at, "*", total, count) for total, count in zip(totals, counts, strict=True)])
    is_fixed = len(totals) == 1 and is_number(party.group.size, 1)
    return Offer(rate, totals[0] if is_fixed else rate, [Way((party,))])


def offer_of_team(party: Party, totals: list[Expression], counts: list[Expression]) -> Offer:
    """The slowest sets the rate. A joint input takes the members in each of their orders."""
    at, size = totals[0].at, party.group.size
    assert isinstance(size, Number)
    upper_bound = joined(at, "+", totals)
    present = [conditional(at, is_positive(n), total, upper_bound) for total, n in zip(totals, counts, strict=True)]
    least = operation(at, "min", *present) if len(totals) > 1 else totals[0]
    rate = conditional(at, operation(at, "==", joined(at, "+", counts), size), least)
    members = int(size.value)
    return Offer(rate, least, [Way((party,) * members, (least,), (Number(at, math.factorial(members)),))])


def _kinds(action: str) -> list[Kind]:
    return [Kind(action, False), Kind(action, True)]


def _unmixed(at: Position, action: str, side: Offers) -> Expression:
    cause = f"a side of this cooperation offers `{action}` both actively and passively, so it has no apparent rate"
    has_both = joined(at, "and", [is_positive(offer.rate) for offer in side.values()])
    return must_be(at, has_both, 0, cause, "Give both a rate, or neither.")


def _together(
    at: Position, left: tuple[Kind, Offer], right: tuple[Kind, Offer], checks: tuple[Expression, ...]
) -> tuple[Kind, Offer]:
    (kind, one), (other_kind, other) = (right, left) if left[0].is_passive else (left, right)
    if len(one.ways) * len(other.ways) > limits.COMBINATIONS:
        raise at.error(f"the components take `{kind.action}` together in over {limits.COMBINATIONS:,} ways, the limit")
    if kind == other_kind:
        rate = operation(at, "min", one.rate, other.rate)
        if_enabled = operation(at, "min", one.if_enabled, other.if_enabled)
        above, below = [if_enabled, *checks], [one.if_enabled, other.if_enabled]
    else:
        rate, if_enabled = conditional(at, is_positive(other.rate), one.rate), one.if_enabled
        above, below = [*checks], [other.if_enabled]
    ways = [
        Way((*a.parties, *b.parties), (*a.above, *b.above, *above), (*a.below, *b.below, *below))
        for a in one.ways
        for b in other.ways
    ]
    if max([len(way.parties) for way in ways]) > limits.INPUTS:
        raise at.error(f"over {limits.INPUTS} components take `{kind.action}` together, which is the limit")
    return kind, Offer(rate, if_enabled, ways)
