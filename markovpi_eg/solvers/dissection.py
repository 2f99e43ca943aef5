"""Nested dissection by level sets (George 1973; George and Liu 1978), which suits chains that are shaped like grids.

A *piece* is a run of the order. A breadth-first search from one of its ends sorts it into levels, and a narrow level
near the middle goes last. That leaves two pieces with no link between them, so eliminating one never touches the other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import compiled
from markovpi_eg.solvers.arrays import Integers, Sparse, positions_in

_SMALL_PIECE = 96  # states, which are eliminated as one block
_EFFORT = 2_000_000  # states that one call visits
WAITING, BLOCKS, PLACED = range(3)  # registers


class _Work(NamedTuple):
    registers: Integers
    indptr: Integers
    links: Integers
    order: Integers
    places: Integers  # of each state in the order
    seen_by: Integers  # by state: the last block that has counted it as a neighbour
    levels: Integers  # where each starts
    waiting: Integers  # a stack of pieces, as their starts and ends
    # By block: where it ends, and how many later states touch the piece that it closes.
    ends: Integers
    borders: Integers


def dissected(links: Sparse, first: Integers, last: Integers) -> tuple[Integers, Integers, Integers]:
    """An order of the `first` states and then the `last` ones, with the ends and the borders of its blocks."""
    size, order = links.shape[0], np.concatenate([first, last]).astype(np.int32)
    places, others = positions_in(order), np.zeros((5, size + 2), np.int32)
    work = _Work(np.array([2, 0, 0]), links.indptr, links.indices, order, places, *others)
    work.waiting[1], meter = len(first), progress.Meter("ordering the states")
    while work.registers[WAITING]:
        meter(work.registers[PLACED] / size)
        compiled(_dissect)(work, _EFFORT)
    by_end = np.argsort(work.ends[: work.registers[BLOCKS]])
    return order, np.append(work.ends[by_end], size), np.append(work.borders[by_end], 0)


def _dissect(work: _Work, effort: int) -> None:
    registers, waiting = work.registers, work.waiting
    while registers[WAITING] and effort > 0:
        registers[WAITING] -= 2
        start, end = waiting[registers[WAITING]], waiting[registers[WAITING] + 1]
        effort -= end - start
        depth = _search(work, start, start, end)
        reached = work.levels[depth]
        if end - start > _SMALL_PIECE and reached < end:
            while reached < start + (end - start) // 2:
                reached = work.levels[_search(work, reached, reached, end)]
            middle = reached if reached < end else work.levels[0]
            _wait(work, start, middle)
            _wait(work, middle, end)
        elif end - start <= _SMALL_PIECE or not _cut(work, start, end):
            _close(work, start, start, end)


def _cut(work: _Work, start: int, end: int) -> bool:
    """Put a separating level of a connected piece last. Returns False if it has too few levels."""
    depth, levels, best, least = _search(work, end - 1, start, end), work.levels, 0, 0.0
    for level in range(1, depth - 1):
        cost = (levels[level + 1] - levels[level]) / (float(levels[level] - start) * (end - levels[level + 1]))
        if best == 0 or cost < least:
            best, least = level, cost
    if best == 0:
        return False
    # A state with no link to the next level separates nothing.
    first, after = levels[best], levels[best + 1]
    for place in range(first, after):
        if not _touches(work, work.order[place], after, end):
            _swap(work, place, first)
            first += 1
    for offset in range(after - first):
        _swap(work, after - 1 - offset, end - 1 - offset)
    _wait(work, start, first)
    _wait(work, first, end - (after - first))
    _close(work, start, end - (after - first), end)
    return True


def _search(work: _Work, root: int, start: int, end: int) -> int:
    """Sort what the state at the place `root` reaches to the front of a piece. Returns the number of levels."""
    _swap(work, root, start)
    depth, place, found = 0, start, start + 1
    while place < found:
        work.levels[depth], depth, level_end = place, depth + 1, found
        while place < level_end:
            state, place = work.order[place], place + 1
            for link in range(work.indptr[state], work.indptr[state + 1]):
                if found <= work.places[work.links[link]] < end:
                    _swap(work, work.places[work.links[link]], found)
                    found += 1
    work.levels[depth] = found
    return depth


def _touches(work: _Work, state: int, start: int, end: int) -> bool:
    for link in range(work.indptr[state], work.indptr[state + 1]):
        if start <= work.places[work.links[link]] < end:
            return True
    return False


def _close(work: _Work, start: int, first: int, end: int) -> None:
    """Make a block of the last states of a piece, from the `first` on."""
    block, border = work.registers[BLOCKS], 0
    for place in range(start, end):
        state = work.order[place]
        for link in range(work.indptr[state], work.indptr[state + 1]):
            other = work.links[link]
            if work.places[other] >= end and work.seen_by[other] != block + 1:
                work.seen_by[other], border = block + 1, border + 1
    work.ends[block], work.borders[block], work.registers[BLOCKS] = end, border, block + 1
    work.registers[PLACED] += end - first


def _wait(work: _Work, start: int, end: int) -> None:
    if start < end:
        top = work.registers[WAITING]
        work.waiting[top], work.waiting[top + 1], work.registers[WAITING] = start, end, top + 2


def _swap(work: _Work, one: int, other: int) -> None:
    first, second = work.order[one], work.order[other]
    work.order[one], work.order[other], work.places[first], work.places[second] = second, first, other, one
