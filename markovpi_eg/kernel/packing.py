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
MISSING, HARD, SCRATCH_FULL, OUTPUT_FULL, STORE_FULL, PAUSED, BY_CHANCE, DONE = range(-1, -9, -1)

# Registers of the rules: how many moves and meetings are listed, and the most fragments that a move leads to.
MOVES, MEETINGS, LONGEST_TARGET, HAS_FORMULAS = range(4)
# Whether the model has joint inputs, weights or broadcasts; whether it has relays; and where the plans end.
HAS_PARTIES, HAS_RELAYS, PLANS = range(4, 7)
SCALE = 7  # by which the rates are multiplied; 0 if there is none
ENDING, VANISHING_ENDING = range(8, 10)  # the rates that stand for the formulas of an `Ending`, if there is one
# Registers of the scratch space. SHARES is a multiple of the denominators of all probabilities that have split a rate,
# or 0 once that is past LARGEST_SHARES.
REQUESTED, IS_UNIFORM, SHARES, HAS_REDUCED, HAS_BRANCHED, ASKED = range(6)
# Where the requested plans end, and a denominator that the scale has to become a multiple of: -1 if there is none.
PLANNED, FINER = range(6, 8)
# Where a simulation DRAWS what is left to chance, BY_CHANCE leaves it the events from FIRST_DUE to END_DUE.
DRAWS, FIRST_DUE, END_DUE = range(8, 11)
# The sorts of moves. `leads` describes those from LOOSE_JOINT on. A broadcast inside a fragment counts as loose.
ORDINARY, SOLE, LOOSE_JOINT, TIED_JOINT, LOOSE_BROADCAST, TIED_BROADCAST = range(6)
NO_PORT = -1
MOST_WAYS = 1e200  # stands for any more ways to take a broadcast
LARGEST_SHARES = 1 << 38
KEYS, PLACED = range(2)  # registers of `Keys`

MOST_BRANCHES = 128  # vanishing states that one delay leads to, before Python takes over with stubborn sets
MOST_EDGES = 8 * MOST_BRANCHES


class Fragments(NamedTuple):
    """By fragment: the ports that it offers, a bit for each number modulo PORT_BITS; and where its moves lie."""

    sends: Integers
    receives: Integers
    rated_sends: Integers
    rated_receives: Integers
    is_compound: Integers  # It has several components, or copies of one.
    leads: Integers  # how many moves of that sort follow the `end` of the others
    reductions: Integers  # -1 while its moves are not listed
    delays: Integers
    outputs: Integers
    inputs: Integers
    end: Integers


class PackedMoves(NamedTuple):
    multiplicity: Floats
    target: Integers  # where its words start. Those of the next move follow
    rate: Integers  # numbers its factor of a delay's rate, or a branch's probability; else 0
    port: Integers  # of an offer or a lead, of a communication on global channels, or of an event's name
    courier: Integers
    sort: Integers
    source: Integers  # of a lead: which summand of its fragment it is


class Meetings(NamedTuple):
    """The moves of a receiver on meeting a courier, or of the fragments of a plan, by open addressing."""

    key: Integers
    first: Integers
    end: Integers


class Numbers(NamedTuple):
    """A denominator of 0 stands for a number that is too large."""

    numerator: Integers
    denominator: Integers


class Registers(NamedTuple):
    """Where the exact denominator is 0, the numerator is only a sign, and a float stands for the number."""

    exact: Numbers
    rounded: Floats
    error: Floats  # a bound, relative to the number
    bits: Floats  # a bound on the length of the number's numerator and denominator


class Instructions(NamedTuple):
    """A program in the bytecode that `bytecode` describes."""

    operation: Integers
    target: Integers
    left: Integers
    right: Integers


class Keys(NamedTuple):
    """Sequences of natural numbers, each packed in bytes, and numbered as they turn up."""

    registers: Integers
    bytes: Integers
    starts: Integers
    hashes: Integers
    slots: Integers


class Rates(NamedTuple):
    """The arrays of a `rates.RateTable`."""

    keys: Keys
    exact: Numbers
    floats: Floats
    site: Integers  # 0 unless it is deferred
    factor: Integers  # 0 unless it is a product, and then a rate that is none
    rest: Integers  # what that factor multiplies


class Formulas(NamedTuple):
    """The rates that read the state. What their code cannot compute, Python does, once for the same readings."""

    of_rate: Integers  # by the number of a rate: its formula, plus 1
    first_part: Integers  # by formula. Those of the next follow. One with none takes the whole state
    parts: Integers  # readings
    first_instruction: Integers  # by formula
    code: Instructions
    first_register: Integers  # by formula
    constants: Registers  # what its registers hold at first
    is_max: Integers  # by reading
    scales: Integers  # by reading: what has made its weights whole
    weights: Floats  # by fragment, and within that by reading. They are whole numbers, or infinite if that cannot be
    is_weighed: Integers  # by fragment
    slots: Integers  # open addressing: where a key starts, plus 1
    values: Floats  # by slot. Negative for an error
    keys: Integers  # each is its length, and then twice the rate's number and the readings; or 1 more, and the state


class Rules(NamedTuple):
    """A `Table`, packed."""

    registers: Integers
    fragments: Fragments
    hashes: Integers  # by fragment. Unlike its number, that does not depend on when it turned up
    moves: PackedMoves
    meetings: Meetings
    plans: Integers
    ports: Keys  # a fixed name and an arity; or for a joint input, its ports between two zeros
    targets: Integers
    rates: Floats  # by number, times the scale
    numbered: Rates  # the same, without the scale
    formulas: Formulas


class Events(NamedTuple):
    """As `events` describes them."""

    weight: Floats  # by event: the ways in which it can happen, and for a delay then that times its rate
    first_actor: Integers  # by event. Those of the next follow
    fragment: Integers  # by actor
    move: Integers
    copies: Integers  # not of a first actor, which is one copy


class Picks(NamedTuple):
    """A lead, and then for each of its inputs the output that has been picked."""

    port: Integers
    previous: Integers  # the last input before it that has the same port, or 0
    rank: Integers  # among the inputs on its port, from 1
    later: Integers  # how many of those come after it
    at: Integers  # the word of its fragment
    move: Integers
    host: Integers
    ways: Floats  # to pick the copies so far


class Deal(NamedTuple):
    """By option of a listener, as `deals` describes them."""

    listener: Integers
    option: Integers
    multiplicity: Floats
    taken: Integers  # by so many copies


class Edges(NamedTuple):
    """Between vanishing states, by source."""

    source: Integers
    target: Integers
    weight: Floats
    probability: Integers  # of a branch, by its number among the rates; 0 for what a scheduler chooses
    copies: Floats  # of the coin that has the branch
    label: Integers  # the port of its events, or NO_PORT if none of them is counted


class Vanishing(NamedTuple):
    """The graph of the vanishing states of one instant, by state."""

    first_edge: Integers  # those of the next follow
    order: Integers  # topological
    values: Numbers  # with room for working after the last state
    denominators: Integers  # a multiple of that of its probability


class Scratch(NamedTuple):
    """A stack of states with some numbers for each, a stack of events, and what is missing from the rules."""

    registers: Integers
    requests: Integers  # a fragment, the key of a meeting, or a `plan_request`
    plans: Integers
    picks: Picks
    deal: Deal
    words: Integers
    starts: Integers
    weights: Floats
    hashes: Integers
    outcomes: Integers  # of the `Ending`, or 0
    events: Events
    edges: Edges
    marks: Integers
    vanishing: Vanishing
    rows: Floats  # a matrix, where reductions form a cycle
    numbers: Registers
    asked: Integers  # keys of `Formulas`
    is_counted: Integers  # by port: whether any of its events is
    occurrences: Integers  # by port, and within that by tally
    tallies: Floats  # empty unless events are counted
