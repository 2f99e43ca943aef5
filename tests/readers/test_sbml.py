"""SBML models whose answers have closed forms, and those that are no chains."""

import math as maths

import pytest

import markovpi_eg
from generators.sbml_models import math, sbml
from markovpi_eg import InputError, ModelError, ModelWarning
from support import EXAMPLES, mpeg, python

DECAY = {"species": {"A": 4, "B": 0}, "reactions": ["A -> B @ k * A"], "parameters": {"k": 2}}


def read(parameters_given=None, **model):
    return markovpi_eg.parse(sbml(**model), parameters_given, format="sbml")


def means(model, time):
    """The conversion must agree."""
    found, converted = [
        one.ctmc().transient([time]).measures for one in (model, markovpi_eg.parse(model.convert().text))
    ]
    assert list(found) == list(converted)
    assert [*found.values()] == [pytest.approx(values, rel=1e-12) for values in converted.values()]
    return {name: values[0] for name, values in found.items()}


def run(model, times):
    """The one course of a model without reactions."""
    found = [one.simulate(times, runs=1).measures for one in (model, markovpi_eg.parse(model.convert().text))]
    assert found[0] == found[1]
    return found[0]


def test_the_enzyme_has_its_known_passage_time_and_plain_mass_action():
    model = markovpi_eg.load(EXAMPLES / "enzyme.xml", {"enzymes": 1})
    assert model.passage("P > 0").mean == pytest.approx(2.5)
    assert model.ctmc().states[0] == "E | S^10"
    assert "s() @ (bind).C" in model.convert().text


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_each_level_is_read(level):
    assert means(read(**DECAY, level=level), 0.5)["A"] == pytest.approx(4 / maths.e)


def test_a_concentration_is_an_amount_over_the_size_of_its_compartment():
    def edit(model):
        model.getCompartment("cell").setSize(30)
        model.getSpecies("A").setHasOnlySubstanceUnits(False)
        model.getSpecies("A").setInitialConcentration(0.1)

    assert means(read(**DECAY, edit=edit), 15)["A"] == pytest.approx(3 / maths.e)
    assert means(read({"cell": 60}, **DECAY, edit=edit), 15)["A"] == pytest.approx(6 * maths.exp(-0.5))
    with pytest.raises(ModelError, match=r"(?s)`A` starts at the amount 0.1, .*-p cell=1000"):
        read({"cell": 1}, **DECAY, edit=edit)


@pytest.mark.filterwarnings("ignore:.*is an estimate")
def test_a_boundary_species_is_not_used_up():
    reactions = ["S -> A @ S", "A -> S @ A"]
    model = read(
        species={"S": 2.5, "A": 0}, reactions=reactions, edit=lambda m: m.getSpecies(0).setBoundaryCondition(True)
    )
    assert model.truncated().transient([maths.log(2)]).measures == {
        "S": [pytest.approx(2.5)],
        "A": [pytest.approx(1.25)],
    }


def test_a_local_parameter_hides_the_global_one_and_can_be_set():
    def edit(model):
        local = model.getReaction(0).getKineticLaw().createLocalParameter()
        local.setId("k"), local.setValue(5)

    model = read(**DECAY, edit=edit)
    assert model.parameters == {"k": 2, "cell": 1, "R1_k": 5}
    assert means(model.with_parameters({"R1_k": 1}), 1)["A"] == pytest.approx(4 / maths.e)


def test_functions_rules_and_initial_assignments_are_written_out():
    def edit(model):
        function, start = model.createFunctionDefinition(), model.createInitialAssignment()
        function.setId("scaled"), function.setMath(math("lambda(k, x, k * x)"))
        start.setSymbol("A"), start.setMath(math("twice + 1"))

    rules = {"flux": "scaled(A, twice)", "twice": "2 * k", "Y": "A + 2 * B"}
    parameters = {"k": 1, "flux": 0, "twice": 0}
    model = read(
        species={"A": 0, "B": 0, "Y": 0}, reactions=["A -> B @ flux"], parameters=parameters, rules=rules, edit=edit
    )
    left = 3 / maths.e
    assert means(model, 0.5) == pytest.approx({"A": left, "B": 3 - left, "Y": 6 - left, "flux": 2 * left})


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("root(3, 27) + sqrt(4) + log(2, 8) + log10(100) + ln(exponentiale)", 11),
        ("quotient(-7, 2) * 10 + rem(-7, 2)", -31),
        ("piecewise(1, 1 > 2, 2, 1 < 2 < 3, 3) + max(1, 5, 3) + min(4, 2, 3)", 9),
        ("xor(true, true, true) + implies(false, false) + and() + or() + not(2)", 3),
        ("ceil(0.5) + floor(-0.5) + abs(-3) + 2^-1 + 15e-1 + pi", 5 + maths.pi),
    ],
)
def test_mathml(formula, value):
    assert means(read(species={"Y": 0}, rules={"Y": formula}), 1)["Y"] == pytest.approx(value)


def test_names_that_are_words_of_our_language_or_differ_in_case():
    species = {"x": 1, "X": 2, "count": 0, "then": 3, "_": 1}
    reactions = ["x -> count @ sum * x", "X -> @ min(X, tau)", "then + _ -> @ then * _"]
    found = means(read(species=species, reactions=reactions, parameters={"sum": 1, "tau": 5}), 1)
    assert [found["x"], found["X"], found["count"]] == pytest.approx([1 / maths.e, 2 / maths.e, 1 - 1 / maths.e])
    assert [found["then_2"], found["__2"]] == pytest.approx([2 + maths.exp(-3), maths.exp(-3)])


def test_a_query_counts_a_species_whatever_holds_it():
    model = read(species={"A": 1}, reactions=["-> A @ 1"], events=[("A > 3", {"A": 0})])
    assert model.check("S=? [ count(A) = 3 ]").results.popitem()[1] == pytest.approx(0.25)
    assert model.ctmc().states[0] == "Cell[A=1,e1=false]"


def test_an_event_fires_only_when_its_trigger_turns_true():
    def starts_true(model):
        model.getEvent(0).getTrigger().setInitialValue(True)

    model = {"species": {"A": 1, "B": 0}, "events": [("A > 0", {"B": "B + 1"})]}
    assert run(read(**model), [0, 1])["B"] == [1, 1]
    assert run(read(**model, edit=starts_true), [0, 1])["B"] == [0, 0]
    assert run(read(**model, level=(2, 4)), [0, 1])["B"] == [0, 0]


def test_events_on_the_time_and_those_that_they_set_off():
    events = [
        ("time >= first", {"A": 1}),
        ("time - first > 2", {"A": "B", "B": "A"}),
        ("B == 1", {"level": 0.5}),
        ("4 <= time && time < 5", {"A": 7}),
    ]
    model = read(species={"A": 0, "B": 3}, parameters={"first": 1, "level": 0}, events=events)
    expected = {"A": [0, 1, 3, 7], "B": [3, 3, 1, 1], "level": [0, 0, 0.5, 0.5]}
    assert run(model, [0.5, 1, 3.5, 6]) == expected
    assert run(model.with_parameters({"first": 4, "level_initial": 2}), [3, 4.5, 7])["level"] == [2, 2, 2]


def test_a_converted_model_refuses_times_in_another_order():
    model = read(species={"A": 0}, parameters={"t": 2}, events=[("time > t", {"A": 1}), ("time > 2", {"A": 2})])
    with pytest.raises(ModelError):
        markovpi_eg.parse(model.convert().text, {"t": 3}).simulate([5])


def test_a_law_may_change_with_the_time():
    model = read(species={"A": 0}, reactions=["-> A @ piecewise(100, time < 2, 0)"])
    found = model.simulate([1, 2, 9], runs=400, seed=1).measures["A"]
    assert found == pytest.approx([100, 200, 200], abs=3) and found[1] == found[2]


def test_a_reaction_waits_for_its_reactants_with_a_warning():
    with pytest.warns(ModelWarning, match="may not be 0 where there is too little `A`"):
        assert read(species={"A": 3}, reactions=["2 A -> @ A^2"]).passage("A == 1").mean == pytest.approx(1 / 9)


@pytest.mark.parametrize(("reaction", "left"), [("2 A -> A @ A^2", 1), ("E + A -> E @ A", 3)])
def test_it_waits_for_those_that_it_gives_back_too(reaction, left):
    with pytest.warns(ModelWarning, match="may not be 0"):
        assert read(species={"A": 3, "E": 0}, reactions=[reaction]).ctmc().steady().measures["A"] == left


def test_a_reversible_reaction_whose_law_is_no_difference_is_taken():
    assert read(species={"A": 2}, reactions=["2 A <-> @ A * (A - 1)"]).passage("A == 0").mean == pytest.approx(0.5)


def test_moles_are_not_counted_in_silence():
    with pytest.warns(ModelWarning, match="measured by the mole"):
        read(**DECAY, edit=lambda model: model.getSpecies(0).setSubstanceUnits("mole"))


def _with_rule(create, formula):
    def edit(model):
        rule = getattr(model, create)()
        rule.setVariable("k"), rule.setMath(math(formula))

    return edit


def _with_priority(model):
    model.getEvent(0).createPriority().setMath(math(1))


ONE_EVENT = {"events": [("A < 2", {"B": 0})]}


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"species": {"A": 0.5, "B": 0}}, "`A` starts at the amount 0.5"),
        ({"reactions": ["A <-> B @ cell * (k * A - B)"]}, "net rate.*Split it"),
        ({"reactions": ["A <-> B @ (-1 * B + A) / (1 + A)"]}, "net rate"),
        ({"reactions": ["A <-> B @ k * (A - 3)"]}, "net rate"),
        ({"reactions": ["1000000000000 A <-> B @ A - B"]}, "net rate"),
        ({"reactions": ["A -> B @ A" + " * 1e300" * 9]}, "too large"),
        ({"reactions": ["A -> 0.5 B @ A"]}, "stoichiometry of `B` is 0.5"),
        ({"reactions": ["A -> B @ A * time"]}, "depends on the time itself"),
        ({"reactions": ["A -> B @ A * sin(k)"]}, "`sin` is not supported"),
        ({"reactions": ["A -> B @ delay(A, 1)"]}, "`delay` is not supported"),
        ({"reactions": ["A -> B @ A * unknown"]}, "invalid SBML.*unknown"),
        ({"reactions": ["A -> B @ A * (1 - B)", "A -> B @ A"]}, "negative"),
        ({"reactions": ["A -> B @ piecewise(A, A > 2) * A"]}, "no piece"),
        ({"edit": _with_rule("createRateRule", 1)}, "a rate rule changes `k` continuously"),
        ({"edit": _with_rule("createAlgebraicRule", "k - 1")}, "algebraic rule"),
        ({"edit": lambda m: m.getReaction(0).unsetKineticLaw()}, "no kinetic law"),
        ({"edit": lambda m: m.getReaction(0).setFast(True), "level": (3, 1)}, "`fast`"),
        ({"edit": lambda m: m.getParameter(0).unsetValue()}, "`k` has no value"),
        ({"edit": lambda m: m.getCompartment(0).setConstant(False), "rules": {"cell": "A"}}, "changes its size"),
        ({"events": [("time > B", {"A": 0})]}, "depends on the time itself"),
        ({"events": [("A < 4", {"A": "A / 2"})]}, "`e1` gives `A` an amount that is negative, or not whole"),
        ({"events": [("A < 2", {"A": 2}), ("A == 2", {"A": 0})]}, "time-lock"),
        (ONE_EVENT | {"edit": lambda m: m.getEvent(0).createDelay().setMath(math(1))}, "with a delay"),
        (ONE_EVENT | {"edit": _with_priority}, "with a priority"),
        (
            {"events": ONE_EVENT["events"] * 2, "edit": lambda m: m.getEvent(0).getTrigger().setPersistent(False)},
            "their order is open",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
def test_what_is_no_chain_is_named(change, says):
    with pytest.raises(markovpi_eg.MpegError, match=f"(?s){says}"):
        read(**DECAY | change).ctmc()


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("</listOfReactions>", "", "no well-formed XML: mismatched tag"),
        ("<sbml ", "<!DOCTYPE sbml [<!ENTITY a 'b'>]><sbml ", "the entity `a`"),
        ("<ci>off</ci>", "<apply><abs/>" * 60_000 + "<ci>off</ci>" + "</apply>" * 60_000, "past the limit"),
        ("<ci>off</ci>", "<ci>off</ci>" * 60_000, "past the limit"),
        ('id="off"', 'id="cat"', "enzyme.xml:19:7: invalid SBML: Duplicate"),
        (
            ' level="3"',
            ' xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level="3"',
            "the package `comp`",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused(old, new, says, tmp_path):
    (path := tmp_path / "enzyme.xml").write_text((EXAMPLES / "enzyme.xml").read_text().replace(old, new))
    result = mpeg("steady", path)
    assert result.exit_code == 2 and says in result.stderr


def test_other_xml_is_no_sbml():
    with pytest.raises(InputError, match="no SBML: it starts with `<svg>`"):
        markovpi_eg.parse("<svg/>", name="picture.xml")


def test_without_libsbml_the_extra_is_named():
    code = f"""
import sys, markovpi_eg
sys.modules["libsbml"] = None
try:
    markovpi_eg.load({str(EXAMPLES / "enzyme.xml")!r})
except markovpi_eg.InputError as error:
    print(error)"""
    assert 'pip install ".[sbml]"' in python(code)


def test_a_species_that_events_only_set_or_add_to_stays_a_population():
    events = [("time > 1", {"A": "A + dose", "B": 0}), ("time > 2", {"A": 5}), ("time > 2", {"B": "B + 2"})]
    model = read(species={"A": 10**6, "B": 1}, parameters={"dose": 10**6}, events=events)
    assert "A^1000000" in model.convert().text
    assert run(model, [0.5, 1.5, 2.5]) == {"A": [10**6, 2 * 10**6, 5], "B": [1, 0, 2]}


@pytest.mark.slow
def test_a_large_amount_that_an_event_reads_is_said_to_be_slow():
    reactions, events = ["-> A @ 6000", "-> B @ 6000"], [("A > B + 1000000", {"A": 0})]
    with pytest.warns(ModelWarning, match="keep meeting new instances"):
        read(species={"A": 0, "B": 0}, reactions=reactions, events=events).simulate([2], runs=1, seed=1)
