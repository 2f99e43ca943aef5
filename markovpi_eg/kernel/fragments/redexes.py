"""Lists what the soup can do: one move for each orbit, with its multiplicity."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import BROADCAST, EVENT, INPUT, JOINT, OUTPUT, TAU, TIMED
from markovpi_eg.kernel.fragments.layout import (
    COMPONENTS,
    MAY_RECEIVE,
    MAY_SEND,
    NAMES,
    PARTIES,
    REDEXES,
    SOUP_FULL,
    Catalogue,
    Soup,
)
from markovpi_eg.kernel.fragments.offers import (
    add_party,
    add_redex,
    channel_of,
    component_at,
    first_place,
    has_room,
    next_place,
    offers,
    pace_of,
)
from markovpi_eg.kernel.fragments.parties import list_broadcast, list_joint
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.rates import NEVER, NO_RATE


def list_redexes(work: Work, is_glance: bool) -> int:
    """A redex's sort is the action that it shows. An event is a TAU, and so is a communication inside, unless TIMED.

    A glance leaves out the timed ones, and all but one receiver of each output.
    """
    catalogue, soup = work.catalogue, work.soup
    summands, components = catalogue.summands, soup.components
    soup.registers[REDEXES] = soup.registers[PARTIES] = status = 0
    for one in range(soup.registers[COMPONENTS]):
        kind, alike = components.kind[one], float(components.orbit_size[one]) * components.copies[one]
        for summand in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] if alike else 0):
            action, ways = summands.action[summand], alike * summands.copies[summand]
            if action < OUTPUT:
                add_redex(soup, TAU if action == EVENT else action, one, summand, action == TIMED, ways)
            elif action == JOINT:
                status = min(status, list_joint(work, one, summand, ways, is_glance))
            elif action == BROADCAST:
                status = min(status, list_broadcast(work, one, summand, ways, is_glance))
            else:
                channel, pace = channel_of(catalogue, soup, one, summand, 0), pace_of(catalogue, soup, one, summand)
                if pace != NEVER and channel < 0:
                    add_redex(soup, action, one, summand, pace != NO_RATE, ways)
                if pace != NEVER and action == OUTPUT and soup.registers[NAMES] and not (is_glance and pace):
                    _add_communications(work, one, summand, channel, pace != NO_RATE, is_glance)
    return status if has_room(soup) else SOUP_FULL


def _add_communications(work: Work, sender: int, output: int, channel: int, is_timed: bool, is_glance: bool) -> None:
    catalogue, soup = work.catalogue, work.soup
    summands, components = catalogue.summands, soup.components
    outputs = float(components.orbit_size[sender]) * components.copies[sender] * summands.copies[output]
    # If every symmetry keeps the output in place, then one receiver stands for its orbit, too.
    stays = components.orbit_size[sender] == 1 and not catalogue.kinds.is_symmetric[components.kind[sender]]
    place = first_place(soup, channel)
    while place >= 0:
        receiver, place = component_at(soup, channel, place), next_place(soup, channel, place)
        pairs = outputs * (components.copies[receiver] - int(receiver == sender))
        pairs *= components.orbit_size[receiver] if stays else 1
        kind = components.kind[receiver]
        work.effort[0] -= 1
        for taker in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] if pairs else 0):
            if offers(catalogue, soup, receiver, taker, INPUT, channel, summands.arity[output]):
                add_redex(soup, TIMED if is_timed else TAU, sender, output, is_timed, pairs * summands.copies[taker])
                add_party(soup, receiver, taker, 1)
                place = -1 if is_glance else place


def is_sole(catalogue: Catalogue, soup: Soup, redex: int) -> bool:
    """Whether the components of a reduction can take part in no other, before it or time has passed."""
    redexes = soup.redexes
    one, action = redexes.one[redex], catalogue.summands.action[redexes.summand[redex]]
    if action >= JOINT:
        return bool(action == JOINT and _is_sole_joining(catalogue, soup, redex))
    other = soup.parties.component[redexes.first_party[redex]] if action == OUTPUT else -1
    return _is_sole_pair(catalogue, soup, one, other)


def _is_urgent(catalogue: Catalogue, soup: Soup, component: int, summand: int) -> bool:
    """Whether it can be part of a reduction."""
    action = catalogue.summands.action[summand]
    return bool(action <= EVENT or (action >= OUTPUT and pace_of(catalogue, soup, component, summand) == NO_RATE))


def _is_sole_pair(catalogue: Catalogue, soup: Soup, one: int, other: int) -> bool:
    kinds, summands = catalogue.kinds, catalogue.summands
    actors, reductions = 1 if other < 0 or other == one else 2, 0
    for side in range(actors):
        actor = other if side else one
        kind = soup.components.kind[actor]
        for summand in range(kinds.first_summand[kind], kinds.end_summand[kind]):
            action = summands.action[summand]
            reductions += int(action <= EVENT)
            if action < OUTPUT or not _is_urgent(catalogue, soup, actor, summand):
                continue
            channel = channel_of(catalogue, soup, actor, summand, 0)
            if channel < 0 or action >= JOINT:
                return False
            use = soup.names.first_use[channel]
            while use >= 0:
                holder = soup.uses.owner[use]
                if holder != one and holder != other:
                    if catalogue.slots.threat[soup.uses.role[use]] & (MAY_RECEIVE if action == OUTPUT else MAY_SEND):
                        return False
                elif action == OUTPUT:
                    partner, arity = soup.components.kind[holder], summands.arity[summand]
                    for taker in range(kinds.first_summand[partner], kinds.end_summand[partner]):
                        reductions += int(offers(catalogue, soup, holder, taker, INPUT, channel, arity))
                use = soup.uses.next[use]
    return reductions == 1


def _is_sole_joining(catalogue: Catalogue, soup: Soup, redex: int) -> bool:
    """No actor has another urgent summand, and nobody but its two ends can use a channel."""
    leader = soup.redexes.one[redex]
    for party in range(soup.redexes.first_party[redex], soup.redexes.end_party[redex]):
        sender = soup.parties.component[party]
        channel = channel_of(catalogue, soup, sender, soup.parties.summand[party], 0)
        if channel < 0 or _urgent_summands(catalogue, soup, sender) > 1:
            return False
        use = soup.names.first_use[channel]
        while use >= 0:
            holder = soup.uses.owner[use]
            if holder != leader and holder != sender and catalogue.slots.threat[soup.uses.role[use]]:
                return False
            use = soup.uses.next[use]
    return _urgent_summands(catalogue, soup, leader) == 1


def _urgent_summands(catalogue: Catalogue, soup: Soup, component: int) -> int:
    kind, count = soup.components.kind[component], 0
    for summand in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind]):
        count += int(_is_urgent(catalogue, soup, component, summand))
    return count
