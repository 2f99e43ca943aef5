"""The breadth-first loop that multiplies the moves of fragments out into the rows of a generator.

A *block* is a run of states. Their successors are put on a stack, which any thread can do. One thread then numbers
them and writes the rows, in order.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.formulas import find_delays, outcome_in
from markovpi_eg.kernel.found import FOUND, Found, has_room, move_slots, number_of, touch, word_at
from markovpi_eg.kernel.packing import (
    ASKED,
    DONE,
    ENDING,
    MISSING,
    OUTPUT_FULL,
    PAUSED,
    REQUESTED,
    SCRATCH_FULL,
    Floats,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.settling import settle
from markovpi_eg.kernel.steps import push_step
from markovpi_eg.kernel.words import hash_of

# The jobs of the loop. GIVEN is to write a block of one state, whose successors Python has put on the stack.
ALONE, EXPAND, WRITE, GIVEN = range(4)
# Registers of the output. USED has every bit that is set in some word.
EXPANDED, QUEUED, STATES_NEEDED, WORDS_NEEDED, ENTRIES_NEEDED, USED = range(6)
# Registers of a block: how many of its states have their successors, and the bits that are set in those.
SOURCES, BITS = range(2)

SMALL_BLOCK, _SMALL_STACK = 32, 2048  # states, and words
EFFORT = {False: 20_000, True: 1_000_000}  # for one call, by whether the loop is compiled
_LOOKAHEAD, _LONGEST_GAP = 8192, 256  # states
_TOUCHED_AT_ONCE = 64


class Block(NamedTuple):
    registers: Integers
    tops: Integers  # of the stack, before each state's successors
    source: Integers  # the words of the state that is being expanded


class GeneratorRows(NamedTuple):
    registers: Integers
    indptr: Integers
    indices: Integers
    rates: Floats
    deadlocks: Integers
    queue: Integers  # the state of each row, of which QUEUED are due. If it is empty, all are, by their numbers
    examples: Integers  # by outcome: the state that stands for it, or -1


def build(
    rules: Rules, scratch: Scratch, block: Block, found: Found, output: GeneratorRows, job: int, effort: int
) -> int:
    """ALONE goes on until all states are done, the effort is spent, or Python is needed. Row -1 is the initial one."""
    move_slots(found)
    if job == GIVEN:
        block.registers[SOURCES] = block.registers[BITS] = 0
        for state in range(block.tops[1]):
            scratch.outcomes[state] = 0
        _close_source(scratch, block, block.tops[1])
    while job != ALONE or output.registers[EXPANDED] < _rows_due(found, output):
        first, status = output.registers[EXPANDED] if job == ALONE else 0, DONE
        if job == ALONE:
            block.registers[SOURCES] = block.registers[BITS] = 0
        if job <= EXPAND:
            status = _expand(rules, scratch, block, found, output, first, _SMALL_STACK if job == ALONE else effort)
        if job == EXPAND or (job == ALONE and block.registers[SOURCES] == 0):
            return status
        if not _has_room(scratch, block, found, output):
            return OUTPUT_FULL
        _write_rows(scratch, block, found, output)
        sources = block.registers[SOURCES]
        effort -= 8 * sources + 8 * block.tops[sources] + scratch.starts[block.tops[sources]]
        if job != ALONE or effort < 0:
            return PAUSED
    return DONE


def _rows_due(found: Found, output: GeneratorRows) -> int:
    return int(output.registers[QUEUED] if len(output.queue) else found.registers[FOUND])


def _state_of(output: GeneratorRows, row: int) -> int:
    return int(output.queue[row]) if len(output.queue) and row >= 0 else row


def _expand(
    rules: Rules, scratch: Scratch, block: Block, found: Found, output: GeneratorRows, first: int, most_words: int
) -> int:
    """Go on with a block until it is done, or has enough words, or a state is in trouble.

    Requests stand only if that is its first state, so they do not depend on where blocks end. The next states are then
    tried too, so that the engine gets its questions in bulk.
    """
    row, is_missing = first + block.registers[SOURCES], False
    end = min(_rows_due(found, output), first + len(block.tops) - 1)
    while row < end and scratch.starts[block.tops[block.registers[SOURCES]]] <= most_words:
        top = _successors(rules, scratch, block, found, _state_of(output, row), block.tops[block.registers[SOURCES]])
        if top == MISSING and (row == first or is_missing):
            is_missing, end = True, min(_rows_due(found, output), end_of_lookahead(first, row))
        if top == SCRATCH_FULL or (top < 0 and not is_missing):
            scratch.registers[REQUESTED] = scratch.registers[ASKED] = 0
            return top
        if not is_missing:
            _close_source(scratch, block, top)
        row = end if scratch.registers[REQUESTED] == len(scratch.requests) else row + 1
    return MISSING if is_missing else DONE


def end_of_lookahead(first: int, latest: int) -> int:
    """From the first and the latest state that miss a move. The others are expanded in vain, so a long gap ends it."""
    return min(first + _LOOKAHEAD, latest + _LONGEST_GAP)


def _successors(rules: Rules, scratch: Scratch, block: Block, found: Found, state: int, top: int) -> int:
    """Push the tangible successors of a state, weighted by their rates. Returns the new top of the stack."""
    start, length = found.starts[state], found.starts[state + 1] - found.starts[state]
    if length > len(block.source):
        return SCRATCH_FULL
    for offset in range(length):
        block.source[offset] = word_at(found, start + offset)
    outcome = outcome_in(rules, scratch, ENDING, block.source, 0, length)
    if outcome:
        return top if outcome > 0 else outcome
    first, events = top, find_delays(rules, scratch, block.source, 0, length)
    trouble = min(events, 0)
    for event in range(events):
        if scratch.events.weight[event] == 0:
            continue
        last = push_step(rules, scratch, block.source, 0, length, event, top)
        if last >= 0:
            last = settle(rules, scratch, top, events)
        if last == MISSING:
            trouble = MISSING
        elif last < 0:
            return trouble if trouble and last != SCRATCH_FULL else last
        else:
            for successor in range(top, last):
                scratch.weights[successor] *= scratch.events.weight[event]
            top = last
    return trouble if trouble else _find_outcomes(rules, scratch, first, top)


def _find_outcomes(rules: Rules, scratch: Scratch, first: int, top: int) -> int:
    """For some states of the stack. Returns the top, or a status."""
    starts, status = scratch.starts, top
    for state in range(first, top):
        scratch.outcomes[state] = outcome_in(rules, scratch, ENDING, scratch.words, starts[state], starts[state + 1])
        if scratch.outcomes[state] < 0 and status != SCRATCH_FULL:
            status = scratch.outcomes[state]
    return status


def _close_source(scratch: Scratch, block: Block, top: int) -> None:
    sources, words, starts, bits = block.registers[SOURCES], scratch.words, scratch.starts, block.registers[BITS]
    for state in range(block.tops[sources], top):
        scratch.hashes[state] = hash_of(words, starts[state], starts[state + 1])
    for at in range(starts[block.tops[sources]], starts[top]):
        bits |= words[at]
    block.tops[sources + 1], block.registers[SOURCES], block.registers[BITS] = top, sources + 1, bits


def _has_room(scratch: Scratch, block: Block, found: Found, output: GeneratorRows) -> bool:
    registers, sources, count = output.registers, block.registers[SOURCES], found.registers[FOUND]
    states = registers[STATES_NEEDED] = count + block.tops[sources] + 2
    words = registers[WORDS_NEEDED] = found.starts[count] + scratch.starts[block.tops[sources]]
    entries = registers[ENTRIES_NEEDED] = output.indptr[max(registers[EXPANDED], 0)] + block.tops[sources] + sources
    registers[USED] |= block.registers[BITS]
    return bool(entries <= len(output.indices) and has_room(found, states, words, registers[USED]))


def _write_rows(scratch: Scratch, block: Block, found: Found, output: GeneratorRows) -> None:
    touched, top = 0, block.tops[block.registers[SOURCES]]
    for position in range(block.registers[SOURCES]):
        row, first, last = output.registers[EXPANDED], block.tops[position], block.tops[position + 1]
        start = end = output.indptr[max(row, 0)]
        source, total = _state_of(output, row), 0.0
        for state in range(first, last):
            if state == touched:
                touched = min(top, state + _TOUCHED_AT_ONCE)
                touch(found, scratch, state, touched)
            target = _target(scratch, found, output, state)
            if target != source and source >= 0:
                total += scratch.weights[state]
                end = _add_entry(output, start, end, target, scratch.weights[state])
        if source >= 0:
            output.indptr[row + 1] = _add_entry(output, start, end, source, -total) if end > start else end
            output.deadlocks[row] = int(first == last)
        output.registers[EXPANDED] = row + 1


def _target(scratch: Scratch, found: Found, output: GeneratorRows, state: int) -> int:
    """The number of a state of the stack. The first one with an outcome stands for all that have it."""
    if scratch.outcomes[state] == 0:
        return number_of(found, scratch, state)
    if output.examples[scratch.outcomes[state]] < 0:
        output.examples[scratch.outcomes[state]] = number_of(found, scratch, state)
    return int(output.examples[scratch.outcomes[state]])


def _add_entry(output: GeneratorRows, start: int, end: int, column: int, rate: float) -> int:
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
