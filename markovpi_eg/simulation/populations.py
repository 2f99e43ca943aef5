"""Gillespie's direct method (1977), over the counts of fragments. An event's cost depends on no population.

The *species* are the fragments that are present, or lately were. Their delays and rated communications are listed
once, and listed again only when a new species turns up.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.packing import (
    DONE,
    EVENT,
    FIRST,
    FIRST_MOVE,
    FIRST_TARGET,
    INPUT_BITS,
    LAST_TARGET,
    MOVE,
    OUTPUT_BITS,
    OUTPUT_FULL,
    PAUSED,
    RECORD,
    SCRATCH_FULL,
    SECOND,
    TOO_MANY,
    UNKNOWN,
    Floats,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.steps import add_word, find_events, settle
from markovpi_eg.statespace.space import COUNT, SHIFT

# Registers of a run. STAGE is what the current state is known to be.
SPECIES, REACTIONS, STAGE, IS_LISTED, MAY_VANISH, DRAWN, SAMPLES, EVENTS, ALL_EVENTS = range(9)
UNSETTLED, TANGIBLE = range(2)
_SPARE_SPECIES = 8


class Run(NamedTuple):
    registers: Integers
    clock: Floats  # one number
    copies: Integers  # by fragment
    is_species: Integers  # by fragment
    species: Integers
    reactions: Integers  # records of events
    constants: Floats  # the rate of each for one copy, or one pair of copies
    cumulative: Floats
    exponentials: Floats
    uniforms: Floats
    times: Floats  # ascending
    words: Integers  # the states at those times, run after run
    starts: Integers


def simulate(rules: Rules, scratch: Scratch, run: Run, start: Integers, samples: int, max_events: int) -> int:
    """Go on until so many states are recorded, the random numbers are used up, or Python is needed."""
    registers = run.registers
    while registers[SAMPLES] < samples:
        if registers[DRAWN] == len(run.uniforms) or registers[EVENTS] > max_events:
            return PAUSED
        if registers[EVENTS] < 0:
            set_state(run, start, 0, len(start))
            registers[EVENTS], registers[STAGE], run.clock[0] = 0, UNSETTLED, 0.0
        if registers[STAGE] == UNSETTLED:
            status = _settle(rules, scratch, run)
        elif not registers[IS_LISTED]:
            status = _list_reactions(rules, scratch, run)
        else:
            status = _advance(rules, run)
        if status < 0:
            return status
    return DONE


def set_state(run: Run, words: Integers, start: int, end: int) -> None:
    for position in range(run.registers[SPECIES]):
        run.copies[run.species[position]] = 0
    for at in range(start, end):
        _add(run, words[at])


def _add(run: Run, word: int) -> None:
    fragment = word >> SHIFT
    run.copies[fragment] += word & COUNT
    if not run.is_species[fragment]:
        run.is_species[fragment] = 1
        run.species[run.registers[SPECIES]] = fragment
        run.registers[SPECIES] += 1
        run.registers[IS_LISTED] = 0


def _pack(run: Run, words: Integers, start: int) -> int:
    end = start
    for position in range(run.registers[SPECIES]):
        fragment = run.species[position]
        if run.copies[fragment]:
            end = add_word(words, start, end, fragment << SHIFT | run.copies[fragment])
    return end


def _settle(rules: Rules, scratch: Scratch, run: Run) -> int:
    if run.registers[SPECIES] >= len(scratch.words):
        return SCRATCH_FULL
    scratch.starts[1] = _pack(run, scratch.words, 0)
    outcomes = settle(rules, scratch, 0, 0)
    if outcomes < 0:
        return outcomes
    chosen, left = 0, run.uniforms[run.registers[DRAWN]]
    run.registers[DRAWN] += 1
    while chosen < outcomes - 1 and left >= scratch.weights[chosen]:
        left -= scratch.weights[chosen]
        chosen += 1
    set_state(run, scratch.words, scratch.starts[chosen], scratch.starts[chosen + 1])
    run.registers[STAGE] = TANGIBLE
    return 0


def _list_reactions(rules: Rules, scratch: Scratch, run: Run) -> int:
    """Find the events of a state with two copies of each species. Absent ones stay while they are few."""
    registers, words = run.registers, scratch.words
    if registers[SPECIES] >= len(words):
        return SCRATCH_FULL
    absent = 0
    for position in range(registers[SPECIES]):
        absent += int(run.copies[run.species[position]] == 0)
    end = sent = received = 0
    for position in range(registers[SPECIES]):
        fragment = run.species[position]
        is_known = rules.fragments[RECORD * fragment + OUTPUT_BITS] & UNKNOWN == 0
        if run.copies[fragment] or (is_known and 2 * absent <= registers[SPECIES] + _SPARE_SPECIES):
            end = add_word(words, 0, end, fragment << SHIFT | 2)
            sent |= rules.fragments[RECORD * fragment + OUTPUT_BITS]
            received |= rules.fragments[RECORD * fragment + INPUT_BITS]
        else:
            run.is_species[fragment] = 0
    for position in range(end):
        run.species[position] = words[position] >> SHIFT
    registers[SPECIES] = end
    events = find_events(rules, scratch, words, 0, end, True, 0)
    if events < 0:
        return events
    for event in range(events):
        for field in range(EVENT * event, EVENT * event + EVENT):
            run.reactions[field] = scratch.events[field]
        first, second = scratch.events[EVENT * event + FIRST], scratch.events[EVENT * event + SECOND]
        run.constants[event] = scratch.event_weights[event] / (2 if second < 0 or second == first else 4)
    registers[REACTIONS], registers[MAY_VANISH], registers[IS_LISTED] = events, int(sent & received != 0), 1
    return 0


def _advance(rules: Rules, run: Run) -> int:
    """Fire events for as long as the list of reactions holds and no state can be vanishing."""
    registers, copies, reactions, cumulative = run.registers, run.copies, run.reactions, run.cumulative
    count, drawn, clock = registers[REACTIONS], registers[DRAWN], run.clock[0]
    horizon = run.times[registers[SAMPLES] % len(run.times)]
    is_due = False
    while drawn < len(run.uniforms):
        total = 0.0
        for reaction in range(count):
            first, second = reactions[EVENT * reaction + FIRST], reactions[EVENT * reaction + SECOND]
            partners = 1 if second < 0 else copies[second] - int(first == second)
            total += run.constants[reaction] * copies[first] * partners
            cumulative[reaction] = total
        is_due = total <= 0 or clock + run.exponentials[drawn] / total > horizon
        if is_due:
            break
        clock += run.exponentials[drawn] / total
        threshold, chosen = run.uniforms[drawn] * total, 0
        for reaction in range(count):
            chosen += int(cumulative[reaction] <= threshold and cumulative[reaction] < total)
        drawn += 1
        if _fire(rules, run, chosen) or registers[MAY_VANISH] or not registers[IS_LISTED]:
            registers[STAGE] = UNSETTLED
            break
    registers[EVENTS] += drawn - registers[DRAWN]
    registers[ALL_EVENTS] += drawn - registers[DRAWN]
    registers[DRAWN], run.clock[0] = drawn, clock
    return _record(run, horizon) if is_due else 0


def _fire(rules: Rules, run: Run, reaction: int) -> bool:
    """True if a population has grown too large."""
    every = 0
    for side in range(2):
        fragment = run.reactions[EVENT * reaction + FIRST + side]
        if fragment >= 0:
            run.copies[fragment] -= 1
            move = MOVE * run.reactions[EVENT * reaction + FIRST_MOVE + side]
            for at in range(rules.moves[move + FIRST_TARGET], rules.moves[move + LAST_TARGET]):
                _add(run, rules.targets[at])
                every |= run.copies[rules.targets[at] >> SHIFT]
    return every & TOO_MANY != 0


def _record(run: Run, time: float) -> int:
    """Note the state at a time that the next event would pass. Delays have no memory, so that one is drawn anew."""
    registers = run.registers
    start = run.starts[registers[SAMPLES]]
    if start + registers[SPECIES] > len(run.words):
        return OUTPUT_FULL
    run.starts[registers[SAMPLES] + 1] = _pack(run, run.words, start)
    run.clock[0] = time
    registers[SAMPLES] += 1
    registers[DRAWN] += 1
    if registers[SAMPLES] % len(run.times) == 0:
        registers[EVENTS] = -1
    return 0
