import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.sparse import csr_array
from solver_chains import birth_death, chain, random_rates, start, switches

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.solvers import transient
from markovpi_eg.solvers.chebyshev import SETTLED_CHEBYSHEV
from markovpi_eg.solvers.squaring import SQUARING
from markovpi_eg.solvers.transient import solve_transient
from markovpi_eg.solvers.uniformization import UNIFORMIZATION


@pytest.fixture(params=[SQUARING, UNIFORMIZATION])
def method(request, monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: 0 if request.param == SQUARING else math.inf)
    return request.param


def check_switches(pairs, times, tolerance=1e-10):
    """Each switch starts off, and is on with probability on / (on + off) * (1 - exp(-(on + off) t))."""
    generator, _ = switches(pairs)
    states = np.arange(generator.shape[0])
    is_on = np.array([states >> shift & 1 for shift in reversed(range(len(pairs)))], dtype=float)
    solution = solve_transient(generator, start(len(states)), is_on, times, tolerance)
    on, off = np.array(pairs).T[:, :, None]
    times = np.array(times)
    risen = -np.expm1(-(on + off) * times)
    assert solution.error_bound <= tolerance
    assert np.all(np.abs(solution.values - on / (on + off) * risen) <= solution.error_bound)
    integrals = on / (on + off) * (times - risen / (on + off))
    assert np.all(np.abs(solution.integrals - integrals) <= solution.error_bound * times)
    assert_allclose(is_on @ solution.last.probabilities, solution.values[:, times.argmax()], rtol=0, atol=1e-13)
    return solution


@pytest.mark.parametrize("seed", range(6))
def test_against_the_matrix_exponential(seed, method):
    random = np.random.default_rng(seed)
    generator = chain(15, random_rates(random, 15, decades=2, ring=seed % 2))
    initial, rewards, times = random.dirichlet(np.ones(15)), random.normal(size=(3, 15)), [3.7, 0, 0.01, 20, 3.7, 1]
    solution = solve_transient(generator, initial, rewards, times)
    assert solution.method == method
    # The top right block of this matrix's exponential is the integral.
    augmented = np.block([[generator.toarray(), rewards.T], [np.zeros((3, 18))]])
    rows = np.array([initial @ expm(augmented * time)[:15] for time in times])
    assert_allclose(solution.values, rewards @ rows[:, :15].T, atol=1e-12)
    assert_allclose(solution.integrals, rows[:, 15:].T, atol=1e-11)
    assert_allclose(solution.last.probabilities, rows[3, :15], atol=1e-12)


@pytest.mark.usefixtures("method")
def test_rare_events_and_short_times_keep_their_digits():
    solution = solve_transient(birth_death([1] * 8, [0] * 8), start(9), np.eye(9)[[0, 7]], [1e-40, 0.01])
    assert solution.integrals[0, 0] == pytest.approx(1e-40, rel=1e-12, abs=0)
    assert solution.values[1, 1] == pytest.approx(math.exp(-0.01) * 0.01**7 / 5040, rel=1e-12, abs=0)


def test_a_small_stiff_chain_over_a_long_horizon():
    solution = check_switches([(1e-6, 2e-6), (1, 3), (1e6, 2e6)], [1e-7, 0.3, 123456.789, 1e6, 1e9])
    assert solution.method == SQUARING


def test_a_horizon_near_the_end_of_the_float_range():
    check_switches([(1e-200, 2e-200), (1, 3)], [1e200, 1e300])


def test_the_integral_of_a_transient_state_stays_exact():
    solution = solve_transient(birth_death([4], [0]), start(2), np.eye(2), [1e15])
    assert solution.integrals[0, 0] == pytest.approx(0.25, rel=1e-13)


@pytest.mark.slow
def test_a_large_chain_is_seen_to_settle():
    solution = check_switches([(1 + k / 7, 2) for k in range(15)], [1e9, 0.5, 6, 9, 14, 30])
    assert solution.method == SETTLED_CHEBYSHEV


@pytest.mark.slow
def test_a_slow_drift_is_not_taken_for_a_steady_state():
    assert check_switches([(1e-11, 1e-11)] + [(1, 2)] * 13, [400]).method == UNIFORMIZATION


@pytest.mark.slow
def test_a_large_stiff_chain_is_refused():
    with pytest.raises(LimitError, match=r"limit.*--time"):
        check_switches([(1e-7, 1e-7)] + [(1e3, 2e3)] * 14, [1e9])


def test_too_many_steps_for_the_tolerance_names_one_that_works(monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    with pytest.raises(LimitError, match="Raise --tolerance to") as refusal:
        check_switches([(1e-3, 1e-3), (50, 50)], [100], 1e-13)
    check_switches([(1e-3, 1e-3), (50, 50)], [100], float(str(refusal.value).split("--tolerance to ")[1].split()[0]))


def test_nothing_to_do():
    still = solve_transient(csr_array((2, 2)), start(2), np.array([[3.0, 5]]), [2, 0])
    assert (still.values.tolist(), still.integrals.tolist()) == ([[3, 3]], [[6, 0]])
    assert solve_transient(birth_death([1], [1]), start(2), np.eye(2), []).values.shape == (2, 0)


@pytest.mark.usefixtures("method")
def test_no_measures():
    solution = solve_transient(birth_death([1], [0]), start(2), np.zeros((0, 2)), [1])
    assert solution.values.shape == (0, 1)
    assert solution.last.probabilities[0] == pytest.approx(math.exp(-1))


@pytest.mark.parametrize("time", [-1, math.inf, math.nan])
def test_a_meaningless_time_is_refused(time):
    with pytest.raises(InputError, match="--time"):
        solve_transient(birth_death([1], [1]), start(2), np.eye(2), [1, time])
