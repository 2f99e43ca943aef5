import math
from fractions import Fraction

import numpy as np
import pytest

import markovpi_eg
from markovpi_eg import ModelError
from support import assert_same_chain, slow_after

pytestmark = pytest.mark.filterwarnings("error:.*is slow")
K = 4_000


def test_an_instance_is_known_by_the_value_of_its_index_and_prints_so():
    model = markovpi_eg.parse("A[real r, n] = (r * r).A[r, n]; init A[1/4, 1] | A[0.25, 1] | A[-1/3, 0] | A[4/2, 0];")
    assert sorted(model.ctmc().states[0].split(" | ")) == ["A[-1/3,0]", "A[0.25,1]^2", "A[2,0]"]
    assert model.congruent("A[2/6, 0]", "A[1/3, 0]") and not model.congruent("A[1/3, 0]", "A[0.3333, 0]")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A[real r, n] = 0; init A[1, 0.5];", r"(?s)must be an integer, not 0.5.*`\[real n\]`"),
        ("A[real r] = c[r]<>; init A[0.5];", r"in A\[0.5\], an index must be an integer"),
        ("A[n] = a<>; init A[1]; measure m = count(A[0.5]);", r"must be an integer"),
        ("A[real r] = a<>; init A[1]; measure m = sum i in 0..99: count(A[1/i]);", r"division by zero"),
        ("A[int n] = 0;", r"`int` cannot stand before an index"),
    ],
)
def test_an_error(text, message):
    with pytest.raises(ModelError, match=message):
        markovpi_eg.parse(text).ctmc()


def test_simplify_gives_no_fraction_to_a_whole_index():
    model = markovpi_eg.parse("Whole[n] = (n).a<>.b<>; Part[real r] = (r).c<>;")
    assert model.simplify("(0.5).a<>.b<> | Part[0.5]").count("Whole") == 0


@pytest.mark.parametrize("value", slow_after(3, ["2", "1/3", "sqrt(2)", "exp(-30)", "1e-20", "1e20"]))
def test_a_long_family_hands_a_real_index_on_without_the_egraph(value):
    text = f"""param v = {value};
        Q[real r, n] = if n < {K} then (1).Q[r, n+1] + if n > 0 and r > 0 then (n * r).Q[r, n-1];
        init Q[v, 0]; measure here = count(Q[v, _]) + count(Q[2 * v, _]); measure at = sum Q[r, n]: n * r / v;"""
    model = markovpi_eg.parse(text)
    chain, levels = model.ctmc(max_terms=K), np.arange(K + 1)
    assert chain.generator.diagonal(-1) == pytest.approx(levels[1:] * float(model.parameters["v"]), rel=1e-12)
    assert set(chain.measures["here"]) == {1}
    assert list(chain.measures["at"]) == list(levels)
    assert model.congruent(chain.states[7], "Q[v, 7]")


def test_a_long_family_computes_its_real_index_without_the_egraph():
    text = f"""Level[real x] = if x < {K}/6 then (count(a!) * (2 + x)).Level[x + 1/6]; init Level[-1/2] | a<>;
        measure x = sum Level[x]: x; measure sixths = sum n in -3..{K - 1}: n * count(Level[n / 6]);"""
    chain, sixths = markovpi_eg.parse(text).ctmc(max_terms=K), np.arange(-3, K)
    assert chain.generator.diagonal(1) == pytest.approx(2 + sixths / 6, rel=1e-14)
    assert list(chain.measures["x"][:-1]) == list(sixths / 6)
    assert list(chain.measures["sixths"][:-1]) == list(sixths)


@pytest.mark.parametrize(
    "step",
    [
        "(1).A[n+1, r / 2](c) + (r).A[n+1, r](c)",
        "(1 + r).A[n+1, r / 3](c)",
        "(1).A[n+1, sqrt(r + n)](c)",
        "(1).{r: A[n+1, r](c), 1: A[n+1, 1/7](c)}",
        "(1).(new d @ r)(d<> | d().A[n+1, 1 - r/2](c))",
        "(r).(new r -> 3)(r).A[n+1, 1/2](c)",
        "(1).A[n+1, r](c) + sum r in 1..2: (r).A[n+1, r / 3](c)",
        "(1 + sum A[m, s]: s * r).A[n+1, (r + 1/5) % 1](c) + [c=a] (r).B[r]",
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
def test_the_kernel_agrees_with_the_canonical_engine(step):
    size = 40 if "r / 2" in step else 450
    text = f"""A[n, real r](c) = c<> + if n < {size} then ({step}); B[real r] = (r).0; init A[0, 2/3](a);
        measure r = sum A[n, r]: r; measure third = count(A[_, 1/3]);
        measure some = sum i in 1..70: i * count(A[i, if i % 2 then 2/3 else 1/7]);"""
    model = markovpi_eg.parse(text)
    assert_same_chain(text, model.ctmc(), model.ctmc(engine="canonical"))


def test_a_stochastic_name_hides_a_real_index_only_as_the_whole_of_a_rate():
    text = "param r = 7; A[real r, n] = (r).(new r -> 2)(r).A[r, (n+1) % 500]; init A[1/2, 0];"
    assert list(-markovpi_eg.parse(text).ctmc().generator.diagonal()) == [1 / 2, 2] * 500


def test_a_simulation_counts_by_a_real_index():
    text = "A[real r] = (r).0; init A[1/2]^2000 | A[1/4]^2000; measure fast = count(A[0.5]); measure all = sum A[r]: r;"
    found = markovpi_eg.parse(text).simulate([1], runs=20, seed=1).measures
    left = {rate: 2000 * math.exp(-rate) for rate in (Fraction(1, 2), Fraction(1, 4))}
    assert found["fast"] == [pytest.approx(left[Fraction(1, 2)], rel=0.02)]
    assert found["all"] == [pytest.approx(sum(rate * copies for rate, copies in left.items()), rel=0.02)]
