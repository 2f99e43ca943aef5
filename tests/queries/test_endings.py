"""A question goes on from no state in which it is settled. The values are closed forms, or those of the whole chain."""

import math
import random

import pytest

import markovpi_eg
from markovpi_eg import LimitError, ModelWarning
from markovpi_eg.api import checking
from markovpi_eg.kernel import ending_watch, formula_table
from support import slow_after

ENGINES = slow_after(1, ["egraph", "saturation", "canonical"])
WALK = "W[n] = (1).W[n+1] + (1).W[n-1]; init W[0]; measure x = sum W[n]: n;"
# Two endless counters, so that many states have each outcome.
RACE = "A = (1).(A | a<>); B = (2).(B | b<>); init A | B; measure x = count(a!); measure y = count(b!);"
# A scheduler picks the step of an endless walk: a fair one, or one that leans up.
STEERED = """W[n] = tau.Fair[n] + tau.Up[n]; Fair[n] = (1).W[n+1] + (1).W[n-1]; Up[n] = (2).W[n+1] + (1).W[n-1];
init W[0]; measure x = (sum Fair[n]: n) + (sum Up[n]: n);"""


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("text", "query", "value", "states"),
    [
        (WALK, "P=? [ x > -3 U x = 7 ]", 0.3, 11),
        (WALK, "P=? [ x > -3 W x = 7 ]", 0.3, 11),
        (WALK, "T=? [ F abs(x) = 4 ]", 8, 8),
        (WALK, "T=? [ F deadlock | abs(x) = 4 ]", 8, 8),
        (WALK, "T=? [ F x = 0 ]", 0, 1),
        (WALK, "P=? [ G<=1.5 x = 0 ]", math.exp(-3), 2),
        (WALK, "P=? [ x = 0 U>=1 x = 1 ]", math.exp(-2) / 2, 3),
        (RACE, "P=? [ y < 2 U x = 2 ]", 7 / 27, 6),
        (RACE, 'R{"x"}=? [ F x + y = 3 ]', 1 / 3, 7),
    ],
)
def test_an_endless_model_behind_a_goal(text, query, value, states, engine):
    found = markovpi_eg.parse(text).check(query, engine=engine, max_states=states)
    assert (found.results[query], found.states) == (pytest.approx(value, rel=1e-12), states)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_automaton_ends_there_too(engine):
    model = markovpi_eg.parse(STEERED)
    found = model.check(["Pmin=? [ x > -2 U x = 2 ]", "Pmax=? [ x > -2 U x = 2 ]"], engine=engine)
    assert list(found.results.values()) == pytest.approx([1 / 2, 4 / 5])
    assert found.states == 5 + 6 + 2


@pytest.mark.parametrize("engine", ENGINES)
def test_a_goal_that_takes_no_time_ends_the_search(engine):
    text = """ma
    module m x : [0..1000000]; busy : bool;
      <> !busy -> 2 : (busy'=true) & (x'=min(x+1, 1000000));
      [] busy -> (busy'=false);
    endmodule"""
    found = markovpi_eg.parse(text, format="prism").check("Tmin=? [ F busy & x=3 ]", engine=engine, max_states=100)
    assert list(found.results.values()) == [pytest.approx(1.5)] and found.states < 10


@pytest.mark.parametrize("lump", [False, True])
def test_a_passage_and_a_sweep(lump):
    model = markovpi_eg.parse("param lam = 1; Q[n] = (lam).Q[n+1]; init Q[0]; measure jobs = sum Q[n]: n;")
    found = model.passage("jobs == 2", [1], quantiles=[1 - 3 * math.exp(-2)], lump=lump)
    assert (found.mean, found.cdf[0], found.quantiles[0]) == pytest.approx((2, 1 - 2 / math.e, 2))
    assert found.states == 3
    points = model.sweep({"lam": [1, 4]}, queries="T=? [ F jobs = 2 ]", lump=lump).points
    assert [value for point in points for value in point.results.values()] == pytest.approx([2, 0.5])


def test_each_goal_has_its_own_chain_and_the_largest_is_reported():
    found = markovpi_eg.parse(WALK).check(["T=? [ F abs(x) = 9 ]", "T=? [ F abs(x) = 2 ] / T=? [ F abs(x) = 1 ]"])
    assert (list(found.results.values()), found.states) == (pytest.approx([40.5, 4]), 18)


@pytest.mark.parametrize(
    "query", ["P=? [ F[1,2] abs(x) = 2 ]", "P=? [ F abs(x) = 2 & P>0 [ F x = 9 ] ]", "S=? [ x = 0 ]"]
)
def test_a_question_that_looks_beyond_its_goal_is_not_cut_short(query):
    with pytest.raises(LimitError, match="--max-states"):
        markovpi_eg.parse(WALK).check(query, max_states=50)


def test_a_state_with_steps_is_not_taken_for_a_deadlock():
    text = "Q[n] = if n < 3 then (1).Q[n+1]; init Q[0]; measure n = sum Q[i]: i;"
    found = markovpi_eg.parse(text).check(["T=? [ F n >= 1 & deadlock ]", "T=? [ F n = 2 | (n = 1 & deadlock) ]"])
    assert list(found.results.values()) == pytest.approx([3, 2])


@pytest.mark.slow
def test_a_goal_that_only_python_can_work_out_says_so(monkeypatch):
    monkeypatch.setattr(formula_table, "_NOTED_ANSWERS", 3)
    text = "Q[n] = if n < 40 then (1).Q[n+1]; R[n] = r().0; init Q[0] | R[30]; measure hit = sum Q[n]: count(R[n]);"
    with pytest.warns(ModelWarning, match="the search goes on beyond it"):
        found = markovpi_eg.parse(text).check("T=? [ F hit ]")
    assert (list(found.results.values()), found.states) == ([pytest.approx(30)], 41)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_answers_are_those_of_the_whole_chain(seed):
    """The larger ones are built by compiled loops, on several threads."""
    draw = random.Random(seed)
    size, rates = (
        draw.choice([3, 6] if seed < 2 else [6, 25, 45]),
        [draw.choice(["1/3", "2", "sqrt(2)"]) for _ in "abc"],
    )
    parts = [
        f"{n}0 = ({rate}).{n}1; {n}1 = (1).{n}0; measure {n.lower()} = count({n}1);"
        for n, rate in zip("ABC", rates, strict=True)
    ]
    model = markovpi_eg.parse(
        " ".join(parts) + f"init A0^{size} | B0^{size} | (tau.{{1/2: C0, 1/2: C1}})^2 | C0^{size};"
    )
    safe, goal = f"a + c <= {draw.randint(size // 2, size)}", f"b - c >= {draw.randint(0, size // 3)} & b > 0"
    queries = [f"P=? [ {safe} U<=2 {goal} ]", f"P=? [ {safe} U[0.1,1] {goal} ]", f'R{{"c"}}=? [ F {goal} | !({safe}) ]']
    found, whole = model.check(queries, lump=seed % 3 == 0), model.ctmc().check(queries)
    assert found.states < whole.states
    for query in queries:
        assert abs(found.results[query] - whole.results[query]) <= found.error_bounds[query] + whole.error_bounds[query]


@pytest.mark.parametrize(
    "rest",
    ["(1).Q[n+1]", "if n < 900 then (1).Q[n+1]", "(1/(950 - n)).Q[n+1]", "if n < 901 then (1).Q[n+1]"],
    ids=["endless", "ends at the goal", "an error behind it", "one state behind it"],
)
@pytest.mark.slow
def test_a_far_goal_is_found_by_a_search_that_looks_only_now_and_then(rest, monkeypatch):
    monkeypatch.setattr(ending_watch, "_MANY_FRAGMENTS", 20)
    model = markovpi_eg.parse(f"Q[n] = {rest}; init Q[0]; measure x = sum Q[n]: n;")
    found = model.check("T=? [ F x = 900 ]")
    mean = sum(range(51, 951)) if "950" in rest else 900
    assert (list(found.results.values()), found.states) == ([pytest.approx(mean)], 901)


@pytest.mark.slow
def test_a_goal_among_many_instances():
    """A fair walk along each axis; the first leaves (-200, 200) after 200 ** 2 of its own steps on average."""
    text = """Q[i,j] = (1).Q[i+1,j] + (1).Q[i-1,j] + if j < 150 then (1).Q[i,j+1] + if j > 0 then (1).Q[i,j-1];
    init Q[0,0]; measure x = sum Q[i,j]: i;"""
    found = markovpi_eg.parse(text).check("T=? [ F abs(x) = 200 ]")
    assert (list(found.results.values()), found.states) == ([pytest.approx(200**2 / 2)], 399 * 151 + 1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("text", "query", "value"),
    [
        # `deadlock` has its true value in a settled state.
        (
            "A = (1).B + (1).C; B = b<>; C = c<>; init A; measure m = if deadlock then 0 else 1/count(A);",
            "count(A) = 0",
            0.5,
        ),
        ("A = (1).B; B = (1).A; init A; measure m = if deadlock then 1/count(A) else 1;", "count(B)", 1),
        (
            "A = (1).B; B = (1).(tau.event e.A + tau.B); init A; measure m = 1; measure t = throughput(e);",
            "count(B)",
            1,
        ),
        ("param K = 3; Q[n] = (1).Q[n+1]; init Q[0]; measure m = 1;", "K > 0", 0),
        ("Q[n] = (1).Q[n+1]; init Q[0]; measure m = 1; measure done = deadlock or count(Q[3]);", "done", 3),
        *[
            (
                f"Q[n] = if n < 5 then (1).T[n+1]; T[n] = event e.Q[n]; init Q[0]; measure m = 1; observe {seen};",
                "count(T[2])",
                2,
            )
            for seen in ("throughput(e) > 0 or count(T)", "deadlock or count(T)")
        ],
    ],
)
@pytest.mark.slow
def test_goals_and_measures_that_read_the_steps_of_a_state(text, query, value, engine):
    (found,) = markovpi_eg.parse(text).check(f'R{{"m"}}=? [ F {query} ]', engine=engine, max_states=50).results.values()
    assert found == pytest.approx(value)


@pytest.mark.slow
def test_a_rate_that_reads_as_the_ending_does_keeps_its_value(monkeypatch):
    monkeypatch.setattr(ending_watch, "_MANY_FRAGMENTS", 20)
    text = "Q[n] = if n < 900 then ((1).Q[n+1] + (if x >= 900 then 1 else 0).0); init Q[0]; measure x = sum Q[n]: n;"
    assert list(markovpi_eg.parse(text).check("P=? [ F x >= 900 ]").results.values()) == [1]


def test_a_policy_names_the_true_targets(tmp_path):
    text = "S = (1).C[1] + (1).C[2]; C[n] = tau.G[n] + tau.bad<>; G[n] = g[n]<>; init S;"
    markovpi_eg.parse(text).check("Pmax=? [ F count(G) > 0 ]").save_policy(tmp_path / "policy.csv")
    rows = (tmp_path / "policy.csv").read_text().splitlines()[1:]
    assert sorted(row.split(",")[2:4] for row in rows) == [["C[1]", "G[1]"], ["C[2]", "G[2]"]]


@pytest.mark.filterwarnings("error")
def test_what_holds_behind_the_goal_is_not_said_to_hold_only_in_vanishing_states():
    text = """Q[n] = if n < 5 then (1).T[n+1]; T[n] = tau.Q[n]; init Q[0];
    measure x = sum Q[n]: n; measure late = count(Q[4]) + count(T[4]);"""
    assert list(
        markovpi_eg.parse(text).check(["P=? [ x < 2 U late ]", 'R{"late"}=? [ F x = 2 ]']).results.values()
    ) == [0, 0]


@pytest.mark.parametrize(("bound", "builds"), [("if n < 12 then", 2), ("", 7)])
@pytest.mark.slow
def test_many_goals_share_the_whole_chain_if_that_is_not_much_larger(bound, builds, monkeypatch):
    built, build = [], checking.build_chain
    monkeypatch.setattr(checking, "build_chain", lambda *given: built.append(1) or build(*given))
    model = markovpi_eg.parse(f"Q[n] = {bound} (1).Q[n+1]; init Q[0]; measure x = sum Q[n]: n;")
    found = model.check([f"T=? [ F x = {goal} ]" for goal in range(7, 13)])
    assert (list(found.results.values()), found.states, len(built)) == (pytest.approx([*range(7, 13)]), 13, builds)
