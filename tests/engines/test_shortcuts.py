"""The e-graph is asked for one step among look-alike parts, and gets a deep nest of restrictions at once."""

import pytest

import markovpi_eg
from markovpi_eg.engines.egraph import nests, opened
from support import EXAMPLES

LINKS = """Link(x,y) = x<y> + (1).Link(x,y); Fast(x,y) = x<y> + (2).Fast(x,y);
Chain[i](x,z) = if i == 1 then Link(x,z) else (new y)(Link(x,y) | Chain[i-1](y,z));
Back[i](x,z) = if i == 1 then Link(x,z) else (new y)(Back[i-1](x,y) | Link(y,z));
Odd[i](x,z) = if i == 1 then Fast(x,z) else (new y)(Link(x,y) | Odd[i-1](y,z));
Loose[i] = if i > 0 then (new y, unused)(Link(y,y) | Loose[i-1]);
init 0;"""


def ring(size):
    return f"(new n[0..{size - 1}]) par i in 0..{size - 1}: Link(n[i], n[(i+1) % {size}])"


@pytest.mark.parametrize(
    ("left", "right", "near_miss"),
    [
        ("(new x) Chain[40](x,x)", ring(40), ring(41)),
        ("(1).Chain[30](a,b)", "(1).Back[30](a,b)", "(1).Back[30](b,a)"),
        ("Chain[25](a,b)", "(new m)(Chain[12](m,b) | Chain[13](a,m))", "(new m)(Chain[12](m,b) | Odd[13](a,m))"),
        ("Loose[20]", "((new y) Link(y,y))^20", "(new y)(Link(y,y)^20)"),
    ],
)
def test_a_deep_nest_is_congruent_to_its_flat_form(left, right, near_miss):
    model = markovpi_eg.parse(LINKS)
    assert model.congruent(left, right) and not model.congruent(left, near_miss)


@pytest.mark.slow
def test_a_deep_nest_costs_terms_in_proportion_to_its_depth(monkeypatch):
    model = markovpi_eg.parse(
        LINKS.replace("init 0", "init (new x) Chain[60](x,x) | Back[1](a,a) | Odd[1](b,b) | Loose[0]")
    )
    assert model.saturate().enodes < 20 * 60
    monkeypatch.setattr(nests, "_DEEP", 100)
    assert model.saturate().enodes > 60 * 60


@pytest.mark.slow
def test_look_alike_parts_cost_one_step(monkeypatch):
    model = markovpi_eg.load(EXAMPLES / "hub.pi", {"N": 7})
    found = model.saturate()
    assert [(rate.rate, rate.multiplicity) for rate in found.initial.rates] == [(1, 14)]
    monkeypatch.setattr(opened, "look_alikes", lambda atoms, *_: [[at] for at in range(len(atoms))])
    one_by_one = model.saturate()
    assert one_by_one.classes == found.classes and one_by_one.laws["swap"] > 2 * found.laws["swap"]


@pytest.mark.parametrize(
    "text",
    [
        # Each pair talks on a shared channel, and a sender's own partner differs from the others.
        "S(c,p) = c<p>.(1).S(c,p); R(c,p) = c(q).([p=q](2).R(c,p) + [p!=q](5).R(c,p));"
        "init (new c @ 3)((new p)(S(c,p) | R(c,p)))^4;",
        # Two names of one component can change places, and it can meet its own copy.
        "A(x,y) = x<>.(1).A(x,y) + y<>.(1).A(x,y) + x().(2).A(x,y) + y().(2).A(x,y);"
        "init (new a @ 1, b @ 1, c @ 1)(A(a,b)^2 | A(b,c)^2 | A(c,a)^2);",
        # Names with different rates cannot change places.
        "P(h,x) = x<>.(1).P(h,x) + h(); Q(x) = x().Q(x);"
        "init (new h, a @ 1, b @ 2, c @ 2)(P(h,a) | P(h,b) | P(h,c) | Q(a) | Q(b) | Q(c));",
        # Look-alike parts make offers to another fragment.
        "channel g @ 1; O(h,x) = g<x>.x().O(h,x) + h(); T = g(y).(1).y<>.T; init (new h)((new x) O(h,x))^4 | T^2;",
    ],
)
@pytest.mark.slow
def test_the_steps_of_look_alike_parts_add_up(text):
    model = markovpi_eg.parse(text)
    assert model.harmony(engine="saturation").holds
    ours, theirs = (model.ctmc(engine=engine).generator for engine in ("saturation", "canonical"))
    assert ours.shape[0] > 2 and sorted(ours.data) == sorted(theirs.data)
