import numpy as np
import pytest

import markovpi_eg
from checks.differential import outcome
from generators.random_models import random_model
from markovpi_eg.runtime import compiled
from support import EXAMPLES, assert_same_chain


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
def test_the_kernel_gives_the_same_arrays_compiled_and_interpreted(monkeypatch):
    def build(is_compiled):
        monkeypatch.setattr(compiled.Warming, "is_compiled", is_compiled)
        return [outcome(markovpi_eg.parse(random_model(seed)), scheduler="uniform") for seed in range(100, 130)]

    chains = 0
    for seed, (one, other) in enumerate(zip(build(True), build(False), strict=True), 100):
        assert type(one) is type(other)
        if isinstance(one, markovpi_eg.Chain):
            chains += 1
            for part in ("data", "indices", "indptr"):
                assert np.array_equal(getattr(one.generator, part), getattr(other.generator, part))
            baseline = outcome(markovpi_eg.parse(random_model(seed)), scheduler="uniform", engine="canonical")
            assert_same_chain(random_model(seed), one, baseline)
    assert chains >= 15


def test_pinned_names_give_the_chain_of_global_ones():
    private = markovpi_eg.load(EXAMPLES.parent / "benchmarks" / "tandem_private.pi", {"c": 15}).ctmc()
    # Published for c=15: 496 states, 1619 transitions, and this many customers.
    assert (len(private.states), private.transitions) == (496, 1619)
    assert private.steady().measures["customers"] == pytest.approx(15.798592927169762, rel=1e-9)
    assert private.states[0].startswith("(new put, full)")
