"""Which of the names restricted around `init` can be kept out of the fragments.

Such a *pinned* name acts as a global channel, so that the system does not become one large fragment. That changes no
class as long as no renaming could exchange it with another private name. This holds if no other name ever stands in
the same place of the same component, which is checked as fragments turn up; else the work starts over without it.

Nor is a pin ever collected. So under `garbage` it needs two holders, and one that acts, wherever it is waited on.
"""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.keys import key_of
from markovpi_eg.kernel.packing import KEYS
from markovpi_eg.language.terms import Local, Name
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.space import States

_MOST_FRAGMENTS = 100_000  # that are searched for garbage, in Python


class PinCheck:
    def __init__(self, engine: FragmentEngine, pinned: list[Local]) -> None:
        self._engine = engine
        self._pinned = pinned  # not a copy: a name that is struck stays out of the next attempt
        self._holders: dict[tuple[int, int], Name | None] = {}  # by role and rate
        self._checked = 0

    def __call__(self) -> None:
        """Restart without each pin that could change places with another name."""
        roles, cataloguer = self._engine.store.roles, self._engine.cataloguer
        clashes: set[Name | None] = set()
        for number in range(self._checked, roles.registers[KEYS]):
            role, code = key_of(roles, number)
            name = cataloguer.names.keys[code >> 1] if code & 1 else None
            rate = int(cataloguer.arrays.fixed.rate[code >> 1]) if name else code >> 1
            if (holder := self._holders.setdefault((role, rate), name)) is not name:
                clashes |= {holder, name}
        self._checked = int(roles.registers[KEYS])
        self._strike(clashes, "some of the names restricted around `init` can change places")

    def check_garbage(self, states: States | None) -> None:
        """Restart without each pin that could be dead in one of the states. With None, any could be."""
        engine, pins = self._engine, self._pinned
        if engine.collects and pins:
            dead = self._dead_in(states) if states and engine.count <= _MOST_FRAGMENTS else {*pins}
            self._strike(dead, "a name restricted around `init` may be garbage")

    def _dead_in(self, states: States) -> set[Name | None]:
        cataloguer, fragments = self._engine.cataloguer, states.words >> states.shift
        uses: dict[int, list[tuple[int, int, bool, bool]]] = {}  # by pin: fragment, copies, whether it waits, and acts
        for fragment in np.flatnonzero(np.bincount(fragments)).tolist():
            for kind, names, copies in self._engine.members(fragment)[0]:
                channels = {name for step in cataloguer.steps[kind] for name in step.channels or [""]}
                acts = any(isinstance(channel, str) for channel in channels)
                for slot, name in enumerate(names):
                    if name < 0:
                        uses.setdefault(name, []).append((fragment, min(copies, 2), slot in channels, acts))
        dead: set[Name | None] = set()
        populations = np.minimum(states.words & (1 << states.shift) - 1, 2)

        def by_state(holding: Numbers, weights: Numbers) -> Numbers:
            by_word = np.bincount(holding, weights, self._engine.count).astype(np.int64)[fragments] * populations
            totals: Numbers = np.diff(np.append(0, np.cumsum(by_word))[states.starts])
            return totals

        for pin, rows in uses.items():
            holding, *columns = np.array(rows).T
            holders, waiting, acting = (by_state(holding, column) for column in columns)
            if ((waiting > 0) & ((holders < 2) | (acting == 0))).any():
                dead.add(cataloguer.names.keys[-1 - pin])
        return dead

    def _strike(self, names: Set[Name | None], cause: str) -> None:
        if names:
            self._pinned[:] = [name for name in self._pinned if name not in names]
            raise Restart(cause, keeps_engine=True)
