import math

import numpy as np
import pytest

import markovpi_eg
from markovpi_eg import LimitError, NondeterminismError, TimeLockError
from markovpi_eg.runtime import compiled
from support import EXAMPLES, mpeg_json


def assert_agrees(simulation, expected):
    """Within two half-widths, which is about four standard errors; and those are small enough to mean something."""
    for name, values in expected.items():
        errors = np.abs(np.subtract(simulation.measures[name], values))
        assert (errors <= 2 * np.array(simulation.half_width[name]) + 1e-9).all(), name
        assert max(simulation.half_width[name]) <= 0.1 * max(values)


@pytest.mark.parametrize("name", ["handover", "sessions", "enzyme", "repair", "polymer"])
def test_agrees_with_transient_on_finite_models(name):
    model, times = markovpi_eg.load(EXAMPLES / f"{name}.pi"), [0, 0.5, 4]
    expected = model.ctmc().transient(times).measures
    assert_agrees(model.simulate(times, runs=2000, seed=7), {key: expected[key] for key in model.measures[:1]})


def test_a_yule_process_grows_exponentially():
    model = markovpi_eg.parse("Cell = (1).(Cell | Cell); init Cell; measure cells = count(Cell);")
    assert_agrees(model.simulate("3,1", runs=2000, seed=1), {"cells": [math.exp(3), math.e]})


def test_an_endless_family_and_a_growing_fragment():
    queue = "Q[n] = (3).Q[n+1] + (n).Q[n-1]; init Q[0]; measure jobs = sum n in 0..30: n * count(Q[n]);"
    assert_agrees(markovpi_eg.parse(queue).simulate([1], runs=400, seed=2), {"jobs": [3 * (1 - math.exp(-1))]})
    chain = (
        "Tip(x) = (2).(new y)(Link(x,y) | Tip(y)); Link(x,y) = x<y>; init (new x) Tip(x); measure links = count(Link);"
    )
    assert_agrees(markovpi_eg.parse(chain).simulate([2], runs=400, seed=3), {"links": [4]})


def test_follows_the_scheduler_and_the_errors_of_ctmc():
    race = markovpi_eg.parse("V = tau.won<> + tau.W; W = tau.V + tau; init (9).V; measure won = count(won!);")
    with pytest.raises(NondeterminismError, match="--scheduler uniform"):
        race.simulate([9], seed=1)
    assert_agrees(race.simulate([9], runs=1000, seed=1, scheduler="uniform"), {"won": [2 / 3]})
    with pytest.raises(TimeLockError):
        markovpi_eg.parse("L = tau.L; init (9).L;").simulate([9], seed=1, scheduler="uniform")
    with pytest.raises(LimitError, match=r"--max-events.*population of A"):
        markovpi_eg.parse("A = (1).(A | A); init A;").simulate([100], seed=1, max_events=1000)


@pytest.mark.filterwarnings("ignore:all 5 runs")
def test_exchangeable_outer_names_make_no_nondeterminism():
    model = markovpi_eg.parse("M(x) = x<>; init (new a, b)(9).(tau.M(a) + tau.M(b)); measure m = count(M);")
    assert model.simulate([9], runs=5, seed=1).measures == {"m": [1.0]}


def test_the_interval_is_students():
    coin = markovpi_eg.parse("init (9).a<> + (9).0; measure a = count(a!);").simulate([9], runs=10, seed=4)
    mean = coin.measures["a"][0]
    assert 0 < mean < 1
    assert coin.half_width["a"][0] == pytest.approx(2.262157 * math.sqrt(mean * (1 - mean) / 9), rel=1e-6)


def test_without_measures_the_likeliest_states_are_shown():
    likeliest = markovpi_eg.parse("init (27).a<> + (9).b<>;").simulate([9], runs=1000, seed=4).likeliest
    assert likeliest == pytest.approx({"a<>": 0.75, "b<>": 0.25}, abs=0.05)


def test_one_seed_gives_one_result(monkeypatch):
    arguments = ("simulate", EXAMPLES / "polymer.pi", "--time", "0:2:1", "--runs", "40")
    local = mpeg_json(*arguments, "--seed", "5")
    assert mpeg_json(*arguments, "--seed", "5", "--jobs", "2") == local
    assert mpeg_json(*arguments, "--seed", "6") != local
    for is_compiled in (False, True):
        monkeypatch.setattr(compiled.Warming, "is_compiled", is_compiled)
        assert mpeg_json(*arguments, "--seed", "5") == local


COINS_IN_ONE_INSTANT = """
A[i, j] = (30 + i + 1 / (j + 1)).({1: A[i + 7, j], 2: A[i, j + 5]} | {1: B[i, j], 9: 0} | {2: B[j, i], 9: 0});
B[i, j] = (1 + i + 1 / (j + 1)).({1: B[i + 1, j], 4: 0} | {1: c<>, 2: 0});
init A[0, 0]; measure left = sum B[i, j]: i - j; measure signals = count(c!);"""


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", [None, "uniform"])
def test_coins_fall_alike_whatever_runs_a_worker_has_done_before(scheduler):
    model = markovpi_eg.parse(COINS_IN_ONE_INSTANT)
    one, three = (model.simulate([1.2], runs=6, seed=3, jobs=jobs, scheduler=scheduler) for jobs in (1, 3))
    assert one.measures == three.measures
