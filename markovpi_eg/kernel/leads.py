"""The events of a packed state that a *lead* starts: a joint input or a broadcast on fixed channels.

A lead is *loose* if all who take part can move independently: a joint input without names to pass, or a broadcast of
fixed names. Then each actor makes a move of its own, as in {`a<>.P`, `b<>.Q`, `a() & b().R`}.

Otherwise, and where one copy of a fragment holds several of the parties, what they become is a meeting. Its key is a
*plan*: its length, the lead's source, the leader, and then two numbers for each partner. For a broadcast these are the
copies and the fragment of each listener. For a joint input they are the host and the fragment of each input's sender.
Inputs count from 1, and the *host* is the first one that is served by the same copy, or 0 for the leader's own.

Inputs on one port that take no names are interchangeable. They get their senders in ascending order, and each such
choice stands for all its permutations.
"""

from __future__ import annotations

from markovpi_eg.kernel.deals import add_option, has_too_many, next_deal, ways_of
from markovpi_eg.kernel.events import NO_MOVE, add_actor, push_event, request
from markovpi_eg.kernel.keys import read
from markovpi_eg.kernel.packing import (
    HARD,
    LOOSE_BROADCAST,
    LOOSE_JOINT,
    MISSING,
    PLANNED,
    PORT_BITS,
    REQUESTED,
    SCRATCH_FULL,
    TIED_BROADCAST,
    TOO_MANY,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.rates import NO_RATE
from markovpi_eg.kernel.words import meeting_key, meeting_slot, plan_request, plan_slot
from markovpi_eg.statespace.space import COUNT, SHIFT
from markovpi_eg.statespace.table import NO_COURIER


def push_leads(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, is_timed: bool, top: int) -> int:
    fragments, moves, picks = rules.fragments, rules.moves, scratch.picks
    for at in range(start, end):
        first = fragments.end[words[at] >> SHIFT]
        for lead in range(first, first + fragments.leads[words[at] >> SHIFT]):
            picks.at[0], picks.move[0], picks.ways[0] = at, lead, (words[at] & COUNT) * moves.multiplicity[lead]
            if moves.sort[lead] < LOOSE_BROADCAST:
                if is_timed or moves.rate[lead] == NO_RATE:
                    top = _push_joints(rules, scratch, words, start, end, is_timed, top)
            elif moves.rate[lead] != NO_RATE and not is_timed:  # A broadcast on a rated channel is an error.
                return HARD
            elif not is_timed:
                top = _push_broadcasts(rules, scratch, words, start, end, top)
    return top


# ---- Joint inputs


def _push_joints(
    rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, is_timed: bool, top: int
) -> int:
    """Pick a sender for one input after another, in every way."""
    picks = scratch.picks
    inputs = read(rules.ports, rules.moves.port[picks.move[0]], picks.port) - 2
    for position in range(1, inputs + 1):
        picks.previous[position], picks.rank[position], picks.later[position] = 0, 1, 0
        for earlier in range(1, position):
            if picks.port[earlier] == picks.port[position]:
                picks.previous[position], picks.rank[position] = earlier, picks.rank[earlier] + 1
                picks.later[earlier] += 1
        if not _has_outputs(rules, words, start, end, picks.port[position], is_timed, picks.rank[position]):
            return top
    position, picks.at[1], picks.move[1], picks.host[1] = 1, start, -1, -1
    while position and top != SCRATCH_FULL:
        if not _pick_next(rules, scratch, words, end, position, is_timed):
            position -= 1
        elif position < inputs:
            position += 1
            picks.at[position], picks.move[position], picks.host[position] = start, -1, -1
            if _follows(rules, scratch, position):
                previous = picks.previous[position]
                picks.at[position], picks.move[position] = picks.at[previous], picks.move[previous]
        else:
            top = _push_joint(rules, scratch, words, inputs, is_timed, top)
    return top


def _follows(rules: Rules, scratch: Scratch, position: int) -> bool:
    """Whether an input is interchangeable with an earlier one."""
    previous = scratch.picks.previous[position]
    return bool(previous and rules.moves.courier[scratch.picks.move[previous]] == NO_COURIER)


def _may_send(rules: Rules, fragment: int, port: int) -> bool:
    return bool((rules.fragments.sends[fragment] | rules.fragments.rated_sends[fragment]) >> port % PORT_BITS & 1)


def _serves(rules: Rules, output: int, port: int, is_timed: bool) -> bool:
    return bool(rules.moves.port[output] == port and (is_timed or rules.moves.rate[output] == NO_RATE))


def _has_outputs(rules: Rules, words: Integers, start: int, end: int, port: int, is_timed: bool, wanted: int) -> bool:
    found = 0.0
    for at in range(start, end):
        fragment = words[at] >> SHIFT
        if _may_send(rules, fragment, port):
            outputs = 0.0
            for output in range(rules.fragments.outputs[fragment], rules.fragments.inputs[fragment]):
                outputs += rules.moves.multiplicity[output] if _serves(rules, output, port, is_timed) else 0.0
            found += (words[at] & COUNT) * (outputs if rules.fragments.is_compound[fragment] else min(outputs, 1.0))
            if found >= wanted:
                return True
    return False


def _pick_next(rules: Rules, scratch: Scratch, words: Integers, end: int, position: int, is_timed: bool) -> bool:
    """Go on to the next word, output and host that can serve an input. False if there is none."""
    picks, fragments = scratch.picks, rules.fragments
    port, resumed, tried = picks.port[position], picks.move[position], picks.host[position]
    for at in range(picks.at[position], end):
        fragment = words[at] >> SHIFT
        if _may_send(rules, fragment, port):
            left = words[at] & COUNT
            for earlier in range(position):
                left -= int(picks.at[earlier] == at and picks.host[earlier] == earlier)
            for output in range(max(resumed, fragments.outputs[fragment]), fragments.inputs[fragment]):
                first_host = max(tried + 1, 0 if fragments.is_compound[fragment] else position)
                for host in range(first_host, position + 1 if _serves(rules, output, port, is_timed) else 0):
                    is_shared = host < position and picks.at[host] == at and picks.host[host] == host
                    if is_shared or (host == position and left):
                        picks.at[position], picks.move[position], picks.host[position] = at, output, host
                        picks.ways[position] = picks.ways[position - 1] * (1 if is_shared else left)
                        is_alone = picks.rank[position] + picks.later[position] == 1
                        return is_alone or _count_orders(rules, scratch, words, end, position, is_timed)
                tried = -1
        resumed = -1
    return False


def _count_orders(rules: Rules, scratch: Scratch, words: Integers, end: int, position: int, is_timed: bool) -> bool:
    """Let a pick stand for its permutations with the earlier ones. False if too few senders come after it."""
    picks, earlier, in_word, equal = scratch.picks, position, 0, 0
    if rules.moves.courier[picks.move[position]] != NO_COURIER:
        return True
    while earlier and picks.at[earlier] == picks.at[position]:
        in_word, equal = in_word + 1, equal + int(picks.move[earlier] == picks.move[position])
        earlier = picks.previous[earlier]
    picks.ways[position] = picks.ways[position] * picks.rank[position] / equal
    wanted = in_word + picks.later[position]
    return _has_outputs(rules, words, picks.at[position], end, picks.port[position], is_timed, wanted)


def _push_joint(rules: Rules, scratch: Scratch, words: Integers, inputs: int, is_timed: bool, top: int) -> int:
    picks, moves = scratch.picks, rules.moves
    ways, hosts, has_rate = picks.ways[inputs], 0, moves.rate[picks.move[0]] != NO_RATE
    for position in range(1, inputs + 1):
        ways *= moves.multiplicity[picks.move[position]]
        hosts += int(picks.host[position] == position)
        has_rate |= moves.rate[picks.move[position]] != NO_RATE
    if hosts < inputs or moves.sort[picks.move[0]] != LOOSE_JOINT:
        # The leader's own moves have the steps that need nobody else.
        return _push_planned_joint(rules, scratch, words, inputs, is_timed, top) if hosts else top
    if has_rate == is_timed:
        top = push_event(scratch.events, top, ways, words[picks.at[0]] >> SHIFT, picks.move[0])
        for position in range(1, inputs + 1):
            top = add_actor(scratch.events, top, words[picks.at[position]] >> SHIFT, picks.move[position], 1)
    return top


def _push_planned_joint(rules: Rules, scratch: Scratch, words: Integers, inputs: int, is_timed: bool, top: int) -> int:
    """A meeting has the steps of all the outputs of its fragments, so only the first of each stands for it."""
    picks, meetings = scratch.picks, rules.meetings
    plan = _begin_plan(rules, scratch, words, inputs)
    if plan < 0:
        return plan
    for position in range(1, inputs + 1):
        fragment = words[picks.at[position]] >> SHIFT
        for output in range(rules.fragments.outputs[fragment], picks.move[position]):
            if _serves(rules, output, picks.port[position], is_timed):
                return top
        scratch.plans[plan + 2 * position + 1], scratch.plans[plan + 2 * position + 2] = picks.host[position], fragment
    slot = _look_up(rules, scratch, plan)
    if slot < 0:
        return slot
    for move in range(meetings.first[slot], meetings.end[slot]):
        if (rules.moves.rate[move] != NO_RATE) == is_timed:
            ways = picks.ways[inputs] * rules.moves.multiplicity[move]
            top = push_event(scratch.events, top, ways, words[picks.at[0]] >> SHIFT, move)
            for position in range(1, inputs + 1):
                if picks.host[position] == position:
                    top = add_actor(scratch.events, top, words[picks.at[position]] >> SHIFT, NO_MOVE, 1)
    return top


# ---- Broadcasts


def _push_broadcasts(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, top: int) -> int:
    deal, picks, moves = scratch.deal, scratch.picks, rules.moves
    options = _list_listeners(rules, scratch, words, start, end)
    if options < 0 or options > len(deal.listener):
        return options if options < 0 else SCRATCH_FULL
    if moves.sort[picks.move[0]] == TIED_BROADCAST:
        return _push_planned_broadcast(rules, scratch, words, options, top)
    if has_too_many(deal, options):
        return HARD
    while top >= 0:
        ways, produced = ways_of(deal, options, picks.ways[0]), 0.0
        top = push_event(scratch.events, top, ways, words[picks.at[0]] >> SHIFT, picks.move[0])
        for at in range(options):
            if deal.taken[at]:
                top = add_actor(scratch.events, top, deal.listener[at], deal.option[at], deal.taken[at])
                for word in range(moves.target[deal.option[at]], moves.target[deal.option[at] + 1]):
                    produced += float(deal.taken[at]) * (rules.targets[word] & COUNT)
        if produced >= TOO_MANY:
            return HARD
        if not next_deal(deal, options):
            break
    return top


def _list_listeners(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int) -> int:
    """Fill the deal with the moves of each fragment that hears. If the lead is tied, each gets one option, NO_MOVE."""
    fragments, moves, meetings, lead = rules.fragments, rules.moves, rules.meetings, scratch.picks.move[0]
    port = moves.port[lead]
    read(rules.ports, port, scratch.picks.port)
    arity, options, status = scratch.picks.port[1], 0, 0
    for at in range(start, end):
        listener, copies = words[at] >> SHIFT, (words[at] & COUNT) - int(at == scratch.picks.at[0])
        first, last = fragments.inputs[listener], fragments.end[listener] if copies else 0
        while first < last and moves.port[first] != port:
            first += 1
        if first >= last:
            continue
        if moves.sort[lead] == TIED_BROADCAST:
            options = add_option(scratch.deal, options, listener, copies, NO_MOVE, 1.0)
            continue
        is_meeting = arity or fragments.is_compound[listener]
        if is_meeting:
            key = meeting_key(moves.courier[lead], listener)
            slot = meeting_slot(meetings.key, key)
            status = status if meetings.key[slot] else request(scratch, key)
            first, last = meetings.first[slot], meetings.end[slot]
        for move in range(first, 0 if status else last):
            if is_meeting or moves.port[move] == port:
                options = add_option(scratch.deal, options, listener, copies, move, moves.multiplicity[move])
    return status if status else options


def _push_planned_broadcast(rules: Rules, scratch: Scratch, words: Integers, listeners: int, top: int) -> int:
    deal, picks = scratch.deal, scratch.picks
    plan = _begin_plan(rules, scratch, words, listeners)
    if plan < 0:
        return plan
    for at in range(listeners):
        scratch.plans[plan + 2 * at + 3], scratch.plans[plan + 2 * at + 4] = deal.taken[at], deal.listener[at]
    slot = _look_up(rules, scratch, plan)
    if slot < 0:
        return slot
    for move in range(rules.meetings.first[slot], rules.meetings.end[slot]):
        ways = picks.ways[0] * rules.moves.multiplicity[move]
        top = push_event(scratch.events, top, ways, words[picks.at[0]] >> SHIFT, move)
        for at in range(listeners):
            top = add_actor(scratch.events, top, deal.listener[at], NO_MOVE, deal.taken[at])
    return top


# ---- Plans


def _begin_plan(rules: Rules, scratch: Scratch, words: Integers, partners: int) -> int:
    """Returns where it starts among the plans of the scratch space, which is after those that are requested."""
    plan: int = scratch.registers[PLANNED] if scratch.registers[REQUESTED] else 0
    if plan + 3 + 2 * partners > len(scratch.plans):
        return MISSING if plan else SCRATCH_FULL
    scratch.plans[plan], scratch.plans[plan + 1] = 3 + 2 * partners, rules.moves.source[scratch.picks.move[0]]
    scratch.plans[plan + 2] = words[scratch.picks.at[0]] >> SHIFT
    return plan


def _look_up(rules: Rules, scratch: Scratch, plan: int) -> int:
    """The slot of its meeting. If it has none yet, that is requested."""
    slot = plan_slot(rules, scratch.plans, plan)
    if rules.meetings.key[slot]:
        return slot
    scratch.registers[PLANNED] = plan + scratch.plans[plan]
    return request(scratch, plan_request(plan))
