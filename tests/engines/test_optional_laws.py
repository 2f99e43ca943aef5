"""The optional laws change no measure, join what they say, and join nothing that behaves differently."""

import pytest

import markovpi_eg
from checks import reducible_models, reducible_terms
from egraph_rules import program
from markovpi_eg.api.construction import without_idle_laws
from markovpi_eg.statespace.options import Options
from support import EXAMPLES, definitions_of, slow_after

ALL = frozenset(program.OPTIONAL_LAWS)
WITNESSES = {
    "garbage": ("(new x)(x() + a<>)", "a<>"),
    "rate-sum": ("(1).0 + (2).0", "(3).0"),
    "max-progress": ("tau + (1).0", "tau"),
    "tau-skip": ("a<>.tau", "a<>"),
    "fold": ("A", "B"),
}


@pytest.mark.slow
# The last three have a symmetry that shows early, a call that only a law makes, and a shape that a law leaves late.
@pytest.mark.parametrize("seed", [*range(20), 754, 1112, 1254])
def test_each_law_and_all_keep_the_transient_values(seed):
    assert reducible_models.check(seed)[0] not in ("larger", "limit with the laws alone")


@pytest.mark.parametrize("seed", slow_after(4, range(10)))
def test_the_laws_join_a_padded_term_and_only_what_is_weakly_bisimilar(seed):
    assert reducible_terms.check(seed)[0].startswith("a mutant")


@pytest.mark.parametrize("law", WITNESSES)
def test_a_rule_of_that_name_does_the_merging(law):
    left, right = WITNESSES[law]
    found = markovpi_eg.parse(f"A = (1).A; B = (1).B; init (1).({left}) + (2).({right}) | A | B;").saturate(laws=law)
    assert found.laws[law] > 0
    assert len({rate.target for rate in found.initial.rates}) == 2  # and the loops of A and B


def test_a_chain_keeps_no_trace_of_what_nothing_counted():
    model = markovpi_eg.load(EXAMPLES / "machines.pi", {"N": 3})
    with pytest.raises(markovpi_eg.InputError, match="keeping"):
        model.ctmc(reduce=True).passage("count(Down[1]) == 1")
    assert model.ctmc(reduce=True, keeping="count(Down[1])").passage("count(Down[1]) == 1").mean == pytest.approx(1)


@pytest.mark.slow
def test_agents_that_are_garbage_do_not_pile_up():
    model = markovpi_eg.parse(
        """Tie(l,r) = l().r<> + (1).(new x)(x<> | Tie(l,r));
        Row[i](l,z) = if i == 1 then Tie(l,z) else (new m)(Tie(l,m) | Row[i-1](m,z));
        init (1).(new a) Row[20](a,a); measure ties = count(Tie);"""
    )
    options = {"runs": 1, "seed": 1, "max_terms": 6_000}
    with pytest.raises(markovpi_eg.LimitError, match="--with garbage"):
        model.simulate(500, **options)
    assert model.simulate(500, laws="garbage", **options).measures["ties"] == [20]


@pytest.mark.parametrize(
    ("body", "is_idle"),
    [
        ("if n < 500 then (1).Q[n+1] + if n > 0 then (2).Q[n-1]", True),
        ("(1).Q[(n+1) % 500]", False),
        ("if n % 2 == 0 then (3).Q[(n+1) % 500] else ((1).tau.Q[(n+1) % 500] + (2).Q[(n+1) % 500])", False),
    ],
)
def test_a_large_family_is_left_to_the_kernel_if_no_law_joins_its_instances(body, is_idle):
    options = without_idle_laws(definitions_of(f"Q[n] = {body}; init Q[0];"), Options(laws=ALL))
    assert options.laws == (frozenset() if is_idle else ALL)
