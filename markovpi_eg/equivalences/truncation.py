"""Terms unfolded to a depth and cut off there. Congruent terms have congruent truncations."""

from __future__ import annotations

from dataclasses import replace
from typing import assert_never

from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import (
    NIL,
    Call,
    Copies,
    Fault,
    Instance,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    is_plain_tau,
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
            case Prefix():
                is_free = term.action.is_test or (is_plain_tau(term) and "tau-skip" in self._definitions.laws)
                return term.followed_by(self.of(term.then, depth if is_free else depth - 1))
            case Nil() | Fault() | Mark():
                return term
            case _:
                assert_never(term)
