"""The breadth-first loop that multiplies the moves of fragments out into the rows of a generator."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.packing import DONE, MISSING, OUTPUT_FULL, PAUSED, REQUESTED, Floats, Integers, Rules, Scratch
from markovpi_eg.kernel.steps import are_equal, find_events, hash_of, push_step, settle

# Registers of the output. GIVEN counts the successors of the next state that Python has put on the stack, or is -1.
FOUND, EXPANDED, GIVEN, WORDS_NEEDED, STATES_NEEDED = range(5)
_INDEX = (1 << 32) - 1
_LOOKAHEAD = 2048


class Output(NamedTuple):
    registers: Integers
    slots: Integers  # open addressing; a slot is a state's hash above its number plus one
    old_slots: Integers  # if not empty, these are yet to move
    words: Integers
    starts: Integers
    indptr: Integers
    indices: Integers
    rates: Floats
    deadlocks: Integers


def build(rules: Rules, scratch: Scratch, output: Output, effort: int) -> int:
    """Expand states until all are done, the effort is spent, or Python is needed. Row -1 holds the initial states."""
    registers = output.registers
    _move_slots(output)
    while registers[EXPANDED] < registers[FOUND]:
        source = state = registers[EXPANDED]
        successors, is_missing = registers[GIVEN], False
        # After a miss, the next states are tried too, so that the engine gets its questions in bulk.
        while successors < 0 or is_missing:
            successors = _successors(rules, scratch, output, state)
            is_missing = is_missing or successors == MISSING
            state += 1
            if is_missing and (state == min(registers[FOUND], source + _LOOKAHEAD) or _is_full(scratch)):
                return MISSING
            if successors < 0 and not is_missing:
                return successors
        if not _has_room(scratch, output, successors):
            return OUTPUT_FULL
        _write_row(scratch, output, source, successors)
        registers[EXPANDED], registers[GIVEN] = source + 1, -1
        effort -= 8 + 8 * successors + scratch.starts[successors]
        if effort < 0:
            return PAUSED
    return DONE


def _is_full(scratch: Scratch) -> bool:
    return bool(scratch.registers[REQUESTED] == len(scratch.requests))


def _successors(rules: Rules, scratch: Scratch, output: Output, source: int) -> int:
    """Fill the stack with the tangible successors of a state, weighted by their rates."""
    start, end = output.starts[source], output.starts[source + 1]
    events = find_events(rules, scratch, output.words, start, end, True, 0)
    top, trouble = 0, min(events, 0)
    for event in range(events):
        last = push_step(rules, scratch, output.words, start, end, event, top)
        if last >= 0:
            last = settle(rules, scratch, top, events)
        if last == MISSING:
            trouble = MISSING
        elif last < 0:
            return trouble if trouble else last
        else:
            for state in range(top, last):
                scratch.weights[state] *= scratch.events.weight[event]
            top = last
    return trouble if trouble else top


def _has_room(scratch: Scratch, output: Output, successors: int) -> bool:
    registers = output.registers
    states = registers[STATES_NEEDED] = registers[FOUND] + successors + 2
    words = registers[WORDS_NEEDED] = output.starts[registers[FOUND]] + scratch.starts[successors]
    entries = output.indptr[max(registers[EXPANDED], 0)] + successors + 1
    fits = states <= len(output.starts) and 2 * states <= len(output.slots)
    return bool(fits and words <= len(output.words) and entries <= len(output.indices))


def _write_row(scratch: Scratch, output: Output, source: int, successors: int) -> None:
    for state in range(successors):
        scratch.hashes[state] = hash_of(scratch.words, scratch.starts[state], scratch.starts[state + 1])
    # Reading all the slots first lets their cache misses overlap.
    touched = 0
    for state in range(successors):
        touched |= output.slots[scratch.hashes[state] & (len(output.slots) - 1)]
    scratch.marks[0] = touched
    start = end = output.indptr[max(source, 0)]
    total = 0.0
    for state in range(successors):
        target = _number(scratch, output, state)
        if target != source and source >= 0:
            total += scratch.weights[state]
            end = _add_entry(output, start, end, target, scratch.weights[state])
    if source >= 0:
        output.indptr[source + 1] = _add_entry(output, start, end, source, -total) if end > start else end
        output.deadlocks[source] = int(successors == 0)


def _add_entry(output: Output, start: int, end: int, column: int, rate: float) -> int:
    indices, rates, at = output.indices, output.rates, end
    while at > start and indices[at - 1] > column:
        at -= 1
    if at > start and indices[at - 1] == column:
        rates[at - 1] += rate
        return end
    for position in range(at, end + 1):
        indices[position], column = column, indices[position]
        rates[position], rate = rate, rates[position]
    return end + 1


def _number(scratch: Scratch, output: Output, state: int) -> int:
    """The number of a state on the stack, which is new if the state is."""
    slots, starts, hashed = output.slots, output.starts, scratch.hashes[state]
    start, end = scratch.starts[state], scratch.starts[state + 1]
    slot = hashed & (len(slots) - 1)
    while slots[slot] != 0:
        known: int = (slots[slot] & _INDEX) - 1
        if slots[slot] >> 32 == hashed and are_equal(
            scratch.words, start, end, output.words, starts[known], starts[known + 1]
        ):
            return known
        slot = (slot + 1) & (len(slots) - 1)
    found: int = output.registers[FOUND]
    for offset in range(end - start):
        output.words[starts[found] + offset] = scratch.words[start + offset]
    starts[found + 1] = starts[found] + end - start
    slots[slot] = hashed << 32 | found + 1
    output.registers[FOUND] = found + 1
    return found


def _move_slots(output: Output) -> None:
    slots = output.slots
    for old in range(len(output.old_slots)):
        if output.old_slots[old] != 0:
            slot = output.old_slots[old] >> 32 & (len(slots) - 1)
            while slots[slot] != 0:
                slot = (slot + 1) & (len(slots) - 1)
            slots[slot] = output.old_slots[old]
