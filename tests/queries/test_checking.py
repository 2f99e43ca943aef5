"""Queries, policies and distributions, in the API and in files."""

import csv
import math

import pytest

import markovpi_eg
from markovpi_eg import ModelError, ModelWarning
from support import EXAMPLES, ROOT, mpeg, mpeg_json

FLIP = "param r = 1; Up = (r).Down; Down = (3).Up; init Up; measure up = count(Up); query often = S>=0.6 [ up ];"
QUEUE = "Q[n] = (1).Q[n+1] + if n > 0 then (2).Q[n-1]; init Q[0]; measure jobs = sum Q[n]: n;"


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_model_and_its_chain_answer_alike():
    model = markovpi_eg.parse(FLIP)
    assert model.queries == ["often"]
    for asked in (model, model.ctmc(), model.ctmc().lumped()):
        assert asked.check().results == {"often": True}
        assert asked.check("T=? [ F !up ]").results == {"T=? [ F !up ]": pytest.approx(1)}


def test_a_saved_chain_is_checked_by_its_measures(tmp_path):
    markovpi_eg.parse(FLIP).ctmc().save(path := tmp_path / "Q.npz")
    query = 'R{"up"}=? [ I=1 ]'
    assert mpeg_json("check", path, query)["results"][query] == pytest.approx(0.75 + math.exp(-4) / 4)
    for arguments, words in (
        ([], "holds no queries"),
        (["S=? [ count(Up) ]"], "no terms"),
        (["-p", "r=2"], "parameters"),
    ):
        result = mpeg("check", path, *arguments)
        assert result.exit_code == 2 and words in result.stderr


def test_a_saved_third_is_a_third(tmp_path):
    markovpi_eg.parse(FLIP + "measure third = up / 3;").ctmc().save(tmp_path / "Q.npz")
    found = markovpi_eg.load_chain(tmp_path / "Q.npz").check(["S=? [ third >= 1/3 ]", "S=? [ 3 * third = up ];"])
    assert list(found.results.values()) == pytest.approx([0.75, 1])


def test_a_chain_of_the_first_format_is_checked():
    chain = markovpi_eg.load_chain(ROOT / "tests" / "formats" / "version1.npz")
    assert chain.check("P=? [ F<=0 true ]").results == {"P=? [ F<=0 true ]": 1}


def test_the_policy_sends_a_job_to_the_faster_server(tmp_path):
    model = "Fast = job().(2).done<>; Slow = job().(1).done<>; init Fast | Slow | (1).job<>;"
    (path := tmp_path / "race.pi").write_text(model, encoding="utf-8")
    queries = "Tmin=? [ F count(done!) ]", "Tmax=? [ F count(done!) ]", "Pmax=? [ F<=1 count(done!) ]"
    mpeg_json("check", path, *queries, "--policy", tmp_path / "policy.csv")
    best, worst = rows_of(tmp_path / "policy.csv")
    assert (best["query"], worst["query"]) == queries[:2] and "job<>" in best["term"]
    assert "(2).done<>" in best["choice"] and float(best["value"]) == pytest.approx(0.5)
    assert "(1).done<>" in worst["choice"] and float(worst["value"]) == pytest.approx(1)


def test_a_policy_leaves_a_cycle_of_reductions_by_the_best_way(tmp_path):
    found = markovpi_eg.parse("A = tau.B + tau.(1).0; B = tau.A + tau.(4).0; init A;").check("Tmin=? [ F deadlock ]")
    found.save_policy(tmp_path / "policy.csv")
    assert {row["term"]: row["choice"] for row in rows_of(tmp_path / "policy.csv")} == {"A": "B", "B": "(4).0"}


def test_an_empty_policy_is_warned_of(tmp_path):
    with pytest.warns(ModelWarning, match="policy is empty"):
        markovpi_eg.parse(FLIP).check().save_policy(tmp_path / "policy.csv")


@pytest.mark.parametrize("options", [[], ["--truncate"]])
def test_the_distribution_is_written(tmp_path, options):
    (path := tmp_path / "flip.pi").write_text(FLIP, encoding="utf-8")
    mpeg_json("steady", path, "--distribution", tmp_path / "long.csv", *options)
    found = {row["term"]: float(row["probability"]) for row in rows_of(tmp_path / "long.csv")}
    assert found == pytest.approx({"Up": 0.75, "Down": 0.25})


def test_a_sweep_of_queries_is_plotted_and_keeps_what_is_undecided(tmp_path):
    pytest.importorskip("matplotlib")
    found = markovpi_eg.parse(FLIP).sweep({"r": [1, 2, 3]}, queries=["often", "S=? [ up ]"])
    assert [point.results["often"] for point in found.points] == [True, None, False]
    assert [point.error and point.error.exit_status for point in found.points] == [None, 4, None]
    found.plot(tmp_path / "sweep.svg")
    assert "S=? [ up ]" in (tmp_path / "sweep.svg").read_text(encoding="utf-8")


def test_the_load_balancer_is_storms():
    """Storm's sound methods give these on `benchmarks/prism/balancer.prism`."""
    found = markovpi_eg.load(EXAMPLES / "balancer.pi").check(tolerance=1e-7).results
    assert found == pytest.approx(
        {"least_jobs": 10.1980024, "longest_time": 4.0855671, "least_risk": 0.595599}, rel=1e-5
    )


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("ofen", "there is no query `ofen`"),
        ("P=? [ F<=max(1,2) up ]", "takes brackets"),
        ("P=? [ F G up ]", "paths do not nest"),
        ("log(S=? [ false ])", "`log` is not defined for 0"),
        ("P=? [ up ]", "`P` does not take this"),
        ("T=? [ F<=1 up ]", "`T` does not take this"),
        ('R{"up"}=? [ C>=1 ]', "`R` does not take this"),
        ("R=? [ up U deadlock ]", "LTL is not supported"),
        ("R{9}=? [ S ]", "there is no measure number 9"),
        ("P=? [ (F up) & (F deadlock) ]", "LTL is not supported"),
        ("P=? [ up U (up U up) ]", "LTL is not supported"),
        ("P=? [ up U G up ]", "LTL is not supported"),
        ("filter(mx, up)", "there is no filter `mx`"),
        ("filter(state, up)", "states meet the condition"),
        ("filter(min, up, false)", "no reachable state"),
        ("1 + filter(range, up)", "a range is two numbers"),
        ("P=? [ F up {up}{mean} ]", "`{min}` or `{max}`"),
        ('R{"upp"}=? [ S ]', "there is no measure `upp`"),
        ("R{'up'}=? [ S ]", "`R` takes the name of a measure"),
        ('P{"up"}=? [ F up ]', "only `R` takes a measure"),
        ("P=? [ X<=1 up ]", "`P` does not take this"),
        ("P=? [ F up && up ]", "the sign is not doubled"),
        ("P=? [ F up", "never closed"),
        ("P=? [ F<=up up ]", "a time cannot depend on the state"),
        ("P=? [ F[2,1] up ]", "there is no such time"),
        ("P=? [ F<=-1 up ]", "a time lies between"),
        ("P>=90 [ F up ]", "a probability lies between"),
        ("P=1 [ F up ]", "a threshold takes"),
        ("sum Up: P=? [ F up ]", "no operator or query can stand in here"),
    ],
)
def test_a_wrong_query(query, cause):
    with pytest.raises(ModelError) as error:
        markovpi_eg.parse(FLIP).check(query)
    assert cause in error.value.cause


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("query a = b; query b = 1 - a;", "computed from itself"),
        ("measure m = P=? [ F deadlock ];", "stands only in a query"),
        ("query a = 1; query a = 2;", "already defined"),
    ],
)
def test_a_wrong_statement(text, cause):
    with pytest.raises(ModelError, match=cause):
        markovpi_eg.parse(text)
