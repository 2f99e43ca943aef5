"""Takes the populations through an instant: to its outcome at once, or step by step where the way there matters."""

from __future__ import annotations

from markovpi_eg.kernel.packing import (
    BY_CHANCE,
    END_DUE,
    FIRST_DUE,
    HARD,
    IS_UNIFORM,
    MOST_WAYS,
    SCRATCH_FULL,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.settling import (
    MOST_STEPS,
    due,
    find_reductions,
    probability_of,
    rank_of_event,
    settle,
    weight_of,
)
from markovpi_eg.simulation.clocks import holder_of_fragment, put_at_risk
from markovpi_eg.simulation.runs import DRAWN, EVENTS, HAS_CLOCKS, HAS_RACED, Runs, note_chance
from markovpi_eg.simulation.species import (
    IS_CHECKED,
    IS_LISTED,
    IS_TANGIBLE,
    SPECIES,
    STEPS,
    Populations,
    pack_state,
    rank_of,
    set_state,
    sort_species,
    take,
)
from markovpi_eg.simulation.watching import OBSERVES, TALLIES, VANISHING, end_as_seen, look
from markovpi_eg.statespace.space import COUNT

_NO_RANK = (1 << 63) - 1
_MOST_UNCHECKED = 100_000_000  # steps in one instant
_MOST_ABSENT = 64  # species


def goes_step_by_step(runs: Runs) -> bool:
    """Before the first tangible state no clock runs, and no event counts."""
    is_followed = runs.registers[HAS_CLOCKS] or runs.watch.registers[TALLIES]
    return bool(runs.watch.registers[OBSERVES] or (is_followed and runs.registers[EVENTS] > 0))


def reduce(rules: Rules, scratch: Scratch, state: Populations, runs: Runs) -> int:
    if state.registers[SPECIES] >= len(scratch.words):
        return SCRATCH_FULL
    scratch.starts[1] = pack_state(state, scratch.words, 0)
    return _step(rules, scratch, state, runs) if goes_step_by_step(runs) else _settle(rules, scratch, state, runs)


def end_instant(state: Populations) -> None:
    state.registers[IS_TANGIBLE], state.registers[STEPS], state.registers[IS_CHECKED] = 1, 0, 0


def _settle(rules: Rules, scratch: Scratch, state: Populations, runs: Runs) -> int:
    """Where something is left to chance it is drawn, so that many coins do not multiply their outcomes."""
    outcomes = settle(rules, scratch, 0, 0)
    if outcomes == BY_CHANCE:
        if _may_be_time_lock(scratch, state):
            return HARD
        set_state(state, scratch.words, 0, scratch.starts[1])
        _draw(rules, scratch, state, runs, scratch.registers[FIRST_DUE], scratch.registers[END_DUE])
        return 0
    if outcomes < 0:
        return outcomes
    ranks, chosen, left = scratch.hashes, 0, runs.uniforms[runs.registers[DRAWN]]
    for outcome in range(outcomes if outcomes > 1 else 0):
        ranks[outcome] = rank_of(rules.hashes, scratch.words, scratch.starts[outcome], scratch.starts[outcome + 1])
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
    end_instant(state)
    return 0


def _step(rules: Rules, scratch: Scratch, state: Populations, runs: Runs) -> int:
    """Without a scheduler, a race is drawn only once `settle` has found that all orders end alike."""
    top, is_uniform = find_reductions(rules, scratch, 0, 0), scratch.registers[IS_UNIFORM] != 0
    if top <= 0:
        if top == 0:
            end_instant(state)
        return top
    first, end = due(rules, scratch, 0, top, is_uniform)
    is_coin = probability_of(rules, scratch, first) != 0
    if runs.watch.registers[OBSERVES] and not is_coin:
        seen = look(rules, scratch, runs, scratch.words, scratch.starts[1], VANISHING)
        if seen > 0:
            end_as_seen(runs, seen)
        if seen:
            return min(seen, 0)
    is_race = end > first + 1 and not is_coin
    if not state.registers[IS_CHECKED] and _may_be_time_lock(scratch, state):
        return HARD
    if is_race and not (is_uniform or state.registers[IS_CHECKED]):
        outcomes = settle(rules, scratch, 0, 0)
        state.registers[IS_CHECKED] = int(outcomes >= 0)
        return min(outcomes, 0)
    events = scratch.events
    for event in range(first, end if is_race and is_uniform else first):
        if events.weight[event] >= MOST_WAYS:
            return HARD
    if runs.registers[HAS_CLOCKS] and not is_uniform:
        for actor in range(events.first_actor[first], events.first_actor[end]):
            put_at_risk(runs.clocks, holder_of_fragment(events.fragment[actor]))
    runs.registers[HAS_RACED] |= int(is_race)
    _draw(rules, scratch, state, runs, first, end)
    return 0


def _may_be_time_lock(scratch: Scratch, state: Populations) -> bool:
    patience = MOST_STEPS
    for at in range(scratch.starts[1] if state.registers[STEPS] > patience else 0):
        patience += 8 * (scratch.words[at] & COUNT)
    return bool(state.registers[STEPS] > min(patience, _MOST_UNCHECKED))


def _draw(rules: Rules, scratch: Scratch, state: Populations, runs: Runs, first: int, end: int) -> None:
    """Take one of the events that are due."""
    chosen, total, words = first, 0.0, scratch.starts[1]
    if end > first + 1:
        for event in range(first, end):
            total += weight_of(rules, scratch, event)
        chosen = _event_at(rules, scratch, first, end, total * runs.uniforms[runs.registers[DRAWN]])
        runs.registers[DRAWN] += 1
        note_chance(runs)
    take(rules, scratch, state, runs, scratch.events, chosen, 1)
    state.registers[STEPS] += 1
    if state.registers[SPECIES] > 2 * words + _MOST_ABSENT:
        sort_species(rules.hashes, state, False)
        state.registers[IS_LISTED] = 0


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
