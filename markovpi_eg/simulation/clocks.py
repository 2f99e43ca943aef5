"""The clocks of general delays. Starting, ending or firing one costs the logarithm of their number.

Any step of a component ends all its clocks, so only the first to run out matters. That is the *timer* of one copy.
All timers are in one heap. Those of a *holder*, which is a fragment of one component or an agent, are in a tree too,
from which a step draws the copy that it takes.

Timers are started only once the state is tangible. Until then, a holder may have more copies than timers.
"""

from __future__ import annotations

import math

from markovpi_eg.kernel.packing import PAUSED, Floats, Integers
from markovpi_eg.simulation.runs import (
    CLOCKS_FULL,
    DRAWN,
    HAS_SPARED,
    HAS_TIED,
    IS_RANDOM,
    NEVER_DUE,
    Clocks,
    Runs,
    Timers,
    note_events,
)
from markovpi_eg.simulation.trees import members, pick, reset, set_weight

# Registers. DRAWS_NEEDED is for a component with more clocks than there were random numbers.
RUNNING, NODES, FREE_NODE, LAST_AT_RISK, DRAWS_NEEDED = range(5)
# The families of `Laws`. A fixed time is the sum of its two numbers.
FIXED, UNIFORM, ERLANG, WEIBULL, LOGNORMAL = range(1, 6)
_TOGETHER = 1e-24  # as a share of the time
_LARGEST_EXPONENT = 690.0
_OUT_OF_DRAWS = -1.0


def holder_of_fragment(fragment: int) -> int:
    return 2 * fragment


def holder_of_agent(agent: int) -> int:
    return 2 * agent + 1


def timers_of(clocks: Clocks, holder: int) -> int:
    root = clocks.holders.root[holder]
    return members(clocks.nodes, root) if root else 0


def next_due(clocks: Clocks) -> float:
    return float(clocks.timers.due[clocks.timers.heap[0]]) if clocks.registers[RUNNING] else NEVER_DUE


def next_holder(clocks: Clocks) -> int:
    return int(clocks.nodes.owner[clocks.timers.heap[0]])


def next_delay(clocks: Clocks, rates: Integers, first: int) -> int:
    """Which of its holder's moves or summands, from the first on, the next timer fires."""
    left = clocks.timers.choice[clocks.timers.heap[0]]
    while left or not clocks.laws.family[rates[first]]:
        left, first = left - int(clocks.laws.family[rates[first]] != 0), first + 1
    return first


def has_nodes(clocks: Clocks) -> bool:
    """For a timer, and for the root of its tree."""
    return bool(clocks.registers[NODES] + 3 <= len(clocks.nodes.owner))


def has_general_delay(clocks: Clocks, rates: Integers, first: int, end: int) -> bool:
    families = 0
    for at in range(first, end):
        families |= clocks.laws.family[rates[at]]
    return families != 0


def start_timers(runs: Runs, holder: int, copies: int, rates: Integers, ways: Floats, first: int, end: int) -> int:
    """Give each copy a timer, for the general delays among some moves or summands. It can be repeated if it fails."""
    clocks = runs.clocks
    for _ in range(copies - timers_of(clocks, holder)):
        if not has_nodes(clocks):
            return CLOCKS_FULL
        timer, drawn = _new_node(clocks, holder), runs.registers[DRAWN]
        if not _wind(runs, timer, rates, ways, first, end):
            _free(clocks, timer)
            clocks.registers[DRAWS_NEEDED], runs.registers[DRAWN] = 2 * (len(runs.uniforms) - drawn), len(runs.uniforms)
            return PAUSED
        _give(clocks, timer, holder)
        clocks.registers[RUNNING] += 1
        _sift(clocks, timer, clocks.registers[RUNNING] - 1)
    return 0


def end_timer(runs: Runs, holder: int, among: int, uniform: float) -> None:
    """A step takes one of so many copies, which may be one that has no timer yet."""
    clocks, timers = runs.clocks, timers_of(runs.clocks, holder)
    runs.registers[IS_RANDOM] |= int(timers > 0 and among > 1)
    if uniform * among < timers:
        _stop(clocks, pick(clocks.nodes, clocks.holders.root[holder], uniform * among / timers))


def end_timers(clocks: Clocks, holder: int) -> None:
    while timers_of(clocks, holder):
        _stop(clocks, pick(clocks.nodes, clocks.holders.root[holder], 0.0))


def expire(runs: Runs) -> None:
    """The next timer has fired, and it is now its time."""
    clocks, timers = runs.clocks, runs.clocks.timers
    timer = timers.heap[0]
    is_tied = timers.is_tied[timer] != 0
    for place in range(1, min(3, clocks.registers[RUNNING])):
        is_tied |= _lead(timers, timer, timers.heap[place]) == 0
    if is_tied:
        runs.registers[HAS_TIED] = runs.registers[IS_RANDOM] = 1
    runs.now[0], runs.now[1] = timers.due[timer], timers.due_low[timer]
    note_events(runs, 1)
    _stop(clocks, timer)


def hand_over(clocks: Clocks, giver: int, taker: int, copies: int) -> None:
    for _ in range(min(copies, timers_of(clocks, giver))):
        timer = pick(clocks.nodes, clocks.holders.root[giver], 0.0)
        set_weight(clocks.nodes, clocks.holders.root[giver], timer, 0.0)
        _give(clocks, timer, taker)


def stop_all(clocks: Clocks) -> None:
    while clocks.registers[RUNNING]:
        _stop(clocks, clocks.timers.heap[clocks.registers[RUNNING] - 1])


def put_at_risk(clocks: Clocks, holder: int) -> None:
    """A reduction that no scheduler has picked could take one of its copies."""
    if timers_of(clocks, holder) and not clocks.holders.at_risk_before[holder]:
        clocks.holders.at_risk_before[holder] = clocks.registers[LAST_AT_RISK] if clocks.registers[LAST_AT_RISK] else -1
        clocks.registers[LAST_AT_RISK] = holder + 1


def note_spared(runs: Runs) -> None:
    """If a timer that was at risk has outlasted the instant, the order of the reductions may have mattered."""
    clocks, holder = runs.clocks, runs.clocks.registers[LAST_AT_RISK] - 1
    clocks.registers[LAST_AT_RISK] = 0
    while holder >= 0:
        runs.registers[HAS_SPARED] |= int(timers_of(clocks, holder) > 0)
        following, clocks.holders.at_risk_before[holder] = clocks.holders.at_risk_before[holder] - 1, 0
        holder = following


def _wind(runs: Runs, timer: int, rates: Integers, ways: Floats, first: int, end: int) -> bool:
    """Draw all the clocks of one copy, and keep the first. False if the random numbers run out."""
    laws, timers, choice = runs.clocks.laws, runs.clocks.timers, 0
    shortest, shortest_low, is_tied = NEVER_DUE, 0.0, False
    for at in range(first, end):
        rate = rates[at]
        for _ in range(int(ways[at]) if laws.family[rate] else 0):
            delay = _draw(runs, laws.family[rate], laws.first[rate], laws.second[rate])
            if delay == _OUT_OF_DRAWS:
                return False
            lot = runs.uniforms[runs.registers[DRAWN] - 1]
            is_tied = delay == shortest or (is_tied and delay > shortest)
            if delay < shortest or (delay == shortest and lot < timers.lot[timer]):
                shortest, shortest_low = delay, laws.second[rate] if laws.family[rate] == FIXED else 0.0
                timers.lot[timer], timers.choice[timer] = lot, choice
        choice += int(laws.family[rate] != 0)
    total = runs.now[0] + shortest
    lost = (max(runs.now[0], shortest) - total) + min(runs.now[0], shortest) + (runs.now[1] + shortest_low)
    timers.due[timer], timers.is_tied[timer] = total + lost, int(is_tied)
    timers.due_low[timer] = (total - timers.due[timer]) + lost
    return True


def _draw(runs: Runs, family: int, first: float, second: float) -> float:
    if family == ERLANG:
        return _draw_gamma(runs, first, second)
    drawn = runs.registers[DRAWN]
    if drawn >= len(runs.uniforms):
        return _OUT_OF_DRAWS
    runs.registers[DRAWN] += 1
    if family == FIXED:
        return first
    runs.registers[IS_RANDOM] = 1
    if family == UNIFORM:
        return float(first + (second - first) * runs.uniforms[drawn])
    if family == WEIBULL:
        exponent = math.log(second) + math.log(max(runs.exponentials[drawn], 1e-300)) / first
    else:
        exponent = first + second * _normal(runs, drawn)
    return math.exp(min(exponent, _LARGEST_EXPONENT))


def _draw_gamma(runs: Runs, shape: float, rate: float) -> float:
    """By Marsaglia and Tsang's method of rejection, whose cost does not depend on the shape."""
    centre, runs.registers[IS_RANDOM] = shape - 1 / 3, 1
    while runs.registers[DRAWN] + 2 <= len(runs.uniforms):
        drawn = runs.registers[DRAWN]
        runs.registers[DRAWN] += 2
        normal = _normal(runs, drawn)
        root = 1 + normal / math.sqrt(9 * centre)
        cube = root * root * root
        if cube > 0 and -runs.exponentials[drawn + 1] < normal * normal / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube / rate
    return _OUT_OF_DRAWS


def _normal(runs: Runs, drawn: int) -> float:
    """By Box and Muller's transform."""
    return math.sqrt(2 * runs.exponentials[drawn]) * math.cos(2 * math.pi * runs.uniforms[drawn])


def _new_node(clocks: Clocks, holder: int) -> int:
    node: int = clocks.registers[FREE_NODE]
    if node:
        clocks.registers[FREE_NODE] = clocks.timers.place[node]
    else:
        clocks.registers[NODES] = node = clocks.registers[NODES] + 1
    reset(clocks.nodes, node, holder)
    return node


def _free(clocks: Clocks, node: int) -> None:
    clocks.timers.place[node], clocks.registers[FREE_NODE] = clocks.registers[FREE_NODE], node


def _give(clocks: Clocks, timer: int, holder: int) -> None:
    if not clocks.holders.root[holder]:
        clocks.holders.root[holder] = _new_node(clocks, holder)
    clocks.nodes.owner[timer] = holder
    set_weight(clocks.nodes, clocks.holders.root[holder], timer, 1.0)


def _stop(clocks: Clocks, timer: int) -> None:
    set_weight(clocks.nodes, clocks.holders.root[clocks.nodes.owner[timer]], timer, 0.0)
    clocks.registers[RUNNING] -= 1
    last = clocks.timers.heap[clocks.registers[RUNNING]]
    if last != timer:
        _sift(clocks, last, clocks.timers.place[timer])
    _free(clocks, timer)


def _sift(clocks: Clocks, timer: int, place: int) -> None:
    """Put a timer into the heap, starting from a vacant place."""
    timers, heap, size = clocks.timers, clocks.timers.heap, clocks.registers[RUNNING]
    while True:
        other, child = (place - 1) // 2, 2 * place + 1
        if not (place and _is_before(timers, timer, heap[other])):
            other = child + int(child + 1 < size and _is_before(timers, heap[child + 1], heap[child]))
            if other >= size or not _is_before(timers, heap[other], timer):
                break
        heap[place], timers.place[heap[other]] = heap[other], place
        place = other
    heap[place], timers.place[timer] = timer, place


def _is_before(timers: Timers, one: int, other: int) -> bool:
    lead = _lead(timers, one, other)
    return bool(lead > 0 or (lead == 0 and timers.lot[one] < timers.lot[other]))


def _lead(timers: Timers, one: int, other: int) -> float:
    """By how much one is due before the other. It is 0 if only rounding tells them apart."""
    lead: float = (timers.due[other] - timers.due[one]) + (timers.due_low[other] - timers.due_low[one])
    return lead if abs(lead) > _TOGETHER * min(timers.due[one], timers.due[other]) else 0.0
