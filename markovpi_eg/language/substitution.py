"""Puts expressions in the place of words, in an expression or a process, and renames what would capture them.

With `i + 1` for n, `sum i in 1..n: i * n` becomes `sum i' in 1..i + 1: i' * (i + 1)`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.expressions import free_words
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Expression, Word
from markovpi_eg.language.terms import Action


class Scope(NamedTuple):
    values: Mapping[str, Expression | bool | str]  # what each word becomes. A text is another spelling
    reserved: frozenset[str] = frozenset()  # The words in those, which no variable may hide.
    stochastic: frozenset[str] = frozenset()  # Such a word is a name in `(q).P`, and nowhere else.

    def binding(self, binders: Sequence[syntax.Binder]) -> Scope:
        hidden = self.stochastic.difference([binder.name.text for binder in binders if not binder.members])
        return self._replace(stochastic=hidden.union([one.name.text for one in binders if one.is_stochastic]))


def substituted(node: Any, values: Mapping[str, Expression]) -> Any:
    reserved = frozenset([word.text for value in values.values() for word in free_words(value)])
    return Substitution().visit(node, Scope(values, reserved))


class Substitution:
    """It makes new binders, so it comes before resolution."""

    def visit(self, node: Any, scope: Scope) -> Any:
        match node:
            case Position():
                return node
            case Word():
                return _replaced(node, scope.values.get(node.text, node))
            case syntax.Range(variable, first, last):
                return syntax.Range(variable, self.visit(first, scope), self.visit(last, scope))
            case syntax.Series() | lowered.Iteration():
                (variable,), body = self.under([node.over.variable], node.body, scope)
                return node._replace(over=self.visit(node.over, scope)._replace(variable=variable), body=body)
            case syntax.OverInstances():
                variables, body = self.under(node.variables, node.body, scope)
                return node._replace(variables=variables, body=body)
            case syntax.WrittenOperator():
                threshold, path, reward = self.visit([node.threshold, node.path, node.reward], scope)
                return node._replace(threshold=threshold, path=path, reward=reward)
            case syntax.Assignment():
                return node._replace(value=self.visit(node.value, scope))
            case lowered.Definition():
                indices, body = self.under(node.indices, node.body, scope)
                return node._replace(indices=indices, body=body)
            case lowered.Restriction():
                return self._restriction(node, scope)
            case lowered.Step():
                return self._step(node, scope)
            case list() | tuple():
                parts = [self.visit(part, scope) for part in node]
                return node._make(parts) if hasattr(node, "_make") else type(node)(parts)
        return node

    def would_capture(self, variable: str, body: object, scope: Scope) -> bool:
        return variable in scope.reserved

    def under(self, variables: Sequence[Word], body: Any, scope: Scope) -> tuple[list[Word], Any]:
        """Visit the body in which these variables are bound. Some of them come back renamed."""
        for name in [variable.text for variable in variables]:
            if self.would_capture(name, body, scope):
                fresh = self.fresh(name, [variables, body], scope)
                scope = scope._replace(values={**scope.values, name: fresh}, reserved=scope.reserved | {fresh})
            elif name in scope.values:
                scope = scope._replace(values={**scope.values, name: name})
        renamed = [word._replace(text=str(scope.values.get(word.text, word.text))) for word in variables]
        return renamed, self.visit(body, scope)

    def fresh(self, name: str, place: object, scope: Scope) -> str:
        written = {word.text for word in syntax.nodes(place) if isinstance(word, Word)}
        while name in written or self.would_capture(name, place, scope):
            name += "'"
        return name

    def _step(self, node: lowered.Step, scope: Scope) -> lowered.Step:
        is_named = node.action is Action.DELAY and type(node.rate) is Word and node.rate.text in scope.stochastic
        names, rate, event = self.visit([node.names, node.rate, node.event], scope)
        then = self.visit(node.then, scope.binding(node.binds))
        return replace(node, names=names, rate=node.rate if is_named else rate, event=event, then=then)

    def _restriction(self, node: lowered.Restriction, scope: Scope) -> lowered.Restriction:
        binders = [
            replace(binder, rate=self.visit(binder.rate, scope), members=self.visit(binder.members, scope))
            for binder in node.binders
        ]
        return node._replace(binders=tuple(binders), body=self.visit(node.body, scope.binding(binders)))


def _replaced(word: Word, value: Expression | bool | str) -> Expression:
    if isinstance(value, bool):
        return syntax.Truth(word.at, int(value))
    return word._replace(text=value) if isinstance(value, str) else value
