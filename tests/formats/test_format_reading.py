"""Chains without a model: each format there and back, other tools' files, and what is no generator."""

import gzip
import math

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import markovpi_eg
from markovpi_eg import InputError, ModelWarning, from_generator, load_chain
from markovpi_eg.formats.endings import CHAIN_FORMATS
from oracles.known_chains import awkward_ring, chain_of, fork, generator_of, queue
from support import EXAMPLES, mpeg, mpeg_json

pytestmark = pytest.mark.filterwarnings("ignore:.*(is negative in some|no initial distribution|only self-loops)")

ENDINGS = [".npz", ".mtx", ".tra", ".drn", ".umb"]
SWITCH = np.array([[-1.0, 1.0], [3.0, -3.0]])
WALK = """ctmc
module walk
  x : [-1..1] init -1; odd : bool;
  [up] x<1 -> 1 : (x'=x+1) & (odd'=!odd);
  []   x=0 -> 2 : (x'=-1) & (odd'=!odd);
  []   x=0 -> 3 : true;
endmodule
rewards "cost" true : 1; [up] true : 2; endrewards
label "top" = x=1;"""


def assert_same(chain, data, ending):
    np.testing.assert_allclose(chain.generator.toarray(), generator_of(data).toarray(), rtol=4e-16 * (ending == ".umb"))
    assert chain.initial.tolist() == data.initial.tolist()
    if ending != ".mtx":
        assert chain.deadlocks.tolist() == np.flatnonzero(data.deadlocks).tolist()
        assert [v.tolist() for v in chain.measures.values()] == [v.tolist() for v in data.measures.values()]
        assert list(chain.measures) == list(data.measures) or ending == ".tra"


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    "data",
    [
        queue(130),
        awkward_ring(),
        fork(initial={0: 0.25, 2: 0.75}, measures={"deadlock": [0, 0, 2], **{f"m{n}": [n, 1, 0] for n in range(11)}}),
        chain_of(1, {}, deadlocks=[0]),
    ],
)
def test_a_chain_survives_each_format(tmp_path, ending, data):
    CHAIN_FORMATS.write(tmp_path / f"Q{ending}", data)
    assert_same(load_chain(tmp_path / f"Q{ending}"), data, ending)


@pytest.mark.parametrize("ending", [".umb", ".drn"])
@pytest.mark.parametrize("data", [queue(130), fork(measures={"right": [0, 0, 1.5]})])
def test_a_chain_survives_storm(tmp_path, ending, data):
    stormpy, exporting = pytest.importorskip("stormpy"), pytest.importorskip("stormpy.io")
    CHAIN_FORMATS.write(ours := tmp_path / "ours.umb", data)
    model, name = stormpy.build_model_from_umb(ours), next(iter(data.measures))
    answer = stormpy.model_checking(model, stormpy.parse_property(f'R{{"{name}"}}=? [LRA]')).get_value(0)
    assert answer == pytest.approx(1 if name == "jobs" else 1.125, rel=1e-5)
    getattr(exporting, f"export_to_{ending[1:]}")(model, theirs := tmp_path / f"theirs{ending}")
    chain = load_chain(theirs)
    np.testing.assert_allclose(chain.generator.toarray(), generator_of(data).toarray(), rtol=1e-15)
    assert chain.deadlocks.tolist() == np.flatnonzero(data.deadlocks).tolist()
    assert chain.measures[name].tolist() == data.measures[name].tolist()


@pytest.mark.parametrize("ending", [".umb", ".drn"])
def test_a_model_that_storm_has_built(tmp_path, ending):
    stormpy, exporting = pytest.importorskip("stormpy"), pytest.importorskip("stormpy.io")
    (path := tmp_path / "walk.sm").write_text(WALK)
    options = stormpy.BuilderOptions(build_full=True)
    options.set_build_state_valuations(True)
    model = stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True), options=options)
    getattr(exporting, f"export_to_{ending[1:]}")(model, path := tmp_path / f"walk{ending}")
    assert_is_the_walk(load_chain(path), has_variables=ending == ".umb")


def assert_is_the_walk(chain, has_variables):
    """It goes up three times from the bottom on average, and is in the middle for a third each time."""
    results = chain.check(['T=? [ F "top" ]', 'R{"cost"}=? [ F deadlock ]', "P=? [ X P>0.4 [ X state = 1 ] ]"]).results
    assert list(results.values()) == pytest.approx([4, 4 + 2 * 4, 1])
    if has_variables:
        assert chain.passage("x == 0 and odd").mean == pytest.approx(1)
        assert "x=-1" in chain.states[0]


@pytest.mark.parametrize(
    "transitions",
    [
        "3 5\n0 1 1\n1 0 2\n1 1 3\n1 2 1\n2 2 1\n",
        "# Transitions (CTMC)\r\n3 5\r\n0 1 1 up\r\n1 0 4/2\r\n1 1 3\r\n1 2 1.0 up\r\n2 2 1",
        "3 5\n0 1:1:up\n1 2:0 3:1 1:2:up\n2 1:2\n",
    ],
)
def test_prisms_files(tmp_path, transitions):
    files = {
        "Q.tra": transitions,
        "Q.lab": '# Labels\n0="init" 1="deadlock" 2="top"\n0: 0\n2: 1 2\n',
        "Q.sta": "(x,odd)\n0:(-1,false)\n1:(0,true)\n2:(1,false)\n",
        "Q1.srew": '# Reward structure "cost"\n3 3\n0 1\n1 1\n2 1\n',
        "Q1.trew": "3 2\n0 1 2\n1 2 2\n",
        "Q2.trew": "3 0\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    chain = load_chain(tmp_path / "Q.tra")
    assert list(chain.measures) == ["cost", "reward2", "top"]
    assert_is_the_walk(chain, has_variables=True)


def test_several_initial_states_are_not_averaged(tmp_path):
    (tmp_path / "Q.tra").write_text("3 2\n0 2 1\n1 2 4\n")
    (tmp_path / "Q.lab").write_text('0="init"\n0: 0\n1: 0\n')
    chain = load_chain(tmp_path / "Q.tra")
    results = chain.check(["T=? [ F deadlock ]", "T<0.5 [ F deadlock ]"]).results
    assert list(results.values()) == [pytest.approx([0.25, 1]), False]
    with pytest.raises(InputError, match="initial state open"):
        chain.transient([1])


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr", "dense.mtx", "sparse.mtx"])
def test_what_scipy_saves(tmp_path, layout):
    matrix = scipy.sparse.coo_array(SWITCH.astype(np.int32))
    if layout.endswith(".mtx"):
        scipy.io.mmwrite(path := tmp_path / layout, SWITCH if "dense" in layout else matrix)
    else:
        scipy.sparse.save_npz(path := tmp_path / "Q.npz", matrix.asformat(layout))
    with pytest.warns(ModelWarning, match="names no initial state"):
        assert load_chain(path).steady().likeliest == pytest.approx({"state 0": 0.75, "state 1": 0.25})


def test_a_generator_in_memory():
    chain = from_generator(SWITCH.tolist(), initial=1, measures={"off": [False, True]})
    assert chain.transient([0.5]).measures["off"] == pytest.approx([0.25 + 0.75 * math.exp(-2)])
    matrix = scipy.sparse.csc_matrix(SWITCH)
    assert from_generator(matrix, initial=[0.5, 0.5]).passage("state == 1").mean == pytest.approx(0.5)
    assert (matrix.toarray() == SWITCH).all()


def test_a_rounded_diagonal_is_worked_out_again():
    assert from_generator([[-0.3333333, 1 / 3], [0, 0]]).generator[0, 0] == -1 / 3


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ([SWITCH.T], "row 0 sums to 2, and not to 0. Its columns do"),
        ([[[0.5, 0.5], [1, 0]]], "as in a chain in discrete time"),
        ([[[0, 0], [3, 0]]], "row 1 sums to 3.*The diagonal must"),
        ([-SWITCH], "row 0 has -1 in column 1"),
        ([[[0, 0], [np.nan, 0]]], "row 1 has nan in column 0"),
        ([[[0, 0, 0], [0, 0, 0]]], r"its shape is \(2, 3\)"),
        ([[[0, 0], [0]]], "rows of different lengths"),
        ([SWITCH * 1j], "not real numbers"),
        ([np.zeros((0, 0))], "has 0 states"),
        ([SWITCH, 2], "no state 2"),
        ([SWITCH, [1, 1]], "no distribution"),
        ([SWITCH, [1.5, -0.5]], "one is negative"),
        ([SWITCH, 0, [1, 2]], "must map names to values"),
        ([SWITCH, 0, {"m": [1]}], "a number for each of the 2 states"),
        ([SWITCH, 0, {"m": [1, np.inf]}], "in state 1, `m` is not finite"),
    ],
)
def test_what_is_no_generator_is_refused_with_the_row_and_the_reason(arguments, says):
    with pytest.raises(InputError, match=says):
        from_generator(*arguments)


MARKET = "%%MatrixMarket matrix coordinate real general\n"
DIRECT = "@type: CTMC\n@parameters\n\n@reward_models\n\n@nr_states\n2\n@model\n"


@pytest.mark.parametrize(
    ("ending", "text", "says"),
    [
        (".mtx", MARKET + "2 2 1\n2 1 3\n", "row 2 sums to 3"),
        (".mtx", MARKET + "2 2 2\n1 1 -0,5\n1 2 0,5\n", "Q.mtx:3: expected an entry"),
        (".mtx", MARKET + "2 2 3\n1 1 -1\n1 2 1\n", "damaged"),
        (".mtx", MARKET + "2 2 1\n1 3 1\n", "damaged"),
        (".mtx", MARKET + "9000000000 9000000000 0\n", "a chain has from 1 to"),
        (".mtx", MARKET.replace("real", "pattern") + "1 1 1\n1 1\n", "`pattern`"),
        (".mtx", "1 2 3", "not in Matrix Market's format"),
        (".tra", "2 2\n0 1 1\n", "should have 2 entries, but has 1"),
        (".tra", "2 1\n0 2 1\n", "the states go from 0 to 1"),
        (".tra", "2 1\n0 1 -1\n", "state 0 leads to 1 at the rate -1"),
        (".tra", "2 1\n\n0 1 1 000\n", "Q.tra:3: expected `source target rate`"),
        (".tra", "2 2 2\n0 0 1 1\n", "Q.tra:1: expected the numbers of states"),
        (".tra", "# Transitions (DTMC)\n1 1\n0 0 1\n", "of the type DTMC"),
        (".drn", DIRECT.replace("CTMC", "MDP"), "of the type MDP"),
        (".drn", DIRECT.replace("s\n\n", "s\np\n", 1), "has parameters"),
        (".drn", DIRECT + "state 0 !1 init\naction 0\n1 : 1\n", "should have 2 states"),
        (".drn", DIRECT + "state 0 !2 init\naction 0\n1 : 1\nstate 1\n", "state 0 has the exit rate 2"),
        (".drn", DIRECT + "state 0 !1\naction 0\n1 : 1\naction 1\n", "Q.drn:12: expected"),
        (".umb", "no archive", "no UMB file"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, ending, text, says):
    (path := tmp_path / f"Q{ending}").write_text(text)
    result = mpeg("steady", path)
    assert result.exit_code == 2 and says in result.stderr, result.stderr


def test_a_umb_file_may_be_compressed_but_not_cut_short(tmp_path):
    CHAIN_FORMATS.write(path := tmp_path / "Q.umb", queue())
    whole = path.read_bytes()
    path.write_bytes(gzip.compress(whole))
    assert_same(load_chain(path), queue(), ".umb")
    for end in range(0, len(whole.rstrip(b"\0")), 256):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match="damaged"):
            load_chain(path)


@pytest.mark.parametrize("ending", ENDINGS[2:])
def test_the_commands_take_a_chain(tmp_path, ending):
    model, saved = EXAMPLES / "clients.pepa", tmp_path / f"Q{ending}"
    sizes = mpeg_json("ctmc", model, "-p", "clients=5", "--out", tmp_path / "Q.npz")
    assert mpeg_json("ctmc", tmp_path / "Q.npz", "--out", saved) == sizes
    for key, (command, *options) in {
        "measures": ["steady", "--lump"],
        "cumulative": ["transient", "--time", "2", "--measure", "Waiting"],
        "mean": ["passage", "--until", "Waiting > 1"],
        "results": ["check", "S=? [ Waiting > 0 ]"],
    }.items():
        found, expected = (
            mpeg_json(command, saved, *options)[key],
            mpeg_json(command, model, "-p", "clients=5", *options)[key],
        )
        assert np.allclose(
            *[list(v.values()) if isinstance(v, dict) else v for v in (found, expected)], rtol=1e-9, atol=0
        )
    assert "no model" in mpeg("simulate", saved, "--time", "1").stderr
    with pytest.raises(InputError, match="is a saved chain"):
        markovpi_eg.load(saved)


def test_a_quoted_name_is_the_label_in_a_condition_and_the_reward_in_braces(tmp_path):
    states = "state 0 !1 [1] init\naction 0\n1 : 1\nstate 1 !1 [5] busy\naction 0\n0 : 1\n"
    (path := tmp_path / "Q.drn").write_text(DIRECT.replace("models\n", "models\nbusy") + states)
    queries = ['S=? [ "busy" ]', 'R{"busy"}=? [ S ]', "S=? [ state = 1 ]"]
    for options in ([], ["--lump"]):
        assert list(mpeg_json("check", path, *queries, *options)["results"].values()) == pytest.approx([0.5, 3, 0.5])


def test_a_name_with_a_space_reads_back_from_storms_format(tmp_path):
    from_generator(SWITCH, measures={"is off": [0, 1]}).save(tmp_path / "Q.drn")
    assert list(load_chain(tmp_path / "Q.drn").steady().measures.values()) == pytest.approx([0.25])


def test_a_leftover_file_of_transition_rewards_is_named(tmp_path):
    (tmp_path / "Q.trew").write_text("2 0\n")
    with pytest.warns(ModelWarning, match=r"Q\.trew is not part of this chain"):
        from_generator(SWITCH, measures={"off": [0, 1]}).save(tmp_path / "Q.tra")
