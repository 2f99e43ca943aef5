"""A chain or an automaton with its numbers in exact fractions."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from markovpi_eg.language.rewards import Reward, split
from markovpi_eg.language.syntax import Exact, Expression
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import evaluate_exactly
from markovpi_eg.statespace.choices import Choices
from markovpi_eg.statespace.retracing import Retracing
from markovpi_eg.statespace.space import States


class Step(NamedTuple):
    """One choice of a state: its rates or probabilities by target, and how often each counted event happens in it."""

    weights: dict[int, Exact]
    events: dict[str, Exact]


class ExactModel(NamedTuple):
    """Its last states may be those of the first instant, without their events."""

    steps: list[list[Step]]
    is_timed: list[bool]
    seen: list[int]  # the states that queries see
    start: int
    column: Callable[[Expression], list[Exact]]  # over those
    split: Callable[[Expression], Reward]


def of_chain(states: States, census: Census) -> ExactModel:
    retracing, size = Retracing(states, census.marking.options), len(states)
    rows = [*map(retracing.row, range(size)), retracing.initial()]
    return ExactModel(
        [[Step(row, {})] for row in rows],
        [True] * size + [False],
        list(range(size)),
        size,
        partial(evaluate_exactly, states, census),
        lambda expression: Reward([(expression, 1)], []),
    )


def of_automaton(choices: Choices, census: Census, seen: list[int], observes: bool) -> ExactModel:
    """Unless a model `observes` vanishing states, events before the first tangible state do not count."""
    is_timed, entries = choices.is_tangible.tolist(), list[list[range]]()
    bounds = choices.indptr.tolist()
    for owner, first, end in zip(choices.owners.tolist(), bounds, bounds[1:], strict=False):
        if owner == len(entries):
            entries.append([])
        if entries[owner] and census.marking.options.is_uniform:
            first = entries[owner].pop().start
        entries[owner].append(range(first, end))
    steps = [[_step(choices, one, is_timed[state]) for one in own] for state, own in enumerate(entries)]
    copies = {} if observes or is_timed[0] else {0: len(steps)}
    for state in (pending := [*copies]):  # The list grows meanwhile.
        for target in {target for step in steps[state] for target in step.weights if not is_timed[target]} - {*copies}:
            copies[target] = len(entries) + len(pending)
            pending.append(target)
        steps.append([Step({copies.get(t, t): w for t, w in step.weights.items()}, {}) for step in steps[state]])
    states = choices.labelled_states.among(np.array(seen, np.intp))
    column = partial(evaluate_exactly, states, census)
    return ExactModel(
        steps,
        is_timed + [False] * len(copies),
        seen,
        copies.get(0, 0),
        column,
        partial(split, definitions=census.marking.plain),
    )


def _step(choices: Choices, entries: range, is_timed: bool) -> Step:
    assert choices.exact_weights is not None
    step, total = Step({}, {}), 1 if is_timed else sum(choices.exact_weights[entries.start : entries.stop])
    for entry in entries:
        weight, target = Fraction(choices.exact_weights[entry]) / total, int(choices.indices[entry])
        step.weights[target] = step.weights.get(target, 0) + weight
        for event in choices.events.get(int(choices.labels[entry]), ()):
            step.events[event] = step.events.get(event, 0) + weight
    return step
