"""Strong and weak bisimilarity. Each equivalence stands beside a near miss."""

import itertools
import random

import pytest

from markovpi_eg.api.comparing import _open_engine
from markovpi_eg.engines.interface import MAX_TERMS
from markovpi_eg.engines.labelled import LabelledRules
from markovpi_eg.engines.labels import Input, Markovian, Output, Silent
from markovpi_eg.equivalences.bisimulation.decision import distinguish
from markovpi_eg.errors import LimitError, ModelError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.parser import parse_model
from markovpi_eg.language.printer import show
from markovpi_eg.language.source import Source
from markovpi_eg.language.terms import substitute
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.guard import deep_recursion
from markovpi_eg.statespace.options import Options

MODEL = """
A = (1).A; B = (1).B;
P(x) = (new y) x<y>.P(y);
Q(x) = (new y) x<y>.(new z) y<z>.Q(z);
Stay(x) = (new y) x<y>.Stay(x);

# Each holds the name before last. Hoard can never use it.
Hoard(x,old) = (new y) x<y>.Hoard'(y,x);
Hoard'(x,old) = (new y, k)(x<y>.Hoard(y,x) + k().old<>);
Leak(x,old) = (new y)(x<y>.Leak(y,x) + old<>);

Cell(i,o) = i(x).o<x>.Cell(i,o);
Empty = a(x).One(x);
One(x) = b<x>.Empty + a(y).Two(x,y);
Two(x,y) = b<x>.One(y);
Stack = a(x).Low(x);
Low(x) = b<x>.Stack + a(y).b<y>.Low(x);

Loop = tau.Loop; Ping = tau.Pong; Pong = tau.Ping; Retry = tau.Retry + tau.(1).0;

Grow = (1).(Grow | a<>); Grow' = (1).(Grow' | a<>);
Spawn = tau.(Spawn | b<>); Spawn' = tau.(Spawn' | b<>);
Mint = (new y) a<y>.(Mint | y<>); Mint' = (new y) a<y>.(Mint' | y<>); Mint'' = (new y) a<y>.(Mint'' | y<>.y<>);
Count[n] = (1).Count[n+1];
Until[n] = if n > 0 then (1).Until[n-1] else stop<>;
Late[n] = if n > 0 then (tau.Late[n-1] + b<>.Late[n-1]);
Bad[n] = (n).0;
"""
RATED = "channel c @ 2; channel d @ 2; channel off @ 0;"


def account(left, right, weak=False, model=MODEL, max_states=2_000, max_terms=MAX_TERMS, engine="canonical"):
    with deep_recursion():
        definitions = Definitions(parse_model(Source.of_text("model", model)), {})
        engine = _open_engine(definitions, Options(engine, max_terms=max_terms))
        return distinguish(engine, definitions.process(left), definitions.process(right), weak, max_states)


def equivalent(left, right, **options):
    verdict = account(left, right, **options) is None
    assert verdict == (account(right, left, engine="egraph", **options) is None)
    return verdict


STRONG = [
    ("A", "B", "(1).(2).B"),
    ("(0.3).A", "(0.1).A + (0.2).B", "(0.1).A + (0.2).0"),
    ("(1).0 | (1).0", "(2).(1).0", "(1).(1).0"),
    ("(1).0 + (1).0", "(2).0", "(1).0"),
    ("((1).0)^3", "(3).(2).(1).0", "(3).(1).(2).0"),
    ("tau", "tau + (1).a<>", "tau + a<>"),
    ("0", "(new x) x<>", "a<>"),
    ("a<>", "a<> + a<>", "a<> + (1).0"),
    ("a<> | b()", "a<>.b() + b().a<>", "a<>.b()"),
    ("a<> | a()", "a<>.a() + a().a<> + tau", "a<>.a() + a().a<>"),
    ("a<>.(b<> + c<>)", "a<>.(c<> + b<> + c<>)", "a<>.b<> + a<>.c<>"),
    ("(new c) a<c>", "(new c, k)(a<c> | k<c>)", "a<b>"),
    ("(new x, y) a<x,y>.x<>", "(new y, x) a<x,y>.(x<> + x<>)", "(new x, y) a<x,y>.y<>"),
    ("(new x) a<x,x>", "(new x)(a<x,x> + a<x,x>)", "(new x, y) a<x,y>"),
    ("a(x)", "a(x) + a(y)", "a(x,y)"),
    # An input tries a global, an extruded name, a name received earlier, and one name twice.
    ("a(x).(x<> | b())", "a(x).(x<> + x<> | b())", "a(x).(x<>.b() + b().x<>)"),
    ("(new k) a<k>.a(x).(x<> | k())", "(new k) a<k>.a(x).(x<> + x<> | k())", "(new k) a<k>.a(x).(x<>.k() + k().x<>)"),
    ("a(y).a(x).(x<> | y())", "a(y).a(x).(x<> + x<> | y())", "a(y).a(x).(x<>.y() + y().x<>)"),
    # An extruded name is unlike every name that is known.
    ("(new k) a<k>.(k<> | b())", "(new k) a<k>.(k<>.b() + b().k<>)", "(new k) a<k>.(k<>.b() + b().k<> + tau)"),
    ("P(a)", "Q(a)", "Stay(a)"),
    ("P(a)", "Hoard(a,b)", "(new y) a<y>.(new z) y<z>.Leak(z,y)"),
    ("Loop", "Ping", "tau"),
]

WEAK = [
    ("(1).(2).0", "(1).tau.(2).0", "(2).(1).0"),
    ("(1).(2).a<>", "(new c)((1).c<> | c().(2).a<>)", "(new c)((1).c<> | (2).c().a<>)"),
    ("(1).0", "tau.(1).0 + tau.tau.(1).0", "tau.(1).0 + tau.(2).0"),
    ("(2).a<>", "(1).tau.a<> + (1).a<>", "(1).tau.a<>"),
    ("a<> + b<>", "tau.(a<> + b<>)", "tau.a<> + b<>"),
    ("a<>.(b<> + tau.c<>)", "a<>.(b<> + tau.c<>) + a<>.c<>", "a<>.(b<> + tau.c<>) + a<>.b<>"),
    ("0", "tau", "Loop"),
    ("a<> | Loop", "tau.Ping | tau.a<>", "a<> + tau.Loop"),
    ("(1).0", "Retry", "tau.Loop + tau.(1).0"),
    ("Empty", "(new m)(Cell(a,m) | Cell(m,b))", "Stack"),
    ("P(a)", "tau.Hoard(a,a)", "tau.Stay(a)"),
]


@pytest.mark.parametrize(("process", "same", "different"), STRONG)
def test_strong(process, same, different):
    assert equivalent(process, same)
    assert equivalent(process, same, weak=True)
    assert not equivalent(process, different)


@pytest.mark.parametrize(("process", "same", "different"), WEAK)
def test_weak(process, same, different):
    assert equivalent(process, same, weak=True)
    assert not equivalent(process, same)
    assert not equivalent(process, different, weak=True)


@pytest.mark.parametrize(
    ("process", "same", "different"),
    [
        ("c<> | c()", "c<>.c() + c().c<> + (2).0", "c<>.c() + c().c<> + tau"),
        ("off<> | off()", "off<>.off() + off().off<>", "off<>.off() + off().off<> + tau"),
        ("(new k @ 3)((k<>)^2 | (k())^2)", "(12).(3).0", "(6).(3).0"),
        ("(new k @ 3) a<k>", "(new k @ 3)(a<k> + a<k>)", "(new k @ 4) a<k>"),
        ("(new k @ 3) a<k>.(k<> | k())", "(new k @ 3) a<k>.(k<>.k() + k().k<> + (3).0)", "(new k @ 3) a<k>.k<>.k()"),
        # The observer has names of each rate that the model declares.
        ("a(x).(x<> | x())", "a(x).(x<> | x()) + a(x).(x() | x<>)", "a(x).(x<>.x() + x().x<> + tau)"),
    ],
)
def test_rated_channels(process, same, different):
    assert equivalent(process, same, model=RATED)
    assert not equivalent(process, different, model=RATED)


def test_without_rated_channels_every_name_is_unrated():
    assert equivalent("a(x).(x<> | x())", "a(x).(x<>.x() + x().x<> + tau)")


def test_one_fresh_name_can_come_twice_in_a_message():
    # The only global has rate 0, so only a fresh name can make the two components react.
    expanded = "a(x,y).(x<>.y() + y().x<>)"
    assert "`a(n1,n1)` with fresh `n1`" in account("a(x,y).(x<> | y())", expanded, model="channel a @ 0;")


@pytest.mark.slow
@pytest.mark.parametrize("weak", [False, True])
class TestInfiniteSystems:
    def test_congruent_terms_are_equivalent_at_once(self, weak):
        assert equivalent("Grow | 0", "(1).(a<> | Grow)", weak=weak, max_states=1)

    @pytest.mark.parametrize(
        ("left", "right"), [("Grow", "Grow'"), ("Spawn", "Spawn'"), ("Mint", "Mint'"), ("Count[0]", "A")]
    )
    def test_what_is_undecided_is_a_limit(self, weak, left, right):
        with pytest.raises(LimitError, match=r"limit.*--max-states"):
            account(left, right, weak, max_states=200)

    @pytest.mark.parametrize(
        ("left", "right"),
        [
            ("Grow", "A"),
            ("Count[0]", "Until[40]"),
            ("Mint", "Mint''"),
            ("Spawn", "0"),
            ("(1).a<>.Spawn", "(1).a<>"),
            ("a<>.Spawn + c<>.c<>.d<>", "a<>.Spawn' + c<>.c<>.e<>"),
        ],
    )
    def test_a_difference_in_the_explored_part_is_found(self, weak, left, right):
        assert not equivalent(left, right, weak=weak, max_states=200)

    def test_a_difference_beyond_the_limit_is_not_guessed(self, weak):
        with pytest.raises(LimitError):
            account("Until[60]", "Until[61]", weak, max_states=20)
        assert not equivalent("Until[60]", "Until[61]", weak=weak)

    def test_a_spent_budget_is_a_limit(self, weak):
        with pytest.raises(LimitError, match=r"--max-states.*--max-terms"):
            account("Count[0]", "A", weak, max_terms=3_000, max_states=100_000)


def test_an_answer_beyond_the_limit_is_not_taken_for_missing():
    pair = "a<>.Late[50] + a<>", "a<>.Late[50]"
    assert equivalent(*pair, weak=True)
    with pytest.raises(LimitError):
        account(*pair, weak=True, max_states=30)


def test_a_fault_counts_only_if_it_is_reached():
    assert equivalent("tau + (1).Bad[-1]", "tau")
    with pytest.raises(ModelError, match=r"Bad\[-1\]"):
        account("(1).Bad[-1]", "(1).0")


def test_large_populations_are_counted():
    assert equivalent("A^1000", "B^1000")
    assert not equivalent("A^1000", "B^999")


def test_progress_is_reported():
    reports = []
    with progress.listening(reports.append):
        account("A", "B")
    assert reports


@pytest.mark.parametrize(
    ("left", "right", "weak", "ending"),
    [
        ("a<>", "0", False, "The left can do the output `a<>`, and the right cannot."),
        ("(1).0 + (1).0", "(1).0", False, "The left delays at a total rate of 2, and the right at a total rate of 1."),
        ("a<> + (1).0", "a<>", False, "at a total rate of 1, and the right at a total rate of 0."),
        ("(new c) a<c>", "a<b>", False, "the output `(new n1) a<n1>`, and the right cannot."),
        ("(new c) n1<c>", "0", False, "the output `(new n2) n1<n2>`, and the right cannot."),
        ("(1).tau.(2).0", "(1).(2).0", False, "Now the left can do `tau`, and the right cannot."),
        ("0", "Loop", True, "the right is time-divergent: its silent steps never end."),
        ("a(x).b<>.x<>", "a(x).b<>.a<>", False, "and the right cannot."),
    ],
)
def test_the_account_ends_in_the_difference(left, right, weak, ending):
    assert account(left, right, weak).endswith(ending)


def test_the_account_shows_the_steps():
    assert account("a(x).(1).x<>", "a(x).(2).x<>").splitlines() == [
        "1. The left does the input `a(n1)` with fresh `n1`, and the right answers.",
        "     left:  (1).n1<>",
        "     right: (2).n1<>",
        "Now the left delays at a total rate of 1, and the right at a total rate of 2.",
    ]


def test_a_long_account_is_cut_in_the_middle():
    lines = account("Until[60]", "Until[61]").splitlines()
    assert len(lines) < 40
    assert "..." in lines
    assert "`stop<>`" in lines[-1]


class Oracle:
    """The two definitions word for word, for processes without recursion. No name is ever recycled."""

    def __init__(self, weak):
        self.weak = weak
        self.definitions = Definitions(parse_model(Source.of_text("model", "")), {})
        self.verdicts = {}

    def steps(self, term, names):
        """Each transition as its label, its target and the number of names known after it."""
        for label, _, target, *_ in LabelledRules(self.definitions, self.definitions.rate_of).transitions(term):
            match label:
                case Output(channel, message, extruded):
                    fresh = dict.fromkeys(extruded, f"g{names}")
                    seen = Output(channel, tuple(fresh.get(name, name) for name in message))
                    yield seen, substitute(target(()), fresh), names + len(fresh)
                case Input(channel, arity):
                    for message in itertools.product([f"g{n}" for n in range(names + 1)], repeat=arity):
                        yield (channel, message), target(message), names + (f"g{names}" in message)
                case _:
                    yield label, target(()), names

    def after(self, term, names, action):
        return [target for label, target, _ in self.steps(term, names) if label == action]

    def closure(self, terms):
        return [*terms, *(t for term in terms if self.weak for t in self.closure(self.after(term, 0, Silent())))]

    def answers(self, term, names, action):
        if self.weak and action == Silent():
            return self.closure([term])
        return self.closure([target for t in self.closure([term]) for target in self.after(t, names, action)])

    def same_rates(self, one, other, names):
        races = [[(a.rate, t) for a, t, _ in self.steps(p, names) if isinstance(a, Markovian)] for p in (one, other)]
        return all(
            len({sum(rate for rate, target in race if self.bisimilar(target, like, names)) for race in races}) == 1
            for _, like in races[0] + races[1]
        )

    def simulates(self, one, other, names):
        return all(
            any(self.bisimilar(target, answer, known) for answer in self.answers(other, names, action))
            for action, target, known in self.steps(one, names)
            if not isinstance(action, Markovian)
        ) and (
            bool(self.after(one, 0, Silent()))
            or any(not self.after(t, 0, Silent()) and self.same_rates(one, t, names) for t in self.closure([other]))
        )

    def bisimilar(self, one, other, names):
        key = show(one), show(other), names
        if key not in self.verdicts:
            self.verdicts[key] = self.simulates(one, other, names) and self.simulates(other, one, names)
        return self.verdicts[key]


def random_pair(rng, size, names=("g0",)):
    """Two processes of one shape, but for a few changes that may or may not matter."""
    if size == 0:
        return "0", "0"
    if size > 1 and rng.random() < 0.3:
        split = rng.randrange(1, size)
        (a, b), (c, d) = random_pair(rng, split, names), random_pair(rng, size - split, names)
        form = rng.choice(["({} | {})", "((1).{} + (1).{})", "(tau.{} + g0<>.{})"])
        return form.format(a, c), form.format(b, d)
    x, y, new = rng.choice(names), rng.choice(names), f"x{len(names)}"
    prefixes = ["tau", "(1)", "(2)", f"{x}<>", f"{x}()", f"{x}<{y}>", f"{x}({new})", f"(new {new}) {x}<{new}>"]
    prefix = rng.choice(prefixes)
    one, other = random_pair(rng, size - 1, (*names, new) if new in prefix else names)
    changes = [f"tau.{other}", f"(tau.{other} + (1).{y}<>)", f"({other} | (new k) k().{y}<>)", f"({other} | {y}<>)"]
    return f"{prefix}.{one}", f"{prefix}.{rng.choice(changes) if rng.random() < 0.3 else other}"


@pytest.mark.parametrize("weak", [False, True])
def test_random_pairs_against_the_definitions(weak):
    oracle, rng, verdicts = Oracle(weak), random.Random(1), []
    for _ in range(120):
        left, right = random_pair(rng, rng.randint(2, 4))
        verdicts.append(oracle.bisimilar(oracle.definitions.process(left), oracle.definitions.process(right), 1))
        assert (account(left, right, weak, model="") is None) == verdicts[-1], (left, right)
    assert 10 < sum(verdicts) < 110
