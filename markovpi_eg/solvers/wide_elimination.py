"""Grassmann, Taksar and Heyman's elimination in decimal arithmetic: slow, but nothing underflows."""

from __future__ import annotations

import math
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext

import numpy as np

from markovpi_eg.runtime import progress
from markovpi_eg.solvers.arrays import Integers, Sparse
from markovpi_eg.solvers.graph import sources_of
from markovpi_eg.solvers.weights import WideNumbers


def eliminate_in_decimals(rates: Sparse, order: Integers) -> WideNumbers:
    """Weights in proportion to the stationary distribution of an irreducible chain."""
    with localcontext(Context(prec=19, Emin=MIN_EMIN, Emax=MAX_EMAX)):
        weights = _stationary(rates, order.tolist())
        exponents = [round(weight.adjusted() * math.log2(10)) for weight in weights]
        mantissas = [float(weight / Decimal(2) ** shift) for weight, shift in zip(weights, exponents, strict=True)]
    return WideNumbers.of(np.array(mantissas), np.array(exponents))


def _stationary(rates: Sparse, order: list[int]) -> list[Decimal]:
    rows: list[dict[int, Decimal]] = [{} for _ in order]
    feeders: list[set[int]] = [set() for _ in order]
    for source, target, rate in zip(sources_of(rates).tolist(), rates.indices.tolist(), rates.data, strict=True):
        rows[source][target] = Decimal(rate)
        feeders[target].add(source)

    shares: dict[int, dict[int, Decimal]] = {}
    meter = progress.Meter("eliminating states in decimals")
    for state in order[:-1]:
        meter(len(shares) / len(order))
        row = rows[state]
        row.pop(state, None)
        pivot = sum(row.values())
        shares[state] = {source: rows[source].pop(state) / pivot for source in sorted(feeders[state] - {state})}
        for target, rate in row.items():
            feeders[target].remove(state)
            feeders[target].update(shares[state])
            for source, share in shares[state].items():
                rows[source][target] = rows[source].get(target, 0) + share * rate
        row.clear()

    weights = [Decimal(1)] * len(order)
    for state in reversed(shares):
        weights[state] = sum((weights[source] * share for source, share in shares[state].items()), Decimal(0))
    return weights
