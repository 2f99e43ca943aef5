"""The coarsest ordinary lumping, in O(m log n): Valmari and Franceschinis, "Simple O(m log n) time Markov chain
lumping" (2010).

A splitter gives each state its rate into the splitter, the generator's diagonal included. Blocks are split by that
rate with a three-way quicksort, which needs no separate step for a majority. The largest piece keeps the block's
number, and the others become splitters, so a state is in a splitter at most log n times.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import compiled, interpreted, is_cached
from markovpi_eg.solvers.arrays import Integers, Mask

_WORK_PER_CALL = 1_000_000
_BLOCKS, _SPLITTERS, _RANDOM = range(3)


class _Incoming(NamedTuple):
    """The generator by columns. Rates are lists where they are too large for int64."""

    indptr: Integers
    sources: Integers
    rates: Any
    exit_rates: Any


class _Blocks(NamedTuple):
    """Block b is `states[starts[b]:ends[b]]`, and its first `marked[b]` states have a rate into the splitter."""

    states: Integers
    positions: Integers
    blocks: Integers
    starts: Integers
    ends: Integers
    marked: Integers
    splitters: Integers
    counters: Integers


class _SplitterTotals(NamedTuple):
    totals: Any
    is_touched: Mask
    touched: Integers
    touched_blocks: Integers
    unsorted: Integers


def coarsest_lumping(indptr: Integers, indices: Integers, weights: NDArray[Any], labels: Integers) -> Integers:
    """The block of each state, numbered by first state. The CSR holds off-diagonal rates as exact integers.

    Two states share a block only if they have the same label, and the same total rate into every other block.
    """
    size = len(labels)
    if not len(indices):
        return _by_first_state(labels)
    incoming, partition = _by_columns(indptr, indices, weights), _initial_partition(labels)
    is_huge = isinstance(incoming.rates, list)
    totals = [0] * size if is_huge else np.zeros(size, dtype=np.int64)
    stacks = (np.zeros(length, dtype=np.int64) for length in (size, size, size + 2))
    scratch = _SplitterTotals(totals, np.zeros(size, dtype=np.bool_), *stacks)
    is_large = len(indices) > (100_000 if is_cached(_refine) else 500_000)
    refine = compiled(_refine) if is_large and not is_huge else interpreted(_refine)
    while partition.counters[_SPLITTERS] and partition.counters[_BLOCKS] < size:
        progress.report(f"lumping {size:,} states: {partition.counters[_BLOCKS]:,} blocks")
        refine(incoming, partition, scratch)
    return _by_first_state(partition.blocks)


def _by_first_state(blocks: Integers) -> Integers:
    _, firsts, numbers = np.unique(blocks, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers]


def _by_columns(indptr: Integers, indices: Integers, weights: NDArray[Any]) -> _Incoming:
    from scipy.sparse import csr_array

    size = len(indptr) - 1
    exit_rates = np.zeros(size, dtype=weights.dtype)
    has_exit = np.diff(indptr) > 0
    exit_rates[has_exit] = np.add.reduceat(weights, indptr[:-1][has_exit])
    entries = csr_array((np.arange(len(indices)), indices, indptr), shape=(size, size)).tocsc()
    pattern = entries.indptr.astype(np.int64), entries.indices.astype(np.int64)
    if exit_rates.max() < 2**63:
        return _Incoming(*pattern, weights[entries.data].astype(np.int64), exit_rates.astype(np.int64))
    return _Incoming(*pattern, weights[entries.data].tolist(), exit_rates.tolist())


def _initial_partition(labels: Integers) -> _Blocks:
    _, numbers, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    states, positions, blocks, starts, ends, marked, splitters = np.zeros((7, len(labels)), dtype=np.int64)
    count = len(sizes)
    states[:] = np.argsort(numbers, kind="stable")
    positions[states] = np.arange(len(labels))
    blocks[:] = numbers
    ends[:count] = np.cumsum(sizes)
    starts[:count] = ends[:count] - sizes
    # The rows of a generator sum to zero, so the rate into the largest block follows from the others.
    splitters[: count - 1] = np.argsort(-sizes, kind="stable")[1:]
    counters = np.array([count, count - 1, 1], dtype=np.int64)
    return _Blocks(states, positions, blocks, starts, ends, marked, splitters, counters)


def _refine(incoming: _Incoming, partition: _Blocks, scratch: _SplitterTotals) -> None:
    """Use splitters until there are none, or until it is time to return."""
    work = 0
    while partition.counters[_SPLITTERS] > 0 and work < _WORK_PER_CALL:
        partition.counters[_SPLITTERS] -= 1
        splitter = partition.splitters[partition.counters[_SPLITTERS]]
        touched = 0
        for position in range(partition.starts[splitter], partition.ends[splitter]):
            target = partition.states[position]
            touched = _add_rate(scratch, touched, target, -incoming.exit_rates[target])
            for entry in range(incoming.indptr[target], incoming.indptr[target + 1]):
                touched = _add_rate(scratch, touched, incoming.sources[entry], incoming.rates[entry])
            work += 1 + incoming.indptr[target + 1] - incoming.indptr[target]
        for index in range(_mark(partition, scratch, touched)):
            _split(partition, scratch, scratch.touched_blocks[index])
        for index in range(touched):
            scratch.totals[scratch.touched[index]] = 0
            scratch.is_touched[scratch.touched[index]] = False


def _add_rate(scratch: _SplitterTotals, touched: int, state: int, rate: int) -> int:
    scratch.totals[state] += rate
    if scratch.is_touched[state]:
        return touched
    scratch.is_touched[state] = True
    scratch.touched[touched] = state
    return touched + 1


def _mark(partition: _Blocks, scratch: _SplitterTotals, touched: int) -> int:
    """Move the states with a rate into the splitter to the front of their blocks, and count those blocks."""
    count = 0
    for index in range(touched):
        state = scratch.touched[index]
        block = partition.blocks[state]
        if scratch.totals[state] != 0 and partition.ends[block] - partition.starts[block] > 1:
            if partition.marked[block] == 0:
                scratch.touched_blocks[count] = block
                count += 1
            _swap(partition, partition.positions[state], partition.starts[block] + partition.marked[block])
            partition.marked[block] += 1
    return count


def _split(partition: _Blocks, scratch: _SplitterTotals, block: int) -> None:
    start = partition.starts[block]
    unmarked = start + partition.marked[block]
    partition.marked[block] = 0
    _sort(partition, scratch, start, unmarked)
    partition.starts[block] = unmarked
    while start < unmarked:
        stop = start + 1
        while stop < unmarked and scratch.totals[partition.states[stop]] == scratch.totals[partition.states[start]]:
            stop += 1
        _keep_larger(partition, block, start, stop)
        start = stop


def _keep_larger(partition: _Blocks, block: int, start: int, stop: int) -> None:
    """The block keeps the larger of its states so far and another piece. The smaller becomes a new block."""
    if stop - start > partition.ends[block] - partition.starts[block]:
        start, partition.starts[block] = partition.starts[block], start
        stop, partition.ends[block] = partition.ends[block], stop
    if start < stop:
        _add_block(partition, start, stop)


def _add_block(partition: _Blocks, start: int, stop: int) -> None:
    block = partition.counters[_BLOCKS]
    partition.counters[_BLOCKS] += 1
    partition.starts[block], partition.ends[block] = start, stop
    for position in range(start, stop):
        partition.blocks[partition.states[position]] = block
    partition.splitters[partition.counters[_SPLITTERS]] = block
    partition.counters[_SPLITTERS] += 1


def _sort(partition: _Blocks, scratch: _SplitterTotals, start: int, stop: int) -> None:
    """Order a range of states by their totals. `unsorted` is a stack of ranges of two states or more."""
    scratch.unsorted[0], scratch.unsorted[1] = start, stop
    depth = 2 if stop - start > 1 else 0
    while depth:
        depth -= 2
        start, stop = scratch.unsorted[depth], scratch.unsorted[depth + 1]
        partition.counters[_RANDOM] = partition.counters[_RANDOM] * 48271 % (2**31 - 1)
        pivot = scratch.totals[partition.states[start + partition.counters[_RANDOM] % (stop - start)]]
        below, position, above = start, start, stop
        while position < above:
            total = scratch.totals[partition.states[position]]
            if total > pivot:
                above -= 1
                _swap(partition, position, above)
                continue
            if total < pivot:
                _swap(partition, position, below)
                below += 1
            position += 1
        for first, last in ((start, below), (above, stop)):
            if last - first > 1:
                scratch.unsorted[depth], scratch.unsorted[depth + 1] = first, last
                depth += 2


def _swap(partition: _Blocks, here: int, there: int) -> None:
    first, second = partition.states[here], partition.states[there]
    partition.states[here], partition.states[there] = second, first
    partition.positions[second], partition.positions[first] = here, there
