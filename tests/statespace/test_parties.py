"""Joint inputs, weights and broadcasts, in every engine and both loops of the simulation."""

import math

import pytest

import markovpi_eg
from checks import party_models, party_terms
from markovpi_eg.simulation import batches, simulator
from support import slow_after


@pytest.mark.parametrize("seed", slow_after(1, range(10)))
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


@pytest.mark.parametrize("channel", ["", "(new a)"], ids=["global", "private"])
def test_a_barrier_on_one_channel_is_one_step(channel):
    """Trying each order of the senders would take 18! steps."""
    barrier = " & ".join(["a()"] * 18)
    text = f"C[i](a) = a<>.done[i]<>; init (1).{channel}({barrier} @ (1) | par i in 1..18: C[i](a));"
    assert markovpi_eg.parse(text).ctmc(max_terms=20_000).generator[1, 2] == math.factorial(18)


@pytest.mark.parametrize("engine", ["egraph", "saturation", "canonical"])
def test_interchangeable_inputs_count_all_their_orders(engine):
    text = "init a() & a() & b() & a() @ (1) | (a<>.x<> + a<>.y<>)^3 | a<> | (new p)(a<>.p<> | a<>.p() | b<>.p<>);"
    model = markovpi_eg.parse(text)
    # Three of six senders, in any order. Each of the first three has two outputs.
    ways = 6 * sum(math.comb(3, k) * 2**k * math.comb(3, 3 - k) for k in range(4))
    assert -model.ctmc(engine=engine, scheduler="uniform").generator[0, 0] == ways
    assert sum(step.multiplicity for step in model.walk().transitions) == ways
