"""Policy iteration (Howard), as Newton's method: advantages in extended precision, and corrections in float64."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markovpi_eg.runtime import progress
from markovpi_eg.runtime.threads import one_thread
from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.decisions.equations import Equations, Solver
from markovpi_eg.solvers.decisions.process import Process
from markovpi_eg.solvers.graph import sources_of
from markovpi_eg.solvers.tolerance import EXTENDED_ROUNDOFF, UNDERFLOW

Precise: TypeAlias = NDArray[np.longdouble]

FINEST = 8 * EXTENDED_ROUNDOFF  # the share of a value to which it can be stored
_MOST_ROUNDS, _PATIENCE = 5_000, 8
_CLEAR = 1e5 * FINEST
_ROUGH, _DEEPEST = 1e-2, 1e-8  # what a correction leaves, while the policy changes and at best


class PolicyIteration(ABC):
    """The *advantage* of a choice is how much more than its state's value it promises, if the other values hold.

    A choice without weights ends the run, and promises its gain.
    """

    feedback: Sparse | None = None  # choices by states: times the values, it is taken off the gains

    def __init__(self, process: Process, policy: Integers) -> None:
        self.process, self.policy = process, policy
        self.equations = Equations(process)
        self.ends = process.totals == 0
        self.divisors = np.where(self.ends, 1, process.totals)
        weights, self._rows = process.weights, sources_of(process.weights)
        self._jumps = csr_array(
            (weights.data / self.divisors[self._rows], weights.indices, weights.indptr), weights.shape
        )
        self._sources, self._starts = process.owners[self._rows], weights.indptr[:-1][~self.ends]
        self._roundings = (np.diff(weights.indptr) + 6) * EXTENDED_ROUNDOFF
        self._solver: Solver | None = None

    @abstractmethod
    def _repaired(self, policy: Integers, has_changed: Mask) -> Integers:
        """A policy like this one whose equations have one solution."""

    def advantages(self, gains: Floats | Precise, values: Precise) -> Precise:
        net: Precise = self._sums(self._differences(values)) + gains
        net[self.ends] -= values[self.process.owners[self.ends]]
        net -= 0 if self.feedback is None else np.asarray(self.feedback @ values)
        return net / self.divisors

    def noise(self, gains: Floats | Precise, values: Precise) -> Precise:
        """How far rounding can have moved the advantages."""
        sizes: Precise = self._sums(np.abs(self._differences(values))) + np.abs(gains)
        sizes += 0 if self.feedback is None else self.feedback @ np.abs(values)
        sizes *= self._roundings / self.divisors
        return sizes

    def sizes(self, gains: Floats | Precise, values: Precise) -> Floats:
        """By state, what an advantage counts against. Iteration cannot tell small values from 0."""
        magnitudes = np.abs(values).astype(np.float64)
        sizes: Floats = magnitudes + (self._jumps @ magnitudes + np.abs(gains) / self.divisors)[self.policy].astype(
            float
        )
        return sizes + (UNDERFLOW if self.equations.is_direct and self.feedback is None else sizes.max() + UNDERFLOW)

    def improve(self, gains: Floats | Precise, values: Precise, slack_of: Callable[[], Floats]) -> None:
        """Change the policy and the values, until no advantage is above the slack or none gets smaller."""
        least, patience = math.inf, _PATIENCE
        with np.errstate(all="ignore"), nullcontext() if self.equations.is_direct else one_thread():
            for done in range(_MOST_ROUNDS):
                progress.report(f"improving the policy: round {done + 1:,}")
                advantages, slack = self.advantages(gains, values), slack_of()
                best = self.process.best(advantages)
                distance = float(np.max(np.maximum(advantages[best], -advantages[self.policy]) / slack))
                is_better = advantages[best] > advantages[self.policy] + slack / 2
                if distance < least / 2 or (is_better.any() and self._is_clear(advantages[best], gains, values)):
                    least = distance
                else:
                    patience -= 1
                if not (distance > 1 and patience):
                    return
                if is_better.any():
                    self.policy, self._solver = self._repaired(np.where(is_better, best, self.policy), is_better), None
                self._solver = self._solver or self._new_solver()
                reduction = _ROUGH if is_better.any() else min(_ROUGH, max(_DEEPEST, 0.01 / distance))
                values += self._solver(advantages[self.policy].astype(np.float64), reduction)

    def _is_clear(self, advantages: Precise, gains: Floats | Precise, values: Precise) -> bool:
        """Whether some advantage is far above rounding. The better policy may then well show larger ones."""
        return bool(np.any(advantages > _CLEAR * self.sizes(gains, values)))

    def _new_solver(self) -> Solver:
        feedback = None if self.feedback is None else self.feedback[self.policy]
        if feedback is not None:
            feedback.data /= self.divisors[self.policy][sources_of(feedback)]
        return self.equations.solver(self._jumps[self.policy], feedback)

    def _differences(self, values: Precise) -> Precise:
        return (values[self.process.weights.indices] - values[self._sources]) * self.process.weights.data

    def _sums(self, terms: Precise) -> Precise:
        sums = np.zeros(len(self.ends), np.longdouble)
        sums[~self.ends] = np.add.reduceat(terms, self._starts) if len(terms) else 0
        return sums
