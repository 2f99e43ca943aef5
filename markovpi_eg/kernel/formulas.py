"""The loops' side of rates that read the state: they take the readings, and compute the value or look it up."""

from __future__ import annotations

from markovpi_eg.kernel.bytecode import FAILED, execute
from markovpi_eg.kernel.events import first_move, request
from markovpi_eg.kernel.keys import read, signed
from markovpi_eg.kernel.packing import (
    ASKED,
    HARD,
    MISSING,
    SCALE,
    SCRATCH_FULL,
    Formulas,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.steps import are_equal, find_events, hash_of
from markovpi_eg.language.limits import RANGE_STEPS
from markovpi_eg.statespace.space import COUNT, SHIFT

_LARGEST_EXACT = float(1 << 53)


def find_delays(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int) -> int:
    """As `find_events`, with the rates that this state gives. A delay of rate 0 has the weight 0."""
    count = status = find_events(rules, scratch, words, start, end, True, 0)
    for event in range(count):
        rate = rules.moves.rate[first_move(scratch.events, event)]
        value = rules.rates[rate]
        if rules.formulas.of_rate[rate]:
            value = value_in(rules, scratch, rate, words, start, end)
            if value < 0 and value != MISSING:
                return int(value)
            status = MISSING if value < 0 else status
        scratch.events.weight[event] *= value
    return status


def value_in(rules: Rules, scratch: Scratch, rate: int, words: Integers, start: int, end: int) -> float:
    """The scaled value of a rate in a state, or else a negative status. If it is MISSING, Python has been asked."""
    formulas, key, first = rules.formulas, scratch.asked, scratch.registers[ASKED]
    formula = formulas.of_rate[rate] - 1
    parts = formulas.first_part[formula + 1] - formulas.first_part[formula]
    registers = formulas.first_register[formula + 1] - formulas.first_register[formula]
    if first + 4 + max(registers, end - start) > len(key) or registers > len(scratch.numbers.rounded):
        return float(MISSING if first else SCRATCH_FULL)
    status = 0
    for at in range(start, end):
        status = status if formulas.is_weighed[words[at] >> SHIFT] else request(scratch, words[at] >> SHIFT)
    if status:
        return float(status)
    if parts and _take_readings(formulas, formula, words, start, end, key, first + 2):
        value = _compute(rules, scratch, rate, first + 2)
        if value >= 0:
            return value
        key[first], key[first + 1] = 2 + parts, 2 * rate
    else:
        key[first], key[first + 1] = 2 + end - start, 2 * rate + 1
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
    """Write a formula's readings of a state to `out`. Returns False if they would not be exact."""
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


def _compute(rules: Rules, scratch: Scratch, rate: int, first_reading: int) -> float:
    """The scaled value, or -1 if it is left to Python. The result is in the formula's last register."""
    formulas, numbers, scale = rules.formulas, scratch.numbers, rules.registers[SCALE]
    formula, result = formulas.of_rate[rate] - 1, _load(rules, scratch, rate, first_reading)
    at, steps = formulas.first_instruction[formula], 0
    while at < formulas.first_instruction[formula + 1]:
        at, steps = execute(formulas.code, numbers, at), steps + 1
        if at == FAILED or steps > RANGE_STEPS:
            return -1.0
    above, below = numbers.exact.numerator[result], numbers.exact.denominator[result]
    if scale:
        return float(above) * float(scale // below) if below and scale % below == 0 else -1.0
    return float(above) / float(below) if below else float(numbers.rounded[result])


def _load(rules: Rules, scratch: Scratch, rate: int, first_reading: int) -> int:
    """Fill the registers with the rate's key, which ends in its indices, then the readings, and then the constants."""
    formulas, numbers, exact = rules.formulas, scratch.numbers, scratch.numbers.exact
    formula, register = formulas.of_rate[rate] - 1, read(rules.numbered.keys, rate, scratch.numbers.exact.numerator)
    for index in range(register):
        exact.numerator[index], exact.denominator[index] = signed(exact.numerator[index]), 1
    for part in range(formulas.first_part[formula], formulas.first_part[formula + 1]):
        exact.numerator[register] = scratch.asked[first_reading + part - formulas.first_part[formula]]
        exact.denominator[register], register = formulas.scales[formulas.parts[part]], register + 1
    constants = formulas.constants
    for at in range(formulas.first_register[formula] + register, formulas.first_register[formula + 1]):
        exact.numerator[register] = constants.exact.numerator[at]
        exact.denominator[register] = constants.exact.denominator[at]
        if exact.denominator[register] == 0:
            numbers.rounded[register], numbers.error[register] = constants.rounded[at], constants.error[at]
            numbers.bits[register] = constants.bits[at]
        register += 1
    return register - 1
