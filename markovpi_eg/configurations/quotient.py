"""The classes of configurations, and their moves as the paper counts them: by the class that they lead to."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from markovpi_eg.configurations.configuration import Configuration, ParallelMember, closed
from markovpi_eg.configurations.semantics import Move
from markovpi_eg.engines.interface import Engine, State, state_of
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.distributions import value_of
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Distribution, Formula, Term

_LONGEST_NUMBER = 12


class ClassTransition(NamedTuple):
    """Moves that lead to one class in one way. The first of them stands for all."""

    moves: list[Move]
    rate: Exact | Distribution | None
    multiplicity: int
    probability: Exact
    change: State  # the copies of fragments that it adds, or if negative takes away

    def target(self, source: State) -> State:
        return state_of([*source, *self.change])

    def after(self, configuration: Configuration) -> Configuration:
        return configuration.after(self.moves[0].replacements)

    @property
    def pace(self) -> float:
        """Its weight in a random step. A walk keeps no time, so a general delay counts by its mean alone."""
        rate = 1 / Fraction(value_of(self.rate, "mean")) if isinstance(self.rate, Distribution) else self.rate
        return float((rate or self.probability) * self.multiplicity)

    @property
    def channel(self) -> str | None:
        """The channel of a communication. Those of a joint input are joined by ` & `."""
        return " & ".join([sent.partition("<")[0] for sent in self.moves[0].effect[1]]) or None

    @property
    def event(self) -> str | None:
        return None if self.channel else next(iter(self.moves[0].events), None)

    @property
    def action(self) -> str:
        """On which channel, at which rate or with which probability it happens."""
        move = self.moves[0]
        sent = " & ".join([message.removesuffix("<>") for message in move.effect[1]])
        words = [f"on {sent}" if sent else self.event and f"event {self.event}"]
        if isinstance(self.rate, Distribution):
            words.append(self.rate.text)
        elif self.rate is not None:
            words.append(f"rate {_number(self.rate)}")
        elif move.toss is not None or self.probability != 1:
            words.append(f"probability {_number(self.probability)}")
        times = f", {self.multiplicity} ways" if self.rate is None else f" x {self.multiplicity}"
        return (", ".join(filter(None, words)) or "tau") + times * (self.multiplicity > 1)

    @property
    def results(self) -> list[str]:
        """What each actor becomes."""
        return [Configuration.of(replacement.results).listing for replacement in self.moves[0].replacements]

    @property
    def outcome(self) -> str:
        return " | ".join([result for result in self.results if result != "0"]) or "0"

    @property
    def actors(self) -> str:
        return " | ".join(self.actor_texts)

    @property
    def actor_texts(self) -> list[str]:
        """Each actor, with its copies if several of them hear a broadcast."""
        return [
            Configuration.of([replace(a, copies=n)]).listing if n > 1 else a.text
            for a, _, n in self.moves[0].replacements
        ]

    def text(self, cut: Callable[[str], str] = str) -> str:
        return f"{cut(self.actors)} --{self.action}--> {cut(self.outcome)}"


class Quotient:
    """Only the fragments that a move touches are shown to the engine, and each of those once."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._known: dict[Hashable, State] = {}

    def states(self, configurations: Sequence[Configuration]) -> list[State]:
        entries = [[_entry(group) for group in configuration.fragments] for configuration in configurations]
        if missing := {key: term for fragments in entries for key, term, _ in fragments if key not in self._known}:
            self._known.update(zip(missing, self._engine.states(list(missing.values())), strict=True))
        return [
            state_of((f, n * copies) for key, _, copies in fragments for f, n in self._known[key])
            for fragments in entries
        ]

    def transitions(
        self, configuration: Configuration, moves: list[Move], rate_value: Callable[[Formula], Exact]
    ) -> list[ClassTransition]:
        """The reductions, and then the delays. A rate that reads the state has no value beside a reduction."""
        is_vanishing = any(move.rate is None for move in moves)
        rates: dict[Move, Exact | Distribution | None] = {}
        for move in moves:
            if isinstance(move.rate, Distribution) or not isinstance(move.rate, Formula):
                rates[move] = move.rate
            elif not is_vanishing:
                rates[move] = rate_value(move.rate)
        moves = [move for move in moves if rates.get(move, 0) != 0]
        changes = self._changes(configuration, moves)

        redexes: dict[Hashable, dict[State, list[Move]]] = {}
        for move in moves:
            redexes.setdefault(move.redex, {}).setdefault(changes[move], []).append(move)
        alike: dict[Hashable, list[dict[State, list[Move]]]] = {}
        for outcomes in redexes.values():
            first = next(iter(outcomes.values()))[0]
            distribution = frozenset([(change, _probability(branches)) for change, branches in outcomes.items()])
            alike.setdefault((rates[first], first.events, distribution), []).append(outcomes)

        found = []
        for same in alike.values():
            for change, branches in same[0].items():
                every = [move for outcomes in same for move in outcomes[change]]
                ways = sum([outcomes[change][0].multiplicity for outcomes in same])
                found.append(ClassTransition(every, rates[every[0]], ways, _probability(branches), change))
        return sorted(found, key=lambda transition: transition.rate is not None)

    def _changes(self, configuration: Configuration, moves: list[Move]) -> dict[Move, State]:
        parts: dict[Hashable, Configuration] = {}
        befores = []
        for move in moves:
            part = configuration.around(move.actors)
            befores.append(parts.setdefault(tuple([member.identity for member in part.members]), part))
        afters = [part.after(move.replacements) for part, move in zip(befores, moves, strict=True)]
        states = self.states([*befores, *afters])
        return {
            move: state_of([*after, *[(fragment, -copies) for fragment, copies in before]])
            for move, before, after in zip(moves, states, states[len(moves) :], strict=False)
        }


def _entry(group: tuple[ParallelMember, ...]) -> tuple[Hashable, Term, int]:
    """A key for a fragment, its term and its copies."""
    if not group[0].names:
        return group[0].text, group[0].term, group[0].copies
    key = frozenset([(member.text, member.copies, *[name.rate for name in member.names]) for member in group])
    return key, closed(group), 1


def _probability(branches: list[Move]) -> Exact:
    return sum([branch.probability for branch in branches])


def _number(value: Exact) -> str:
    exact = show_number(value)
    return exact if len(exact) <= _LONGEST_NUMBER else f"~{float(value):.7g}"
