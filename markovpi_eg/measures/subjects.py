"""What a `count` is about, and which instances it names.

A *pattern* is what is written: `count(Q[2,_])`, which names `Q[2,0]` and `Q[2,1]`, or `sum Q[i,j]: i`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from markovpi_eg.language import syntax
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.formulas import formula_of, reads_state
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Instance, Name, Rate
from markovpi_eg.statespace.families import Patterns


class Constants(NamedTuple):
    name: str
    indices: tuple[Exact | None, ...]  # None stands for any index.

    @property
    def instance(self) -> Instance | None:
        """The one instance that it names, if it has no wildcard."""
        return None if None in self.indices else Instance(self.name, cast("tuple[Exact, ...]", self.indices))

    def __str__(self) -> str:
        listed = ",".join("_" if index is None else show_number(index) for index in self.indices)
        return f"count({self.name}[{listed}])" if listed else f"count({self.name})"


class Offers(NamedTuple):
    channel: Name
    outputs: bool


@dataclass(frozen=True)
class Summed:
    """`sum Q[i,j]: e`. It is counted as one `Level` for each value of e but 0, so twins of one value stay one."""

    name: str
    indices: tuple[None, ...]
    text: str
    node: syntax.OverInstances = field(compare=False)  # All other numbers are filled in.
    instance: None = None
    _levels: dict[tuple[Exact, ...], Level | None] = field(default_factory=dict, compare=False)
    examples: dict[Rate, tuple[Exact, ...]] = field(default_factory=dict, compare=False)  # indices that give each value

    @property
    def reads_state(self) -> bool:
        return reads_state(self.node.body, [variable.text for variable in self.node.variables])

    def level(self, indices: tuple[Exact, ...]) -> Level | None:
        if indices not in self._levels:
            numbers = {variable.text: index for variable, index in zip(self.node.variables, indices, strict=False)}
            self._levels[indices] = Level(self, value) if (value := formula_of(self.node.body, numbers)) else None
            self.examples.setdefault(value, indices)
        return self._levels[indices]

    def __str__(self) -> str:
        return self.text


class Level(NamedTuple):
    """The instances that add one value to a sum."""

    summed: Summed
    value: Rate

    def __str__(self) -> str:
        return str(self.summed)


class Flow(NamedTuple):
    event: str


Pattern = Constants | Summed  # what is written
Count = Constants | Level  # what covers an instance
Counted = Constants | Summed | Offers | Patterns | Flow


class Naming:
    """Which of some patterns name an instance."""

    def __init__(self, patterns: Iterable[Pattern]) -> None:
        self._patterns: set[Constants] = set()
        self._masks: dict[str, set[tuple[bool, ...]]] = {}
        self._sums: dict[str, list[Summed]] = {}
        for pattern in patterns:
            if isinstance(pattern, Summed):
                self._sums.setdefault(pattern.name, []).append(pattern)
            else:
                self._patterns.add(pattern)
                self._masks.setdefault(pattern.name, set()).add(tuple([index is None for index in pattern.indices]))

    def __call__(self, instance: Instance) -> frozenset[Count]:
        name, indices = instance
        masked = [
            Constants(name, tuple([None if is_any else index for is_any, index in zip(mask, indices, strict=True)]))
            for mask in self._masks.get(name, ())
        ]
        return frozenset([*self._patterns.intersection(masked), *self.levels(instance)])

    def levels(self, instance: Instance) -> list[Level]:
        return [level for summed in self._sums.get(instance.constant, ()) if (level := summed.level(instance.indices))]


def written_as(count: Count) -> Pattern:
    return count.summed if isinstance(count, Level) else count


def patterns_in(counted: Mapping[Counted, Position]) -> dict[Pattern, Position]:
    return {subject: at for subject, at in counted.items() if isinstance(subject, Pattern)}


def rows_of(patterns: Patterns) -> list[Constants]:
    """The counts in a long sum, one by one."""
    return [Constants(patterns.constant, patterns.row(row)) for row in range(patterns.rows)]
