"""What the reader of PRISM's language refuses, and what its models do in Python."""

import math
import pickle

import pytest

import markovpi_eg
from markovpi_eg import InputError, ModelError, ModelWarning
from support import mpeg, mpeg_json

PAIR = """ctmc
const double r;
module a x : bool; [] !x -> r : (x'=true); endmodule
module b = a [x=y] endmodule
label "both" = x & y;
"""
PROPERTIES = 'const double T;\n"soon": P=? [ F<=T "both" ]\nT=? [ F x ]; // the first alone\n"ltl": P=? [ F G x ]\n'
MODULE = "module a x : [0..1]; [] x=0 -> (x'=1); endmodule"


def prism(text, parameters=None, **options):
    return markovpi_eg.parse(text, parameters, format="prism", **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MODULE, "does not give its type"),
        (f"pta {MODULE}", "`pta` is not supported"),
        ("ctmc module a x : clock; endmodule", "`clock` is not supported"),
        ("ctmc module a x : [0..1]; [] x -> (x'=1); endmodule", "a truth should stand here"),
        (f"ctmc {MODULE} module b y : bool; [] true -> (x'=0); endmodule", "belongs to the module `a`"),
        (f"ctmc {MODULE} module b = a [z=y] endmodule", "must rename the variable `x`"),
        (f"ctmc formula f = g; formula g = f; {MODULE}", "computed from itself"),
        (f"ctmc const int n = 1/2; {MODULE}", "is an integer"),
        (f"ctmc {MODULE} system a || a endsystem", "stands twice"),
        ("ctmc module a x : bool\n[] x -> true; endmodule", "`;` is missing"),
        ("ctmc formula f = " + "(" * 20_000, "brackets nest past the limit"),
        (
            "ctmc formula f0 = 1;" + "".join(f"formula f{n + 1} = f{n} + f{n};" for n in range(60)) + MODULE,
            "past the limit",
        ),
    ],
    ids=lambda value: value[:40],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(ModelError, match=cause):
        prism(text)


def test_a_property_goes_by_its_name_or_its_text():
    model = prism(PAIR, {"r": 2}, properties=PROPERTIES)
    assert model.queries == ["soon", "T=? [ F x ]", "ltl"]
    assert model.check("T=? [ F x ]").results == {"T=? [ F x ]": pytest.approx(0.5)}
    assert model.with_parameters({"T": 1}).check("soon").results["soon"] == pytest.approx((1 - math.exp(-2)) ** 2)
    with pytest.raises(ModelError, match="-p T="):
        model.check("soon")
    with pytest.raises(ModelError, match="LTL"):
        model.check("ltl")


def test_a_chain_refuses_to_tell_apart_what_it_has_merged():
    model = prism(PAIR, {"r": 2})
    assert model.ctmc().passage("x | y").mean == pytest.approx(0.25)
    with pytest.raises(InputError, match="tells apart `a` and `b`"):
        model.ctmc().passage("x")
    assert model.ctmc(keeping="x").passage("x").mean == pytest.approx(0.5)


def test_a_worker_is_sent_the_text_alone():
    text = prism(PAIR, {"r": 2})._text
    assert pickle.loads(pickle.dumps(text)) == text
    assert b"Network" not in pickle.dumps(text)


def test_a_conversion_keeps_the_parameters_open():
    with pytest.warns(ModelWarning, match="`ltl` is left out"):
        text = prism(PAIR, {"T": 1}, properties=PROPERTIES).convert().text
    converted = markovpi_eg.parse(text, {"r": 3})
    assert (converted.measures, converted.parameters) == (["both"], {"r": 3, "T": 1})
    assert converted.check().results == pytest.approx({"soon": (1 - math.exp(-3)) ** 2, "T=? [ F x ]": 1 / 3})


def test_the_command_converts_and_overwrites_no_input(tmp_path):
    (model := tmp_path / "pair.sm").write_text(PAIR)
    (properties := tmp_path / "pair.csl").write_text('"mean": T=? [ F "both" ]')
    assert mpeg("convert", model, "--properties", properties, "--out", properties).exit_code == 2
    found = mpeg_json("convert", model, "--properties", properties, "--out", out := tmp_path / "pair.pi")
    assert found["text"] == out.read_text()
    assert mpeg_json("check", out, "-p", "r=1")["results"] == {"mean": pytest.approx(1.5)}
    assert "a .pi model already" in mpeg("convert", out).stderr


def test_what_makes_several_initial_states_equally_likely_says_so():
    model = prism("ctmc module a x : [0..1]; [] x=0 -> (x'=1); endmodule init true endinit")
    for work in (model.convert, model.imc):
        with pytest.warns(ModelWarning, match="leaves its initial state open"):
            work()


def test_a_question_about_an_action_that_a_conversion_lacks_is_warned_of():
    converted = markovpi_eg.parse(prism("ctmc module a x : bool; [flip] true -> (x'=!x); endmodule").convert().text)
    with pytest.warns(ModelWarning, match="no process mentions the event `flip`"):
        converted.check("S=? [ throughput(flip) > 0 ]")


def test_constants_with_commas_between_them_are_explained():
    assert "once for each" in mpeg("ctmc", "-", "--from", "prism", "-p", "r=1,s=2", stdin=PAIR).stderr
