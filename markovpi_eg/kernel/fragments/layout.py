"""The layout of the arrays that the loops over fragments work on.

A *kind* is a shape of the e-graph, or a plain node, numbered for the kernel. A component is a kind with a name in each
slot. Those names are private and distinct: with a global name, or one name twice, it is of another kind.
Bound names count from 0. Global channels and pins are *fixed* names, which count down from -1.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.packing import DONE, Deal, Floats, Integers, Keys

# What these loops need from Python, besides PAUSED and STORE_FULL.
UNANSWERED, SOUP_FULL, GRAPH_FULL, SEARCH_FULL, MOVES_FULL, TOO_BROAD, TOO_CROWDED = range(DONE - 1, DONE - 8, -1)

# What a component may do with a name before time passes. One that may pass it on counts as doing both.
MAY_SEND, MAY_RECEIVE = 1, 2

# ---- The catalogue: what the e-graph has said.


class Kinds(NamedTuple):
    node: Integers  # of a plain kind, which `kernel.instances` lists; -1 for a shape
    pattern: Integers  # of a plain kind whose node has global or equal names: its number, plus 1
    fragment: Integers  # of a kind without slots, which is a fragment by itself: its number, plus 1
    only_waits: Integers  # whether it is known to have nothing but delays before its summands are listed
    slots: Integers
    first_slot: Integers
    first_summand: Integers  # -1 until its moves are known, and for good if it is faulty
    end_summand: Integers
    fault: Integers  # 0 for none. Of a plain kind, it is the faulty node
    has_match: Integers
    tested: Integers  # how many of its summands, the last ones, stand behind a match
    is_symmetric: Integers
    first_coset: Integers  # none if the slots of each role can be permuted freely
    end_coset: Integers
    # It is drawn as a small graph, whose automorphisms are its symmetries. The first vertex stands for the whole.
    first_vertex: Integers
    vertices: Integers
    first_edge: Integers
    end_edge: Integers


class Slots(NamedTuple):
    role: Integers  # the first of the slots that a symmetry exchanges it with
    vertex: Integers
    threat: Integers  # MAY_SEND and MAY_RECEIVE


class Cosets(NamedTuple):
    """By ascending level: a symmetry for each slot that can be moved to that level while the earlier ones stay."""

    level: Integers
    first_operand: Integers


class Links(NamedTuple):
    one: Integers
    other: Integers


class Summands(NamedTuple):
    action: Integers
    copies: Integers
    rate: Integers  # or a branch's probability, or an offer's weight
    arity: Integers  # the names that it sends or receives
    # An event's name; the channel, and then a message; or the number of a joint input's ports, and then the channel and
    # the arity of each.
    first_operand: Integers
    first_group: Integers
    end_group: Integers


class Groups(NamedTuple):
    """What follows a prefix is some groups: components under fresh names, in copies."""

    copies: Integers
    base: Integers  # the operand that stands for the first fresh name
    binders: Integers
    first_rate: Integers  # among the operands
    first_part: Integers
    end_part: Integers


class Parts(NamedTuple):
    kind: Integers
    copies: Integers
    first_operand: Integers


class Values(NamedTuple):
    value: Integers


class Fixed(NamedTuple):
    rate: Integers
    is_global: Integers
    is_pin: Integers  # a bound name that is fixed only for a moment is neither


class Catalogue(NamedTuple):
    kinds: Kinds
    slots: Slots
    cosets: Cosets
    colours: Integers  # by vertex
    edges: Links
    summands: Summands
    groups: Groups
    parts: Parts
    operands: Integers  # a fixed name, or a place among the slots, the received names and the fresh ones
    fixed: Fixed
    meetings: Integers  # as `ShapeEngine.meetings` numbers them: the action that the rules make of one, or -1
    specials: Integers  # by pattern: the part that it is, or 0 until that is known


# ---- The store: what has been numbered.


class Store(NamedTuple):
    fragments: Keys
    is_symmetric: Integers  # by fragment
    size: Integers  # its distinct components
    content_starts: Integers
    contents: Integers  # a word for each kind in a fragment, with its copies
    ports: Keys  # those of the rules
    couriers: Keys
    patterns: Keys  # a kind with global or equal names in some slots, or with dead ones
    roles: Keys  # a role that has had several holders, with each: a pin, or the rate of a bound name


# ---- The soup: the components of a fragment while it steps.

COMPONENTS, USES, NAMES, LINKED, GIVEN_COMPONENTS, GIVEN_USES, GIVEN_NAMES, STAMP, REDEXES, PARTIES = range(10)


class Components(NamedTuple):
    kind: Integers
    copies: Integers
    first_use: Integers
    given_copies: Integers  # before the step
    orbit_size: Integers  # 1 until orbits are known, and then 0 for all but one of each
    gathered: Integers  # a stamp
    walked: Integers  # a stamp
    position: Integers  # among the members of its piece
    host: Integers  # which of a plan's copies it is in


class Uses(NamedTuple):
    """By slot of a component. The uses of a bound name are a list, by descending role."""

    name: Integers
    owner: Integers
    role: Integers
    next: Integers
    arranged: Integers


class Names(NamedTuple):
    rate: Integers
    times: Integers  # the copies of its fragment that it stands for
    first_use: Integers
    gathered: Integers
    walked: Integers
    label: Integers


class Piece(NamedTuple):
    """The connected components that are being put in order."""

    members: Integers
    names: Integers
    queue: Integers
    best_queue: Integers
    orbit: Integers  # a union-find, by position


class Redexes(NamedTuple):
    """The moves of the soup, before their targets are made."""

    sort: Integers
    one: Integers
    summand: Integers
    first_party: Integers
    end_party: Integers
    is_timed: Integers
    multiplicity: Floats


class Parties(NamedTuple):
    """Those who take the output or the broadcast of a redex, or who send to its joint input."""

    component: Integers
    summand: Integers
    copies: Integers


class Senders(NamedTuple):
    """By input of a joint input: its port, where its output has to come from, and the one that has been picked."""

    channel: Integers
    arity: Integers
    host: Integers
    previous: Integers  # the last input before it that is interchangeable with it
    later: Integers  # how many such come after it
    place: Integers
    component: Integers
    summand: Integers
    ways: Floats  # to pick the outputs so far


class Soup(NamedTuple):
    registers: Integers
    components: Components
    uses: Uses
    names: Names
    piece: Piece
    redexes: Redexes
    parties: Parties
    senders: Senders
    deal: Deal
    arguments: Integers  # what the operands stand for
    message: Integers
    code: Integers
    best_code: Integers


class ByKind(NamedTuple):
    tally: Integers  # 0 between uses
    is_wanted: Integers
