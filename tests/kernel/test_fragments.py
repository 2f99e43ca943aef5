"""Chains whose states are counted by known numbers, and fragments that are hard to put in order."""

import itertools
import math

import pytest

import markovpi_eg
from markovpi_eg import LimitError, NondeterminismError
from markovpi_eg.kernel import packed_table
from support import EXAMPLES, assert_same_chain

# A link between two names that goes on at rate 1 and off at rate 2, so that a third of all are on in the long run.
DIRECTED = "Off(x,y) = (1).On(x,y) + x<y>; On(x,y) = (2).Off(x,y) + x<y>;"
UNDIRECTED = "Off(x,y) = (0.5).On(x,y) + (0.5).On(y,x); On(x,y) = (1).Off(x,y) + (1).Off(y,x) + x<y> + y<x>;"


def linked(links, constant="Off"):
    names = sorted({name for link in links for name in link})
    parts = " | ".join(f"{constant}({','.join(f'n{name}' for name in link)})" for link in links)
    return f"(new {', '.join(f'n{name}' for name in names)})({parts})"


def ring(size):
    return [(at, (at + 1) % size) for at in range(size)]


@pytest.mark.parametrize(
    ("definitions", "links", "classes"),
    [
        pytest.param(UNDIRECTED, list(itertools.combinations(range(4), 2)), 11, id="graphs on 4 vertices"),
        pytest.param(UNDIRECTED, list(itertools.combinations(range(6), 2)), 156, id="graphs on 6 vertices"),
        pytest.param(DIRECTED, list(itertools.permutations(range(4), 2)), 218, id="digraphs on 4 vertices"),
        pytest.param(DIRECTED, ring(10), 108, id="necklaces of 10 beads"),
        pytest.param(UNDIRECTED, ring(10), 78, id="bracelets of 10 beads"),
        pytest.param(DIRECTED, list(itertools.product(range(3), range(3, 6))), 36, id="3 by 3 binary matrices"),
        pytest.param(DIRECTED, [(0, leaf) for leaf in range(1, 41)], 41, id="a star"),
        pytest.param(DIRECTED, [(child // 2, child) for child in range(2, 8)], 21, id="a binary tree"),
    ],
)
def test_links_that_go_on_and_off(definitions, links, classes):
    chain = markovpi_eg.parse(f"{definitions} init {linked(links)}; measure on = count(On);").ctmc()
    assert len(chain.states) == classes
    steady = chain.steady()
    assert steady.measures["on"] == pytest.approx(len(links) / 3, rel=1e-10)
    assert steady.distribution[0] == pytest.approx((2 / 3) ** len(links), rel=1e-9)


def test_strongly_regular_graphs_with_the_same_parameters_stay_apart():
    cells = list(itertools.product(range(4), repeat=2))
    rook = [(4 * a + b, 4 * c + d) for (a, b), (c, d) in itertools.combinations(cells, 2) if a == c or b == d]
    shrikhande = [(4 * a + b, 4 * ((a + u) % 4) + (b + v) % 4) for a, b in cells for u, v in ((1, 0), (0, 1), (1, 1))]
    renamed = [((7 * b + 3) % 16, (7 * a + 3) % 16) for a, b in reversed(shrikhande)]
    ways = " + ".join(f"({rate}).{linked(links, 'E')}" for rate, links in ((1, rook), (2, shrikhande), (4, renamed)))
    chain = markovpi_eg.parse(f"E(x,y) = x<> + y<>; init {ways};").ctmc()
    assert sorted(chain.generator.toarray()[0]) == [-7, 1, 6]


def test_a_shape_with_only_the_rotations_of_its_names():
    """Marking the names of one component that can turn, but not be reflected, counts necklaces again."""
    names = [f"n{at}" for at in range(6)]
    turning = " + ".join(f"{names[a]}<{names[b]}>" for a, b in ring(6))
    beads = " | ".join(f"Off({name})" for name in names)
    text = f"Off(x) = (1).On(x) + x<>; On(x) = (2).Off(x) + x<>; init (new {', '.join(names)})(({turning}) | {beads});"
    assert len(markovpi_eg.parse(text).ctmc().states) == 14


def test_the_terminals_and_the_processors_of_the_hub_change_places():
    """A processor is idle with 0 to N terminals resting, or serves one while the others think, wait or rest."""
    size = 6
    one = size + 1 + math.comb(size + 1, 2)
    assert len(markovpi_eg.load(EXAMPLES / "hub.pi", {"N": size}).ctmc().states) == math.comb(one + 1, 2)


def cells(cell, count):
    """Cells that differ, are tied to one name, and all get going in one instant."""
    return (
        f"Wait[i](hub) = hub<>.(i).0; Cell[i](hub) = {cell}; init (1).(new hub @ 1) par i in 1..{count}: Cell[i](hub);"
    )


@pytest.mark.parametrize(
    "cell",
    [
        "tau.Wait[i](hub)",
        "(new x)(x<> | x().Wait[i](hub) | x<hub>)",
        "(new x)(x<> | x<>.a<hub> | x().x().Wait[i](hub))",
        "tau.Wait[i](hub) + tau.tau.Wait[i](hub)",
        "go[i]<> | go[i]().Wait[i](hub)",
        "go[i]<>.a<hub> | go[i]().Wait[i](hub)",
    ],
)
@pytest.mark.parametrize("scheduler", [None, "uniform"])
@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
def test_independent_reactions_in_one_fragment_do_not_cost_their_interleavings(cell, scheduler):
    text = cells(cell, 18)
    assert len(markovpi_eg.parse(text).ctmc(scheduler=scheduler, max_states=100).states) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
def test_independent_choices_in_one_fragment_keep_their_probabilities():
    coins = cells("tau.a<hub> + tau.b<hub> + tau.b<hub> + c[i]<>", 14) + "measure heads = count(a!);"
    with pytest.raises(NondeterminismError):
        markovpi_eg.parse(coins).ctmc()
    model = markovpi_eg.parse(coins)
    chain = model.ctmc(scheduler="uniform", max_states=100)
    expected = [math.comb(14, heads) * 2 ** (14 - heads) / 3**14 for heads in chain.measures["heads"][1:].astype(int)]
    assert chain.generator.toarray()[0, 1:] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["philosophers", "handover", "polymer"])
def test_moves_that_are_forgotten_are_made_again(name, monkeypatch):
    model = markovpi_eg.load(path := EXAMPLES / f"{name}.pi")
    monkeypatch.setattr(packed_table, "_FEWEST_MOVES_KEPT", 4)
    assert_same_chain(path.read_text(encoding="utf-8"), model.ctmc(), model.ctmc(engine="canonical"))


def test_a_growing_fragment_meets_the_limit_on_terms():
    model = markovpi_eg.parse("Tip(x) = (1).(new y)(x<y> | Tip(y)); init (new x) Tip(x);")
    with pytest.raises(LimitError, match=r"--max-terms.*One fragment keeps growing"):
        model.ctmc(max_terms=150)
