"""Finds the groups that are *interchangeable*: to swap two of them changes no rule and no question.

Actions play no part, since each rule already lists the edges that it joins. Swaps that fix a model generate all the
permutations of the groups that they connect, so it is enough to try each group against one member of each class.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

from markovpi_eg.readers.algebra import words_in
from markovpi_eg.readers.grouping import Group
from markovpi_eg.readers.network import Edge, Rule
from markovpi_eg.readers.normal_forms import NormalForms, Renaming

Members = dict[str, list[str]]  # the groups of a class, each with its variables in corresponding order


class Symmetry:
    """The rules are split into groups. Those with the action `kept` are told apart from all others."""

    def __init__(self, groups: Mapping[str, Group], rules: Sequence[Rule], forms: NormalForms, kept: str) -> None:
        self._groups, self._rules, self._forms, self._kept = groups, rules, forms, kept
        group_of = {variable.name: key for key, group in groups.items() for variable in group.variables}
        self._anonymous = dict.fromkeys(group_of, "?")
        self._parts: dict[str, list[tuple[Edge, ...]]] = {key: [] for key in groups}
        self._touching: dict[str, set[int]] = {key: set() for key in groups}
        for number, rule in enumerate(rules):
            for part in rule.parts:
                self._parts[part[0].module].append(part)
                read = words_in(*[node for edge in part for node in edge.expressions])
                for key in (part[0].module, *[group_of[name] for name in read if name in group_of]):
                    self._touching[key].add(number)

    def classes(self, questions: Sequence[Any]) -> list[Members]:
        """Those with several members. A group that may start in several states is in none."""
        alike: dict[Hashable, list[str]] = {}
        for key, group in self._groups.items():
            if all(variable.initial for variable in group.variables):
                sizes = sorted(map(len, self._parts[key]))
                alike.setdefault((len(group.variables), len(self._touching[key]), *sizes), []).append(key)
        found: dict[Hashable, list[Members]] = {}
        for key in [key for keys in alike.values() if len(keys) > 1 for key in keys]:
            signature, variables = self._described(key)
            candidates = found.setdefault(signature, [])
            for members in candidates:
                if self._may_swap(*next(iter(members.items())), key, variables, questions):
                    members[key] = variables
                    break
            else:
                candidates.append({key: variables})
        return [members for candidates in found.values() for members in candidates if len(members) > 1]

    def _described(self, key: str) -> tuple[Hashable, list[str]]:
        """What a group shares with any that it can be swapped with, and its variables in the order of their roles."""
        forms, variables = self._forms, self._groups[key].variables

        def parts(renaming: dict[str, str]) -> tuple[int, ...]:
            whole = self._anonymous | renaming
            return tuple(sorted([forms.of_part(part, whole) for part in self._parts[key]]))

        own = {variable.name: "own" for variable in variables}
        roles = {}
        for _, name, _, *numbers, values, is_real in variables:
            use = parts(own | {name: "this"}) if len(variables) > 1 else ()
            roles[name] = (*[forms.of(number, {}) for number in numbers], len(values), is_real, *use)
        ordered = sorted(roles, key=roles.__getitem__)
        return (*sorted(roles.values()), parts({name: f"#{place}" for place, name in enumerate(ordered)})), ordered

    def _may_swap(self, one: str, ones: list[str], other: str, others: list[str], questions: Sequence[Any]) -> bool:
        forms, swap = self._forms, dict(zip(ones + others, others + ones, strict=True))
        if any(forms.of(question, swap) != forms.of(question, {}) for question in questions):
            return False
        # A swap is its own inverse, so it is enough that each rule is as frequent as its image.
        for number in self._touching[one] | self._touching[other]:
            image = self._form(self._rules[number], swap, {one: other, other: one})
            if self._counts[image] != self._counts[self._plain[number]]:
                return False
        return True

    @cached_property
    def _plain(self) -> list[tuple[int, bool]]:
        return [self._form(rule, {}, {}) for rule in self._rules]

    @cached_property
    def _counts(self) -> Counter[tuple[int, bool]]:
        return Counter(self._plain)

    def _form(self, rule: Rule, variables: Renaming, groups: Renaming) -> tuple[int, bool]:
        return self._forms.of_rule(rule, variables, groups), rule.action == self._kept != ""
