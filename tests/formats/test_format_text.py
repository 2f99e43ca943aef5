"""Matrix Market, PRISM, CADP and Graphviz files."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.io

import markovpi_eg
from markovpi_eg.errors import InputError, ModelWarning
from markovpi_eg.formats.dot import quoted
from markovpi_eg.formats.endings import AUTOMATON_FORMATS, CHAIN_FORMATS
from markovpi_eg.statespace.chain_data import Automaton
from oracles.known_chains import awkward_ring, chain_of, choice, fork, generator_of, queue

pytestmark = pytest.mark.filterwarnings("ignore:.*`cost` is negative")
needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
CHAINS = [queue(5000), awkward_ring(), fork(), chain_of(2, {(0, 1): 1.0, (1, 0): 1.0}), chain_of(1, {})]


def drawn_texts(source):
    picture = subprocess.run(["dot", "-Tsvg"], input=source.encode(), capture_output=True, check=True)
    assert not picture.stderr
    return [text.text.strip() for text in ElementTree.fromstring(picture.stdout).iterfind(".//{*}text")]


def test_paths_are_checked_beforehand(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.npz, \.mtx, \.tra, \.drn, \.umb or \.dot"):
        CHAIN_FORMATS.check(tmp_path / "Q.aut")
    with pytest.raises(InputError, match=r"must end in \.drn, \.aut or \.dot"):
        AUTOMATON_FORMATS.check(tmp_path / "Q")
    with pytest.raises(InputError, match="folder does not exist"):
        AUTOMATON_FORMATS.check(tmp_path / "missing" / "Q.AUT")
    (tmp_path / "Q.lab").mkdir()
    with pytest.raises(InputError, match=r"Q\.lab: it is a folder"):
        CHAIN_FORMATS.check(tmp_path / "Q.tra")


@pytest.mark.parametrize("data", CHAINS)
def test_scipy_reads_the_exact_generator(tmp_path, data):
    CHAIN_FORMATS.write(tmp_path / "Q.mtx", data)
    assert (tmp_path / "Q.mtx").read_text().startswith("%%MatrixMarket matrix coordinate real general\n")
    assert (scipy.io.mmread(tmp_path / "Q.mtx") != generator_of(data)).nnz == 0


def test_matrix_market_keeps_the_initial_distribution_in_comments(tmp_path):
    with pytest.warns(ModelWarning, match="one of 2 states"):
        CHAIN_FORMATS.write(tmp_path / "Q.mtx", fork(initial={0: 0.25, 2: 0.75}))
    assert "% initial 1 0.25\n% initial 3 0.75\n" in (tmp_path / "Q.mtx").read_text()


def test_prism_files(tmp_path):
    with pytest.warns(ModelWarning, match=r"only self-loops \(1\)"):
        CHAIN_FORMATS.write(tmp_path / "Q.tra", fork(measures={"cost": [0, 2.5, -1]}))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "Q.tra": "3 2\n0 1 1\n0 2 3\n",
        "Q.sta": "(x)\n0:(0)\n1:(1)\n2:(2)\n",
        "Q.lab": '0="init" 1="deadlock"\n0: 0\n1: 1\n',
        "Q.srew": '# Reward structure "cost"\n# State rewards\n3 2\n1 2.5\n2 -1\n',
    }


@pytest.mark.filterwarnings("ignore:.*only self-loops")
@pytest.mark.parametrize("data", CHAINS)
def test_prism_transitions_are_exact(tmp_path, data):
    CHAIN_FORMATS.write(tmp_path / "Q.tra", data)
    sizes, *moves = [tuple(map(float, line.split())) for line in (tmp_path / "Q.tra").read_text().splitlines()]
    entries = generator_of(data).tocoo()
    assert moves == [move for move in zip(*entries.coords, entries.data, strict=True) if move[0] != move[1]]
    assert sizes == (data.states, len(moves))


def test_prism_rewards_get_legal_distinct_names(tmp_path):
    measures = {name: np.ones(3) for name in ("μ", "x'", "x_prime", "S", "minmax", "Rmaxmin")}
    with pytest.warns(ModelWarning, match="initial_probability|self-loops"):
        CHAIN_FORMATS.write(tmp_path / "Q.tra", fork(measures=measures, initial={0: 0.5, 1: 0.5}))
    names = [(tmp_path / f"Q{number}.srew").read_text().split('"')[1] for number in range(1, 8)]
    assert names == ["_u03bc", "x_prime_", "x_prime", "S_", "minmax_", "Rmaxmin_", "initial_probability"]
    assert (tmp_path / "Q.lab").read_text().endswith("0: 0\n1: 0 1\n")


def test_rewards_of_an_earlier_chain_are_pointed_out(tmp_path):
    CHAIN_FORMATS.write(tmp_path / "Q.tra", awkward_ring())
    with pytest.warns(ModelWarning, match=r"Q\.srew is not part of this chain"):
        CHAIN_FORMATS.write(tmp_path / "Q.tra", queue())


@pytest.mark.filterwarnings("ignore:.*PRISM would")
@pytest.mark.parametrize(("one", "several", "shared"), [("Q11", "Q1", "Q11"), ("Q1", "Q", "Q1"), ("Q2", "Q", "Q2")])
@pytest.mark.parametrize("order", [1, -1])
def test_the_rewards_of_another_chain_are_not_replaced(tmp_path, one, several, shared, order):
    first, second = [(tmp_path / f"{one}.tra", awkward_ring()), (tmp_path / f"{several}.tra", queue())][::order]
    CHAIN_FORMATS.write(*first)
    before = {path.name: path.read_text() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=rf"replace .*{shared}\.srew, which PRISM reads with .*{first[0].name}"):
        CHAIN_FORMATS.write(*second)
    CHAIN_FORMATS.write(*first)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before


@pytest.mark.filterwarnings("error:.*srew")
def test_numbered_chains_with_one_measure_each_can_be_written_again(tmp_path):
    for name in ["Q", "Q1", "Q2", "Q11"] * 2:
        CHAIN_FORMATS.write(tmp_path / f"{name}.tra", awkward_ring())
    assert len(list(tmp_path.glob("*.srew"))) == 4


def test_a_reward_that_prism_would_read_with_another_chain_is_pointed_out(tmp_path):
    CHAIN_FORMATS.write(tmp_path / "Q11.tra", queue())
    with pytest.warns(ModelWarning, match=r"Q11\.srew is part of this chain, but .* with .*Q11\.tra"):
        CHAIN_FORMATS.write(tmp_path / "Q1.tra", queue(5))


def test_prism_files_appear_together_or_not_at_all(tmp_path):
    (tmp_path / "Q.tra").write_text("before")
    (tmp_path / "Q2.srew").mkdir()
    with pytest.raises(InputError, match=r"Q2\.srew"):
        CHAIN_FORMATS.write(tmp_path / "Q.tra", queue())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["Q.tra", "Q2.srew"]
    assert (tmp_path / "Q.tra").read_text() == "before"


def test_a_probabilistic_choice_gets_a_state_of_its_own_in_aut_and_a_point_in_dot(tmp_path):
    automaton = Automaton([[{1: 0.25, 2: 0.75}, {2: 1}], [], []], [[], [], []], {}, str)
    AUTOMATON_FORMATS.write(tmp_path / "M.aut", automaton)
    expected = 'des (0, 4, 4)\n(0, "i", 3)\n(0, "i", 2)\n(3, "prob 0.25", 1)\n(3, "prob 0.75", 2)\n'
    assert (tmp_path / "M.aut").read_text() == expected
    AUTOMATON_FORMATS.write(tmp_path / "M.dot", automaton)
    assert 'coin0_0 -> 2 [label=" 0.75 "' in (tmp_path / "M.dot").read_text(encoding="utf-8")


def test_aut_file(tmp_path):
    AUTOMATON_FORMATS.write(tmp_path / "M.aut", Automaton([[{1: 1}], [], []], [[], [(1, 2.0), (2, 1e-7)], []], {}, str))
    expected = 'des (0, 3, 3)\n(0, "i", 1)\n(1, "rate 2.0", 1)\n(1, "rate 0.0000001", 2)\n'
    assert (tmp_path / "M.aut").read_text() == expected


@needs_graphviz
@pytest.mark.parametrize("text", ['a"b', "a\\", r"\N \l \n", "<b>x</b>", "&lt; &", "{a|b}", "(νx) μ'"])
def test_text_stays_text_in_graphviz(text):
    assert drawn_texts(f"digraph {{ a [label={quoted(text)}] }}") == [text]


@needs_graphviz
def test_graphviz_takes_long_and_unprintable_text():
    lines = ['é\\"' * 30] * 200
    label = quoted("\n".join([*lines, "a\0b"]))
    assert drawn_texts(f"digraph {{ a [label={label}] }}") == [*lines, "a b"]


@needs_graphviz
def test_a_drawn_chain(tmp_path):
    data = fork(initial={0: 0.25, 2: 0.75}, measures={"μ'": [0, 1, 2]}, describe="x<y{}>".format)
    CHAIN_FORMATS.write(tmp_path / "Q.dot", data)
    texts = drawn_texts((tmp_path / "Q.dot").read_text("utf-8"))
    assert {"0: x<y0>", "μ' = 2", "0.25", "0.75", "1", "3"} <= set(texts)


@needs_graphviz
def test_a_drawn_automaton(tmp_path):
    AUTOMATON_FORMATS.write(tmp_path / "M.dot", choice())
    texts = drawn_texts((tmp_path / "M.dot").read_text("utf-8"))
    assert {"0: tau.A + tau.B", "slow = 1.5", "2", "3", "4"} <= set(texts)
    assert texts.count("τ") == 2


@pytest.mark.parametrize(("build", "name"), [("ctmc", "Q.drn"), ("ctmc", "Q.tra"), ("imc", "Q.drn")])
def test_a_reward_that_can_be_negative_is_warned_of(tmp_path, build, name):
    model = markovpi_eg.parse("A = (1).(2).A; init A; measure a = count(A); measure profit = a - 0.5;")
    with pytest.warns(ModelWarning, match="`profit` is negative in some states") as caught:
        getattr(model, build)().save(tmp_path / name)
    assert len(caught) == 1
