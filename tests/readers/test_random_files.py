"""Random models of other tools, against Storm and against plain interpreters of their rules."""

import pytest

from checks import foreign_models, pepa_models, sbml_models
from support import slow_after


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_random_model_has_the_answers_of_another_engine(seed):
    _, states = foreign_models.check(seed)
    assert states > 1


@pytest.mark.parametrize("seed", slow_after(8, range(40)))
def test_a_random_pepa_model_follows_the_rules_of_pepa(seed):
    pepa_models.check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_large_random_pepa_model_does_too(seed):
    _, states = pepa_models.check(seed, components=9, least=3000)
    assert states > 500


@pytest.mark.parametrize("seed", slow_after(4, range(24)))
def test_a_random_sbml_model_has_the_chain_of_its_master_equation(seed):
    sbml_models.check(seed)
