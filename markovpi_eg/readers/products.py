"""Edges that are taken together, as one edge."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

from markovpi_eg.errors import ModelError
from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.readers.algebra import operation
from markovpi_eg.readers.network import Edge, Outcome, Rule


def product(parts: Sequence[Sequence[Edge]]) -> tuple[Edge, ...]:
    """An edge for each way to pick one of each part."""
    check_combinations(parts[0][0].at, [len(part) for part in parts])
    return tuple([functools.reduce(together, edges) for edges in itertools.product(*parts)])


def check_combinations(at: Position, counts: Sequence[int]) -> None:
    if len(counts) > 1 and math.prod(counts) > limits.COMBINATIONS:
        cause = f"the commands that are taken together with this one combine in over {limits.COMBINATIONS:,} ways"
        raise at.error(cause, "That is the limit where they have to be written out, since they share variables.")


def together(one: Edge, other: Edge) -> Edge:
    if shared := [name for name in one.written if name in other.written]:
        cause = f"this changes `{shared[0]}`, and so does the command {one.at.seen_from(other.at)} in the same step"
        raise other.at.error(cause)
    check_combinations(one.at, [len(one.outcomes), len(other.outcomes)])
    outcomes = [
        Outcome(operation(one.at, "*", first.probability, second.probability), {**first.updates, **second.updates})
        for first in one.outcomes
        for second in other.outcomes
    ]
    rate = one.rate and other.rate and operation(one.rate.at, "*", one.rate, other.rate)
    return Edge(one.at, one.module, one.guard + other.guard, rate, tuple(outcomes), one.choices + other.choices)


def rules_of(action: str, parts: Sequence[Sequence[Edge]]) -> list[Rule]:
    """The rules of modules that take an action together: one for its edges with rates, and one for those without."""
    rules = []
    for is_timed in (True, False):
        own = [tuple([edge for edge in part if (edge.rate is not None) == is_timed]) for part in parts]
        rules += [Rule(action, tuple(own))] * all(own)
    if all(parts) and len(parts) > 1 and len({edge.rate is None for part in parts for edge in part}) > len(rules):
        raise mixed_timing(parts[0][0].at, action)
    if len(parts) == 1:  # Such edges have nothing to do with each other.
        return [Rule(action, ((edge,),)) for edge in parts[0]]
    return rules


def mixed_timing(at: Position, action: str) -> ModelError:
    return at.error(f"`{action}` joins a step that has a rate with one that has none, which is not supported")
