"""Long runs that end in an exponential decay, and the bounds of every method on random stiff chains."""

import math
from decimal import Decimal

import numpy as np
import pytest
from solver_chains import birth_death, chain, exact_transient, random_rates, start

from markovpi_eg.solvers import transient
from markovpi_eg.solvers.chebyshev import CHEBYSHEV
from markovpi_eg.solvers.decay import DECAY
from markovpi_eg.solvers.transient import TransientSolver, solve_transient
from markovpi_eg.solvers.uniformization import UNIFORMIZATION
from support import slow_after


@pytest.fixture(autouse=True)
def _without_squaring(monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)


def assert_enclosed(solution, generator, initial, rewards, times):
    for column, time in enumerate(times):
        values, integrals = exact_transient(generator, initial, rewards, time)
        for row in range(len(rewards)):
            at = row, column
            assert abs(Decimal(solution.values[at]) - values[row]) <= solution.value_errors[at] + 1e-300
            assert abs(Decimal(solution.integrals[at]) - integrals[row]) <= solution.integral_errors[at] + 1e-300


@pytest.mark.parametrize(("failure", "rest"), [(1e-2, f", then {CHEBYSHEV}"), (1e-4, ""), (1e-12, "")])
@pytest.mark.slow
def test_a_rare_loss_over_a_billion_ticks_keeps_its_digits(failure, rest):
    generator, rewards, times = birth_death([failure] * 5, [1, 1, 1, 1, 0]), np.eye(6)[[5, 0, 3]], [0.5, 1e5, 1e9]
    solution = solve_transient(generator, start(6), rewards, times)
    assert solution.method == f"{UNIFORMIZATION}, then {DECAY}{rest}"
    assert_enclosed(solution, generator, start(6), rewards, times)
    assert np.all(solution.value_errors <= 1e-6 * solution.values)


@pytest.mark.slow
def test_a_slow_part_is_not_taken_for_a_decay():
    """The loss gets likelier at the rate 1e-12, which a few thousand ticks hardly show."""
    generator = chain(5, {(0, 1): 1, (1, 0): 1, (0, 4): 1e-20, (1, 2): 1e-12, (2, 3): 1, (3, 2): 1, (3, 4): 1e-10})
    solution = solve_transient(generator, start(5), np.eye(5)[[4]], [1e5])
    assert DECAY not in solution.method and solution.value_errors <= 1e-10 * solution.values
    assert_enclosed(solution, generator, start(5), np.eye(5)[[4]], [1e5])


@pytest.mark.slow
def test_a_later_question_drops_a_decay_that_does_not_reach():
    generator = chain(4, {(0, 1): 1, (1, 0): 1, (1, 2): 1e-17, (2, 3): 1, (3, 2): 1})
    solver = TransientSolver(generator, start(4), np.eye(4)[[0]], 1e-10)
    assert solver.at([1e4]).method == DECAY
    assert_enclosed(solver.at([3e7]), generator, start(4), np.eye(4)[[0]], [3e7])


@pytest.mark.parametrize("seed", slow_after(2, range(40)))
def test_every_bound_holds_on_random_stiff_chains(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(transient, "_QUICK_SECONDS", random.choice([0, math.inf]))
    monkeypatch.setattr(transient, "_MAX_SECONDS", 0.3)
    rates = random_rates(random, 7, decades=random.uniform(1, 5), ring=seed % 4 > 0)
    rates |= {(target, source): rate for (source, target), rate in rates.items() if seed % 3 == 0}
    rates |= {(int(random.integers(7)), end): 10 ** random.uniform(-random.choice([6, 30]), -2) for end in (7, 8)}
    generator, initial = chain(9, rates), start(9) if seed % 2 else random.dirichlet(np.ones(9))
    rewards = np.array([start(9, 7), random.normal(size=9), random.random(9) * (np.arange(9) < 7)])
    times = 10 ** random.uniform(2, 5.3, 3) / -generator.diagonal().min()
    solver = TransientSolver(generator, initial, rewards, tolerance := random.choice([1e-4, 1e-8, 1e-10, 1e-11]))
    for asked in (times[:1], times):
        solution = solver.at(asked)
        assert solution.error_bound <= tolerance
        assert_enclosed(solution, generator, initial, rewards, asked)


@pytest.mark.parametrize("initial", [[0.5, 0.5, 0], [0, 0, 1], [1, 0, 0]])
@pytest.mark.slow
def test_a_distribution_that_does_not_change_at_all(initial):
    generator = chain(3, {(0, 1): 1, (1, 0): 1})
    assert_enclosed(solve_transient(generator, initial, np.eye(3), [1e7]), generator, initial, np.eye(3), [1e7])


@pytest.mark.slow
def test_a_passage_that_is_over_but_for_subnormal_numbers():
    found = solve_transient(birth_death([1.5] * 697, [0] * 697), start(698), start(698, 697)[None, :], [1000])
    assert found.values[0, 0] == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(("rate", "time"), [(1e-200, 1e-200), (1e-300, 1e-20), (1e-310, 1e290)])
def test_rates_and_times_at_the_ends_of_the_float_range(rate, time):
    found = solve_transient(birth_death([rate], [0]), start(2), start(2)[None, :], [time])
    assert abs(found.integrals[0, 0] - time) <= found.integral_errors[0, 0] <= 1e-10 * time
