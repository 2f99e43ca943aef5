"""The loop that fills the rules: it makes the moves of fragments, and of two fragments that meet."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.egraph.sums import BRANCH, EVENT, INPUT, OUTPUT, TAU, TIMED
from markovpi_eg.kernel.fragments.forms import find_orbits, split
from markovpi_eg.kernel.fragments.garbage import collect
from markovpi_eg.kernel.fragments.layout import COMPONENTS, MOVES_FULL, NAMES, REDEXES, SOUP_FULL, UNANSWERED, USES
from markovpi_eg.kernel.fragments.redexes import channel_of, is_sole, list_redexes, rate_of, takes
from markovpi_eg.kernel.fragments.soup import continue_with, empty, instantiate, keep, link, name_of, take_back, unpack
from markovpi_eg.kernel.fragments.work import (
    AHEAD,
    COLLECTS,
    HAS_MATCHES,
    HAS_PINS,
    LARGEST,
    LISTS_ALL,
    SERVED,
    SPENT,
    SURVEYED,
    Work,
)
from markovpi_eg.kernel.keys import intern, read
from markovpi_eg.kernel.packing import (
    DONE,
    KEYS,
    LONGEST_TARGET,
    MEETINGS,
    MOVES,
    NO_PORT,
    PAUSED,
    PORT_BITS,
    REDUCES,
    UNKNOWN,
    Integers,
    Rules,
)
from markovpi_eg.kernel.steps import are_equal, meeting_slot
from markovpi_eg.statespace.space import SHIFT
from markovpi_eg.statespace.table import NO_COURIER


class Jobs(NamedTuple):
    request: Integers  # a fragment, or the key of a meeting; or -1 to make a state of some groups
    first_group: Integers
    end_group: Integers
    move: Integers  # whose target that state is; negative until it is made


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
        if request < 0:
            keep(work.soup)
            status = instantiate(work.catalogue, work.soup, jobs.first_group[job], jobs.end_group[job], True)
            status = jobs.move[job] = _add_move(work, status, 1.0, 0)
        else:
            status = _meet(work, request) if request >> 32 else _expand(work, request, is_asked)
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
    status = _check_kinds(work, fragment, is_asked)
    status = _open(work, fragment) if status == 0 else status
    status = list_redexes(work, True) if status >= 0 else status
    status = _survey(work, fragment) if status >= 0 and records.sends[fragment] & UNKNOWN else status
    if status < 0 or not _is_due(work, fragment, is_asked):
        return status
    first = work.rules.registers[MOVES]
    sole = -1 if work.registers[LISTS_ALL] else _first_sole(work)
    if _has_coin(work):  # it falls before anything else happens
        status, soup.registers[REDEXES] = _add_branches(work), 0
    elif sole >= 0:  # it may as well come first, so nothing else matters unless probabilities do
        status, soup.registers[REDEXES] = _add_redex(work, sole, 1.0), 0
        work.rules.moves.is_sole[first] = 1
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
    records.reductions[fragment], records.end[fragment] = first if status >= 0 else -1, work.rules.registers[MOVES]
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


def _check_kinds(work: Work, fragment: int, is_asked: bool) -> int:
    """UNANSWERED unless the summands of all its kinds are listed. They may have been forgotten since its moves were."""
    store, status = work.store, 0
    for at in range(store.content_starts[fragment], store.content_starts[fragment + 1]):
        if work.catalogue.kinds.first_summand[store.contents[at] >> SHIFT] < 0:
            work.by_kind.is_wanted[store.contents[at] >> SHIFT] |= int(is_asked)
            status = UNANSWERED
    return status


def _open(work: Work, fragment: int) -> int:
    soup = work.soup
    status = unpack(work.catalogue, work.store, soup, fragment)
    if status >= 0:
        link(work.catalogue, soup, False)
        keep(soup)
        work.effort[0] -= 8 + 2 * (soup.registers[COMPONENTS] + soup.registers[USES])
    return status


def _survey(work: Work, fragment: int) -> int:
    """Note which ports the fragment offers, whether it reduces, and who stands in which role."""
    soup, redexes, records = work.soup, work.soup.redexes, work.rules.fragments
    sends = receives = rated_sends = rated_receives = 0
    for redex in range(soup.registers[REDEXES]):
        sort, is_rated = redexes.sort[redex], redexes.rate[redex] != 0 and redexes.sort[redex] != BRANCH
        port = _port(work, redex) if sort >= OUTPUT else 0
        if port < 0:
            return port
        bit = REDUCES if sort < TIMED else 0 if sort == TIMED else 1 << port % PORT_BITS
        sends |= bit * int(sort != INPUT and not is_rated)
        receives |= bit * int(sort != OUTPUT and not is_rated)
        rated_sends |= bit * int(sort == OUTPUT and is_rated)
        rated_receives |= bit * int(sort == INPUT and is_rated)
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
    if receives:  # zeros that are never written take no memory
        records.receives[fragment] = receives
    if rated_sends | rated_receives:
        records.rated_sends[fragment], records.rated_receives[fragment] = rated_sends, rated_receives
    return 0


def _port(work: Work, redex: int) -> int:
    soup, summand = work.soup, work.soup.redexes.summand[redex]
    soup.code[0] = -1 - channel_of(work.catalogue, soup, soup.redexes.one[redex], summand)
    soup.code[1] = work.catalogue.summands.arity[summand]
    return intern(work.store.ports, soup.code, 2)


def _first_sole(work: Work) -> int:
    soup, redexes = work.soup, work.soup.redexes
    for redex in range(soup.registers[REDEXES]):
        if redexes.sort[redex] == TAU and is_sole(work.catalogue, soup, redexes.one[redex], redexes.other[redex]):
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
            status = _add_redex(work, redex, redexes.multiplicity[redex])
    return status


def _add_redex(work: Work, redex: int, multiplicity: float) -> int:
    """Add the move of a redex that needs no other fragment, with the port under which its events are counted."""
    catalogue, soup, port = work.catalogue, work.soup, NO_PORT
    summand = soup.redexes.summand[redex]
    if catalogue.summands.action[summand] in (EVENT, OUTPUT):
        name = channel_of(catalogue, soup, soup.redexes.one[redex], summand)
        port = _port(work, redex) if name < 0 and catalogue.fixed.is_global[-1 - name] else NO_PORT
    if port < NO_PORT:
        return port
    move = _add_move(work, _fire(work, redex), multiplicity, soup.redexes.rate[redex])
    if move >= 0:
        work.rules.moves.port[move] = port
    return move


def _add_reductions(work: Work) -> int:
    redexes, first, sole = work.soup.redexes, work.rules.registers[MOVES], _first_sole(work)
    for redex in range(work.soup.registers[REDEXES]):
        if redexes.sort[redex] == TAU:
            move = _add_redex(work, redex, redexes.multiplicity[redex])
            if move < 0:
                return move
            move = _merged(work.rules, first, move)
            work.rules.moves.is_sole[move] |= int(redex == sole)
    return 0


def _add_delays(work: Work) -> int:
    redexes, first = work.soup.redexes, work.rules.registers[MOVES]
    for redex in range(work.soup.registers[REDEXES]):
        if redexes.sort[redex] == TIMED:
            move = _add_redex(work, redex, redexes.multiplicity[redex])
            if move < 0:
                return move
            if redexes.other[redex] >= 0:
                _merged(work.rules, first, move)
    return 0


def _add_offers(work: Work, fragment: int, sort: int) -> int:
    """Add the outputs or the inputs. A target that depends on the partner is left to `_meet`."""
    soup, redexes, moves = work.soup, work.soup.redexes, work.rules.moves
    first = work.rules.registers[MOVES]
    for redex in range(soup.registers[REDEXES]):
        if redexes.sort[redex] != sort:
            continue
        arity = work.catalogue.summands.arity[redexes.summand[redex]]
        port, courier, has_target = _port(work, redex), NO_COURIER, arity == 0
        if sort == OUTPUT and arity:
            courier = _courier(work, fragment, redexes.one[redex], redexes.summand[redex])
            has_target = soup.code[0] == 0
        if port < 0 or courier < NO_COURIER:
            return min(port, courier)
        multiplicity, rate = redexes.multiplicity[redex], redexes.rate[redex]
        if has_target:
            move = _add_move(work, _fire(work, redex), multiplicity, rate)
        else:
            move = _close_move(work.rules, moves.target[work.rules.registers[MOVES]], multiplicity, rate)
        if move < 0:
            return move
        moves.port[move], moves.courier[move] = port, courier
        if sort == INPUT and arity:  # one meeting answers for all inputs on a port
            _merged(work.rules, first, move)
    return 0


def _courier(work: Work, fragment: int, sender: int, output: int) -> int:
    """Number an output by 0, its channel and its message if those are fixed, and else by 1 and where it stands."""
    catalogue, soup = work.catalogue, work.soup
    code, arity = soup.code, catalogue.summands.arity[output]
    code[0], first = 0, catalogue.summands.first_operand[output]
    for at in range(1 + arity):
        code[1 + at] = -1 - name_of(catalogue, soup.uses.name, soup.components.first_use[sender], first + at)
        if code[1 + at] < 0:
            code[0], code[1], code[2], code[3] = 1, fragment, sender, output
            return intern(work.store.couriers, code, 4)
    return intern(work.store.couriers, code, 2 + arity)


def _meet(work: Work, key: int) -> int:
    catalogue, soup, rules = work.catalogue, work.soup, work.rules
    slot = meeting_slot(rules.meetings.key, key)
    if rules.meetings.key[slot]:
        return 0
    if _check_kinds(work, key & 0xFFFFFFFF, True) < 0:
        return UNANSWERED
    arity = read(work.store.couriers, (key >> 32) - 1, soup.code) - 2
    channel, sender, output = -1 - soup.code[1], -1, -1
    if soup.code[0]:
        fragment, sender, output = soup.code[1], soup.code[2], soup.code[3]
        if _open(work, fragment) < 0:
            return SOUP_FULL
        channel, arity = channel_of(catalogue, soup, sender, output), catalogue.summands.arity[output]
    else:
        for at in range(arity):
            soup.message[at] = -1 - soup.code[2 + at]
    receivers, first = soup.registers[COMPONENTS], rules.registers[MOVES]
    status = _open(work, key & 0xFFFFFFFF)
    status = find_orbits(work, key & 0xFFFFFFFF, receivers) if status >= 0 else status
    for receiver in range(receivers, soup.registers[COMPONENTS] if status >= 0 else 0):
        kind = soup.components.kind[receiver]
        alike = float(soup.components.orbit_size[receiver]) * soup.components.copies[receiver]
        for taker in range(catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] if alike else 0):
            if takes(catalogue, soup, receiver, taker, channel, arity):
                status = _communicate(work, sender, output, receiver, taker)
                status = _add_move(work, status, alike * catalogue.summands.copies[taker], 0)
                if status < 0:
                    return status
    if status >= 0:
        rules.meetings.key[slot], rules.meetings.first[slot] = key, first
        rules.meetings.end[slot] = rules.registers[MOVES]
        rules.registers[MEETINGS] += 1
    return status


def _fire(work: Work, redex: int) -> int:
    redexes = work.soup.redexes
    if redexes.other[redex] < 0:
        return _follow(work, redexes.one[redex], redexes.summand[redex])
    sender, output = redexes.one[redex], redexes.summand[redex]
    return _communicate(work, sender, output, redexes.other[redex], redexes.other_summand[redex])


def _communicate(work: Work, sender: int, output: int, receiver: int, taker: int) -> int:
    """Let an output and an input take their steps. If there is no sender, the soup has the message already."""
    catalogue, soup = work.catalogue, work.soup
    arity = catalogue.summands.arity[taker]
    if sender >= 0:
        first = catalogue.summands.first_operand[output] + 1
        for at in range(arity):
            soup.message[at] = name_of(catalogue, soup.uses.name, soup.components.first_use[sender], first + at)
        status = _follow(work, sender, output)
        if status < 0:
            return status
    for at in range(arity):
        soup.arguments[catalogue.kinds.slots[soup.components.kind[receiver]] + at] = soup.message[at]
    return _follow(work, receiver, taker)


def _follow(work: Work, component: int, summand: int) -> int:
    """Replace one copy of a component with what follows one of its prefixes."""
    catalogue, soup = work.catalogue, work.soup
    soup.components.copies[component] -= 1
    for slot in range(catalogue.kinds.slots[soup.components.kind[component]]):
        soup.arguments[slot] = soup.uses.name[soup.components.first_use[component] + slot]
    # A match can take from a component the names that stand for its copies.
    may_fold = not (work.registers[HAS_MATCHES] and catalogue.summands.action[summand] == INPUT)
    return continue_with(catalogue, work.store, soup, soup.components.kind[component], summand, may_fold)


def _add_move(work: Work, status: int, multiplicity: float, rate: int) -> int:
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
    return _close_move(rules, end, multiplicity, rate) if end >= 0 else end


def _close_move(rules: Rules, end: int, multiplicity: float, rate: int) -> int:
    moves = rules.moves
    move: int = rules.registers[MOVES]
    if move + 2 > len(moves.target):
        return MOVES_FULL
    moves.multiplicity[move], moves.rate[move], moves.target[move + 1] = multiplicity, rate, end
    moves.port[move], moves.courier[move], moves.is_sole[move] = NO_PORT, NO_COURIER, 0
    rules.registers[MOVES] = move + 1
    rules.registers[LONGEST_TARGET] = max(rules.registers[LONGEST_TARGET], end - moves.target[move])
    return move


def _merged(rules: Rules, first: int, last: int) -> int:
    """Add the last move to an earlier one that is like it, if there is one. Returns where it stands."""
    moves, target = rules.moves, rules.moves.target
    for move in range(first, last):
        if (moves.rate[move], moves.port[move]) == (moves.rate[last], moves.port[last]) and are_equal(
            rules.targets, target[move], target[move + 1], rules.targets, target[last], target[last + 1]
        ):
            moves.multiplicity[move] += moves.multiplicity[last]
            rules.registers[MOVES] = last
            return move
    return last
