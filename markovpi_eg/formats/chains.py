"""A CTMC, written in the format that a file's ending picks."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from markovpi_eg.formats import dot, drn, matrix_market, npz, prism
from markovpi_eg.formats.blocks import spans
from markovpi_eg.formats.tables import Cell, heading, write_csv
from markovpi_eg.runtime.files import FilePath, check_writable, ending_of
from markovpi_eg.statespace.chain_data import ChainData

_WRITERS: dict[str, Callable[[FilePath, ChainData], None]] = {
    ".npz": npz.write_chain,
    ".mtx": matrix_market.write_chain,
    ".tra": prism.write_chain,
    ".drn": drn.write_chain,
    ".dot": dot.write_chain,
}


def check_chain_path(path: FilePath) -> None:
    """Refuse an unknown ending or an unwritable place, before the chain is built."""
    ending = ending_of(path, _WRITERS, "a chain")
    check_writable(path)
    if ending == ".tra":
        for companion in prism.companions(path):
            check_writable(companion)


def write_chain(path: FilePath, data: ChainData) -> None:
    _WRITERS[ending_of(path, _WRITERS, "a chain")](path, data)


def read_chain(path: FilePath) -> ChainData:
    """The chain in a `.npz` file. The file holds no terms, so states are described by number."""
    arrays = npz.read_arrays(path)
    return ChainData(
        indptr=arrays["indptr"],
        indices=arrays["indices"],
        rates=arrays["data"],
        initial=arrays["initial"],
        measures=npz.measures_in(arrays),
        deadlocks=arrays["deadlocks"],
        describe="state {}".format,
    )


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
