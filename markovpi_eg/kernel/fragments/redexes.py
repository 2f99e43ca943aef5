"""Lists what the soup can do: one move for each orbit, with its multiplicity."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import EVENT, INPUT, OUTPUT, TAU, TIMED
from markovpi_eg.kernel.fragments.layout import (
    COMPONENTS,
    MAY_RECEIVE,
    MAY_SEND,
    NAMES,
    REDEXES,
    SOUP_FULL,
    Catalogue,
    Soup,
)
from markovpi_eg.kernel.fragments.soup import name_of
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.rates import NEVER, NO_RATE


def channel_of(catalogue: Catalogue, soup: Soup, component: int, summand: int) -> int:
    first = soup.components.first_use[component]
    return name_of(catalogue, soup.uses.name, first, catalogue.summands.first_operand[summand])


def rate_of(catalogue: Catalogue, soup: Soup, name: int) -> int:
    rate: int = catalogue.fixed.rate[-1 - name] if name < 0 else soup.names.rate[name]
    return rate


def meeting_rate(catalogue: Catalogue, offer: int, channel_rate: int) -> int:
    """The number of the rate at which the rules let an offer be answered: NO_RATE for a reduction, or NEVER."""
    action = catalogue.meetings[2 * catalogue.summands.arity[offer] + int(channel_rate != NO_RATE)]
    return NO_RATE if action == TAU else channel_rate if action == TIMED else NEVER


def list_redexes(work: Work, is_glance: bool) -> int:
    """A redex's sort is the action that it shows. An event is a TAU, and so is a communication inside, unless TIMED.

    A glance leaves out the timed ones, and all but one receiver of each output.
    """
    catalogue, soup = work.catalogue, work.soup
    summands, components = catalogue.summands, soup.components
    soup.registers[REDEXES] = 0
    for one in range(soup.registers[COMPONENTS]):
        kind, alike = components.kind[one], float(components.orbit_size[one]) * components.copies[one]
        for summand in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] if alike else 0):
            action, rate, channel = summands.action[summand], summands.rate[summand], -1
            if action >= OUTPUT:
                channel = channel_of(catalogue, soup, one, summand)
                rate = meeting_rate(catalogue, summand, rate_of(catalogue, soup, channel))
            if rate != NEVER and channel < 0:
                sort = TAU if action == EVENT else action
                _add(soup, sort, one, summand, -1, -1, rate, alike * summands.copies[summand])
            if rate != NEVER and action == OUTPUT and soup.registers[NAMES] and not (is_glance and rate):
                _add_communications(work, one, summand, channel, rate, is_glance)
    return SOUP_FULL if soup.registers[REDEXES] > len(soup.redexes.sort) else 0


def _add_communications(work: Work, sender: int, output: int, channel: int, rate: int, is_glance: bool) -> None:
    catalogue, soup = work.catalogue, work.soup
    summands, components = catalogue.summands, soup.components
    outputs = float(components.orbit_size[sender]) * components.copies[sender] * summands.copies[output]
    # If every symmetry keeps the output in place, then one receiver stands for its orbit, too.
    stays = components.orbit_size[sender] == 1 and not catalogue.kinds.is_symmetric[components.kind[sender]]
    at = soup.registers[COMPONENTS] - 1 if channel < 0 else soup.names.first_use[channel]
    while at >= 0:
        receiver = at if channel < 0 else soup.uses.owner[at]
        at = at - 1 if channel < 0 else soup.uses.next[at]
        pairs = outputs * (components.copies[receiver] - int(receiver == sender))
        pairs *= components.orbit_size[receiver] if stays else 1
        kind = components.kind[receiver]
        work.effort[0] -= 1
        for taker in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] if pairs else 0):
            if takes(catalogue, soup, receiver, taker, channel, summands.arity[output]):
                sort = TIMED if rate else TAU
                _add(soup, sort, sender, output, receiver, taker, rate, pairs * summands.copies[taker])
                at = -1 if is_glance else at


def takes(catalogue: Catalogue, soup: Soup, component: int, summand: int, channel: int, arity: int) -> bool:
    is_input = catalogue.summands.action[summand] == INPUT and catalogue.summands.arity[summand] == arity
    return bool(is_input and channel_of(catalogue, soup, component, summand) == channel)


def _add(soup: Soup, sort: int, one: int, summand: int, other: int, taker: int, rate: int, multiplicity: float) -> None:
    redexes, redex = soup.redexes, soup.registers[REDEXES]
    soup.registers[REDEXES] += 1
    if redex < len(redexes.sort):
        redexes.sort[redex], redexes.one[redex], redexes.summand[redex] = sort, one, summand
        redexes.other[redex], redexes.other_summand[redex] = other, taker
        redexes.rate[redex], redexes.multiplicity[redex] = rate, multiplicity


def is_sole(catalogue: Catalogue, soup: Soup, one: int, other: int) -> bool:
    """Whether the one or two components of a reduction can take part in no other, before it or time has passed."""
    kinds, summands = catalogue.kinds, catalogue.summands
    actors, reductions = 1 if other < 0 or other == one else 2, 0
    for side in range(actors):
        actor = other if side else one
        kind = soup.components.kind[actor]
        for summand in range(kinds.first_summand[kind], kinds.end_summand[kind]):
            action = summands.action[summand]
            reductions += int(action <= EVENT)
            channel = channel_of(catalogue, soup, actor, summand) if action >= OUTPUT else 0
            if action < OUTPUT or meeting_rate(catalogue, summand, rate_of(catalogue, soup, channel)):
                continue
            if channel < 0:
                return False
            use = soup.names.first_use[channel]
            while use >= 0:
                holder = soup.uses.owner[use]
                if holder != one and holder != other:
                    if catalogue.slots.threat[soup.uses.role[use]] & (MAY_RECEIVE if action == OUTPUT else MAY_SEND):
                        return False
                elif action == OUTPUT:
                    partner = soup.components.kind[holder]
                    for taker in range(kinds.first_summand[partner], kinds.end_summand[partner]):
                        reductions += int(takes(catalogue, soup, holder, taker, channel, summands.arity[summand]))
                use = soup.uses.next[use]
    return reductions == 1
