"""The kernel's canonical order and orbits, against BLISS."""

import itertools
import random

import igraph
import numpy as np
import pytest

from markovpi_eg.kernel.arrays import ensure
from markovpi_eg.kernel.fragments.graphs import find, label, new_graph
from markovpi_eg.runtime.compiled import interpreted
from support import slow_after

ROOK = igraph.Graph([(a, b) for a, b in itertools.combinations(range(16), 2) if a // 4 == b // 4 or a % 4 == b % 4])
SHRIKHANDE = igraph.Graph(
    [
        (4 * x + y, 4 * ((x + u) % 4) + (y + v) % 4)
        for x in range(4)
        for y in range(4)
        for u, v in ((1, 0), (0, 1), (1, 1))
    ]
)


def hung(*branches):
    """The branches side by side, with every vertex tied to one hub."""
    whole = igraph.disjoint_union(branches)
    return igraph.Graph(whole.get_edgelist() + [(whole.vcount(), vertex) for vertex in range(whole.vcount())])


def labelled(graph, colours):
    """The graph in its canonical order, its orbits, and the effort that this took."""
    size, edges = graph.vcount(), graph.get_edgelist()
    work, effort = new_graph(2 * len(edges) + size + 2), np.array([10**9])
    ensure(work.saved, 2 * size * (size + 1))
    work.vertices.key[:size] = colours
    work.edges.one[: len(edges)], work.edges.other[: len(edges)] = np.array(edges, int).reshape(-1, 2).T
    assert interpreted(label)(work, size, len(edges), effort) == 0
    place = np.argsort(work.vertices.best_order[:size]).tolist()
    form = sorted(zip(place, colours, strict=True)), sorted(sorted((place[a], place[b])) for a, b in edges)
    return form, [int(find(work.vertices.orbit, vertex)) for vertex in range(size)], 10**9 - effort[0]


def check(graph, colours, rng):
    form, orbits, _ = labelled(graph, colours)
    moved = [pair for generator in graph.automorphism_group(color=colours) for pair in enumerate(generator)]
    parts = igraph.Graph(graph.vcount(), moved).connected_components()
    assert orbits == [min(parts[part]) for part in parts.membership]
    for _ in range(3):
        new = rng.sample(range(len(colours)), len(colours))
        shuffled = igraph.Graph(len(colours), [(new[a], new[b]) for a, b in graph.get_edgelist()])
        assert labelled(shuffled, [colours[new.index(vertex)] for vertex in range(len(colours))])[0] == form


def random_graph(rng, depth=2):
    size = rng.randint(1, 7)
    simple = [
        igraph.Graph.Ring(size + 2),
        igraph.Graph.Full(size),
        igraph.Graph.Tree(2 * size, rng.randint(1, 3)),
        igraph.Graph(size, [pair for pair in itertools.combinations(range(size), 2) if rng.random() < 0.4]),
    ]
    if not depth or rng.random() < 0.3:
        return rng.choice(simple)
    branches = [
        branch for _ in range(rng.randint(1, 2)) for branch in [random_graph(rng, depth - 1)] * rng.randint(1, 2)
    ]
    return rng.choice((hung(*branches), igraph.disjoint_union(branches)))


@pytest.mark.parametrize("first", slow_after(1, range(0, 120, 40)))
def test_random_graphs(first):
    for rng in map(random.Random, range(first, first + 40)):
        graph, share = random_graph(rng), rng.choice((0, 0, 0.1))
        check(graph, [int(rng.random() < share) for _ in range(graph.vcount())], rng)


@pytest.mark.parametrize(
    "graph",
    [
        ROOK,
        SHRIKHANDE,
        hung(ROOK, SHRIKHANDE),
        hung(*[igraph.Graph.Ring(size) for size in (3, 3, 6, 4, 8)]),
        igraph.Graph.Full_Bipartite(4, 5),
        igraph.Graph.Lattice([4, 5]),
        *map(igraph.Graph.Famous, ["Petersen", "Frucht", "Heawood", "Coxeter", "Folkman", "Meredith"]),
    ],
)
def test_graphs_that_refinement_cannot_take_apart(graph):
    check(graph, [0] * graph.vcount(), random.Random(1))


def test_look_alike_branches_cost_one_try():
    def effort(branches):
        tree = hung(*[hung(*[igraph.Graph(1)] * 3)] * branches)
        return labelled(tree, [0] * tree.vcount())[2]

    assert effort(100) < 11 * effort(10)
