"""The stationary weights of an irreducible chain, or the sums until a goal from every state, without a subtraction.

Grassmann, Taksar and Heyman's elimination (1985), arranged as a frontal method: the states that touch an
eliminated one form a dense matrix, and leave it a panel at a time, so that BLAS does nearly all the work.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm, dtrsm

from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import compiled, interpreted, is_cached
from markovpi_eg.solvers.arrays import Floats, Integers, Sparse
from markovpi_eg.solvers.graph import exit_rates, sources_of
from markovpi_eg.solvers.ordering import positions_in
from markovpi_eg.solvers.underflow import harmless_losses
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
    may_underflow: bool
    onwards: tuple[Integers, Floats] | None  # the later states, and the jumps to them, if those are kept


def eliminate(rates: Sparse, order: Integers, watched: Floats) -> Bounded:
    """Weights in proportion to the stationary distribution, each with a small relative error unless it underflows.

    Raises OutOfRange if underflow may have changed `watched @ weights`.
    """
    size = len(order)
    prepare: Callable[[Any], Any] = compiled if _is_worth_compiling(size) else interpreted
    panels, may_underflow = _panels(rates, order, keeps_onwards=False)
    weights = _substitute(size, panels, prepare(_substitute_panel))[positions_in(order)].over(exit_rates(rates))
    if not may_underflow:
        return Bounded.exact(weights)
    if (losses := harmless_losses(rates, weights, watched)) is None:
        raise OutOfRange
    return Bounded(weights, losses)


def sums_until_the_last(rates: Sparse, order: Integers, earnings: Floats) -> tuple[Floats, bool]:
    """From each other state, the expected sums of `earnings` until the last one; and whether anything underflowed.

    That state is the last in the order too, and all others lead to it. `earnings` has a row for each of those, with
    what a visit earns. None is negative, so nothing is subtracted here either.
    """
    panels, may_underflow = _panels(rates, order, keeps_onwards=True)
    sums = np.vstack([earnings[order[:-1]], np.zeros_like(earnings[:1])])
    for panel in panels:
        sums[panel.states] = dtrsm(1.0, _factors(panel.within), sums[panel.states], lower=1)
        sums[panel.sources] += panel.from_sources @ sums[panel.states]
    for panel in reversed(panels):
        assert panel.onwards
        targets, jumps = panel.onwards
        sums[panel.states] = dtrsm(1.0, _factors(panel.within), sums[panel.states] + jumps.T @ sums[targets], diag=1)
    return sums[positions_in(order)[:-1]], may_underflow


def _is_worth_compiling(size: int) -> bool:
    return size > (10_000 if is_cached(_factor_panel) else 20_000)


def _panels(rates: Sparse, order: Integers, keeps_onwards: bool) -> tuple[list[_Panel], bool]:
    """The factors in panels, and whether a probability may have underflowed."""
    positions, sources = positions_in(order), sources_of(rates)
    jumps = rates.data / exit_rates(rates)[sources]
    panels = _factor(len(order), positions[sources], positions[rates.indices], jumps, keeps_onwards)
    return panels, bool(jumps.min() < _SAFE) or any(panel.may_underflow for panel in panels)


def _factors(within: Floats) -> Floats:
    """Both triangles of a panel. Solving with them subtracts only negative numbers."""
    factors = -within
    np.fill_diagonal(factors, within.diagonal())
    return factors


class _Front:
    """Jump probabilities among the states that elimination has touched. A state keeps its slot until it leaves."""

    def __init__(self, size: int) -> None:
        self.jumps: Floats = np.zeros((0, 0), order="F")
        self.occupants: Integers = np.zeros(0, dtype=np.intp)
        self.slots: Integers = np.full(size, -1)

    def admit(self, states: Integers) -> None:
        newcomers = np.unique(states[self.slots[states] < 0])
        taken = np.flatnonzero(self.occupants >= 0)
        needed = len(taken) + len(newcomers)
        if not needed <= len(self.occupants) <= 1.15 * needed + 8:
            self._resize(taken, int(1.07 * needed) + 4)
        free = np.flatnonzero(self.occupants < 0)[: len(newcomers)]
        self.occupants[free] = newcomers
        self.slots[newcomers] = free

    def remove(self, states: slice) -> tuple[Floats, Floats, Floats]:
        """The jumps among the states, from them to the other slots, and from the other slots to them."""
        slots = self.slots[states]
        incoming = self.jumps[:, slots]
        within = incoming[slots]
        incoming[slots] = self.jumps[:, slots] = 0
        outgoing = self.jumps[slots]
        self.jumps[slots] = 0
        self.occupants[slots] = -1
        return np.ascontiguousarray(within), outgoing, incoming

    def _resize(self, taken: Integers, capacity: int) -> None:
        jumps = np.zeros((capacity, capacity), order="F")
        for column, slot in enumerate(taken):
            jumps[: len(taken), column] = self.jumps[:, slot][taken]
        self.jumps = jumps
        self.slots[self.occupants[taken]] = np.arange(len(taken))
        self.occupants = np.concatenate([self.occupants[taken], np.full(capacity - len(taken), -1)])


def _factor(size: int, sources: Integers, targets: Integers, jumps: Floats, keeps_onwards: bool) -> list[_Panel]:
    """Eliminate every state but the last."""
    width, factor_panel = (
        (64, compiled(_factor_panel)) if _is_worth_compiling(size) else (24, interpreted(_factor_panel))
    )
    turns = np.minimum(sources, targets)
    by_turn = np.argsort(turns, kind="stable")
    starts = range(0, size - 1, width)
    bounds = np.searchsorted(turns[by_turn], [*starts, size])
    front, panels = _Front(size), []
    for number, start in enumerate(starts):
        progress.report(f"eliminating states: {start:,} of {size:,}")
        states = slice(start, min(start + width, size - 1))
        entries = by_turn[bounds[number] : bounds[number + 1]]
        rows, columns = sources[entries], targets[entries]
        front.admit(np.concatenate([rows, columns]))
        front.jumps[front.slots[rows], front.slots[columns]] += jumps[entries]

        within, outgoing, incoming = front.remove(states)
        if not factor_panel(within.reshape(-1), outgoing.sum(axis=1)):
            raise OutOfRange
        factors = _factors(within)
        outgoing = dtrsm(1.0, factors.T, outgoing.T, side=1, lower=0, overwrite_b=1)
        incoming = dtrsm(1.0, factors, incoming, side=1, lower=0, diag=1, overwrite_b=1)
        front.jumps = dgemm(1.0, incoming, outgoing, 1.0, front.jumps, trans_b=1, overwrite_c=1)
        used = np.flatnonzero(incoming.any(axis=1))
        may_underflow = any(np.any((part > 0) & (part < _SAFE_FACTOR)) for part in (within, incoming, outgoing))
        onwards = None
        if keeps_onwards:
            reached = np.flatnonzero(outgoing.any(axis=1))
            onwards = front.occupants[reached], outgoing[reached]
        panels.append(_Panel(states, within, front.occupants[used], incoming[used], may_underflow, onwards))
    return panels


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
    sums = np.einsum("i,ij->j", visits.in_units(largest), jumps)
    units = np.full(len(sums), largest)
    # A state fed only by far rarer ones than the front's likeliest needs a unit of its own.
    faint = np.flatnonzero((sums < _SAFE) & jumps.any(axis=0))
    if len(faint):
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
