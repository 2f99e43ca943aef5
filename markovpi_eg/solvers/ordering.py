"""An order of elimination that keeps the front narrow: reverse Cuthill-McKee, with hubs last."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovpi_eg.solvers.arrays import Integers, Sparse
from markovpi_eg.solvers.graph import restrict

_HUB_DEGREE = 32
# Beyond this, reordering holds off Ctrl-C too long. The breadth-first order that chains come in must do.
_MAX_LINKS_TO_REORDER = 20_000_000


@dataclass(frozen=True)
class Ordering:
    """States in the order of their elimination, and what that will cost."""

    states: Integers
    multiplications: float
    stored_numbers: float
    widest_front: int


def narrow_ordering(rates: Sparse) -> Ordering:
    """The best of a few orders for an irreducible chain."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links = (rates + rates.T).tocsr()
    degrees = np.diff(links.indptr)
    # A state that many others jump to would put them all into one level of the search.
    is_hub = degrees > max(_HUB_DEGREE, 8 * float(np.median(degrees)))
    others, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    orders = [others[::-1]]
    if links.nnz <= _MAX_LINKS_TO_REORDER:
        orders.append(others[reverse_cuthill_mckee(restrict(links, others), symmetric_mode=True)])
    candidates = [_appraise(links, np.concatenate([order, hubs])) for order in orders]
    return min(candidates, key=lambda ordering: ordering.multiplications)


def positions_in(order: Integers) -> Integers:
    positions = np.empty(len(order), dtype=np.int32)
    positions[order] = np.arange(len(order))
    return positions


def _appraise(links: Sparse, order: Integers) -> Ordering:
    # A state is in the front from the turn of its first neighbour until its own.
    positions = positions_in(order)
    joins = np.minimum(np.minimum.reduceat(positions[links.indices], links.indptr[:-1]), positions)
    widths = np.cumsum(np.bincount(joins, minlength=len(order)) - 1.0)
    return Ordering(order, float(np.square(widths).sum()), float(widths.sum()), int(widths.max()))
