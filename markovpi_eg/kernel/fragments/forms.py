"""Splits the soup into fragments, spells each in one way for all its renamings, and numbers it.

A spelling lists the components. For each it has twice the kind, plus 1 if its copies follow, and then its names: a
fixed one as an odd number, and a bound one as twice its rank of first occurrence, followed by its rate the first time.

Most fragments have no name that stands twice in one role. A walk from any component then has no choice to make, and
the least spelling from those of the rarest kind is taken. The other fragments are drawn as graphs, for `graphs`.
"""

from __future__ import annotations

from markovpi_eg.kernel.fragments.graphs import Graph, find, join, label
from markovpi_eg.kernel.fragments.layout import COMPONENTS, GRAPH_FULL, STAMP, USES
from markovpi_eg.kernel.fragments.soup import arrange
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.keys import append, intern
from markovpi_eg.kernel.packing import KEYS, PAUSED, STORE_FULL, UNKNOWN, Integers
from markovpi_eg.kernel.words import add_word
from markovpi_eg.statespace.space import SHIFT

_WORSE, _SAME = -1, 0
_BOUND, _FIXED, _COPIES, _OF_A_KIND = range(4)  # the remainders of the colours of vertices


def split(work: Work, words: Integers, start: int) -> int:
    """Write the soup as a state. Returns its end. There must be room for a word a component."""
    soup, end = work.soup, start
    work.effort[0] -= 8 + soup.registers[COMPONENTS] + soup.registers[USES]
    soup.registers[STAMP] += 1
    stamp = soup.registers[STAMP]
    for component in range(soup.registers[COMPONENTS]):
        if soup.components.copies[component] and soup.components.gathered[component] != stamp:
            kind, copies = soup.components.kind[component], soup.components.copies[component]
            if work.catalogue.kinds.slots[kind]:
                size, names, is_rigid = gather(work, component, stamp)
                if names:
                    copies = soup.names.times[soup.piece.names[0]]
                else:
                    soup.components.copies[component] = 1
                fragment = _number(work, size, _spell(work, size, names, is_rigid))
            else:
                fragment = fragment_of_kind(work, kind)
            if fragment < 0:
                return fragment
            end = add_word(words, start, end, fragment << SHIFT | copies)
    return end if work.effort[0] >= 0 else PAUSED


def fragment_of_kind(work: Work, kind: int) -> int:
    """A kind without slots needs no look-up."""
    kinds, store, code = work.catalogue.kinds, work.store, work.soup.best_code
    if kinds.fragment[kind] == 0:
        code[0], end = 2 * kind, store.content_starts[store.fragments.registers[KEYS]]
        fragment = append(store.fragments, code, 1) if end < len(store.contents) else STORE_FULL
        if fragment < 0:
            return fragment
        store.contents[end], kinds.fragment[kind] = kind << SHIFT | 1, fragment + 1
        _record(work, fragment, end + 1, 1, 0 if kinds.only_waits[kind] else UNKNOWN)
    return int(kinds.fragment[kind]) - 1


def find_orbits(work: Work, fragment: int, first: int) -> int:
    """Set `orbit_size` for a fragment that is the soup's components from `first` on."""
    soup = work.soup
    if not work.store.is_symmetric[fragment]:
        return 0
    for component in range(first, soup.registers[COMPONENTS]):
        soup.components.orbit_size[component] = 0
    soup.registers[STAMP] += 1
    size, names, is_rigid = gather(work, first, soup.registers[STAMP])
    length = _spell(work, size, names, is_rigid)
    for position in range(size if length >= 0 else 0):
        soup.components.orbit_size[soup.piece.members[find(soup.piece.orbit, position)]] += 1
    return length


def gather(work: Work, start: int, stamp: int) -> tuple[int, int, bool]:
    """Make the piece of what bound names tie to a component. Returns its sizes, and whether walks have no choice."""
    kinds, soup = work.catalogue.kinds, work.soup
    components, uses, piece = soup.components, soup.uses, soup.piece
    piece.members[0], components.gathered[start] = start, stamp
    position, size, names, is_rigid = 0, 1, 0, True
    while position < size:
        component = piece.members[position]
        components.position[component] = piece.orbit[position] = position
        kind, first = components.kind[component], components.first_use[component]
        is_rigid &= kinds.is_symmetric[kind] == 0
        for own in range(first, first + kinds.slots[kind]):
            name = uses.name[own]
            if name >= 0 and soup.names.gathered[name] != stamp:
                soup.names.gathered[name], piece.names[names] = stamp, name
                names += 1
                use, last_role = soup.names.first_use[name], -1
                while use >= 0:
                    other = uses.owner[use]
                    if components.copies[other]:
                        is_rigid &= uses.role[use] != last_role
                        last_role = uses.role[use]
                        piece.members[size] = other
                        size += int(components.gathered[other] != stamp)
                        components.gathered[other] = stamp
                    use = uses.next[use]
        position += 1
    return size, names, is_rigid or names == 0


def _spell(work: Work, size: int, names: int, is_rigid: bool) -> int:
    """Put the spelling of the piece in `best_code`, and its orbits in `orbit`. Returns the length."""
    soup, tally = work.soup, work.by_kind.tally
    piece, kind_of = soup.piece, soup.components.kind
    if not is_rigid:
        return _spell_by_graph(work, size, names)
    rarest, length, counted = kind_of[piece.members[0]], 0, size if size > 1 else 0
    for position in range(counted):
        tally[kind_of[piece.members[position]]] += 1
    for position in range(counted):
        kind = kind_of[piece.members[position]]
        rarest = kind if tally[kind] << 32 | kind < tally[rarest] << 32 | rarest else rarest
    for position in range(counted):
        tally[kind_of[piece.members[position]]] = 0
    for position in range(size):
        if kind_of[piece.members[position]] == rarest and piece.orbit[position] == position:
            piece.queue[0] = piece.members[position]
            verdict = _walk(work, soup.uses.name, 1, length > 0)
            if verdict == _SAME:
                for at in range(size):
                    places = soup.components.position
                    join(piece.orbit, places[piece.queue[at]], places[piece.best_queue[at]])
            length = max(length, verdict)
            if work.effort[0] < 0:
                return PAUSED
    return length


def _walk(work: Work, name_at: Integers, queued: int, has_rival: bool) -> int:
    """Spell the queued components, and then those that their names lead to. A better spelling is kept, by length."""
    slots, soup = work.catalogue.kinds.slots, work.soup
    components, uses, names, queue = soup.components, soup.uses, soup.names, soup.piece.queue
    code, best = soup.code, soup.best_code
    soup.registers[STAMP] += 1
    stamp = soup.registers[STAMP]
    for at in range(queued):
        components.walked[queue[at]] = stamp
    done = length = compared = labels = 0
    while done < queued:
        component = queue[done]
        kind, copies, first = components.kind[component], components.copies[component], components.first_use[component]
        code[length], code[length + 1] = 2 * kind + int(copies > 1), copies
        done, length = done + 1, length + 1 + int(copies > 1)
        for own in range(first, first + slots[kind]):
            name = name_at[own]
            if name < 0 or names.walked[name] == stamp:
                code[length] = -2 * name - 1 if name < 0 else 2 * names.label[name]
                length += 1
                continue
            names.walked[name], names.label[name] = stamp, labels
            code[length], code[length + 1] = 2 * labels, names.rate[name]
            labels, length, use = labels + 1, length + 2, names.first_use[name]
            while use >= 0:
                other = uses.owner[use]
                if components.walked[other] != stamp and components.copies[other]:
                    queue[queued], components.walked[other] = other, stamp
                    queued += 1
                use = uses.next[use]
        while has_rival and compared < length:
            if code[compared] > best[compared]:
                work.effort[0] -= length
                return _WORSE
            has_rival, compared = code[compared] == best[compared], compared + 1
    work.effort[0] -= length
    if has_rival:
        return _SAME
    for at in range(length):
        best[at] = code[at]
    for at in range(queued):
        soup.piece.best_queue[at] = queue[at]
    return length


def _spell_by_graph(work: Work, size: int, names: int) -> int:
    """The components are the first vertices of the graph, by position, and the bound names the next."""
    catalogue, soup, vertices = work.catalogue, work.soup, work.graph.vertices
    components, piece, arranged = soup.components, soup.piece, soup.uses.arranged
    total, edges = _draw(work, size, names)
    status = label(work.graph, total, edges, work.effort) if total >= 0 else total
    if status < 0:
        return status
    queued = 0
    for place in range(total):
        vertex = vertices.best_order[place]
        vertices.place[vertex] = place
        if vertex < size:
            piece.queue[queued], piece.orbit[vertex] = piece.members[vertex], find(vertices.orbit, vertex)
            queued += 1
    for position in range(size):
        kind, first = components.kind[piece.members[position]], components.first_use[piece.members[position]]
        for use in range(first, first + catalogue.kinds.slots[kind]):
            name = soup.uses.name[use]
            arranged[use] = name if name < 0 else vertices.place[soup.names.label[name]]
        if catalogue.kinds.is_symmetric[kind]:
            arrange(catalogue, kind, arranged, first, soup.code)
        for use in range(first, first + catalogue.kinds.slots[kind]):
            if arranged[use] >= 0:
                arranged[use] = piece.names[vertices.best_order[arranged[use]] - size]
    return _walk(work, arranged, size, False)


def _draw(work: Work, size: int, names: int) -> tuple[int, int]:
    """Returns the numbers of vertices and edges. Copies and fixed names are leaves with a colour of their own."""
    catalogue, soup, graph = work.catalogue, work.soup, work.graph
    kinds, colour = catalogue.kinds, graph.vertices.key
    total, edges = size + names, 0
    if total >= len(colour):
        return GRAPH_FULL, 0
    for at in range(names):
        soup.names.label[soup.piece.names[at]] = size + at
        colour[size + at] = 4 * soup.names.rate[soup.piece.names[at]] + _BOUND
    for position in range(size):
        component = soup.piece.members[position]
        kind, base = soup.components.kind[component], total - 1
        total += kinds.vertices[kind] - 1
        most_edges = edges + kinds.end_edge[kind] - kinds.first_edge[kind] + kinds.slots[kind] + 1
        if max(total + kinds.slots[kind] + 2, 2 * most_edges) > len(colour):
            return GRAPH_FULL, 0
        for vertex in range(kinds.vertices[kind]):
            own = catalogue.colours[kinds.first_vertex[kind] + vertex]
            colour[base + vertex if vertex else position] = 4 * own + _OF_A_KIND
        for edge in range(kinds.first_edge[kind], kinds.end_edge[kind]):
            one = catalogue.edges.one[edge]
            edges = _add_edge(graph, edges, base + one if one else position, base + catalogue.edges.other[edge])
        if soup.components.copies[component] > 1:
            colour[total] = 4 * soup.components.copies[component] + _COPIES
            total, edges = total + 1, _add_edge(graph, edges, position, total)
        for slot in range(kinds.slots[kind]):
            name = soup.uses.name[soup.components.first_use[component] + slot]
            vertex = catalogue.slots.vertex[kinds.first_slot[kind] + slot]
            edges = _add_edge(
                graph, edges, base + vertex if vertex else position, total if name < 0 else soup.names.label[name]
            )
            if name < 0:
                colour[total] = -4 * name + _FIXED
                total += 1
    return total, edges


def _add_edge(graph: Graph, edges: int, one: int, other: int) -> int:
    graph.edges.one[edges], graph.edges.other[edges] = one, other
    return edges + 1


def _number(work: Work, size: int, length: int) -> int:
    """The number of the piece that has just been spelt."""
    store, soup, tally = work.store, work.soup, work.by_kind.tally
    count = store.fragments.registers[KEYS]
    end = store.content_starts[count]
    if length < 0 or end + size > len(store.contents):
        return length if length < 0 else STORE_FULL
    fragment = intern(store.fragments, soup.best_code, length)
    if fragment != count:
        return fragment
    is_symmetric = False
    for position in range(size):
        component = soup.piece.members[position]
        kind = soup.components.kind[component]
        if tally[kind] == 0:
            store.contents[end], tally[kind] = kind << SHIFT, end + 1
            end += 1
        store.contents[tally[kind] - 1] += soup.components.copies[component]
        is_symmetric |= soup.piece.orbit[position] != position
    for at in range(store.content_starts[count], end):
        tally[store.contents[at] >> SHIFT] = 0
    store.is_symmetric[count] = int(is_symmetric)
    _record(work, count, end, size, UNKNOWN)
    return fragment


def _record(work: Work, fragment: int, end_of_contents: int, size: int, sends: int) -> None:
    work.store.content_starts[fragment + 1], work.store.size[fragment] = end_of_contents, size
    work.rules.fragments.reductions[fragment] = -1
    if sends:  # Zeros that are never written take no memory.
        work.rules.fragments.sends[fragment] = sends
