"""Where and when a chain leaves a set of transient states.

The chain is restarted whenever it leaves. By the renewal-reward theorem, the stationary weights of the restarted
chain are the expected sojourn times. A rare exit then costs no accuracy, as it would in a linear system.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovpi_eg.solvers.arrays import Floats, Mask, Sparse
from markovpi_eg.solvers.graph import restrict, sources_of, with_hub
from markovpi_eg.solvers.stationary import stationary_weights

GRAPH = "graph analysis"


@dataclass(frozen=True)
class Absorption:
    """The distribution of the first state outside the set, and the mean time until then (infinite on overflow)."""

    arrival: Floats
    mean_time: float
    method: str
    arrival_errors: Floats  # rounding aside
    gathered: Floats  # by row of the `earnings`: their sum, that of their sizes, and its error


def absorb(
    rates: Sparse,
    initial: Floats,
    transient: Mask,
    tolerance: float,
    goal: Mask | None = None,
    rewards: Floats | None = None,
    earnings: Floats | None = None,
) -> Absorption:
    """Where the chain ends up when it leaves the `transient` states, each of which must be reachable.

    The mean time and arrival in the goal keep their relative accuracy, however rare. So do the `rewards` at arrival,
    and the rows of `earnings` per unit of time on the way, where that is within reach.
    """
    arrival = np.where(transient, 0.0, initial)
    states = np.flatnonzero(transient)
    earned = np.zeros((0, len(states))) if earnings is None else earnings[:, states]
    if not len(states):
        return Absorption(arrival, 0.0, GRAPH, np.zeros_like(arrival), np.zeros((len(earned), 3)))
    mass = float(initial[states].sum())
    leaving = (rates @ (~transient).astype(np.float64))[states]
    restarted = with_hub(restrict(rates, states), leaving, initial[states] / mass)

    def inflow(values: Floats) -> Floats:
        return np.append(np.asarray(rates @ values)[states], 0)

    watched = [np.append(np.ones(len(states)), 0), np.append(np.zeros(len(states)), 1), np.append(leaving, 0)]
    if goal is not None:
        watched.append(inflow(goal.astype(np.float64)))
    wanted = np.array([inflow(row) for row in ([] if rewards is None else rewards)]).reshape(-1, len(states) + 1)
    wanted = np.vstack([wanted, np.pad(np.abs(earned), ((0, 0), (0, 1)))])
    found, method = stationary_weights(restarted, np.array(watched), wanted, tolerance)

    exits = np.flatnonzero(transient[sources_of(rates)] & ~transient[rates.indices])
    sources = np.searchsorted(states, sources_of(rates)[exits])
    flows, errors = found[sources].times(rates.data[exits]).shares()
    arrival += mass * np.bincount(rates.indices[exits], flows, len(arrival))
    arrival_errors = mass * np.bincount(rates.indices[exits], errors, len(arrival)).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        weights, unit = found.weights, int(found.weights.exponents[-1])
        sojourns, gaps = (wide[:-1].in_units(unit) * (mass / weights.mantissas[-1]) for wide in (weights, found.errors))
        sizes = np.abs(earned) @ sojourns
        restarts = float(found.errors[-1:].in_units(unit)[0] / weights.mantissas[-1])
        gathered = np.column_stack([earned @ sojourns, sizes, np.abs(earned) @ gaps + 2 * restarts * sizes])
        return Absorption(arrival, float(sojourns.sum()), method, arrival_errors, gathered)
