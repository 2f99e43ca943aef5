"""Finishes a run on agents: serves their loop, checks their choices, and collects their garbage."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import LimitError, ModelError
from markovpi_eg.kernel.arrays import columns, ensure, grow, integers
from markovpi_eg.kernel.fragments.layout import COMPONENTS, PARTIES, UNANSWERED
from markovpi_eg.kernel.packed_table import PackedTable
from markovpi_eg.kernel.packing import DONE, HARD, PAUSED
from markovpi_eg.language.limits import INPUTS
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.simulation.agent_views import UNWRITTEN, record_areas
from markovpi_eg.simulation.agents import OVERGROWN, SAMPLED, UNFIT, simulate
from markovpi_eg.simulation.firing import DRAWS_OF_A_PAIR
from markovpi_eg.simulation.mixture import (
    COINS,
    DRAWS_PER_EVENT,
    IS_CHECKED,
    IS_CROWDED,
    IS_EXCUSED,
    KINDS,
    LINKED_WORDS,
    LISTS_ARRIVALS,
    LIVING,
    MIXTURE_FULL,
    MOST_LIVING,
    NEEDS_LINKS,
    NODES,
    PATIENCE,
    READS_RATES,
    STOPS_AT_SAMPLES,
    Agents,
    Channels,
    KindCounts,
    Mixture,
    Ports,
    Trees,
)
from markovpi_eg.simulation.mixture_reader import MixtureReader
from markovpi_eg.simulation.runs import ALL_SAMPLES, IS_RANDOM, KEEPS_STATES, LAST_SAMPLE, SAMPLES, UNDEFINED, Runs
from markovpi_eg.simulation.trees import TreeNodes
from markovpi_eg.simulation.watcher import Watcher
from markovpi_eg.simulation.watching import has_room
from markovpi_eg.statespace.growth import check_copies
from markovpi_eg.statespace.law_hints import law_hint
from markovpi_eg.statespace.space import COUNT, SHIFT, pack
from markovpi_eg.statespace.vanishing import Unresolved

_EFFORT = {False: 30_000, True: 10_000_000}  # for one call, by whether the loop is compiled
_STEPS_UNCHECKED = 4096
# Agents are not collected one by one. Once they have doubled, and by so many more, they are made fragments again.
_MOST_GARBAGE, _NEVER = 4096, 1 << 62


class Services(NamedTuple):
    """What the simulator does for both loops."""

    attend: Callable[[int, int, Callable[[], State]], None]  # before each call: its draws, its agents, and the state
    supply: Callable[[int, int], None]  # what a status asks for, where a step may record so many words
    check_instant: Callable[[State], None]
    check_rates: Callable[[State], None]


class AgentRuns:
    def __init__(self, table: PackedTable, watcher: Watcher, services: Services, beside: Warming[Any]) -> None:
        self._table, self._engine, self._watcher, self._services = table, table.engine, watcher, services
        self._features = table.engine.window.definitions.features
        self._loop = Warming(simulate, beside)
        self._harmless: set[State] = set()
        self._mixture = _new_mixture()
        self._reader = MixtureReader(self._engine, self._mixture)
        self._is_plain = functools.lru_cache(1 << 12)(self._engine.is_plain)
        for tally, event in enumerate(watcher.events):
            ensure(self._mixture.tally, 1 + (fixed := -1 - self._engine.cataloguer.fixed(event)))
            self._mixture.tally[fixed] = tally + 1

    def has_room_for(self, state: State) -> bool:
        return 2 * self._size(state) <= self._engine.budget.limit

    def crowding(self, state: State) -> LimitError:
        commonest = max(state, key=lambda entry: entry[1])
        return LimitError(
            f"a state reached the limit of {self._engine.budget.limit:,} components with private names; --max-terms "
            f"raises it. The population of {self._table.excerpt(((commonest[0], 1),))} keeps growing."
            + law_hint(self._table, self._reader.loners())
        )

    def finish(self, runs: Runs, state: State, checks_choices: bool, whole: int) -> State | None:
        """Returns None at the end of the run, or else the first state with a choice that may matter.

        A run with clocks cannot go back to the populations.
        """
        runner, first_sample = self._engine.runner, int(runs.registers[SAMPLES])
        mixture, pending = self._mixture, self._begin_with(state)
        status, unfinished, runs.registers[IS_RANDOM] = PAUSED, None, 1
        self._watcher.lose_links(self._reader.fragments_of)
        while status != DONE and unfinished is None:
            self._fit_catalogue()
            self._services.attend(
                int(mixture.registers[DRAWS_PER_EVENT]), len(mixture.agents.kind), self._reader.census
            )
            runner.work.effort[0] = _EFFORT[self._loop.is_compiled]
            mixture.registers[PATIENCE] = _STEPS_UNCHECKED + 8 * mixture.registers[LIVING]
            mixture.registers[STOPS_AT_SAMPLES] = whole == ALL_SAMPLES
            status = self._loop(runner.work, mixture, self._table.scratch, runs, pending)
            self._check_size()
            if status in (HARD, UNFIT):
                unfinished = self._at_a_choice(runs, status, checks_choices)
            elif status == SAMPLED:
                self._link_last_sample(runs)
            elif status == OVERGROWN:
                pending = self._collected(runs)
            else:
                self._supply(status)
        if whole != ALL_SAMPLES and runs.registers[KEEPS_STATES]:
            words = runs.words[runs.starts[first_sample] : runs.starts[runs.registers[SAMPLES]]]
            words[:] = self._reader.fragments_of(words >> SHIFT) << SHIFT | words & COUNT
        if whole == LAST_SAMPLE and unfinished is None:
            self._link_last_sample(runs)
        return unfinished

    def _at_a_choice(self, runs: Runs, status: int, checks_choices: bool) -> State | None:
        """None if the agents can go on."""
        has_clocks = self._features.has_distributions
        if status == UNFIT or not ((checks_choices or has_clocks) and self._is_harmless()):
            if not has_clocks:
                if not has_room(runs, kinds := int(self._mixture.registers[KINDS]), 0):
                    self._watcher.make_room(kinds)
                record_areas(self._mixture, runs)
                return self._reader.state()
            self._services.check_instant(self._reader.state())
        if status == UNFIT:
            raise LimitError(
                "with general delays among private names or many components, a simulation cannot take a broadcast "
                "that one listener has several inputs for. Give it one input, and let it choose afterwards."
            )
        self._mixture.registers[IS_CHECKED] = 1
        return None

    def _supply(self, status: int) -> None:
        mixture, runner = self._mixture, self._engine.runner
        if status == UNANSWERED:
            self._ask()
        elif status == MIXTURE_FULL:
            grow(mixture[1 : Mixture._fields.index("trees")])
        elif status == UNDEFINED:
            self._services.check_rates(self._reader.state())
            mixture.registers[IS_EXCUSED] = 1
        elif status == UNWRITTEN and mixture.registers[NEEDS_LINKS]:
            self._write_fragments()
        elif status == UNWRITTEN:
            self._reader.fragments_of(mixture.census.listed[: mixture.registers[KINDS]])
        else:
            runner.grow(status)
            soup = runner.work.soup.registers
            words = max(mixture.registers[KINDS], mixture.registers[LINKED_WORDS], soup[COMPONENTS] + soup[PARTIES])
            self._services.supply(status, int(words))

    def _write_fragments(self) -> None:
        warn(
            "each step of a run puts its fragments together in Python, which is slow: clocks run among private names, "
            "and a goal, a rate or a reward counts whole fragments"
        )
        ensure(self._mixture.words, len(words := pack(self._reader.state())))
        self._mixture.words[: len(words)], self._mixture.registers[LINKED_WORDS] = words, len(words) + 1

    def _collected(self, runs: Runs) -> NDArray[np.int64]:
        """What is pending to rid the mixture of garbage. Agents that names link to a running clock stay as they are."""
        mixture, living = self._mixture, self._reader.living()
        leaving = self._reader.apart_from_clocks(living, runs.clocks) if self._features.has_distributions else living
        state = self._reader.state(leaving)
        mixture.registers[MOST_LIVING] = 2 * (len(living) - len(leaving) + self._size(state)) + _MOST_GARBAGE
        return np.concatenate([-leaving, self._in_order(state)])

    def _link_last_sample(self, runs: Runs) -> None:
        words, last = pack(self._reader.state()), int(runs.registers[SAMPLES])
        ensure(runs.words, end := runs.starts[last - 1] + len(words))
        runs.words[runs.starts[last - 1] : end], runs.starts[last] = words, end

    def _is_harmless(self) -> bool:
        """Whether the agents that are awake end alike in any order. If not, the whole states may still be alike."""
        living = self._reader.living()
        awake = self._reader.state(living[self._mixture.agents.is_awake[living] != 0])
        if awake not in self._harmless:
            try:
                self._services.check_instant(awake)
            except Unresolved:
                return False
            self._harmless.add(awake)
        return True

    def _ask(self) -> None:
        runner, faults = self._engine.runner, self._engine.cataloguer.faults
        for kind, fault in faults.items():
            if runner.work.by_kind.is_wanted[kind]:
                raise ModelError(*fault.args)
        runner.ask()

    def _check_size(self) -> None:
        registers, limit = self._mixture.registers, self._engine.budget.limit
        if registers[IS_CROWDED]:
            check_copies(self._table, self._reader.census())
        if registers[LIVING] > limit:
            raise self.crowding(self._reader.census())

    def _begin_with(self, state: State) -> NDArray[np.int64]:
        """Empty the mixture. Returns the words that are to be added."""
        mixture, features, rules = self._mixture, self._features, self._table.rules
        for array in (
            mixture.registers,
            *mixture.channels,
            *mixture.census,
            *[f[: COINS + 1] for f in mixture.nodes],
        ):
            array[:] = 0
        mixture.registers[NODES] = COINS + 1
        # With clocks, each party has a further draw for the copy that it takes.
        inputs, has_clocks = features.most_inputs, features.has_distributions
        mixture.registers[DRAWS_PER_EVENT] = DRAWS_OF_A_PAIR + 2 * inputs + (inputs + 2 if has_clocks else 0)
        mixture.registers[MOST_LIVING] = 2 * self._size(state) + _MOST_GARBAGE if self._engine.collects else _NEVER
        mixture.registers[[LISTS_ARRIVALS, READS_RATES]] = has_clocks, features.has_formulas
        mixture.registers[NEEDS_LINKS] = self._watcher.needs_links
        if features.has_formulas:  # What an earlier run has left there would shape the trees.
            rules.rates[rules.formulas.of_rate != 0] = 1
        return self._in_order(state)

    def _in_order(self, state: State) -> NDArray[np.int64]:
        """Its words, in an order that no numbering changes."""
        hashes = self._engine.store.fragments.hashes
        return np.array(pack(tuple(sorted(state, key=lambda entry: hashes[entry[0]]))), np.int64)

    def _size(self, state: State) -> int:
        return sum(1 if self._is_plain(f) else int(self._engine.store.size[f]) * n for f, n in state)

    def _fit_catalogue(self) -> None:
        catalogue = self._engine.cataloguer.arrays
        self._table.catch_up()
        self._engine.runner.fit_catalogue()
        ensure((self._mixture.census, self._mixture.stand_in, self._mixture.words), self._engine.cataloguer.kinds + 1)
        ensure(self._mixture.channels, 2 * len(catalogue.fixed.rate))


def _new_mixture() -> Mixture:
    return Mixture(
        integers(LINKED_WORDS + 1), columns(Agents, 64, np.int32, copies=np.int64), np.zeros(128, np.int32),
        np.zeros(64, np.int32), columns(Channels, 256, np.int32), columns(Ports, 96, np.int32, own_pairs=np.float64),
        columns(TreeNodes, 512, np.int32, weight=np.float64, total=np.float64), columns(Trees, INPUTS + 1),
        columns(KindCounts, 0, since=np.float64), integers(), integers(), integers(),
    )  # fmt: skip
