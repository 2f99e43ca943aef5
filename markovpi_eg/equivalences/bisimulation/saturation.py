"""Weak bisimilarity is strong bisimilarity on the graph of weak transitions (Kanellakis and Smolka).

TIME counts as a visible action. That is Hermanns' clause for delays: a stable state is matched by silent steps to a
stable state with the same rates. A state that cannot reach a stable one has no weak TIME edge.
"""

from __future__ import annotations

from collections.abc import Iterable

import igraph

from markovpi_eg.equivalences.bisimulation.graph import TAU, TransitionGraph
from markovpi_eg.runtime import progress

_WORK_PER_STATE, _LEAST_WORK = 100, 100_000


def saturate(graph: TransitionGraph, max_states: int) -> TransitionGraph:
    """Nodes keep their numbers. One is unfinished if silent steps reach an unfinished node, or the work runs out."""
    max_work = _WORK_PER_STATE * max_states + _LEAST_WORK
    silent = [[target for action, target in edges if action == TAU] for edges in graph.edges]
    weak = TransitionGraph(graph.roots, [[] for _ in graph.edges], graph.races, graph.unfinished & graph.races.keys())
    work = 0

    def closure(starts: Iterable[int]) -> list[int]:
        nonlocal work
        reached = list(dict.fromkeys(starts))
        seen = set(reached)
        for node in reached:
            work += 1 + len(silent[node])
            for target in silent[node]:
                if target not in seen:
                    seen.add(target)
                    reached.append(target)
        return reached

    queue = list(dict.fromkeys(graph.roots))
    queued = set(queue)
    for done, node in enumerate(queue):
        if not done % 4096:
            progress.report(f"comparing: weak transitions of {done:,} states")
        if node not in graph.races:
            starts: dict[int, list[int]] = {TAU: [node]}
            for between in closure([node]) if work < max_work else ():
                work += len(graph.edges[between])
                for action, target in graph.edges[between]:
                    starts.setdefault(action, []).append(target)
            for action, targets in starts.items():
                reached = closure(targets) if work < max_work else targets
                weak.edges[node] += [(action, target) for target in reached]
                if work >= max_work or (action == TAU and not graph.unfinished.isdisjoint(reached)):
                    weak.unfinished.add(node)
        for target in [*[target for _, target in weak.edges[node]], *graph.races.get(node, ())]:
            if target not in queued:
                queued.add(target)
                queue.append(target)
    return weak


def contracted(graph: TransitionGraph) -> TransitionGraph:
    """Let one node stand for each cycle of taus, and skip nodes that have nothing but a tau to one other node."""
    taus = [(node, target) for node, edges in enumerate(graph.edges) for action, target in edges if action == TAU]
    components = igraph.Graph(len(graph.edges), taus, directed=True).connected_components("strong").membership
    first: dict[int, int] = {}
    stand_in = [first.setdefault(component, node) for node, component in enumerate(components)]
    edges: list[dict[tuple[int, int], None]] = [{} for _ in graph.edges]
    for node, leaving in enumerate(graph.edges):
        edges[stand_in[node]].update(dict.fromkeys([(action, stand_in[target]) for action, target in leaving]))
        edges[stand_in[node]].pop((TAU, stand_in[node]), None)
    unfinished = {stand_in[node] for node in graph.unfinished}
    for node, merged in enumerate(edges):
        if len(merged) == 1 and node not in unfinished and (only := next(iter(merged)))[0] == TAU:
            stand_in[node] = only[1]
    for node in range(len(stand_in)):
        path = [node]
        while stand_in[path[-1]] != path[-1]:
            path.append(stand_in[path[-1]])
        for skipped in path:
            stand_in[skipped] = path[-1]
    races = {race: graph.rates_into(race, stand_in) for race in graph.races}
    left, right = graph.roots
    redirected = [[(action, stand_in[target]) for action, target in merged] for merged in edges]
    return TransitionGraph((stand_in[left], stand_in[right]), redirected, races, unfinished)
