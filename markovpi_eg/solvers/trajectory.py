"""What the two transient methods share: the jump matrix they start from, and the result they give."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.sparse import csr_array, diags_array

from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.graph import exit_rates


@dataclass(frozen=True)
class TransientSolution:
    """Measures by times. A value is within `error_bound` times the largest reward; an integral, that times the time."""

    values: Floats
    integrals: Floats
    last_distribution: Floats
    method: str
    error_bound: float


def clock_rate(rates: Sparse) -> float:
    """Faster than every state, so that each has a loop and the jump matrix is aperiodic."""
    return 1.02 * float(exit_rates(rates).max())


def backward_jumps(rates: Sparse) -> Sparse:
    """The transposed matrix of the jumps at each tick of the clock."""
    jumps = csr_array((rates.data / clock_rate(rates), rates.indices, rates.indptr), shape=rates.shape)
    return csr_array((jumps + diags_array(1 - exit_rates(jumps))).T)
