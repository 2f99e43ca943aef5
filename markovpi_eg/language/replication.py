"""`!π.P` as a call of a constant `R = π.(P | R)`.

Each use of a free name becomes a parameter of its own, and equal texts share a constant. So a replication is the same
wherever it is written, and whether its names were written there or received.
"""

from __future__ import annotations

from typing import assert_never

from markovpi_eg.language.printer import show
from markovpi_eg.language.terms import (
    Call,
    CallSite,
    Copies,
    Fault,
    Instance,
    Local,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Replicated,
    Stochastic,
    Sum,
    Term,
)


class Replications:
    def __init__(self) -> None:
        self.calls: dict[Instance, list[CallSite]] = {}  # those that each makes
        self._constants: dict[str, Replicated] = {}  # by their texts, with all names spelt alike

    def call(self, prefix: Prefix) -> Call:
        key, opened = show(_Opening("x").of(prefix)), _Opening(None)
        term = opened.of(prefix)
        if key not in self._constants:
            assert isinstance(term, Prefix)
            constant = self._constants[key] = Replicated(f"!{len(self._constants)}")
            constant.parameters, constant.prefix = tuple(opened.parameters), term
        return Call(Instance(self._constants[key], ()), tuple(opened.arguments))


def body_of(constant: Replicated) -> Term:
    again = Call(Instance(constant, ()), constant.parameters)
    return constant.prefix.followed_by(Par((constant.prefix.then, again)))


class _Opening:
    """Copies a term with a parameter for each use of a free name. With a `spelling`, all names get that one."""

    def __init__(self, spelling: str | None) -> None:
        self.parameters: list[Local] = []
        self.arguments: list[Name] = []
        self._spelling = spelling
        self._bound: dict[Name, Local] = {}

    def of(self, term: Term) -> Term:
        match term:
            case Call(instance, arguments):
                return Call(instance, tuple([self._use(name) for name in arguments]))
            case Prefix():
                names, binds = tuple([self._use(name) for name in term.names]), self._bind(term.binds)
                stochastic = term.stochastic and self._bound[term.stochastic]
                return term.with_names(self.of(term.then), names, binds, stochastic)
            case Sum(summands):
                return Sum(tuple([self.of(summand) for summand in summands]), term.at)
            case Par(parts):
                return Par(tuple([self.of(part) for part in parts]))
            case Copies(count, body):
                return Copies(count, self.of(body))
            case New(names, body):
                return New(self._bind(names), self.of(body))
            case Stochastic(name, body):
                return Stochastic(self._bind((name,))[0], self.of(body))
            case Nil() | Fault() | Mark():
                return term
            case _:
                assert_never(term)

    def _use(self, name: Name) -> Local:
        if name in self._bound:
            return self._bound[name]
        self.arguments.append(name)
        spelling = name.spelling if isinstance(name, Local) else name.partition("[")[0]
        self.parameters.append(Local(self._spelling or spelling))
        return self.parameters[-1]

    def _bind(self, names: tuple[Local, ...]) -> tuple[Local, ...]:
        self._bound |= {name: Local(self._spelling or name.spelling, name.rate) for name in names}
        return tuple([self._bound[name] for name in names])
