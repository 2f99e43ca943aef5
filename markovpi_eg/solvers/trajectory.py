"""What the two transient methods share: the jump matrix they start from, and the result they give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.graph import exit_rates
from markovpi_eg.solvers.summation import Summation
from markovpi_eg.solvers.tolerance import NEGLIGIBLE


@dataclass(frozen=True)
class TransientSolution:
    """Measures by times, each with a bound on its error.

    Besides, a value is within `error_bound` times the largest reward; an integral, that times the time.
    """

    values: Floats
    integrals: Floats
    value_errors: Floats
    integral_errors: Floats
    last_distribution: Floats
    method: str
    error_bound: float

    def rarest_lacking(self, rewards: Floats, times: Floats, accuracy: float) -> float | None:
        """The least result, as a share of its largest reward, that lacks this relative accuracy.

        A measure of both signs can cancel, and so is promised none.
        """
        rows = (rewards.min(axis=1) >= 0) | (rewards.max(axis=1) <= 0)
        largest = np.abs(rewards[rows]).max(axis=1, keepdims=True)
        sizes = np.abs(np.hstack([self.values[rows], self.integrals[rows]]))
        units = largest * np.concatenate([np.ones_like(times), times])
        lacking = (
            np.hstack([self.value_errors[rows], self.integral_errors[rows]]) > accuracy * sizes + NEGLIGIBLE * units
        )
        return float((sizes[lacking] / units[lacking]).min()) if lacking.any() else None


class Jumps:
    """The jump probabilities at each tick of a clock, in extended precision.

    The clock is faster than every state, so that each has a loop and the matrix is aperiodic.
    """

    def __init__(self, rates: Sparse) -> None:
        self.clock = clock_rate(rates)
        away = csr_array((rates.data.astype(np.longdouble) / self.clock, rates.indices, rates.indptr), rates.shape)
        leaving = Summation(away, np.longdouble)
        self.forward = csr_array(away + diags_array(1 - leaving @ np.ones(rates.shape[0], np.longdouble)))
        self.depth = leaving.depth  # of the sums in the diagonal

    def backward(self, precision: type[np.float64 | np.longdouble]) -> Summation:
        """What takes a distribution one tick on."""
        return Summation(csr_array(self.forward.astype(precision, copy=False).T), precision)


def clock_rate(rates: Sparse) -> float:
    return 1.02 * float(exit_rates(rates).max())


def with_magnitudes(rewards: Floats) -> tuple[Floats, list[int]]:
    """The rewards, then the absolute values of those that can be negative; and the row of each one's magnitude."""
    signed = np.flatnonzero(rewards.min(axis=1) < 0).tolist()
    rows = [len(rewards) + signed.index(row) if row in signed else row for row in range(len(rewards))]
    return np.vstack([rewards, np.abs(rewards[signed])]) if signed else rewards, rows
