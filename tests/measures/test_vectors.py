"""The vector evaluator, held against the scalar one and against closed forms."""

import itertools
import math
import random
import re
import warnings
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

import markovpi_eg
from markovpi_eg import ModelError, ModelWarning
from markovpi_eg.kernel.instances import family
from markovpi_eg.language import limits, syntax
from markovpi_eg.language.arithmetic import LOG_TO_BASE, OPERATORS
from markovpi_eg.language.expressions import compile_expression
from markovpi_eg.language.parser import parse_expression
from markovpi_eg.language.source import Source
from markovpi_eg.measures import columns, irrationals, operators, vectors

UNARY = ("not", "floor", "ceil", "abs", "exp", "log", "sqrt")
QUEUE = "Q[n] = if n < K then (1).Q[n+1] + if n > 0 then (2).Q[n-1];"
CYCLES = "Q[n] = (n + 1).Q[(n + 1) % 4]; R[n] = (n + 5).R[(n + 1) % 2]; init Q[0]^3 | R[0]^2;"


def fractions_of(values):
    return operators.Fractions(*np.array([value.as_integer_ratio() for value in values], object).T)


def random_number(rng, bits):
    above, below = (rng.getrandbits(rng.randint(0, bits)) for _ in range(2))
    root = Fraction(above * rng.choice((1, 1, -1)), rng.choice((1, below + 1)))
    return rng.choice((root, root, root**2))


@pytest.mark.parametrize("operator", [each for each in OPERATORS if each not in (LOG_TO_BASE, "within", "gamma")])
@pytest.mark.parametrize("bits", [2, 4, 15, 31, 63, 1100])
def test_an_operator_gives_the_scalar_value_or_leaves_the_row_open(operator, bits):
    rng = random.Random(bits)
    sizes = [bits] if operator in UNARY else [bits, rng.choice((2, 4)) if operator == "**" else bits]
    operands = [[random_number(rng, size) for _ in range(300)] for size in sizes]
    above, below = operators.operate(operator, [*map(fractions_of, operands)])
    for row in np.flatnonzero(below):
        expected = OPERATORS[operator](*[operand[row] for operand in operands])
        assert (above[row], below[row]) == expected.as_integer_ratio()
    assert np.count_nonzero(below) > (5 if operator in ("**", "sqrt", "exp", "log") else 100)


@pytest.mark.parametrize("bits", [4, 31, 63, 1100])
def test_a_value_outside_its_range_is_left_open(bits):
    rng = random.Random(bits)
    rows = [[random_number(rng, bits) for _ in range(3)] for _ in range(300)]
    above, below = operators.operate("within", [*map(fractions_of, zip(*rows, strict=True))])
    assert list(below) == [first <= value <= last for value, first, last in rows]
    assert set(above[below == 1]) == {1}


@pytest.mark.parametrize("operator", ["exp", "log", "sqrt", "**"])
def test_nearly_every_irrational_value_is_rounded_at_once(operator):
    rng = random.Random(operator)
    operands = [[Fraction(rng.randint(1, 10**7), 100_003) for _ in range(1500)] for _ in range(1 + (operator == "**"))]
    above, below = operators.operate(operator, [*map(fractions_of, operands)])
    assert np.count_nonzero(below) > 1490
    for row in np.flatnonzero(below):
        assert Fraction(above[row], below[row]) == OPERATORS[operator](*[operand[row] for operand in operands])


def test_the_double_doubles_are_within_their_bound():
    arguments = np.random.default_rng(1).uniform(-650, 650, 400) / np.repeat([1, 1000], 200)
    exponentials = irrationals._exp((arguments, 0.0))
    logarithms = irrationals._log((exponentials[0], 0.0))
    with localcontext(prec=60):
        for row in np.array([arguments, *exponentials, *logarithms]).T:
            x, high, low, *logarithm = map(Decimal, row)
            assert abs((high + low) / x.exp() - 1) < irrationals._ERROR / 16
            assert abs(sum(logarithm) - high.ln()) < irrationals._ERROR / 16


def test_a_value_next_to_a_tie_is_left_open():
    ties = [1 + Fraction(2 * odd + 1, 2**53) for odd in range(20)]
    squares = [tie**2 + Fraction(sign, 3 * 2**100) for tie in ties for sign in (-1, 1)]
    with np.errstate(all="ignore"):
        assert np.isnan(irrationals.power(operators._double_double(fractions_of(squares)), (0.5, 0.0))).all()


def random_expression(rng, depth, indices=()):
    def below(*more):
        return random_expression(rng, depth - 1, (*indices, *more))

    def index():
        name = rng.choice(indices or "1")
        return rng.choice([name, name, f"{name} % 2", f"abs({name} - 1)", str(rng.randint(0, 3))])

    if depth <= 0:
        numbers = [str(rng.randint(0, 4)), rng.choice(["0.1", "(2/3)", "(-1)", "1e12", "1e-30"]), *indices, *indices]
        counts = [f"count(Q[{index()}])", f"count(R[{index()}])", rng.choice(["count(Q)", "count(R[_])"])]
        return rng.choice(numbers + counts)
    name = rng.choice("ijk")
    forms = [
        lambda: f"({below()} {rng.choice('+-*')} {below()})",
        lambda: f"({below()} {rng.choice(['/', '/', '%', '==', '!=', '<', '<=', '>', '>=', 'and', 'or'])} {below()})",
        lambda: f"({below()} ** {rng.choice(['2', '(-1)', '0.5', '(2/3)', 'count(R[0])'])})",
        lambda: f"{rng.choice(['min', 'max'])}({below()}, {below()})",
        lambda: f"({rng.choice(UNARY)}({below()}))",
        lambda: f"(if {random_expression(rng, depth - 2, indices)} then {below()} else {below()})",
        lambda: f"(sum {name} in {index()}..{rng.randint(1, 4)}: {below(name)})",
        lambda: f"(sum {rng.choice('QQR')}[{name}]: {below(name)})",
        lambda: f"({rng.choice(['sum', 'max'])} fragments: {below()})",
        below,
    ]
    return rng.choices(forms, [5, 4, 1, 1, 2, 2, 3, 3, 1, 2])[0]()


def in_state(node, state):
    """The expression with each reading spelt out over a list of instances, so that the scalar evaluator takes it."""

    def joined(operator, terms):
        total, *others = terms or [syntax.Number(node.at, 0)]
        for term in others:
            total = syntax.Operation(node.at, operator, [total, term])
        return total

    match node:
        case syntax.CountConstant(at, name, indices):
            held = [syntax.Number(at, index) for constant, index in state if constant == name]
            return joined("+", [syntax.Operation(at, "==", [n, (indices or [None])[0] or n]) for n in held])
        case syntax.OverInstances(at, name, [variable], body):
            held = [syntax.Number(at, index) for constant, index in state if constant == name]
            return joined("+", [syntax.Series(at, syntax.Range(variable, n, n), in_state(body, state)) for n in held])
        case syntax.OverFragments(_, kind, body):
            return joined("+" if kind == "sum" else "max", [in_state(body, [instance]) for instance in state])
        case syntax.Operation():
            return node._replace(operands=[in_state(operand, state) for operand in node.operands])
        case syntax.Conditional(at):
            return syntax.Conditional(at, *[in_state(part, state) for part in node[1:]])
        case syntax.Series():
            return node._replace(body=in_state(node.body, state))
    return node


def instances(state):
    found = re.findall(r"(\w)\[(\d+)\](?:\^(\d+))?", state)
    return [(name, int(index)) for name, index, copies in found for _ in range(int(copies or 1))]


def check(chain, text):
    """Whether it has a value in every state. If not, some state meets the error, when its terms come in some order."""
    node, expected, errors = parse_expression(Source.of_text("--until", text)), [], set()
    states = [*map(instances, chain.states)]
    for state in states:
        try:
            expected.append(compile_expression(in_state(node, state), (), {})({}))
        except ModelError as error:
            errors.add((error.cause, error.column))
    try:
        found = chain._origin.column(text)
    except ModelError as error:
        if "float64" in error.cause and not errors:
            assert max(map(abs, expected)) > 2**999, text
            return False
        for order in itertools.chain(*map(itertools.permutations, states)):
            if (error.cause.removesuffix(vectors.IN_SOME_STATE), error.column) in errors:
                return False
            try:
                compile_expression(in_state(node, order), (), {})({})
            except ModelError as other:
                errors.add((other.cause, other.column))
        pytest.fail(f"{text}: {error}")
    assert not errors, text
    assert found.tolist() == [float(value) for value in expected], text
    return True


@pytest.mark.parametrize("way", ["canonical", "egraph", "plain instances", "all in vectors", "in parts"])
@pytest.mark.parametrize("first", [0, pytest.param(1000, marks=pytest.mark.slow)])
def test_random_expressions_have_the_scalar_evaluators_values_and_errors(monkeypatch, way, first):
    if way not in ("canonical", "egraph"):
        monkeypatch.setattr(family, "FEW_INSTANCES", 0)
    if way == "all in vectors":
        monkeypatch.setattr(columns, "_FEW_VALUES", 0)
        monkeypatch.setattr(vectors, "_MANY_PATTERNS", 1)
    if way == "in parts":
        monkeypatch.setattr(vectors, "_MOST_PAIRS", 100)
    chain = markovpi_eg.parse(CYCLES).ctmc(engine="canonical" if way == "canonical" else "egraph")
    generators = [random.Random(f"{way} {seed}") for seed in range(first, first + (300 if first else 60))]
    defined = [check(chain, random_expression(rng, rng.randint(2, 4))) for rng in generators]
    assert 0.5 < np.mean(defined) < 1


K = 6000
CLOSED_FORMS = {
    "sum Q[n]: sqrt(n)": math.sqrt,
    "sum Q[n]: 1/(n+1)": lambda n: 1 / (n + 1),
    "sum Q[n]: n * count(Q)": lambda n: n,
    "sum Q[n]: n * count(Q[n]) + count(Q[K - n])": lambda n: n + (2 * n == K),
    "sum Q[n]: if n > 0 then K/n else 0": lambda n: n and K / n,
    "(sum Q[n]: n) ** 7": lambda n: float(n**7),
    "sqrt(sum Q[n]: n) ** 2 > (sum Q[n]: n)": lambda n: Fraction(math.sqrt(n)) ** 2 > n,
    "(sum Q[n]: n + 1e40) - 1e40": lambda n: n,
    "sum n in 0..K: count(Q[n]) / (n+1)": lambda n: 1 / (n + 1),
    "sum n in 0..K: sqrt(n) * count(Q[n])": math.sqrt,
    "sum n in 1..K: 1 / (n * (n + 1))": lambda n: K / (K + 1),
    "max fragments: (sum Q[n]: -n)": lambda n: -n,
    "3 * throughput(e)": lambda n: n,
}


def test_measures_of_a_long_queue_are_exact_and_need_few_terms():
    measures = "".join(f"measure m{number} = {text};" for number, text in enumerate(CLOSED_FORMS))
    queue = QUEUE.replace("(2).", "(n/3).event e.")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        chain = markovpi_eg.parse(f"param K = {K}; {queue} init Q[0]; {measures}").ctmc(max_terms=20_000)
    for (text, form), found in zip(CLOSED_FORMS.items(), chain.measures.values(), strict=True):
        assert found.tolist() == [form(n) for n in range(K + 1)], text


def test_the_limit_on_steps_is_for_the_instances_of_one_state(monkeypatch):
    monkeypatch.setattr(limits, "STEPS_OF_A_LONG_SUM", 100)
    monkeypatch.setattr(vectors, "_MOST_PAIRS", 50)
    chain = markovpi_eg.parse(f"param K = 40; {QUEUE} init Q[0]; measure m = sum Q[n]: sum i in 1..n: i;").ctmc()
    assert chain.measures["m"].tolist() == [n * (n + 1) / 2 for n in range(41)]


@pytest.mark.parametrize("engine", ["egraph", "canonical"])
def test_a_long_sum_counts_complexes_beside_a_name_that_could_be_pinned(engine):
    text = """C[n] = (new x)(x().0 | (n + 1).(x<> | if n < 3 then C[(n + 1) % 3]));
              init (new p)(p<> | p<>.p<> | (1).C[0]); measure m = sum n in 0..63: (n + 1) * count(C[n]);"""
    assert sorted(markovpi_eg.parse(text).ctmc(engine=engine).measures["m"]) == [0, 1, 2, 3]


@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
def test_only_a_rate_that_counts_an_uncalled_constant_needs_the_egraph():
    text = f"param K = 3000; {QUEUE} Empty = (1).Q[1]; W = (count(Q[0])).W; init Q[0] | W; measure m = count(Empty);"
    assert markovpi_eg.parse(text).ctmc(max_terms=5000).measures["m"].tolist() == [1] + [0] * 3000
    chain = markovpi_eg.parse(f"param K = 500; {QUEUE} Empty = (1).Q[1]; init Q[0] | (count(Empty)).0;").ctmc()
    assert chain.generator[0, 0] == -2


@pytest.mark.parametrize(
    ("measure", "column", "cause"),
    [
        ("sum n in 0..K: count(Q[n]) / n", 28, "division by zero, in some state"),
        ("sum Q[n]: sqrt(K - 1 - n)", 11, "a negative number has no square root, in some state"),
        ("0 * (sum Q[n]: 2 ** (50 * n))", 18, "this number is too large to compute"),
        ("sum n in 0..K: count(Q[n / 2])", 26, "an index must be an integer, not 0.5"),
        ("sum n in 0..2000000: count(c[n]!)", 5, "past the limit of 1,000,000 steps"),
        ("sum n in 0..1e30: count(Q[n])", 5, "past the limit of 20,000,000 steps"),
    ],
)
def test_an_error_has_its_place(measure, column, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        markovpi_eg.parse(f"param K = 99; {QUEUE} init Q[0]; measure m =\n{measure};").ctmc()
    assert (caught.value.line, caught.value.column) == (2, column)


@pytest.mark.parametrize(
    ("measure", "warning", "value"),
    [
        ("sum n in 0..K: count(Q[n]) ** 2", ":2:1: this sum is slow", lambda n: 1),
        ("sum Q[n]: sum Q[m]: m <= n", ":2:15: this is slow", lambda n: 1),
        ("sum Q[n]: sqrt(n * n)", ":2:11: this `sqrt` is slow", lambda n: n),
    ],
)
def test_a_slow_form_warns_at_its_place(monkeypatch, measure, warning, value):
    monkeypatch.setattr(vectors, "_SLOW_PAIRS", 10_000)
    monkeypatch.setattr(vectors, "_SLOW_VALUES", 100 if "sqrt" in measure else 1000)
    with pytest.warns(ModelWarning, match=warning):
        chain = markovpi_eg.parse(f"param K = 120; {QUEUE} init Q[0]; measure m =\n{measure};").ctmc()
    assert chain.measures["m"].tolist() == [value(n) for n in range(121)]
