"""The optional laws must undo the paddings of `reducible_terms`."""

import random
import warnings

import markovpi_eg
from egraph_rules.program import OPTIONAL_LAWS
from generators.random_terms import (
    change_rate,
    double_summand,
    random_term,
    text,
)
from generators.reducible_terms import DEFINITIONS_WITH_TWINS, padded
from markovpi_eg import LimitError

with warnings.catch_warnings():
    warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
    MODEL = markovpi_eg.parse(DEFINITIONS_WITH_TWINS)


def _may_be_bisimilar(left, right, **options):
    try:
        return MODEL.compare(left, right, by="weak", max_states=60, max_terms=5_000, **options).equivalent
    except LimitError:
        return True


def check(seed):
    """The laws join a term with its padding. Whatever else they join with it shows no difference in behaviour."""
    rng = random.Random(seed)
    laws = OPTIONAL_LAWS if seed % 2 else [OPTIONAL_LAWS[seed // 2 % 5]]
    term = random_term(rng)
    left, right = text(term), padded(rng, term, laws)
    assert MODEL.congruent(left, right, laws=laws), f"{laws}\n{left}\n{right}"
    mutant, smallest = (
        padded(rng, rng.choice((change_rate, double_summand))(rng, term), laws),
        MODEL.simplify(right, laws=laws),
    )
    assert MODEL.congruent(left, smallest, laws=laws), f"{laws}\n{right}\n{smallest}"
    assert _may_be_bisimilar(left, smallest), f"{laws}\n{right}\n{smallest}"
    is_joined = MODEL.compare(left, mutant, laws=laws, explain=seed % 3 == 0).equivalent
    assert not is_joined or _may_be_bisimilar(left, mutant), f"{laws}\n{left}\n{mutant}"
    return "a mutant is joined" if is_joined else "a mutant is apart", 0
