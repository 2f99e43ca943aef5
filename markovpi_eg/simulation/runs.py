"""What the two simulation loops share: the time, the random numbers, the clocks, and what has been recorded.

A *sample* is one run at one of the times. What happens until then, since the time before, is recorded under it.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.packing import Floats, Integers
from markovpi_eg.simulation.trees import TreeNodes

# Registers. EVENTS counts those of the present run, and is -1 between runs. A step needs so many DRAWS_AHEAD.
DRAWN, DRAWS_AHEAD, SAMPLES, EVENTS, ALL_EVENTS, MOST_EVENTS, KEEPS_STATES, HAS_CLOCKS = range(8)
# What some run has met: a drawn start, any draw at all, a race of reductions, clocks that ran out together, and a
# reduction that could have ended another clock than it did.
STARTS_BY_CHANCE, IS_RANDOM, HAS_RACED, HAS_TIED, HAS_SPARED = range(8, 13)
# Of which samples the links between the components matter.
NO_SAMPLE, LAST_SAMPLE, ALL_SAMPLES = range(3)
# How a run has ended. The first two are the outcomes of a goal's formula.
AT_THE_LAST_TIME, REACHED, MISSED, STUCK = range(4)
# Statuses. A rate or a goal that is UNDEFINED in the present state is left to Python.
CLOCKS_FULL, UNDEFINED = -110, -111
NEVER_DUE = float("inf")


class Laws(NamedTuple):
    """By the number of a rate: its distribution, as `clocks` draws it."""

    family: Integers  # 0 for a rate that is none
    first: Floats
    second: Floats


class Timers(NamedTuple):
    """By node. A time is the sum of two floats, so that ten delays of 0.1 end together with one of 1."""

    due: Floats
    due_low: Floats
    lot: Floats  # decides between those that are due together
    choice: Integers  # which of its component's general delays it is
    is_tied: Integers  # with another of those
    place: Integers  # in the heap; or for a free node, the next
    heap: Integers  # by place


class Holders(NamedTuple):
    root: Integers  # of the tree of its timers
    at_risk_before: Integers  # in the list of those that a reduction could have taken; 0 if it is not in that


class Clocks(NamedTuple):
    registers: Integers
    laws: Laws
    holders: Holders
    timers: Timers
    nodes: TreeNodes  # the owner is a holder


class Areas(NamedTuple):
    """The integral over time of the copies of a fragment, or of a kind."""

    sample: Integers
    subject: Integers  # twice the fragment, or twice the kind and 1
    area: Floats


class Stays(NamedTuple):
    """The time that has been spent in a state."""

    sample: Integers
    duration: Floats
    is_deadlock: Integers
    starts: Integers


class Passages(NamedTuple):
    """From the events of one instant to the goal. One that is still open has the time of its start."""

    sample: Integers
    events: Integers
    time: Floats
    time_low: Floats


class Watch(NamedTuple):
    """What `watching` records between the samples."""

    registers: Integers
    goals: Integers  # the rates that stand for their formulas: for each sort of state, before and after `goal_from`
    goal_from: Floats  # one number
    areas: Areas
    area_of: Integers  # by subject: its latest entry
    stays: Stays
    stay_words: Integers
    stay_slots: Integers  # open addressing: an entry, plus 1
    counts: Floats  # by sample, and within that by event
    passages: Passages


class Runs(NamedTuple):
    registers: Integers
    now: Floats  # the sum of two numbers
    exponentials: Floats
    uniforms: Floats
    times: Floats  # ascending. The last may be infinite
    words: Integers  # the states at those times, run after run
    starts: Integers
    is_deadlock: Integers  # by sample
    outcomes: Integers  # by run
    ends: Floats  # by run: its last time
    clocks: Clocks
    watch: Watch


def next_time(runs: Runs) -> float:
    time: float = runs.times[runs.registers[SAMPLES] % len(runs.times)]
    return time


def must_pause(runs: Runs) -> bool:
    registers = runs.registers
    is_short = registers[DRAWN] + registers[DRAWS_AHEAD] > len(runs.uniforms)
    return bool(is_short or registers[EVENTS] > registers[MOST_EVENTS])


def note_events(runs: Runs, events: int) -> None:
    runs.registers[EVENTS] += events
    runs.registers[ALL_EVENTS] += events


def note_chance(runs: Runs) -> None:
    """One of several outcomes of an instant has been drawn."""
    runs.registers[IS_RANDOM] = 1
    if runs.registers[EVENTS] == 0:
        runs.registers[STARTS_BY_CHANCE] = 1


def close_sample(runs: Runs, end: int, is_deadlock: bool) -> None:
    """The state is written for a time that the next event would pass. Rates have no memory, so that is drawn anew."""
    registers = runs.registers
    runs.starts[registers[SAMPLES] + 1], runs.is_deadlock[registers[SAMPLES]] = end, int(is_deadlock)
    registers[DRAWN] += 1
    if next_time(runs) == NEVER_DUE:
        end_run(runs, STUCK)
        return
    runs.now[0], runs.now[1] = next_time(runs), 0.0
    if (registers[SAMPLES] + 1) % len(runs.times):
        registers[SAMPLES] += 1
    else:
        end_run(runs, AT_THE_LAST_TIME)


def end_run(runs: Runs, outcome: int) -> None:
    """The samples that have not been written are left without a state."""
    registers, run = runs.registers, runs.registers[SAMPLES] // len(runs.times)
    runs.outcomes[run], runs.ends[run] = outcome, runs.now[0]
    for sample in range(registers[SAMPLES], (run + 1) * len(runs.times)):
        runs.starts[sample + 1] = max(runs.starts[sample], runs.starts[sample + 1])
    registers[SAMPLES], registers[EVENTS] = (run + 1) * len(runs.times), -1
