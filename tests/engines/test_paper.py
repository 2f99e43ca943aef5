"""The paper's propositions and its Harmony theorem."""

import itertools
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovpi_eg
from generators.random_terms import DEFINITIONS, change_rate, double_summand, random_term, rewrite, text
from markovpi_eg.engines.egraph.engine import EGraphEngine
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import Prefix, Stochastic, subterms
from markovpi_eg.statespace.classes import rate_multiset
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.table import Table
from support import definitions_of, mpeg

SEEDED = settings(max_examples=40, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)


def classes_and_multisets(*processes):
    definitions = definitions_of(DEFINITIONS)
    table = Table(Options().egraph(Window(definitions)), preempted=True)
    states = table.engine.states([definitions.process(process) for process in processes])
    return table, states, [rate_multiset(table, state) for state in states]


@pytest.mark.slow
@SEEDED
@given(seeds)
def test_the_laws_keep_the_class_and_its_rate_multiset(seed):
    rng = random.Random(seed)
    term = random_term(rng)
    variants = [term, rewrite(rng, term, 12), change_rate(rng, term), double_summand(rng, term)]
    _, (original, rewritten, changed, doubled), _ = classes_and_multisets(*map(text, variants))
    assert original == rewritten
    assert original not in (changed, doubled)
    # Each from an e-graph of its own, so that the two multisets are derived apart.
    model = markovpi_eg.parse(DEFINITIONS)
    one, other = (model.transitions(text(variant)).rates for variant in variants[:2])
    _, targets, _ = classes_and_multisets(*[rate.target for rate in (*one, *other)])
    entries = [(rate.rate, rate.multiplicity, target) for rate, target in zip((*one, *other), targets, strict=True)]
    assert sorted(entries[: len(one)]) == sorted(entries[len(one) :])


@pytest.mark.slow
@SEEDED
@given(seeds)
def test_a_base_term_has_no_named_delay_transition(seed):
    """Named delays leave only the bodies of stochastic binders, never the class of a fragment."""
    table, (state,), _ = classes_and_multisets(f"(7).0 | {text(random_term(random.Random(seed)))}")
    sources = {arguments[0] for _, _, arguments in table.engine.graph.nodes(["named-delay"])}
    assert sources
    assert sources.isdisjoint(table.engine.eclass(fragment) for fragment, _ in state)


@pytest.mark.slow
def test_the_rate_multiset_does_not_depend_on_the_order_of_binders():
    model = markovpi_eg.parse("")
    for binders in itertools.permutations(["p -> 1", "q -> 1", "r -> 2", "x"]):
        rates = model.transitions(f"(new {', '.join(binders)})((p).x<> | (q).x<> | (r).0)").rates
        assert [(rate.rate, rate.multiplicity) for rate in rates] == [(1, 2), (2, 1)]
        assert model.congruent(rates[0].target, "(new x)(x<> | (1).x<>) | (2).0")
        assert model.congruent(rates[1].target, "(new x)((1).x<>)^2")


@pytest.mark.slow
@SEEDED
@given(seeds)
def test_every_target_has_a_representative_in_the_base_calculus(seed):
    rng = random.Random(seed)
    extended = f"(new q -> 3)(q).(new r -> 4)(r).{'(' + text(rewrite(rng, random_term(rng), 12)) + ')'}"
    table, _, (multiset,) = classes_and_multisets(extended)
    ((_, target),) = multiset
    pending = [representative := table.term(target)]
    for term in pending:
        assert not isinstance(term, Stochastic)
        assert not (isinstance(term, Prefix) and term.stochastic)
        pending += subterms(term)
    assert table.engine.states([representative]) == [target]


def test_the_example_of_the_paper():
    transitions = markovpi_eg.parse("A = (5).A; init (5).A | (5).A;").transitions()
    assert transitions.rates == [markovpi_eg.Rate(Fraction(5), 2, transitions.term)]


@pytest.mark.parametrize("is_broken", [False, True])
def test_harmony_fails_when_duplicate_rates_are_dropped(is_broken, monkeypatch, tmp_path):
    moves = EGraphEngine.moves

    def as_sets(engine, fragments, preempted):
        found = moves(engine, fragments, preempted)
        for entry in found:
            entry.delays = [delay._replace(multiplicity=1) for delay in entry.delays]
        return found

    if is_broken:
        monkeypatch.setattr(EGraphEngine, "moves", as_sets)
    (model := tmp_path / "twice.pi").write_text("A = (5).B + (5).B; B = b<>; init (1).A;")
    result = mpeg("harmony", model)
    assert result.exit_code == is_broken
    if is_broken:
        assert "In the state A\nthe reduction semantics gives:\n  rate 5 to B\n" in result.stdout
        assert "the labelled semantics gives:\n  rate 10 to B" in result.stdout
