"""The loop that counts the events which follow the delays of states that are already known."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.kernel.arrays import grow_scratch
from markovpi_eg.kernel.formulas import find_delays
from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.fragments.keys import key_of
from markovpi_eg.kernel.fragments.layout import KEYS
from markovpi_eg.kernel.packing import DONE, DRAWS, HARD, MISSING, SCALE, SCRATCH_FULL, Floats, Integers, Rules, Scratch
from markovpi_eg.kernel.settling import settle, tally_of
from markovpi_eg.kernel.steps import push_step
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.pages import resize
from markovpi_eg.statespace.space import States, widened

_AT_ONCE = {False: 256, True: 8192}  # states, by whether the loop is compiled


class Counting(NamedTuple):
    """Some tangible states."""

    starts: Integers
    words: Integers
    status: Integers  # MISSING until it is DONE, or found HARD
    flows: Floats  # by state, and within that by tally


def count_events(rules: Rules, scratch: Scratch, counting: Counting) -> int:
    """MISSING if some states are left for want of an answer."""
    status = DONE
    for state in range(len(counting.status)):
        if counting.status[state] == MISSING:
            its = _count(rules, scratch, counting, state)
            if its == SCRATCH_FULL:
                return its
            counting.status[state], status = its, MISSING if its == MISSING else status
    return status


def _count(rules: Rules, scratch: Scratch, counting: Counting, state: int) -> int:
    start, end, tallies = counting.starts[state], counting.starts[state + 1], scratch.tallies
    first, delays = state * len(tallies), find_delays(rules, scratch, counting.words, start, end)
    status = DONE if delays >= 0 else delays
    for tally in range(len(tallies)):
        counting.flows[first + tally] = 0.0
    for delay in range(delays):
        weight, own = scratch.events.weight[delay], tally_of(rules, scratch, delay)
        for tally in range(len(tallies)):
            tallies[tally] = 1.0 if tally == own else 0.0
        top = push_step(rules, scratch, counting.words, start, end, delay, 0) if weight else 0
        top = settle(rules, scratch, 0, delays) if top > 0 else top
        if top in (HARD, SCRATCH_FULL):
            return top
        status = top if top < 0 else status
        for tally in range(len(tallies)):
            counting.flows[first + tally] += weight * tallies[tally]
    for tally in range(len(tallies)):
        counting.flows[first + tally] /= max(1, rules.registers[SCALE])
    return status


class EventCounter:
    """Runs that loop. `prepare` brings the rules up to date, and `answer` serves requests."""

    def __init__(
        self, engine: FragmentEngine, scratch: Scratch, prepare: Callable[[], None], answer: Callable[[bool], None]
    ) -> None:
        self._engine, self._scratch, self._prepare, self._answer = engine, scratch, prepare, answer
        self._loop = Warming(count_events, beside=engine.runner.loop)

    def count(self, states: States, events: list[str], out: NDArray[np.float64]) -> list[int]:
        """Returns the states that are too hard."""
        scratch, hard, first = self._scratch, [], 0
        draws, scratch.registers[DRAWS] = scratch.registers[DRAWS], 0
        resize(scratch.tallies, len(events))
        resize(scratch.tally_of, 0)
        try:
            while first < len(states):
                starts = states.starts[first : first + _AT_ONCE[self._loop.is_compiled] + 1].astype(np.int64)
                words, size = widened(states.words[starts[0] : starts[-1]], states.shift), len(starts) - 1
                counting = Counting(starts - starts[0], words, np.full(size, MISSING), np.zeros(size * len(events)))
                self._run(counting, events)
                out[first : first + size] = counting.flows.reshape(size, -1)
                hard += (first + np.flatnonzero(counting.status == HARD)).tolist()
                first += size
                progress.report(f"counting events: {first:,} of {len(states):,} states")
        finally:
            scratch.registers[DRAWS] = draws
            resize(scratch.tallies, 0)
        return hard

    def _run(self, counting: Counting, events: list[str]) -> None:
        ports, names, by_port = self._engine.store.ports, self._engine.cataloguer.names.keys, self._scratch.tally_of
        status, may_forget = MISSING, True
        while status != DONE:
            self._prepare()
            known = len(by_port)
            resize(by_port, int(ports.registers[KEYS]))
            for port in range(known, len(by_port)):
                name = names[key_of(ports, port)[0]]
                by_port[port] = events.index(name) if isinstance(name, str) and name in events else -1
            status = self._loop(self._engine.rules, self._scratch, counting)
            if status == SCRATCH_FULL:
                grow_scratch(self._scratch)
            elif status == MISSING:
                self._answer(may_forget)
                may_forget = False
