"""Canonical labelling of the names in a multiset of atoms.

Colour refinement settles most cases, and BLISS (Junttila and Kaski, 2007) the rest. BLISS sees an atom's symmetry
only through its orbits on positions and on pairs. Where that says too little, as for an alternating group, the
labellings that BLISS cannot tell apart are searched for the least.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from egraph_rules.extensions import compiled_core
from markovpi_eg.engines.canonical.symmetry import Permutation, PermutationGroup, inverse, permutation_between, permuted
from markovpi_eg.engines.interface import Budget
from markovpi_eg.language.terms import Local

# Long chains need a round for each link, which BLISS does far faster.
_REFINEMENT_ROUNDS = 3


@dataclass(frozen=True, eq=False, slots=True)
class CanonicalForm:
    """A congruence class up to one-to-one renaming of its free `Local` names."""

    number: int
    symmetry: PermutationGroup


class FormAtom(NamedTuple):
    """A form applied to distinct names."""

    form: CanonicalForm
    names: tuple[Local, ...]


_Certificate = tuple[tuple[int, ...], ...]
Key = tuple[int, _Certificate]


class Labelling(NamedTuple):
    key: Key  # equal exactly for multisets that a renaming of free to free and bound to bound names makes equal
    names: tuple[Local, ...]  # the free ones, in canonical order
    automorphisms: list[Permutation]  # generators, on the positions of `names`


class _Edge(NamedTuple):
    form: CanonicalForm
    copies: int
    points: tuple[int, ...]


def label(
    free: Sequence[Local], bound: Sequence[Local], atoms: Sequence[tuple[FormAtom, int]], budget: Budget
) -> Labelling:
    """Label distinct atoms, each with its copies."""
    points = {name: point for point, name in enumerate([*free, *bound])}
    edges = [_Edge(form, copies, tuple([points[name] for name in names])) for (form, names), copies in atoms]
    labels = _refine([0] * len(free) + [1 if free else 0] * len(bound), edges)
    automorphisms: list[Permutation] = []
    if len(set(labels)) < len(labels):
        is_exact = all(edge.form.symmetry.is_full for edge in edges)
        labels, automorphisms = _bliss(labels, edges, with_automorphisms=bool(free) or not is_exact)
        if not is_exact:
            labels, automorphisms = _least_labelling(labels, automorphisms, edges, budget)
    order = inverse(labels)[: len(free)]
    on_labels = [permuted(labels, permuted(automorphism, order)) for automorphism in automorphisms]
    return Labelling((len(free), _certificate(labels, edges)), permuted(free, order), on_labels)


def _certificate(labels: Permutation, edges: list[_Edge]) -> _Certificate:
    rows = [(form.number, copies, *form.symmetry.least(permuted(labels, points))) for form, copies, points in edges]
    return tuple(sorted(rows))


def _ranks(signatures: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    return permutation_between(sorted(set(signatures)), signatures)


def _refine(colours: Sequence[int], edges: list[_Edge]) -> tuple[int, ...]:
    """Split colours by where their points occur. They keep their order, so free names stay before bound ones."""
    for _ in range(_REFINEMENT_ROUNDS):
        if len(set(colours)) == len(colours):
            break
        signatures = []
        for form, copies, points in edges:
            ports = zip(form.symmetry.orbits, permuted(colours, points), strict=True)
            signatures.append((form.number, copies, *[colour for _, colour in sorted(ports)]))
        occurrences: list[list[int]] = [[] for _ in colours]
        for (form, _, points), rank in zip(edges, _ranks(signatures), strict=True):
            for orbit, point in zip(form.symmetry.orbits, points, strict=True):
                occurrences[point].append(rank * len(colours) + orbit)
        colours = _ranks([(colour, *sorted(found)) for colour, found in zip(colours, occurrences, strict=True)])
    return tuple(colours)


def _bliss(
    colours: tuple[int, ...], edges: list[_Edge], with_automorphisms: bool
) -> tuple[Permutation, list[Permutation]]:
    vertices: list[tuple[int, ...]] = [(0, colour) for colour in colours]
    arcs: list[tuple[int, int]] = []
    for form, copies, points in edges:
        hub, first_port = len(vertices), len(vertices) + 1
        vertices += [(1, form.number, copies), *[(2, orbit) for orbit in form.symmetry.orbits]]
        for port, point in enumerate(points, first_port):
            arcs += [(hub, port), (port, point)]
        for kind, orbital in enumerate(form.symmetry.orbitals):
            for i, j in orbital:
                arcs += [(first_port + i, len(vertices)), (len(vertices), first_port + j)]
                vertices.append((3, kind))
    graph = compiled_core("igraph._igraph").GraphBase(len(vertices), arcs, directed=True)
    vertex_colours = _ranks(vertices)
    origins = graph.canonical_permutation(color=vertex_colours)  # since igraph 1.0, the vertex at each place
    order = sorted([vertex for vertex in origins if vertex < len(colours)], key=colours.__getitem__)
    generators = graph.automorphism_group(color=vertex_colours) if with_automorphisms else []
    return inverse(tuple(order)), [tuple(generator[: len(colours)]) for generator in generators]


def _least_labelling(
    start: Permutation, candidates: list[Permutation], edges: list[_Edge], budget: Budget
) -> tuple[Permutation, list[Permutation]]:
    """Walk the certificate's orbit under a group that holds every automorphism. Schreier's lemma yields those."""
    relabellings = [permuted(start, permuted(candidate, inverse(start))) for candidate in candidates]
    seen = {_certificate(start, edges): start}
    automorphisms: dict[Permutation, None] = {}
    reached = [start]
    for labels in reached:
        for relabelling in relabellings:
            budget.spend(len(edges))
            moved = permuted(relabelling, labels)
            first = seen.setdefault(_certificate(moved, edges), moved)
            if first is moved:
                reached.append(moved)
            else:
                automorphisms[permutation_between(first, moved)] = None
    return seen[min(seen)], list(automorphisms)
