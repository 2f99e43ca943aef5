"""The loop that writes the summands of nodes into the catalogue, for the loops over fragments and over agents."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.egraph.sums import INPUT, JOINT
from markovpi_eg.kernel.fragments.layout import MAY_RECEIVE, MAY_SEND, Catalogue
from markovpi_eg.kernel.instances.layout import (
    ENOUGH,
    FAULTY,
    FRESH,
    HAS_BINDERS,
    IS_COMPONENT,
    IS_REFERRED,
    IS_USED,
    MISMATCH,
    MOST_SLOTS,
    NEXT,
    ONLY_WAITS,
    PART,
    TASK,
    WANTED,
    WIDEST,
    Nodes,
)
from markovpi_eg.kernel.instances.unfolding import end_item, name_in, unfold_prefix, unfold_sum, want
from markovpi_eg.kernel.keys import intern, natural, read, signed
from markovpi_eg.kernel.packing import DONE, KEYS, MISSING, OUTPUT_FULL, PAUSED, STORE_FULL, Integers, Keys

# The numbers of rows in the catalogue. Those from SUMMANDS on can be taken back.
KINDS, SLOTS, COLOURS, SUMMANDS, GROUPS, PARTS, OPERANDS = range(7)


class Outlines(NamedTuple):
    first_group: Integers
    end_group: Integers


class Listing(NamedTuple):
    sizes: Integers
    first_edge: Integers  # one number: where the edges of a star begin
    kind_of: Integers  # by node with distinct private names, plus 1
    outline_of: Integers  # by node that is referred, plus 1
    outlines: Outlines  # what the e-graph has made of those, over their slots
    patterns: Keys  # a node, and for each slot a global channel or the rank of a private name
    special_kinds: Integers  # by pattern
    channels: Integers  # the catalogue's name for each
    offers: Integers  # by task, while they are counted


def list_kinds(
    nodes: Nodes, catalogue: Catalogue, listing: Listing, tasks: Integers, label: int, channel: int, effort: int
) -> int:
    """List the summands of some kinds; or with the label of an offer, only count those that they have on a channel."""
    if label >= 0:
        return _count_offers(nodes, catalogue, listing, tasks, label, channel)
    return _list_ahead(nodes, catalogue, listing, tasks, effort)


def _count_offers(
    nodes: Nodes, catalogue: Catalogue, listing: Listing, tasks: Integers, label: int, channel: int
) -> int:
    heads = nodes.heads
    for task in range(len(tasks)):
        sums, listing.offers[task] = _unfold_kind(nodes, catalogue, listing, tasks[task]), 0
        if sums < 0:
            return sums
        for entry in range(sums):
            for item in range(nodes.records.first_item[nodes.entries.node[entry]], end_item(nodes, entry)):
                head = nodes.items.head[item]
                own = nodes.program.forms.label[heads.form[head]] if heads.form[head] > MISMATCH else -1
                if own == label or (own == JOINT and label == INPUT):
                    first = heads.first_name[head] + heads.arguments[head]
                    for at in range(first, heads.first_name[head + 1] if own == JOINT else first + 1):
                        listing.offers[task] += int(name_in(nodes, entry, at) == channel)
    return DONE


def _list_ahead(nodes: Nodes, catalogue: Catalogue, listing: Listing, tasks: Integers, effort: int) -> int:
    """List the kinds that are asked for, and then those from NEXT on while few are waiting, until ENOUGH."""
    registers, sizes = nodes.registers, listing.sizes
    while effort >= 0:
        is_asked, wanted = registers[TASK] < len(tasks), registers[WANTED]
        kind = tasks[registers[TASK]] if is_asked else registers[NEXT]
        if not is_asked and (kind >= registers[ENOUGH] or not 0 < sizes[KINDS] - kind <= registers[WIDEST]):
            return DONE
        summands, groups, parts, operands = sizes[SUMMANDS], sizes[GROUPS], sizes[PARTS], sizes[OPERANDS]
        is_due = catalogue.kinds.node[kind] >= 0 and catalogue.kinds.first_summand[kind] < 0
        status = _list(nodes, catalogue, listing, kind, is_asked) if is_due else MISSING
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


def _unfold_kind(nodes: Nodes, catalogue: Catalogue, listing: Listing, kind: int) -> int:
    node, pattern = catalogue.kinds.node[kind], catalogue.kinds.pattern[kind]
    if pattern:
        read(listing.patterns, pattern - 1, nodes.code)
    for slot in range(nodes.records.slots[node]):
        nodes.entry_names[slot] = signed(nodes.code[1 + slot]) if pattern else slot
    return unfold_sum(nodes, node, catalogue.kinds.slots[kind], True)


def _list(nodes: Nodes, catalogue: Catalogue, listing: Listing, kind: int, is_asked: bool) -> int:
    records, sums = nodes.records, _unfold_kind(nodes, catalogue, listing, kind)
    status = min(sums, 0)
    for entry in range(sums):
        node = nodes.entries.node[entry]
        if records.sort[node] == FAULTY and nodes.entries.copies[entry]:
            catalogue.kinds.fault[kind] = node if is_asked else catalogue.kinds.fault[kind]
            return MISSING
        for item in range(records.first_item[node], end_item(nodes, entry)):
            form = nodes.heads.form[nodes.items.head[item]]
            if form > MISMATCH and nodes.program.forms.label[form] >= 0:
                added = _add_summand(nodes, catalogue, listing, sums, entry, item)
                if added < 0 and added != MISSING:
                    return added
                status = min(status, added)
    return status


def _add_summand(nodes: Nodes, catalogue: Catalogue, listing: Listing, sums: int, entry: int, item: int) -> int:
    sizes, summands, heads, head = listing.sizes, catalogue.summands, nodes.heads, nodes.items.head[item]
    first, last = heads.first_name[head] + heads.arguments[head], heads.first_name[head + 1]
    summand, child, records = sizes[SUMMANDS], nodes.items.child[item], nodes.records
    # The most common sort of child is a plain component without names, which needs no unfolding.
    is_bare = records.slots[child] == 0 and records.flags[child] & (IS_COMPONENT | IS_REFERRED) == IS_COMPONENT
    end = sums if is_bare else unfold_prefix(nodes, sums, entry, item, IS_REFERRED)
    if end < 0 or summand == len(summands.action) or sizes[OPERANDS] + 2 * (last - first) >= len(catalogue.operands):
        return end if end < 0 else OUTPUT_FULL
    forms, summands.rate[summand] = nodes.program.forms, nodes.items.rate[item]
    summands.action[summand], summands.arity[summand] = forms.label[heads.form[head]], forms.arity[heads.form[head]]
    summands.copies[summand], summands.first_operand[summand] = 1, sizes[OPERANDS]
    if summands.action[summand] == JOINT:
        _add_operand(catalogue, listing, last - first)
    for at in range(first, last):
        _add_operand(catalogue, listing, name_in(nodes, entry, at))
        if summands.action[summand] == JOINT:
            _add_operand(catalogue, listing, nodes.program.arities[forms.first_arity[heads.form[head]] + at - first])
    summands.first_group[summand] = sizes[GROUPS]
    status = _add_bare(nodes, catalogue, listing, child, heads.copies[head]) if is_bare else 0
    for part in range(sums, end):
        status = _add_entry(nodes, catalogue, listing, part) if status >= 0 else status
    summands.end_group[summand], sizes[SUMMANDS] = sizes[GROUPS], summand + 1
    return status


def _add_bare(nodes: Nodes, catalogue: Catalogue, listing: Listing, node: int, copies: int) -> int:
    if not _has_room(catalogue, listing, 1, 0):
        return OUTPUT_FULL
    nodes.records.flags[node] |= IS_USED
    _add_group(catalogue, listing, 1, 0, 0, 0, 1)
    _add_part(catalogue, listing, _kind_of(nodes, catalogue, listing, node), copies)
    return 0


def _add_entry(nodes: Nodes, catalogue: Catalogue, listing: Listing, entry: int) -> int:
    """A component is a group of one part, and a restriction a group of none."""
    records, entries, sizes = nodes.records, nodes.entries, listing.sizes
    node, copies, binders = entries.node[entry], entries.copies[entry], 0
    if records.flags[node] & IS_REFERRED:
        return _add_outline(nodes, catalogue, listing, entry)
    if records.flags[node] & HAS_BINDERS and copies > 1:  # groups cannot be nested
        return want(nodes, node)
    if not _has_room(catalogue, listing, 1, MOST_SLOTS + records.end_item[node] - records.first_item[node]):
        return OUTPUT_FULL
    records.flags[node] |= IS_USED
    if records.flags[node] & IS_COMPONENT:
        _add_group(catalogue, listing, 1, entries.first_bound[entry], 0, 0, 1)
        return _add_component(nodes, catalogue, listing, entry)
    for item in range(records.first_item[node], records.end_item[node]):
        if nodes.heads.form[nodes.items.head[item]] < PART:
            catalogue.operands[sizes[OPERANDS] + binders], binders = nodes.items.rate[item], binders + 1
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
    """Whether the catalogue has room for a group of this size, and for a new kind."""
    sizes = listing.sizes
    return bool(
        sizes[GROUPS] < len(catalogue.groups.base)
        and sizes[PARTS] + parts <= len(catalogue.parts.kind)
        and sizes[OPERANDS] + operands <= len(catalogue.operands)
        and sizes[KINDS] < len(catalogue.kinds.slots)
        and sizes[SLOTS] + MOST_SLOTS <= len(catalogue.slots.role)
        and sizes[COLOURS] + MOST_SLOTS <= len(catalogue.colours)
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


def _add_component(nodes: Nodes, catalogue: Catalogue, listing: Listing, entry: int) -> int:
    """Add a component with its node's kind, or with a kind of its own if some names are global or equal."""
    node, first = nodes.entries.node[entry], nodes.entries.first_name[entry]
    names, code, slots, private = nodes.entry_names, nodes.code, nodes.records.slots[node], 0
    _add_part(catalogue, listing, 0, nodes.entries.copies[entry])
    for slot in range(slots):
        earliest = 0
        while names[first + earliest] != names[first + slot]:
            earliest += 1
        if names[first + slot] < 0 or earliest < slot:
            code[1 + slot] = code[1 + earliest] if earliest < slot else natural(names[first + slot])
        else:
            code[1 + slot], private = natural(private), private + 1
            _add_operand(catalogue, listing, names[first + slot])
    if private == slots:
        kind = _kind_of(nodes, catalogue, listing, node)
    else:
        code[0], known = node, listing.patterns.registers[KEYS]
        pattern = intern(listing.patterns, code, 1 + slots) if known < len(listing.special_kinds) else STORE_FULL
        if pattern < 0:
            return pattern
        if pattern == known:
            listing.special_kinds[pattern] = _add_kind(catalogue, listing, node, 1 + pattern, private)
        kind = listing.special_kinds[pattern]
    catalogue.parts.kind[listing.sizes[PARTS] - 1] = kind
    return 0


def _kind_of(nodes: Nodes, catalogue: Catalogue, listing: Listing, node: int) -> int:
    """That of a node whose names are private and distinct."""
    if listing.kind_of[node] == 0:
        kind = _add_kind(catalogue, listing, node, 0, nodes.records.slots[node])
        listing.kind_of[node] = kind + 1
        catalogue.kinds.only_waits[kind] = int(nodes.records.flags[node] & ONLY_WAITS != 0)
    return int(listing.kind_of[node]) - 1


def _add_kind(catalogue: Catalogue, listing: Listing, node: int, pattern: int, slots: int) -> int:
    """A plain node has no symmetry, so its kind is drawn as a star with a colour for each slot."""
    kinds, sizes = catalogue.kinds, listing.sizes
    kind, first_slot, first_vertex = sizes[KINDS], sizes[SLOTS], sizes[COLOURS]
    kinds.node[kind], kinds.first_summand[kind] = node, -1
    if pattern:  # Zeros that are never written take no memory.
        kinds.pattern[kind] = pattern
    if slots:
        kinds.slots[kind], kinds.first_slot[kind] = slots, first_slot
        kinds.first_vertex[kind], kinds.vertices[kind] = first_vertex, slots
        kinds.first_edge[kind], kinds.end_edge[kind] = listing.first_edge[0], listing.first_edge[0] + slots - 1
    for slot in range(slots):
        catalogue.slots.role[first_slot + slot], catalogue.slots.vertex[first_slot + slot] = first_slot + slot, slot
        catalogue.slots.threat[first_slot + slot] = MAY_SEND | MAY_RECEIVE
        catalogue.colours[first_vertex + slot] = first_vertex + slot
    sizes[KINDS], sizes[SLOTS], sizes[COLOURS] = kind + 1, first_slot + slots, first_vertex + slots
    return int(kind)
