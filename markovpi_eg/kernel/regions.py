"""Grows a region of a chain by the kernel. `statespace.regions` says in which order."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.arrays import ensure, integers
from markovpi_eg.kernel.builder import Builder
from markovpi_eg.kernel.found import FOUND, Found
from markovpi_eg.kernel.packed_table import PackedTable
from markovpi_eg.kernel.packing import DONE, PAUSED, Floats, Integers, Rules, Scratch
from markovpi_eg.kernel.rows import EFFORT, EXPANDED, QUEUED, Block, GeneratorRows, build
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.statespace.regions import TOLL, Region

# Registers: the rows whose targets have their promises, the states that have one, and the most rows that may be queued.
PROMISED, KNOWN, MOST = range(3)
_FIRST_DROP = 3.0  # how far below the best promise one is still worth exploring at once


class Frontier(NamedTuple):
    registers: Integers
    least: Floats  # one number: the promise that gets a state into the queue
    promises: Floats
    is_queued: Integers


def build_promising(
    rules: Rules,
    scratch: Scratch,
    block: Block,
    found: Found,
    output: GeneratorRows,
    frontier: Frontier,
    job: int,
    effort: int,
) -> int:
    """As `build`. The successors that promise enough join the queue."""
    while True:
        before = output.registers[EXPANDED]
        status = build(rules, scratch, block, found, output, job, effort)
        for state in range(frontier.registers[KNOWN], found.registers[FOUND]):
            frontier.promises[state] = -math.inf
        frontier.registers[KNOWN] = found.registers[FOUND]
        for row in range(frontier.registers[PROMISED], output.registers[EXPANDED]):
            _promise(output, frontier, row)
            frontier.registers[PROMISED] = row + 1
        effort -= 100 * (output.registers[EXPANDED] - before + 1)
        if status != DONE or output.registers[EXPANDED] == output.registers[QUEUED]:
            return status
        if effort < 0 or len(found.old_slots):  # which must not be moved twice
            return PAUSED


def _promise(output: GeneratorRows, frontier: Frontier, row: int) -> None:
    largest = 0.0
    for entry in range(output.indptr[row], output.indptr[row + 1]):
        largest = max(largest, output.rates[entry])
    for entry in range(output.indptr[row], output.indptr[row + 1]):
        target, queued = output.indices[entry], output.registers[QUEUED]
        if not frontier.is_queued[target] and output.rates[entry] > 0:
            promise = frontier.promises[output.queue[row]] + math.log(output.rates[entry] / largest) - TOLL
            frontier.promises[target] = max(frontier.promises[target], promise)
            if promise >= frontier.least[0] and queued < frontier.registers[MOST]:
                output.queue[queued], output.registers[QUEUED], frontier.is_queued[target] = target, queued + 1, 1


class RegionBuilder(Builder):
    def __init__(self, table: PackedTable, start: State, is_uniform: bool, max_states: int) -> None:
        super().__init__(table, is_uniform, max_states, threads=1)
        self._frontier = Frontier(integers(3), np.zeros(1), np.zeros(0), np.zeros(0, np.int8))
        self._promising = Warming(build_promising, beside=table.engine.runner.loop)
        ensure(self._output.queue, 1)
        with self._showing_the_way():
            self._begin(start)

    @property
    def is_cheap(self) -> bool:
        return self._table.engine.budget.has_spare

    def grow(self, promises: NDArray[np.float64], size: int) -> Region:
        frontier, registers, drop = self._frontier, self._output.registers, _FIRST_DROP
        frontier.promises[: len(promises) or len(self._initial)] = promises if len(promises) else 0
        frontier.registers[MOST] = size = max(size, len(self._initial))
        while (queued := int(registers[QUEUED])) < size and queued < self._found.registers[FOUND]:
            waiting = np.flatnonzero(frontier.is_queued[: self._found.registers[FOUND]] == 0)
            known = frontier.promises[waiting]
            frontier.least[0] = known.max() - drop
            best = waiting[known >= frontier.least[0]]
            best = best[np.argsort(-frontier.promises[best], kind="stable")[: size - queued]]
            self._output.queue[queued : queued + len(best)], frontier.is_queued[best] = best, 1
            registers[QUEUED] += len(best)
            with self._showing_the_way():
                self._run()
            drop *= 2 if registers[QUEUED] - queued < size // 200 else 1
        return self._region()

    def _step(self, scratch: Scratch, block: Block, job: int) -> int:
        arrays = self._table.rules, scratch, block, self._found, self._output, self._frontier
        return int(self._promising(*arrays, job, EFFORT[self._promising.is_compiled]))

    def _grow_output(self) -> None:
        super()._grow_output()
        ensure((self._output.queue, self._frontier.promises, self._frontier.is_queued), len(self._found.starts))

    def _region(self) -> Region:
        output, rows, entries = self._output, self._expanded, self._entries
        states = self._states.among(np.arange(self._found.registers[FOUND]))
        self._table.check_pins()
        self._table.check_pins.check_garbage(states.among(explored := output.queue[:rows].copy()))
        matrix = (
            output.indptr[: rows + 1].copy(),
            output.indices[:entries].copy(),
            output.rates[:entries] / (self._scale or 1),
        )
        return Region(states, explored, *matrix, output.deadlocks[:rows] != 0, [*map(float, self._initial.values())])
