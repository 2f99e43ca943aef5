"""The stationary weights of a large irreducible chain, with a proof of their error.

Iterative refinement: residuals in doubled precision, corrections by a Krylov method that Gauss-Seidel
preconditions. The proof rests on the generator without one state r being minus an M-matrix: if z[r] = 0 and
-zQ >= |xQ| in every other state, then x is within z of the stationary weights that agree with it at r.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import compiled
from markovpi_eg.solvers.arrays import Floats, Sparse
from markovpi_eg.solvers.graph import exit_rates, sources_of
from markovpi_eg.solvers.sweeps import add_net_inflow, add_precisely, sweep
from markovpi_eg.solvers.weights import Bounded, WideNumbers

_SMOOTHING_SWEEPS = 12
_DEEPEST_REDUCTION = 1e-9
_SWEEPS_PER_CORRECTION = 600
_SMALLEST_WEIGHT = 1e-270
_ROUNDS = 60
_RESIDUAL_PRECISION = 1e-29


class NotProved(ArithmeticError):
    """The iteration ended before it could bound its error by the tolerance."""


@dataclass(frozen=True)
class _Certificate:
    """Weights whose net inflow is within `imbalance` of zero in each state are within `error` of the truth."""

    imbalance: Floats
    error: Floats


def iterate(rates: Sparse, watched: Floats, wanted: Floats, tolerance: float, max_sweeps: int) -> Bounded:
    """Stationary weights x such that each entry of `watched @ x` is right to within the relative tolerance.

    So is each entry of `wanted @ x`, unless the sweeps run out.
    """
    rows, best = np.vstack([watched, wanted]), None
    with suppress(NotProved):
        for answer, errors in _refinements(_Balance(rates, max_sweeps), rows, tolerance / 4):
            # Callers divide one such product by another.
            if np.all(watched @ errors <= tolerance / 4 * (watched @ answer)):
                best = Bounded(WideNumbers.of(answer), WideNumbers.of(errors))
    if best is None:
        raise NotProved
    return best


def _refinements(balance: _Balance, watched: Floats, accuracy: float) -> Iterator[tuple[Floats, Floats]]:
    """Ever better weights with their proved errors, until `watched @ weights` has the relative accuracy."""
    weights, low = np.full_like(balance.exits, 1 / len(balance.exits)), np.zeros_like(balance.exits)
    certificate = None
    # A guess at the imbalance that will do, until the certificate tells.
    enough = accuracy * 4e-5
    imbalance = math.inf
    for _ in range(_ROUNDS):
        if imbalance > 1e-3:
            weights, low = balance.smoothed(weights), np.zeros_like(low)
        scale = _scale(weights, watched)
        net = balance.net_inflow(weights, low)
        imbalance = float(np.max(np.abs(net) / (scale * balance.exits)))
        if imbalance <= enough:
            certificate = certificate or _certify(balance, weights, scale)
            excess = np.max((np.abs(net) + _RESIDUAL_PRECISION * scale * balance.exits) / certificate.imbalance)
            answer, errors = np.maximum(weights, 0), excess * certificate.error
            yield answer, errors
            if (bound := float(np.max((watched @ errors) / (watched @ answer)))) <= accuracy:
                return
            enough = imbalance * accuracy / (2 * bound)
        if not imbalance > _RESIDUAL_PRECISION:
            return
        change = balance.correction(net, scale, enough / imbalance / 10)
        compiled(add_precisely)(weights, low, change)


def _scale(weights: Floats, watched: Floats) -> Floats:
    """The size against which the error of each weight counts: its own, unless it is too small to matter."""
    magnitudes = np.abs(weights)
    return magnitudes + max(float(np.min((watched @ magnitudes) / watched.sum(axis=1))), _SMALLEST_WEIGHT)


def _certify(balance: _Balance, weights: Floats, scale: Floats) -> _Certificate:
    # The state that is visited most often is, as a rule, the soonest reached.
    anchor = int(np.argmax(weights * balance.exits))
    supply = scale * balance.exits
    source = supply.copy()
    source[anchor] -= supply.sum()
    error, net = np.zeros_like(scale), np.zeros_like(scale)
    for _ in range(_ROUNDS):
        missing = source + net
        error += balance.correction(missing, scale, 0.1 / float(np.max(np.abs(missing) / supply)))
        error -= error[anchor] / weights[anchor] * weights
        error[anchor] = 0
        net = balance.net_inflow(error, np.zeros_like(error))
        drained = -net
        drained[anchor] = math.inf
        if np.all(drained >= supply / 4):
            return _Certificate(drained, error)
    raise NotProved


class _Balance:
    """The balance equations of a chain, and a budget of sweeps over them."""

    def __init__(self, rates: Sparse, max_sweeps: int) -> None:
        self.exits = exit_rates(rates)
        self._rates = rates
        incoming = rates.T.tocsr()
        # Unsigned indices spare the compiled loop a test for negative ones.
        self._pattern = incoming.indptr.astype(np.uint64), incoming.indices.astype(np.uint32)
        self._incoming = incoming
        self._targets = sources_of(incoming)
        self._sweeps = 0
        self._max_sweeps = max_sweeps
        self._bicgstab_failed = False

    def net_inflow(self, high: Floats, low: Floats) -> Floats:
        net, net_low = np.zeros_like(high), np.zeros_like(high)
        compiled(add_net_inflow)(self._rates.indptr, self._rates.indices, self._rates.data, high, low, net, net_low)
        return net + net_low

    def smoothed(self, weights: Floats) -> Floats:
        """Positive weights nearer to balance. Sweeps never subtract, so they repair the rarest states too."""
        values, nothing = np.abs(weights), np.zeros_like(weights)
        shares = self._incoming.data / self.exits[self._targets]
        for _ in range(_SMOOTHING_SWEEPS):
            self._sweep(shares, nothing, values)
        return values / float(values.sum())

    def correction(self, net: Floats, scale: Floats, reduction: float) -> Floats:
        """A change of the weights that should cut their net inflow by the given factor."""
        from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

        flows = scale * self.exits
        shares = self._incoming.data * scale[self._incoming.indices] / flows[self._targets]
        nothing, right = np.zeros_like(net), np.zeros_like(net)
        self._sweep(shares, net / flows, right)
        unit = float(np.abs(right).max())
        if not 0 < unit < math.inf:
            raise NotProved
        right /= unit

        def decrease(values: Floats) -> Floats:
            swept = values.copy()
            self._sweep(shares, nothing, swept)
            return values - swept

        operator = LinearOperator(self._rates.shape, decrease, dtype=np.float64)
        reduction = min(max(_DEEPEST_REDUCTION, reduction), 1e-2)
        if not self._bicgstab_failed:
            change, _ = bicgstab(operator, right, rtol=reduction, maxiter=_SWEEPS_PER_CORRECTION // 2)
            self._bicgstab_failed = not np.linalg.norm(right - decrease(change)) < np.linalg.norm(right) / 10
        if self._bicgstab_failed:
            # Slower by the sweep, but its residual never grows.
            change, _ = gcrotmk(operator, right, rtol=reduction, m=20, k=10, maxiter=_SWEEPS_PER_CORRECTION // 20)
        return change * unit * scale

    def _sweep(self, shares: Floats, source: Floats, values: Floats) -> None:
        self._sweeps += 1
        if self._sweeps > self._max_sweeps:
            raise NotProved
        progress.report(f"solving the balance equations: sweep {self._sweeps:,}")
        compiled(sweep)(*self._pattern, shares, source, values)
