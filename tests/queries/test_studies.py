"""Exact results, sensitivities, histograms, quantiles and ways. The values are closed forms."""

import math
import re
from fractions import Fraction

import pytest

import markovpi_eg
from checks import studied_models
from markovpi_eg import InputError, LimitError, ModelError, ModelWarning, NondeterminismError, parse
from support import mpeg, mpeg_json, python, slow_after

QUEUE = """
param lam = 1; param mu = 2; param K = 3;
Q[n] = if n < K then (lam).event come[1].Q[n+1] + if n > 0 then (mu).event served.Q[n-1];
init Q[0];
measure jobs = sum Q[n]: n; measure flow = throughput(served);
"""
OPEN = QUEUE.replace("if n < K then ", "")
PAIR = "param lam = 1; param mu = 1; Up = (lam).event failed.Down; Down = (mu).Up; init Up^2; measure up = count(Up);"
SWITCH = "Up = (1).event failed.Down; Down = (4).Up; init Up; measure up = count(Up);"
RACE = "param r = 2; Fast = job().(r).done<>; Slow = job().(1).done<>; init Fast | Slow | (1).job<>;"
MUTEX = """
Flag[v] = read[v]<>.Flag[v] + set().Flag[1] + clear().Flag[0];
Idle = (1).read[0]().(5).set<>.Inside; Inside = (2).clear<>.Idle;
init Idle^2 | Flag[0]; measure inside = count(Inside);
"""


def result(found):
    (value,) = found.results.values()
    return value


@pytest.fixture
def queue_file(tmp_path):
    (path := tmp_path / "queue.pi").write_text(QUEUE)
    return path


@pytest.mark.parametrize("seed", slow_after(4, range(24)))
def test_a_random_model(seed):
    studied_models.check(seed)


def test_an_exact_long_run_has_exact_throughputs():
    rate = Fraction(10**9 + 7, 10**9 + 9)
    weights = [(rate / 2) ** n for n in range(4)]
    found = parse(QUEUE, {"lam": rate}).ctmc().steady(exact=True)
    assert Fraction(found.exact["flow"]) == 2 * (1 - 1 / sum(weights))
    assert found.only("jobs").table()[1] == [["jobs", found.measures["jobs"], found.exact["jobs"]]]


def test_exact_queries():
    queries = {
        "T=? [ F jobs = 3 ]": "11",
        'R{"jobs"}=? [ S ] / R{"flow"}=? [ S ]': "11/14",
        "P=? [ X P>=1/3 [ X jobs = 2 ] ]": "1",
        "filter(range, T=? [ F jobs = 3 ])": ["0", "11"],
        "filter(count, S>=8/15 [ jobs = 0 ])": "4",
        "T=? [ F jobs = 4 ]": "inf",
    }
    for asked in (parse(QUEUE), parse(QUEUE).ctmc()):
        assert asked.check(list(queries), exact=True).exact == queries
    assert result(parse(OPEN).check("T>=11 [ F jobs = 3 ] & !T>11 [ F jobs = 3 ]", exact=True, lump=True)) is True


def test_the_least_and_the_greatest_are_exact():
    found = parse(RACE, {"r": 3}).check(["Tmin=? [ F count(done!) ]", "Tmax=? [ F count(done!) ]"], exact=True)
    assert list(found.exact.values()) == ["4/3", "2"]


def test_a_fraction_may_have_thousands_of_digits():
    found = parse(QUEUE, {"K": 3000, "lam": "1/500"}).check("S=? [ jobs = 0 ]", exact=True)
    assert next(iter(found.exact.values())) == "1" + "0" * 9000 + "/1" + "001" * 3000


@pytest.mark.parametrize(
    ("text", "query", "says"),
    [
        (QUEUE, "P=? [ F<=1 jobs = 3 ]", "a time in it"),
        (QUEUE, "quantile(0.5, F jobs = 3)", "a time in it"),
        (QUEUE, "after(served, T=? [ F jobs = 3 ])", "does not answer `after`"),
        (QUEUE, "sqrt(T=? [ F jobs = 3 ])", "`sqrt` is rounded"),
        (QUEUE.replace("mu = 2", "mu = 2 * sqrt(2)"), "T=? [ F jobs = 3 ]", "2:31: `sqrt` is rounded"),
        (QUEUE.replace("(lam)", "(exp(-n))"), "T=? [ F jobs = 3 ]", "`exp` is rounded"),
        (QUEUE.replace("(lam)", "(2 ** (n / 2))"), "T=? [ F jobs = 3 ]", "`**` is rounded"),
        (QUEUE, "S>=(sqrt(2) * sqrt(2) / 4) [ jobs ]", "`sqrt` is rounded"),
        (QUEUE, "S=? [ jobs ] == log(2)", "`log` is rounded"),
        (QUEUE + "measure root = sqrt(jobs);", 'R{"root"}=? [ S ]', "`sqrt` is rounded"),
    ],
)
def test_what_is_no_fraction_is_refused(text, query, says):
    with pytest.raises(ModelError, match=re.escape(says)):
        parse(text).check(query, exact=True)


def test_roots_and_powers_that_are_fractions_are_exact():
    text = QUEUE.replace("(lam)", "(sqrt(0.25) * 2 ** (1 - 0 * n))") + "param unused = exp(1);"
    assert list(parse(text).check("T=? [ F jobs = 3 ]", exact=True).exact.values()) == ["11"]


def test_a_rounded_value_of_a_parameter_is_refused_and_infinity_has_powers():
    with pytest.raises(InputError, match="the value of `lam` is rounded"):
        parse(QUEUE, {"lam": "sqrt(2)"}).ctmc().steady(exact=True)
    assert result(parse(QUEUE, {"lam": "sqrt(4)"}).check("T=? [ F false ] ** 2 > 5", exact=True)) is True


def test_the_limits_of_exact_results(queue_file, tmp_path):
    with pytest.raises(LimitError, match="--exact takes up to 10,000 states"):
        parse(OPEN).check("S=? [ jobs = 0 ]", exact=True)
    assert mpeg("steady", queue_file, "--exact", "-p", "K=1000000000").exit_code == 4
    mpeg("ctmc", queue_file, "--out", saved := tmp_path / "Q.npz")
    for arguments in ([saved], [queue_file, "--truncate"], [queue_file, "--simulate"]):
        found = mpeg("check", *arguments, "S=? [ jobs = 0 ]", "--exact")
        assert found.exit_code == 2 and "--exact" in found.stderr


def test_without_flint_the_extra_is_named_and_sensitivities_do_without():
    code = f"""
import sys, markovpi_eg
sys.modules["flint"] = None
model = markovpi_eg.parse({PAIR + "param idle = 1; measure never = idle * 0;"!r})
print(round(model.sensitivity().derivatives["up"]["mu"], 6))
try:
    model.ctmc().steady(exact=True)
except markovpi_eg.InputError as error:
    print(error)"""
    assert re.match(r'0.5\n.*pip install ".\[exact\]"', python(code))


@pytest.mark.parametrize("lam", [1, 1e-9, 1e9])
@pytest.mark.filterwarnings("error")
def test_derivatives_have_six_digits_whether_a_value_or_its_change_is_tiny(lam):
    found = parse(PAIR, {"lam": lam}).sensitivity(["up", "S=? [ up = 0 ]"])
    assert found.derivatives["up"] == pytest.approx(
        {"lam": -2 / (1 + lam) ** 2, "mu": 2 * lam / (1 + lam) ** 2}, rel=1e-6, abs=0
    )
    assert found.elasticities["S=? [ up = 0 ]"] == pytest.approx(
        {"lam": 2 / (1 + lam), "mu": -2 / (1 + lam)}, rel=1e-6, abs=0
    )


def test_twins_that_are_congruent_only_at_the_value_have_derivatives_of_their_own():
    text = "param a = 1; param b = 1; A = (a).0; B = (b).0; init {1: A, 3: B}; query life = T=? [ F deadlock ];"
    assert parse(text).sensitivity().derivatives["life"] == pytest.approx({"a": -0.25, "b": -0.75})


def test_times_weights_real_indices_and_derived_parameters_count_and_sizes_do_not():
    text = """param r = 2; param twice = 2 * r; param p = 1; param t = 0.5; param N = 1; param spare = 1;
    Wait[real x] = (x).done<>; init ({p: Wait[twice], 1 - p: 0})^N;
    query soon = P=? [ F<=t count(done!) ]; query sure = P>0 [ F count(done!) ];"""
    rest = math.exp(-2)
    expected = {"r": rest, "twice": rest / 2, "p": 1 - rest, "t": 4 * rest}
    assert parse(text).sensitivity().derivatives == {"soon": pytest.approx(expected)}


def test_a_high_power_and_a_rate_of_zero():
    steep = parse(QUEUE, {"K": 400}).sensitivity("S=? [ jobs = K ]").elasticities.popitem()[1]
    assert steep == pytest.approx({"lam": 399, "mu": -399})
    assert parse(PAIR, {"lam": 0}).sensitivity().derivatives["up"] == pytest.approx({"lam": -2, "mu": 0})


@pytest.mark.parametrize("small", [1e-6, 1e-9])
@pytest.mark.filterwarnings("error")
def test_a_rate_of_zero_beside_a_small_one(small):
    query = f"P=? [ F<={1 / small} deadlock ]"
    found = parse(f"param f = 0; init (f + {small}).0;").sensitivity(query)
    assert found.derivatives[query] == pytest.approx({"f": 1 / (math.e * small)})


@pytest.mark.filterwarnings("error")
def test_a_kink_nearby_or_a_test_in_another_result_is_no_obstacle():
    text = "param k = 1.001; init (min(1, k)).0; query soon = P=? [ F<=1 deadlock ] + k;"
    assert parse(text).sensitivity().derivatives["soon"] == pytest.approx({"k": 1})
    found = parse(PAIR + "measure busy = mu * up > 0.5;").sensitivity().derivatives
    assert (list(found["up"]), list(found["busy"])) == (["lam", "mu"], ["lam"])


def test_a_kink_has_no_derivative():
    assert parse(RACE).sensitivity("Tmin=? [ F count(done!) ]").derivatives.popitem()[1] == pytest.approx({"r": -0.25})
    with pytest.warns(ModelWarning, match=r"no derivative .* by `r`: it is \S+ below, and -1 above"):
        found = parse(RACE, {"r": 1}).sensitivity("Tmin=? [ F count(done!) ]")
    assert math.isnan(found.derivatives.popitem()[1]["r"])


def test_sensitivities_of_other_tools_models_and_of_a_truncated_chain():
    pepa = "r = 1; n = 2; P = (a, r).Q; Q = (b, T).P; S = (b, 3).S; P[n - 1] <b> S"
    assert parse(pepa, format="pepa").sensitivity("P").derivatives == {"P": pytest.approx({"r": -3 / 16})}
    found = parse(OPEN).sensitivity("T=? [ F jobs = 2 ]", truncate=True).derivatives.popitem()[1]
    assert found == pytest.approx({"lam": -6, "mu": 1})


def test_the_command_ranks_the_parameters(queue_file, tmp_path):
    found = mpeg("sensitivity", queue_file, "flow", "--plot", tmp_path / "rank.svg", "--jobs", 2)
    assert [line.split()[1] for line in found.stdout.splitlines()[1:3]] == ["lam", "mu"]
    picture = (tmp_path / "rank.svg").read_text()
    assert picture.index(">lam<") < picture.index(">mu<")
    assert "no derivative" in mpeg("sensitivity", queue_file, "P>0 [ F jobs = 1 ]").stderr


def test_histograms():
    model, up = parse(PAIR), (1 + math.exp(-2)) / 2
    binomial = [(1 - up) ** 2, 2 * up * (1 - up), up**2]
    for chain in (model.ctmc(), model.ctmc().lumped(), model.truncated()):
        found = chain.transient([1, 0.5], histogram="up").histogram
        assert (found.values, found.time) == ([0, 1, 2], 1) and found.probabilities == pytest.approx(binomial)
    sampled = model.simulate([1, 0.5], runs=4000, seed=1, histogram="up").histogram
    assert sampled.probabilities == pytest.approx(binomial, abs=2 * max(sampled.half_width))
    with pytest.raises(InputError, match="no measure `upp`"):
        model.ctmc().steady(histogram="upp")


@pytest.mark.slow
def test_the_histogram_of_an_unbounded_queue():
    with pytest.warns(ModelWarning, match="estimate"):
        found = parse(OPEN).truncated().steady(histogram="jobs").histogram
    assert found.probabilities == pytest.approx([0.5 ** (n + 1) for n in range(33)])


def test_histograms_in_the_commands(queue_file, tmp_path):
    swept = mpeg_json("sweep", queue_file, "--vary", "K=1,2", "--histogram", "jobs", "--plot", tmp_path / "a.png")
    assert [one["probabilities"] for one in swept["histogram"]] == [
        pytest.approx([2 / 3, 1 / 3]),
        pytest.approx([4 / 7, 2 / 7, 1 / 7]),
    ]
    files = "--csv", tmp_path / "h.csv", "--plot", tmp_path / "h.png", "--log"
    mpeg("steady", queue_file, "-p", "K=1", "-p", "mu=3", "--histogram", "jobs", *files)
    assert (tmp_path / "h.csv").read_text().split() == ["jobs,probability", "0.0,0.75", "1.0,0.25"]


AFTER_A_FAILURE = {
    "after(failed, T=? [ F up ])": 0.25,
    "after(failed, 2 * P=? [ F<=0.25 up ])": 2 * (1 - math.exp(-1)),
    "after(failed, quantile(0.5, F up))": math.log(2) / 4,
    "quantile(0.95, F !up)": math.log(20),
}


@pytest.mark.parametrize("method", ["chain", "lumped", "truncated", "simulated"])
def test_quantiles_and_response_times(method):
    model, queries = parse(SWITCH), list(AFTER_A_FAILURE)
    if method == "simulated":
        found = model.check(queries, simulate=True, seed=1, precision=0.02)
    else:
        found = (
            model.truncated().check(queries) if method == "truncated" else model.check(queries, lump=method != "chain")
        )
    assert found.results == pytest.approx(AFTER_A_FAILURE, rel=0.05 if method == "simulated" else 1e-8)


@pytest.mark.parametrize(
    ("format", "text", "goal"),
    [
        ("prism", "ctmc module m x : bool; [fail] !x -> (x'=true); [] x -> 4 : (x'=false); endmodule", "!x"),
        ("pepa", "Up = (fail, 1).Down; Down = (mend, 4).Up; Up", "Up"),
    ],
)
def test_they_work_on_other_tools_models(format, text, goal):
    query = f"after(fail, quantile(0.5, F {goal}) + T=? [ F {goal} ])"
    assert result(parse(text, format=format).check(query)) == pytest.approx((1 + math.log(2)) / 4)
    if format == "prism":
        converted = parse(text, format=format, properties=query).convert().text
        assert result(parse(converted).check()) == pytest.approx((1 + math.log(2)) / 4)


def test_after_takes_named_queries_and_indices_and_gives_way_to_a_function():
    model = parse(QUEUE + 'query seen = R{"jobs"}=? [ I=0 ]; query arrived = after(come[K - 2], seen);')
    assert result(model.check("arrived")) == pytest.approx(11 / 7)
    own = "function after(a, b) = a - b; function quantile(a, b) = a + b; param F = 5;"
    assert result(parse(QUEUE + own).check("after(K, quantile(1, F - 1))")) == -2


def test_a_quantile_explores_only_up_to_its_goal_and_may_be_never():
    assert result(parse(OPEN).check("quantile(0.5, F jobs = 1)")) == pytest.approx(math.log(2))
    assert result(parse("init (1).{1: done<>, 1: 0};").check("quantile(0.9, F count(done!))")) == math.inf


@pytest.mark.parametrize(
    ("query", "says"),
    [
        ("quantile(2, F jobs)", "between 0 and 1"),
        ("quantile(0.5, G jobs)", "does not take this"),
        ("quantile(0.5, jobs)", "does not take this"),
        ("after(served, jobs)", "takes operators"),
        ("S=? [ quantile(0.5, F jobs) > 1 ]", "in no operator"),
        ("after(serve, T=? [ F jobs ])", "never happens"),
    ],
)
def test_a_wrong_use_of_them(query, says):
    with pytest.raises(InputError, match=says):
        parse(QUEUE).check(query)


def test_a_quantile_needs_a_chain():
    with pytest.raises(NondeterminismError, match="have no `min` or `max`"):
        parse(RACE).check("quantile(0.5, F count(done!))")


@pytest.mark.parametrize(
    "query",
    [
        "P>=1 [ G inside < 2 ]",
        "P<=0 [ F<=0.1 inside = 2 ]",
        "!P>0 [ F inside = 2 ] & S>=0 [ inside ]",
        "P>=1 [ inside < 2 W false ]",
        "filter(forall, inside < 2)",
    ],
)
def test_a_way_shows_a_false_invariant(query):
    (way,) = parse(MUTEX).check(query).ways.values()
    assert len(way.terms) == 5 and "Inside^2" in way.terms[-1] and None not in way.steps


def test_a_way_ends_in_the_state_that_it_reaches_and_is_that_before_lumping():
    text = "init (1).(1).(1).(far<> | bad<>) + (1).(2).(near<> | bad<>) + (1).0;"
    for lump in (False, True):
        (way,) = parse(text).check("P<=0 [ F count(bad!) ]", lump=lump).ways.values()
        assert "near" in way.terms[-1] and len(way.terms) == 3
    ways = parse(text).check(["P>=1 [ F count(bad!) ]", "T<9 [ F count(bad!) ]", "P>0.9 [ F count(bad!) ]"]).ways
    assert [way.terms[1:] for way in ways.values()] == [["0"], ["0"]]


def test_a_way_says_nothing_of_what_only_some_scheduler_does():
    model = parse("init (1).(tau.a<> + tau.z<>);")
    (way,) = model.check("!P>0 [ F count(z!) ] & P<=0 [ F count(a!) ]").ways.values()
    assert way.terms[-1] == "a<>"


def test_the_command_prints_the_way(queue_file, tmp_path):
    found = mpeg("check", queue_file, "P>=1 [ G jobs < 2 ]")
    assert found.exit_code == 1 and "Q[1] --rate 1--> event come[1].Q[2]" in found.stdout
    mpeg("ctmc", queue_file, "--out", saved := tmp_path / "Q.npz")
    (way,) = markovpi_eg.load_chain(saved).check("P>=1 [ G jobs < 2 ]").ways.values()
    assert way.terms == ["state 0", "state 1", "state 2"]
