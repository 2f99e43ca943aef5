"""The paper's Harmony theorem, checked state by state against the labelled semantics."""

from __future__ import annotations

from collections import Counter

from markovpi_eg.engines.interface import State
from markovpi_eg.engines.labelled import closed_transitions
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime import progress
from markovpi_eg.statespace.classes import Classes, rate_multiset
from markovpi_eg.statespace.table import Table, after

_STATES_AT_ONCE = 64
# By target class: how many redexes or tau derivations lead there, and what summed rate.
_Side = tuple[dict[State, int], dict[State, Exact]]


def find_mismatch(classes: Classes) -> str | None:
    """The first state in which the two semantics differ, with both sides."""
    table = classes.table
    for first in range(0, len(classes.states), _STATES_AT_ONCE):
        progress.report(f"checked {first:,} of {len(classes.states):,} classes")
        states = classes.states[first : first + _STATES_AT_ONCE]
        for state, labelled in zip(states, _labelled(table, states), strict=True):
            reduction = _reduction(table, state)
            if reduction[0] and "max-progress" in table.engine.window.definitions.laws:  # which drops such delays
                reduction, labelled = (reduction[0], {}), (labelled[0], {})
            if reduction != labelled:
                sides = (
                    _account(table, "reduction semantics", reduction),
                    _account(table, "labelled semantics", labelled),
                )
                return "\n".join([f"In the state {table.show(state)}", *sides])
    return None


def _reduction(table: Table, state: State) -> _Side:
    redexes: Counter[State] = Counter()
    for redex in table.reductions(state):
        redexes[after(state, redex)] += redex.multiplicity
    rates: dict[State, Exact] = {}
    for (rate, target), multiplicity in rate_multiset(table, state).items():
        rates[target] = rates.get(target, 0) + rate * multiplicity
    return dict(redexes), rates


def _labelled(table: Table, states: list[State]) -> list[_Side]:
    derived = [closed_transitions(table.term(state), table.engine.window.definitions) for state in states]
    targets = list(dict.fromkeys(t for taus, delays in derived for t in (*taus, *[target for *_, target in delays])))
    class_of = dict(zip(targets, table.engine.states(targets), strict=True))
    sides = []
    for taus, delays in derived:
        rates: dict[State, Exact] = {}
        for rate, _, target in delays:
            rates[class_of[target]] = rates.get(class_of[target], 0) + rate
        sides.append((dict(Counter(class_of[target] for target in taus)), rates))
    return sides


def _account(table: Table, title: str, side: _Side) -> str:
    lines = [f"  tau, in {ways} way(s), to {table.show(target)}" for target, ways in sorted(side[0].items())]
    lines += [f"  rate {show_number(rate)} to {table.show(target)}" for target, rate in sorted(side[1].items())]
    return "\n".join([f"the {title} gives:", *(lines or ["  nothing"])])
