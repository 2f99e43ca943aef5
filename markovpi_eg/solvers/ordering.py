"""Orders of elimination, with what each will cost. Hubs come last in all of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovpi_eg.solvers.arrays import Integers, Mask, Sparse, positions_in
from markovpi_eg.solvers.drift import drift_of
from markovpi_eg.solvers.graph import restrict

_HUB_DEGREE = 32
# Beyond this, reordering holds off Ctrl-C too long. The breadth-first order that chains come in must do.
_MAX_LINKS_TO_REORDER = 20_000_000
_SMALLEST_BLOCK, _BLOCKS_IN_A_FRONT = 64, 4
_SAMPLED = 61  # one state in so many


@dataclass(frozen=True)
class Ordering:
    """States in the order of their elimination, and what that will cost. Each block of them shares one dense front."""

    states: Integers
    ends: Integers  # of the blocks
    multiplications: float
    stored_numbers: float
    widest_front: int

    @property
    def length(self) -> float:
        """In a narrow order, about how many fronts lie between the chain's two ends."""
        return len(self.states) ** 2 / max(1, self.stored_numbers)


def narrow_ordering(rates: Sparse) -> Ordering:
    """For an irreducible chain: reverse Cuthill-McKee, or the given order reversed if that is better."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links, is_hub = _links(rates)
    others, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    orders = [others[::-1]]
    if links.nnz <= _MAX_LINKS_TO_REORDER:
        orders.append(others[reverse_cuthill_mckee(restrict(links, others), symmetric_mode=True)])
    candidates = [_appraise(links, np.concatenate([order, hubs])) for order in orders]
    return min(candidates, key=lambda ordering: ordering.multiplications)


def dissected_ordering(rates: Sparse) -> Ordering:
    """It ends in a likely state, since the ways from the likely states to a far separator may underflow."""
    from markovpi_eg.solvers.dissection import dissected

    (links, is_last), likely = _links(rates), int(drift_of(rates).ends[0])
    is_last[likely] = False
    last = np.append(np.flatnonzero(is_last), likely)
    is_last[likely] = True
    order, ends, borders = dissected(links, np.flatnonzero(~is_last), last)
    sizes = np.diff(ends, prepend=0).astype(np.float64)
    fronts = sizes + borders
    multiplications = float((fronts**3 - (fronts - sizes) ** 3).sum() / 3)
    return Ordering(order, ends, multiplications, float(sizes @ fronts), int(fronts.max()))


def seeming_width(rates: Sparse) -> int:
    """From a sample: the most states that jump forwards over one place. It tells if they are numbered breadth first."""
    sample = np.arange(0, rates.shape[0], _SAMPLED)
    rows = rates[sample]
    # The last state may be a hub.
    furthest = np.maximum.reduceat(np.where(rows.indices < rates.shape[0] - 1, rows.indices, 0), rows.indptr[:-1])
    passed = np.cumsum(np.bincount(np.maximum(furthest, sample) // _SAMPLED, minlength=len(sample)))
    return int((np.arange(1, len(sample) + 1) - passed).max()) * _SAMPLED


def _links(rates: Sparse) -> tuple[Sparse, Mask]:
    """The jumps both ways, and the hubs. A state that many others jump to would put them all into one level."""
    links = (rates + rates.T).tocsr()
    degrees = np.diff(links.indptr)
    return links, degrees > max(_HUB_DEGREE, 8 * float(np.median(degrees)))


def _appraise(links: Sparse, order: Integers) -> Ordering:
    # A state is in the front from the turn of its first neighbour until its own.
    positions = positions_in(order)
    joins = np.minimum(np.minimum.reduceat(positions[links.indices], links.indptr[:-1]), positions)
    widths = np.cumsum(np.bincount(joins, minlength=len(order)) - 1.0)
    block = max(_SMALLEST_BLOCK, int(widths.mean()) // _BLOCKS_IN_A_FRONT)
    ends = np.append(np.arange(block, len(order), block), len(order))
    return Ordering(order, ends, float(np.square(widths).sum()), float(widths.sum()), int(widths.max()))
