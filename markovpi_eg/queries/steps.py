"""The path `X b`, which looks one step ahead."""

from __future__ import annotations

import numpy as np

from markovpi_eg.solvers.arrays import Mask, Sparse
from markovpi_eg.solvers.decisions.process import Enclosure, within
from markovpi_eg.solvers.graph import exit_rates
from markovpi_eg.solvers.tolerance import ROUNDOFF


def mean_by_row(weights: Sparse, probabilities: Enclosure) -> Enclosure:
    """The mean of some probabilities under each row of weights. No row is empty."""
    totals, rounding = exit_rates(weights), 4 * ROUNDOFF * (np.diff(weights.indptr) + 2)
    value, low, high, _ = probabilities.mapped(lambda part: np.asarray(weights @ part) / totals)

    def leads_to(states: Mask) -> Mask:
        return np.asarray(weights @ states.astype(np.float64) > 0)

    means = Enclosure(value, low * (1 - rounding), high * (1 + rounding))
    return within(means, (0.0, 1.0), ~leads_to(probabilities.high > 0), ~leads_to(probabilities.low < 1))
