"""The labels and transitions of the labelled semantics."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import EventNames, Local, Name, Port, Rate, Term

Message = tuple[Name, ...]


@dataclass(frozen=True, slots=True)
class Silent:
    events: EventNames = ()
    is_toss: bool = False  # it enters a probabilistic choice


@dataclass(frozen=True, slots=True)
class Chance:
    """A branch of a probabilistic choice that has been entered."""

    probability: Exact


@dataclass(frozen=True, slots=True)
class Markovian:
    rate: Rate
    events: EventNames = ()


@dataclass(frozen=True, slots=True)
class Output:
    channel: Name
    message: Message
    extruded: tuple[Local, ...] = ()
    weight: Rate | None = None


@dataclass(frozen=True, slots=True)
class Input:
    """The early inputs on a channel, one for every message of this length."""

    channel: Name
    arity: int


@dataclass(frozen=True, slots=True)
class Outputs:
    """Outputs of different components in one step. They are derived only for a joint input that asks for them."""

    outputs: tuple[Output, ...]
    extruded: tuple[Local, ...] = ()


@dataclass(frozen=True, slots=True)
class Joint:
    """A joint input that has taken the outputs for all its inputs but these. It receives their messages end to end."""

    ports: tuple[Port, ...]
    rate: Rate | None  # so far
    events: EventNames


@dataclass(frozen=True, slots=True)
class Broadcast:
    """Every listener inside the term has taken it."""

    channel: Name
    message: Message
    extruded: tuple[Local, ...] = ()


Label = Silent | Chance | Markovian | Output | Input | Outputs | Joint | Broadcast
Sending = Output | Outputs | Broadcast


class AnyCopies(NamedTuple):
    """A place in a position that stands for every way to pick, in order, a few of some copies."""

    copies: int
    picked: int


Path = tuple[str | AnyCopies, ...]


class Transition(NamedTuple):
    label: Label
    position: Path
    target: Callable[[Message], Term]  # given the names received, which are none but for an input
    sent: tuple[Output | Broadcast, ...] = ()  # the messages that have been taken
    derivations: int = 1  # more if the position stands for several copies

    def identifiers(self) -> list[str]:
        """The path to the prefix in each derivation, as in `|1+0`. A communication forks: `(|0+1,|2)`."""
        choices = [
            [step]
            if isinstance(step, str)
            else ["".join([f"^{copy}" for copy in pick]) for pick in itertools.permutations(range(step[0]), step[1])]
            for step in self.position
        ]
        return ["".join(steps) for steps in itertools.product(*choices)]


def messages_of(label: Label) -> tuple[Output | Broadcast, ...]:
    return label.outputs if isinstance(label, Outputs) else (label,) if isinstance(label, Output | Broadcast) else ()


def ports_of(label: Label) -> tuple[Port, ...]:
    """Those on which it needs its environment."""
    if isinstance(label, Input | Joint):
        return label.ports if isinstance(label, Joint) else ((label.channel, label.arity),)
    return tuple([(sent.channel, len(sent.message)) for sent in messages_of(label)])
