"""What statements, processes and expressions mean."""

import math
from fractions import Fraction

import pytest

from markovpi_eg import ModelError, parse

MODEL = "param n = 2; param νmax = 3; A = (1).0; B = (2).0; C(x) = x<>; Q[i] = (i + 1).0; Out = g<>;"

# A text, what it means, and a near miss.
READINGS = [
    ("A + B | A", "(A + B) | A", "A + B + A"),
    ("(new x) x<> | x()", "((new x) x<>) | x()", "(new x)(x<> | x())"),
    ("(1).A + B", "((1).A) + B", "(1).(A + B)"),
    ("(1).A^2", "(1).(A | A)", "(1).A | (1).A"),
    ("a<> | b() | tau", "a<>.0 | b().0 | tau.0", "a() | b() | tau"),
    ("A()", "A", "B"),
    ("A^n | B^(n - 1) | A^0", "A | A | B", "A | B"),
    ("if 0 then A", "0", "A"),
    ("if 0 then A + B", "B", "0"),
    ("if 1 then A else B + A", "A + A", "A"),
    ("if 1 then if 0 then A else B", "B", "0"),
    ("if -0.5 then A else B", "A", "B"),
    ("sum i in 1..n: (i).0 + A", "A + B + A", "A + A + B + A"),
    ("par i in 0..1: Q[i] | A", "A | B | A", "A | A | B | A"),
    ("par i in 2..1: A | sum i in 2..1: A", "0", "A"),
    ("par n in 1..1: Q[n] | Q[n]", "Q[1] | Q[2]", "Q[1] | Q[1]"),
    ("(0.1 + 0.2).0", "(0.3).0", "(0.30000000000000004).0"),
    ("(0).A + B", "B", "A + B"),
    ("(new q -> 2)((q).0 + A)", "B + A", "A + A"),
    ("(new n -> 1)(n).0", "A", "B"),
    ("(new g) Out", "g<>", "(new g) g<>"),
    ("(new g) C(g)", "(new h) h<>", "g<>"),
    ("(new c) c[1]<>", "c[2 - 1]<>", "c[2]<>"),
    ("(νx) x⟨y⟩.τ", "(new x) x<y>.tau", "x<y>.tau"),
    ("(ν x)(ν q → 1)(q).x⟨⟩", "(new x)(1).x<>", "(1).x<>"),
    ("(νx, νy) x<y>", "(new x, y) x<y>", "(new x) x<y>"),
    ("(νmax).(2 * (νmax)).0", "(3).(6).0", "(3).(3).0"),
    ("a(νx).νx<>", "a(y).y<>", "a(y).νx<>"),
    ("aʼ<> | b′<> | c″<>", "a'<> | b'<> | c''<>", "a<> | b'<> | c''<>"),
    ("A /* | B */ | A // | B\n # | B", "A | A", "A | A | B"),
]


@pytest.mark.parametrize(("text", "meaning", "near_miss"), READINGS)
def test_process(text, meaning, near_miss):
    model = parse(MODEL)
    assert model.congruent(text, meaning)
    assert not model.congruent(text, near_miss)


VALUES = {
    "1 + 2 * 3": 7, "7 - 2 - 1": 4, "8 / 4 / 2": 1, "-2 ** 2": -4, "2 ** 3 ** 2": 512, "2 ** -1": Fraction(1, 2),
    "7 % 4 * 2": 6, "1e-3": Fraction(1, 1000), "0.1 + 0.2 == 0.3": 1, "(1 < 2) + (2 <= 2) + (1 != 1)": 2,
    "not 1 == 2": 1, "1 or 0 and 0": 1, "2 and 3": 1, "0 and 1 / 0": 0, "min(3, 1, 2) + max(1, 5)": 6,
    "floor(-1.5) + ceil(1.5) + abs(-3)": 3, "if 1 then 2 else 3 + 4": 2, "2 * if 0 then 2 else 3 + 4": 14,
    "sum i in 1..3: i + 1": 9, "sum i in 1..0: 5": 0, "sum i in 1..2: (sum i in 1..i: i) + i": 7,
    "(8 / 27) ** (2 / 3)": Fraction(4, 9), "1e-14 ** 0.5": Fraction(1, 10**7), "1e-400 ** -0.5": 10**200,
    "2 ** 0.5": Fraction(math.sqrt(2)), "3 − 1": 2, "sqrt(9 / 4) + exp(0) + log(1)": Fraction(5, 2),
    "exp(-2)": Fraction(math.exp(-2)), "log(0.5)": Fraction(math.log(0.5)), "log(1 + 1e-60)": Fraction(1e-60),
}  # fmt: skip


@pytest.mark.parametrize("text", VALUES)
def test_expression(text):
    assert parse(f"param v = {text}").parameters["v"] == VALUES[text]


def test_statements_stand_in_any_order_and_overrides_are_followed():
    assert parse("param b = 2 * a; param a = 1", {"a": 5}).parameters == {"a": 5, "b": 10}


def test_a_parameter_named_nu_can_be_overridden():
    assert parse("param ν = 1; init (ν).0", {"ν": 2}).parameters == {"ν": 2}


@pytest.mark.parametrize("word", ["param", "channel", "init", "measure", "new", "sum", "par", "in", "count"])
def test_a_soft_keyword_is_a_name_elsewhere(word):
    model = parse(f"param {word} = 2; init ({word}).({word}<> | {word}().(1).0)")
    assert len(model.ctmc(engine="canonical").states) == 3


def test_a_fault_counts_only_in_a_reachable_instance():
    family = "Q[n] = (n).Q[n - 2];"
    assert len(parse(family + "init (1).0 + a().Q[-1]").ctmc(engine="canonical").states) == 2
    with pytest.raises(ModelError, match=r"Q\[-1\].*negative"):
        parse(family + "init Q[1]").ctmc(engine="canonical")
