"""Transient measures by scaling and squaring, for small chains: the cost grows with the logarithm of the time.

The transition matrix of a short span comes from uniformization, so nothing is ever subtracted.
Each time is a sum of doubled spans and a remainder.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array, diags_array

from markovpi_eg.runtime import progress
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.summation import Summation
from markovpi_eg.solvers.tolerance import NEGLIGIBLE, ROUNDOFF
from markovpi_eg.solvers.trajectory import Distribution, Question, TransientSolution, clock_rate, with_magnitudes

SQUARING = "scaling and squaring"

_MAX_STATES = 6000
_MULTIPLICATIONS_PER_CALL = 4 * 10**9


def squaring_seconds(rates: Sparse, times: Floats) -> float:
    """A rough cost, the same on every machine so that the choice of method is too."""
    size = rates.shape[0]
    if size > _MAX_STATES:
        return math.inf
    doublings = _doublings(rates, times)
    dense = doublings * (3e-5 + 4e-11 * size**2 * (size + len(times)))
    return dense + _terms(doublings, poisson.TAIL) * (3e-5 + 1e-9 * (rates.nnz + 4 * size) * size)


def squaring_error(rates: Sparse, times: Floats) -> float:
    """An allowance for rounding. Unlike that of uniformization it is an estimate, which counts on errors to average."""
    doublings = _doublings(rates, times)
    return (
        16 + _terms(doublings, poisson.TAIL) / 2 + (doublings + 1) * (1 / 2 + math.sqrt(rates.shape[0]) / 4)
    ) * ROUNDOFF


def square(rates: Sparse, initial: Floats, rewards: Floats, question: Question, tolerance: float) -> TransientSolution:
    solution = _square(rates, initial, rewards, question.times, poisson.TAIL)
    # Rounding may leave more than the tolerance, but no longer series would mend that.
    rarest = solution.rarest_lacking(question, max(tolerance, 1000 * solution.error_bound)).min()
    if rarest == math.inf:
        return solution
    return _square(rates, initial, rewards, question.times, poisson.tail_for(rarest, tolerance))


def _square(rates: Sparse, initial: Floats, measures: Floats, times: Floats, tail: float) -> TransientSolution:
    clock, doublings, (rewards, magnitudes) = clock_rate(rates), _doublings(rates, times), with_magnitudes(measures)
    away = csr_array(rates / clock)
    jumps = csr_array(away + diags_array(1 - Summation(away) @ np.ones(len(initial))))
    backward = Summation(csr_array(jumps.T))
    span, terms = _first_span(rates), _terms(doublings, tail)

    visited = [initial]
    for _ in range(terms):
        visited.append(backward @ visited[-1])
    weights, dwells = _series(clock, np.fmod(times, span), terms)
    distributions = weights @ np.array(visited)
    integrals = dwells @ (np.array(visited) @ rewards.T)

    transitions, earnings = _over_span(Summation(jumps), rewards, *_series(clock, np.array([span]), terms))
    meter = progress.Meter("squaring the transition matrix")
    for doubling in range(doublings):
        meter(doubling / doublings)
        if doubling:
            earnings = earnings + transitions @ earnings
            transitions = _stochastic_product(transitions, transitions)
            span *= 2
        due = np.fmod(times, 2 * span) >= span
        integrals[due] += distributions[due] @ earnings
        distributions[due] = _stochastic_product(distributions[due], transitions)
    values, integrals, rounding = rewards @ distributions.T, integrals.T, squaring_error(rates, times)
    largest = np.abs(measures).max(axis=1, keepdims=True)
    return TransientSolution(
        values[: len(measures)],
        integrals[: len(measures)],
        _errors(values[magnitudes], largest, rounding) + 4 * tail * largest * (times > 0),
        _errors(integrals[magnitudes], largest * times, rounding) + 4 * tail * largest * times,
        Distribution(distributions[-1].copy(), 0, rounding + 4 * tail),
        SQUARING,
        rounding + 4 * tail,
    )


def _errors(sizes: Floats, largest: Floats, rounding: float) -> Floats:
    """A probability of exp(-k) is a product of about k factors, each with its own error."""
    shares = np.divide(sizes, largest, out=np.ones_like(sizes), where=(sizes > 0) & (largest > 0))
    return np.asarray(rounding * sizes * (1 - np.log(np.clip(shares, NEGLIGIBLE, 1))))


def _first_span(rates: Sparse) -> float:
    """A power of two, so that times split exactly, in which the clock ticks at most once on average."""
    return math.ldexp(1.0, min(-math.frexp(clock_rate(rates))[1], 1000))


def _doublings(rates: Sparse, times: Floats) -> int:
    return max(0, math.frexp(times[-1])[1] - math.frexp(_first_span(rates))[1] + 1)


def _terms(doublings: int, tail: float) -> int:
    """How many ticks in the first span keep the truncation below the tail, although each doubling doubles it."""
    terms = 1
    while math.lgamma(terms + 2) < doublings * math.log(2) - math.log(tail):
        terms += 1
    return terms


def _series(clock: float, spans: Floats, terms: int) -> tuple[Floats, Floats]:
    """For each span and number of ticks: its probability at the end, and the mean time spent with it."""
    means = clock * spans[:, None]
    ratios = np.hstack([np.exp(-means), means / np.arange(1, terms + 2)])
    weights = np.cumprod(ratios, axis=1)
    return weights[:, :-1], np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1] / clock


def _over_span(jumps: Summation, rewards: Floats, weights: Floats, dwells: Floats) -> tuple[Floats, Floats]:
    """The transition matrix of one span, and the rewards earned in it from each state, by Horner's rule."""
    size = rewards.shape[1]
    transitions, earnings = np.zeros((size, size)), np.zeros((size, len(rewards)))
    for weight, dwell in zip(weights[0, ::-1], dwells[0, ::-1], strict=True):
        progress.report("building the transition matrix")
        transitions = jumps @ transitions
        transitions[np.diag_indices(size)] += weight
        earnings = jumps @ earnings + dwell * rewards.T
    return transitions, earnings


def _stochastic_product(left: Floats, right: Floats) -> Floats:
    """Rows are scaled back to 1, or their rounding would double with each squaring."""
    product = np.empty_like(left)
    # A few rows at a time, since Ctrl-C cannot interrupt BLAS.
    rows = max(1, _MULTIPLICATIONS_PER_CALL // right.size)
    for start in range(0, len(left), rows):
        np.matmul(left[start : start + rows], right, out=product[start : start + rows])
    product /= product.sum(axis=1, keepdims=True)
    return product
