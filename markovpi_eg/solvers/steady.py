"""The long-run distribution: that of each closed class, weighted by the probability of ending in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markovpi_eg.solvers.absorption import GRAPH, absorb
from markovpi_eg.solvers.arrays import Floats, Integers, Sparse
from markovpi_eg.solvers.graph import closed_classes, exit_rates, rates_of, reachable, restrict, with_hub
from markovpi_eg.solvers.stationary import rounding_allowance, stationary_weights
from markovpi_eg.solvers.tolerance import UNDERFLOW, check_tolerance

_SMALL_CLASS = 100
_STATES_PER_BATCH = 4000


@dataclass(frozen=True)
class SteadySolution:
    """`residual` is the net flow of probability, summed over the states, as a share of the total flow."""

    distribution: Floats
    method: str
    residual: float
    errors: Floats  # a bound for each probability; 0 just where the graph shows that the probability is


def solve_steady(
    generator: Sparse, initial: Floats, tolerance: float = 1e-10, rewards: Floats | None = None
) -> SteadySolution:
    """The limit of the distribution over time. Rounding aside, the errors of its entries sum to at most the tolerance.

    `rewards` is measures by states. The mean of each one's magnitude gets the tolerance as its relative accuracy.
    """
    check_tolerance(tolerance)
    return long_run(
        rates_of(generator), initial, tolerance, np.zeros((0, len(initial))) if rewards is None else rewards
    )


def long_run(rates: Sparse, initial: Floats, tolerance: float, rewards: Floats) -> SteadySolution:
    """`solve_steady` for a generator without its diagonal."""
    classes = closed_classes(rates)
    reached = reachable(rates, initial > 0)
    recurrent = np.flatnonzero(reached & (classes >= 0))
    _, numbers, sizes = np.unique(classes[recurrent], return_inverse=True, return_counts=True)
    tolerance /= min(len(sizes), 2)
    magnitudes, methods = np.abs(rewards[:, recurrent]), set()

    shares, share_errors = np.ones(len(recurrent)), np.zeros(len(recurrent))
    for members in _batches(numbers, sizes):
        within = restrict(rates, recurrent[members])
        found, method = _shares_within_classes(within, numbers[members], magnitudes[:, members], tolerance)
        shares[members], share_errors[members] = found
        methods.add(method)

    masses, mass_errors = np.ones(len(recurrent)), np.zeros(len(recurrent))
    if len(sizes) > 1:
        by_class = np.zeros_like(rewards)
        for row, values in zip(by_class, magnitudes, strict=True):
            row[recurrent] = np.bincount(numbers, values * shares)[numbers]
        absorption = absorb(rates, initial, reached & (classes < 0), tolerance, rewards=by_class)
        masses[:] = np.bincount(numbers, absorption.arrival[recurrent])[numbers]
        mass_errors[:] = np.bincount(numbers, absorption.arrival_errors[recurrent])[numbers]
        methods.add(absorption.method)

    distribution, errors = np.zeros((2, len(initial)))
    distribution[recurrent] = masses * shares
    errors[recurrent] = masses * share_errors + mass_errors * (shares + share_errors) + UNDERFLOW
    errors += rounding_allowance(rates, initial) * distribution
    method = " and ".join(sorted(methods - {GRAPH})) or GRAPH
    return SteadySolution(distribution, method, _residual(rates, distribution), errors)


def _batches(numbers: Integers, sizes: Integers) -> Iterator[Integers]:
    """The members of each large class alone, and of small classes together. Absorbing states need no solver."""
    is_large = sizes > _SMALL_CLASS
    batch_of_class = np.where(is_large, -1 - np.arange(len(sizes)), np.cumsum(sizes * ~is_large) // _STATES_PER_BATCH)
    members = np.flatnonzero(sizes[numbers] > 1)
    batches = batch_of_class[numbers[members]]
    order = np.argsort(batches, kind="stable")
    if len(members):
        yield from np.split(members[order], np.flatnonzero(np.diff(batches[order])) + 1)


def _shares_within_classes(
    rates: Sparse, classes: Integers, wanted: Floats, tolerance: float
) -> tuple[tuple[Floats, Floats], str]:
    """Each state's share of its class, with the errors; and the method."""
    _, firsts, classes = np.unique(classes, return_index=True, return_inverse=True)
    if len(firsts) == 1:
        weights, method = stationary_weights(rates, np.ones((1, len(classes))), wanted, tolerance)
        return weights.shares(), method
    # A hub tied to one state of each class makes one irreducible chain, and keeps the ratios within each class.
    ties = np.zeros(len(classes))
    ties[firsts] = exit_rates(rates)[firsts]
    membership = (np.append(classes, -1) == np.arange(len(firsts))[:, None]).astype(np.float64)
    weights, method = stationary_weights(
        with_hub(rates, ties, ties), membership, np.pad(wanted, ((0, 0), (0, 1))), tolerance
    )
    return weights[:-1].shares(classes), method


def _residual(rates: Sparse, distribution: Floats) -> float:
    outflow = distribution * exit_rates(rates)
    total = float(outflow.sum())
    return float(np.abs(distribution @ rates - outflow).sum()) / total if total else 0.0
