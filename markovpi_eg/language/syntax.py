"""Expressions, channels and queries as they are written, with their positions. `lowered` has the processes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from markovpi_eg.language.source import Position

Exact = int | Fraction


class Word(NamedTuple):
    at: Position
    text: str


class Label(Word):
    """A name in quotes, in a query."""


class FunctionWord(Word):
    """A word in the body of a function. No binder around a call can capture it."""


class RealIndex(Word):
    """An index of a definition that may be any exact number."""


class GivenByName(NamedTuple):
    """An index of a call, as in `A[n=1]`. None is left in what the parser returns."""

    at: Position
    label: str
    value: Expression


class Number(NamedTuple):
    at: Position
    value: Exact


class Truth(Number):
    """`true` or `false`, which a query prints as such."""


class NoValue(Number):
    """Stands for the value in `param T;`."""


class Operation(NamedTuple):
    at: Position
    operator: str
    operands: list[Expression]


class GeneralDelay(Operation):
    """`~fixed(t)`, in the place of a rate. Its operator names the distribution."""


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


@dataclass(frozen=True, eq=False)
class Binder:
    """Where a private name is bound."""

    name: Word
    rate: Expression | None = None
    members: Range | None = None  # the indices of a family of names
    is_stochastic: bool = False


class Channel(NamedTuple):
    at: Position
    name: str
    indices: list[Expression]
    binder: Binder | None = None  # of a private name, once it is resolved


class FunctionChannel(Channel):
    """A channel that a function counts, which is global for the same reason."""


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


class Path(NamedTuple):
    """What stands in an operator's brackets."""

    at: Position
    letter: str  # U, W, R, F, G, X, C, I or S; none for an expression alone
    operands: list[Expression]
    sign: str = ""  # before its time; none before an interval
    times: tuple[Expression, ...] = ()


class WrittenOperator(NamedTuple):
    """`R{"m"}min>=2 [ F b ]`. In a query, it can stand wherever a number can."""

    at: Position
    letter: str  # P, S, T or R; or Q for a quantile, whose level stands as the time of its path
    measure: Word | Number | None  # by its name or its number
    optimum: str  # min, max or none
    sign: Word
    threshold: Expression | None
    path: Path
    end: int  # in the source; 0 if that is in another notation
    reward: Expression | None = None  # `R{(e)}`, in the place of a measure


class WrittenFilter(NamedTuple):
    """`filter(max, value, states)`. It too can stand wherever a number can."""

    at: Position
    kind: str
    value: Expression
    states: Expression


def quantile(at: Position, level: Expression, path: Path) -> WrittenOperator:
    if path.letter != "F" or path.times:
        raise path.at.error("`quantile` does not take this", "Write `quantile(0.95, F b)`.")
    return WrittenOperator(at, "Q", None, "", Word(at, "=?"), None, path._replace(times=(level,)), 0)


def event_of(node: object) -> Channel | None:
    """`after(e, query)` is kept as a filter, with the throughput of `e` in the place of its states."""
    match node:
        case WrittenFilter(_, "after", _, Throughput(_, event)):
            return event
    return None


class Assignment(NamedTuple):
    keyword: str  # param, channel, measure, query or observe
    name: Word
    value: Expression


class Function(NamedTuple):
    name: Word
    parameters: list[Word]
    body: Expression


class Application(NamedTuple):
    """A call of a function. None is left in what the parser returns."""

    at: Position
    name: str
    arguments: list[Expression]


def nodes(root: object) -> Iterator[object]:
    """Every node at or below the root."""
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, tuple | list) and not isinstance(node, Position):
            yield node
            pending.extend(reversed(node))
        elif is_dataclass(node):
            pending.extend(reversed(vars(node).values()))
