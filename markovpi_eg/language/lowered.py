"""The lowered form: the one small language that lies between a model's text and the engines.

The parser makes it, and `resolution` points each private name to its binder. `expansion` turns a definition into the
term of one instance, and the kernel into one program for all instances. For example, the body of

    Queue[n] = if n > 0 then (2).Queue[n-1]

is `Condition(n > 0, Step(DELAY, rate=2, then=Invocation(Queue, [n - 1])), None)`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard, assert_never

from markovpi_eg.language import syntax
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Assignment, Binder, Channel, Exact, Expression, Function, Range, RealIndex, Word
from markovpi_eg.language.terms import Action

FAMILY = "[]"  # ends the word under which a family of names is bound


@dataclass(frozen=True, eq=False)
class Step:
    """A prefix. Its fields are those of `terms.Prefix`, with expressions in the place of values."""

    action: Action
    at: Position
    then: Process
    names: tuple[Channel, ...] = ()
    binds: tuple[Binder, ...] = ()
    rate: Expression | None = None
    event: Channel | None = None
    reads_state: bool = False  # of the rate. Resolution fills in this field and `stochastic`
    stochastic: Binder | None = None
    arities: tuple[int, ...] = ()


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
    name: str
    indices: tuple[Expression, ...]
    arguments: tuple[Channel, ...]


# None is the process 0.
Process = Step | Coin | Composition | Iteration | Condition | Population | Restriction | Replication | Invocation | None


class Definition(NamedTuple):
    name: Word
    indices: list[Word]
    parameters: tuple[Binder, ...]
    body: Process
    is_distinct: bool = False  # Each instance is a sum with a mark of its own, and so is congruent to no other.

    @property
    def reals(self) -> tuple[bool, ...]:
        """Whether each index is real."""
        return tuple([isinstance(index, RealIndex) for index in self.indices])

    def takes(self, indices: Sequence[Exact]) -> bool:
        fits = [is_real or isinstance(index, int) for index, is_real in zip(indices, self.reals, strict=False)]
        return len(indices) == len(self.indices) and all(fits)


class Init(NamedTuple):
    at: Position
    process: Process


Statement = Assignment | Function | Definition | Init


class Phasing(NamedTuple):
    """What `phases` has done to a model."""

    through_phases: Callable[[Any], Any]  # rewrites the counts in what is read later
    inline: frozenset[str]  # the constants that stand for choices that were written inline


@dataclass(frozen=True)
class Statements:
    """A whole model. Each table is in the order of the files, with the model's own last."""

    parameters: dict[str, Assignment]
    channels: dict[str, Assignment]
    measures: dict[str, Assignment]
    queries: dict[str, Assignment]
    functions: dict[str, Function]  # for texts that are given later. No call is left in the other tables
    definitions: dict[str, Definition]
    init: Init | None
    end: Position
    observed: Expression | None = None  # the vanishing states that queries see
    lacking: Mapping[str, Word] = field(default_factory=dict)  # once the parameters are given; see `parameters`
    phasing: Phasing | None = None

    @property
    def reported(self) -> list[Assignment]:
        return [*self.measures.values(), *self.queries.values()]

    @cached_property
    def called(self) -> set[str]:
        """The constants that `init` leads to."""
        return self.constants_reached([self.init])

    def constants_reached(self, roots: Iterable[object], or_counted: bool = False) -> set[str]:
        """The constants that these statements lead to, whatever their guards say."""
        mentions = (Invocation, syntax.CountConstant, syntax.OverInstances)[: 3 if or_counted else 1]
        reached: set[str] = set()
        pending = list(roots)
        for statement in pending:
            for node in syntax.nodes(statement):
                if isinstance(node, mentions) and node.name not in reached:
                    reached.add(node.name)
                    pending.append(self.definitions[node.name])
        return reached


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


def is_composite(process: Process) -> TypeGuard[Composition | Iteration | Population | Restriction]:
    """Whether it is written as something that cannot be a summand."""
    is_parallel = isinstance(process, Composition | Iteration) and not process.is_sum
    return is_parallel or isinstance(process, Population | Restriction)


def composite_constants(definitions: Mapping[str, Definition]) -> set[str]:
    """The constants that unfold to such a thing if their guards fall one way."""
    found, callers = [], dict[str, list[str]]()
    for name, definition in definitions.items():
        outcomes = [definition.body]
        for outcome in outcomes:  # The list grows meanwhile.
            if isinstance(outcome, Invocation):
                callers.setdefault(outcome.name, []).append(name)
            elif is_composite(outcome):
                found.append(name)
            elif isinstance(outcome, Condition):
                outcomes += children(outcome)
    for name in found:  # So does this one.
        found += callers.pop(name, ())
    return set(found)


def has_relay(processes: Iterable[Process], definitions: Mapping[str, Definition]) -> bool:
    """Whether a reduction of one of these could bring a broadcast on offer. If none can, only delays do."""
    steps = [inner for process in processes for inner in subprocesses(process) if isinstance(inner, Step)]
    reductions = [step for step in steps if step.action is Action.BRANCH or not (step.rate or step.stochastic)]
    following, called = [step.then for step in reductions if not step.action.is_test], set[str]()
    for process in following:  # The list grows meanwhile.
        if isinstance(process, Invocation) and process.name not in called:
            called.add(process.name)
            following.append(definitions[process.name].body)
        elif not isinstance(process, Step) or process.action.is_test:
            following += children(process)
    return any(isinstance(process, Step) and process.action is Action.BROADCAST for process in following)


def free_binders(processes: list[Process]) -> list[Binder]:
    """Those that some processes use, not counting their children, and that none of them binds."""
    used: list[Binder | None] = []
    bound: set[Binder] = set()
    for process in processes:
        if isinstance(process, Step):
            used += [process.stochastic, *[channel.binder for channel in process.names]]
            bound.update(process.binds)
        elif isinstance(process, Invocation):
            used += [channel.binder for channel in process.arguments]
        elif isinstance(process, Restriction):
            bound.update(process.binders)
    return [binder for binder in dict.fromkeys(used) if binder and binder not in bound]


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
