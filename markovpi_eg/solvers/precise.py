"""Sums and products together with their rounding errors (Dekker 1971), which gives twice the precision of float64.

It is the same on every platform. The first two functions serve inner loops and whole arrays alike.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from markovpi_eg.solvers.arrays import Floats

Real = TypeVar("Real", float, Floats)


def exact_sum(a: Real, b: Real) -> tuple[Real, Real]:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def exact_product(a: Real, b: Real) -> tuple[Real, Real]:
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(value: Real) -> tuple[Real, Real]:
    spread = (2.0**27 + 1) * value
    high = spread - (spread - value)
    return high, value - high


def running_sums(terms: Floats) -> Floats:
    """Along the first axis, each in effect rounded once."""
    sums = np.cumsum(terms, axis=0)
    sums[1:] += np.cumsum(exact_sum(sums[:-1], terms[1:])[1], axis=0)
    return sums
