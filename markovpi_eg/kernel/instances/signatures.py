"""A hash of a sum that congruence cannot change, and the slots that congruence cannot move or drop.

The *signature* adds up those of the summands, so their order is lost. What follows a prefix counts as the multiset of
its components' leaders. Binders are left out, and so is every name that could be substituted. That is any name
if a count covers a constant with parameters, since a count takes it with any names.

A slot is *witnessed* if a summand whose signature is unique has it in its channel or message, or hands it to a
witnessed slot of a component that is unique there. Two congruent copies of the sum then agree in that slot.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.fragments.layout import STORE_FULL
from markovpi_eg.kernel.instances.layout import FAULTY, IS_BLIND, IS_COMPONENT, SUMMAND, Nodes
from markovpi_eg.kernel.instances.machine import mixed
from markovpi_eg.kernel.instances.unfolding import name_in, unfold_prefix, unfold_sum
from markovpi_eg.kernel.packing import LOW_62, MISSING, Integers

_MOST_COMPARED = 64  # components of one prefix


class Screen(NamedTuple):
    leader: Integers  # by node: one of all those that could be congruent to it
    witnessed: Integers  # by node, a bit for each slot. Empty if no node has slots
    signatures: Integers  # by task. Negative where a node that follows is not settled
    masks: Integers  # by task: what is witnessed now, with the bits past its slots set
    summand_signatures: Integers
    summand_masks: Integers


def sign(nodes: Nodes, screen: Screen, node: int, task: int) -> int:
    """Returns the number of summands."""
    records, slots = nodes.records, nodes.records.slots[node]
    sums, total, count = unfold_sum(nodes, node), 0, 0
    for entry in range(sums):
        its = nodes.entries.node[entry]
        total = total + (mixed(its) if records.sort[its] == FAULTY else 0) & LOW_62
        for item in range(records.first_item[its], records.end_item[its]):
            if nodes.heads.form[nodes.items.head[item]] > SUMMAND:
                end = unfold_prefix(nodes, sums, entry, item, 0) if count < len(screen.summand_masks) else STORE_FULL
                if end < 0:
                    screen.signatures[task] = -1 - node
                    return 0 if end == MISSING else end
                screen.summand_signatures[count] = signature = _of_summand(nodes, screen, item, sums, end)
                screen.summand_masks[count] = _mask(nodes, screen, entry, item, sums, end) if slots else 0
                total, count = total + signature & LOW_62, count + 1
    screen.signatures[task] = total
    if slots:
        screen.masks[task] = _witnessed(screen, count, -1 << slots)
    return sums if sums < 0 else count


def _of_summand(nodes: Nodes, screen: Screen, item: int, first: int, end: int) -> int:
    head = nodes.items.head[item]
    signature = mixed(nodes.program.forms.alike[nodes.heads.form[head]] << 32 | nodes.items.rate[item])
    signature = mixed(signature + (0 if nodes.registers[IS_BLIND] else nodes.heads.signature[head]))
    for part in range(first, end):
        node = nodes.entries.node[part]
        if nodes.records.flags[node] & IS_COMPONENT:
            signature = signature + (nodes.entries.copies[part] * mixed(screen.leader[node]) & LOW_62) & LOW_62
    return mixed(signature)


def _mask(nodes: Nodes, screen: Screen, entry: int, item: int, first: int, end: int) -> int:
    heads, entries, head = nodes.heads, nodes.entries, nodes.items.head[item]
    slots, mask = entries.first_bound[entry], 0
    for at in range(heads.first_name[head] + heads.arguments[head], heads.first_name[head + 1]):
        name = name_in(nodes, entry, at)
        mask |= 1 << name if name >= 0 else 0
    for part in range(first, end if end - first <= _MOST_COMPARED else first):
        node, alike = entries.node[part], 0
        for other in range(first, end):
            alike += int(screen.leader[entries.node[other]] == screen.leader[node])
        for slot in range(nodes.records.slots[node] if alike == 1 and nodes.records.flags[node] & IS_COMPONENT else 0):
            name = nodes.entry_names[entries.first_name[part] + slot]
            mask |= 1 << name if 0 <= name < slots and screen.witnessed[node] >> slot & 1 else 0
    return mask


def _witnessed(screen: Screen, summands: int, mask: int) -> int:
    for summand in range(summands):
        if screen.summand_masks[summand] & ~mask:
            alike = 0
            for other in range(summands):
                alike += int(screen.summand_signatures[other] == screen.summand_signatures[summand])
            mask |= screen.summand_masks[summand] if alike == 1 else 0
    return mask
