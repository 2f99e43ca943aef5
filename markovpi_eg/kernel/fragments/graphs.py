"""A canonical order for the vertices of a coloured graph, and the orbits of its automorphisms.

The method is refinement with individualisation, pruned by traces and by the automorphisms found, as in nauty. One
shortcut makes look-alike branches cost one try. Take the vertices that refinement has not yet told from all others,
and call each connected set of them a *branch*. If every branch has one vertex alone in some cell, those vertices are
given places in any order, all at once. If that can be repeated until the end, then by induction any two branches that
meet the same cells are isomorphic: the order made no difference, and the cells were the orbits.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.arrays import columns, integers
from markovpi_eg.kernel.fragments.layout import SEARCH_FULL, Links
from markovpi_eg.kernel.packing import LOW_62, ODD, PAUSED, Integers

_SIZE, _WAITING, _TRACE, _STAMP = range(4)


class Vertices(NamedTuple):
    """By vertex, or by place in the order. A cell is a run of places, named by its first."""

    key: Integers  # the colour at first. Then what its cell is about to be split by, or 0
    first_neighbour: Integers
    order: Integers
    place: Integers
    cell: Integers
    end: Integers  # by cell
    moved: Integers  # by cell
    is_waiting: Integers  # by cell
    waiting: Integers
    touched: Integers
    touched_cells: Integers
    stamp: Integers
    best_order: Integers
    orbit: Integers  # a union-find


class Levels(NamedTuple):
    """The state of the search at each depth."""

    cell: Integers
    chosen: Integers
    best_chosen: Integers
    best_trace: Integers


class Graph(NamedTuple):
    registers: Integers
    vertices: Vertices
    levels: Levels
    edges: Links  # at most half as many as there is room for
    neighbours: Integers
    certificate: Integers
    best_certificate: Integers
    saved: Integers  # the order and the cells at each depth


def new_graph(size: int) -> Graph:
    by_edge = [integers(size) for _ in range(4)]
    return Graph(integers(4), columns(Vertices, size), columns(Levels, size), columns(Links, size), *by_edge)


def find(orbit: Integers, member: int) -> int:
    """The least of an orbit."""
    while orbit[member] != member:
        orbit[member] = orbit[orbit[member]]
        member = orbit[member]
    return member


def join(orbit: Integers, one: int, other: int) -> None:
    one, other = find(orbit, one), find(orbit, other)
    orbit[max(one, other)] = min(one, other)


def label(graph: Graph, size: int, edges: int, effort: Integers) -> int:
    """Fill `best_order` and `orbit`, for the first so many vertices and edges."""
    vertices, levels = graph.vertices, graph.levels
    _prepare(graph, size, edges)
    depth, best_depth, shallowest = 0, -1, size
    while effort[0] >= 0:
        effort[0] -= 4 * (size + edges)
        trace, back = _refine(graph), depth - 1
        if best_depth < 0 or (depth <= best_depth and trace <= levels.best_trace[depth]):
            if trace != levels.best_trace[depth]:
                best_depth, levels.best_trace[depth] = -1, trace
            if 2 * size * (depth + 1) > len(graph.saved):
                return SEARCH_FULL
            saved = 2 * size * depth
            for place in range(size):
                graph.saved[saved + place] = vertices.order[place]
                graph.saved[saved + size + place] = vertices.cell[vertices.order[place]]
            cell = _take_shortcut(graph, effort)
            if cell >= 0:
                levels.cell[depth], levels.chosen[depth], back = cell, -1, depth
            else:
                back, best_depth = _visit_leaf(graph, depth, best_depth), depth
        # All automorphisms so far fix what was chosen above the shallowest level that has had a second try.
        depth = back
        while depth >= 0:
            if levels.chosen[depth] >= 0:
                shallowest = min(shallowest, depth)
            if _choose_next(graph, depth, depth == shallowest):
                break
            depth -= 1
        if depth < 0:
            return 0
        depth += 1
    return PAUSED


def _prepare(graph: Graph, size: int, edges: int) -> None:
    vertices, first = graph.vertices, graph.vertices.first_neighbour
    for vertex in range(size + 1):
        first[vertex] = vertices.is_waiting[vertex] = 0
        vertices.order[vertex] = vertices.orbit[vertex] = vertex
    for edge in range(edges):
        first[graph.edges.one[edge]] += 1
        first[graph.edges.other[edge]] += 1
    for vertex in range(size):
        first[vertex + 1] += first[vertex]
    for edge in range(edges):
        one, other = graph.edges.one[edge], graph.edges.other[edge]
        first[one] -= 1
        first[other] -= 1
        graph.neighbours[first[one]], graph.neighbours[first[other]] = other, one
    graph.registers[_SIZE], graph.registers[_WAITING], graph.registers[_TRACE] = size, 1, 0
    vertices.end[0], vertices.waiting[0], vertices.is_waiting[0] = size, 0, 1
    _split(graph, 0, 0)


def _sort(items: Integers, start: int, end: int, keys: Integers) -> None:
    """Shell's sort."""
    gap = 1
    while 9 * gap < end - start:
        gap = 3 * gap + 1
    while gap:
        for last in range(start + gap, end):
            item, at = items[last], last
            while at - gap >= start and keys[items[at - gap]] > keys[item]:
                items[at] = items[at - gap]
                at -= gap
            items[at] = item
        gap //= 3


def _split(graph: Graph, cell: int, first: int) -> None:
    """Split the places of a cell from `first` on by their keys, and from those before."""
    vertices, registers = graph.vertices, graph.registers
    order, key, ends = vertices.order, vertices.key, vertices.end
    end, start, largest = ends[cell], first, cell
    _sort(order, first, end, key)
    ends[cell] = first
    for place in range(first, end):
        vertex = order[place]
        vertices.place[vertex], vertices.cell[vertex] = place, start
        if place + 1 == end or key[order[place + 1]] != key[vertex]:
            ends[start] = place + 1
            registers[_TRACE] = (registers[_TRACE] ^ registers[_TRACE] >> 31 ^ start << 20 ^ key[vertex]) * ODD & LOW_62
            if place + 1 - start > ends[largest] - largest:
                largest = start
            start = place + 1
        key[vertex] = 0
    # The others tell as much as the largest would, unless the whole cell had yet to be used.
    skipped = cell if vertices.is_waiting[cell] else largest
    while cell < end:
        if cell != skipped:
            vertices.waiting[registers[_WAITING]], vertices.is_waiting[cell] = cell, 1
            registers[_WAITING] += 1
        cell = ends[cell]


def _move_to(vertices: Vertices, vertex: int, place: int) -> None:
    other, old_place = vertices.order[place], vertices.place[vertex]
    vertices.order[old_place], vertices.place[other] = other, old_place
    vertices.order[place], vertices.place[vertex] = vertex, place


def _is_alone(vertices: Vertices, vertex: int) -> bool:
    return bool(vertices.end[vertices.cell[vertex]] == vertices.cell[vertex] + 1)


def _refine(graph: Graph) -> int:
    """Split cells until the vertices of each have equally many neighbours in each. Returns a hash of the splits."""
    vertices, registers = graph.vertices, graph.registers
    while registers[_WAITING]:
        registers[_WAITING] -= 1
        splitter = vertices.waiting[registers[_WAITING]]
        vertices.is_waiting[splitter] = touched = cells = 0
        for place in range(splitter, vertices.end[splitter]):
            vertex = vertices.order[place]
            for at in range(vertices.first_neighbour[vertex], vertices.first_neighbour[vertex + 1]):
                neighbour = graph.neighbours[at]
                if not _is_alone(vertices, neighbour):
                    vertices.touched[touched] = neighbour
                    touched += int(vertices.key[neighbour] == 0)
                    vertices.key[neighbour] += 1
        for at in range(touched):
            cell = vertices.cell[vertices.touched[at]]
            vertices.touched_cells[cells] = cell
            cells += int(vertices.moved[cell] == 0)
            vertices.moved[cell] += 1
            _move_to(vertices, vertices.touched[at], vertices.end[cell] - vertices.moved[cell])
        _sort(vertices.touched_cells, 0, cells, vertices.end)
        for at in range(cells):
            cell = vertices.touched_cells[at]
            _split(graph, cell, vertices.end[cell] - vertices.moved[cell])
            vertices.moved[cell] = 0
    trace: int = registers[_TRACE]
    return trace


def _take_shortcut(graph: Graph, effort: Integers) -> int:
    """Give every vertex a cell of its own and return -1; or return the cell whose vertices must each be tried."""
    vertices, to_try = graph.vertices, -1
    while True:
        graph.registers[_STAMP] += 1
        tops = 0
        for place in range(graph.registers[_SIZE]):
            vertex = vertices.order[place]
            if not _is_alone(vertices, vertex) and vertices.stamp[vertex] != graph.registers[_STAMP]:
                top = _top_of_branch(graph, vertex)
                if top < 0:
                    return -1 - top if to_try < 0 else to_try
                vertices.touched_cells[tops] = top
                tops += int(vertices.cell[vertex] == place)  # once for all the branches that meet these cells
        if tops == 0:
            return -1
        to_try = vertices.touched_cells[0] if to_try < 0 else to_try
        for at in range(tops):
            top = vertices.touched_cells[at]
            for place in range(top, vertices.end[top]):
                vertices.key[vertices.order[place]] = place + 1
            _split(graph, top, top)
        _refine(graph)
        effort[0] -= 4 * graph.registers[_SIZE]


def _top_of_branch(graph: Graph, start: int) -> int:
    """The smallest cell that the branch meets, or -1 less that if it meets it twice."""
    vertices, stamp = graph.vertices, graph.registers[_STAMP]
    vertices.touched[0], vertices.stamp[start] = start, stamp
    top: int = vertices.cell[start]
    done, found, met = 0, 1, 0
    while done < found:
        vertex = vertices.touched[done]
        cell = vertices.cell[vertex]
        excess = (vertices.end[cell] - cell) - (vertices.end[top] - top)
        if excess < 0 or (excess == 0 and cell < top):
            top, met = cell, 0
        done, met = done + 1, met + int(cell == top)
        for at in range(vertices.first_neighbour[vertex], vertices.first_neighbour[vertex + 1]):
            neighbour = graph.neighbours[at]
            if vertices.stamp[neighbour] != stamp and not _is_alone(vertices, neighbour):
                vertices.touched[found], vertices.stamp[neighbour] = neighbour, stamp
                found += 1
    return top if met == 1 else -1 - top


def _visit_leaf(graph: Graph, depth: int, best_depth: int) -> int:
    """Keep the present order if it is the best so far. Returns the depth at which the search goes on."""
    vertices, levels, size = graph.vertices, graph.levels, graph.registers[_SIZE]
    saved = 2 * size * depth
    for place in range(size):
        join(vertices.orbit, graph.saved[saved + place], graph.saved[saved + graph.saved[saved + size + place]])
    length = _certify(graph) if depth else 0
    at = 0
    while depth == best_depth and at < length and graph.certificate[at] == graph.best_certificate[at]:
        at += 1
    if depth == best_depth and at == length:
        for place in range(size):
            join(vertices.orbit, vertices.order[place], vertices.best_order[place])
        back = 0
        while levels.chosen[back] == levels.best_chosen[back]:
            back += 1
        return back
    if depth != best_depth or graph.certificate[at] < graph.best_certificate[at]:
        for at in range(length):
            graph.best_certificate[at] = graph.certificate[at]
        for place in range(size):
            vertices.best_order[place], levels.best_chosen[place] = vertices.order[place], levels.chosen[place]
    return depth - 1


def _certify(graph: Graph) -> int:
    """List the places of the neighbours of each place, ascending. Returns the length."""
    vertices, length = graph.vertices, 0
    first, next_entry = vertices.first_neighbour, vertices.touched
    for place in range(graph.registers[_SIZE]):
        next_entry[vertices.order[place]] = length
        length += first[vertices.order[place] + 1] - first[vertices.order[place]]
    for place in range(graph.registers[_SIZE]):
        for at in range(first[vertices.order[place]], first[vertices.order[place] + 1]):
            graph.certificate[next_entry[graph.neighbours[at]]] = place
            next_entry[graph.neighbours[at]] += 1
    return length


def _choose_next(graph: Graph, depth: int, skips_orbits: bool) -> bool:
    """Go back to a depth, and give the next vertex of its cell a cell of its own. False if none is left."""
    vertices, size, cell = graph.vertices, graph.registers[_SIZE], graph.levels.cell[depth]
    saved, chosen = 2 * size * depth, size
    for place in range(cell, size):
        vertex = graph.saved[saved + place]
        if graph.saved[saved + size + place] != cell:
            break
        if graph.levels.chosen[depth] < vertex < chosen and not (skips_orbits and vertices.orbit[vertex] != vertex):
            chosen = vertex
    if chosen == size:
        return False
    for place in range(size):
        vertex, its_cell = graph.saved[saved + place], graph.saved[saved + size + place]
        vertices.order[place], vertices.place[vertex], vertices.cell[vertex] = vertex, place, its_cell
        vertices.end[its_cell] = place + 1
    graph.levels.chosen[depth], graph.registers[_TRACE], vertices.key[chosen] = chosen, 0, 1
    _move_to(vertices, chosen, vertices.end[cell] - 1)
    _split(graph, cell, vertices.end[cell] - 1)
    return True
