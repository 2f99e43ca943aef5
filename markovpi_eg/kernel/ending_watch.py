"""Spares a build the cost of an ending that settles nothing.

To evaluate an ending, the loops need each new fragment weighed in Python. Where nearly every state is a new fragment,
that can cost more than the build. So if many have been weighed and no state was settled, the loops go on without the
ending, and the states are tested in bulk whenever their number has doubled. If the search has gone on from a settled
state by then, it starts again, and this time the loops keep to the ending.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.statespace.outcomes import outcomes_of
from markovpi_eg.statespace.space import States

if TYPE_CHECKING:
    from markovpi_eg.kernel.packed_table import PackedTable

_MANY_FRAGMENTS = 30_000


class EndingWatch:
    """It lasts through the restarts of one build."""

    def __init__(self) -> None:
        self._is_strict = False
        self._tested: int | None = None  # how many states, while the loops do without the ending

    def begin(self) -> None:
        self._tested = None

    def is_due(self, table: PackedTable, expanded: int, has_settled_any: bool) -> bool:
        if self._tested is not None:
            return expanded >= 2 * self._tested
        is_idle = table.ending and table.engine.count > _MANY_FRAGMENTS and not (has_settled_any or self._is_strict)
        if is_idle and table.suspend_ending():
            self._tested = expanded
        return False

    def test(self, states: States, have_steps: NDArray[np.bool_]) -> None:
        """`have_steps` is by state, for all that have been expanded."""
        if self._tested is None:
            return
        untested = self._tested + np.flatnonzero(have_steps[self._tested :])
        self._tested = len(have_steps)
        if len(untested) and outcomes_of(states.among(untested)).any():
            self._is_strict = True
            raise Restart("the search has gone on from a state in which the question is settled", keeps_engine=True)
