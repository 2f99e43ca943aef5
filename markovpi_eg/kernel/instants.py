"""Solves the graph of one instant, which `settling` lists: where probability ends, and what it passes on the way."""

from __future__ import annotations

import math

from markovpi_eg.kernel.arithmetic import ADD, DIVIDE, EQUAL, MULTIPLY, calculate
from markovpi_eg.kernel.packing import LARGEST_SHARES, MOST_BRANCHES, NO_PORT, SHARES, Numbers, Rules, Scratch

# Places for working, among the values: where an edge leads, a branch's copies and weight, and the sum of the weights.
_AHEAD, _COPIES, _WEIGHT, _TOTAL = range(MOST_BRANCHES + 1, MOST_BRANCHES + 5)
_WHOLE = 2.0**53  # a float below it counts exactly


def occurrences(scratch: Scratch, label: int, tally: int) -> int:
    """How often a step with this label counts for a tally."""
    return 0 if label == NO_PORT else int(scratch.occurrences[label * len(scratch.tallies) + tally])


def add_tallies(scratch: Scratch, label: int, steps: float) -> None:
    for tally in range(0 if label == NO_PORT else len(scratch.tallies)):
        scratch.tallies[tally] += steps * occurrences(scratch, label, tally)


def all_escape(scratch: Scratch, states: int, edges: int) -> bool:
    """Whether every state has a way to a marked one."""
    marks, has_grown = scratch.marks, True
    while has_grown:
        has_grown = False
        for edge in range(edges - 1, -1, -1):
            if marks[scratch.edges.target[edge]] and not marks[scratch.edges.source[edge]]:
                marks[scratch.edges.source[edge]] = 1
                has_grown = True
    escaping = 0
    for state in range(states):
        escaping += marks[state]
    return escaping == states


def has_race(scratch: Scratch, states: int) -> bool:
    """Whether a scheduler has anything to choose."""
    first_edge, found = scratch.vanishing.first_edge, False
    for state in range(states):
        found |= first_edge[state + 1] > first_edge[state] + 1 and scratch.edges.probability[first_edge[state]] == 0
    return found


def put_in_order(scratch: Scratch, states: int) -> bool:
    """False if there is a cycle."""
    first_edge, order, waiting = scratch.vanishing.first_edge, scratch.vanishing.order, scratch.marks
    for state in range(states):
        waiting[state] = 0
    for edge in range(first_edge[states]):
        waiting[scratch.edges.target[edge]] += 1
    order[0], done, ready = 0, 0, int(waiting[0] == 0)
    while done < ready:
        for edge in range(first_edge[order[done]], first_edge[order[done] + 1]):
            order[ready] = target = scratch.edges.target[edge]
            waiting[target] -= 1
            ready += int(waiting[target] == 0)
        done += 1
    return ready == states


def all_agree(rules: Rules, scratch: Scratch, states: int) -> bool:
    """Whether all schedulers give each tangible state one probability, and each tally one expectation.

    The fractions are exact. False too if a scheduler chooses between some that are too large for machine words.
    """
    first_edge = scratch.vanishing.first_edge
    for subject in range(states + len(scratch.tallies)):
        is_counted = subject >= states or first_edge[subject] == first_edge[subject + 1]
        if is_counted and not _agree_on(rules, scratch, states, subject):
            return False
    return True


def _agree_on(rules: Rules, scratch: Scratch, states: int, subject: int) -> bool:
    """The subject is a state, or after those a tally."""
    edges, first_edge, values = scratch.edges, scratch.vanishing.first_edge, scratch.vanishing.values
    for position in range(states - 1, -1, -1):
        state = scratch.vanishing.order[position]
        _set(values, state, int(state == subject), 1)
        _set(values, _TOTAL, 0, 1)
        for edge in range(first_edge[state], first_edge[state + 1]):
            own = occurrences(scratch, edges.label[edge], subject - states) if subject >= states else 0
            _set(values, _AHEAD, own, 1)
            _combine(values, ADD, _AHEAD, edges.target[edge])
            if edges.probability[edge]:
                _add_branch(rules, scratch, edge)
            elif edge == first_edge[state]:
                _set(values, state, values.numerator[_AHEAD], values.denominator[_AHEAD])
            elif not (calculate(values, EQUAL, _AHEAD, _AHEAD, state) and values.numerator[_AHEAD]):
                return False
        if first_edge[state] < first_edge[state + 1] and edges.probability[first_edge[state]]:
            _combine(values, DIVIDE, state, _TOTAL)  # several coins may lie ready
    return True


def _add_branch(rules: Rules, scratch: Scratch, edge: int) -> None:
    """Add its weight to the total, and that times what lies ahead to the value of its source."""
    edges, values, probability = scratch.edges, scratch.vanishing.values, scratch.edges.probability[edge]
    exact, is_exact = rules.numbered.exact, edges.copies[edge] < _WHOLE
    _set(values, _COPIES, int(edges.copies[edge]) if is_exact else 0, int(is_exact))
    _set(values, _WEIGHT, exact.numerator[probability], exact.denominator[probability])
    _combine(values, MULTIPLY, _WEIGHT, _COPIES)
    _combine(values, ADD, _TOTAL, _WEIGHT)
    _combine(values, MULTIPLY, _WEIGHT, _AHEAD)
    _combine(values, ADD, edges.source[edge], _WEIGHT)


def _set(values: Numbers, target: int, numerator: int, denominator: int) -> None:
    values.numerator[target], values.denominator[target] = numerator, denominator


def _combine(values: Numbers, operation: int, target: int, other: int) -> None:
    if not calculate(values, operation, target, target, other):
        values.denominator[target] = 0


def spread(scratch: Scratch, root: int, states: int) -> None:
    """Let probability flow from the root to the tangible states."""
    edges, first_edge, weights = scratch.edges, scratch.vanishing.first_edge, scratch.weights
    denominators = scratch.vanishing.denominators
    for state in range(states):
        weights[root + state], denominators[state] = 1.0 if state == 0 else 0.0, 1
    for position in range(states):
        state, total = scratch.vanishing.order[position], 0.0
        for edge in range(first_edge[state], first_edge[state + 1]):
            total += edges.weight[edge]
        if scratch.registers[SHARES]:
            _pass_denominator_on(scratch, state, total)
        for edge in range(first_edge[state], first_edge[state + 1]):
            flow = weights[root + state] * edges.weight[edge] / total
            weights[root + edges.target[edge]] += flow
            add_tallies(scratch, edges.label[edge], flow)
        weights[root + state] = 0.0 if total else weights[root + state]


def _pass_denominator_on(scratch: Scratch, state: int, total: float) -> None:
    """Weights are whole numbers, so a state's total over their greatest common divisor divides each of its flows."""
    first_edge, denominators = scratch.vanishing.first_edge, scratch.vanishing.denominators
    if total == 0:
        scratch.registers[SHARES] = common_multiple(scratch.registers[SHARES], float(denominators[state]))
        return
    denominator = denominators[state] * (total / _common_divisor(scratch, state))
    for edge in range(first_edge[state], first_edge[state + 1]):
        target = scratch.edges.target[edge]
        denominators[target] = common_multiple(denominators[target], denominator if total < _WHOLE else 0.0)


def _common_divisor(scratch: Scratch, state: int) -> int:
    """The greatest, of the weights of a state's edges. It is 1 if there are none, or if one is not exact."""
    divisor = 0
    for edge in range(scratch.vanishing.first_edge[state], scratch.vanishing.first_edge[state + 1]):
        divisor = math.gcd(divisor, int(scratch.edges.weight[edge]) if scratch.edges.weight[edge] < _WHOLE else 1)
    return max(divisor, 1)


def common_multiple(known: int, denominator: float) -> int:
    """The least. As in the register SHARES, 0 stands for one that is too large."""
    if known == 0 or not 0.5 < denominator < LARGEST_SHARES:
        return 0
    whole = int(denominator + 0.5)
    factor = 1 if known % whole == 0 else whole // math.gcd(known, whole)
    return known * factor if float(known) * factor < LARGEST_SHARES else 0


def eliminate(scratch: Scratch, root: int, states: int) -> bool:
    """As `spread`, with cycles. The last state goes first, and nothing is subtracted. False if there is no room.

    By Cramer's rule, the product of the pivots is a multiple of the denominators of the probabilities.
    """
    edges, first_edge, rows = scratch.edges, scratch.vanishing.first_edge, scratch.rows
    width, determinant = states + len(scratch.tallies), 1.0
    if states * width > len(rows):
        return False
    for at in range(states * width):
        rows[at] = 0.0
    for edge in range(first_edge[states]):
        row = edges.source[edge] * width
        rows[row + edges.target[edge]] += edges.weight[edge]
        for tally in range(len(scratch.tallies)):
            rows[row + states + tally] += edges.weight[edge] * occurrences(scratch, edges.label[edge], tally)
    for state in range(states - 1, -1, -1):
        row, leaving = state * width, 0.0
        rows[row + state] = 0.0
        for target in range(states):
            leaving += rows[row + target]
        if leaving and scratch.registers[SHARES]:
            determinant *= leaving / _common_divisor(scratch, state)
        for column in range(width if leaving else 0):
            rows[row + column] /= leaving
        for source in range(state if leaving else 0):
            share, rows[source * width + state] = rows[source * width + state], 0.0
            for column in range(width if share else 0):
                rows[source * width + column] += share * rows[row + column]
    for state in range(states):
        scratch.weights[root + state] = rows[state]
    for tally in range(len(scratch.tallies)):
        scratch.tallies[tally] += rows[states + tally]
    scratch.registers[SHARES] = common_multiple(scratch.registers[SHARES], determinant)
    return True
