"""Queries on random chains and automata, against the independent answers of `scheduled_models`."""

import pytest

import markovpi_eg
from checks import explored_models, scheduled_models
from markovpi_eg.solvers.decisions import equations
from markovpi_eg.solvers.decisions.iteration import PolicyIteration
from support import EXAMPLES, slow_after

pytestmark = pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")


@pytest.mark.parametrize("seed", slow_after(5, [*range(14), 58]))
def test_against_all_schedulers(seed):
    scheduled_models.against_all_schedulers(seed)


@pytest.mark.parametrize("seed", range(6))
def test_deadlines_against_the_equations_of_optimality(seed):
    scheduled_models.against_the_equations(seed)


@pytest.mark.parametrize("has_choices", [False, True], ids=["chain", "automaton"])
@pytest.mark.parametrize("seed", slow_after(3, range(6)))
def test_against_storm(seed, has_choices):
    pytest.importorskip("stormpy")
    scheduled_models.against_storm(seed, has_choices)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 26))
def test_the_methods_for_large_automata(seed, monkeypatch):
    monkeypatch.setattr(equations, "_FEW_STATES", 0)
    monkeypatch.setattr(equations, "_QUICK_MULTIPLICATIONS", -1)
    scheduled_models.against_all_schedulers(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_kernel_explores_as_the_baseline_does(seed):
    explored_models.check(seed)


def test_a_least_sum_that_is_0_only_under_a_later_policy():
    pytest.importorskip("stormpy")
    scheduled_models.against_storm(1114, has_choices=True)


def test_a_mean_time_of_a_large_automaton_is_proved_without_solving_again(monkeypatch):
    model, queries = markovpi_eg.load(EXAMPLES / "balancer.pi"), ['Tmax=? [ F "full" ]', 'Tmin=? [ F "full" ]']
    exact, solved, improved = model.check(queries, tolerance=1e-13), [], PolicyIteration.improved
    monkeypatch.setattr(equations, "_FEW_STATES", 0)
    monkeypatch.setattr(equations, "_QUICK_MULTIPLICATIONS", -1)
    monkeypatch.setattr(PolicyIteration, "improved", lambda *given: solved.append(1) or improved(*given))
    found = model.check(queries, tolerance=1e-6)
    assert len(solved) == len(queries)
    for query, value in exact.results.items():
        assert abs(found.results[query] - value) <= found.error_bounds[query] + 1e-12 * value <= 1e-6 * value
