"""Where a chain drifts: the way from each state that always takes the likeliest jump, until it runs into a cycle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpi_eg.runtime.compiled import compiled
from markovpi_eg.solvers.arrays import Floats, Integers, Sparse

_UNSEEN, _ON_THE_WAY = -1, -2


class Drift(NamedTuple):
    """By state."""

    ends: Integers  # a state of the cycle
    lengths: Integers  # the jumps until there
    returns: Integers  # those of them that lead to a state with a lower number


def drift_of(rates: Sparse) -> Drift:
    """Each state must have a jump."""
    ends, lengths, returns, way = (np.full(rates.shape[0], _UNSEEN, np.int32) for _ in range(4))
    compiled(_follow)(rates.indptr, rates.indices, rates.data, drift := Drift(ends, lengths, returns), way)
    return drift


def _follow(indptr: Integers, indices: Integers, rates: Floats, drift: Drift, way: Integers) -> None:
    for first in range(len(way)):
        state, count = first, 0
        while drift.lengths[state] == _UNSEEN:
            drift.lengths[state], way[count] = _ON_THE_WAY, state
            likeliest = indptr[state]
            for entry in range(indptr[state], indptr[state + 1]):
                if rates[entry] >= rates[likeliest]:
                    likeliest = entry
            state, count = indices[likeliest], count + 1
        if drift.lengths[state] == _ON_THE_WAY:
            drift.ends[state], drift.lengths[state], drift.returns[state] = state, 0, 0
        for place in range(count - 1, -1, -1):
            before = way[place]
            if drift.lengths[before] == _ON_THE_WAY:
                drift.ends[before], drift.lengths[before] = drift.ends[state], drift.lengths[state] + 1
                drift.returns[before] = drift.returns[state] + (state < before)
            state = before
