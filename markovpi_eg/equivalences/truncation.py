"""Terms unfolded to a depth and cut off there. Congruent terms have congruent truncations."""

from __future__ import annotations

from dataclasses import replace

from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import (
    NIL,
    Call,
    Copies,
    Instance,
    Match,
    Name,
    New,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Tau,
    Term,
)


class TooLarge(Exception):
    pass


class Truncation:
    def __init__(self, definitions: Definitions, most_calls: int) -> None:
        self._definitions, self._most_calls = definitions, most_calls
        self._calls: dict[tuple[Instance, tuple[Name, ...], int], Term] = {}

    def of(self, term: Term, depth: int) -> Term:
        """The term without calls, and with 0 under each run of `depth` prefixes. A tau that may be skipped is none."""
        if not depth:
            return NIL
        match term:
            case Call(instance, arguments):
                if (key := (instance, arguments, depth)) not in self._calls:
                    self._most_calls -= 1
                    if self._most_calls < 0:
                        raise TooLarge
                    self._calls[key] = self.of(self._definitions.unfolding(term), depth)
                return self._calls[key]
            case Sum(operands) | Par(operands):
                return type(term)(tuple([self.of(operand, depth) for operand in operands]))
            case Copies() | New() | Stochastic():
                return replace(term, body=self.of(term.body, depth))
            case Tau(then, _, None) if "tau-skip" in self._definitions.laws:
                return Tau(self.of(then, depth))
            case Match():
                return replace(term, then=self.of(term.then, depth))
        return replace(term, then=self.of(term.then, depth - 1)) if isinstance(term, Prefix) else term
