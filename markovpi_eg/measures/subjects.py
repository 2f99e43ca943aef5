"""What a `count` is about, and which instances that covers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, cast

from markovpi_eg.language.terms import Instance, Name
from markovpi_eg.statespace.families import Patterns


class Constants(NamedTuple):
    name: str
    indices: tuple[int | None, ...]  # None stands for any

    @property
    def instance(self) -> Instance | None:
        """The one instance that it names, if it has no wildcard."""
        return None if None in self.indices else Instance(self.name, cast("tuple[int, ...]", self.indices))

    def __str__(self) -> str:
        listed = ",".join("_" if index is None else str(index) for index in self.indices)
        return f"count({self.name}[{listed}])" if listed else f"count({self.name})"


class Offers(NamedTuple):
    channel: Name
    outputs: bool


Counted = Constants | Offers | Patterns


class Naming:
    """Which of some patterns name an instance."""

    def __init__(self, patterns: Iterable[Constants]) -> None:
        self._patterns = set(patterns)
        self._masks: dict[str, set[tuple[bool, ...]]] = {}
        for pattern in self._patterns:
            self._masks.setdefault(pattern.name, set()).add(tuple([index is None for index in pattern.indices]))

    def __call__(self, instance: Instance) -> frozenset[Constants]:
        name, indices = instance
        masked = [
            Constants(name, tuple([None if is_any else index for is_any, index in zip(mask, indices, strict=True)]))
            for mask in self._masks.get(name, ())
        ]
        return frozenset(self._patterns.intersection(masked))


def matches(patterns: Iterable[Constants], instances: Iterable[Instance]) -> dict[Constants, list[Instance]]:
    """The instances that each pattern names."""
    found: dict[Constants, list[Instance]] = {pattern: [] for pattern in patterns}
    naming = Naming(found)
    for instance in instances:
        for pattern in naming(instance):
            found[pattern].append(instance)
    return found
