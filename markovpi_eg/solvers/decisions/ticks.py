"""The loop of `horizons`: one stretch of time under one policy, by uniformization."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.solvers.arrays import Floats, Integers

TIMED, SWEEPS = range(2)  # registers: how many states are timed, and the passes that settle the others


class Ticking(NamedTuple):
    """A process at the ticks of a clock. Its timed states come first, and then each other after those it leads to."""

    registers: Integers
    first: Integers  # choice, by state
    indptr: Integers
    indices: Integers
    shares: Floats  # probabilities, those of staying included
    gains: Floats  # of a timed state, per tick


class TickArrays(NamedTuple):
    """What the loop over ticks writes. Each array is by state, except for `excess`."""

    values: Floats  # of the policies so far
    gaps: Floats  # how much more any scheduler can get
    current: Floats
    following: Floats
    summed: Floats
    policy: Integers
    excess: Floats  # by choice: a bound on its advantage during the stretch


def advance(ticking: Ticking, work: TickArrays, weights: Floats, peaks: Floats, ahead: float, allowed: float) -> float:
    """Returns the largest excess. If that is more than is allowed, the values and gaps stay as they were.

    `weights` are the probabilities of the numbers of ticks at the end of the stretch, and `peaks` their maxima in it.
    The policy is the best at the values that are expected some ticks `ahead`.
    """
    timed, current, largest = ticking.registers[TIMED], work.current, 0.0
    if timed < len(current):
        _start(work, work.values, timed)
        _choose(ticking, work, ticking.gains)
        _tick(ticking, work, ticking.gains, 0.0)
        for state in range(timed):
            current[state] = work.values[state] + ahead * (current[state] - work.values[state])
        _choose(ticking, work, ticking.gains)
    _start(work, work.values, timed)
    for ticks in range(len(weights)):
        _follow(ticking, work, peaks[ticks], weights[0] if ticks == 0 else 0.0)
        _tick(ticking, work, ticking.gains, weights[ticks])
    for choice in range(timed, len(work.excess)):
        largest = max(largest, work.excess[choice])
    if largest > allowed:
        return largest
    widest = largest
    for state in range(timed):
        work.values[state], widest = work.summed[state], max(widest, work.gaps[state])
    if widest > 0:  # a scheduler that knows the number of ticks gets no less than one that knows the time
        _start(work, work.gaps, timed)
        for ticks in range(len(weights)):
            _choose(ticking, work, work.excess)
            _tick(ticking, work, work.excess, weights[ticks])
        for state in range(timed):
            work.gaps[state] = work.summed[state]
    return largest


def settle(ticking: Ticking, work: TickArrays) -> None:
    """Give the states that are not timed their best values, in `current`."""
    _choose(ticking, work, ticking.gains)


def _start(work: TickArrays, values: Floats, timed: int) -> None:
    for state in range(timed):
        work.current[state], work.summed[state] = values[state], 0.0


def _promise(ticking: Ticking, values: Floats, choice: int) -> float:
    total = 0.0
    for entry in range(ticking.indptr[choice], ticking.indptr[choice + 1]):
        total += ticking.shares[entry] * values[ticking.indices[entry]]
    return total


def _tick(ticking: Ticking, work: TickArrays, gains: Floats, weight: float) -> None:
    for state in range(ticking.registers[TIMED]):
        work.following[state] = gains[state] + _promise(ticking, work.current, state)
    for state in range(ticking.registers[TIMED]):
        work.summed[state] += weight * work.current[state]
        work.current[state] = work.following[state]


def _choose(ticking: Ticking, work: TickArrays, gains: Floats) -> None:
    for _ in range(ticking.registers[SWEEPS]):
        for state in range(ticking.registers[TIMED], len(work.current)):
            chosen = ticking.first[state]
            best = gains[chosen] + _promise(ticking, work.current, chosen)
            for choice in range(chosen + 1, ticking.first[state + 1]):
                promise = gains[choice] + _promise(ticking, work.current, choice)
                if promise > best:
                    chosen, best = choice, promise
            work.current[state], work.policy[state] = best, chosen


def _follow(ticking: Ticking, work: TickArrays, peak: float, last: float) -> None:
    """`last` is the weight of no tick at the end of the stretch, and is given for that term only."""
    current, gains, timed = work.current, ticking.gains, ticking.registers[TIMED]
    for _ in range(ticking.registers[SWEEPS]):
        for state in range(timed, len(current)):
            current[state] = gains[work.policy[state]] + _promise(ticking, current, work.policy[state])
    for state in range(timed, len(current)):
        for choice in range(ticking.first[state], ticking.first[state + 1]):
            advantage = 0.0
            if choice != work.policy[state]:
                advantage = gains[choice] + _promise(ticking, current, choice) - current[state]
            bound = advantage * (peak if advantage > 0 else last)
            work.excess[choice] = bound if last else work.excess[choice] + bound
