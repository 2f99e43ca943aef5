"""Numbers for expressions and rules, equal for those that differ only in the order of sums, conjunctions and edges."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

from markovpi_eg.language.arithmetic import OPERATORS, Undefined
from markovpi_eg.language.syntax import (
    Exact,
    Number,
    Operation,
    OverInstances,
    Path,
    Word,
    WrittenFilter,
    WrittenOperator,
)
from markovpi_eg.readers.algebra import operands_of, parts, signed_terms
from markovpi_eg.readers.network import Edge, Rule
from markovpi_eg.runtime.numbering import Numbering

Renaming = Mapping[str, str]

_ASSOCIATIVE = ("*", "and", "or", "min", "max")
_TURNED = {">": "<", ">=": "<="}


class NormalForms:
    """A constant that has one of the `values` counts as that value. Each form is taken after a renaming of words."""

    def __init__(self, values: Mapping[str, Exact]) -> None:
        self._values = values
        self._numbers: Numbering[Hashable] = Numbering()

    def of(self, node: Any, renaming: Renaming) -> int:
        return self._numbers(self._form(node, renaming))

    def of_rule(self, rule: Rule, renaming: Renaming, groups: Renaming) -> int:
        """The rule is split into groups, which are renamed too. Its action does not count."""
        own = sorted(
            [(groups.get(part[0].module, part[0].module), self.of_part(part, renaming)) for part in rule.parts]
        )
        choices = [tuple([self.of(end, renaming) for end in choice]) for choice in rule.choices]
        return self._numbers((tuple(own), tuple(sorted(choices))))

    def of_part(self, edges: tuple[Edge, ...], renaming: Renaming) -> int:
        return self._numbers(("edges", *sorted([self._of_edge(edge, renaming) for edge in edges])))

    def _of_edge(self, edge: Edge, renaming: Renaming) -> int:
        outcomes = []
        for probability, updates, _ in edge.outcomes:
            changes = [(renaming.get(name, name), self.of(value, renaming)) for name, value in updates.items()]
            outcomes.append((self.of(probability, renaming), *sorted(changes)))
        guard = frozenset([self.of(conjunct, renaming) for conjunct in edge.guard])
        return self._numbers((guard, self.of(edge.rate, renaming), *sorted(outcomes)))

    def _form(self, node: Any, renaming: Renaming) -> Hashable:
        """That of a number is its value."""
        match node:
            case Number(_, value):
                return value
            case Word(_, name):
                variable, prime, rest = name.partition("'")  # A choice is named after a variable.
                return self._values.get(name, renaming.get(variable, variable) + prime + rest)
            case Operation(_, "+" | "-"):
                terms = [(sign, self.of(term, renaming)) for sign, term in signed_terms(node)]
                values = [sign * known for sign, term in terms if (known := self._value(term)) is not None]
                others = sorted([(sign, term) for sign, term in terms if self._value(term) is None])
                return ("+", sum(values), *others) if others else sum(values)
            case Operation(_, operator, operands):
                listed = operands_of(node, operator) if operator in _ASSOCIATIVE else operands
                return self._of_operation(operator, [self.of(operand, renaming) for operand in listed])
        return (type(node), *_attributes(node), *[self.of(part, renaming) for part in parts(node)])

    def _of_operation(self, operator: str, operands: list[int]) -> Hashable:
        values = [self._value(operand) for operand in operands]
        if None not in values and operator in OPERATORS and len(values) <= 2:
            with suppress(Undefined):
                return OPERATORS[operator](*values)
        if operator in _TURNED:
            return _TURNED[operator], *reversed(operands)
        return operator, *(sorted(operands) if operator in (*_ASSOCIATIVE, "==", "!=") else operands)

    def _value(self, number: int) -> Exact | None:
        form = self._numbers.keys[number]
        return form if isinstance(form, Exact) else None


def _attributes(node: Any) -> tuple[Hashable, ...]:
    """What tells nodes of one type apart, besides their parts."""
    match node:
        case WrittenOperator():
            return node.letter, node.optimum, node.sign.text
        case Path():
            return node.letter, node.sign, len(node.operands)
        case WrittenFilter():
            return (node.kind,)
        case OverInstances():
            return (node.name,)
    return ()
