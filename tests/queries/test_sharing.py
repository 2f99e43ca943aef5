"""Queries that need the same analysis of one chain have it made once."""

import math

import pytest

import markovpi_eg
from markovpi_eg.queries import forward

SWITCH = """Off = (1).On; On = (3).Off + (1).Broken; Broken = (4).Off; init Off;
measure on = count(On); measure off = count(Off); measure broken = count(Broken);"""
PLAIN = "Off = (1).On; On = (3).Off; init Off; measure on = count(On); measure off = count(Off);"


@pytest.mark.parametrize(
    ("text", "solver", "expected"),
    [
        (SWITCH, "solve_steady", {"S=? [ on ]": 4 / 21, 'R{"off"}=? [ S ]': 16 / 21}),
        (SWITCH, "absorb", {"T=? [ F broken ]": 5, 'R{"on"}=? [ F broken ]': 1}),
        (
            PLAIN,
            "TransientSolver",
            {
                'R{"on"}=? [ I=2 ]': -math.expm1(-8) / 4,
                'R{"off"}=? [ C<=0.5 ]': 3 / 8 - math.expm1(-2) / 16,
                "P=? [ F=2 off ]": 1 + math.expm1(-8) / 4,
                'R{"on"}=? [ I=0 ] + 1': 1,
            },
        ),
        (PLAIN, "TransientSolver", {"P=? [ F<=1 on ]": -math.expm1(-1), "P=? [ F<=3 on ]": -math.expm1(-3)}),
    ],
)
def test_one_solution_serves_them_all(text, solver, expected, monkeypatch):
    calls, solve = [], getattr(forward, solver)
    monkeypatch.setattr(forward, solver, lambda *given, **more: calls.append(1) or solve(*given, **more))
    assert markovpi_eg.parse(text).check(list(expected)).results == pytest.approx(expected, rel=1e-12)
    assert len(calls) == 1
