"""The loop that counts the events which follow the delays of states that are already known."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.kernel.arrays import columns, grow, grow_scratch, integers
from markovpi_eg.kernel.formulas import find_delays
from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.instants import occurrences
from markovpi_eg.kernel.packing import (
    DONE,
    DRAWS,
    HARD,
    KEYS,
    MISSING,
    OUTPUT_FULL,
    SCALE,
    SCRATCH_FULL,
    Floats,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.settling import label_of, settle
from markovpi_eg.kernel.steps import push_step
from markovpi_eg.kernel.words import are_equal
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.pages import resize
from markovpi_eg.statespace.space import States, widened
from markovpi_eg.statespace.throughputs import Flows

_AT_ONCE = {False: 256, True: 8192}  # states, by whether the loop is compiled


class Ends(NamedTuple):
    """The arrays of `Flows`, for the first tally. They are empty unless they are wanted."""

    count: Integers  # one number
    sources: Integers
    rates: Floats
    starts: Integers
    words: Integers


class Counting(NamedTuple):
    """The tangible states whose events are being counted, and the counts so far."""

    starts: Integers
    words: Integers
    status: Integers  # MISSING until it is DONE, or found HARD
    flows: Floats  # by state, and within that by tally
    loops: Floats  # by state: the rate at which it leads back to itself. Empty unless that is wanted
    ends: Ends


def count_events(rules: Rules, scratch: Scratch, counting: Counting) -> int:
    """MISSING if some states are left for want of an answer."""
    status = DONE
    for state in range(len(counting.status)):
        if counting.status[state] == MISSING:
            before = counting.ends.count[0]
            result = _count(rules, scratch, counting, state)
            counting.ends.count[0] = counting.ends.count[0] if result == DONE else before
            if result in (SCRATCH_FULL, OUTPUT_FULL):
                return result
            counting.status[state], status = result, MISSING if result == MISSING else status
    return status


def _count(rules: Rules, scratch: Scratch, counting: Counting, state: int) -> int:
    start, end, tallies = counting.starts[state], counting.starts[state + 1], scratch.tallies
    first, delays = state * len(tallies), find_delays(rules, scratch, counting.words, start, end)
    status, scale = DONE if delays >= 0 else delays, max(1, rules.registers[SCALE])
    for tally in range(len(tallies)):
        counting.flows[first + tally] = 0.0
    loops = 0.0
    for delay in range(delays):
        weight, label = scratch.events.weight[delay], label_of(rules, scratch, delay)
        for tally in range(len(tallies)):
            tallies[tally] = float(occurrences(scratch, label, tally))
        top = push_step(rules, scratch, counting.words, start, end, delay, 0) if weight else 0
        top = settle(rules, scratch, 0, delays) if top > 0 else top
        for target in range(top if len(counting.loops) else 0):
            if are_equal(scratch.words, scratch.starts[target], scratch.starts[target + 1], counting.words, start, end):
                loops += weight * scratch.weights[target]
        if top > 0 and len(counting.ends.words) and tallies[0] > 0:
            # With several outcomes, the tally does not say how many events lead to which.
            is_known = top == 1 or tallies[0] == occurrences(scratch, label, 0)
            top = _add_ends(scratch, counting.ends, state, top, weight * tallies[0] / scale) if is_known else HARD
        if top in (HARD, SCRATCH_FULL, OUTPUT_FULL):
            return top
        status = top if top < 0 else status
        for tally in range(len(tallies)):
            counting.flows[first + tally] += weight * tallies[tally]
    for tally in range(len(tallies)):
        counting.flows[first + tally] /= scale
    if len(counting.loops):
        counting.loops[state] = loops / scale
    return status


def _add_ends(scratch: Scratch, ends: Ends, source: int, top: int, rate: float) -> int:
    first, base = ends.count[0], ends.starts[ends.count[0]]
    if first + top >= len(ends.starts) or base + scratch.starts[top] > len(ends.words):
        return OUTPUT_FULL
    for at in range(scratch.starts[top]):
        ends.words[base + at] = scratch.words[at]
    for state in range(top):
        ends.sources[first + state], ends.rates[first + state] = source, rate * scratch.weights[state]
        ends.starts[first + state + 1] = base + scratch.starts[state + 1]
    ends.count[0] = first + top
    return top


@contextmanager
def tallying(scratch: Scratch, events: Sequence[str]) -> Iterator[None]:
    draws, scratch.registers[DRAWS] = scratch.registers[DRAWS], 0
    resize(scratch.tallies, len(events))
    resize(scratch.is_counted, 0)
    try:
        yield
    finally:
        scratch.registers[DRAWS] = draws
        resize(scratch.tallies, 0)


def number_events(engine: FragmentEngine, scratch: Scratch, events: Sequence[str]) -> None:
    """Say how often each port that has turned up counts for each tally."""
    known, ports = len(scratch.is_counted), int(engine.store.ports.registers[KEYS])
    if known < ports and events:
        resize(scratch.is_counted, ports)
        resize(scratch.occurrences, ports * len(events))
        scratch.occurrences[known * len(events) :] = 0
        for port in range(known, ports):
            tallies = [events.index(event) for event in engine.events(port) if event in events]
            scratch.is_counted[port] = bool(tallies)
            for tally in tallies:
                scratch.occurrences[port * len(events) + tally] += 1


class EventCounter:
    """Runs that loop. `prepare` brings the rules up to date, and `answer` serves requests."""

    def __init__(
        self, engine: FragmentEngine, scratch: Scratch, prepare: Callable[[], None], answer: Callable[[bool], None]
    ) -> None:
        self._engine, self._scratch, self._prepare, self._answer = engine, scratch, prepare, answer
        self._loop = Warming(count_events, beside=engine.runner.loop)

    def count(self, states: States, events: list[str], out: NDArray[np.float64]) -> list[int]:
        """Returns the states that are too hard."""
        hard: list[int] = []
        for first, counting in self._batches(states, events, hard, wants_ends=False):
            out[first : first + len(counting.status)] = counting.flows.reshape(len(counting.status), -1)
        return hard

    def loops(self, states: States, out: NDArray[np.float64]) -> list[int]:
        hard: list[int] = []
        for first, counting in self._batches(states, [], hard, wants_ends=False):
            out[first : first + len(counting.status)] = counting.loops
        return hard

    def flows(self, states: States, event: str) -> tuple[list[Flows], list[int]]:
        found, hard = [], list[int]()
        for first, counting in self._batches(states, [event], hard, wants_ends=True):
            (size,), sources, rates, starts, words = counting.ends
            targets = States(states.table, starts[: size + 1], words[: starts[size]])
            found.append(Flows(first + sources[:size], targets, rates[:size]))
        return found, hard

    def _batches(
        self, states: States, events: list[str], hard: list[int], wants_ends: bool
    ) -> Iterator[tuple[int, Counting]]:
        """Yield each batch with the number of its first state. `hard` gains the states that are left to Python.

        With no events, it is the self-loops that are counted.
        """
        first = 0
        with tallying(self._scratch, events):
            while first < len(states):
                starts = states.starts[first : first + _AT_ONCE[self._loop.is_compiled] + 1].astype(np.int64)
                words, size = widened(states.words[starts[0] : starts[-1]], states.shift), len(starts) - 1
                ends = columns(Ends, int(wants_ends), rates=np.float64)._replace(count=integers(1))
                flows, loops = np.zeros(size * len(events)), np.zeros(0 if events else size)
                counting = Counting(starts - starts[0], words, np.full(size, MISSING), flows, loops, ends)
                self._run(counting, events)
                yield first, counting
                hard += (first + np.flatnonzero(counting.status == HARD)).tolist()
                first += size
                progress.report(f"counting events: {first:,} of {len(states):,} states")

    def _run(self, counting: Counting, events: list[str]) -> None:
        status, may_forget = MISSING, True
        while status != DONE:
            self._prepare()
            number_events(self._engine, self._scratch, events)
            status = self._loop(self._engine.rules, self._scratch, counting)
            if status == SCRATCH_FULL:
                grow_scratch(self._scratch)
            elif status == OUTPUT_FULL:
                grow(counting.ends[1:])
            elif status == MISSING:
                self._answer(may_forget)
                may_forget = False
