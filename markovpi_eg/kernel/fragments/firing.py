"""Takes a redex in the soup, and writes the move that leads to the result."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import BROADCAST, EVENT, INPUT, JOINT, OUTPUT, SENDING
from markovpi_eg.kernel.fragments.forms import fragment_of_kind, split
from markovpi_eg.kernel.fragments.garbage import collect
from markovpi_eg.kernel.fragments.layout import COMPONENTS, MOVES_FULL, USES, Catalogue
from markovpi_eg.kernel.fragments.offers import arity_of, channel_of, ports_of, rate_of
from markovpi_eg.kernel.fragments.soup import continue_copies, link, name_of, take_back
from markovpi_eg.kernel.fragments.work import COLLECTS, HAS_MATCHES, Work
from markovpi_eg.kernel.keys import intern
from markovpi_eg.kernel.packing import LONGEST_TARGET, LOOSE_BROADCAST, MOVES, NO_PORT, ORDINARY, Rules
from markovpi_eg.kernel.rates import times
from markovpi_eg.kernel.words import are_equal
from markovpi_eg.statespace.space import SHIFT
from markovpi_eg.statespace.table import NO_COURIER


def add_step(work: Work, redex: int, multiplicity: float) -> int:
    """Add the move of a redex that needs no other fragment, with the port under which its events are counted."""
    catalogue, soup, port = work.catalogue, work.soup, NO_PORT
    one, summand = soup.redexes.one[redex], soup.redexes.summand[redex]
    action = catalogue.summands.action[summand]
    if action == JOINT:
        port = joint_port(work, one, summand)
    elif action in (EVENT, OUTPUT, BROADCAST):
        name = channel_of(catalogue, soup, one, summand, 0)
        port = port_of(work, one, summand, 0) if name < 0 and catalogue.fixed.is_global[-1 - name] else NO_PORT
    rate = rate_of_redex(work, redex)
    if port < NO_PORT or rate < 0:
        return min(port, rate)
    move = add_firing(work, redex, multiplicity, rate)
    if move >= 0:
        work.rules.moves.port[move] = port
        work.rules.moves.sort[move] = LOOSE_BROADCAST if action == BROADCAST else ORDINARY
    return move


def port_of(work: Work, component: int, summand: int, port: int) -> int:
    """The number of a summand's port, whose channel is fixed."""
    code = work.soup.code
    code[0] = -1 - channel_of(work.catalogue, work.soup, component, summand, port)
    code[1] = arity_of(work.catalogue, summand, port)
    return intern(work.store.ports, code, 2)


def joint_port(work: Work, component: int, joint: int) -> int:
    """One number for all the ports of a joint input whose channels are fixed. NO_PORT if there are none."""
    key, length = work.soup.best_code, 1
    for port in range(ports_of(work.catalogue, joint)):
        if channel_of(work.catalogue, work.soup, component, joint, port) < 0:
            key[length] = number = port_of(work, component, joint, port)
            if number < 0:
                return number
            length += 1
    key[0] = key[length] = 0
    return intern(work.store.ports, key, length + 1) if length > 1 else NO_PORT


def rate_of_redex(work: Work, redex: int) -> int:
    """The number of the product of the rates and weights of its summands, and of the channels that they send on."""
    redexes, parties = work.soup.redexes, work.soup.parties
    rate = _times_factors(work, 0, redexes.one[redex], redexes.summand[redex])
    for party in range(redexes.first_party[redex], redexes.end_party[redex]):
        rate = _times_factors(work, rate, parties.component[party], parties.summand[party])
    return rate


def _times_factors(work: Work, rate: int, component: int, summand: int) -> int:
    catalogue, soup, rates = work.catalogue, work.soup, work.rules.numbered
    rate = times(rates, rate, catalogue.summands.rate[summand], soup.code)
    if catalogue.summands.action[summand] in SENDING:
        channel = channel_of(catalogue, soup, component, summand, 0)
        return times(rates, rate, rate_of(catalogue, soup, channel), soup.code)
    return rate


def fire(work: Work, redex: int) -> int:
    """Let its components take their steps. If it has nobody for a sender, the soup has the message already."""
    redexes, parties = work.soup.redexes, work.soup.parties
    one, summand = redexes.one[redex], redexes.summand[redex]
    first, end, status = redexes.first_party[redex], redexes.end_party[redex], 0
    if one >= 0 and work.catalogue.summands.action[summand] == JOINT:
        for party in range(first, end):
            status = send(work, parties.component[party], parties.summand[party], status) if status >= 0 else status
        return receive(work, one, summand, 1) if status >= 0 else status
    if one >= 0:
        status = send(work, one, summand, 0) if first < end else _follow(work, one, summand, 1)
    for party in range(first, end):
        if status >= 0:
            status = receive(work, parties.component[party], parties.summand[party], parties.copies[party])
    return status


def send(work: Work, sender: int, output: int, length: int) -> int:
    """Take an output, and add what it sends to a message of some length. Returns the new length."""
    catalogue, soup = work.catalogue, work.soup
    first: int = catalogue.summands.first_operand[output] + 1
    arity: int = catalogue.summands.arity[output]
    for at in range(arity):
        soup.message[length + at] = name_of(catalogue, soup.uses.name, soup.components.first_use[sender], first + at)
    status = _follow(work, sender, output, 1)
    return length + arity if status >= 0 else status


def receive(work: Work, receiver: int, taker: int, copies: int) -> int:
    catalogue, soup = work.catalogue, work.soup
    for at in range(catalogue.summands.arity[taker]):
        soup.arguments[catalogue.kinds.slots[soup.components.kind[receiver]] + at] = soup.message[at]
    return _follow(work, receiver, taker, copies)


def _follow(work: Work, component: int, summand: int, copies: int) -> int:
    """Replace some copies of a component with what follows one of its prefixes."""
    catalogue, soup, kind = work.catalogue, work.soup, work.soup.components.kind[component]
    soup.components.copies[component] -= copies
    for slot in range(catalogue.kinds.slots[kind]):
        soup.arguments[slot] = soup.uses.name[soup.components.first_use[component] + slot]
    # A match can take from a component the names that stand for its copies.
    may_fold = not (work.registers[HAS_MATCHES] and INPUT <= catalogue.summands.action[summand] <= JOINT)
    return continue_copies(catalogue, work.store, soup, kind, summand, may_fold, copies)


def add_firing(work: Work, redex: int, multiplicity: float, rate: int) -> int:
    """Add the move of a redex. Where a lone component becomes one without slots, the soup is left as it is."""
    catalogue, soup, rules, summand = work.catalogue, work.soup, work.rules, work.soup.redexes.summand[redex]
    is_alone = soup.registers[COMPONENTS] == 1 == soup.components.copies[0] and soup.registers[USES] == 0
    part = _only_part(catalogue, summand) if is_alone and not work.registers[COLLECTS] else -1
    if part < 0 or catalogue.kinds.slots[catalogue.parts.kind[part]]:
        return add_move(work, fire(work, redex), multiplicity, rate)
    start, fragment = rules.moves.target[rules.registers[MOVES]], fragment_of_kind(work, catalogue.parts.kind[part])
    if fragment < 0 or start == len(rules.targets):
        return fragment if fragment < 0 else MOVES_FULL
    rules.targets[start] = fragment << SHIFT | catalogue.parts.copies[part]
    work.effort[0] -= 8
    return close_move(rules, start + 1, multiplicity, rate)


def _only_part(catalogue: Catalogue, summand: int) -> int:
    """What follows a summand, if that is copies of one component. Else -1."""
    groups, group = catalogue.groups, catalogue.summands.first_group[summand]
    if catalogue.summands.end_group[summand] != group + 1 or groups.binders[group] or groups.copies[group] != 1:
        return -1
    part: int = groups.first_part[group]
    return part if groups.end_part[group] == part + 1 and catalogue.parts.copies[part] else -1


def add_move(work: Work, status: int, multiplicity: float, rate: int) -> int:
    """Unless the step has failed, add a move that leads to the soup, and take the step back."""
    rules = work.rules
    start = rules.moves.target[rules.registers[MOVES]]
    if status < 0:
        return status
    link(work.catalogue, work.soup, True)
    end = collect(work) if work.registers[COLLECTS] else 0
    if end >= 0:
        end = (
            split(work, rules.targets, start)
            if start + work.soup.registers[COMPONENTS] <= len(rules.targets)
            else MOVES_FULL
        )
    take_back(work.catalogue, work.soup)
    return close_move(rules, end, multiplicity, rate) if end >= 0 else end


def close_move(rules: Rules, end: int, multiplicity: float, rate: int) -> int:
    moves = rules.moves
    move: int = rules.registers[MOVES]
    if move + 2 > len(moves.target):
        return MOVES_FULL
    moves.multiplicity[move], moves.rate[move], moves.target[move + 1] = multiplicity, rate, end
    moves.port[move], moves.courier[move], moves.sort[move] = NO_PORT, NO_COURIER, ORDINARY
    rules.registers[MOVES] = move + 1
    rules.registers[LONGEST_TARGET] = max(rules.registers[LONGEST_TARGET], end - moves.target[move])
    return move


def merged(rules: Rules, first: int, last: int) -> int:
    """Add the last move to an earlier one that is like it, if there is one. Returns where it stands."""
    moves, target = rules.moves, rules.moves.target
    for move in range(first, last):
        if (moves.rate[move], moves.port[move]) == (moves.rate[last], moves.port[last]) and are_equal(
            rules.targets, target[move], target[move + 1], rules.targets, target[last], target[last + 1]
        ):
            moves.multiplicity[move] += moves.multiplicity[last]
            moves.sort[move], rules.registers[MOVES] = max(moves.sort[move], moves.sort[last]), last
            return move
    return last
