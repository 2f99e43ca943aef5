"""How many of some events happen per unit of time in each state, and to which tangible states they lead.

A table of the kernel counts them in most states. The rest, or all with another table, are counted here.
"""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime import progress
from markovpi_eg.statespace.chains import row_of
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.growth import COMPILED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States, widened
from markovpi_eg.statespace.table import after
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

_REMEMBERED = 1 << 16  # states


class Flows(NamedTuple):
    """Side by side: a state's number, where it leads, and the events per unit of time on that way."""

    sources: Numbers
    targets: States
    rates: NDArray[np.float64]


@runtime_checkable
class _CountsEvents(Protocol):
    def quick_throughputs(self, states: States, events: list[str], out: NDArray[np.float64]) -> Iterable[int]:
        """Fill in the rows of those states that need no Python. Returns the others."""

    def quick_loops(self, states: States, out: NDArray[np.float64]) -> Iterable[int]:
        """Likewise, for the rates of self-loops."""

    def quick_flows(self, states: States, event: str) -> tuple[list[Flows], Iterable[int]]:
        """The flows of the states that need no Python, and the numbers of the other states."""


def throughputs(states: States, events: list[str], options: Options, exactly: bool = False) -> NDArray[Any]:
    """A row for each state, and a column for each event, of floats or `exactly`. A vanishing state has zeros."""
    table, found = states.table, np.zeros((len(states), len(events)), object if exactly else np.float64)
    if states.vanishing is not None and states.vanishing.any():
        tangible = np.flatnonzero(~states.vanishing)
        found[tangible] = throughputs(states.among(tangible), events, options, exactly)
        return found
    resolver = Resolver(table, options.is_uniform, options.max_states or COMPILED_STATES)
    expected = functools.lru_cache(_REMEMBERED)(functools.partial(resolver.expected_events, events=events))

    @functools.lru_cache(_REMEMBERED)
    def flows_of(state: State) -> list[Exact]:
        row: dict[str, Exact] = dict.fromkeys(events, 0)
        try:
            for delay in [] if table.reductions(state) else table.delays(state):
                for event, number in (*Counter(delay.events).items(), *expected(after(state, delay)).items()):
                    row[event] = row.get(event, 0) + delay.rate * delay.multiplicity * number
        except Unresolved as stuck:
            raise no_chain(table, [state], stuck, origin="a reachable state") from None
        return [row[event] for event in events]

    left: Iterable[int] = range(len(states))
    if isinstance(table, _CountsEvents) and not exactly:
        left = table.quick_throughputs(states, events, found)
    for done, number in enumerate(left):
        if not done % 2048:
            progress.report(f"counting events: state {number:,} of {len(states):,}")
        found[number] = flows_of(states[number])
    return found


def self_loops(states: States, options: Options) -> NDArray[np.float64]:
    """The rate at which each tangible state leads back to itself."""
    table, found = states.table, np.zeros(len(states))
    resolve = Resolver(table, options.is_uniform, options.max_states or COMPILED_STATES).resolve
    for number in table.quick_loops(states, found) if isinstance(table, _CountsEvents) else range(len(states)):
        found[number] = row_of(state := states[number], table, resolve).get(state, 0)
    return found


def arrivals(states: States, event: str, weights: NDArray[np.float64], options: Options) -> NDArray[np.float64]:
    """By state, how many events per unit of time lead there, if the chain is in each state by these weights."""
    table, numbers = states.table, {key: number for number, key in enumerate(_keys(states))}
    weighted = np.flatnonzero(weights)
    sources, found = states.among(weighted), np.zeros(len(states) + 1)
    quick, left = table.quick_flows(sources, event) if isinstance(table, _CountsEvents) else ([], range(len(sources)))
    for flows in (*quick, _flows(sources, left, event, options)):
        places = np.array([numbers.get(key, len(states)) for key in _keys(flows.targets)], np.intp)
        found += np.bincount(places, flows.rates * weights[weighted[flows.sources]], len(found))
    return found[:-1]  # only a truncated chain has targets that it does not know


def _flows(states: States, numbers: Iterable[int], event: str, options: Options) -> Flows:
    table, found = states.table, list[tuple[int, State, float]]()
    resolver = Resolver(table, options.is_uniform, options.max_states or COMPILED_STATES)
    later = functools.lru_cache(_REMEMBERED)(functools.partial(resolver.after_events, event=event))
    for number in numbers:
        for delay in table.delays(state := states[number]):
            try:
                own = resolver.resolve(after(state, delay)) if event in delay.events else {}
                ends = (*[*own.items()] * delay.events.count(event), *later(after(state, delay)).items())
            except Unresolved as stuck:
                raise no_chain(table, [state], stuck, origin="a reachable state") from None
            found += [(number, end, float(delay.rate * delay.multiplicity * share)) for end, share in ends]
    sources, targets, rates = zip(*found, strict=True) if found else ((), (), ())
    return Flows(np.array(sources, np.int64), States.of(table, list(targets)), np.array(rates, np.float64))


def _keys(states: States) -> Iterator[bytes]:
    words, places = widened(states.words, states.shift).tobytes(), (8 * states.starts.astype(np.int64)).tolist()
    return (words[start:end] for start, end in itertools.pairwise(places))
