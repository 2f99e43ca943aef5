"""What the builders ask about rates that read the state. `measures.rates` answers.

A *reading* is a part of a rate that adds up a weight for each fragment of the state, or takes the largest. The rate is
a function of its readings.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.syntax import Exact, Expression
from markovpi_eg.language.terms import Formula, Term
from markovpi_eg.statespace.families import Numbers

Words: TypeAlias = NDArray[np.signedinteger[Any]]


class Reading(NamedTuple):
    expression: Expression
    is_max: bool


class Plan(NamedTuple):
    parts: list[int]  # the numbers of its readings
    expression: Expression  # with a `reading_word` in the place of each


class Weighed(NamedTuple):
    """By fragment or state, an index among the distinct weights. None stands for one that is undefined."""

    codes: Numbers
    weights: list[Exact | None]


class Readings(Protocol):
    readings: list[Reading]

    def plan(self, formula: Formula, indices: Sequence[str] = ()) -> Plan | None:
        """None if it takes the whole state. The formula may have these indices left open, outside its readings."""

    def weigh(self, readings: Sequence[int], fragments: Numbers) -> list[Weighed]:
        """The moves of the fragments must be known."""

    def value_at(self, formula: Formula, totals: Mapping[int, Exact], indices: Mapping[str, int]) -> Exact:
        """Given the value of each reading. A rate that is undefined or negative is a `ModelError`."""

    def value(self, formula: Formula, state: State) -> Exact: ...

    def values(self, formula: Formula, starts: Words, words: Words, shift: int) -> Weighed:
        """In many states, which are laid out as `States` are."""

    def can_follow(self, formula: Formula) -> bool:
        """Whether it can be read before all states are known, without a slower way to build them."""

    def under_laws(self, laws: frozenset[str], term: Term) -> tuple[Definitions, Term]:
        """The job's definitions and one of its terms, with the marks that counts would need under these laws."""


def reading_word(reading: int) -> str:
    return f"#{reading}"
