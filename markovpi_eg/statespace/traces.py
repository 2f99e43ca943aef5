"""The trace of a path through a table's states: each state in the model's own terms, and the steps between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from markovpi_eg.engines.interface import Budget, Engine, State
from markovpi_eg.engines.window import Window
from markovpi_eg.language.printer import shortened
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.configurations.configuration import Configuration

_MOST_TRACED = 1_000  # states of one way
_STEPS_SHOWN = 6  # between two states
_INSTANCES, _TERMS = 400, 300_000


@dataclass(frozen=True)
class Way:
    """A term for each state, and the steps that lead to it from the one before; for the first, from `init`.

    Private names keep their spelling along steps. Those are None where the way is too long to find them.
    """

    terms: list[str]
    steps: list[list[str] | None]

    def __str__(self) -> str:
        return "\n".join(lines_of(self))


def lines_of(way: Way, is_short: bool = False) -> Iterator[str]:
    if way.steps[0]:
        yield "  init"
    for place, (term, steps) in enumerate(zip(way.terms, way.steps, strict=True)):
        yield from [f"    {step}" for step in (steps or [])[:_STEPS_SHOWN]]
        if steps is None and place:
            yield "    ..."
        elif steps and len(steps) > _STEPS_SHOWN:
            yield f"    ... and {len(steps) - _STEPS_SHOWN:,} more"
        yield f"  {shortened(term) if is_short else term}"


class Tracer:
    """Finds the steps of a path with an engine of its own, since the table's engine may have pinned names."""

    def __init__(self, table: Table) -> None:
        from markovpi_eg.configurations.concretisation import Concretiser  # Most jobs show no way, and start sooner.

        self._table, self._concretiser = table, Concretiser(_engine_like(table.engine))
        self._end: Configuration | None = None

    def way(self, states: Sequence[State], delays: int, from_init: bool) -> Way:
        """A delay leads out of each of the first few states, and reductions out of the others."""
        way, semantics = Way([], []), self._concretiser.semantics
        configuration = semantics.configuration(
            semantics.definitions.init if from_init else self._table.term(states[0])
        )
        for place, state in enumerate(states[:_MOST_TRACED]):
            values = partial(self._table.value, state=states[place - 1]) if 0 < place <= delays else None
            steps, configuration = self._concretiser.segment(configuration, self._table.term(state), values)
            way.terms.append(configuration.text)
            way.steps.append(None if steps is None else [step.text(shortened) for step in steps])
        for state in states[_MOST_TRACED:]:
            way.terms.append(self._table.show(state))
            way.steps.append(None)
        self._end = configuration
        return way

    def outcome(self, state: State) -> str:
        """A state that reductions lead to from the end of the last way."""
        assert self._end
        return self._concretiser.segment(self._end, self._table.term(state), None).end.text


def _engine_like(engine: Engine) -> Engine:
    window = Window(engine.window.definitions.with_stand_ins(None), _INSTANCES)
    if window.definitions.laws:
        from markovpi_eg.engines.egraph.engine import EGraphEngine

        return EGraphEngine(window, Budget(_TERMS))
    from markovpi_eg.engines.canonical.engine import CanonicalEngine

    return CanonicalEngine(window, Budget(_TERMS))
