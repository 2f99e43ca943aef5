"""Chains with known answers, and exact linear algebra to check against."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron


def with_diagonal(rates):
    generator = csr_array(rates - diags_array(rates.sum(axis=1)))
    generator.sort_indices()
    return generator


def chain(size, rates):
    """From {(source, target): rate}."""
    sources, targets = np.array(list(rates), dtype=int).reshape(-1, 2).T
    return with_diagonal(csr_array((np.array(list(rates.values()), float), (sources, targets)), shape=(size, size)))


def birth_death(up, down):
    return with_diagonal(diags_array([np.array(up, float), np.array(down, float)], offsets=[1, -1]))


def independent(*generators):
    """Chains that run side by side. The first is the most significant digit of the state."""
    total = generators[0]
    for generator in generators[1:]:
        total = kron(total, eye_array(generator.shape[0])) + kron(eye_array(total.shape[0]), generator)
    total = csr_array(total)
    total.eliminate_zeros()
    total.sort_indices()
    return total


def switches(pairs):
    """Independent switches with (on, off) rates, and their long-run distribution."""
    expected = np.ones(1)
    for on, off in pairs:
        expected = np.kron(expected, [off / (on + off), on / (on + off)])
    return independent(*(birth_death([on], [off]) for on, off in pairs)), expected


def start(size, state=0):
    initial = np.zeros(size)
    initial[state] = 1
    return initial


def random_rates(random, size, decades, ring=True):
    """A sparse chain whose rates span some decades. The ring makes it irreducible."""
    pairs = {(int(a), int(b)) for a, b in random.integers(size, size=(3 * size // 2, 2)) if a != b}
    if ring:
        pairs |= {(state, (state + 1) % size) for state in range(size)}
    return {pair: 10 ** random.uniform(-decades / 2, decades / 2) for pair in sorted(pairs)}


def exact_sojourns(rates, states, inflow):
    """The x with x (-Q) = inflow, for Q restricted to the states, by Gauss-Jordan elimination in fractions."""
    index = {state: position for position, state in enumerate(states)}
    rows = [[Fraction(0)] * len(states) + [Fraction(amount)] for amount in inflow]
    for (source, target), rate in rates.items():
        if source in index:
            rows[index[source]][index[source]] += Fraction(rate)
            if target in index:
                rows[index[target]][index[source]] -= Fraction(rate)
    for position in range(len(states)):
        pivot = rows[position] = [entry / rows[position][position] for entry in rows[position]]
        for row in rows:
            if row is not pivot and (factor := row[position]):
                row[:] = [entry - factor * other for entry, other in zip(row, pivot, strict=True)]
    return [row[-1] for row in rows]


def exact_stationary(size, rates):
    weights = [1, *exact_sojourns(rates, range(1, size), [rates.get((0, state), 0) for state in range(1, size)])]
    total = sum(weights)
    return np.array([float(weight / total) for weight in weights])


def exact_transient(generator, initial, rewards, time):
    """The values and the integrals, in decimals: a Taylor series for a short span, squared in 90 digits."""
    exactly, size = np.vectorize(Decimal, otypes=[object]), len(initial)
    with localcontext(prec=90):
        rates = exactly(np.maximum(generator.toarray(), 0))
        # The top right block of this matrix's exponential holds the integrals.
        matrix = exactly(np.zeros((size + len(rewards),) * 2))
        matrix[:size] = np.hstack([rates - np.diag(rates.sum(axis=1)), exactly(rewards.T)])
        halvings = 12 + int(abs(matrix).max() * Decimal(time)).bit_length()
        matrix *= Decimal(time) / 2**halvings
        total = term = exactly(np.eye(len(matrix)))
        for order in range(1, 25):
            total = total + (term := term @ matrix / order)
        for _ in range(halvings):
            total = total @ total
        row = exactly(initial) @ total[:size]
        return exactly(rewards) @ row[:size], row[size:]
