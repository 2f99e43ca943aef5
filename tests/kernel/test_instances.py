"""Instances that the kernel evaluates give the chain, the counts and the errors of the canonical engine."""

import operator
import random
from fractions import Fraction

import numpy as np
import pytest

import markovpi_eg
from checks import indexed_models, mixed_families
from markovpi_eg import LimitError, ModelError
from markovpi_eg.engines.interface import Budget
from markovpi_eg.kernel import arithmetic, packed_table
from markovpi_eg.kernel.arithmetic import calculate
from markovpi_eg.kernel.instances import catalogue, family
from markovpi_eg.kernel.packing import Numbers
from markovpi_eg.language import limits
from markovpi_eg.runtime.guard import guarded
from support import EXAMPLES, assert_same_chain, slow_after

QUEUE = "Q[n] = if n < K then (1).Q[n+1] + if n > 0 then (2).Q[n-1]; init Q[0];"


@pytest.fixture
def every_family_is_large(monkeypatch):
    monkeypatch.setattr(family, "FEW_INSTANCES", 0)


@pytest.mark.parametrize("first", slow_after(1, [60, 40, 80]))
def test_random_families_give_the_baselines_chain(first):
    assert sum(indexed_models.check(seed)[1] > 1 for seed in range(first, first + 20)) >= 5


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_families_of_all_forms_give_the_baselines_chain(first):
    assert sum(mixed_families.check(seed)[1] > 1 for seed in range(first, first + 10)) >= 2


@pytest.mark.parametrize(("pallets", "states", "transitions"), [(2, 810, 3_699), (3, 6_520, 37_394)])
def test_the_manufacturing_system_has_its_published_size(pallets, states, transitions):
    chain = markovpi_eg.load(EXAMPLES / "fms.pi", {"n": pallets}).ctmc(max_terms=20_000)
    assert (len(chain.states), chain.transitions) == (states, transitions)


def test_a_constant_with_many_indices_has_the_states_of_a_ring_of_seats():
    """No two neighbours sit at once, which a ring of 20 allows in 15,127 ways: the 20th Lucas number."""
    seats = [f"s{n}" for n in range(20)]
    summands = [
        f"if {seat} == 0 and {seats[n - 1]} == 0 and {seats[n - 19]} == 0 then (1).R[{seat}={100 * n + 1}]"
        f" + if {seat} > 0 then (1).R[{seat}=0]"
        for n, seat in enumerate(seats)
    ]
    free = " and ".join(f"({one} == 0 or {other} == 0)" for one, other in zip(seats, seats[2:4], strict=False))
    chain = markovpi_eg.parse(f"""
        distinct R[{",".join(seats)}] = {" + ".join(summands)}; init R[{",".join("0" * 20)}];
        measure free = sum R[{",".join(seats)}]: {free};""").ctmc()
    # With two given seats taken, the 15 that are not next to them are a row, for the 17th Fibonacci number of ways.
    assert (len(chain.states), chain.measures["free"].sum()) == (15_127, 15_127 - 2 * 1_597)


def test_a_sum_over_many_instances_gives_each_its_own_value():
    measure = "measure m = sum Q[n]: if n > 100 and n % 2 == 1 then -n else 1;"
    values = markovpi_eg.parse(f"param K = 140000; {QUEUE} {measure}").ctmc().measures["m"]
    assert values.tolist() == [-n if n > 100 and n % 2 else 1 for n in range(140_001)]


def test_a_long_queue_and_a_long_sum_cost_few_terms():
    text = f"param K = 50000; {QUEUE} measure length = sum n in 0..K: n * count(Q[n]);"
    chain = markovpi_eg.parse(text).ctmc(max_terms=30_000)
    assert np.array_equal(chain.measures["length"], np.arange(50_001))
    assert set(chain.generator.diagonal(1)) == {1} and set(chain.generator.diagonal(-1)) == {2}
    assert chain.states[43_210] == "Q[43210]"


@pytest.mark.parametrize(
    "summand",
    [
        "(n % 3 - 1) * count(Q[n]) / 7", "if n > 5 then count(Q[K - n]) else 1/2", "count(Q[floor(n / 2)]) * n ** 2",
        "sum i in n..min(n + 2, K): (i == 4 or not n < 9) * count(Q[i]) - abs(3 - i)", "count(Q[n]) / (n + 1)",
    ],
)  # fmt: skip
def test_a_long_sum_is_its_terms_added_up(every_family_is_large, summand):
    steps = " + ".join(f"(sum n in {n}..{n + 9}: {summand})" for n in range(0, 80, 10))
    text = f"param K = 79; {QUEUE} measure long = sum n in 0..K: {summand}; measure short = {steps};"
    chain, baseline = (markovpi_eg.parse(text).ctmc(engine=engine) for engine in ("egraph", "canonical"))
    assert np.array_equal(chain.measures["long"], baseline.measures["short"])
    assert np.array_equal(baseline.measures["long"], baseline.measures["short"])


def test_twins_that_lie_far_apart_are_one_state():
    text = "A[n] = if n < 700 then (1).A[n+1]; B[n] = if n > 0 then (1).B[n-1]; init (1).A[0] + (2).B[600];"
    chain = markovpi_eg.parse(text).ctmc()
    assert len(chain.states) == 702
    assert_same_chain(text, chain, markovpi_eg.parse(text).ctmc(engine="canonical"))


def test_rates_past_a_machine_word_are_exact():
    text = "A[n] = if n < 450 then (3 ** (n % 90) / (3 ** (n % 90) + 1)).A[n+1]; init A[0];"
    rates = [float(Fraction(3 ** (n % 90), 3 ** (n % 90) + 1)) for n in range(450)]
    assert markovpi_eg.parse(text).ctmc().generator.diagonal(1).tolist() == rates


@pytest.mark.parametrize(
    "step", ["(1 / (500 - n)).A[n+1]", "(499 - n).A[n+1] + (1).A[n+1]", "(1).A[n + 1 + (n > 499)/2]"]
)
def test_an_error_far_away_has_the_baselines_words_and_place(step):
    model, messages = markovpi_eg.parse(f"A[n] = if n < 600 then ({step});\ninit A[0];"), []
    for engine in ("egraph", "canonical"):
        with pytest.raises(ModelError) as error:
            model.ctmc(engine=engine)
        messages.append(str(error.value))
    assert messages[0] == messages[1]
    assert "A[500]" in messages[0]


def test_an_error_that_no_state_reaches_does_not_count():
    text = "A[n] = if n < 600 then (1).A[n+1] + never().B[n]; B[n] = (1 / (n - 500)).0; init A[0];"
    assert len(markovpi_eg.parse(text).ctmc().states) == 601


def test_a_goal_can_count_an_instance_after_the_build():
    chain = markovpi_eg.parse("A[n] = if n < 500 then (4).A[n+1] + (1).A[n]; init A[0];").ctmc()
    assert chain.passage("count(A[440]) > 0").mean == pytest.approx(110)


def test_an_index_without_end_is_named_at_the_limit():
    with pytest.raises(LimitError, match=r"--max-states 30000 sets\. An index keeps growing"):
        markovpi_eg.parse("A[n] = (1).A[n+1] + (1).0; init A[0];").ctmc(max_states=30_000)


@pytest.mark.slow
def test_a_simulation_walks_through_many_instances():
    model = markovpi_eg.parse("A[n] = (100).A[n+1]; init A[0]; measure steps = sum n in 0..9999: n * count(A[n]);")
    one, two = (model.simulate([30], runs=40, seed=5, jobs=jobs) for jobs in (1, 2))
    assert one.measures == two.measures
    assert one.measures["steps"][0] == pytest.approx(3_000, abs=5 * (3_000 / 40) ** 0.5)  # Poisson


OPERATIONS = {
    arithmetic.ADD: operator.add, arithmetic.SUBTRACT: operator.sub, arithmetic.MULTIPLY: operator.mul,
    arithmetic.DIVIDE: operator.truediv, arithmetic.REMAINDER: operator.mod, arithmetic.LESS: operator.lt,
    arithmetic.AT_MOST: operator.le, arithmetic.EQUAL: operator.eq, arithmetic.LEAST: min, arithmetic.GREATEST: max,
    arithmetic.FLOOR: lambda a, _: a.__floor__(), arithmetic.CEILING: lambda a, _: a.__ceil__(),
    arithmetic.POWER: operator.pow,
}  # fmt: skip


@pytest.mark.filterwarnings("error")  # numpy warns of an overflow
@pytest.mark.parametrize("operation", OPERATIONS)
def test_arithmetic_on_machine_words_is_exact_or_declines(operation):
    rng, answers = random.Random(operation), 0

    def number():
        above, below = (rng.getrandbits(rng.choice((1, 2, 4, 29, 31, 60))) for _ in range(2))
        return Fraction(rng.choice((-1, 1)) * above, rng.choice((1, below + 1)))

    for _ in range(1_000):
        left, right = number(), Fraction(rng.randint(-70, 70), 10) // 1 if operation == arithmetic.POWER else number()
        numbers = Numbers(*np.array([value.as_integer_ratio() for value in (left, right, 0)]).T)
        if calculate(numbers, operation, 2, 0, 1):
            exact = Fraction(OPERATIONS[operation](left, right))
            assert (numbers.numerator[2], numbers.denominator[2]) == exact.as_integer_ratio()
            answers += 1
    assert answers > 300


def test_what_a_faulty_instance_calls_is_not_followed(every_family_is_large):
    model = markovpi_eg.parse("A[n] = (1).(never().A[n - 9]) + (n + 1).0; init A[0];")
    with guarded():
        store = family.Families(model._definitions, Budget(1_000)).store
    assert {store.instance(node) for node in range(1, store.count)} - {None} == {("A", (0,)), ("A", (-9,))}


@pytest.mark.parametrize("init", ["Q[0]", "Q[0] | (1).(2).0"])
def test_forgotten_moves_are_not_asked_for_one_by_one(monkeypatch, init):
    answers, answer = [], packed_table.PackedTable.answer
    monkeypatch.setattr(packed_table, "_FEWEST_MOVES_KEPT", 500)
    monkeypatch.setattr(packed_table.PackedTable, "answer", lambda table, explored: answers.append(answer(table)))
    chain = markovpi_eg.parse(f"Q[n] = if n < 5000 then (1).Q[n+1] + if n > 0 then (2).Q[n-1]; init {init};").ctmc()
    assert len(chain.states) == 5001 * (1 if init == "Q[0]" else 3)
    assert len(answers) < 100


@pytest.mark.parametrize("sender", ["S", "(1).S"])
def test_a_message_reaches_an_instance_whose_summands_were_forgotten(monkeypatch, sender):
    monkeypatch.setattr(packed_table, "_FEWEST_MOVES_KEPT", 500)
    monkeypatch.setattr(catalogue, "_FEWEST_FORGOTTEN", 100)
    monkeypatch.setattr(limits, "MAX_INSTANCES", 450)
    queue = "Q[n] = if n < 1500 then (1).Q[n+1] + if n > 0 then c(x).Q[n-1];"
    chain = markovpi_eg.parse(f"channel c @ 2; {queue} S = c<a>.S; init Q[0] | {sender};").ctmc()
    assert chain.transitions == (3_000 if sender == "S" else 3_000 + 1_500 + 1_501)


def test_a_race_with_what_an_instance_will_offer_is_seen():
    text = """Q[n] = if n < 500 then (1).Q[n+1] else (1).(Pick | Late[n] | go<>);
        Late[n] = go().a<>.(n).0; Pick = a().left<> + tau.right<>; init Q[0];"""
    with pytest.raises(markovpi_eg.NondeterminismError):
        markovpi_eg.parse(text).ctmc()
