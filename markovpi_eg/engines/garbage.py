"""The side condition of the law `garbage`: on which private names nobody can ever answer."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence, Set
from typing import NamedTuple

from markovpi_eg.language.syntax import Exact


class Waiting(NamedTuple):
    channel: Hashable
    arity: int
    is_output: bool


class Holder(NamedTuple):
    """A component under some restrictions."""

    names: Collection[Hashable]
    copies: int
    offers: Sequence[Waiting]  # Each input of a joint input counts as one that stands alone.
    moves_alone: bool  # It has a tau, a delay or a broadcast; or a match, which the law does not look into.


def dead_names(holders: Sequence[Holder], rates: Mapping[Hashable, Exact | None]) -> set[Hashable]:
    """The bound names that only one component holds, and those of stuck fragments. `rates` has all bound names.

    Scopes can be narrowed, so such a fragment may be part of a larger one, if it makes no offer on a name of the rest.
    """
    copies = dict.fromkeys(rates, 0)
    offering: dict[Waiting, set[int]] = {}
    waiting: dict[Hashable, set[int]] = {name: set() for name in rates}
    for number, holder in enumerate(holders):
        for name in copies.keys() & holder.names:
            copies[name] += holder.copies
        for offer in holder.offers:
            offering.setdefault(offer, set()).add(number)
            waiting.get(offer.channel, set()).add(number)

    def may_fire(offer: Waiting, number: int) -> bool:
        partners = offering.get(offer._replace(is_output=not offer.is_output), ())
        is_met = len(partners) > (number in partners and holders[number].copies == 1)
        return offer.channel not in rates or (is_met and rates[offer.channel] != 0)

    alive = [
        n
        for n, holder in enumerate(holders)
        if holder.moves_alone or any(may_fire(offer, n) for offer in holder.offers)
    ]
    seen = set(alive)
    for number in alive:  # which grows meanwhile
        reached = {other for name in holders[number].names for other in waiting.pop(name, ())} - seen
        seen |= reached
        alive += reached
    return {name for name, count in copies.items() if count == 1 or name in waiting}


def waits_in_vain(channels: Sequence[Hashable], dead: Set[Hashable]) -> bool:
    """Whether the law removes a summand that waits on these channels.

    A joint input goes only once all of them are dead. Another may be global, or become so, and `count` sees it.
    """
    return bool(channels) and all(channel in dead for channel in channels)
