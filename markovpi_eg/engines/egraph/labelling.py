"""An order of names that depends only on how they link the parts of a term.

That is canonical graph labelling (Khomenko and Meyer, 2009). Most terms yield to a plain traversal; the rest go to
BLISS (Junttila and Kaski, 2007). The order is advice: the laws do the renaming, and the e-graph compares the results.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from egraph_rules.extensions import compiled_core

Names = tuple[int, ...]
Atom = tuple[int, Names]  # a shape at some names
Colour = tuple[Any, ...]
_ATOM = 2  # how the colour of the vertex at the centre of one starts


class ColouredGraph(NamedTuple):
    """A coloured graph whose first vertices are names."""

    colours: list[Colour]
    edges: list[tuple[int, int]]


@dataclass
class Symmetry:
    """The permutations of a shape's slots that leave it congruent to itself."""

    order: int
    generators: list[Names]
    orbits: Names  # for each slot, the least that it can be moved to
    # A graph with just these automorphisms on the slots, or None if the slots of each orbit can be permuted freely.
    graph: ColouredGraph | None
    _representatives: dict[object, Names] = field(default_factory=dict)

    def arranged(self, names: Names) -> Names:
        """An arrangement of the names that is the same for all rows which the symmetry turns into each other."""
        if self.graph is None:
            pools: dict[int, list[int]] = {}
            for name, orbit in sorted(zip(names, self.orbits, strict=True), reverse=True):
                pools.setdefault(orbit, []).append(name)
            return tuple([pools[orbit].pop() for orbit in self.orbits])
        ascending = sorted(names)
        ranks = tuple([ascending.index(name) for name in names])
        if ranks not in self._representatives:
            marked = ColouredGraph([(-1, rank) for rank in ranks] + self.graph.colours[len(ranks) :], self.graph.edges)
            self._representatives[ranks] = self._representatives.setdefault(_certificate(marked), ranks)
        return tuple([ascending[rank] for rank in self._representatives[ranks]])

    def cosets(self) -> list[tuple[int, Names]]:
        """A chain of stabilisers: slot by slot, a symmetry for each that can replace it while the earlier ones stay.

        There are none if the slots of each orbit can be permuted freely.
        """
        if self.graph is None:
            return []
        bliss, colours = _for_bliss(self.graph)
        slots, found = len(self.orbits), []
        for level in range(slots):
            generators = bliss.automorphism_group(color=colours)
            symmetries, reached = [tuple(range(slots))], {level}
            for symmetry in symmetries:  # which grows meanwhile
                for generator in generators:
                    if generator[symmetry[level]] not in reached:
                        reached.add(generator[symmetry[level]])
                        symmetries.append(tuple([generator[slot] for slot in symmetry]))
            found += [(level, symmetry) for symmetry in symmetries if len(symmetries) > 1]
            colours[level] = max(colours) + 1
        return found


def label(
    atoms: Mapping[Atom, int], fixed: Sequence[int], colours: Mapping[int, int], symmetries: Mapping[int, Symmetry]
) -> tuple[list[int], ColouredGraph | None]:
    """The coloured names in canonical order; and the term's graph, if it may have symmetries."""
    if not symmetries or not any(shape in symmetries for shape, _ in atoms):
        order = _traverse(atoms, fixed)
        if order is not None:
            order = order[len(fixed) :]
            if len(order) < len(colours):
                order += sorted(colours.keys() - order)
            return order, None
    names = [*colours, *fixed]
    graph = _graph(atoms, names, [(0, colour) for colour in colours.values()], symmetries)
    places = _canonical_places(graph)
    return [names[vertex] for vertex in sorted(range(len(colours)), key=places.__getitem__)], graph


def symmetry_of(graph: ColouredGraph, vertices: Sequence[int]) -> Symmetry | None:
    """The symmetry of a shape whose slots are these vertices of its graph."""
    renumbered = list(dict.fromkeys([*vertices, *range(len(graph.colours))]))
    place = {vertex: position for position, vertex in enumerate(renumbered)}
    graph = ColouredGraph(
        [graph.colours[vertex] for vertex in renumbered], [(place[a], place[b]) for a, b in graph.edges]
    )
    slots = len(vertices)
    bliss, colours = _for_bliss(graph)
    moved = dict.fromkeys(tuple(generator[:slots]) for generator in bliss.automorphism_group(color=colours))
    generators = [generator for generator in moved if generator != tuple(range(slots))]
    if not generators:
        return None
    held = [*range(slots), *[slots + colour for colour in colours[slots:]]]
    order = bliss.count_automorphisms(color=colours) // bliss.count_automorphisms(color=held)
    orbits = [0] * slots
    for group in connected(range(slots), [pair for generator in generators for pair in enumerate(generator)]):
        for slot in group:
            orbits[slot] = group[0]
    is_free = order == math.prod(math.factorial(orbits.count(orbit)) for orbit in set(orbits))
    return Symmetry(order, generators, tuple(orbits), None if is_free else graph)


def look_alikes(
    atoms: Mapping[Atom, int],
    fixed: Sequence[int],
    colours: Mapping[int, int],
    symmetries: Mapping[int, Symmetry],
    held: int | None = None,
) -> list[list[int]]:
    """The atoms, by their positions, in the groups that a permutation of the coloured names turns into each other.

    If one is `held`, then it and its names must stay where they are.
    """
    names = [*colours, *fixed]
    graph = _graph(atoms, names, [(0, colour) for colour in colours.values()], symmetries)
    centres = [vertex for vertex, colour in enumerate(graph.colours) if colour[0] == _ATOM]
    if held is not None:
        for vertex in (centres[held], *map(names.index, list(atoms)[held][1])):
            graph.colours[vertex] = (-1, vertex)
    bliss, ranks = _for_bliss(graph)
    position = {centre: at for at, centre in enumerate(centres)}
    generators = bliss.automorphism_group(color=ranks)
    moves = {(at, position[image[centre]]) for image in generators for at, centre in enumerate(centres)}
    return connected(range(len(centres)), [move for move in moves if move[0] != move[1]])


def connected(names: Sequence[int], links: Sequence[Sequence[int]]) -> list[list[int]]:
    """The names in the groups that the links join, each in the given order. Links may hold other names too."""
    groups = {name: [name] for name in names}
    for link in links:
        first = None
        for name in link:
            group = groups.get(name)
            if first is None:
                first = group
            elif group is not None and group is not first:
                if len(group) > len(first):
                    first, group = group, first
                first += group
                for member in group:
                    groups[member] = first
    ordered: dict[int, list[int]] = {}
    for name, group in groups.items():
        ordered.setdefault(group[0], []).append(name)
    return list(ordered.values())


def _traverse(atoms: Mapping[Atom, int], fixed: Sequence[int]) -> list[int] | None:
    """Names in the order of a walk that only ever takes a step without a look-alike. None if it gets stuck."""
    uses: dict[int, dict[tuple[int, int, int], Names]] = {}
    for (shape, names), copies in atoms.items():
        for position, name in enumerate(names):
            key = shape, copies, position
            if (steps := uses.get(name)) is None:
                uses[name] = {key: names}
            else:
                steps[key] = () if key in steps else names
    order = list(fixed)
    places = {name: place for place, name in enumerate(order)}
    total = len(uses.keys() | places.keys()) if fixed else len(uses)
    done = 0
    while len(order) < total:
        if done < len(order):
            steps = uses.get(order[done], {})
            taken = [steps[key] for key in sorted(steps)]
            done += 1
        else:
            starts: dict[tuple[int, ...], Names] = {}
            for (shape, names), copies in atoms.items():
                known = (shape, copies, *[places.get(name, -1) for name in names]) if places else (shape, copies, -1)
                if -1 in known:
                    starts[known] = () if known in starts else names
            taken = [starts[known] for known in sorted(starts)]
            if not any(taken):
                return None
        for names in taken:
            for name in names:
                if name not in places:
                    places[name] = len(order)
                    order.append(name)
    return order


def _graph(
    atoms: Mapping[Atom, int], names: list[int], colours: list[Colour], symmetries: Mapping[int, Symmetry]
) -> ColouredGraph:
    colours += [(1, position) for position in range(len(names) - len(colours))]
    vertex_of = {name: vertex for vertex, name in enumerate(names)}
    edges = []
    for (shape, arguments), copies in atoms.items():
        centre, first = len(colours), len(colours) + 1
        colours.append((_ATOM, shape, copies))
        symmetry = symmetries.get(shape)
        if symmetry and symmetry.graph:
            colours += [(4, shape, colour) for colour in _ranks(symmetry.graph.colours)]
            edges += [(first + a, first + b) for a, b in symmetry.graph.edges]
        else:
            colours += [(3, orbit) for orbit in (symmetry.orbits if symmetry else range(len(arguments)))]
        edges += [(centre, vertex) for vertex in range(first, len(colours))]
        edges += [(first + slot, vertex_of[name]) for slot, name in enumerate(arguments)]
    return ColouredGraph(colours, edges)


def _ranks(colours: list[Colour]) -> list[int]:
    rank = {colour: position for position, colour in enumerate(sorted(set(colours)))}
    return [rank[colour] for colour in colours]


def _for_bliss(graph: ColouredGraph) -> tuple[Any, list[int]]:
    return compiled_core("igraph._igraph").GraphBase(len(graph.colours), graph.edges), _ranks(graph.colours)


def _canonical_places(graph: ColouredGraph) -> list[int]:
    bliss, colours = _for_bliss(graph)
    places = [0] * len(colours)
    for place, vertex in enumerate(bliss.canonical_permutation(color=colours)):
        places[vertex] = place
    return places


def _certificate(graph: ColouredGraph) -> object:
    places = _canonical_places(graph)
    edges = frozenset(frozenset((places[a], places[b])) for a, b in graph.edges)
    return edges, frozenset(zip(places, graph.colours, strict=True))
