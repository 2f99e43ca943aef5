"""What an engine tells the chain assembly.

A *component* is a non-empty sum. A *fragment* is a group of components that private names hold together, with those
names bound; a component without private names is a fragment by itself. A *state* is a multiset of fragments.
An engine numbers fragments from 0, so that two have one number exactly if they are congruent.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from markovpi_eg.engines.window import Window
from markovpi_eg.errors import LimitError, ModelError
from markovpi_eg.language.terms import EventNames, Name, Port, Prefix, Rate, Sum, Term

State = tuple[tuple[int, int], ...]  # (fragment, copies), by ascending fragment

MAX_TERMS = 2_000_000


class Reduction(NamedTuple):
    multiplicity: int  # the number of redexes
    target: State
    is_sole: bool = False  # nothing can disable it or compete with it, as with a tau beside delays only
    events: EventNames = ()


class Timed(NamedTuple):
    """A delay, or a communication inside the fragment that takes time. A rate that is a number is positive."""

    rate: Rate
    multiplicity: int
    target: State
    events: EventNames = ()


class Offer(NamedTuple):
    """An output or input that another fragment can answer, because its channel is not private."""

    channel: Name
    arity: int
    multiplicity: int
    # What the fragment becomes. None where that depends on the partner:
    # for an input of one name or more, and for an output that carries a private name.
    target: State | None
    message: tuple[Name, ...] = ()  # what an output sends, if it has a target
    rate: Rate | None = None  # of an output: its weight times its channel's rate, if it has either


class Lead(NamedTuple):
    """A joint input or a broadcast that other fragments can take part in. A broadcast on a rated channel is one too."""

    ports: tuple[Port, ...]  # those whose channels are not private
    multiplicity: int
    is_timed: bool  # It has a weight, or a channel with a rate.
    is_broadcast: bool = False
    message: tuple[Name, ...] | None = None  # of a broadcast, unless it has a private name


@dataclass
class Moves:
    """All that one copy of a fragment can do. Entries need not be merged by target."""

    reductions: list[Reduction] = field(default_factory=list)
    delays: list[Timed] = field(default_factory=list)
    outputs: list[Offer] = field(default_factory=list)
    inputs: list[Offer] = field(default_factory=list)
    leads: list[Lead] = field(default_factory=list)
    # The branches of its coins, each with its probability as `rate`. If there are any, the other lists may be empty.
    branches: list[Timed] = field(default_factory=list)
    fault: ModelError | None = None  # raised if a reachable state holds the fragment

    def offered(self) -> list[tuple[Name, bool, int]]:
        """What waits for a partner: each channel, whether it is an output's, and how often."""
        found = [(offer.channel, True, offer.multiplicity) for offer in self.outputs]
        found += [(offer.channel, False, offer.multiplicity) for offer in self.inputs]
        joints = [lead for lead in self.leads if not lead.is_broadcast]
        return found + [(channel, False, lead.multiplicity) for lead in joints for channel, _ in lead.ports]

    def add(self, leaders: int, events: EventNames, outcome: Outcome) -> None:
        """Enter a step of many parties that needs no other fragment, and that so many summands could lead."""
        rate, ways, target = outcome
        if rate is None:
            self.reductions.append(Reduction(leaders * ways, target, events=events))
        else:
            self.delays.append(Timed(rate, leaders * ways, target, events))


class Meeting(NamedTuple):
    sender: int
    output: int  # an index into the sender's outputs
    receiver: int  # if it is the sender's fragment, then another copy


class Gathering(NamedTuple):
    """A lead with the other copies that take part: those that send to a joint input, or all that hear a broadcast."""

    leader: int
    lead: int  # an index into the leader's leads
    others: tuple[tuple[int, int], ...] = ()  # fragments with their copies. For a joint input, each is one copy
    seats: tuple[int, ...] = ()  # by port of a joint input, as in `parties.Seating`


class Hearing(NamedTuple):
    """One copy of a fragment takes a broadcast of names that are not private."""

    channel: Name
    message: tuple[Name, ...]
    listener: int


class Outcome(NamedTuple):
    """What all the fragments of a gathering or a hearing become. The multiplicity leaves out that of the lead."""

    rate: Rate | None  # None for a reduction
    multiplicity: int
    target: State


class Written(NamedTuple):
    """A component as it is written, at names that the engine has met it with."""

    term: Sum | Prefix
    slots: int  # its distinct private names
    shape: int | None  # None if it is 0, or waits for the window to grow


class BudgetSpent(LimitError):
    """An engine has built as many terms as it may. The chain assembly says what keeps growing."""


@dataclass
class Budget:
    """Counts the components and prefixes of the terms that an engine builds, and work that costs as much."""

    limit: int = MAX_TERMS
    built: int = 0
    revisited: int = 0

    @property
    def has_spare(self) -> bool:
        """Whether so little is spent that optional work is still affordable."""
        return self.built + self.revisited < self.limit // 10

    def spend(self, terms: int, revisited: int = 0) -> None:
        self.built += terms
        self.revisited += revisited
        if self.built + self.revisited > self.limit:
            raise BudgetSpent(f"the limit of {self.limit:,} terms was reached; --max-terms raises it")


class Classifier(Protocol):
    """What counts need of an engine."""

    window: Window

    def shapes(self, terms: Sequence[Term]) -> list[int | None]:
        """The shapes of terms whose free `Local` names count as private; None for one that is no single component."""

    def shape_term(self, shape: int) -> Term:
        """A component of that shape, with free `Local` names."""


class Engine(Classifier, Protocol):
    budget: Budget

    def states(self, terms: Sequence[Term]) -> list[State]:
        """The classes of closed terms."""

    def moves(self, fragments: Sequence[int], preempted: bool) -> list[Moves]:
        """Without `preempted`, the delays of a fragment that has a reduction may be left out."""

    def meet(self, meetings: Sequence[Meeting]) -> list[list[Reduction]]:
        """What the two fragments of each meeting become, for each input of the receiver that takes the output.

        A multiplicity counts the receiver's inputs only. The channel's rate plays no part.
        """

    def gather(self, gatherings: Sequence[Gathering]) -> list[list[Outcome]]:
        """The steps of each gathering. The leader's own copy can send on private channels, and hears a broadcast."""

    def hear(self, hearings: Sequence[Hearing]) -> list[list[Outcome]]:
        """What each listener becomes, for each choice of inputs that its components have."""

    def term(self, fragment: int) -> Term:
        """A representative in the base calculus, with calls in place of their bodies where there are some."""

    def components(self, fragment: int) -> list[tuple[int, int]]:
        """The shape of each of the fragment's components, with its copies.

        Two components have one shape if they are congruent after a one-to-one renaming of their private names.
        """

    def written(self) -> list[Written]:
        """The components that the engine has built, under prefixes too, oldest first."""

    def has_merged(self) -> bool:
        """Whether a growing window has shown two numbered fragments to be congruent since this was last asked.

        If so, the engine forgets its numbers, and the caller starts again.
        """


def state_of(entries: Iterable[tuple[int, int]]) -> State:
    counts: dict[int, int] = {}
    for fragment, copies in entries:
        counts[fragment] = counts.get(fragment, 0) + copies
    return tuple(sorted([entry for entry in counts.items() if entry[1]]))
