"""Finds the steps of a built chain again, in Python and in exact fractions."""

from __future__ import annotations

from functools import cache, cached_property

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.statespace.chains import row_of
from markovpi_eg.statespace.growth import COMPILED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.outcomes import outcomes_of
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.traces import Tracer, Way
from markovpi_eg.statespace.vanishing import Resolver


class Retracing:
    """One of the chain's states may stand for all those in which its question has the same outcome."""

    def __init__(self, states: States, options: Options) -> None:
        self._states, self._table = states, states.table
        self._resolve = cache(Resolver(self._table, options.is_uniform, options.max_states or COMPILED_STATES).resolve)

    def way(self, numbers: list[int]) -> Way:
        way = [self._states[number] for number in numbers]
        if self._table.ending and way[1:] and way[-1] not in (targets := row_of(way[-2], self._table, self._resolve)):
            way[-1] = next(target for target in targets if self._outcome(target) == self._outcome(way[-1]))
        return Tracer(self._table).way(way, len(way), from_init=True)

    def initial(self) -> dict[int, Exact]:
        return self._numbered(self._resolve(self._table.start))

    def row(self, number: int) -> dict[int, Exact]:
        """With the state's self-loops."""
        return self._numbered(row_of(self._states[number], self._table, self._resolve))

    def _numbered(self, weights: dict[State, Exact]) -> dict[int, Exact]:
        found: dict[int, Exact] = {}
        for state, weight in weights.items():
            number = self._numbers[state] if state in self._numbers else self._settled[self._outcome(state)]
            found[number] = found.get(number, 0) + weight
        return found

    def _outcome(self, state: State) -> int:
        return int(outcomes_of(States.of(self._table, [state]))[0]) if self._table.is_settled(state) else 0

    @cached_property
    def _numbers(self) -> dict[State, int]:
        return {self._states[number]: number for number in range(len(self._states))}

    @cached_property
    def _settled(self) -> dict[int, int]:
        return {outcome: number for number, outcome in enumerate(outcomes_of(self._states).tolist()) if outcome}
