"""Rough solutions of the equations of one policy, x = Px - Fx + b. Policy iteration refines them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.sparse import csr_array, eye_array

from markovpi_eg.errors import LimitError
from markovpi_eg.runtime.compiled import compiled
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.decisions.process import Process
from markovpi_eg.solvers.graph import sources_of
from markovpi_eg.solvers.ordering import narrow_ordering
from markovpi_eg.solvers.sweeps import sweep_both_ways

Solver = Callable[[Floats, float], Floats]  # from b, and the share of it that may be left

_FEW_STATES = 2_000
_QUICK_MULTIPLICATIONS, _MAX_MULTIPLICATIONS = 2e9, 3e12  # in a narrow order; sparse LU needs fewer
_SWEEPS, _LEVELS, _FEW_BRANCHES = 2_000, 4, 8
# A policy may take almost for ever to end. With this discount its equations are still regular, and it looks bad enough.
DISCOUNT = 2.0**-46


class Equations:
    def __init__(self, process: Process) -> None:
        self._process = process
        self.is_direct = process.states <= _FEW_STATES or _level_cost(process) <= _QUICK_MULTIPLICATIONS

    def solver(self, jumps: Sparse, feedback: Sparse | None) -> Solver:
        """A solver for x = Px - Fx + b, where P is `jumps` and F is `feedback`."""
        return self._without_instants(jumps, feedback, ~self._process.is_timed, _LEVELS)

    def _without_instants(self, jumps: Sparse, feedback: Sparse | None, is_instant: Mask, levels: int) -> Solver:
        """Those that lead to no other are substituted, which can halve the equations."""
        is_last = is_instant & (jumps @ is_instant.astype(np.float64) == 0) & (np.diff(jumps.indptr) <= _FEW_BRANCHES)
        if feedback is not None:
            is_last[feedback.indices] = is_last[np.diff(feedback.indptr) > 0] = False
        last, kept = np.flatnonzero(is_last), np.flatnonzero(~is_last)
        if not (levels and len(kept) > _FEW_STATES and len(last) > len(kept) / 8):
            return self._as_they_are(jumps, feedback)
        rows, onwards = jumps[kept], jumps[last][:, kept]
        into_last, kept_feedback = rows[:, last], None if feedback is None else feedback[kept][:, kept]
        shorter = csr_array(rows[:, kept] + into_last @ onwards)
        rest = self._without_instants(shorter, kept_feedback, is_instant[kept], levels - 1)

        def solve(right: Floats, reduction: float) -> Floats:
            found = right.copy()
            found[kept] = rest(right[kept] + into_last @ right[last], reduction)
            found[last] += np.asarray(onwards @ found[kept])
            return found

        return solve

    def _as_they_are(self, jumps: Sparse, feedback: Sparse | None) -> Solver:
        factored = cache(lambda: _factored(jumps, feedback))

        def solve(right: Floats, reduction: float) -> Floats:
            if not self.is_direct:
                if (found := _iterated(jumps, feedback, right, reduction)) is not None:
                    return found
                if narrow_ordering(csr_array(jumps + eye_array(len(right)))).multiplications > _MAX_MULTIPLICATIONS:
                    raise LimitError(
                        f"the solver reached its limit on {self._process.states:,} states: elimination is out of "
                        "reach, and iteration does not converge. Bring the rates closer together"
                    )
                self.is_direct = True
            return factored()(right)

        return solve


def _level_cost(process: Process) -> float:
    """Estimate the cost of elimination. With states numbered breadth first, a step forwards spans about one level."""
    strides = np.maximum(process.weights.indices - process.owners[sources_of(process.weights)], 0).astype(np.float64)
    return process.states * float(np.square(strides).sum()) / max(1, int(np.count_nonzero(strides)))


def _factored(jumps: Sparse, feedback: Sparse | None) -> Callable[[Floats], Floats]:
    from scipy.sparse.linalg import splu

    matrix = (1 + DISCOUNT) * eye_array(jumps.shape[0]) - jumps
    # Without feedback it is an M-matrix, and small values keep their digits if no rows are exchanged.
    matrix, threshold = (matrix, 0.0) if feedback is None else (matrix + feedback, 0.1)
    columns = matrix.tocsc()
    columns.indices, columns.indptr = columns.indices.astype(np.int32), columns.indptr.astype(np.int32)
    return splu(columns, diag_pivot_thresh=threshold).solve


def _iterated(jumps: Sparse, feedback: Sparse | None, right: Floats, reduction: float) -> Floats | None:
    """A Krylov method, with symmetric Gauss-Seidel to precondition it. None if it makes no headway."""
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    from markovpi_eg.solvers.krylov import bicgstab

    pattern, nothing = (jumps.indptr.astype(np.uint64), jumps.indices.astype(np.uint32)), np.zeros_like(right)

    def swept(values: Floats, source: Floats) -> Floats:
        compiled(sweep_both_ways)(*pattern, jumps.data, source, values := values.copy())
        return values

    def decrease(values: Floats) -> Floats:
        source: Floats = nothing if feedback is None else -np.asarray(feedback @ values)
        return values - swept(values, source)

    right = swept(nothing, right)
    if not (unit := float(np.abs(right).max())):
        return right
    right /= unit
    operator = LinearOperator(jumps.shape, decrease, dtype=np.float64)
    for method in (
        lambda: bicgstab(decrease, right, reduction, _SWEEPS // 2, lambda _: None),
        lambda: gcrotmk(operator, right, rtol=reduction, m=20, k=10, maxiter=_SWEEPS // 20)[0],
    ):
        with np.errstate(all="ignore"):  # A method that breaks down fails the check.
            found: Floats = method()  # type: ignore[no-untyped-call]
        if np.linalg.norm(right - decrease(found)) < np.linalg.norm(right) / 4:
            return found * unit
    return None
