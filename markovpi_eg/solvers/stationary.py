"""Picks the method for an irreducible chain, by what elimination would cost."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.runtime.threads import one_thread
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.elimination import OutOfRange, eliminate
from markovpi_eg.solvers.graph import depth
from markovpi_eg.solvers.iteration import NotProved, iterate
from markovpi_eg.solvers.ordering import Ordering, narrow_ordering
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, NEGLIGIBLE, ROUNDOFF
from markovpi_eg.solvers.weights import Bounded
from markovpi_eg.solvers.wide_elimination import eliminate_in_decimals

ELIMINATION = "GTH elimination"
DECIMAL_ELIMINATION = "GTH elimination in decimals"
ITERATION = "Krylov iteration with Gauss-Seidel"

_QUICK_MULTIPLICATIONS = 6e10
_MAX_MULTIPLICATIONS = 3e12
_MAX_DECIMAL_MULTIPLICATIONS = 1e8
_MAX_STORED_NUMBERS = 4e8
_MAX_FRONT = 10_000
_MAX_SWEEPS = 10_000
_SWEEPS_PER_LENGTH = 4
# Dense multiplications that take as long as a sweep spends on one transition.
_MULTIPLICATIONS_PER_TRANSITION = 100


def stationary_weights(rates: Sparse, watched: Floats, wanted: Floats, tolerance: float) -> tuple[Bounded, str]:
    """Weights x in proportion to the stationary distribution, and the method's name.

    Each row of `watched` is non-negative, and its product with x is right to within the relative tolerance. The rows of
    `wanted` get the same where that is within reach; the errors tell.
    """
    ordering = narrow_ordering(rates)
    methods, max_sweeps = _plan(rates, ordering)
    wanted = wanted[wanted.max(axis=1) > 0]
    wanted = wanted / wanted.max(axis=1, keepdims=True) + NEGLIGIBLE
    attempts = [(method, wanted) for method in methods]
    # Rare states can keep iteration from proving anything.
    attempts += [(ITERATION, wanted[:0])] * (ITERATION in methods and len(wanted) > 0)
    fallback = None
    for method, aim in attempts:
        if fallback and aim is not wanted:
            break
        # Overflow, or a Krylov method that breaks down, gives numbers that fail the checks. It need not warn too.
        with suppress(OutOfRange, NotProved), np.errstate(all="ignore"), one_thread():
            if method == ELIMINATION:
                found = eliminate(rates, ordering.states, watched)
            elif method == DECIMAL_ELIMINATION:
                found = Bounded.exact(eliminate_in_decimals(rates, ordering.states))
            else:
                found = iterate(rates, watched, aim, tolerance, max_sweeps)
            shares, errors = found.shares()
            if np.all(wanted @ errors <= max(tolerance, LEAST_ACCURACY) * (wanted @ shares)):
                return found, method
            fallback = fallback or (found, method)
    if fallback:
        return fallback
    raise LimitError(
        f"the solver reached its limit on {rates.shape[0]:,} states: elimination is out of reach, and the chain mixes "
        "too slowly for iteration to prove its error small enough. Raise --tolerance, try --lump, or bring the "
        "slowest and the fastest rates closer together"
    )


def rounding_allowance(rates: Sparse, initial: Floats) -> float:
    """The share of each stationary weight that rounding can change. An estimate, and not the worst case.

    A weight is in effect a product of rates along the way to its state, each of them rounded, and each step a sum.
    """
    widest = max(np.diff(rates.indptr).max(), np.bincount(rates.indices, minlength=1).max())
    return float(32 + 6 * depth(rates, initial > 0) + widest + 2 * math.sqrt(len(initial))) * ROUNDOFF


def can_eliminate(ordering: Ordering) -> bool:
    return (
        ordering.multiplications <= _MAX_MULTIPLICATIONS
        and ordering.stored_numbers <= _MAX_STORED_NUMBERS
        and ordering.widest_front <= _MAX_FRONT
    )


def _plan(rates: Sparse, ordering: Ordering) -> tuple[list[str], int]:
    """The methods to try in turn, and the sweeps that iteration may take."""
    if not can_eliminate(ordering):
        return [ITERATION], _MAX_SWEEPS
    if ordering.multiplications <= _MAX_DECIMAL_MULTIPLICATIONS:
        return [ELIMINATION, DECIMAL_ELIMINATION], 0
    # Iteration may have half of elimination's time. That is of no use on a long chain, which takes many sweeps.
    sweeps = int(ordering.multiplications / (2 * _MULTIPLICATIONS_PER_TRANSITION * rates.nnz))
    length = rates.shape[0] ** 2 / ordering.stored_numbers
    if ordering.multiplications <= _QUICK_MULTIPLICATIONS or sweeps < _SWEEPS_PER_LENGTH * length:
        return [ELIMINATION, ITERATION], _MAX_SWEEPS
    return [ITERATION, ELIMINATION], min(sweeps, _MAX_SWEEPS)
