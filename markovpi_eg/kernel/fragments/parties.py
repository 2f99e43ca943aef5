"""Lists the redexes that a joint input or a broadcast leads among the components of the soup."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import BROADCAST, INPUT, JOINT, OUTPUT, TAU, TIMED
from markovpi_eg.kernel.deals import add_option, has_too_many, next_deal, ways_of
from markovpi_eg.kernel.fragments.layout import NAMES, SOUP_FULL, TOO_BROAD, Catalogue, Soup
from markovpi_eg.kernel.fragments.offers import (
    add_party,
    add_redex,
    arity_of,
    channel_of,
    component_at,
    first_place,
    has_room,
    next_place,
    offers,
    pace_of,
    ports_of,
    rate_of,
)
from markovpi_eg.kernel.fragments.soup import name_of
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.packing import PAUSED
from markovpi_eg.kernel.rates import NEVER, NO_RATE

ANYWHERE = -1  # in the place of a host
NOBODY = -1  # in the place of a component, or of its summand


def list_joint(work: Work, one: int, joint: int, ways: float, is_glance: bool) -> int:
    """Its lead, if others could send to it, and its steps inside the fragment. A glance stops at the first."""
    catalogue, soup = work.catalogue, work.soup
    pace, is_open = pace_of(catalogue, soup, one, joint), False
    if ports_of(catalogue, joint) > len(soup.senders.host):
        return SOUP_FULL
    for port in range(ports_of(catalogue, joint)):
        soup.senders.host[port] = ANYWHERE
        is_open |= channel_of(catalogue, soup, one, joint, port) < 0
    if is_open and pace != NEVER:
        add_redex(soup, JOINT, one, joint, pace != NO_RATE, ways)
    if pace == NEVER or not soup.registers[NAMES] or (is_glance and pace != NO_RATE):
        return 0
    return list_joinings(work, one, joint, ways, is_glance)


def list_joinings(work: Work, one: int, joint: int, ways: float, is_glance: bool) -> int:
    """Pick a sender for one input after another, in every way. Each input's `host` is given.

    As in `kernel.leads`, interchangeable inputs get their senders in order.
    """
    catalogue, soup, senders = work.catalogue, work.soup, work.soup.senders
    inputs = ports_of(catalogue, joint)
    for port in range(inputs):
        senders.channel[port] = channel_of(catalogue, soup, one, joint, port)
        senders.arity[port] = arity_of(catalogue, joint, port)
        senders.previous[port], senders.later[port], wanted = NOBODY, 0, 1
        for earlier in range(port):
            if senders.channel[earlier] == senders.channel[port] and senders.arity[earlier] == senders.arity[port]:
                is_interchangeable = not senders.arity[port] and senders.host[earlier] == senders.host[port]
                senders.previous[port] = earlier if is_interchangeable else senders.previous[port]
                senders.later[earlier], wanted = senders.later[earlier] + int(is_interchangeable), wanted + 1
        if _is_short(work, port, first_place(soup, senders.channel[port]), wanted):
            return 0
    port, senders.place[0], senders.summand[0] = 0, first_place(soup, senders.channel[0]), NOBODY
    while port >= 0 and has_room(soup) and work.effort[0] >= 0:
        left = _pick_next(work, one, port)
        senders.ways[port] = (senders.ways[port - 1] if port else ways) * left
        if not (left and _count_orders(work, port)):
            port -= 1
        elif port + 1 < inputs:
            port += 1
            senders.place[port], senders.summand[port] = first_place(soup, senders.channel[port]), NOBODY
            if senders.previous[port] != NOBODY:
                previous = senders.previous[port]
                senders.place[port], senders.summand[port] = senders.place[previous], senders.summand[previous] - 1
        elif _add_joining(catalogue, soup, one, joint, is_glance) and is_glance:
            return 0
    return PAUSED if port >= 0 and has_room(soup) else 0


def _count_orders(work: Work, port: int) -> bool:
    """Let a pick stand for its permutations with the earlier ones. False if too few senders come after it."""
    senders, earlier, rank, in_component, equal = work.soup.senders, port, 0, 0, 0
    while earlier != NOBODY:
        is_same = senders.component[earlier] == senders.component[port]
        rank, in_component = rank + 1, in_component + int(is_same)
        equal += int(is_same and senders.summand[earlier] == senders.summand[port])
        earlier = senders.previous[earlier]
    senders.ways[port] = senders.ways[port] * rank / equal
    return not (senders.later[port] and _is_short(work, port, senders.place[port], in_component + senders.later[port]))


def _is_short(work: Work, port: int, place: int, wanted: int) -> bool:
    """Whether fewer senders are left from a place on. A search would try the other inputs' outputs in vain."""
    catalogue, soup = work.catalogue, work.soup
    channel, arity = soup.senders.channel[port], soup.senders.arity[port]
    while place >= 0 and wanted > 0:
        component, place = component_at(soup, channel, place), next_place(soup, channel, place)
        kind, has_output = soup.components.kind[component], False
        for summand in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind]):
            has_output |= offers(catalogue, soup, component, summand, OUTPUT, channel, arity)
        wanted -= soup.components.copies[component] if has_output else 0
    return wanted > 0


def _pick_next(work: Work, one: int, port: int) -> float:
    """Go on to the next output that can serve an input. Returns the ways to pick it, or 0 if there is none."""
    catalogue, soup, senders = work.catalogue, work.soup, work.soup.senders
    channel, place, tried = senders.channel[port], senders.place[port], senders.summand[port]
    while place >= 0:
        component = component_at(soup, channel, place)
        kind, left = soup.components.kind[component], soup.components.copies[component] - int(component == one)
        for earlier in range(port):
            left -= int(senders.component[earlier] == component)
        if left and senders.host[port] in (ANYWHERE, soup.components.host[component]):
            for summand in range(
                max(tried + 1, catalogue.kinds.first_summand[kind]), catalogue.kinds.end_summand[kind]
            ):
                if offers(catalogue, soup, component, summand, OUTPUT, channel, senders.arity[port]):
                    senders.place[port], senders.component[port], senders.summand[port] = place, component, summand
                    return float(left) * int(catalogue.summands.copies[summand])
        place, tried = next_place(soup, channel, place), NOBODY
        work.effort[0] -= 1
    return 0.0


def _add_joining(catalogue: Catalogue, soup: Soup, one: int, joint: int, is_glance: bool) -> bool:
    """False if it is left out, since a glance needs no delay."""
    senders, inputs = soup.senders, ports_of(catalogue, joint)
    is_timed = pace_of(catalogue, soup, one, joint) != NO_RATE
    for port in range(inputs):
        is_timed |= pace_of(catalogue, soup, senders.component[port], senders.summand[port]) != NO_RATE
    if is_timed and is_glance:
        return False
    add_redex(soup, TIMED if is_timed else TAU, one, joint, is_timed, senders.ways[inputs - 1])
    for port in range(inputs):
        add_party(soup, senders.component[port], senders.summand[port], 1)
    return True


def list_broadcast(work: Work, one: int, broadcast: int, ways: float, is_glance: bool) -> int:
    """On a bound channel it is a reduction, and on a fixed one a lead. A glance leaves out who hears it."""
    catalogue, soup = work.catalogue, work.soup
    channel = channel_of(catalogue, soup, one, broadcast, 0)
    if pace_of(catalogue, soup, one, broadcast) == NEVER:
        return 0
    is_rated = rate_of(catalogue, soup, channel) != NO_RATE
    sort = BROADCAST if channel < 0 or is_rated else TAU
    if is_glance or is_rated or (channel < 0 and sends_bound_name(catalogue, soup, one, broadcast)):
        add_redex(soup, sort, one, broadcast, False, ways)
        return 0
    return list_hearings(work, sort, one, broadcast, channel, catalogue.summands.arity[broadcast], ways)


def sends_bound_name(catalogue: Catalogue, soup: Soup, component: int, summand: int) -> bool:
    first = catalogue.summands.first_operand[summand] + 1
    for at in range(first, first + catalogue.summands.arity[summand]):
        if name_of(catalogue, soup.uses.name, soup.components.first_use[component], at) >= 0:
            return True
    return False


def list_hearings(work: Work, sort: int, one: int, broadcast: int, channel: int, arity: int, ways: float) -> int:
    """A redex for each deal of the listeners among their inputs. The sender may be NOBODY."""
    catalogue, soup, deal = work.catalogue, work.soup, work.soup.deal
    place, options = first_place(soup, channel), 0
    while place >= 0:
        listener, place = component_at(soup, channel, place), next_place(soup, channel, place)
        kind, copies = soup.components.kind[listener], soup.components.copies[listener] - int(listener == one)
        for taker in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] if copies else 0):
            if offers(catalogue, soup, listener, taker, INPUT, channel, arity):
                options = add_option(deal, options, listener, copies, taker, float(catalogue.summands.copies[taker]))
    if options > len(deal.listener):
        return SOUP_FULL
    if has_too_many(deal, options):
        return TOO_BROAD
    while True:
        add_redex(soup, sort, one, broadcast, False, ways_of(deal, options, ways))
        for at in range(options):
            if deal.taken[at]:
                add_party(soup, deal.listener[at], deal.option[at], deal.taken[at])
        if not next_deal(deal, options):
            return 0
