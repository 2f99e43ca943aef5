"""The layout of the arrays that the loops over instances work on.

A *node* is an instance, or a term that is written inline in one, with all its numbers evaluated. It is a list of
*items*: prefixes, each with the node that follows it, or parts, or binders. Its free private names are its slots, from
0, and the names that an item binds come after them. Global channels count down from -1.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.fragments.layout import Keys
from markovpi_eg.kernel.packing import Integers, Numbers

MOST_NAMES = 60  # in scope at once, so that a set of slots is one word

# The instructions that follow those of `kernel.arithmetic`.
STEP, INTEGER, RATE, CHANNEL = range(20, 24)
# These build nodes. OPEN marks where the items of the next CLOSE or END begin.
OPEN, CALL, SUMMAND_CALL, BIND, CLOSE_SUM, CLOSE_SCOPE, CLOSE_COPIES, CLOSE_PREFIX, END = range(24, 33)

UNSEEN, SUM, PARALLEL, FAULTY = range(4)  # the sorts of nodes
PART, SUMMAND = 0, 1  # the first two forms of items. Prefixes count up from there, and binders down
INLINE = -1  # in the place of a constant

# The flags of a node. It is *settled* once it and all that it calls with no prefix between are evaluated.
IS_OPEN, IS_SETTLED, IS_ZERO, IS_COMPONENT, HAS_BINDERS, IS_REFERRED, IS_USED = (1 << bit for bit in range(7))

# Registers of the nodes.
AT, STEPS, MARKS, PENDING, PENDING_NAMES, ITEMS, EVALUATED, UNGUARDED, DEPTH, NODES_BEFORE, ITEMS_BEFORE = range(11)
TASK, NEXT, ENOUGH, WIDEST, ENTRIES, ENTRY_NAMES, FRESH, WANTED, IS_BLIND = range(11, 20)


class Instructions(NamedTuple):
    operation: Integers
    target: Integers
    left: Integers
    right: Integers


class Constants(NamedTuple):
    start: Integers  # its first instruction
    parameters: Integers


class Forms(NamedTuple):
    """The prefixes of a model, with their rates, channels and messages left open."""

    alike: Integers  # the first that differs from it in spelling at most
    received: Integers


class Program(NamedTuple):
    instructions: Instructions
    lists: Integers  # each is its length, and then registers
    constants: Constants
    forms: Forms
    numbers: Numbers  # by register. The indices of the instance come first


class Records(NamedTuple):
    constant: Integers
    sort: Integers
    flags: Integers
    slots: Integers
    first_item: Integers
    end_item: Integers


class Items(NamedTuple):
    head: Integers
    rate: Integers  # 0 for none
    child: Integers


class Heads(NamedTuple):
    """What many items share. The names are the child's arguments, and then a prefix's channel and message."""

    form: Integers
    copies: Integers
    arguments: Integers
    first_name: Integers  # those of the next head follow
    signature: Integers  # of the global channels in its channel and message that are never passed


class Pending(NamedTuple):
    """The items of the nodes that are being evaluated. A private name is the depth of its binder."""

    form: Integers
    copies: Integers
    arguments: Integers
    first_name: Integers
    rate: Integers
    child: Integers


class Marks(NamedTuple):
    first: Integers  # pending item
    names_in_scope: Integers


class Entries(NamedTuple):
    """Nodes with names for their slots, as far as calls lead with no prefix between."""

    node: Integers
    copies: Integers
    first_name: Integers
    first_bound: Integers  # the name that stands for the first that it binds


class Nodes(NamedTuple):
    registers: Integers
    program: Program
    keys: Keys  # of an instance, its constant and indices; of an inline node, its items
    records: Records
    items: Items
    head_keys: Keys
    heads: Heads
    head_names: Integers
    rates: Keys  # a numerator and a denominator
    channels: Keys  # a spelling and its indices
    code: Integers
    pending: Pending
    pending_names: Integers
    marks: Marks
    slot_of: Integers  # by depth of binder
    stack: Integers
    entries: Entries
    entry_names: Integers
    wanted: Integers
