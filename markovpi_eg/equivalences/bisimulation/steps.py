"""The labelled transitions of congruence classes.

The rules run once on each fragment, and the rules for parallel are applied to a state's counts. Targets wait for
`classify`, so that the engine gets them in batches.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

from markovpi_eg.engines.interface import Engine, State, state_of
from markovpi_eg.engines.labelled import Chance, Input, Label, Markovian, Output, Rules, Silent, Transition
from markovpi_eg.equivalences.bisimulation.names import Names
from markovpi_eg.errors import InputError
from markovpi_eg.language.printer import names_in
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Local, Par, Term, parallel, restricted, substitute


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


class _Fragment(NamedTuple):
    term: Term
    fresh: frozenset[str]


class Stepper:
    def __init__(self, engine: Engine, names: Names) -> None:
        self.names = names
        self._engine = engine
        self._rules = Rules(engine.window.definitions, names.rate_of)
        self._fragments: dict[int, _Fragment] = {}
        self._transitions: dict[int, list[tuple[Transition, int]]] = {}
        self._compared: dict[int, frozenset[str]] = {}
        self._numbers: dict[Hashable, int] = {}
        self._outcomes: list[State] = []
        self._waiting: dict[Hashable, tuple[int, Term]] = {}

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

    def steps(self, state: State) -> Steps:
        steps = Steps([], [], [], [])
        moves = [(fragment, copies, *move) for fragment, copies in state for move in self._moves(fragment)]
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
        return Change((fragment,), self._outcome((transition.target, received), lambda: transition.target(received)))

    def classify(self) -> None:
        waiting, self._waiting = self._waiting, {}
        if waiting:
            self._outcomes += self._engine.states([term for _, term in waiting.values()])
            self._numbers.update({key: number for key, (number, _) in waiting.items()})

    def target(self, state: State, change: Change) -> State:
        """Where a classified change leads."""
        return state_of([*state, *[(fragment, -1) for fragment in change.fragments], *self._outcomes[change.outcome]])

    def _sending(self, state: State, fragment: int, output: Transition, label: Output) -> Sending:
        rates = [name.rate for name in label.extruded]
        spellings = self.names.unused(rates, self.fresh_in(state)) if rates else ()
        spelled = dict(zip(label.extruded, spellings, strict=True))
        message = tuple([spelled[name] if isinstance(name, Local) else name for name in label.message])
        outcome = self._outcome((output.target, spellings), lambda: substitute(output.target(()), spelled))
        return Sending(str(label.channel), message, spellings, Change((fragment,), outcome))

    def _meeting(self, sender: int, output: Transition, receiver: int, answer: Transition) -> Change:
        def target() -> Term:
            assert isinstance(output.label, Output)
            # The receiver may be another copy of the sender, and bind the very names that are extruded.
            renamed = {name: Local(name.spelling, name.rate) for name in output.label.extruded}
            message = tuple([renamed[name] if isinstance(name, Local) else name for name in output.label.message])
            return restricted(renamed.values(), Par((substitute(output.target(()), renamed), answer.target(message))))

        return Change((sender, receiver), self._outcome((output.target, answer.target), target))

    def _outcome(self, key: Hashable, build: Callable[[], Term]) -> int:
        if key in self._numbers:
            return self._numbers[key]
        if key not in self._waiting:
            self._waiting[key] = len(self._outcomes) + len(self._waiting), build()
        return self._waiting[key][0]

    def _fragment(self, fragment: int) -> _Fragment:
        if fragment not in self._fragments:
            term = self._engine.term(fragment)
            fresh = [name for name in names_in(term) if isinstance(name, str) and name in self.names.fresh]
            self._fragments[fragment] = _Fragment(term, frozenset(fresh))
        return self._fragments[fragment]

    def _moves(self, fragment: int) -> list[tuple[Transition, int]]:
        if fragment not in self._transitions:
            transitions = self._rules.transitions(self._fragment(fragment).term)
            for transition in transitions:
                refuse_if_unsupported(transition.label)
            compared = [name for name in self._rules.compared if isinstance(name, str)]
            self.names.notice(compared)
            self._compared[fragment] = frozenset(self.names.fresh.keys() & compared)
            self._transitions[fragment] = [(transition, transition.derivations()) for transition in transitions]
        return self._transitions[fragment]


def refuse_if_unsupported(label: Label) -> None:
    if isinstance(label, Chance) or (isinstance(label, Silent) and label.is_toss):
        raise InputError("bisimilarity does not cover probabilistic choices. Congruence does: leave out --by.")
    if isinstance(label, Markovian) and isinstance(label.rate, Formula):
        raise InputError(
            f"bisimilarity does not cover rates that read the state, such as `{label.rate.text}`. "
            "Congruence does: leave out --by."
        )
