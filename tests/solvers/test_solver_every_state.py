"""What an operator inside another needs of a chain: a value for every state, however long a run takes."""

from fractions import Fraction

import numpy as np
import pytest
from solver_chains import birth_death, chain, exact_sojourns, random_rates, start

from markovpi_eg.solvers.decisions import problems
from markovpi_eg.solvers.decisions.chains import chain_totals
from markovpi_eg.solvers.decisions.process import Process
from markovpi_eg.solvers.graph import rates_of


def process_of(generator):
    size = generator.shape[0]
    return Process(np.arange(size), rates_of(generator), np.ones(size, bool))


def assert_enclosed(found, exact, accuracy=1e-10):
    for low, high, value in zip(found.low, found.high, exact, strict=True):
        assert Fraction(low) <= value <= Fraction(high) and high - low <= accuracy * abs(value)


@pytest.mark.parametrize("seed", range(6))
def test_elimination_gives_the_sums_of_stiff_chains(seed):
    random = np.random.default_rng(seed)
    rates = {pair: rate for pair, rate in random_rates(random, 30, decades=20).items() if pair[0] != 29}
    gains = np.append(random.integers(1, 9, 29), 0.0) * (-1) ** seed
    found = chain_totals(process_of(chain(30, rates)), gains)
    for state in (0, 13, 28):
        sojourns = exact_sojourns(rates, range(29), start(29, state))
        assert_enclosed(found.at([state]), [sum(time * int(gain) for time, gain in zip(sojourns, gains, strict=False))])


@pytest.mark.parametrize("top", [60, 700])
def test_a_long_mean_time(top):
    """From n to n + 1 takes 2^(n+1) - 1."""
    process, goal = process_of(birth_death([1] * top, [2] * top)), np.arange(top + 1) == top
    found = problems.most_until(process, goal, np.ones(top + 1), 1e-10)
    assert_enclosed(found, [2 ** (top + 1) - 2 ** (n + 1) - (top - n) for n in range(top + 1)])


def test_the_way_out_of_a_deep_well():
    """Both ends absorb, and the chain is drawn to its middle. This is the gambler's ruin."""
    up, down = [0] + [3] * 49 + [1] * 50, [1] * 50 + [4] * 49 + [0]
    odds = np.cumprod([Fraction(1), *[Fraction(fall, rise) for fall, rise in zip(down, up[1:], strict=False)]])
    states = np.arange(101)
    final = problems.exactly(1.0 * (states == 100))
    found = problems.best_outcome(process_of(birth_death(up, down)), states % 100 == 0, final, 0, 1e-10)
    assert_enclosed(found, [sum(odds[:n], Fraction(0)) / sum(odds) for n in states])


def test_the_long_run_of_two_deep_wells():
    up, down = [1] * 50 + [3] * 50, [3] * 50 + [1] * 50
    found = problems.best_average(process_of(birth_death(up, down)), np.arange(101.0), 1e-10)
    assert_enclosed(found, [50] * 101)
