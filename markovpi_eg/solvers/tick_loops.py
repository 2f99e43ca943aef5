"""The inner loops of the transient solvers, which take a vector from one tick of a clock to the next.

With a tick of length h, a distribution x becomes xP, where P = I + hQ. Each state gathers what flows into it, so any
thread can do any *part*, which is a run of rows.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.solvers.arrays import Floats, Integers
from markovpi_eg.solvers.precise import exact_product, exact_sum

# A longer row is summed in pieces, and those precisely. Else the 10,000 ways into one state would lose four digits.
STATE_PIECE, MEASURE_PIECE = 24, 8


class Inflows(NamedTuple):
    """In CSR form: a row for each state, with the rates into it; and then one for each measure, with its rewards."""

    states: Integers  # of the first rows
    indptr: Integers
    sources: Integers
    weights: Floats
    parts: Integers  # the first row of each, and the end
    tick: Floats  # one number: h
    staying: Floats  # the diagonal of P


class Vectors(NamedTuple):
    pair: Floats  # the vector of an even tick, and then that of an odd one
    drive: Floats  # is added at each tick
    mixture: Floats  # the vectors so far, weighted
    # These three are by tick of a batch.
    weights: Floats
    measures: Floats  # and by measure: of the vector before the tick
    norms: Floats  # and by part: the sum of magnitudes after it


def take_ticks(
    inflows: Inflows, vectors: Vectors, first_part: int, end_part: int, first: int, end: int, odd: int, momentum: float
) -> None:
    """The next vector is (1 + m)(vP + drive) - m u, where v is the present one, u the last, and m the `momentum`.

    Several ticks need all parts. `odd` tells whether tick 0 of the batch is an odd one.
    """
    size, tick, parts, pair = len(inflows.staying), inflows.tick[0], inflows.parts, vectors.pair
    for step in range(first, end):
        present, weight = size * ((step + odd) & 1), vectors.weights[step]
        following, first_measure = size - present, step * (len(inflows.indptr) - 1 - size) - size
        for part in range(first_part, end_part):
            norm = 0.0
            for row in range(parts[part], min(parts[part + 1], size)):
                state, start, stop = inflows.states[row], inflows.indptr[row], inflows.indptr[row + 1]
                if stop - start <= STATE_PIECE:
                    inflow = _plain_sum(inflows, start, stop, pair, present)
                else:
                    inflow = _long_sum(inflows, row, pair, present, STATE_PIECE)
                value = pair[present + state]
                if weight:
                    vectors.mixture[state] += weight * value
                value = inflows.staying[state] * value + tick * inflow + vectors.drive[state]
                if momentum:
                    value = (1 + momentum) * value - momentum * pair[following + state]
                pair[following + state] = value
                norm += abs(value)
            vectors.norms[step * (len(parts) - 1) + part] = norm
            for row in range(max(parts[part], size), parts[part + 1]):
                vectors.measures[first_measure + row] = _long_sum(inflows, row, pair, present, MEASURE_PIECE)


def _long_sum(inflows: Inflows, row: int, pair: Floats, offset: int, piece: int) -> float:
    start, end, total, low = inflows.indptr[row], inflows.indptr[row + 1], 0.0, 0.0
    while start < end:
        total, lost = exact_sum(total, _plain_sum(inflows, start, min(start + piece, end), pair, offset))
        low, start = low + lost, start + piece
    return total + low


def _plain_sum(inflows: Inflows, start: int, end: int, pair: Floats, offset: int) -> float:
    total = 0.0
    while start < end:
        total += inflows.weights[start] * pair[offset + inflows.sources[start]]
        start += 1
    return total


class PreciseTick(NamedTuple):
    exits: Floats  # the exit rates, and what rounding took off them
    exits_low: Floats
    present: Floats  # x
    following: Floats  # xP, and then the measures of x
    change: Floats  # xP - x


def tick_precisely(inflows: Inflows, vectors: PreciseTick, first_part: int, end_part: int) -> None:
    """Each result is in effect rounded once."""
    present, tick = vectors.present, inflows.tick[0]
    for row in range(inflows.parts[first_part], inflows.parts[end_part]):
        state, net, low = row, 0.0, 0.0
        if row < len(present):
            state = inflows.states[row]
            net, low = exact_product(-present[state], vectors.exits[state])
            low -= present[state] * vectors.exits_low[state]
        for entry in range(inflows.indptr[row], inflows.indptr[row + 1]):
            flow, flow_low = exact_product(present[inflows.sources[entry]], inflows.weights[entry])
            net, lost = exact_sum(net, flow)
            low += lost + flow_low
        if row < len(present):
            change, lost = exact_product(net, tick)
            low = low * tick + lost
            vectors.change[state] = change + low
            net, lost = exact_sum(present[state], change)
            low += lost
        vectors.following[state] = net + low
