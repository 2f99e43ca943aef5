"""Clocks in both loops, against closed forms and against the phases of a chain."""

import math

import numpy as np
import pytest
import scipy.stats

import markovpi_eg
from checks import clocked_models
from markovpi_eg import LimitError, ModelWarning
from markovpi_eg.language.phase_types import phase_type
from markovpi_eg.language.terms import formulas_in
from markovpi_eg.simulation import agent_runs, simulator
from support import EXAMPLES, definitions_of, mpeg, mpeg_json

LAWS = {
    "uniform(1, 4)": scipy.stats.uniform(1, 3),
    "erlang(1, 2)": scipy.stats.gamma(1, scale=0.5),
    "erlang(40, 8)": scipy.stats.gamma(40, scale=1 / 8),
    "weibull(0.5, 2)": scipy.stats.weibull_min(0.5, scale=2),
    "weibull(3, 2)": scipy.stats.weibull_min(3, scale=2),
    "lognormal(-1, 0.5)": scipy.stats.lognorm(0.5, scale=math.exp(-1)),
    "lognormal(1, 1.5)": scipy.stats.lognorm(1.5, scale=math.e),
}
TIMEOUTS = """
Client = (1).(new r) request<r>.Wait(r);
Wait(r) = r().event ok.Client + (~erlang(3, 3)).Client;
Server = request(r).(~erlang(2, 6)).(r<> | Server);
init Client^2 | Server; measure waiting = count(Wait); measure ok = throughput(ok);"""


@pytest.fixture(params=["populations", pytest.param("agents", marks=pytest.mark.slow)])
def in_each_loop(request, monkeypatch):
    monkeypatch.setattr(simulator, "_LARGEST_SPECIES", 0 if request.param == "agents" else 12)


def assert_near(found, expected):
    """Within two half-widths, which must be small enough to mean something."""
    for (query, value), truth in zip(found.results.items(), expected, strict=True):
        assert abs(value - truth) <= 2 * found.half_width[query] <= 0.25 * truth, query


def simulated(text, *queries, runs=1500, **options):
    return markovpi_eg.parse(text).check(queries, simulate=True, seed=1, runs=runs, **options)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_each_copy_draws_from_the_distribution(law):
    """So many copies that they need several rounds of random numbers."""
    levels, copies = np.array([0.01, 0.2, 0.5, 0.8, 0.99]), 200_000
    model = markovpi_eg.parse(f"A = (~{law}).0; init A^{copies}; measure left = count(A);")
    left = np.array(model.simulate(LAWS[law].ppf(levels), runs=1, seed=1).measures["left"])
    assert np.all(abs(1 - left / copies - levels) < 4 * np.sqrt(levels * (1 - levels) / copies))


@pytest.mark.parametrize("law", LAWS)
def test_phases_keep_two_moments(law):
    (distribution,) = formulas_in([definitions_of(f"init (~{law}).0;").init])
    phases, early, rate, last = (float(part.value) for part in phase_type(distribution.expression, 60, {}))
    mean = (phases - 1) / rate + (1 - early) / last
    variance = (phases - 1) / rate**2 + (1 - early**2) / last**2
    assert (mean, variance) == pytest.approx(LAWS[law].stats("mv"), rel=1e-12)


@pytest.mark.usefixtures("in_each_loop")
@pytest.mark.parametrize(
    ("text", "query", "expected"),
    [
        ("T = (5).T; init T | ((~fixed(1)).late<> + (1).0);", "P=? [ F<=2 count(late!) ]", math.exp(-1)),
        ("W = (~fixed(1)).late<> + (2).W; init W;", "T=? [ F count(late!) ]", (math.exp(2) - 1) / 2),
        ("A = (~fixed(1)).done<>; init A | (1).A;", "P=? [ F<=2 count(done!) = 2 ]", 1 - math.exp(-1)),
        ("A = (~uniform(0, 1)).d<> + (~uniform(0, 1)).d<>; init A;", "T=? [ F count(d!) ]", 1 / 3),
        # A reduction that leads back to the same class starts the clock anew, as a broadcast does for all who hear it.
        ("W = (~fixed(1)).late<> + x().W; K = (2).x<>.K; init W | K;", "T=? [ F count(late!) ]", (math.exp(2) - 1) / 2),
        ("W = (~fixed(1)).late<> + x().W; init W^3 | (1).broadcast x<>;", "P=? [ F<=1 count(late!) ]", math.exp(-1)),
    ],
)
@pytest.mark.filterwarnings("ignore:clocks ran out")
def test_when_a_clock_starts_and_ends(text, query, expected):
    assert_near(simulated(text, query), [expected])


@pytest.mark.usefixtures("in_each_loop")
def test_a_step_takes_any_of_the_copies():
    text = "W = (~fixed(1)).0 + go().0; init W | (~fixed(0.25)).W | (~fixed(0.5)).go<>;"
    assert_near(simulated(text, "P=? [ F=1 count(W) ]", scheduler="uniform"), [0.5])
    with pytest.warns(ModelWarning, match="took one at random"):
        simulated(text, "P=? [ F=1 count(W) ]", runs=50)


@pytest.mark.usefixtures("in_each_loop")
def test_clocks_that_run_out_together_fire_in_a_random_order():
    tenths = "A[n] = if n < 10 then (~fixed(0.1)).A[n+1] else a<>;"
    with pytest.warns(ModelWarning, match="ran out at the same time"):
        found = simulated(f"{tenths} init (1).(A[0] | (~fixed(1)).b<> | (a().x<> + b().0));", "P=? [ F count(x!) ]")
    assert_near(found, [0.5])
    with pytest.warns(ModelWarning, match="ran out at the same time"):
        assert_near(simulated("init (~fixed(1)).x<> + (~fixed(1)).0;", "P=? [ F count(x!) ]"), [0.5])


def test_a_fixed_delay_meets_a_bound_exactly():
    text = "A[n] = if n < 3 then (~fixed(0.1)).A[n+1] else b<>; init A[0]; measure b = count(b!);"
    queries = "P=? [ F<=0.3 b ]", "P=? [ F<0.3 b ]", "P=? [ F>=0.3 !b ]", "P=? [ !b U[0.3,1] b ]", "P=? [ !b U>0.3 b ]"
    found = markovpi_eg.parse(text).check(queries, simulate=True)
    assert list(found.results.values()) == [1, 0, 0, 1, 0] and not any(found.half_width.values())


@pytest.mark.usefixtures("in_each_loop")
def test_a_throughput_counts_events_and_has_no_value_at_one_time():
    model = markovpi_eg.parse("A = (~fixed(1)).event tick.A; init event tick.A; measure ticks = 2 * throughput(tick);")
    with pytest.warns(ModelWarning, match="only the integral"):
        found = model.simulate([0.5, 3, 10.5], runs=2)
    assert found.cumulative["ticks"] == [0, 6, 20] and np.isnan(found.measures["ticks"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("think", ["1", "1 / (1 + waiting)"])
def test_clocks_outlast_the_collection_of_garbage(think, monkeypatch):
    monkeypatch.setattr(agent_runs, "_MOST_GARBAGE", 16)
    text, queries = TIMEOUTS.replace("(1)", f"({think})"), ('R{"waiting"}=? [ C<=300 ]', 'R{"ok"}=? [ C<=300 ]')
    exact = markovpi_eg.parse(text).check(queries, laws=["garbage"])
    assert_near(simulated(text, *queries, runs=60, laws=["garbage"]), exact.results.values())


@pytest.mark.slow
def test_whole_fragments_beside_clocks():
    text = "C = (1).(new x)(x().C | (~erlang(2, 2)).x<>); init C^2; measure tied = sum fragments: 1 - count(C);"
    model, query = markovpi_eg.parse(text), 'R{"tied"}=? [ C<=2 ]'
    with pytest.warns(ModelWarning, match="together in Python"):
        assert_near(simulated(text, query, runs=300), model.check(query).results.values())
    with pytest.warns(ModelWarning, match="the integral of `tied` is left out"):
        assert np.isnan(model.simulate([2], runs=30, seed=1).cumulative["tied"]).all()


@pytest.mark.slow
def test_clocks_have_a_limit():
    with pytest.raises(LimitError, match="running clocks"):
        markovpi_eg.parse("init ((~fixed(1)).0)^1e9;").simulate([1], runs=1, max_terms=1000)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_clocks_agree_with_phases_on_random_models(seed):
    clocked_models.check(seed)


@pytest.mark.slow
def test_one_seed_gives_one_answer_on_any_number_of_workers():
    arguments = "check", EXAMPLES / "retries.pi", "T=? [ F count(Wait[_,1]) ]", "--simulate", "--precision", "0.05"
    alone = mpeg_json(*arguments, "--seed", "1")
    assert mpeg_json(*arguments, "--seed", "1", "--jobs", "2") == alone != mpeg_json(*arguments, "--seed", "2")


def test_one_run_has_no_empty_columns(tmp_path):
    model = "A = (~fixed(1)).0; init A; measure a = count(A);"
    result = mpeg("simulate", "-", "--time", "2", "--runs", "1", "--csv", tmp_path / "a.csv", stdin=model)
    assert result.stdout.split()[:8] == ["time", "a", "integral", "of", "a", "2", "0", "1"]
    assert (tmp_path / "a.csv").read_text(encoding="utf-8").splitlines() == ["time,a,integral of a", "2.0,0.0,1.0"]
