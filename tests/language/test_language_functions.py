import math
import random

import pytest

import markovpi_eg
from markovpi_eg import ModelError
from support import definitions_of, slow_after

pytestmark = pytest.mark.filterwarnings("error::markovpi_eg.ModelWarning")


def rate_of(text):
    return -markovpi_eg.parse(text).ctmc().generator[0, 0]


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("init (f(1 + 1, 3)).0; function f(x, y) = x * g(y); function g(x) = x - 1;", 4),
        ("function five() = 5; param five = 2; init (five() * five).0;", 10),
        ("function f(x) = x + 1; channel c @ f(1); init (c<>)^(f(2)) | c();", 6),
        ("function f(x) = x + 1; init (new c[0..f(0)] @ f(2))(c[f(0)]<> | c[1]());", 3),
        ("function f(x) = x + 1; init {f(0): (1).0, 0: 0} | sum i in 1..f(1): if f(i) > 2 then (i).0;", 3),
        ("function safe(c, x) = if c then x else 7; init (safe(false, 1 / 0)).0;", 7),
        ("function load() = count(a!) + count(B); B = b<>; init (load()).0 | a<> | B^2;", 3),
        ("function min(a, b) = a + b; init (min(2, 3)).0;", 5),
        # A body sees the model's names, and an argument those of the call.
        ("param k = 2; function f(x) = k * x; A[k] = (f(k)).0; init A[5];", 10),
        ("param k = 2; function f(x) = k * x; init sum k in 3..3: (f(k)).0;", 6),
        ("param k = 2; function f(x) = k * x; function g(k) = f(k + 1); init (g(4)).0;", 10),
        ("param k = 2; function f() = k; init (new k -> 9)((k).0 + (f()).0);", 11),
        ("measure k = count(a!); function f() = k; A[k] = (f() + k).0; init A[5] | a<>;", 6),
        ("function f(n) = sum i in 1..n: i * n; A[i] = (f(i)).0; init A[3];", 18),
        ("function f(n) = sum B[i]: i * n; B[i] = b[i]<>; A[i] = (f(i)).0; init A[3] | B[7];", 21),
        ("param q = 3; function f() = q; B[n] = (n).0; init (new q -> 2)((q).0 + (f()).0 + B[q]);", 8),
        ("param q = 3; function f() = q; A[q] = (new q -> 2)((q).0 + (f()).0 + B[q]); B[n] = (n).0; init A[9];", 14),
        ("function load() = count(c!); A(c) = (load()).c<>; init (new d) A(d) | (c<>)^2;", 2),
        ("measure m = count(b!); function f() = m; init a(m).(f()).0 | a<z> | b<>;", 1),
        ("function one(x) = 1; A[n] = (one(1 / n) + one(count(A))).0; init A[0];", 2),
        ("init (true + true + false).0;", 2),
        ("param true = 5; init (true + false).0;", 5),
        ("A[true] = (true).0 + sum false in 3..3: (false).0; init A[4];", 7),
        ("init (new true -> 6)(true).0;", 6),
        ("function f(true) = true; function g() = true; A[true] = (f(3) + g()).0; init A[9];", 4),
    ],
)
def test_a_rate_with_functions(text, rate):
    assert rate_of(text) == rate


def test_functions_and_truths_serve_texts_that_are_given_later():
    text = """param on = false; function both(a, b) = a and b; function twice(x) = 2 * x;
        A[n] = if both(on, n < 3) then (twice(1)).A[n+1]; init A[0]; query sure = both(true, P>=1 [ F count(A[3]) ]);"""
    model = markovpi_eg.parse(text, {"on": "true"})
    assert model.ctmc().passage("count(A[twice(1)]) == true").mean == pytest.approx(1)
    assert model.congruent("(twice(2)).0", "(4).0") and not model.congruent("(twice(2)).0", "(2).0")
    found = model.check(["sure", "false", "twice(T=? [ F count(A[3]) ])"]).results
    assert [*map(type, found.values())] == [bool, bool, float]
    assert [*found.values()] == [True, False, pytest.approx(3)]


def test_a_range_in_a_function_captures_nothing_in_an_operator():
    model = markovpi_eg.parse("function f(x) = sum t in 1..2: x; param t = 5; init (1).0;")
    assert [*model.check("f(P=? [ F<=t deadlock ])").results.values()] == [pytest.approx(2 - 2 * math.exp(-5))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("function f(n) = f(n);", r"1:17: a function cannot call itself: f -> f"),
        ("function f(n) = g(n); function g(n) = if n then f(0) else 1;", r"f -> g -> f"),
        ("function f(x, x) = x;", r"`x` is bound twice"),
        ("function f(x) = y;", r"1:17: `y` is no parameter"),
        ("function f(x) = n; A[n] = (f(1)).0;", r"`n` is no parameter"),
        ("function f(x) = x;\nfunction f(y) = y;", r"2:10: `f` is already defined on line 1"),
        ("function f(x) = x;\ninit (f(1, 2)).0;", r"(?s)2:7: `f` takes 1 number, not 2.*as `f\(x\)` on line 1"),
        ("function hill(x) = x; init (hil(1)).0;", r"Did you mean `hill`"),
        ("function f(x) = a; param a = f(1);", r"`a` is computed from itself"),
        ("function f(x) = 1 - x;\ninit (f(2)).0;", r"2:7: a rate cannot be negative"),
        ("function f(x) = 1 / x;\ninit (f(0)).0;", r"1:19: division by zero"),
        ("function f() = count(a!) > 0;\ninit if f() then a<>;", r"2:9: a guard cannot depend on the state"),
        ("function f(c) = count(c!);", r"1:23: `c` is a number here, and cannot be counted"),
        ("function f(A) = count(A); A = a<>;", r"`A` is a number here"),
        ("function f(x) = 1; init (f(nothing)).0;", r"1:28: `nothing` is no parameter"),
        ("function f() = i; A[i] = (f()).0;", r"(?s)1:16: `i` is no parameter.*Declare it"),
        ("function f(x) = x; query q = P=? [ F<=f(1) deadlock ];", r"a call in a bound takes brackets"),
        ("function f(x) = x; query q = P>=f(1) [ F deadlock ];", r"a call in a bound takes brackets"),
        ("function count(x) = x;", r"reads the state"),
        ("function F(x) = x;", r"with a small letter"),
        ("function f(real x) = x;", r"no types"),
        ("init (max()).0;", r"takes one number"),
        ("init (True).0;", r"Write `true`"),
    ],
)
def test_an_error(text, message):
    with pytest.raises(ModelError, match=message):
        markovpi_eg.parse(text).ctmc()


@pytest.mark.parametrize("body", slow_after(1, ["f{0}(f{0}(x))", "f{0}(x) + f{0}(x)"]))
def test_calls_that_multiply_are_refused(body):
    text = "function f0(x) = x * x;" + "".join(f"function f{n + 1}(x) = {body.format(n)};" for n in range(60))
    with pytest.raises(ModelError, match="past the limit of 500,000 parts"):
        markovpi_eg.parse(text)


def random_expression(rng, functions, depth):
    """A text over three words, which every binder uses again, and Python's own function of their values."""
    kind = rng.choice(["word", "plus", "sum", "call"] if depth else ["word"])
    word = rng.choice(["i", "j", "i'"])
    if kind == "word":
        return word, lambda values, top: values[word]
    (left, first), (right, second) = [random_expression(rng, functions, depth - 1) for _ in range(2)]
    if kind == "sum":
        return f"(sum {word} in 1..1 + {left} % 2: {right})", lambda values, top: sum(
            second(values | {word: value}, top) for value in range(1, 2 + first(values, top) % 2)
        )
    if kind == "plus" or not functions:
        return f"({left} + 3 * {right})", lambda values, top: first(values, top) + 3 * second(values, top)
    name, parameter, body = rng.choice(functions)
    return f"{name}({left})", lambda values, top: body(top | {parameter: first(values, top)}, top)


@pytest.mark.parametrize("seed", range(60))
def test_a_call_has_the_value_that_lexical_scope_gives_it(seed):
    rng, functions, text = random.Random(seed), [], "param i = 2; param j = 5; param i' = 11;"
    for name in "fgh":
        parameter, (body, value) = rng.choice(["i", "j", "i'"]), random_expression(rng, functions, 2)
        text += f"function {name}({parameter}) = {body};"
        functions.append((name, parameter, value))
    top, (written, value) = {"i": 2, "j": 5, "i'": 11}, random_expression(rng, functions, 3)
    assert definitions_of(f"{text} param it = {written};").parameters["it"] == value(top, top)
    assert rate_of(f"{text} A[j, i] = ({written}).0; init A[7, 4];") == value(top | {"j": 7, "i": 4}, top)
