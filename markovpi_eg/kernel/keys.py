"""Numbers for sequences of natural numbers. Each is stored in groups of seven bits, lowest first."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import BudgetSpent
from markovpi_eg.kernel.arrays import ensure, integers
from markovpi_eg.kernel.packing import KEYS, LOW_62, ODD, PLACED, STORE_FULL, Integers, Keys
from markovpi_eg.runtime.pages import clear, resize

_MOST_BYTES = 9  # of one number
_MOST_BYTES_IN_ALL = 1_600_000_000  # the array grows by a quarter more, and its places have 31 bits


def natural(integer: int) -> int:
    """A natural number for any integer, small if that is near 0. `signed` is the inverse, and takes arrays too."""
    return 2 * integer if integer >= 0 else -2 * integer - 1


def signed(code: Any) -> Any:
    return code >> 1 ^ -(code & 1)


def new_keys() -> Keys:
    return Keys(integers(2), np.zeros(1024, np.uint8), np.zeros(64, np.int32), integers(64), np.zeros(128, np.int32))


def make_room(keys: Keys, length: int) -> None:
    count = int(keys.registers[KEYS])
    if (needed := int(keys.starts[count]) + _MOST_BYTES * length) > _MOST_BYTES_IN_ALL:
        raise BudgetSpent("the distinct fragments or instances of the states are past the limit of 1.6 GB")
    ensure(keys.bytes, needed)
    ensure((keys.starts, keys.hashes), count + 2)
    if 2 * count >= len(keys.slots):
        unplace(keys)
        resize(keys.slots, 4 * count)


def unplace(keys: Keys) -> None:
    """Empty the hash table. The next look-up fills it."""
    clear(keys.slots)
    keys.registers[PLACED] = 0


def key_of(keys: Keys, number: int) -> list[int]:
    code = [0] * int(keys.starts[number + 1] - keys.starts[number])
    return code[: read(keys._replace(bytes=keys.bytes.data), number, code)]


def keys_between(keys: Keys, first: int, end: int) -> list[list[int]]:
    """As `key_of` for each of these, and much faster."""
    packed = keys.bytes[keys.starts[first] : keys.starts[end]].astype(np.int64)
    is_last = packed < 128
    starts, numbers = np.flatnonzero(np.append(True, is_last)), np.append(0, np.cumsum(is_last))
    shifts = 7 * (np.arange(len(packed)) - starts[numbers[:-1]])
    values = np.add.reduceat((packed & 127) << shifts, starts[:-1]).tolist()
    return [
        values[a:b] for a, b in itertools.pairwise(numbers[keys.starts[first : end + 1] - keys.starts[first]].tolist())
    ]


def add_key(keys: Keys, code: Sequence[int]) -> int:
    make_room(keys, len(code))
    return intern(Keys(*[array.data for array in keys]), code, len(code))


def key_columns(keys: Keys, numbers: NDArray[np.integer[Any]]) -> Iterator[NDArray[np.int64]]:
    """The first number of each of these keys, then the second, and so on. The caller knows where they end."""
    at = keys.starts[numbers]
    while True:
        values, shift, unfinished = (last := keys.bytes[at]).astype(np.int64) & 127, 7, np.flatnonzero(last > 127)
        at += 1
        while len(unfinished):
            values[unfinished] |= ((last := keys.bytes[at[unfinished]]).astype(np.int64) & 127) << shift
            at[unfinished] += 1
            shift, unfinished = shift + 7, unfinished[last > 127]
        yield values


def read(keys: Keys, number: int, code: Integers) -> int:
    """Write the sequence with this number to `code`, and return its length."""
    length = value = shift = 0
    for at in range(keys.starts[number], keys.starts[number + 1]):
        value |= (keys.bytes[at] & 127) << shift
        shift += 7
        if keys.bytes[at] < 128:
            code[length] = value
            length, value, shift = length + 1, 0, 0
    return length


def append(keys: Keys, code: Integers, length: int) -> int:
    """The number of a sequence that is known to be new."""
    count: int = keys.registers[KEYS]
    if not _has_room(keys, length):
        return STORE_FULL
    _write_next(keys, code, length)
    keys.registers[KEYS] = count + 1
    return count


def intern(keys: Keys, code: Integers, length: int) -> int:
    """The number of a sequence, which is the next one if the sequence is new."""
    count: int = keys.registers[KEYS]
    packed, slots, mask = keys.bytes, keys.slots, len(keys.slots) - 1
    if not _has_room(keys, length):
        return STORE_FULL
    for earlier in range(keys.registers[PLACED], count):  # the newest, or all once the slots have grown
        slot = keys.hashes[earlier] >> 30 & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = earlier + 1
    keys.registers[PLACED] = count
    _write_next(keys, code, length)
    start, size, mixed = keys.starts[count], keys.starts[count + 1] - keys.starts[count], keys.hashes[count]
    slot = mixed >> 30 & mask
    while slots[slot]:
        known: int = slots[slot] - 1
        if keys.hashes[known] == mixed and keys.starts[known + 1] - keys.starts[known] == size:
            difference, other = 0, keys.starts[known]
            for offset in range(size):
                difference |= packed[start + offset] ^ packed[other + offset]
            if difference == 0:
                return known
        slot = (slot + 1) & mask
    keys.registers[KEYS] = count + 1
    return count


def _has_room(keys: Keys, length: int) -> bool:
    count = keys.registers[KEYS]
    fits = keys.starts[count] + _MOST_BYTES * length <= len(keys.bytes)
    return bool(fits and count + 2 <= len(keys.starts) and 2 * count < len(keys.slots))


def _write_next(keys: Keys, code: Integers, length: int) -> None:
    """Store a sequence and its hash as those of the next number. Mixing is slow, so eight small values share a turn."""
    count, packed, mixed = keys.registers[KEYS], keys.bytes, length
    end = keys.starts[count]
    for at in range(length):
        value = code[at]
        if value > 127:
            mixed = _mixed(_mixed(mixed) ^ value)
            while value > 127:
                packed[end] = value & 127 | 128
                end, value = end + 1, value >> 7
        packed[end], end = value, end + 1
        mixed ^= value << 7 * (at & 7)
        if at & 7 == 7:
            mixed = _mixed(mixed)
    keys.starts[count + 1], keys.hashes[count] = end, _mixed(_mixed(mixed))


def _mixed(value: int) -> int:
    return (value ^ value >> 31) * ODD & LOW_62


def drop_newest(keys: Keys, kept: int) -> None:
    """Newest first, so that no search is cut short."""
    slots, mask = keys.slots, len(keys.slots) - 1
    for number in range(keys.registers[PLACED] - 1, kept - 1, -1):
        slot = keys.hashes[number] >> 30 & mask
        while slots[slot] != number + 1:
            slot = (slot + 1) & mask
        slots[slot] = 0
    keys.registers[KEYS], keys.registers[PLACED] = kept, min(kept, keys.registers[PLACED])
