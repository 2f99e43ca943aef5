"""On each of `large_models`, the default engine must build the canonical engine's chain, within its default limits."""

import re
import warnings
from collections import Counter
from types import SimpleNamespace

import numpy as np

import markovpi_eg
from generators.large_models import FEWEST_STATES, MOST_STATES, large_model
from support import assert_same_by_classes, classes_of, no_limit

_CONSTANT_OR_NUMBER = re.compile(r"\b[A-Z]\w*(?:\[[\d,]*\])?|\b\d+")


def check(seed, forms=None):
    """What kind of model the seed gave, and the number of states of its chain."""
    text, scheduler, _ = large_model(seed, forms)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        baseline = markovpi_eg.parse(text).ctmc(engine="canonical", scheduler=scheduler, max_terms=10**9)
        assert FEWEST_STATES <= len(baseline.states) <= MOST_STATES, f"{len(baseline.states)} states\n{text}"
        with no_limit(text):
            chain = markovpi_eg.parse(text).ctmc(scheduler=scheduler)
        assert_same_large_chain(text, chain, baseline)
    return "chain under the uniform scheduler" if scheduler else "chain", len(chain.states)


def assert_same_large_chain(text, chain, baseline):
    sizes = [(len(one.states), one.transitions) for one in (chain, baseline)]
    assert sizes[0] == sizes[1], f"states and transitions: {sizes[0]}, not {sizes[1]}\n{text}"
    order = assert_same_by_classes(text, chain, baseline, _identities(text, chain, baseline))
    assert chain.measures.keys() == baseline.measures.keys(), text
    for name, column in baseline.measures.items():
        assert np.allclose(chain.measures[name], column[order], rtol=1e-12, atol=0), f"{name} differs\n{text}"


def _identities(text, chain, baseline):
    """For each state of the one chain and then of the other, something that only its partner shares.

    Finding the class of a term costs more than building the chain. So where a state's constants, numbers and counts
    single it out in both chains, those serve instead. Every twentieth state gets its class all the same.
    """
    # Twins are congruent, and only counts tell them apart. Other measures may differ by a rounding.
    counts = [name for name, column in baseline.measures.items() if np.array_equal(column, column.round())]
    terms, size = [*chain.states, *baseline.states], len(chain.states)
    columns = [np.concatenate([chain.measures[name], baseline.measures[name]]).round().tolist() for name in counts]
    values = [tuple(column[state] for column in columns) for state in range(2 * size)]
    keys = [(*sorted(_CONSTANT_OR_NUMBER.findall(term)), value) for term, value in zip(terms, values, strict=True)]
    ours, theirs, sample = Counter(keys[:size]), Counter(keys[size:]), set(keys[:size:20])
    unsure = [state for state, key in enumerate(keys) if key in sample or not ours[key] == theirs[key] == 1]
    classes = classes_of(text, SimpleNamespace(states=[terms[state] for state in unsure], measures={}))
    for state, found in zip(unsure, classes, strict=True):
        keys[state] = found, values[state]
    return keys
