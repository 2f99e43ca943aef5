"""The constant whose indices are the variables that events read or set, since a guard cannot read a population.

It also has the epoch, and for each event whether its trigger held. Where one no longer agrees with that, a `tau` comes
before any delay. So an event `full` that empties X past 30 gives

    distinct Cell[X, full] =
        if (X > 30) != full then tau.Cell[X=if X > 30 and not full then 0 else X, full=X > 30] + ...
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from markovpi_eg.language import lowered
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import (
    Channel,
    Expression,
    GeneralDelay,
    Number,
    Operation,
    OverInstances,
    RealIndex,
    Word,
)
from markovpi_eg.language.terms import Action, Labelled
from markovpi_eg.readers.algebra import conditional, is_number, joined, operation, words_in
from markovpi_eg.readers.builders import where
from markovpi_eg.readers.demands import must_be
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.sbml.epochs import Epochs
from markovpi_eg.readers.sbml.model import Event

_MOST_INPUTS = 8  # A species of which a reaction takes more is an index too.


class _Index(NamedTuple):
    word: Word
    initial: Expression
    values: tuple[str, ...] = ()


class Cell:
    def __init__(self, epochs: Epochs, name: str, tick: Channel, words: Names) -> None:
        self._epochs, self._name, self._tick, self._at = epochs, name, tick, epochs.model.at
        model, at = epochs.model, self._at
        held = {word for e in model.events for word in (*e.assignments, *words_in(e.trigger, *e.assignments.values()))}
        held |= {name for one in model.reactions for name, change in one.changes.items() if change < -_MOST_INPUTS}
        self.indices = {
            name: _Index((Word if variable.is_species else RealIndex)(at, name), variable.initial)
            for name, variable in model.variables.items()
            if name in held or not variable.is_species
        }
        if epochs.is_used:
            self.indices[epochs.name] = _Index(Word(at, epochs.name), Number(at, 0))
        self._events = {words.number(event.identifier): event for event in model.events}
        for flag, event in self._events.items():
            self.indices[flag] = _Index(Word(at, flag), Number(at, int(event.held_before)), ("false", "true"))
        self.summands: list[Process] = self._instants()

    def call(self, at: Position, changes: Mapping[str, Expression]) -> lowered.Invocation:
        return lowered.Invocation(at, self._name, tuple([changes.get(i) or Word(at, i) for i in self.indices]), ())

    def reading(self, name: str) -> Expression:
        """The value of an index, from outside."""
        variables = [Word(self._at, index if index == name else "_") for index in self.indices]
        return OverInstances(self._at, self._name, variables, Word(self._at, name))

    def definitions(self) -> list[lowered.Definition]:
        indices = self.indices.values()
        name = Word(self._at, Labelled.of(self._name, self.indices, [index.values for index in indices]))
        body = lowered.Composition(self._at, True, tuple(self.summands))
        return [lowered.Definition(name, [index.word for index in indices], (), body, True)] if indices else []

    def start(self) -> list[Process]:
        """It, and the clock that tells it of each new epoch."""
        clock: Process = None
        for delay in reversed(self._epochs.delays):
            tick = Step(Action.OUTPUT, delay.at, clock, (self._tick,))
            clock = Step(Action.DELAY, delay.at, tick, rate=GeneralDelay(delay.at, "fixed", [delay]))
        initial = {name: index.initial for name, index in self.indices.items()}
        return [self.call(self._at, initial), clock] if self.indices else []

    def _instants(self) -> list[Process]:
        at, epoch = self._at, Word(self._at, self._epochs.name)
        has_news = joined(at, "or", [operation(at, "!=", e.trigger, Word(at, f)) for f, e in self._events.items()])
        found = [where(has_news, Step(Action.TAU, at, self._after_events()))] if self._events else []
        if self._epochs.is_used:
            later = self.call(at, {epoch.text: operation(at, "+", epoch, Number(at, 1))})
            is_instant = Operation(at, "==", [Operation(at, "%", [epoch, Number(at, 2)]), Number(at, 0)])
            is_over = operation(at, "and", is_instant, operation(at, "not", has_news))
            found += [where(is_over, Step(Action.TAU, at, later)), Step(Action.INPUT, at, later, (self._tick,))]
        return found

    def _after_events(self) -> Process:
        """Those that are triggered together read one state, and the last to set a variable wins."""
        at, changes = self._at, {flag: event.trigger for flag, event in self._events.items()}
        fires = {
            f: operation(at, "and", e.trigger, Operation(at, "not", [Word(at, f)])) for f, e in self._events.items()
        }
        for flag, event in self._events.items():
            for name in event.assignments:
                value = self._checked(event, name)
                changes[name] = conditional(at, fires[flag], value, changes.get(name) or Word(at, name))
            if event.minds_order and len(fires) > 1:
                cause = f"`{event.identifier}` is triggered together with another event, and their order is open"
                fix = "Make it persistent, and let it use the values from the time of its trigger."
                is_alone = must_be(event.at, joined(at, "+", fires.values()), 1, cause, fix)
                changes[flag] = conditional(at, fires[flag], is_alone, event.trigger)
        return self.call(at, changes)

    def _checked(self, event: Event, name: str) -> Expression:
        value, variable = event.assignments[name], self._epochs.model.variables[name]
        at, whole = value.at, Operation(value.at, "floor", [Operation(value.at, "abs", [value])])
        if not variable.is_species or (isinstance(value, Number) and is_number(value, abs(int(value.value)))):
            return value
        cause = f"`{event.identifier}` gives `{variable.identifier}` an amount that is negative, or not whole"
        is_whole = must_be(at, Operation(at, "==", [value, whole]), 1, cause, "Round it, as with `floor`.")
        return operation(at, "*", is_whole, value)
