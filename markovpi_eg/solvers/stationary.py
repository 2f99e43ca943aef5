"""Picks the method for an irreducible chain, by what elimination would cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.runtime.threads import one_thread
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.elimination import OutOfRange, eliminate
from markovpi_eg.solvers.graph import depth, most_sources
from markovpi_eg.solvers.iteration import NotProved, iterate
from markovpi_eg.solvers.ordering import Ordering, dissected_ordering, narrow_ordering, seeming_width
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, NEGLIGIBLE, ROUNDOFF
from markovpi_eg.solvers.weights import Bounded
from markovpi_eg.solvers.wide_elimination import eliminate_in_decimals

ELIMINATION = "GTH elimination"
DECIMAL_ELIMINATION = "GTH elimination in decimals"
ITERATION = "Krylov iteration with Gauss-Seidel"

_QUICK_MULTIPLICATIONS = 2e10
_MAX_MULTIPLICATIONS = 3e12
_MAX_DECIMAL_MULTIPLICATIONS = 1e8
_MAX_STORED_NUMBERS = 5e8
_MAX_FRONT = 10_000
_FIRST_SWEEPS, _MAX_SWEEPS = 400, 10_000  # The first are for a chain that only seems too wide to eliminate.
_MAX_ORDERED = 20_000_000  # transitions, of a chain that seems too wide
_WORTH_DISSECTING, _SHORTEST_DISSECTED = 5e9, 30  # multiplications in a narrow order, and its length
_SWEEPS_PER_LENGTH = 4
# Dense multiplications that take as long as a sweep spends on one transition.
_MULTIPLICATIONS_PER_TRANSITION = 25


def stationary_weights(rates: Sparse, watched: Floats, wanted: Floats, tolerance: float) -> tuple[Bounded, str]:
    """Weights x in proportion to the stationary distribution, and the method's name.

    Each row of `watched` is non-negative, and its product with x is right to within the relative tolerance. The rows of
    `wanted` get the same where that is within reach; the errors tell.
    """
    wanted = wanted[wanted.max(axis=1) > 0]
    wanted /= wanted.max(axis=1, keepdims=True)
    wanted += NEGLIGIBLE
    fallback = None
    for method, ordering, max_sweeps, is_modest in _attempts(rates, has_wishes=len(wanted) > 0):
        if fallback and is_modest:
            break
        # Overflow, or a Krylov method that breaks down, gives numbers that fail the checks. It need not warn too.
        with suppress(OutOfRange, NotProved), np.errstate(all="ignore"), one_thread():
            if not ordering:
                found = iterate(rates, watched, wanted[:0] if is_modest else wanted, tolerance, max_sweeps)
            elif method == ELIMINATION:
                found = eliminate(rates, ordering, watched)
            else:
                found = Bounded.exact(eliminate_in_decimals(rates, ordering.states))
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
    widest = max(np.diff(rates.indptr).max(), most_sources(rates))
    return float(32 + 6 * depth(rates, initial > 0) + widest + 2 * math.sqrt(len(initial))) * ROUNDOFF


def can_eliminate(ordering: Ordering) -> bool:
    return (
        ordering.multiplications <= _MAX_MULTIPLICATIONS
        and ordering.stored_numbers <= _MAX_STORED_NUMBERS
        and ordering.widest_front <= _MAX_FRONT
    )


class _Attempt(NamedTuple):
    method: str
    ordering: Ordering | None = None
    max_sweeps: int = _MAX_SWEEPS
    is_modest: bool = False  # It leaves out what is only wanted.


def _attempts(rates: Sparse, has_wishes: bool) -> Iterator[_Attempt]:
    """The methods to try in turn. An order is only worked out when it is needed."""
    seems_wide = seeming_width(rates) > _MAX_FRONT
    last_resorts = [_Attempt(ITERATION)]
    if has_wishes:  # Rare states can keep iteration from proving anything.
        last_resorts.append(_Attempt(ITERATION, is_modest=True))
    if seems_wide and rates.nnz > _MAX_ORDERED:
        yield from last_resorts
        return
    if seems_wide:
        yield _Attempt(ITERATION, max_sweeps=_FIRST_SWEEPS)
    narrow = narrow_ordering(rates)
    if narrow.multiplications <= _MAX_DECIMAL_MULTIPLICATIONS and can_eliminate(narrow):
        yield from (_Attempt(ELIMINATION, narrow), _Attempt(DECIMAL_ELIMINATION, narrow))
        return
    orderings = [narrow]
    if narrow.multiplications > _WORTH_DISSECTING and narrow.length > _SHORTEST_DISSECTED:
        orderings.append(dissected_ordering(rates))
    orderings = sorted(filter(can_eliminate, orderings), key=lambda ordering: ordering.multiplications)
    if orderings:
        # Iteration may have half of elimination's time. That is of no use on a long chain, which takes many sweeps.
        sweeps = int(orderings[0].multiplications / (2 * _MULTIPLICATIONS_PER_TRANSITION * rates.nnz))
        if orderings[0].multiplications > _QUICK_MULTIPLICATIONS and sweeps >= _SWEEPS_PER_LENGTH * narrow.length:
            yield _Attempt(ITERATION, max_sweeps=min(sweeps, _MAX_SWEEPS))
    yield from (_Attempt(ELIMINATION, ordering) for ordering in orderings)
    yield from last_resorts
