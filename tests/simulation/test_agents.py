"""Runs on agents, against the chains of the same models and against closed forms."""

import math
import warnings

import numpy as np
import pytest

import markovpi_eg
from checks.differential import outcome
from generators.linked_models import linked_model
from markovpi_eg import Chain, LimitError, ModelError, NondeterminismError, TimeLockError
from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.simulation import simulator
from support import EXAMPLES, mpeg_json

# The loop takes half a minute to compile.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")]


@pytest.fixture
def on_agents(monkeypatch):
    """Every run is handed over at once."""
    monkeypatch.setattr(simulator, "_LARGEST_SPECIES", 0)


def deviations(model, runs, times=(0.4, 1.5), **options):
    """How many standard errors each mean is from the chain's value. Where all runs agree, one more may not have."""
    exact, found = model.ctmc(**options).transient(times).measures, model.simulate(times, runs=runs, seed=3, **options)
    return [
        abs(mean - value) / (sd / math.sqrt(runs) + 2 / runs)
        for name in exact
        for mean, value, sd in zip(found.measures[name], exact[name], found.sd[name], strict=True)
    ]


def check(seed, runs):
    """The deviations of a random model, if it has a small chain."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = markovpi_eg.parse(linked_model(seed))
        for scheduler in (None, "uniform"):
            if isinstance(outcome(model, scheduler=scheduler), Chain):
                return deviations(model, runs, scheduler=scheduler)
    return []


def test_random_models(on_agents):
    found = [deviation for seed in range(14) for deviation in check(seed, 150)]
    assert len(found) > 20
    assert max(found) < 4.5


@pytest.mark.parametrize("name", ["actin", "polymer", "philosophers", "ring", "enzyme"])
def test_examples(name, on_agents):
    assert max(deviations(markovpi_eg.load(EXAMPLES / f"{name}.pi", {} if name == "enzyme" else {"N": 4}), 400)) < 4


def test_a_component_does_not_talk_to_itself_but_its_copies_do(on_agents):
    for copies in (1, 2, 3):
        text = f"channel c @ 1; A = c<>.d<> + c().0; init A^{copies} | c<>; measure a = count(A);"
        assert max(deviations(markovpi_eg.parse(text), 600)) < 4


def test_a_long_filament_grows_at_the_rate_of_its_tip():
    """With a pool that never runs out and no way back, the length is Poisson."""
    text = """channel grow @ 1; Pool = (new bond) grow<bond>.(Tip(bond) | Pool);
        Tip(left) = grow(right).Inner(left,right); Inner(left,right) = left<right>;
        init Pool | (new end) Tip(end); measure length = count(Inner);"""
    found = markovpi_eg.parse(text).simulate([300], runs=40, seed=1)
    assert found.measures["length"][0] == pytest.approx(300, abs=4 * math.sqrt(300 / 40))


def test_many_kinds_decay_each_at_its_own_rate():
    text = "S[i] = (i/100).0; init par i in 1..200: S[i]^3; measure left = count(S);"
    expected = 3 * np.exp(-np.arange(1, 201) / 100).sum()
    found = markovpi_eg.parse(text).simulate([1], runs=30, seed=1)
    assert found.measures["left"][0] == pytest.approx(expected, abs=2 * found.half_width["left"][0])


def test_a_run_goes_back_to_populations_where_choices_need_checking(monkeypatch):
    monkeypatch.setattr(simulator, "_MOST_SPECIES", 0)
    assert max(deviations(markovpi_eg.load(EXAMPLES / "hub.pi", {"N": 3}), 300)) < 4


def test_choices_are_checked(on_agents):
    def simulate(choice, scheduler=None):
        text = f"M(x) = x<>; N(x) = (1).N(x) + x<x>; L = tau.L; init (9).(new a, b)(N(a) | N(b) | {choice});"
        return markovpi_eg.parse(text + "measure m = count(M);").simulate([9], runs=3, seed=1, scheduler=scheduler)

    assert simulate("tau.M(a) + tau.M(b)").measures == {"m": [1]}
    assert simulate("c<> | c().M(a) | d<> | d().M(b)").measures == {"m": [2]}
    with pytest.raises(NondeterminismError):
        simulate("M(a) | tau.M(a) + tau.M(b)")
    with pytest.raises(NondeterminismError):
        simulate("(new x)(x<> | x().M(a) | tau.x().0)")
    for scheduler in (None, "uniform"):
        with pytest.raises(TimeLockError):
            simulate("L", scheduler)


def test_faults_and_limits(on_agents):
    with pytest.raises(ModelError, match="negative"):
        markovpi_eg.parse("A[n] = (2.5 - n).A[n+1]; init A[0];").simulate([1000], runs=1, seed=1)
    tree = markovpi_eg.parse("Leaf(x) = (1).(new y, z)(x<y,z> | Leaf(y) | Leaf(z)); init (new x) Leaf(x);")
    with pytest.raises(LimitError, match=r"--max-terms.*keeps growing"):
        tree.simulate([100], runs=1, seed=1, max_terms=1000)
    with pytest.raises(LimitError, match=r"--max-events"):
        tree.simulate([100], runs=1, seed=1, max_events=100)


def test_without_measures_the_last_states_are_whole(on_agents):
    model = markovpi_eg.parse("init (9).(new x, y)(x<y> | y<x>) + (9).(new x, y)(x<y> | x<y>);")
    likeliest = model.simulate([1, 9], runs=200, seed=1).likeliest
    assert list(likeliest.values()) == pytest.approx([0.5, 0.5], abs=0.15)
    assert sum(model.congruent(state, "(new x, y)(x<y> | y<x>)") for state in likeliest) == 1


def test_one_egraph_serves_all_batches_and_one_seed_gives_one_result(monkeypatch):
    arguments = ("simulate", EXAMPLES / "polymer.pi", "-p", "N=30", "--time", "0:4:2", "--runs", "40", "--seed", "5")
    made, make = [], ShapeEngine.__init__
    monkeypatch.setattr(ShapeEngine, "__init__", lambda *given: made.append(make(*given)))
    assert mpeg_json(*arguments) == mpeg_json(*arguments, "--jobs", "2")
    assert len(made) == 1
