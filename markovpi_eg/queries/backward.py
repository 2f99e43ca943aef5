"""The operators on a Markov automaton, for every state. A chain is one in which all states are timed."""

from __future__ import annotations

import math

import numpy as np

from markovpi_eg.language.queries import Operator
from markovpi_eg.queries.forward import endless_loss, stops_of
from markovpi_eg.solvers.arrays import Floats, Integers, Mask
from markovpi_eg.solvers.decisions import problems
from markovpi_eg.solvers.decisions.graphs import end_components
from markovpi_eg.solvers.decisions.problems import exactly
from markovpi_eg.solvers.decisions.process import Enclosure, Process


def optimum(
    process: Process,
    operator: Operator,
    operands: list[Mask],
    gains: Floats,
    tolerance: float,
    watched: Integers | None = None,
) -> Enclosure:
    """The operands count in timed states only. `watched` are the states that matter, if not all do."""
    is_least, nothing = operator.optimum == "min", np.zeros(process.states)
    if operator.path == "F":
        solve = problems.least_until if is_least else problems.most_until
        return solve(process, operands[0] & process.is_timed, gains, tolerance, watched)
    if operator.path == "C" and math.isinf(operator.end):
        if (gains[end_components(process, np.ones(len(gains), bool)).inner] < 0).any():
            raise endless_loss(operator)
        return (problems.least_in_all if is_least else problems.most_in_all)(process, gains, tolerance, watched)
    sign = -1.0 if is_least else 1.0
    if operator.path == "S":
        found = problems.best_average(process, sign * gains, tolerance, watched)
    elif operator.path == "C":
        found = problems.best_by_time(process, exactly(nothing), sign * gains, operator.end, tolerance, watched)
    elif operator.path == "I":
        final = exactly(sign * gains[process.first[:-1]])
        found = problems.best_by_time(process, final, 0 * gains, operator.end, tolerance, watched)
    else:
        found = _probability(process, operator, operands, sign, tolerance, watched)
    return found.negated() if is_least else found


def _probability(
    process: Process, operator: Operator, operands: list[Mask], sign: float, tolerance: float, watched: Integers | None
) -> Enclosure:
    stops, final = stops_of(operator, operands) & process.is_timed, exactly(np.where(operands[-1], sign, 0.0))
    gains, span = np.zeros(len(process.owners)), operator.span
    early = None if operator.is_late else watched
    if math.isinf(span):
        found = problems.best_outcome(process, stops, final, sign * (operator.path == "G"), tolerance, early)
    else:
        found = problems.best_by_time(process.stopped(stops), final, gains, span, tolerance, early)
    if not operator.is_late:
        return found
    return best_after_waiting(process, operator, operands[0] | (operator.path == "G"), found, tolerance, watched)


def best_after_waiting(
    process: Process, operator: Operator, is_alive: Mask, then: Enclosure, tolerance: float, watched: Integers | None
) -> Enclosure:
    """A run is worth the value of the state that it is in when the operator's times start, if it has stayed alive."""
    is_alive = is_alive | ~process.is_timed
    final, gains = then.mapped(lambda part: part * is_alive), np.zeros(len(process.owners))
    return problems.best_by_time(process.stopped(~is_alive), final, gains, operator.start, tolerance, watched)
