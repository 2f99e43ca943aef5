"""Probabilistic choice, events, match and rates that read the state, on random models and terms."""

import numpy as np
import pytest

import markovpi_eg
from checks import extended_models, extended_terms
from markovpi_eg import InputError
from markovpi_eg.simulation import batches, simulator
from support import EXAMPLES, ROOT, slow_after


@pytest.mark.parametrize("seed", slow_after(5, range(16)))
def test_the_engines_and_the_interpreter_agree(seed):
    extended_models.check(seed)


@pytest.mark.parametrize("seed", range(12))
def test_the_laws_keep_a_class(seed):
    extended_terms.check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("largest_species", [0, 12], ids=["agents", "populations"])
def test_simulation_agrees_with_the_chain(monkeypatch, largest_species):
    monkeypatch.setattr(simulator, "_LARGEST_SPECIES", largest_species)
    monkeypatch.setattr(batches, "_BATCHES", 1)
    deviations = [deviation for seed in range(5) for deviation in extended_models.deviations(seed, 400)]
    assert len(deviations) > 10 and max(deviations) < 4


@pytest.mark.filterwarnings("ignore:.*integral of `gap` is left out")
def test_agents_give_whole_fragments_at_every_sample(monkeypatch):
    monkeypatch.setattr(simulator, "_LARGEST_SPECIES", 0)
    monkeypatch.setattr(batches, "_BATCHES", 1)
    text = (EXAMPLES / "polymer.pi").read_text(encoding="utf-8") + "measure gap = (sum fragments: 1) + length - N - 1;"
    with pytest.warns(markovpi_eg.ModelWarning, match="gave `gap` one value"):
        assert markovpi_eg.parse(text).simulate([0.5, 1, 2], runs=20, seed=1).measures["gap"] == [0, 0, 0]


def test_a_built_chain_counts_new_events_but_says_what_it_needs_for_fragments():
    model = markovpi_eg.parse("A(x) = (1).B(x); B(x) = (2).event e.x<>; init (new x)(A(x) | x());")
    assert model.ctmc().passage("throughput(e) == 2").mean == pytest.approx(1)
    goal = "(max fragments: count(B)) > 0"
    with pytest.raises(InputError, match="keeping="):
        model.ctmc().passage(goal)
    assert model.ctmc(keeping=[goal]).passage(goal).mean == pytest.approx(1)


def test_rates_that_python_supplies_are_exact_and_lump():
    chain = markovpi_eg.parse("A = (1 / (2 + count(A))).0; init A^5; measure a = count(A);").ctmc()
    assert (-chain.generator.diagonal()).tolist() == [n / (2 + n) for n in range(5, -1, -1)]
    assert len(chain.lumped().states) == 6


@pytest.mark.parametrize("name", ["kanban", "ring", "philosophers", "tandem"])
def test_a_rewritten_example_is_the_released_one(name):
    old, new = (markovpi_eg.load(folder / f"{name}.pi").ctmc() for folder in (ROOT / "tests" / "released", EXAMPLES))
    assert (len(old.states), old.transitions) == (len(new.states), new.transitions)
    assert np.array_equal(np.sort(old.generator.data), np.sort(new.generator.data))
    for measure, values in old.measures.items():
        assert np.array_equal(np.sort(values), np.sort(new.measures[measure]))


def test_a_family_with_a_count_of_its_own_in_each_rate():
    """Alone in its state, `Q[n]` counts 1, so this is M/M/1/K at the load 1/2."""
    rates = "if n < 40 then (count(Q[n])).Q[n+1] + if n > 0 then (2 * count(Q[n])).Q[n-1]"
    chain = markovpi_eg.parse(f"Q[n] = {rates}; init Q[0]; measure jobs = sum Q[n]: n;").ctmc()
    assert chain.steady().measures["jobs"] == pytest.approx(1 - 41 / (2**41 - 1), rel=1e-9)
