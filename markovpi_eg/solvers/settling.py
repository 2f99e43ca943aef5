"""Steady-state detection: how far all later steps of a chain can be from its long-run distribution.

That distribution p is solved for separately. A jump never moves a distribution further from it, which bounds absolute
errors. A rare measure needs more. If the gap to p is within a share e of p in each state, but for a rest of total
weight z, then so is every later gap. The measure then stays within e of its limit, plus z times its largest value.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.tolerance import NEGLIGIBLE

if TYPE_CHECKING:
    from markovpi_eg.solvers.steady import SteadySolution


class Settling:
    def __init__(self, rates: Sparse, initial: Floats, rewards: Floats, tolerance: float) -> None:
        self._rates, self._initial, self._tolerance = rates, initial, tolerance
        self._rewards = rewards

    @cached_property
    def limit(self) -> SteadySolution | None:
        from markovpi_eg.solvers.steady import long_run  # late: most runs need none of scipy's linear algebra

        try:
            return long_run(self._rates, self._initial, self._tolerance, self._rewards)
        except LimitError:
            return None

    def errors(self, current: Floats, accuracy: float) -> tuple[Floats, bool]:
        """How far each measure can be from its limit from now on, and whether that meets a relative accuracy."""
        assert self.limit
        limit, errors = self.limit.distribution, self.limit.errors
        largest, sizes, own = self._at_the_limit
        gap, share = np.abs(current - limit) + errors, accuracy / 4
        rest = np.maximum(gap - share * np.maximum(limit - errors, 0), 0)
        # Only the transient states lead to a measure that is 0 in all others.
        weight = np.where(own > 0, rest.sum(), current[errors == 0].sum())
        bounds = np.minimum(share * (sizes + own) + largest * weight, largest * gap.sum()) + own
        return bounds, bool(np.all(bounds <= accuracy / 2 * sizes + NEGLIGIBLE / 2 * largest))

    @cached_property
    def _at_the_limit(self) -> tuple[Floats, Floats, Floats]:
        """Each measure's largest magnitude, its mean magnitude in the long run, and the error of its limit."""
        assert self.limit
        magnitudes = np.abs(self._rewards)
        largest = magnitudes.max(axis=1)
        is_recurrent = (magnitudes[:, self.limit.errors > 0] > 0).any(axis=1)
        own = np.maximum(magnitudes @ self.limit.errors, is_recurrent * np.finfo(np.float64).tiny)
        return largest, magnitudes @ self.limit.distribution, own
