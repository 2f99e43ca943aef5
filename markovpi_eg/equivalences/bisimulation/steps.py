"""The labelled transitions of congruence classes.

The rules run once on each fragment, and the rules for parallel are applied to a state's counts. Targets wait for
`classify`, so that the engine gets them in batches. A fragment that passes no name to its environment has the moves
that the engine finds, by the Harmony theorem, and those come with their classes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, cast

from markovpi_eg.engines.interface import Engine, Moves, State, state_of
from markovpi_eg.engines.labelled import Chance, Input, Label, Markovian, Message, Output, Rules, Silent, Transition
from markovpi_eg.equivalences.bisimulation.names import Names
from markovpi_eg.language.printer import names_in
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Local, Name, Par, Term, parallel, restricted, substitute


class Change(NamedTuple):
    """One copy of each of some fragments turns into the outcome with this number."""

    fragments: tuple[int, ...]
    outcome: int


class Sending(NamedTuple):
    channel: str
    message: tuple[str, ...]
    extruded: tuple[str, ...]
    change: Change


class Receiving(NamedTuple):
    channel: str
    arity: int
    fragment: int
    transition: Transition


class Steps(NamedTuple):
    taus: list[Change]
    delays: list[tuple[Exact, Change]]  # none where there is a tau
    outputs: list[Sending]
    inputs: list[Receiving]
    branches: list[tuple[Exact, Change]]  # of a coin, which leaves no other step


@dataclass(frozen=True, slots=True)
class _Classified:
    """The target of a transition that the engine has found."""

    state: State
    term_of: Callable[[State], Term]

    def __call__(self, message: Message) -> Term:
        return self.term_of(self.state)


class _Fragment(NamedTuple):
    term: Term
    fresh: frozenset[str]


class Stepper:
    def __init__(self, engine: Engine, names: Names, refuse: Callable[[Label], None]) -> None:
        """`refuse` raises an error at a label that the caller has no use for."""
        self.names = names
        self._engine, self._refuse = engine, refuse
        self._rules = Rules(engine.window.definitions, names.rate_of)
        self._fragments: dict[int, _Fragment] = {}
        self._transitions: dict[int, list[tuple[Transition, int]]] = {}
        self._compared: dict[int, frozenset[str]] = {}
        self._numbers: dict[Hashable, int] = {}
        self._outcomes: list[State] = []
        self._waiting: dict[int, Term] = {}  # by outcome

    def term(self, state: State) -> Term:
        return parallel([(self._fragment(fragment).term, copies) for fragment, copies in state])

    def fresh_in(self, state: State) -> frozenset[str]:
        if not self.names.fresh:
            return frozenset()
        return frozenset().union(*[self._fragment(fragment).fresh for fragment, _ in state])

    @property
    def has_compared(self) -> bool:
        """Whether a match has looked at a fresh name."""
        return any(self._compared.values())

    def compared_in(self, state: State) -> frozenset[str]:
        """The fresh names that the matches of an expanded state look at."""
        return frozenset().union(*[self._compared[fragment] for fragment, _ in state])

    def prepare(self, states: Iterable[State]) -> None:
        """Ask the engine in bulk about the fragments of states that are to be expanded."""
        features = self._engine.window.definitions.features
        if features.has_matches or features.has_coins or features.has_formulas:
            return
        fragments = {fragment: None for state in states for fragment, _ in state if fragment not in self._transitions}
        # The engine does not know the rate of a fresh name.
        asked = [fragment for fragment in fragments if not self.fresh_in(((fragment, 1),))]
        for fragment, moves in zip(asked, self._engine.moves(asked, False) if asked else (), strict=True):
            if not (moves.fault or any(offer.arity for offer in (*moves.outputs, *moves.inputs))):
                self._transitions[fragment], self._compared[fragment] = self._as_transitions(moves), frozenset()

    def steps(self, state: State) -> Steps:
        steps = Steps([], [], [], [], [])
        moves = [(fragment, copies, *move) for fragment, copies in state for move in self._moves(fragment)]
        if coins := [(f, its.label.probability * n, its) for f, _, its, n in moves if isinstance(its.label, Chance)]:
            total = sum([share for fragment, share, _ in coins if fragment == coins[0][0]])
            steps.branches.extend([(Fraction(p, total), self.change(f, t)) for f, p, t in coins if f == coins[0][0]])
            return steps
        inputs: dict[Input, list[tuple[int, int, Transition, int]]] = {}
        for move in moves:
            fragment, _, transition, _ = move
            if isinstance(label := transition.label, Input):
                inputs.setdefault(label, []).append(move)
                steps.inputs.append(Receiving(str(label.channel), label.arity, fragment, transition))
        timed: list[tuple[Exact, int, Transition]] = []
        timed_meetings: list[tuple[Exact, tuple[int, Transition, int, Transition]]] = []
        for fragment, copies, transition, derivations in moves:
            match transition.label:
                case Silent():
                    steps.taus.append(self.change(fragment, transition))
                case Markovian(rate) if not isinstance(rate, Formula):
                    timed.append((rate * (copies * derivations), fragment, transition))
                case Output(channel, message) as label:
                    steps.outputs.append(self._sending(state, fragment, transition, label))
                    for receiver, receivers, answer, answers in inputs.get(Input(channel, len(message)), ()):
                        pairs = copies * derivations * (receivers - (receiver == fragment)) * answers
                        meeting = fragment, transition, receiver, answer
                        match pairs and self._rules.communication_label(channel):
                            case Silent():
                                steps.taus.append(self._meeting(*meeting))
                            case Markovian(rate) if not isinstance(rate, Formula):
                                timed_meetings.append((rate * pairs, meeting))
        if not steps.taus:
            steps.delays.extend([(rate, self.change(fragment, transition)) for rate, fragment, transition in timed])
            steps.delays.extend([(rate, self._meeting(*meeting)) for rate, meeting in timed_meetings])
        return steps

    def change(self, fragment: int, transition: Transition, received: tuple[str, ...] = ()) -> Change:
        target = transition.target
        if isinstance(target, _Classified):
            return Change((fragment,), self._outcome(target.state, lambda: target.state))
        return Change((fragment,), self._outcome((target, received), lambda: target(received)))

    def classify(self) -> None:
        if self._waiting:
            for number, state in zip(self._waiting, self._engine.states(list(self._waiting.values())), strict=True):
                self._outcomes[number] = state
            self._waiting = {}

    def target(self, state: State, change: Change) -> State:
        """Where a classified change leads."""
        return state_of([*state, *[(fragment, -1) for fragment in change.fragments], *self._outcomes[change.outcome]])

    def _sending(self, state: State, fragment: int, output: Transition, label: Output) -> Sending:
        if not label.message:
            return Sending(str(label.channel), (), (), self.change(fragment, output))
        rates = [name.rate for name in label.extruded]
        spellings = self.names.unused(rates, self.fresh_in(state)) if rates else ()
        spelled = dict(zip(label.extruded, spellings, strict=True))
        message = tuple([spelled[name] if isinstance(name, Local) else name for name in label.message])
        outcome = self._outcome((output.target, spellings), lambda: substitute(output.target(()), spelled))
        return Sending(str(label.channel), message, spellings, Change((fragment,), outcome))

    def _meeting(self, sender: int, output: Transition, receiver: int, answer: Transition) -> Change:
        def target() -> Term | State:
            if isinstance(output.target, _Classified) and isinstance(answer.target, _Classified):
                return output.target.state + answer.target.state
            assert isinstance(output.label, Output)
            # The receiver may be another copy of the sender, and bind the very names that are extruded.
            renamed = {name: Local(name.spelling, name.rate) for name in output.label.extruded}
            message = tuple([renamed[name] if isinstance(name, Local) else name for name in output.label.message])
            return restricted(renamed.values(), Par((substitute(output.target(()), renamed), answer.target(message))))

        return Change((sender, receiver), self._outcome((output.target, answer.target), target))

    def _outcome(self, key: Hashable, build: Callable[[], Term | State]) -> int:
        if key not in self._numbers:
            found, number = build(), self._numbers.setdefault(key, len(self._outcomes))
            self._outcomes.append(found if isinstance(found, tuple) else ())
            if not isinstance(found, tuple):
                self._waiting[number] = found
        return self._numbers[key]

    def _as_transitions(self, moves: Moves) -> list[tuple[Transition, int]]:
        labelled: list[tuple[Label, State | None, int]] = [
            *[(Silent(), its.target, its.multiplicity) for its in moves.reductions],
            *[(Markovian(its.rate), its.target, its.multiplicity) for its in moves.delays],
            *[(Output(its.channel, ()), its.target, its.multiplicity) for its in moves.outputs],
            *[(Input(its.channel, 0), its.target, its.multiplicity) for its in moves.inputs],
        ]
        return [(Transition(label, (), _Classified(target or (), self.term)), n) for label, target, n in labelled]

    def _fragment(self, fragment: int) -> _Fragment:
        if fragment not in self._fragments:
            term = self._engine.term(fragment)
            stand_ins = {
                name: Local(name) for name in names_in(term) if name in self.names.fresh and isinstance(name, str)
            }
            # A call may mention a name that it never uses.
            free = self._engine.window.free(substitute(term, cast(dict[Local, Name], stand_ins))) if stand_ins else ()
            self._fragments[fragment] = _Fragment(term, frozenset([name.spelling for name in free]))
        return self._fragments[fragment]

    def _moves(self, fragment: int) -> list[tuple[Transition, int]]:
        if fragment not in self._transitions:
            transitions = self._rules.transitions(self._fragment(fragment).term)
            for transition in transitions:
                self._refuse(transition.label)
            compared = [name for name in self._rules.compared if isinstance(name, str)]
            self.names.notice(compared)
            self._compared[fragment] = frozenset(self.names.fresh.keys() & compared)
            self._transitions[fragment] = [(transition, transition.derivations()) for transition in transitions]
        return self._transitions[fragment]
