"""What is particular to the canonical-form engine: symmetry, nested populations, windows and its closure."""

from __future__ import annotations

import os
import random
import subprocess
import sys
from collections import Counter
from itertools import combinations, permutations

import pytest

from markovpi_eg.engines.canonical.engine import CanonicalEngine
from markovpi_eg.engines.canonical.symmetry import PermutationGroup
from markovpi_eg.engines.interface import MAX_TERMS, Budget, BudgetSpent, Meeting, Offer, Reduction, Timed
from markovpi_eg.engines.window import Window
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.parser import parse_model
from markovpi_eg.language.printer import show
from markovpi_eg.language.source import Source
from markovpi_eg.language.terms import Action, Call, Instance, Local, New, Par, Prefix, Sum
from markovpi_eg.runtime.guard import deep_recursion
from support import slow_after


@pytest.fixture(autouse=True)
def _deep_recursion():
    with deep_recursion():
        yield


class Model:
    def __init__(self, text="", max_terms=MAX_TERMS, max_instances=limits.MAX_INSTANCES):
        self.definitions = Definitions(parse_model(Source.of_text("model", text)), {})
        self.budget = Budget(max_terms)
        self.engine = CanonicalEngine(Window(self.definitions, max_instances), self.budget)

    def state(self, text):
        return self.engine.states([self.definitions.process(text)])[0]

    def fragment(self, text):
        ((fragment, _),) = self.state(text)
        return fragment

    def moves(self, text, preempted=True):
        return self.engine.moves([self.fragment(text)], preempted)[0]


def assert_same_partition(found, expected):
    assert len(set(found)) == len(set(expected)) == len(set(zip(found, expected, strict=True)))


def totals(moves):
    summed = Counter()
    for move in moves:
        summed[move.target] += move.multiplicity
    return summed


# Permutation groups

GROUPS = {
    "cyclic": [(1, 2, 3, 4, 0)],
    "dihedral": [(1, 2, 3, 4, 0), (4, 3, 2, 1, 0)],
    "alternating": [(1, 2, 0, 3, 4), (0, 2, 3, 1, 4)],
    "affine": [(1, 2, 3, 4, 0), (0, 2, 4, 1, 3)],
    "coupled swaps": [(1, 0, 3, 2, 4)],
    "two full orbits": [(1, 0, 2, 3, 4), (0, 1, 3, 4, 2), (0, 1, 3, 2, 4)],
}


def elements_of(generators):
    elements = [tuple(range(len(generators[0])))]
    seen = set(elements)
    for element in elements:
        for generator in generators:
            if (product := tuple(element[i] for i in generator)) not in seen:
                seen.add(product)
                elements.append(product)
    return elements


def least_image(values, elements):
    return min(tuple(values[i] for i in element) for element in elements)


@pytest.mark.parametrize("seed", range(30))
def test_least_rearrangement_is_that_of_the_listed_group(seed):
    rng = random.Random(seed)
    generators = []
    for _ in range(2):
        moved = rng.sample(range(6), rng.randint(2, 6))
        images = dict(zip(moved, rng.sample(moved, len(moved)), strict=True))
        generators.append(tuple(images.get(i, i) for i in range(6)))
    symmetry, elements = PermutationGroup(6, generators), elements_of(generators)
    assert {candidate for candidate in permutations(range(6)) if candidate in symmetry} == set(elements)
    values = tuple(rng.sample(range(100), 6))
    assert symmetry.least(values) == least_image(values, elements)


def listed(points):
    return ",".join(f"x{point}" for point in points)


def constant_with(elements):
    return f"G({listed(range(5))}) = " + " + ".join(f"c<{listed(element)}>" for element in elements) + ";"


@pytest.mark.parametrize("group", GROUPS)
def test_a_component_has_exactly_its_symmetries(group):
    elements = elements_of(GROUPS[group])
    model, rows = Model(constant_with(elements)), list(permutations(range(5)))
    found = [model.state(f"c({listed(range(5))}).G({listed(row)})") for row in rows]
    assert_same_partition(found, [least_image(row, elements) for row in rows])


@pytest.mark.parametrize("group", GROUPS)
def test_symmetric_components_over_private_names_agree_with_brute_force(group):
    elements, rng = elements_of(GROUPS[group]), random.Random(group)
    model, rows = Model(constant_with(elements)), list(permutations(range(5)))
    least = {row: least_image(row, elements) for row in rows}
    found, expected = [], []
    for _ in range(60):
        chosen = rng.choices(rows, k=rng.randint(2, 3))
        found.append(model.state(f"(new {listed(range(5))})({'|'.join(f'G({listed(row)})' for row in chosen)})"))
        expected.append(min(tuple(sorted(least[tuple(to[i] for i in row)] for row in chosen)) for to in rows))
    assert_same_partition(found, expected)


# Pairs

TEN = listed(range(10))
PAIRS = {
    "a symmetry that recursion alone would give": (
        "Both(x,y) = x<>.Both(y,x) + y<>.Both(x,y); Each(x,y) = x<>.Each(x,y) + y<>.Each(x,y);",
        ("c(x,y).Both(x,y)", "c(x,y).Both(y,x)"),
        ("c(x,y).Each(x,y)", "c(x,y).Each(y,x)"),
    ),
    "a symmetry that needs another first": (
        "S(x,y) = tau.U(x,y) + tau.U(y,x); U(x,y) = x<>.S(x,y) + y<>.S(x,y);"
        "T(x,y) = tau.V(x,y) + tau.V(x,y); V(x,y) = x<>.T(x,y) + y<>.T(x,y);",
        ("c(x,y).U(x,y)", "c(x,y).U(y,x)"),
        ("c(x,y).V(x,y)", "c(x,y).V(y,x)"),
    ),
    "a merge that needs another first": (
        "A = a<>.C; B = a<>.D; C = b<>.A + c<>.B; D = c<>.B + b<>.A; E = a<>.F; F = b<>.E + c<>.E;",
        ("A", "B"),
        ("A", "E"),
    ),
    "repeated arguments": (
        "P(x,y) = x<>.P(x,y); Q(x,y) = y<>.P(x,y);",
        ("c(x).P(x,x)", "c(x).Q(x,x)"),
        ("c(x,y).P(x,y)", "c(x,y).Q(x,y)"),
    ),
    "a global argument": ("P(x) = x<>.P(x); Q(x) = g<>.P(x);", ("P(g)", "Q(g)"), ("P(h)", "Q(h)")),
    "a parameter that the second unfolding drops": (
        "F(x,y) = (1).(new z) F(y,z); K(x,y) = (1).K(y,x);",
        ("F(a,b)", "F(b,c)"),
        ("K(a,b)", "K(b,a)"),
    ),
    "recursion through a parallel body": (
        "P(x) = (new y)(x<y>.P(y) | y());",
        ("tau.P(a)", "(0 + tau.(new u)(u() | a<u>.(new v)(u<v>.P(v) | v())))"),
        ("tau.P(a)", "tau.(new u)(u() | a<u>.(new v)(u<v>.P(u) | v()))"),
    ),
    "empty sums": ("Z = 0 + Y; Y = 0;", ("a<>.(Z | Z + Z)", "a<>"), ("a<>.(Z + tau)", "a<>")),
    "ten interchangeable names": (
        f"S({TEN}) = {' + '.join(f'x{i}<>' for i in range(10))};",
        (f"c({TEN}).tau.S({TEN})", f"c({TEN}).tau.S({listed([3, 1, 4, 5, 9, 2, 6, 8, 7, 0])})"),
        (f"c({TEN}).tau.S({TEN})", f"c({TEN}).tau.S({listed([3, 1, 4, 5, 9, 2, 6, 8, 7, 3])})"),
    ),
    "a ring of free names": (
        f"R({TEN}) = tau.({' | '.join(f'x{i}<x{(i + 1) % 10}>' for i in range(10))});",
        (f"c({TEN}).R({TEN})", f"c({TEN}).R({listed([*range(3, 10), 0, 1, 2])})"),
        (f"c({TEN}).R({TEN})", f"c({TEN}).R({listed(range(9, -1, -1))})"),
    ),
    "a population with names of its own": (
        "C(s) = (new r)(s<r> | r());",
        ("(new s) C(s)^1000000", "(new r, s)(r() | C(s)^999998 | s<r> | C(s))"),
        ("(new s) C(s)^1000000", "(new r, s)(r() | C(s)^999998 | s<r> | r() | s<r>)"),
    ),
    "populations of populations": (
        "C(s) = (new r) s<r>; D(t) = (new s)(t<s> | C(s)^1000);",
        ("(new t) D(t)^1000", "(new t, s)(D(t)^999 | C(s)^999 | t<s> | C(s))"),
        ("(new t) D(t)^1000", "(new t, s)(D(t)^999 | C(s)^999 | t<s> | C(t))"),
    ),
    "a population rarer than its anchors": (
        "C(x,y,z) = (new r)(r<x> + r<y> + r<z>);",
        ("(new x,y,z) C(x,y,z)^2", "(new x,y,z)(C(x,y,z) | (new r)(r<z> + r<y> + r<x>))"),
        ("(new x,y,z) C(x,y,z)^2", "(new x,y,z,r)(r<z> + r<y> + r<x>)^2"),
    ),
    "rates of inner binders": (
        "C[k](s) = (new r @ k) s<r>;",
        ("(new s)(C[1](s)^2 | C[2](s))", "(new s)(C[1](s) | C[2](s) | C[1](s))"),
        ("(new s)(C[1](s)^2 | C[2](s))", "(new s)(C[1](s) | C[2](s)^2)"),
    ),
    "stochastic binders in copies": (
        "",
        ("tau.((new q -> 2)(q).0)^3", "tau.((2).0)^3"),
        ("tau.((new q -> 2)(q).0)^3", "tau.((3).0)^2"),
    ),
    "unfoldings that double": (
        "T[n] = if n < 2 then a<> else (T[n-1] | T[n-2]);",
        ("T[50]", "(a<>)^20365011074"),
        ("T[50]", "(a<>)^20365011073"),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("step", [1, -1])
def test_congruence_and_its_near_miss(name, step):
    text, equal, distinct = PAIRS[name]
    model = Model(text, max_terms=5_000)
    states = {term: model.state(term) for term in [*equal, *distinct][::step]}
    assert states[equal[0]] == states[equal[1]]
    assert states[distinct[0]] != states[distinct[1]]
    for state in states.values():
        for fragment, _ in state:
            assert model.state(show(model.engine.term(fragment))) == ((fragment, 1),)


def test_every_graph_on_five_private_names():
    model = Model("E(x,y) = x<y> + y<x>;")
    edges = list(combinations(range(5), 2))
    graphs = [chosen for size in range(len(edges) + 1) for chosen in combinations(edges, size)]
    names = [Local("x") for _ in range(5)]
    calls = {edge: Call(Instance("E", ()), (names[edge[0]], names[edge[1]])) for edge in edges}
    terms = [New(tuple(names), Par(tuple(calls[edge] for edge in graph))) for graph in graphs]
    assert len(set(model.engine.states(terms))) == 34  # OEIS A000088


# Recursion, against unfolding


def random_definitions(rng):
    def summand():
        call = f"{rng.choice('ABC')}({rng.choice(['x,y', 'y,x', 'x,y', 'y,x', 'x,x', 'g,y'])})"
        return f"{rng.choice(['tau', 'tau', 'x<>', 'y<>', 'g(y)'])}.{call}"

    pool = [summand() for _ in range(2)]
    pool += [text.translate(str.maketrans("xy", "yx")) for text in pool]
    return "".join(f"{name}(x,y) = {' + '.join(rng.choices(pool, k=rng.randint(1, 2)))};" for name in "ABC")


def unfolded(definitions, term, names, depth):
    """A text for the term with every call unfolded down to a depth. Congruent terms have a common unfolding."""
    match term:
        case Call(instance, arguments):
            values = [names.get(name, name) for name in arguments]
            if depth <= 0:
                return f"{instance}{values}"
            names = dict(zip(definitions.parameters_of(instance), values, strict=True))
            return unfolded(definitions, definitions.body(instance), names, depth)
        case Sum(summands):
            return f"({'+'.join(sorted(unfolded(definitions, summand, names, depth) for summand in summands))})"
        case Prefix(Action.TAU):
            head = "tau"
        case Prefix(Action.OUTPUT, names=(channel, *_)):
            head = f"{names.get(channel, channel)}!"
        case Prefix(Action.INPUT, names=(channel,), binds=bound):
            head = f"{names.get(channel, channel)}?"
            names = names | {name: f"{depth}.{position}" for position, name in enumerate(bound)}
    return f"{head}.{unfolded(definitions, term.then, names, depth - 1)}"


@pytest.mark.parametrize("seed", range(60))
def test_recursive_definitions_agree_with_their_unfoldings(seed):
    model = Model(random_definitions(random.Random(seed)))
    texts = [f"c(u,v).{name}({arguments})" for name in "ABC" for arguments in ["u,v", "v,u", "u,u", "g,v"]]
    terms = [model.definitions.process(text) for text in texts]
    assert_same_partition(model.engine.states(terms), [unfolded(model.definitions, term, {}, 8) for term in terms])


# Size

LONG = {
    "prefixes": (f"A = {'a<>.' * 5000}A;", "A", f"{'a<>.' * 5000}A", "a<>.A"),
    "summands": ("", "sum i in 1..5000: c[i]<>", "sum i in 1..5000: c[5001-i]<>", "sum i in 2..5000: c[i]<>"),
    "instances that merge one by one": (
        "A[n] = if n < 2500 then a<>.A[n+1] else End; B[n] = if n < 2500 then a<>.B[n+1] else (End + 0);"
        "End = b<>.A[0] + c<>.B[0];",
        *("A[0]", "B[0]", "B[1]"),
    ),
}


@pytest.mark.parametrize("name", slow_after(1, LONG))
def test_long_terms_spend_in_proportion(name):
    text, term, equal, distinct = LONG[name]
    model = Model(text, max_terms=25_000)
    assert model.state(term) == model.state(equal) != model.state(distinct)


def test_a_growing_fragment_spends_the_budget():
    model = Model("A(x) = (1).(new y)(x<y> | A(y));", max_terms=1_000)
    fragment = model.fragment("(new x) A(x)")
    with pytest.raises(BudgetSpent):
        for _ in range(100):
            ((fragment, _),) = model.engine.moves([fragment], False)[0].delays[0].target


# Moves


def test_redexes_within_and_between_the_copies_of_an_inner_population():
    model = Model("C(s,r) = s<r> + s(x).x<r>; D(s) = (new r) C(s,r)^2;", max_terms=1_000)
    within = model.state("(new s)(D(s)^9999 | (new r) r<r>)")
    between = model.state("(new s, r, t)(D(s)^9998 | C(s,r) | C(s,t) | r<t>)")
    assert totals(model.moves("(new s) D(s)^10000").reductions) == {within: 20000, between: 20000 * 19998}


def test_copies_do_not_talk_on_their_own_names():
    model = Model("D(s) = (new r)(r<s> + r(x));")
    assert model.moves("(new s) D(s)^3").reductions == []


def test_a_global_channel_inside_a_fragment_reacts_and_is_on_offer():
    model = Model("channel c @ 3; channel off @ 0;")
    moves = model.moves("(new x)((c<>.x<>)^2 | c().x() + c(y) + off<x> | off(y).x<>)")
    assert moves.reductions == []
    assert moves.delays == [Timed(3, 2, model.state("(new x)(c<>.x<> | x<> | x() | off(y).x<>)"), ("c",))]
    after = model.state("(new x)(c<>.x<> | x<> | c().x() + c(y) + off<x> | off(y).x<>)")
    assert set(moves.outputs) == {Offer("c", 0, 2, after, rate=3), Offer("off", 1, 1, None, rate=0)}
    assert sorted((offer.channel, offer.arity, offer.target is None) for offer in moves.inputs) == [
        ("c", 0, False),
        ("c", 1, True),
        ("off", 1, True),
    ]


def test_a_private_rated_channel_delays():
    model = Model()
    moves = model.moves("(new x @ 2)(x<> + x())^3")
    assert moves.delays == [Timed(2, 6, model.state("(new x @ 2)(x<> + x())"))]


def test_two_copies_that_meet_keep_their_names_apart():
    model = Model("M = (new k)(a<k> + (a(x).x<k> + a(x).x<k>) + a());")
    fragment = model.fragment("M")
    (results,) = model.engine.meet([Meeting(fragment, 0, fragment)])
    assert totals(results) == {model.state("(new j, k) j<k>"): 2}


@pytest.mark.parametrize(("text", "is_sole"), [("tau + (1).0", True), ("tau + a()", False), ("tau + tau", False)])
def test_a_tau_is_sole_beside_delays_only(text, is_sole):
    assert set(Model().moves(text).reductions) == {Reduction(1, (), is_sole)}


def test_a_fault_counts_only_where_it_is_unguarded():
    model = Model("Q[n] = (n).0;")
    assert model.moves("tau.Q[-1]").fault is None
    moves = model.moves("tau + Q[-1]")
    assert "Q[-1]" in moves.fault.cause
    assert len(moves.reductions) == 1


# Representatives and shapes


def test_a_representative_has_calls_and_plain_delays():
    model = Model("A(x) = x<>.A(x); Drop(x) = (1).0;")
    assert show(model.engine.term(model.fragment("a<>.a<>.A(a)"))) == "A(a)"
    assert show(model.engine.term(model.fragment("tau.(new q -> 2)(q).0"))) == "tau.(2).0"
    assert model.engine.window.free(model.engine.term(model.fragment("(new y) tau.Drop(y)"))) == ()


def test_shapes_ignore_which_private_names_a_component_holds():
    model = Model("A(x,y) = x<y>;")
    x, y = Local("x"), Local("y")
    apart, swapped, same, public = model.engine.shapes(
        [Call(Instance("A", ()), arguments) for arguments in [(x, y), (y, x), (x, x), (x, "g")]]
    )
    assert apart == swapped
    assert len({apart, same, public}) == 3
    fragment = model.fragment("(new s @ 1)(((new r) A(s,r)^2)^50 | A(s,s))")
    assert dict(model.engine.components(fragment)) == {apart: 100, same: 1}
    assert model.engine.shapes([model.engine.shape_term(public)]) == [public]
    others = [model.definitions.process(text) for text in ["0", "a<> | b<>", "(a<>)^2", "(new x) x<>"]]
    assert model.engine.shapes(others) == [None] * 4


# Windows


def walk(model, fragment, steps):
    visited = [fragment]
    for _ in range(steps):
        ((fragment, _),) = model.engine.moves([fragment], False)[0].delays[0].target
        visited.append(fragment)
    return visited


def test_the_window_stays_ahead_and_numbers_keep():
    model = Model("Q[n](x) = (1).Q[n+1](x) + (n).Q[n-1](x) + x<>;", max_instances=10)
    steps = 3 * limits.WINDOW_DEPTH
    visited = walk(model, model.fragment("(new x) Q[0](x)"), steps)
    assert visited == [model.fragment(f"(new x) Q[{n}](x)") for n in range(steps + 1)]
    assert len(set(visited)) == steps + 1
    assert not model.engine.has_merged()


@pytest.mark.parametrize(("last", "merges"), [("Z[0]", True), ("Z[1]", False)])
def test_a_merge_beyond_the_window_is_reported_once(last, merges):
    depth = 2 * limits.WINDOW_DEPTH
    model = Model(
        f"A[n] = (1).if n < {depth} then A[n+1] else Z[0]; B[n] = (1).if n < {depth} then B[n+1] else {last};"
        "Z[n] = (2).Z[n+1];",
        max_instances=10,
    )
    first, second = model.fragment("A[0]"), model.fragment("B[0]")
    assert first != second
    walk(model, first, depth)
    walk(model, second, depth)
    assert model.engine.has_merged() == merges
    assert not model.engine.has_merged()
    assert (model.state("A[0]") == model.state("B[0]")) == merges


def describe_a_run():
    model = Model("E(x,y) = (1).(x<y>.E(y,x) | y(z).E(z,x)) + (2).(g<y> | g(z).z<x>);")
    model.state("(new a,b,c)(E(a,b) | E(b,c) | E(c,a))")
    return repr([(model.engine.moves([number], True), show(model.engine.term(number))) for number in range(30)])


def test_numbering_is_the_same_in_another_process():
    command = [sys.executable, "-c", "import test_canonical_engine as t; print(t.describe_a_run())"]
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output(command, env=environment, text=True).strip() == describe_a_run()
