import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from solver_chains import (
    birth_death,
    chain,
    exact_sojourns,
    exact_stationary,
    independent,
    random_rates,
    start,
    switches,
)

from markovpi_eg.errors import LimitError
from markovpi_eg.runtime import progress
from markovpi_eg.solvers import iteration, stationary
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.solvers.steady import solve_steady


def steady(generator, state=0):
    return solve_steady(generator, start(generator.shape[0], state))


def geometric(size, ratio):
    weights = ratio ** np.arange(size, dtype=float)
    return weights / weights.sum()


@pytest.fixture
def only_iteration(monkeypatch):
    monkeypatch.setattr(stationary, "_MAX_FRONT", 0)


@pytest.mark.parametrize("seed", range(12))
def test_stiff_chains_keep_relative_accuracy(seed):
    size = 2 + 3 * seed
    rates = random_rates(np.random.default_rng(seed), size, decades=24)
    solution = steady(chain(size, rates))
    assert_allclose(solution.distribution, exact_stationary(size, rates), rtol=1e-13)
    assert solution.method == stationary.ELIMINATION
    assert solution.residual < 1e-14


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_absorbing_rows_may_be_empty_or_zero(index):
    pattern = np.array([0, 1, 2, 1], dtype=index), np.array([0, 3, 4, 4], dtype=index)
    generator = csr_array((np.array([-4.0, 1, 3, 0]), *pattern), shape=(3, 3))
    assert_allclose(steady(generator).distribution, [0, 0.25, 0.75])
    assert generator.data.tolist() == [-4, 1, 3, 0]


def test_a_chain_without_transitions_stays_put():
    assert steady(csr_array((1, 1))).distribution.tolist() == [1]
    assert_allclose(solve_steady(csr_array((2, 2)), np.array([0.3, 0.7])).distribution, [0.3, 0.7])


def test_closed_classes_are_weighted_from_the_initial_distribution():
    generator = chain(6, {(0, 1): 1, (0, 2): 3, (2, 3): 1, (3, 2): 3, (4, 5): 1, (5, 4): 1})
    assert_allclose(steady(generator).distribution, [0, 1 / 4, 9 / 16, 3 / 16, 0, 0])
    mixed = solve_steady(generator, np.array([0.5, 0, 0, 0, 0.5, 0]))
    assert_allclose(mixed.distribution, [0, 1 / 8, 9 / 32, 3 / 32, 1 / 4, 1 / 4])


@pytest.mark.parametrize("seed", range(5))
def test_absorption_from_a_stiff_transient_part(seed):
    rates = random_rates(np.random.default_rng(seed), 12, decades=12) | {(3, 12): 1e-20, (7, 13): 1e-30}
    sojourns = exact_sojourns(rates, range(12), start(12))
    expected = [float(sojourns[3]) * 1e-20, float(sojourns[7]) * 1e-30]
    assert_allclose(steady(chain(14, rates)).distribution[12:], expected, rtol=1e-13)


def test_thousands_of_closed_classes():
    count = 5000
    rates = {}
    for k in range(1, count + 1):
        rates |= {(0, k): k, (k, count + k): k, (count + k, k): 1}
    k = np.arange(1, count + 1)
    expected = np.concatenate([[0], k / (k + 1), k * k / (k + 1)]) / k.sum()
    assert_allclose(steady(chain(2 * count + 1, rates)).distribution, expected, rtol=1e-12)


@pytest.mark.parametrize("size", [3000, 30_000])
def test_a_long_queue_spans_more_than_the_float_range(size):
    rising = steady(birth_death([2] * (size - 1), [1] * (size - 1)))
    assert_allclose(rising.distribution[::-1], geometric(size, 0.5), rtol=1e-12, atol=1e-300)


def test_two_wells_share_the_mass_across_a_barrier_beyond_the_float_range():
    up, down = [1] * 500 + [1024] * 499 + [3072], [1024] * 500 + [1] * 500
    distribution = steady(birth_death(up, down)).distribution
    assert distribution[-1] / distribution[0] == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize("turn", [0, 70, 130, 250])
def test_two_wells_on_a_ring_with_two_such_barriers(turn):
    heights = [*range(100), *range(100, 0, -1), *range(80), *range(80, 0, -1)]
    heights = heights[turn:] + heights[:turn]
    rates = {}
    for state, height in enumerate(heights):
        for neighbour in ((state - 1) % 360, (state + 1) % 360):
            rates[state, neighbour] = 2.0**-20 if heights[neighbour] > height else 1
    # The ring is driven over its lower barrier, so that losing this barrier would show.
    rates[280 - turn, 281 - turn] *= 3
    assert_allclose(steady(chain(360, rates)).distribution, ring_stationary(360, rates), rtol=1e-12, atol=1e-290)


def ring_stationary(size, rates):
    """The flow around a ring is the same over every edge. Weights are linear in that of state 0 and in the flow."""
    pairs = [(Fraction(1), Fraction(0))]
    for state in range(size):
        forth, back = Fraction(rates[state, (state + 1) % size]), Fraction(rates[(state + 1) % size, state])
        pairs.append((pairs[-1][0] * forth / back, (pairs[-1][1] * forth - 1) / back))
    flow = (1 - pairs[-1][0]) / pairs[-1][1]
    weights = [own + flow * carried for own, carried in pairs[:-1]]
    total = sum(weights)
    return [float(weight / total) for weight in weights]


@pytest.mark.parametrize("state", [1, 200, 398])
def test_ruin_that_takes_longer_than_the_float_range(state):
    up, down = [0] + [64] * 199 + [1] * 200, [1] * 199 + [3] + [64] * 199 + [0]
    resistances = [Fraction(1)]
    for inner in range(1, 400):
        resistances.append(resistances[-1] * down[inner - 1] / up[inner])
    won = float(sum(resistances[:state]) / sum(resistances))
    assert_allclose(steady(birth_death(up, down), state).distribution[[0, -1]], [1 - won, won], rtol=1e-12)


def test_a_grid_keeps_its_rare_corner():
    generator = independent(birth_death([1] * 59, [100] * 59), birth_death([1] * 49, [10] * 49))
    assert_allclose(steady(generator).distribution, np.kron(geometric(60, 0.01), geometric(50, 0.1)), rtol=1e-12)


def test_a_state_that_all_jump_to_leaves_the_chain_narrow():
    size = 15_000
    solution = steady(chain(size, {(k - 1, k): 999 for k in range(1, size)} | {(k, 0): 1 for k in range(1, size)}))
    assert solution.method == stationary.ELIMINATION
    assert_allclose(solution.distribution[:-1], 0.001 * 0.999 ** np.arange(size - 1), rtol=1e-11)


@pytest.mark.parametrize("coupling", [1, 1e-5, 1e-10])
def test_a_wide_nearly_decomposable_chain_is_iterated(coupling):
    generator, expected = switches([(coupling, 3 * coupling)] + [(1 + k / 7, 2) for k in range(14)])
    statuses = []
    with progress.listening(statuses.append):
        solution = steady(generator)
    assert solution.method == stationary.ITERATION
    assert np.abs(solution.distribution - expected).sum() < 1e-10
    assert statuses


@pytest.mark.usefixtures("only_iteration")
def test_iteration_on_a_cycle_that_runs_against_the_sweep():
    speeds = 1.0 + np.arange(24) % 5
    generator = chain(24, {(state, (state - 1) % 24): speeds[state] for state in range(24)})
    assert_allclose(steady(generator).distribution, 1 / speeds / np.sum(1 / speeds), rtol=1e-9)


@pytest.mark.slow
def test_a_drift_against_the_order_of_the_states_takes_few_sweeps(monkeypatch):
    repaired = birth_death([0.01] * 149, [1] * 149)
    arguments = rates_of(independent(repaired, repaired)), np.ones((1, 150**2)), np.zeros((0, 150**2)), 1e-10, 120
    shares, errors = iteration.iterate(*arguments).shares()
    expected = np.kron(geometric(150, 0.01), geometric(150, 0.01))
    assert np.all(abs(shares - expected) <= errors + 1e-14 * expected) and errors.sum() < 1e-10
    monkeypatch.setattr(iteration, "_MANY_RETURNS", np.inf)
    with pytest.raises(iteration.NotProved):
        iteration.iterate(*arguments)


@pytest.mark.usefixtures("only_iteration")
@pytest.mark.parametrize("tolerance", [1e-3, 1e-10])
@pytest.mark.parametrize("seed", range(8))
def test_iteration_meets_its_tolerance_on_stiff_chains(seed, tolerance):
    rates = random_rates(np.random.default_rng(seed), 20, decades=8)
    solution = solve_steady(chain(20, rates), start(20), tolerance)
    assert np.abs(solution.distribution - exact_stationary(20, rates)).sum() <= tolerance


@pytest.mark.usefixtures("only_iteration")
def test_a_tiny_residual_is_not_taken_for_an_answer():
    generator, _ = switches([(1e-40, 3e-40), (1, 2), (3, 1), (2, 5)])
    with pytest.raises(LimitError, match=r"limit.*--tolerance"):
        steady(generator)


def test_elimination_takes_over_from_a_failed_iteration(monkeypatch):
    for limit in ("_QUICK_MULTIPLICATIONS", "_MAX_DECIMAL_MULTIPLICATIONS", "_SWEEPS_PER_LENGTH"):
        monkeypatch.setattr(stationary, limit, 0)
    generator, expected = switches([(1e-40, 3e-40)] + [(1, 2)] * 9)
    assert_allclose(steady(generator).distribution, expected, rtol=1e-12)


def test_small_chains_never_import_numba():
    script = """
import sys, numpy as np
from solver_chains import start, switches
from markovpi_eg.solvers import lumping, passage, steady, transient
generator, _ = switches([(1, 2)] * 9)
steady.solve_steady(generator, start(512))
transient.solve_transient(generator, start(512), np.ones((1, 512)), [1e9])
passage.solve_passage(generator, start(512), np.arange(512) == 511, [1.0])
lumping.coarsest_lumping(np.array([0, 1, 1, 1]), np.array([1]), np.array([1]), np.array([0, 1, 0]))
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True)
