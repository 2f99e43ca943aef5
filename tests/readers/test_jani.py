"""The forms of JANI that the random models lack, and what is refused. The values are closed forms."""

import json

import pytest

import markovpi_eg
from markovpi_eg import ModelError

SMALL = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 3}


def op(operator, left, right):
    return {"op": operator, "left": left, "right": right}


def edge(source, target, *assignments, rate=None, **more):
    destination = {"location": target, "assignments": [{"ref": ref, "value": value} for ref, value in assignments]}
    return {"location": source, "destinations": [destination], **more} | ({"rate": {"exp": rate}} if rate else {})


def automaton(*edges, name="A", starts=("a",)):
    locations = [{"name": location} for location in "abc"]
    return {"name": name, "locations": locations, "initial-locations": list(starts), "edges": list(edges)}


def text_of(*automata, **more):
    system = {"elements": [{"automaton": one["name"]} for one in automata]}
    variables = [{"name": "x", "type": SMALL, "initial-value": 0}]
    model = {"jani-version": 1, "name": "m", "type": "ma", "variables": variables, "automata": automata}
    return json.dumps(model | {"system": system} | more, indent=1)


def answer(text, query, **parameters):
    model = markovpi_eg.parse(text, parameters, "m.jani")
    found = model.check(query).results[query]
    if query in model.queries:
        assert markovpi_eg.parse(model.convert().text).check(query).results[query] == pytest.approx(found)
    return found


def named(expression):
    return [
        {
            "name": "p",
            "expression": {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": expression},
        }
    ]


@pytest.mark.parametrize(
    "selection",
    [
        {"op": "trc", "exp": {"op": "nondet", "var": "i", "exp": op("∧", op("≤", 1, "i"), op("≤", "i", 3.5))}},
        {"op": "nondet", "var": "i", "exp": op("∧", op(">", "i", 0), op(">", 4, "i"))},
    ],
)
def test_a_scheduler_makes_the_selection(selection):
    text = text_of(automaton(edge("a", "b", ("x", selection)), edge("b", "c", rate="x")))
    assert answer(text, "Tmin=? [ F A_at=2 ]") == pytest.approx(1 / 3)
    assert answer(text, "Tmax=? [ F A_at=2 ]") == pytest.approx(1)


def test_an_automaton_that_is_input_enabled_blocks_nobody():
    first = automaton(edge("a", "b", ("x", 1), rate=2, action="go"))
    second = automaton(edge("b", "c", rate=5, action="go"), name="B")
    elements, syncs = [{"automaton": "A"}, {"automaton": "B"}], [{"synchronise": ["go", "go"]}]
    more = {"type": "ctmc", "actions": [{"name": "go"}], "system": {"elements": elements, "syncs": syncs}}
    assert answer(text_of(first, second, **more), "P=? [ F x=1 ]") == 0
    elements[1]["input-enable"] = ["go"]
    assert answer(text_of(first, second, **more), "T=? [ F x=1 ]") == pytest.approx(0.5)


def test_several_initial_locations_give_a_range():
    text = text_of(automaton(edge("a", "b", rate=1), edge("b", "c", ("x", 1), rate=2), starts="ab"))
    assert answer(text, "Tmin=? [ F x=1 ]") == pytest.approx((0.5, 1.5))


@pytest.mark.parametrize(("ways", "total"), [(["exit"], 2), (["steps"], 5), (["time"], 0.5), (["steps", "time"], 5.5)])
def test_a_reward_is_gathered_on_exit_after_steps_or_over_time(ways, total):
    edges = edge("a", "b", ("x", 2), rate=1), edge("b", "c", ("x", 3), rate=4)
    gathered = {"op": "Emax", "exp": "x", "accumulate": ways, "reach": {"op": "deadlock"}}
    assert answer(text_of(automaton(*edges), properties=named(gathered)), "p") == pytest.approx(total)


def test_a_constant_sets_the_length_of_an_array_for_good():
    cells = {"name": "v", "type": {"kind": "array", "base": SMALL}}
    cells["initial-value"] = {"op": "ac", "var": "i", "length": "N", "exp": op("+", "i", 1)}
    last = {"op": "aa", "exp": "v", "index": op("-", "N", 1)}
    text = text_of(automaton(edge("a", "b", rate=last)), constants=[{"name": "N", "type": "int"}], variables=[cells])
    assert answer(text, "Tmin=? [ F deadlock ]", N=3) == pytest.approx(1 / 3)
    with pytest.raises(ModelError, match="outside its range"):
        markovpi_eg.parse(markovpi_eg.parse(text, {"N": 3}, "m.jani").convert().text, {"N": 2}).ctmc()


@pytest.mark.parametrize("reads", [True, False])
def test_an_index_outside_an_array_is_an_error(reads):
    cells = {"name": "v", "type": {"kind": "array", "base": SMALL}, "initial-value": {"op": "av", "elements": [1, 1]}}
    element = {"op": "aa", "exp": "v", "index": "x"}
    text = text_of(
        automaton(edge("a", "b", ("x", element) if reads else (element, 0), rate=1)),
        variables=[{"name": "x", "type": SMALL, "initial-value": 2}, cells],
    )
    with pytest.raises(ModelError, match="2 is outside its range"):
        markovpi_eg.parse(text, format="jani").ctmc()


def test_a_name_from_the_file_stays_text():
    odd = '<b>"x" ; init 0'
    measure = {"name": odd, "type": "real", "transient": True, "initial-value": 2}
    model = markovpi_eg.parse(text_of(automaton(edge("a", "a", rate=1), name=odd), variables=[measure]), format="jani")
    assert model.ctmc().steady().measures == {"_b_x_init_0": 2}
    assert markovpi_eg.parse(model.convert().text).ctmc().steady().measures == {"_b_x_init_0": 2}


def test_the_name_of_a_refused_property_stays_in_its_comment():
    properties = [named({"op": "∃", "exp": {"op": "G", "exp": True}})[0] | {"name": "p\ninit 0;\rinit 0;"}]
    model = markovpi_eg.parse(text_of(automaton(edge("a", "b", rate=1)), properties=properties), format="jani")
    with pytest.warns(markovpi_eg.ModelWarning, match="is left out"):
        text = model.convert().text
    assert len(markovpi_eg.parse(text).ctmc().states) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[]", "no JANI model"),
        ('{"jani-version": 1,}', "not JSON"),
        ('{"jani-version": 1, "jani-version": 1}', "stands twice"),
        ('{"jani-version": 1e999999999}', "too large"),
        ("[" * 20_000, "nest past the limit"),
        (text_of(automaton(), type="sta"), "`sta` is not supported"),
        (text_of(automaton(), datatypes=[]), "`datatypes` is not supported"),
        (text_of(automaton(), variables=[{"name": "c", "type": "clock"}]), "`clock` is not supported"),
        (text_of(automaton(edge("a", "b", priority={"exp": 1}))), "`priority` is not supported"),
        (text_of(automaton(edge("a", "d"))), "`d` is no location"),
        (text_of(automaton(edge("a", "b", ("x", True)))), "a number should stand here"),
        (text_of(automaton(edge("a", "b", ("x", 1), ("x", 2)))), "in the same step"),
        (text_of(automaton(edge("a", "b", ("x", {"op": "sin", "exp": 1})))), "`sin` is not supported"),
        (text_of(automaton(edge("a", "b", ("x", {"distribution": "Poisson", "args": [1]})))), "`distribution`"),
        (text_of(automaton(edge("a", "b")), type="ctmc"), "needs a rate"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(ModelError, match=cause):
        markovpi_eg.parse(text, format="jani")


def test_a_property_is_refused_once_it_is_asked():
    bounded = {"op": "Pmax", "exp": {"op": "F", "exp": True, "step-bounds": {"upper": 3}}}
    text = text_of(automaton(edge("a", "b", rate=4)), properties=named(bounded))
    assert answer(text, "Tmax=? [ F deadlock ]") == pytest.approx(0.25)
    with pytest.raises(ModelError, match="`step-bounds` is not supported") as refusal:
        answer(text, "p")
    assert text.split("\n")[refusal.value.line].strip() == '"op": "F",'
