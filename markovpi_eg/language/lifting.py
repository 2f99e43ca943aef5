"""From a term back to the lowered form, as a process in which every number is a literal."""

from __future__ import annotations

from typing import assert_never

from markovpi_eg.language import lowered, terms
from markovpi_eg.language.lowered import Process
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Binder, Channel, Expression, Number, Word
from markovpi_eg.language.terms import Formula, Local, Name, Rate, Term


class Lifting:
    """`binders` has those of the term's free names. All that is lifted gets the one place `at`."""

    def __init__(self, at: Position, binders: dict[Local, Binder]) -> None:
        self._at, self._binders = at, binders

    def definition(self, parameters: tuple[Local, ...], body: Term) -> lowered.Definition:
        return lowered.Definition(Word(self._at, ""), [], self._bind(parameters), self.process(body))

    def process(self, term: Term) -> Process:
        at = self._at
        match term:
            case terms.Prefix(rate=rate):
                names, binds = tuple(map(self.channel, term.names)), self._bind(term.binds)
                expression = self._rate(rate)
                event = self.channel(term.event) if term.event else None
                then = self.process(term.then)
                reads_state = isinstance(rate, Formula) and not isinstance(rate, terms.Distribution)
                return lowered.Step(
                    term.action, at, then, names, binds, expression, event, reads_state, arities=term.arities
                )
            case terms.Sum(operands) | terms.Par(operands):
                return lowered.Composition(
                    at, isinstance(term, terms.Sum), tuple([self.process(operand) for operand in operands])
                )
            case terms.Copies(count, body):
                return lowered.Population(at, Number(at, count), self.process(body))
            case terms.New(names, body):
                return lowered.Restriction(at, self._bind(names), self.process(body))
            case terms.Stochastic(_, body):  # Its delay holds the rate too.
                return self.process(body)
            case terms.Call(instance, arguments):
                indices = tuple([Number(at, index) for index in instance.indices])
                return lowered.Invocation(at, instance.constant, indices, tuple(map(self.channel, arguments)))
            case terms.Nil() | terms.Mark() | terms.Fault():
                return None
            case _:
                assert_never(term)

    def channel(self, name: Name) -> Channel:
        if isinstance(name, Local):
            return Channel(self._at, name.spelling, [], self._binders[name])
        base, indices = terms.split_indexed(name)
        return Channel(self._at, base, [Number(self._at, index) for index in indices])

    def _bind(self, names: tuple[Local, ...]) -> tuple[Binder, ...]:
        self._binders |= {name: Binder(Word(self._at, name.spelling), self._rate(name.rate)) for name in names}
        return tuple([self._binders[name] for name in names])

    def _rate(self, rate: Rate | None) -> Expression | None:
        if isinstance(rate, Formula):
            return rate.expression
        return None if rate is None else Number(self._at, rate)
