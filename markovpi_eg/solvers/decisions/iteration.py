"""Policy iteration (Howard), as Newton's method: advantages in extended precision, and corrections in float64."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import nullcontext
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markovpi_eg.runtime import progress
from markovpi_eg.runtime.threads import one_thread
from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.decisions.equations import DISCOUNT, Equations, Solver
from markovpi_eg.solvers.decisions.process import Process
from markovpi_eg.solvers.graph import sources_of
from markovpi_eg.solvers.tolerance import EXTENDED_ROUNDOFF, UNDERFLOW

Reals: TypeAlias = NDArray[Any]  # in float64, or in extended precision

FINEST = 8 * EXTENDED_ROUNDOFF  # the share of a value to which it can be stored
_MOST_ROUNDS, _PATIENCE = 5_000, 8
_MOST_ENDLESS = 40  # rounds with a policy that takes too long for float64
_FINEST_IN_FLOAT64, _CLEAR = 1e-13, 1e5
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

    def advantages(self, gains: Reals, values: Reals) -> Reals:
        net: Reals = self._sums(self._differences(values)) + gains
        net[self.ends] -= values[self.process.owners[self.ends]]
        net -= 0 if self.feedback is None else np.asarray(self.feedback @ values)
        return net / self.divisors

    def noise(self, gains: Reals, values: Reals) -> Reals:
        """How far rounding can have moved the advantages, in extended precision."""
        sizes: Reals = self._sums(np.abs(self._differences(values))) + np.abs(gains)
        sizes += 0 if self.feedback is None else self.feedback @ np.abs(values)
        sizes *= self._roundings / self.divisors
        return sizes

    def sizes(self, gains: Reals, values: Reals) -> Floats:
        """By state, what an advantage counts against. Iteration cannot tell small values from 0."""
        magnitudes, policy = np.abs(values).astype(np.float64), self.policy
        ahead = np.asarray(self._jumps @ magnitudes)
        sizes: Floats = magnitudes + ahead[policy] + np.abs(gains[policy]) / self.divisors[policy]
        return sizes + (UNDERFLOW if self.equations.is_direct and self.feedback is None else sizes.max() + UNDERFLOW)

    def improved(self, gains: Floats, values: Reals, share: float, slack: Floats | None = None) -> Reals:
        """Go on until no advantage is above the slack, by default a share of its size, or until none gets smaller."""
        values = values.astype(np.longdouble if share < _FINEST_IN_FLOAT64 else np.float64)
        least, patience, endless, grain = math.inf, _PATIENCE, 0, 4 * np.finfo(values.dtype).eps
        with np.errstate(all="ignore"), nullcontext() if self.equations.is_direct else one_thread():
            for done in range(_MOST_ROUNDS):
                progress.report(f"improving the policy: round {done + 1:,}")
                advantages, sizes = self.advantages(gains, values), self.sizes(gains, values)
                best, allowed = self.process.best(advantages), share * sizes if slack is None else slack
                highest, own = advantages[best], advantages[self.policy]
                distance = float(np.max(np.maximum(highest, -own) / allowed))
                is_better = highest > own + np.maximum(allowed / 64, np.minimum(allowed / 2, grain * sizes))
                # Far above rounding, a better policy may well show larger advantages.
                if distance < least / 2 or np.any(is_better & (highest > _CLEAR * grain * sizes)):
                    least = distance
                else:
                    patience -= 1
                if not (distance > 1 and patience and endless < _MOST_ENDLESS):
                    break
                if is_better.any():
                    self.policy, self._solver = self._repaired(np.where(is_better, best, self.policy), is_better), None
                self._solver = self._solver or self._new_solver()
                reduction = _ROUGH if is_better.any() or not done else min(_ROUGH, max(_DEEPEST, 0.01 / distance))
                values += (change := self._solver(own := advantages[self.policy].astype(np.float64), reduction))
                endless += np.abs(change).max() * DISCOUNT > np.abs(own).max() / 8
        return values

    def _new_solver(self) -> Solver:
        feedback = None if self.feedback is None else self.feedback[self.policy]
        if feedback is not None:
            feedback.data /= self.divisors[self.policy][sources_of(feedback)]
        return self.equations.solver(self._jumps[self.policy], feedback)

    def _differences(self, values: Reals) -> Reals:
        return np.asarray((values[self.process.weights.indices] - values[self._sources]) * self.process.weights.data)

    def _sums(self, terms: Reals) -> Reals:
        sums = np.zeros(len(self.ends), terms.dtype)
        sums[~self.ends] = np.add.reduceat(terms, self._starts) if len(terms) else 0
        return sums
