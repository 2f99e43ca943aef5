"""From an SBML model to the lowered form. A species is a population, and a reaction the meeting of its molecules.

One molecule leads with an input for each of the others, and becomes all that is left. So `E + S -> C` at `k * E * S` is

    distinct E = s() @ (k).C;
    distinct S = s<>;
"""

from __future__ import annotations

from collections.abc import Mapping

from markovpi_eg.language import lowered
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Assignment, Channel, CountConstant, Exact, Expression, Number, Operation, Word
from markovpi_eg.language.terms import Action
from markovpi_eg.readers.algebra import joined, substituted
from markovpi_eg.readers.builders import copies_of, parallel, state, timed_step, where
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.sbml.cell import Cell
from markovpi_eg.readers.sbml.epochs import Epochs
from markovpi_eg.readers.sbml.laws import check_law, meeting
from markovpi_eg.readers.sbml.model import Model, Reaction, read_model
from markovpi_eg.readers.translated import Translated

_NOTES = ["A species is a population. The rate of a reaction is that of each way to pick its molecules in order."]
_OF_THE_CELL = "What events read is an index of one constant, as is whether each one's trigger held."


def translate(source: Source, overrides: Mapping[str, Exact], event: str) -> Translated:
    translation = _Translation(model := read_model(source, overrides))
    notes = [*_NOTES, _OF_THE_CELL] if model.events else _NOTES
    return Translated(translation.statements(), notes, model.species, {})


class _Translation:
    def __init__(self, given: Model) -> None:
        words, constants, self._channel_names = Names(*given.parameters, *given.measures), Names(), Names()
        self._epochs = Epochs(given, words.number("epoch"))
        self._model = model = self._epochs.model
        spelt = constants.all_constants(model.variables)
        self._cell = Cell(self._epochs, constants.constant("Cell"), spelt, self._channel_names, words)
        self._constants = {name: spelt[name] for name in model.variables if name not in self._cell.indices}
        self._summands = {name: self._cell.listening(name) for name in self._constants}
        self._source, self._inflows = constants.constant("Source"), list[Process]()
        self._channels: dict[str, Channel] = {}
        for reaction in model.reactions:
            check_law(reaction, model.values)
            self._add(reaction)

    def statements(self) -> list[lowered.Statement]:
        model, at = self._model, self._model.at
        species = [(constant, model.variables[name], name) for name, constant in self._constants.items()]
        definitions = [state(v.initial.at, constant, v.identifier, self._summands[n]) for constant, v, n in species]
        start = [copies_of(variable.initial.at, constant, variable.initial) for constant, variable, _ in species]
        if self._inflows:
            definitions.append(state(at, self._source, self._source, self._inflows))
            start.append(copies_of(at, self._source, Number(at, 1)))
        init = where(joined(at, "and", self._epochs.demands), parallel(at, [*start, *self._cell.start()]))
        measures = [Assignment("measure", Word(at, name), self._measure(name)) for name in model.measures]
        return [*model.parameters.values(), *definitions, *self._cell.definitions(), lowered.Init(at, init), *measures]

    def _measure(self, name: str) -> Expression:
        if name in self._constants:
            return CountConstant(self._model.at, self._constants[name], None)
        return self._cell.reading(name) if name in self._cell.indices else self._outside(self._model.measures[name])

    def _outside(self, node: Expression) -> Expression:
        """Outside the cell, a variable is the measure of its name. The epoch has none."""
        return substituted(node, {self._epochs.name: self._cell.reading(self._epochs.name)})

    def _add(self, reaction: Reaction) -> None:
        at = reaction.at
        parties, weight = meeting(reaction, self._constants, self._model.parameters)
        left = parties.copy()
        left.update({name: change for name, change in reaction.changes.items() if name in self._constants})
        products = [copies_of(at, self._constants[name], Number(at, copies)) for name, copies in left.items()]
        molecules = list(parties.elements())
        held = {name: change for name, change in reaction.changes.items() if name in self._cell.indices}
        needed = {name: count for name, count in reaction.reactants.items() if name in self._cell.indices}
        if held or needed:
            taken = [Operation(at, ">=", [Word(at, name), Number(at, count)]) for name, count in needed.items()]
            cell = self._cell.call(at, {name: _changed(at, name, by) for name, by in held.items()})
            step = timed_step(at, self._inputs(at, molecules), weight, parallel(at, [cell, *products]))
            self._cell.summands.append(where(joined(at, "and", taken), step))
        elif molecules:
            step = timed_step(at, self._inputs(at, molecules[1:]), self._outside(weight), parallel(at, products))
            self._summands[molecules[0]].append(step)
        else:
            then = parallel(at, [copies_of(at, self._source, Number(at, 1)), *products])
            self._inflows.append(timed_step(at, [], self._outside(weight), then))

    def _inputs(self, at: Position, molecules: list[str]) -> list[Channel]:
        """A species gets its output when that is first needed."""
        for name in molecules:
            if name not in self._channels:
                self._channels[name] = Channel(at, self._channel_names.channel(name), [])
                self._summands[name].append(Step(Action.OUTPUT, at, None, (self._channels[name],)))
        return [self._channels[name] for name in molecules]


def _changed(at: Position, name: str, by: int) -> Expression:
    return Operation(at, "+" if by > 0 else "-", [Word(at, name), Number(at, abs(by))])
