"""Makes the moves of fragments that meet: of a receiver with a courier, and of all those that a plan names.

A *courier* is a message on its way. Its key is FIXED or HEARD with the channel and the names, for an output or a
broadcast of fixed names; or CARRIED with the fragment and the source of an output that has a bound name.
A *source* says which summand of a fragment is meant, by counting through those of all its components.
"""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import BROADCAST, INPUT, JOINT, TAU
from markovpi_eg.kernel.fragments.firing import add_move, add_step, fire, merged, receive, send
from markovpi_eg.kernel.fragments.forms import find_orbits
from markovpi_eg.kernel.fragments.layout import (
    COMPONENTS,
    NAMES,
    PARTIES,
    REDEXES,
    SOUP_FULL,
    UNANSWERED,
    USES,
)
from markovpi_eg.kernel.fragments.offers import channel_of, has_room, offers, ports_of
from markovpi_eg.kernel.fragments.parties import ANYWHERE, NOBODY, list_hearings, list_joinings, sends_bound_name
from markovpi_eg.kernel.fragments.soup import keep, link, name_of, unpack
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.keys import intern, read
from markovpi_eg.kernel.packing import MEETINGS, MOVES, PLANS, Integers, Rules
from markovpi_eg.kernel.words import meeting_slot, plan_slot
from markovpi_eg.statespace.space import SHIFT

FIXED, CARRIED, HEARD = range(3)


def check_kinds(work: Work, fragment: int, is_asked: bool) -> int:
    """UNANSWERED unless the summands of all its kinds are listed. They may have been forgotten since its moves were."""
    store, status = work.store, 0
    for at in range(store.content_starts[fragment], store.content_starts[fragment + 1]):
        if work.catalogue.kinds.first_summand[store.contents[at] >> SHIFT] < 0:
            work.by_kind.is_wanted[store.contents[at] >> SHIFT] |= int(is_asked)
            status = UNANSWERED
    return status


def open_fragment(work: Work, fragment: int) -> int:
    """Add a copy of it to the soup."""
    soup = work.soup
    status = unpack(work.catalogue, work.store, soup, fragment)
    if status >= 0:
        link(work.catalogue, soup, False)
        keep(soup)
        work.effort[0] -= 8 + 2 * (soup.registers[COMPONENTS] + soup.registers[USES])
    return status


def source_of(work: Work, component: int, summand: int) -> int:
    kinds, kind_of = work.catalogue.kinds, work.soup.components.kind
    source: int = summand - kinds.first_summand[kind_of[component]]
    for earlier in range(component):
        source += kinds.end_summand[kind_of[earlier]] - kinds.first_summand[kind_of[earlier]]
    return source


def _at_source(work: Work, source: int) -> tuple[int, int]:
    """The component and the summand, in the fragment that was opened first."""
    kinds, kind_of, component = work.catalogue.kinds, work.soup.components.kind, 0
    while kinds.first_summand[kind_of[component]] + source >= kinds.end_summand[kind_of[component]]:
        source -= kinds.end_summand[kind_of[component]] - kinds.first_summand[kind_of[component]]
        component += 1
    return component, kinds.first_summand[kind_of[component]] + source


def courier_of(work: Work, fragment: int, sender: int, output: int) -> int:
    catalogue, soup, code = work.catalogue, work.soup, work.soup.code
    if sends_bound_name(catalogue, soup, sender, output):
        code[0], code[1], code[2] = CARRIED, fragment, source_of(work, sender, output)
        return intern(work.store.couriers, code, 3)
    code[0] = HEARD if catalogue.summands.action[output] == BROADCAST else FIXED
    first, arity = catalogue.summands.first_operand[output], catalogue.summands.arity[output]
    for at in range(1 + arity):
        code[1 + at] = -1 - name_of(catalogue, soup.uses.name, soup.components.first_use[sender], first + at)
    return intern(work.store.couriers, code, 2 + arity)


def meet(work: Work, key: int) -> int:
    """A receiver takes a courier."""
    catalogue, soup, rules, receiver = work.catalogue, work.soup, work.rules, key & 0xFFFFFFFF
    slot, first = meeting_slot(rules.meetings.key, key), rules.registers[MOVES]
    if rules.meetings.key[slot]:
        return 0
    arity = read(work.store.couriers, (key >> 32) - 1, soup.code) - 2
    sort, channel, sender, output = soup.code[0], -1 - soup.code[1], NOBODY, NOBODY
    fragment, source = (soup.code[1], soup.code[2]) if sort == CARRIED else (receiver, 0)
    if min(check_kinds(work, receiver, True), check_kinds(work, fragment, True)) < 0:
        return UNANSWERED
    if sort == CARRIED:
        if open_fragment(work, fragment) < 0:
            return SOUP_FULL
        sender, output = _at_source(work, source)
        channel, arity = channel_of(catalogue, soup, sender, output, 0), catalogue.summands.arity[output]
    else:
        for at in range(arity):
            soup.message[at] = -1 - soup.code[2 + at]
    if sort == HEARD:
        status = _hear(work, receiver, channel, arity)
    else:
        status = _take(work, receiver, sender, output, channel, arity)
    if status >= 0:
        _enter(rules, slot, key, first)
    return status


def _take(work: Work, fragment: int, sender: int, output: int, channel: int, arity: int) -> int:
    """Add a move for each input of the fragment that can take an output."""
    catalogue, soup, first = work.catalogue, work.soup, work.soup.registers[COMPONENTS]
    status = open_fragment(work, fragment)
    status = find_orbits(work, fragment, first) if status >= 0 else status
    for receiver in range(first, soup.registers[COMPONENTS] if status >= 0 else 0):
        kind = soup.components.kind[receiver]
        alike = float(soup.components.orbit_size[receiver]) * soup.components.copies[receiver]
        for taker in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] if alike else 0):
            if offers(catalogue, soup, receiver, taker, INPUT, channel, arity):
                status = send(work, sender, output, 0) if sender != NOBODY else 0
                status = receive(work, receiver, taker, 1) if status >= 0 else status
                status = add_move(work, status, alike * catalogue.summands.copies[taker], 0)
                if status < 0:
                    return status
    return status


def _hear(work: Work, fragment: int, channel: int, arity: int) -> int:
    soup, first = work.soup, work.rules.registers[MOVES]
    soup.registers[REDEXES] = soup.registers[PARTIES] = 0
    status = open_fragment(work, fragment)
    status = list_hearings(work, TAU, NOBODY, NOBODY, channel, arity, 1.0) if status >= 0 else status
    status = status if has_room(soup) else SOUP_FULL
    for redex in range(soup.registers[REDEXES]):
        status = add_move(work, fire(work, redex), soup.redexes.multiplicity[redex], 0) if status >= 0 else status
        status = merged(work.rules, first, status) if status >= 0 else status
    return status


def gather(work: Work, plans: Integers, plan: int) -> int:
    """The fragments of a plan take the steps of its lead. `kernel.leads` describes plans."""
    catalogue, soup, rules, end = work.catalogue, work.soup, work.rules, plan + plans[plan]
    slot, first, status = plan_slot(rules, plans, plan), rules.registers[MOVES], 0
    if rules.meetings.key[slot]:
        return 0
    for at in range(plan + 2, end, 2):
        status = min(status, check_kinds(work, plans[at], True))
    status = _open_host(work, plans[plan + 2], 0) if status >= 0 else status
    if status < 0:
        return status
    one, summand = _at_source(work, plans[plan + 1])
    soup.registers[REDEXES] = soup.registers[PARTIES] = 0
    if catalogue.summands.action[summand] == JOINT:
        status = _open_senders(work, plans, plan, one, summand)
        status = list_joinings(work, one, summand, 1.0, False) if status >= 0 else status
    else:
        for at in range(plan + 3, end, 2):
            status = _open_listeners(work, plans[at + 1], plans[at]) if status >= 0 else status
        channel, arity = channel_of(catalogue, soup, one, summand, 0), catalogue.summands.arity[summand]
        status = list_hearings(work, TAU, one, summand, channel, arity, 1.0) if status >= 0 else status
    status = status if has_room(soup) else SOUP_FULL
    for redex in range(soup.registers[REDEXES]):
        status = add_step(work, redex, soup.redexes.multiplicity[redex]) if status >= 0 else status
        status = merged(rules, first, status) if status >= 0 else status
    if status >= 0:
        _enter(rules, slot, -1 - rules.registers[PLANS], first)
        for at in range(plan, end):
            rules.plans[rules.registers[PLANS] + at - plan] = plans[at]
        rules.registers[PLANS] += end - plan
    return status


def _open_host(work: Work, fragment: int, host: int) -> int:
    first = work.soup.registers[COMPONENTS]
    status = open_fragment(work, fragment)
    for component in range(first, work.soup.registers[COMPONENTS]):
        work.soup.components.host[component] = host
    return status


def _open_senders(work: Work, plans: Integers, plan: int, one: int, joint: int) -> int:
    """Open each host once, and give each input its host."""
    catalogue, soup, position = work.catalogue, work.soup, 0
    if ports_of(catalogue, joint) > len(soup.senders.host):
        return SOUP_FULL
    for port in range(ports_of(catalogue, joint)):
        soup.senders.host[port] = ANYWHERE
        if channel_of(catalogue, soup, one, joint, port) < 0:
            position += 1
            soup.senders.host[port] = host = plans[plan + 2 * position + 1]
            if host == position and _open_host(work, plans[plan + 2 * position + 2], host) < 0:
                return SOUP_FULL
    return 0


def _open_listeners(work: Work, fragment: int, copies: int) -> int:
    """The copies of a fragment without bound names stay one component."""
    soup, names = work.soup, work.soup.registers[NAMES]
    for _ in range(copies):
        if unpack(work.catalogue, work.store, soup, fragment) < 0:
            return SOUP_FULL
        if soup.registers[NAMES] == names:
            soup.components.copies[soup.registers[COMPONENTS] - 1] = copies
            break
    link(work.catalogue, soup, False)
    keep(soup)
    return 0


def _enter(rules: Rules, slot: int, key: int, first: int) -> None:
    rules.meetings.key[slot], rules.meetings.first[slot] = key, first
    rules.meetings.end[slot] = rules.registers[MOVES]
    rules.registers[MEETINGS] += 1
