"""A state as the counts of its fragments. The *species* are the fragments that are present, or lately were.

They are ordered by their hashes, since their numbers depend on what earlier runs have met.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.events import NO_MOVE
from markovpi_eg.kernel.instants import occurrences
from markovpi_eg.kernel.packing import LOOSE_BROADCAST, LOW_62, NO_PORT, Events, Floats, Integers, Rules, Scratch
from markovpi_eg.kernel.words import add_word
from markovpi_eg.simulation.clocks import end_timer, end_timers, holder_of_fragment
from markovpi_eg.simulation.runs import DRAWN, HAS_CLOCKS, Runs
from markovpi_eg.simulation.watching import TALLIES, add_area, count_events
from markovpi_eg.statespace.space import COUNT, SHIFT

# Registers. STEPS counts the reductions that have been drawn in this instant, which IS_CHECKED once no order matters.
SPECIES, REACTIONS, IS_TANGIBLE, IS_LISTED, STEPS, IS_CHECKED, IS_AFRESH, READS_RATES = range(8)
# A run is handed over past the LARGEST size, the LAST kind or the MOST species, unless it STAYS.
STAYS, LARGEST, LAST, MOST = range(8, 12)


class Reactions(NamedTuple):
    """Each has the rate `constant * first * second`."""

    constant: Floats
    listed: Floats  # the constant without its rate
    first: Floats  # the copies of its first species
    second: Floats  # the partners that each has, or 1
    cumulative: Floats
    is_routine: Integers  # after it, the list of reactions still holds and the state is tangible
    fired: Integers  # since the copies were last brought up to date
    fired_after: Floats  # the sum of the times from then to each firing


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


def set_state(state: Populations, words: Integers, start: int, end: int) -> None:
    for position in range(state.registers[SPECIES]):
        state.copies[state.species[position]] = 0
    for at in range(start, end):
        _add(state, words[at] >> SHIFT, words[at] & COUNT)


def pack_state(state: Populations, words: Integers, start: int) -> int:
    end = start
    for position in range(state.registers[SPECIES]):
        fragment = state.species[position]
        if state.copies[fragment]:
            end = add_word(words, start, end, fragment << SHIFT | state.copies[fragment])
    return end


def rank_of(hashes: Integers, words: Integers, start: int, end: int) -> int:
    """Orders states in a way that does not depend on the numbers of their fragments."""
    rank = 0
    for at in range(start, end):
        rank = (rank + (hashes[words[at] >> SHIFT] * (words[at] & COUNT) & LOW_62)) & LOW_62
    return rank


def sort_species(hashes: Integers, state: Populations, keeps_absent: bool) -> None:
    species, end = state.species, 0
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


def take(
    rules: Rules, scratch: Scratch, state: Populations, runs: Runs, events: Events, event: int, times: int
) -> None:
    """Let an event happen, with its counts and its clocks. With clocks, it happens once."""
    if runs.registers[HAS_CLOCKS]:
        _end_timers(rules, state, runs, events, event)
    port = rules.moves.port[events.move[events.first_actor[event]]]
    for tally in range(runs.watch.registers[TALLIES] if port != NO_PORT else 0):
        count_events(runs, tally, times * occurrences(scratch, port, tally))
    change_copies(rules, state, events, event, times)


def change_copies(rules: Rules, state: Populations, events: Events, event: int, times: int) -> None:
    first = events.first_actor[event]
    for actor in range(first, events.first_actor[event + 1]):
        copies = times * events.copies[actor] if actor > first else times
        move_copies(rules, state, events.fragment[actor], events.move[actor], copies)


def move_copies(rules: Rules, state: Populations, fragment: int, move: int, copies: int) -> None:
    state.copies[fragment] -= copies
    if move != NO_MOVE:
        for at in range(rules.moves.target[move], rules.moves.target[move + 1]):
            _add(state, rules.targets[at] >> SHIFT, copies * (rules.targets[at] & COUNT))


def add_change_to_areas(rules: Rules, runs: Runs, events: Events, event: int, duration: float) -> None:
    """For what a delay has changed so long ago."""
    for actor in range(events.first_actor[event], events.first_actor[event + 1]):
        add_area(runs, 2 * events.fragment[actor], -duration)
        if events.move[actor] != NO_MOVE:
            for at in range(rules.moves.target[events.move[actor]], rules.moves.target[events.move[actor] + 1]):
                add_area(runs, 2 * (rules.targets[at] >> SHIFT), duration * (rules.targets[at] & COUNT))


def _add(state: Populations, fragment: int, copies: int) -> None:
    state.copies[fragment] += copies
    if not state.is_species[fragment]:
        state.is_species[fragment], state.species[state.registers[SPECIES]] = 1, fragment
        state.registers[SPECIES] += 1
        state.registers[IS_LISTED] = 0


def _end_timers(rules: Rules, state: Populations, runs: Runs, events: Events, event: int) -> None:
    """Each actor has the draw at its place in the order of hashes. A broadcast takes all the copies of a listener."""
    first, end = events.first_actor[event], events.first_actor[event + 1]
    drawing = first + 1 if rules.moves.sort[events.move[first]] >= LOOSE_BROADCAST else end
    for actor in range(first, drawing):
        fragment, place = events.fragment[actor], runs.registers[DRAWN]
        among = state.copies[fragment]
        for other in range(first, drawing):
            is_earlier_copy = other < actor and events.fragment[other] == fragment
            among -= int(is_earlier_copy)
            place += int(is_earlier_copy or rules.hashes[events.fragment[other]] < rules.hashes[fragment])
        end_timer(runs, holder_of_fragment(fragment), among, runs.uniforms[place])
    for actor in range(drawing, end):
        end_timers(runs.clocks, holder_of_fragment(events.fragment[actor]))
    runs.registers[DRAWN] += drawing - first
