"""The layout of the arrays that the loops over instances work on.

A *node* is an instance, or a term that is written inline in one, with all its numbers evaluated. It is a list of
*items*: prefixes, each with the node that follows it, or calls, or binders. Its free private names are its slots, from
0, and the names that an item binds come after them. Global channels count down from -1.

With `A[n](x) = (n).x<>.A[n+1](x)`, the node of `A[3]` has one slot and one item: a delay of rate 3 that hands slot 0
to an inline node. That has one item too: an output on slot 0 that hands it to the node of `A[4]`.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.bytecode import FAIL
from markovpi_eg.kernel.packing import Instructions, Integers, Keys, Rates, Registers

MOST_SLOTS = 60  # of a plain node, so that a set of its slots is one word

# The instructions that follow those of the bytecode. RATE and CHANNEL put a number in a register.
RATE, CHANNEL = range(FAIL + 1, FAIL + 3)
# These build nodes. OPEN marks where the items of the next CLOSE or END begin.
OPEN, CALL, SUMMAND_CALL, BIND, END = range(CHANNEL + 1, CHANNEL + 6)
CLOSE_SUM, CLOSE_SCOPE, CLOSE_COPIES, CLOSE_PREFIX, CLOSE_TEST = range(END + 1, END + 6)

UNSEEN, SUM, PARALLEL, FAULTY, TESTED = range(5)  # the sorts of nodes. TESTED is a sum that stands behind a match
# The first forms of items, which guard no call. Those of other prefixes count up from there, and binders down from -1.
PART, SUMMAND, MATCH, MISMATCH = range(4)
INLINE = -1  # in the place of a constant

# The flags of a node. It is *settled* once it and all that it calls with no prefix between are evaluated.
# It is *lasting* if it has a summand that no mismatch can take away. It is *used* once it is taken as plain.
IS_OPEN, IS_SETTLED, IS_ZERO, IS_COMPONENT, IS_LASTING, HAS_BINDERS, IS_REFERRED, IS_USED = (1 << n for n in range(8))
ONLY_WAITS = 1 << 8  # All its items are delays.

# Registers of the nodes. The first are the machine's: its next instruction, the steps of ranges so far, the tops of its
# stacks, and how many nodes and items there were when it began.
AT, STEPS, MARKS, PENDING, PENDING_NAMES, ITEMS, NODES_BEFORE, ITEMS_BEFORE = range(8)
# Those of the search that settles nodes: the instances in all, those since its root, and the top of its stack.
EVALUATED, UNGUARDED, DEPTH = range(8, 11)
# A loop does its tasks, and then runs ahead from NEXT until ENOUGH, while at most WIDEST are waiting.
TASK, NEXT, ENOUGH, WIDEST = range(11, 15)
# The tops of the entries and of the wanted nodes, the next unused name, and whether signatures leave out all channels.
ENTRIES, ENTRY_NAMES, WANTED, FRESH, IS_BLIND = range(15, 20)


class EntryPoints(NamedTuple):
    start: Integers  # its first instruction
    parameters: Integers
    is_distinct: Integers  # Its mark is no item.


class Forms(NamedTuple):
    """The prefixes of a model, with their rates, channels and messages left open."""

    alike: Integers  # the first that differs from it at most in spelling, or in the order of its inputs
    received: Integers
    label: Integers  # the action that the rules have derived; negative if there is none
    arity: Integers
    first_arity: Integers  # of the inputs of a joint input
    bare_head: Integers  # that of one such prefix with no names at all, plus 1


class Program(NamedTuple):
    instructions: Instructions
    lists: Integers  # each is its length, and then registers
    constants: EntryPoints
    forms: Forms
    arities: Integers
    numbers: Registers  # The indices of the instance come first


class Records(NamedTuple):
    constant: Integers
    sort: Integers
    flags: Integers
    slots: Integers
    first_item: Integers
    end_item: Integers


class Items(NamedTuple):
    head: Integers
    rate: Integers
    child: Integers


class Heads(NamedTuple):
    """What many items share. The names are the child's arguments, and then a prefix's channels and message."""

    form: Integers
    copies: Integers
    arguments: Integers
    first_name: Integers  # those of the next head follow
    signature: Integers  # of the global channels of a prefix that are never passed, in no order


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
    copies: Integers  # 0 behind a match that is not entered
    first_name: Integers
    first_bound: Integers  # the name that stands for the first that it binds
    parent: Integers
    item: Integers  # of the parent, which leads here
    signature: Integers


class Nodes(NamedTuple):
    registers: Integers
    program: Program
    keys: Keys  # of an instance, its constant and indices; of an inline node, its items
    records: Records
    items: Items
    head_keys: Keys
    heads: Heads
    head_names: Integers
    rates: Rates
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
