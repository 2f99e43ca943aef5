"""PRISM's filters, which make one result of the values that a query has in some states."""

from __future__ import annotations

import numpy as np

from markovpi_eg.queries import intervals
from markovpi_eg.solvers.arrays import Mask
from markovpi_eg.solvers.decisions.process import Enclosure, within
from markovpi_eg.solvers.tolerance import ROUNDOFF

BY_STATE = ("argmin", "argmax", "print", "printall")  # These have a value in each state.
MAY_BE_EMPTY = ("count", "sum", "forall", "exists")


def summary(kind: str, values: Enclosure) -> Enclosure:
    """One value, or two for `range`. The values of `count`, `forall` and `exists` are decided truths."""
    match kind:
        case "min" | "forall":
            return values.mapped(lambda part: part.min(initial=1 if kind == "forall" else np.inf, keepdims=True))
        case "max" | "exists":
            return values.mapped(lambda part: part.max(initial=0 if kind == "exists" else -np.inf, keepdims=True))
        case "range" | "values" if kind == "range" or len(values.value) > 1:
            return values.mapped(lambda part: np.array([part.min(), part.max()]))
        case "count" | "sum":
            return _total(values)
        case "avg":
            mean = intervals.apply("/", [_total(values), intervals.of_number(len(values.value))])
            least, most = values.low.min(), values.high.max()
            return within(mean, (least, most), np.array([least == most]), np.array([least == most]))
    return values.at(np.zeros(1, np.intp))  # of `state`, `first`, and `values` of one state


def least_among(values: Enclosure, states: Mask) -> Enclosure:
    """The truth that a state is one of these, and that none of them has a lower value."""
    is_possible = states & (values.low <= values.high[states].min(initial=np.inf))
    is_sure = is_possible & ((values.high <= values.low[states].min(initial=np.inf)) | (is_possible.sum() == 1))
    return Enclosure(is_sure.astype(np.float64), is_sure.astype(np.float64), is_possible.astype(np.float64))


def _total(values: Enclosure) -> Enclosure:
    """Whole numbers add up exactly, and any others with an error that grows with their count."""
    value, low, high, _ = values.mapped(lambda part: part.sum(keepdims=True))
    size = max(np.abs(values.low).sum(), np.abs(values.high).sum())
    is_whole = size < 2.0**53 and np.array_equal(values.low, values.high) and not (values.low % 1).any()
    rounding = 0 if is_whole or np.isinf(size) else len(values.value) * ROUNDOFF * size
    return Enclosure(value, low - rounding, high + rounding)
