"""Expands blocks of states on several cores, ahead of the one thread that writes their rows."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from markovpi_eg.kernel.arrays import ensure, grow_scratch, integers, new_scratch
from markovpi_eg.kernel.found import FOUND, Found, copy_of
from markovpi_eg.kernel.instants import common_multiple
from markovpi_eg.kernel.packing import (
    ASKED,
    HAS_REDUCED,
    IS_UNIFORM,
    REQUESTED,
    SCRATCH_FULL,
    SHARES,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.rows import EXPAND, SOURCES, USED, Block, GeneratorRows, build
from markovpi_eg.language.endings import MOST_OUTCOMES
from markovpi_eg.runtime.compiled import compiled

# The words of a block's successors: enough to pay for handing it over, as many as it should have, and the most.
_FEWEST_WORDS, _USUAL_WORDS, _MOST_WORDS = 1 << 15, 1 << 18, 1 << 21
_MOST_THREADS = 8  # writing rows is over a third of the work, so more would only wait


def new_block(states: int) -> Block:
    return Block(integers(2), integers(states + 1), integers(64))


def new_output(index: DTypeLike) -> GeneratorRows:
    indices, queue = np.zeros(0, np.int32), np.zeros(0, np.int32)
    rows = np.zeros(1, index), indices, np.zeros(0), np.zeros(0, np.int8)
    return GeneratorRows(integers(USED + 1), *rows, queue, np.full(MOST_OUTCOMES + 1, -1))


def words_a_state(scratch: Scratch, block: Block) -> float:
    """How many words the successors of one state of a block take on average."""
    sources = int(block.registers[SOURCES])
    return 1 + int(scratch.starts[block.tops[sources]]) / max(sources, 1)


@dataclass
class _Task:
    scratch: Scratch
    block: Block
    sources: Found
    future: Future[None] | None = None  # None once this thread has done it


class BlockPool:
    """The rules must not change while it is at work, so it stops at the first state that needs Python."""

    def __init__(self, rules: Rules, scratch: Scratch, threads: int) -> None:
        self._rules, self._flags, self._threads = rules, scratch.registers, min(threads, _MOST_THREADS)
        self._spare: list[Scratch] = []

    def work(self, found: Found, first: int, size: float, write: Callable[[Scratch, Block], None]) -> None:
        """Expand the states from `first` on, while enough are waiting. `size` is a guess at `words_a_state`."""
        if self._threads == 1:
            return
        tasks: deque[_Task] = deque()
        pool = ThreadPoolExecutor(self._threads - 1)
        try:
            while True:
                while len(tasks) < 2 * self._threads:
                    waiting = int(found.registers[FOUND]) - first
                    states = min(waiting // (1 if tasks else self._threads), int(_USUAL_WORDS / size) + 1)
                    if states * size < _FEWEST_WORDS:
                        break
                    scratch = self._spare.pop() if self._spare else new_scratch(bool(self._flags[IS_UNIFORM]))
                    tasks.append(task := _Task(scratch, new_block(states), copy_of(found, first, first + states)))
                    task.future, first = pool.submit(self._expand, task), first + states
                if not tasks:
                    return
                self._finish_first(tasks)
                write((task := tasks.popleft()).scratch, task.block)
                self._spare.append(task.scratch)
                self._flags[HAS_REDUCED] |= task.scratch.registers[HAS_REDUCED]
                self._flags[SHARES] = common_multiple(int(self._flags[SHARES]), task.scratch.registers[SHARES])
                if task.block.registers[SOURCES] < task.sources.registers[FOUND]:
                    return
                size = words_a_state(task.scratch, task.block)
        finally:
            pool.shutdown(cancel_futures=True)
            self._spare += [task.scratch for task in tasks]

    def _finish_first(self, tasks: deque[_Task]) -> None:
        """Rather than wait for it, do what no other thread has begun."""
        for task in tasks:
            if not (first := tasks[0].future) or first.done():
                break
            if task.future and task.future.cancel():
                task.future = None
                self._expand(task)
        if first := tasks[0].future:
            first.result()

    def _expand(self, task: _Task) -> None:
        scratch, block = task.scratch, task.block
        scratch.registers[[REQUESTED, ASKED, SHARES]] = 0, 0, self._flags[SHARES]
        ensure(block.source, int(np.diff(task.sources.starts).max()))
        output = new_output(task.sources.starts.dtype)  # which this job leaves alone
        while compiled(build)(self._rules, scratch, block, task.sources, output, EXPAND, _MOST_WORDS) == SCRATCH_FULL:
            grow_scratch(scratch)
