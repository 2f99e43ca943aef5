"""The long-run distribution: that of each closed class, weighted by the probability of ending in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markovpi_eg.solvers.absorption import GRAPH, absorb
from markovpi_eg.solvers.arrays import Floats, Integers, Sparse
from markovpi_eg.solvers.graph import closed_classes, exit_rates, rates_of, reachable, restrict, with_hub
from markovpi_eg.solvers.stationary import stationary_weights
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.solvers.weights import ZERO_EXPONENT

_SMALL_CLASS = 100
_STATES_PER_BATCH = 4000


@dataclass(frozen=True)
class SteadySolution:
    """`residual` is the net flow of probability, summed over the states, as a share of the total flow."""

    distribution: Floats
    method: str
    residual: float


def solve_steady(generator: Sparse, initial: Floats, tolerance: float = 1e-10) -> SteadySolution:
    """The limit of the distribution over time. The errors of its entries sum to at most the tolerance."""
    check_tolerance(tolerance)
    return long_run(rates_of(generator), initial, tolerance)


def long_run(rates: Sparse, initial: Floats, tolerance: float) -> SteadySolution:
    """`solve_steady` for a generator without its diagonal."""
    classes = closed_classes(rates)
    reached = reachable(rates, initial > 0)
    recurrent = np.flatnonzero(reached & (classes >= 0))
    _, numbers, sizes = np.unique(classes[recurrent], return_inverse=True, return_counts=True)
    methods = set()
    masses = np.ones(1)
    if len(sizes) > 1:
        tolerance /= 2
        absorption = absorb(rates, initial, reached & (classes < 0), tolerance)
        masses = np.bincount(numbers, absorption.arrival[recurrent]).astype(np.float64)
        methods.add(absorption.method)

    distribution = np.zeros(len(initial))
    distribution[recurrent] = masses[numbers]
    for members in _batches(numbers, sizes):
        states = recurrent[members]
        shares, method = _shares_within_classes(restrict(rates, states), numbers[members], tolerance)
        distribution[states] *= shares
        methods.add(method)
    return SteadySolution(
        distribution, " and ".join(sorted(methods - {GRAPH})) or GRAPH, _residual(rates, distribution)
    )


def _batches(numbers: Integers, sizes: Integers) -> Iterator[Integers]:
    """The members of each large class alone, and of small classes together. Absorbing states need no solver."""
    is_large = sizes > _SMALL_CLASS
    batch_of_class = np.where(is_large, -1 - np.arange(len(sizes)), np.cumsum(sizes * ~is_large) // _STATES_PER_BATCH)
    members = np.flatnonzero(sizes[numbers] > 1)
    batches = batch_of_class[numbers[members]]
    order = np.argsort(batches, kind="stable")
    if len(members):
        yield from np.split(members[order], np.flatnonzero(np.diff(batches[order])) + 1)


def _shares_within_classes(rates: Sparse, classes: Integers, tolerance: float) -> tuple[Floats, str]:
    _, firsts, classes = np.unique(classes, return_index=True, return_inverse=True)
    if len(firsts) == 1:
        weights, method = stationary_weights(rates, np.ones((1, len(classes))), tolerance)
        return weights.normalised(), method
    # A hub tied to one state of each class makes one irreducible chain, and keeps the ratios within each class.
    ties = np.zeros(len(classes))
    ties[firsts] = exit_rates(rates)[firsts]
    membership = np.append(classes, -1) == np.arange(len(firsts))[:, None]
    weights, method = stationary_weights(with_hub(rates, ties, ties), membership.astype(np.float64), tolerance)
    units = np.full(len(firsts), ZERO_EXPONENT)
    np.maximum.at(units, classes, weights.exponents[:-1])
    shares = weights[:-1].in_units(units[classes])
    return shares / np.bincount(classes, shares)[classes], method


def _residual(rates: Sparse, distribution: Floats) -> float:
    outflow = distribution * exit_rates(rates)
    total = float(outflow.sum())
    return float(np.abs(distribution @ rates - outflow).sum()) / total if total else 0.0
