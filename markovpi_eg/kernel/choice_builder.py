"""Runs the loop that lists a Markov automaton, and serves it with moves and memory."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.arrays import columns, ensure, grow_scratch, integers
from markovpi_eg.kernel.choices import CHOICES, IS_TANGIBLE, WANTS_ALL, ChoiceRows, list_choices
from markovpi_eg.kernel.found import COUNT_BITS, FOUND, none_found, with_room, words_of
from markovpi_eg.kernel.packed_table import PackedTable, rescale
from markovpi_eg.kernel.packing import DONE, HARD, HAS_REDUCED, MISSING, NO_PORT, OUTPUT_FULL, PAUSED, SCRATCH_FULL
from markovpi_eg.kernel.rows import EFFORT, ENTRIES_NEEDED, EXPANDED, STATES_NEEDED, USED, WORDS_NEEDED
from markovpi_eg.kernel.throughputs import number_events, tallying
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.pages import resize
from markovpi_eg.statespace.choices import Choices
from markovpi_eg.statespace.growth import check_copies, copies_limit, most_entries, state_limit
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.table import after


class ChoiceBuilder:
    def __init__(self, table: PackedTable, events: Sequence[str], max_states: int, wants_all: bool) -> None:
        self._table, self._events, self._max_states = table, events, max_states
        self._found, self._scale = none_found(np.int64), table.scale
        listing = columns(ChoiceRows, 1, np.int32, indptr=np.int64, weights=np.float64, is_tangible=np.int8)
        self._listing = listing._replace(registers=integers(IS_TANGIBLE + 1))
        self._listing.registers[WANTS_ALL] = wants_all
        self._loop = Warming(list_choices, beside=table.engine.runner.loop)

    def build(self, start: State) -> Choices:
        table, listing = self._table, self._listing
        check_copies(table, start)
        table.load(fragment for fragment, _ in start)
        table.catch_up()
        table.push([(start, 1)])
        with tallying(table.scratch, self._events):
            while (status := self._call()) != DONE:
                self._serve(status)
        table.check_pins()
        table.check_pins.check_garbage(states := self._states)
        table.release()
        choices = int(listing.registers[CHOICES])
        indices, weights, labels = (column[: listing.indptr[choices]] for column in listing[4:7])
        by_choice = listing.owners[:choices], listing.indptr[: choices + 1]
        is_tangible = listing.is_tangible[: len(states)].view(bool)
        table.scratch.registers[HAS_REDUCED] |= not is_tangible.all()
        used = [label for label in np.unique(labels).tolist() if label != NO_PORT] if self._events else []
        events = {label: tuple(filter(self._events.__contains__, table.engine.events(label))) for label in used}
        return Choices(states, is_tangible, *by_choice, indices, weights, labels, events, self._scale or 1)

    @property
    def _states(self) -> States:
        found, starts = self._found, self._found.starts[: self._found.registers[FOUND] + 1].copy()
        return States(self._table, starts, words_of(found)[: starts[-1]].copy(), int(found.registers[COUNT_BITS]))

    @property
    def _has_too_many(self) -> bool:
        count, registers = int(self._found.registers[FOUND]), self._listing.registers
        if self._table.ending and count > self._max_states:  # Settled states will be merged.
            ended = np.diff(self._listing.indptr[: registers[CHOICES] + 1]) == 0
            count = int(registers[EXPANDED]) - int(np.count_nonzero(ended))
        return count > self._max_states

    def _call(self) -> int:
        table, listing = self._table, self._listing
        table.check_pins()
        entries = listing.indptr[listing.registers[CHOICES]]
        rescale(listing.weights[:entries], self._scale, table.scale)
        self._scale = table.scale
        number_events(table.engine, table.scratch, self._events)
        ensure((listing.choice_of, listing.label_at), len(table.scratch.starts))
        count = int(self._found.registers[FOUND])
        if self._has_too_many or self._found.starts[count] + entries > most_entries(self._max_states):
            raise state_limit(table, self._max_states, (states := self._states)[0], states[count - 1])
        progress.report(f"{count:,} states")
        status: int = self._loop(table.rules, table.scratch, self._found, listing, EFFORT[self._loop.is_compiled])
        resize(self._found.old_slots, 0)
        return PAUSED if status == DONE and self._has_too_many else status

    def _serve(self, status: int) -> None:
        table, listing, needed = self._table, self._listing, self._listing.registers.tolist()
        if status == MISSING:
            table.answer(explored=needed[EXPANDED])
        elif status == SCRATCH_FULL:
            grow_scratch(table.scratch)
        elif status == HARD:  # a broadcast that is refused, a rate without a value, or too many copies
            state = self._states[needed[EXPANDED]]
            for redex in table.reductions(state) or table.delays(state):
                check_copies(table, after(state, redex))
            raise copies_limit(table, max(state, key=lambda entry: entry[1])[0])
        elif status == OUTPUT_FULL:
            ensure(listing.is_tangible, states := needed[STATES_NEEDED])
            ensure((listing.owners, listing.indptr), needed[CHOICES] + states - self._found.registers[FOUND] + 1)
            ensure((listing.indices, listing.weights, listing.labels), needed[ENTRIES_NEEDED])
            self._found = with_room(self._found, states, needed[WORDS_NEEDED], needed[USED])
