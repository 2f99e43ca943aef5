"""A catalogue with two sorts of kinds: shapes of the e-graph, and plain nodes, whose summands the kernel lists."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from markovpi_eg.engines.egraph.labelling import Atom
from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.egraph.sums import INPUT, OUTPUT
from markovpi_eg.engines.interface import BudgetSpent
from markovpi_eg.kernel.arrays import Sheet, ensure, integers
from markovpi_eg.kernel.fragments.catalogue import Cataloguer, placed
from markovpi_eg.kernel.instances.family import Families
from markovpi_eg.kernel.instances.layout import (
    ENOUGH,
    IS_COMPONENT,
    IS_REFERRED,
    IS_SETTLED,
    MOST_SLOTS,
    NEXT,
    TASK,
    WANTED,
    WIDEST,
)
from markovpi_eg.kernel.instances.listing import SUMMANDS, Listing, Outlines, list_kinds
from markovpi_eg.kernel.instances.matching import equal_pairs, matches
from markovpi_eg.kernel.instances.real_indices import exact_columns
from markovpi_eg.kernel.instances.store import ROOT, TOO_WIDE
from markovpi_eg.kernel.instances.terms import NodeTerms, node_behind
from markovpi_eg.kernel.keys import add_key, key_of, make_room, natural, new_keys, signed, unplace
from markovpi_eg.kernel.packing import DONE, HARD, KEYS, OUTPUT_FULL, STORE_FULL
from markovpi_eg.language.terms import Fault, Instance, Local, Name, Prefix, Term, split_indexed
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Covered, Numbers, Patterns
from markovpi_eg.statespace.space import MOST_FRAGMENTS

_EFFORT = {False: 1_000, True: 2_000_000}  # for one call, by whether the loop is compiled
_NARROW = 64  # where no more than this many are waiting, the work runs ahead of the states
_FEWEST_AHEAD, _MOST_AHEAD = 256, 1 << 15
_FEWEST_FORGOTTEN = 1 << 15  # summands
_KEYS_AT_ONCE = 1 << 14  # So many stay in the cache while each of their indices is read.
_SIZE_OF_A_TERM = 16  # nodes and items that count as one, towards --max-terms


class FamilyCataloguer(Cataloguer):
    """The shape of a plain kind is negative."""

    def __init__(self, engine: ShapeEngine, pins: Iterable[Local], families: Families) -> None:
        super().__init__(engine, pins, families.store.symbols.rates)
        self._families, self._store = families, families.store
        self.loop: Warming[Any] = Warming(list_kinds, beside=families.store.loop)
        self._outlines = Sheet(Outlines)
        self._sheets: list[Sheet[Any]] = [
            self._kinds,
            self._slots,
            self._colours,
            self._summands,
            self._groups,
            self._parts,
            self._operands,
        ]
        self._listing = Listing(
            integers(len(self._sheets)), np.array([self._edges.size]), np.zeros(0, np.int32), np.zeros(0, np.int32),
            self._outlines.arrays, new_keys(), np.zeros(0, np.int32), np.zeros(0, np.int32), integers(),
        )  # fmt: skip
        for vertex in range(1, MOST_SLOTS):
            self._edges.add(0, vertex)
        self._channels_known = self._loads = 0
        # What is left to the engine, after so many screenings.
        self._left: dict[Patterns, tuple[int, list[tuple[int, Instance]]]] = {}
        self._offers: dict[tuple[str, bool], Numbers] = {}  # by kind
        self._paid = self._store.size
        self._lasting = self._ends = self._sizes()  # of the rows that stay, and after the last listing
        self._catch_up()
        self._outline_called()

    @property
    def is_complete(self) -> bool:
        return self._families.is_complete

    def load(self, kinds: Iterable[int], ahead: int = 0) -> None:
        asked = np.fromiter(kinds, np.int64)
        is_plain = self.arrays.kinds.node[asked] >= 0
        super().load(asked[~is_plain].tolist(), ahead)
        if ahead:
            self._list(asked[is_plain], 0, MOST_FRAGMENTS, MOST_FRAGMENTS)
        plain, store = asked[is_plain], self._store
        more, widest = min(_MOST_AHEAD, _FEWEST_AHEAD + self._kinds.size // 2), min(_NARROW, 2 * len(plain) + 4)
        self._loads += 1
        widest = widest if self._loads % _NARROW else _NARROW  # A thin family may still have many nodes to an index.
        while len(plain) and len(wanted := self._list(plain, self._kinds.size, self._kinds.size + more, widest)):
            flags = store.records.flags[wanted]
            if len(unsettled := wanted[flags & IS_SETTLED == 0]):
                store.settle(unsettled, more, widest)
            elif len(referred := wanted[flags & IS_REFERRED != 0]):
                self._outline(referred)
            else:
                self._screen(self._families.screen)
            plain = plain[self.arrays.kinds.first_summand[plain] < 0]
        for kind in asked[is_plain & (self.arrays.kinds.fault[asked] > 0)].tolist():
            instance = store.instance(int(self.arrays.kinds.fault[kind]))
            fault = instance and self._families.definitions.body(instance)
            assert isinstance(fault, Fault)
            self.faults[kind] = fault.error

    @property
    def is_worth_forgetting(self) -> bool:
        return self._summands.size - self._lasting[0] > max(_FEWEST_FORGOTTEN, self.kinds // 16)

    def forget(self) -> None:
        """Take back the summands of plain kinds, as far as no lasting rows have come after them."""
        kinds, lasting = self.arrays.kinds, self._lasting if self._ends == self._sizes() else self._sizes()
        firsts = kinds.first_summand[: self.kinds]
        listed = np.flatnonzero(firsts >= lasting[0])
        firsts[listed[kinds.node[listed] >= 0]] = -1
        for sheet, size in zip(self._sheets[SUMMANDS:], lasting, strict=True):
            sheet.size = size
        self._lasting = self._ends = lasting

    def release(self) -> None:
        unplace(self._store.nodes.keys)

    def kind(self, shape: int) -> int:
        return -1 - shape if shape < 0 else super().kind(shape)

    def shape(self, kind: int) -> int:
        return self.shapes.get(kind, -1 - kind)

    def component(self, kind: int, names: Sequence[Name]) -> Term:
        if kind in self.shapes:
            return super().component(kind, names)
        given = [entry if isinstance(entry, str) else names[entry] for entry in self._pattern(kind)]
        return NodeTerms(self._store, has_stand_ins=False).term(int(self.arrays.kinds.node[kind]), given)

    def parameters(self, kind: int) -> list[str]:
        if kind in self.shapes:
            return super().parameters(kind)
        names, pattern = self._slot_names(int(self.arrays.kinds.node[kind])), self._pattern(kind)
        return [names[pattern.index(slot)].spelling for slot in range(self.arrays.kinds.slots[kind])]

    def has_merged(self) -> bool:
        self._families.screen()
        return super().has_merged()

    # What the counts ask, as `PlainInstances`.

    def watch(self, patterns: Sequence[Patterns], channels: Iterable[str], is_last: bool) -> None:
        self._screen(lambda: self._families.watch(patterns, is_last))

    def covered(self, patterns: Patterns, among: Numbers | None) -> Covered:
        # What is left to the engine changes only in a screening.
        screenings, left = self._left.get(patterns, (-1, []))
        if among is None or screenings != self._families.screenings:
            nodes, rows = self._families.matches(patterns)
            left = self._left_among(nodes, rows)
            self._left[patterns] = self._families.screenings, left
        if among is not None:
            nodes = self.arrays.kinds.node[among]
            nodes, rows = matches(self._store, patterns, np.unique(nodes[nodes >= 0]))
        kinds, places = self._kinds_of(nodes)
        return Covered(kinds, rows[places], left)

    def _left_among(self, nodes: Numbers, rows: Numbers) -> list[tuple[int, Instance]]:
        store = self._store
        flags = store.records.flags[nodes]
        is_shown = flags & IS_REFERRED != 0
        # One plain sum beside them keeps a wildcard from seeming to match nothing but zeros.
        others = np.flatnonzero((flags & (IS_REFERRED | IS_COMPONENT) == IS_COMPONENT) & np.isin(rows, rows[is_shown]))
        is_shown[others[np.unique(rows[others], return_index=True)[1]]] = True
        shown = zip(rows[is_shown].tolist(), map(store.instance, nodes[is_shown].tolist()), strict=True)
        return [(row, instance) for row, instance in shown if instance]

    def indices(self, ingredients: Numbers, constant: str) -> list[Numbers]:
        reals, nodes = self._store.symbols.reals(constant), self.arrays.kinds.node[ingredients]
        columns = [np.zeros(len(nodes), np.int8) for _ in range(len(reals) + 2 * sum(reals))]
        for first in range(0, len(nodes), _KEYS_AT_ONCE):
            rows = slice(first, first + _KEYS_AT_ONCE)
            for place, values in zip(range(len(columns)), self._store.indices(nodes[rows]), strict=False):
                narrowest = np.min_scalar_type(min(values.min(), -1 - values.max()))
                columns[place] = columns[place].astype(np.promote_types(columns[place].dtype, narrowest), copy=False)
                columns[place][rows] = values
        return exact_columns(iter(columns), reals)

    def offers(self, channel: str, is_output: bool) -> tuple[Numbers, Numbers]:
        known = self._offers.get((channel, is_output), integers())
        tasks = len(known) + np.flatnonzero(self.arrays.kinds.node[len(known) : self.kinds] >= 0)
        ensure(self._listing.offers, len(tasks))
        counts = self._offers[channel, is_output] = np.concatenate([known, integers(self.kinds - len(known))])
        subject = (OUTPUT if is_output else INPUT), self._store.symbols.channel_name(*split_indexed(channel))
        for batch in np.array_split(tasks, 1 + len(tasks) // _MOST_AHEAD):
            while self.loop(self._store.nodes, self.arrays, self._listing, batch, *subject, 0) == STORE_FULL:
                self._store.grow()
            counts[batch] = self._listing.offers[: len(batch)]
        return (kinds := np.flatnonzero(counts)), counts[kinds]

    def standing_alone(self) -> list[Instance]:
        return self._families.standing_alone()

    def _kinds_of(self, nodes: Numbers) -> tuple[Numbers, Numbers]:
        """All the kinds of some nodes, and the place of each kind's node among those."""
        listing = self._listing
        ensure(listing.kind_of, self._store.count)
        places, special = (
            np.flatnonzero(listing.kind_of[nodes]),
            listing.special_kinds[: listing.patterns.registers[KEYS]],
        )
        more, chosen = equal_pairs(nodes, self.arrays.kinds.node[special]) if len(special) else (places[:0], places[:0])
        return np.concatenate([listing.kind_of[nodes[places]] - 1, special[chosen]]), np.concatenate([places, more])

    def _list(self, kinds: Numbers, first: int, enough: int, widest: int) -> Numbers:
        """Returns the nodes that stand in the way."""
        store, listing, registers = self._store, self._listing, self._store.nodes.registers
        self._catch_up()
        if self._ends != self._sizes():
            self._lasting = self._sizes()
        registers[[TASK, NEXT, ENOUGH, WIDEST, WANTED]] = 0, first, enough, widest, 0
        listing.sizes[:], status, room = [sheet.size for sheet in self._sheets], 0, 2 * MOST_SLOTS
        while status != DONE:
            status = self.loop(store.nodes, self.arrays, listing, kinds, -1, 0, _EFFORT[self.loop.is_compiled])
            for sheet, size in zip(self._sheets, listing.sizes.tolist(), strict=True):
                sheet.size = size
                if status == OUTPUT_FULL:
                    ensure(sheet.arrays, size + room)
            room *= 2 if status == OUTPUT_FULL else 1
            if status == HARD:
                raise GiveUp(TOO_WIDE)
            if status == STORE_FULL:
                store.grow()
                self._make_room_for_a_pattern()
        self._ends = self._sizes()
        if self._kinds.size >= MOST_FRAGMENTS - 2:
            raise BudgetSpent(f"the states hold more distinct instances than the limit, {MOST_FRAGMENTS:,}")
        wanted = np.sort(store.nodes.wanted[: registers[WANTED]])
        return wanted[np.diff(wanted, prepend=-1) > 0]

    def _sizes(self) -> list[int]:
        return [sheet.size for sheet in self._sheets[SUMMANDS:]]

    def _catch_up(self) -> None:
        """Give the new channels their numbers here, and pay for the new nodes."""
        store, listing = self._store, self._listing
        terms = (store.size - self._paid) // _SIZE_OF_A_TERM
        self._paid += terms * _SIZE_OF_A_TERM
        self.engine.budget.spend(0, revisited=terms)
        ensure((listing.kind_of, listing.outline_of), store.count)
        self.widest = max(self.widest, store.widest + 2)
        if (end := int(store.nodes.channels.registers[KEYS])) > self._channels_known:
            ensure(listing.channels, end)
            names = [self.fixed(channel) for channel in store.symbols.all_channels()[self._channels_known :]]
            listing.channels[self._channels_known : end], self._channels_known = names, end
            self._write()

    def _screen(self, screen: Callable[[], None]) -> None:
        screen()
        self._outline_called()

    def _outline_called(self) -> None:
        """The e-graph gets them all at once, so that twins show before any state is explored."""
        referred = self._store.having(IS_REFERRED)
        self._outline(referred[(referred != ROOT) & (referred < self._families.called)])

    def _outline(self, nodes: Numbers) -> None:
        ensure(self._listing.outline_of, self._store.count)
        missing = nodes[self._listing.outline_of[nodes] == 0].tolist()
        slots = [self._slot_names(node) for node in missing]
        terms = [*map(NodeTerms(self._store, has_stand_ins=True).term, missing, slots)]
        for node, names, term, outline in zip(
            missing, slots, terms, self.engine.outlines(terms) if terms else (), strict=True
        ):
            first, free = self._groups.size, [names.index(name) for name in self.engine.window.free(term)]
            for group in outline:
                self._add_group(placed(group, free, len(names), 1), [None] * len(names))
            self._listing.outline_of[node] = 1 + self._outlines.add(first, self._groups.size)
        self._write()

    def _slot_names(self, node: int) -> list[Local]:
        store = self._store
        parameters = store.symbols.parameters(max(store.records.constant[node], 0))
        return [Local(parameters[slot].spelling if parameters else "x") for slot in range(store.records.slots[node])]

    def _pattern(self, kind: int) -> list[int | str]:
        """What stands in each slot of a plain kind's node: a slot of the kind, or a global channel."""
        if not (pattern := int(self.arrays.kinds.pattern[kind])):
            return list(range(self.arrays.kinds.slots[kind]))
        names = map(signed, key_of(self._listing.patterns, pattern - 1)[1:])
        return [name if name >= 0 else self._store.symbols.channel(name) for name in names]

    def _specialised(self, filled: Sequence[tuple[int, Sequence[int | str]]]) -> list[Atom | None]:
        """A plain node stays plain at any names, so only shapes need the e-graph."""
        of_shapes, atoms = iter(super()._specialised([entry for entry in filled if entry[0] in self.shapes])), []
        for kind, names in filled:
            if kind in self.shapes:
                atoms.append(next(of_shapes))
            else:
                given = [entry if isinstance(entry, str) else names[entry] for entry in self._pattern(kind)]
                special, private = self._plain_kind(int(self.arrays.kinds.node[kind]), given)
                atoms.append((self.shape(special), private))
        return atoms

    def _resolved(self, shape: int, names: Sequence[int]) -> tuple[int, Sequence[int]]:
        encoder = self.engine.encoder
        origin = encoder.origins[shape] if shape >= 0 else None
        if origin is None or (node := node_behind(origin.term)) is None:
            return super()._resolved(shape, names)
        assert isinstance(origin.term, Prefix)
        numbers = dict(zip(self.engine.window.free(origin.term), origin.pattern, strict=True))
        slots = [numbers[name] if isinstance(name, Local) else name for name in origin.term.message]
        kind, private = self._plain_kind(
            node, [encoder.channel(s) if isinstance(s, int) and s < 0 else s for s in slots]
        )
        return kind, [names[slot] for slot in private]

    def _plain_kind(self, node: int, names: Sequence[int | str]) -> tuple[int, tuple[int, ...]]:
        """The kind of a node at some names, as `listing` would find it, and the distinct private names."""
        listing, private = self._listing, tuple(dict.fromkeys(name for name in names if isinstance(name, int)))
        if len(private) == len(names):
            ensure(listing.kind_of, node + 1)
            if not listing.kind_of[node]:
                listing.kind_of[node] = 1 + self._add_kind(len(private), None, node)
            return int(listing.kind_of[node]) - 1, private
        channel_name = self._store.symbols.channel_name
        codes = [private.index(name) if isinstance(name, int) else channel_name(*split_indexed(name)) for name in names]
        self._make_room_for_a_pattern()
        known = int(listing.patterns.registers[KEYS])
        if (pattern := add_key(listing.patterns, [node, *map(natural, codes)])) == known:
            listing.special_kinds[pattern] = self._add_kind(len(private), None, node, 1 + pattern)
        return int(listing.special_kinds[pattern]), private

    def _make_room_for_a_pattern(self) -> None:
        make_room(self._listing.patterns, 1 + MOST_SLOTS)
        ensure(self._listing.special_kinds, self._listing.patterns.registers[KEYS] + 1)
