"""`equiv --explain`: derivations, their checker, and where two processes differ."""

import itertools
import json
import random

import pytest

import markovpi_eg
from generators.random_terms import DEFINITIONS, change_rate, double_summand, random_term, rewrite, text
from markovpi_eg.equivalences.proofs.checker import follows
from markovpi_eg.runtime.guard import guarded
from support import mpeg

LAWS = ("rearrange", "extrude", "new-nil", "unfold", "delay-binder")
MODEL = markovpi_eg.parse(DEFINITIONS)


@guarded()
def replays(before, law, after):
    """On the printed terms, parsed again."""
    definitions = MODEL._definitions
    return follows(definitions.process(before), law, definitions.process(after), definitions)


def check(seed):
    rng = random.Random(seed)
    term = random_term(rng)
    left, right = text(term), text(rewritten := rewrite(rng, term, rng.randint(1, 30)))
    proof = MODEL.compare(left, right, explain=True).proof
    assert replays(left, "rearrange", proof[0].term) and replays(proof[-1].term, "rearrange", right)
    for before, step in itertools.pairwise(proof):
        assert replays(before.term, step.law, step.term), (left, right)
    for before, step in rng.sample(list(itertools.pairwise(proof)), min(3, len(proof) - 1)):
        assert not any(replays(before.term, law, step.term) for law in LAWS[1:] if law != step.law), step
        assert not replays(before.term, step.law, f"({step.term}) | a<>")
        if (altered := step.term.replace("(1).", "(7).", 1)) != step.term:
            assert not replays(before.term, step.law, altered), step
    for mutate in (change_rate, double_summand):
        assert "left: " in MODEL.compare(left, text(mutate(rng, rewritten)), explain=True).reason
    return {step.law for step in proof}


@pytest.mark.slow
def test_the_derivations_of_random_rewritings_pass_and_altered_ones_do_not():
    assert set().union(*map(check, range(20))) == {None, *LAWS}


@pytest.mark.parametrize(
    ("before", "law", "after", "near_miss"),
    [
        ("(new x) x<> | y<>", "extrude", "(new z)(z<> | y<>)", "(new y)(y<> | y<>)"),
        ("(new x @ 1) x<> | A", "extrude", "(new x @ 1)(x<> | A)", "(new x @ 2)(x<> | A)"),
        ("a(x).(new y) 0", "new-nil", "a(x)", "a(x,y)"),
        ("a(y).Mint(y)", "unfold", "a(y).(new z) y<z>.Mint(z)", "a(y).(new y) y<y>.Mint(y)"),
        ("A | A", "unfold", "A | (1).A", "(1).A | (1).A"),
        ("(2).A + (2).B", "delay-binder", "(new q -> 2)((q).A + (2).B)", "(new q -> 2)((2).A + (q).B)"),
        ("(2).A + 0", "delay-binder", "(new q -> 2)((q).A + 0)", "(new q -> 3)((q).A + 0)"),
        ("(new x, y)(x<y> | y())", "rearrange", "(new u)(new v)(u() | 0 | v<u>)", "(new u, v)(v() | v<u>)"),
        ("((new x) a<x>)^2", "rearrange", "(new y) a<y> | (new x) a<x>", "(new x)(a<x> | a<x>)"),
        ("((new x)(x<> | A))^50", "rearrange", "((new y)(A | y<>))^50", "((new y)(A | y<>))^49"),
        ("A^1000000", "rearrange", "A | A^999999", "A | A^999998"),
        ("a<> + b<>", "rearrange", "b<> + (0 + a<>)", "a<> | b<>"),
        ("a(x,y).x<y>", "rearrange", "a(y,x).y<x>", "a(y,x).x<y>"),
        ("(new x)(x<> | A)", "rearrange", "(new x)(A | x<>)", "A | (new x) x<>"),
    ],
)
def test_the_checker_takes_one_use_of_a_law_in_either_direction(before, law, after, near_miss):
    assert replays(before, law, after) and replays(after, law, before)
    assert not replays(before, law, near_miss) and not replays(near_miss, law, before)


@pytest.mark.parametrize(
    ("left", "right", "laws"),
    [
        ("A", "A", []),
        ("Pair(a) | (2).A", "(2).(1).A | Pair(a)", ["unfold"]),
        ("Alias(a)", "Either(a,g)", ["unfold"]),
        ("Either(a,b)", "Either(b,a)", ["unfold", "unfold"]),
        ("(new x)(x<> | A)", "A | (new y) y<>", ["extrude"]),
    ],
)
def test_a_derivation_leaves_alone_what_the_two_share(left, right, laws):
    found = [step.law for step in MODEL.compare(left, right, explain=True).proof]
    assert [law for law in found[1:] if law != "rearrange"] == laws


def test_a_difference_in_private_names_alone_is_followed_down():
    ring = "(new x, y)(x<y> | (1).(2).Either({}))"
    proof = MODEL.compare(ring.format("x,y"), ring.format("y,x"), explain=True).proof
    assert [step.law for step in proof].count("unfold") == 2


def test_copies_with_private_names_are_matched_as_they_stand():
    assert replays("((new x)(x<> | A))^5000", "rearrange", "((new y)(A | y<>))^5000")


def test_a_long_derivation_meets_the_limit():
    model = markovpi_eg.parse("P[i] = if i > 0 then (1).P[i-1]; Q[i] = if i > 0 then (1).Q[i-1];")
    assert len(model.compare("P[50]", "Q[50]", explain=True).proof) == 1 + 2 * 51
    with pytest.raises(markovpi_eg.LimitError, match="congruent, but their derivation is too long"):
        model.compare("P[200]", "Q[200]", explain=True, max_terms=30_000)


@pytest.mark.parametrize(
    ("left", "right", "ending"),
    [
        ("A | a<>", "a<> | A^3", "They differ in these components:\n  left:  0\n  right: A^2"),
        (
            "b<> | (2).a(x).(x<> + A)",
            "(2).a(y).(A + y()) | b<>",
            "After `(2).a(x)`, they differ in these summands:\n  left:  x<>\n  right: x()",
        ),
        (
            "A",
            "B",
            "After `(1)`, they lead back to these, so that no unfolding makes them equal:\n  left:  A\n  right: B",
        ),
        ("(new x)(x<> | x().A)", "(new x)(x<> | x().B)", "at some names:\n  left:  x().A\n  right: x().B"),
        ("(new x, y)(x<y> | y())", "(new x, y)(x<y> | x())", "in different ways"),
        ("(2).{1: a<>, 1: b<>}", "(2).{1: a<>, 3: b<>}", "After `(2)`, they differ in these summands:\n  left:  {0.5"),
        ("c(x).[x=a] (2).a<>", "c(x).[x=a] (2).b<>", "After `c(x).[x=a] (2)`, they differ in these summands"),
    ],
)
def test_a_no_says_where_the_two_first_differ(left, right, ending):
    found = MODEL.compare(left, right, explain=True)
    assert ending in found.reason and found.proof is None


def test_the_command_marks_the_changed_part(tmp_path):
    (path := tmp_path / "model.pi").write_text("A = (1).A;")
    arguments = "equiv", path, "a<> | A", "a<> | (1).A", "--explain"
    assert mpeg(*arguments).stdout.splitlines()[-1].split(None, 1) == ["unfold", "a<> | {(1).A}"]
    assert json.loads(mpeg(*arguments, "--json").stdout)["proof"] == [
        {"law": None, "term": "a<> | A", "changed": None},
        {"law": "unfold", "term": "a<> | (1).A", "changed": [6, 11]},
    ]
    for option in (("--by", "weak"), ("--without", "swap")):
        assert mpeg(*arguments, *option).exit_code == 2
