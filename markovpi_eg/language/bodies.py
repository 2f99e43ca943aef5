"""What kind of thing an instance is, read off its body: 0, an alias of another, or a component of its own.

Of `Done = 0 | 0; Over = Done; A = (1).Done; B = 0 + A;`, Done and Over are 0, Over and B are aliases, and A has the
component `(1).Done`.
"""

from __future__ import annotations

from dataclasses import replace

from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import names_in
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    Instance,
    Mark,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    action_of,
    calls_in,
    is_test,
    subterms,
)


class Bodies:
    """Zeros beside a term, and binders that it does not use, make no difference to any answer here."""

    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._zeros: dict[Instance, bool] = {}

    def unfolds_to_zero(self, instance: Instance) -> bool:
        if instance not in self._zeros:
            self._zeros[instance] = self.is_zero(self._definitions.body(instance))
        return self._zeros[instance]

    def is_zero(self, term: Term) -> bool:
        if isinstance(term, Call):
            return self.unfolds_to_zero(term.instance)
        if not isinstance(term, Nil | Sum | Par | Copies | New | Stochastic):
            return False
        for subterm in subterms(term):  # noqa: SIM110  (a generator would recurse on the C stack)
            if not self.is_zero(subterm):
                return False
        return True

    def callee(self, term: Term) -> Instance | None:
        """The instance at the end of the aliases, if the term is no more than a call."""
        instance = None
        while (
            inner := self._definitions.body(instance := term.instance) if isinstance(term, Call) else self._only(term)
        ):
            term = inner
        return instance

    def resolved(self, instance: Instance) -> Instance:
        """What an alias unfolds to. Any other instance stands for itself."""
        return self.callee(self._definitions.body(instance)) or instance

    def is_alias_in_family(self, instance: Instance) -> bool:
        resolved = self.resolved(instance)
        return resolved != instance and resolved.constant == instance.constant

    def component_of(self, instance: Instance) -> Sum | Prefix | None:
        return self.component(self._definitions.body(instance))

    def component(self, body: Term) -> Sum | Prefix | None:
        """The one sum that a body consists of, if it is written there."""
        term: Term | None = body
        while term and not isinstance(term, Sum | Prefix):
            term = self._only(term)
        return term if isinstance(term, Sum | Prefix) else None

    def may_vanish(self, instance: Instance) -> bool:
        """Whether its component could be 0 at some names, as `[x!=y] a<>` is where x is y."""
        if not (self._definitions.features.has_matches and (component := self.component_of(instance))):
            return False
        summands: list[Term] = [component]
        for summand in summands:  # The list grows meanwhile.
            if isinstance(summand, Call):
                summands.append(self._definitions.body(summand.instance))
            elif isinstance(summand, Sum) or action_of(summand) is Action.MATCH:
                summands += subterms(summand)
            elif not (is_test(summand) or isinstance(summand, Nil)):
                return False
        return any(is_test(summand) for summand in summands)

    def marked(self, body: Term, mark: Mark) -> Term:
        """A body that is 0, or has a `component`, with one more summand."""
        if self.is_zero(body):
            return Par((body, mark)) if isinstance(body, Par | Copies | New) else mark
        if isinstance(body, Sum | Prefix):
            return Sum((body, mark), body.at)
        if isinstance(body, Par):
            return Par(tuple([part if self.is_zero(part) else self.marked(part, mark) for part in body.parts]))
        assert isinstance(body, New | Stochastic)
        return replace(body, body=self.marked(body.body, mark))

    def _only(self, term: Term) -> Term | None:
        """The term below, if this one adds nothing to it."""
        match term:
            case Sum(operands) | Par(operands):
                if isinstance(operands[0], Prefix) and isinstance(operands[-1], Prefix):
                    return None
                kept = [operand for operand in operands if not self.is_zero(operand)]
                kept = kept or [operand for operand in operands if calls_in(operand)]
                return kept[0] if len(kept) == 1 else None
            case Stochastic(_, body):
                return body
            case New(names, body) if set(names).isdisjoint(names_in(body)):
                return body
        return None
