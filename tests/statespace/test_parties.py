"""Joint inputs, weights and broadcasts, in every engine and both loops of the simulation."""

import pytest

import markovpi_eg
from checks import party_models, party_terms
from markovpi_eg.simulation import batches, simulator


@pytest.mark.parametrize("seed", range(10))
def test_the_engines_and_the_interpreter_agree(seed):
    party_models.check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(10, 70), 112, 168, 180])
def test_they_agree_on_more_models(seed):
    party_models.check(seed)


@pytest.mark.parametrize("seed", range(12))
def test_the_order_of_inputs_is_all_that_is_lost(seed):
    party_terms.check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("largest_species", [0, 12], ids=["agents", "populations"])
def test_simulation_agrees_with_the_chain(monkeypatch, largest_species):
    monkeypatch.setattr(simulator, "_LARGEST_SPECIES", largest_species)
    monkeypatch.setattr(batches, "_BATCHES", 1)
    deviations = [deviation for seed in range(16) for deviation in party_models.deviations(seed, 400)]
    assert len(deviations) > 50 and max(deviations) < 4.5


def test_a_walk_shows_all_the_parties():
    walk = markovpi_eg.parse("init (a<c>)^2 | b<> | a(x) & b() @ (3).broadcast x<> | (c().done<>)^4;").walk()
    (joint,) = walk.transitions
    assert (joint.actors[1:], joint.channel, joint.rate, joint.multiplicity) == (["a<c>", "b<>"], "a & b", 3, 2)
    walk.take(1)
    (broadcast,) = walk.transitions
    assert (broadcast.actors, broadcast.results) == (["broadcast c<>", "(c().done<>)^4"], ["0", "(done<>)^4"])


def test_tau_skip_is_left_out_where_a_tau_decides_who_hears():
    model = markovpi_eg.parse("init (1).(go<> | go().tau.a().heard<> | tau.broadcast a<>);")
    with pytest.warns(markovpi_eg.ModelWarning, match="tau-skip"), pytest.raises(markovpi_eg.NondeterminismError):
        model.ctmc(laws=["tau-skip"])
