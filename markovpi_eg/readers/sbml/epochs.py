"""Makes the time a variable with a few values.

A model may compare the time with fixed numbers. Those and 0 cut it into *epochs*: 0 is the time 0 itself, 1 lasts until
the first of the numbers, 2 is that instant, and so on. So with the one number 25, `time > 25` becomes `epoch > 2`.
"""

from __future__ import annotations

import itertools
from typing import Any

from markovpi_eg.language.expressions import compile_expression
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.parameters import evaluate_parameters, require_values
from markovpi_eg.language.syntax import Exact, Expression, Number, Operation, Word
from markovpi_eg.readers.algebra import below, operation, rewritten, signed_terms, words_in
from markovpi_eg.readers.demands import pinned
from markovpi_eg.readers.sbml.mathml import TIME
from markovpi_eg.readers.sbml.model import Model

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Epochs:
    """`model` is the given one, with the variable `name` in the place of the time."""

    def __init__(self, model: Model, name: str) -> None:
        self._given, self.name = model, name
        roots = [*model.measures.values(), *[reaction.law for reaction in model.reactions]]
        roots += [root for event in model.events for root in (event.trigger, *event.assignments.values())]
        compared = [found[1] for root in roots for node in below(root) if (found := self._comparison(node))]
        self.is_used, self.demands = bool(compared), list[Expression]()
        instants: dict[Exact, Expression] = {0: Number(model.at, 0)}
        for instant in compared:
            value = self._value(instant)
            # The order of the others is checked by the delays between them, which must be positive.
            if value < 0 or show_expression(instants.setdefault(value, instant)) != show_expression(instant):
                self.demands += [pinned(one, value) for one in (instant, instants.get(value, instant)) if words_in(one)]
        self._epochs = {value: 2 * place for place, value in enumerate(sorted(instants))}
        self.delays = [_difference(instants[b], instants[a]) for a, b in itertools.pairwise(self._epochs)]
        self.model = model._replace(
            measures={name: self._timeless(value) for name, value in model.measures.items()},
            reactions=[reaction._replace(law=self._timeless(reaction.law)) for reaction in model.reactions],
            events=[
                event._replace(
                    trigger=self._timeless(event.trigger),
                    assignments={name: self._timeless(value) for name, value in event.assignments.items()},
                )
                for event in model.events
            ],
        )

    def _timeless(self, root: Expression) -> Expression:
        def in_epochs(node: Any) -> Expression | None:
            if _is_time(node):
                fix = "The time can only be compared with a number that is fixed, as in `time >= 25`."
                raise node.at.error("this depends on the time itself, which the state of a chain does not hold", fix)
            if not (found := self._comparison(node)):
                return None
            epoch = Number(node.at, self._epochs.get(self._value(found[1]), -1))
            return Operation(node.at, found[0], [Word(node.at, self.name), epoch])

        timeless: Expression = rewritten(root, in_epochs)
        return timeless

    def _comparison(self, node: Any) -> tuple[str, Expression] | None:
        """The sign and the instant, if the node can be written as `time < instant`."""
        if not (isinstance(node, Operation) and node.operator in _MIRRORED):
            return None
        terms = signed_terms(Operation(node.at, "-", node.operands))
        others = [(sign, term) for sign, term in terms if not _is_time(term)]
        words = words_in(*[term for _, term in others])
        if len(others) != len(terms) - 1 or not self._given.parameters.keys() >= set(words):
            return None
        side = next(sign for sign, term in terms if _is_time(term))
        instant: Expression = Number(node.at, 0)
        for sign, term in others:
            instant = _difference(instant, term) if sign == side else operation(node.at, "+", instant, term)
        return node.operator if side > 0 else _MIRRORED[node.operator], instant

    def _value(self, instant: Expression) -> Exact:
        if not self._given.values.keys() >= set(words_in(instant)):
            require_values(instant, evaluate_parameters(self._given.parameters, self._given.values)[1])
        return compile_expression(instant, (), self._given.values)({})


def _is_time(node: Any) -> bool:
    return isinstance(node, Word) and node.text == TIME


def _difference(left: Expression, right: Expression) -> Expression:
    return left if isinstance(right, Number) and not right.value else operation(left.at, "-", left, right)
