"""Runs of words, such as states and keys, and the table of meetings, which is looked up by such keys."""

from __future__ import annotations

from markovpi_eg.kernel.packing import LOW_62, ODD, Integers, Rules
from markovpi_eg.statespace.space import COUNT


def meeting_key(courier: int, receiver: int) -> int:
    """Never 0, and above every fragment."""
    return (courier + 1) << 32 | receiver


def meeting_slot(keys: Integers, key: int) -> int:
    """Where the key is, or would go."""
    mask = len(keys) - 1
    slot = ((key ^ key >> 20) * ODD & LOW_62) >> 24 & mask
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & mask
    return slot


def hash_of(words: Integers, start: int, end: int) -> int:
    """A hash of some words, in 31 bits. Each is mixed by itself, so that the processor can work on several at once."""
    mixed = 0
    for at in range(start, end):
        word = words[at]
        word = ((word ^ word >> 23) + (at - start << 50)) * ODD & LOW_62
        mixed = mixed + (word ^ word >> 29) & LOW_62
    return ((mixed ^ mixed >> 32) * ODD & LOW_62) >> 31


def are_equal(words: Integers, start: int, end: int, others: Integers, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    difference = 0
    for offset in range(end - start):
        difference |= words[start + offset] ^ others[other_start + offset]
    return difference == 0


def add_word(words: Integers, start: int, end: int, word: int) -> int:
    """Add copies of a fragment to a state, in place. Returns its new end."""
    key, at = word & ~COUNT, end
    while at > start and words[at - 1] > key | COUNT:
        at -= 1
    if at > start and words[at - 1] >= key:
        words[at - 1] += word & COUNT
        return end
    for position in range(end - at + 1):  # carried along, since a plain shift would become a slow call of memmove
        words[at + position], word = word, words[at + position]
    return end + 1


def plan_request(plan: int) -> int:
    """The request for the meeting whose plan starts there, and the other way round."""
    return -2 - plan


def plan_slot(rules: Rules, plans: Integers, plan: int) -> int:
    """Where a plan's meeting is, or would go. Its key is -1 less the place of the plan's copy in the rules."""
    keys, end = rules.meetings.key, plan + plans[plan]
    slot = hash_of(plans, plan, end) & len(keys) - 1
    while keys[slot] != 0:
        known = -1 - keys[slot]
        if known >= 0 and are_equal(plans, plan, end, rules.plans, known, known + rules.plans[known]):
            break
        slot = slot + 1 & len(keys) - 1
    return slot
