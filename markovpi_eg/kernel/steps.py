"""The steps of a packed state, and the tangible states that they end in. Building and simulation share these loops.

They know nothing of any model. What they cannot decide quickly they hand back as HARD, to `vanishing.Resolver`.
"""

from __future__ import annotations

from markovpi_eg.kernel.packing import (
    COURIER,
    DELAYS,
    END,
    EVENT,
    FIRST,
    FIRST_MOVE,
    FIRST_TARGET,
    HARD,
    INPUT_BITS,
    INPUTS,
    IS_INEXACT,
    IS_UNIFORM,
    LAST_TARGET,
    LONGEST_TARGET,
    MISSING,
    MOST_BRANCHES,
    MOST_EDGES,
    MOVE,
    MULTIPLICITY,
    OUTPUT_BITS,
    OUTPUTS,
    PORT,
    PORT_BITS,
    RATED_OUTPUT_BITS,
    RECORD,
    REDUCES,
    REDUCTIONS,
    REQUESTED,
    SCRATCH_FULL,
    SECOND,
    SECOND_MOVE,
    TOO_MANY,
    UNKNOWN,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.statespace.space import COUNT, SHIFT

_LOW_62 = (1 << 62) - 1  # keeps Python's integers in step with the machine's
_ODD = 0x2545F4914F6CDD1D
_MOST_STEPS = 4096


def meeting_key(courier: int, receiver: int) -> int:
    """Never 0, and above every fragment."""
    return (courier + 1) << 32 | receiver


def meeting_slot(meetings: Integers, key: int) -> int:
    """Where the key is, or would go."""
    mask = len(meetings) // 3 - 1
    slot = ((key ^ key >> 20) * _ODD & _LOW_62) >> 24 & mask
    while meetings[3 * slot] != 0 and meetings[3 * slot] != key:
        slot = (slot + 1) & mask
    return 3 * slot


def hash_of(words: Integers, start: int, end: int) -> int:
    """31 bits."""
    mixed = 0
    for at in range(start, end):
        word = words[at]
        mixed = ((mixed ^ mixed >> 29) + (word ^ word >> 23)) * _ODD & _LOW_62
    return ((mixed ^ mixed >> 32) * _ODD & _LOW_62) >> 31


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
    out, base = scratch.words, scratch.starts[top]
    if top + 2 >= len(scratch.starts) or base + end - start + 2 * scratch.registers[LONGEST_TARGET] >= len(out):
        return SCRATCH_FULL
    first, second = scratch.events[EVENT * event + FIRST], scratch.events[EVENT * event + SECOND]
    last = base
    for at in range(start, end):
        word = words[at]
        word -= int(word >> SHIFT == first) + int(word >> SHIFT == second)
        out[last] = word
        last += int(word & COUNT != 0)
    for side in (FIRST_MOVE, SECOND_MOVE):
        move = scratch.events[EVENT * event + side]
        if move >= 0:
            for at in range(rules.moves[MOVE * move + FIRST_TARGET], rules.moves[MOVE * move + LAST_TARGET]):
                last = add_word(out, base, last, rules.targets[at])
    scratch.starts[top + 1] = last
    return top + 1


def find_events(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int, is_timed: bool, top: int) -> int:
    """Push a state's delays, or its reductions, on the stack of events. Returns the new top."""
    fragments = rules.fragments
    own, bits = (DELAYS, RATED_OUTPUT_BITS) if is_timed else (REDUCTIONS, OUTPUT_BITS)
    sent = received = 0
    for at in range(start, end):
        fragment, copies = words[at] >> SHIFT, words[at] & COUNT
        record = RECORD * fragment
        sent |= fragments[record + bits]
        received |= fragments[record + bits + 1]
        for move in range(fragments[record + own], fragments[record + own + 1]):
            weight = float(copies) * rules.moves[MOVE * move + MULTIPLICITY]
            top = _push_event(scratch, top, fragment, -1, move, -1, weight * rules.rates[move] if is_timed else weight)
    live = sent & received & (REDUCES - 1)
    if live == 0 or top < 0:
        return top
    for at in range(start, end):
        record = RECORD * (words[at] >> SHIFT)
        if fragments[record + bits] & live:
            for output in range(fragments[record + OUTPUTS], fragments[record + INPUTS]):
                bit = 1 << rules.moves[MOVE * output + PORT] % PORT_BITS
                if bit & live and (rules.rates[output] > 0) == is_timed:
                    for other in range(start, end):
                        if fragments[RECORD * (words[other] >> SHIFT) + bits + 1] & bit:
                            top = _push_meetings(rules, scratch, words[at], output, words[other], top)
    return top


def _push_meetings(rules: Rules, scratch: Scratch, sender: int, output: int, receiver: int, top: int) -> int:
    moves, record = rules.moves, RECORD * (receiver >> SHIFT)
    pairs = float(sender & COUNT) * ((receiver & COUNT) - int(sender == receiver))
    weight = pairs * moves[MOVE * output + MULTIPLICITY] * (rules.rates[output] if rules.rates[output] > 0 else 1.0)
    for taker in range(rules.fragments[record + INPUTS], rules.fragments[record + END]):
        if pairs > 0 and moves[MOVE * taker + PORT] == moves[MOVE * output + PORT]:
            first, last = taker, taker + 1
            if moves[MOVE * output + COURIER] >= 0:
                key = meeting_key(moves[MOVE * output + COURIER], receiver >> SHIFT)
                slot = meeting_slot(rules.meetings, key)
                if rules.meetings[slot] == 0:
                    return _request(scratch, key)
                first, last = rules.meetings[slot + 1], rules.meetings[slot + 2]
            for move in range(first, last):
                redexes = weight * moves[MOVE * move + MULTIPLICITY]
                top = _push_event(scratch, top, sender >> SHIFT, receiver >> SHIFT, output, move, redexes)
    return top


def _push_event(scratch: Scratch, top: int, first: int, second: int, move: int, answer: int, weight: float) -> int:
    if top < 0:
        return top
    if top >= len(scratch.event_weights):
        return SCRATCH_FULL
    scratch.events[EVENT * top + FIRST] = first
    scratch.events[EVENT * top + SECOND] = second
    scratch.events[EVENT * top + FIRST_MOVE] = move
    scratch.events[EVENT * top + SECOND_MOVE] = answer
    scratch.event_weights[top] = weight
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
        record = RECORD * (words[at] >> SHIFT)
        sent |= rules.fragments[record + OUTPUT_BITS]
        received |= rules.fragments[record + INPUT_BITS]
        every |= words[at]
    if every & TOO_MANY:
        return HARD
    if sent & received == 0:
        return base
    if sent & UNKNOWN:
        for at in range(start, end):
            if rules.fragments[RECORD * (words[at] >> SHIFT) + OUTPUT_BITS] & UNKNOWN:
                _request(scratch, words[at] >> SHIFT)
        return MISSING
    return find_events(rules, scratch, words, start, end, False, base)


def _sole_event(rules: Rules, scratch: Scratch, base: int, top: int) -> int:
    """A reduction that nothing can disable, and that therefore may as well come first. -1 if there is none."""
    for event in range(base, top):
        move = scratch.events[EVENT * event + FIRST_MOVE]
        if scratch.events[EVENT * event + SECOND] < 0 and rules.moves[MOVE * move + PORT]:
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
        event = base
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
                    edges[2 * edge], edges[2 * edge + 1] = state - root, target - root
                    scratch.edge_weights[edge] = scratch.event_weights[event]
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
            if marks[scratch.edges[2 * edge + 1]] and not marks[scratch.edges[2 * edge]]:
                marks[scratch.edges[2 * edge]] = 1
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
        waiting[edges[2 * edge + 1]] += 1
    left, has_moved = count, True
    while left and has_moved:
        first, has_moved = 0, False
        while first < count:
            source, last, total = edges[2 * first], first, 0.0
            while last < count and edges[2 * last] == source:
                total += scratch.edge_weights[last]
                last += 1
            if waiting[source] == 0:
                for edge in range(first, last):
                    weights[root + edges[2 * edge + 1]] += weights[root + source] * scratch.edge_weights[edge] / total
                    waiting[edges[2 * edge + 1]] -= 1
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
