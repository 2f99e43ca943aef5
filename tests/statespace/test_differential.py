"""The kernel, saturation and canonical forms give one chain on random models, and Harmony holds."""

import pytest

import markovpi_eg
from differential import check
from support import EXAMPLES, assert_same_chain


@pytest.mark.parametrize("first", range(0, 48, 8))
def test_random_models(first):
    sizes = [check(seed)[1] for seed in range(first, first + 8)]
    assert max(sizes) > 10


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
