"""The steps of a packed state. Building and simulation share these loops, which know nothing of any model."""

from __future__ import annotations

from markovpi_eg.kernel.events import NO_MOVE, add_actor, push_event, request
from markovpi_eg.kernel.leads import push_leads
from markovpi_eg.kernel.packing import (
    HAS_PARTIES,
    LONGEST_TARGET,
    PORT_BITS,
    REDUCES,
    SCRATCH_FULL,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.words import add_word, meeting_key, meeting_slot
from markovpi_eg.statespace.space import COUNT, SHIFT


def push_step(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, event: int, top: int) -> int:
    """Make state `top` of the stack what an event makes of the given one, which may be state `top` itself."""
    out, base, events, starts = scratch.words, scratch.starts[top], scratch.events, rules.moves.target
    first, end_actor = events.first_actor[event], events.first_actor[event + 1]
    longest = end - start + (end_actor - first) * rules.registers[LONGEST_TARGET]
    if top + 2 >= len(scratch.starts) or base + longest >= len(out):
        return SCRATCH_FULL
    # The pass that copies the state takes out two actors of one copy each, which is all that most events have.
    is_pair = end_actor > first + 1 and events.copies[first + 1] == 1
    one, other, last = events.fragment[first], events.fragment[first + 1] if is_pair else -1, base
    for at in range(start, end):
        word = words[at]
        word -= int(word >> SHIFT == one) + int(word >> SHIFT == other)
        out[last] = word
        last += int(word & COUNT != 0)
    for actor in range(first + 1 + int(is_pair), end_actor):
        last = _take_copies(out, base, last, events.fragment[actor], events.copies[actor])
    for at in range(starts[events.move[first]], starts[events.move[first] + 1]):
        last = add_word(out, base, last, rules.targets[at])
    for actor in range(first + 1, end_actor):
        move, more = events.move[actor], events.copies[actor] - 1
        if move != NO_MOVE:
            for at in range(starts[move], starts[move + 1]):
                last = add_word(out, base, last, rules.targets[at] + more * (rules.targets[at] & COUNT))
    scratch.starts[top + 1] = last
    return top + 1


def _take_copies(words: Integers, start: int, end: int, fragment: int, copies: int) -> int:
    last = start
    for at in range(start, end):
        word = words[at] - int(words[at] >> SHIFT == fragment) * copies
        words[last] = word
        last += int(word & COUNT != 0)
    return last


def find_events(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, is_timed: bool, top: int) -> int:
    """Push a state's delays, or its reductions, on the stack of events, each weighted by its ways. Returns the top."""
    fragments, moves = rules.fragments, rules.moves
    firsts, ends = (fragments.delays, fragments.outputs) if is_timed else (fragments.reductions, fragments.delays)
    sends = fragments.rated_sends if is_timed else fragments.sends
    receives = fragments.rated_receives if is_timed else fragments.receives
    sent = received = 0
    for at in range(start, end):
        fragment, copies = words[at] >> SHIFT, words[at] & COUNT
        if fragments.reductions[fragment] < 0:
            top = request(scratch, fragment)
            continue
        sent |= sends[fragment]
        received |= receives[fragment]
        for move in range(firsts[fragment], ends[fragment]):
            top = push_event(scratch.events, top, copies * moves.multiplicity[move], fragment, move)
    if top >= 0 and rules.registers[HAS_PARTIES]:
        top = push_leads(rules, scratch, words, start, end, is_timed, top)
    live = sent & received & (REDUCES - 1)
    if live == 0 or top < 0:
        return top
    for at in range(start, end):
        fragment = words[at] >> SHIFT
        if sends[fragment] & live:
            for output in range(fragments.outputs[fragment], fragments.inputs[fragment]):
                bit = 1 << moves.port[output] % PORT_BITS
                if bit & live and (moves.rate[output] != 0) == is_timed:
                    for other in range(start, end):
                        if receives[words[other] >> SHIFT] & bit:
                            top = _push_meetings(rules, scratch, words[at], output, words[other], top)
    return top


def _push_meetings(rules: Rules, scratch: Scratch, sender: int, output: int, receiver: int, top: int) -> int:
    moves, meetings = rules.moves, rules.meetings
    pairs = float(sender & COUNT) * ((receiver & COUNT) - int(sender == receiver))
    weight = pairs * moves.multiplicity[output]
    for taker in range(rules.fragments.inputs[receiver >> SHIFT], rules.fragments.end[receiver >> SHIFT]):
        if pairs > 0 and moves.port[taker] == moves.port[output]:
            first, last = taker, taker + 1
            if moves.courier[output] >= 0:
                key = meeting_key(moves.courier[output], receiver >> SHIFT)
                slot = meeting_slot(meetings.key, key)
                if meetings.key[slot] == 0:
                    return request(scratch, key)
                first, last = meetings.first[slot], meetings.end[slot]
            for move in range(first, last):
                top = push_event(scratch.events, top, weight * moves.multiplicity[move], sender >> SHIFT, output)
                top = add_actor(scratch.events, top, receiver >> SHIFT, move, 1)
    return top
