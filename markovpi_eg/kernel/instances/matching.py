"""Which nodes the counts of a job are about."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from markovpi_eg.kernel.arithmetic import LARGEST
from markovpi_eg.kernel.instances.layout import IS_SETTLED, SUM, SUMMAND
from markovpi_eg.kernel.instances.store import NodeStore
from markovpi_eg.language import syntax
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Numbers, Patterns

_AT_ONCE = 1 << 15  # nodes


class Matches(NamedTuple):
    """Pairs of a settled instance and the row of a pattern that covers it."""

    nodes: Numbers
    rows: Numbers


def matches(store: NodeStore, patterns: Patterns) -> Matches:
    records, count = store.records, store.count
    is_its = records.constant[:count] == store.translation.constants[patterns.constant]
    nodes = np.flatnonzero(is_its & (records.flags[:count] & IS_SETTLED != 0))
    parts = np.array_split(nodes, 1 + len(nodes) // max(_AT_ONCE, patterns.rows))
    return Matches(*map(np.concatenate, zip(*[_matches(store, patterns, part) for part in parts], strict=True)))


def _matches(store: NodeStore, patterns: Patterns, nodes: Numbers) -> Matches:
    ours: Numbers
    theirs: Numbers
    ours, theirs = np.zeros(len(nodes), np.int64), np.zeros(patterns.rows, np.int64)
    last = max([-1, *[position for position, column in enumerate(patterns.indices) if column is not None]])
    for position, (found, column) in enumerate(
        zip(islice(store.indices(nodes), last + 1), patterns.indices, strict=False)
    ):
        if column is not None:
            if column.dtype == object or np.abs(column).max() >= LARGEST:
                raise GiveUp
            ours, theirs = _combined(ours, theirs, found, column) if position else (found, column)
    order = np.argsort(theirs, kind="stable")
    first, end = (theirs[order].searchsorted(ours, side) for side in ("left", "right"))
    counts = end - first
    positions = np.repeat(end - np.cumsum(counts), counts) + np.arange(counts.sum())
    return Matches(np.repeat(nodes, counts), order[positions])


def offers(store: NodeStore, channel: str, is_output: bool) -> Numbers:
    """By node: its summands that are outputs, or inputs, on a global channel that is never passed."""
    heads, forms = store.heads, store.translation.forms.keys
    side = [
        number for number, form in enumerate(forms) if form.prefix is (syntax.Send if is_output else syntax.Receive)
    ]
    is_offer = np.isin(heads.form, side)
    if (number := store.channel_number(channel)) is None:
        return np.zeros(store.count, np.int64)
    is_offer[is_offer] = store.nodes.head_names[(heads.first_name + heads.arguments)[is_offer]] == -1 - 2 * number
    items, owners = store.items_of(np.flatnonzero(store.records.sort[: store.count] == SUM))
    total = more = np.bincount(owners[is_offer[store.items.head[items]]], minlength=store.count)
    calls = heads.form[store.items.head[items]] <= SUMMAND
    callers, callees = owners[calls], store.items.child[items[calls]]
    while (more := np.bincount(callers, more[callees], store.count).astype(np.int64)).any():
        total = total + more
    return total


def _combined(ours: Numbers, theirs: Numbers, found: Numbers, column: Numbers) -> tuple[Numbers, Numbers]:
    """One key from two, on both sides."""
    before, added = (
        np.unique(np.concatenate(pair), return_inverse=True)[1] for pair in ((ours, theirs), (found, column))
    )
    keys = before * len(added) + added
    return keys[: len(ours)], keys[len(ours) :]
