"""An Interactive Markov Chain or an open system, written in the format that a file's ending picks."""

from __future__ import annotations

from collections.abc import Callable

from markovpi_eg.formats import aut, dot, drn
from markovpi_eg.runtime.files import FilePath, check_writable, ending_of
from markovpi_eg.statespace.chain_data import Automaton, OpenSystem

_WRITERS: dict[str, Callable[[FilePath, Automaton], None]] = {
    ".drn": drn.write_automaton,
    ".aut": aut.write_automaton,
    ".dot": dot.write_automaton,
}
_SUBJECT = "an Interactive Markov Chain"
_OPEN_WRITERS = {".aut": aut.write_open_system, ".dot": dot.write_open_system}
_OPEN_SUBJECT = "a labelled transition system"


def check_automaton_path(path: FilePath) -> None:
    """Refuse an unknown ending or an unwritable place, before the automaton is built."""
    ending_of(path, _WRITERS, _SUBJECT)
    check_writable(path)


def write_automaton(path: FilePath, automaton: Automaton) -> None:
    _WRITERS[ending_of(path, _WRITERS, _SUBJECT)](path, automaton)


def check_open_system_path(path: FilePath) -> None:
    ending_of(path, _OPEN_WRITERS, _OPEN_SUBJECT)
    check_writable(path)


def write_open_system(path: FilePath, system: OpenSystem) -> None:
    _OPEN_WRITERS[ending_of(path, _OPEN_WRITERS, _OPEN_SUBJECT)](path, system)
