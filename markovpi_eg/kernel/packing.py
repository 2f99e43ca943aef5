"""The layout of the arrays that the loops over states work on.

A state is a run of words in ascending order, as in `statespace.space`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from markovpi_eg.statespace.space import SHIFT

# Each is an array to compiled code, and a memory view to the interpreter.
Integers = Any
Floats = Any

TOO_MANY = 1 << (SHIFT - 1)
LOW_62 = (1 << 62) - 1  # keeps Python's integers in step with the machine's
ODD = 0x2545F4914F6CDD1D  # mixes hashes

PORT_BITS = 61
# Set among the outputs, REDUCES among the inputs too, so that one test finds every state that needs a closer look.
REDUCES, UNKNOWN = 1 << PORT_BITS, 1 << (PORT_BITS + 1)

# What a loop needs from Python. They are below 0, so that functions can return one in the place of a count.
MISSING, HARD, SCRATCH_FULL, OUTPUT_FULL, PAUSED, DONE = range(-1, -7, -1)

# Registers of the rules: how many moves and meetings are listed, and the most fragments that a move leads to.
MOVES, MEETINGS, LONGEST_TARGET = range(3)
# Registers of the scratch space.
REQUESTED, IS_UNIFORM, IS_INEXACT, HAS_REDUCED, HAS_BRANCHED = range(5)

MOST_BRANCHES = 128  # vanishing states that one delay leads to, before Python takes over with stubborn sets
MOST_EDGES = 8 * MOST_BRANCHES


class Fragments(NamedTuple):
    """By fragment: the ports that it offers, a bit for each number modulo PORT_BITS; and where its moves lie."""

    sends: Integers
    receives: Integers
    rated_sends: Integers
    rated_receives: Integers
    reductions: Integers  # -1 while its moves are not listed
    delays: Integers
    outputs: Integers
    inputs: Integers
    end: Integers


class Moves(NamedTuple):
    multiplicity: Floats
    target: Integers  # where its words start. Those of the next move follow
    rate: Integers  # the number of a delay's rate, or of that of an output's channel; else 0
    port: Integers
    courier: Integers
    is_sole: Integers


class Meetings(NamedTuple):
    """The moves of a receiver on meeting a courier, by open addressing."""

    key: Integers
    first: Integers
    end: Integers


class Rules(NamedTuple):
    """A `Table`, packed."""

    registers: Integers
    fragments: Fragments
    moves: Moves
    meetings: Meetings
    targets: Integers
    rates: Floats  # by number


class Events(NamedTuple):
    """The fragments that an event consumes, and the moves that they make. The second of each may be -1."""

    first: Integers
    second: Integers
    first_move: Integers
    second_move: Integers
    weight: Floats


class Edges(NamedTuple):
    """Between vanishing states, by source."""

    source: Integers
    target: Integers
    weight: Floats


class Scratch(NamedTuple):
    """A stack of states with a weight and a hash each, a stack of events, and what is missing from the rules."""

    registers: Integers
    requests: Integers  # a fragment, or the key of a meeting
    words: Integers
    starts: Integers
    weights: Floats
    hashes: Integers
    events: Events
    edges: Edges
    marks: Integers
