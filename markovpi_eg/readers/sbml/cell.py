"""The constant whose indices are the variables that events read, since a guard cannot read a population.

It also has the parameters that events set, the epoch, and for each event whether its trigger held. Where a trigger no
longer agrees with that, a `tau` comes before any delay. So an event `full` that empties X past 30 gives

    distinct Cell[X, full] =
        if (X > 30) != full then tau.Cell[X=if X > 30 and not full then 0 else X, full=X > 30] + ...

A species that events only set, or add to, stays a population, which is much the faster. A broadcast clears it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from markovpi_eg.language import lowered
from markovpi_eg.language.formulas import filled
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
from markovpi_eg.readers.algebra import conditional, is_number, joined, operands_of, operation, words_in
from markovpi_eg.readers.builders import copies_of, parallel, where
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
    """`constants` has the name that each variable would have as a population."""

    def __init__(self, epochs: Epochs, name: str, constants: Mapping[str, str], channels: Names, words: Names) -> None:
        self._epochs, self._name, self._constants, self._at = epochs, name, constants, epochs.model.at
        model, at = epochs.model, self._at
        assignments = [assignment for event in model.events for assignment in event.assignments.items()]
        read = [self._dose(name, value) or value for name, value in assignments]
        held = {*words_in(*read, *[event.trigger for event in model.events])}
        held |= {name for one in model.reactions for name, count in one.reactants.items() if count > _MOST_INPUTS}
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
        self._tick = Channel(at, channels.channel("tick"), [])
        cleared = [name for name, value in assignments if name not in self.indices and not self._dose(name, value)]
        self._clearing = {name: channels.channel(f"clear_{name}") for name in dict.fromkeys(cleared)}
        self.summands: list[Process] = self._instants()

    def listening(self, species: str) -> list[Process]:
        """The summand with which a molecule hears that an event clears its species."""
        channel = Channel(self._at, self._clearing.get(species, ""), [Number(self._at, 1)])
        return [Step(Action.INPUT, self._at, None, (channel,))] if channel.name else []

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
        at, flags = self._at, {flag: event.trigger for flag, event in self._events.items()}
        fires = {flag: operation(at, "and", now, Operation(at, "not", [Word(at, flag)])) for flag, now in flags.items()}
        values, added, clears = dict[str, Expression](), dict[str, Expression](), dict[str, Expression]()
        for flag, event in self._events.items():
            for name, value in event.assignments.items():
                if name in self.indices:
                    checked = self._checked(event, name, value)
                    values[name] = conditional(at, fires[flag], checked, values.get(name) or Word(at, name))
                else:
                    dose = self._dose(name, value)
                    checked = self._checked(event, name, dose or value)
                    added[name] = conditional(at, fires[flag], checked, added.get(name))
                    clears[name] = conditional(at, fires[flag], Number(at, int(not dose)), clears.get(name))
            if event.minds_order and len(fires) > 1:
                cause = f"`{event.identifier}` is triggered together with another event, and their order is open"
                fix = "Make it persistent, and let it use the values from the time of its trigger."
                is_alone = must_be(event.at, joined(at, "+", fires.values()), 1, cause, fix)
                flags[flag] = conditional(at, fires[flag], is_alone, event.trigger)
        molecules = [copies_of(at, self._constants[name], copies) for name, copies in added.items()]
        process = parallel(at, [self.call(at, values | flags), *molecules])
        for name, channel in self._clearing.items():
            process = Step(Action.BROADCAST, at, process, (Channel(at, channel, [clears[name]]),))
        return process

    def _dose(self, name: str, value: Expression) -> Expression | None:
        """What an assignment adds to a variable, if that is fixed and not negative."""
        others = [term for term in operands_of(value, "+") if not (isinstance(term, Word) and term.text == name)]
        if len(others) != len(operands_of(value, "+")) - 1:
            return None
        known = filled(dose := joined(value.at, "+", others), self._epochs.model.values)
        return dose if isinstance(known, Number) and known.value >= 0 else None

    def _checked(self, event: Event, name: str, value: Expression) -> Expression:
        variable = self._epochs.model.variables[name]
        at, whole = value.at, Operation(value.at, "floor", [Operation(value.at, "abs", [value])])
        if not variable.is_species or (isinstance(value, Number) and is_number(value, abs(int(value.value)))):
            return value
        cause = f"`{event.identifier}` gives `{variable.identifier}` an amount that is negative, or not whole"
        is_whole = must_be(at, Operation(at, "==", [value, whole]), 1, cause, "Round it, as with `floor`.")
        return operation(at, "*", is_whole, value)
