"""The labelled semantics: Tables 1 and 2 of Bravetti, *Reduction Semantics in Markovian Process Algebra*.

It uses no congruence and no engine, so that it can check both. The rules are polyadic, and `+` and `|` take any
number of operands. Two slips of Table 1 are mended: closing a scope binds the extruded names, and its rule for
parallel covers standard labels only. Bound names are first made distinct, which meets the side conditions on them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, assert_never

from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    Fault,
    Local,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Rate,
    Stochastic,
    Sum,
    Term,
    is_coin,
    parallel,
    restricted,
    substitute,
)

Message = tuple[Name, ...]


@dataclass(frozen=True, slots=True)
class Silent:
    event: str | None = None  # its name, or the global channel of a communication
    is_toss: bool = False  # it enters a probabilistic choice


@dataclass(frozen=True, slots=True)
class Chance:
    """A branch of a probabilistic choice that has been entered."""

    probability: Exact


@dataclass(frozen=True, slots=True)
class Markovian:
    rate: Rate
    event: str | None = None


@dataclass(frozen=True, slots=True)
class Output:
    channel: Name
    message: Message
    extruded: tuple[Local, ...] = ()


@dataclass(frozen=True, slots=True)
class Input:
    """The early inputs on a channel, one for every message of this length."""

    channel: Name
    arity: int


Label = Silent | Chance | Markovian | Output | Input


class AnyCopies(NamedTuple):
    """A place in a position that stands for every way to pick, in order, one or two of some copies."""

    copies: int
    picked: int


class Transition(NamedTuple):
    label: Label
    position: tuple[str | AnyCopies, ...]
    target: Callable[[Message], Term]  # given the names received, which are none but for an input
    sent: Output | None = None  # of a communication

    def derivations(self) -> int:
        return math.prod([math.perm(*step) for step in self.position if isinstance(step, AnyCopies)])

    def identifiers(self) -> list[str]:
        """The path to the prefix in each derivation, as in `|1+0`. A communication forks: `(|0+1,|2)`."""
        choices = [
            [step]
            if isinstance(step, str)
            else ["".join([f"^{copy}" for copy in pick]) for pick in itertools.permutations(range(step[0]), step[1])]
            for step in self.position
        ]
        return ["".join(steps) for steps in itertools.product(*choices)]


class ClosedStep(NamedTuple):
    label: Silent | Markovian
    transition: Transition
    targets: list[tuple[Exact, Term]]  # each after its probability


def closed_steps(term: Term, definitions: Definitions) -> list[ClosedStep]:
    """A closed system's tau transitions and delays, pre-empted or not."""
    rules, steps = Rules(definitions, definitions.rate_of), []
    for transition in rules.transitions(term):
        if isinstance(label := transition.label, Silent | Markovian):
            targets: list[tuple[Exact, Term]] = [(1, target := transition.target(()))]
            if isinstance(label, Silent) and label.is_toss:
                moves = rules.transitions(target)
                targets = [
                    (move.label.probability, move.target(())) for move in moves if isinstance(move.label, Chance)
                ]
            steps.append(ClosedStep(label, transition, targets))
    return steps


class Rules:
    def __init__(self, definitions: Definitions, rate_of: Callable[[Name], Exact | None]) -> None:
        self._definitions = definitions
        self._rate_of = rate_of
        self.compared: list[Name] = []  # by the matches that the last call of `transitions` has met

    def transitions(self, term: Term) -> list[Transition]:
        """All that a term can do. The bound names are new at each call."""
        self.compared = []
        return self._derive(substitute(term, {}))

    def communication_label(self, channel: Name) -> Silent | Markovian | None:
        """What an output and an input on a channel make together: nothing, if its rate is 0."""
        rate, event = self._rate_of(channel), channel if isinstance(channel, str) else None
        return Silent(event) if rate is None else Markovian(rate, event) if rate else None

    def _derive(self, term: Term) -> list[Transition]:
        match term:
            case Prefix():
                return self._prefix(term)
            case Stochastic(name, body):
                return [_inside(lambda after: Stochastic(name, after), inner) for inner in self._derive(body)]
            # P --μ--> P'     gives  P + Q --μ--> P'
            # P --r,id--> P'  gives  P + Q --r,+0 id--> P'
            case Sum(summands):
                return [
                    Transition(inner.label, (f"+{place}", *inner.position), inner.target)
                    for place, summand in enumerate(summands)
                    for inner in self._derive(summand)
                ]
            case Par(parts):
                return self._parallel(parts)
            case Copies(count, body):
                return self._copies(count, body)
            case New(names, body):
                return _restriction(names, self._derive(body))
            # P{y/x} --η--> P'  gives  A(y) --η--> P'  if A(x) = P
            case Call(instance, arguments):
                parameters = self._definitions.parameters_of(instance)
                body = substitute(self._definitions.body(instance), dict(zip(parameters, arguments, strict=True)))
                return self._derive(body)
            case Fault(_, error):
                raise error
            case Nil() | Mark():
                return []
            case _:
                assert_never(term)

    def _prefix(self, term: Prefix) -> list[Transition]:
        then = term.then
        match term.action:
            # tau.P --tau--> P
            case Action.TAU:
                return [Transition(Silent(term.event, is_coin(then)), (), lambda _: then)]
            case Action.BRANCH:
                return [Transition(Chance(term.probability), (), lambda _: then)]
            # M --η--> P  gives  [x=x] M --η--> P,  and  [x!=y] M --η--> P  if x is not y
            case Action.MATCH | Action.MISMATCH:
                left, right = term.names
                self.compared += left, right
                return self._derive(then) if (left == right) == (term.action is Action.MATCH) else []
            # x<y>.P --x<y>--> P
            case Action.OUTPUT:
                return [Transition(Output(term.channel, term.message), (), lambda _: then)]
            # x(y).P --x(w)--> P{w/y}
            case Action.INPUT:
                return [Transition(Input(term.channel, term.arity), (), lambda sent: _put(sent, term.binds, then))]
            # (r).P --r,ε--> P,  and (q).P is the delay that its binder names
            case Action.DELAY:
                assert term.rate is not None
                return [Transition(Markovian(term.rate), (), lambda _: then)]
            case _:
                assert_never(term.action)

    def _parallel(self, parts: tuple[Term, ...]) -> list[Transition]:
        moves = [(place, move) for place, part in enumerate(parts) for move in self._derive(part)]

        def replaced(afters: dict[int, Term]) -> Term:
            return Par(tuple([afters.get(place, part) for place, part in enumerate(parts)]))

        # P --μ--> P'     gives  P | Q --μ--> P' | Q
        # P --r,id--> P'  gives  P | Q --r,|0 id--> P' | Q
        def alone(place: int, move: Transition) -> Transition:
            return _inside(lambda after: replaced({place: after}), move, f"|{place}")

        def together(sender: int, output: Transition, receiver: int, answer: Transition) -> list[Transition]:
            fork = ("(", f"|{sender}", *output.position, ",", f"|{receiver}", *answer.position, ")")
            return self._communication(output, answer, fork, lambda p, q: replaced({sender: p, receiver: q}))

        inputs: dict[Label, list[tuple[int, Transition]]] = {}
        for place, move in moves:
            if isinstance(move.label, Input):
                inputs.setdefault(move.label, []).append((place, move))
        transitions = [alone(place, move) for place, move in moves]
        for sender, output in moves:
            if isinstance(output.label, Output):
                for receiver, answer in inputs.get(Input(output.label.channel, len(output.label.message)), ()):
                    if receiver != sender:
                        transitions += together(sender, output, receiver, answer)
        return transitions

    def _copies(self, count: int, body: Term) -> list[Transition]:
        """The rules for P | ... | P, derived once for all the copies. Those that move are written first."""

        def with_rest(*afters: Term) -> Term:
            rest = [(body, count - len(afters))] if count > len(afters) else []
            return parallel([(after, 1) for after in afters] + rest)

        moves = self._derive(substitute(body, {})) if count else []
        transitions = [_inside(with_rest, move, AnyCopies(count, 1)) for move in moves]
        outputs = [move for move in moves if isinstance(move.label, Output)]
        if count > 1 and outputs:
            for answer in self._derive(substitute(body, {})):
                for output in outputs:
                    fork = (AnyCopies(count, 2), "(", *output.position, ",", *answer.position, ")")
                    transitions += self._communication(output, answer, fork, with_rest)
        return transitions

    # P --x<y>--> P'         and  Q --x(y)--> Q'  give  P | Q --tau--> P' | Q'
    # P --(new y)x<y>--> P'  and  Q --x(y)--> Q'  give  P | Q --tau--> (new y)(P' | Q')
    def _communication(
        self,
        output: Transition,
        answer: Transition,
        position: tuple[str | AnyCopies, ...],
        compose: Callable[[Term, Term], Term],
    ) -> list[Transition]:
        sent = output.label
        if not isinstance(sent, Output) or answer.label != Input(sent.channel, len(sent.message)):
            return []

        def target(_: Message) -> Term:
            return restricted(sent.extruded, compose(output.target(()), answer.target(sent.message)))

        label = self.communication_label(sent.channel)
        return [Transition(label, position, target, sent)] if label else []


# P --η--> P'     gives  (new x) P --η--> (new x) P'    if x is no name of η
# P --x<y>--> P'  gives  (new y) P --(new y)x<y>--> P'  if y is not x
def _restriction(names: tuple[Local, ...], moves: list[Transition]) -> list[Transition]:
    def restrict(move: Transition) -> Transition:
        kept, label = names, move.label
        if isinstance(label, Output) and (opened := tuple([name for name in names if name in label.message])):
            kept = tuple([name for name in names if name not in opened])
            move = move._replace(label=Output(label.channel, label.message, opened + label.extruded))
        return _inside(lambda after: restricted(kept, after), move)

    hidden = set(names)
    return [
        restrict(move)
        for move in moves
        if not (isinstance(move.label, Input | Output) and move.label.channel in hidden)
    ]


def _inside(context: Callable[[Term], Term], move: Transition, *steps: str | AnyCopies) -> Transition:
    """The same transition of a larger term, whose target is built only on demand."""
    return Transition(move.label, (*steps, *move.position), lambda message: context(move.target(message)), move.sent)


def _put(message: Message, names: tuple[Local, ...], then: Term) -> Term:
    return substitute(then, dict(zip(names, message, strict=True))) if names else then
