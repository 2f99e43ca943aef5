"""What the loops record between the samples: where time is spent, how often events happen, and when a goal is met.

The integral of a sum of counts follows from the *areas*, which cost next to nothing. That of any other measure needs
the *stays*, and so each state. Python evaluates both in bulk, whenever one is full.
"""

from __future__ import annotations

from markovpi_eg.kernel.formulas import value_in
from markovpi_eg.kernel.packing import HARD, OUTPUT_FULL, Integers, Rules, Scratch
from markovpi_eg.kernel.words import are_equal, hash_of
from markovpi_eg.simulation.runs import (
    AT_THE_LAST_TIME,
    EVENTS,
    NEVER_DUE,
    REACHED,
    SAMPLES,
    UNDEFINED,
    Runs,
    end_run,
    next_time,
)

# Registers: what is wanted. A goal is late from GOAL_FROM_EVENT events on. It counts in instants with OBSERVES.
# With FOLLOWS_EVENT, the goal ends no run, but the passages that the first of the TALLIES has started.
KEEPS_AREAS, KEEPS_STAYS, HAS_GOAL, GOAL_FROM_EVENT, OBSERVES, FOLLOWS_EVENT, TALLIES = range(7)
# How many entries there are, the first passage that is open, and the events of this instant that start one.
AREAS, STAYS, PASSAGES, FIRST_OPEN, STARTING, UNDEFINED_GOAL = range(7, 13)
TANGIBLE, DEADLOCKED, VANISHING = range(3)  # the sorts of states


def has_room(runs: Runs, areas: int, words: int) -> bool:
    """For so many areas, and for a stay in a state of so many words."""
    watch, registers = runs.watch, runs.watch.registers
    if registers[KEEPS_STAYS]:
        stays, starts = registers[STAYS], watch.stays.starts
        if stays + 2 > len(starts) or starts[stays] + words > len(watch.stay_words):
            return False
    return bool(registers[AREAS] + areas <= len(watch.areas.area))


def add_area(runs: Runs, subject: int, area: float) -> None:
    watch, areas, sample = runs.watch, runs.watch.areas, runs.registers[SAMPLES]
    if not (area and watch.registers[KEEPS_AREAS]):
        return
    entry = watch.area_of[subject]
    if entry >= watch.registers[AREAS] or areas.subject[entry] != subject or areas.sample[entry] != sample:
        watch.area_of[subject] = entry = watch.registers[AREAS]
        areas.sample[entry], areas.subject[entry], areas.area[entry] = sample, subject, 0.0
        watch.registers[AREAS] += 1
    areas.area[entry] += area


def add_stay(runs: Runs, words: Integers, end: int, duration: float, is_deadlock: bool) -> None:
    """A slot that an earlier sample has filled counts as empty."""
    watch, stays, slots = runs.watch, runs.watch.stays, runs.watch.stay_slots
    slot, sample = hash_of(words, 0, end) & len(slots) - 1, runs.registers[SAMPLES]
    while slots[slot] and stays.sample[slots[slot] - 1] == sample:
        entry = slots[slot] - 1
        if are_equal(words, 0, end, watch.stay_words, stays.starts[entry], stays.starts[entry + 1]):
            stays.duration[entry] += duration
            return
        slot = slot + 1 & len(slots) - 1
    entry = watch.registers[STAYS]
    for at in range(end):
        watch.stay_words[stays.starts[entry] + at] = words[at]
    stays.sample[entry], stays.duration[entry], stays.is_deadlock[entry] = sample, duration, int(is_deadlock)
    stays.starts[entry + 1] = stays.starts[entry] + end
    slots[slot] = watch.registers[STAYS] = entry + 1


def count_events(runs: Runs, tally: int, events: int) -> None:
    """Those before the first tangible state do not count, unless such states are observed."""
    registers = runs.watch.registers
    if runs.registers[EVENTS] > 0 or registers[OBSERVES]:
        runs.watch.counts[runs.registers[SAMPLES] * registers[TALLIES] + tally] += events
        registers[STARTING] += events if registers[FOLLOWS_EVENT] and tally == 0 else 0


def look(rules: Rules, scratch: Scratch, runs: Runs, words: Integers, end: int, sort: int) -> int:
    """The outcome with which the run ends in this state, plus 1; or 0 if it goes on; or else a negative status."""
    watch, registers = runs.watch, runs.watch.registers
    if registers[FOLLOWS_EVENT] and registers[PASSAGES] == len(watch.passages.time):
        return OUTPUT_FULL
    is_late = runs.now[0] >= watch.goal_from[0] and runs.registers[EVENTS] >= registers[GOAL_FROM_EVENT]
    goal = watch.goals[2 * sort + int(is_late)]
    value = value_in(rules, scratch, goal, words, 0, end) if rules.formulas.of_rate[goal] else rules.rates[goal]
    if value < 0:
        registers[UNDEFINED_GOAL] = goal if value == HARD else 0
        return UNDEFINED if value == HARD else int(value)
    if registers[FOLLOWS_EVENT]:
        return _follow_passages(runs, int(value) == REACHED)
    return int(value) + 1 if value else 0


def end_as_seen(runs: Runs, seen: int) -> None:
    """For a positive answer of `look`."""
    end_run(runs, seen - 1)


def _follow_passages(runs: Runs, is_reached: bool) -> int:
    """None starts after the last finite time, and the run goes on until none is open."""
    passages, registers, is_over = runs.watch.passages, runs.watch.registers, next_time(runs) == NEVER_DUE
    if registers[STARTING] and not is_over:
        new = registers[PASSAGES]
        passages.sample[new], passages.events[new] = runs.registers[SAMPLES], registers[STARTING]
        passages.time[new], passages.time_low[new], registers[PASSAGES] = runs.now[0], runs.now[1], new + 1
    registers[STARTING] = 0
    for passage in range(registers[FIRST_OPEN], registers[PASSAGES] if is_reached else 0):
        passages.time[passage] = (runs.now[0] - passages.time[passage]) + (runs.now[1] - passages.time_low[passage])
        registers[FIRST_OPEN] += 1
    return AT_THE_LAST_TIME + 1 if is_over and registers[FIRST_OPEN] == registers[PASSAGES] else 0


def abandon_passages(runs: Runs) -> None:
    """Those that are open when a run has ended never end."""
    registers = runs.watch.registers
    for passage in range(registers[FIRST_OPEN], registers[PASSAGES]):
        runs.watch.passages.time[passage] = NEVER_DUE
    registers[FIRST_OPEN], registers[STARTING] = registers[PASSAGES], 0
