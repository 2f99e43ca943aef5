"""The stationary weights of an irreducible chain, or the sums until a goal from every state, without a subtraction.

Grassmann, Taksar and Heyman's elimination (1985), arranged as a multifrontal method. A block of states and the later
ones that touch it form a dense matrix, the *front*. The block leaves it a panel at a time, so that BLAS does nearly all
the work. What remains is added to the front of the first state in it.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm

from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import compiled, interpreted, is_cached
from markovpi_eg.solvers.arrays import Floats, Integers, Sparse, positions_in
from markovpi_eg.solvers.graph import exit_rates, sources_of
from markovpi_eg.solvers.ordering import Ordering
from markovpi_eg.solvers.underflow import bounded_losses, harmless_losses
from markovpi_eg.solvers.weights import ZERO_EXPONENT, Bounded, WideNumbers

# Below this, a sum of probabilities may have lost digits to underflow.
_SAFE = 1e-290
_SAFE_FACTOR = math.sqrt(_SAFE)


class OutOfRange(ArithmeticError):
    """The answer depends on a probability too small for float64."""


@dataclass(frozen=True)
class _Panel:
    """The probabilities of jumping into each state of a panel, at the time of its elimination."""

    states: slice
    within: Floats  # below the diagonal; on it, the probability of leaving
    sources: Integers
    from_sources: Floats
    may_underflow: bool  # in this panel or an earlier one
    onwards: tuple[Integers, Floats] | None  # the later states, and the jumps to them, if those are kept


def eliminate(rates: Sparse, ordering: Ordering, watched: Floats) -> Bounded:
    """Weights in proportion to the stationary distribution, each with a small relative error unless it underflows.

    Raises OutOfRange if underflow may have changed `watched @ weights`.
    """
    size, exits = rates.shape[0], exit_rates(rates)
    prepare: Callable[[Any], Any] = compiled if _is_worth_compiling(size) else interpreted
    panels, may_underflow = _panels(rates, ordering, keeps_onwards=False)
    weights = _substitute(size, panels, prepare(_substitute_panel))[positions_in(ordering.states)].over(exits)
    if not may_underflow:
        return Bounded.exact(weights)
    # On its way to the last state, a run goes from each state to a later one at most once.
    steps = float(_until_a_later_state(panels, np.ones((size, 1)))[:-1].sum())
    losses = bounded_losses(weights, exits, size * ordering.widest_front * steps, watched)
    if not (losses := losses or harmless_losses(rates, weights, watched)):
        raise OutOfRange
    return Bounded(weights, losses)


def sums_until_the_last(rates: Sparse, ordering: Ordering, earnings: Floats) -> tuple[Floats, bool]:
    """From each other state, the expected sums of `earnings` until the last one; and whether anything underflowed.

    That state is the last in the order too, and all others lead to it. `earnings` has a row for each of those, with
    what a visit earns. None is negative, so nothing is subtracted here either.
    """
    order, (panels, may_underflow) = ordering.states, _panels(rates, ordering, keeps_onwards=True)
    sums = _until_a_later_state(panels, np.vstack([earnings[order[:-1]], np.zeros_like(earnings[:1])]))
    sums[-1] = 0
    for panel in reversed(panels):
        assert panel.onwards
        targets, jumps = panel.onwards
        sums[panel.states] = dtrsm(1.0, _factors(panel.within), sums[panel.states] + jumps.T @ sums[targets], diag=1)
    return sums[positions_in(order)[:-1]], may_underflow


def _until_a_later_state(panels: list[_Panel], sums: Floats) -> Floats:
    """Turn what a visit to each state earns into what is earned from there until a later state is reached."""
    for panel in panels:
        sums[panel.states] = dtrsm(1.0, _factors(panel.within), sums[panel.states], lower=1)
        sums[panel.sources] += panel.from_sources @ sums[panel.states]
    return sums


def _is_worth_compiling(size: int) -> bool:
    return size > 20_000 or (size > 10_000 and is_cached(_factor_panel))


def _panels(rates: Sparse, ordering: Ordering, keeps_onwards: bool) -> tuple[list[_Panel], bool]:
    """The factors in panels, and whether a probability may have underflowed."""
    positions, sources = positions_in(ordering.states), sources_of(rates)
    jumps = rates.data / exit_rates(rates)[sources]
    panels = _factor(ordering, positions[sources], positions[rates.indices], jumps, keeps_onwards)
    return panels, bool(jumps.min() < _SAFE) or panels[-1].may_underflow


def _factors(within: Floats) -> Floats:
    """Both triangles of a panel. Solving with them subtracts only negative numbers."""
    factors = -within
    np.fill_diagonal(factors, within.diagonal())
    return factors


class _Front(NamedTuple):
    states: Integers  # their places in the order, ascending
    jumps: Floats  # the probabilities among them. Those on the diagonal mean nothing


def _factor(
    ordering: Ordering, sources: Integers, targets: Integers, jumps: Floats, keeps_onwards: bool
) -> list[_Panel]:
    """Eliminate every state but the last."""
    size, ends = len(ordering.states), np.minimum(ordering.ends, len(ordering.states) - 1)
    width, factor_panel = (
        (128, compiled(_factor_panel)) if _is_worth_compiling(size) else (22, interpreted(_factor_panel))
    )
    turns = np.minimum(sources, targets)
    by_turn = np.argsort(turns, kind="stable")
    sources, targets, jumps = sources[by_turn], targets[by_turn], jumps[by_turn]
    bounds, starts = np.searchsorted(turns[by_turn], np.append(0, ends)).tolist(), [0, *ends.tolist()]
    remains: dict[int, list[_Front]] = {}  # by the block that takes them in
    panels: list[_Panel] = []
    slots, meter = np.zeros(size, np.intp), progress.Meter("eliminating states")
    for block, (start, end) in enumerate(pairwise(starts)):
        meter(start / size)
        entries = slice(*bounds[block : block + 2])
        front = _assembled(sources[entries], targets[entries], jumps[entries], remains.pop(block, []), slots)
        for first in range(start, end, width):
            states, may_underflow = slice(first, min(first + width, end)), bool(panels) and panels[-1].may_underflow
            panel, front = _eliminated(front, states, factor_panel, keeps_onwards, may_underflow)
            panels.append(panel)
        if len(front.states):
            remains.setdefault(bisect_right(starts, front.states[0]) - 1, []).append(front)
    return panels


def _assembled(sources: Integers, targets: Integers, jumps: Floats, earlier: list[_Front], slots: Integers) -> _Front:
    states = np.concatenate([sources, targets, *[front.states for front in earlier]])
    slots[states] = numbers = np.arange(len(states))
    states = np.sort(states[slots[states] == numbers])
    slots[states] = numbers[: len(states)]
    matrix = np.zeros((len(states), len(states)))
    matrix[slots[sources], slots[targets]] = jumps
    for front in earlier:
        places = slots[front.states]
        if _is_worth_compiling(len(slots)):
            compiled(_add_front)(matrix.reshape(-1), len(states), places, front.jumps.reshape(-1))
        else:
            matrix[np.ix_(places, places)] += front.jumps
    return _Front(states, matrix)


def _add_front(matrix: Floats, width: int, places: Integers, jumps: Floats) -> None:
    for row in range(len(places)):
        for column in range(len(places)):
            matrix[places[row] * width + places[column]] += jumps[row * len(places) + column]


def _eliminated(
    front: _Front,
    states: slice,
    factor_panel: Callable[[Floats, Floats], bool],
    keeps_onwards: bool,
    may_underflow: bool,
) -> tuple[_Panel, _Front]:
    """The panel of the first states of a front, and what remains."""
    count = states.stop - states.start
    within, outgoing, incoming = (
        front.jumps[:count, :count].copy(),
        front.jumps[:count, count:],
        front.jumps[count:, :count],
    )
    if not factor_panel(within.reshape(-1), outgoing.sum(axis=1)):
        raise OutOfRange
    factors, later = _factors(within).T, front.states[count:]
    outgoing = dtrsm(1.0, factors, outgoing.T, side=1, lower=0)
    incoming = dtrsm(1.0, factors, incoming.T, lower=1, diag=1).T
    remaining = incoming @ outgoing.T
    remaining += front.jumps[count:, count:]
    may_underflow = may_underflow or any(
        np.any((part > 0) & (part < _SAFE_FACTOR)) for part in (within, incoming, outgoing)
    )
    used, onwards = incoming.any(axis=1), None
    if keeps_onwards:
        reached = outgoing.any(axis=1)
        onwards = later[reached], outgoing[reached]
    return _Panel(states, within, later[used], incoming[used], may_underflow, onwards), _Front(later, remaining)


def _factor_panel(within: Floats, leaving: Floats) -> bool:
    """Eliminate in a flat square matrix. A pivot is the sum of the ways out, never one minus the way back."""
    width = len(leaving)
    for state in range(width):
        row = state * width
        pivot = leaving[state]
        for later in range(state + 1, width):
            pivot += within[row + later]
        if pivot < _SAFE:
            return False
        within[row + state] = pivot
        leaving[state] /= pivot
        for later in range(state + 1, width):
            within[row + later] /= pivot
        for source in range(state + 1, width):
            source_row = source * width
            jump = within[source_row + state]
            if jump > 0:
                leaving[source] += jump * leaving[state]
                for later in range(state + 1, width):
                    within[source_row + later] += jump * within[row + later]
    return True


def _substitute(size: int, panels: list[_Panel], substitute_panel: Callable[..., None]) -> WideNumbers:
    """How often each state is visited, from the last one backwards."""
    visits = WideNumbers.of(np.ones(size))
    for panel in reversed(panels):
        inflow = _inflow(visits[panel.sources], panel.from_sources)
        substitute_panel(panel.within.reshape(-1), inflow.mantissas, inflow.exponents)
        visits.mantissas[panel.states] = inflow.mantissas
        visits.exponents[panel.states] = inflow.exponents
    return visits


def _inflow(visits: WideNumbers, jumps: Floats) -> WideNumbers:
    largest = int(visits.exponents.max(initial=ZERO_EXPONENT))
    sums = visits.in_units(largest) @ jumps
    units = np.full(len(sums), largest)
    # A state fed only by far rarer ones than the front's likeliest needs a unit of its own.
    faint = np.flatnonzero(sums < _SAFE)
    if len(faint) and len(faint := faint[jumps[:, faint].any(axis=0)]):
        terms = WideNumbers.of(visits.mantissas[:, None] * jumps[:, faint], visits.exponents[:, None])
        units[faint] = terms.exponents.max(axis=0)
        sums[faint] = terms.in_units(units[faint]).sum(axis=0)
    return WideNumbers.of(sums, units)


def _substitute_panel(within: Floats, mantissas: Floats, exponents: Integers) -> None:
    """Turn the inflow from outside a panel into the visits to its states."""
    width = len(mantissas)
    for state in range(width - 1, -1, -1):
        total, unit = mantissas[state], exponents[state]
        for source in range(state + 1, width):
            jump = within[source * width + state]
            if jump > 0:
                term, shift = math.frexp(mantissas[source] * jump)
                gap = exponents[source] + shift - unit
                if gap > 0:
                    total = math.ldexp(total, max(-gap, -2000)) + term
                    unit += gap
                else:
                    total += math.ldexp(term, max(gap, -2000))
        mantissas[state], shift = math.frexp(total / within[state * width + state])
        exponents[state] = unit + shift
