"""A *network*: variables, and rules that change them. It is what PRISM's modules and JANI's automata have in common.

    module queue  n : [0..3];  [serve] n > 0 -> 2 : (n' = n - 1);  endmodule
    module desk   [serve] true -> 1 : true;  endmodule

is the variable n, and one rule for `serve` that has a part for each module. Its expressions are those of `.pi`, with
each name as it is spelt there, and with formulas and functions written out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from markovpi_eg.errors import ModelError
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Assignment, Channel, Expression, Range
from markovpi_eg.readers.names import Names

TRUTHS = ("false", "true")
Updates = Mapping[str, Expression]  # by variable; all are computed from the state before


class Variable(NamedTuple):
    at: Position
    name: str
    module: str  # none for a global one
    low: Expression | None
    high: Expression | None
    initial: Expression | None  # None if it may start at any value that the network's `start` allows
    values: tuple[str, ...] = ()  # the names of its values, if it is a truth or a location
    is_real: bool = False


class Outcome(NamedTuple):
    probability: Expression
    updates: Updates
    events: tuple[Channel, ...] = ()  # that it has on its way


class Edge(NamedTuple):
    """One way for a module to take part in a rule. With a rate, it has one outcome, of probability 1."""

    at: Position
    module: str
    guard: tuple[Expression, ...]  # All must hold.
    rate: Expression | None
    outcomes: tuple[Outcome, ...]
    choices: tuple[Range, ...] = ()  # a scheduler picks a value for each

    @property
    def expressions(self) -> list[Expression]:
        values = [value for outcome in self.outcomes for value in (outcome.probability, *outcome.updates.values())]
        return [*self.guard, *([self.rate] if self.rate else []), *values]

    @property
    def written(self) -> list[str]:
        return list({name: None for outcome in self.outcomes for name in outcome.updates})


class Rule(NamedTuple):
    """A step takes one enabled edge of each part. Either all edges have rates, which multiply, or none has."""

    action: str  # none for a silent one
    parts: tuple[tuple[Edge, ...], ...]
    choices: tuple[Range, ...] = ()  # The parts agree on a value for each.

    @property
    def is_timed(self) -> bool:
        return self.parts[0][0].rate is not None

    @property
    def edges(self) -> list[Edge]:
        return [edge for part in self.parts for edge in part]


@dataclass(frozen=True, eq=False)
class Measure:
    """A label, a reward structure, or what a property gathers. It can stand in a property, as an expression does."""

    at: Position
    in_state: Expression | None  # for each unit of time
    before_step: Mapping[str | None, Expression] = field(default_factory=dict)  # by action; None stands for any
    after_step: Expression | None = None  # It may read transient variables.
    is_truth: bool = False


Question = Any  # an expression that may hold operators, filters and measures


@dataclass
class Network:
    """A reader fills it in. The tables from `words` on are by the file's own names, and serve later properties."""

    end: Position
    numbers: Names = field(default_factory=Names)  # spells its constants and variables
    constants: dict[str, Assignment] = field(default_factory=dict)
    whole: set[str] = field(default_factory=set)  # the constants that must be integers
    truths: set[str] = field(default_factory=set)  # the constants and variables that are no numbers
    variables: dict[str, Variable] = field(default_factory=dict)
    transients: dict[str, Expression] = field(default_factory=dict)  # each with its value unless a step assigns one
    rules: list[Rule] = field(default_factory=list)
    start: list[Expression] = field(default_factory=list)  # what holds in an initial state
    demands: list[Expression] = field(default_factory=list)  # checks of the constants, with `within`
    words: dict[str, Question] = field(default_factory=dict)
    labels: dict[str, Measure] = field(default_factory=dict)
    rewards: dict[str, Measure] = field(default_factory=dict)
    measures: list[tuple[str, Measure]] = field(default_factory=list)  # those that the commands report
    properties: dict[str, Question | ModelError] = field(default_factory=dict)  # An error counts once it is asked.
