"""No form takes a long family off the kernel's path, and what does is said.

The e-graph would need several terms for each instance, so a small `max_terms` shows that it has not been asked.
"""

import math

import numpy as np
import pytest

import markovpi_eg
from markovpi_eg import LimitError, ModelError, ModelWarning
from markovpi_eg.api import origins
from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.kernel import guesses
from markovpi_eg.kernel.instances import loader
from support import assert_same_chain

pytestmark = pytest.mark.filterwarnings("error:.*is slow")
K = 4_000


def queue(up="(1).Q[n+1]", down="(2).Q[n-1]", more="", beside="0"):
    return f"Q[n] = if n < {K} then ({up}) + if n > 0 then ({down}); {more} init Q[0] | {beside};"


FORMS = {
    "unused replication": (queue(more="Unused = !a();"), lambda n: 2),
    "replicated server": (queue(down="(2).ask<>.Q[n-1]", beside="!ask()"), lambda n: 2),
    "match": (queue(down="[a=a] (2).Q[n-1] + [a=b] (5).Q[0]"), lambda n: 2),
    "irrational rate": (queue(down="(sqrt(n)).Q[n-1]"), math.sqrt),
    "long rate": (queue(down="(1 + 0.9 ** (n % 100)).Q[n-1]"), lambda n: 1 + 0.9 ** (n % 100)),
    "rate that reads": (queue(down="(n * count(S)).Q[n-1]", more="S = s<>;", beside="S^3"), lambda n: 3 * n),
    "stochastic binder": (
        f"Q[n] = (new q -> n + 1)(if n < {K} then (1).Q[n+1] + if n > 0 then (q).Q[n-1]); init Q[0];",
        lambda n: n + 1,
    ),
    "family of names": (queue(down="(2).(new c[0..1])(c[n % 2]<> | c[n % 2]().Q[n-1])"), lambda n: 2),
    "nested guards": (queue(down="if n > 0 then " * 1_000 + "(2).Q[n-1]"), lambda n: 2),
    "probabilistic choice": (queue(down="(3).{n: Q[n-1], 1: Q[n]}"), lambda n: 3 * n / (n + 1)),
    "weighted output": (queue(down="ask<> @ (n).Q[n-1]", beside="!ask()"), lambda n: n),
    "joint input": (queue(down="a() & b() @ (n).Q[n-1]", beside="!a<> @ (1/3) | (!b<>)^2"), lambda n: 2 * n / 3),
    "joint input with names": (queue(down="a(x) & b() @ (2).Q[n-1]", beside="!a<c> | !b<>"), lambda n: 2),
    "output to a joint input": (queue(down="a<c>.Q[n-1]", beside="!a(x) & b() @ (2) | !b<>"), lambda n: 2),
    "broadcast of a private name": (queue(down="drop(x).Q[n-1]", beside="!(2).(new r) broadcast drop<r>"), lambda n: 2),
    "broadcast": (queue(down="drop().Q[n-1]", beside="!(2).broadcast drop<>"), lambda n: 2),
}


@pytest.mark.parametrize(("text", "down"), FORMS.values(), ids=FORMS)
def test_a_form_costs_few_terms_and_few_rounds(text, down, monkeypatch):
    monkeypatch.setattr(guesses, "_NOTED_ROUNDS", K // 10)
    generator = markovpi_eg.parse(text).ctmc(max_terms=K).generator
    assert generator.shape == (K + 1, K + 1)
    assert set(generator.diagonal(1)) == {1}
    assert generator.diagonal(-1) == pytest.approx([down(n) for n in range(1, K + 1)], rel=1e-12)


def test_without_the_kernels_instances_those_terms_are_too_few():
    with pytest.raises(LimitError, match="--max-terms"):
        markovpi_eg.parse(queue()).ctmc(max_terms=K, engine="saturation")


def test_meetings_that_cannot_be_foreseen_are_told(monkeypatch):
    monkeypatch.setattr(guesses, "_NOTED_ROUNDS", 10)
    text = "Q[n] = if n < 1000 then a(x) & b() @ (1).Q[n+1]; init Q[0] | !a<c> | !b<>;"
    with pytest.warns(ModelWarning, match="cannot be foreseen"):
        assert len(markovpi_eg.parse(text).ctmc().states) == 1001


def test_a_constant_that_is_left_to_python_is_named_at_its_place(monkeypatch):
    monkeypatch.setattr(loader, "_NOTED_STOPS", 100)
    text = "A[n] = if n < 600 then (1).A[n+1] + never().\n!c[n]<>; init A[0];"
    with pytest.warns(ModelWarning, match=r":2:1: the instances of `A` .* a replication that depends on an index"):
        assert len(markovpi_eg.parse(text).ctmc().states) == 601


@pytest.mark.slow
def test_thousands_of_twins_are_told_and_hundreds_are_not():
    def states(period):
        text = f"""A[n] = if n < 12000 then ((1).A[n+1] + if n % {period} == 0 then ((2).B[n] + (3).C[n]));
            B[n] = (n + 1).A[0]; C[n] = (n + 1).A[0]; init A[0];"""
        return len(markovpi_eg.parse(text).ctmc().states)

    assert states(100) == 12_001 + 120
    with pytest.warns(ModelWarning, match="over 2,000 instances go through the e-graph"):
        assert states(10) == 12_001 + 1_200


def test_an_index_past_a_machine_word_is_exact():
    text = "A[n] = if n < 500 then (1).A[n+1] + if n == 500 then (1).B[3 ** 50]; B[m] = (m % 7).A[0]; init A[0];"
    chain = markovpi_eg.parse(text).ctmc()
    assert (chain.states[501], chain.generator[501, 0]) == (f"B[{3**50}]", 3**50 % 7)
    assert_same_chain(text, chain, markovpi_eg.parse(text).ctmc(engine="canonical"))


@pytest.mark.parametrize("large", [2**63, 2**63 + 1, -(2**63), 2**64])
def test_counts_tell_indices_apart_beside_one_past_a_machine_word(large):
    text = f"""A[n] = if n >= 0 and n < 500 then (1).A[n+1] + if n == 500 then (1).A[{large}]
        + if n == {large} then (2).A[2**60] + if n == 2**60 then (3).A[2**60 + 1] + if n == 2**60 + 1 then (4).A[2**60];
        init A[0]; measure large = count(A[{large}]);
        measure even = count(A[2**60]); measure odd = count(A[2**60 + 1]);"""
    measures = markovpi_eg.parse(text).ctmc().measures
    assert [np.flatnonzero(column).tolist() for column in measures.values()] == [[501], [502], [503]]


@pytest.mark.parametrize(
    "step",
    [
        "(0.999 ** n * 0.998 ** n).A[n+1]",
        "(count(S) * 0.999 ** n * 0.998 ** n).A[n+1]",
        "(1).(new x[1..0] @ 216 - n) A[n+1]",
    ],
)
def test_an_error_counts_just_where_a_state_reaches_it(step):
    def model(last):
        stop = f"if n == {last} then never().A[n+1] else"
        return markovpi_eg.parse(f"A[n] = if n < 600 then ({stop} {step}); S = s<>; init A[0] | S;")

    assert len(model(3).ctmc().states) == 4
    messages = []
    for engine in ("egraph", "canonical"):
        with pytest.raises(ModelError, match=r"A\[217\]") as error:
            model(599).ctmc(engine=engine)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


def test_a_counted_instance_that_a_mismatch_empties_prints_as_a_term_of_its_class():
    text = """A[n] = if n < 500 then (1).A[n+1] + if n == 1 then (1).B[n](a, a); B[n](x, y) = [x!=y] (1).0;
        init A[0]; measure m = count(B[1]);"""
    assert_same_chain(text, *[markovpi_eg.parse(text).ctmc(engine=engine) for engine in ("egraph", "canonical")])


def test_a_limit_on_terms_names_the_instances_as_its_cause():
    with pytest.raises(LimitError, match="a term for each of 4,001 instances") as error:
        markovpi_eg.parse(queue()).ctmc(max_terms=K, engine="saturation")
    assert "unbounded" not in str(error.value)


@pytest.fixture
def builds(monkeypatch):
    found, with_space = [], origins.with_space
    monkeypatch.setattr(origins, "with_space", lambda *given: found.append(given) or with_space(*given))
    return found


def test_lumping_after_a_probabilistic_choice_builds_nothing_again(builds):
    text = """A[n] = if n < 300 then (1).{1: A[n+1], 2: B[n+1]};
        B[n] = if n < 300 then (1/3).A[n+1] + if n < 300 then (2/3).B[n+1] + never<>;
        init A[0]; measure end = count(A[300]) + count(B[300]);"""
    lumped = markovpi_eg.parse(text).ctmc().lumped()
    assert np.array_equal(lumped.generator.diagonal(1), np.ones(300)) and len(lumped.states) == 301
    assert len(builds) == 1


@pytest.mark.parametrize(("start", "states", "times_built"), [("A[0]", 31, 1), ("(1).A[0] + (1).B[0]", 32, 2)])
def test_irrational_rates_are_built_again_only_if_states_could_be_lumped(builds, start, states, times_built):
    text = f"""A[n] = if n < 30 then (sqrt(n + 2)).A[n+1]; B[n] = if n < 30 then (sqrt(n + 2)).B[n+1] + never<>;
        init {start}; measure end = deadlock;"""
    assert len(markovpi_eg.parse(text).ctmc().lumped().states) == states
    assert len(builds) == times_built


def test_a_simulation_builds_as_many_egraphs_for_many_runs_as_for_two(monkeypatch):
    text = """
        T[n](x, y) = (1).{1: T[(n + 1) % 5](y, x), 2: (new z @ 1) T[n](x, z)}
            + [x=y] (3).T[0](x, y) + [x!=y] x<y>.T[n](x, x);
        E(x) = x(u).(2).E(u);
        init ((new a @ 2, b @ 3)(T[0](a, b) | E(a)))^5; measure phase = sum T[n]: n;"""
    built, build = [], ShapeEngine.__init__
    monkeypatch.setattr(ShapeEngine, "__init__", lambda *given: built.append(given) or build(*given))
    markovpi_eg.parse(text).simulate([3], runs=2, seed=1)
    for_two = len(built)
    markovpi_eg.parse(text).simulate([3], runs=32, seed=1)
    assert len(built) == 2 * for_two
