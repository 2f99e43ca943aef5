"""The inner loops of the iterative solver, over a CSR matrix without a diagonal."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.solvers.arrays import Floats, Integers
from markovpi_eg.solvers.precise import exact_product, exact_sum


class Flows(NamedTuple):
    """A chain's own rows, so that there is no transpose to store."""

    indptr: Integers
    indices: Integers
    rates: Floats
    exits: Floats


def sweep(flows: Flows, waiting: Floats, weights: Floats) -> None:
    """One of Gauss-Seidel. Each state gets the weight that passes on the inflow `waiting` there.

    What goes back to an earlier state is left waiting.
    """
    for state in range(len(weights)):
        weights[state] = weight = waiting[state] / flows.exits[state]
        waiting[state] = 0.0
        for entry in range(flows.indptr[state], flows.indptr[state + 1]):
            waiting[flows.indices[entry]] += weight * flows.rates[entry]


def sweep_again(flows: Flows, order: Integers, waiting: Floats, weights: Floats) -> None:
    """As `sweep`, in another order, and on top of the weights that there are."""
    for state in order:
        weight = waiting[state] / flows.exits[state]
        weights[state] += weight
        waiting[state] = 0.0
        for entry in range(flows.indptr[state], flows.indptr[state + 1]):
            waiting[flows.indices[entry]] += weight * flows.rates[entry]


def add_backward_flows(flows: Flows, weights: Floats, waiting: Floats) -> None:
    for state in range(len(weights)):
        for entry in range(flows.indptr[state], flows.indptr[state + 1]):
            if flows.indices[entry] < state:
                waiting[flows.indices[entry]] += weights[state] * flows.rates[entry]


def sweep_both_ways(indptr: Integers, indices: Integers, shares: Floats, source: Floats, values: Floats) -> None:
    """Gauss-Seidel towards `values = shares @ values + source`: from the last state to the first, and back."""
    for turn in range(-len(values), len(values)):
        state = turn if turn >= 0 else -1 - turn
        total = source[state]
        for entry in range(indptr[state], indptr[state + 1]):
            total += shares[entry] * values[indices[entry]]
        values[state] = total


def add_net_inflow(flows: Flows, high: Floats, low: Floats, net: Floats, net_low: Floats) -> None:
    """Add `(high + low) @ generator` to `net + net_low`, in twice the precision of float64."""
    for state in range(len(high)):
        for entry in range(flows.indptr[state], flows.indptr[state + 1]):
            flow, flow_low = exact_product(high[state], flows.rates[entry])
            flow_low += low[state] * flows.rates[entry]
            target = flows.indices[entry]
            net[target], lost = exact_sum(net[target], flow)
            net_low[target] += lost + flow_low
            net[state], lost = exact_sum(net[state], -flow)
            net_low[state] += lost - flow_low


def add_precisely(high: Floats, low: Floats, change: Floats) -> None:
    for state in range(len(high)):
        total, lost = exact_sum(high[state], change[state])
        high[state], low[state] = exact_sum(total, lost + low[state])
