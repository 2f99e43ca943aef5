from collections import Counter

import numpy as np
import pytest
from solver_chains import switches

from markovpi_eg.solvers.lumping import coarsest_lumping


def lump(rates, labels, dtype=np.int64):
    pairs = sorted(rates)
    indptr = np.searchsorted([source for source, _ in pairs], np.arange(len(labels) + 1))
    indices = np.array([target for _, target in pairs], dtype=np.int32)
    weights = np.array([rates[pair] for pair in pairs], dtype=dtype)
    return coarsest_lumping(indptr, indices, weights, np.array(labels)).tolist()


def numbered(keys):
    numbers = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


def lump_by_definition(rates, labels):
    blocks = numbered(labels)
    while True:
        totals = [Counter() for _ in labels]
        for (source, target), rate in rates.items():
            if blocks[source] != blocks[target]:
                totals[source][blocks[target]] += rate
        finer = numbered((block, frozenset(total.items())) for block, total in zip(blocks, totals, strict=True))
        if finer == blocks:
            return blocks
        blocks = finer


@pytest.mark.parametrize(("unit", "dtype"), [(1, np.int64), (1, object), (10**30, object)])
def test_against_the_definition(unit, dtype):
    random = np.random.default_rng(0)
    for _ in range(300):
        size = int(random.integers(1, 30))
        pairs = random.integers(size, size=(random.integers(2 * size), 2)).tolist()
        rates = {(a, b): unit * int(random.integers(1, 4)) for a, b in pairs if a != b}
        labels = (random.integers(random.integers(1, 4), size=size) * -7).tolist()
        assert lump(rates, labels, dtype) == lump_by_definition(rates, labels)


def test_rates_within_a_block_do_not_count():
    assert lump({(0, 1): 5, (0, 2): 1, (1, 2): 1}, [0, 0, 1]) == [0, 0, 1]
    assert lump({(0, 1): 5, (0, 2): 1, (1, 2): 2}, [0, 0, 1]) == [0, 1, 2]


@pytest.mark.parametrize(("rate", "dtype"), [(2**63 - 2, np.int64), (2**63, object), (10**400, object)])
def test_rates_are_compared_exactly(rate, dtype):
    rates = {(0, 3): rate, (1, 3): rate - 1, (1, 4): 1, (2, 3): rate + 1}
    assert lump(rates, [0, 0, 0, 1, 1], dtype) == [0, 0, 1, 2, 2]


def test_a_long_line_splits_one_state_at_a_time():
    size = 20_000
    assert lump({(k, k + 1): 1 for k in range(size - 1)}, [0] * (size - 1) + [1]) == list(range(size))


def test_many_equal_switches_lump_to_their_count():
    rates, _ = switches([(1, 2)] * 16)
    rates.setdiag(0)
    rates.eliminate_zeros()
    states = np.arange(2**16)
    blocks = coarsest_lumping(rates.indptr, rates.indices, rates.data.astype(np.int64), np.minimum(states, 1))
    assert np.array_equal(blocks, np.bitwise_count(states))
