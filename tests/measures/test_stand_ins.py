"""The e-graph sees an output in the place of an instance that the kernel evaluates. No count may take it for one."""

import pytest

import markovpi_eg

CHAIN = "Q[n] = if n < 500 then (2).Q[n+1] else end();"


@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
@pytest.mark.parametrize(
    "text",
    [
        "P(y) = (1).y<>; init (1).Q[0] | if 0 then P(a); measure m = count(P);",
        "C(y) = (new x)((1).x<> | x().y<>); init (new x)((1).x<> | x().Q[0]) | if 0 then C(a); measure m = count(C);",
    ],
    ids=["component", "complex"],
)
def test_a_call_of_a_large_family_is_no_output_on_a_parameter(text):
    assert not markovpi_eg.parse(CHAIN + text).ctmc().measures["m"].any()
