"""Gillespie's direct method (1977), over the counts of fragments. An event's cost depends on no population.

The *species* are the fragments that are present, or lately were. Their delays and rated communications are listed
once, and listed again only when a new species turns up. They are ordered by their hashes, since their numbers depend on
what earlier runs have met. A run whose species grow large or many is handed over to `agents`.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.fragments.layout import Store
from markovpi_eg.kernel.packing import (
    DONE,
    HAS_BRANCHED,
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
from markovpi_eg.kernel.steps import add_word, find_events, settle
from markovpi_eg.simulation.runs import ALL_EVENTS, DRAWN, EVENTS, MOST_EVENTS, SAMPLES, Runs, close_sample, next_time
from markovpi_eg.statespace.space import COUNT, SHIFT

# Registers. The last two say past which size and number of species a run is handed over.
SPECIES, REACTIONS, IS_TANGIBLE, IS_LISTED, MAY_VANISH, CHANGES, LARGEST, MOST = range(8)
TOO_LARGE, TOO_VARIED = -100, -101  # statuses
MOST_CHANGES = 6
_SPARE_SPECIES = 8
_ONE, _SINK, _FIRST_SPECIES = range(3)  # places among the amounts


class Reactions(NamedTuple):
    """Each has the rate `constant * amounts[first] * (amounts[second] - is_pair)`."""

    constant: Floats
    first: Integers
    second: Integers
    is_pair: Floats
    is_routine: Integers  # it makes no new species, and its changes are all listed
    cumulative: Floats


class Changes(NamedTuple):
    """MOST_CHANGES for each reaction, so that firing one takes no branch."""

    place: Integers
    amount: Floats


class Populations(NamedTuple):
    registers: Integers
    start: Integers  # the initial state
    copies: Integers  # by fragment
    place: Integers  # by fragment: among the amounts, or 0 for one that is no species
    species: Integers
    amounts: Floats  # the copies, while events are being fired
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
            runs.registers[EVENTS] = registers[IS_TANGIBLE] = scratch.registers[HAS_BRANCHED] = 0
            runs.clock[0] = 0.0
        if not registers[IS_TANGIBLE]:
            status = _settle(rules, store, scratch, state, runs)
        elif not registers[IS_LISTED]:
            status = _list_reactions(rules, store, scratch, state)
        else:
            status = _advance(rules, state, runs)
        if status < 0:
            return status
    return DONE


def set_state(state: Populations, words: Integers, start: int, end: int) -> None:
    for position in range(state.registers[SPECIES]):
        state.copies[state.species[position]] = 0
    for at in range(start, end):
        _add(state, words[at])


def rank_of(hashes: Integers, words: Integers, start: int, end: int) -> int:
    """Orders states in a way that does not depend on the numbers of their fragments."""
    rank = 0
    for at in range(start, end):
        rank = (rank + (hashes[words[at] >> SHIFT] * (words[at] & COUNT) & LOW_62)) & LOW_62
    return rank


def _add(state: Populations, word: int) -> None:
    fragment = word >> SHIFT
    state.copies[fragment] += word & COUNT
    if not state.place[fragment]:
        state.place[fragment], state.species[state.registers[SPECIES]] = _SINK, fragment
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
        return outcomes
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
    set_state(state, scratch.words, scratch.starts[chosen], scratch.starts[chosen + 1])
    runs.registers[DRAWN] += 1
    state.registers[IS_TANGIBLE] = 1
    return 0


def _list_reactions(rules: Rules, store: Store, scratch: Scratch, state: Populations) -> int:
    """Find the events of a state with two copies of each species."""
    registers, species = state.registers, state.species
    present = largest = 0
    for position in range(registers[SPECIES]):
        if state.copies[species[position]]:
            present, largest = present + 1, max(largest, store.size[species[position]])
    if largest > registers[LARGEST]:
        return TOO_LARGE
    if present > registers[MOST] and (scratch.registers[IS_UNIFORM] or not scratch.registers[HAS_BRANCHED]):
        return TOO_VARIED  # agents are slow to tell whether a choice matters
    if registers[SPECIES] >= len(scratch.words):
        return SCRATCH_FULL
    _sort_species(store, state, registers[SPECIES] <= 2 * present + _SPARE_SPECIES)
    sent = received = 0
    for position in range(registers[SPECIES]):
        scratch.words[position], state.place[species[position]] = (
            species[position] << SHIFT | 2,
            _FIRST_SPECIES + position,
        )
        sent |= rules.fragments.sends[species[position]]
        received |= rules.fragments.receives[species[position]]
    count = find_events(rules, scratch, scratch.words, 0, registers[SPECIES], True, 0)
    if count < 0:
        return count
    registers[CHANGES] = 0
    for event in range(count):
        _list_reaction(rules, scratch.events, state, event)
    registers[REACTIONS], registers[MAY_VANISH], registers[IS_LISTED] = count, int(sent & received != 0), 1
    return 0


def _sort_species(store: Store, state: Populations, keeps_absent: bool) -> None:
    species, hashes, end = state.species, store.fragments.hashes, 0
    for position in range(state.registers[SPECIES]):
        fragment, at = species[position], end
        if not (keeps_absent or state.copies[fragment]):
            state.place[fragment] = 0
            continue
        while at and hashes[species[at - 1]] > hashes[fragment]:
            species[at] = species[at - 1]
            at -= 1
        species[at], end = fragment, end + 1
    state.registers[SPECIES] = end


def _list_reaction(rules: Rules, found: Events, state: Populations, event: int) -> None:
    events, reactions, changes = state.events, state.reactions, state.changes
    events.first[event] = first = found.first[event]
    events.second[event] = second = found.second[event]
    events.first_move[event], events.second_move[event] = found.first_move[event], found.second_move[event]
    reactions.constant[event] = found.weight[event] / (2 if second < 0 or second == first else 4)
    reactions.first[event], reactions.second[event] = state.place[first], _ONE if second < 0 else state.place[second]
    reactions.is_pair[event], reactions.is_routine[event] = 1.0 if second == first else 0.0, 1
    base, count = MOST_CHANGES * event, 0
    for change in range(base, base + MOST_CHANGES):
        changes.place[change], changes.amount[change] = _SINK, 0.0
    for side in range(1 if second < 0 else 2):
        move = found.second_move[event] if side else found.first_move[event]
        for at in range(rules.moves.target[move] - 1, rules.moves.target[move + 1]):
            is_consumed = at < rules.moves.target[move]
            place = state.place[(second if side else first) if is_consumed else rules.targets[at] >> SHIFT]
            if place == 0 or count == MOST_CHANGES:
                reactions.is_routine[event] = 0
                return
            changes.place[base + count] = place
            changes.amount[base + count] = -1.0 if is_consumed else float(rules.targets[at] & COUNT)
            count += 1
    state.registers[CHANGES] = max(state.registers[CHANGES], count)


def _advance(rules: Rules, state: Populations, runs: Runs) -> int:
    """Fire events for as long as the list of reactions holds and no state can be vanishing."""
    registers, amounts, reactions, changes = state.registers, state.amounts, state.reactions, state.changes
    amounts[_ONE] = 1.0
    for position in range(registers[SPECIES]):
        amounts[_FIRST_SPECIES + position] = float(state.copies[state.species[position]])
    count, width, may_vanish = registers[REACTIONS], registers[CHANGES], registers[MAY_VANISH]
    drawn, clock, horizon = runs.registers[DRAWN], runs.clock[0], next_time(runs)
    is_due, unusual, cumulative = False, -1, reactions.cumulative
    while drawn < len(runs.uniforms):
        total = 0.0
        for reaction in range(count):
            partners = amounts[reactions.second[reaction]] - reactions.is_pair[reaction]
            total += reactions.constant[reaction] * amounts[reactions.first[reaction]] * partners
            cumulative[reaction] = total
        is_due = total <= 0 or clock + runs.exponentials[drawn] / total > horizon
        if is_due:
            break
        clock += runs.exponentials[drawn] / total
        threshold, chosen = runs.uniforms[drawn] * total, 0  # below the total, even when rounded
        for reaction in range(count - 1):
            chosen += int(cumulative[reaction] <= threshold)
        drawn += 1
        if may_vanish or not reactions.is_routine[chosen]:
            unusual = chosen
            break
        for change in range(MOST_CHANGES * chosen, MOST_CHANGES * chosen + width):
            amounts[changes.place[change]] += changes.amount[change]
    every = 0
    for position in range(registers[SPECIES]):
        state.copies[state.species[position]] = copies = int(amounts[_FIRST_SPECIES + position])
        every |= copies
    if unusual >= 0:
        _fire(rules, state, unusual)
    registers[IS_TANGIBLE] = int(unusual < 0 and every & TOO_MANY == 0)
    runs.registers[EVENTS] += drawn - runs.registers[DRAWN]
    runs.registers[ALL_EVENTS] += drawn - runs.registers[DRAWN]
    runs.registers[DRAWN], runs.clock[0] = drawn, clock
    if is_due and registers[IS_TANGIBLE]:
        start = runs.starts[runs.registers[SAMPLES]]
        if start + registers[SPECIES] > len(runs.words):
            return OUTPUT_FULL
        close_sample(runs, _pack(state, runs.words, start))
    return 0


def _fire(rules: Rules, state: Populations, event: int) -> None:
    events = state.events
    for side in range(1 if events.second[event] < 0 else 2):
        state.copies[events.second[event] if side else events.first[event]] -= 1
        move = events.second_move[event] if side else events.first_move[event]
        for at in range(rules.moves.target[move], rules.moves.target[move + 1]):
            _add(state, rules.targets[at])
