"""Markov automata in exact fractions, through FLINT.

Every question is one about the *gain* and the *bias* of a state: what a run from there earns per unit of time in the
long run, and what it earns in all beyond that. The best scheduler is found by multichain policy iteration.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.solvers.graph import closed_classes

try:
    from flint import fmpq as fmpq
    from flint import fmpq_mat
except ModuleNotFoundError as error:
    raise InputError('--exact needs python-flint. Run `pip install ".[exact]"` in a checkout of mpeg.') from error

Row: TypeAlias = dict[int, fmpq]  # by target

MOST_ENTANGLED = 3_000  # states that are solved for together
ZERO = fmpq(0)


class Choice(NamedTuple):
    """A timed state has one, with rates and a reward per unit of time. Any other's have probabilities."""

    weights: Row
    reward: fmpq = ZERO


class Automaton(NamedTuple):
    choices: list[list[Choice]]
    is_timed: list[bool]

    def stopped(self, states: Iterable[int], reward: Callable[[int], fmpq] = lambda state: ZERO) -> Automaton:
        """Time passes for ever in these states."""
        choices, is_timed = [*self.choices], [*self.is_timed]
        for state in states:
            choices[state], is_timed[state] = [Choice({}, reward(state))], True
        return Automaton(choices, is_timed)

    def negated(self) -> Automaton:
        return self._replace(choices=[[Choice(row, -reward) for row, reward in own] for own in self.choices])

    def towards(self, goal: Iterable[int]) -> list[int]:
        """A choice for each state, which may bring it nearer to the goal if any does."""
        leading: list[list[tuple[int, int]]] = [[] for _ in self.choices]
        for state, own in enumerate(self.choices):
            for number, choice in enumerate(own):
                for target in choice.weights:
                    leading[target].append((state, number))
        policy = dict.fromkeys(pending := [*goal], 0)
        for target in pending:  # The list grows meanwhile.
            for state, number in leading[target]:
                if state not in policy:
                    policy[state] = number
                    pending.append(state)
        return [policy.get(state, 0) for state in range(len(self.choices))]


class Chain:
    """An automaton under one policy. The first state of each closed class is its *anchor*, and has the bias 0."""

    def __init__(self, rows: Sequence[Row], is_timed: Sequence[bool]) -> None:
        self._rows, self._is_timed = [{t: w for t, w in row.items() if t != s} for s, row in enumerate(rows)], is_timed
        self._totals = [sum(row.values(), ZERO) for row in self._rows]
        targets = np.array([target for row in self._rows for target in row], np.int32)
        bounds = np.cumsum([0, *map(len, self._rows)], dtype=np.int32)
        labels = closed_classes(csr_array((np.ones(len(targets)), targets, bounds), shape=(len(rows), len(rows))))
        self._classes: dict[int, list[int]] = {}
        for state, label in enumerate(labels.tolist()):
            self._classes.setdefault(label, []).append(state)
        self._transient = self._classes.pop(-1, [])

    def gains(self, rewards: Sequence[fmpq]) -> list[fmpq]:
        known: Row = {}
        for shares in self._stationary:
            known |= dict.fromkeys(shares, sum([share * rewards[state] for state, share in shares.items()], ZERO))
        first = next(iter(known.values()))
        if all(gain == first for gain in known.values()):
            return [first] * len(self._rows)
        known |= self._values({state: _mean(self._rows[state], known) for state in self._transient})
        return [known[state] for state in range(len(self._rows))]

    def biases(self, rewards: Sequence[fmpq], gains: Sequence[fmpq]) -> list[fmpq]:
        anchors = {members[0] for members in self._classes.values()}
        others = [state for state in range(len(self._rows)) if state not in anchors]
        found = self._values({state: rewards[state] - gains[state] * int(self._is_timed[state]) for state in others})
        return [found.get(state, ZERO) for state in range(len(self._rows))]

    @cached_property
    def _stationary(self) -> list[Row]:
        """For each closed class: the share of the time in each timed state, and the visits to the others."""
        found = []
        for anchor, *others in self._classes.values():
            inflows: dict[int, Row] = {state: {} for state in others}
            for state in others:
                for target in self._rows[state].keys() - {anchor}:
                    inflows[target][state] = self._rows[state][target]
            sides = {state: self._rows[anchor].get(state, ZERO) for state in others}
            shares = {anchor: fmpq(1)} | _solve({state: self._totals[state] for state in others}, inflows, sides)
            time = sum([share for state, share in shares.items() if self._is_timed[state]], ZERO)
            found.append({state: share / time if time else ZERO for state, share in shares.items()})
        return found

    def _values(self, earned: Row) -> Row:
        """What is earned from each of these states until a run leaves them."""
        rows = {state: {t: weight for t, weight in self._rows[state].items() if t in earned} for state in earned}
        return _solve({state: self._totals[state] for state in earned}, rows, earned)


def greatest(automaton: Automaton, policy: list[int], wants_bias: bool = False) -> list[fmpq]:
    """The greatest gains, or their biases. If time passes under the first policy, it does under each that follows."""
    choices = automaton.choices
    free = [state for state, own in enumerate(choices) if len(own) > 1]
    while True:
        chosen = [own[number] for own, number in zip(choices, policy, strict=True)]
        chain, rewards = Chain([one.weights for one in chosen], automaton.is_timed), [one.reward for one in chosen]
        gains = chain.gains(rewards)
        scores = {state: [[_mean(one.weights, gains)] for one in choices[state]] for state in free}
        if _improve(policy, scores):
            continue
        biases = chain.biases(rewards, gains) if free or wants_bias else []
        for state, own in scores.items():
            for score, choice in zip(own, choices[state], strict=True):
                score.append(choice.reward + _mean(choice.weights, biases))
        if not _improve(policy, scores):
            return biases if wants_bias else gains


def _improve(policy: list[int], scores: dict[int, list[list[fmpq]]]) -> bool:
    """Returns whether any choice was strictly better."""
    better = {state: own.index(max(own)) for state, own in scores.items() if max(own) > own[policy[state]]}
    for state, number in better.items():
        policy[state] = number
    return bool(better)


def _mean(weights: Row, values: Sequence[fmpq] | Row) -> fmpq:
    known = [(t, weight) for t, weight in weights.items() if not isinstance(values, dict) or t in values]
    return sum([weight * values[target] for target, weight in known], ZERO)


def _solve(diagonal: Row, rows: dict[int, Row], sides: Row) -> Row:
    """The x with diagonal * x = sides + rows @ x. It uses up its arguments.

    A state is eliminated by itself where that adds no entries, which takes care of queues and of graphs without cycles.
    """
    sources: dict[int, set[int]] = {state: set() for state in rows}
    for state, row in rows.items():
        for target in row:
            sources[target].add(state)
    eliminated, pending = [], [*rows]
    for state in pending:  # The list grows meanwhile.
        if state not in sources or (len(sources[state]) - 1) * (len(rows[state]) - 1) > 1:
            continue
        for source in sources[state]:
            share = rows[source].pop(state) / diagonal[state]
            sides[source] += share * sides[state]
            for target, weight in rows[state].items():
                if target == source:
                    diagonal[source] -= share * weight
                else:
                    rows[source][target] = rows[source].get(target, ZERO) + share * weight
                    sources[target].add(source)
        for target in rows[state]:
            sources[target].discard(state)
        pending += [*sources.pop(state), *rows[state]]
        eliminated.append(state)
    found = _solve_densely({state: place for place, state in enumerate(sources)}, diagonal, rows, sides)
    for state in reversed(eliminated):
        found[state] = (sides[state] + _mean(rows[state], found)) / diagonal[state]
    return found


def _solve_densely(places: dict[int, int], diagonal: Row, rows: dict[int, Row], sides: Row) -> Row:
    if len(places) > MOST_ENTANGLED:
        cause = f"{len(places):,} states would have to be solved for together, and the limit is {MOST_ENTANGLED:,}"
        raise LimitError(f"--exact: {cause}. Without it, each result has an error bound.")
    matrix = fmpq_mat(len(places), len(places))
    for state, place in places.items():
        matrix[place, place] = diagonal[state]
        for target, weight in rows[state].items():
            matrix[place, places[target]] = -weight
    solution = matrix.solve(fmpq_mat(len(places), 1, [sides[state] for state in places]))
    return {state: solution[place, 0] for state, place in places.items()}
