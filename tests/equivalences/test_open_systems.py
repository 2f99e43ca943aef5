"""`mpeg lts`: labels, files, and minimisation against the decision procedure."""

import itertools
import random

import pytest

import markovpi_eg
from support import mpeg

pytestmark = pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")


def transitions_of(process, definitions="", minimise=None):
    return list(markovpi_eg.parse(definitions).lts(process, minimise=minimise))


@pytest.mark.parametrize(
    ("process", "minimise", "expected"),
    [
        ("a<> + a<> + (1).0 + (2).0", None, [(0, "a<>", 1), (0, "rate 3", 1)]),
        ("tau + (1).a<>", None, [(0, "tau", 1)]),
        ("(new k @ 2) a<k>.k()", None, [(0, "(new n1 @ 2) a<n1>", 1), (1, "n1()", 2)]),
        ("{1: a<>, 3: 0}", None, [(0, "tau", 1), (1, "prob 0.25", 2), (1, "prob 0.75", 3), (2, "a<>", 3)]),
        ("(1).A + (2).B", "strong", [(0, "rate 3", 1), (1, "rate 1", 1)]),
        ("(1).tau.(2).0", "weak", [(0, "rate 1", 1), (1, "rate 2", 2)]),
        ("a<>.Loop", "weak", [(0, "a<>", 1), (1, "tau", 1)]),
        ("Retry", "weak", [(0, "rate 1", 0)]),
    ],
)
def test_small_systems(process, minimise, expected):
    definitions = "A = (1).A; B = (1).B; Loop = tau.tau.Loop; Retry = tau.Retry + tau.A;"
    assert transitions_of(process, definitions, minimise) == expected


def test_an_input_takes_each_known_name_and_a_fresh_one():
    labels = [label for source, label, _ in transitions_of("a(x).[x=b] x<>") if source == 0]
    assert sorted(labels) == ["a(a)", "a(b)", "a(n1)"]


def test_milners_third_tau_law_saves_a_transition():
    short = "a<>.(c<> + tau.b<>)"
    assert len(transitions_of(f"{short} + a<>.b<>", minimise="weak")) == len(transitions_of(short)) == 4


def test_files(tmp_path):
    for ending in ("aut", "dot"):
        assert not mpeg("lts", "-", "-o", tmp_path / f"s.{ending}", stdin="init a().tau.(1/4).0;").exit_code
    assert (tmp_path / "s.aut").read_text() == 'des (0, 3, 4)\n(0, "a()", 1)\n(1, "i", 2)\n(2, "rate 0.25", 3)\n'
    assert '0 -> 1 [label=" a() "]' in (tmp_path / "s.dot").read_text(encoding="utf-8")
    refused = mpeg("lts", "-", "-o", tmp_path / "s.drn", stdin="init 0;")
    assert refused.exit_code == 2 and ".aut or .dot" in refused.stderr


def as_definitions(name, states, transitions):
    prefixes = {"rate": lambda label: f"({label[5:]})"}
    summands = {state: ["0"] for state in range(states)}
    for source, label, target in transitions:
        summands[source].append(f"{prefixes.get(label[:4], str)(label)}.{name}{target}")
    return "".join(f"{name}{state} = {' + '.join(own)};\n" for state, own in summands.items())


@pytest.mark.slow
@pytest.mark.parametrize("by", ["strong", "weak"])
def test_a_minimised_system_is_equivalent_and_has_nothing_to_spare(by):
    rng, shrunk = random.Random(1), 0
    for _ in range(12):
        labels = ["tau", "tau", "a<>", "rate 1", "rate 2"]
        given = [(state, rng.choice(labels), rng.randrange(5)) for state in range(5) for _ in range(rng.randint(1, 2))]
        text = as_definitions("S", 5, given)
        small = markovpi_eg.parse(text).lts("S0", minimise=by)
        model = markovpi_eg.parse(text + as_definitions("M", small.states, small))
        assert model.compare("S0", "M0", by=by), text
        for one, other in itertools.combinations(range(small.states), 2):
            assert not model.compare(f"M{one}", f"M{other}", by=by), text
        for spared in list(small)[:3]:
            fewer = as_definitions("M", small.states, [step for step in small if step != spared])
            assert not markovpi_eg.parse(text + fewer).compare("S0", "M0", by=by), text
        shrunk += small.states < markovpi_eg.parse(text).lts("S0").states
    assert shrunk
