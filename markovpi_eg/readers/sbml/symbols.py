"""What each identifier of a model stands for: a parameter, a variable, or an expression over those.

A *variable* is the amount of a species that a reaction or an event changes, or a parameter that an event changes.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from markovpi_eg.language.expressions import show_cycle
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Assignment, Expression, NoValue, Number, Operation, Word
from markovpi_eg.readers.algebra import operation, words_in
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.sbml.document import Document
from markovpi_eg.readers.sbml.mathml import TIME, MathReader, Scope, number


class Symbols:
    """`changing` are the identifiers of the variables."""

    def __init__(self, document: Document, changing: Collection[str]) -> None:
        model, self._place, self._changing = document.model, document.place, changing
        self.species = _by_id(model.getListOfSpecies())
        self._compartments = _by_id(model.getListOfCompartments())
        self._numbers = _by_id(model.getListOfParameters()) | self._compartments
        self._reactions = _by_id(model.getListOfReactions())
        self._references = _by_id([one for reaction in self._reactions.values() for one in references(reaction)])
        self._rules = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isSetMath()}
        self._starts = {one.getSymbol(): one for one in model.getListOfInitialAssignments() if one.isSetMath()}
        self._math, self._path, self._names = MathReader(model), dict[str, None](), Names()
        self.names = self._names.all_numbers([*self.species, *self._numbers])
        self._variables = {TIME, *[self.names[name] for name in changing if name in self.names]}
        self._varies: dict[str, bool] = {}
        self._locals: dict[tuple[str, str], Assignment] = {}
        for reaction in self._reactions.values():
            for local in _locals_of(reaction):
                name = self._names.number(f"{reaction.getId()}_{local.getId()}")
                self._locals[reaction.getId(), local.getId()] = self._parameter(name, local, self._given(local))
        self._initial = {name: self._names.number(f"{name}_initial") for name in self._numbers if name in changing}

    def parameters(self) -> list[Assignment]:
        found = []
        for name, element in self._numbers.items():
            if name in self._compartments and self.varies(name):
                raise self._place(element).error(f"`{name}` changes its size, which is not supported")
            if name in self._changing or not self.varies(name):
                setting, spelt = self._rules.get(name) or self._starts.get(name), self.names[name]
                value = self.read(setting, self.at_start) if setting else self._given(element)
                found.append(self._parameter(self._initial.get(name, spelt), element, value))
        return [*found, *self._locals.values()]

    def measures(self) -> dict[str, Expression]:
        """By identifier: each species' amount, and each parameter that varies."""
        found = {name: self._amount(name, self.now) for name in self.species}
        return found | {name: self.now(self._place(e), name) for name, e in self._numbers.items() if self.varies(name)}

    def initial(self, name: str) -> Expression:
        """Of a variable."""
        if name in self.species:
            return self._amount(name, self.at_start)
        return self.at_start(self._place(self._numbers[name]), name)

    def varies(self, name: str) -> bool:
        if name not in self._varies:
            words = words_in(self._through(name, self._rules[name], self.now)) if name in self._rules else []
            self._varies[name] = name in self._changing or not self._variables.isdisjoint(words)
        return self._varies[name]

    def read(self, element: Any, scope: Scope) -> Expression:
        return self._math.read(self._place(element), element.getMath(), scope)

    def now(self, at: Position, name: str) -> Expression:
        if name == TIME:
            return Word(at, TIME)
        if name not in self._numbers:
            return self._other(at, name, self.now)
        if name in self._rules and self.varies(name):
            return self._through(name, self._rules[name], self.now)
        return Word(at, self.names[name])

    def at_start(self, at: Position, name: str) -> Expression:
        if name == TIME:
            return Number(at, 0)
        if name not in self._numbers:
            return self._other(at, name, self.at_start)
        if name in self._rules and self.varies(name):
            return self._through(name, self._rules[name], self.at_start)
        return Word(at, self._initial.get(name, self.names[name]))

    def law(self, reaction: Any, scope: Scope) -> Expression:
        def with_locals(at: Position, name: str) -> Expression:
            local = self._locals.get((reaction.getId(), name))
            return Word(at, local.name.text) if local else scope(at, name)

        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise self._place(reaction).error(
                f"`{reaction.getId()}` has no kinetic law, and so no rate", "Give it one."
            )
        return self._through(reaction.getId(), reaction.getKineticLaw(), with_locals)

    def stoichiometry(self, reference: Any) -> int:
        at, species, value = self._place(reference), reference.getSpecies(), reference.getStoichiometry()
        if reference.isSetStoichiometryMath() or reference.getId() in {*self._rules, *self._starts, *self._changing}:
            raise at.error(f"the stoichiometry of `{species}` is computed, which is not supported", "Give a number.")
        if not (value >= 0 and value.is_integer()):
            cause = f"the stoichiometry of `{species}` is {'not given' if math.isnan(value) else value}"
            raise at.error(f"{cause}, but a reaction moves whole molecules", "Scale the reaction and its law.")
        return int(value)

    def as_amount(self, name: str, value: Expression) -> Expression:
        """From what the identifier means in MathML, which may be a concentration."""
        size = name in self.species and self._size_under(value.at, name)
        return operation(value.at, "*", value, size) if size else value

    def _other(self, at: Position, name: str, scope: Scope) -> Expression:
        if name in self.species:
            amount, size = self._amount(name, scope), self._size_under(at, name)
            return Operation(at, "/", [amount, size]) if size else amount
        if name in self._reactions:
            return self.law(self._reactions[name], scope)
        if name in self._references:
            return Number(at, self.stoichiometry(self._references[name]))
        raise at.error(f"`{name}` is not declared")

    def _amount(self, name: str, scope: Scope) -> Expression:
        at = self._place(species := self.species[name])
        if name in self._rules:
            return self.as_amount(name, self._through(name, self._rules[name], scope))
        if name in self._changing and scope == self.now:
            return Word(at, self.names[name])
        if name in self._starts:
            return self.as_amount(name, self._through(f"{name} at the start", self._starts[name], self.at_start))
        if species.isSetInitialAmount():
            return number(at, species.getInitialAmount())
        if not species.isSetInitialConcentration():
            raise at.error(f"`{name}` has no initial amount", "Give it one.")
        return operation(at, "*", number(at, species.getInitialConcentration()), self.now(at, species.getCompartment()))

    def _size_under(self, at: Position, name: str) -> Expression | None:
        """That of the species' compartment, if its identifier means a concentration."""
        compartment = self._compartments[self.species[name].getCompartment()]
        is_amount = self.species[name].getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        return None if is_amount else Word(at, self.names[compartment.getId()])

    def _through(self, name: str, element: Any, scope: Scope) -> Expression:
        key = f"{name} at the start" if scope == self.at_start and name in self._rules else name
        if key in self._path:
            raise self._place(element).error(f"`{name}` is computed from itself: {show_cycle([*self._path, key])}")
        self._path[key] = None
        found = self.read(element, scope)
        del self._path[key]
        return found

    def _given(self, element: Any) -> Expression:
        at, is_compartment = self._place(element), element.getElementName() == "compartment"
        is_set, value = (
            (element.isSetSize(), element.getSize()) if is_compartment else (element.isSetValue(), element.getValue())
        )
        return number(at, value) if is_set and math.isfinite(value) else NoValue(at, 0)

    def _parameter(self, name: str, element: Any, value: Expression) -> Assignment:
        return Assignment("param", Word(self._place(element), name), value)


def references(reaction: Any) -> list[Any]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


def _locals_of(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [law.getParameter(number) for number in range(law.getNumParameters())] if law else []


def _by_id(elements: Any) -> dict[str, Any]:
    return {element.getId(): element for element in elements if element.isSetId()}
