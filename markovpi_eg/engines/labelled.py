"""The labelled semantics: Tables 1 and 2 of Bravetti, *Reduction Semantics in Markovian Process Algebra*.

It uses no congruence and no engine, so that it can check both. The rules are polyadic, and `+` and `|` take any
number of operands. Two slips of Table 1 are mended: closing a scope binds the extruded names, and its rule for
parallel covers standard labels only. Bound names are first made distinct, which meets the side conditions on them.

The rules for parallel are in `interactions`, with those that we add for joint inputs and broadcasts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, assert_never

from markovpi_eg.engines.interactions import Interaction, Operand, Parallel, Request
from markovpi_eg.engines.labels import (
    AnyCopies,
    Broadcast,
    Chance,
    Input,
    Joint,
    Markovian,
    Message,
    Output,
    Outputs,
    Path,
    Sending,
    Silent,
    Transition,
    messages_of,
    ports_of,
)
from markovpi_eg.errors import InputError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.formulas import product
from markovpi_eg.language.printer import excerpt
from markovpi_eg.language.resolution import BROADCAST_FIX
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
    Stochastic,
    Sum,
    Term,
    event_names,
    is_coin,
    parallel,
    restricted,
    substitute,
)


class ClosedStep(NamedTuple):
    label: Silent | Markovian
    transition: Transition
    targets: list[tuple[Exact, Term]]  # each after its probability


def closed_steps(term: Term, definitions: Definitions) -> list[ClosedStep]:
    """A closed system's tau transitions and delays, pre-empted or not."""
    rules, steps = LabelledRules(definitions, definitions.rate_of), []
    for transition in rules.transitions(term, is_closed=True):
        if isinstance(transition.label, Broadcast):
            transition = _closing(transition, transition.label, ())
        if isinstance(label := transition.label, Silent | Markovian):
            targets: list[tuple[Exact, Term]] = [(1, target := transition.target(()))]
            if isinstance(label, Silent) and label.is_toss:
                moves = rules.transitions(target)
                targets = [
                    (move.label.probability, move.target(())) for move in moves if isinstance(move.label, Chance)
                ]
            steps.append(ClosedStep(label, transition, targets))
    return steps


class LabelledRules:
    def __init__(self, definitions: Definitions, rate_of: Callable[[Name], Exact | None]) -> None:
        self._definitions = definitions
        self._rate_of = rate_of
        self.compared: list[Name] = []  # by the matches that the last call of `transitions` has met

    def transitions(self, term: Term, is_closed: bool = False) -> list[Transition]:
        """All that a term can do. The bound names are new at each call.

        If it `is_closed`, the joint inputs that are left waiting for its environment may be left out.
        """
        self.compared = []
        return self._derive(substitute(term, {}), None, is_closed)

    def in_parallel(self, operands: Sequence[Operand]) -> Parallel:
        return Parallel(operands, self._rate_of, lambda term, request: self._derive(substitute(term, {}), request))

    def _derive(self, term: Term, request: Request | None = None, is_closed: bool = False) -> list[Transition]:
        """With a request, only the transitions that meet it."""
        match term:
            case Prefix(action) if action.is_test:
                return self._derive(term.then, request) if self._holds(term) else []
            case Prefix():
                return _meeting(request, self._prefix(term)) if request else self._prefix(term)
            case Stochastic(name, body):
                moves = self._derive(body, request, is_closed)
                return [_inside(lambda after: Stochastic(name, after), inner) for inner in moves]
            # P --μ--> P'     gives  P + Q --μ--> P'
            # P --r,id--> P'  gives  P + Q --r,+0 id--> P'
            case Sum(summands):
                return [
                    Transition(inner.label, (f"+{place}", *inner.position), inner.target, inner.sent, inner.derivations)
                    for place, summand in enumerate(summands)
                    for inner in self._derive(summand, request)
                ]
            case Par(parts):
                operands = [Operand(place, 1, self._derive(part), part) for place, part in enumerate(parts)]
                return _parallel(parts, self._interactions(operands, request, is_closed))
            case Copies(count, body):
                moves = self._derive(substitute(body, {})) if count else []
                return _copies(
                    count, body, moves, self._interactions([Operand(0, count, moves, body)], request, is_closed)
                )
            case New(names, body):
                return _restriction(names, self._derive(body, request, is_closed))
            # P{y/x} --η--> P'  gives  A(y) --η--> P'  if A(x) = P
            case Call(instance, arguments):
                parameters = self._definitions.parameters_of(instance)
                body = substitute(self._definitions.body(instance), dict(zip(parameters, arguments, strict=True)))
                return self._derive(body, request, is_closed)
            case Fault(_, error):
                raise error
            case Nil() | Mark():
                return []
            case _:
                assert_never(term)

    def _interactions(self, operands: list[Operand], request: Request | None, is_closed: bool) -> list[Interaction]:
        rules = self.in_parallel(operands)
        return list(rules.meeting(request) if request else rules.interactions(is_closed))

    # M --η--> P  gives  [x=x] M --η--> P,  and  [x!=y] M --η--> P  if x is not y
    def _holds(self, test: Prefix) -> bool:
        left, right = test.names
        self.compared += left, right
        return (left == right) == (test.action is Action.MATCH)

    def _prefix(self, term: Prefix) -> list[Transition]:
        then = term.then
        match term.action:
            # tau.P --tau--> P
            case Action.TAU:
                return [Transition(Silent(event_names([term.event]), is_coin(then)), (), lambda _: then)]
            case Action.BRANCH:
                return [Transition(Chance(term.probability), (), lambda _: then)]
            # x<y>.P --x<y>--> P
            case Action.OUTPUT:
                return [Transition(Output(term.channel, term.message, weight=term.rate), (), lambda _: then)]
            case Action.BROADCAST:
                if self._rate_of(term.channel) is not None:
                    raise InputError(
                        f"a broadcast has no rate, but its channel has one in {excerpt(term)}. {BROADCAST_FIX}"
                    )
                return [Transition(Broadcast(term.channel, term.message), (), lambda _: then)]
            # a(x) & b(y).P --a(u) & b(v)--> P{u/x, v/y}
            case Action.JOINT:
                rate = product([term.rate, *map(self._rate_of, term.names)])
                joint = Joint(tuple(term.ports), rate, event_names(term.names))
                return [Transition(joint, (), lambda sent: _put(sent, term.binds, then))] if rate != 0 else []
            # x(y).P --x(w)--> P{w/y}
            case Action.INPUT:
                return [Transition(Input(term.channel, term.arity), (), lambda sent: _put(sent, term.binds, then))]
            # (r).P --r,ε--> P,  and (q).P is the delay that its binder names
            case Action.DELAY:
                assert term.rate is not None
                return [Transition(Markovian(term.rate), (), lambda _: then)]
            case Action.MATCH | Action.MISMATCH:
                raise AssertionError("a match is no step")
            case _:
                assert_never(term.action)


def _meeting(request: Request, moves: list[Transition]) -> list[Transition]:
    """Those of a prefix's transitions that meet a request."""
    fitting = [move for move in moves if ports_of(move.label) == request.ports]
    if request.is_hearing:
        return [move for move in fitting if isinstance(move.label, Input)]
    return [move._replace(label=Outputs((move.label,))) for move in fitting if isinstance(move.label, Output)]


# P --μ--> P'     gives  P | Q --μ--> P' | Q
# P --r,id--> P'  gives  P | Q --r,|0 id--> P' | Q
def _parallel(parts: tuple[Term, ...], steps: list[Interaction]) -> list[Transition]:
    def replaced(places: tuple[int, ...], results: list[Term]) -> Term:
        by_place = dict(zip(places, results, strict=True))
        return Par(tuple([by_place.get(place, part) for place, part in enumerate(parts)]))

    found = []
    for step in sorted(steps, key=lambda step: len(step.parties)):
        paths = [(f"|{party.place}", *party.transition.position) for party in step.parties]
        found.append(_joined(step, _fork(paths), partial(replaced, step.places)))
    return found


def _copies(count: int, body: Term, moves: list[Transition], steps: list[Interaction]) -> list[Transition]:
    """The rules for P | ... | P, derived once for all the copies. Those that move are written first."""

    def with_rest(left: int, results: list[Term]) -> Term:
        return parallel([(result, 1) for result in results] + [(body, left)] * (left > 0))

    order, found = {move.target: number for number, move in enumerate(moves)}, []
    for step in sorted(steps, key=lambda step: (len(step.parties), order.get(step.transitions[-1].target, 0))):
        position = AnyCopies(count, len(step.parties)), *_fork([move.position for move in step.transitions])
        found.append(_joined(step, position, partial(with_rest, count - sum([party.copies for party in step.parties]))))
    return found


def _joined(step: Interaction, position: Path, compose: Callable[[list[Term]], Term]) -> Transition:
    """The transition of a whole parallel composition."""
    sent = () if isinstance(step.label, Sending) else step.sent
    # Targets nest as deep as the term does, and a `partial` would recurse on the C stack.
    return Transition(step.label, position, lambda received: step.target(compose, received), sent, step.derivations)


def _fork(paths: list[Path]) -> Path:
    first, *others = paths
    return ("(", *first, *[step for path in others for step in (",", *path)], ")") if others else first


# P --η--> P'     gives  (new x) P --η--> (new x) P'    if x is no name of η
# P --x<y>--> P'  gives  (new y) P --(new y)x<y>--> P'  if y is not x
def _restriction(names: tuple[Local, ...], moves: list[Transition]) -> list[Transition]:
    def restrict(move: Transition) -> Transition:
        kept, label = names, move.label
        sent = {name for output in messages_of(label) for name in output.message}
        if isinstance(label, Sending) and (opened := tuple([name for name in names if name in sent])):
            kept = tuple([name for name in names if name not in opened])
            move = move._replace(label=replace(label, extruded=opened + label.extruded))
        return _inside(lambda after: restricted(kept, after), move)

    hidden, found = set(names), []
    for move in moves:
        if hidden.isdisjoint([channel for channel, _ in ports_of(move.label)]):
            found.append(restrict(move))
        elif isinstance(move.label, Broadcast):
            found.append(_closing(move, move.label, names))
    return found


# P --(new y) broadcast x<y>--> P'  gives  (new x) P --tau--> (new x, y) P'
def _closing(move: Transition, label: Broadcast, names: tuple[Local, ...]) -> Transition:
    """A broadcast that nobody else can hear is a reduction."""
    silent = move._replace(label=Silent(event_names([label.channel])), sent=(label,))
    return _inside(lambda after: restricted(names + label.extruded, after), silent)


def _inside(context: Callable[[Term], Term], move: Transition) -> Transition:
    """The same transition of a larger term, whose target is built only on demand."""
    return move._replace(target=lambda received: context(move.target(received)))


def _put(message: Message, names: tuple[Local, ...], then: Term) -> Term:
    return substitute(then, dict(zip(names, message, strict=True))) if names else then
