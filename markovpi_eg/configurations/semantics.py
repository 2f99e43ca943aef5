"""Makes configurations from terms, and finds their moves by the labelled semantics."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from markovpi_eg.configurations.configuration import Configuration, Member, OpenName, Replacement, spelled_out
from markovpi_eg.engines.labelled import Chance, Input, Markovian, Output, Rules, Silent, Transition
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import names_in, show
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    Call,
    Copies,
    Local,
    Name,
    New,
    Par,
    Rate,
    Stochastic,
    Term,
    in_base_calculus,
    substitute,
)

_Effect = tuple[list[Replacement], str | None]  # and the output that was taken, such as `call<r>`


@dataclass(frozen=True, eq=False)
class Move:
    """A reduction, one branch of a probabilistic choice, or a delay. Of two actors, the first sends."""

    actors: tuple[Member, ...]
    rate: Rate | None
    event: str | None  # its name, or the global channel of a communication
    multiplicity: int
    _effect: Callable[[], _Effect]
    probability: Exact = 1
    toss: int | None = None  # a number that the branches of one choice share

    @property
    def redex(self) -> object:
        return self if self.toss is None else self.toss

    @cached_property
    def effect(self) -> _Effect:
        return self._effect()

    @property
    def replacements(self) -> list[Replacement]:
        return self.effect[0]


class Semantics:
    def __init__(self, definitions: Definitions) -> None:
        self.definitions = definitions
        self._bodies, self._rules = Bodies(definitions), Rules(definitions, definitions.rate_of)
        self._globals = definitions.uses.globals
        self._transitions: dict[Term, list[Transition]] = {}

    def configuration(self, term: Term) -> Configuration:
        return Configuration.of(self._members(in_base_calculus(term, {}), _Speller(self._globals, ())))

    def moves(self, configuration: Configuration) -> list[Move]:
        """In the order of the members, pre-empted delays included."""
        self._transitions = {member.term: self.transitions(member) for member in configuration.members}
        inputs: dict[Input, list[tuple[Member, Transition]]] = {}
        for member in configuration.members:
            for transition in self.transitions(member):
                if isinstance(transition.label, Input):
                    inputs.setdefault(transition.label, []).append((member, transition))
        moves: list[Move] = []
        for member in configuration.members:
            for transition in self.transitions(member):
                if isinstance(output := transition.label, Output):
                    for partner in inputs.get(Input(output.channel, len(output.message)), ()):
                        moves += self._communication(configuration, member, transition, *partner)
                else:
                    moves += self._own_moves(configuration, member, transition, len(moves))
        return moves

    def transitions(self, member: Member) -> list[Transition]:
        return self._transitions.get(member.term) or self._rules.transitions(member.term)

    def _own_moves(
        self, configuration: Configuration, member: Member, transition: Transition, number: int
    ) -> Iterator[Move]:
        def effect(step: Transition) -> _Effect:
            speller = _Speller(self._globals, configuration.spellings)
            results = self._members(in_base_calculus(step.target(()), {}), speller)
            sent = transition.sent
            return [Replacement(member, results)], _show(sent.channel, sent.message) if sent else None

        label, ways = transition.label, member.copies * transition.derivations()
        if isinstance(label, Silent) and label.is_toss:
            for branch in self._rules.transitions(transition.target(())):
                if isinstance(chance := branch.label, Chance):
                    yield Move((member,), None, None, ways, partial(effect, branch), chance.probability, number)
        elif isinstance(label, Chance):
            yield Move(
                (member,), None, None, ways, partial(effect, transition), label.probability, -1 - member.identity
            )
        elif isinstance(label, Silent | Markovian):
            rate = label.rate if isinstance(label, Markovian) else None
            yield Move((member,), rate, label.event, ways, partial(effect, transition))

    def _communication(
        self, configuration: Configuration, sender: Member, output: Transition, receiver: Member, answer: Transition
    ) -> Iterator[Move]:
        sent = output.label
        assert isinstance(sent, Output)

        def effect() -> _Effect:
            speller = _Speller(self._globals, configuration.spellings)
            extruded = speller.renamed(sent.extruded)
            message = tuple([extruded.get(name, name) if isinstance(name, Local) else name for name in sent.message])
            afters = in_base_calculus(output.target(()), extruded), in_base_calculus(answer.target(message), {})
            replacements = [
                Replacement(actor, self._members(its, speller)) for actor, its in zip(actors, afters, strict=True)
            ]
            return replacements, _show(sent.channel, message)

        actors, pairs = (sender, receiver), sender.copies * (receiver.copies - (receiver is sender))
        if pairs and (label := self._rules.communication_label(sent.channel)):
            rate = label.rate if isinstance(label, Markovian) else None
            yield Move(actors, rate, label.event, pairs * output.derivations() * answer.derivations(), effect)

    def _members(self, whole: Term, speller: _Speller) -> list[Member]:
        """Copies of a restriction stay closed, so that a population remains a count."""
        members = []
        pending = [(whole, 1)]
        while pending:
            term, copies = pending.pop()
            if isinstance(term, Par):
                pending += [(part, copies) for part in reversed(term.parts)]
            elif isinstance(term, Copies):
                pending += [(term.body, copies * term.count)] * bool(term.count)
            elif self._bodies.is_zero(term):
                continue
            elif isinstance(term, New) and copies == 1:
                pending.append((substitute(term.body, speller.renamed(term.names)), 1))
            elif isinstance(term, Call) and self._opens(term, copies):
                pending.append((in_base_calculus(self.definitions.unfolding(term), {}), copies))
            else:
                names = tuple([name for name in names_in(term) if isinstance(name, OpenName)])
                members.append(Member(term, copies, show(spelled_out(term, names)), names))
        return members

    def _opens(self, call: Call, copies: int) -> bool:
        """Whether it stands for several members. One component under restrictions keeps its constant's name."""
        term: Term = call
        while isinstance(term, Call | Stochastic) or (isinstance(term, New) and copies == 1):
            term = self.definitions.body(term.instance) if isinstance(term, Call) else term.body
        return isinstance(term, Par | Copies) and not self._bodies.component(term)


class _Speller:
    """Spells the names that come into scope in one step as no other name is spelt."""

    def __init__(self, reserved: Container[str], in_scope: Container[str]) -> None:
        self._reserved, self._in_scope = reserved, in_scope
        self._given: set[str] = set()
        self._suffixes: dict[str, Iterator[int]] = {}

    def renamed(self, names: Iterable[Local]) -> dict[Local, Name]:
        return {name: OpenName(self._unused(name.spelling), name.rate) for name in names}

    def _unused(self, stem: str) -> str:
        spelling, suffixes = stem, self._suffixes.setdefault(stem, itertools.count(2))
        while spelling in self._reserved or spelling in self._in_scope or spelling in self._given:
            spelling = f"{stem}_{next(suffixes)}"
        self._given.add(spelling)
        return spelling


def _show(channel: Name, message: tuple[Name, ...]) -> str:
    subject, *objects = [name.spelling if isinstance(name, Local) else name for name in (channel, *message)]
    return f"{subject}<{','.join(objects)}>"
