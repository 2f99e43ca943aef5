"""How Python holds what is in the e-graph: ids, with numbers for names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from markovpi_eg.engines.egraph.joints import JointHead
from markovpi_eg.engines.egraph.labelling import Names
from markovpi_eg.language.terms import Local, Term

Item = TypeVar("Item")

NIL_ID = 0


class NumberedTerm(NamedTuple):
    """A term with the numbers that its free names were given: slots from 0, or global channels."""

    term: Term
    pattern: Names

    @property
    def slots(self) -> int:
        return max([-1, *self.pattern]) + 1


class Scope(NamedTuple):
    """Restrictions around a body in the graph. No name in it is `size` or more."""

    names: Names
    binders: tuple[Local, ...]
    body: int
    size: int


class OpenShape(NamedTuple):
    """A prefix or a sum with local names in it, whose order the guide has to choose."""

    slots: int
    action: int | None = None  # None for a sum
    then: int = NIL_ID
    head: int = 0  # how many slots the action mentions; they come first
    received: int = 0
    joint: JointHead | None = None  # If its inputs have no order, no slot has to come first.


def split_names(names: Sequence[int]) -> tuple[Names, Names]:
    """The names with the local ones numbered by first occurrence, and the name that each such slot stands for."""
    slots: dict[int, int] = {}
    return tuple([name if name < 0 else slots.setdefault(name, len(slots)) for name in names]), tuple(slots)


def renamed(names: Sequence[int], renaming: Sequence[int]) -> Names:
    return tuple([renaming[name] if name >= 0 else name for name in names])


def balanced(items: Sequence[Item], join: Callable[[Item, Item], Item]) -> Item:
    """Join in a balanced tree: flattening a comb of n terms would build n multisets of up to n elements."""
    while len(items) > 1:
        joined = [join(left, right) for left, right in zip(items[::2], items[1::2], strict=False)]
        items = [*joined, *items[2 * len(joined) :]]
    return items[0]
