"""What the summands of the soup's components offer, and the list of *redexes* that is made from those.

A redex is a move before its target is made: a summand of one component, and the *parties* that act with it.
"""

from __future__ import annotations

from markovpi_eg.engines.egraph.outlines import HEARD, JOINED, MEETING_SORTS, PLAIN
from markovpi_eg.engines.egraph.sums import BROADCAST, INPUT, JOINT, OUTPUT, TAU, TIMED
from markovpi_eg.kernel.fragments.layout import COMPONENTS, PARTIES, REDEXES, Catalogue, Soup
from markovpi_eg.kernel.fragments.soup import name_of
from markovpi_eg.kernel.rates import NEVER, NO_RATE


def ports_of(catalogue: Catalogue, summand: int) -> int:
    """On how many ports it waits."""
    action = catalogue.summands.action[summand]
    if action == JOINT:
        return int(catalogue.operands[catalogue.summands.first_operand[summand]])
    return int(OUTPUT <= action <= INPUT)


def channel_operand(catalogue: Catalogue, summand: int, port: int) -> int:
    """Where the channel of a port stands among the operands."""
    first: int = catalogue.summands.first_operand[summand]
    return first + 1 + 2 * port if catalogue.summands.action[summand] == JOINT else first


def arity_of(catalogue: Catalogue, summand: int, port: int) -> int:
    if catalogue.summands.action[summand] == JOINT:
        return int(catalogue.operands[channel_operand(catalogue, summand, port) + 1])
    return int(catalogue.summands.arity[summand])


def channel_of(catalogue: Catalogue, soup: Soup, component: int, summand: int, port: int) -> int:
    first = soup.components.first_use[component]
    return name_of(catalogue, soup.uses.name, first, channel_operand(catalogue, summand, port))


def rate_of(catalogue: Catalogue, soup: Soup, name: int) -> int:
    rate: int = catalogue.fixed.rate[-1 - name] if name < 0 else soup.names.rate[name]
    return rate


def meeting_rate(catalogue: Catalogue, summand: int, port: int, channel_rate: int) -> int:
    """How the rules let a port be answered: NO_RATE for a reduction, NEVER, or else a factor of the delay's rate."""
    action, factor = catalogue.summands.action[summand], channel_rate or catalogue.summands.rate[summand]
    sort = HEARD if action == BROADCAST else (JOINED if action == JOINT else PLAIN) + int(factor != NO_RATE)
    answer = catalogue.meetings[MEETING_SORTS * arity_of(catalogue, summand, port) + sort]
    return NO_RATE if answer == TAU else factor if answer == TIMED else NEVER


def pace_of(catalogue: Catalogue, soup: Soup, component: int, summand: int) -> int:
    """As `meeting_rate`, for all the ports of a summand."""
    pace = NO_RATE
    for port in range(max(1, ports_of(catalogue, summand))):
        channel_rate = rate_of(catalogue, soup, channel_of(catalogue, soup, component, summand, port))
        own = meeting_rate(catalogue, summand, port, channel_rate)
        pace = pace if pace == NEVER or own == NO_RATE else own
    return pace


def offers(
    catalogue: Catalogue, soup: Soup, component: int, summand: int, action: int, channel: int, arity: int
) -> bool:
    """Whether a summand is an OUTPUT or an INPUT on this port."""
    is_alike = catalogue.summands.action[summand] == action and catalogue.summands.arity[summand] == arity
    return bool(is_alike and channel_of(catalogue, soup, component, summand, 0) == channel)


def first_place(soup: Soup, channel: int) -> int:
    """The components that could know a channel are gone through by *places*: all of them, or a bound name's uses."""
    return int(soup.registers[COMPONENTS] - 1 if channel < 0 else soup.names.first_use[channel])


def next_place(soup: Soup, channel: int, place: int) -> int:
    return place - 1 if channel < 0 else int(soup.uses.next[place])


def component_at(soup: Soup, channel: int, place: int) -> int:
    return place if channel < 0 else int(soup.uses.owner[place])


def add_redex(soup: Soup, sort: int, one: int, summand: int, is_timed: bool, multiplicity: float) -> None:
    """It is counted even if there is no room for it. So is a party."""
    redexes, redex = soup.redexes, soup.registers[REDEXES]
    soup.registers[REDEXES] += 1
    if redex < len(redexes.sort):
        redexes.sort[redex], redexes.one[redex], redexes.summand[redex] = sort, one, summand
        redexes.is_timed[redex], redexes.multiplicity[redex] = int(is_timed), multiplicity
        redexes.first_party[redex] = redexes.end_party[redex] = soup.registers[PARTIES]


def add_party(soup: Soup, component: int, summand: int, copies: int) -> None:
    """Add one to the last redex."""
    parties, party = soup.parties, soup.registers[PARTIES]
    soup.registers[PARTIES] += 1
    if has_room(soup):
        parties.component[party], parties.summand[party], parties.copies[party] = component, summand, copies
        soup.redexes.end_party[soup.registers[REDEXES] - 1] = party + 1


def has_room(soup: Soup) -> bool:
    return bool(max(soup.registers[REDEXES], soup.registers[PARTIES]) <= len(soup.redexes.sort))
