"""The formats of a chain, an Interactive Markov Chain and an open system. A file's ending picks one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from markovpi_eg.formats import aut, dot, drn, drn_reader, matrix_market, npz, prism, prism_reader, umb
from markovpi_eg.formats.stored import StoredChain
from markovpi_eg.runtime.files import FilePath, check_writable, ending_of, write_text
from markovpi_eg.statespace.chain_data import Automaton, ChainData, OpenSystem

Data = TypeVar("Data")


@dataclass(frozen=True)
class Formats(Generic[Data]):
    subject: str  # what messages call the data
    writers: dict[str, Callable[[FilePath, Data], None]]  # by ending

    def check(self, path: FilePath) -> None:
        """Refuse an unknown ending or an unwritable place, before the data is built."""
        ending = ending_of(path, self.writers, self.subject)
        check_writable(path)
        if ending == ".tra":
            for companion in prism.companions(path):
                check_writable(companion)

    def write(self, path: FilePath, data: Data) -> None:
        self.writers[ending_of(path, self.writers, self.subject)](path, data)


def read_chain(path: FilePath) -> StoredChain:
    """A file with another ending is taken for `.npz`."""
    readers = {".mtx": matrix_market, ".tra": prism_reader, ".drn": drn_reader, ".umb": umb}
    found: StoredChain = readers.get(Path(path).suffix.lower(), npz).read_chain(path)
    return found


def _as_text(lines_of: Callable[[Data], Iterable[str]]) -> Callable[[FilePath, Data], None]:
    return lambda path, data: write_text(path, lines_of(data))


CHAIN_FORMATS = Formats[ChainData](
    "a chain",
    {
        ".npz": npz.write_chain,
        ".mtx": matrix_market.write_chain,
        ".tra": prism.write_chain,
        ".drn": drn.write_chain,
        ".umb": umb.write_chain,
        ".dot": _as_text(dot.chain_lines),
    },
)
AUTOMATON_FORMATS = Formats[Automaton](
    "an Interactive Markov Chain",
    {".drn": drn.write_automaton, ".aut": _as_text(aut.automaton_lines), ".dot": _as_text(dot.automaton_lines)},
)
OPEN_SYSTEM_FORMATS = Formats[OpenSystem](
    "a labelled transition system", {".aut": _as_text(aut.open_system_lines), ".dot": _as_text(dot.open_system_lines)}
)
