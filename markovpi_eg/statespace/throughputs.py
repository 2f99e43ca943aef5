"""How many of some events happen per unit of time, in each of some states."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime import progress
from markovpi_eg.statespace.growth import COMPILED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.table import after
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

_REMEMBERED = 1 << 16  # states


@runtime_checkable
class _CountsEvents(Protocol):
    def quick_throughputs(self, states: States, events: list[str], out: NDArray[np.float64]) -> Iterable[int]:
        """Fill in the rows of those states that need no Python. Returns the others."""


def throughputs(states: States, events: list[str], options: Options) -> NDArray[np.float64]:
    """A row for each state, and a column for each event. A vanishing state has zeros."""
    table, found = states.table, np.zeros((len(states), len(events)))
    if states.vanishing is not None:
        tangible = np.flatnonzero(~states.vanishing)
        found[tangible] = throughputs(states.among(tangible), events, options)
        return found
    resolver = Resolver(table, options.is_uniform, options.max_states or COMPILED_STATES)
    expected = functools.lru_cache(_REMEMBERED)(functools.partial(resolver.expected_events, events=events))

    @functools.lru_cache(_REMEMBERED)
    def row_of(state: State) -> list[float]:
        row: dict[str | None, Exact] = dict.fromkeys(events, 0)
        try:
            for delay in [] if table.reductions(state) else table.delays(state):
                for event, number in ((delay.event, 1), *expected(after(state, delay)).items()):
                    row[event] = row.get(event, 0) + delay.rate * delay.multiplicity * number
        except Unresolved as stuck:
            raise no_chain(table, [state], stuck, origin="a reachable state") from None
        return [float(row[event]) for event in events]

    left = table.quick_throughputs(states, events, found) if isinstance(table, _CountsEvents) else range(len(states))
    for done, number in enumerate(left):
        if not done % 2048:
            progress.report(f"counting events: state {number:,} of {len(states):,}")
        found[number] = row_of(states[number])
    return found
