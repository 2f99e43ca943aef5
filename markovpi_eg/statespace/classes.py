"""Every class that is reachable under maximal progress, vanishing ones included."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

from markovpi_eg.engines.interface import State
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Distribution
from markovpi_eg.statespace.absorption import Outcomes
from markovpi_eg.statespace.explorer import Explorer, Successors
from markovpi_eg.statespace.table import Redex, Table, after
from markovpi_eg.statespace.vanishing import tossed

RateMultiset = dict[tuple[Exact | Distribution, State], int]


@dataclass(frozen=True)
class Classes:
    """Class 0 is initial. Those past `len(is_vanishing)` lie at the depth where exploration was told to stop."""

    table: Table
    states: list[State]
    is_vanishing: list[bool]


def outcomes_of(table: Table, state: State) -> list[tuple[Redex, Outcomes]]:
    """Each reduction with the distribution that it leads to, once its coin has fallen."""
    redexes = table.reductions(state)
    if redexes and redexes[0].rate:  # `tau-skip` has left a coin right after a prefix
        return [(redexes[0], tossed(state, redexes))]
    found: list[tuple[Redex, Outcomes]] = []
    for redex in redexes:
        target = after(state, redex)
        may_be_coin = table.engine.window.definitions.features.has_coins
        is_coin = may_be_coin and any(table.has_coin(fragment) for fragment, _ in redex.produced)
        found.append((redex, tossed(target, table.reductions(target)) if is_coin else {target: 1}))
    return found


def distributions_of(table: Table, state: State) -> list[Outcomes]:
    return list({frozenset(outcomes.items()): outcomes for _, outcomes in outcomes_of(table, state)}.values())


def rate_multiset(table: Table, state: State) -> RateMultiset:
    """The paper's sigma, by ascending rate. The general delays come last."""
    multiset: RateMultiset = Counter()
    for pair, copies in sorted([((one.rate, after(state, one)), one.multiplicity) for one in table.delays(state)]):
        multiset[pair] += copies
    if table.engine.window.definitions.features.has_distributions:
        for rate, delay in table.formula_delays(state):
            if isinstance(rate, Distribution):
                multiset[rate, after(state, delay)] += delay.multiplicity
    return multiset


def explore_classes(
    table: Table, start: State, max_states: int, depth: int | None = None, enough: float = math.inf
) -> Classes:
    """Stops at the depth, or after the level that brings `enough` classes."""
    is_vanishing: list[bool] = []

    def targets_of(state: State) -> Successors[None]:
        targets = [target for outcomes in distributions_of(table, state) for target in outcomes]
        is_vanishing.append(bool(targets))
        return [dict.fromkeys(targets or [target for _, target in rate_multiset(table, state)]).items()]

    explorer = Explorer(table, [start], targets_of, max_states, "classes")
    explorer.breadth_first(depth, enough)
    return Classes(table, explorer.states, is_vanishing)


def offers_of(table: Table, state: State) -> list[str]:
    """What an environment could answer, as `count` names it: `a!` or `a?`."""
    table.load([fragment for fragment, _ in state])
    offers = [offer for fragment, _ in state for offer in table.rows[fragment].moves.offered()]
    return sorted({name + ("!" if is_output else "?") for name, is_output, _ in offers if isinstance(name, str)})


def describe_stuck(offers: list[str]) -> str:
    """What to call a state that has no transition of its own."""
    return f"waits for its environment: {', '.join(offers)}" if offers else "deadlock"
