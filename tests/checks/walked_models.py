"""Walks, ways and open systems on random models.

A walk's transitions must be those of the reduction semantics, and its measures those of the chain. The steps of a way
must be found. The kernel's open system must be the labelled rules'.
"""

import warnings
from collections import Counter
from contextlib import suppress
from unittest import mock

import markovpi_eg
from checks.differential import outcome
from generators.extended_models import Model
from generators.linked_models import linked_model
from generators.random_models import random_model
from generators.reducible_models import reducible_model
from markovpi_eg import InputError, LimitError, NoChainError
from markovpi_eg.equivalences.bisimulation.steps import Stepper
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.classes import distributions_of, rate_multiset
from support import classes_of, no_limit


class _Visited:
    """Looks like a chain to `classes_of`."""

    def __init__(self, names):
        self.states, self.measures = [], {name: [] for name in names}

    def add(self, term, measures):
        self.states.append(term)
        for name, column in self.measures.items():
            column.append(measures[name])


@guarded()
def _assert_reduction_semantics(walk, text):
    trail = walk._walker.trail
    here, table = trail.positions[-1], trail._table
    assert table.engine.states([trail.semantics.definitions.process(walk.term)]) == [here.state] or walk.measures, text
    rates, targets = Counter(), set()
    for option in here.transitions:
        assert trail.quotient.states([option.after(here.configuration)]) == [option.target(here.state)], text
        if option.rate is None:
            targets.add((option.target(here.state), option.probability))
        elif not here.is_vanishing:
            rates[option.rate, option.target(here.state)] += option.multiplicity
    assert targets == {entry for shares in distributions_of(table, here.state) for entry in shares.items()}, text
    assert targets or rates == rate_multiset(table, here.state), text


def _walk(model, text, seed, chain):
    walk, visited = model.walk(seed=seed, engine=("canonical", "egraph")[seed % 3 == 0]), _Visited(model.measures)
    for _ in range(6):
        _assert_reduction_semantics(walk, text)
        if all(step.rate for step in walk.transitions):
            visited.add(walk.term, walk.measures)
        if not walk.transitions:
            break
        walk.random()
    if chain:
        classes = classes_of(text, visited, chain)
        assert set(classes[: len(visited.states)]) <= set(classes[len(visited.states) :]), text


def _follow_a_way(chain, text, is_reduced):
    last = len(chain.states) - 1
    way, told, known = chain.steps_to(last), _Visited([]), _Visited([])
    assert None not in way.steps and all("rate" in steps[0] for steps in way.steps[1:]), text
    told.states, known.states = way.terms, [chain.states[state] for state in chain.way_to(last)]
    classes = classes_of(text, told, known)
    assert is_reduced or classes[: len(way.terms)] == classes[len(way.terms) :], text


def _compare_open_systems(model, text, minimise):
    def sizes(engine):
        found = model.lts(minimise=minimise, engine=engine, max_states=100, max_terms=30_000)
        return found.states, Counter(label for _, label, _ in found)

    with suppress(LimitError, InputError):
        with mock.patch.object(Stepper, "prepare"):  # which leaves all to the labelled rules
            by_rules = sizes("canonical")
        with no_limit(text):
            assert sizes("egraph") == by_rules, text


def check(seed):
    makers = random_model, linked_model, lambda number: Model(number).text(), reducible_model
    text, is_reduced = makers[seed % 4](seed // 4), seed % 8 == 7
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        model = markovpi_eg.parse(text)
        found = outcome(model, reduce=is_reduced)
        chain = found if isinstance(found, markovpi_eg.Chain) else None
        _walk(model, text, seed, None if is_reduced else chain)
        if chain:
            _follow_a_way(model.ctmc(reduce=is_reduced), text, is_reduced)  # with terms to spare
        elif isinstance(found, NoChainError):
            assert "\n    ...\n" not in str(found), text
        _compare_open_systems(model, text, (None, "strong", "weak")[seed % 3])
    return type(found).__name__, len(chain.states) if chain else 0
