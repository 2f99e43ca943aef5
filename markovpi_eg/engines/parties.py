"""The ways to choose who takes part in a step of many parties, where equal copies are counted and not listed."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from markovpi_eg.errors import LimitError
from markovpi_eg.language import limits

Host = TypeVar("Host", bound=Hashable)
Port = TypeVar("Port", bound=Hashable)
Option = TypeVar("Option")
Counted = TypeVar("Counted", bound=Any)  # a named tuple with `ways`

AT_HOME = 0
TOO_BROAD = (
    f"a broadcast is past the limit of {limits.OUTCOMES:,} outcomes, or can be taken in too many ways to count: "
    "many of its listeners have several inputs for it"
)
_MOST_BITS = 1 << 20  # of a number of ways


class Seating(NamedTuple, Generic[Host]):
    """Which copies send to the inputs of a joint input. One copy sends to several only from different components."""

    ways: int
    hosts: tuple[Host, ...]  # one copy of each, so that a host may stand twice
    seats: tuple[int, ...]  # by input: the place of its host, from 1; or AT_HOME

    def inputs_at(self, seat: int) -> tuple[int, ...]:
        return tuple([position for position, own in enumerate(self.seats) if own == seat])


def is_short(ports: Sequence[Port], outputs: Callable[[Port], int]) -> bool:
    """Whether some port has fewer outputs than inputs. A search would try the other ports' outputs in vain."""
    return any(outputs(port) < inputs for port, inputs in Counter(ports).items())


def roles(ports: Sequence[tuple[Hashable, int]]) -> list[int]:
    """A number for each input, the same for those that are interchangeable: they take no names from one channel."""
    return [position if port[1] else ports.index(port) for position, port in enumerate(ports)]


def seatings(
    ports: Sequence[tuple[Hashable, int]],
    senders: Sequence[Mapping[Host, int]],
    can_serve: Callable[[Host | None, tuple[int, ...]], bool],
) -> list[Seating[Host]]:
    """`senders` has for each input the hosts that could send to it, with their copies.

    `can_serve` says whether one copy of a host could send to several inputs; for None, whether they can be AT_HOME.
    One seating stands for all that differ from it only by interchangeable inputs.
    """
    role_of = roles(ports)

    def extended(seating: Seating[Host], position: int) -> Iterator[Seating[Host]]:
        (ways, hosts, seats), candidates = seating, senders[position]
        for seat, seated in enumerate((None, *hosts)):
            if (seated is None or seated in candidates) and can_serve(seated, (*seating.inputs_at(seat), position)):
                yield Seating(ways, hosts, (*seats, seat))
        for host, copies in candidates.items():
            if left := copies - hosts.count(host):
                yield Seating(ways * left, (*hosts, host), (*seats, len(hosts) + 1))

    def likeness(seating: Seating[Host]) -> Hashable:
        served: list[list[int]] = [[] for _ in range(len(seating.hosts) + 1)]
        for seat, role in zip(seating.seats, role_of, strict=False):
            served[seat].append(role)
        return frozenset(Counter(zip((None, *seating.hosts), map(tuple, map(sorted, served)), strict=True)).items())

    found: list[Seating[Host]] = [Seating(1, (), ())]
    for position in range(len(ports)):
        found = [longer for seating in found for longer in extended(seating, position)]
        found = merged(found, likeness) if role_of[position] < position else found
    return found


def merged(choices: Iterable[Counted], likeness: Callable[[Counted], Hashable]) -> list[Counted]:
    """The first of those that are alike, with the ways of them all."""
    found: dict[Hashable, Counted] = {}
    for choice in choices:
        first = found.get(key := likeness(choice))
        found[key] = first._replace(ways=first.ways + choice.ways) if first else choice
    return list(found.values())


def deals(
    listeners: Sequence[tuple[int, Sequence[tuple[int, Option]]]],
) -> Iterator[tuple[int, list[tuple[Option, int]]]]:
    """The outcomes of a broadcast: the ways to each, and the options that are taken, with how many copies take each.

    A listener comes as its copies and its options, each after its multiplicity. Every copy takes one option.
    """
    listeners = [(copies, options) for copies, options in listeners if copies and options]
    outcomes = math.prod([math.comb(copies + len(options) - 1, copies) for copies, options in listeners])
    bits = sum([copies * math.log2(sum([ways for ways, _ in options])) for copies, options in listeners])
    if outcomes > limits.OUTCOMES or bits > _MOST_BITS:
        raise LimitError(TOO_BROAD)
    for shares in itertools.product(*[_shares(copies, options) for copies, options in listeners]):
        yield math.prod([ways for ways, _ in shares]), [taken for _, share in shares for taken in share]


def _shares(copies: int, options: Sequence[tuple[int, Option]]) -> list[tuple[int, list[tuple[Option, int]]]]:
    """The terms of a multinomial."""
    found: list[tuple[int, int, list[tuple[Option, int]]]] = [(copies, 1, [])]
    for number, (multiplicity, option) in enumerate(options, 1):
        found = [
            (left - times, ways * math.comb(left, times) * multiplicity**times, taken + [(option, times)] * (times > 0))
            for left, ways, taken in found
            for times in (range(left, -1, -1) if number < len(options) else [left])
        ]
    return [(ways, taken) for _, ways, taken in found]
