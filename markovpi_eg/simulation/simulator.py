"""Runs the loop over populations, and serves it with moves, random numbers and the states that it finds too hard."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.kernel.arrays import columns, ensure, grow_scratch, integers
from markovpi_eg.kernel.packed_table import PackedTable
from markovpi_eg.kernel.packing import DONE, DRAWS, HARD, MISSING, OUTPUT_FULL, SCRATCH_FULL, Events
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.pages import resize
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.simulation.agent_runs import AgentRuns
from markovpi_eg.simulation.populations import (
    IS_AFRESH,
    IS_TANGIBLE,
    LARGEST,
    LAST,
    MOST,
    MOST_ROUTINE,
    SPECIES,
    STAYS,
    TOO_LARGE,
    TOO_VARIED,
    TOSSES,
    Changes,
    Populations,
    Reactions,
    rank_of,
    set_state,
    simulate,
)
from markovpi_eg.simulation.runs import (
    ALL_EVENTS,
    DRAWN,
    EVENTS,
    MOST_EVENTS,
    SAMPLES,
    STARTS_BY_CHANCE,
    Runs,
    note_chance,
)
from markovpi_eg.statespace.growth import COMPILED_STATES, check_copies, event_limit
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import MOST_FRAGMENTS, States, pack
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

_FEWEST_DRAWS, _MOST_DRAWS = 1 << 10, 1 << 17
_EFFORT = {False: 50_000, True: 20_000_000}  # for one call, by whether the loop is compiled
_LARGEST_SPECIES, _MOST_SPECIES = 12, 40
_MOST_KEPT = 2_000_000  # fragments, or kinds


class Simulator:
    def __init__(self, table: PackedTable, start: State, options: Options) -> None:
        self._table = table
        self._engine, self._start = table.engine, start
        self._resolver = Resolver(table, options.is_uniform, options.max_states or COMPILED_STATES)
        self._loop = Warming(simulate, beside=table.engine.runner.loop)
        self._agents = AgentRuns(table, self._resolver, self._attend, self._loop)
        self._is_used = False
        self._features = table.engine.window.definitions.features
        table.scratch.registers[DRAWS] = self._features.has_coins
        check_copies(table, start)
        table.load_ahead()
        self._knowledge, self._spent = self._engine.cataloguer.size, self._engine.budget.revisited
        self._first_kinds = self._engine.cataloguer.kinds
        # Later kinds are numbered as runs meet them. That would change the order of species, but not that of agents.
        self._last_kind = self._first_kinds // 2 if table.plain_instances and not table.is_complete else MOST_FRAGMENTS

    @property
    def is_as_new(self) -> bool:
        """Whether it knows no more shapes than a new one would. The order of moves follows theirs."""
        cataloguer = self._engine.cataloguer
        return cataloguer.size == self._knowledge and max(self._engine.count, cataloguer.kinds) < _MOST_KEPT

    @property
    def starts_by_chance(self) -> bool:
        """Whether the last runs have drawn the state in which time began."""
        return bool(self._runs.registers[STARTS_BY_CHANCE])

    def run(
        self, random: np.random.Generator, count: int, times: NDArray[np.float64], max_events: int, whole: int
    ) -> tuple[States, int]:
        """The state of each run at each of the ascending times, and the number of events.

        Only the components of a state are right, and not their links, except in the samples that `whole` names.
        """
        self._random, self._whole = random, whole
        self._has_later_kinds = self._engine.cataloguer.kinds > self._first_kinds
        samples = count * len(times)
        self._runs = runs = Runs(
            integers(STARTS_BY_CHANCE + 1),
            np.zeros(1),
            np.zeros(0),
            np.zeros(0),
            times,
            integers(),
            integers(samples + 1),
            integers(samples),
        )
        runs.registers[[EVENTS, MOST_EVENTS]] = -1, max_events
        self._engine.budget.revisited = self._spent
        try:
            self._run(_new_populations(self._start, self._last_kind, self._features.most_inputs > 1))
        except Unresolved as stuck:
            # Pinned names change no probability here. They matter only if they make one outcome look like two.
            self._table.check_pins()
            self._table.check_pins.check_garbage(None)
            origin = f"the state that a run reached at time {runs.clock[0]:.6g}"
            raise no_chain(self._table, [], stuck, origin=origin) from None
        self._is_used = True
        states = States(self._table, runs.starts, runs.words, deadlocks=runs.is_deadlock != 0)
        return states, int(runs.registers[ALL_EVENTS])

    def _run(self, state: Populations) -> None:
        table, runs, status = self._table, self._runs, MISSING
        while status != DONE:
            self._attend(1, lambda: _present(state))
            self._make_room(state)
            effort = _EFFORT[self._loop.is_compiled]
            status = self._loop(table.rules, self._engine.store, table.scratch, state, runs, effort)
            if status == MISSING:
                table.answer(may_forget=False)  # the reactions that are listed point to moves
            elif status == HARD:
                self._resolve(state)
            elif status == SCRATCH_FULL:
                grow_scratch(table.scratch)
            elif status == OUTPUT_FULL:
                ensure(runs.words, runs.starts[runs.registers[SAMPLES]] + state.registers[SPECIES])
            elif status in (TOO_LARGE, TOO_VARIED):
                self._hand_over(state, is_large=status == TOO_LARGE)
        self._attend(0, lambda: _present(state))

    def _attend(self, draws: int, state: Callable[[], State]) -> None:
        runs, registers = self._runs, self._runs.registers
        progress.report(f"{registers[ALL_EVENTS]:,} events")
        if registers[EVENTS] > registers[MOST_EVENTS]:
            raise event_limit(self._table, int(registers[MOST_EVENTS]), self._start, state())
        if self._is_used and self._engine.cataloguer.size != self._knowledge:
            raise Restart("a used simulator had to ask the e-graph, so its shapes may differ from a new one's")
        if registers[DRAWN] + draws > len(runs.uniforms):
            _draw(runs, self._random)

    def _resolve(self, state: Populations) -> None:
        hashes, runs = self._engine.store.fragments.hashes, self._runs
        outcomes = self._resolver.resolve(present := _present(state))
        if present in outcomes:  # it is tangible, so the trouble is a rate without a value
            self._table.delays(present)
        ranked = sorted(outcomes, key=lambda one: -rank_of(hashes.data, pack(one), 0, len(one)))
        cumulative = np.cumsum([float(outcomes[outcome]) for outcome in ranked])
        chosen = int(np.searchsorted(cumulative, runs.uniforms[runs.registers[DRAWN]], "right"))
        if len(outcomes) > 1:
            note_chance(runs)
        self._set(state, ranked[min(chosen, len(ranked) - 1)])
        runs.registers[DRAWN] += 1
        state.registers[[IS_TANGIBLE, TOSSES]] = 1, 0

    def _hand_over(self, state: Populations, is_large: bool) -> None:
        present = _present(state)
        kinds = [kind for fragment, _ in present for kind, _ in self._engine.contents(fragment)]
        is_possible = not self._features.has_formulas and self._agents.has_room_for(present)
        if is_possible and not (self._has_later_kinds and max(kinds) >= self._first_kinds):
            if (unfinished := self._agents.finish(self._runs, present, is_large, self._whole)) is None:
                return
            self._set(state, unfinished)
            state.registers[IS_TANGIBLE] = 0
        if self._has_later_kinds:
            raise Restart("a used simulator has numbered its kinds in another order than a new one would")
        state.registers[STAYS] = 1

    def _set(self, state: Populations, fragments: State) -> None:
        self._make_room(state)
        set_state(state, pack(fragments), 0, len(fragments))

    def _make_room(self, state: Populations) -> None:
        self._table.catch_up()
        ensure((state.copies, state.is_species, state.species), self._engine.count)
        ensure((state.events, state.reactions), events := len(self._table.scratch.events.weight))
        ensure(state.changes, MOST_ROUTINE**2 + events)


def _new_populations(start: State, last_kind: int, is_afresh: bool) -> Populations:
    state = Populations(
        integers(MOST + 1), np.array(pack(start), np.int64), integers(), integers(), integers(),
        columns(Events, 0, weight=np.float64), columns(Reactions, 0, np.float64, is_routine=np.int64, fired=np.int64),
        columns(Changes, 0, np.float64),
    )  # fmt: skip
    state.registers[[IS_AFRESH, LARGEST, LAST, MOST]] = is_afresh, _LARGEST_SPECIES, last_kind, _MOST_SPECIES
    return state


def _draw(runs: Runs, random: np.random.Generator) -> None:
    size = min(_MOST_DRAWS, max(_FEWEST_DRAWS, 2 * len(runs.uniforms)))
    for array in (runs.exponentials, runs.uniforms):
        resize(array, size)
    random.standard_exponential(out=runs.exponentials)
    random.random(out=runs.uniforms)
    runs.registers[DRAWN] = 0


def _present(state: Populations) -> State:
    present = np.flatnonzero(state.copies)
    return tuple(zip(present.tolist(), state.copies[present].tolist(), strict=True))
