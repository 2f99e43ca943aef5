"""A hash of a sum that congruence cannot change, and the slots that congruence cannot move or drop.

The *signature* adds up those of the summands, so their order is lost. What follows a prefix counts as the multiset of
its components' leaders. Binders are left out, and so is every name that could be substituted. That is any name
if a count covers a constant with parameters, since a count takes it with any names. Making two names one can decide a
match, so what stands behind a match counts as if it stood alone, and what stands behind a mismatch not at all.

A slot is *witnessed* if a summand whose signature is unique has it in its channel or message, or hands it to a
witnessed slot of a component that is unique there. So is one that a unique match compares with a witnessed slot or a
global channel. Two congruent copies of the sum then agree in that slot. The channels of a joint input have no order,
and so witness nothing.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.egraph.sums import JOINT
from markovpi_eg.kernel.instances.layout import FAULTY, IS_BLIND, IS_COMPONENT, IS_LASTING, MISMATCH, MOST_SLOTS, Nodes
from markovpi_eg.kernel.instances.machine import is_distinct, mixed
from markovpi_eg.kernel.instances.unfolding import end_item, is_test, name_in, unfold_prefix, unfold_sum
from markovpi_eg.kernel.packing import LOW_62, MISSING, STORE_FULL, Integers

_COUNTED = IS_COMPONENT | IS_LASTING
_MOST_COMPARED = 64  # components of one prefix


class Screen(NamedTuple):
    leader: Integers  # by node: one of all those that could be congruent to it
    rate_classes: Integers  # by rate, if two numbers can stand for one
    witnessed: Integers  # by node, a bit for each slot. Empty if no node has slots
    signatures: Integers  # by task. Negative where a node that follows is not settled
    masks: Integers  # by task: what is witnessed now, with the bits past its slots set
    summand_signatures: Integers  # those of the matches come last
    summand_masks: Integers


def sign(nodes: Nodes, screen: Screen, node: int, task: int) -> int:
    """Returns the number of summands, or a status."""
    records, entries, slots = nodes.records, nodes.entries, nodes.records.slots[node]
    for slot in range(slots):
        nodes.entry_names[slot] = slot
    sums, count, has_mask = unfold_sum(nodes, node, slots, False), 0, 0 < slots <= MOST_SLOTS
    for entry in range(sums):
        inner = entries.node[entry]
        is_unique = records.sort[inner] == FAULTY or is_distinct(nodes, inner)
        total = mixed(inner) if is_unique and entries.copies[entry] else 0
        # Its mark alone tells a distinct instance apart, but only its summands can witness its slots.
        last = 0 if is_unique and not records.slots[inner] else end_item(nodes, entry)
        for item in range(records.first_item[inner], last):
            if nodes.heads.form[nodes.items.head[item]] > MISMATCH:
                has_room = count + sums < len(screen.summand_masks)
                end = unfold_prefix(nodes, sums, entry, item, 0) if has_room else STORE_FULL
                if end < 0:
                    screen.signatures[task] = -1 - node
                    return 0 if end == MISSING else end
                screen.summand_signatures[count] = signature = _of_summand(nodes, screen, item, sums, end)
                screen.summand_masks[count] = _mask(nodes, screen, entry, item, sums, end) if has_mask else 0
                total, count = total + signature & LOW_62, count + 1
        entries.signature[entry] = total
    if sums < 0 or count + sums > len(screen.summand_masks):
        return sums if sums < 0 else STORE_FULL
    for entry in range(sums - 1, 0, -1):
        parent = entries.parent[entry]
        entries.signature[parent] = entries.signature[parent] + entries.signature[entry] & LOW_62
    screen.signatures[task] = entries.signature[0]
    if slots:
        screen.masks[task] = (
            _witnessed(screen, count, _add_tests(nodes, screen, sums, count), -1 << slots) if has_mask else 0
        )
    return count


def _add_tests(nodes: Nodes, screen: Screen, sums: int, count: int) -> int:
    """List the matches after the summands, each with the slots that it compares. Returns the new count."""
    entries, heads = nodes.entries, nodes.heads
    for entry in range(1, sums):
        head, parent = nodes.items.head[entries.item[entry]], entries.parent[entry]
        if is_test(heads.form[head]):
            left = name_in(nodes, parent, heads.first_name[head + 1] - 2)
            right = name_in(nodes, parent, heads.first_name[head + 1] - 1)
            screen.summand_signatures[count] = -1 - mixed(entries.signature[entry] + heads.form[head])
            screen.summand_masks[count] = (1 << left if left >= 0 else 0) ^ (1 << right if right >= 0 else 0)
            count += 1
    return count


def _of_summand(nodes: Nodes, screen: Screen, item: int, first: int, end: int) -> int:
    head, rate = nodes.items.head[item], nodes.items.rate[item]
    rate = screen.rate_classes[rate] if len(screen.rate_classes) else rate
    signature = mixed(int(nodes.program.forms.alike[nodes.heads.form[head]]) << 32 | rate)
    signature = mixed(signature + (0 if nodes.registers[IS_BLIND] else nodes.heads.signature[head]))
    for part in range(first, end):
        node = nodes.entries.node[part]
        if nodes.records.flags[node] & _COUNTED == _COUNTED:
            signature = signature + (nodes.entries.copies[part] * mixed(screen.leader[node]) & LOW_62) & LOW_62
    return mixed(signature)


def _mask(nodes: Nodes, screen: Screen, entry: int, item: int, first: int, end: int) -> int:
    heads, entries, head = nodes.heads, nodes.entries, nodes.items.head[item]
    slots, mask = entries.first_bound[entry], 0
    own, last = heads.first_name[head] + heads.arguments[head], heads.first_name[head + 1]
    has_order = nodes.program.forms.label[heads.form[head]] != JOINT or last == own + 1
    for at in range(own, last if has_order else own):
        name = name_in(nodes, entry, at)
        mask |= 1 << name if 0 <= name < slots else 0
    for part in range(first, end if end - first <= _MOST_COMPARED else first):
        node, alike = entries.node[part], 0
        for other in range(first, end):
            alike += int(screen.leader[entries.node[other]] == screen.leader[node])
        is_unique = alike == 1 and nodes.records.flags[node] & _COUNTED == _COUNTED
        for slot in range(min(nodes.records.slots[node], MOST_SLOTS) if is_unique else 0):
            name = nodes.entry_names[entries.first_name[part] + slot]
            mask |= 1 << name if 0 <= name < slots and screen.witnessed[node] >> slot & 1 else 0
    return mask


def _witnessed(screen: Screen, summands: int, end: int, mask: int) -> int:
    for summand in range(end):
        gained = screen.summand_masks[summand] & ~mask
        if gained and (summand < summands or gained & gained - 1 == 0):  # A match needs one side to be known.
            alike = 0
            for other in range(end):
                alike += int(screen.summand_signatures[other] == screen.summand_signatures[summand])
            mask |= gained if alike == 1 else 0
    return mask
