"""What the instances that the kernel has evaluated itself add to each count."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from markovpi_eg.engines.window import Window
from markovpi_eg.language.lint import constants_called
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula
from markovpi_eg.measures.columns import Bulk
from markovpi_eg.measures.instances import generic_call
from markovpi_eg.measures.ranges import values_at_once
from markovpi_eg.measures.subjects import Constants, Counted, Level, Offers, Pattern, Summed
from markovpi_eg.measures.weights import Weights
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Numbers, Patterns, PlainInstances


def count_plain(
    plain: PlainInstances, window: Window, counted: Mapping[Counted, Position], weights: Weights, is_last: bool
) -> dict[Pattern, Position]:
    """Fill in their weights. Returns the patterns that also match instances which the engine has."""
    alike: dict[object, list[Constants]] = {}
    for subject in counted:
        if isinstance(subject, Constants):
            alike.setdefault((subject.name, *[index is None for index in subject.indices]), []).append(subject)
    short = {_as_patterns(group): group for group in alike.values()}
    long = [subject for subject in counted if isinstance(subject, Patterns)]
    offers = [subject for subject in counted if isinstance(subject, Offers)]
    sums = [(Patterns(its.name, its.indices, 1, keeps_zeros=True), its) for its in counted if isinstance(its, Summed)]
    called = constants_called([window.definitions.statements.init], window.definitions.statements)
    if window.definitions.features.has_formulas and not called.issuperset([its.constant for its in short]):
        raise GiveUp  # what nothing calls is looked at only when all states are known
    plain.watch(
        [*short, *long, *[patterns for patterns, _ in sums]], [str(subject.channel) for subject in offers], is_last
    )
    left: dict[Pattern, Position] = {}
    shown = []
    for patterns, group in short.items():
        ingredients, rows, others = plain.covered(patterns)
        order = np.argsort(rows, kind="stable")
        for subject, its in zip(group, np.split(order, rows[order].searchsorted(range(1, len(group)))), strict=True):
            weights.plain[subject] = ingredients[its], np.ones(len(its), np.int64)
        left |= {group[row]: counted[group[row]] for row in sorted({row for row, _ in others})}
        shown += others
    for patterns in long:
        ingredients, rows, others = plain.covered(patterns)
        weights.plain[patterns] = ingredients, rows
        weights.rows[patterns] = {row: Constants(patterns.constant, patterns.row(row)) for row, _ in others}
        shown += others
    for patterns, summed in sums:
        ingredients, _, others = plain.covered(patterns)
        weights.summed[summed] = _sum(summed, ingredients, plain.indices(ingredients, len(summed.indices)))
        left |= {summed: counted[summed]} if others else {}
        shown += others
    window.admit([generic_call(instance, window) for _, instance in shown])
    return left


def plain_offers(
    plain: PlainInstances, counted: Mapping[Counted, Position]
) -> dict[Counted | Level, tuple[Numbers, Numbers]]:
    return {its: plain.offers(str(its.channel), its.outputs) for its in counted if isinstance(its, Offers)}


def _as_patterns(alike: list[Constants]) -> Patterns:
    """These have one constant, and wildcards in the same places."""
    columns = zip(*[pattern.indices for pattern in alike], strict=True)
    return Patterns(alike[0].name, tuple([None if its[0] is None else np.array(its) for its in columns]), len(alike))


def _sum(summed: Summed, ingredients: Numbers, indices: list[Numbers]) -> list[Bulk]:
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
