"""Queries that need the same analysis of one chain have it made once."""

import math

import pytest

import markovpi_eg
from markovpi_eg.queries import forward
from markovpi_eg.solvers import transient, uniformization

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


def test_queries_that_are_too_much_together_are_answered_one_by_one(monkeypatch):
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    monkeypatch.setattr(transient, "_MAX_NUMBERS", 200)
    queries = {f"R{{({factor} * on)}}=? [ I=1 ]": -factor * math.expm1(-4) / 4 for factor in range(1, 7)}
    monkeypatch.setattr(uniformization.Uniformization, "_settles", lambda *_: False)
    assert markovpi_eg.parse(PLAIN).check(list(queries)).results == pytest.approx(queries, rel=1e-12)


def test_a_rare_state_keeps_its_digits_until_a_late_interval(monkeypatch):
    """The rare switch is on at the time 5,000 or within one more unit, with the probability 5,001e-18."""
    monkeypatch.setattr(transient, "squaring_seconds", lambda *_: math.inf)
    model = markovpi_eg.parse("A = (1).B; B = (2).A; Rare = (1e-18).on<>; init A | Rare;")
    (value,) = model.check("P=? [ F[5000,5001] count(on!) ]").results.values()
    assert value == pytest.approx(5001e-18, rel=1e-9, abs=0)
