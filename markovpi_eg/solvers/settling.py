"""Steady-state detection: how far all later steps of a chain can be from its long-run distribution.

That distribution p is solved for separately. A jump never moves a distribution further from it, which bounds absolute
errors. A rare measure needs more. If the gap to p is within a share e of p in each state, but for a rest of total
weight z, then so is every later gap. The measure then stays within e of its limit, plus z times its largest value.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.precise import running_sums
from markovpi_eg.solvers.tolerance import NEGLIGIBLE

if TYPE_CHECKING:
    from markovpi_eg.solvers.steady import SteadySolution

SHORT_SECONDS = 3.0  # A shorter run would gain less than the long-run distribution costs.


class Settling:
    def __init__(self, rates: Sparse, initial: Floats, rewards: Floats, near: float) -> None:
        """`near` is the distance from the limit at which a chain may count as settled."""
        self._rates, self._initial, self._rewards, self.near = rates, initial, rewards, near

    @cached_property
    def limit(self) -> SteadySolution | None:
        from markovpi_eg.solvers.steady import long_run  # late: most runs need none of scipy's linear algebra

        try:
            return long_run(self._rates, self._initial, self.near, self._rewards)
        except LimitError:
            return None

    @cached_property
    def values(self) -> Floats:
        """The measures at the limit."""
        assert self.limit
        return np.array([running_sums(row * self.limit.distribution)[-1] for row in self._rewards])

    @cached_property
    def sizes(self) -> Floats:
        """Their mean magnitudes."""
        assert self.limit
        return np.abs(self._rewards) @ self.limit.distribution

    def distance(self, current: Floats) -> float:
        return float(np.abs(current - self.limit.distribution).sum()) if self.limit else math.inf

    def fewest_steps(self, distance: float, stride: float) -> float:
        """About how many it takes to come near. No later stride is longer, and they shrink with the distance."""
        return distance * max(1.0, math.log(2 * distance / self.near) / 2) / stride if 0 < stride < math.inf else 0

    def errors(self, current: Floats, accuracy: float) -> tuple[Floats, bool]:
        """How far each measure can be from its limit from now on, and whether that meets a relative accuracy."""
        assert self.limit
        limit, errors = self.limit.distribution, self.limit.errors
        (largest, own), sizes = self._at_the_limit, self.sizes
        gap, share = np.abs(current - limit) + errors, accuracy / 4
        rest = np.maximum(gap - share * np.maximum(limit - errors, 0), 0)
        # Only the transient states lead to a measure that is 0 in all others.
        weight = np.where(own > 0, rest.sum(), current[errors == 0].sum())
        bounds = np.minimum(share * (sizes + own) + largest * weight, largest * gap.sum()) + own
        return bounds, bool(np.all(bounds <= accuracy / 2 * sizes + NEGLIGIBLE / 2 * largest))

    @cached_property
    def _at_the_limit(self) -> tuple[Floats, Floats]:
        """Each measure's largest magnitude, and the error of its limit."""
        assert self.limit
        magnitudes = np.abs(self._rewards)
        largest = magnitudes.max(axis=1)
        is_recurrent = (magnitudes[:, self.limit.errors > 0] > 0).any(axis=1)
        own = np.maximum(magnitudes @ self.limit.errors, is_recurrent * np.finfo(np.float64).tiny)
        return largest, own
