"""Terms to scopes and summands: the monoid laws, `delay-binder`, `match`, and `unfold` as far as the next prefixes."""

from __future__ import annotations

from typing import assert_never

from markovpi_eg.engines.canonical.sites import Component, FlatScope, FlatSummand, SumSite, fresh
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.matched_names import Pattern, pattern_of
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import (
    LOST,
    Action,
    Call,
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
    Stochastic,
    Sum,
    Term,
    is_test,
)

_Calls = dict[tuple[Instance, tuple[Name, ...]], int]


class Flattener:
    def __init__(self, window: Window, budget: Budget) -> None:
        self.instances: dict[Term, Instance] = {}  # by their bodies
        self._window, self._budget = window, budget
        self.sites: dict[tuple[Term, Pattern], SumSite] = {}
        self._emptiness: dict[Term, bool] = {}

    def scope(self, term: Term, environment: dict[Name, Name], is_behind_match: bool = False) -> FlatScope:
        scope = FlatScope([], [])
        pending = [(term, environment, 1)]
        while pending:
            calls: _Calls = {}
            for body, names, copies in pending:
                self._add_parts(body, names, copies, scope, calls)
            pending = self._unfold(calls)
        for part, _ in () if is_behind_match else scope.parts:
            if isinstance(part, Component):
                part.site.stands_alone = True
        return scope

    def summands(self, site: SumSite) -> list[FlatSummand]:
        summands: list[FlatSummand] = []
        pending = [(site.term, site.environment, 1)]
        while pending:
            calls: _Calls = {}
            for body, names, copies in pending:
                self._add_summands(body, names, copies, summands, calls)
            pending = self._unfold(calls)
        return summands

    def _add_parts(self, term: Term, names: dict[Name, Name], copies: int, scope: FlatScope, calls: _Calls) -> None:
        match term:
            case Call(instance) if instance in self._window.unfolded:
                self._note_call(term, names, copies, calls)
            case Par(parts):
                for part in parts:
                    self._add_parts(part, names, copies, scope, calls)
            case Copies(count, body):
                if count:
                    self._add_parts(body, names, copies * count, scope, calls)
            case Stochastic(_, body):
                self._add_parts(body, names, copies, scope, calls)
            case New() if copies > 1:
                scope.parts.append((self.scope(term, names), copies))
            case New(bound, body):
                private: dict[Name, Local] = {name: fresh(name) for name in bound}
                scope.names.extend(private.values())
                self._add_parts(body, {**names, **private}, 1, scope, calls)
            case Call() | Prefix() | Sum() | Nil() | Fault() | Mark():
                if isinstance(term, Call) or not self._is_empty(term, names):
                    self._budget.spend(1)
                    scope.parts.append((self._component(term, names), copies))
            case _:
                assert_never(term)

    def _add_summands(
        self, term: Term, names: dict[Name, Name], copies: int, summands: list[FlatSummand], calls: _Calls
    ) -> None:
        if isinstance(term, Sum):
            for summand in term.summands:
                self._add_summands(summand, names, copies, summands, calls)
        elif isinstance(term, Call) and term.instance in self._window.unfolded:
            self._note_call(term, names, copies, calls)
        elif is_test(term) and _is_decided(term, names):
            if term.action is Action.MATCH:
                self._add_summands(term.then, names, copies, summands, calls)
        elif isinstance(term, Prefix | Fault | Mark | Call):
            self._budget.spend(1)
            own: dict[Name, Name] = dict(zip(self._window.free(term), self._live(term, names), strict=True))
            then = self.scope(term.then, own, term.action.is_test) if isinstance(term, Prefix) else FlatScope([], [])
            summands.append(FlatSummand(term, own, copies, then))

    def _note_call(self, call: Call, names: dict[Name, Name], copies: int, calls: _Calls) -> None:
        """Equal calls unfold once, or `A[n] = A[n-1] | A[n-1]` would take exponential time."""
        needed = [call.arguments[position] for position in self._window.needed(call.instance)]
        key = call.instance, tuple([names.get(name, name) for name in needed])
        calls[key] = calls.get(key, 0) + copies

    def _unfold(self, calls: _Calls) -> list[tuple[Term, dict[Name, Name], int]]:
        bodies = []
        for (instance, arguments), copies in calls.items():
            body = self._window.definitions.body(instance)
            parameters = self._window.definitions.parameters_of(instance)
            needed: list[Name] = [parameters[position] for position in self._window.needed(instance)]
            self.instances.setdefault(body, instance)
            bodies.append((body, dict(zip(needed, arguments, strict=True)), copies))
        return bodies

    def _is_empty(self, term: Term, names: dict[Name, Name]) -> bool:
        if is_test(term):
            return _is_decided(term, names) and (term.action is Action.MISMATCH or self._is_empty(term.then, names))
        if not isinstance(term, Sum | Call):
            return isinstance(term, Nil)
        definitions = self._window.definitions
        if term not in self._emptiness or definitions.features.has_matches:
            if isinstance(term, Call):
                given = [names.get(name, name) for name in term.arguments]
                names = dict(zip(definitions.parameters_of(term.instance), given, strict=True))
            inner = term.summands if isinstance(term, Sum) else [definitions.body(term.instance)]
            self._emptiness[term] = False not in [self._is_empty(summand, names) for summand in inner]
        return self._emptiness[term]

    def _live(self, term: Term, names: dict[Name, Name]) -> list[Name]:
        """What the term's free names stand for, less the private names that `match` drops."""
        given = [names.get(name, name) for name in self._window.free(term)]
        if not (given and self._window.definitions.features.has_matches):
            return given
        live = self._window.live(term, pattern := pattern_of(given)[0])
        return [
            name if isinstance(slot, str) or slot in live else LOST for name, slot in zip(given, pattern, strict=True)
        ]

    def _component(self, term: Term, names: dict[Name, Name]) -> Component:
        free = self._window.free(term)
        pattern, private = pattern_of(self._live(term, names))
        if (site := self.sites.get((term, pattern))) is None:
            own = tuple([Local(name.spelling) for name in private])
            values: list[Name] = [entry if isinstance(entry, str) else own[entry] for entry in pattern]
            site = self.sites[term, pattern] = SumSite(term, own, dict(zip(free, values, strict=True)))
        return Component(site, private)


def _is_decided(term: Prefix, names: dict[Name, Name]) -> bool:
    left, right = term.names
    return names.get(left, left) == names.get(right, right)
