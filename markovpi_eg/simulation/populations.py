"""Gillespie's direct method (1977), over the counts of fragments. An event's cost depends on no population.

The *species* are the fragments that are present, or lately were. Their delays and rated communications are listed
once, and listed again only when a new species turns up. They are ordered by their hashes, since their numbers depend on
what earlier runs have met. A run whose species grow large or many is handed over to `agents`.

A joint input of several inputs could be listed for any choice of species, which may be far more than can happen. So in
a model that has one, only what can happen is listed, afresh for each state.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.events import NO_MOVE, first_fragment
from markovpi_eg.kernel.formulas import rate_in
from markovpi_eg.kernel.fragments.layout import Store
from markovpi_eg.kernel.packing import (
    BY_CHANCE,
    DONE,
    END_DUE,
    FIRST_DUE,
    HARD,
    HAS_BRANCHED,
    HAS_FORMULAS,
    IS_UNIFORM,
    LOW_62,
    OUTPUT_FULL,
    PAUSED,
    SCRATCH_FULL,
    TOO_MANY,
    Events,
    Floats,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.settling import MOST_STEPS, rank_of_event, settle, weight_of
from markovpi_eg.kernel.steps import find_events, push_step
from markovpi_eg.kernel.words import add_word
from markovpi_eg.simulation.runs import (
    ALL_EVENTS,
    DRAWN,
    EVENTS,
    MOST_EVENTS,
    SAMPLES,
    Runs,
    close_sample,
    next_time,
    note_chance,
)
from markovpi_eg.statespace.space import COUNT, SHIFT

# Registers. A run is handed over past the LARGEST size, the LAST kind or the MOST species, unless it STAYS.
SPECIES, REACTIONS, IS_TANGIBLE, IS_LISTED, TOSSES, STAYS, IS_AFRESH, LARGEST, LAST, MOST = range(10)
TOO_LARGE, TOO_VARIED = -100, -101  # statuses
MOST_ROUTINE = 64  # reactions
_SPARE_SPECIES = 8
_NO_RANK = (1 << 63) - 1
_MOST_TOSSES = 100_000_000  # in one instant


class Reactions(NamedTuple):
    """Each has the rate `constant * first * second`."""

    constant: Floats
    listed: Floats  # the constant without its rate
    first: Floats  # the copies of its first species
    second: Floats  # the partners that each has, or 1
    cumulative: Floats
    is_routine: Integers  # after it, the list of reactions still holds and the state is tangible
    fired: Integers  # since the copies were last brought up to date


class Changes(NamedTuple):
    """What each routine reaction adds to `first` and `second` of each. After the room for those comes a row of 0."""

    first: Floats
    second: Floats


class Populations(NamedTuple):
    registers: Integers
    start: Integers  # the initial state
    copies: Integers  # by fragment
    is_species: Integers  # by fragment
    species: Integers
    events: Events
    reactions: Reactions
    changes: Changes


def simulate(rules: Rules, store: Store, scratch: Scratch, state: Populations, runs: Runs, effort: int) -> int:
    """Go on until all states are recorded, the random numbers or the effort are used up, or Python is needed."""
    registers = state.registers
    while runs.registers[SAMPLES] + 1 < len(runs.starts):
        effort -= registers[SPECIES] + registers[REACTIONS]
        if (
            runs.registers[DRAWN] == len(runs.uniforms)
            or runs.registers[EVENTS] > runs.registers[MOST_EVENTS]
            or effort < 0
        ):
            return PAUSED
        if runs.registers[EVENTS] < 0:
            set_state(state, state.start, 0, len(state.start))
            runs.registers[EVENTS] = registers[IS_TANGIBLE] = registers[STAYS] = 0
            registers[IS_LISTED] = scratch.registers[HAS_BRANCHED] = 0
            runs.clock[0] = 0.0
        if not registers[IS_TANGIBLE]:
            status = _settle(rules, store, scratch, state, runs)
        elif not registers[IS_LISTED]:
            status = _list_reactions(rules, store, scratch, state)
        else:
            status = _read_rates(rules, scratch, state) if rules.registers[HAS_FORMULAS] else 0
            status = _advance(rules, state, runs) if status >= 0 else status
        if status < 0:
            return status
    return DONE


def set_state(state: Populations, words: Integers, start: int, end: int) -> None:
    for position in range(state.registers[SPECIES]):
        state.copies[state.species[position]] = 0
    for at in range(start, end):
        _add(state, words[at] >> SHIFT, words[at] & COUNT)


def rank_of(hashes: Integers, words: Integers, start: int, end: int) -> int:
    """Orders states in a way that does not depend on the numbers of their fragments."""
    rank = 0
    for at in range(start, end):
        rank = (rank + (hashes[words[at] >> SHIFT] * (words[at] & COUNT) & LOW_62)) & LOW_62
    return rank


def _add(state: Populations, fragment: int, copies: int) -> None:
    state.copies[fragment] += copies
    if not state.is_species[fragment]:
        state.is_species[fragment], state.species[state.registers[SPECIES]] = 1, fragment
        state.registers[SPECIES] += 1
        state.registers[IS_LISTED] = 0


def _pack(state: Populations, words: Integers, start: int) -> int:
    end = start
    for position in range(state.registers[SPECIES]):
        fragment = state.species[position]
        if state.copies[fragment]:
            end = add_word(words, start, end, fragment << SHIFT | state.copies[fragment])
    return end


def _settle(rules: Rules, store: Store, scratch: Scratch, state: Populations, runs: Runs) -> int:
    if state.registers[SPECIES] >= len(scratch.words):
        return SCRATCH_FULL
    scratch.starts[1] = _pack(state, scratch.words, 0)
    outcomes = settle(rules, scratch, 0, 0)
    if outcomes < 0:
        return _toss(rules, scratch, state, runs) if outcomes == BY_CHANCE else outcomes
    ranks, chosen, left = scratch.hashes, 0, runs.uniforms[runs.registers[DRAWN]]
    for outcome in range(outcomes if outcomes > 1 else 0):
        ranks[outcome] = rank_of(
            store.fragments.hashes, scratch.words, scratch.starts[outcome], scratch.starts[outcome + 1]
        )
    for _ in range(outcomes):
        for outcome in range(outcomes):
            chosen = outcome if ranks[outcome] > ranks[chosen] else chosen
        ranks[chosen], left = -1, left - scratch.weights[chosen]
        if left < 0:
            break
    if outcomes > 1:
        note_chance(runs)
    set_state(state, scratch.words, scratch.starts[chosen], scratch.starts[chosen + 1])
    runs.registers[DRAWN] += 1
    state.registers[IS_TANGIBLE], state.registers[TOSSES] = 1, 0
    return 0


def _toss(rules: Rules, scratch: Scratch, state: Populations, runs: Runs) -> int:
    """Draw one of the events that are due, so that many coins in one instant do not multiply their outcomes."""
    chosen, end, total, patience = scratch.registers[FIRST_DUE], scratch.registers[END_DUE], 0.0, MOST_STEPS
    for at in range(scratch.starts[1]):
        patience += 8 * (scratch.words[at] & COUNT)
    if state.registers[TOSSES] > min(patience, _MOST_TOSSES):
        return HARD  # perhaps a time-lock
    for event in range(chosen, end):
        total += weight_of(rules, scratch, event)
    chosen = _event_at(rules, scratch, chosen, end, total * runs.uniforms[runs.registers[DRAWN]])
    if push_step(rules, scratch, scratch.words, 0, scratch.starts[1], chosen, 0) < 0:
        return SCRATCH_FULL
    note_chance(runs)
    set_state(state, scratch.words, 0, scratch.starts[1])
    runs.registers[DRAWN] += 1
    state.registers[TOSSES] += 1
    return 0


def _event_at(rules: Rules, scratch: Scratch, first: int, end: int, left: float) -> int:
    """The event at which the weights add up to `left`, when the events are taken by their ranks."""
    chosen, rank = first, -1
    while left >= 0:
        done, rank = rank, _NO_RANK
        for event in range(first, end):
            if done < rank_of_event(rules, scratch, event) < rank:
                rank = rank_of_event(rules, scratch, event)
        for event in range(first, end):
            if left >= 0 and rank_of_event(rules, scratch, event) == rank:
                chosen, left = event, left - weight_of(rules, scratch, event)
        if rank == _NO_RANK:  # Rounding has left a little over.
            break
    return chosen


def _read_rates(rules: Rules, scratch: Scratch, state: Populations) -> int:
    reactions, end = state.reactions, _pack(state, scratch.words, 0)
    for event in range(state.registers[REACTIONS]):
        if state.copies[first_fragment(state.events, event)] and _partners(state, event):
            value = rate_in(rules, scratch, state.events, event, scratch.words, 0, end)
            if value < 0:
                return int(value)
            reactions.constant[event] = reactions.listed[event] * value
    return 0


def _list_reactions(rules: Rules, store: Store, scratch: Scratch, state: Populations) -> int:
    """Find the events of a state with two copies of each species; or afresh, of the state as it is."""
    registers, species = state.registers, state.species
    present = largest = last = 0
    for position in range(registers[SPECIES]):
        if state.copies[species[position]]:
            present, largest = present + 1, max(largest, store.size[species[position]])
            for at in range(store.content_starts[species[position]], store.content_starts[species[position] + 1]):
                last = max(last, store.contents[at] >> SHIFT)
    if largest > registers[LARGEST] and not registers[STAYS]:
        return TOO_LARGE
    # Agents are slow to tell whether a choice matters.
    has_choices = scratch.registers[HAS_BRANCHED] and not scratch.registers[IS_UNIFORM]
    if ((present > registers[MOST] and not has_choices) or last > registers[LAST]) and not registers[STAYS]:
        return TOO_VARIED
    if registers[SPECIES] >= len(scratch.words):
        return SCRATCH_FULL
    _sort_species(store, state, registers[SPECIES] <= 2 * present + _SPARE_SPECIES and not registers[IS_AFRESH])
    sent = received = 0
    for position in range(registers[SPECIES]):
        scratch.words[position] = species[position] << SHIFT | (
            state.copies[species[position]] if registers[IS_AFRESH] else 2
        )
        sent |= rules.fragments.sends[species[position]]
        received |= rules.fragments.receives[species[position]]
    count = find_events(rules, scratch, scratch.words, 0, registers[SPECIES], True, 0)
    if count < 0:
        return count
    for event in range(count):
        _list_reaction(scratch.events, state, event)
        if not rules.registers[HAS_FORMULAS]:  # Else the rates are read in each state.
            rate = rate_in(rules, scratch, state.events, event, scratch.words, 0, 0)
            if rate < 0:  # It is past the limits, which is an error only in a state that has the event.
                status, registers[IS_AFRESH] = HARD if registers[IS_AFRESH] else 0, 1
                return status
            state.reactions.constant[event] *= rate
    is_routine = (
        count <= MOST_ROUTINE and sent & received == 0 and not (rules.registers[HAS_FORMULAS] or registers[IS_AFRESH])
    )
    for event in range(count if is_routine else 0):
        _list_changes(rules, state, event, count)
    registers[REACTIONS], registers[IS_LISTED] = count, 1
    return 0


def _sort_species(store: Store, state: Populations, keeps_absent: bool) -> None:
    species, hashes, end = state.species, store.fragments.hashes, 0
    for position in range(state.registers[SPECIES]):
        fragment, at = species[position], end
        if not (keeps_absent or state.copies[fragment]):
            state.is_species[fragment] = 0
            continue
        while at and hashes[species[at - 1]] > hashes[fragment]:
            species[at] = species[at - 1]
            at -= 1
        species[at], end = fragment, end + 1
    state.registers[SPECIES] = end


def _list_reaction(found: Events, state: Populations, event: int) -> None:
    events, first, end = state.events, found.first_actor[event], found.first_actor[event + 1]
    events.first_actor[event + 1] = end
    for actor in range(first, end):
        events.fragment[actor], events.move[actor] = found.fragment[actor], found.move[actor]
    choices = 2.0 if found.fragment[first] == found.fragment[end - 1] else 4.0  # of the first two actors
    if state.registers[IS_AFRESH]:
        choices = float(state.copies[found.fragment[first]]) * _partners(state, event)
    state.reactions.constant[event] = state.reactions.listed[event] = found.weight[event] / choices
    state.reactions.is_routine[event] = 0


def _list_changes(rules: Rules, state: Populations, event: int, count: int) -> None:
    events, changes = state.events, state.changes
    for actor in range(events.first_actor[event], events.first_actor[event + 1]):
        if events.move[actor] != NO_MOVE:
            for at in range(rules.moves.target[events.move[actor]], rules.moves.target[events.move[actor] + 1]):
                if not state.is_species[rules.targets[at] >> SHIFT]:
                    return
    for sign in (-1, 1):  # the difference between now and one firing earlier
        for other in range(count):
            at = count * event + other
            first, second = state.copies[first_fragment(events, other)], _partners(state, other)
            changes.first[at] = first if sign < 0 else changes.first[at] - first
            changes.second[at] = second if sign < 0 else changes.second[at] - second
        _fire(rules, state, event, sign)
    state.reactions.is_routine[event] = 1


def _partners(state: Populations, event: int) -> int:
    events, second = state.events, state.events.first_actor[event] + 1
    if second == events.first_actor[event + 1]:
        return 1
    return int(state.copies[events.fragment[second]]) - int(events.fragment[second] == events.fragment[second - 1])


def _advance(rules: Rules, state: Populations, runs: Runs) -> int:
    """Fire routine events, and then at most one other."""
    registers, reactions, changes = state.registers, state.reactions, state.changes
    count, drawn, clock, horizon = registers[REACTIONS], runs.registers[DRAWN], runs.clock[0], next_time(runs)
    for reaction in range(count):
        reactions.first[reaction] = state.copies[first_fragment(state.events, reaction)]
        reactions.second[reaction], reactions.fired[reaction] = _partners(state, reaction), 0
    row, is_due, is_routine, total = MOST_ROUTINE * MOST_ROUTINE, False, True, 0.0
    while is_routine and drawn < len(runs.uniforms):
        total = 0.0
        for reaction in range(count):
            reactions.first[reaction] = first = reactions.first[reaction] + changes.first[row + reaction]
            reactions.second[reaction] = second = reactions.second[reaction] + changes.second[row + reaction]
            total += reactions.constant[reaction] * first * second
            reactions.cumulative[reaction] = total
        is_due = total <= 0 or clock + runs.exponentials[drawn] / total > horizon
        if is_due:
            break
        clock += runs.exponentials[drawn] / total
        threshold, chosen = runs.uniforms[drawn] * total, 0  # below the total, even when rounded
        for reaction in range(count - 1):
            chosen += int(reactions.cumulative[reaction] <= threshold)
        reactions.fired[chosen] += 1
        drawn, row, is_routine = drawn + 1, count * chosen, reactions.is_routine[chosen] != 0
    every = 0
    for reaction in range(count):
        if reactions.fired[reaction]:
            _fire(rules, state, reaction, reactions.fired[reaction])
    for position in range(registers[SPECIES]):
        every |= state.copies[state.species[position]]
    registers[IS_TANGIBLE] = int(is_routine and every & TOO_MANY == 0)
    registers[IS_LISTED] &= int(not registers[IS_AFRESH])
    runs.registers[EVENTS] += drawn - runs.registers[DRAWN]
    runs.registers[ALL_EVENTS] += drawn - runs.registers[DRAWN]
    runs.registers[DRAWN], runs.clock[0] = drawn, clock
    if is_due and registers[IS_TANGIBLE]:
        start = runs.starts[runs.registers[SAMPLES]]
        if start + registers[SPECIES] > len(runs.words):
            return OUTPUT_FULL
        close_sample(runs, _pack(state, runs.words, start), total <= 0)
    return 0


def _fire(rules: Rules, state: Populations, event: int, times: int) -> None:
    events = state.events
    for actor in range(events.first_actor[event], events.first_actor[event + 1]):
        state.copies[events.fragment[actor]] -= times
        if events.move[actor] != NO_MOVE:
            for at in range(rules.moves.target[events.move[actor]], rules.moves.target[events.move[actor] + 1]):
                _add(state, rules.targets[at] >> SHIFT, times * (rules.targets[at] & COUNT))
