"""Whether jump probabilities that underflowed during elimination can have changed the answer.

If the last state is soon reached from everywhere, that proves a bound for all weights. Else there is an estimate:
a lost flow changes the weight of a state by about its ratio to the widest path between that state and the busiest
one. That is negligible unless the state lies in a second, very deep well, or is itself both rare and watched.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.graph import exit_rates, sources_of
from markovpi_eg.solvers.tolerance import NEGLIGIBLE
from markovpi_eg.solvers.weights import WideNumbers

# In bits: the smallest normal float64, with room for many losses and long paths.
_LOST_SHARE = -1022 + 60
_NEGLIGIBLE = -60
_SMALLEST, _WELL_BELOW = 2.0**-1022, 1e-14


def bounded_losses(weights: WideNumbers, exits: Floats, growth: float, watched: Floats) -> WideNumbers | None:
    """As `harmless_losses`. `growth` is the most losses in the jumps of one state, times the steps to the last state.

    A changed jump probability changes the visits by at most twice its flow, times those steps.
    """
    unit = int(weights.exponents.max())
    values = weights.in_units(unit)
    errors = 4 * _SMALLEST * growth * (float(values @ exits) / exits) + _SMALLEST
    if errors.sum() <= NEGLIGIBLE * _WELL_BELOW and np.all(watched @ errors <= 2.0**_NEGLIGIBLE * (watched @ values)):
        return WideNumbers.of(errors, unit)
    return None


def harmless_losses(rates: Sparse, weights: WideNumbers, watched: Floats) -> WideNumbers | None:
    """What underflow can have changed in each weight, or None if that matters to a row of `watched`."""
    if not weights.mantissas.all():
        return None
    bits = (weights.exponents - weights.exponents.max()).astype(np.float64)
    visits = bits + np.log2(exit_rates(rates))
    error = bits + visits.max() + _LOST_SHARE - _widest_paths(rates, bits, visits)
    with np.errstate(divide="ignore"):
        if not all(np.max(error + row) <= np.max(bits + row) + _NEGLIGIBLE for row in np.log2(watched)):
            return None
    return WideNumbers.of(np.ones(len(error)), np.ceil(error).astype(np.int64) + weights.exponents.max())


def _widest_paths(rates: Sparse, bits: Floats, visits: Floats) -> Floats:
    """For each state, the smallest flow on its best path to the busiest state, in bits."""
    busiest = int(visits.argmax())
    flows = np.minimum(bits[sources_of(rates)] + np.log2(rates.data), visits[rates.indices])
    top = visits[busiest] + 1
    tree = minimum_spanning_tree(csr_array((top - flows, rates.indices, rates.indptr), shape=rates.shape)).tocoo()
    _, ancestors = breadth_first_order(tree, busiest, directed=False)
    ancestors[busiest] = busiest
    widths = visits.copy()
    widths[np.where(ancestors[tree.row] == tree.col, tree.row, tree.col)] = top - tree.data
    for _ in range(len(widths).bit_length()):
        widths, ancestors = np.minimum(widths, widths[ancestors]), ancestors[ancestors]
    return widths
