"""What each ingredient of a state adds to each count."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula
from markovpi_eg.measures.columns import Bulk, Linear
from markovpi_eg.measures.ranges import Fractions, values_at_once
from markovpi_eg.measures.subjects import Constants, Counted, Level, Summed
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Numbers, Patterns


@dataclass
class Weights:
    by_engine: dict[Counted | Level, dict[int, int]] = field(default_factory=dict)  # by ingredient
    plain: dict[Counted | Level, tuple[Numbers, Numbers]] = field(
        default_factory=dict
    )  # ingredients, and weights or rows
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


def as_patterns(alike: list[Constants]) -> Patterns:
    """These have one constant, and wildcards in the same places."""
    columns = zip(*[pattern.indices for pattern in alike], strict=True)
    return Patterns(alike[0].name, tuple([None if its[0] is None else np.array(its) for its in columns]), len(alike))


def plain_sum(summed: Summed, ingredients: Numbers, indices: list[Numbers]) -> list[Bulk]:
    """The weights of plain instances, given their indices by columns."""
    named = {variable.text: column for variable, column in zip(summed.node.variables, indices, strict=False)}
    if values := values_at_once(summed.node.body, named, len(ingredients)):
        return [Bulk(ingredients, values.numerators, Fraction(1, values.denominator))]
    by_value: dict[Exact, list[int]] = {}
    for ingredient, *its in zip(ingredients.tolist(), *[column.tolist() for column in indices], strict=True):
        if level := summed.level(tuple(its)):
            if isinstance(level.value, Formula):
                raise GiveUp
            by_value.setdefault(level.value, []).append(ingredient)
    return [Bulk(np.array(its), np.ones(len(its), np.int64), value) for value, its in by_value.items()]
