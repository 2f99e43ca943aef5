"""Joint inputs and broadcasts, over the scopes that stand beside the component which leads them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from markovpi_eg.engines.canonical.flattening import Flattener
from markovpi_eg.engines.canonical.redexes import Capability, beside, outputs_in, partners_in
from markovpi_eg.engines.canonical.sites import Component, FlatScope, Part, renamed
from markovpi_eg.engines.parties import AT_HOME, deals, is_short
from markovpi_eg.language.terms import Name, Port


class Joining(NamedTuple):
    """Outputs for the first inputs of a joint input, and what is left in each scope that they may come from."""

    ways: int
    outputs: tuple[Capability, ...]
    rests: tuple[FlatScope, ...]


def joinings(leader: Capability, others: Sequence[FlatScope], seats: Sequence[int]) -> list[Joining]:
    """`seats` says for each port that is not private which of the others sends there, from 1; or AT_HOME."""
    found, outside = [Joining(1, (), (leader.rest(), *others))], iter(seats)
    whole = beside(*found[0].rests)
    if is_short(leader.ports, lambda port: sum([output.multiplicity for output in outputs_in(whole, port)])):
        return []
    for port in leader.ports:
        seat = next(outside, AT_HOME) if isinstance(port[0], str) else AT_HOME
        found = [
            Joining(ways * output.multiplicity, (*outputs, output), (*rests[:seat], output.rest(), *rests[seat + 1 :]))
            for ways, outputs, rests in found
            for output in outputs_in(rests[seat], port)
        ]
    return found


def hearings(
    scope: FlatScope, port: Port, message: tuple[Name, ...], flattener: Flattener
) -> Iterator[tuple[int, FlatScope]]:
    """What a scope becomes when all its components that listen on a port take a message, after the ways to that."""
    listeners: list[tuple[int, list[tuple[int, Part]]]] = []
    for part, copies in scope.parts:
        options: list[tuple[int, Part]]
        if isinstance(part, Component):
            inputs = partners_in(FlatScope([], [(part, 1)]), port)
            options = [(taker.multiplicity, taker.then(flattener, message)) for taker in inputs]
        else:
            copy = renamed(part, {})  # Its names may be bound in the sender's copy too.
            assert isinstance(copy, FlatScope)
            options = list(hearings(copy, port, message, flattener))
        listeners.append((copies, options or [(1, part)]))
    for ways, parts in deals(listeners):
        yield ways, FlatScope(scope.names, parts)
