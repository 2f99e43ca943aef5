"""The inputs of a joint input, which have no order, as a part of the graph that the renamer labels.

In `a(x) & b(y).P`, each input is an atom over its channel and the names that it receives. Those names are then bound
as a restriction's are, and the labelling says in which order the inputs receive them.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from markovpi_eg.engines.egraph.labelling import Atom, Names

RECEIVED = -2  # the colour of such a name
_ARITIES = 1 << 32


class JointHead(NamedTuple):
    weight: int  # the number of a rate
    ports: tuple[tuple[int, int], ...]  # as they are written: a slot or a global channel, and an arity
    first: int  # the first name that it receives

    @property
    def inputs(self) -> list[tuple[int, range]]:
        """The channel of each, and the names that it receives."""
        ends = itertools.accumulate([arity for _, arity in self.ports], initial=self.first)
        return [
            (channel, range(*span)) for (channel, _), span in zip(self.ports, itertools.pairwise(ends), strict=True)
        ]

    def atoms(self) -> Counter[Atom]:
        """Their shapes are below -1, and tell the arity and a global channel."""
        return Counter(
            (min(channel, 0) * _ARITIES - 2 - len(names), (channel, *names) if channel >= 0 else tuple(names))
            for channel, names in self.inputs
        )

    def ordered(self, slots: Sequence[int], received: Sequence[int]) -> tuple[JointHead, Names]:
        """With the slots numbered in this order, and the inputs as their names come. Returns those names too."""
        inputs = sorted(self.inputs, key=lambda entry: received.index(entry[1][0]) if entry[1] else -1)
        ports = tuple([(slots.index(channel) if channel >= 0 else channel, len(names)) for channel, names in inputs])
        return self._replace(ports=ports), tuple([name for _, names in inputs for name in names])
