"""A chain's coarsest ordinary lumping, on rates that are scaled to whole numbers so that they compare exactly."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.solvers.lumping import coarsest_lumping
from markovpi_eg.statespace.chain_data import ChainData

ScaledRates = tuple[NDArray[Any], int]  # the generator's entries times a scale, and that scale
_MOST_SEARCHES = 16


def decimal_rates(rates: NDArray[np.float64]) -> ScaledRates:
    """Stored rates, each as the shortest decimal that rounds to it."""
    distinct, codes = np.unique(rates, return_inverse=True)
    exact = [Fraction(repr(rate)) for rate in distinct.tolist()]
    scale = math.lcm(*[rate.denominator for rate in exact])
    return np.array([int(rate * scale) for rate in exact], object)[codes], scale


def are_all_apart(data: ChainData, kept: Iterable[NDArray[Any]]) -> bool:
    """True only if no two states can be lumped, whatever the exact rates are.

    The states of one block are equally many steps from any union of blocks, and so from any set that is told apart.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    backwards = csr_array((np.ones(len(data.indices)), data.indices, data.indptr), (data.states,) * 2).T.tocsr()
    labels, is_used = _split(np.zeros(data.states, np.intp), kept), np.zeros(data.states, bool)
    for _ in range(_MOST_SEARCHES):
        if labels.max() + 1 == data.states:
            return True
        sizes = np.where(is_used, data.states + 1, np.bincount(labels)[labels])
        targets = np.flatnonzero(labels == labels[data.states - 1 - np.argmin(sizes[::-1])])
        is_used[targets] = True
        labels = _split(labels, [dijkstra(backwards, indices=targets, unweighted=True, min_only=True)])
    return False


def _split(labels: NDArray[np.intp], columns: Iterable[NDArray[Any]]) -> NDArray[np.intp]:
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        labels = np.unique(labels * len(values) + codes, return_inverse=True)[1]
    return labels


def lump(
    data: ChainData, exact: ScaledRates, kept: Iterable[NDArray[Any]]
) -> tuple[ChainData, ScaledRates, NDArray[np.intp]]:
    """The quotient that keeps these columns, its exact rates, and the block of each state."""
    weights, scale = exact
    if weights.dtype == object and -weights.min(initial=0) < 1 << 52:
        weights = weights.astype(np.int64)
    sources = np.repeat(np.arange(data.states), np.diff(data.indptr))
    moves = sources != data.indices
    indptr = np.concatenate([[0], np.cumsum(np.bincount(sources[moves], minlength=data.states))])
    labels = _split(np.zeros(data.states, np.intp), kept)
    blocks = np.asarray(coarsest_lumping(indptr, data.indices[moves], weights[moves], labels), np.intp)
    firsts = np.unique(blocks, return_index=True)[1]
    size = len(firsts)

    leaving = moves & (firsts[blocks[sources]] == sources) & (blocks[sources] != blocks[data.indices])
    rows, columns, shares = blocks[sources[leaving]], blocks[data.indices[leaving]], weights[leaving]
    cells, places = np.unique(np.concatenate([rows * size + columns, rows * size + rows]), return_inverse=True)
    sums = np.zeros(len(cells), weights.dtype)
    np.add.at(sums, places, np.concatenate([shares, -shares]))
    quotient = ChainData(
        indptr=np.searchsorted(cells, np.arange(size + 1) * size).astype(data.indptr.dtype),
        indices=(cells % size).astype(data.indices.dtype),
        rates=((sums if scale < 1 << 53 else sums.astype(object)) / scale).astype(np.float64),
        initial=np.bincount(blocks, data.initial).astype(np.float64),
        measures={name: values[firsts] for name, values in data.measures.items()},
        deadlocks=np.bincount(blocks, ~data.deadlocks) == 0,
        describe=lambda block: data.describe(int(firsts[block])),
    )
    return quotient, (sums, scale), blocks
