"""A Markov automaton as a decision process, and the values that the solvers find for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.graph import exit_rates, sources_of

NO_CHOICE = -1


class Enclosure(NamedTuple):
    """By state: a value between its bounds; and the choice that attains it, if one choice always does."""

    value: Floats
    low: Floats
    high: Floats
    policy: Integers | None = None

    def at(self, states: Integers) -> Enclosure:
        return Enclosure(self.value[states], self.low[states], self.high[states])

    def mapped(self, change: Callable[[Floats], Any]) -> Enclosure:
        """For a change that keeps the order of values."""
        return Enclosure(change(self.value), change(self.low), change(self.high))

    def negated(self) -> Enclosure:
        return Enclosure(0 - self.value, 0 - self.high, 0 - self.low, self.policy)


@dataclass(frozen=True, eq=False)
class Process:
    """A timed state has one choice, whose weights are rates. Any other has choices whose weights are probabilities.

    A choice has a *gain*: what it earns per unit of time, or each time that it is taken. No weight leads back to the
    state itself, so a choice without weights stays for ever.
    """

    owners: Integers  # the state of each choice, ascending
    weights: Sparse  # choices by states
    is_timed: Mask

    @staticmethod
    def of(owners: Integers, weights: Sparse, is_timed: Mask) -> Process:
        """The weights may hold self-loops, and a target twice."""
        data: Floats = np.where(weights.indices == owners[sources_of(weights)], 0, weights.data)
        kept = csr_array((data, weights.indices.astype(np.int32), weights.indptr.astype(np.int32)), weights.shape)
        kept.sum_duplicates()
        kept.eliminate_zeros()
        return Process(owners, kept, is_timed)

    @property
    def states(self) -> int:
        return len(self.is_timed)

    @property
    def is_chain(self) -> bool:
        return len(self.owners) == self.states

    @cached_property
    def first(self) -> Integers:
        """The first choice of each state. Those of the next follow."""
        return np.concatenate([[0], np.cumsum(np.bincount(self.owners, minlength=self.states))])

    @cached_property
    def totals(self) -> Floats:
        return exit_rates(self.weights)

    @cached_property
    def incoming(self) -> Sparse:
        """States by the choices that lead to them."""
        return self.weights.T.tocsr()

    def with_choices(self, choices: Integers) -> Process:
        """The process with only these choices, of which each state must have one."""
        return Process(self.owners[choices], self.weights[choices], self.is_timed)

    def stopped(self, states: Mask) -> Process:
        """The process in which no choice of these states leads anywhere."""
        weights = self.weights.copy()
        weights.data[states[self.owners][sources_of(weights)]] = 0
        weights.eliminate_zeros()
        return Process(self.owners, weights, self.is_timed)

    def graph(self, choices: Mask | None = None) -> Sparse:
        """The links between states that these choices, or all, make."""
        kept = np.ones(len(self.owners)) if choices is None else choices.astype(np.float64)
        numbers = np.arange(len(kept), dtype=np.int32)
        owning = csr_array((kept, numbers, self.first.astype(np.int32)), (self.states, len(kept)))
        owning.eliminate_zeros()
        return csr_array(owning @ self.weights)

    def best(self, scores: NDArray[Any]) -> Integers:
        """The first choice of each state that has the highest score."""
        highest = np.maximum.reduceat(scores, self.first[:-1])
        numbers = np.where(scores == highest[self.owners], np.arange(len(scores)), len(scores))
        return np.minimum(np.minimum.reduceat(numbers, self.first[:-1]), self.first[1:] - 1)


def between(low: NDArray[Any], high: NDArray[Any], value: NDArray[Any], policy: Integers | None = None) -> Enclosure:
    """An enclosure in float64, with the bounds rounded outwards."""
    below, above = low.astype(np.float64), high.astype(np.float64)
    below = np.where(below > low, np.nextafter(below, -np.inf), below)
    above = np.where(above < high, np.nextafter(above, np.inf), above)
    return Enclosure(value.astype(np.float64), below, above, policy)


def within(values: Enclosure, ends: tuple[Any, Any], is_least: Mask, is_most: Mask) -> Enclosure:
    """Where the graph shows that a value is one of two ends, it is exact. Elsewhere it lies strictly between them."""
    least, most = ends
    inner = np.nextafter(least, most), np.nextafter(most, least)
    value, low, high = (
        np.where(is_most, most, np.where(is_least, least, np.clip(array, *inner))) for array in values[:3]
    )
    return Enclosure(value, low, high, values.policy)
