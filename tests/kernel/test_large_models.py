"""The default engine gives the canonical engine's chain on large random models, and meets no limit on the way."""

import pytest

import markovpi_eg
from checks.large_models import assert_same_large_chain, check
from generators.large_models import FORMS
from markovpi_eg.language import limits

_MIXES = {
    1: "irrational_rates replication_with_index matches stochastic_binders probabilistic_choice events",
    2: "long_rates idle_replication private_family one_name_twice sums_over_instances unreachable_faults",
    20: "replicated_server replication_without_index matches_on_received_names twins aliases global_arguments",
    21: "rated_channels reading_without_index reading_with_index offers_on_passed_channels",
    22: "endless_family swapped_names copies sums_and_indices race",
    30: "joint_inputs broadcasts",
}


def test_the_mixes_cover_every_form():
    assert sorted(" ".join(_MIXES.values()).split()) == sorted(FORMS)


@pytest.mark.parametrize("seed", [seed if seed < 10 else pytest.param(seed, marks=pytest.mark.slow) for seed in _MIXES])
def test_mixes_of_forms(seed):
    check(seed, _MIXES[seed].split())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 13, 41])
def test_random_mixes(seed):
    check(seed)


@pytest.mark.slow
def test_a_family_that_no_engine_unfolds_whole():
    assert check(48, ["irrational_rates", "idle_replication"])[1] > limits.MAX_INSTANCES


@pytest.mark.parametrize(
    ("change", "complaint"),
    [({"down": 2 + 1e-10}, "rates differ"), ({"unit": 3 + 1e-10}, "m differs"), ({"shift": 1}, "states differ")],
)
def test_the_comparison_sees_a_small_difference(change, complaint):
    text = """param down = 2; param unit = 3; param shift = 0;
        Q[n] = if n < 5 + shift then (1).Q[n + 1] + if n > shift then (down).Q[n - 1];
        init Q[shift]; measure m = sum Q[n]: n / unit;"""
    with pytest.raises(AssertionError, match=complaint):
        assert_same_large_chain(text, markovpi_eg.parse(text, change).ctmc(), markovpi_eg.parse(text).ctmc())
