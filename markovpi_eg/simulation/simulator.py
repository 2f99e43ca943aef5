"""Runs the loop over populations, and serves it with moves, random numbers and the states that it finds too hard."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import LimitError
from markovpi_eg.kernel.arrays import columns, ensure, grow, grow_scratch, integers
from markovpi_eg.kernel.packed_table import PackedTable
from markovpi_eg.kernel.packing import DONE, DRAWS, HARD, MISSING, OUTPUT_FULL, SCRATCH_FULL, Events
from markovpi_eg.language.resolution import Features
from markovpi_eg.language.terms import Formula
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.pages import resize
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.simulation.agent_runs import AgentRuns, Services
from markovpi_eg.simulation.clocks import DRAWS_NEEDED
from markovpi_eg.simulation.populations import LINKED_CLOCK, MOST_ROUTINE, TOO_LARGE, TOO_VARIED, simulate
from markovpi_eg.simulation.reductions import end_instant, goes_step_by_step
from markovpi_eg.simulation.runs import (
    ALL_EVENTS,
    ALL_SAMPLES,
    CLOCKS_FULL,
    DRAWN,
    DRAWS_AHEAD,
    EVENTS,
    HAS_CLOCKS,
    HAS_SPARED,
    KEEPS_STATES,
    LAST_SAMPLE,
    MOST_EVENTS,
    NO_SAMPLE,
    SAMPLES,
    UNDEFINED,
    Runs,
    note_chance,
)
from markovpi_eg.simulation.species import (
    IS_AFRESH,
    IS_CHECKED,
    IS_LISTED,
    IS_TANGIBLE,
    LARGEST,
    LAST,
    MOST,
    READS_RATES,
    SPECIES,
    STAYS,
    Changes,
    Populations,
    Reactions,
    rank_of,
    set_state,
)
from markovpi_eg.simulation.timekeeper import Timekeeper
from markovpi_eg.simulation.watcher import Watcher
from markovpi_eg.simulation.watching import PASSAGES, UNDEFINED_GOAL
from markovpi_eg.statespace.growth import COMPILED_STATES, check_copies, what_grows
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import MOST_FRAGMENTS, States, pack
from markovpi_eg.statespace.vanishing import Resolver, Unresolved
from markovpi_eg.statespace.witness import no_chain

_FEWEST_DRAWS, _MOST_DRAWS = 1 << 10, 1 << 17
_EFFORT = {False: 50_000, True: 20_000_000}  # for one call, by whether the loop is compiled
_LARGEST_SPECIES, _MOST_SPECIES = 12, 40
_NOTED_ROUNDS = 5_000
_MANY_ROUNDS = (
    "the runs keep meeting new instances, each of which takes a round through Python, which is slow. A number that "
    "ranges widely is faster as copies than as an index, which in SBML it is if an event reads it"
)
_MOST_KEPT = 2_000_000  # fragments, or kinds


class Unended(LimitError):
    """A run has reached the limit on events. Its arguments are the message, the run's time and its events."""

    def __str__(self) -> str:
        return str(self.args[0])


class Findings(NamedTuple):
    """Each array has a row for each run, and a column for each time."""

    values: dict[str, NDArray[np.float64]]
    integrals: dict[str, NDArray[np.float64]]  # since the time before
    states: States  # Only the components are right, and not their links, unless the question needs those.
    runs: Runs
    on_agents: int  # how many runs were handed over


class Simulator:
    def __init__(self, table: PackedTable, start: State, options: Options, watcher: Watcher) -> None:
        self._table, self._watcher = table, watcher
        self._engine, self._start = table.engine, start
        self._resolver = Resolver(table, options.is_uniform, options.max_states or COMPILED_STATES)
        self._loop = Warming(simulate, beside=table.engine.runner.loop)
        self._timekeeper = Timekeeper(table.engine)
        services = Services(self._attend, self._supply, self._check_instant, self._check_rates)
        self._agents = AgentRuns(table, watcher, services, self._loop)
        self._is_used = False
        self._features = table.engine.window.definitions.features
        table.scratch.registers[DRAWS] = self._features.has_coins
        check_copies(table, start)
        table.load_ahead()
        self._knowledge, self._spent = self._engine.cataloguer.size, self._engine.budget.revisited
        self._first_kinds = self._kinds = self._engine.cataloguer.kinds
        self._rounds = 0  # in which there were new kinds
        # Later kinds are numbered as runs meet them. That would change the order of species, but not that of agents.
        self._last_kind = self._first_kinds // 2 if table.plain_instances and not table.is_complete else MOST_FRAGMENTS

    @property
    def is_as_new(self) -> bool:
        """Whether it knows no more shapes than a new one would. The order of moves follows theirs."""
        cataloguer = self._engine.cataloguer
        return cataloguer.size == self._knowledge and max(self._engine.count, cataloguer.kinds) < _MOST_KEPT

    def run(self, random: np.random.Generator, count: int, times: NDArray[np.float64], max_events: int) -> Findings:
        self._random, self._on_agents = random, 0
        self._has_later_kinds = self._engine.cataloguer.kinds > self._first_kinds
        watcher, clocks, samples = self._watcher, self._timekeeper.clocks, count * len(times)
        self._runs = runs = Runs(
            integers(HAS_SPARED + 1), np.zeros(2), np.zeros(0), np.zeros(0), times, integers(), integers(samples + 1),
            integers(samples), integers(count), np.zeros(count), clocks, watcher.new_watch(samples),
        )  # fmt: skip
        runs.registers[[EVENTS, MOST_EVENTS, HAS_CLOCKS]] = -1, max_events, self._timekeeper.has_clocks
        runs.registers[KEEPS_STATES] = bool(watcher.question.values) or watcher.question.keeps_last_state
        self._engine.budget.revisited, clocks.registers[DRAWS_NEEDED] = self._spent, 0
        try:
            self._run(_new_populations(self._start, self._last_kind, self._features))
        except Unresolved as stuck:
            # Pinned names change no probability here. They matter only if they make one outcome look like two.
            self._table.check_pins()
            self._table.check_pins.check_garbage(None)
            origin = f"the state that a run reached at time {runs.now[0]:.6g}"
            raise no_chain(self._table, [], stuck, origin=origin) from None
        self._is_used = True
        states = States(self._table, runs.starts, runs.words, deadlocks=runs.is_deadlock != 0)
        values, integrals = (
            {name: column.reshape(count, -1) for name, column in by_name.items()}
            for by_name in watcher.results(runs, states)
        )
        return Findings(values, integrals, states, runs, self._on_agents)

    def _run(self, state: Populations) -> None:
        table, runs, status = self._table, self._runs, MISSING
        self._state = state
        draws = 4 + self._features.most_inputs if self._timekeeper.has_clocks else 1
        while status != DONE:
            self._make_room(state)
            self._attend(draws, 0, lambda: _present(state))
            effort = _EFFORT[self._loop.is_compiled]
            status = self._loop(table.rules, self._engine.store, table.scratch, state, runs, effort)
            if status == HARD:
                self._resolve(state)
            elif status == UNDEFINED:
                self._check_rates(_present(state))
                self._give_up(_present(state))
            elif status in (TOO_LARGE, TOO_VARIED, LINKED_CLOCK):
                self._hand_over(state, status)
            else:
                self._supply(status, int(state.registers[SPECIES]))
        self._attend(0, 0, lambda: _present(state))

    def _supply(self, status: int, words: int) -> None:
        """What both loops may ask for. A step may record so many words."""
        runs = self._runs
        if status == MISSING:
            self._table.answer(may_forget=False)  # the reactions that are listed point to moves
        elif status == SCRATCH_FULL:
            grow_scratch(self._table.scratch)
        elif status == CLOCKS_FULL:
            self._timekeeper.grow()
        elif status == OUTPUT_FULL and (end := runs.starts[runs.registers[SAMPLES]] + words) > len(runs.words):
            ensure(runs.words, max(end, 2 * len(runs.starts) * runs.registers[KEEPS_STATES]))
        elif status == OUTPUT_FULL and runs.watch.registers[PASSAGES] == len(runs.watch.passages.time):
            grow(runs.watch.passages)
        elif status == OUTPUT_FULL:
            self._watcher.make_room(words)
            self._state.registers[IS_LISTED] = 0  # Working out a throughput may have forgotten moves.

    def _attend(self, draws: int, agents: int, state: Callable[[], State]) -> None:
        runs, registers = self._runs, self._runs.registers
        progress.report(f"{registers[ALL_EVENTS]:,} events")
        if registers[EVENTS] > registers[MOST_EVENTS]:
            cause = f"a run reached the limit of {registers[MOST_EVENTS]:,} events; --max-events raises it"
            growth = what_grows(self._table, self._start, state())
            raise Unended(f"{cause}. {growth}", float(runs.now[0]), int(registers[EVENTS]))
        if self._is_used and self._engine.cataloguer.size != self._knowledge:
            raise Restart("a used simulator had to ask the e-graph, so its shapes may differ from a new one's")
        if self._engine.cataloguer.kinds > self._kinds:
            self._kinds, self._rounds = self._engine.cataloguer.kinds, self._rounds + 1
            if self._rounds == _NOTED_ROUNDS:
                warn(_MANY_ROUNDS)
        self._timekeeper.catch_up(agents)
        self._watcher.catch_up()
        registers[DRAWS_AHEAD] = draws
        if registers[DRAWN] + draws > len(runs.uniforms):
            _draw(runs, self._random)

    def _check_instant(self, state: State) -> None:
        """Raises `Unresolved` if the order of the reductions matters."""
        self._resolver.resolve(state)
        if self._watcher.events and self._runs.registers[EVENTS] > 0:
            self._resolver.expected_events(state, self._watcher.events)

    def _check_rates(self, state: State) -> None:
        """Raises the error of the goal or of a rate, if either has one in this state."""
        if isinstance(goal := self._engine.cataloguer.rates[int(self._runs.watch.registers[UNDEFINED_GOAL])], Formula):
            self._table.value(goal, state)
            self._give_up(state)
        self._table.delays(state)

    def _give_up(self, state: State) -> NoReturn:
        raise LimitError(f"the steps of this state are past what a simulation can weigh: {self._table.excerpt(state)}")

    def _resolve(self, state: Populations) -> None:
        hashes, runs, present = self._engine.store.fragments.hashes, self._runs, _present(state)
        if goes_step_by_step(runs):
            self._check_instant(present)
            if state.registers[IS_CHECKED]:
                self._give_up(present)
            state.registers[IS_CHECKED] = 1
            return
        outcomes = self._resolver.resolve(present)
        ranked = sorted(outcomes, key=lambda one: -rank_of(hashes.data, pack(one), 0, len(one)))
        cumulative = np.cumsum([float(outcomes[outcome]) for outcome in ranked])
        chosen = int(np.searchsorted(cumulative, runs.uniforms[runs.registers[DRAWN]], "right"))
        if len(outcomes) > 1:
            note_chance(runs)
        self._set(state, ranked[min(chosen, len(ranked) - 1)])
        runs.registers[DRAWN] += 1
        end_instant(state)

    def _hand_over(self, state: Populations, reason: int) -> None:
        present, watcher = _present(state), self._watcher
        kinds = [kind for fragment, _ in present for kind, _ in self._engine.contents(fragment)]
        has_room = self._agents.has_room_for(present)
        if reason == LINKED_CLOCK and not has_room:
            raise self._agents.crowding(present)
        is_better = has_room and not (self._features.has_formulas or watcher.needs_links)
        if (is_better or reason == LINKED_CLOCK) and not (self._has_later_kinds and max(kinds) >= self._first_kinds):
            self._on_agents += 1
            last = LAST_SAMPLE if watcher.question.keeps_last_state else NO_SAMPLE
            whole = ALL_SAMPLES if watcher.samples_need_links else last
            if (unfinished := self._agents.finish(self._runs, present, reason == TOO_LARGE, whole)) is None:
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


def _new_populations(start: State, last_kind: int, features: Features) -> Populations:
    state = Populations(
        integers(MOST + 1), np.array(pack(start), np.int64), integers(), integers(), integers(),
        columns(Events, 0, weight=np.float64), columns(Reactions, 0, np.float64, is_routine=np.int64, fired=np.int64),
        columns(Changes, 0, np.float64),
    )  # fmt: skip
    state.registers[[IS_AFRESH, READS_RATES]] = features.most_inputs > 1, features.has_formulas
    state.registers[[LARGEST, LAST, MOST]] = _LARGEST_SPECIES, last_kind, _MOST_SPECIES
    return state


def _draw(runs: Runs, random: np.random.Generator) -> None:
    size = min(_MOST_DRAWS, max(_FEWEST_DRAWS, 8 * len(runs.uniforms)))
    for array in (runs.exponentials, runs.uniforms):
        resize(array, max(size, int(runs.clocks.registers[DRAWS_NEEDED])))
    random.standard_exponential(out=runs.exponentials)
    random.random(out=runs.uniforms)
    runs.registers[DRAWN] = 0


def _present(state: Populations) -> State:
    present = np.flatnonzero(state.copies)
    return tuple(zip(present.tolist(), state.copies[present].tolist(), strict=True))
