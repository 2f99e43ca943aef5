"""What the two simulation loops share: the clock, the random numbers, and the states that have been recorded."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.packing import Floats, Integers

# Registers. EVENTS counts those of the present run, and is -1 between runs.
DRAWN, SAMPLES, EVENTS, ALL_EVENTS, MOST_EVENTS, STARTS_BY_CHANCE = range(6)
# Of which samples the links between the components matter.
NO_SAMPLE, LAST_SAMPLE, ALL_SAMPLES = range(3)


class Runs(NamedTuple):
    registers: Integers
    clock: Floats  # one number
    exponentials: Floats
    uniforms: Floats
    times: Floats  # ascending
    words: Integers  # the states at those times, run after run
    starts: Integers
    is_deadlock: Integers  # by sample


def next_time(runs: Runs) -> float:
    time: float = runs.times[runs.registers[SAMPLES] % len(runs.times)]
    return time


def note_chance(runs: Runs) -> None:
    """One of several outcomes of an instant has been drawn."""
    if runs.registers[EVENTS] == 0:
        runs.registers[STARTS_BY_CHANCE] = 1


def close_sample(runs: Runs, end: int, is_deadlock: bool) -> None:
    """The state is written for a time that the next event would pass. Delays have no memory, so that is drawn anew."""
    registers = runs.registers
    runs.clock[0], runs.starts[registers[SAMPLES] + 1] = next_time(runs), end
    runs.is_deadlock[registers[SAMPLES]] = int(is_deadlock)
    registers[SAMPLES] += 1
    registers[DRAWN] += 1
    if registers[SAMPLES] % len(runs.times) == 0:
        registers[EVENTS] = -1
