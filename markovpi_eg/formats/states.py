"""The states of a chain as a table."""

from __future__ import annotations

from collections.abc import Iterator

from markovpi_eg.formats.blocks import spans
from markovpi_eg.formats.tables import Cell, heading, write_csv
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.statespace.chain_data import ChainData


def write_states(path: FilePath, data: ChainData, initial: str = "initial") -> None:
    """A CSV row for each state: its number, its term, its initial probability under that heading, and each measure."""
    write_csv(path, state_columns(data, initial), _state_rows(data))


def state_columns(data: ChainData, initial: str = "initial") -> list[str]:
    fixed = ["state", "term", initial]
    return fixed + [heading(name, fixed) for name in data.measures]


def _state_rows(data: ChainData) -> Iterator[tuple[Cell, ...]]:
    for span in spans(data.states):
        states = range(span.start, span.stop)
        columns = [values[span].tolist() for values in (data.initial, *data.measures.values())]
        yield from zip(states, map(data.describe, states), *columns, strict=True)
