"""SBML texts from a short notation, in which formulas are those of libsbml's infix parser."""

import re

import libsbml


def sbml(species, reactions=(), parameters=None, events=(), rules=None, level=(3, 2), edit=None):
    """A reaction is `2 A + B -> C @ law`, or has `<->`. An event is a trigger and a dictionary of assignments.

    `edit` is given libsbml's model, for all that this notation cannot say.
    """
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    model.setSubstanceUnits("item")
    _set(model.createCompartment(), Id="cell", Size=1, Constant=True)
    for name, amount in species.items():
        flags = {"HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        _set(model.createSpecies(), Id=name, Compartment="cell", InitialAmount=amount, SubstanceUnits="item", **flags)
    for name, value in (parameters or {}).items():
        _set(model.createParameter(), Id=name, Value=value, Constant=False)
    for name, formula in (rules or {}).items():
        _set(model.createAssignmentRule(), Variable=name, Math=math(formula))
    for number, text in enumerate(reactions, 1):
        _add_reaction(model, f"R{number}", text)
    for number, (formula, assignments) in enumerate(events, 1):
        event = _set(model.createEvent(), Id=f"e{number}", UseValuesFromTriggerTime=True)
        _set(event.createTrigger(), Math=math(formula), InitialValue=False, Persistent=True)
        for name, value in assignments.items():
            _set(event.createEventAssignment(), Variable=name, Math=math(value))
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def math(formula):
    tree = libsbml.parseL3Formula(str(formula))
    assert tree is not None, libsbml.getLastParseL3Error()
    return tree


def sides_of(text):
    """The reactants and the products of a reaction, each as pairs of a species and a number, and its law."""
    scheme, law = text.split("@")
    sides = [re.findall(r"([\d.]*) *([A-Za-z_]\w*)", side) for side in re.split("<?->", scheme)]
    return *[[(name, float(count or 1)) for count, name in side] for side in sides], law


def _add_reaction(model, name, text):
    reaction = _set(model.createReaction(), Id=name, Reversible="<->" in text, Fast=False)
    reactants, products, law = sides_of(text)
    for create, side in ((reaction.createReactant, reactants), (reaction.createProduct, products)):
        for species, count in side:
            _set(create(), Species=species, Stoichiometry=count, Constant=True)
    for word in sorted(set(re.findall(r"\w+", law)) - {species for species, _ in reactants + products}):
        if model.getSpecies(word):
            reaction.createModifier().setSpecies(word)
    reaction.createKineticLaw().setMath(math(law))


def _set(element, **attributes):
    """libsbml passes over an attribute that the level does not have."""
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    return element
