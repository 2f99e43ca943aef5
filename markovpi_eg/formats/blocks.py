"""Arrays become text a block at a time, so that a large chain needs little more memory than it has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.statespace.chain_data import ChainData

BLOCK_STATES = 4096


@dataclass(frozen=True, eq=False)
class OffDiagonal:
    """The entries off the diagonal in a span of rows, by source and then by target."""

    span: slice
    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    rates: NDArray[np.float64]

    def triples(self) -> Iterator[tuple[int, int, str]]:
        return zip(self.sources.tolist(), self.targets.tolist(), numerals(self.rates), strict=True)


def spans(length: int) -> Iterator[slice]:
    for start in range(0, length, BLOCK_STATES):
        yield slice(start, min(start + BLOCK_STATES, length))


def transitions(data: ChainData) -> Iterator[OffDiagonal]:
    for span in spans(data.states):
        bounds = data.indptr[span.start : span.stop + 1]
        entries = slice(bounds[0], bounds[-1])
        sources = np.repeat(np.arange(span.start, span.stop), np.diff(bounds))
        targets, rates = data.indices[entries].astype(np.intp), data.rates[entries]
        moves = (sources != targets) & (rates != 0)
        yield OffDiagonal(span, sources[moves], targets[moves], rates[moves])


def numeral(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(float(value)).removesuffix(".0")


def numerals(values: NDArray[np.float64]) -> list[str]:
    # A model has few distinct rates, and printing a float costs more than finding them.
    distinct, positions = np.unique(values, return_inverse=True)
    texts: list[str] = np.array([numeral(value) for value in distinct.tolist()], dtype=object)[positions].tolist()
    return texts
