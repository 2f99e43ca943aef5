"""A derivation from one process to a congruent one.

As far as a plan says, both are led to a standard form: calls unfolded, delays with their rates, and the restrictions
that are used outermost. The two forms then differ by a rearrangement, and the second half is read backwards.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from markovpi_eg.engines.interface import Budget, BudgetSpent
from markovpi_eg.equivalences.proofs.checker import changed_part, follows
from markovpi_eg.equivalences.proofs.plans import Plan, Planner, named_delays
from markovpi_eg.equivalences.proofs.rearranging import REARRANGE, is_rearrangement
from markovpi_eg.errors import LimitError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import names_in, show, span_of
from markovpi_eg.language.terms import (
    NIL,
    Call,
    Copies,
    Local,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    decided,
    restricted,
    substitute,
    subterms,
)

_Context = Callable[[Term], Term]  # gives the whole term, with this one in some place
_LETTERS_OF_A_TERM = 2  # so many letters of a printed derivation count as one term for --max-terms


class Line(NamedTuple):
    law: str | None  # the law that leads here from the line before
    term: Term
    text: str
    changed: tuple[int, int] | None  # where in the text the step took place


class _Scoped(NamedTuple):
    names: tuple[Local, ...]
    body: Term

    @property
    def term(self) -> Term:
        return restricted(self.names, self.body)


class _Use(NamedTuple):
    """One use of a law. Between two uses, the whole term may be rearranged."""

    context: _Context
    before: Term
    law: str
    after: Term


def derive(left: Term, right: Term, definitions: Definitions, budget: Budget) -> list[Line]:
    """The terms must be congruent. Each line has passed the checker."""
    left, right = substitute(left, {}), substitute(right, {})
    try:
        planner, whole_levels = Planner(definitions, budget), 0
        while True:
            plan = planner.plan(left, right, whole_levels)
            there, back = _Standardiser(plan, budget), _Standardiser(plan, budget)
            if is_rearrangement(there.standard(left, _whole).term, back.standard(right, _whole).term):
                reverse = [_Use(context, after, law, before) for context, before, law, after in reversed(back.uses)]
                return _lines(left, there.uses + reverse, right, definitions, budget)
            whole_levels += 1 + whole_levels // 4
    except BudgetSpent as spent:
        raise LimitError(f"the two are congruent, but their derivation is too long: {spent}") from None


def _lines(left: Term, uses: list[_Use], right: Term, definitions: Definitions, budget: Budget) -> list[Line]:
    lines = [Line(None, left, show(left), None)]

    def add(law: str, term: Term) -> None:
        text, last = show(term), lines[-1]
        budget.spend(len(text) // _LETTERS_OF_A_TERM)
        if law == REARRANGE and text == last.text:
            return
        if not follows(last.term, law, term, definitions):
            raise LimitError(f"the checker refused a step by {law}, from {last.text} to {text}. Please report this.")
        lines.append(Line(law, term, text, span_of(changed_part(last.term, term)[1].term, term)))

    for context, before, law, after in uses:
        add(REARRANGE, context(before))
        add(law, context(after))
    add(REARRANGE, right)
    return lines


class _Standardiser:
    def __init__(self, plan: Plan, budget: Budget) -> None:
        self.uses: list[_Use] = []
        self._plan, self._budget = plan, budget

    def standard(self, term: Term, context: _Context) -> _Scoped:
        if isinstance(term, Par | Sum):
            return self._composition(term, context)
        if isinstance(term, Copies):
            names, body = self.standard(term.body, lambda inner: context(Copies(term.count, inner)))
            if not names:
                return _Scoped((), Copies(term.count, body))
            self._budget.spend(term.count**2)
            copies = [substitute(New(names, body), {}) for _ in range(term.count)]
            return self._extruded([_Scoped(one.names, one.body) for one in copies if isinstance(one, New)], context)
        if term not in self._plan:
            return _Scoped((), term)
        if isinstance(term, Call) or decided(term):
            self.uses.append(_Use(context, term, "unfold" if isinstance(term, Call) else "match", self._plan[term]))
            return self.standard(self._plan[term], context)
        if isinstance(term, Prefix):
            then = self.standard(term.then, lambda inner: context(term.followed_by(inner)))
            return _Scoped((), term.followed_by(then.term))
        assert isinstance(term, New | Stochastic)
        names, body = self.standard(term.body, lambda inner: context(replace(term, body=inner)))
        if isinstance(term, Stochastic):
            return _Scoped(names, self._with_rate(term.name, body, _under(context, names)))
        mentioned = set(names_in(body))
        used = tuple([name for name in term.names + names if name in mentioned])
        if unused := tuple([name for name in term.names if name not in mentioned]):
            self._drop(partial(New, unused), body, _under(context, used))
        return _Scoped(used, body)

    def _composition(self, term: Par | Sum, context: _Context) -> _Scoped:
        operands, done = subterms(term), list[_Scoped]()

        def around(at: int, inner: Term) -> Term:
            return context(type(term)((*[one.term for one in done[:at]], inner, *operands[at + 1 :])))

        for at, operand in enumerate(operands):
            done.append(self.standard(operand, partial(around, at)))
        if isinstance(term, Par):
            return self._extruded(done, context)
        return _Scoped((), Sum(tuple([one.term for one in done])))

    def _extruded(self, scopes: list[_Scoped], context: _Context) -> _Scoped:
        names: tuple[Local, ...] = ()
        parts = [scope.term for scope in scopes]
        for at, scope in enumerate(scopes):  # a part that moves to the front leaves the later ones in their places
            if scope.names:
                self._budget.spend(len(parts))
                before = Par((parts.pop(at), *parts))
                parts.insert(0, scope.body)
                self.uses.append(_Use(_under(context, names), before, "extrude", New(scope.names, Par(tuple(parts)))))
                names += scope.names
        return _Scoped(names, Par(tuple(parts)))

    def _drop(self, binding: _Context, body: Term, context: _Context) -> None:
        """Remove binders whose names the body does not mention."""
        zero = Nil()  # a new object, so that the printer can point to it
        if isinstance(body, Nil):
            self.uses.append(_Use(context, binding(zero), "new-nil", zero))
        else:
            self.uses.append(_Use(context, binding(Par((zero, body))), "extrude", Par((binding(zero), body))))
            self.uses.append(_Use(context, Par((binding(zero), body)), "new-nil", Par((zero, body))))

    def _with_rate(self, name: Local, body: Term, context: _Context) -> Term:
        """The body of a stochastic binder, with the rate in the place of its name."""
        parts = _operands(body, Par)
        holders = [(part, delay) for part in parts for delay in named_delays(part) if delay.stochastic is name]
        if not holders:
            self._drop(partial(Stochastic, name), body, context)
            return body
        holder, delay = holders[0]
        others = [part for part in parts if part is not holder]
        rest = [summand for summand in _operands(holder, Sum) if summand is not delay]
        named, timed = (Sum((first, *(rest or [NIL]))) for first in (delay, replace(delay, stochastic=None)))

        def beside(term: Term) -> Term:
            return Par((term, *others)) if others else term

        if others:
            self.uses.append(_Use(context, Stochastic(name, beside(named)), "extrude", beside(Stochastic(name, named))))
        self.uses.append(_Use(context, beside(Stochastic(name, named)), "delay-binder", beside(timed)))
        return beside(timed)


def _whole(term: Term) -> Term:
    return term


def _under(context: _Context, names: tuple[Local, ...]) -> _Context:
    return lambda inner: context(restricted(names, inner))


def _operands(term: Term, operator: type[Par | Sum]) -> list[Term]:
    if not isinstance(term, operator):
        return [term]
    return [inner for operand in subterms(term) for inner in _operands(operand, operator)]
