"""Which of the names restricted around `init` can be kept out of the fragments.

Such a *pinned* name acts as a global channel, so that the system does not become one large fragment. That changes no
class as long as no renaming could exchange it with another private name. This holds if no other name ever stands in
the same place of the same component, which is checked as fragments turn up; else the work starts over without it.
"""

from __future__ import annotations

from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.fragments.keys import key_of
from markovpi_eg.kernel.fragments.layout import KEYS
from markovpi_eg.language.terms import Local, Name
from markovpi_eg.runtime.restarts import Restart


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
        if clashes:
            self._pinned[:] = [name for name in self._pinned if name not in clashes]
            raise Restart("some of the names restricted around `init` can change places", keeps_engine=True)
