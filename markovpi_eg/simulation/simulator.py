"""Runs the simulation loop, and serves it with moves, random numbers and the states that it finds too hard."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.egraph.engine import EGraphEngine
from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.packed_table import PackedTable, ensure
from markovpi_eg.kernel.packing import DONE, EVENT, HARD, MISSING, OUTPUT_FULL, RECORD, SCRATCH_FULL
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.simulation.gillespie import (
    ALL_EVENTS,
    DRAWN,
    EVENTS,
    SAMPLES,
    SPECIES,
    STAGE,
    TANGIBLE,
    Run,
    set_state,
    simulate,
)
from markovpi_eg.statespace.growth import COMPILED_STATES, check_copies, event_limit
from markovpi_eg.statespace.space import States, pack
from markovpi_eg.statespace.start import PinCheck
from markovpi_eg.statespace.table import Table
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

_FEWEST_DRAWS, _MOST_DRAWS = 1 << 10, 1 << 16


class Simulator:
    def __init__(
        self, engine: EGraphEngine, table: Table, start: State, is_uniform: bool, max_states: int | None
    ) -> None:
        self._table, self._start = table, start
        self._packed = PackedTable(engine, table, is_uniform, is_scaled=False)
        self._resolver = Resolver(table, is_uniform, max_states or COMPILED_STATES)
        self._check_pins = PinCheck(engine, table)
        self._loop = Warming(simulate)
        self._is_used = False
        table.load(fragment for fragment, _ in start)
        check_copies(table, start)
        self._packed.load_ahead()
        self._size = self._table_size()

    @property
    def is_as_new(self) -> bool:
        return self._table_size() == self._size

    def run(
        self, random: np.random.Generator, runs: int, times: NDArray[np.float64], max_events: int
    ) -> tuple[States, int]:
        """The state of each run at each of the ascending times, and the number of events."""
        samples, packed = runs * len(times), self._packed
        registers, copies, is_species, species, reactions, words = (np.zeros(n, np.int64) for n in (9, 0, 0, 0, 0, 0))
        clock, constants, cumulative, exponentials, uniforms = (np.zeros(n) for n in (1, 0, 0, 0, 0))
        run = Run(
            registers, clock, copies, is_species, species, reactions, constants, cumulative,
            exponentials, uniforms, times, words, np.zeros(samples + 1, np.int64),
        )  # fmt: skip
        registers[EVENTS] = -1
        start, status = np.array(pack(self._start), np.int64), MISSING
        while status != DONE:
            if registers[DRAWN] == len(uniforms):
                _draw(run, random)
            self._make_room(run)
            status = self._loop(packed.rules, packed.scratch, run, start, samples, max_events)
            progress.report(f"{registers[ALL_EVENTS]:,} events")
            if registers[EVENTS] > max_events:
                raise event_limit(self._table, max_events, self._start, _state(run))
            if status == MISSING:
                packed.answer()
            elif status == HARD:
                self._resolve(run)
            elif status == SCRATCH_FULL:
                packed.grow_scratch()
            elif status == OUTPUT_FULL:
                ensure(words, run.starts[registers[SAMPLES]] + registers[SPECIES])
            if self._is_used and not self.is_as_new:
                raise Restart("a used simulator had to ask the e-graph, so its numbering may differ from a new one's")
        self._is_used = True
        return States(self._table, run.starts, words), int(registers[ALL_EVENTS])

    def _resolve(self, run: Run) -> None:
        try:
            outcomes = self._resolver.resolve(_state(run))
        except Unresolved as stuck:
            # Pinned names change no probability here. They matter only if they make one outcome look like two.
            self._check_pins()
            raise no_chain(
                self._table, [], stuck, origin=f"the state that a run reached at time {run.clock[0]:.6g}"
            ) from None
        self._packed.catch_up()
        self._make_room(run)
        cumulative = np.cumsum([float(probability) for probability in outcomes.values()])
        chosen = min(int(np.searchsorted(cumulative, run.uniforms[run.registers[DRAWN]], "right")), len(outcomes) - 1)
        words = pack(list(outcomes)[chosen])
        set_state(run, words, 0, len(words))
        run.registers[DRAWN] += 1
        run.registers[STAGE] = TANGIBLE

    def _make_room(self, run: Run) -> None:
        for array in (run.copies, run.is_species, run.species):
            ensure(array, len(self._packed.rules.fragments) // RECORD)
        events = len(self._packed.scratch.event_weights)
        for array, size in ((run.reactions, EVENT * events), (run.constants, events), (run.cumulative, events)):
            ensure(array, size)

    def _table_size(self) -> int:
        return len(self._table.rows) + len(self._table.meetings)


def _draw(run: Run, random: np.random.Generator) -> None:
    size = min(_MOST_DRAWS, max(_FEWEST_DRAWS, 2 * len(run.uniforms)))
    for array in (run.exponentials, run.uniforms):
        array.resize(size, refcheck=False)
    random.standard_exponential(out=run.exponentials)
    random.random(out=run.uniforms)
    run.registers[DRAWN] = 0


def _state(run: Run) -> State:
    present = np.flatnonzero(run.copies)
    return tuple(zip(present.tolist(), run.copies[present].tolist(), strict=True))
