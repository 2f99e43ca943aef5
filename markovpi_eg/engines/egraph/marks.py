"""A mark on a component that a count covers at some names only. `measures/advance.py` makes these.

With `Red = T(red)`, the body of `T(x)` counts for `count(Red)` only once x is `red`. So its mark holds x, and the
encoder asks what it becomes each time that it fills in names.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markovpi_eg.engines.egraph.labelling import Names, Symmetry
from markovpi_eg.language.terms import Mark, Nil


class PlacedMark(NamedTuple):
    """A mark with the private names that it still holds, which have the symmetry that they have in the component."""

    mark: Mark | Nil
    slots: Names
    symmetry: Symmetry | None


@dataclass(frozen=True, eq=False, slots=True, kw_only=True)
class OpenMark(Mark):
    at_names: Callable[[Sequence[int | str]], PlacedMark]  # It takes a slot or a global channel for each of `names`.
