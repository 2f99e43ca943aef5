"""Makes configurations from terms, and finds their moves by the labelled semantics."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import assert_never

from markovpi_eg.configurations.configuration import Configuration, OpenName, ParallelMember, Replacement, spelled_out
from markovpi_eg.engines.interactions import Interaction, Operand, with_names
from markovpi_eg.engines.labelled import LabelledRules
from markovpi_eg.engines.labels import Broadcast, Chance, Input, Joint, Markovian, Output, Outputs, Silent, Transition
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import names_in, show
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    Call,
    Copies,
    EventNames,
    Local,
    Name,
    New,
    Par,
    Rate,
    Stochastic,
    Term,
    event_names,
    in_base_calculus,
    substitute,
)

_Effect = tuple[list[Replacement], list[str]]  # and the messages that were taken, such as `call<r>`


@dataclass(frozen=True, eq=False)
class Move:
    """A reduction, one branch of a probabilistic choice, or a delay.

    Of several actors, the first sends, or has the joint input.
    """

    actors: tuple[ParallelMember, ...]
    rate: Rate | None
    events: EventNames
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
        self._bodies, self._rules = Bodies(definitions), LabelledRules(definitions, definitions.rate_of)
        self._globals = definitions.uses.globals
        self._transitions: dict[Term, list[Transition]] = {}

    def configuration(self, term: Term) -> Configuration:
        return Configuration.of(self._members(in_base_calculus(term, {}), _Speller(self._globals, ())))

    def moves(self, configuration: Configuration) -> list[Move]:
        """All moves, in the order of the members. Delays are listed even where a reduction pre-empts them."""
        members, moves = configuration.members, list[Move]()
        self._transitions = {member.term: self.transitions(member) for member in members}
        operands = [Operand(place, one.copies, self.transitions(one), one.term) for place, one in enumerate(members)]
        for step in self._rules.in_parallel(operands).interactions(is_closed=True):
            actors, ways = tuple([members[place] for place in step.places]), step.derivations
            effect = partial(self._effect, configuration, actors)
            match step.label:
                case Silent(is_toss=True):
                    toss = len(moves)
                    for branch in self._rules.transitions(step.transitions[0].target(())):
                        if isinstance(chance := branch.label, Chance):
                            taken = partial(
                                effect, step._replace(parties=(step.parties[0]._replace(transition=branch),))
                            )
                            moves.append(Move(actors, None, (), ways, taken, chance.probability, toss))
                case Chance(probability):
                    toss = -1 - actors[0].identity
                    moves.append(Move(actors, None, (), ways, partial(effect, step), probability, toss))
                case Silent(events):
                    moves.append(Move(actors, None, events, ways, partial(effect, step)))
                case Markovian(rate, events):
                    moves.append(Move(actors, rate, events, ways, partial(effect, step)))
                case Broadcast(channel):
                    moves.append(Move(actors, None, event_names([channel]), ways, partial(effect, step)))
                case Output() | Outputs() | Input() | Joint():
                    pass  # a closed system has no environment to answer these
                case _:
                    assert_never(step.label)
        return moves

    def transitions(self, member: ParallelMember) -> list[Transition]:
        return self._transitions.get(member.term) or self._rules.transitions(member.term)

    def _effect(self, configuration: Configuration, actors: tuple[ParallelMember, ...], step: Interaction) -> _Effect:
        speller = _Speller(self._globals, configuration.spellings)
        renamed = speller.renamed(step.extruded)
        results = [self._members(in_base_calculus(result, {}), speller) for result in step.results(renamed)]
        sent = [_show(output.channel, with_names(output.message, renamed)) for output in step.sent]
        return list(map(Replacement, actors, results, [party.copies for party in step.parties])), sent

    def _members(self, whole: Term, speller: _Speller) -> list[ParallelMember]:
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
                members.append(ParallelMember(term, copies, show(spelled_out(term, names)), names))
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
