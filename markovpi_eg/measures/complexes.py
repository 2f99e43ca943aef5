"""The fragments that `count(C)` counts, where C is a *complex*: a constant that unfolds to one restriction.

A fragment has no free private name. So with `C(y) = (new x)(x<> | x().y<>)`, the count covers the fragments `C(a)` for
the global channels a, and an engine is asked for the number of each.
"""

from __future__ import annotations

import itertools

from markovpi_eg.language.printer import names_in
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import LOST, Call, Instance
from markovpi_eg.measures.arguments import generic_call, may_be_argument
from markovpi_eg.statespace.table import Table

_MOST_ARGUMENTS = 10_000


class Complexes:
    def __init__(self, table: Table) -> None:
        self._table, self._window = table, table.engine.window
        self._channels: dict[str, None] = {}
        self._instances_read = 0
        self._fragments: dict[tuple[Instance, int], set[int]] = {}  # also by the number of channels that were tried

    def fragments(self, instance: Instance, at: Position, shapes: list[int]) -> set[int]:
        """The fragments that an instance can be. All those that are made of these shapes are among them."""
        self._window.admit([call := generic_call(instance, self._window)])
        needed = self._window.needed(instance)
        channels = self._channels_with(shapes) if needed else []
        if (key := (instance, len(channels))) not in self._fragments:
            if len(channels) ** len(needed) > _MOST_ARGUMENTS:
                cause = f"this count is past the limit of {_MOST_ARGUMENTS:,} ways to give `{instance}` its names"
                raise at.error(cause, "Count a constant without parameters that calls it.")
            choices = [channels if position in needed else [LOST] for position in range(len(call.arguments))]
            states = self._table.engine.states([Call(instance, names) for names in itertools.product(*choices)])
            self._fragments[key] = {state[0][0] for state in states if [copies for _, copies in state] == [1]}
        return self._fragments[key]

    def _channels_with(self, shapes: list[int]) -> list[str]:
        """The global channels in the window. One that only the kernel's own instances mention shows in a shape."""
        definitions, unfolded = self._window.definitions, self._window.unfolded
        terms = [definitions.init, *map(definitions.body, itertools.islice(unfolded, self._instances_read, None))]
        self._instances_read = len(unfolded)
        if self._table.plain_instances:
            terms += map(self._table.engine.shape_term, shapes)
        self._channels |= {name: None for term in terms for name in names_in(term) if isinstance(name, str)}
        return list(filter(may_be_argument, self._channels))
