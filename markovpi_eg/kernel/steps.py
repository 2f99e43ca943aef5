"""The steps of a packed state, and the tangible states that they end in. Building and simulation share these loops.

They know nothing of any model. What they cannot decide quickly they hand back as HARD, to `vanishing.Resolver`.
"""

from __future__ import annotations

from markovpi_eg.kernel.packing import (
    HARD,
    HAS_BRANCHED,
    HAS_REDUCED,
    IS_INEXACT,
    IS_UNIFORM,
    LONGEST_TARGET,
    LOW_62,
    MISSING,
    MOST_BRANCHES,
    MOST_EDGES,
    ODD,
    PORT_BITS,
    REDUCES,
    REQUESTED,
    SCRATCH_FULL,
    TOO_MANY,
    UNKNOWN,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.statespace.space import COUNT, SHIFT

_MOST_STEPS = 4096


def meeting_key(courier: int, receiver: int) -> int:
    """Never 0, and above every fragment."""
    return (courier + 1) << 32 | receiver


def meeting_slot(keys: Integers, key: int) -> int:
    """Where the key is, or would go."""
    mask = len(keys) - 1
    slot = ((key ^ key >> 20) * ODD & LOW_62) >> 24 & mask
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & mask
    return slot


def hash_of(words: Integers, start: int, end: int) -> int:
    """31 bits."""
    mixed = 0
    for at in range(start, end):
        word = words[at]
        mixed = ((mixed ^ mixed >> 29) + (word ^ word >> 23)) * ODD & LOW_62
    return ((mixed ^ mixed >> 32) * ODD & LOW_62) >> 31


def are_equal(words: Integers, start: int, end: int, others: Integers, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    difference = 0
    for offset in range(end - start):
        difference |= words[start + offset] ^ others[other_start + offset]
    return difference == 0


def add_word(words: Integers, start: int, end: int, word: int) -> int:
    """Add copies of a fragment to a state, in place. Returns its new end."""
    key, at = word & ~COUNT, end
    while at > start and words[at - 1] > key | COUNT:
        at -= 1
    if at > start and words[at - 1] >= key:
        words[at - 1] += word & COUNT
        return end
    for position in range(end - at + 1):  # carried along, since a plain shift would become a slow call of memmove
        words[at + position], word = word, words[at + position]
    return end + 1


def push_step(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, event: int, top: int) -> int:
    """Make state `top` of the stack what an event makes of the given one, which may be state `top` itself."""
    out, base, events = scratch.words, scratch.starts[top], scratch.events
    if top + 2 >= len(scratch.starts) or base + end - start + 2 * rules.registers[LONGEST_TARGET] >= len(out):
        return SCRATCH_FULL
    first, second, last = events.first[event], events.second[event], base
    for at in range(start, end):
        word = words[at]
        word -= int(word >> SHIFT == first) + int(word >> SHIFT == second)
        out[last] = word
        last += int(word & COUNT != 0)
    for move in (events.first_move[event], events.second_move[event]):
        if move >= 0:
            for at in range(rules.moves.target[move], rules.moves.target[move + 1]):
                last = add_word(out, base, last, rules.targets[at])
    scratch.starts[top + 1] = last
    return top + 1


def find_events(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, is_timed: bool, top: int) -> int:
    """Push a state's delays, or its reductions, on the stack of events. Returns the new top."""
    fragments, moves = rules.fragments, rules.moves
    firsts, ends = (fragments.delays, fragments.outputs) if is_timed else (fragments.reductions, fragments.delays)
    sends = fragments.rated_sends if is_timed else fragments.sends
    receives = fragments.rated_receives if is_timed else fragments.receives
    sent = received = 0
    for at in range(start, end):
        fragment, copies = words[at] >> SHIFT, words[at] & COUNT
        if fragments.reductions[fragment] < 0:
            top = _request(scratch, fragment)
            continue
        sent |= sends[fragment]
        received |= receives[fragment]
        for move in range(firsts[fragment], ends[fragment]):
            weight = copies * moves.multiplicity[move] * (rules.rates[moves.rate[move]] if is_timed else 1.0)
            top = _push_event(scratch, top, fragment, -1, move, -1, weight)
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
    weight = pairs * moves.multiplicity[output] * (rules.rates[moves.rate[output]] if moves.rate[output] else 1.0)
    for taker in range(rules.fragments.inputs[receiver >> SHIFT], rules.fragments.end[receiver >> SHIFT]):
        if pairs > 0 and moves.port[taker] == moves.port[output]:
            first, last = taker, taker + 1
            if moves.courier[output] >= 0:
                key = meeting_key(moves.courier[output], receiver >> SHIFT)
                slot = meeting_slot(meetings.key, key)
                if meetings.key[slot] == 0:
                    return _request(scratch, key)
                first, last = meetings.first[slot], meetings.end[slot]
            for move in range(first, last):
                redexes = weight * moves.multiplicity[move]
                top = _push_event(scratch, top, sender >> SHIFT, receiver >> SHIFT, output, move, redexes)
    return top


def _push_event(scratch: Scratch, top: int, first: int, second: int, move: int, answer: int, weight: float) -> int:
    events = scratch.events
    if top < 0:
        return top
    if top >= len(events.weight):
        return SCRATCH_FULL
    events.first[top], events.second[top], events.weight[top] = first, second, weight
    events.first_move[top], events.second_move[top] = move, answer
    return top + 1


def _request(scratch: Scratch, key: int) -> int:
    if scratch.registers[REQUESTED] < len(scratch.requests):
        scratch.requests[scratch.registers[REQUESTED]] = key
        scratch.registers[REQUESTED] += 1
    return MISSING


def _find_reductions(rules: Rules, scratch: Scratch, state: int, base: int) -> int:
    words, start, end = scratch.words, scratch.starts[state], scratch.starts[state + 1]
    sent = received = every = 0
    for at in range(start, end):
        sent |= rules.fragments.sends[words[at] >> SHIFT]
        received |= rules.fragments.receives[words[at] >> SHIFT]
        every |= words[at]
    if every & TOO_MANY:
        return HARD
    if sent & (received | UNKNOWN) == 0:
        return base
    return find_events(rules, scratch, words, start, end, False, base)


def _sole_event(rules: Rules, scratch: Scratch, base: int, top: int) -> int:
    """A reduction that nothing can disable, and that therefore may as well come first. -1 if there is none."""
    for event in range(base, top):
        if rules.moves.is_sole[scratch.events.first_move[event]]:
            return event
    return -1


def settle(rules: Rules, scratch: Scratch, state: int, base: int) -> int:
    """Replace the top state of the stack with the tangible ones it stands for, weighted by their probabilities.

    Returns the stack's new top. Events from `base` on are overwritten.
    """
    for _ in range(_MOST_STEPS):
        top = _find_reductions(rules, scratch, state, base)
        if top < 0:
            return top
        if top == base:
            scratch.weights[state] = 1.0
            return state + 1
        event, scratch.registers[HAS_REDUCED] = base, 1
        if top > base + 1:
            event = -1 if scratch.registers[IS_UNIFORM] else _sole_event(rules, scratch, base, top)
        if event < 0:
            return _branch(rules, scratch, state, base)
        top = push_step(rules, scratch, scratch.words, scratch.starts[state], scratch.starts[state + 1], event, state)
        if top < 0:
            return top
    return HARD


def _branch(rules: Rules, scratch: Scratch, root: int, base: int) -> int:
    """Explore the vanishing states above the root: with sole reductions first, and whole if that is not enough."""
    starts, edges, marks = scratch.starts, scratch.edges, scratch.marks
    scratch.registers[HAS_BRANCHED] = 1
    for is_whole in (False, True):
        scratch.hashes[root] = hash_of(scratch.words, starts[root], starts[root + 1])
        state, top, edge, outcomes = root, root + 1, 0, 0
        while state < top:
            last = _find_reductions(rules, scratch, state, base)
            if last < 0:
                return last
            marks[state - root] = int(last == base)
            outcomes += int(last == base)
            sole = -1 if is_whole else _sole_event(rules, scratch, base, last)
            for event in range(base if sole < 0 else sole, last if sole < 0 else sole + 1):
                if top - root >= MOST_BRANCHES or edge >= MOST_EDGES:
                    return HARD
                if push_step(rules, scratch, scratch.words, starts[state], starts[state + 1], event, top) < 0:
                    return SCRATCH_FULL
                target = _first_like_top(scratch, root, top)
                top += int(target == top)
                if target != state:
                    edges.source[edge], edges.target[edge] = state - root, target - root
                    edges.weight[edge] = scratch.events.weight[event]
                    edge += 1
            state += 1
        if outcomes > 1 and not scratch.registers[IS_UNIFORM]:
            return HARD
        if outcomes < 2 or is_whole:
            for state in range(root, top):
                scratch.weights[state] = float(marks[state - root])
            is_solved = _all_escape(scratch, top - root, edge) if outcomes < 2 else _spread(scratch, root, top, edge)
            return _keep_weighted(scratch, root, top) if is_solved else HARD
    return HARD


def _first_like_top(scratch: Scratch, root: int, top: int) -> int:
    words, starts = scratch.words, scratch.starts
    scratch.hashes[top] = hash_of(words, starts[top], starts[top + 1])
    for state in range(root, top):
        is_alike = scratch.hashes[state] == scratch.hashes[top]
        if is_alike and are_equal(words, starts[state], starts[state + 1], words, starts[top], starts[top + 1]):
            return state
    return top


def _all_escape(scratch: Scratch, states: int, edges: int) -> bool:
    """Whether every state has a way to a marked one."""
    marks, has_grown = scratch.marks, True
    while has_grown:
        has_grown = False
        for edge in range(edges - 1, -1, -1):
            if marks[scratch.edges.target[edge]] and not marks[scratch.edges.source[edge]]:
                marks[scratch.edges.source[edge]] = 1
                has_grown = True
    escaping = 0
    for state in range(states):
        escaping += marks[state]
    return escaping == states


def _spread(scratch: Scratch, root: int, top: int, count: int) -> bool:
    """Let probability flow from the root to the marked states. False if a cycle or a time-lock is in the way."""
    edges, waiting, weights = scratch.edges, scratch.marks, scratch.weights
    if not _all_escape(scratch, top - root, count):
        return False
    for state in range(top - root):
        waiting[state] = 0
        weights[root + state] = 1.0 if state == 0 else 0.0
    for edge in range(count):
        waiting[edges.target[edge]] += 1
    left, has_moved = count, True
    while left and has_moved:
        first, has_moved = 0, False
        while first < count:
            source, last, total = edges.source[first], first, 0.0
            while last < count and edges.source[last] == source:
                total += edges.weight[last]
                last += 1
            if waiting[source] == 0:
                for edge in range(first, last):
                    weights[root + edges.target[edge]] += weights[root + source] * edges.weight[edge] / total
                    waiting[edges.target[edge]] -= 1
                waiting[source], weights[root + source] = -1, 0.0
                left, has_moved = left - (last - first), True
            first = last
    scratch.registers[IS_INEXACT] = 1
    return left == 0


def _keep_weighted(scratch: Scratch, root: int, top: int) -> int:
    words, starts = scratch.words, scratch.starts
    kept, end = root, starts[root]
    for state in range(root, top):
        start, end = end, starts[state + 1]
        if scratch.weights[state] > 0:
            for offset in range(end - start):
                words[starts[kept] + offset] = words[start + offset]
            starts[kept + 1], scratch.weights[kept] = starts[kept] + end - start, scratch.weights[state]
            kept += 1
    return kept
