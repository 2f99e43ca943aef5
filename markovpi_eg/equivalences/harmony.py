"""The paper's Harmony theorem, checked state by state against the labelled semantics."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

from markovpi_eg.engines.interface import State
from markovpi_eg.engines.labelled import closed_steps
from markovpi_eg.engines.labels import Silent
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import EventNames, Formula
from markovpi_eg.runtime import progress
from markovpi_eg.statespace.absorption import Outcomes
from markovpi_eg.statespace.classes import Classes, outcomes_of
from markovpi_eg.statespace.table import Table, after

_STATES_AT_ONCE = 64


class _Side(NamedTuple):
    """What one semantics says of a state. A rate that reads the state is compared as it is written."""

    reductions: Counter[tuple[EventNames, frozenset[tuple[State, Exact]]]]  # by events and distribution
    rates: defaultdict[tuple[EventNames, State], Exact]  # summed, by events and target
    formulas: Counter[tuple[Formula, State]]


def find_mismatch(classes: Classes) -> str | None:
    """The first state in which the two semantics differ, with both sides."""
    table = classes.table
    for first in range(0, len(classes.states), _STATES_AT_ONCE):
        progress.report(f"checked {first:,} of {len(classes.states):,} classes")
        states = classes.states[first : first + _STATES_AT_ONCE]
        for state, labelled in zip(states, _labelled(table, states), strict=True):
            reduction = _reduction(table, state)
            if reduction.reductions and "max-progress" in table.engine.window.definitions.laws:  # which drops delays
                reduction, labelled = (
                    _Side(side.reductions, defaultdict(int), Counter()) for side in (reduction, labelled)
                )
            if reduction != labelled:
                sides = (
                    _account(table, "reduction semantics", reduction),
                    _account(table, "labelled semantics", labelled),
                )
                return "\n".join([f"In the state {table.show(state)}", *sides])
    return None


def _reduction(table: Table, state: State) -> _Side:
    side = _Side(Counter(), defaultdict(int), Counter())
    for redex, outcomes in outcomes_of(table, state):
        side.reductions[redex.events, frozenset(outcomes.items())] += redex.multiplicity
    for delay in table.delays(state, with_formulas=False):
        side.rates[delay.events, after(state, delay)] += delay.rate * delay.multiplicity
    for formula, delay in table.formula_delays(state):
        side.formulas[formula, after(state, delay)] += delay.multiplicity
    return side


def _labelled(table: Table, states: list[State]) -> list[_Side]:
    derived = [closed_steps(table.term(state), table.engine.window.definitions) for state in states]
    targets = [target for steps in derived for step in steps for _, target in step.targets]
    class_of = dict(zip(targets, table.engine.states(targets), strict=True))
    sides = []
    for steps in derived:
        sides.append(side := _Side(Counter(), defaultdict(int), Counter()))
        for label, transition, branches in steps:
            outcomes: Outcomes = {}
            for probability, target in branches:
                outcomes[class_of[target]] = outcomes.get(class_of[target], 0) + probability
            if isinstance(label, Silent):
                side.reductions[label.events, frozenset(outcomes.items())] += transition.derivations
            elif isinstance(label.rate, Formula):
                side.formulas[label.rate, next(iter(outcomes))] += transition.derivations
            else:
                side.rates[label.events, next(iter(outcomes))] += label.rate * transition.derivations
    return sides


def _account(table: Table, title: str, side: _Side) -> str:
    def shown(outcomes: Collection[tuple[State, Exact]]) -> str:
        branches = [f"{show_number(share)}: " * (share != 1) + table.show(target) for target, share in sorted(outcomes)]
        return ", ".join(branches)

    lines = [
        f"  {' & '.join(events) or 'tau'}, in {n} way(s), to {shown(outcomes)}"
        for (events, outcomes), n in side.reductions.items()
    ]
    lines += [f"  rate {show_number(rate)} to {table.show(target)}" for (_, target), rate in side.rates.items()]
    lines += [f"  rate {rate.text} x {n} to {table.show(target)}" for (rate, target), n in side.formulas.items()]
    return "\n".join([f"the {title} gives:", *(sorted(lines) or ["  nothing"])])
