"""Decides which variables become one constant, a *group*, and splits each rule into a part for each group that acts.

A module's variables are one group, and so is a global variable that several modules change. An edge may need what its
group does not hold:

| it needs another group's variable | then |
| --- | --- |
| in the guard or the rate of a timed edge | its rate reads the state |
| in a conjunct of its own, or to change it | that group takes part in the step |
| in an update, or in an instant's mixed conjunct | the parts agree on its value if it has few, or the groups merge |

The groups of an instantaneous step with several outcomes merge too, so that no state lies between it and its outcome.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from markovpi_eg.errors import ModelError
from markovpi_eg.language.expressions import compile_expression
from markovpi_eg.language.syntax import Exact, Expression, Number, Range, Word
from markovpi_eg.readers.algebra import is_number, operation, substituted, words_in
from markovpi_eg.readers.network import Edge, Network, Outcome, Rule, Variable
from markovpi_eg.readers.products import check_combinations, product

_MOST_PASSED = 32  # combinations of values that the parts of one step agree on


class Group(NamedTuple):
    name: str
    variables: tuple[Variable, ...]


class Grouping:
    """A group goes by the name of its first module. In a rule that is `split`, that is each edge's module."""

    def __init__(self, network: Network, rules: list[Rule], values: Mapping[str, Exact], is_one: bool) -> None:
        self._variables, self._values = network.variables, values
        writers: dict[str, set[str]] = {name: set() for name in network.variables}
        for edge in [edge for rule in rules for edge in rule.edges]:
            for name in edge.written:
                writers[name].add(edge.module)
        self._homes = {
            name: variable.module or (min(writers[name]) if len(writers[name]) == 1 else f"global {name}")
            for name, variable in network.variables.items()
        }
        modules = [edge.module for rule in rules for edge in rule.edges]
        self._leaders = {home: home for home in (*self._homes.values(), *modules)}
        self._merge(self._leaders if is_one else ())
        for rule in rules:
            self._merge_for(rule)
        self.group_of = {name: self._leader(home) for name, home in self._homes.items()}
        members: dict[str, list[Variable]] = {self._leader(home): [] for home in self._leaders}
        for name, variable in network.variables.items():
            members[self.group_of[name]].append(variable)
        self.groups = {leader: Group(self._name(leader), tuple(own)) for leader, own in members.items()}

    def split(self, rule: Rule, tests: bool = False) -> list[Rule]:
        """With `tests`, a timed edge too lets each group take part that one of its conjuncts is about."""
        homes = {self._home(edge) for edge in rule.edges}
        options = [self._options(part, homes if len(part) == 1 else set(), tests) for part in rule.parts]
        check_combinations(rule.parts[0][0].at, [len(own) for own in options])
        found = []
        for chosen in itertools.product(*options):
            by_group: dict[str, list[tuple[Edge, ...]]] = {}
            for part in [part for option in chosen for part in option.parts]:
                by_group.setdefault(part[0].module, []).append(part)
            choices = {choice.variable.text: choice for option in (rule, *chosen) for choice in option.choices}
            found.append(Rule(rule.action, tuple(map(product, by_group.values())), tuple(choices.values())))
        return found

    def _options(self, part: tuple[Edge, ...], acting: set[str], tests: bool) -> list[Rule]:
        """The edges of a part, as rules of which a step takes one. Those that stay within one group share theirs."""
        alone: dict[str, list[Edge]] = {}
        others = []
        for edge in part:
            pieces, choices = self._pieces(edge, acting, tests)
            if len(pieces) == 1 and not choices:
                alone.setdefault(pieces[0].module, []).append(pieces[0])
            else:
                others.append(Rule("", tuple([(piece,) for piece in pieces]), choices))
        return [*[Rule("", (tuple(edges),)) for edges in alone.values()], *others]

    def _pieces(self, edge: Edge, acting: set[str], tests: bool) -> tuple[list[Edge], tuple[Range, ...]]:
        """What each group does of an edge, first the one that has its rate; and the values that they agree on."""
        at, home = edge.at, self._home(edge)
        if _tosses(edge):
            return [edge._replace(module=home, choices=())], edge.choices
        passed = {name: Word(at, f"{name}'") for name in self._crossing(edge)}

        def seen_from(group: str, node: Expression) -> Expression:
            return substituted(node, {name: word for name, word in passed.items() if self.group_of[name] != group})

        updates: dict[str, dict[str, Expression]] = {home: {}}
        for name, value in edge.outcomes[0].updates.items():
            updates.setdefault(self.group_of[name], {})[name] = seen_from(self.group_of[name], value)
        guards: dict[str, list[Expression]] = {group: [] for group in updates}
        for conjunct in edge.guard:
            group = self._tester(conjunct, home)
            if edge.rate and not (len(self._groups_in(conjunct)) == 1 and (tests or group in {*acting, *updates})):
                group = home
            guards.setdefault(group, []).append(seen_from(group, conjunct))
        for name, word in passed.items():
            guards.setdefault(self.group_of[name], []).append(operation(at, "==", Word(at, name), word))
        pieces = []
        for group, guard in guards.items():
            rate = edge.rate and (seen_from(home, edge.rate) if group == home else Number(at, 1))
            outcome = edge.outcomes[0] if group == home else Outcome(Number(at, 1), {})
            pieces.append(Edge(at, group, tuple(guard), rate, (outcome._replace(updates=updates.get(group, {})),)))
        ranges = [Range(word, *self._ends(name)) for name, word in passed.items()]
        return pieces, (*edge.choices, *ranges)

    def _home(self, edge: Edge) -> str:
        """Its module's group, unless it changes others and does not look at that."""
        own, written = self._leader(edge.module), [self._group(name) for name in edge.written]
        return own if not written or own in written or own in self._groups_in(*edge.expressions) else written[0]

    def _tester(self, conjunct: Expression, home: str) -> str:
        groups = self._groups_in(conjunct)
        return groups[0] if groups and home not in groups else home

    def _crossing(self, edge: Edge) -> dict[str, list[str]]:
        """The variables that are needed outside their groups, other than by a rate, each with the groups in need."""
        needs = [(self._group(name), value) for outcome in edge.outcomes for name, value in outcome.updates.items()]
        if not edge.rate:
            home = self._home(edge)
            needs += [(self._tester(conjunct, home), conjunct) for conjunct in edge.guard]
        found: dict[str, list[str]] = {}
        for group, node in needs:
            for name in words_in(node):
                if name in self._variables and self._group(name) != group:
                    found.setdefault(name, []).append(group)
        return found

    def _merge_for(self, rule: Rule) -> None:
        edges = rule.edges
        if any(map(_tosses, edges)):
            names = [name for edge in edges for name in (*edge.written, *words_in(*edge.expressions))]
            self._merge([*map(self._home, edges), *[self._homes[name] for name in names if name in self._homes]])
        crossing = [entry for edge in edges for entry in self._crossing(edge).items()]
        if math.prod([self._size(name) for name in dict(crossing)]) > _MOST_PASSED:
            for name, groups in crossing:
                self._merge([self._homes[name], *groups])

    def _size(self, name: str) -> float:
        """How many values a variable can have, if that is known."""
        _, _, _, low, high, _, _, is_real = self._variables[name]
        if low and high and not is_real:
            with suppress(ModelError):  # A constant may have no value yet.
                return float(compile_expression(operation(low.at, "-", high, low), (), self._values)({}) + 1)
        return math.inf

    def _ends(self, name: str) -> tuple[Expression, Expression]:
        variable = self._variables[name]
        assert variable.low and variable.high
        return variable.low, variable.high

    def _groups_in(self, *nodes: Expression) -> list[str]:
        return list({self._group(name): None for name in words_in(*nodes) if name in self._homes})

    def _group(self, variable: str) -> str:
        return self._leader(self._homes[variable])

    def _leader(self, home: str) -> str:
        while self._leaders[home] != home:
            self._leaders[home] = home = self._leaders[self._leaders[home]]
        return home

    def _merge(self, homes: Iterable[str]) -> None:
        if len(leaders := {self._leader(home) for home in homes}) > 1:
            first = next(home for home in self._leaders if home in leaders)
            self._leaders |= dict.fromkeys(leaders, first)

    def _name(self, leader: str) -> str:
        homes = [home.removeprefix("global ") for home in self._leaders if self._leader(home) == leader]
        return "_".join(homes) if len(homes) < 3 else "System"


def _tosses(edge: Edge) -> bool:
    return not is_number(edge.outcomes[0].probability, 1) or len(edge.outcomes) > 1
