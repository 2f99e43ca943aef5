"""The operators on a chain, for its start. Each is one of its own analyses, with some states stopped."""

from __future__ import annotations

import math

import numpy as np

from markovpi_eg.errors import ModelError
from markovpi_eg.language.queries import Operator
from markovpi_eg.solvers import poisson
from markovpi_eg.solvers.absorption import absorb
from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.decisions.process import Enclosure, within
from markovpi_eg.solvers.graph import rates_of, reachable, reaching
from markovpi_eg.solvers.passage import solve_passage
from markovpi_eg.solvers.stationary import rounding_allowance
from markovpi_eg.solvers.steady import SteadySolution, solve_steady
from markovpi_eg.solvers.tolerance import SMALLEST_TOLERANCE, UNDERFLOW, Overflow
from markovpi_eg.solvers.transient import solve_transient
from markovpi_eg.solvers.uniformization import UNIFORMIZATION


def from_start(
    generator: Sparse, initial: Floats, operator: Operator, operands: list[Mask], rewards: Floats, tolerance: float
) -> Enclosure:
    match operator.path:
        case "S":
            return mean_under(solve_steady(generator, initial, tolerance, rewards[None, :]), rewards)
        case "I":
            return _at_time(rates_of(generator), initial, rewards, operator.end, tolerance)
        case "C" if math.isinf(operator.end):
            rates = rates_of(generator)
            is_spent = ~reaching(rates, rewards != 0)
            if (rewards[reachable(rates, initial > 0) & ~reaching(rates, is_spent)] < 0).any():
                raise endless_loss(operator)
            return _gathered(rates_of(generator, is_spent), initial, is_spent, rewards, tolerance)
        case "C":
            found = solve_transient(generator, initial, rewards[None, :], [operator.end], tolerance)
            may_underflow = operator.end > 0 and rewards[reachable(rates_of(generator), initial > 0)].any()
            return _around(found.integrals[0, 0], found.integral_errors[0, 0] + UNDERFLOW * may_underflow)
        case "F":
            return _gathered(rates_of(generator, operands[0]), initial, operands[0], rewards, tolerance)
    if operator.is_late:
        return _later(generator, initial, operator, operands, max(tolerance / 4, SMALLEST_TOLERANCE))
    return _probability(generator, initial, operator, operands, tolerance)


def endless_loss(operator: Operator) -> ModelError:
    cause = "this total is not defined, since a negative measure can be gathered for ever"
    return operator.source.at.error(cause, "Give it a time: `C<=t`.")


def mean_under(solution: SteadySolution, rewards: Floats) -> Enclosure:
    error = (np.abs(rewards) * solution.errors).sum()
    return _among((rewards * solution.distribution).sum(), error, rewards[solution.errors > 0])


def stops_of(operator: Operator, operands: list[Mask]) -> Mask:
    """The states in which a path `U`, `G` or `F` is decided, once its time has come."""
    return {"U": ~operands[0] | operands[-1], "G": ~operands[0], "F": operands[0]}[operator.path]


def _probability(
    generator: Sparse, initial: Floats, operator: Operator, operands: list[Mask], tolerance: float
) -> Enclosure:
    rates, goal = rates_of(generator, stops_of(operator, operands)), operands[-1]
    if math.isfinite(operator.end):
        return _at_time(rates, initial, goal.astype(np.float64), operator.span, tolerance)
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
    first = solve_transient(rates, initial, is_alive[None, :].astype(np.float64), [operator.start], tolerance)
    alive = np.where(reached & is_alive, np.maximum(first.last_distribution, UNDERFLOW), 0)
    then = _probability(generator, alive / alive.sum(), operator, operands, tolerance)
    value, low, high = (alive.sum() * array[0] for array in (then.value, then.low, then.high))
    # Plain uniformization gives each probability a small relative error.
    error = 2 * first.error_bound * (high if first.method == UNIFORMIZATION else 1) + 4 * poisson.TAIL
    may_fail = then.low[0] < 1 or not is_alive[reached].all()
    return _among(value, error + max(value - low, high - value), np.array([not may_fail, then.high[0] > 0]))


def _at_time(rates: Sparse, initial: Floats, rewards: Floats, time: float, tolerance: float) -> Enclosure:
    possible = rewards[reachable(rates, initial > 0) if time else initial > 0]
    if possible.min() == possible.max():
        return _around(possible[0], 0)
    found = solve_transient(rates, initial, rewards[None, :], [time], tolerance)
    return _among(found.values[0, 0], found.value_errors[0, 0], possible)


def _gathered(rates: Sparse, initial: Floats, goal: Mask, rewards: Floats, tolerance: float) -> Enclosure:
    reached = reachable(rates, initial > 0)
    if not reaching(rates, goal)[reached].all():
        return _around(math.inf, 0)
    value, size, error = absorb(rates, initial, reached & ~goal, tolerance, earnings=rewards).gathered
    if not math.isfinite(size):
        raise Overflow("the goal is certain, but the sum until then is beyond the limit of float64 (about 1.8e308)")
    return _around(value, error + 2 * rounding_allowance(rates, initial) * size)


def _around(value: float, error: float) -> Enclosure:
    values = np.array([value], np.float64)
    return Enclosure(values, values - error, values + error)


def _among(value: float, error: float, possible: Floats | Mask) -> Enclosure:
    """Enclose a mean of the `possible` values, given that each of them has some weight."""
    ends = float(possible.min()), float(possible.max())
    is_exact = np.array([ends[0] == ends[1]])
    return within(_around(value, error), ends, is_exact, is_exact)
