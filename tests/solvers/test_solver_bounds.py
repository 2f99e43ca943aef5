"""Error bounds hold, and rare values keep their relative accuracy. References are closed forms in 60 digits."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from solver_chains import birth_death, chain, exact_stationary, independent, random_rates, start, switches

from markovpi_eg.solvers import stationary, transient, uniformization
from markovpi_eg.solvers.passage import solve_passage
from markovpi_eg.solvers.squaring import SQUARING
from markovpi_eg.solvers.steady import solve_steady
from markovpi_eg.solvers.transient import solve_transient
from markovpi_eg.solvers.uniformization import SETTLED, UNIFORMIZATION


@pytest.fixture(autouse=True)
def _sixty_digits():
    with localcontext(prec=60):
        yield


@pytest.fixture(params=[SQUARING, UNIFORMIZATION])
def method(request, monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: 0 if request.param == SQUARING else math.inf)
    return request.param


def assert_bounded(value, bound, exact, accuracy):
    assert abs(Decimal(value) - exact) <= Decimal(bound) <= Decimal(accuracy) * abs(exact)


def star(leaves, out, back):
    """State 0 leads to each leaf, and each leaf back. Lumped, it is a switch."""
    return chain(leaves + 1, {(0, k): out for k in range(1, leaves + 1)} | {(k, 0): back for k in range(1, leaves + 1)})


def switched_on(on, off, time):
    on, off = Decimal(on), Decimal(off)
    return on / (on + off) * (1 - (-(on + off) * Decimal(time)).exp())


def queues(size, rates):
    """Independent queues that are served at rate 1, the indicator that all are full, and its long-run probability."""
    generator = independent(*[birth_death([rate] * size, [1] * size) for rate in rates])
    full = math.prod(Decimal(rate) ** size / sum(Decimal(rate) ** n for n in range(size + 1)) for rate in rates)
    return generator, start(generator.shape[0], -1)[None, :], full


@pytest.mark.parametrize(
    ("leaves", "tolerance"),
    [(10_000, 1e-14), (10_000, 1e-10), (1_000, 1e-13), (50, 1e-14)],
)
@pytest.mark.parametrize("time", [0.3, 3])
def test_the_bound_holds_where_a_state_has_many_predecessors(leaves, tolerance, time):
    out = 1.1 / leaves
    at_a_leaf = 1 - start(leaves + 1)
    solution = solve_transient(star(leaves, out, 0.7), start(leaves + 1), at_a_leaf[None, :], [time], tolerance)
    exact = switched_on(Decimal(out) * leaves, 0.7, time)
    assert abs(Decimal(solution.values[0, 0]) - exact) <= solution.error_bound <= tolerance
    assert_bounded(solution.values[0, 0], solution.value_errors[0, 0], exact, tolerance)


@pytest.mark.parametrize("time", [0.3, 7, 1000.1])
def test_the_bound_of_squaring_holds_there_too(time, monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: 0)
    solution = solve_transient(star(900, 1.1 / 900, 0.7), start(901), 1 - start(901)[None, :], [time])
    exact = switched_on(Decimal(1.1 / 900) * 900, 0.7, time)
    assert abs(Decimal(solution.values[0, 0]) - exact) <= min(solution.error_bound, solution.value_errors[0, 0])


def test_the_steady_bound_holds_there_too():
    solution = solve_steady(star(10_000, 1.1e-4, 0.7), start(10_001), 1e-14)
    exact = 1 - switched_on(Decimal.from_float(1.1e-4) * 10_000, 0.7, 1000)
    assert_bounded(solution.distribution[0], solution.errors[0], exact, 1e-11)


@pytest.mark.parametrize("iterated", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_each_steady_probability_is_within_its_bound(seed, iterated, monkeypatch):
    monkeypatch.setattr(stationary, "_MAX_FRONT", 0 if iterated else 10_000)
    rates = random_rates(np.random.default_rng(seed), 20, decades=8)
    solution = solve_steady(chain(20, rates), start(20), 1e-10, np.eye(20))
    assert np.all(np.abs(solution.distribution - exact_stationary(20, rates)) <= solution.errors)
    assert np.all(solution.errors <= 1e-10 * solution.distribution)


@pytest.mark.parametrize("rate", [0.03, 1e-4])
def test_iteration_finds_a_rare_corner(rate, monkeypatch):
    monkeypatch.setattr(stationary, "_MAX_FRONT", 0)
    generator, rewards, exact = queues(12, [rate, 2 * rate, 3 * rate, 0.5])
    solution = solve_steady(generator, start(13**4), 1e-10, rewards)
    assert solution.method == stationary.ITERATION
    assert_bounded(solution.distribution[-1], solution.errors[-1], exact, 1e-10)


def test_a_corner_beyond_the_float_range_gets_an_absolute_bound(monkeypatch):
    monkeypatch.setattr(stationary, "_MAX_FRONT", 0)
    generator, rewards, _ = queues(12, [1e-9, 2e-9, 3e-9, 0.5])
    solution = solve_steady(generator, start(13**4), 1e-10, rewards)
    assert solution.distribution[-1] <= solution.errors[-1] < 1e-250


def test_a_rare_closed_class_behind_a_wide_transient_part():
    """Switches run until a failure, which is all but always the first kind."""
    wide, _ = switches([(1, 2)] * 14)
    size = wide.shape[0]
    rates = dict(wide.todok().items()) | {(s, size): 1.0 for s in range(size)} | {(size - 1, size + 1): 1e-40}
    generator = chain(size + 2, {pair: rate for pair, rate in rates.items() if rate > 0})
    solution = solve_steady(generator, start(size + 2), 1e-10, start(size + 2, -1)[None, :])
    # The integral of exp(-t) * ((1 - exp(-3t)) / 3) ** 14.
    exact = (
        Decimal.from_float(1e-40) * sum(Decimal((-1) ** k * math.comb(14, k)) / (1 + 3 * k) for k in range(15)) / 3**14
    )
    assert solution.method == stationary.ITERATION
    assert_bounded(solution.distribution[-1], solution.errors[-1], exact, 1e-9)


@pytest.mark.parametrize(("steps", "time"), [(40, 0.01), (60, 1), (120, 3)])
def test_a_state_beyond_the_usual_window(steps, time, method):
    generator = birth_death([1] * (steps + 1), [0] * (steps + 1))
    solution = solve_transient(generator, start(steps + 2), start(steps + 2, steps)[None, :], [time, 0])
    exact = (-Decimal(time)).exp() * Decimal(time) ** steps / math.factorial(steps)
    assert_bounded(solution.values[0, 0], solution.value_errors[0, 0], exact, 1e-10)
    assert (solution.method, solution.values[0, 1], solution.value_errors[0, 1]) == (method, 0, 0)


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("time", [100, 500])
def test_a_survival_that_only_the_earliest_steps_carry(time):
    solution = solve_transient(birth_death([1], [0]), start(2), start(2)[None, :], [time])
    assert_bounded(solution.values[0, 0], solution.value_errors[0, 0], Decimal(-time).exp(), 1e-10)
    assert_bounded(solution.integrals[0, 0], solution.integral_errors[0, 0], 1 - Decimal(-time).exp(), 1e-10)


@pytest.mark.parametrize("rare", [(1e-18, 0.2), (1e-30, 3)])
def test_detection_waits_for_a_rare_measure(rare, monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    generator, _ = switches([rare] + [(1, 2)] * 6)
    times = [20, 60, 1e9]
    solution = solve_transient(generator, start(128), (np.arange(128) >= 64)[None, :], times)
    assert solution.method == SETTLED
    for value, bound, time in zip(solution.values[0], solution.value_errors[0], times, strict=True):
        assert_bounded(value, bound, switched_on(*rare, time), 1e-10)


def test_detection_waits_for_a_measure_that_dies_out(monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    generator, _ = switches([(1, 0)] + [(1, 2)] * 4)
    solution = solve_transient(generator, start(32), (np.arange(32) < 16)[None, :], [200, 1e9])
    assert_bounded(solution.values[0, 0], solution.value_errors[0, 0], Decimal(-200).exp(), 1e-10)
    assert (solution.method, solution.values[0, 1]) == (SETTLED, 0)
    assert solution.value_errors[0, 1] < 1e-250


@pytest.mark.slow
def test_a_rare_measure_that_has_not_settled_by_the_limit_says_so(monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    generator, _ = switches([(1e-30, 1e-9), (1, 2)])
    solution = solve_transient(generator, start(4), np.array([[0.0, 0, 1, 1]]), [1e6], 1e-12)
    error = abs(Decimal(solution.values[0, 0]) - switched_on(1e-30, 1e-9, 1e6))
    assert error <= solution.value_errors[0, 0] < 1e-12


@pytest.mark.parametrize(("time", "tolerance"), [(1000, 1e-12), (30, 1e-13), (30_000, 1e-12)])
@pytest.mark.parametrize("rare", [(1e-4, 3e-5), (1e-40, 1e-3)])
def test_a_long_run_keeps_its_bound(rare, time, tolerance, monkeypatch):
    """The last one takes more steps than one rounding for each would allow."""
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    monkeypatch.setattr(uniformization, "_SHORT_STEPS", math.inf)
    generator, _ = switches([rare, (1, 2)])
    solution = solve_transient(generator, start(4), np.array([[0.0, 0, 1, 1]]), [time], tolerance)
    assert solution.method == UNIFORMIZATION
    assert_bounded(solution.values[0, 0], solution.value_errors[0, 0], switched_on(*rare, time), tolerance)


@pytest.mark.slow
def test_a_front_that_travels_keeps_its_bound(monkeypatch):
    """The probabilities at the front change too fast to follow only differences."""
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    generator, watched = birth_death([1] * 900, [0] * 900), [300, 500, 800]
    solution = solve_transient(generator, start(901), np.eye(901)[watched], [500], 2e-13)
    for state, value, bound in zip(watched, solution.values[:, 0], solution.value_errors[:, 0], strict=True):
        assert_bounded(value, bound, Decimal(-500).exp() * 500**state / math.factorial(state), 1e-12)


def test_a_rare_passage_by_a_deadline():
    solution = solve_passage(birth_death([1] * 50, [0] * 50), start(51), np.arange(51) == 50, [0.5])
    exact = Decimal("-0.5").exp() * sum(Decimal("0.5") ** k / math.factorial(k) for k in range(50, 99))
    assert_bounded(solution.cdf[0], solution.cdf_errors[0], exact, 1e-10)
