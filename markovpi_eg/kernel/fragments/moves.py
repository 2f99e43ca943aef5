"""The loop that fills the rules: it makes the moves of fragments, and has those of their meetings made."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.egraph.sums import BRANCH, BROADCAST, INPUT, JOINT, OUTPUT, TAU, TIMED
from markovpi_eg.kernel.fragments.firing import (
    add_firing,
    add_move,
    add_step,
    close_move,
    joint_port,
    merged,
    port_of,
    rate_of_redex,
)
from markovpi_eg.kernel.fragments.forms import find_orbits
from markovpi_eg.kernel.fragments.layout import COMPONENTS, NAMES, REDEXES, UNANSWERED, USES
from markovpi_eg.kernel.fragments.meetings import check_kinds, courier_of, gather, meet, open_fragment, source_of
from markovpi_eg.kernel.fragments.offers import channel_of, ports_of, rate_of
from markovpi_eg.kernel.fragments.parties import sends_bound_name
from markovpi_eg.kernel.fragments.redexes import is_sole, list_redexes
from markovpi_eg.kernel.fragments.soup import empty, instantiate, keep
from markovpi_eg.kernel.fragments.work import (
    AHEAD,
    HAS_BROADCASTS,
    HAS_PINS,
    LARGEST,
    LISTS_ALL,
    SERVED,
    SPENT,
    SURVEYED,
    Work,
)
from markovpi_eg.kernel.keys import intern
from markovpi_eg.kernel.packing import (
    DONE,
    HAS_PARTIES,
    KEYS,
    LOOSE_BROADCAST,
    LOOSE_JOINT,
    MOVES,
    NO_PORT,
    PAUSED,
    PORT_BITS,
    REDUCES,
    SOLE,
    TIED_BROADCAST,
    TIED_JOINT,
    UNKNOWN,
    Integers,
)
from markovpi_eg.kernel.words import plan_request
from markovpi_eg.statespace.table import NO_COURIER

GROUPS = -1


class Jobs(NamedTuple):
    request: Integers  # as in the scratch space; or GROUPS, to make a state of some groups
    first_group: Integers
    end_group: Integers
    move: Integers  # whose target that state is; negative until it is made
    plans: Integers  # those that the requests point to


def serve(work: Work, jobs: Jobs) -> int:
    """Do the jobs, and then survey the new fragments. What needs an answer from the e-graph is left undone."""
    registers = work.registers
    while True:
        job, moves, effort = registers[SERVED], work.rules.registers[MOVES], work.effort[0]
        is_asked = job < len(jobs.request)
        request = jobs.request[job] if is_asked else registers[SURVEYED]
        if not is_asked and request == work.store.fragments.registers[KEYS]:
            return DONE
        empty(work.soup)
        if request == GROUPS:
            keep(work.soup)
            status = instantiate(work.catalogue, work.soup, jobs.first_group[job], jobs.end_group[job], True)
            status = jobs.move[job] = add_move(work, status, 1.0, 0)
        elif request < 0:
            status = gather(work, jobs.plans, plan_request(request))
        else:
            status = meet(work, request) if request >> 32 else _expand(work, request, is_asked)
        if status < 0:
            work.rules.registers[MOVES] = moves
            if status != UNANSWERED:
                return status
        registers[SERVED if is_asked else SURVEYED] += 1
        registers[SPENT] += effort - work.effort[0]
        if work.effort[0] < 0:
            return PAUSED


def _expand(work: Work, fragment: int, is_asked: bool) -> int:
    """List a fragment's moves."""
    soup, records = work.soup, work.rules.fragments
    if records.reductions[fragment] >= 0:
        return 0
    status = check_kinds(work, fragment, is_asked)
    status = open_fragment(work, fragment) if status == 0 else status
    status = list_redexes(work, True) if status >= 0 else status
    status = _survey(work, fragment) if status >= 0 and records.sends[fragment] & UNKNOWN else status
    if status < 0 or not _is_due(work, fragment, is_asked):
        return status
    first = work.rules.registers[MOVES]
    sole = -1 if work.registers[LISTS_ALL] or work.registers[HAS_BROADCASTS] else _first_sole(work)
    if _has_coin(work):  # it falls before anything else happens
        status, soup.registers[REDEXES] = _add_branches(work), 0
    elif sole >= 0:  # it may as well come first, so nothing else matters unless probabilities do
        status, soup.registers[REDEXES] = add_step(work, sole, 1.0), 0
        work.rules.moves.sort[first] = SOLE
    elif soup.registers[NAMES]:
        status = find_orbits(work, fragment, 0)
        status = list_redexes(work, False) if status >= 0 else status
    status = _add_reductions(work) if status >= 0 else status
    records.delays[fragment] = work.rules.registers[MOVES]
    if status >= 0 and records.delays[fragment] == first:
        status = _add_delays(work)
    records.outputs[fragment] = work.rules.registers[MOVES]
    status = _add_offers(work, fragment, OUTPUT) if status >= 0 else status
    records.inputs[fragment] = work.rules.registers[MOVES]
    status = _add_offers(work, fragment, INPUT) if status >= 0 else status
    records.end[fragment] = work.rules.registers[MOVES]
    if work.rules.registers[HAS_PARTIES]:
        status = _add_leads(work, fragment) if status >= 0 else status
        records.leads[fragment] = work.rules.registers[MOVES] - records.end[fragment]
    records.reductions[fragment] = first if status >= 0 else -1
    return status


def _is_due(work: Work, fragment: int, is_asked: bool) -> bool:
    """Unasked, a fragment with bound names only gets its ports, since it may never be visited."""
    registers, size = work.registers, work.store.size[fragment]
    if is_asked:
        registers[LARGEST] = max(registers[LARGEST], size)
    elif work.soup.registers[NAMES]:
        registers[AHEAD] -= 1
        return bool(registers[AHEAD] >= 0 and size <= registers[LARGEST])
    return True


def _survey(work: Work, fragment: int) -> int:
    """Note which ports the fragment offers, whether it reduces, and who stands in which role."""
    soup, redexes, records = work.soup, work.soup.redexes, work.rules.fragments
    sends = receives = rated_sends = rated_receives = 0
    for redex in range(soup.registers[REDEXES]):
        sort, is_timed = redexes.sort[redex], redexes.is_timed[redex] != 0
        port = _first_port(work, redex) if OUTPUT <= sort <= JOINT else 0
        if port < 0:
            return port
        bit = 1 << port % PORT_BITS
        if sort < TIMED or sort == BROADCAST:
            sends, receives = sends | REDUCES, receives | REDUCES
        elif sort == OUTPUT:
            sends, rated_sends = (sends, rated_sends | bit) if is_timed else (sends | bit, rated_sends)
        elif sort != TIMED:
            receives |= 0 if is_timed else bit
            # An input on a channel without a rate takes time if the output has a weight.
            rated_receives |= bit if sort == INPUT and (is_timed or work.rules.registers[HAS_PARTIES]) else 0
    for use in range(soup.registers[USES] if work.registers[HAS_PINS] else 0):
        name, role = soup.uses.name[use], soup.uses.role[use]
        is_pin = name < 0 and work.catalogue.fixed.is_pin[-1 - name] != 0
        holder = -2 * name - 1 if is_pin else 2 * rate_of(work.catalogue, soup, name)
        for held_by in (work.last_holder[role] - 1, holder):
            if work.last_holder[role] not in (0, holder + 1):
                soup.code[0], soup.code[1] = role, held_by
                status = intern(work.store.roles, soup.code, 2)
                if status < 0:
                    return status
        work.last_holder[role] = holder + 1
    records.sends[fragment] = sends
    if work.rules.registers[HAS_PARTIES] and max(soup.registers[COMPONENTS], soup.components.copies[0]) > 1:
        records.is_compound[fragment] = 1
    if receives:  # zeros that are never written take no memory
        records.receives[fragment] = receives
    if rated_sends | rated_receives:
        records.rated_sends[fragment], records.rated_receives[fragment] = rated_sends, rated_receives
    return 0


def _first_port(work: Work, redex: int) -> int:
    """The first whose channel is fixed. A joint input cannot go without an output there."""
    one, summand, port = work.soup.redexes.one[redex], work.soup.redexes.summand[redex], 0
    while channel_of(work.catalogue, work.soup, one, summand, port) >= 0:
        port += 1
    return port_of(work, one, summand, port)


def _first_sole(work: Work) -> int:
    soup, redexes = work.soup, work.soup.redexes
    for redex in range(soup.registers[REDEXES]):
        if redexes.sort[redex] == TAU and is_sole(work.catalogue, soup, redex):
            return redex
    return -1


def _has_coin(work: Work) -> bool:
    has_coin = False
    for redex in range(work.soup.registers[REDEXES]):
        has_coin |= work.soup.redexes.sort[redex] == BRANCH
    return has_coin


def _add_branches(work: Work) -> int:
    redexes, status = work.soup.redexes, 0
    for redex in range(work.soup.registers[REDEXES]):
        if redexes.sort[redex] == BRANCH and status >= 0:
            status = add_step(work, redex, redexes.multiplicity[redex])
    return status


def _add_reductions(work: Work) -> int:
    redexes, first, sole = work.soup.redexes, work.rules.registers[MOVES], _first_sole(work)
    for redex in range(work.soup.registers[REDEXES]):
        if redexes.sort[redex] == TAU:
            move = add_step(work, redex, redexes.multiplicity[redex])
            if move < 0:
                return move
            if redex == sole:
                work.rules.moves.sort[move] = SOLE
            merged(work.rules, first, move)
    return 0


def _add_delays(work: Work) -> int:
    redexes, first = work.soup.redexes, work.rules.registers[MOVES]
    for redex in range(work.soup.registers[REDEXES]):
        if redexes.sort[redex] == TIMED:
            move = add_step(work, redex, redexes.multiplicity[redex])
            if move < 0:
                return move
            if redexes.first_party[redex] < redexes.end_party[redex]:
                merged(work.rules, first, move)
    return 0


def _add_offers(work: Work, fragment: int, sort: int) -> int:
    """Add the outputs or the inputs. A target that depends on the partner is left to a meeting."""
    catalogue, soup, redexes, moves = work.catalogue, work.soup, work.soup.redexes, work.rules.moves
    first = work.rules.registers[MOVES]
    for redex in range(soup.registers[REDEXES]):
        if redexes.sort[redex] != sort:
            continue
        one, summand = redexes.one[redex], redexes.summand[redex]
        arity = catalogue.summands.arity[summand]
        port, courier, has_target = port_of(work, one, summand, 0), NO_COURIER, arity == 0
        if sort == OUTPUT and arity:
            courier, has_target = (
                courier_of(work, fragment, one, summand),
                not sends_bound_name(catalogue, soup, one, summand),
            )
        if port < 0 or courier < NO_COURIER:
            return min(port, courier)
        move = _add_half(work, redex, has_target)
        if move < 0:
            return move
        moves.port[move], moves.courier[move] = port, courier
        if sort == INPUT and arity:  # one meeting answers for all inputs on a port
            merged(work.rules, first, move)
    return 0


def _add_leads(work: Work, fragment: int) -> int:
    catalogue, soup, redexes, moves = work.catalogue, work.soup, work.soup.redexes, work.rules.moves
    for redex in range(soup.registers[REDEXES]):
        if redexes.sort[redex] < JOINT:
            continue
        one, summand, courier = redexes.one[redex], redexes.summand[redex], NO_COURIER
        is_loose = _is_loose(work, one, summand)
        if redexes.sort[redex] == JOINT:
            port, sort = joint_port(work, one, summand), LOOSE_JOINT if is_loose else TIED_JOINT
        else:
            port = port_of(work, one, summand, 0) if channel_of(catalogue, soup, one, summand, 0) < 0 else NO_PORT
            sort = LOOSE_BROADCAST if is_loose else TIED_BROADCAST
            courier = courier_of(work, fragment, one, summand) if is_loose else NO_COURIER
        if port < NO_PORT or courier < NO_COURIER:
            return min(port, courier)
        move = _add_half(work, redex, is_loose)
        if move < 0:
            return move
        moves.port[move], moves.courier[move], moves.sort[move] = port, courier, sort
        moves.source[move] = source_of(work, one, summand)
    return 0


def _is_loose(work: Work, one: int, lead: int) -> bool:
    catalogue, soup = work.catalogue, work.soup
    for port in range(max(1, ports_of(catalogue, lead))):
        if channel_of(catalogue, soup, one, lead, port) >= 0:
            return False
    if catalogue.summands.action[lead] == JOINT:
        return bool(catalogue.summands.arity[lead] == 0)
    return not sends_bound_name(catalogue, soup, one, lead)


def _add_half(work: Work, redex: int, has_target: bool) -> int:
    """Add the move of a redex that needs other fragments."""
    rules, rate, multiplicity = work.rules, rate_of_redex(work, redex), work.soup.redexes.multiplicity[redex]
    if rate < 0:
        return rate
    if has_target:
        return add_firing(work, redex, multiplicity, rate)
    return close_move(rules, rules.moves.target[rules.registers[MOVES]], multiplicity, rate)
