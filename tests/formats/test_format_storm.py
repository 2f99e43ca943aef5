"""The real Storm reads our files."""

import math

import numpy as np
import pytest

import markovpi_eg
from markovpi_eg.errors import ModelWarning
from markovpi_eg.formats.endings import AUTOMATON_FORMATS, CHAIN_FORMATS
from markovpi_eg.statespace.chain_data import Automaton, ChainData
from oracles.known_chains import AWKWARD_RATES, awkward_ring, chain_of, choice, fork, queue

stormpy = pytest.importorskip("stormpy")
pytestmark = pytest.mark.filterwarnings("ignore:.*is negative in some states")


@pytest.fixture
def load(tmp_path):
    def through_a_file(model):
        path = tmp_path / "model.drn"
        (CHAIN_FORMATS if isinstance(model, ChainData) else AUTOMATON_FORMATS).write(path, model)
        return stormpy.build_model_from_drn(str(path))

    return through_a_file


def answer(model, query, state=0):
    return stormpy.model_checking(model, stormpy.parse_property(query)).get_value(state)


@pytest.mark.parametrize(("states", "jobs"), [(4, 11 / 15), (5000, 1)])
def test_long_run_rewards(load, states, jobs):
    model = load(queue(states))
    assert (model.nr_states, model.nr_transitions) == (states, 2 * states - 2)
    assert model.reward_models["μ'"].state_rewards[0] == 1
    assert answer(model, 'R{"_u03bc_prime"}=? [I=200]') == pytest.approx(0.5 / (1 - 0.5**states), rel=1e-5)
    assert answer(model, 'R{"jobs"}=? [I=200]') == pytest.approx(jobs, rel=1e-5)


def test_deadlocks_and_states_with_only_self_loops(load):
    model = load(fork(measures={"right": [0, 0, 1]}))
    assert list(model.initial_states) == [0]
    assert answer(model, 'P=? [F<=0.5 "deadlock"]') == pytest.approx((1 - math.exp(-2)) / 4, rel=1e-5)
    assert answer(model, 'R{"right"}=? [LRA]') == pytest.approx(0.75)


def test_a_measure_is_a_label_where_it_is_not_zero(load):
    measures = {"right": [0, 0, -0.5], "μ'": [0, 2, 0], "deadlock": [0, 0, 1], "deadlock_": [1, 1, 1]}
    model = load(fork(measures=measures))
    reached = {"right": 3 / 4, "_u03bc_prime": 1 / 4, "deadlock": 1 / 4, "deadlock__": 3 / 4, "deadlock_": 1}
    assert {label: answer(model, f'P=? [F "{label}"]') for label in reached} == pytest.approx(reached)


def test_a_label_gives_the_probability_at_a_time(load):
    model = load(fork(measures={"right": [0, 0, 1]}))
    assert answer(model, 'P=? [F[0.5,0.5] "right"]') == pytest.approx(0.75 * (1 - math.exp(-2)), rel=1e-5)


def test_an_automaton_has_the_labels_of_its_measures(load):
    model = load(choice())
    assert [answer(model, f'P{bound}=? [F "slow"]') for bound in ("min", "max")] == [0, 1]


def test_the_label_tangible_leaves_out_a_goal_that_takes_no_time(tmp_path):
    """One fault in 11 is not covered, and they come at the rate 1.1."""
    model = markovpi_eg.parse("""
        Up = (1.1).Fault; Fault = tau.{10: Up, 1: Down}; Down = (1).Up;
        init Up; measure up = count(Up); measure down = 1 - up;""")
    model.imc().save(tmp_path / "model.drn")
    exported = stormpy.build_model_from_drn(str(tmp_path / "model.drn"))
    assert answer(exported, 'Tmin=? [F "down"]') == pytest.approx(1 / 1.1, rel=1e-5)
    assert answer(exported, 'Tmin=? [F "down" & "tangible"]') == pytest.approx(10, rel=1e-4)
    assert answer(exported, 'Pmax=? [("up" | !"tangible") U ("down" & "tangible")]') == pytest.approx(1)
    assert [*model.check('Tmin=? [ F "down" ]').results.values()] == [pytest.approx(10)]


def test_a_measure_named_tangible_keeps_its_label(load):
    model = load(Automaton([[{1: 1}], []], [[], []], {"tangible": np.array([1.0, 0])}, str))
    assert [list(model.labeling.get_states(label)) for label in ("tangible", "tangible_")] == [[0], [1]]


def test_one_state_and_no_measure(load):
    assert answer(load(chain_of(1, {}, deadlocks=[0])), 'P=? [F "deadlock"]') == 1


def test_numbers_are_exact(load):
    model = load(awkward_ring())
    assert list(model.exit_rates) == AWKWARD_RATES
    assert [-cost for cost in model.reward_models["cost"].state_rewards] == AWKWARD_RATES


def test_an_initial_distribution_becomes_a_reward(load):
    with pytest.warns(ModelWarning, match="`initial_probability_`"):
        model = load(fork(initial={0: 0.25, 2: 0.75}, measures={"initial_probability": [1, 2, 3]}))
    assert list(model.initial_states) == [0, 2]
    assert list(model.reward_models["initial_probability_"].state_rewards) == [0.25, 0, 0.75]


def test_the_bounds_of_a_choice(load):
    model = load(choice())
    assert answer(model, 'Tmin=? [F "deadlock"]') == pytest.approx(1 / 4, rel=1e-5)
    assert answer(model, 'Tmax=? [F "deadlock"]') == pytest.approx(1 / 2, rel=1e-5)
    assert answer(model, 'R{"slow"}max=? [F "deadlock"]') == pytest.approx(0.75, rel=1e-5)
    assert answer(model, 'Pmin=? [F<=1 "deadlock"]') == pytest.approx(1 - math.exp(-2), rel=1e-3)


def test_long_run_bounds_of_an_automaton(load):
    delays = [[], [(3, 1.0)], [(3, 3.0)], [(0, 1.0)]]
    model = load(Automaton([[{1: 1}, {2: 1}], [], [], []], delays, {"idle": np.array([9.0, 0, 0, 1])}, str))
    assert answer(model, 'R{"idle"}min=? [LRA]') == pytest.approx(1 / 2, rel=1e-5)
    assert answer(model, 'R{"idle"}max=? [LRA]') == pytest.approx(3 / 4, rel=1e-5)


def test_a_probabilistic_choice_is_one_action(load):
    model = load(Automaton([[{1: 0.25, 2: 0.75}, {2: 1}], [], [], []], [[], [(3, 1.0)], [(3, 2.0)], []], {}, str))
    assert answer(model, 'Tmax=? [F "deadlock"]') == pytest.approx(0.25 + 0.75 / 2, rel=1e-5)
    assert answer(model, 'Tmin=? [F "deadlock"]') == pytest.approx(1 / 2, rel=1e-5)
