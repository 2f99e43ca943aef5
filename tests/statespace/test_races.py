"""A choice between coins is harmless only if their probabilities are equal, however large the fractions are."""

from fractions import Fraction

import pytest

import markovpi_eg
from markovpi_eg import NondeterminismError
from markovpi_eg.kernel import builder
from markovpi_eg.statespace import absorption

MODEL = "S = (1).(tau.{} + tau.{}); A = (1).S; B = (2).S; init S; measure a = count(A);"
# Arithmetic modulo a word, a prime near one, or float64 would miss one of these differences.
MODULI = [2**31 - 19, 2**31 - 1, 2**32, 2**61 - 1, 2**64]
GAPS = [Fraction(modulus, 10 ** (len(str(modulus)) + 1)) for modulus in MODULI] + [Fraction(1, 10**n) for n in (17, 40)]


def coin(p, then="A"):
    return f"{{{p}: {then}, {1 - p}: B}}"


@pytest.mark.parametrize("gap", GAPS, ids=str)
def test_coins_that_differ_race(gap):
    half = Fraction(1, 2)
    with pytest.raises(NondeterminismError):
        markovpi_eg.parse(MODEL.format(coin(half), coin(half + gap))).ctmc()


@pytest.mark.parametrize(("p", "needs_python"), [(Fraction(1, 3), False), (Fraction(7, 10**12), True)])
def test_two_coins_in_a_row_agree_with_their_product(p, needs_python, monkeypatch):
    rows, row_of = [], builder.row_of
    monkeypatch.setattr(builder, "row_of", lambda *given: rows.append(1) or row_of(*given))
    chain = markovpi_eg.parse(MODEL.format(coin(p * p), coin(p, then=f"tau.{coin(p)}"))).ctmc()
    assert chain.steady().measures["a"] == pytest.approx(float(p * p / (1 + p * p + (1 - p * p) / 2)), rel=1e-9, abs=0)
    assert bool(rows) == needs_python


def test_long_work_on_the_loops_of_an_instant_is_announced(monkeypatch):
    """A fair walk from 3 ends at 10 before 0 with probability 3/10."""
    monkeypatch.setattr(absorption, "_MUCH_FILL_IN", 5)
    walk = "W[n] = if n > 0 and n < 10 then tau.{1: W[n-1], 1: W[n+1]} else ended[n]<>;"
    model = markovpi_eg.parse(f"{walk} init W[3]; measure won = count(W[10]);")
    with pytest.warns(markovpi_eg.ModelWarning, match="go round in loops"):
        chain = model.ctmc(engine="canonical")
    assert chain.initial @ chain.measures["won"] == pytest.approx(0.3)
