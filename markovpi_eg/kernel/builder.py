"""The tuned way to a chain: runs the kernel, and serves it with moves, memory and the rows that it finds too hard."""

from __future__ import annotations

import numpy as np

from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.arrays import ensure
from markovpi_eg.kernel.packed_table import PackedTable, rescale
from markovpi_eg.kernel.packing import DONE, HARD, IS_INEXACT, MISSING, OUTPUT_FULL, SCRATCH_FULL
from markovpi_eg.kernel.rows import EXPANDED, FOUND, GIVEN, STATES_NEEDED, WORDS_NEEDED, Output, build
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.statespace.explorer import row_of
from markovpi_eg.statespace.growth import most_entries, state_limit
from markovpi_eg.statespace.space import Space, States, way_to_next
from markovpi_eg.statespace.vanishing import Outcomes, Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

_EFFORT = {False: 20_000, True: 10_000_000}  # for one call, by whether the kernel is compiled
_LARGEST_EXACT = float(1 << 50)


class Builder:
    def __init__(self, table: PackedTable, is_uniform: bool, max_states: int) -> None:
        self._table, self._max_states = table, max_states
        self._resolver = Resolver(table, is_uniform, max_states)
        self._scale = table.scale
        self._initial: Outcomes = {}
        registers, slots, old_slots, words, starts, indptr = (np.zeros(n, np.int64) for n in (5, 64, 0, 0, 1, 1))
        indices, deadlocks = np.zeros(0, np.int32), np.zeros(0, np.int8)
        self._output = Output(registers, slots, old_slots, words, starts, indptr, indices, np.zeros(0), deadlocks)
        self._states = States(table, starts, words)

    def build(self, start: State) -> Space:
        registers = self._output.registers
        try:
            self._table.load(fragment for fragment, _ in start)
            self._table.check_pins()
            self._initial = self._resolver.resolve(start)
            registers[EXPANDED] = -1
            self._give(self._initial)
            self._run()
        except Unresolved as stuck:
            self._table.check_pins()
            indptr = self._output.indptr[: registers[EXPANDED] + 1]
            way = way_to_next(indptr, self._output.indices, len(self._initial))
            raise no_chain(self._table, [self._states[state] for state in way], stuck) from None
        self._table.check_pins()
        return self._space()

    def _run(self) -> None:
        kernel, packed, registers = (
            Warming(build, beside=self._table.engine.runner.loop),
            self._table,
            self._output.registers,
        )
        status = MISSING
        while status != DONE:
            status = kernel(packed.rules, packed.scratch, self._output, _EFFORT[kernel.is_compiled])
            self._output = self._output._replace(old_slots=np.zeros(0, np.int64))
            self._check_size()
            progress.report(f"{registers[FOUND]:,} states")
            if status == MISSING:
                packed.answer()
                self._follow_table()
            elif status == HARD:
                self._give(row_of(self._states[registers[EXPANDED]], self._table, self._resolver.resolve))
            elif status == SCRATCH_FULL:
                packed.grow_scratch()
            elif status == OUTPUT_FULL:
                self._grow_output()

    def _give(self, row: Outcomes) -> None:
        packed, registers = self._table, self._output.registers
        packed.catch_up()
        self._follow_table()
        is_initial = registers[EXPANDED] < 0
        registers[GIVEN] = packed.push((state, 0 if is_initial else packed.scaled(rate)) for state, rate in row.items())

    def _follow_table(self) -> None:
        self._table.check_pins()
        rescale(self._output.rates, self._scale, self._table.scale)
        self._scale = self._table.scale

    def _check_size(self) -> None:
        output, found = self._output, int(self._output.registers[FOUND])
        entries = output.starts[found] + output.indptr[max(output.registers[EXPANDED], 0)]
        if found > self._max_states or entries > most_entries(self._max_states):
            raise state_limit(self._table, self._max_states, self._states[0], self._states[found - 1])

    def _grow_output(self) -> None:
        output, registers = self._output, self._output.registers
        states = int(registers[STATES_NEEDED])
        for array in (output.starts, output.indptr, output.deadlocks):
            ensure(array, states)
        for array in (output.indices, output.rates):
            ensure(array, output.indptr[max(registers[EXPANDED], 0)] + states - registers[FOUND])
        ensure(output.words, registers[WORDS_NEEDED])
        if 2 * states > len(output.slots):
            self._output = output._replace(slots=np.zeros(2 << states.bit_length(), np.int64), old_slots=output.slots)

    def _space(self) -> Space:
        output, found = self._output, int(self._output.registers[FOUND])
        entries = int(output.indptr[found])
        sizes = (0, output.starts[found], found + 1, found + 1, entries, entries, found)
        arrays = (
            output.slots,
            output.words,
            output.starts,
            output.indptr,
            output.indices,
            output.rates,
            output.deadlocks,
        )
        for array, size in zip(arrays, sizes, strict=True):
            array.resize(size, refcheck=False)
        is_exact = not self._table.scratch.registers[IS_INEXACT] and -output.rates.min(initial=0) < _LARGEST_EXACT
        rescale(output.rates, self._scale, None)
        initial = np.zeros(found)
        initial[: len(self._initial)] = list(self._initial.values())
        index = np.int32 if entries < 1 << 31 else np.int64
        return Space(
            self._states,
            output.indptr.astype(index),
            output.indices.astype(index, copy=False),
            output.rates,
            initial,
            output.deadlocks.view(bool),
            self._scale if is_exact else None,
        )
