"""The answers about classes and processes, which need no chain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from os import PathLike
from typing import TYPE_CHECKING

from egraph_rules.program import LAWS, OPTIONAL_LAWS, law_of
from markovpi_eg.engines.interface import State
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.terms import Distribution
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.classes import Classes, distributions_of, offers_of, rate_multiset
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.engines.egraph.engine import EGraphEngine
    from markovpi_eg.measures.counts import Census
    from markovpi_eg.statespace.chain_data import OpenSystem
    from markovpi_eg.statespace.choices import Choices


@dataclass(frozen=True)
class Rate:
    """A pair of the rate multiset, and how often it is there."""

    rate: Fraction
    multiplicity: int
    target: str


@dataclass(frozen=True)
class Clock:
    """A pair of the rate multiset that has a distribution, such as `~fixed(1)`, in the place of a rate."""

    distribution: str
    multiplicity: int
    target: str


@dataclass(frozen=True)
class Branch:
    probability: Fraction
    target: str


@dataclass(frozen=True)
class Transitions:
    """A class, the distinct targets of its reductions, and its rate multiset by ascending rate, pre-empted or not."""

    term: str
    reductions: list[str]
    rates: list[Rate]
    choices: list[list[Branch]] = field(default_factory=list)  # the distinct reductions, with their probabilities
    offers: list[str] = field(default_factory=list)  # what an environment could answer, such as `a!` and `b?`
    clocks: list[Clock] = field(default_factory=list)  # the general delays


@dataclass(frozen=True)
class ProofStep:
    """A line of a derivation. In the first, the law and the changed part are None."""

    law: str | None
    term: str
    changed: tuple[int, int] | None  # the start and the end of the part that the law has changed, in `term`


@dataclass(frozen=True)
class Comparison:
    equivalent: bool
    reason: str  # what tells the two apart; empty if nothing does
    proof: tuple[ProofStep, ...] | None = None  # if one was asked for, and the paper's laws join them
    needs: tuple[str, ...] = ()  # in the place of a proof: optional laws that join them, none of which can be left out

    def __bool__(self) -> bool:
        return self.equivalent


@dataclass(frozen=True)
class Harmony:
    holds: bool
    classes: int
    mismatch: str  # the first state where it fails, with both sides; empty if it holds

    def __bool__(self) -> bool:
        return self.holds


class Saturation:
    """The reachable classes, and the e-graph that holds them. Get one from `Model.saturate`."""

    def __init__(self, engine: EGraphEngine, classes: Classes) -> None:
        from markovpi_eg.engines.egraph.picture import size_of

        self._engine, self._classes = engine, classes
        self.initial: Transitions = transitions_of(classes.table, classes.states[0])
        self.classes: int = len(classes.states)
        #: False if the depth was reached before every class was expanded.
        self.saturated: bool = len(classes.is_vanishing) == len(classes.states)
        added = [law for law in OPTIONAL_LAWS if law in engine.window.definitions.laws]
        #: How often each law matched.
        self.laws: dict[str, int] = dict.fromkeys([*LAWS, *added], 0)
        if not engine.window.definitions.features.has_matches:
            del self.laws["match"]
        if not engine.window.definitions.features.most_inputs:
            del self.laws["join-comm"]
        for rule, matches in engine.graph.matches.items():
            if law_of(rule) in self.laws:
                self.laws[law_of(rule)] += matches
        self.eclasses: int
        self.enodes: int
        self.eclasses, self.enodes = size_of(engine)

    def __iter__(self) -> Iterator[Transitions]:
        """Each class that was expanded, breadth first."""
        for state in self._classes.states[: len(self._classes.is_vanishing)]:
            yield transitions_of(self._classes.table, state)

    @guarded()
    def save_dot(self, path: str | PathLike[str]) -> None:
        """Draw the e-graph, each class as a box of its nodes."""
        from markovpi_eg.engines.egraph.picture import picture_of
        from markovpi_eg.formats.dot import egraph_lines
        from markovpi_eg.runtime.files import write_text

        write_text(path, egraph_lines(picture_of(self._engine, self._classes.table.rows)))

    def __repr__(self) -> str:
        return f"<Saturation: {self.classes:,} classes, {self.eclasses:,} e-classes, {self.enodes:,} e-nodes>"


class InteractiveChain:
    """The Interactive Markov Chain, vanishing states and choices included. Get one from `Model.imc`."""

    def __init__(self, choices: Choices, census: Census) -> None:
        from markovpi_eg.measures.evaluation import evaluate_decided

        self._choices, self._measures = choices, evaluate_decided(choices.labelled_states, census)
        self.states: int = len(choices.states)
        self.vanishing: int = self.states - int(choices.is_tangible.sum())

    @guarded()
    def save(self, path: str | PathLike[str]) -> None:
        """Write it in the format that the ending picks: .drn, .aut or .dot."""
        from markovpi_eg.formats.endings import AUTOMATON_FORMATS

        AUTOMATON_FORMATS.write(path, self._choices.as_automaton(self._measures))

    def __repr__(self) -> str:
        return f"<InteractiveChain: {self.states:,} states, {self.vanishing:,} vanishing>"


class TransitionSystem:
    """The labelled transitions of an open system, whose state 0 is initial. Get one from `Model.lts`."""

    def __init__(self, system: OpenSystem) -> None:
        self._system = system
        self.states: int = system.states
        self.transitions: int = len(system.transitions)

    def __iter__(self) -> Iterator[tuple[int, str, int]]:
        """Source, label and target. A label is such as `a<b>`, `a(b)`, `tau`, `rate 2` or `prob 0.5`."""
        for source, label, target in self._system.transitions:
            kind = "prob" if source in self._system.coins else "rate"
            yield source, label if isinstance(label, str) else f"{kind} {show_number(label)}", target

    @guarded()
    def term(self, state: int) -> str:
        return self._system.describe(state)

    @guarded()
    def save(self, path: str | PathLike[str]) -> None:
        """Write it in the format that the ending picks: .aut or .dot."""
        from markovpi_eg.formats.endings import OPEN_SYSTEM_FORMATS

        OPEN_SYSTEM_FORMATS.write(path, self._system)

    def __repr__(self) -> str:
        return f"<TransitionSystem: {self.states:,} states, {self.transitions:,} transitions>"


@guarded()
def transitions_of(table: Table, state: State) -> Transitions:
    rates, clocks = [], []
    for (rate, target), multiplicity in rate_multiset(table, state).items():
        if isinstance(rate, Distribution):
            clocks.append(Clock(rate.text, multiplicity, table.show(target)))
        else:
            rates.append(Rate(Fraction(rate), multiplicity, table.show(target)))
    distributions = distributions_of(table, state)
    targets = {target: table.show(target) for outcomes in distributions for target in outcomes}
    choices = [[Branch(Fraction(p), targets[t]) for t, p in outcomes.items()] for outcomes in distributions]
    return Transitions(table.show(state), list(targets.values()), rates, choices, offers_of(table, state), clocks)


@dataclass(frozen=True)
class Conversion:
    """Another tool's model, as the text of a `.pi` file."""

    text: str

    @guarded()
    def save(self, path: str | PathLike[str]) -> None:
        from markovpi_eg.runtime.files import write_text

        write_text(path, [self.text])

    def __str__(self) -> str:
        return self.text
