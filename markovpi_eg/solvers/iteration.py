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
from markovpi_eg.solvers.arrays import Floats, Integers, Sparse
from markovpi_eg.solvers.drift import drift_of
from markovpi_eg.solvers.graph import exit_rates
from markovpi_eg.solvers.krylov import bicgstab
from markovpi_eg.solvers.sweeps import Flows, add_backward_flows, add_net_inflow, add_precisely, sweep, sweep_again
from markovpi_eg.solvers.weights import Bounded, WideNumbers

_SMOOTHING_SWEEPS = 12
_DEEPEST_REDUCTION = 1e-9
_SWEEPS_PER_CORRECTION = 600
_FIRST_WEIGHT, _SMALLEST_WEIGHT = 1e-30, 1e-270
_ROUNDS = 60
_MANY_RETURNS = 20  # in the mean
_KEPT_NUMBERS = 2e8  # in the vectors of a Krylov method
_SHARE_OF_THE_PROOF = 0.15  # of the time, for the report of progress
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
    weights, low = balance.first_guess(), np.zeros_like(balance.exits)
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
        balance.note(imbalance, enough)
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


def _downstream(rates: Sparse) -> Integers | None:
    """An order along the chain's drift, if that runs against the order of the states.

    A repair, say, leads back to a state that was found earlier. A sweep takes only one such jump, and no Krylov method
    makes up for that. In this order, one sweep takes them all.
    """
    drift = drift_of(rates)
    return np.argsort(-drift.lengths, kind="stable") if drift.returns.mean() > _MANY_RETURNS else None


class _Balance:
    """The balance equations of a chain, and a budget of sweeps over them."""

    def __init__(self, rates: Sparse, max_sweeps: int) -> None:
        self.exits = exit_rates(rates)
        self._flows = Flows(rates.indptr, rates.indices, rates.data, self.exits)
        self._sweeps, self._max_sweeps = 0, max_sweeps
        self._bicgstab_failed = False
        self._downstream = _downstream(rates)
        self._meter = progress.Meter("solving the balance equations")
        self._imbalance, self._reached, self._enough = 1.0, 1.0, 0.1

    def note(self, imbalance: float, enough: float) -> None:
        """Progress is counted in the digits of the imbalance."""
        self._imbalance = self._reached = imbalance if 0 < imbalance < 1 else 1
        self._enough = enough if 0 < enough < 0.1 else 0.1
        self._report(1)

    def net_inflow(self, high: Floats, low: Floats) -> Floats:
        net, net_low = np.zeros_like(high), np.zeros_like(high)
        compiled(add_net_inflow)(self._flows, high, low, net, net_low)
        return net + net_low

    def first_guess(self) -> Floats:
        """What flows on from the first state. Even weights would put much where the chain seldom is."""
        waiting, weights = _FIRST_WEIGHT * self.exits, np.zeros_like(self.exits)
        waiting[0] = self.exits[0]
        self._sweep(waiting, weights)
        return weights

    def smoothed(self, weights: Floats) -> Floats:
        """Positive weights nearer to balance. Sweeps never subtract, so they repair the rarest states too."""
        values, waiting = np.abs(weights), np.zeros_like(weights)
        compiled(add_backward_flows)(self._flows, values, waiting)
        for _ in range(_SMOOTHING_SWEEPS):
            self._sweep(waiting, values)
        return values / float(values.sum())

    def correction(self, net: Floats, scale: Floats, reduction: float) -> Floats:
        """A change of the weights that should cut their net inflow by the given factor."""
        flows, change = scale * self.exits, np.zeros_like(net)
        right = net / flows
        unit = float(np.abs(right).max())
        if not 0 < unit < math.inf:
            raise NotProved
        right /= unit

        def passed_on(inflows: Floats) -> Floats:
            """What a sweep takes of these inflows. Each is a share of the flow through its state."""
            waiting = inflows * flows
            self._sweep(waiting, change)
            if self._downstream is not None:
                compiled(sweep_again)(self._flows, self._downstream, waiting, change)
            waiting /= flows
            return np.subtract(inflows, waiting, out=waiting)

        reduction = min(max(_DEEPEST_REDUCTION, reduction), 1e-2)
        if not self._bicgstab_failed:
            inflows = bicgstab(passed_on, right, reduction, _SWEEPS_PER_CORRECTION // 2, self._report)
            self._bicgstab_failed = not np.linalg.norm(right - passed_on(inflows)) < np.linalg.norm(right) / 10
        if self._bicgstab_failed:
            from scipy.sparse.linalg import LinearOperator, gcrotmk

            # Slower by the sweep, but its residual never grows.
            operator = LinearOperator((len(net), len(net)), passed_on, dtype=np.float64)
            inner = int(np.clip(_KEPT_NUMBERS / (2 * len(net)), 4, 20))
            rounds = _SWEEPS_PER_CORRECTION // inner
            passed_on(
                gcrotmk(
                    operator,
                    right,
                    rtol=reduction,
                    m=inner,
                    k=inner // 2,
                    maxiter=rounds,
                    callback=lambda _: self._report(1),
                )[0]
            )
        return change * unit

    def _sweep(self, waiting: Floats, weights: Floats) -> None:
        self._sweeps += 1
        if self._sweeps > self._max_sweeps:
            raise NotProved
        compiled(sweep)(self._flows, waiting, weights)

    def _report(self, left: float) -> None:
        """`left` is about the share of the last imbalance that remains."""
        self._reached = min(self._reached, max(self._imbalance * left, self._enough))
        share = min(1, math.log(self._reached) / math.log(self._enough)) * (1 - _SHARE_OF_THE_PROOF)
        self._meter(share, f"sweep {self._sweeps:,}, imbalance {self._reached:.0e}, to become {self._enough:.0e}")
