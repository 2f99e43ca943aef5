"""What `--truncate` calls a bound is one, and what has none says so."""

import math
import pickle
from collections import Counter

import pytest

import markovpi_eg
from checks import truncated_models
from markovpi_eg import InputError, ModelWarning
from markovpi_eg.queries import judge
from markovpi_eg.queries.extremes import Extremes
from support import definitions_of, mpeg

QUEUE = "Q[n] = (1).Q[n+1] + if n > 0 then (2).Q[n-1]; init Q[0]; measure jobs = sum Q[n]: n;"
TICKS = "Tick = (1).(Tick | n<>); init Tick;"
INF = math.inf


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 36, 3))
def test_every_finite_bound_holds_in_the_whole_chain(first):
    counts = sum(map(truncated_models.outcomes, range(first, first + 3)), Counter())
    assert counts["proved with a leak"] and counts["estimates"]


def test_truncation_explores_as_far_as_the_time_needs():
    chain = markovpi_eg.parse(TICKS + "measure n = min(count(n!), 5000);").truncated()
    soon, late = chain.transient(10), chain.transient(2000)
    assert soon.states < 2000 < late.states == len(chain.explored.states)
    assert abs(late.measures["n"][0] - 2000) <= late.error_bounds["n"][0] < 1e-6
    assert late.escaped <= 1e-10 and not late.is_estimate


def test_a_measure_with_no_greatest_value_has_no_bound_after_time_0():
    chain = markovpi_eg.parse(TICKS + "measure n = count(n!); measure any = n > 0;").truncated()
    with pytest.warns(ModelWarning, match="^`n` is an estimate.* last changed by .* far larger values"):
        found = chain.transient([0, 3])
    assert found.is_estimate and found.measures["n"] == pytest.approx([0, 3])
    assert found.error_bounds["n"] == found.cumulative_error_bounds["n"] == [0, INF]
    assert abs(found.measures["any"][1] + math.expm1(-3)) <= found.error_bounds["any"][1] < 1e-10


@pytest.mark.filterwarnings("ignore:`high`")
def test_what_escapes_is_in_the_bounds(monkeypatch):
    monkeypatch.setattr(judge, "_SPARE_ROUNDS", 0)
    found = markovpi_eg.parse(TICKS + "measure high = count(n!) >= 256;").truncated().transient(230, 0.2)
    exact = 1 - sum(math.exp(k * math.log(230) - 230 - math.lgamma(k + 1)) for k in range(256))
    assert found.measures["high"] == [0] and found.escaped == pytest.approx(exact)
    assert found.error_bounds["high"][0] >= found.escaped


@pytest.mark.parametrize(
    ("expression", "ends"),
    [
        ("count(A) > 2 or deadlock", (0, 1)),
        ("count(A)", (0, INF)),
        ("sum Q[n]: n", (-INF, INF)),
        ("sum Q[n]: n > 3", (0, INF)),
        ("sum Q[truth]: truth", (-INF, INF)),
        ("max fragments: count(A) > 1", (0, 1)),
        ("k * truth - 1", (-1, 2)),
        ("if truth then -4 else min(count(A), 7)", (-4, 7)),
        ("1 / (1 + count(A))", (0, 1)),
        ("1 / (count(A) - 1.5)", (-INF, INF)),
        ("count(A) % 4", (0, 4)),
        ("(-1) ** count(A)", (-INF, INF)),
        ("min((count(A) - 1.5) ** -1, 1)", (-INF, 1)),
        ("count(A) ** 2", (0, INF)),
        ("exp(-count(A))", (0, 1)),
        ("sum i in 1..k: count(Q[i]) > 0", (0, 3)),
        ("-throughput(e)", (-INF, 0)),
    ],
)
def test_the_extremes_of_a_measure(expression, ends):
    text = (
        f"param k = 3; A = (1).0; Q[n] = (1).event e.A; init A; measure truth = count(A) > 0; measure m = {expression};"
    )
    least, most = Extremes(definitions_of(text)).of_measure("m")
    assert least <= ends[0] and ends[1] <= most and (least, most) == pytest.approx(ends)


def test_an_estimate_prints_its_value_and_no_bound(tmp_path):
    (path := tmp_path / "queue.pi").write_text(QUEUE, encoding="utf-8")
    printed = mpeg("check", path, "S=? [ jobs = 0 ]", "--truncate", "--max-states", 2000).stdout
    assert printed.splitlines()[1].split()[-2:] == ["0.5", "none"]


@pytest.mark.filterwarnings("ignore:.*estimate")
def test_results_can_be_pickled():
    found = markovpi_eg.parse(QUEUE).truncated(max_states=2000).steady()
    assert pickle.loads(pickle.dumps(found)).measures == {"jobs": pytest.approx(1)}


def test_a_long_run_with_no_measure_is_an_estimate_too():
    chain = markovpi_eg.parse(QUEUE.partition("measure")[0]).truncated(max_states=2000)
    with pytest.warns(ModelWarning, match="the distribution is an estimate"):
        assert chain.steady().summary()[1][:2] == [["Q[0]", pytest.approx(0.5)], ["Q[1]", pytest.approx(0.25)]]


def test_truncation_has_no_optimum():
    with pytest.raises(InputError, match="cannot range over schedulers"):
        markovpi_eg.parse("init tau.(1).0 + tau.(2).0;").truncated().check("Tmin=? [ F deadlock ]")
