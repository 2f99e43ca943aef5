"""Places the nodes of a graph near where they were: stress majorization, with a tether to each former place.

A link has length 1, or more if many others share one of its ends.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import igraph
import numpy as np
from numpy.typing import NDArray

Places = dict[str, tuple[float, float]]

STRIDE = 0.3  # the furthest that a tethered node moves
_APART = 1.25  # nodes that no way joins push each other off to this distance
_ROOM = 6  # for so many nodes at distance 1 from another
_ROUNDS, _TETHER, _GOLDEN_ANGLE = 150, 0.6, 2.399963


def laid_out(
    nodes: Sequence[str], links: Collection[tuple[str, str]], hints: Mapping[str, tuple[float, float]], kept: set[str]
) -> Places:
    """A node starts at its hint, or else beside its neighbours. Those that are `kept` stay near their hints."""
    if not nodes:
        return {}
    numbers = {node: number for number, node in enumerate(nodes)}
    graph = igraph.Graph(len(nodes), [(numbers[one], numbers[other]) for one, other in links])
    is_kept = np.array([node in kept for node in nodes])
    start = _beside_the_others(graph, [hints.get(node) for node in nodes], is_kept) if hints else _afresh(graph)
    spans = [max(1, *[degree / _ROOM for degree in graph.degree(ends)]) for ends in graph.get_edgelist()]
    distances = np.array(graph.distances(weights=spans or None), np.float64)
    is_joined = np.isfinite(distances)
    distances[~is_joined] = _APART
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    places = start
    for _ in range(_ROUNDS):
        offsets = places[:, None] - places
        lengths = np.maximum(np.hypot(offsets[..., 0], offsets[..., 1]), 1e-9)
        # Nodes that nearly touch count as much as a link does, however far apart they are in the graph.
        pulls = np.where(lengths < 0.8, 4 * (distances > 0), weights * (is_joined | (lengths < _APART)))
        wanted = np.where(lengths < 0.8, 1, distances)
        votes = (pulls[..., None] * (places + offsets * (wanted / lengths)[..., None])).sum(axis=1)
        tether = np.where(is_kept, _TETHER, 1e-9)[:, None]
        places = (places + (votes + tether * start) / (pulls.sum(axis=1)[:, None] + tether)) / 2
        moved = np.maximum(np.hypot(*(places - start).T), STRIDE)
        places = np.where(is_kept[:, None], start + (places - start) * (STRIDE / moved)[:, None], places)
    return {node: (x, y) for node, (x, y) in zip(nodes, places.tolist(), strict=True)}


def _afresh(graph: igraph.Graph) -> NDArray[np.float64]:
    """Each connected part by Kamada and Kawai's method, lying flat; and the parts in rows."""
    places, parts = np.zeros((graph.vcount(), 2)), graph.connected_components()
    x = y = height = 0.0
    for members, part in zip(parts, parts.subgraphs(), strict=True):
        points = np.array(part.layout_kamada_kawai(seed=part.layout_circle().coords).coords)
        if edges := part.get_edgelist():
            points -= points.mean(axis=0)
            link_length = np.mean([np.hypot(*(points[a] - points[b])) for a, b in edges])
            points = points @ np.linalg.svd(points)[2].T / link_length
        points -= points.min(axis=0)
        if x > 1.3 * np.sqrt(graph.vcount()):
            x, y, height = 0, y + height, 0
        places[members] = points + np.array([x, y])
        x, height = x + points[:, 0].max() + _APART, max(height, points[:, 1].max() + _APART)
    return places


def _beside_the_others(
    graph: igraph.Graph, hints: list[tuple[float, float] | None], is_kept: NDArray[np.bool_]
) -> NDArray[np.float64]:
    places = np.array([hint or (np.nan, np.nan) for hint in hints], np.float64)
    is_placed = is_kept.copy()
    centre = places[is_kept].mean(axis=0) if is_kept.any() else np.zeros(2)
    waiting = np.flatnonzero(~is_kept).tolist()
    while waiting:
        node = max(waiting, key=lambda node: int(is_placed[graph.neighbors(node)].sum()))
        waiting.remove(node)
        near = [other for other in graph.neighbors(node) if is_placed[other]]
        base = places[near].mean(axis=0) if near else places[node] if hints[node] else centre
        # Of some spots around there, the one with the most room.
        angles = _GOLDEN_ANGLE * (node + np.arange(16))
        spots = base + np.column_stack([np.cos(angles), np.sin(angles)]) * (0.5 if len(near) > 1 else 1)
        room = (1 / (1e-3 + ((spots[:, None] - places[is_placed]) ** 2).sum(axis=2))).sum(axis=1)
        places[node], is_placed[node] = spots[np.argmin(room)], True
    return places
