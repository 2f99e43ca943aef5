"""The fragments that `count(C)` counts, where C unfolds to one restriction."""

from __future__ import annotations

import itertools

from markovpi_eg.language.printer import names_in
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import LOST, Call, Instance
from markovpi_eg.measures.instances import generic_call
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.table import Table

_MOST_ARGUMENTS = 10_000


def fragments_like(instance: Instance, table: Table, at: Position) -> set[int]:
    """A fragment has no free private name, so the arguments can only be the global channels that the model passes."""
    if table.plain_instances:
        raise GiveUp
    window, definitions = table.engine.window, table.engine.window.definitions
    window.admit([call := generic_call(instance, window)])
    needed, channels = window.needed(instance), dict[str, None]()
    for body in [definitions.init, *map(definitions.body, window.unfolded)] if needed else ():
        channels |= {name: None for name in names_in(body) if isinstance(name, str)}
    if len(channels) ** len(needed) > _MOST_ARGUMENTS:
        cause = f"this count is past the limit of {_MOST_ARGUMENTS:,} ways to give `{instance}` its names"
        raise at.error(cause, "Count a constant without parameters that calls it.")
    choices = [list(channels) if position in needed else [LOST] for position in range(len(call.arguments))]
    states = table.engine.states([Call(instance, arguments) for arguments in itertools.product(*choices)])
    return {state[0][0] for state in states if [copies for _, copies in state] == [1]}
