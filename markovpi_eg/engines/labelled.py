"""The labelled semantics: Tables 1 and 2 of Bravetti, *Reduction Semantics in Markovian Process Algebra*.

It uses no congruence and no engine, so that it can check both. The rules are polyadic, and `+` and `|` take any
number of operands. Two slips of Table 1 are mended: closing a scope binds the extruded names, and its rule for
parallel covers standard labels only. Bound names are first made distinct, which meets the side conditions on them.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, assert_never

from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    EventNames,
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
    event_names,
    is_coin,
    parallel,
    restricted,
    substitute,
)

Message = tuple[Name, ...]


@dataclass(frozen=True, slots=True)
class Silent:
    events: EventNames = ()
    is_toss: bool = False  # it enters a probabilistic choice


@dataclass(frozen=True, slots=True)
class Chance:
    """A branch of a probabilistic choice that has been entered."""

    probability: Exact


@dataclass(frozen=True, slots=True)
class Markovian:
    rate: Rate
    events: EventNames = ()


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


Path = tuple[str | AnyCopies, ...]


class Transition(NamedTuple):
    label: Label
    position: Path
    target: Callable[[Message], Term]  # given the names received, which are none but for an input
    sent: Output | None = None  # the output that a communication has taken
    derivations: int = 1  # more if the position stands for several copies

    def identifiers(self) -> list[str]:
        """The path to the prefix in each derivation, as in `|1+0`. A communication forks: `(|0+1,|2)`."""
        choices = [
            [step]
            if isinstance(step, str)
            else ["".join([f"^{copy}" for copy in pick]) for pick in itertools.permutations(range(step[0]), step[1])]
            for step in self.position
        ]
        return ["".join(steps) for steps in itertools.product(*choices)]


class Interaction(NamedTuple):
    """What processes in parallel can do: one of them takes a transition alone, or a sender meets a receiver."""

    label: Label
    places: tuple[int, ...]  # of the processes that act, the sender first
    transitions: tuple[Transition, ...]  # of each of those
    derivations: int

    @property
    def extruded(self) -> tuple[Local, ...]:
        first = self.transitions[0].label
        return first.extruded if isinstance(first, Output) else ()

    @property
    def sent(self) -> Output | None:
        first = self.transitions[0]
        return first.label if isinstance(first.label, Output) else first.sent

    def message(self, renamed: Mapping[Local, Name]) -> Message:
        """The names that are sent, with others for the extruded ones."""
        names = sent.message if (sent := self.sent) else ()
        return tuple([renamed.get(name, name) if isinstance(name, Local) else name for name in names])

    def results(self, renamed: Mapping[Local, Name]) -> list[Term]:
        """What each process becomes, with other names for the extruded ones."""
        first, *receivers = self.transitions
        return [substitute(first.target(()), renamed), *[other.target(self.message(renamed)) for other in receivers]]

    # P --x<y>--> P'         and  Q --x(y)--> Q'  give  P | Q --tau--> P' | Q'
    # P --(new y)x<y>--> P'  and  Q --x(y)--> Q'  give  P | Q --tau--> (new y)(P' | Q')
    def target(self, compose: Callable[[list[Term]], Term], received: Message = ()) -> Term:
        """`compose` puts what the processes become beside those that stay."""
        if len(self.places) == 1:
            return compose([self.transitions[0].target(received)])
        # The receiver may be another copy of the sender, and bind the very names that are extruded.
        renamed = {name: Local(name.spelling, name.rate) for name in self.extruded}
        return restricted(renamed.values(), compose(self.results(renamed)))


class ClosedStep(NamedTuple):
    label: Silent | Markovian
    transition: Transition
    targets: list[tuple[Exact, Term]]  # each after its probability


def closed_steps(term: Term, definitions: Definitions) -> list[ClosedStep]:
    """A closed system's tau transitions and delays, pre-empted or not."""
    rules, steps = LabelledRules(definitions, definitions.rate_of), []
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


class LabelledRules:
    def __init__(self, definitions: Definitions, rate_of: Callable[[Name], Exact | None]) -> None:
        self._definitions = definitions
        self._rate_of = rate_of
        self.compared: list[Name] = []  # by the matches that the last call of `transitions` has met

    def transitions(self, term: Term) -> list[Transition]:
        """All that a term can do. The bound names are new at each call."""
        self.compared = []
        return self._derive(substitute(term, {}))

    def in_parallel(self, processes: Sequence[tuple[int, int, list[Transition]]]) -> Iterator[Interaction]:
        """Each transition alone, and after an output its communications. This is where outputs meet inputs.

        A process is given as its place, its copies and the transitions of one copy.
        """
        inputs: dict[tuple[Name, int], list[tuple[int, int, Transition]]] = {}
        for place, copies, transitions in processes:
            for transition in transitions:
                if isinstance(label := transition.label, Input):
                    inputs.setdefault((label.channel, label.arity), []).append((place, copies, transition))
        for place, copies, transitions in processes:
            for transition in transitions:
                yield Interaction(label := transition.label, (place,), (transition,), copies * transition.derivations)
                if isinstance(label, Output):
                    for receiver, receivers, answer in inputs.get((label.channel, len(label.message)), ()):
                        pairs = copies * (receivers - (receiver == place)) * transition.derivations * answer.derivations
                        if pairs and (joint := self._communication_label(label.channel)):
                            yield Interaction(joint, (place, receiver), (transition, answer), pairs)

    def _communication_label(self, channel: Name) -> Silent | Markovian | None:
        """What an output and an input on a channel make together: nothing, if its rate is 0."""
        rate, events = self._rate_of(channel), event_names([channel])
        return Silent(events) if rate is None else Markovian(rate, events) if rate else None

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
                    Transition(inner.label, (f"+{place}", *inner.position), inner.target, inner.sent, inner.derivations)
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
                return [Transition(Silent(event_names([term.event]), is_coin(then)), (), lambda _: then)]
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

    # P --μ--> P'     gives  P | Q --μ--> P' | Q
    # P --r,id--> P'  gives  P | Q --r,|0 id--> P' | Q
    def _parallel(self, parts: tuple[Term, ...]) -> list[Transition]:
        def replaced(places: tuple[int, ...], results: list[Term]) -> Term:
            by_place = dict(zip(places, results, strict=True))
            return Par(tuple([by_place.get(place, part) for place, part in enumerate(parts)]))

        steps = self.in_parallel([(place, 1, self._derive(part)) for place, part in enumerate(parts)])
        found = []
        for step in sorted(steps, key=lambda step: len(step.places)):
            paths = [(f"|{place}", *move.position) for place, move in zip(step.places, step.transitions, strict=True)]
            found.append(_joined(step, _fork(paths), partial(replaced, step.places)))
        return found

    def _copies(self, count: int, body: Term) -> list[Transition]:
        """The rules for P | ... | P, derived once for all the copies. Those that move are written first."""

        def with_rest(results: list[Term]) -> Term:
            rest = [(body, count - len(results))] if count > len(results) else []
            return parallel([(result, 1) for result in results] + rest)

        moves = self._derive(substitute(body, {})) if count else []
        order = {move.target: number for number, move in enumerate(moves)}
        steps = self.in_parallel([(0, count, moves)])
        found = []
        for step in sorted(steps, key=lambda step: (len(step.places), order[step.transitions[-1].target])):
            position = AnyCopies(count, len(step.places)), *_fork([move.position for move in step.transitions])
            found.append(_joined(step, position, with_rest))
        return found


def _joined(step: Interaction, position: Path, compose: Callable[[list[Term]], Term]) -> Transition:
    """The transition of a whole parallel composition."""
    sent = None if isinstance(step.label, Output) else step.sent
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


def _inside(context: Callable[[Term], Term], move: Transition) -> Transition:
    """The same transition of a larger term, whose target is built only on demand."""
    return move._replace(target=lambda received: context(move.target(received)))


def _put(message: Message, names: tuple[Local, ...], then: Term) -> Term:
    return substitute(then, dict(zip(names, message, strict=True))) if names else then
