"""The tuned way to a chain: runs the kernel, and serves it with moves, memory and the rows that it finds too hard."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import ModelError, NoChainError
from markovpi_eg.kernel.arrays import ensure, grow, grow_scratch
from markovpi_eg.kernel.ending_watch import EndingWatch
from markovpi_eg.kernel.found import COUNT_BITS, FOUND, none_found, with_room, words_of
from markovpi_eg.kernel.packed_table import PackedTable, rescale
from markovpi_eg.kernel.packing import (
    DONE,
    HARD,
    LARGEST_SHARES,
    MISSING,
    OUTPUT_FULL,
    PAUSED,
    SCRATCH_FULL,
    SHARES,
    Scratch,
)
from markovpi_eg.kernel.rows import (
    ALONE,
    EFFORT,
    ENTRIES_NEEDED,
    EXPANDED,
    GIVEN,
    SMALL_BLOCK,
    STATES_NEEDED,
    USED,
    WORDS_NEEDED,
    WRITE,
    Block,
    build,
)
from markovpi_eg.kernel.thread_pool import BlockPool, new_block, new_output, words_a_state
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.pages import resize
from markovpi_eg.statespace.absorption import Outcomes
from markovpi_eg.statespace.chains import row_of
from markovpi_eg.statespace.growth import Growth, most_entries, state_limit
from markovpi_eg.statespace.space import Space, States, way_to_row
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

_LARGEST_EXACT = float(1 << 50)


class Builder:
    def __init__(self, table: PackedTable, is_uniform: bool, max_states: int, threads: int) -> None:
        self._table, self._max_states = table, max_states
        self._resolver = Resolver(table, is_uniform, max_states)
        self._scale = table.scale
        self._initial: Outcomes = {}
        index = np.int32 if most_entries(max_states) < 1 << 30 else np.int64
        self._block, self._found, self._output = new_block(SMALL_BLOCK), none_found(index), new_output(index)
        self._loop = Warming(build, beside=table.engine.runner.loop)
        self._pool = BlockPool(table.rules, table.scratch, threads)

    def build(self, start: State, watch: EndingWatch) -> Space:
        watch.begin()
        try:
            with self._showing_the_way():
                self._begin(start)
                self._run(watch)
        except (ModelError, NoChainError, Growth):
            # The trouble may lie in the next state.
            watch.test(self._states, np.append(self._have_steps, True)[: self._found.registers[FOUND]])
            raise
        watch.test(self._states, self._have_steps)
        self._table.check_pins()
        self._table.check_pins.check_garbage((space := self._space()).states)
        return space

    def _begin(self, start: State) -> None:
        self._table.load(fragment for fragment, _ in start)
        self._table.check_pins()
        self._initial = self._resolver.resolve(start)
        self._output.registers[EXPANDED] = -1
        self._give(self._initial)

    @contextmanager
    def _showing_the_way(self) -> Iterator[None]:
        try:
            yield
        except Unresolved as stuck:
            self._table.check_pins()
            self._table.check_pins.check_garbage(None)
            output, queue = self._output, self._output.queue if len(self._output.queue) else None
            way = way_to_row(output.indptr[: self._expanded + 1], output.indices, len(self._initial), queue)
            raise no_chain(self._table, [self._states[state] for state in way], stuck) from None

    @property
    def _states(self) -> States:
        return States(self._table, self._found.starts, words_of(self._found), int(self._found.registers[COUNT_BITS]))

    @property
    def _expanded(self) -> int:
        return int(self._output.registers[EXPANDED])

    @property
    def _entries(self) -> int:
        return int(self._output.indptr[max(self._expanded, 0)])

    @property
    def _have_steps(self) -> NDArray[np.bool_]:
        return np.asarray(self._output.deadlocks[: self._expanded] == 0)

    def _run(self, watch: EndingWatch | None = None) -> None:
        table, block = self._table, self._block
        while (status := self._call(table.scratch, block, ALONE)) != DONE:
            if watch and watch.is_due(table, self._expanded, has_settled_any=self._output.examples.max() >= 0):
                watch.test(self._states, self._have_steps)
            if status == MISSING:
                table.answer(explored=self._expanded)
                self._follow_table()
            elif status == HARD:
                queue = self._output.queue
                state = self._states[queue[self._expanded] if len(queue) else self._expanded]
                self._give(row_of(state, table, self._resolver.resolve))
            elif status == SCRATCH_FULL:
                grow_scratch(table.scratch)
                grow(block.source)
            elif status == PAUSED and self._loop.is_compiled and not len(self._output.queue):
                self._pool.work(self._found, self._expanded, words_a_state(table.scratch, block), self._write)

    def _call(self, scratch: Scratch, block: Block, job: int) -> int:
        while True:
            status = self._step(scratch, block, job)
            resize(self._found.old_slots, 0)
            self._check_size()
            progress.report(f"{self._found.registers[FOUND]:,} states")
            if status != OUTPUT_FULL:
                return status
            self._grow_output()

    def _step(self, scratch: Scratch, block: Block, job: int) -> int:
        effort = EFFORT[self._loop.is_compiled]
        return int(self._loop(self._table.rules, scratch, block, self._found, self._output, job, effort))

    def _write(self, scratch: Scratch, block: Block) -> None:
        self._call(scratch, block, WRITE)

    def _give(self, row: Outcomes) -> None:
        table = self._table
        table.catch_up()
        self._follow_table()
        is_initial = self._expanded < 0
        self._block.tops[1] = table.push(
            (state, 0 if is_initial else table.scaled(rate)) for state, rate in row.items()
        )
        self._call(table.scratch, self._block, GIVEN)

    def _follow_table(self) -> None:
        self._table.check_pins()
        rescale(self._output.rates[: self._entries], self._scale, self._table.scale)
        self._scale = self._table.scale

    def _check_size(self) -> None:
        count = int(self._found.registers[FOUND])
        if count > self._max_states or int(self._found.starts[count]) + self._entries > most_entries(self._max_states):
            raise state_limit(self._table, self._max_states, self._states[0], self._states[count - 1])

    def _grow_output(self) -> None:
        output, needed = self._output, self._output.registers.tolist()
        ensure((output.indptr, output.deadlocks), needed[STATES_NEEDED])
        ensure((output.indices, output.rates), needed[ENTRIES_NEEDED])
        self._found = with_room(self._found, needed[STATES_NEEDED], needed[WORDS_NEEDED], needed[USED])

    def _space(self) -> Space:
        self._table.release()
        found, output, count, entries = self._found, self._output, self._expanded, self._entries
        for array, size in (
            (found.slots, 0), (found.lone, 0), (words_of(found), found.starts[count]), (found.starts, count + 1),
            (output.indptr, count + 1), (output.indices, entries), (output.rates, entries), (output.deadlocks, count),
        ):  # fmt: skip
            resize(array, size)
        scale = self._unscale(output.rates)
        initial = np.zeros(count)
        initial[: len(self._initial)] = list(self._initial.values())
        index = np.int32 if entries < 1 << 31 else np.int64
        return Space(
            self._states,
            output.indptr.astype(index, copy=False),
            output.indices.astype(index, copy=False),
            output.rates,
            initial,
            output.deadlocks.view(bool),
            scale,
        )

    def _unscale(self, rates: NDArray[np.float64]) -> int | None:
        """Round each entry once, if the exact ones are known. Returns what makes those whole numbers."""
        shares, largest = int(self._table.scratch.registers[SHARES]), -rates.min(initial=0)
        if not (self._scale and shares) or largest * shares >= (_LARGEST_EXACT if shares == 1 else LARGEST_SHARES):
            rescale(rates, self._scale, None)
            return None
        if self._table.may_reduce:  # Splitting a rate has left rounding errors, but far below one share.
            np.rint(np.multiply(rates, shares, out=rates), out=rates)
        rates /= self._scale * shares
        return self._scale * shares
