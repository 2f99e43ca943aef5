"""Counts of complexes, beside families that the kernel evaluates itself."""

import pytest

import markovpi_eg
from support import assert_same_chain

QUEUE = "Q[n] = if n < K then (1).Q[n+1] + if n > 0 then (2).Q[n-1]"
PAIR = "C(y) = (new x)((1).x<> | x().y<>);"


@pytest.mark.slow
def test_a_long_queue_beside_a_complex_costs_few_terms():
    """The complex falls apart at rate 1 and forms again at rate 3, so it is there 3/4 of the time."""
    text = f"param K = 30000; {QUEUE}; C = (new x)((1).x<> | x().(3).C); init Q[0] | C; measure c = count(C);"
    chain = markovpi_eg.parse(text).ctmc(max_terms=30_000)
    assert len(chain.states) == 2 * 30_001
    assert chain.steady().measures["c"] == pytest.approx(3 / 4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
@pytest.mark.parametrize(
    "summand",
    [
        "if n % 200 == 1 then (1).C(c[n])",
        "if n % 200 == 1 then (1).(new z)((1).z<> | z().c[n]<>)",
        "if n % 200 == 1 then (1).(Q[K] | C(c[n])) + if n == K then (count(C)).0",
    ],
    ids=["called", "inline", "in a rate"],
)
def test_a_complex_is_counted_at_channels_that_only_a_large_family_mentions(summand):
    steps = "Q[n] = if n < K then (1).Q[n+1]"
    text = f"param K = 450; {steps} + {summand}; {PAIR} init Q[0] | if 0 then C(a); measure c = count(C);"
    chain, baseline = (markovpi_eg.parse(text).ctmc(engine=engine) for engine in ("egraph", "canonical"))
    assert chain.measures["c"].sum() >= 3
    assert_same_chain(text, chain, baseline)
