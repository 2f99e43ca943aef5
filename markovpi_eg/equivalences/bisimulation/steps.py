"""The labelled transitions of congruence classes.

The rules run once on each fragment, and the rules for parallel are applied to a state's counts. Targets wait for
`classify`, so that the engine gets them in batches. A fragment that passes no name to its environment has the moves
that the engine finds, by the Harmony theorem, and those come with their classes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, assert_never, cast

from markovpi_eg.engines.interactions import Interaction, Operand, with_names
from markovpi_eg.engines.interface import Engine, Moves, State, state_of
from markovpi_eg.engines.labelled import LabelledRules
from markovpi_eg.engines.labels import (
    Chance,
    Input,
    Label,
    Markovian,
    Message,
    Output,
    Silent,
    Transition,
)
from markovpi_eg.equivalences.bisimulation.names import ObserverNames
from markovpi_eg.errors import InputError
from markovpi_eg.language.printer import names_in
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Local, Name, Par, Term, parallel, substitute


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


class LabelledSteps(NamedTuple):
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


class _OpenFragment(NamedTuple):
    term: Term
    fresh: frozenset[str]


class Stepper:
    def __init__(self, engine: Engine, names: ObserverNames, refuse: Callable[[Label], None]) -> None:
        """`refuse` raises an error at a label that the caller has no use for."""
        self.names = names
        self._engine, self._refuse = engine, refuse
        self._rules = LabelledRules(engine.window.definitions, names.rate_of)
        self._fragments: dict[int, _OpenFragment] = {}
        self._transitions: dict[int, list[Transition]] = {}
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
        has_other_rates = features.has_formulas or features.has_distributions
        if features.has_matches or features.has_coins or features.has_parties or has_other_rates:
            return
        fragments = {fragment: None for state in states for fragment, _ in state if fragment not in self._transitions}
        # The engine does not know the rate of a fresh name.
        asked = [fragment for fragment in fragments if not self.fresh_in(((fragment, 1),))]
        for fragment, moves in zip(asked, self._engine.moves(asked, False) if asked else (), strict=True):
            if not (moves.fault or any(offer.arity for offer in (*moves.outputs, *moves.inputs))):
                self._transitions[fragment], self._compared[fragment] = self._as_transitions(moves), frozenset()

    def steps(self, state: State) -> LabelledSteps:
        steps = LabelledSteps([], [], [], [], [])
        operands = [Operand(fragment, copies, self._moves(fragment)) for fragment, copies in state]
        for fragment, _, transitions, _ in operands:
            if coin := [(t.label.probability * t.derivations, t) for t in transitions if isinstance(t.label, Chance)]:
                total = sum([share for share, _ in coin])
                steps.branches.extend([(Fraction(share, total), self.change(fragment, t)) for share, t in coin])
                return steps
        timed: list[tuple[Exact, Interaction]] = []
        for step in self._rules.in_parallel(operands).interactions():
            label = step.label
            assert isinstance(label, Silent | Markovian | Output | Input)
            if isinstance(label, Markovian):
                assert not isinstance(label.rate, Formula)  # those have been refused
                timed.append((label.rate, step))
            elif isinstance(label, Silent):
                steps.taus.append(self._change_by(step))
            elif isinstance(label, Output):
                steps.outputs.append(self._sending(state, label, step))
            elif isinstance(label, Input):
                steps.inputs.append(Receiving(str(label.channel), label.arity, step.places[0], step.transitions[0]))
            else:
                assert_never(label)
        if not steps.taus:
            timed.sort(key=lambda delay: len(delay[1].places))
            steps.delays.extend([(rate * step.derivations, self._change_by(step)) for rate, step in timed])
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

    def _sending(self, state: State, label: Output, output: Interaction) -> Sending:
        if not label.message:
            return Sending(str(label.channel), (), (), self._change_by(output))
        rates = [name.channel_rate for name in label.extruded]
        spellings = self.names.unused(rates, self.fresh_in(state)) if rates else ()
        spelled = dict(zip(label.extruded, spellings, strict=True))
        outcome = self._outcome((output.transitions[0].target, spellings), lambda: output.results(spelled)[0])
        return Sending(
            str(label.channel),
            tuple(map(str, with_names(label.message, spelled))),
            spellings,
            Change(output.places, outcome),
        )

    def _change_by(self, step: Interaction) -> Change:
        if len(step.places) == 1:
            return self.change(step.places[0], step.transitions[0])
        targets = tuple([transition.target for transition in step.transitions])

        def outcome() -> Term | State:
            known = [target.state for target in targets if isinstance(target, _Classified)]
            return sum(known, ()) if len(known) == len(targets) else step.target(lambda results: Par(tuple(results)))

        return Change(step.places, self._outcome(targets, outcome))

    def _outcome(self, key: Hashable, build: Callable[[], Term | State]) -> int:
        if key not in self._numbers:
            found, number = build(), self._numbers.setdefault(key, len(self._outcomes))
            self._outcomes.append(found if isinstance(found, tuple) else ())
            if not isinstance(found, tuple):
                self._waiting[number] = found
        return self._numbers[key]

    def _as_transitions(self, moves: Moves) -> list[Transition]:
        labelled: list[tuple[Label, State | None, int]] = [
            *[(Silent(), move.target, move.multiplicity) for move in moves.reductions],
            *[(Markovian(move.rate), move.target, move.multiplicity) for move in moves.delays],
            *[(Output(move.channel, ()), move.target, move.multiplicity) for move in moves.outputs],
            *[(Input(move.channel, 0), move.target, move.multiplicity) for move in moves.inputs],
        ]
        return [Transition(label, (), _Classified(target or (), self.term), (), n) for label, target, n in labelled]

    def _fragment(self, fragment: int) -> _OpenFragment:
        if fragment not in self._fragments:
            term = self._engine.term(fragment)
            stand_ins = {
                name: Local(name) for name in names_in(term) if name in self.names.fresh and isinstance(name, str)
            }
            # A call may mention a name that it never uses.
            free = self._engine.window.free(substitute(term, cast(dict[Local, Name], stand_ins))) if stand_ins else ()
            self._fragments[fragment] = _OpenFragment(term, frozenset([name.spelling for name in free]))
        return self._fragments[fragment]

    def _moves(self, fragment: int) -> list[Transition]:
        if fragment not in self._transitions:
            transitions = self._rules.transitions(self._fragment(fragment).term)
            for transition in transitions:
                _refuse_many_parties(transition.label)
                self._refuse(transition.label)
            compared = [name for name in self._rules.compared if isinstance(name, str)]
            self.names.notice(compared)
            self._compared[fragment] = frozenset(self.names.fresh.keys() & compared)
            self._transitions[fragment] = transitions
        return self._transitions[fragment]


def _refuse_many_parties(label: Label) -> None:
    """These need no label of their own while all their channels are private."""
    is_plain_output = isinstance(label, Output) and label.weight is None
    if not (is_plain_output or isinstance(label, Silent | Chance | Markovian | Input)):
        raise InputError(
            "there are no labels for joint inputs, weights and broadcasts that the environment could take part in, so "
            "`lts` and bisimilarity do not cover them. Congruence does, and `mpeg imc` writes the closed system."
        )
