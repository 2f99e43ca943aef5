"""Makes interchangeable groups the copies of one constant, a *population*.

An expression can then only count them. Where it has the same term for each member, `(s1 == 0) + (s2 == 0)` becomes
`sum M[s]: s == 0`, and so for `and` and `or`. In a member's own edge it is the term of each *other* member.

The rules that differ only in their members become one. By mass action, that stands for each of the n (n - 1) ...
ways to pick its k members in order, so its rate gets a factor: how many rules it replaces, over those ways.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Expression, Number, Operation, OverInstances, Word
from markovpi_eg.readers.algebra import (
    joined,
    operands_of,
    operation,
    parts,
    signed_terms,
    substituted,
    with_parts,
    words_in,
)
from markovpi_eg.readers.grouping import Grouping
from markovpi_eg.readers.network import Edge, Rule
from markovpi_eg.readers.normal_forms import NormalForms
from markovpi_eg.readers.symmetry import Members

_MOST_TOGETHER = 80  # members in one step. The factor of more would be past the limit of a rate
_Terms = list[tuple[int, Expression]]


class Uncountable(Exception):
    """Its arguments are a population, and the place of an expression or a rule that no count can stand for."""


class Population:
    """Its constant has the first member's variables for indices. In a count, they are spelt as `bound` says."""

    def __init__(self, members: Members, constant: str, bound: dict[str, str], forms: NormalForms) -> None:
        self.members, self.first, self.bound = members, next(iter(members)), bound
        self._constant, self._forms = constant, forms
        self._member_of = {name: member for member, names in members.items() for name in names}

    def renaming(self, member: str, other: str) -> dict[str, str]:
        return dict(zip(self.members[member], self.members[other], strict=True))

    def counted(self, node: Any, own: str | None = None) -> Any:
        """The expression or the property with no variable of any member but its own."""
        found = self._visit(node, own) if self._others_in(node, own) else node
        if self._others_in(found, own):
            raise Uncountable(self, node.at)
        return found

    def _others_in(self, node: Any, own: str | None) -> set[str]:
        return {self._member_of[name] for name in words_in(node) if name in self._member_of} - {own}

    def _visit(self, node: Any, own: str | None) -> Any:
        """What cannot be counted stays, since it may be a part of a term further out."""
        has_one_other = len(self.members) == 2 and own is not None
        match node:
            case Word(at, name) if has_one_other and self._member_of.get(name, own) != own:
                return self._total(at, node, self._member_of[name], own)
            case Operation(at, "+" | "-") if not has_one_other:
                return self._nest(at, "+", signed_terms(node), own) or node
            case Operation(at, "and" | "or" as operator) if not has_one_other:
                return self._nest(at, operator, [(1, term) for term in operands_of(node, operator)], own) or node
        return with_parts(node, [self._visit(part, own) for part in parts(node)])

    def _nest(self, at: Position, operator: str, written: _Terms, own: str | None) -> Expression | None:
        """None if the terms have no other member."""
        if not any(others := [self._others_in(term, own) for _, term in written]):
            return None
        terms = [
            (sign, self._visit(term, own) if len(n) > 1 else term)
            for (sign, term), n in zip(written, others, strict=True)
        ]
        orbits: dict[tuple[int, int], dict[str, list[int]]] = {}  # by sign and form, and by member: places of terms
        for place, (sign, term) in enumerate(terms):
            if len(members := self._others_in(term, own)) == 1:
                form = self._forms.of(term, self._to_bound(member := members.pop()))
                orbits.setdefault((sign, form), {}).setdefault(member, []).append(place)
        kept = dict(enumerate(terms))
        for by_member in orbits.values():
            if len(by_member) == len(self.members) - (own is not None):
                for places in zip(*by_member.values(), strict=False):
                    sign, term = terms[places[0]]
                    kept[places[0]] = sign, self._all(at, operator, term, next(iter(by_member)), own)
                    for place in places[1:]:
                        del kept[place]
        whole = joined(at, operator, [term for sign, term in kept.values() if sign > 0])
        return operation(at, "-", whole, lost) if (lost := _sum_of_negated(at, kept)) else whole

    def _all(self, at: Position, operator: str, term: Expression, member: str, own: str | None) -> Expression:
        """The operator over one member's term, and the like terms of the others."""
        total = self._total(at, operation(at, "not", term) if operator == "and" else term, member, own)
        return total if operator == "+" else operation(at, "==" if operator == "and" else ">", total, Number(at, 0))

    def _total(self, at: Position, term: Expression, member: str, own: str | None) -> Expression:
        body = _renamed(term, self._to_bound(member))
        used = words_in(body)
        total = OverInstances(
            at, self._constant, [Word(at, n if n in used else "_") for n in self.bound.values()], body
        )
        return total if own is None else operation(at, "-", total, _renamed(term, self.renaming(member, own)))

    def _to_bound(self, member: str) -> dict[str, str]:
        return {name: self.bound[first] for name, first in self.renaming(member, self.first).items()}


def folded(
    rules: Sequence[Rule], populations: Sequence[Population], grouping: Grouping, forms: NormalForms, kept: str
) -> list[tuple[Rule, Fraction]]:
    """The rules over populations, each with its factor. Two parts of one population are two of its copies."""
    population_of = {member: population for population in populations for member in population.members}
    found: dict[tuple[int, bool], tuple[Rule, Fraction]] = {}
    for written in rules:
        try:
            alternatives = [_over_copies(written, populations, population_of)]
        except Uncountable:  # A member that is only looked at can take part instead.
            alternatives = [
                _over_copies(rule, populations, population_of) for rule in grouping.split(written, tests=True)
            ]
        for rule, ways in alternatives:
            key = forms.of_rule(rule, {}, {}), rule.action == kept != ""
            first, factor = found.get(key, (rule, Fraction(0)))
            found[key] = first._replace(action=_common(first.action, rule.action)), factor + Fraction(1, ways)
    for rule, factor in found.values():
        if factor.denominator > 1 and not rule.is_timed:  # The uniform scheduler would count too many redexes.
            culprit = next(population_of[part[0].module] for part in rule.parts if part[0].module in population_of)
            raise Uncountable(culprit, rule.parts[0][0].at)
    return list(found.values())


def _over_copies(
    rule: Rule, populations: Sequence[Population], population_of: dict[str, Population]
) -> tuple[Rule, int]:
    """Also returns the ways to pick its members."""
    taking_part = Counter[Population]()
    choices: dict[str, str] = {}  # Those that are named after a member's variable get the member's place.
    for part in rule.parts:
        if population := population_of.get(part[0].module):
            taking_part[population] += 1
            renaming = population.renaming(part[0].module, population.first)
            for choice in rule.choices:
                variable, _, rest = choice.variable.text.partition("'")
                if variable in renaming:
                    choices[choice.variable.text] = f"{renaming[variable]}'{rest}'{taking_part[population]}"
            if taking_part[population] > _MOST_TOGETHER:
                raise Uncountable(population, part[0].at)
    edges = [
        tuple([_of_a_copy(edge, populations, population_of.get(edge.module), choices) for edge in part])
        for part in rule.parts
    ]
    ranges = [choice._replace(variable=_renamed(choice.variable, choices)) for choice in rule.choices]
    ways = math.prod([math.perm(len(population.members), k) for population, k in taking_part.items()])
    return Rule(rule.action, tuple(edges), tuple(ranges)), ways


def _of_a_copy(edge: Edge, populations: Sequence[Population], own: Population | None, choices: dict[str, str]) -> Edge:
    renaming = choices | (own.renaming(edge.module, own.first) if own else {})

    def counted(node: Expression) -> Expression:
        for population in populations if edge.rate else ():
            node = population.counted(node, edge.module if population is own else None)
        found: Expression = _renamed(node, renaming)
        return found

    outcomes = [
        outcome._replace(
            probability=_renamed(outcome.probability, renaming),
            updates={renaming.get(name, name): _renamed(value, renaming) for name, value in outcome.updates.items()},
        )
        for outcome in edge.outcomes
    ]
    guard = operands_of(counted(joined(edge.at, "and", edge.guard)), "and") if edge.guard else []
    return Edge(
        edge.at, own.first if own else edge.module, tuple(guard), edge.rate and counted(edge.rate), tuple(outcomes)
    )


def _renamed(node: Any, renaming: dict[str, str]) -> Any:
    return substituted(node, {name: Word(node.at, other) for name, other in renaming.items()})


def _sum_of_negated(at: Position, terms: dict[int, tuple[int, Expression]]) -> Expression | None:
    negated = [term for sign, term in terms.values() if sign < 0]
    return joined(at, "+", negated) if negated else None


def _common(one: str, other: str) -> str:
    """Of `start1` and `start2`, it is `start`."""
    return one if one == other else one.rstrip("0123456789_") or one
