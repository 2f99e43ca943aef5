"""The outcomes of a broadcast: the ways to deal the copies of each listener out among its options.

Two copies of `a().P + a().Q` have the deals (2, 0), (1, 1) and (0, 2), in 1, 2 and 1 ways. Most listeners have one
option, and so there is one deal, however many copies they have.
"""

from __future__ import annotations

from markovpi_eg.kernel.packing import MOST_WAYS, Deal
from markovpi_eg.language.limits import OUTCOMES


def add_option(deal: Deal, options: int, listener: int, copies: int, option: int, multiplicity: float) -> int:
    """The options of a listener come together, and at first it takes the first. Returns their number, room or not."""
    if options < len(deal.listener):
        deal.listener[options], deal.option[options], deal.multiplicity[options] = listener, option, multiplicity
        deal.taken[options] = 0 if options and deal.listener[options - 1] == listener else copies
    return options + 1


def has_too_many(deal: Deal, options: int) -> bool:
    """Whether the deals are past the limit. Ask before the first `next_deal`."""
    deals, copies, rank = 1.0, 0, 0
    for at in range(options):
        copies, rank = (deal.taken[at], 0) if deal.taken[at] else (copies, rank + 1)
        deals = deals * (copies + rank) / rank if rank and deals <= OUTCOMES + 0.5 else deals
    return deals > OUTCOMES + 0.5


def next_deal(deal: Deal, options: int) -> bool:
    """False after the last."""
    end = options
    while end:
        at, moved, deal.taken[end - 1] = end - 2, deal.taken[end - 1], 0
        while at >= 0 and deal.listener[at] == deal.listener[end - 1] and deal.taken[at] == 0:
            at -= 1
        if at >= 0 and deal.listener[at] == deal.listener[end - 1]:
            deal.taken[at] -= 1
            deal.taken[at + 1] = moved + 1
            return True
        deal.taken[at + 1], end = moved, at + 1
    return False


def ways_of(deal: Deal, options: int, ways: float) -> float:
    """The given ways times those of the present deal, or MOST_WAYS if that is less."""
    earlier = 0  # the copies of this listener that take its earlier options
    for at in range(options):
        earlier = earlier if at and deal.listener[at - 1] == deal.listener[at] else 0
        taken, step = deal.taken[at], 0
        while step < min(earlier, taken) and ways < MOST_WAYS:
            ways, step = ways * (earlier + taken - step) / (step + 1), step + 1
        step = 0
        while step < taken and deal.multiplicity[at] > 1 and ways < MOST_WAYS:
            ways, step = ways * min(deal.multiplicity[at], MOST_WAYS / ways + 1), step + 1
        earlier += taken
    return min(ways, MOST_WAYS)
