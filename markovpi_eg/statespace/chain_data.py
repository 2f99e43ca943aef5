"""A finished CTMC, Interactive Markov Chain or open system as plain data, with no engine behind it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.language.syntax import Exact

SILENT = "tau"


@dataclass(frozen=True, eq=False)
class ChainData:
    """The generator in CSR form, with sorted indices and its diagonal. A row with no way out is empty."""

    indptr: NDArray[np.integer[Any]]
    indices: NDArray[np.integer[Any]]
    rates: NDArray[np.float64]
    initial: NDArray[np.float64]
    measures: dict[str, NDArray[np.float64]]
    deadlocks: NDArray[np.bool_]
    describe: Callable[[int], str]

    @property
    def states(self) -> int:
        return len(self.initial)


@dataclass(frozen=True, eq=False)
class Automaton:
    """State 0 is initial. A state has distinct reductions, or else (target, rate) delays, or neither."""

    reductions: list[list[dict[int, float]]]  # each is a distribution over its targets
    delays: list[list[tuple[int, float]]]
    measures: dict[str, NDArray[np.float64]]
    describe: Callable[[int], str]

    @property
    def states(self) -> int:
        return len(self.reductions)


@dataclass(frozen=True, eq=False)
class OpenSystem:
    """State 0 is initial. A label is an action, `SILENT`, or a number: a rate, or from one of `coins` a probability."""

    states: int
    transitions: list[tuple[int, str | Exact, int]]
    coins: set[int]
    describe: Callable[[int], str]
