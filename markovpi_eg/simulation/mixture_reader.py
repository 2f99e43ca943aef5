"""Turns the agents of a `Mixture` back into fragments."""

from __future__ import annotations

from collections import Counter

import numpy as np

from markovpi_eg.engines.interface import State, state_of
from markovpi_eg.kernel.arrays import ensure
from markovpi_eg.kernel.fragments.engine import FragmentEngine, Member
from markovpi_eg.language.syntax import Exact
from markovpi_eg.simulation.clocks import holder_of_agent, timers_of
from markovpi_eg.simulation.mixture import AGENTS, Mixture, channel_at
from markovpi_eg.simulation.runs import Clocks
from markovpi_eg.statespace.families import Numbers

_SAMPLE = 100  # agents


class MixtureReader:
    def __init__(self, engine: FragmentEngine, mixture: Mixture) -> None:
        self._engine, self._mixture = engine, mixture

    def living(self) -> Numbers:
        return np.flatnonzero(self._mixture.agents.copies[: self._mixture.registers[AGENTS] + 1])

    def _members(self, chosen: Numbers) -> list[Member]:
        held, slots = self._mixture.held, self._engine.cataloguer.arrays.kinds.slots
        fields = zip(*[field[chosen].tolist() for field in self._mixture.agents[:3]], strict=True)
        return [Member(kind, held[first : first + slots[kind]].tolist(), copies) for kind, copies, first in fields]

    def state(self, chosen: Numbers | None = None) -> State:
        """The mixture, or some of its agents, as fragments. Names that others share are kept as they are."""
        members, channels = self._members(self.living() if chosen is None else chosen), self._mixture.channels
        holders = Counter([name for member in members for name in member.names if name > 0])
        rate_of = self._engine.cataloguer.channel_rate
        rates: dict[int, Exact | None] = {name: rate_of(channels.rate[channel_at(name)]) for name in holders}
        shared = {name for name, count in holders.items() if count < channels.holders[channel_at(name)]}
        return self._engine.assembled([(members, rates, shared)])[0]

    def loners(self) -> State:
        """A state of those among the latest agents that are fragments by themselves."""
        agents, held, holders = self._mixture.agents, self._mixture.held, self._mixture.channels.holders
        end, slots = self._mixture.registers[AGENTS] + 1, self._engine.cataloguer.arrays.kinds.slots
        kinds = set()
        for agent in np.flatnonzero(agents.copies[:end] == 1)[-_SAMPLE:].tolist():
            names = held[agents.first_name[agent] :][: slots[agents.kind[agent]]].tolist()
            if all(name > 0 and holders[channel_at(name)] == 1 for name in names):
                kinds.add(int(agents.kind[agent]))
        return state_of((fragment, 1) for fragment in self._engine.stand_ins(sorted(kinds)))

    def census(self) -> State:
        """The state with each component taken by itself."""
        kinds = np.flatnonzero(copies := self._mixture.census.copies)
        return state_of(zip(self.fragments_of(kinds).tolist(), copies[kinds].tolist(), strict=True))

    def fragments_of(self, kinds: Numbers) -> Numbers:
        """The stand-in of each: a fragment of one such component."""
        ensure(known := self._mixture.stand_in, self._engine.cataloguer.kinds + 1)
        if missing := np.unique(kinds[known[kinds] == 0]).tolist():
            known[missing] = np.array(self._engine.stand_ins(missing)) + 1
        fragments: Numbers = known[kinds] - 1
        return fragments

    def apart_from_clocks(self, living: Numbers, clocks: Clocks) -> Numbers:
        """Those that no names link to a running clock."""
        members, holders = self._members(living), dict[int, list[int]]()
        for place, member in enumerate(members):
            for name in member.names:
                holders.setdefault(name, []).append(place)
        staying = [place for place, agent in enumerate(living.tolist()) if timers_of(clocks, holder_of_agent(agent))]
        for place in staying:  # The list grows meanwhile.
            staying += [other for name in members[place].names if name > 0 for other in holders.pop(name, ())]
        return np.delete(living, staying)
