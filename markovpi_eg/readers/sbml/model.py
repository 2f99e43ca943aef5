"""An SBML model as reactions and events over whole amounts. What keeps it from being one is refused here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.formulas import filled
from markovpi_eg.language.parameters import evaluate_parameters
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Assignment, Exact, Expression, Number
from markovpi_eg.readers.sbml.document import Document, libsbml
from markovpi_eg.readers.sbml.mathml import truth
from markovpi_eg.readers.sbml.symbols import Symbols, references

_BULK_UNITS = ("mole", "gram", "kilogram", "avogadro")


class Variable(NamedTuple):
    identifier: str
    initial: Expression
    is_species: bool


class Reaction(NamedTuple):
    at: Position
    identifier: str
    law: Expression
    reactants: Counter[str]  # as they are listed
    changes: dict[str, int]
    is_reversible: bool


class Event(NamedTuple):
    at: Position
    identifier: str
    trigger: Expression
    held_before: bool  # whether the trigger counts as true before the time 0
    minds_order: bool  # whether another event of the same instant could change what it does
    assignments: dict[str, Expression]


class Model(NamedTuple):
    """Its expressions are over the names of its parameters and variables, and over `TIME`."""

    at: Position
    parameters: dict[str, Assignment]
    values: dict[str, Exact]  # of the parameters that have one
    variables: dict[str, Variable]
    measures: dict[str, Expression]
    species: dict[str, str]  # the measure of each
    reactions: list[Reaction]
    events: list[Event]


def read_model(source: Source, overrides: Mapping[str, Exact]) -> Model:
    document = Document(source)
    model, place = document.model, document.place
    _refuse_what_is_no_chain(document)
    moved = {one.getSpecies() for reaction in model.getListOfReactions() for one in references(reaction)}
    changing = {one.getId() for one in model.getListOfSpecies() if not one.getBoundaryCondition()} & moved
    assigned = {one.getVariable() for event in model.getListOfEvents() for one in event.getListOfEventAssignments()}
    symbols = Symbols(document, changing | assigned)
    parameters = {parameter.name.text: parameter for parameter in symbols.parameters()}
    values, _ = evaluate_parameters(parameters, overrides)
    variables = {
        name: Variable(identifier, symbols.initial(identifier), identifier in symbols.species)
        for identifier, name in symbols.names.items()
        if identifier in changing or identifier in assigned
    }
    reactions = [_reaction(place(one), one, symbols, changing) for one in model.getListOfReactions()]
    events = [_event(place(one), one, symbols) for one in model.getListOfEvents() if one.isSetTrigger()]
    for variable in variables.values():
        if variable.is_species:
            _check_amount(place(symbols.species[variable.identifier]), variable, symbols, values)
    _warn_of_units(document, [species for name, species in symbols.species.items() if name in changing])
    measures = {symbols.names[identifier]: value for identifier, value in symbols.measures().items()}
    species = {identifier: symbols.names[identifier] for identifier in symbols.species}
    return Model(place(model), parameters, values, variables, measures, species, reactions, events)


def _refuse_what_is_no_chain(document: Document) -> None:
    model, place = document.model, document.place
    for rule in model.getListOfRules():
        if rule.isRate():
            cause = f"a rate rule changes `{rule.getVariable()}` continuously, and a chain moves in steps"
            raise place(rule).error(cause, "Write a reaction for each of its terms, or make it a constant.")
        if rule.isAlgebraic():
            raise place(rule).error("an algebraic rule is not supported", "Solve it, and write an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise place(reaction).error(f"`{reaction.getId()}` is `fast`, and so has no rate", "Give it a high one.")
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            raise place(element).error("a conversion factor is not supported", "Put it into the stoichiometries.")
    for event in model.getListOfEvents():
        if event.isSetDelay():
            raise place(event.getDelay()).error("an event with a delay is not supported", "Trigger it on the time.")
        if event.isSetPriority():
            raise place(event.getPriority()).error("an event with a priority is not supported", "Leave that out.")
    for constraint in list(model.getListOfConstraints())[:1]:
        place(constraint).warn("constraints are not checked", "Ask `mpeg check` how likely it is that one is broken.")


def _reaction(at: Position, reaction: Any, symbols: Symbols, changing: set[str]) -> Reaction:
    reactants, products = Counter[str](), Counter[str]()
    for amounts, side in ((reactants, reaction.getListOfReactants()), (products, reaction.getListOfProducts())):
        for reference in side:
            moved = symbols.stoichiometry(reference)
            if reference.getSpecies() in changing:
                amounts[symbols.names[reference.getSpecies()]] += moved
    changes = {name: change for name in (*reactants, *products) if (change := products[name] - reactants[name])}
    law = symbols.law(reaction, symbols.now)
    return Reaction(at, reaction.getId(), law, reactants, changes, reaction.getReversible())


def _event(at: Position, event: Any, symbols: Symbols) -> Event:
    trigger, is_level_2 = event.getTrigger(), event.getLevel() == 2
    assignments = {
        symbols.names[one.getVariable()]: symbols.as_amount(one.getVariable(), symbols.read(one, symbols.now))
        for one in event.getListOfEventAssignments()
        if one.isSetMath()
    }
    return Event(
        at,
        event.getId() or f"event_on_line_{at.line}",
        truth(symbols.read(trigger, symbols.now)),
        is_level_2 or trigger.getInitialValue(),
        not ((is_level_2 or trigger.getPersistent()) and event.getUseValuesFromTriggerTime()),
        assignments,
    )


def _check_amount(at: Position, variable: Variable, symbols: Symbols, values: Mapping[str, Exact]) -> None:
    amount, species = filled(variable.initial, values), symbols.species[variable.identifier]
    if isinstance(amount, Number) and (amount.value < 0 or amount.value.denominator != 1):
        fix = "Give each amount as a number of molecules, and each law as events per unit of time."
        if not species.isSetInitialAmount():
            compartment = symbols.names[species.getCompartment()]
            fix += f" For a concentration, a larger compartment may do that: `-p {compartment}=1000`."
        cause = f"`{variable.identifier}` starts at the amount {show_number(amount.value)}"
        raise at.error(f"{cause}, but a chain counts whole molecules", fix)


def _warn_of_units(document: Document, changing: list[Any]) -> None:
    model = document.model
    for species in changing:
        name = species.getSubstanceUnits() or model.getSubstanceUnits() or "substance" * (model.getLevel() == 2)
        if definition := model.getUnitDefinition(name):
            kinds = [libsbml.UnitKind_toString(unit.getKind()) for unit in definition.getListOfUnits()]
        else:
            kinds = ["mole" if name == "substance" else name]
        if bulk := [kind for kind in kinds if kind in _BULK_UNITS]:
            cause = f"`{species.getId()}` is measured by the {bulk[0]}, but each unit of it is taken for one molecule"
            return document.place(species).warn(cause, "If that is meant, make its unit `item`.")
    return None
