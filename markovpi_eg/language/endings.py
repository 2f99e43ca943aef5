"""The states in which a question is settled, as an expression that can be evaluated while states are still being found.

`deadlock` and `throughput` follow from the steps of a state, so a part that reads one counts as unknown.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.language import syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.formulas import filled, readings_in, show_expression
from markovpi_eg.language.queries import Atom, Operator
from markovpi_eg.language.terms import Formula

MOST_OUTCOMES = 2


class Ending(NamedTuple):
    """Each formula is 0 in a state from which the search must go on, and else the number of an outcome.

    The search goes on where it is undefined, too. If that is an error, it shows when the question is answered.
    """

    tangible: Formula
    vanishing: Formula | None  # if the question sees such states


class _Truth(NamedTuple):
    """Where a condition surely holds, and where it surely fails."""

    holds: syntax.Expression
    fails: syntax.Expression


def ending_at(goal: syntax.Expression, definitions: Definitions) -> Ending | None:
    """None if no state can be seen to be settled."""
    return _ending([_truth(goal, definitions).holds], definitions, None)


def ending_of(operator: Operator, definitions: Definitions, observed: syntax.Expression | None) -> Ending | None:
    """For an outermost operator. One within it, or a filter, looks beyond any state."""
    atoms = [operand for operand in operator.operands if isinstance(operand, Atom)]
    if operator.path not in ("U", "G", "F", "Q") or atoms != operator.operands or operator.after:
        return None
    left, right = (_truth(atoms[side].expression, definitions) for side in (0, -1))
    if operator.path == "U":
        # Before its times start, the goal ends nothing.
        met = _both(left.fails, right.holds) if operator.is_late else right.holds
        return _ending([met, _both(left.fails, right.fails)], definitions, observed)
    if operator.path == "G":
        return None if operator.is_late else _ending([left.fails], definitions, observed)
    return _ending([left.holds], definitions, observed)


def _ending(
    outcomes: list[syntax.Expression], definitions: Definitions, observed: syntax.Expression | None
) -> Ending | None:
    at = outcomes[0].at
    number: syntax.Expression = syntax.Number(at, 0)
    for index, outcome in enumerate(outcomes):
        if outcome != syntax.Number(outcome.at, 0):
            number = syntax.Conditional(at, outcome, syntax.Number(at, index + 1), number)
    if not (tangible := _formula(number, definitions)):
        return None
    seen = observed and syntax.Conditional(at, _truth(observed, definitions).holds, number, syntax.Number(at, 0))
    return Ending(tangible, seen and _formula(seen, definitions))


def _formula(number: syntax.Expression, definitions: Definitions) -> Formula | None:
    """None if it is 0 in every state."""
    expression = filled(number, definitions.parameters)
    return None if expression == syntax.Number(expression.at, 0) else Formula(show_expression(expression), expression)


def _truth(node: syntax.Expression, definitions: Definitions) -> _Truth:
    measures = definitions.statements.measures
    readings = readings_in(node, definitions.parameters, measures)
    if not any(isinstance(reading, syntax.Word | syntax.Throughput) for reading in readings):
        if isinstance(node, syntax.Number):
            return _Truth(*[syntax.Number(node.at, int(bool(node.value) == truth)) for truth in (True, False)])
        return _Truth(node, syntax.Operation(node.at, "not", [node]))
    match node:
        case syntax.Word(_, name) if name in measures:
            return _truth(measures[name].value, definitions)
        case syntax.Operation(_, "!=", [operand, syntax.Number(_, 0)]):
            return _truth(operand, definitions)
        case syntax.Operation(_, "not", [operand]) | syntax.Operation(_, "==", [operand, syntax.Number(_, 0)]):
            return _Truth(*reversed(_truth(operand, definitions)))
        case syntax.Operation(_, "and" | "or" as operator, operands):
            left, right = (_truth(operand, definitions) for operand in operands)
            if operator == "and":
                return _Truth(_both(left.holds, right.holds), _either(left.fails, right.fails))
            return _Truth(_either(left.holds, right.holds), _both(left.fails, right.fails))
    return _Truth(syntax.Number(node.at, 0), syntax.Number(node.at, 0))


def _both(left: syntax.Expression, right: syntax.Expression) -> syntax.Expression:
    never = [side for side in (left, right) if side == syntax.Number(side.at, 0)]
    return never[0] if never else syntax.Operation(left.at, "and", [left, right])


def _either(left: syntax.Expression, right: syntax.Expression) -> syntax.Expression:
    return syntax.Operation(left.at, "or", [left, right])
