"""`quantile` and `after` as first passages, which is how a truncated chain and a simulation answer them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from markovpi_eg.language.queries import Atom, Operator, Query, at_the_start
from markovpi_eg.language.syntax import Expression
from markovpi_eg.solvers.decisions.process import Enclosure


class AskedPassage(NamedTuple):
    goal: Expression
    after: str | None
    times: list[float]
    levels: list[float]
    part: str  # of the answer: `probability`, `mean`, `cdf` or `quantiles`


def passages_in(queries: list[Query], method: str) -> dict[Operator, AskedPassage]:
    """`method` is the option that cannot answer other operators after an event."""
    operators = [part for part in at_the_start(*queries) if isinstance(part, Operator)]
    return {operator: _asked(operator, method) for operator in operators if operator.is_quantile_or_after}


def enclosed(value: float, error: float) -> Enclosure:
    """With an infinite error, even an infinite value may be any."""
    low, high = (-math.inf, math.inf) if math.isinf(error) else (value - error, value + error)
    return Enclosure(*np.array([[value], [low], [high]]))


def _asked(operator: Operator, method: str) -> AskedPassage:
    source, goal = operator.source, operator.operands[-1]
    if not (isinstance(goal, Atom) and source.letter in "PTQ" and source.path.letter == "F") or operator.is_late:
        forms = "`P [ F b ]`, `P [ F<=t b ]`, `T [ F b ]` and `quantile`, with no operator in `b`"
        raise source.at.error(f"{method} answers `after` and `quantile` only as a passage", f"That is {forms}.")
    times, levels = [operator.end] * math.isfinite(operator.end), [operator.level] * (source.letter == "Q")
    part = "cdf" if times else {"P": "probability", "T": "mean", "Q": "quantiles"}[source.letter]
    return AskedPassage(goal.expression, operator.after, times, levels, part)
