"""The breadth-first loop that lists the choices of a Markov automaton, with its vanishing states.

Unless all classes are wanted, a sole reduction comes first, and a state with one way on is passed through. Neither
takes anything from a scheduler.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.formulas import find_delays, outcome_in
from markovpi_eg.kernel.found import FOUND, Found, has_room, move_slots, number_of, word_at
from markovpi_eg.kernel.packing import (
    ASKED,
    DONE,
    ENDING,
    HARD,
    MISSING,
    OUTPUT_FULL,
    PAUSED,
    REQUESTED,
    SCALE,
    SCRATCH_FULL,
    VANISHING_ENDING,
    Floats,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.rows import ENTRIES_NEEDED, EXPANDED, STATES_NEEDED, USED, WORDS_NEEDED, end_of_lookahead
from markovpi_eg.kernel.settling import due, find_reductions, label_of, probability_of, weight_of
from markovpi_eg.kernel.steps import push_step
from markovpi_eg.kernel.words import hash_of

CHOICES, WANTS_ALL, IS_TANGIBLE = range(USED + 1, USED + 4)  # further registers
_STRAIGHT = 16  # steps that are passed through, since there may be no end to them


class ChoiceRows(NamedTuple):
    """The arrays of `Choices`; and by state of the stack, the choice and the label that lead there."""

    registers: Integers
    is_tangible: Integers
    owners: Integers
    indptr: Integers
    indices: Integers
    weights: Floats
    labels: Integers
    choice_of: Integers
    label_at: Integers


def list_choices(rules: Rules, scratch: Scratch, found: Found, listing: ChoiceRows, effort: int) -> int:
    """At first, the stack holds the initial state. Where moves are missing, the next states are tried too."""
    move_slots(found)
    if found.registers[FOUND] == 0:
        if not _has_room(scratch, found, listing, 1):
            return OUTPUT_FULL
        scratch.hashes[0] = hash_of(scratch.words, 0, scratch.starts[1])
        number_of(found, scratch, 0)
    while listing.registers[EXPANDED] < found.registers[FOUND]:
        state = listing.registers[EXPANDED]
        top = _successors(rules, scratch, found, listing, state)
        if top == MISSING:
            _look_ahead(rules, scratch, found, listing, state)
        if top < 0:
            if top != MISSING:
                scratch.registers[REQUESTED] = scratch.registers[ASKED] = 0
            return top
        if not _has_room(scratch, found, listing, top):
            return OUTPUT_FULL
        _write(scratch, found, listing, top)
        effort -= 8 * top + scratch.starts[top]
        if effort < 0:
            return PAUSED
    return DONE


def _look_ahead(rules: Rules, scratch: Scratch, found: Found, listing: ChoiceRows, first: int) -> None:
    latest = first
    for state in range(first + 1, found.registers[FOUND]):
        if state >= end_of_lookahead(first, latest) or scratch.registers[REQUESTED] == len(scratch.requests):
            return
        if _successors(rules, scratch, found, listing, state) == MISSING:
            latest = state


def _successors(rules: Rules, scratch: Scratch, found: Found, listing: ChoiceRows, state: int) -> int:
    """Put a state at the bottom of the stack, and its successors above. One of weight 0 is to be left out."""
    length, wants_all = found.starts[state + 1] - found.starts[state], listing.registers[WANTS_ALL] != 0
    if length >= len(scratch.words):
        return SCRATCH_FULL
    for offset in range(length):
        scratch.words[offset] = word_at(found, found.starts[state] + offset)
    scratch.starts[1] = length
    first, events = 0, find_reductions(rules, scratch, 0, 0)
    if events < 0:
        return events
    is_tangible = events == 0
    outcome = outcome_in(rules, scratch, ENDING if is_tangible else VANISHING_ENDING, scratch.words, 0, length)
    listing.registers[IS_TANGIBLE] = is_tangible or outcome > 0
    if outcome:
        return min(outcome, 1)
    end = events = find_delays(rules, scratch, scratch.words, 0, length) if is_tangible else events
    if events <= 0:
        return events or 1
    if not is_tangible:
        first, end = due(rules, scratch, 0, events, wants_all)
    is_one_choice, top, trouble = is_tangible or probability_of(rules, scratch, first) != 0, 1, 0
    for event in range(first, end):
        if scratch.events.weight[event] == 0:
            continue
        last = push_step(rules, scratch, scratch.words, 0, length, event, top)
        if last >= 0:
            scratch.weights[top] = scratch.events.weight[event] if is_tangible else weight_of(rules, scratch, event)
            scratch.weights[top] *= 1 if is_one_choice else max(1, rules.registers[SCALE])
            listing.choice_of[top], listing.label_at[top] = (
                0 if is_one_choice else event,
                label_of(rules, scratch, event),
            )
            last = last if wants_all and is_one_choice else _go_on(rules, scratch, listing, top, events)
        if last < 0 and last != MISSING:
            return trouble or last
        top, trouble = (top, MISSING) if last < 0 else (last, trouble)
    return trouble or top


def _go_on(rules: Rules, scratch: Scratch, listing: ChoiceRows, state: int, base: int) -> int:
    """From the top state of the stack, as far as there is nothing to choose, and then let a coin fall."""
    for _ in range(_STRAIGHT):
        top = find_reductions(rules, scratch, state, base)
        if top <= base:
            return state + 1 if top in (base, HARD) else top  # What is hard shows once this state is expanded.
        first, end = due(rules, scratch, base, top, False)
        if probability_of(rules, scratch, first):
            return _toss(rules, scratch, listing, state, first, end)
        label = label_of(rules, scratch, first)
        if listing.registers[WANTS_ALL] or end > first + 1 or (label >= 0 and listing.label_at[state] >= 0):
            break
        listing.label_at[state] = max(listing.label_at[state], label)
        if push_step(rules, scratch, scratch.words, scratch.starts[state], scratch.starts[state + 1], first, state) < 0:
            return SCRATCH_FULL
    return state + 1


def _toss(rules: Rules, scratch: Scratch, listing: ChoiceRows, state: int, first: int, end: int) -> int:
    top, total = state + 1, 0.0
    for branch in range(first, end):
        total += weight_of(rules, scratch, branch)
    share = scratch.weights[state] / (max(1, rules.registers[SCALE]) if listing.registers[WANTS_ALL] else total)
    for branch in range(first, end):
        if push_step(rules, scratch, scratch.words, scratch.starts[state], scratch.starts[state + 1], branch, top) < 0:
            return SCRATCH_FULL
        scratch.weights[top] = share * weight_of(rules, scratch, branch)
        listing.choice_of[top], listing.label_at[top] = listing.choice_of[state], listing.label_at[state]
        top += 1
    scratch.weights[state] = 0.0
    return top


def _has_room(scratch: Scratch, found: Found, listing: ChoiceRows, top: int) -> bool:
    registers, count = listing.registers, found.registers[FOUND]
    for at in range(scratch.starts[top]):
        registers[USED] |= scratch.words[at]
    states = registers[STATES_NEEDED] = count + top + 2
    words = registers[WORDS_NEEDED] = found.starts[count] + scratch.starts[top]
    entries = registers[ENTRIES_NEEDED] = listing.indptr[registers[CHOICES]] + top
    fits = entries <= len(listing.indices) and registers[CHOICES] + states - count < len(listing.indptr)
    return bool(fits and states <= len(listing.is_tangible) and has_room(found, states, words, registers[USED]))


def _write(scratch: Scratch, found: Found, listing: ChoiceRows, top: int) -> None:
    registers, choice = listing.registers, listing.registers[CHOICES]
    state, entry = registers[EXPANDED], listing.indptr[choice]
    for successor in range(1, top):
        if successor > 1 and listing.choice_of[successor] != listing.choice_of[successor - 1]:
            listing.owners[choice], listing.indptr[choice + 1], choice = state, entry, choice + 1
        if scratch.weights[successor] > 0:
            scratch.hashes[successor] = hash_of(scratch.words, scratch.starts[successor], scratch.starts[successor + 1])
            listing.indices[entry] = number_of(found, scratch, successor)
            listing.weights[entry], listing.labels[entry] = scratch.weights[successor], listing.label_at[successor]
            entry += 1
    listing.owners[choice], listing.indptr[choice + 1] = state, entry
    listing.is_tangible[state], registers[CHOICES], registers[EXPANDED] = registers[IS_TANGIBLE], choice + 1, state + 1
