"""The lowered form: what a definition means, once its words are resolved and its rules of scope are checked.

`lowering` makes it from the syntax tree. `expansion` turns it into the term of one instance, and the kernel into one
program for all instances. A number is an expression over the parameters and the indices in scope. For example,

    Queue[n] = if n > 0 then (2).Queue[n-1]

becomes `Guard(n > 0, Prefix(DELAY, rate=2, then=Call(Queue, [n - 1])), NIL)`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, assert_never

from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Expression, Range
from markovpi_eg.language.terms import Action


@dataclass(frozen=True, eq=False)
class Binder:
    """Where a private name is bound. Its uses point to it, so that no spelling is ever looked up again."""

    spelling: str
    rate: Expression | None = None
    members: Range | None = None  # the indices of a family of names
    is_stochastic: bool = False


class Channel(NamedTuple):
    at: Position
    base: Binder | str  # a global channel is its spelling
    indices: tuple[Expression, ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """A prefix. Its fields are those of `terms.Prefix`, with expressions in the place of values."""

    action: Action
    at: Position
    then: Process
    names: tuple[Channel, ...] = ()
    binds: tuple[Binder, ...] = ()
    rate: Expression | None = None
    reads_state: bool = False  # of the rate
    event: Channel | None = None
    stochastic: Binder | None = None


class Coin(NamedTuple):
    """A sum of branches whose rates are weights. Dividing by their total makes them probabilities."""

    at: Position
    branches: Process


class Composition(NamedTuple):
    at: Position
    is_sum: bool  # or else parallel
    operands: tuple[Process, ...]


class Iteration(NamedTuple):
    """A composition with one operand for each value of a variable."""

    at: Position
    is_sum: bool
    over: Range
    body: Process


class Condition(NamedTuple):
    test: Expression
    then: Process
    otherwise: Process


class Population(NamedTuple):
    at: Position
    copies: Expression
    body: Process


class Restriction(NamedTuple):
    at: Position
    binders: tuple[Binder, ...]
    body: Process


class Replication(NamedTuple):
    at: Position
    step: Process


class Invocation(NamedTuple):
    at: Position
    constant: str
    indices: tuple[Expression, ...]
    arguments: tuple[Channel, ...]


Process = (
    Step | Coin | Composition | Iteration | Condition | Population | Restriction | Replication | Invocation | None
)  # None is the process 0


class Equation(NamedTuple):
    """A definition. `init`, and any other process that stands alone, is one with no indices or parameters."""

    indices: tuple[str, ...]
    parameters: tuple[Binder, ...]
    body: Process


def children(process: Process) -> tuple[Process, ...]:
    match process:
        case Step():
            return (process.then,)
        case Composition():
            return process.operands
        case Condition():
            return process.then, process.otherwise
        case Iteration() | Population() | Restriction():
            return (process.body,)
        case Coin(_, inner) | Replication(_, inner):
            return (inner,)
        case Invocation() | None:
            return ()
        case _:
            assert_never(process)


def subprocesses(process: Process) -> Iterator[Process]:
    """The process, and all below it."""
    pending = [process]
    while pending:
        yield (found := pending.pop())
        pending += reversed(children(found))


def is_composite(process: Process) -> bool:
    """Whether it is written as something that cannot be a summand."""
    is_parallel = isinstance(process, Composition | Iteration) and not process.is_sum
    return is_parallel or isinstance(process, Population | Restriction)


def composite_constants(equations: Mapping[str, Equation]) -> set[str]:
    """The constants that unfold to such a thing if their guards fall one way."""
    found, callers = [], dict[str, list[str]]()
    for name, equation in equations.items():
        outcomes = [equation.body]
        for outcome in outcomes:  # The list grows meanwhile.
            if isinstance(outcome, Invocation):
                callers.setdefault(outcome.constant, []).append(name)
            elif is_composite(outcome):
                found.append(name)
            elif isinstance(outcome, Condition):
                outcomes += children(outcome)
    for name in found:  # So does this one.
        found += callers.pop(name, ())
    return set(found)


def free_binders(processes: list[Process]) -> list[Binder]:
    """Those that some processes use, not counting their children, and that none of them binds."""
    used: list[Binder | str | None] = []
    bound: set[Binder] = set()
    for process in processes:
        if isinstance(process, Step):
            used += [process.stochastic, *[channel.base for channel in process.names]]
            bound.update(process.binds)
        elif isinstance(process, Invocation):
            used += [channel.base for channel in process.arguments]
        elif isinstance(process, Restriction):
            bound.update(process.binders)
    return [binder for binder in dict.fromkeys(used) if isinstance(binder, Binder) and binder not in bound]


def expressions_of(process: Process) -> list[Expression]:
    """Those that stand in the process itself, and not in its children."""
    match process:
        case Step():
            channels = [*process.names, *filter(None, [process.event])]
            return [*filter(None, [process.rate]), *[index for channel in channels for index in channel.indices]]
        case Invocation():
            return [*process.indices, *[index for channel in process.arguments for index in channel.indices]]
        case Restriction():
            ends = [end for binder in process.binders if binder.members for end in binder.members[1:]]
            return [*ends, *[binder.rate for binder in process.binders if binder.rate]]
        case Iteration():
            return [process.over.first, process.over.last]
        case Condition():
            return [process.test]
        case Population():
            return [process.copies]
        case Coin() | Composition() | Replication() | None:
            return []
        case _:
            assert_never(process)
