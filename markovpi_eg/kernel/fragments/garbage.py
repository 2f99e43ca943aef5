"""The law `garbage` at the top of a state. The loop finds the dead names, and the e-graph says what is left."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import OUTPUT
from markovpi_eg.kernel.fragments.forms import gather
from markovpi_eg.kernel.fragments.layout import COMPONENTS, STAMP, UNANSWERED, USES
from markovpi_eg.kernel.fragments.offers import arity_of, channel_of, channel_operand, pace_of, ports_of
from markovpi_eg.kernel.fragments.soup import add_component, link, name_of, special_part
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.rates import NEVER

_ANY_ARITY = -1


def collect(work: Work) -> int:
    """Take from the linked soup the summands that wait on dead names, which can leave further names dead."""
    soup, changes = work.soup, 1
    while changes:
        work.effort[0] -= soup.registers[COMPONENTS] + soup.registers[USES]
        soup.registers[STAMP] += 1
        stamp, changes = soup.registers[STAMP], 0
        for component in range(soup.registers[COMPONENTS]):
            if soup.components.copies[component] and soup.components.gathered[component] != stamp:
                size, names, _ = gather(work, component, stamp)
                status = _collect_piece(work, size) if names else 0
                if status < 0:
                    return status
                changes += status
    return 0


def _collect_piece(work: Work, size: int) -> int:
    """Returns the number of components that it has changed."""
    kinds, soup, changes = work.catalogue.kinds, work.soup, 0
    for position in range(size):
        kind = soup.components.kind[soup.piece.members[position]]
        if kinds.first_summand[kind] < 0 and not kinds.fault[kind]:
            work.by_kind.is_wanted[kind], changes = 1, UNANSWERED
    if changes:
        return changes
    for position in range(size):
        if _acts(work, soup.piece.members[position], False):
            _spread_life(work, soup.piece.members[position])
    for position in range(size):  # which leaves few for the dearer test
        if _acts(work, soup.piece.members[position], True):
            _spread_life(work, soup.piece.members[position])
    for position in range(size):
        if _list_dead_slots(work, soup.piece.members[position]):
            status = _replace(work, soup.piece.members[position])
            if status < 0:
                return status
            changes += 1
    return changes


def _acts(work: Work, component: int, with_partner: bool) -> bool:
    """Whether one that is not yet known to live has a step or an offer on a fixed name."""
    catalogue, soup = work.catalogue, work.soup
    kind = soup.components.kind[component]
    if soup.components.walked[component] != soup.registers[STAMP]:
        if catalogue.kinds.has_match[kind]:
            return True
        for summand in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind]):
            if ports_of(catalogue, summand) == 0:
                return True
            for port in range(ports_of(catalogue, summand)):
                channel = channel_of(catalogue, soup, component, summand, port)
                is_output = catalogue.summands.action[summand] == OUTPUT
                if channel < 0 or (with_partner and is_output and _is_answered(work, component, summand, channel)):
                    return True
    return False


def _spread_life(work: Work, start: int) -> None:
    """The names of a living component live, and so does whoever waits on one. They are stamped as `walked`."""
    kinds, soup, stamp = work.catalogue.kinds, work.soup, work.soup.registers[STAMP]
    components, uses, queue = soup.components, soup.uses, soup.piece.queue
    queue[0], components.walked[start], queued = start, stamp, 1
    while queued:
        queued -= 1
        first = components.first_use[queue[queued]]
        for own in range(first, first + kinds.slots[components.kind[queue[queued]]]):
            name, use = uses.name[own], -1
            if name >= 0 and soup.names.walked[name] != stamp:
                soup.names.walked[name], use = stamp, soup.names.first_use[name]
            while use >= 0:
                other, use = uses.owner[use], uses.next[use]
                kind = components.kind[other]
                for summand in range(
                    kinds.first_summand[kind], kinds.end_summand[kind] if components.copies[other] else -1
                ):
                    if components.walked[other] != stamp and _waits_on(work, other, summand, name, _ANY_ARITY):
                        queue[queued], components.walked[other] = other, stamp
                        queued += 1


def _waits_on(work: Work, component: int, summand: int, name: int, arity: int) -> bool:
    for port in range(ports_of(work.catalogue, summand)):
        fits = arity in (_ANY_ARITY, arity_of(work.catalogue, summand, port))
        if fits and channel_of(work.catalogue, work.soup, component, summand, port) == name:
            return True
    return False


def _is_answered(work: Work, sender: int, output: int, channel: int) -> bool:
    """Each input of a joint input counts as one that stands alone."""
    catalogue, soup = work.catalogue, work.soup
    use = soup.names.first_use[channel] if pace_of(catalogue, soup, sender, output) != NEVER else -1
    while use >= 0:
        other = soup.uses.owner[use]
        kind = soup.components.kind[other]
        if soup.components.copies[other] > int(other == sender):
            for taker in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind]):
                is_input = catalogue.summands.action[taker] != OUTPUT
                if is_input and _waits_on(work, other, taker, channel, catalogue.summands.arity[output]):
                    return True
        use = soup.uses.next[use]
    return False


def _list_dead_slots(work: Work, component: int) -> bool:
    """Spell the pattern: the kind, a flag for each slot on which it waits in vain, and a 0. False if there is none."""
    catalogue, soup, found = work.catalogue, work.soup, False
    kind = soup.components.kind[component]
    soup.code[0] = kind
    for slot in range(catalogue.kinds.slots[kind] + 1):
        soup.code[1 + slot] = 0
    first_tested = catalogue.kinds.end_summand[kind] - catalogue.kinds.tested[kind]
    for summand in range(catalogue.kinds.first_summand[kind], first_tested):
        if soup.components.copies[component] and _waits_in_vain(work, component, summand):
            for port in range(ports_of(catalogue, summand)):
                soup.code[1 + catalogue.operands[channel_operand(catalogue, summand, port)]], found = 1, True
    return found


def _waits_in_vain(work: Work, component: int, summand: int) -> bool:
    for port in range(ports_of(work.catalogue, summand)):
        channel = channel_of(work.catalogue, work.soup, component, summand, port)
        if channel < 0 or not _is_dead(work, channel):
            return False
    return True


def _is_dead(work: Work, name: int) -> bool:
    soup, holders = work.soup, 0
    use = soup.names.first_use[name]
    while use >= 0 and holders < 2:
        holders, use = holders + soup.components.copies[soup.uses.owner[use]], soup.uses.next[use]
    return bool(holders == 1 or soup.names.walked[name] != soup.registers[STAMP])


def _replace(work: Work, component: int) -> int:
    """Put in the component's place the part that the spelt pattern stands for."""
    catalogue, soup = work.catalogue, work.soup
    part = special_part(catalogue, work.store, soup.code, catalogue.kinds.slots[soup.components.kind[component]] + 2)
    copies, soup.components.copies[component] = soup.components.copies[component], 0
    if part < 0 or catalogue.parts.copies[part] == 0:
        return min(part, 0)
    kind, old, new = catalogue.parts.kind[part], soup.components.first_use[component], soup.registers[COMPONENTS]
    first, is_tied = add_component(catalogue, soup, kind, copies), False
    if first < 0:
        return first
    for slot in range(catalogue.kinds.slots[kind]):
        soup.uses.name[first + slot] = name_of(
            catalogue, soup.uses.name, old, catalogue.parts.first_operand[part] + slot
        )
        is_tied |= soup.uses.name[first + slot] >= 0
    if not is_tied:  # so no name stands for the copies of its fragment any more
        soup.components.copies[new] *= soup.names.times[soup.piece.names[0]]
    soup.components.gathered[new] = soup.registers[STAMP]
    link(catalogue, soup, True)
    return 0
