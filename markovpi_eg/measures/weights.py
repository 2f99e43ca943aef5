"""What each ingredient of a state adds to each count."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from markovpi_eg.measures.columns import Bulk, Linear
from markovpi_eg.measures.ranges import Fractions
from markovpi_eg.measures.subjects import Constants, Counted
from markovpi_eg.statespace.families import Numbers, Patterns


@dataclass
class Weights:
    by_engine: dict[Counted, dict[int, int]] = field(default_factory=dict)  # by ingredient
    plain: dict[Counted, tuple[Numbers, Numbers]] = field(default_factory=dict)  # ingredients, and weights or rows
    rows: dict[Patterns, dict[int, Constants]] = field(default_factory=dict)  # those that the engine has counted

    def of(self, subject: Counted) -> Iterator[Linear]:
        yield Linear(0, dict(self.by_engine.get(subject, {})))
        if subject in self.plain:
            yield Linear(0, {}, (Bulk(*self.plain[subject]),))

    def of_rows(self, patterns: Patterns, weights: Fractions) -> Iterator[Linear]:
        numerators, denominator = weights
        for row, pattern in self.rows.get(patterns, {}).items():
            if found := self.by_engine[pattern]:
                yield Linear(0, dict(found)).times(Fraction(int(numerators[row]), denominator))
        if patterns in self.plain:
            ingredients, rows = self.plain[patterns]
            yield Linear(0, {}, (Bulk(ingredients, numerators[rows], Fraction(1, denominator)),))


def as_patterns(alike: list[Constants]) -> Patterns:
    """These have one constant, and wildcards in the same places."""
    columns = zip(*[pattern.indices for pattern in alike], strict=True)
    return Patterns(alike[0].name, tuple([None if its[0] is None else np.array(its) for its in columns]), len(alike))
