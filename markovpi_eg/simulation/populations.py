"""Gillespie's direct method (1977), over the counts of fragments. An event's cost depends on no population.

The delays and rated communications of the species are listed once, and listed again only when a new species turns up.
They race with the next timer. A run whose species grow large or many is handed over to `agents`. So is one with a clock
in a fragment of several components, since a fragment's move does not say which of those stay.

A joint input of several inputs could be listed for any choice of species, which may be far more than can happen. So in
a model that has one, only what can happen is listed, afresh for each state.
"""

from __future__ import annotations

from markovpi_eg.kernel.events import NO_MOVE, first_fragment
from markovpi_eg.kernel.formulas import rate_in
from markovpi_eg.kernel.fragments.layout import Store
from markovpi_eg.kernel.packing import (
    DONE,
    HARD,
    HAS_BRANCHED,
    IS_UNIFORM,
    OUTPUT_FULL,
    PAUSED,
    SCRATCH_FULL,
    TOO_MANY,
    Events,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.steps import find_events
from markovpi_eg.simulation.clocks import (
    RUNNING,
    expire,
    has_general_delay,
    holder_of_fragment,
    next_delay,
    next_due,
    next_holder,
    note_spared,
    start_timers,
    stop_all,
)
from markovpi_eg.simulation.reductions import reduce
from markovpi_eg.simulation.runs import (
    DRAWN,
    EVENTS,
    HAS_CLOCKS,
    IS_RANDOM,
    KEEPS_STATES,
    NEVER_DUE,
    SAMPLES,
    UNDEFINED,
    Runs,
    close_sample,
    must_pause,
    next_time,
    note_events,
)
from markovpi_eg.simulation.species import (
    IS_AFRESH,
    IS_CHECKED,
    IS_LISTED,
    IS_TANGIBLE,
    LARGEST,
    LAST,
    MOST,
    REACTIONS,
    READS_RATES,
    SPECIES,
    STAYS,
    STEPS,
    Populations,
    add_change_to_areas,
    change_copies,
    move_copies,
    pack_state,
    set_state,
    sort_species,
    take,
)
from markovpi_eg.simulation.watching import (
    DEADLOCKED,
    HAS_GOAL,
    KEEPS_STAYS,
    TANGIBLE,
    abandon_passages,
    add_area,
    add_stay,
    end_as_seen,
    has_room,
    look,
)
from markovpi_eg.statespace.space import COUNT, SHIFT

TOO_LARGE, TOO_VARIED, LINKED_CLOCK = -100, -101, -109  # statuses
MOST_ROUTINE = 64  # reactions
_SPARE_SPECIES = 8


def simulate(rules: Rules, store: Store, scratch: Scratch, state: Populations, runs: Runs, effort: int) -> int:
    """Go on until all states are recorded, the random numbers or the effort are used up, or Python is needed."""
    registers = state.registers
    while runs.registers[SAMPLES] + 1 < len(runs.starts):
        effort -= 1 + registers[SPECIES] + registers[REACTIONS]
        if must_pause(runs) or effort < 0:
            return PAUSED
        if runs.registers[EVENTS] < 0:
            _begin_run(scratch, state, runs)
        if not registers[IS_TANGIBLE]:
            status = reduce(rules, scratch, state, runs)
        elif not registers[IS_LISTED]:
            status = _list_reactions(rules, store, scratch, state)
        else:
            status = _stay(rules, store, scratch, state, runs)
        if status < 0:
            return status
    abandon_passages(runs)
    return DONE


def _begin_run(scratch: Scratch, state: Populations, runs: Runs) -> None:
    abandon_passages(runs)
    stop_all(runs.clocks)
    set_state(state, state.start, 0, len(state.start))
    for register in (IS_TANGIBLE, IS_LISTED, IS_CHECKED, STEPS, STAYS):
        state.registers[register] = 0
    runs.registers[EVENTS] = scratch.registers[HAS_BRANCHED] = 0
    runs.now[0] = runs.now[1] = 0.0


def _stay(rules: Rules, store: Store, scratch: Scratch, state: Populations, runs: Runs) -> int:
    """Let time pass in a tangible state. Until the last line, all of this can be repeated."""
    species, watch = state.registers[SPECIES], runs.watch.registers
    if runs.starts[runs.registers[SAMPLES]] + species > len(runs.words) or not has_room(runs, species, species):
        return OUTPUT_FULL
    is_seen = watch[HAS_GOAL] or watch[KEEPS_STAYS]
    words = pack_state(state, scratch.words, 0) if is_seen or state.registers[READS_RATES] else 0
    status = _read_rates(rules, scratch, state, words) if state.registers[READS_RATES] else 0
    if status >= 0 and runs.registers[HAS_CLOCKS]:
        status = _start_timers(rules, store, state, runs)
    if status >= 0 and watch[HAS_GOAL]:
        status = look(rules, scratch, runs, scratch.words, words, DEADLOCKED if _is_deadlock(state, runs) else TANGIBLE)
    if status > 0:
        end_as_seen(runs, status)
    if status or must_pause(runs):
        return min(status, 0)
    _advance(rules, scratch, state, runs, words, not (is_seen or runs.registers[HAS_CLOCKS]))
    return 0


def _start_timers(rules: Rules, store: Store, state: Populations, runs: Runs) -> int:
    moves, fragments = rules.moves, rules.fragments
    note_spared(runs)
    for position in range(state.registers[SPECIES]):
        fragment = state.species[position]
        first, end, copies = fragments.delays[fragment], fragments.outputs[fragment], state.copies[fragment]
        if not (copies and has_general_delay(runs.clocks, moves.rate, first, end)):
            continue
        if store.size[fragment] > 1 or store.contents[store.content_starts[fragment]] & COUNT > 1:
            return LINKED_CLOCK  # The fragment was made in this instant, so none of its clocks has started.
        status = start_timers(runs, holder_of_fragment(fragment), copies, moves.rate, moves.multiplicity, first, end)
        if status < 0:
            return status
    return 0


def _is_deadlock(state: Populations, runs: Runs) -> bool:
    for event in range(state.registers[REACTIONS]):
        copies = state.copies[first_fragment(state.events, event)]
        if copies and _partners(state, event) and state.reactions.constant[event]:
            return False
    return bool(runs.clocks.registers[RUNNING] == 0)


def _read_rates(rules: Rules, scratch: Scratch, state: Populations, words: int) -> int:
    reactions = state.reactions
    for event in range(state.registers[REACTIONS]):
        if state.copies[first_fragment(state.events, event)] and _partners(state, event):
            value = rate_in(rules, scratch, state.events, event, scratch.words, 0, words)
            if value < 0:
                return UNDEFINED if value == HARD else int(value)
            reactions.constant[event] = reactions.listed[event] * value
    return 0


def _list_reactions(rules: Rules, store: Store, scratch: Scratch, state: Populations) -> int:
    """Find the events of a state with two copies of each species; or afresh, of the state as it is."""
    registers, species, present = state.registers, state.species, 0
    for position in range(registers[SPECIES]):
        present += int(state.copies[species[position]] != 0)
    status = _reason_to_leave(store, scratch, state, present)
    if status or registers[SPECIES] >= len(scratch.words):
        return status if status else SCRATCH_FULL
    sort_species(rules.hashes, state, registers[SPECIES] <= 2 * present + _SPARE_SPECIES and not registers[IS_AFRESH])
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
        if not registers[READS_RATES]:  # Else the rates are read in each state.
            rate = rate_in(rules, scratch, state.events, event, scratch.words, 0, 0)
            if rate < 0:  # It is past the limits, which is an error only in a state that has the event.
                status, registers[IS_AFRESH] = UNDEFINED if registers[IS_AFRESH] else 0, 1
                return status
            state.reactions.constant[event] *= rate
    is_routine = count <= MOST_ROUTINE and sent & received == 0 and not (registers[READS_RATES] or registers[IS_AFRESH])
    for event in range(count if is_routine else 0):
        _list_changes(rules, state, event, count)
    registers[REACTIONS], registers[IS_LISTED] = count, 1
    return 0


def _reason_to_leave(store: Store, scratch: Scratch, state: Populations, present: int) -> int:
    registers, largest, last = state.registers, 0, 0
    for position in range(0 if registers[STAYS] else registers[SPECIES]):
        fragment = state.species[position]
        if state.copies[fragment]:
            largest = max(largest, store.size[fragment])
            for at in range(store.content_starts[fragment], store.content_starts[fragment + 1]):
                last = max(last, store.contents[at] >> SHIFT)
    if largest > registers[LARGEST]:
        return TOO_LARGE
    # Agents are slow to tell whether a choice matters.
    has_choices = scratch.registers[HAS_BRANCHED] and not scratch.registers[IS_UNIFORM]
    is_varied = present > registers[MOST] and not (has_choices or registers[STAYS])
    return TOO_VARIED if is_varied or last > registers[LAST] else 0


def _list_reaction(found: Events, state: Populations, event: int) -> None:
    events, first, end = state.events, found.first_actor[event], found.first_actor[event + 1]
    events.first_actor[event + 1] = end
    for actor in range(first, end):
        events.fragment[actor], events.move[actor], events.copies[actor] = found.fragment[actor], found.move[actor], 1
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
        change_copies(rules, state, events, event, sign)
    state.reactions.is_routine[event] = 1


def _partners(state: Populations, event: int) -> int:
    events, second = state.events, state.events.first_actor[event] + 1
    if second == events.first_actor[event + 1]:
        return 1
    return int(state.copies[events.fragment[second]]) - int(events.fragment[second] == events.fragment[second - 1])


def _advance(rules: Rules, scratch: Scratch, state: Populations, runs: Runs, words: int, may_hurry: bool) -> None:
    """Fire routine events if it may hurry, and then at most one other."""
    registers, reactions, changes = state.registers, state.reactions, state.changes
    count, drawn, waited, horizon = registers[REACTIONS], runs.registers[DRAWN], 0.0, next_time(runs)
    longest = max(0.0, min(horizon, next_due(runs.clocks)) - runs.now[0])
    for reaction in range(count):
        reactions.first[reaction] = state.copies[first_fragment(state.events, reaction)]
        reactions.second[reaction] = _partners(state, reaction)
        reactions.fired[reaction], reactions.fired_after[reaction] = 0, 0.0
    row, is_due, is_routine, total = MOST_ROUTINE * MOST_ROUTINE, False, True, 0.0
    last_draw = len(runs.uniforms) if may_hurry else drawn + 1
    while is_routine and drawn < last_draw:
        total = 0.0
        for reaction in range(count):
            reactions.first[reaction] = first = reactions.first[reaction] + changes.first[row + reaction]
            reactions.second[reaction] = second = reactions.second[reaction] + changes.second[row + reaction]
            total += reactions.constant[reaction] * first * second
            reactions.cumulative[reaction] = total
        is_due = total <= 0 or waited + runs.exponentials[drawn] / total > longest
        if is_due:
            break
        waited += runs.exponentials[drawn] / total
        threshold, chosen = runs.uniforms[drawn] * total, 0  # below the total, even when rounded
        for reaction in range(count - 1):
            chosen += int(reactions.cumulative[reaction] <= threshold)
        reactions.fired[chosen] += 1
        reactions.fired_after[chosen] += waited
        drawn, row, is_routine = drawn + 1, count * chosen, reactions.is_routine[chosen] != 0
    runs.registers[IS_RANDOM] |= int(total > 0 or drawn > runs.registers[DRAWN])
    note_events(runs, drawn - runs.registers[DRAWN])
    runs.registers[DRAWN], is_deadlock = drawn, total <= 0 and runs.clocks.registers[RUNNING] == 0
    spent = longest if is_due and longest < NEVER_DUE else waited
    if runs.watch.registers[KEEPS_STAYS]:
        add_stay(runs, scratch.words, words, spent, is_deadlock)
    is_crowded = _apply_firings(rules, scratch, state, runs, spent)
    registers[IS_TANGIBLE] = int(is_routine and not is_crowded)
    registers[IS_LISTED] &= int(not registers[IS_AFRESH])
    runs.now[0] = min(runs.now[0] + spent, horizon)
    if is_due and runs.clocks.registers[RUNNING] and next_due(runs.clocks) <= horizon:
        _fire_timer(rules, state, runs)
    elif is_due and not is_crowded:
        start = runs.starts[runs.registers[SAMPLES]]
        close_sample(runs, pack_state(state, runs.words, start) if runs.registers[KEEPS_STATES] else start, is_deadlock)


def _apply_firings(rules: Rules, scratch: Scratch, state: Populations, runs: Runs, spent: float) -> bool:
    """Bring the copies and their areas up to date. True if a population is past its limit."""
    reactions, every = state.reactions, 0
    for position in range(state.registers[SPECIES]):
        add_area(runs, 2 * state.species[position], spent * state.copies[state.species[position]])
    for reaction in range(state.registers[REACTIONS]):
        if reactions.fired[reaction]:
            since = reactions.fired[reaction] * spent - reactions.fired_after[reaction]
            if since:
                add_change_to_areas(rules, runs, state.events, reaction, since)
            take(rules, scratch, state, runs, state.events, reaction, reactions.fired[reaction])
    for position in range(state.registers[SPECIES]):
        every |= state.copies[state.species[position]]
    return every & TOO_MANY != 0


def _fire_timer(rules: Rules, state: Populations, runs: Runs) -> None:
    fragment = next_holder(runs.clocks) // 2
    move_copies(rules, state, fragment, next_delay(runs.clocks, rules.moves.rate, rules.fragments.delays[fragment]), 1)
    expire(runs)
    runs.registers[DRAWN] += 1
    state.registers[IS_TANGIBLE] = 0
