"""Whole fragments as the transition rules are told of them, and the targets that the rules are asked to build."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markovpi_eg.engines.egraph.labelling import Atom, Names, look_alikes
from markovpi_eg.engines.egraph.notation import Scope
from markovpi_eg.engines.egraph.sums import Sums
from markovpi_eg.engines.interface import Budget, State
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import Local

_SUMMANDS = 1 << 24  # of one sum, as the rules write a partner


class Member(NamedTuple):
    shape: int
    names: Names
    copies: int
    seat: int = 0  # which of several fragments it is in


@dataclass
class Opened:
    """Its pins are the names from 0, and its bound names follow."""

    number: int
    pins: Names
    scope: Scope
    members: list[Member]
    names: list[Local]


class OpenedFragments(Sums):
    def __init__(self, window: Window, budget: Budget, withheld: Collection[str] = ()) -> None:
        super().__init__(window, budget, withheld)
        self._opened: dict[Atom, Opened] = {}
        self._told = 0
        self._wanted: list[tuple[int, Names, Callable[[State], None]]] = []

    def _open(self, fragment: int) -> Opened:
        shape, pins = atom = self._fragments.keys[fragment]
        if atom not in self._opened:
            scope = self._shapes.fragments.get(shape) or Scope((), (), shape, len(pins))
            members = [Member(*member, copies) for member, copies in sorted(self._members(fragment).items())]
            self._opened[atom] = self._tell(pins, scope, members)
        return self._opened[atom]

    def _tell(self, pins: Names, scope: Scope, members: list[Member]) -> Opened:
        graph, names = self.graph, [self._pins.keys[pin] for pin in pins] + list(scope.binders)
        opened, self._told = Opened(self._told, pins, scope, members, names), self._told + 1
        graph.tell("scope", opened.number, scope.body, self.encoder.binder_ids((), names)[1])
        for i, member in enumerate(members):
            graph.tell("member", opened.number, i, member.shape, graph.names(member.names))
        return opened

    def _alike(self, shape: int, opened: Opened, held: int | None = None) -> dict[int, int]:
        """One member for each group of those that exchanging bound names turns into each other, with the group's size.

        The laws make their steps congruent, so only one is worth asking for. A step of many parties tells them apart.
        """
        if shape not in self._shapes.may_repeat or self._withheld or self.window.definitions.features.has_parties:
            return dict.fromkeys(range(len(opened.members)), 1)
        atoms = {(member.shape, member.names): member.copies for member in opened.members}
        colours = self.encoder.binder_colours(opened.scope)
        groups = look_alikes(atoms, range(len(opened.pins)), colours, self._shapes.symmetries, held)
        return {group[0]: len(group) for group in groups}

    def _partners(self, table: str, opened: Opened, i: int, j: int) -> Sequence[tuple[int, int]]:
        """The member and the summand of each partner that the rules have found for summand j of member i."""
        found = self.graph.entry(table, opened.number, i, j)
        return () if found is None else [divmod(partner, _SUMMANDS) for partner in self.graph.integers(found)]

    def _want(self, scope: Scope, pins: Names, record: Callable[[State], None], size: int) -> int:
        """An id for a rule to build a target's body under. `_deliver` passes the target on."""
        self._await(scope._replace(body=(body := self.graph.fresh_id())), pins, record, size)
        return body

    def _await(self, target: Scope, pins: Names, record: Callable[[State], None], size: int) -> None:
        self.budget.spend(size)
        self._wanted.append((self._guide.restrict(target), pins, record))

    def _deliver(self) -> None:
        if self._wanted:
            wanted, self._wanted = self._wanted, []
            self._settle(transitions=True)
            for target, pins, record in wanted:
                record(self._state(self._parts(target), pins))
