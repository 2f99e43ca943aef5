"""What each ingredient of a state adds to each count."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from markovpi_eg.measures.columns import Bulk, Linear
from markovpi_eg.measures.ranges import Fractions
from markovpi_eg.measures.subjects import Constants, Counted, Level, Summed
from markovpi_eg.statespace.families import Numbers, Patterns


@dataclass
class Weights:
    by_engine: dict[Counted | Level, dict[int, int]] = field(default_factory=dict)  # by ingredient
    # Ingredients, and their weights or rows.
    plain: dict[Counted | Level, tuple[Numbers, Numbers]] = field(default_factory=dict)
    rows: dict[Patterns, dict[int, Constants]] = field(default_factory=dict)  # those that the engine has counted
    levels: dict[Summed, list[Level]] = field(default_factory=dict)
    summed: dict[Summed, list[Bulk]] = field(default_factory=dict)  # of plain instances
    complexes: dict[Counted, set[int]] = field(default_factory=dict)  # the fragments that count

    def of(self, subject: Counted | Level) -> Iterator[Linear]:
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
