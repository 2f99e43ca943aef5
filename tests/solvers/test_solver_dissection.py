"""Elimination in the order of a nested dissection, on grids whose long run has a product form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from solver_chains import birth_death, chain, independent, random_rates, start

from markovpi_eg.runtime import progress
from markovpi_eg.solvers import stationary
from markovpi_eg.solvers.elimination import eliminate
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.solvers.ordering import dissected_ordering, narrow_ordering, seeming_width
from markovpi_eg.solvers.steady import solve_steady

pytestmark = pytest.mark.slow  # They compile loops.


def queues(size, loads):
    """Independent queues, and the base 10 logarithm of each state's probability."""
    logarithms = np.zeros(1)
    for load in loads:
        own = np.log10(load) * np.arange(size)
        own -= own.max()
        logarithms = np.add.outer(logarithms, own - np.log10((10**own).sum())).ravel()
    return independent(*[birth_death([load] * (size - 1), [1] * (size - 1)) for load in loads]), logarithms


def test_a_grid_costs_far_less_than_in_a_narrow_order():
    rates = rates_of(queues(200, [0.9, 1.2])[0])
    dissected = dissected_ordering(rates)
    assert sorted(dissected.states) == list(range(200**2))
    assert dissected.multiplications < narrow_ordering(rates).multiplications / 3


@pytest.mark.parametrize("loads", [(0.9, 1.2), (1e-4, 0.5), (1e4, 1e-5)])
def test_a_grid_keeps_its_digits_though_far_states_underflow(loads, monkeypatch):
    monkeypatch.setattr(stationary, "_WORTH_DISSECTING", 0)
    monkeypatch.setattr(stationary, "narrow_ordering", lambda rates: _dearer(narrow_ordering(rates)))
    (generator, logarithms), reports = queues(170, loads), []
    with progress.listening(reports.append):
        solution = solve_steady(generator, start(170**2))
    assert solution.method == stationary.ELIMINATION and "ordering the states: 0%" in reports
    expected, is_normal = 10**logarithms, logarithms > -250
    assert_allclose(solution.distribution[is_normal], expected[is_normal], rtol=1e-11)
    assert np.all(np.abs(solution.distribution - expected) <= solution.errors + 1e-12 * expected)
    assert solution.errors[~is_normal].max(initial=0) < 1e-260


def _dearer(ordering):
    """Too wide to be a way out."""
    return type(ordering)(**vars(ordering) | {"widest_front": 10**6})


@pytest.mark.parametrize("seed", range(6))
def test_any_chain_can_be_dissected(seed):
    """Random chains have hubs, trees and pieces that fall apart. Their balance equations are the reference."""
    random = np.random.default_rng(seed)
    rates = random_rates(random, 600, decades=3) if seed % 2 else {}
    for state in range(1, 600):
        parent = int(random.integers(min(state, [3, 40, 600][seed % 3])))
        rates |= {(state, parent): random.random() + 0.1, (parent, state): random.random() + 0.1}
    generator = chain(600, rates)
    found = eliminate(rates_of(generator), dissected_ordering(rates_of(generator)), np.ones((1, 600)))
    shares = found.shares()[0]
    assert_allclose(shares @ rates_of(generator), -shares * generator.diagonal(), rtol=1e-12)


def test_a_sample_tells_a_wide_chain_from_a_narrow_one():
    wide, narrow = (rates_of(csr_array(queues(size, loads)[0])) for size, loads in ((20, [1] * 4), (400, [1] * 2)))
    assert 0.9 * 20**3 < seeming_width(wide) < 1.1 * 20**3 and seeming_width(narrow) < 500
