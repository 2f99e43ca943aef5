"""Reads PRISM's `.tra` file, with the labels, rewards and states that `prism -importmodel NAME.all` would find."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from markovpi_eg.errors import InputError
from markovpi_eg.formats.lines import bad_line, no_ctmc, number, read_text
from markovpi_eg.formats.prism import companions
from markovpi_eg.formats.prism_rewards import read_with
from markovpi_eg.formats.rewards import Labels, unused_name
from markovpi_eg.formats.stored import ROUNDING, Floats, StoredChain, Transitions, assembled, transitions_of
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.model_warnings import warn

_HEAD = re.compile(r"((?:[ \t]*(?:#.*)?\n)*)(.*)\n?")
_ACTION = re.compile(r"[^\W\d]\w*")


class _File:
    """Comments, one line that says what follows, and rows."""

    def __init__(self, path: FilePath) -> None:
        head = _HEAD.match(text := read_text(path))
        assert head
        self.path, self.comments, self.heading, self.body = path, head[1], head[2].strip(), text[head.end() :]
        self._first = self.comments.count("\n")

    def sizes(self) -> tuple[int, int]:
        if not (found := re.fullmatch(r"(\d{1,18})\s+(\d{1,18})", self.heading)):
            raise self.bad_heading("the numbers of states and of entries, as PRISM writes them for a CTMC")
        return int(found[1]), int(found[2])

    def bad_heading(self, expected: str) -> InputError:
        return bad_line(self.path, self._first, self.heading, expected)

    def rows(self, read: Callable[[str], list[list[float]]], expected: str) -> Iterator[list[float]]:
        for index, line in enumerate(self.body.split("\n"), self._first + 1):
            try:
                yield from read(line) if line.strip() and not line.lstrip().startswith("#") else ()
            except ValueError:
                raise bad_line(self.path, index, line, expected) from None

    def table(self, width: int, rows: int, expected: str, read: Callable[[str], list[list[float]]]) -> Floats:
        """By columns. Most files are plain numbers, which numpy reads much faster than `read` does."""
        found = None
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            found = np.loadtxt(io.StringIO(self.body), ndmin=2)
        if found is None or found.shape[1] != width or not np.isfinite(found).all():
            found = np.array(list(self.rows(read, expected))).reshape(-1, width)
        if len(found) != rows:
            raise InputError(f"{self.path} should have {rows:,} entries, but has {len(found):,}")
        return found.T


def read_chain(path: FilePath) -> StoredChain:
    file = _File(path)
    kind = re.search(r"Transitions \((\w+)\)", file.comments)
    if kind and kind[1] != "CTMC":
        raise no_ctmc(path, kind[1])
    steps = _transitions(file)
    if not kind and steps.states > 2 and (abs(steps.by_source(steps.rates) - 1) <= ROUNDING).all():
        warn(f"each row of {path} sums to 1, as in a chain in discrete time. Its numbers are read as rates")
    states_file, labels_file = companions(path)
    rewards: dict[str, Floats] = {}
    for place, files in enumerate(read_with(Path(path)), 1):
        parts = [_File(one) for one in files]
        names = [found[1] for part in parts if (found := re.search(r'Reward structure:? *"(.+)"', part.comments))]
        name = unused_name(names[0] if names else f"reward{place}", rewards)
        rewards[name] = np.sum([_earnings(part, steps) for part in parts], axis=0)
    labels = _labels(_File(labels_file), steps.states) if labels_file.exists() else {}
    variables = _variables(_File(states_file), steps.states) if states_file.exists() else {}
    return assembled(path, steps, labels, rewards, variables)


def _transitions(file: _File) -> Transitions:
    states, entries = file.sizes()
    return transitions_of(file.path, states, *file.table(3, entries, "`source target rate`", _steps_in))


def _steps_in(line: str) -> list[list[float]]:
    """One, or in the row form, `source rate:target ...`, several. An action may follow each."""
    source, *words = line.split()
    if all(":" in word for word in words):
        pairs = [word.split(":")[:2] for word in words]
        return [[int(source), int(target), number(rate)] for rate, target in pairs]
    target, rate = words[:2] if len(words) == 3 and _ACTION.fullmatch(words[2]) else words
    return [[int(source), int(target), number(rate)]]


def _earnings(file: _File, steps: Transitions) -> Floats:
    """What the rewards of states, or those of transitions, earn in each state for each unit of time."""
    from scipy.sparse import csr_array

    states, entries = file.sizes()
    if states != steps.states:
        raise InputError(
            f"{file.path} is for {states:,} states, but the chain has {steps.states:,}. Move or delete it."
        )
    if Path(file.path).suffix == ".srew":
        sources, values = file.table(2, entries, "`state reward`", lambda line: _numbers(line.split(), 2))
        return _places(file, states, sources, sources).by_source(values)
    sources, targets, values = file.table(3, entries, "`source target reward`", _steps_in)
    places, rates = (
        _places(file, states, sources, targets),
        csr_array((steps.rates, steps[1:3]), shape=(states, states)),
    )
    return places.by_source(values * rates[places.sources, places.targets] if entries else values)


def _labels(file: _File, states: int) -> Labels:
    if not re.fullmatch(r'(?:\d+="[^"]*"\s*)+', file.heading):
        raise file.bad_heading('the names of the labels, as in `0="init" 1="deadlock"`')
    names = {int(index): name for index, name in re.findall(r'(\d{1,9})="([^"]*)"', file.heading)}

    def pairs(line: str) -> list[list[float]]:
        state, listed = line.split(":")
        if not (0 <= int(state) < states and all(int(label) in names for label in listed.split())):
            raise ValueError(line)
        return [[int(state), int(label)] for label in listed.split()]

    found = np.array(list(file.rows(pairs, "a state of the chain, and its labels")), np.int64).reshape(-1, 2)
    return {name: np.bincount(found[found[:, 1] == index, 0], minlength=states) > 0 for index, name in names.items()}


def _variables(file: _File, states: int) -> dict[str, Floats]:
    if not re.fullmatch(r"\(.*\)", file.heading):
        raise file.bad_heading("the names of the variables, as in `(x,y)`")
    names = re.findall(r"[^\s(),]+", file.heading)
    file.body = file.body.translate(str.maketrans(":(),", "    ")).replace("true", "1").replace("false", "0")
    width = 1 + len(names)
    numbers, *columns = file.table(width, states, "a state's values", lambda line: _numbers(line.split(), width))
    order = np.argsort(numbers)
    if not np.array_equal(numbers[order], np.arange(states)):
        raise InputError(f"{file.path} does not have each state once")
    return {name: column[order] for name, column in zip(names, columns, strict=True)}


def _places(file: _File, states: int, sources: Floats, targets: Floats) -> Transitions:
    return transitions_of(file.path, states, sources, targets, np.ones(len(sources)))


def _numbers(words: list[str], count: int) -> list[list[float]]:
    if len(words) != count:
        raise ValueError(words)
    return [[number(word) for word in words]]
