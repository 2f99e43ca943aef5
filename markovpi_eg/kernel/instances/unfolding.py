"""Follows the calls that no prefix guards: from a sum to all its summands, and from a prefix to all its components.

Both fill `Nodes.entries`, with names that are global channels or places: the sum's slots, then the names that the
prefix receives, then fresh ones.
"""

from __future__ import annotations

from markovpi_eg.kernel.instances.layout import (
    ENTRIES,
    ENTRY_NAMES,
    FRESH,
    IS_COMPONENT,
    IS_SETTLED,
    IS_ZERO,
    MATCH,
    MISMATCH,
    PART,
    WANTED,
    Nodes,
)
from markovpi_eg.kernel.packing import HARD, MISSING, STORE_FULL
from markovpi_eg.language.limits import COPIES

_MOST_ENTRIES = 1 << 17


def unfold_sum(nodes: Nodes, node: int, names: int, decides: bool) -> int:
    """The entries from 0 are the node and all its summands that are calls or matches. Returns their number.

    The first of the entries' names are those in the node's slots, of which so many are private and distinct. Unless it
    `decides` the matches by those, it enters every match and no mismatch, as if all names were one.
    """
    registers, entries = nodes.registers, nodes.entries
    entries.node[0], entries.copies[0], entries.first_name[0] = node, 1, 0
    registers[ENTRIES], registers[ENTRY_NAMES], registers[FRESH] = 1, nodes.records.slots[node], names
    return _unfold(nodes, 0, 0, 0, decides)


def unfold_prefix(nodes: Nodes, sums: int, entry: int, item: int, stops_at: int) -> int:
    """The entries from `sums` on are what follows a prefix, down to components and to nodes with the flag `stops_at`.

    Returns their end. If the node that follows is not settled yet, it is wanted.
    """
    registers, entries, child = nodes.registers, nodes.entries, nodes.items.child[item]
    if not nodes.records.flags[child] & IS_SETTLED:
        return want(nodes, child)
    registers[ENTRIES] = sums
    registers[ENTRY_NAMES] = entries.first_name[sums - 1] + nodes.records.slots[entries.node[sums - 1]]
    form = nodes.heads.form[nodes.items.head[item]]
    registers[FRESH] = entries.first_bound[entry] + nodes.program.forms.received[form]
    status = _add_entry(nodes, entry, item, stops_at)
    return _unfold(nodes, sums, IS_COMPONENT | stops_at, stops_at, True) if status >= 0 else status


def want(nodes: Nodes, node: int) -> int:
    if nodes.registers[WANTED] < len(nodes.wanted):
        nodes.wanted[nodes.registers[WANTED]] = node
        nodes.registers[WANTED] += 1
    return MISSING


def name_in(nodes: Nodes, entry: int, at: int) -> int:
    """What a name of a head stands for in an entry."""
    name: int = nodes.head_names[at]
    slots = nodes.records.slots[nodes.entries.node[entry]]
    if name >= slots:
        name += nodes.entries.first_bound[entry] - slots
    elif name >= 0:
        name = nodes.entry_names[nodes.entries.first_name[entry] + name]
    return name


def is_test(form: int) -> bool:
    return MATCH <= form <= MISMATCH


def end_item(nodes: Nodes, entry: int) -> int:
    """Where an entry's items end. One behind a match that is not entered has none."""
    return int(nodes.records.end_item[nodes.entries.node[entry]]) if nodes.entries.copies[entry] else 0


def _unfold(nodes: Nodes, entry: int, stops_at: int, keeps: int, decides: bool) -> int:
    registers, records, heads = nodes.registers, nodes.records, nodes.heads
    while entry < registers[ENTRIES]:
        node, nodes.entries.first_bound[entry] = nodes.entries.node[entry], registers[FRESH]
        for item in range(records.first_item[node], 0 if records.flags[node] & stops_at else end_item(nodes, entry)):
            head = nodes.items.head[item]
            registers[FRESH] += int(heads.form[head] < PART)
            status = _add_entry(nodes, entry, item, keeps) if PART <= heads.form[head] <= MISMATCH else 0
            if status < 0:
                return status
            if is_test(heads.form[head]):
                end = heads.first_name[head + 1]
                is_same = not decides or name_in(nodes, entry, end - 2) == name_in(nodes, entry, end - 1)
                nodes.entries.copies[registers[ENTRIES] - 1] = int(is_same == (heads.form[head] == MATCH))
        entry += 1
    return entry


def _add_entry(nodes: Nodes, parent: int, item: int, keeps: int) -> int:
    """A node that is 0 is left out, unless it has the flag `keeps` or stands behind a match."""
    registers, entries = nodes.registers, nodes.entries
    entry, first, head, child = (
        registers[ENTRIES],
        registers[ENTRY_NAMES],
        nodes.items.head[item],
        nodes.items.child[item],
    )
    if nodes.records.flags[child] & (IS_ZERO | keeps) == IS_ZERO and not is_test(nodes.heads.form[head]):
        return 0
    if entry >= _MOST_ENTRIES or float(entries.copies[parent]) * nodes.heads.copies[head] > COPIES:
        return HARD
    if entry == len(entries.node) or first + nodes.records.slots[child] > len(nodes.entry_names):
        return STORE_FULL
    entries.node[entry], entries.first_name[entry] = child, first
    entries.parent[entry], entries.item[entry] = parent, item
    entries.copies[entry] = entries.copies[parent] * nodes.heads.copies[head]
    for slot in range(nodes.records.slots[child]):
        nodes.entry_names[first + slot] = name_in(nodes, parent, nodes.heads.first_name[head] + slot)
    registers[ENTRIES], registers[ENTRY_NAMES] = entry + 1, first + nodes.records.slots[child]
    return 0
