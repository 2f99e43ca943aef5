import math

import numpy as np
import pytest
from solver_chains import birth_death, start

from markovpi_eg.errors import InputError
from markovpi_eg.solvers.passage import solve_passage
from markovpi_eg.solvers.steady import solve_steady
from markovpi_eg.solvers.tolerance import SMALLEST_TOLERANCE, check_tolerance
from markovpi_eg.solvers.transient import solve_transient

SWITCH = birth_death([1], [2])
SOLVERS = {
    "steady": lambda tolerance: solve_steady(SWITCH, start(2), tolerance),
    "transient": lambda tolerance: solve_transient(SWITCH, start(2), np.eye(2), [1, 1e9], tolerance),
    "passage": lambda tolerance: solve_passage(SWITCH, start(2), np.array([False, True]), [1, 1e9], tolerance),
}


@pytest.mark.parametrize("tolerance", [0, -1e-3, 1, 2.5, 10**400, math.inf, math.nan, "1e-6", None, True])
def test_a_meaningless_tolerance_is_refused(tolerance):
    with pytest.raises(InputError, match="--tolerance must be"):
        check_tolerance(tolerance)


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_the_smallest_tolerance_is_named_and_works(solve):
    with pytest.raises(InputError, match=f"--tolerance.*{SMALLEST_TOLERANCE}"):
        solve(SMALLEST_TOLERANCE / 2)
    solve(SMALLEST_TOLERANCE)
