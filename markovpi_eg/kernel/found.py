"""The states that a build has found, numbered in that order, and kept in the narrowest words that hold them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from markovpi_eg.kernel.arrays import ensure, integers
from markovpi_eg.kernel.packing import Integers, Scratch
from markovpi_eg.runtime.pages import resize
from markovpi_eg.statespace.space import COUNT, SHIFT, widened

# Registers. A stored word has its count in the lowest COUNT_BITS. FITTING has the bits of a wide word that it can hold.
FOUND, WORD_BITS, COUNT_BITS, FITTING = range(4)
_INDEX = (1 << 32) - 1
_WORDS_AT_ONCE = 1 << 18


class Found(NamedTuple):
    registers: Integers
    slots: Integers  # open addressing; a slot is a state's hash above its number plus one
    old_slots: Integers  # if not empty, these are yet to move
    lone: Integers  # by fragment: the number, plus 1, of the state that is one copy of it. Such a state has no slot
    starts: Integers
    # One of these three holds the words.
    short: Integers
    medium: Integers
    long: Integers


def none_found(index: DTypeLike) -> Found:
    words = [np.zeros(1, width) for width in (np.int16, np.int32, np.int64)]
    return Found(np.array([0, 16, 0, 0]), integers(64), integers(), np.zeros(1, np.int32), np.zeros(1, index), *words)


def words_of(found: Found) -> NDArray[Any]:
    words: NDArray[Any] = {16: found.short, 32: found.medium, 64: found.long}[found.registers[WORD_BITS]]
    return words


def copy_of(found: Found, first: int, end: int) -> Found:
    """Some states, numbered from 0, for a thread that reads them while the originals move."""
    copy, starts = none_found(found.starts.dtype), found.starts[first : end + 1]
    copy.registers[:] = end - first, *found.registers[WORD_BITS:]
    ensure(words_of(copy), starts[-1] - starts[0])
    words_of(copy)[: starts[-1] - starts[0]] = words_of(found)[starts[0] : starts[-1]]
    return copy._replace(starts=starts - starts[0])


def make_fit(found: Found, used: int) -> None:
    """Store the words anew, unless they can hold these bits of wide ones. Spare bits are shared out evenly."""
    registers, old, old_shift = found.registers, words_of(found), int(found.registers[COUNT_BITS])
    if used & ~registers[FITTING]:
        counts, fragments = (used & COUNT).bit_length(), (used >> SHIFT).bit_length()
        bits = next(bits for bits in (16, 32, 64) if counts + fragments < bits)
        shift = SHIFT if bits == 64 else (bits + counts - fragments - 1) // 2
        fragments = min(bits - 1 - shift, 63 - SHIFT)
        registers[WORD_BITS:] = bits, shift, (1 << fragments) - 1 << SHIFT | (1 << shift) - 1
        ensure(new := words_of(found), size := int(found.starts[registers[FOUND]]))
        for start in range(0, size, _WORDS_AT_ONCE):
            wide = widened(old[start : min(size, start + _WORDS_AT_ONCE)], old_shift)
            new[start : start + len(wide)] = wide >> SHIFT << shift | wide & COUNT
        if new is not old:
            resize(old, 1)


def with_room(found: Found, states: int, words: int, used: int) -> Found:
    """Make room for so many states and words. `used` has the bits that any word has set."""
    ensure(found.starts, states)
    ensure(found.lone, (used >> SHIFT) + 1)
    make_fit(found, used)
    ensure(words_of(found), words)
    is_crowded = 2 * states > len(found.slots)
    return found._replace(slots=integers(2 << states.bit_length()), old_slots=found.slots) if is_crowded else found


def has_room(found: Found, states: int, words: int, used: int) -> bool:
    if used & ~found.registers[FITTING] or used >> SHIFT >= len(found.lone):
        return False
    bits = found.registers[WORD_BITS]
    room = len(found.short) if bits == 16 else len(found.medium) if bits == 32 else len(found.long)
    return bool(words <= room and states <= len(found.starts) and 2 * states <= len(found.slots))


def word_at(found: Found, at: int) -> int:
    bits, shift = found.registers[WORD_BITS], found.registers[COUNT_BITS]
    word: int = found.short[at] if bits == 16 else found.medium[at] if bits == 32 else found.long[at]
    wide: int = word >> shift << SHIFT | word & (1 << shift) - 1
    return wide


def touch(found: Found, scratch: Scratch, first: int, end: int) -> None:
    """Read what numbering these states of the stack will need, a step at a time, so that the cache misses overlap."""
    slots, starts, hashes, mask, touched = found.slots, found.starts, scratch.hashes, len(found.slots) - 1, 0
    for state in range(first, end):
        touched |= slots[hashes[state] & mask]
    for state in range(first, end):
        touched |= starts[slots[hashes[state] & mask] & _INDEX]
    for state in range(first, end):
        touched |= word_at(found, max(starts[slots[hashes[state] & mask] & _INDEX] - 1, 0))
    scratch.marks[0] = touched


def number_of(found: Found, scratch: Scratch, state: int) -> int:
    """The number of a state on the stack, which is the next one if the state is new."""
    slots, starts, hashed = found.slots, found.starts, scratch.hashes[state]
    start, length = scratch.starts[state], scratch.starts[state + 1] - scratch.starts[state]
    if length == 1 and scratch.words[start] & COUNT == 1:
        fragment = scratch.words[start] >> SHIFT
        if found.lone[fragment] == 0:
            found.lone[fragment] = 1 + _add(found, scratch, start, length)
        return int(found.lone[fragment]) - 1
    slot = hashed & (len(slots) - 1)
    while slots[slot] != 0:
        known: int = (slots[slot] & _INDEX) - 1
        if slots[slot] >> 32 == hashed and starts[known + 1] - starts[known] == length:
            difference, other = 0, starts[known]
            for offset in range(length):
                difference |= scratch.words[start + offset] ^ word_at(found, other + offset)
            if difference == 0:
                return known
        slot = (slot + 1) & (len(slots) - 1)
    new = _add(found, scratch, start, length)
    slots[slot] = hashed << 32 | new + 1
    return new


def _add(found: Found, scratch: Scratch, start: int, length: int) -> int:
    new: int = found.registers[FOUND]
    bits, shift, first = found.registers[WORD_BITS], found.registers[COUNT_BITS], found.starts[new]
    for offset in range(length):
        word = scratch.words[start + offset]
        if bits == 16:
            found.short[first + offset] = word >> SHIFT << shift | word & COUNT
        elif bits == 32:
            found.medium[first + offset] = word >> SHIFT << shift | word & COUNT
        else:
            found.long[first + offset] = word
    found.starts[new + 1], found.registers[FOUND] = first + length, new + 1
    return new


def move_slots(found: Found) -> None:
    slots = found.slots
    for old in range(len(found.old_slots)):
        if found.old_slots[old] != 0:
            slot = found.old_slots[old] >> 32 & (len(slots) - 1)
            while slots[slot] != 0:
                slot = (slot + 1) & (len(slots) - 1)
            slots[slot] = found.old_slots[old]
