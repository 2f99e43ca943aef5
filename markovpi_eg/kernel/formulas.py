"""The loops' side of rates that read the state: they take the readings, and compute the value or look it up."""

from __future__ import annotations

from markovpi_eg.kernel.arithmetic import ASK, JUMP, JUMP_UNLESS, NOT, calculate
from markovpi_eg.kernel.packing import (
    ASKED,
    HARD,
    HAS_FORMULAS,
    MISSING,
    PUSH,
    READ,
    SCALE,
    SCRATCH_FULL,
    Formulas,
    Integers,
    Numbers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.steps import are_equal, find_events, hash_of, request
from markovpi_eg.statespace.space import COUNT, SHIFT

_LARGEST_EXACT = float(1 << 53)


def find_delays(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int) -> int:
    """As `find_events`, with the rates that this state gives. A delay of rate 0 has the weight 0."""
    count = status = find_events(rules, scratch, words, start, end, True, 0)
    for event in range(count if rules.registers[HAS_FORMULAS] else 0):
        rate = rules.moves.rate[scratch.events.first_move[event]]
        if rules.formulas.of_rate[rate]:
            value = value_in(rules, scratch, rules.formulas.of_rate[rate] - 1, words, start, end)
            if value < 0 and value != MISSING:
                return int(value)
            status = MISSING if value < 0 else status
            scratch.events.weight[event] = scratch.events.weight[event] / rules.rates[rate] * value
    return status


def value_in(rules: Rules, scratch: Scratch, formula: int, words: Integers, start: int, end: int) -> float:
    """Or a status. If the value is MISSING, its key has been added to those that are asked for."""
    formulas, key, first = rules.formulas, scratch.asked, scratch.registers[ASKED]
    parts = formulas.first_part[formula + 1] - formulas.first_part[formula]
    if first + 2 + max(parts, end - start) > len(key):
        return float(MISSING if first else SCRATCH_FULL)
    status = 0
    for at in range(start, end):
        status = status if formulas.is_weighed[words[at] >> SHIFT] else request(scratch, words[at] >> SHIFT)
    if status:
        return float(status)
    if parts and _take_readings(formulas, formula, words, start, end, key, first + 2):
        value = _compute(rules, scratch.numbers, formula, key, first + 2)
        if value >= 0:
            return value
        key[first], key[first + 1] = 2 + parts, 2 * formula
    else:
        key[first], key[first + 1] = 2 + end - start, 2 * formula + 1
        for at in range(start, end):
            key[first + 2 + at - start] = words[at]
    slot = slot_of(formulas.slots, formulas.keys, key, first)
    if formulas.slots[slot] == 0:
        scratch.registers[ASKED] = first + key[first]
        return float(MISSING)
    return float(formulas.values[slot] if formulas.values[slot] >= 0 else HARD)


def slot_of(slots: Integers, keys: Integers, key: Integers, first: int) -> int:
    """Where the key is, or would go."""
    end = first + key[first]
    slot = hash_of(key, first, end) & len(slots) - 1
    while slots[slot] and not are_equal(
        key, first, end, keys, slots[slot] - 1, slots[slot] - 1 + keys[slots[slot] - 1]
    ):
        slot = slot + 1 & len(slots) - 1
    return slot


def _take_readings(
    formulas: Formulas, formula: int, words: Integers, start: int, end: int, out: Integers, first: int
) -> bool:
    """False if they would not be exact."""
    for part in range(formulas.first_part[formula], formulas.first_part[formula + 1]):
        reading, total, size = formulas.parts[part], 0.0, 0.0
        for at in range(start, end):
            weight = formulas.weights[(words[at] >> SHIFT) * len(formulas.is_max) + reading]
            size += abs(weight) * (words[at] & COUNT)
            if formulas.is_max[reading]:
                total = weight if at == start else max(total, weight)
            else:
                total += weight * (words[at] & COUNT)
        if size >= _LARGEST_EXACT:
            return False
        out[first + part - formulas.first_part[formula]] = int(total)
    return True


def _compute(rules: Rules, numbers: Numbers, formula: int, readings: Integers, first: int) -> float:
    """The scaled value, in exact fractions until the end. Negative if it is left to Python."""
    formulas, code, scale = rules.formulas, rules.formulas.code, rules.registers[SCALE]
    at, top = formulas.first_instruction[formula], -1
    while at < formulas.first_instruction[formula + 1]:
        operation, one, following = code.operation[at], code.one[at], at + 1
        if operation == PUSH:
            top += 1
            numbers.numerator[top], numbers.denominator[top] = one, code.other[at]
        elif operation == READ:
            top += 1
            numbers.numerator[top] = readings[first + one]
            numbers.denominator[top] = formulas.scales[formulas.parts[formulas.first_part[formula] + one]]
        elif operation in (JUMP, JUMP_UNLESS):
            following = one if operation == JUMP or numbers.numerator[top] == 0 else following
            top -= int(operation == JUMP_UNLESS)
        else:
            right, top = top, top - int(operation < NOT)
            if operation == ASK or not calculate(numbers, operation, top, top, right):
                return -1.0
        at = following
    above, below = numbers.numerator[0], numbers.denominator[0]
    if scale:
        return float(above) * float(scale // below) if scale % below == 0 else -1.0
    return float(above) / float(below)
