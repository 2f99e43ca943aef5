"""The part of an Interactive Markov Chain that has been explored."""

from __future__ import annotations

from dataclasses import dataclass, field

from markovpi_eg.language.syntax import Exact

TAU, TIME = 0, 1  # visible actions are numbered from 2


@dataclass
class TransitionGraph:
    """A stable state has one TIME edge, to a node of its own that holds its delays: its *race*.

    So maximal progress and time-divergence are a matter of which nodes have that edge.
    """

    roots: tuple[int, int] = (0, 1)
    edges: list[list[tuple[int, int]]] = field(default_factory=list)  # (action, target)
    races: dict[int, dict[int, Exact]] = field(default_factory=dict)  # the total rate to each target
    unfinished: set[int] = field(default_factory=set)  # the nodes that may have more edges than are listed

    def rates_into(self, race: int, classes: list[int]) -> dict[int, Exact]:
        """The total rate of a race into each class. `classes` has the class of each node."""
        totals: dict[int, Exact] = {}
        for target, rate in self.races[race].items():
            number = classes[target]
            totals[number] = totals[number] + rate if number in totals else rate
        return totals

    def predecessors(self) -> list[list[int]]:
        sources: list[list[int]] = [[] for _ in self.edges]
        for node, edges in enumerate(self.edges):
            for _, target in edges:
                sources[target].append(node)
        for node, rates in self.races.items():
            for target in rates:
                sources[target].append(node)
        return sources
