"""The kernel, saturation and canonical forms give one chain on random models, and Harmony holds."""

import pytest

import markovpi_eg
from checks.differential import check
from support import EXAMPLES, assert_same_chain, slow_after


@pytest.mark.parametrize("first", slow_after(1, range(0, 48, 8)))
def test_random_models(first):
    sizes = [check(seed)[1] for seed in range(first, first + 8)]
    assert max(sizes) > 10


def test_a_symmetric_fragment_that_joins_a_wider_scope():
    text = """A(x,y,z) = z<>.C(x,y,z) + x(u).C(u,y,z) + (0.5).(new f @ 1) A(x,f,z)
                       + x<>.C(z,y,x) + z(u).C(u,y,x) + (0.5).(new f @ 1) A(z,f,x);
        C(x,y,z) = y().C(x,y,z) + y<>.C(y,z,x) + x().C(x,y,z) + (1).C(x,y,z)
                 + y().C(z,y,x) + y<>.C(y,x,z) + z().C(z,y,x) + (1).C(z,y,x);
        init (new a @ 1, b @ 1, c @ 1, d @ 1)(A(b,a,d)^2 | A(a,b,c));"""
    model = markovpi_eg.parse(text)
    assert_same_chain(text, model.ctmc(engine="saturation"), model.ctmc(engine="canonical"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "handover",
        "ring",
        "sessions",
        "enzyme",
        "polymer",
        "repair",
        "polling",
        "tandem",
        "philosophers",
        "hub",
        "actin",
    ],
)
def test_examples(name):
    sizes = {"N": {"actin": 4, "hub": 2, "philosophers": 4}[name]} if name in ("actin", "hub", "philosophers") else {}
    model = markovpi_eg.load(path := EXAMPLES / f"{name}.pi", sizes)
    for engine in ("saturation", "canonical"):
        assert_same_chain(path.read_text(encoding="utf-8"), model.ctmc(), model.ctmc(engine=engine), **sizes)
