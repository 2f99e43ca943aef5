"""The greatest gain per unit of time in each end component, with a proof of its error.

For any values at all, that average lies between the least and the greatest of what the timed states earn per unit of
time, changes of value included, if the values of the other states are their best choices' (Odoni's bounds).
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from markovpi_eg.solvers.arrays import Floats, Integers, Mask
from markovpi_eg.solvers.decisions.chains import chain_averages
from markovpi_eg.solvers.decisions.graphs import EndComponents, end_components, may_reach, towards
from markovpi_eg.solvers.decisions.iteration import FINEST, PolicyIteration, Reals
from markovpi_eg.solvers.decisions.process import Enclosure, Process, between, within
from markovpi_eg.solvers.decisions.totals import best_total
from markovpi_eg.solvers.graph import closed_classes
from markovpi_eg.solvers.tolerance import ROUNDOFF

_SPREAD_FORESEEN = 1e4  # of the values, against what one step earns
_FEW_STEPS = 16
_MARGIN = 1e-9  # for the rounding of a bound itself


def best_averages(process: Process, components: EndComponents, gains: Floats, tolerance: float) -> Enclosure:
    """By component; but the policy is by state. Time passes in every component, whatever the scheduler does there."""
    labels, policy = components.labels, process.best(components.inner)
    timed = np.flatnonzero(process.is_timed & (labels >= 0))
    least, most = (_by_label(pick, labels[timed], gains[process.first[timed]]) for pick in (np.minimum, np.maximum))
    choice_labels, is_timed = labels[process.owners], process.is_timed[process.owners]
    has_events = np.bincount(choice_labels[components.inner], (~is_timed & (gains != 0))[components.inner]) > 0
    is_most = ~has_events & (least == most)
    if (is_open := components.inner & ~(is_most | has_events)[choice_labels]).any():
        best = end_components(process, is_open & (~is_timed | (gains == most[choice_labels])))
        is_most[labels[best.labels >= 0]] = True
        heading = np.where(best.labels >= 0, process.best(best.inner), towards(process, best.labels >= 0, is_open))
        policy = np.where(heading >= 0, heading, policy)
    found = Enclosure(most.copy(), most.copy(), most.copy(), policy)
    if is_most.all():
        return found
    states = np.flatnonzero((labels >= 0) & ~is_most[labels])
    choices = np.flatnonzero(components.inner & ~is_most[choice_labels])
    owners = np.searchsorted(states, process.owners[choices])
    part = Process(owners, process.weights[choices][:, states], process.is_timed[states])
    part_labels = np.unique(labels[states], return_inverse=True)[1]
    if part.is_timed.all():
        solved = chain_averages(part, part_labels, gains[choices], tolerance)
    else:
        solved = _Averages(part, part_labels).solve(gains[choices], tolerance)
    assert solved.policy is not None
    policy[states] = choices[solved.policy]
    found.value[~is_most], found.low[~is_most], found.high[~is_most] = solved[:3]
    ends = np.where(has_events, -np.inf, least), np.where(has_events, np.inf, most)
    return within(found, ends, is_most, is_most)


class _Averages(PolicyIteration):
    """The average of a component is kept as the value of its first state, times a rate."""

    def __init__(self, process: Process, labels: Integers) -> None:
        super().__init__(process, process.first[:-1])
        self._labels, self._anchors = labels, np.unique(labels, return_index=True)[1]
        self._timed = timed = np.flatnonzero(process.is_timed)
        self._pace = 2.0 ** np.floor(
            np.log2(_by_label(np.maximum, labels[timed], process.totals[process.first[timed]]))
        )
        cells = process.first[timed], self._anchors[labels[timed]]
        self.feedback = csr_array((self._pace[labels[timed]], cells), process.weights.shape)
        self.policy = self._repaired(self.policy, np.ones(process.states, bool))

    def solve(self, gains: Floats, tolerance: float) -> Enclosure:
        values, steps = np.zeros(self.process.states, np.longdouble), _most_steps(self.process)
        share = max(FINEST, tolerance / _SPREAD_FORESEEN)
        while True:
            values = self.improved(gains, values, share).astype(np.longdouble)
            found = self._bounds(gains, values, steps)
            if share == FINEST or np.all(found.high - found.low <= tolerance * np.abs(found.value)):
                return found
            share = max(FINEST, share / 1e3)

    def _bounds(self, gains: Floats, values: Reals, steps: float) -> Enclosure:
        process, labels, timed = self.process, self._labels, self._timed
        advantages = self.advantages(gains, values)
        noise = self.noise(gains, values) + 4 * ROUNDOFF * np.abs(advantages)
        above = np.maximum.reduceat(advantages + noise, process.first[:-1])
        average, bounds = self._pace * values[self._anchors], []
        for gaps in ((noise - advantages)[self.policy], above):
            instant = steps * _by_label(np.maximum, labels, np.where(process.is_timed, 0, gaps))[labels[timed]]
            rates = process.totals[process.first[timed]]
            bound = _by_label(np.maximum, labels[timed], rates * (gaps[timed] + instant))
            bounds.append(bound + _MARGIN * np.abs(bound))
        low, high = average - bounds[0], average + bounds[1]
        return between(low, high, (low + high) / 2, self.policy)

    def _repaired(self, policy: Integers, has_changed: Mask) -> Integers:
        """Leave one closed class in each component. A new class earns more than the old, so all states head for it."""
        followed = self.process.with_choices(policy)
        classes = closed_classes(followed.weights)
        recurrent = np.flatnonzero(classes >= 0)
        if len(np.unique(classes[recurrent])) == len(self._anchors):
            return policy
        recurrent = recurrent[np.argsort(~has_changed[recurrent], kind="stable")]
        kept = classes[recurrent[np.unique(self._labels[recurrent], return_index=True)[1]]]
        arrives = may_reach(followed, np.isin(classes, kept))
        return np.where(arrives, policy, towards(self.process, arrives))


def _most_steps(process: Process) -> float:
    """A bound on the expected number of steps in one instant."""
    links, pending = process.graph(), ~process.is_timed
    for steps in range(_FEW_STEPS):
        if not pending.any():
            return steps
        pending &= links @ pending.astype(np.float64) > 0
    steps_taken = (~process.is_timed[process.owners]).astype(np.float64)
    return float(best_total(process.stopped(process.is_timed), steps_taken, 1e-2).high.max())


def _by_label(extreme: np.ufunc, labels: Integers, values: Reals) -> Floats:
    """The extreme of the values that have each label. Every label up to the largest must occur."""
    found = np.zeros(labels.max() + 1)
    found[labels] = rounded = values.astype(np.float64)
    extreme.at(found, labels, rounded)
    return found
