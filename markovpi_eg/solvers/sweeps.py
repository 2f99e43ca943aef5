"""The inner loops of the iterative solver, over a CSR matrix without a diagonal."""

from __future__ import annotations

from markovpi_eg.solvers.arrays import Floats, Integers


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
    """Add `(high + low) @ generator` to `net + net_low`, in twice the precision of float64 (Dekker 1971)."""
    for state in range(len(high)):
        for entry in range(indptr[state], indptr[state + 1]):
            flow, flow_low = _exact_product(high[state], rates[entry])
            flow_low += low[state] * rates[entry]
            target = indices[entry]
            net[target], lost = _exact_sum(net[target], flow)
            net_low[target] += lost + flow_low
            net[state], lost = _exact_sum(net[state], -flow)
            net_low[state] += lost - flow_low


def add_precisely(high: Floats, low: Floats, change: Floats) -> None:
    for state in range(len(high)):
        total, lost = _exact_sum(high[state], change[state])
        high[state], low[state] = _exact_sum(total, lost + low[state])


def _exact_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _exact_product(a: float, b: float) -> tuple[float, float]:
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(value: float) -> tuple[float, float]:
    spread = (2.0**27 + 1) * value
    high = spread - (spread - value)
    return high, value - high
