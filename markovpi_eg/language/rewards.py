"""Takes the throughputs out of a measure, since under a scheduler or in a run it is the steps that earn those."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from markovpi_eg.language import syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.expressions import compile_integer, compile_range
from markovpi_eg.language.formulas import filled, reads_flows
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import indexed


class Reward(NamedTuple):
    """A sum of expressions over the state and of throughputs, each with a factor."""

    by_state: list[tuple[syntax.Expression, Exact]]
    by_event: list[tuple[str, Exact]]


def split(expression: syntax.Expression, definitions: Definitions) -> Reward:
    """A throughput that is more than scaled and added stays in its expression, and must not depend on the scheduler."""
    found, measures = Reward([], []), definitions.statements.measures
    pending: list[tuple[syntax.Expression, Exact]] = [(expression, 1)]
    for node, factor in pending:
        match node:
            case _ if not reads_flows(node, measures):
                found.by_state.append((node, factor))
            case syntax.Throughput(_, event):
                indices = [compile_integer(index, (), {}, "an index")({}) for index in event.indices]
                found.by_event.append((indexed(event.name, indices), factor))
            case syntax.Word(_, name):
                pending.append((filled(measures[name].value, definitions.parameters), factor))
            case syntax.Operation(_, "+" | "-" as sign, [left, right]):
                pending += [(left, factor), (right, factor if sign == "+" else -factor)]
            case syntax.Operation(_, "*", [syntax.Number(_, value), other] | [other, syntax.Number(_, value)]):
                pending.append((other, factor * value))
            case syntax.Operation(_, "/", [other, syntax.Number(_, value)]) if value:
                pending.append((other, Fraction(factor) / value))
            case syntax.Series(_, over, body):
                pending += [(filled(body, frame), factor) for frame in compile_range(over, (), {})({}, dict)]
            case _:
                found.by_state.append((node, factor))
    return found
