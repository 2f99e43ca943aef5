"""Which nodes the counts of a job are about."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from markovpi_eg.kernel.arithmetic import LARGEST
from markovpi_eg.kernel.instances.layout import IS_SETTLED
from markovpi_eg.kernel.instances.real_indices import whole_columns
from markovpi_eg.kernel.instances.store import NodeStore
from markovpi_eg.statespace.families import Numbers, Patterns

_AT_ONCE = 1 << 15  # nodes


class Matches(NamedTuple):
    """Pairs of a settled instance and the row of a pattern that covers it."""

    nodes: Numbers
    rows: Numbers


def matches(store: NodeStore, patterns: Patterns, among: Numbers | None = None) -> Matches:
    """Of all nodes, or of those `among` and the outsized ones."""
    records, some = store.records, slice(store.count) if among is None else among
    is_of_family = records.constant[some] == store.symbols.constant(patterns.constant)
    nodes: Numbers = np.flatnonzero(is_of_family & (records.flags[some] & IS_SETTLED != 0))
    nodes = nodes if among is None else among[nodes]
    parts = np.array_split(nodes, 1 + len(nodes) // max(_AT_ONCE, patterns.rows))
    whole = tuple(whole_columns(patterns.indices, store.symbols.reals(patterns.constant)))
    found = [_matches(store, replace(patterns, indices=whole), part) for part in parts]
    for node, (name, indices) in store.outsized().items():
        is_covered = np.full(patterns.rows, name == patterns.constant)
        for column, index in zip(patterns.indices, indices, strict=False):
            is_covered &= True if column is None else column.astype(object) == index
        found.append(Matches(np.full(is_covered.sum(), node), np.flatnonzero(is_covered)))
    return Matches(*map(np.concatenate, zip(*found, strict=True)))


def equal_pairs(ours: Numbers, theirs: Numbers) -> tuple[Numbers, Numbers]:
    """The positions on both sides of each pair of equal numbers, by ascending position among ours."""
    order = np.argsort(theirs, kind="stable")
    first, end = (theirs[order].searchsorted(ours, side) for side in ("left", "right"))
    counts = end - first
    positions = np.repeat(end - np.cumsum(counts), counts) + np.arange(counts.sum())
    return np.repeat(np.arange(len(ours)), counts), order[positions]


def _matches(store: NodeStore, patterns: Patterns, nodes: Numbers) -> Matches:
    ours: Numbers = np.zeros(len(nodes), np.int64)
    theirs: Numbers = np.zeros(patterns.rows, np.int64)
    last = max([-1, *[position for position, column in enumerate(patterns.indices) if column is not None]])
    columns = zip(islice(store.indices(nodes), last + 1), patterns.indices, strict=False)
    for position, (found, column) in enumerate(columns):
        if column is not None:
            small = np.where(np.abs(column) < LARGEST, column, LARGEST).astype(np.int64)  # No node has that index.
            ours, theirs = _combined(ours, theirs, found, small) if position else (found, small)
    places, rows = equal_pairs(ours, theirs)
    return Matches(nodes[places], rows)


def _combined(ours: Numbers, theirs: Numbers, found: Numbers, column: Numbers) -> tuple[Numbers, Numbers]:
    """Join a key and a further column into one key, in the same way for patterns and for nodes."""
    before, added = (
        np.unique(np.concatenate(pair), return_inverse=True)[1] for pair in ((ours, theirs), (found, column))
    )
    keys = before * len(added) + added
    return keys[: len(ours)], keys[len(ours) :]
