"""The syntax tree: a model as written, sugar and positions included."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from markovpi_eg.language.source import Position

Exact = int | Fraction


class Word(NamedTuple):
    at: Position
    text: str


class Label(Word):
    """A name in quotes, in a query."""


class Number(NamedTuple):
    at: Position
    value: Exact


class Operation(NamedTuple):
    at: Position
    operator: str
    operands: list[Expression]


class Conditional(NamedTuple):
    at: Position
    condition: Expression
    then: Expression
    otherwise: Expression


class Range(NamedTuple):
    variable: Word
    first: Expression
    last: Expression


class Series(NamedTuple):
    at: Position
    over: Range
    body: Expression


class Channel(NamedTuple):
    at: Position
    name: str
    indices: list[Expression]


class CountConstant(NamedTuple):
    at: Position
    name: str
    indices: list[Expression | None] | None  # None stands for any


class CountOffers(NamedTuple):
    at: Position
    channel: Channel
    outputs: bool


class OverInstances(NamedTuple):
    """`sum Q[i,j]: e`"""

    at: Position
    name: str
    variables: list[Word]  # none for a bare `Q`
    body: Expression


class OverFragments(NamedTuple):
    at: Position
    kind: Literal["sum", "max"]
    body: Expression


class Throughput(NamedTuple):
    at: Position
    event: Channel


Reading = CountConstant | CountOffers | OverInstances | OverFragments | Throughput  # of the state
Expression = Number | Word | Operation | Conditional | Series | Reading


class Nil(NamedTuple):
    at: Position


class Send(NamedTuple):
    at: Position
    channel: Channel
    message: list[Channel]
    then: Process


class Receive(NamedTuple):
    at: Position
    channel: Channel
    names: list[Word]
    then: Process


class Tau(NamedTuple):
    at: Position
    then: Process
    event: Channel | None = None


class Branch(NamedTuple):
    ranges: list[Range]  # of the `for`s before it, outermost first
    weight: Expression
    then: Process


class Toss(NamedTuple):
    """A probabilistic choice."""

    at: Position
    branches: list[Branch]


class Match(NamedTuple):
    at: Position
    left: Channel
    right: Channel
    is_mismatch: bool
    then: Process


class Delay(NamedTuple):
    at: Position
    rate: Expression
    then: Process


class Replicate(NamedTuple):
    at: Position
    prefix: Process


class Binder(NamedTuple):
    name: Word
    rate: Expression | None
    stochastic: bool
    span: tuple[Expression, Expression] | None = None  # the first and the last index of a family of names


class New(NamedTuple):
    at: Position
    binders: list[Binder]
    body: Process


class Guard(NamedTuple):
    at: Position
    condition: Expression
    then: Process
    otherwise: Process


class Compose(NamedTuple):
    at: Position
    kind: Literal["sum", "par"]
    operands: list[Process]


class Repeat(NamedTuple):
    at: Position
    kind: Literal["sum", "par"]
    over: Range
    body: Process


class Copies(NamedTuple):
    at: Position
    body: Process
    number: Expression


class Call(NamedTuple):
    at: Position
    name: str
    indices: list[Expression]
    arguments: list[Channel]


Process = Nil | Send | Receive | Tau | Toss | Match | Delay | Replicate | New | Guard | Compose | Repeat | Copies | Call


class Path(NamedTuple):
    """What stands in an operator's brackets."""

    at: Position
    letter: str  # U, F, G, C, I or S; none for an expression alone
    operands: list[Expression]
    sign: str = ""  # before its time; none before an interval
    times: tuple[Expression, ...] = ()


class Operator(NamedTuple):
    """`R{"m"}min>=2 [ F b ]`. In a query, it can stand wherever a number can."""

    at: Position
    letter: str  # P, S, T or R
    measure: Word | None
    optimum: str  # min, max or none
    sign: Word
    threshold: Expression | None
    path: Path
    end: int  # in the source


class Assignment(NamedTuple):
    keyword: str  # param, channel, measure or query
    name: Word
    value: Expression


class Definition(NamedTuple):
    name: Word
    indices: list[Word]
    parameters: list[Word]
    body: Process


class Init(NamedTuple):
    at: Position
    process: Process


Statement = Assignment | Definition | Init


@dataclass(frozen=True)
class Statements:
    """A whole model. Each table is in the order of the file."""

    parameters: dict[str, Assignment]
    channels: dict[str, Assignment]
    measures: dict[str, Assignment]
    queries: dict[str, Assignment]
    definitions: dict[str, Definition]
    init: Init | None
    end: Position

    @property
    def reported(self) -> list[Assignment]:
        return [*self.measures.values(), *self.queries.values()]


def nodes(root: object) -> Iterator[object]:
    """Every node at or below the root."""
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, tuple | list) and not isinstance(node, Position):
            yield node
            pending.extend(reversed(node))
