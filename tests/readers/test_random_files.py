"""Random PRISM and JANI models against Storm, and against JANI's specification."""

import pytest

from checks import foreign_models


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_random_model_has_the_answers_of_another_engine(seed):
    _, states = foreign_models.check(seed)
    assert states > 1
