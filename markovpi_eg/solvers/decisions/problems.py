"""Brings each question into a form that a solver takes: the graph decides what it can, and end components go.

In each, `watched` are the states whose values matter, if not all do.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from markovpi_eg.errors import InputError
from markovpi_eg.solvers.arrays import Floats, Integers, Mask
from markovpi_eg.solvers.decisions.averages import best_averages
from markovpi_eg.solvers.decisions.graphs import (
    EndComponents,
    collapsed,
    end_components,
    forced,
    may_reach,
    spread,
    towards,
)
from markovpi_eg.solvers.decisions.horizons import best_at_time
from markovpi_eg.solvers.decisions.process import NO_CHOICE, Enclosure, Process, within
from markovpi_eg.solvers.decisions.totals import best_ending, best_total


def exactly(values: Floats) -> Enclosure:
    return Enclosure(values, values, values)


def best_outcome(
    process: Process, stops: Mask, final: Enclosure, staying: float, tolerance: float, watched: Integers | None = None
) -> Enclosure:
    """A run is worth what the state is that it stops at. If it never stops, it is worth `staying`."""
    process = process.stopped(stops)
    components = end_components(process, np.ones(len(process.owners), bool))
    members = np.flatnonzero(components.labels >= 0)
    members = members[np.unique(components.labels[members], return_index=True)[1]]
    worth = Enclosure(*[np.where(stops[members], array, staying) for array in final.at(members)[:3]])
    return _best_component(process, components, worth, tolerance, watched)


def best_average(process: Process, gains: Floats, tolerance: float, watched: Integers | None = None) -> Enclosure:
    components = end_components(process, np.ones(len(process.owners), bool))
    worth = best_averages(process, components, gains, tolerance / 2)
    return _best_component(process, components, worth, tolerance / 2, watched)


def most_until(
    process: Process, goal: Mask, gains: Floats, tolerance: float, watched: Integers | None = None
) -> Enclosure:
    """The greatest sum of gains before the goal. It is infinite if any scheduler may miss that."""
    process = process.stopped(goal)
    may_arrive, is_hopeful = forced(process, goal[process.owners])
    is_endless = may_reach(process, ~may_arrive)
    gains = np.where((goal | is_endless)[process.owners], 0, gains)
    found = best_total(process.stopped(is_endless), gains, tolerance, watched)
    assert found.policy is not None
    astray = np.where(may_arrive, towards(process, ~may_arrive), process.best(~is_hopeful))
    found.policy[is_endless] = astray[is_endless]
    may_gain = may_reach(process, np.logical_or.reduceat(gains != 0, process.first[:-1]))
    return _finished(found, goal | ~may_gain, is_endless)


def least_until(
    process: Process, goal: Mask, gains: Floats, tolerance: float, watched: Integers | None = None
) -> Enclosure:
    """The least sum of gains before the goal, over the schedulers that are sure to get there."""
    process, is_goal = process.stopped(goal), goal[process.owners]
    is_endless, is_risky = np.zeros(process.states, bool), np.zeros(len(gains), bool)
    while (hopeless := ~may_reach(process, goal, ~is_risky) & ~is_endless).any():
        is_endless, is_risky = forced(process, is_risky | hopeless[process.owners])
    is_usable = ~is_risky & ~is_goal
    if (gains[is_usable] < 0).any() and (gains[end_components(process, is_usable).inner] < 0).any():
        raise InputError("the least sum is not defined: a scheduler can gather a negative measure as long as it likes")
    kept = np.flatnonzero(is_usable | is_goal | is_endless[process.owners])
    usable, losses = process.stopped(is_endless).with_choices(kept), np.where(is_usable, -gains, 0)[kept]
    free = end_components(usable, is_usable[kept] & (losses == 0))
    quotient = collapsed(usable, free, may_stay=False)
    found = best_total(quotient.process, losses[quotient.choices], tolerance, quotient.of(watched), may_cycle=True)
    assert found.policy is not None
    is_zero = ~forced(quotient.process, losses[quotient.choices] != 0)[0][quotient.states] & (losses <= 0).all()
    policy = np.where(is_endless, NO_CHOICE, kept[spread(usable, free, quotient, found.policy)])
    return _finished(found.at(quotient.states).negated()._replace(policy=policy), goal | is_zero, is_endless)


def most_in_all(process: Process, gains: Floats, tolerance: float, watched: Integers | None = None) -> Enclosure:
    """The greatest sum of gains over a whole run. No end component has a negative one."""
    components = end_components(process, np.ones(len(gains), bool))
    is_endless = may_reach(process, np.logical_or.reduceat(components.inner & (gains > 0), process.first[:-1]))
    quotient = collapsed(process, components, may_stay=True)
    ending = quotient.process.stopped(np.bincount(quotient.states, is_endless) > 0)
    gains = np.where(is_endless[process.owners], 0, gains)
    found = best_total(ending, gains[quotient.choices], tolerance, quotient.of(watched)).at(quotient.states)
    return _finished(found, ~may_reach(process, np.logical_or.reduceat(gains != 0, process.first[:-1])), is_endless)


def least_in_all(process: Process, gains: Floats, tolerance: float, watched: Integers | None = None) -> Enclosure:
    """As `most_in_all`, for the least sum. That is finite only by coming to stay where nothing is gained."""
    idle = end_components(process, gains == 0)
    quotient = collapsed(process, idle, may_stay=True)
    ending, size = quotient.process, quotient.process.states
    # Staying becomes a step to one more state, the goal.
    stays = np.append(idle.inner[quotient.choices], False)[:, None].astype(np.float64)
    weights = csr_array(hstack([vstack([ending.weights, csr_array((1, size))]), csr_array(stays)], "csr"))
    whole = Process.of(np.append(ending.owners, size), weights, np.append(ending.is_timed, True))
    goal, gains = np.arange(size + 1) == size, np.append(gains[quotient.choices], 0)
    return least_until(whole, goal, gains, tolerance, quotient.of(watched)).at(quotient.states)


def best_by_time(
    process: Process, final: Enclosure, gains: Floats, time: float, tolerance: float, watched: Integers | None = None
) -> Enclosure:
    """The `final` value of the timed state that a run is in at that time, and its gains until then."""
    timed, has_gains = process.is_timed, gains.any()
    process = process if time else process.stopped(timed)
    ends = final.low[timed].min(), final.high[timed].max()
    if has_gains and time:
        ends = (-np.inf if gains.min() < 0 else ends[0]), (np.inf if gains.max() > 0 else ends[1])
    earns = np.logical_or.reduceat(gains > 0, process.first[:-1]) & bool(time)
    is_least = ~may_reach(process, earns | (timed & (final.high > ends[0])))
    is_most = ~forced(process, (timed & (final.low < ends[1]))[process.owners] | ((gains < 0) & bool(time)))[0]
    is_known = is_least | is_most
    if is_known[slice(None) if watched is None else watched].all():
        return within(exactly(np.zeros(process.states)), ends, is_least, is_most)
    return within(best_at_time(process, final, gains, time, tolerance, watched), ends, is_least, is_most)


def _best_component(
    process: Process, components: EndComponents, worth: Enclosure, tolerance: float, watched: Integers | None = None
) -> Enclosure:
    """A run is worth what the component is that it stays in. `worth` may have a policy for staying."""
    quotient = collapsed(process, components, may_stay=True)
    ending, stays = quotient.process, components.inner[quotient.choices]
    own = worth.at(components.labels[process.owners[quotient.choices]])
    ends = worth.low.min(), worth.high.max()
    is_least = ~may_reach(ending, np.logical_or.reduceat(stays & (own.high > ends[0]), ending.first[:-1]))
    falls_short, is_short = forced(ending, stays & (own.low < ends[1]))
    is_known = is_least | ~falls_short
    known = np.where(is_least, *ends)[ending.owners]

    def solve(final: Floats) -> Enclosure:
        gains = np.where(is_known[ending.owners], known, np.where(stays, final, 0))
        return best_ending(ending.stopped(is_known), gains, tolerance, quotient.of(watched))

    if ending.states == 1:
        found = own._replace(policy=np.zeros(1, np.intp))
    elif np.array_equal(worth.low, worth.high):
        found = solve(own.value)
    else:
        low, high = solve(own.low), solve(own.high)
        found = Enclosure((low.value + high.value) / 2, low.low, high.high, low.policy)
    assert found.policy is not None
    chosen = np.where(falls_short, found.policy, ending.best(~is_short))
    policy = spread(process, components, quotient, chosen)
    if worth.policy is not None:
        policy = np.where(stays[chosen][quotient.states], worth.policy, policy)
    return within(found, ends, is_least, ~falls_short).at(quotient.states)._replace(policy=policy)


def _finished(found: Enclosure, is_zero: Mask, is_endless: Mask) -> Enclosure:
    value, low, high = (np.where(is_endless, np.inf, np.where(is_zero, 0, array)) for array in found[:3])
    return Enclosure(value, low, high, found.policy)
