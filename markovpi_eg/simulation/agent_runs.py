"""Finishes a run on agents: serves their loop, and turns a mixture back into fragments where that is needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import State, state_of
from markovpi_eg.errors import LimitError, ModelError
from markovpi_eg.kernel.arrays import columns, ensure, grow, integers
from markovpi_eg.kernel.fragments.engine import Member
from markovpi_eg.kernel.fragments.layout import UNANSWERED
from markovpi_eg.kernel.packed_table import PackedTable
from markovpi_eg.kernel.packing import DONE, HARD, OUTPUT_FULL, PAUSED
from markovpi_eg.language.limits import INPUTS
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.simulation.agents import OVERGROWN, SAMPLED, UNFIT, simulate
from markovpi_eg.simulation.firing import DRAWS_OF_A_PAIR
from markovpi_eg.simulation.mixture import (
    AGENTS,
    COINS,
    DRAWS_PER_EVENT,
    IS_CHECKED,
    IS_CROWDED,
    KINDS,
    LIVING,
    MIXTURE_FULL,
    MOST_LIVING,
    NODES,
    PATIENCE,
    STOPS_AT_SAMPLES,
    Agents,
    Channels,
    KindCounts,
    Mixture,
    Ports,
    Trees,
    channel_at,
)
from markovpi_eg.simulation.runs import ALL_SAMPLES, LAST_SAMPLE, SAMPLES, Runs
from markovpi_eg.simulation.trees import TreeNodes
from markovpi_eg.statespace.growth import check_copies
from markovpi_eg.statespace.law_hints import law_hint
from markovpi_eg.statespace.space import COUNT, SHIFT, pack
from markovpi_eg.statespace.vanishing import Resolver, Unresolved

_EFFORT = {False: 30_000, True: 10_000_000}  # for one call, by whether the loop is compiled
_STEPS_UNCHECKED, _SAMPLE = 4096, 100
# Agents are not collected one by one. Once they have doubled, and by so many more, they are made fragments again.
_MOST_GARBAGE, _NEVER = 4096, 1 << 62


class AgentRuns:
    """`attend` is called after each call of the loop, with the draws that the next needs and a way to see the state."""

    def __init__(
        self,
        table: PackedTable,
        resolver: Resolver,
        attend: Callable[[int, Callable[[], State]], None],
        beside: Warming[Any],
    ) -> None:
        self._table, self._engine, self._resolver, self._attend = table, table.engine, resolver, attend
        self._loop = Warming(simulate, beside)
        self._stand_ins: dict[int, int] = {}  # by kind: a fragment of one such component
        self._harmless: set[State] = set()
        self._mixture = _new_mixture()

    def has_room_for(self, state: State) -> bool:
        return 2 * self._size(state) <= self._engine.budget.limit

    def finish(self, runs: Runs, state: State, checks_choices: bool, whole: int) -> State | None:
        """Returns None at the end of the run, or else the first state with a choice that may matter."""
        runner, first_sample = self._engine.runner, int(runs.registers[SAMPLES])
        mixture, pending = self._mixture, self._begin_with(state)
        status, unfinished = PAUSED, None
        while status != DONE and unfinished is None:
            self._fit_catalogue()
            self._attend(int(mixture.registers[DRAWS_PER_EVENT]), self._census)
            runner.work.effort[0] = _EFFORT[self._loop.is_compiled]
            mixture.registers[PATIENCE] = _STEPS_UNCHECKED + 8 * mixture.registers[LIVING]
            mixture.registers[STOPS_AT_SAMPLES] = whole == ALL_SAMPLES
            status = self._loop(runner.work, mixture, runs, pending)
            self._check_size()
            if status == HARD and checks_choices and self._is_harmless():
                mixture.registers[IS_CHECKED] = 1
            elif status in (HARD, UNFIT):
                unfinished = self._state()
            elif status == SAMPLED:
                self._link_last_sample(runs)
            elif status == OVERGROWN:
                pending = self._begin_with(self._state())
            elif status == UNANSWERED:
                self._ask()
            elif status == MIXTURE_FULL:
                grow(mixture[1:-2])
            elif status == OUTPUT_FULL:
                ensure(runs.words, runs.starts[runs.registers[SAMPLES]] + mixture.registers[KINDS])
            else:
                runner.grow(status)
        if whole != ALL_SAMPLES:
            words = runs.words[runs.starts[first_sample] : runs.starts[runs.registers[SAMPLES]]]
            words[:] = self._fragments_of(words >> SHIFT) << SHIFT | words & COUNT
        if whole == LAST_SAMPLE and unfinished is None:
            self._link_last_sample(runs)
        return unfinished

    def _link_last_sample(self, runs: Runs) -> None:
        words, last = pack(self._state()), int(runs.registers[SAMPLES])
        ensure(runs.words, end := runs.starts[last - 1] + len(words))
        runs.words[runs.starts[last - 1] : end], runs.starts[last] = words, end

    def _state(self, awake_only: bool = False) -> State:
        """The mixture as fragments. Without the agents that sleep, the names that they share are kept as they are."""
        agents, held, channels = self._mixture.agents, self._mixture.held, self._mixture.channels
        end, slots = self._mixture.registers[AGENTS] + 1, self._engine.cataloguer.arrays.kinds.slots
        chosen = np.flatnonzero(agents.copies[:end] * agents.is_awake[:end] if awake_only else agents.copies[:end])
        members = []
        holders: dict[int, int] = {}
        for kind, copies, first in zip(*[field[chosen].tolist() for field in agents[:3]], strict=True):
            members.append(Member(kind, held[first : first + slots[kind]].tolist(), copies))
            for name in members[-1].names:
                if name > 0:
                    holders[name] = holders.get(name, 0) + 1
        rate_of = self._engine.cataloguer.channel_rate
        rates: dict[int, Exact | None] = {name: rate_of(channels.rate[channel_at(name)]) for name in holders}
        shared = {name for name, count in holders.items() if count < channels.holders[channel_at(name)]}
        return self._engine.assembled([(members, rates, shared)])[0]

    def _is_harmless(self) -> bool:
        """Whether the agents that are awake end alike in any order. If not, the whole states may still be alike."""
        awake = self._state(awake_only=True)
        if awake not in self._harmless:
            try:
                self._resolver.resolve(awake)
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
            check_copies(self._table, self._census())
        if registers[LIVING] > limit:
            commonest = max(self._census(), key=lambda entry: entry[1])
            raise LimitError(
                f"a state reached the limit of {limit:,} components with private names; --max-terms raises it. "
                f"The population of {self._table.excerpt(((commonest[0], 1),))} keeps growing."
                + law_hint(self._table, self._loners())
            )

    def _loners(self) -> State:
        """A state of those among the latest agents that are fragments by themselves."""
        agents, held, holders = self._mixture.agents, self._mixture.held, self._mixture.channels.holders
        end, slots = self._mixture.registers[AGENTS] + 1, self._engine.cataloguer.arrays.kinds.slots
        kinds = set()
        for agent in np.flatnonzero(agents.copies[:end] == 1)[-_SAMPLE:].tolist():
            names = held[agents.first_name[agent] :][: slots[agents.kind[agent]]].tolist()
            if all(name > 0 and holders[channel_at(name)] == 1 for name in names):
                kinds.add(int(agents.kind[agent]))
        return state_of((fragment, 1) for fragment in self._engine.stand_ins(sorted(kinds)))

    def _census(self) -> State:
        """The state with each component taken by itself."""
        kinds = np.flatnonzero(copies := self._mixture.census.copies)
        return state_of(zip(self._fragments_of(kinds).tolist(), copies[kinds].tolist(), strict=True))

    def _fragments_of(self, kinds: NDArray[np.int64]) -> NDArray[np.int64]:
        distinct, places = np.unique(kinds, return_inverse=True)
        missing = [kind for kind in distinct.tolist() if kind not in self._stand_ins]
        self._stand_ins.update(zip(missing, self._engine.stand_ins(missing), strict=True))
        return np.array([self._stand_ins[kind] for kind in distinct.tolist()], np.int64)[places]

    def _begin_with(self, state: State) -> NDArray[np.int64]:
        """Empty the mixture. Returns the words that are to be added, in an order that no numbering changes."""
        mixture, hashes = self._mixture, self._engine.store.fragments.hashes
        for array in (
            mixture.registers,
            *mixture.channels,
            *mixture.census,
            *[f[: COINS + 1] for f in mixture.nodes],
        ):
            array[:] = 0
        mixture.registers[NODES] = COINS + 1
        mixture.registers[DRAWS_PER_EVENT] = DRAWS_OF_A_PAIR + 2 * self._engine.window.definitions.features.most_inputs
        mixture.registers[MOST_LIVING] = 2 * self._size(state) + _MOST_GARBAGE if self._engine.collects else _NEVER
        return np.array(pack(tuple(sorted(state, key=lambda entry: hashes[entry[0]]))), np.int64)

    def _size(self, state: State) -> int:
        sizes, is_plain = self._engine.store.size, self._engine.is_plain
        return sum(1 if is_plain(f) else int(sizes[f]) * n for f, n in state)

    def _fit_catalogue(self) -> None:
        catalogue = self._engine.cataloguer.arrays
        self._table.catch_up()
        self._engine.runner.fit_catalogue()
        ensure(self._mixture.census, self._engine.cataloguer.kinds + 1)
        ensure(self._mixture.channels, 2 * len(catalogue.fixed.rate))


def _new_mixture() -> Mixture:
    return Mixture(
        integers(MOST_LIVING + 1), columns(Agents, 64, np.int32, copies=np.int64), np.zeros(128, np.int32),
        np.zeros(64, np.int32), columns(Channels, 256, np.int32), columns(Ports, 96, np.int32, own_pairs=np.float64),
        columns(TreeNodes, 512, np.int32, weight=np.float64, total=np.float64), columns(Trees, INPUTS + 1),
        columns(KindCounts, 0),
    )  # fmt: skip
