"""The loop that writes the summands of nodes into the catalogue, for the loops over fragments and over agents."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.fragments.layout import MAY_RECEIVE, MAY_SEND, Catalogue
from markovpi_eg.kernel.instances.layout import (
    ENOUGH,
    FAULTY,
    FRESH,
    HAS_BINDERS,
    IS_COMPONENT,
    IS_REFERRED,
    IS_USED,
    MOST_NAMES,
    NEXT,
    PART,
    SUMMAND,
    TASK,
    WANTED,
    WIDEST,
    Nodes,
)
from markovpi_eg.kernel.instances.unfolding import name_in, unfold_prefix, unfold_sum, want
from markovpi_eg.kernel.packing import DONE, MISSING, OUTPUT_FULL, PAUSED, Integers

# The numbers of rows in the catalogue. Those from SUMMANDS on can be taken back.
KINDS, SLOTS, COLOURS, SUMMANDS, GROUPS, PARTS, OPERANDS = range(7)


class Outlines(NamedTuple):
    first_group: Integers
    end_group: Integers


class Listing(NamedTuple):
    sizes: Integers
    first_edge: Integers  # one number: where the edges of a star begin
    kind_of: Integers  # by node, plus 1
    outline_of: Integers  # by node that is referred, plus 1
    outlines: Outlines  # what the e-graph has made of those, over their slots
    actions: Integers  # by form, as the rules have labelled it
    arities: Integers
    rates: Integers  # the catalogue's number for each
    channels: Integers


def list_kinds(nodes: Nodes, catalogue: Catalogue, listing: Listing, tasks: Integers, effort: int) -> int:
    """List the kinds that are asked for, and then those from NEXT on while few are waiting, until ENOUGH."""
    registers, sizes = nodes.registers, listing.sizes
    while effort >= 0:
        is_asked, wanted = registers[TASK] < len(tasks), registers[WANTED]
        kind = tasks[registers[TASK]] if is_asked else registers[NEXT]
        if not is_asked and (kind >= registers[ENOUGH] or not 0 < sizes[KINDS] - kind <= registers[WIDEST]):
            return DONE
        summands, groups, parts, operands = sizes[SUMMANDS], sizes[GROUPS], sizes[PARTS], sizes[OPERANDS]
        is_due = catalogue.kinds.node[kind] >= 0 and catalogue.kinds.first_summand[kind] < 0
        status = _list(nodes, catalogue, listing, catalogue.kinds.node[kind]) if is_due else MISSING
        effort -= 1 + sizes[PARTS] - parts
        if status < 0:
            sizes[SUMMANDS], sizes[GROUPS], sizes[PARTS], sizes[OPERANDS] = summands, groups, parts, operands
            registers[WANTED] = registers[WANTED] if is_asked else wanted
            if status != MISSING:
                return status
        else:
            catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind] = summands, sizes[SUMMANDS]
        registers[TASK if is_asked else NEXT] += 1
    return PAUSED


def _list(nodes: Nodes, catalogue: Catalogue, listing: Listing, node: int) -> int:
    records, sums = nodes.records, unfold_sum(nodes, node)
    status = min(sums, 0)
    for entry in range(sums):
        its = nodes.entries.node[entry]
        if records.sort[its] == FAULTY:
            return want(nodes, its)
        for item in range(records.first_item[its], records.end_item[its]):
            if nodes.heads.form[nodes.items.head[item]] > SUMMAND:
                added = _add_summand(nodes, catalogue, listing, sums, entry, item)
                if added < 0 and added != MISSING:
                    return added
                status = min(status, added)
    return status


def _add_summand(nodes: Nodes, catalogue: Catalogue, listing: Listing, sums: int, entry: int, item: int) -> int:
    sizes, summands, heads, head = listing.sizes, catalogue.summands, nodes.heads, nodes.items.head[item]
    first, last = heads.first_name[head] + heads.arguments[head], heads.first_name[head + 1]
    summand, end = sizes[SUMMANDS], unfold_prefix(nodes, sums, entry, item, IS_REFERRED)
    if end < 0 or summand == len(summands.action) or sizes[OPERANDS] + last - first > len(catalogue.operands):
        return end if end < 0 else OUTPUT_FULL
    summands.action[summand], summands.arity[summand] = (
        listing.actions[heads.form[head]],
        listing.arities[heads.form[head]],
    )
    summands.rate[summand] = listing.rates[nodes.items.rate[item]] if nodes.items.rate[item] else 0
    summands.copies[summand], summands.first_operand[summand] = 1, sizes[OPERANDS]
    for at in range(first, last):
        _add_operand(catalogue, listing, name_in(nodes, entry, at))
    summands.first_group[summand] = sizes[GROUPS]
    for part in range(sums, end):
        status = _add_entry(nodes, catalogue, listing, part)
        if status < 0:
            return status
    summands.end_group[summand], sizes[SUMMANDS] = sizes[GROUPS], summand + 1
    return 0


def _add_entry(nodes: Nodes, catalogue: Catalogue, listing: Listing, entry: int) -> int:
    """A component is a group of one part, and a restriction a group of none."""
    records, entries, sizes = nodes.records, nodes.entries, listing.sizes
    node, copies, binders = entries.node[entry], entries.copies[entry], 0
    if records.flags[node] & IS_REFERRED:
        return _add_outline(nodes, catalogue, listing, entry)
    if records.flags[node] & HAS_BINDERS and copies > 1:  # groups cannot be nested
        return want(nodes, node)
    if not _has_room(catalogue, listing, 1, MOST_NAMES):
        return OUTPUT_FULL
    records.flags[node] |= IS_USED
    if records.flags[node] & IS_COMPONENT:
        _add_group(catalogue, listing, 1, entries.first_bound[entry], 0, 0, 1)
        _add_part(catalogue, listing, kind_of(nodes, catalogue, listing, node), copies)
        for slot in range(records.slots[node]):
            _add_operand(catalogue, listing, nodes.entry_names[entries.first_name[entry] + slot])
        return 0
    for item in range(records.first_item[node], records.end_item[node]):
        if nodes.heads.form[nodes.items.head[item]] < PART:
            rate = nodes.items.rate[item]
            catalogue.operands[sizes[OPERANDS] + binders], binders = listing.rates[rate - 1] if rate else 0, binders + 1
    if binders:
        _add_group(catalogue, listing, 1, entries.first_bound[entry], binders, sizes[OPERANDS], 0)
        sizes[OPERANDS] += binders
    return 0


def _add_outline(nodes: Nodes, catalogue: Catalogue, listing: Listing, entry: int) -> int:
    groups, parts, entries = catalogue.groups, catalogue.parts, nodes.entries
    node, copies, base = entries.node[entry], entries.copies[entry], nodes.registers[FRESH]
    outline, slots = listing.outline_of[node] - 1, nodes.records.slots[node]
    if outline < 0:
        return want(nodes, node)
    for group in range(listing.outlines.first_group[outline], listing.outlines.end_group[outline]):
        first, end, binders = groups.first_part[group], groups.end_part[group], groups.binders[group]
        if not _has_room(catalogue, listing, end - first, (end - first) * (slots + binders)):
            return OUTPUT_FULL
        times = groups.copies[group] * (copies if binders else 1)
        _add_group(catalogue, listing, times, base, binders, groups.first_rate[group], end - first)
        for part in range(first, end):
            _add_part(catalogue, listing, parts.kind[part], parts.copies[part] * (1 if binders else copies))
            for at in range(
                parts.first_operand[part], parts.first_operand[part] + catalogue.kinds.slots[parts.kind[part]]
            ):
                name = catalogue.operands[at]
                if 0 <= name < slots:
                    _add_operand(catalogue, listing, nodes.entry_names[entries.first_name[entry] + name])
                else:
                    catalogue.operands[listing.sizes[OPERANDS]] = name if name < 0 else base + name - slots
                    listing.sizes[OPERANDS] += 1
    return 0


def _has_room(catalogue: Catalogue, listing: Listing, parts: int, operands: int) -> bool:
    """For a group, and for a new kind."""
    sizes = listing.sizes
    return bool(
        sizes[GROUPS] < len(catalogue.groups.base)
        and sizes[PARTS] + parts <= len(catalogue.parts.kind)
        and sizes[OPERANDS] + operands <= len(catalogue.operands)
        and sizes[KINDS] < len(catalogue.kinds.slots)
        and sizes[SLOTS] + MOST_NAMES <= len(catalogue.slots.role)
        and sizes[COLOURS] + MOST_NAMES <= len(catalogue.colours)
    )


def _add_group(
    catalogue: Catalogue, listing: Listing, copies: int, base: int, binders: int, rates: int, parts: int
) -> None:
    groups, group, first = catalogue.groups, listing.sizes[GROUPS], listing.sizes[PARTS]
    groups.copies[group], groups.base[group], groups.binders[group], groups.first_rate[group] = (
        copies,
        base,
        binders,
        rates,
    )
    groups.first_part[group], groups.end_part[group], listing.sizes[GROUPS] = first, first + parts, group + 1


def _add_part(catalogue: Catalogue, listing: Listing, kind: int, copies: int) -> None:
    parts, part = catalogue.parts, listing.sizes[PARTS]
    parts.kind[part], parts.copies[part], parts.first_operand[part] = kind, copies, listing.sizes[OPERANDS]
    listing.sizes[PARTS] = part + 1


def _add_operand(catalogue: Catalogue, listing: Listing, name: int) -> None:
    catalogue.operands[listing.sizes[OPERANDS]] = name if name >= 0 else listing.channels[-1 - name >> 1]
    listing.sizes[OPERANDS] += 1


def kind_of(nodes: Nodes, catalogue: Catalogue, listing: Listing, node: int) -> int:
    """It has no symmetry, so it is drawn as a star with a colour of its own for each slot."""
    kinds, sizes, slots = catalogue.kinds, listing.sizes, nodes.records.slots[node]
    if listing.kind_of[node] == 0:
        kind, first_slot, first_vertex = sizes[KINDS], sizes[SLOTS], sizes[COLOURS]
        kinds.node[kind], kinds.first_summand[kind] = node, -1
        if slots:  # zeros that are never written take no memory
            kinds.slots[kind], kinds.first_slot[kind] = slots, first_slot
            kinds.first_vertex[kind], kinds.vertices[kind] = first_vertex, slots
            kinds.first_edge[kind], kinds.end_edge[kind] = listing.first_edge[0], listing.first_edge[0] + slots - 1
        for slot in range(slots):
            catalogue.slots.role[first_slot + slot], catalogue.slots.vertex[first_slot + slot] = first_slot + slot, slot
            catalogue.slots.threat[first_slot + slot] = MAY_SEND | MAY_RECEIVE
            catalogue.colours[first_vertex + slot] = first_vertex + slot
        sizes[KINDS], sizes[SLOTS], sizes[COLOURS] = kind + 1, first_slot + slots, first_vertex + slots
        listing.kind_of[node] = kind + 1
    return int(listing.kind_of[node] - 1)
