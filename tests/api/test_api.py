import inspect
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import markovpi_eg
from markovpi_eg import InputError, ModelError
from support import EXAMPLES, ROOT

FLIP = "param up = 1; param down = 3 * up; On = (down).Off; Off = (up).On + off<>; init Off; measure on = count(On);"


def test_every_public_name_is_there():
    assert all(getattr(markovpi_eg, name).__name__ == name for name in markovpi_eg.__all__)


RELEASED_PARAMETERS = {
    "congruent": "left right without laws reduce",
    "compare": "left right by without laws reduce max_states max_terms max_instances explain",
    "simplify": "process laws reduce max_terms",
    "transitions": "process laws reduce",
    "saturate": "depth without laws reduce max_states max_terms",
    "ctmc": "engine scheduler laws reduce max_states max_terms keeping jobs",
    "truncated": "engine scheduler laws reduce max_states max_terms",
    "check": "properties engine scheduler laws reduce tolerance lump max_states max_terms jobs",
    "imc": "engine laws reduce max_states max_terms",
    "lts": "process minimise engine laws reduce max_states max_terms",
    "harmony": "engine laws reduce max_states max_terms",
    "walk": "seed engine laws reduce max_terms",
    "simulate": "times runs seed scheduler laws reduce jobs cluster max_events max_states max_terms",
    "sweep": "vary engine scheduler laws reduce tolerance lump jobs cluster max_states max_terms queries truncate",
}


@pytest.mark.parametrize("name", RELEASED_PARAMETERS)
def test_a_signature_spells_out_the_shared_keywords(name):
    released = RELEASED_PARAMETERS[name].split()
    assert list(inspect.signature(getattr(markovpi_eg.parse(FLIP), name)).parameters)[: len(released)] == released


def test_a_keyword_of_another_method_is_refused():
    with pytest.raises(TypeError, match=r"Model.imc\(\) got an unexpected keyword argument 'scheduler'"):
        markovpi_eg.parse(FLIP).imc(scheduler="uniform")


def test_parameters_follow_their_overrides():
    model = markovpi_eg.parse(FLIP)
    for value in (0.1, "1/10", Fraction(1, 10), np.float64(0.1)):
        assert model.with_parameters({"up": value}).parameters == {"up": Fraction(1, 10), "down": Fraction(3, 10)}
    assert model.parameters == {"up": 1, "down": 3}


def test_an_error_knows_its_place():
    with pytest.raises(ModelError) as caught:
        markovpi_eg.parse("A = 0;\ninit (1).B;", name="m.pi")
    assert (caught.value.file, caught.value.line, caught.value.column) == ("m.pi", 2, 10)


def test_a_chain():
    chain = markovpi_eg.parse(FLIP).ctmc()
    assert chain.generator.toarray().tolist() == [[-1, 1], [3, -3]]
    assert (list(chain.states), chain.states[-1], chain.initial.tolist()) == (["Off", "On"], "On", [1, 0])
    assert "<td>Off</td>" in chain._repr_html_().replace(' style="text-align: left"', "")
    assert "0.25" in chain.steady()._repr_html_()


def test_without_measures_the_likeliest_states_are_shown():
    chain = markovpi_eg.parse(FLIP.partition("measure")[0]).ctmc()
    assert chain.steady().likeliest == pytest.approx({"Off": 0.75, "On": 0.25})
    assert chain.transient([1]).likeliest["On"] == pytest.approx([(1 - np.exp(-4)) / 4])


def test_rates_are_rounded_once():
    chain = markovpi_eg.parse("init (0.1).a<> + (0.2).a<> + (1/3).b<> + (1/7).b<>;").ctmc()
    assert sorted(chain.generator.data[1:]) == [0.3, 10 / 21]


def test_a_chain_of_format_version_1_still_opens():
    """The file holds FLIP."""
    chain = markovpi_eg.load_chain(ROOT / "tests" / "formats" / "version1.npz")
    assert chain.generator.toarray().tolist() == [[-1, 1], [3, -3]]
    assert chain.steady().measures == pytest.approx({"on": 0.25})
    assert chain.passage("on == 1").mean == pytest.approx(1)
    with pytest.raises(ModelError, match="no terms to count"):
        chain.passage("count(On)")


def test_lumping_keeps_the_answers(tmp_path):
    chain = markovpi_eg.parse(
        "Up[i] = (0.1).Down[i]; Down[i] = (0.3).Up[i] + down<>; init par i in 1..6: Up[i]; measure down = count(down!);"
    ).ctmc()
    chain.save(tmp_path / "Q.npz")
    for lumped in (chain.lumped(), markovpi_eg.load_chain(tmp_path / "Q.npz").lumped()):
        assert (len(chain.states), len(lumped.states)) == (64, 7)
        assert lumped.generator[0, 1] == 0.6
        assert lumped.steady().measures == pytest.approx({"down": 1.5})
    with pytest.raises(InputError, match="keeping"):
        chain.lumped().passage("count(Down[1])")
    assert chain.lumped(["count(Down[1])"]).passage("count(Down[1])").mean == pytest.approx(10)


def storm(path, formula):
    model = stormpy.build_model_from_drn(str(path))
    return stormpy.model_checking(model, stormpy.parse_property(formula)).get_value(0)


@pytest.mark.parametrize("name", ["handover", "sessions", "tandem"])
def test_storm_agrees_on_both_kinds_of_export(name, tmp_path):
    model = markovpi_eg.load(EXAMPLES / f"{name}.pi")
    (chain := model.ctmc()).save(tmp_path / "chain.drn")
    model.imc().save(tmp_path / "automaton.drn")
    measure, value = next(iter(chain.steady().measures.items()))
    assert storm(tmp_path / "chain.drn", f'R{{"{measure}"}}=? [LRA]') == pytest.approx(value, rel=1e-4)
    assert storm(tmp_path / "automaton.drn", f'R{{"{measure}"}}max=? [LRA]') == pytest.approx(value, rel=1e-4)


def test_storm_bounds_a_nondeterministic_model(tmp_path):
    model = markovpi_eg.parse("A = (1).(tau.(1).A + tau.(3).A); init A; measure a = count(A);")
    model.imc().save(path := tmp_path / "automaton.drn")
    assert [storm(path, f'R{{"a"}}{end}=? [LRA]') for end in ("min", "max")] == pytest.approx([1 / 2, 3 / 4], rel=1e-4)


def test_independent_reactions_inside_one_fragment():
    model = markovpi_eg.parse("P[i](x) = (new c)(c<> | c().a[i]<x>); init (1).(new x) par i in 1..20: P[i](x);")
    assert len(model.ctmc(max_states=100, max_terms=100_000).states) == 2


@pytest.mark.parametrize("time", [5, 5.0, np.float64(5), np.array(5), Fraction(5), np.arange(5, 6)])
def test_one_time_needs_no_list(time):
    model = markovpi_eg.parse(FLIP)
    assert model.ctmc().transient(time).measures["on"] == pytest.approx([(1 - np.exp(-20)) / 4])
    assert model.ctmc().passage("on", time).cdf == pytest.approx([1 - np.exp(-5)])
    assert model.simulate(time, seed=1).times == [5]
    assert model.sweep({"up": time}).points[0].parameters == {"up": 5}


@pytest.mark.parametrize("time", [None, [None], [[1, 2]], object(), np.ones((2, 2)), float("nan")])
def test_what_is_no_time_is_refused(time):
    with pytest.raises(InputError, match="--time"):
        markovpi_eg.parse(FLIP).ctmc().transient(time)


def test_a_goal_may_be_an_array():
    chain = markovpi_eg.parse(FLIP).ctmc()
    for goal in (chain.measures["on"] > 0, chain.measures["on"], [False, True]):
        assert chain.passage(goal, np.array([1.0, 2])).cdf == pytest.approx(1 - np.exp([-1, -2]))
    for wrong in ([1], [[0, 1]], ["a", "b"], [0, np.nan], [0, [1]], None):
        with pytest.raises(InputError, match="each of the 2 states"):
            chain.passage(wrong)


def test_a_lumped_chain_without_measures_names_true_states():
    lumped = markovpi_eg.parse(FLIP.partition("measure")[0]).ctmc().lumped().lumped()
    assert len(lumped.states) == len(lumped.steady().distribution) == 1
    assert lumped.steady().likeliest == pytest.approx({"Off": 0.75, "On": 0.25})
    assert lumped.transient(1).likeliest["On"] == pytest.approx([(1 - np.exp(-4)) / 4])


def test_names_give_way_to_fixed_columns():
    model = markovpi_eg.parse(FLIP.replace("measure on", "measure time") + "param error = 1;")
    assert model.ctmc().transient(1).table()[0] == ["time", "measure time", "integral of time"]
    simulated = model.simulate(1, seed=1).summary()[0]
    assert simulated[:4] == ["time", "measure time", "half-width of time", "sd of time"]
    assert simulated[4:] == ["integral of time", "half-width of integral of time"]
    assert model.sweep({"error": [1]}).table()[0] == ["parameter error", "time"]


def test_a_saved_chain_knows_its_deadlocks(tmp_path):
    markovpi_eg.parse("L = (1).L; init (1).L + (3).0;").ctmc().save(tmp_path / "Q.npz")
    assert markovpi_eg.load_chain(tmp_path / "Q.npz").passage("deadlock").probability == pytest.approx(0.75)
