"""A process in which nothing is left to choose, by the methods for chains. Those lose no digits on a long run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from markovpi_eg.runtime.threads import one_thread
from markovpi_eg.solvers.arrays import Floats, Integers
from markovpi_eg.solvers.decisions.process import Enclosure, Process, between
from markovpi_eg.solvers.elimination import OutOfRange, sums_until_the_last
from markovpi_eg.solvers.graph import rates_of, with_hub
from markovpi_eg.solvers.ordering import narrow_ordering
from markovpi_eg.solvers.stationary import can_eliminate, rounding_allowance
from markovpi_eg.solvers.steady import long_run
from markovpi_eg.solvers.tolerance import ROUNDOFF, UNDERFLOW


def chain_totals(process: Process, gains: Floats) -> Enclosure | None:
    """The expected sum of gains until the run ends, which it can from every state. None if that is out of reach."""
    size, ends = process.states, process.totals == 0
    rates = rates_of(with_hub(process.weights, ends.astype(np.float64), np.zeros(size)))
    if not can_eliminate(ordering := narrow_ordering(rates)):
        return None
    ordering = replace(ordering, states=np.append(ordering.states[ordering.states != size], size))
    per_step = gains / np.where(ends, 1, process.totals)
    earnings = np.column_stack([np.maximum(per_step, 0), np.maximum(-per_step, 0), np.ones(size)])
    try:
        with np.errstate(all="ignore"), one_thread():
            sums, may_underflow = sums_until_the_last(rates, ordering, earnings)
            won, lost, steps = sums.T
            # Each step may have lost a probability that underflowed, and with it the largest of the sums.
            errors = may_underflow * UNDERFLOW * steps * (won + lost).max()
    except OutOfRange:
        return None
    errors += 2 * rounding_allowance(rates.T.tocsr(), np.arange(size + 1.0) // size) * (won + lost) + UNDERFLOW
    if not np.isfinite(errors).all():
        return None
    return between(won - lost - errors, won - lost + errors, won - lost, process.first[:-1])


def chain_averages(process: Process, labels: Integers, gains: Floats, tolerance: float) -> Enclosure:
    """The gain per unit of time in each closed class. All states are timed, and each has the label of its class."""
    firsts, initial = np.unique(labels, return_index=True)[1], np.zeros(process.states)
    initial[firsts] = share = 1 / len(firsts)
    found = long_run(rates_of(process.weights), initial, tolerance, gains[None, :])
    averages = np.bincount(labels, found.distribution * gains) / share
    errors = np.bincount(labels, (found.errors + 4 * ROUNDOFF * found.distribution) * np.abs(gains)) / share
    return between(averages - errors, averages + errors, averages, process.first[:-1])
