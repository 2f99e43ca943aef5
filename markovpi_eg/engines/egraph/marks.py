"""A mark for a component that a count covers at some names only. `measures.tags` makes these."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markovpi_eg.engines.egraph.labelling import Names, Symmetry
from markovpi_eg.language.terms import Mark, Nil


class Placed(NamedTuple):
    mark: Mark | Nil
    slots: Names
    symmetry: Symmetry | None


@dataclass(frozen=True, eq=False, slots=True, kw_only=True)
class OpenMark(Mark):
    at_names: Callable[[Sequence[int | str]], Placed]  # what it is with slots or global channels for its names
