"""The operators on a chain, for its start. Each is one of its own analyses, with some states stopped.

Operators that need the same analysis, with the same states stopped, can be answered together.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from markovpi_eg.errors import LimitError, ModelError
from markovpi_eg.language.queries import Operator
from markovpi_eg.queries.passages import enclosed
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.solvers.absorption import absorb
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.decisions.process import Enclosure, within
from markovpi_eg.solvers.graph import rates_of, reachable, reaching, restrict
from markovpi_eg.solvers.passage import FirstPassage, solve_passage
from markovpi_eg.solvers.stationary import rounding_allowance
from markovpi_eg.solvers.steady import SteadySolution, solve_steady
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, SMALLEST_TOLERANCE, UNDERFLOW, Overflow
from markovpi_eg.solvers.trajectory import Distribution
from markovpi_eg.solvers.transient import TransientSolver

_SHORTER = 16


class Asked(NamedTuple):
    operator: Operator
    operands: list[Mask]
    rewards: Floats

    @property
    def work(self) -> Hashable:
        """It is the same for those that can be answered together."""
        if timed := _as_timed(self):
            return "transient", np.packbits(timed.stops).tobytes()
        if self.operator.path == "F":
            return "sum", np.packbits(self.operands[0]).tobytes()
        return "steady" if self.operator.path == "S" else self.operator


class _Timed(NamedTuple):
    """The mean of some rewards at a time, or their integral until then."""

    stops: Mask
    rewards: Floats
    time: float
    is_integral: bool = False


def from_start(generator: Sparse, initial: Floats, together: Sequence[Asked], tolerance: float) -> list[Enclosure]:
    """All of them have the same `work`."""
    operator, operands, _ = together[0]
    if timed := list(filter(None, map(_as_timed, together))):
        return _by_time(generator, initial, timed, tolerance)
    rewards = np.array([asked.rewards for asked in together])
    match operator.path:
        case "S":
            solution = solve_steady(generator, initial, tolerance, rewards)
            return [mean_under(solution, row) for row in rewards]
        case "C":
            rates = rates_of(generator)
            is_spent = ~reaching(rates, rewards[0] != 0)
            if (rewards[0][reachable(rates, initial > 0) & ~reaching(rates, is_spent)] < 0).any():
                raise endless_loss(operator)
            return _gathered(rates_of(generator, is_spent), initial, is_spent, rewards, tolerance)
        case "F":
            return _gathered(rates_of(generator, operands[0]), initial, operands[0], rewards, tolerance)
    if operator.is_late:
        return [_later(generator, initial, operator, operands, max(tolerance / 4, SMALLEST_TOLERANCE))]
    return [_probability(generator, initial, operator, operands, tolerance)]


def after_an_event(generator: Sparse, start: tuple[Floats, float], asked: Asked, tolerance: float) -> Enclosure:
    """`start` is a distribution with its summed error, which counts as it does in a passage."""
    (initial, doubt), operator = start, asked.operator
    (found,) = from_start(generator, initial, [asked], tolerance)
    if found.low[0] == found.high[0]:
        return found
    if operator.reward and operator.path in ("F", "C") and math.isinf(operator.end):
        error = doubt * abs(found.value[0])
    else:
        error = (
            doubt
            * np.abs(asked.rewards).max(initial=not operator.reward)
            * (operator.end if operator.path == "C" else 1)
        )
    return Enclosure(found.value, found.low - error, found.high + error)


def quantile(generator: Sparse, start: tuple[Floats, float], goal: Mask, level: float, tolerance: float) -> Enclosure:
    passage = FirstPassage(generator, start[0], goal, tolerance, doubt=start[1])
    (time,), (error,) = passage.quantiles([level], passage.outcome(is_all_that_is_asked=False)[0])
    return enclosed(time, error)


def endless_loss(operator: Operator) -> ModelError:
    cause = "this total is not defined, since a negative measure can be gathered for ever"
    return operator.source.at.error(cause, "Give it a time: `C<=t`.")


def mean_under(solution: SteadySolution, rewards: Floats) -> Enclosure:
    error = (np.abs(rewards) * solution.errors).sum()
    return _among((rewards * solution.distribution).sum(), error, rewards[solution.errors > 0])


def stops_of(operator: Operator, operands: list[Mask]) -> Mask:
    """The states in which a path `U`, `G` or `F` is decided, once its time has come."""
    return {"U": ~operands[0] | operands[-1], "G": ~operands[0], "F": operands[0]}[operator.path]


def _as_timed(asked: Asked) -> _Timed | None:
    operator, operands, rewards = asked
    if math.isinf(operator.end) or operator.path not in ("I", "C", "U", "G"):
        return None
    if operator.path in ("I", "C"):
        return _Timed(np.zeros(len(rewards), bool), rewards, operator.end, is_integral=operator.path == "C")
    if not operator.is_late:
        return _Timed(stops_of(operator, operands), operands[-1].astype(np.float64), operator.span)
    is_alive = operands[0] | (operator.path == "G")
    return None if operator.span else _Timed(~is_alive, (is_alive & operands[-1]).astype(np.float64), operator.end)


def _probability(
    generator: Sparse, initial: Floats, operator: Operator, operands: list[Mask], tolerance: float
) -> Enclosure:
    stops, goal = stops_of(operator, operands), operands[-1]
    if math.isfinite(operator.end):
        return _by_time(generator, initial, [_Timed(stops, goal.astype(np.float64), operator.span)], tolerance)[0]
    rates = rates_of(generator, stops)
    if operator.path == "G":
        goal = ~reaching(rates, ~goal)
    is_hopeful = reaching(rates, goal)[reachable(rates, initial > 0)]
    if is_hopeful.all() or not is_hopeful.any():
        return _around(float(is_hopeful[0]), 0)
    found = solve_passage(rates, initial, goal, (), tolerance)
    return _among(found.probability, found.probability * found.error_bound + UNDERFLOW, is_hopeful)


def _later(generator: Sparse, initial: Floats, operator: Operator, operands: list[Mask], tolerance: float) -> Enclosure:
    """A path whose times start after 0 goes on from the distribution at that time."""
    is_alive = operands[0] | (operator.path == "G")
    rates = rates_of(generator, ~is_alive)
    reached = reachable(rates, initial > 0) if operator.start else initial > 0
    if not is_alive[reached].any():
        return _around(0, 0)
    solver = TransientSolver(rates, initial, is_alive[None, :].astype(np.float64), tolerance)

    def from_then_on(first: Distribution) -> tuple[Enclosure, float, float]:
        alive = np.where(reached & is_alive, np.maximum(first.probabilities, UNDERFLOW), 0)
        then = _probability(generator, alive / alive.sum(), operator, operands, tolerance)
        value, low, high = (alive.sum() * array[0] for array in (then.value, then.low, then.high))
        return then, value, 2 * (first.share * high + first.rest) + max(value - low, high - value)

    first = solver.at([operator.start])
    then, value, error = from_then_on(first.last)
    if first.last.is_rough and then.high[0] > 0 and first.last.rest > max(tolerance, LEAST_ACCURACY) * value:
        with suppress(LimitError):  # The bound then shows what is lacking.
            if (sharper := solver.sharp_distribution(operator.start)).rest < first.last.rest:
                then, value, error = from_then_on(sharper)
    may_fail = then.low[0] < 1 or not is_alive[reached].all()
    return _among(value, error, np.array([not may_fail, then.high[0] > 0]))


def _by_time(generator: Sparse, initial: Floats, together: list[_Timed], tolerance: float) -> list[Enclosure]:
    """All of them have the same stops."""
    rates = rates_of(generator, together[0].stops)
    reached = np.flatnonzero(reachable(rates, initial > 0))
    possible = [timed.rewards[reached if timed.time else initial > 0] for timed in together]
    found = [_around(values[0], 0) for values in possible]
    is_open = [
        timed.is_integral or values.min() < values.max() for timed, values in zip(together, possible, strict=True)
    ]
    pending = {number: timed for number, timed in enumerate(together) if is_open[number]}
    rates = restrict(rates, reached) if pending else rates
    while pending:
        # A far shorter time costs little by itself, while its measure would slow down the whole run.
        shortest = max(timed.time for timed in pending.values()) / _SHORTER
        run = {number: pending.pop(number) for number, timed in list(pending.items()) if timed.time >= shortest}
        restricted = [timed._replace(rewards=timed.rewards[reached]) for timed in run.values()]
        results = _one_run(rates, initial[reached], restricted, tolerance)
        for (number, timed), (value, error) in zip(run.items(), results, strict=True):
            if timed.is_integral:
                found[number] = _around(value, error + UNDERFLOW * (timed.time > 0 and possible[number].any()))
            else:
                found[number] = _among(value, error, possible[number])
    return found


def _one_run(rates: Sparse, initial: Floats, together: list[_Timed], tolerance: float) -> list[tuple[float, float]]:
    """Each result with its error."""
    distinct = Numbering[bytes]()
    cells = [
        (int(timed.is_integral), distinct(timed.rewards.astype(np.float64).tobytes()), at)
        for at, timed in enumerate(together)
    ]
    rewards = np.array([np.frombuffer(row) for row in distinct.keys])
    is_wanted = np.zeros((2, len(rewards), len(together)), bool)
    is_wanted[tuple(np.transpose(cells))] = True
    found = TransientSolver(rates, initial, rewards, tolerance).at([timed.time for timed in together], is_wanted)
    results, errors = np.array([[found.values, found.integrals], [found.value_errors, found.integral_errors]])
    return [(results[cell], errors[cell]) for cell in cells]


def _gathered(rates: Sparse, initial: Floats, goal: Mask, rewards: Floats, tolerance: float) -> list[Enclosure]:
    reached = reachable(rates, initial > 0)
    if not reaching(rates, goal)[reached].all():
        return [_around(math.inf, 0)] * len(rewards)
    gathered = absorb(rates, initial, reached & ~goal, tolerance, earnings=rewards).gathered
    if not np.isfinite(gathered[:, 1]).all():
        raise Overflow("the goal is certain, but the sum until then is beyond the limit of float64 (about 1.8e308)")
    share = 2 * rounding_allowance(rates, initial)
    return [_around(value, error + share * size) for value, size, error in gathered]


def _around(value: float, error: float) -> Enclosure:
    values = np.array([value], np.float64)
    return Enclosure(values, values - error, values + error)


def _among(value: float, error: float, possible: Floats | Mask) -> Enclosure:
    """Enclose a mean of the `possible` values, given that each of them has some weight."""
    ends = float(possible.min()), float(possible.max())
    is_exact = np.array([ends[0] == ends[1]])
    return within(_around(value, error), ends, is_exact, is_exact)
