"""The layout of the arrays that the compiled loops work on.

A state is a run of words in ascending order, as in `statespace.space`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from markovpi_eg.statespace.space import SHIFT

# Each is an array to compiled code, and a memory view to the interpreter.
Integers = Any
Floats = Any

TOO_MANY = 1 << (SHIFT - 1)

# A fragment's record: which ports it offers, one bit for each port number modulo PORT_BITS, then where its moves lie.
OUTPUT_BITS, INPUT_BITS, RATED_OUTPUT_BITS, RATED_INPUT_BITS, REDUCTIONS, DELAYS, OUTPUTS, INPUTS, END = range(9)
RECORD = 9
PORT_BITS = 61
# Set among both the outputs and the inputs, so that one test finds every state that needs a closer look.
REDUCES, UNKNOWN = 1 << PORT_BITS, 1 << (PORT_BITS + 1)

# A move's record. A reduction keeps `is_sole` in the place of a port.
MULTIPLICITY, FIRST_TARGET, LAST_TARGET, PORT, COURIER = range(5)
MOVE = 5

# An event's record: the fragments that it consumes and the moves that they make. The second of each may be -1.
FIRST, SECOND, FIRST_MOVE, SECOND_MOVE = range(4)
EVENT = 4

# What a loop needs from Python. They are below 0, so that functions can return one in the place of a count.
MISSING, HARD, SCRATCH_FULL, OUTPUT_FULL, PAUSED, DONE = range(-1, -7, -1)

# Registers of the scratch space.
REQUESTED, IS_UNIFORM, IS_INEXACT, LONGEST_TARGET = range(4)

MOST_BRANCHES = 128  # vanishing states that one delay leads to, before Python takes over with stubborn sets
MOST_EDGES = 8 * MOST_BRANCHES


class Rules(NamedTuple):
    """A `Table`, packed."""

    fragments: Integers
    moves: Integers
    rates: Floats  # of each move: a delay's, or that of an output's channel. Else 0
    targets: Integers
    meetings: Integers  # open addressing; a slot is a key, and the first and last of its moves


class Scratch(NamedTuple):
    """A stack of states with a weight and a hash each, a stack of events, and what is missing from the rules."""

    registers: Integers
    requests: Integers  # a fragment, or the key of a meeting
    words: Integers
    starts: Integers
    weights: Floats
    hashes: Integers
    events: Integers
    event_weights: Floats
    edges: Integers  # between vanishing states: source and target, by source
    edge_weights: Floats
    marks: Integers
