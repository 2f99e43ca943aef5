"""What the *plain* instances add to each count. Those are the ones that the kernel evaluates without the e-graph.

For `count(Q[2,_])`, the kernel lists the plain instances that match, and each gets the weight 1. If others match too,
the pattern is also left to the engine.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from markovpi_eg.engines.window import Window
from markovpi_eg.language.source import Position
from markovpi_eg.measures.arguments import generic_call
from markovpi_eg.measures.subjects import Constants, Counted, Level, Offers, Pattern, Summed
from markovpi_eg.measures.weights import Weights
from markovpi_eg.statespace.families import Numbers, Patterns, PlainInstances, exact_array


def count_plain(
    plain: PlainInstances, window: Window, counted: Mapping[Counted, Position], weights: Weights, among: Numbers | None
) -> dict[Pattern, Position]:
    """Fill in their weights. Returns the patterns that also match instances which the engine has.

    Until the table is complete, `among` names the ingredients that are asked about.
    """
    alike: dict[object, list[Constants]] = {}
    for subject in counted:
        if isinstance(subject, Constants):
            alike.setdefault((subject.name, *[index is None for index in subject.indices]), []).append(subject)
    short = {_as_patterns(group): group for group in alike.values()}
    long = [subject for subject in counted if isinstance(subject, Patterns)]
    offers = [subject for subject in counted if isinstance(subject, Offers)]
    sums = {
        subject: Patterns(subject.name, subject.indices, 1, keeps_zeros=True)
        for subject in counted
        if isinstance(subject, Summed)
    }
    plain.watch([*short, *long, *sums.values()], [str(subject.channel) for subject in offers], is_last=among is None)
    left: dict[Pattern, Position] = {}
    shown = []
    for patterns, group in short.items():
        ingredients, rows, others = plain.covered(patterns, among)
        order = np.argsort(rows, kind="stable")
        by_row = np.split(ingredients[order], rows[order].searchsorted(range(1, len(group))))
        for subject, matched in zip(group, by_row, strict=True):
            weights.plain[subject] = matched, np.ones(len(matched), np.int64)
        left |= {group[row]: counted[group[row]] for row in sorted({row for row, _ in others})}
        shown += others
    for patterns in long:
        ingredients, rows, others = plain.covered(patterns, among)
        weights.plain[patterns] = ingredients, rows
        weights.rows[patterns] = {row: Constants(patterns.constant, patterns.row(row)) for row, _ in others}
        shown += others
    for summed, patterns in sums.items():
        ingredients, _, others = plain.covered(patterns, among)
        weights.summed[summed] = ingredients, plain.indices(ingredients, summed.name)
        left |= {summed: counted[summed]} if others else {}
        shown += others
    window.admit([generic_call(instance, window) for _, instance in shown])
    return left


def plain_offers(
    plain: PlainInstances, counted: Mapping[Counted, Position]
) -> dict[Counted | Level, tuple[Numbers, Numbers]]:
    offers = [subject for subject in counted if isinstance(subject, Offers)]
    return {subject: plain.offers(str(subject.channel), subject.outputs) for subject in offers}


def _as_patterns(alike: list[Constants]) -> Patterns:
    """These have one constant, and wildcards in the same places."""
    columns = zip(*[pattern.indices for pattern in alike], strict=True)
    indices = [None if column[0] is None else exact_array(column) for column in columns]
    return Patterns(alike[0].name, tuple(indices), len(alike))
