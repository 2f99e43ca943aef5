import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammainc
from solver_chains import birth_death, chain, exact_sojourns, random_rates, start, switches

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers import passage, transient
from markovpi_eg.solvers.passage import solve_passage
from markovpi_eg.solvers.stationary import ITERATION


def to_last(generator, times=(), state=0):
    size = generator.shape[0]
    return solve_passage(generator, start(size, state), np.arange(size) == size - 1, times)


def climbing_time(up, down):
    """The mean time to the top of a birth-death chain, a level at a time."""
    total = step = Fraction(0)
    for rise, fall in zip(up, [0, *down], strict=False):
        step = (1 + Fraction(fall) * step) / Fraction(rise)
        total += step
    return float(total)


def test_an_erlang_delay_ignores_what_follows_the_goal():
    times = np.array([5, 0, 0.01, 2, 1e9])
    solution = to_last(birth_death([2] * 6, [0] * 5 + [9]), times)
    assert (solution.probability, solution.mean) == (1, pytest.approx(3))
    assert_allclose(solution.cdf, gammainc(6, 2 * times), rtol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_stiff_chains_against_fractions(seed):
    rates = random_rates(np.random.default_rng(seed), 16, decades=20)
    mean = float(sum(exact_sojourns(rates, range(15), start(15))))
    assert to_last(chain(16, rates)).mean == pytest.approx(mean, rel=1e-13, abs=0)


def test_the_slightest_chance_of_missing_makes_the_mean_infinite():
    assert to_last(chain(3, {(0, 1): 1e-30, (0, 2): 1})).mean == math.inf


def test_traps_that_are_unreachable_or_behind_the_goal_do_not_count():
    assert to_last(chain(4, {(0, 3): 2, (3, 1): 1, (2, 1): 1})).mean == pytest.approx(0.5)


def test_a_goal_that_may_be_missed():
    solution = to_last(chain(4, {(0, 1): 3, (1, 2): 1, (2, 1): 1, (0, 3): 1}), [0.5])
    assert (solution.probability, solution.mean) == (pytest.approx(0.25), math.inf)
    assert_allclose(solution.cdf, [(1 - math.exp(-2)) / 4])


def test_no_goal_in_reach():
    solution = solve_passage(birth_death([1], [1]), start(2), np.array([False, False]), [1])
    assert (solution.probability, solution.mean, solution.cdf.tolist()) == (0, math.inf, [0])


def test_a_start_in_the_goal():
    solution = to_last(birth_death([1], [1]), [0, 1], state=1)
    assert (solution.probability, solution.mean, solution.cdf.tolist()) == (1, 0, [1, 1])
    partly = solve_passage(birth_death([1], [1]), np.array([0.25, 0.75]), np.array([False, True]), [0])
    assert (partly.mean, partly.cdf[0]) == pytest.approx((0.25, 0.75))


def test_a_rare_goal():
    solution = to_last(birth_death([0] + [1] * 199, [10] * 200), state=1)
    assert solution.probability == pytest.approx(9 / (10**200 - 1), rel=1e-12, abs=0)


@pytest.mark.parametrize("levels", [30, 300])
@pytest.mark.slow
def test_a_huge_mean_is_nearly_exponential(levels):
    up, down = [1] * levels, [10] * levels
    mean = climbing_time(up, down)
    solution = to_last(birth_death(up, down), [mean / 1e6, mean])
    assert solution.mean == pytest.approx(mean, rel=1e-12)
    assert_allclose(solution.cdf, -np.expm1([-1e-6, -1]), rtol=1e-10)


def test_a_mean_beyond_the_float_range_is_not_called_infinite():
    with pytest.raises(LimitError, match="limit"):
        to_last(birth_death([1] * 400, [10] * 400))


def test_an_early_quantile_needs_no_late_time(monkeypatch):
    """Half of the runs end at the rate 2, and the others fall into a well that takes 1e400 to leave."""
    rates = {(0, 401): 1, (0, 1): 1} | {(n, n + 1): 1 for n in range(1, 401)} | {(n + 1, n): 10 for n in range(1, 400)}
    latest, solve = [], passage.TransientSolver.at
    monkeypatch.setattr(passage.TransientSolver, "at", lambda *given: latest.append(max(given[1])) or solve(*given))
    found = solve_passage(chain(402, rates), start(402), np.arange(402) == 401, [1], levels=[0.25])
    assert (found.probability, math.isnan(found.mean), "float64" in found.shortfall) == (1, True, True)
    assert (found.cdf[0], found.quantiles[0]) == pytest.approx(((1 - math.exp(-2)) / 2, math.log(2) / 2), rel=1e-9)
    assert max(latest) < 100


@pytest.mark.slow
def test_a_late_quantile_is_found_beside_an_early_one_or_left_out(monkeypatch):
    generator = chain(3, {(0, 2): 1, (0, 1): 1, (1, 2): 1e-40})
    found = solve_passage(generator, start(3), np.arange(3) == 2, [], levels=[0.25, 0.75])
    assert found.quantiles == pytest.approx([math.log(2) / 2, math.log(2) * 1e40], rel=1e-9)
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    monkeypatch.setattr(transient, "_MAX_SECONDS", 0.1)
    found = solve_passage(generator, start(3), np.arange(3) == 2, [], levels=[0.25, 0.75])
    assert found.quantiles == pytest.approx([math.log(2) / 2, math.nan], rel=1e-9, nan_ok=True)


def test_a_rare_goal_in_a_wide_chain():
    count = 15
    solution = to_last(switches([(1e-3, 1)] * count)[0])
    assert solution.method == ITERATION
    mean = climbing_time([(count - on) * 1e-3 for on in range(count)], range(1, count + 1))
    assert solution.mean == pytest.approx(mean, rel=1e-10)
