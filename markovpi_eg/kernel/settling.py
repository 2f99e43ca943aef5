"""The tangible states that a packed state stands for. What takes long is handed back as HARD, to `Resolver`."""

from __future__ import annotations

from markovpi_eg.kernel.packing import (
    BY_CHANCE,
    DRAWS,
    END_DUE,
    FIRST_DUE,
    HARD,
    HAS_BRANCHED,
    HAS_REDUCED,
    IS_INEXACT,
    IS_UNIFORM,
    MOST_BRANCHES,
    MOST_EDGES,
    NO_PORT,
    PRIME,
    SCRATCH_FULL,
    TOO_MANY,
    UNKNOWN,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.steps import are_equal, find_events, hash_of, push_step
from markovpi_eg.statespace.space import SHIFT

MOST_STEPS = 4096


def settle(rules: Rules, scratch: Scratch, state: int, base: int) -> int:
    """Replace the top state of the stack with the tangible ones it stands for, weighted by their probabilities.

    Returns the stack's new top. Events from `base` on are overwritten. The tallies gain the expected numbers of theirs.
    """
    registers = scratch.registers
    for _ in range(MOST_STEPS):
        top = _find_reductions(rules, scratch, state, base)
        if top < 0:
            return top
        if top == base:
            scratch.weights[state] = 1.0
            return state + 1
        event, registers[HAS_REDUCED] = base, 1
        if top > base + 1:
            event, end = _due(rules, scratch, base, top, registers[IS_UNIFORM] != 0)
            if end > event + 1:
                if registers[DRAWS] and (registers[IS_UNIFORM] or _probability(rules, scratch, event)):
                    registers[FIRST_DUE], registers[END_DUE] = event, end
                    return BY_CHANCE
                return _branch(rules, scratch, state, base)
        if len(scratch.tallies) and tally_of(rules, scratch, event) >= 0:
            scratch.tallies[tally_of(rules, scratch, event)] += 1
        top = push_step(rules, scratch, scratch.words, scratch.starts[state], scratch.starts[state + 1], event, state)
        if top < 0:
            return top
    return HARD


def tally_of(rules: Rules, scratch: Scratch, event: int) -> int:
    port = rules.moves.port[scratch.events.first_move[event]]
    return int(scratch.tally_of[port]) if port != NO_PORT and len(scratch.tallies) else -1


def weight_of(rules: Rules, scratch: Scratch, event: int) -> float:
    """Of a reduction or a branch, against the others that are due."""
    probability = _probability(rules, scratch, event)
    return float(scratch.events.weight[event] * (rules.rates[probability] if probability else 1.0))


def _probability(rules: Rules, scratch: Scratch, event: int) -> int:
    """The number of that of a branch. 0 for a reduction."""
    return int(rules.moves.rate[scratch.events.first_move[event]])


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


def _due(rules: Rules, scratch: Scratch, base: int, top: int, is_whole: bool) -> tuple[int, int]:
    """The events to take: the branches of one fragment's coins; else a sole reduction, unless `is_whole`; else all."""
    sole = -1
    for event in range(base, top):
        if _probability(rules, scratch, event):
            end = event + 1
            while (
                end < top
                and _probability(rules, scratch, end)
                and scratch.events.first[end] == scratch.events.first[event]
            ):
                end += 1
            return event, end
        if sole < 0 and rules.moves.is_sole[scratch.events.first_move[event]]:
            sole = event
    return (base, top) if is_whole or sole < 0 else (sole, sole + 1)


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
            has_coins, has_tallies = has_coins or edges.residue[edge] >= 0, has_tallies or edges.tally[edge] >= 0
        if not _all_escape(scratch, states, scratch.vanishing.first_edge[states]):
            return HARD
        if outcomes < 2 and not has_tallies:
            return _keep_weighted(scratch, root, top)
        if not _put_in_order(scratch, states):
            return HARD
        if is_whole or ((has_coins or outcomes < 2) and _all_agree(scratch, states)):
            _spread(scratch, root, states)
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
        last = _find_reductions(rules, scratch, state, base)
        if last < 0:
            return last
        scratch.marks[state - root], scratch.vanishing.first_edge[state - root] = int(last == base), edge
        first, end = _due(rules, scratch, base, last, is_whole)
        for event in range(first, end):
            if top - root >= MOST_BRANCHES or edge >= MOST_EDGES:
                return HARD
            if push_step(rules, scratch, scratch.words, starts[state], starts[state + 1], event, top) < 0:
                return SCRATCH_FULL
            target, probability = _first_like_top(scratch, root, top), _probability(rules, scratch, event)
            top += int(target == top)
            edges.source[edge], edges.target[edge] = state - root, target - root
            edges.weight[edge], edges.tally[edge] = weight_of(rules, scratch, event), tally_of(rules, scratch, event)
            edges.residue[edge] = (
                int(scratch.events.weight[event] % PRIME) * rules.residues[probability] % PRIME if probability else -1
            )
            edge += int(target != state or edges.tally[edge] >= 0)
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


def _put_in_order(scratch: Scratch, states: int) -> bool:
    """False if there is a cycle."""
    first_edge, order, waiting = scratch.vanishing.first_edge, scratch.vanishing.order, scratch.marks
    for state in range(states):
        waiting[state] = 0
    for edge in range(first_edge[states]):
        waiting[scratch.edges.target[edge]] += 1
    order[0], done, ready = 0, 0, int(waiting[0] == 0)
    while done < ready:
        for edge in range(first_edge[order[done]], first_edge[order[done] + 1]):
            order[ready] = target = scratch.edges.target[edge]
            waiting[target] -= 1
            ready += int(waiting[target] == 0)
        done += 1
    return ready == states


def _all_agree(scratch: Scratch, states: int) -> bool:
    """Whether all schedulers give each tangible state one probability, and each tally one expectation.

    The fractions are compared modulo a prime. That is exact unless it divides the numerator of their difference.
    """
    first_edge, has_race = scratch.vanishing.first_edge, False
    for state in range(states):
        has_race |= first_edge[state + 1] > first_edge[state] + 1 and scratch.edges.residue[first_edge[state]] < 0
    for subject in range(states + len(scratch.tallies) if has_race else 0):
        is_counted = subject >= states or first_edge[subject] == first_edge[subject + 1]
        if is_counted and not _agree_on(scratch, states, subject):
            return False
    return True


def _agree_on(scratch: Scratch, states: int, subject: int) -> bool:
    """The subject is a state, or after those a tally."""
    edges, first_edge, value = scratch.edges, scratch.vanishing.first_edge, scratch.vanishing.value
    for position in range(states - 1, -1, -1):
        state = scratch.vanishing.order[position]
        value[state], total = int(state == subject), 0
        for edge in range(first_edge[state], first_edge[state + 1]):
            its = (value[edges.target[edge]] + int(subject >= states and edges.tally[edge] == subject - states)) % PRIME
            if edges.residue[edge] >= 0:
                value[state], total = (value[state] + edges.residue[edge] * its) % PRIME, total + edges.residue[edge]
            elif edge > first_edge[state] and its != value[state]:
                return False
            else:
                value[state] = its
        total, exponent = total % PRIME, PRIME - 2
        while total > 1 and exponent:  # several coins: divide by their number, with Fermat's little theorem
            value[state] = value[state] * total % PRIME if exponent & 1 else value[state]
            total, exponent = total * total % PRIME, exponent >> 1
    return True


def _spread(scratch: Scratch, root: int, states: int) -> None:
    """Let probability flow from the root to the tangible states."""
    edges, first_edge, weights = scratch.edges, scratch.vanishing.first_edge, scratch.weights
    for state in range(states):
        weights[root + state] = 1.0 if state == 0 else 0.0
    for position in range(states):
        state, total = scratch.vanishing.order[position], 0.0
        for edge in range(first_edge[state], first_edge[state + 1]):
            total += edges.weight[edge]
        for edge in range(first_edge[state], first_edge[state + 1]):
            flow = weights[root + state] * edges.weight[edge] / total
            weights[root + edges.target[edge]] += flow
            if edges.tally[edge] >= 0:
                scratch.tallies[edges.tally[edge]] += flow
        weights[root + state] = 0.0 if total else weights[root + state]
    scratch.registers[IS_INEXACT] = 1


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
