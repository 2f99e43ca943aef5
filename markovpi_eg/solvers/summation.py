"""Sparse products whose rounding error does not grow with the length of a row."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

_PIECE = 64


class Summation:
    """A matrix whose long rows are summed in pieces, and the pieces likewise.

    Added one by one, the 10,000 ways into a state that all others lead to would lose four digits.
    """

    def __init__(self, matrix: Any) -> None:
        self._stages: list[Any] = []
        data, indices, indptr, columns = matrix.data, matrix.indices, matrix.indptr, matrix.shape[1]
        while np.diff(indptr).max(initial=0) > _PIECE:
            pieces = np.maximum(1, -(-np.diff(indptr) // _PIECE))
            firsts = np.concatenate([[0], np.cumsum(pieces)])
            count = int(firsts[-1])
            starts = np.repeat(indptr[:-1] - _PIECE * firsts[:-1], pieces) + _PIECE * np.arange(count)
            self._add(data, indices, np.append(starts, indptr[-1]), columns)
            data, indices, indptr, columns = np.ones(count), np.arange(count, dtype=indices.dtype), firsts, count
        self._add(data, indices, indptr, columns)

    def __matmul__(self, right: NDArray[Any]) -> NDArray[Any]:
        for stage in self._stages:
            right = stage @ right
        return right

    def _add(self, data: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any], columns: int) -> None:
        self._stages.append(csr_array((data, indices, indptr.astype(indices.dtype)), (len(indptr) - 1, columns)))
