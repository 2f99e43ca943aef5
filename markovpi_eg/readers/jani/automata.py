"""The edges of JANI's automata, and the rules that its synchronisation vectors make of them."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Expression, Number, Operation, Range, Word
from markovpi_eg.readers.algebra import conditional, is_number, joined, operands_of, operation
from markovpi_eg.readers.jani.assignments import Assignments, Write, interfere, updates_of
from markovpi_eg.readers.jani.document import Node
from markovpi_eg.readers.jani.expressions import Reading, Scope
from markovpi_eg.readers.network import Edge, Outcome, Rule
from markovpi_eg.readers.normal_forms import NormalForms
from markovpi_eg.readers.processes import SLACK
from markovpi_eg.readers.products import check_combinations, mixed_timing, rules_of


class Instance(NamedTuple):
    """An element of the system."""

    name: str
    element: Node
    automaton: Node
    locations: dict[str, int]
    location: Word | None  # its variable, if it has several
    scope: Scope  # A transient variable is a word in it.

    def number_of(self, holder: Node, name: str) -> Number:
        if name not in self.locations:
            raise holder.at.error(f"`{name}` is no location of `{self.name}`", did_you_mean(name, self.locations))
        return Number(holder.at, self.locations[name])

    def is_at(self, holder: Node, name: str) -> Expression:
        number = self.number_of(holder, name)
        return Operation(holder.at, "==", [self.location, number]) if self.location else Number(holder.at, 1)


class _Draft(NamedTuple):
    """An edge whose assignments may still take turns with those of others."""

    at: Position
    module: str
    guard: tuple[Expression, ...]
    rate: Expression | None
    destinations: list[tuple[Expression, list[Write]]]
    choices: tuple[Range, ...] = ()


class Automata:
    def __init__(self, reading: Reading, actions: Collection[str], is_ctmc: bool) -> None:
        self._reading, self._actions, self._is_ctmc = reading, actions, is_ctmc
        self._drafts: list[dict[str, list[_Draft]]] = []  # by element, and by action
        self._serial: Iterator[int] = itertools.count(1_000)
        self._forms = NormalForms({})

    def add(self, instance: Instance, in_state: Scope) -> None:
        """`in_state` gives a transient variable the value that it has between steps."""
        drafts: dict[str, list[_Draft]] = {}
        for node in instance.automaton.nodes(
            "edges", "location", "action", "rate", "guard", "destinations", "assignments"
        ):
            action = self._known(node, node.text("action", ""))
            drafts.setdefault(action, []).extend(self._split(self._draft(node, instance, in_state)))
        for action in instance.element.texts("input-enable"):
            at, own = instance.element.at, drafts.setdefault(self._known(instance.element, action), [])
            is_enabled = joined(at, "or", [joined(at, "and", draft.guard) for draft in own])
            rate = Number(at, 1) if self._is_ctmc else None
            own.append(_Draft(at, instance.name, (operation(at, "not", is_enabled),), rate, [(Number(at, 1), [])]))
        self._drafts.append(drafts)

    def rules(self, system: Node) -> list[Rule]:
        """As in Storm, one automaton without vectors takes all its edges."""
        is_free = len(self._drafts) == 1 and "syncs" not in system
        if not (is_free or system.listed("syncs")) and any(action for drafts in self._drafts for action in drafts):
            system.at.warn("the system has no `syncs`, so an edge with an action is never taken")
        steps = [(action, [own]) for drafts in self._drafts for action, own in drafts.items() if is_free or not action]
        for sync in system.nodes("syncs", "synchronise", "result"):
            vector = sync.listed("synchronise")
            if (
                len(vector) != len(self._drafts)
                or not any(vector)
                or not all(isinstance(a, str | None) for a in vector)
            ):
                raise sync.at.error("`synchronise` needs an action or null for each element, and at least one action")
            parts = [own.get(self._known(sync, a), []) for a, own in zip(vector, self._drafts, strict=True) if a]
            steps.append((self._known(sync, sync.text("result", "")), parts))
        return [rule for action, parts in steps if all(parts) for rule in rules_of(action, self._edges(action, parts))]

    def _known(self, holder: Node, action: str) -> str:
        if action and action not in self._actions:
            raise holder.at.error(f"the action `{action}` is not declared", did_you_mean(action, self._actions))
        return action

    def _draft(self, node: Node, instance: Instance, in_state: Scope) -> _Draft:
        at, source, assignments = node.at, node.text("location"), Assignments(instance.scope, self._serial)
        guard = [
            instance.is_at(node, source),
            *operands_of(in_state.wrapped(node, "guard", True) or Number(at, 1), "and"),
        ]
        rate, shared, destinations = in_state.wrapped(node, "rate", False), assignments.of(node), []
        for one in node.nodes("destinations", "location", "probability", "assignments"):
            writes, target = [*shared, *assignments.of(one)], instance.number_of(one, one.text("location"))
            if instance.location and one["location"] != source:
                writes.append(Write(one.at, 0, instance.location.text, Number(at, 1), target))
            destinations.append((in_state.wrapped(one, "probability", False) or Number(one.at, 1), writes))
        if not destinations:
            raise at.error("an edge needs a destination")
        if self._is_ctmc and not rate:
            raise at.error("an edge of a `ctmc` needs a rate")
        if rate and assignments.choices:
            raise at.error("a nondeterministic selection on an edge with a rate is not supported")
        tests = tuple([test for test in (*guard, *assignments.guard) if not is_number(test, 1)])
        return _Draft(at, instance.name, tests, rate, destinations, tuple(assignments.choices))

    def _split(self, draft: _Draft) -> list[_Draft]:
        """An edge with a rate is one for each destination."""
        if not (rate := draft.rate):
            return [draft]
        total = joined(draft.at, "+", [probability for probability, _ in draft.destinations])
        if isinstance(total, Number) and not 1 - SLACK <= total.value <= 1 + SLACK:
            raise draft.at.error(f"the probabilities of this edge add up to {float(total.value):g}, and not to 1")
        return [
            draft._replace(rate=self._share(rate, probability), destinations=[(Number(draft.at, 1), writes)])
            for probability, writes in draft.destinations
        ]

    def _share(self, rate: Expression, probability: Expression) -> Expression:
        """Converters write the rates a and b as the rate a + b, with a / (a + b). That must hold where both are 0."""
        at = probability.at
        if isinstance(probability, Operation) and probability.operator == "/":
            if self._forms.of(probability.operands[1], {}) == self._forms.of(rate, {}):
                return probability.operands[0]
            return conditional(at, operation(at, "!=", rate, Number(at, 0)), operation(at, "*", rate, probability))
        return operation(at, "*", rate, probability)

    def _edges(self, action: str, parts: list[list[_Draft]]) -> list[list[Edge]]:
        if len(parts) > 1 and interfere([_writes_of(part) for part in parts]):
            if len({draft.rate is None for part in parts for draft in part}) > 1:
                raise mixed_timing(parts[0][0].at, action)
            check_combinations(parts[0][0].at, [sum([len(draft.destinations) for draft in part]) for part in parts])
            parts = [[functools.reduce(_together, drafts) for drafts in itertools.product(*parts)]]
        return [[self._edge(draft) for draft in part] for part in parts]

    def _edge(self, draft: _Draft) -> Edge:
        outcomes = [Outcome(share, updates_of(writes, self._reading)) for share, writes in draft.destinations]
        return Edge(draft.at, draft.module, draft.guard, draft.rate, tuple(outcomes), draft.choices)


def _writes_of(drafts: Sequence[_Draft]) -> list[Write]:
    return [write for draft in drafts for _, writes in draft.destinations for write in writes]


def _together(one: _Draft, other: _Draft) -> _Draft:
    pairs = itertools.product(one.destinations, other.destinations)
    destinations = [(operation(one.at, "*", p, q), [*ones, *others]) for (p, ones), (q, others) in pairs]
    rate = one.rate and other.rate and operation(one.rate.at, "*", one.rate, other.rate)
    return _Draft(one.at, one.module, one.guard + other.guard, rate, destinations, one.choices + other.choices)
