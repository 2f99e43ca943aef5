"""Keeps a table packed for the compiled loops, and answers their requests by asking the e-graph."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.packing import (
    EVENT,
    FIRST_TARGET,
    INPUT_BITS,
    IS_INEXACT,
    IS_UNIFORM,
    LAST_TARGET,
    LONGEST_TARGET,
    MOST_BRANCHES,
    MOST_EDGES,
    MOVE,
    OUTPUT_BITS,
    PORT_BITS,
    RATED_INPUT_BITS,
    RATED_OUTPUT_BITS,
    RECORD,
    REDUCES,
    REQUESTED,
    UNKNOWN,
    Rules,
    Scratch,
)
from markovpi_eg.kernel.steps import meeting_key, meeting_slot
from markovpi_eg.language.syntax import Exact
from markovpi_eg.statespace.space import pack
from markovpi_eg.statespace.table import NO_COURIER, Row, Table

if TYPE_CHECKING:
    from markovpi_eg.engines.egraph.engine import EGraphEngine

_LARGEST_SCALE = 1 << 40
_FEWEST_GUESSES, _MOST_AHEAD, _ROUNDS_AHEAD = 64, 20_000, 4
_UNKNOWN_RECORD = [UNKNOWN, UNKNOWN] + [0] * (RECORD - 2)


class PackedTable:
    """Rates are kept times `scale`, as whole numbers, so that their sums are exact. It is None once they cannot be."""

    def __init__(self, engine: EGraphEngine, table: Table, is_uniform: bool, is_scaled: bool) -> None:
        self.scale = 1 if is_scaled else None
        self.rules = Rules(_integers(0), _integers(0), np.zeros(0), _integers(0), _integers(3 * 16))
        self.scratch = Scratch(
            registers=_integers(4), requests=_integers(8192), words=_integers(4096), starts=_integers(512),
            weights=np.zeros(512), hashes=_integers(512), events=_integers(EVENT * 512), event_weights=np.zeros(512),
            edges=_integers(2 * MOST_EDGES), edge_weights=np.zeros(MOST_EDGES), marks=_integers(MOST_BRANCHES + 1),
        )  # fmt: skip
        self.scratch.registers[IS_UNIFORM] = is_uniform
        self._engine, self._table = engine, table
        self._rows_packed = self._meetings_packed = self._moves = self._targets = 0
        self._reached: dict[int, None] = {}  # the fragments that moves lead to
        self._guesses: list[int] = []  # those whose own moves cost next to nothing
        self._new_moves: list[tuple[int, int, int, int, int]] = []
        self._new_rates: list[Exact] = []
        self._new_targets: list[int] = []

    def answer(self) -> None:
        """Supply what a loop has requested, and as many guesses as there are fragments already."""
        registers, table = self.scratch.registers, self._table
        keys = self.scratch.requests[: registers[REQUESTED]].tolist()
        registers[REQUESTED] = 0
        fragments = [key for key in keys if not key >> 32]
        table.load(fragments)
        for fragment in fragments:
            if fault := table.rows[fragment].moves.fault:
                raise ModelError(*fault.args)
        table.load_meetings(((key >> 32) - 1, key & 0xFFFFFFFF) for key in keys if key >> 32)
        self._guess(2 * len(table.rows) + _FEWEST_GUESSES)

    def load_ahead(self) -> None:
        """Load what the fragments so far could lead to, if that is little. A small model then needs nothing more."""
        table = self._table
        for _ in range(_ROUNDS_AHEAD):
            self._guess(_MOST_AHEAD if table.engine.window.is_complete else _FEWEST_GUESSES)
            fragments = [fragment for fragment in self._reached if fragment not in table.rows]
            couriers = {
                (o.port, o.courier) for row in table.rows.values() for o in row.outputs if o.courier != NO_COURIER
            }
            if max(len(couriers), len(fragments)) > _FEWEST_GUESSES:
                return
            pairs = [(c, f) for port, c in sorted(couriers) for f, row in table.rows.items() if port in row.inputs]
            if len(pairs) > _FEWEST_GUESSES:
                return
            table.load(fragments)
            table.load_meetings(pairs)
            self.catch_up()

    def _guess(self, most: int) -> None:
        self._take_news()
        while self._guesses and len(self._table.rows) < most:
            guesses, self._guesses = self._guesses, []
            self._table.load(guesses)
            self._take_news()
        self._write()

    def push(self, weighted: Iterable[tuple[State, float]]) -> int:
        """Put states on the empty stack. Returns their number."""
        states = list(weighted)
        words = [word for state, _ in states for word in pack(state)]
        while len(words) >= len(self.scratch.words) or len(states) + 2 >= len(self.scratch.starts):
            self.grow_scratch()
        self.scratch.words[: len(words)] = words
        self.scratch.starts[1 : len(states) + 1] = np.cumsum([len(state) for state, _ in states])
        self.scratch.weights[: len(states)] = [weight for _, weight in states]
        return len(states)

    def catch_up(self) -> None:
        """Pack what Python has asked the table meanwhile."""
        self._take_news()
        self._write()

    def scaled(self, rate: Exact) -> float:
        if self.scale is None or self.scale % rate.denominator:
            self.scratch.registers[IS_INEXACT] = 1
        return rate.numerator * (self.scale or 1) / rate.denominator

    def grow_scratch(self) -> None:
        scratch = self.scratch
        for array in (
            scratch.words,
            scratch.starts,
            scratch.weights,
            scratch.hashes,
            scratch.events,
            scratch.event_weights,
        ):
            array.resize(2 * len(array), refcheck=False)

    def _take_news(self) -> None:
        rows, meetings = self._table.rows, self._table.meetings
        for fragment in reversed(list(islice(reversed(rows), len(rows) - self._rows_packed))):
            self._cover(fragment)
            if not rows[fragment].moves.fault:
                record = self._record(rows[fragment])
                self.rules.fragments[RECORD * fragment : RECORD * (fragment + 1)] = record
        for pair in reversed(list(islice(reversed(meetings), len(meetings) - self._meetings_packed))):
            first = self._moves + len(self._new_moves)
            for answer in meetings[pair]:
                self._add_move(answer.multiplicity, answer.target)
            self._meetings_packed += 1
            self._add_meeting(meeting_key(*pair), first, first + len(meetings[pair]))
        self._rows_packed = len(rows)

    def _record(self, row: Row) -> list[int]:
        port_rates, moves = self._table.port_rates, self._new_moves
        record = [REDUCES if row.reductions else 0] * 2 + [0, 0, self._moves + len(moves)]
        for reduction in row.reductions:
            self._add_move(reduction.multiplicity, reduction.target, port=reduction.is_sole)
        record.append(self._moves + len(moves))
        for delay in row.delays:
            self._add_move(delay.multiplicity, delay.target, delay.rate)
        record.append(self._moves + len(moves))
        for port, multiplicity, target, courier in row.outputs:
            record[RATED_OUTPUT_BITS if port_rates[port] else OUTPUT_BITS] |= 1 << port % PORT_BITS
            self._add_move(multiplicity, target, port_rates[port] or 0, port, courier)
        record.append(self._moves + len(moves))
        for port, inputs in row.inputs.items():
            record[RATED_INPUT_BITS if port_rates[port] else INPUT_BITS] |= 1 << port % PORT_BITS
            # Where names pass, one meeting answers for all the inputs on the port.
            for half in inputs[:1] if self._table.ports.keys[port][1] else inputs:
                self._add_move(half.multiplicity, half.target, port=port)
        return [*record, self._moves + len(moves)]

    def _add_move(
        self, multiplicity: int, target: State, rate: Exact = 0, port: int = 0, courier: int = NO_COURIER
    ) -> None:
        first = self._targets + len(self._new_targets)
        self._new_moves.append((multiplicity, first, first + len(target), port, courier))
        self._new_rates.append(rate)
        self._new_targets += pack(target)
        for fragment, _ in target:
            if fragment not in self._reached:
                self._reached[fragment] = None
                self._cover(fragment)
                if not self._engine.has_binders(fragment):
                    self._guesses.append(fragment)

    def _cover(self, fragment: int) -> None:
        """Make room for the records up to this fragment's."""
        records = self.rules.fragments
        if RECORD * fragment >= (size := len(records)):
            records.resize(RECORD * 2 * (fragment + 1), refcheck=False)
            records[size:].reshape(-1, RECORD)[:] = _UNKNOWN_RECORD

    def _add_meeting(self, key: int, first: int, last: int) -> None:
        slots = self.rules.meetings
        entries = [[key, first, last]]
        if 6 * self._meetings_packed > len(slots):
            entries += [entry for entry in slots.reshape(-1, 3).tolist() if entry[0]]
            self.rules = self.rules._replace(meetings=(slots := _integers(4 * len(slots))))
        for entry in entries:
            slot = meeting_slot(slots.data, entry[0])
            slots[slot : slot + 3] = entry

    def _write(self) -> None:
        if not self._new_moves:
            return
        rules, registers = self.rules, self.scratch.registers
        if self.scale is not None:
            scale = math.lcm(self.scale, *{rate.denominator for rate in self._new_rates})
            before, self.scale = self.scale, scale if scale <= _LARGEST_SCALE else None
            rescale(rules.rates, before, self.scale)
        moves = np.array(self._new_moves, np.int64)
        registers[LONGEST_TARGET] = max(
            registers[LONGEST_TARGET], (moves[:, LAST_TARGET] - moves[:, FIRST_TARGET]).max()
        )
        _append(rules.moves, MOVE * self._moves, moves.ravel())
        _append(rules.rates, self._moves, [self.scaled(rate) for rate in self._new_rates])
        _append(rules.targets, self._targets, self._new_targets)
        self._moves += len(moves)
        self._targets += len(self._new_targets)
        self._new_moves, self._new_rates, self._new_targets = [], [], []


def rescale(rates: NDArray[np.float64], before: int | None, after: int | None) -> None:
    if before and not after:
        rates /= before
    elif before and after and after != before:
        rates *= after // before


def ensure(array: NDArray[Any], size: int) -> None:
    """Grow an array in place. Large ones are remapped, not copied, so the peak stays near what is used."""
    if size > len(array):
        array.resize(size + (size if size < 1 << 20 else size // 4), refcheck=False)


def _append(array: NDArray[Any], used: int, values: Any) -> None:
    ensure(array, used + len(values))
    array[used : used + len(values)] = values


def _integers(size: int) -> NDArray[np.int64]:
    return np.zeros(size, np.int64)
