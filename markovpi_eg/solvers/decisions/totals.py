"""The greatest expected sum of gains until the run ends, with a proof of its error.

If no choice has a positive advantage at u, then u is at least the greatest sum. If none of a policy's has a negative
one at l, then l is at most its sum. Both are v ± e, where e solves the same problem with v's advantages for gains.
That proof loses digits with the length of a run, so a chain on which it falls short is solved by elimination.
"""

from __future__ import annotations

import copy

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers.arrays import Floats, Integers, Mask
from markovpi_eg.solvers.decisions.chains import chain_totals
from markovpi_eg.solvers.decisions.graphs import may_reach, towards
from markovpi_eg.solvers.decisions.iteration import FINEST, PolicyIteration, Reals
from markovpi_eg.solvers.decisions.process import Enclosure, Process, between
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, NEGLIGIBLE, ROUNDOFF

_STEPS_FORESEEN = 2e4  # the first attempt is accurate enough for runs of this length
_NEAR, _LONGEST_INSTANT = 1e-15, 8
_UNPROVED = (
    "the solver reached its limit: from some state a run takes over 1e13 steps, so no error bound can be proved. "
    "Ask about a deadline, or make the goal less rare"
)


def best_total(
    process: Process, gains: Floats, tolerance: float, watched: Integers | None = None, may_cycle: bool = False
) -> Enclosure:
    """Every state can end. If a scheduler `may_cycle`, it loses without bound by that, and never by ending.

    The `watched` states, or else all, get the tolerance relative to their values, where that is within reach.
    """
    if found := _Totals(process, may_cycle).solve(gains, tolerance, watched):
        return found
    raise LimitError(_UNPROVED)


def best_ending(process: Process, gains: Floats, tolerance: float, watched: Integers | None) -> Enclosure:
    """As `best_total`, where only the choices that end have gains.

    Where values are too near one extreme to be told apart, a scheduler can linger there, and the proof fails. Those
    near the highest are then taken to be the highest, and those near the lowest get their digits by a shift to 0.
    """
    ends = process.totals == 0
    for shift in dict.fromkeys([0.0, gains[ends].min()]):
        iteration, shifted = _Totals(process, may_cycle=False), np.where(ends, gains - shift, 0)
        if not (found := iteration.solve(shifted, tolerance, watched)):
            policy, top = iteration.policy, shifted[ends].max()
            is_top = top - iteration.values <= _NEAR * iteration.sizes(shifted, iteration.values) + NEGLIGIBLE
            capped = np.where(is_top[process.owners], top, shifted)
            low = _Totals(process.with_choices(policy), False).solve(shifted[policy], tolerance, watched)
            high = low and _Totals(process.stopped(is_top), False).solve(capped, tolerance, watched)
            found = low and high and Enclosure(low.value, low.low, high.high, policy)
        if found:
            (value, below, above, best_policy), rounding = found, 4 * ROUNDOFF * abs(shift)
            return Enclosure(value + shift, below + shift - rounding, above + shift + rounding, best_policy)
    raise LimitError(_UNPROVED)


def _is_sharp(found: Enclosure, accuracy: float, watched: Integers | None) -> bool:
    value, low, high, _ = found if watched is None else found.at(watched)
    return bool(np.all((high - low) / 2 <= accuracy * np.abs(value) + NEGLIGIBLE))


class _Totals(PolicyIteration):
    def __init__(self, process: Process, may_cycle: bool) -> None:
        ends = process.totals == 0
        can_end = np.logical_or.reduceat(ends, process.first[:-1])
        super().__init__(process, np.where(can_end, process.best(ends), towards(process, can_end)))
        self._may_cycle = may_cycle
        self.values: Reals = np.zeros(process.states)

    def solve(self, gains: Floats, tolerance: float, watched: Integers | None) -> Enclosure | None:
        found = None
        for share in dict.fromkeys([max(FINEST, tolerance / _STEPS_FORESEEN), FINEST]):
            self.values = values = self.improved(gains, self.values, share).astype(np.longdouble)
            if self.equations.is_direct:  # no correction takes an earlier policy's value quite to 0
                values[~may_reach(self.process.with_choices(self.policy), gains[self.policy] != 0)] = 0
            if (errors := self._errors(gains, values, tolerance)) is not None:
                found = between(values - errors, values + errors, values, self.policy)
                if _is_sharp(found, tolerance, watched):
                    break
        if self.process.is_chain and not (found and _is_sharp(found, LEAST_ACCURACY, watched)):
            return chain_totals(self.process, gains) or found
        return found

    def _errors(self, gains: Floats, values: Reals, tolerance: float) -> Reals | None:
        """A proved bound on the error of each value, or None if the proof fails."""
        advantages, noise = self.advantages(gains, values), self.noise(gains, values)
        advantages[self.policy] = np.abs(advantages[self.policy])
        # The divisors are rounded sums, which scales an advantage but keeps its sign.
        excess = advantages + noise + 4 * ROUNDOFF * np.abs(advantages)
        needed = excess * self.divisors

        def is_proved(errors: Reals) -> bool:
            return bool(np.all(self.advantages(needed, errors) + self.noise(needed, errors) <= 0))

        guess = None if self.equations.is_direct else self._guessed_errors(gains, values, excess)
        if guess is not None and np.all(guess <= tolerance * np.abs(values)) and is_proved(guess):
            return guess
        slack = np.maximum(excess[self.policy], FINEST * self.sizes(gains, values)).astype(np.float64)
        slack += 0 if self.equations.is_direct else slack.max()
        generous = ((excess + slack[self.process.owners]) * self.divisors).astype(np.float64)
        errors = copy.copy(self).improved(generous, np.zeros(len(values)), 1, slack / 2).astype(np.longdouble)
        return errors if is_proved(errors) else None

    def _guessed_errors(self, gains: Floats, values: Reals, excess: Reals) -> Reals | None:
        """If every delay gains, a share of the values pays for each step's excess, and for the instant after it."""
        process = self.process
        is_delay = process.is_timed[process.owners] & ~self.ends
        if not is_delay.any() or not (least := np.abs(gains / self.divisors)[is_delay].min()):
            return None
        steps, most = np.zeros(process.states), 2 * max(0, excess.max())
        for _ in range(_LONGEST_INSTANT):
            ahead = np.where(is_delay | self.ends, 0, 1 + np.asarray(self._jumps @ steps))
            if np.array_equal(longest := np.maximum.reduceat(ahead, process.first[:-1]), steps):
                guess: Reals = most * (steps + (1 + steps.max()) / least * np.abs(values))
                return guess
            steps = longest
        return None

    def _repaired(self, policy: Integers, has_changed: Mask) -> Integers:
        if not self._may_cycle:
            return policy
        return np.where(may_reach(self.process.with_choices(policy), self.ends[policy]), policy, self.policy)
