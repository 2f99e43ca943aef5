"""The tangible states that a packed state stands for. What takes long is handed back as HARD, to `Resolver`."""

from __future__ import annotations

from markovpi_eg.kernel.events import first_fragment, first_move
from markovpi_eg.kernel.instants import add_tallies, all_agree, all_escape, eliminate, has_race, put_in_order, spread
from markovpi_eg.kernel.packing import (
    BY_CHANCE,
    DRAWS,
    END_DUE,
    FIRST_DUE,
    HARD,
    HAS_BRANCHED,
    HAS_REDUCED,
    HAS_RELAYS,
    IS_UNIFORM,
    LOOSE_BROADCAST,
    MOST_BRANCHES,
    MOST_EDGES,
    MOST_WAYS,
    NO_PORT,
    SCRATCH_FULL,
    SOLE,
    TOO_MANY,
    UNKNOWN,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.steps import find_events, push_step
from markovpi_eg.kernel.words import are_equal, hash_of
from markovpi_eg.statespace.space import SHIFT

MOST_STEPS = 4096


def settle(rules: Rules, scratch: Scratch, state: int, base: int) -> int:
    """Replace the top state of the stack with the tangible ones it stands for, weighted by their probabilities.

    Returns the stack's new top. Events from `base` on are overwritten. The tallies gain the expected numbers of theirs.
    """
    registers = scratch.registers
    for _ in range(MOST_STEPS):
        top = find_reductions(rules, scratch, state, base)
        if top < 0:
            return top
        if top == base:
            scratch.weights[state] = 1.0
            return state + 1
        event, registers[HAS_REDUCED] = base, 1
        if top > base + 1:
            event, end = due(rules, scratch, base, top, registers[IS_UNIFORM] != 0)
            if end > event + 1:
                if _is_past_counting(scratch, event, end):
                    return HARD
                if registers[DRAWS] and (registers[IS_UNIFORM] or probability_of(rules, scratch, event)):
                    registers[FIRST_DUE], registers[END_DUE] = event, end
                    return BY_CHANCE
                return _branch(rules, scratch, state, base)
        if len(scratch.tallies):
            add_tallies(scratch, label_of(rules, scratch, event), 1.0)
        top = push_step(rules, scratch, scratch.words, scratch.starts[state], scratch.starts[state + 1], event, state)
        if top < 0:
            return top
    return HARD


def _is_past_counting(scratch: Scratch, first: int, end: int) -> bool:
    """Whether the uniform scheduler would have to weigh a broadcast whose ways a float cannot hold."""
    for event in range(first, end if scratch.registers[IS_UNIFORM] else first):
        if scratch.events.weight[event] >= MOST_WAYS:
            return True
    return False


def label_of(rules: Rules, scratch: Scratch, event: int) -> int:
    """Its port if that is counted, and else NO_PORT."""
    port: int = rules.moves.port[first_move(scratch.events, event)]
    return port if port != NO_PORT and len(scratch.tallies) and scratch.is_counted[port] else NO_PORT


def weight_of(rules: Rules, scratch: Scratch, event: int) -> float:
    """How likely a reduction or a branch is, in proportion to the others that are due."""
    probability = probability_of(rules, scratch, event)
    return float(scratch.events.weight[event] * (rules.rates[probability] if probability else 1.0))


def probability_of(rules: Rules, scratch: Scratch, event: int) -> int:
    """The number that a branch's probability has in the table of rates, or 0 for a reduction."""
    return int(rules.moves.rate[first_move(scratch.events, event)])


def find_reductions(rules: Rules, scratch: Scratch, state: int, base: int) -> int:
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


def due(rules: Rules, scratch: Scratch, base: int, top: int, is_whole: bool) -> tuple[int, int]:
    """The events to take: the branches of one fragment's coins; else a sole reduction, unless `is_whole`; else all.

    No reduction is sole while a broadcast could come first, since it may make a listener.
    """
    coin = sole = -1
    for event in range(base, top):
        sort = rules.moves.sort[first_move(scratch.events, event)]
        is_whole = is_whole or sort >= LOOSE_BROADCAST or rules.registers[HAS_RELAYS] != 0
        if probability_of(rules, scratch, event):
            coin = event if coin < 0 or _is_drawn_before(rules, scratch, event, coin) else coin
        elif sort == SOLE:
            sole = event if sole < 0 or _is_drawn_before(rules, scratch, event, sole) else sole
    if coin < 0:
        return (base, top) if is_whole or sole < 0 else (sole, sole + 1)
    end, fragment = coin + 1, first_fragment(scratch.events, coin)
    while end < top and probability_of(rules, scratch, end) and first_fragment(scratch.events, end) == fragment:
        end += 1
    return coin, end


def _is_drawn_before(rules: Rules, scratch: Scratch, event: int, earlier: int) -> bool:
    return bool(
        scratch.registers[DRAWS] and rank_of_event(rules, scratch, event) < rank_of_event(rules, scratch, earlier)
    )


def rank_of_event(rules: Rules, scratch: Scratch, event: int) -> int:
    """A simulation draws events in this order, which does not depend on the runs that went before."""
    events, rank = scratch.events, 0
    for actor in range(events.first_actor[event] + 1, events.first_actor[event + 1]):
        rank = rank + rules.hashes[events.fragment[actor]] >> 1
    return int(rank + rules.hashes[first_fragment(events, event)])


def _branch(rules: Rules, scratch: Scratch, root: int, base: int) -> int:
    """Explore the vanishing states above the root: with sole reductions first, and whole if that is not enough."""
    edges, marks = scratch.edges, scratch.marks
    scratch.registers[HAS_BRANCHED] = 1
    for is_whole in (False, True):
        top = _explore(rules, scratch, root, base, is_whole)
        if top < 0:
            return top
        states, outcomes, has_coins, has_tallies = top - root, 0, False, False
        for state in range(states):
            outcomes, scratch.weights[root + state] = outcomes + marks[state], float(marks[state])
        for edge in range(scratch.vanishing.first_edge[states]):
            has_coins, has_tallies = has_coins or edges.probability[edge] > 0, has_tallies or edges.label[edge] >= 0
        if not all_escape(scratch, states, scratch.vanishing.first_edge[states]):
            return HARD
        if outcomes < 2 and not has_tallies:
            return _keep_weighted(scratch, root, top)
        is_decided = is_whole or not has_race(scratch, states)
        if not put_in_order(scratch, states):
            if is_decided:
                return _keep_weighted(scratch, root, top) if eliminate(scratch, root, states) else HARD
        elif is_decided or ((has_coins or outcomes < 2) and all_agree(rules, scratch, states)):
            spread(scratch, root, states)
            return _keep_weighted(scratch, root, top)
        if not scratch.registers[IS_UNIFORM]:
            return HARD
    return HARD


def _explore(rules: Rules, scratch: Scratch, root: int, base: int, is_whole: bool) -> int:
    """Push the states that the root leads to, mark the tangible ones, and list the edges. Returns the new top."""
    starts, edges = scratch.starts, scratch.edges
    scratch.hashes[root] = hash_of(scratch.words, starts[root], starts[root + 1])
    state, top, edge = root, root + 1, 0
    while state < top:
        last = find_reductions(rules, scratch, state, base)
        if last < 0:
            return last
        scratch.marks[state - root], scratch.vanishing.first_edge[state - root] = int(last == base), edge
        first, end = due(rules, scratch, base, last, is_whole)
        if _is_past_counting(scratch, first, end):
            return HARD
        for event in range(first, end):
            if top - root >= MOST_BRANCHES or edge >= MOST_EDGES:
                return HARD
            if push_step(rules, scratch, scratch.words, starts[state], starts[state + 1], event, top) < 0:
                return SCRATCH_FULL
            target = _first_like_top(scratch, root, top)
            top += int(target == top)
            edges.source[edge], edges.target[edge] = state - root, target - root
            edges.weight[edge], edges.label[edge] = weight_of(rules, scratch, event), label_of(rules, scratch, event)
            edges.probability[edge] = probability_of(rules, scratch, event)
            edges.copies[edge] = scratch.events.weight[event]
            edge += int(target != state or edges.label[edge] >= 0)
        state += 1
    scratch.vanishing.first_edge[top - root] = edge
    return top


def _first_like_top(scratch: Scratch, root: int, top: int) -> int:
    words, starts = scratch.words, scratch.starts
    scratch.hashes[top] = hash_of(words, starts[top], starts[top + 1])
    for state in range(root, top):
        is_alike = scratch.hashes[state] == scratch.hashes[top]
        if is_alike and are_equal(words, starts[state], starts[state + 1], words, starts[top], starts[top + 1]):
            return state
    return top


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
