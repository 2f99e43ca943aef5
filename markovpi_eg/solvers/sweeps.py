"""The inner loops of the iterative solver, over a CSR matrix without a diagonal."""

from __future__ import annotations

from markovpi_eg.solvers.arrays import Floats, Integers
from markovpi_eg.solvers.precise import exact_product, exact_sum


def sweep(indptr: Integers, indices: Integers, shares: Floats, source: Floats, values: Floats) -> None:
    """One Gauss-Seidel sweep towards `values = shares @ values + source`."""
    for state in range(len(values)):
        total = source[state]
        for entry in range(indptr[state], indptr[state + 1]):
            total += shares[entry] * values[indices[entry]]
        values[state] = total


def sweep_both_ways(indptr: Integers, indices: Integers, shares: Floats, source: Floats, values: Floats) -> None:
    """One from the last state to the first, and one back."""
    for state in range(len(values) - 1, -1, -1):
        total = source[state]
        for entry in range(indptr[state], indptr[state + 1]):
            total += shares[entry] * values[indices[entry]]
        values[state] = total
    sweep(indptr, indices, shares, source, values)


def add_net_inflow(
    indptr: Integers, indices: Integers, rates: Floats, high: Floats, low: Floats, net: Floats, net_low: Floats
) -> None:
    """Add `(high + low) @ generator` to `net + net_low`, in twice the precision of float64."""
    for state in range(len(high)):
        for entry in range(indptr[state], indptr[state + 1]):
            flow, flow_low = exact_product(high[state], rates[entry])
            flow_low += low[state] * rates[entry]
            target = indices[entry]
            net[target], lost = exact_sum(net[target], flow)
            net_low[target] += lost + flow_low
            net[state], lost = exact_sum(net[state], -flow)
            net_low[state] += lost - flow_low


def add_precisely(high: Floats, low: Floats, change: Floats) -> None:
    for state in range(len(high)):
        total, lost = exact_sum(high[state], change[state])
        high[state], low[state] = exact_sum(total, lost + low[state])
