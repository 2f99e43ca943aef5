"""Finds the rates that lack a value, or are negative, in some state where their own guard holds.

`[t] true -> 2/x : ...` is fine if a partner blocks `t` whenever x is 0. An instance's rates are worked out when it
turns up, but a rate that reads the state only when its step is possible, so such a rate is made to read the state.
That is slower and always right. Only the ends of the ranges are tried, and a rate that is missed gives its error.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from contextlib import suppress

from markovpi_eg.errors import ModelError
from markovpi_eg.language.expressions import compile_expression
from markovpi_eg.language.syntax import Exact, Operation
from markovpi_eg.readers.algebra import TESTS, below, conditional, joined, words_in
from markovpi_eg.readers.network import Edge, Variable

_HARMLESS = ("+", "*", "min", "max", *TESTS)
_MOST_TRIED = 256  # combinations of values


def has_hazardous_rate(edge: Edge, variables: Mapping[str, Variable], values: Mapping[str, Exact]) -> bool:
    assert edge.rate
    names = [name for name in words_in(edge.rate) if name in variables]
    if not (names and any(isinstance(part, Operation) and part.operator not in _HARMLESS for part in below(edge.rate))):
        return False
    known = {*names, *values}
    if not known.issuperset(words_in(edge.rate)):
        return False
    guard = joined(edge.at, "and", [conjunct for conjunct in edge.guard if known.issuperset(words_in(conjunct))])
    rate = compile_expression(conditional(edge.at, guard, edge.rate), names, values)
    tried = itertools.product(*[_telling_values(variables[name], values) for name in names])
    try:
        return any(rate(dict(zip(names, row, strict=True))) < 0 for row in itertools.islice(tried, _MOST_TRIED))
    except ModelError:
        return True


def _telling_values(variable: Variable, values: Mapping[str, Exact]) -> list[Exact]:
    ends = [0, 2]
    for side, end in enumerate((variable.low, variable.high)):
        with suppress(ModelError):  # A constant may have no value yet.
            ends[side] = int(compile_expression(end, (), values)({})) if end else ends[side]
    low, high = ends
    return [value for value in dict.fromkeys((low, high, 0, low + 1, high - 1)) if low <= value <= high]
