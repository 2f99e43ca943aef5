"""The loops' side of rates: they multiply factors, and for one that reads the state compute the value or look it up."""

from __future__ import annotations

import math

from markovpi_eg.kernel.bytecode import FAILED, execute
from markovpi_eg.kernel.events import NO_MOVE, first_move, request
from markovpi_eg.kernel.keys import read, signed
from markovpi_eg.kernel.packing import (
    ASKED,
    FINER,
    HARD,
    HAS_FORMULAS,
    HAS_PARTIES,
    MISSING,
    SCALE,
    SCRATCH_FULL,
    Events,
    Formulas,
    Integers,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.rates import NO_RATE
from markovpi_eg.kernel.steps import find_events
from markovpi_eg.kernel.words import are_equal, hash_of
from markovpi_eg.language.limits import LARGEST_RATE, RANGE_STEPS, SMALLEST_RATE
from markovpi_eg.statespace.space import COUNT, SHIFT

_LARGEST_EXACT = float(1 << 53)


def find_delays(rules: Rules, scratch: Scratch, words: Integers, start: int, end: int) -> int:
    """As `find_events`, with the rates that this state gives. A delay of rate 0 has the weight 0."""
    count = status = find_events(rules, scratch, words, start, end, True, 0)
    has_factors = rules.registers[HAS_FORMULAS] or rules.registers[HAS_PARTIES]
    for event in range(count):
        value = rules.rates[rules.moves.rate[first_move(scratch.events, event)]]
        if has_factors:
            value = rate_in(rules, scratch, scratch.events, event, words, start, end)
            if value < 0 and value != MISSING:
                return int(value)
            status = MISSING if value < 0 else status
        scratch.events.weight[event] *= value
    return status


def outcome_in(rules: Rules, scratch: Scratch, ending: int, words: Integers, start: int, end: int) -> int:
    """The value in a state of the ending's formula in this register: 0 if there is none. Or else a negative status."""
    if rules.registers[ending] == NO_RATE:
        return 0
    value = value_in(rules, scratch, rules.registers[ending], words, start, end)
    if value < 0:
        return 0 if value == HARD else int(value)
    return int(value / max(1, rules.registers[SCALE]) + 0.5)


def rate_in(rules: Rules, scratch: Scratch, events: Events, event: int, words: Integers, start: int, end: int) -> float:
    """The scaled product of the rates of an event's moves in a state, or else a negative status."""
    numbered, product, factors, status = rules.numbered, 1.0, 0, 0
    for actor in range(events.first_actor[event], events.first_actor[event + 1]):
        rate = NO_RATE if events.move[actor] == NO_MOVE else rules.moves.rate[events.move[actor]]
        while rate != NO_RATE:
            factor, rate = numbered.factor[rate] or rate, numbered.rest[rate]
            value = rules.rates[factor]
            if rules.formulas.of_rate[factor]:
                value = value_in(rules, scratch, factor, words, start, end)
            if value >= 0 and status == 0:
                value = product = _times(rules, scratch, product, value) if factors else value
            if value < 0 and value != MISSING:
                return float(value)
            factors, status = factors + 1, MISSING if value < 0 else status
    return float(status) if status else product


def _times(rules: Rules, scratch: Scratch, one: float, other: float) -> float:
    """The product of two scaled rates, scaled. If that is no whole number, Python is asked for a finer scale."""
    scale, product = rules.registers[SCALE], one * other
    if not scale:
        return product if one == 0 or other == 0 or SMALLEST_RATE <= product <= LARGEST_RATE else float(HARD)
    if product < _LARGEST_EXACT and int(product) % scale == 0:
        return float(int(product) // scale)
    if max(one, other) >= _LARGEST_EXACT:
        scratch.registers[FINER] = -1
        return float(MISSING)
    shared = math.gcd(int(one), scale)
    rest = scale // shared
    lacking = rest // math.gcd(int(other), rest)
    if lacking == 1:
        return float(int(one) // shared) * float(int(other) // rest)
    scratch.registers[FINER] = scale * lacking if float(scale) * lacking < _LARGEST_EXACT else -1
    return float(MISSING)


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
