"""On random terms, every engine identifies what the laws identify, and keeps near misses apart."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from generators.random_terms import DEFINITIONS, change_rate, double_summand, random_term, rewrite, text
from markovpi_eg.engines.canonical.engine import CanonicalEngine
from markovpi_eg.engines.egraph.engine import EGraphEngine
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.window import Window
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.parser import parse_model
from markovpi_eg.language.source import Source
from markovpi_eg.runtime.guard import deep_recursion

pytestmark = pytest.mark.parametrize("engine_type", [CanonicalEngine, EGraphEngine])

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
seeds = st.integers(0, 2**32)
step_counts = st.integers(1, 40)


def are_one_class(engine_type, left, right):
    with deep_recursion():
        definitions = Definitions(parse_model(Source.of_text("definitions", DEFINITIONS)), {})
        engine = engine_type(Window(definitions), Budget())
        one, other = engine.states([definitions.process(left), definitions.process(right)])
    return one == other


@seeded
@given(seed=seeds, steps=step_counts)
def test_a_term_and_its_rewriting_are_one_class(engine_type, seed, steps):
    rng = random.Random(seed)
    term = random_term(rng)
    left, right = text(term), text(rewrite(rng, term, steps))
    assert are_one_class(engine_type, left, right), f"{left}\n{right}"


@pytest.mark.slow
@pytest.mark.parametrize("mutate", [change_rate, double_summand])
@seeded
@given(seed=seeds, steps=step_counts)
def test_a_mutation_is_another_class(engine_type, mutate, seed, steps):
    rng = random.Random(seed)
    term = random_term(rng)
    left, right = text(term), text(mutate(rng, rewrite(rng, term, steps)))
    assert not are_one_class(engine_type, left, right), f"{left}\n{right}"
