import math
import re

import pytest

from markovpi_eg import Passage, Steady, Sweep, SweepPoint, Transient
from markovpi_eg.api.accuracy import supported
from support import mpeg


@pytest.mark.parametrize(
    ("value", "bound", "shown"),
    [
        (0.123456789, 3e-5, 0.1235),
        (-1234.5678, 0.02, -1234.6),
        (2.87654e-26, 4e-29, 2.88e-26),
        (3.2e-5, 2e-5, 3e-5),
        (5.1e-24, 1e-10, 0),
        (0.123456789, 0, 0.123456789),
        (math.inf, math.inf, math.inf),
    ],
)
def test_digits_below_the_bound_are_dropped(value, bound, shown):
    assert supported(value, bound) == shown


def test_summaries_are_cut_and_tables_are_not():
    value, bounds = 0.123456789, {"m": 3e-4}
    results = [
        Steady({"m": value}, None, "", 0, {}, bounds),
        Transient([1], {"m": [value]}, {"m": [value]}, "", 0, {}, {"m": [3e-4]}, {"m": [3e-4]}),
        Passage("m", value, value, [], [], "", 3e-3),
        Passage("m", 1, 1, [1], [value], "", 0, [3e-4]),
        Sweep([SweepPoint({"p": 1}, {"m": value}, {}, None, bounds)]),
    ]
    for result in results:
        assert (result.table()[1][0][-1], result.summary()[1][0][-1]) == (value, 0.123)


def test_the_command_prints_the_summary():
    model = "A = (0.3).B; B = (0.3).A + b<>; init A; measure gap = count(A) - count(B) + 1.23456789e-11;"
    shown = re.search(r"gap +(\S+)\n", mpeg("steady", "-", stdin=model).stdout)[1]
    assert shown in ("1.2e-11", "1.23e-11", "1.235e-11", "1.2346e-11")
