"""Queries and passages by simulation, against the chains of the same models and against closed forms."""

import math

import numpy as np
import pytest

import markovpi_eg
from markovpi_eg import InputError, LimitError, ModelError, ModelWarning, NondeterminismError
from markovpi_eg.simulation import batches, experiments, simulator, watcher
from support import mpeg, mpeg_json

pytestmark = pytest.mark.slow

QUEUE = """
Q[n] = if n < 3 then (1).event come.Q[n+1] + if n > 0 then (2).event served.Q[n-1]; init Q[0];
measure jobs = sum Q[n]: n; measure served = throughput(served); measure signed = 1 - 2 * jobs * jobs;"""
FATES = "A = (1).B + (1).C; B = (1).A + (1).0; C = c<>; init A^2; measure a = count(A); measure c = count(C);"
AUTOMATON = """ma
module M s: [0..3]; <> s=0 -> 2: (s'=1) + 1: (s'=3); [a] s=1 -> 0.5: (s'=0) + 0.5: (s'=2); [b] s=2 -> (s'=0);
<> s=3 -> 1: (s'=0); endmodule
rewards "r" [a] true: 2; s=0: 1; endrewards"""
RARE = "A = (1e-9).b<> + (1).A; init A; measure b = count(b!);"
TRAP = "A = (1).b<> + (1).B; B = (1).B; init A; measure b = count(b!);"


@pytest.fixture(autouse=True)
def _with_less_effort(monkeypatch):
    monkeypatch.setattr(batches, "_BATCHES", 4)
    monkeypatch.setattr(experiments, "_SEARCH_EFFORT", 1e6)


def assert_agrees(model, queries, precision=0.04, **options):
    found = model.check(queries, simulate=True, seed=1, precision=precision, **options)
    for query, expected in model.check(queries, **options).results.items():
        value, half_width = found.results[query], found.half_width[query]
        assert value == expected or abs(value - expected) <= 2 * half_width <= 2 * precision * abs(value), query


def test_each_operator():
    queries = [
        'R{"jobs"}=? [ S ] / R{"served"}=? [ S ]', "S=? [ jobs > 1 ]", "S=? [ served > 1 ]", 'R{"signed"}=? [ C<=3 ]',
        'R{"served"}=? [ I=1 ]', 'R{"served"}=? [ F jobs = 3 ]', "T=? [ F jobs = 3 ]", "jobs + 1",
        "P=? [ G[1,2] jobs < 2 ]", "P=? [ jobs < 2 W<=2 jobs = 3 ]", "P=? [ jobs < 3 U>=1 jobs = 1 ]",
        "P=? [ jobs < 3 U[1,2] jobs = 2 ]", "P>0.9 [ F<=1 jobs = 3 ]", "sum i in 1..2: P=? [ F<=1 jobs = i ]",
    ]  # fmt: skip
    assert_agrees(markovpi_eg.parse(QUEUE), queries)


@pytest.mark.parametrize("largest_species", [0, 12], ids=["agents", "populations"])
def test_runs_that_end_in_several_deadlocks(largest_species, monkeypatch):
    monkeypatch.setattr(simulator, "_LARGEST_SPECIES", largest_species)
    queries = [
        'R{"a"}=? [ C ]', 'R{"c"}=? [ C ]', 'R{"c"}=? [ S ]', "T=? [ F deadlock ]", "T=? [ F c = 2 ]", "P=? [ X c ]",
        "P=? [ !deadlock U c = 2 ]", "R{(deadlock)}=? [ C<=2 ]",
    ]  # fmt: skip
    assert_agrees(markovpi_eg.parse(FATES), queries, precision=0.08)


def test_a_goal_in_a_state_that_takes_no_time():
    model = markovpi_eg.parse(AUTOMATON, format="prism")
    assert_agrees(model, ["P=? [ F<=1 s=2 ]", 'R{"r"}=? [ F s=2 ]', "P=? [ s!=3 U s=2 ]"])
    found = model.passage("s=2", simulate=True, seed=1, precision=0.04)
    assert abs(found.mean - 2) <= 2 * found.half_width["mean"]


def test_an_observed_race_needs_a_scheduler():
    model = markovpi_eg.parse("A = tau.B + tau.0; B = tau.0; init (1).A; observe true;")
    with pytest.raises(NondeterminismError, match="observes"):
        model.check("P=? [ F count(B) ]", simulate=True, runs=10)
    assert_agrees(model, ["P=? [ F count(B) ]"], scheduler="uniform")


def test_the_warm_up_is_removed():
    """The start is a thousand times the long-run mean, and is forgotten slowly beside the ticks."""
    text = "A = (0.001).0; S = (0.01).(A | S); T = (5).T; init S | T | A^10000; measure a = count(A);"
    found = markovpi_eg.parse(text).check('R{"a"}=? [ S ]', simulate=True, seed=1, precision=0.05)
    assert abs(found.results['R{"a"}=? [ S ]'] - 10) <= 2 * found.half_width['R{"a"}=? [ S ]'] <= 1.1


def test_an_overloaded_queue_has_no_long_run():
    model = markovpi_eg.parse("A = (2).(A | b<>); S = b().(1).S; init A | S; measure b = count(b!);")
    with pytest.raises(LimitError, match="has not settled"):
        model.check('R{"b"}=? [ S ]', simulate=True, seed=1, max_events=300_000)


def test_passages_and_their_quantiles():
    model = markovpi_eg.parse(QUEUE)
    for until, after in (("jobs == 3", None), ("jobs == 0", "come")):
        exact = model.passage(until, [1, 4], quantiles=[0.5, 0.95], after=after)
        found = model.passage(until, [1, 4], quantiles=[0.5, 0.95], after=after, simulate=True, seed=1, precision=0.03)
        for name in ("probability", "mean", "cdf", "quantiles"):
            errors = np.abs(np.subtract(getattr(found, name), getattr(exact, name)))
            assert np.all(errors <= 2 * np.array(found.half_width[name]) + 1e-9), name
            assert np.max(found.half_width[name]) <= 0.03 * np.max(getattr(found, name)), name


def test_a_passage_of_a_fixed_length_is_exact_late_in_a_run():
    model = markovpi_eg.parse("A = (1).event e.(~fixed(0.1)).A; init A;")
    found = model.passage("count(A)", [0.09999999, 0.1], after="e", simulate=True, seed=1)
    assert (found.mean, found.cdf) == (0.1, [0, 1])


def test_an_event_that_no_run_saw_is_no_answer():
    result = mpeg("check", "-", "P=? [ F<=1 b ]", "P<0.01 [ F<=1 b ]", "--simulate", "--seed", "1", stdin=RARE)
    assert result.exit_code == 4 and "runs saw what it asks for" in result.stderr
    assert [line.split()[-1] for line in result.stdout.splitlines()[1:3]] == ["undecided", "true"]
    with pytest.warns(ModelWarning, match="all 1,000 runs gave"):
        found = markovpi_eg.parse(RARE).check("P=? [ F<=1 b ]", simulate=True, seed=1, runs=1000)
    assert found.results == {"P=? [ F<=1 b ]": 0} and found.half_width["P=? [ F<=1 b ]"] > 0.003
    with pytest.raises(LimitError, match="reached the goal"):
        markovpi_eg.parse("init (1e-9).b<> + (1).0;").passage("count(b!)", simulate=True, seed=1)
    with pytest.raises(InputError, match="no run saw the event"):
        markovpi_eg.parse("A = (1).event e.0; init A;").passage("count(A)", after="e", simulate=True, seed=1)


def test_a_run_that_may_never_end_is_no_answer():
    model, options = markovpi_eg.parse(TRAP), {"simulate": True, "seed": 1, "max_events": 10_000}
    with pytest.raises(LimitError, match="may never end"):
        model.check("P=? [ F b ]", **options)
    with pytest.warns(ModelWarning, match="may never reach the goal"):
        found = model.passage("b", [1], quantiles=[0.9], **options)
    assert np.isnan([found.mean, found.probability, *found.quantiles]).all()
    assert abs(found.cdf[0] - (1 - math.exp(-2)) / 2) <= 2 * found.half_width["cdf"][0]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("Pmax=? [ F jobs = 3 ]", "`min` or `max`"),
        ("P=? [ F P>0.5 [ X jobs = 3 ] ]", "within another"),
        ("filter(max, jobs)", "no filter"),
        ("P=? [ F served > 1 ]", "reads a throughput"),
        ("P=? [ F<=9 1 / (1 - jobs) > 2 ]", "division by zero"),
    ],
)
def test_what_is_refused(query, cause):
    with pytest.raises(ModelError, match=cause):
        markovpi_eg.parse(QUEUE).check(query, simulate=True, seed=1)


@pytest.mark.parametrize("largest_species", [0, 12], ids=["agents", "populations"])
def test_integrals_agree_with_the_chain_when_the_records_fill_up(largest_species, monkeypatch):
    monkeypatch.setattr(simulator, "_LARGEST_SPECIES", largest_species)
    monkeypatch.setattr(watcher, "_ENTRIES", 256)
    model, times = markovpi_eg.parse(QUEUE), [5, 1]
    found, exact = model.simulate(times, runs=1000, seed=1), model.ctmc().transient(times)
    for name, expected in exact.cumulative.items():
        assert np.all(
            np.abs(np.subtract(found.cumulative[name], expected)) <= 2 * np.array(found.cumulative_half_width[name])
        )


def test_an_integral_without_a_value_is_left_out():
    model = markovpi_eg.parse("A = (1).(1).B; B = b<>; init A; measure share = 1 / (count(A) + count(B));")
    with pytest.warns(ModelWarning, match="the integral of `share` is left out: division by zero"):
        found = model.simulate([100], runs=1, seed=1)
    assert found.measures == {"share": [1]} and math.isnan(found.cumulative["share"][0])


def test_the_keys_of_the_commands(tmp_path):
    (model := tmp_path / "queue.pi").write_text(QUEUE, encoding="utf-8")
    options = "--simulate", "--runs", "50", "--seed", "3"
    check = mpeg_json("check", model, "T=? [ F jobs = 3 ]", *options)
    passage = mpeg_json("passage", model, "--until", "jobs == 3", *options)
    assert (check["runs"], check["seed"], check["error_bounds"]) == (50, 3, {"T=? [ F jobs = 3 ]": None})
    assert passage["mean"] == pytest.approx(*check["results"].values())
    assert passage["half_width"]["mean"] == pytest.approx(*check["half_width"].values())
