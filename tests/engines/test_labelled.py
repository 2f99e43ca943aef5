"""The rules of Tables 1 and 2, against derivations by hand."""

from fractions import Fraction

import pytest

from markovpi_eg.engines.labelled import LabelledRules, closed_steps
from markovpi_eg.engines.labels import Input, Output, Silent
from markovpi_eg.errors import ModelError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.parser import parse_model
from markovpi_eg.language.printer import show
from markovpi_eg.language.source import Source
from markovpi_eg.runtime.guard import deep_recursion

MODEL = """
channel fast @ 3; channel off @ 0;
A = (5).A;
Pass(x,y) = x<y>.Pass(y,x);
Both = (new k)(a<k>.k() + a(x).x<k>);
Q[n] = (n).Q[n-1];
"""
DEFINITIONS = Definitions(parse_model(Source.of_text("model", MODEL)), {})


def closed_transitions(term, definitions):
    """The target of each derivation of a tau, and the rate, identifier and target of each delay."""
    silent, delays = [], []
    for label, transition, ((_, target),) in closed_steps(term, definitions):
        if isinstance(label, Silent):
            silent += [target] * transition.derivations
        else:
            delays += [(label.rate, identifier, target) for identifier in transition.identifiers()]
    return silent, delays


def closed(text):
    return closed_transitions(DEFINITIONS.process(text), DEFINITIONS)


def taus(text):
    return [show(target) for target in closed(text)[0]]


def delays(text):
    return [(rate, identifier, show(target)) for rate, identifier, target in closed(text)[1]]


def transitions(text):
    return LabelledRules(DEFINITIONS, DEFINITIONS.rate_of).transitions(DEFINITIONS.process(text))


@pytest.mark.parametrize(
    ("process", "targets"),
    [
        ("tau.a<> + tau.a<> + b<>", ["a<>", "a<>"]),
        ("a<b,c>.d<> | a(x,y).y<x>", ["d<> | c<b>"]),
        ("a(x).x<> | 0 | a<b>", ["b<> | 0 | 0"]),
        ("a<b> | a(x,y)", []),
        ("a<> | b()", []),
        ("a<> + a()", []),
        ("(new a)(a<> | a())", ["(new a)(0 | 0)"]),
        ("(new a) a<> | a()", []),
        ("Pass(a,b) | a(z).z()", ["Pass(b,a) | b()"]),
        ("(1).tau", []),
        # Closing a scope binds the name that was sent, and not the channel.
        ("(new y) x<y>.y() | x(z).z<>", ["(new y)(y() | y<>)"]),
        ("(new y, k) x<y,y>.k<> | x(u,v).u<v>", ["(new y)((new k) k<> | y<y>)"]),
        ("(new x) x<x> | x(z)", []),
        # No name is captured, on either side.
        ("(new y) x<y> | x(z).z<y>", ["(new y_2)(0 | y_2<y>)"]),
        ("x<y> | (new y) x(z).z<y>", ["0 | (new y_2) y<y_2>"]),
        ("Both^2", ["(new k)(k() | (new k_2) k<k_2>)"] * 2),
        ("(a<> + a())^3", ["0 | 0 | a<> + a()"] * 6),
        ("((new c)(c<> + c()))^2", []),
    ],
)
def test_tau_transitions(process, targets):
    assert taus(process) == targets


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        ("(0.5).a<>", [(Fraction(1, 2), "", "a<>")]),
        ("(5).A | (5).A", [(5, "|0", "A | (5).A"), (5, "|1", "(5).A | A")]),
        ("a<> | (1).0 + (1).0", [(1, "|1+0", "a<> | 0"), (1, "|1+1", "a<> | 0")]),
        ("tau + (2).0", [(2, "+1", "0")]),
        ("(new x)(2).x<>", [(2, "", "(new x) x<>")]),
        ("A^3", [(5, f"^{copy}", "A | A^2") for copy in range(3)]),
        ("(new q -> 2)((q).a<> + b<>)", [(2, "+0", "(new q -> 2) a<>")]),
        ("(new q -> 2) a<>", []),
        ("fast<b> | fast(x).x<>", [(3, "(|0,|1)", "0 | b<>")]),
        ("fast<> + fast()", []),
        ("(fast<> + fast())^2", [(3, "^0^1(+0,+1)", "0 | 0"), (3, "^1^0(+0,+1)", "0 | 0")]),
        ("(new c @ 7)(c<> | c())", [(7, "(|0,|1)", "(new c @ 7)(0 | 0)")]),
    ],
)
def test_delays(process, expected):
    assert delays(process) == expected


@pytest.mark.parametrize("process", ["off<> | off()", "(new c @ 0)(c<> | c())"])
def test_nothing_happens_on_a_channel_of_rate_zero(process):
    assert closed(process) == ([], [])


def test_the_rate_goes_with_the_name():
    (target,), before = closed("(new c @ 7) a<c>.c() | a(x).x<>")
    silent, after = closed_transitions(target, DEFINITIONS)
    assert (before, silent, [rate for rate, _, _ in after]) == ([], [], [7])


def test_mass_action_has_one_identifier_for_each_pair():
    silent, found = closed("((fast<> + fast<>)^10)^10 | (fast())^200")
    assert not silent
    assert len(found) == len({identifier for _, identifier, _ in found}) == 2 * 100 * 200


def test_an_output_opens_only_the_scopes_of_what_it_sends():
    (transition,) = transitions("(new k, y) x<b,y>.y<k>")
    assert isinstance(transition.label, Output)
    assert transition.label.message == ("b", *transition.label.extruded)
    assert show(transition.target(())) == "(new k) y<k>"


def test_an_input_is_early():
    (transition,) = transitions("x(u,v).u<v>")
    assert transition.label == Input("x", 2)
    assert [show(transition.target(message)) for message in [("a", "b"), ("x", "x")]] == ["a<b>", "x<x>"]


def test_a_fault_counts_only_at_top_level():
    assert delays("(1).Q[-1]") == [(1, "", "Q[-1]")]
    with pytest.raises(ModelError, match=r"Q\[-1\]"):
        closed("a<> | Q[-1]")


def test_deep_nesting():
    with deep_recursion():
        assert len(closed("(0 | " * 2000 + "tau" + ")" * 2000)[0]) == 1
