"""The Chebyshev series against closed forms. It is forced on small chains, and picked unasked on a large one."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.linalg import expm
from solver_chains import birth_death, chain, independent, random_rates, start, switches

from markovpi_eg.runtime import progress, threads
from markovpi_eg.solvers import chebyshev, transient
from markovpi_eg.solvers.chebyshev import CHEBYSHEV, SETTLED_CHEBYSHEV
from markovpi_eg.solvers.passage import solve_passage
from markovpi_eg.solvers.ticker import Ticker
from markovpi_eg.solvers.transient import TransientSolver, solve_transient
from markovpi_eg.solvers.uniformization import UNIFORMIZATION

STIFF = [(0.3, 0.1), (7, 2), (300, 900), (1000, 2000)]


@pytest.fixture
def forced(monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    monkeypatch.setattr(transient, "_QUICK_SECONDS", 0)


@pytest.fixture
def products(monkeypatch):
    counts, take = [], Ticker.take
    monkeypatch.setattr(Ticker, "take", lambda ticker, weights: counts.append(len(weights)) or take(ticker, weights))
    return counts


def switched(pairs):
    """The chain of independent switches, and for each the states in which it is on."""
    generator, _ = switches(pairs)
    states = np.arange(generator.shape[0])
    return generator, start(len(states)), np.array([states >> bit & 1 for bit in reversed(range(len(pairs)))], float)


def assert_enclosed(solution, pairs, times):
    with localcontext(prec=60):
        for row, pair in enumerate(pairs):
            on, total = Decimal(pair[0]), sum(map(Decimal, pair))
            for column, time in enumerate(map(Decimal, times)):
                risen, at = 1 - (-total * time).exp(), (row, column)
                assert abs(Decimal(solution.values[at]) - on / total * risen) <= solution.value_errors[at]
                integral = on / total * (time - risen / total)
                assert abs(Decimal(solution.integrals[at]) - integral) <= solution.integral_errors[at]


@pytest.mark.usefixtures("forced")
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_a_stiff_chain_takes_few_products(tolerance, products):
    times = [20, 0.7, 19.99, 3]
    solution = TransientSolver(*switched(STIFF), tolerance).at(times, is_wanted=False)
    assert solution.method == CHEBYSHEV and solution.error_bound <= tolerance
    assert sum(products) < 20 * 2900 / 4
    assert_enclosed(solution, STIFF, times)
    assert abs(switched(STIFF)[2] @ solution.last.probabilities - solution.values[:, 0]).max() <= solution.last.rest


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.usefixtures("forced")
@pytest.mark.slow
def test_against_the_matrix_exponential(seed, monkeypatch):
    """Random chains have cycles, and so complex eigenvalues. The method is kept from giving up on them."""
    monkeypatch.setattr(chebyshev, "_LEAST_GAIN", 1e-9)
    random = np.random.default_rng(seed)
    generator = chain(15, random_rates(random, 15, decades=4, ring=seed % 2))
    initial, rewards = random.dirichlet(np.ones(15)), random.normal(size=(3, 15))
    times = np.array([2500, 0, 1, 700]) / -generator.diagonal().min()
    solution = solve_transient(generator, initial, rewards, times, 1e-7)
    assert solution.method == CHEBYSHEV
    expected = rewards @ np.array([initial @ expm(generator.toarray() * time) for time in times]).T
    assert np.all(np.abs(solution.values - expected) <= solution.value_errors + 1e-12)


@pytest.mark.usefixtures("forced")
def test_a_fast_cycle_is_left_to_uniformization(products):
    cycle = chain(40, {(state, (state + 1) % 40): 1 for state in range(40)})
    solution = solve_transient(cycle, start(40), start(40)[None, :], [2100])
    roots = np.exp(2j * np.pi * np.arange(40) / 40)
    assert solution.values[0, 0] == pytest.approx(np.exp(2100 * (roots - 1)).mean().real, rel=1e-11)
    assert solution.method == UNIFORMIZATION and sum(products) < 3200


@pytest.mark.usefixtures("forced")
def test_all_methods_share_one_matrix(monkeypatch):
    built = []
    monkeypatch.setattr(transient, "Ticker", lambda *given: built.append(1) or Ticker(*given))
    solver = TransientSolver(*switched([(1e-30, 1), *STIFF]), 1e-10)
    assert solver.at([2], is_wanted=False).method == CHEBYSHEV and solver.at([2]).method == UNIFORMIZATION
    assert solver.sharp_distribution(2).rest < 1e-20 and solver.sharp_distribution(1).rest < 1e-20
    assert len(built) == 1


@pytest.mark.usefixtures("forced")
def test_a_measure_of_both_signs():
    generator, initial, rewards = switched(STIFF)
    solution = solve_transient(generator, initial, rewards[:1] - rewards[1:2], [20])
    first, second = (on / (on + off) * -math.expm1(-20 * (on + off)) for on, off in STIFF[:2])
    assert solution.method == CHEBYSHEV and solution.values == pytest.approx(first - second, abs=1e-10)


@pytest.mark.usefixtures("forced")
def test_a_rare_value_is_solved_again():
    pairs, times = [(1e-30, 1), *STIFF[2:]], [0.5, 2]
    solution = solve_transient(*switched(pairs), times)
    assert_enclosed(solution, pairs, times)
    assert np.all(solution.value_errors <= 1e-10 * solution.values)


@pytest.mark.usefixtures("forced")
def test_only_the_early_times_are_solved_again(products):
    stages = independent(birth_death([1] * 8, [0] * 8), switches(STIFF[3:])[0])
    solution = solve_transient(stages, start(18), (np.arange(18) >= 16)[None, :], [0.01, 30])
    assert solution.method == f"{UNIFORMIZATION}, then {CHEBYSHEV}" and sum(products) < 20_000
    for value, time in zip(solution.values[0], [0.01, 30], strict=True):
        assert value == pytest.approx(sum(math.exp(-time) * time**k / math.factorial(k) for k in range(8, 150)), 1e-10)


@pytest.mark.usefixtures("forced")
@pytest.mark.slow
def test_a_chain_that_settles_is_not_followed_further():
    times = [1e12, 5, 1e4]
    solution = solve_transient(*switched(STIFF), times, 1e-8)
    assert solution.method == SETTLED_CHEBYSHEV
    assert_enclosed(solution, STIFF, times)


@pytest.mark.usefixtures("forced")
@pytest.mark.slow
def test_a_quantile_costs_about_one_solution(products):
    generator, initial, is_on = switched([(0.1, 0), *STIFF[3:]])
    found = solve_passage(generator, initial, is_on[0] > 0, [], levels=[0.5, 0.9])
    assert np.all(np.abs(found.quantiles - 10 * np.log([2, 10])) <= found.quantile_errors)
    assert np.all(found.quantile_errors < 1e-7) and sum(products) < 23 * 2000


@pytest.mark.slow
def test_a_large_chain_gives_one_result_on_any_number_of_cores():
    pairs, times, reports = [(0.3, 0.1)] + [(100 + 9 * k, 200) for k in range(14)], [3, 0.002], []
    with threads.at_most(1), progress.listening(reports.append):
        alone = solve_transient(*switched(pairs), times)
    with threads.at_most(3):
        shared = solve_transient(*switched(pairs), times)
    assert CHEBYSHEV in alone.method and any(report.startswith("Chebyshev series: 0%") for report in reports)
    assert np.array_equal(alone.values, shared.values) and np.array_equal(alone.value_errors, shared.value_errors)
    assert_enclosed(alone, pairs, times)
