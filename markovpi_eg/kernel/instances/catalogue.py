"""A catalogue with two sorts of kinds: shapes of the e-graph, and plain nodes, whose summands the kernel lists."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.interface import BudgetSpent
from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.arrays import Sheet, ensure, integers
from markovpi_eg.kernel.fragments.catalogue import Cataloguer, placed
from markovpi_eg.kernel.fragments.keys import key_columns, unplace
from markovpi_eg.kernel.fragments.layout import KEYS, STORE_FULL
from markovpi_eg.kernel.instances.family import Families
from markovpi_eg.kernel.instances.layout import (
    ENOUGH,
    FAULTY,
    IS_COMPONENT,
    IS_REFERRED,
    IS_SETTLED,
    MOST_NAMES,
    NEXT,
    SUMMAND,
    TASK,
    WANTED,
    WIDEST,
)
from markovpi_eg.kernel.instances.listing import SUMMANDS, Listing, Outlines, list_kinds
from markovpi_eg.kernel.instances.matching import offers
from markovpi_eg.kernel.instances.programs import Event
from markovpi_eg.kernel.instances.store import ROOT
from markovpi_eg.kernel.instances.terms import NodeTerms, node_behind
from markovpi_eg.kernel.packing import DONE, HARD, OUTPUT_FULL
from markovpi_eg.language import syntax
from markovpi_eg.language.terms import NIL, Action, Fault, Instance, Local, Name, Prefix, Term
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Covered, Numbers, Patterns
from markovpi_eg.statespace.space import MOST_FRAGMENTS

_EFFORT = {False: 1_000, True: 2_000_000}  # for one call, by whether the loop is compiled
_NARROW = 64  # where no more than this many are waiting, the work runs ahead of the states
_FEWEST_AHEAD, _MOST_AHEAD = 256, 1 << 15
_FEWEST_FORGOTTEN = 1 << 15  # summands
_SIZE_OF_A_TERM = 16  # nodes and items that count as one, towards --max-terms


class FamilyCataloguer(Cataloguer):
    """The shape of a plain kind is negative."""

    def __init__(self, engine: ShapeEngine, pins: Iterable[Local], families: Families) -> None:
        super().__init__(engine, pins)
        self._families, self._store = families, families.store
        self.loop: Warming[Any] = Warming(list_kinds, beside=families.store.loop)
        self._outlines, self._outlined = Sheet(Outlines), 0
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
            self._outlines.arrays, *self._labels(), np.zeros(0, np.int32), np.zeros(0, np.int32),
        )  # fmt: skip
        for vertex in range(1, MOST_NAMES):
            self._edges.add(0, vertex)
        self._rates_known = self._channels_known = 0
        self._paid = self._store.size
        self._lasting = self._ends = self._sizes()  # of the rows that stay, and after the last listing
        self.widest = MOST_NAMES + self._store.translation.longest_list + 2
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
        while len(plain) and len(wanted := self._list(plain, self._kinds.size, self._kinds.size + more, widest)):
            flags = store.records.flags[wanted]
            if len(unsettled := wanted[flags & IS_SETTLED == 0]):
                store.settle(unsettled, more, widest)
            elif len(referred := wanted[flags & IS_REFERRED != 0]):
                self._outline(referred)
            elif (store.records.sort[wanted] != FAULTY).any():
                self._screen(self._families.screen)
            plain = plain[self.arrays.kinds.first_summand[plain] < 0]
            if (store.records.sort[wanted] == FAULTY).any():
                plain = np.array([kind for kind in plain.tolist() if not self._is_faulty(kind)], np.int64)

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
        return NodeTerms(self._store, has_stand_ins=False).term(int(self.arrays.kinds.node[kind]), names)

    def parameters(self, kind: int) -> list[str]:
        if kind in self.shapes:
            return super().parameters(kind)
        return [name.spelling for name in self._slot_names(int(self.arrays.kinds.node[kind]))]

    def specialise(self, patterns: Sequence[list[int]]) -> None:
        if any(kind not in self.shapes for kind, *_ in patterns):
            raise GiveUp  # the loops need a component's private names to be distinct
        super().specialise(patterns)

    def has_merged(self) -> bool:
        self._families.screen()
        return super().has_merged()

    # What the counts ask, as `PlainInstances`.

    def watch(self, patterns: Sequence[Patterns], channels: Iterable[str], is_last: bool) -> None:
        passed = self.engine.window.definitions.uses.passed
        if any(channel.partition("[")[0] in passed for channel in channels):
            raise GiveUp  # a plain kind does not say which global channels are in its slots
        self._screen(lambda: self._families.watch(patterns, adds_named=is_last))

    def covered(self, patterns: Patterns) -> Covered:
        store, (nodes, rows) = self._store, self._families.matches(patterns)
        flags, kinds = store.records.flags[nodes], self._kinds_of(nodes)
        is_shown = flags & IS_REFERRED != 0
        # One plain sum beside them keeps a wildcard from seeming to match nothing but zeros.
        others = np.flatnonzero((flags & (IS_REFERRED | IS_COMPONENT) == IS_COMPONENT) & np.isin(rows, rows[is_shown]))
        is_shown[others[np.unique(rows[others], return_index=True)[1]]] = True
        shown = [
            (row, store.instance(node))
            for row, node in zip(rows[is_shown].tolist(), nodes[is_shown].tolist(), strict=True)
        ]
        return Covered(kinds[kinds >= 0], rows[kinds >= 0], [(row, instance) for row, instance in shown if instance])

    def indices(self, ingredients: Numbers, count: int) -> list[Numbers]:
        return list(islice(self._store.indices(self.arrays.kinds.node[ingredients]), count))

    def offers(self, channel: str, is_output: bool) -> tuple[Numbers, Numbers]:
        counts = offers(self._store, channel, is_output)
        kinds = self._kinds_of(nodes := np.flatnonzero(counts))
        return kinds[kinds >= 0], counts[nodes[kinds >= 0]]

    def standing_alone(self) -> list[Instance]:
        return self._families.standing_alone()

    def _kinds_of(self, nodes: Numbers) -> Numbers:
        ensure(self._listing.kind_of, self._store.count)
        kinds: Numbers = self._listing.kind_of[nodes] - 1
        return kinds

    def _labels(self) -> tuple[Numbers, Numbers]:
        """The rules take each form of prefix apart once. Its names are slots, and 1 stands for any rate."""
        terms: list[Term] = []
        for prefix, arity, _ in self._store.translation.forms.keys:
            channel, *names = [Local("x") for _ in range(1 + arity)]
            by_prefix: dict[type, Term] = {
                syntax.Delay: Prefix(Action.DELAY, NIL, rate=1),
                syntax.Branch: Prefix(Action.BRANCH, NIL, rate=1),
                Event: Prefix(Action.TAU, NIL, event="e"),
                syntax.Send: Prefix(Action.OUTPUT, NIL, (channel, *names)),
                syntax.Receive: Prefix(Action.INPUT, NIL, (channel,), tuple(names)),
            }
            terms.append(by_prefix.get(prefix, Prefix(Action.TAU, NIL)))
        labels = []
        for steps in self.engine.steps([shape or 0 for shape in self.engine.shapes(terms)]):
            assert not isinstance(steps, ModelError)
            labels.append((steps[0].action, steps[0].arity))
        actions, arities = np.array(labels, np.int64).T.copy()
        return actions, arities

    def _list(self, kinds: Numbers, first: int, enough: int, widest: int) -> Numbers:
        """Returns the nodes that stand in the way."""
        store, listing, registers = self._store, self._listing, self._store.nodes.registers
        self._catch_up()
        if self._ends != self._sizes():
            self._lasting = self._sizes()
        registers[[TASK, NEXT, ENOUGH, WIDEST, WANTED]] = 0, first, enough, widest, 0
        listing.sizes[:], status, room = [sheet.size for sheet in self._sheets], 0, 2 * MOST_NAMES
        while status != DONE:
            status = self.loop(store.nodes, self.arrays, listing, kinds, _EFFORT[self.loop.is_compiled])
            for sheet, size in zip(self._sheets, listing.sizes.tolist(), strict=True):
                sheet.size = size
                if status == OUTPUT_FULL:
                    ensure(sheet.arrays, size + room)
            room *= 2 if status == OUTPUT_FULL else 1
            if status == HARD:
                raise GiveUp
            if status == STORE_FULL:
                store.grow()
        self._ends = self._sizes()
        if self._kinds.size >= MOST_FRAGMENTS - 2:
            raise BudgetSpent(f"the states hold more distinct instances than the limit, {MOST_FRAGMENTS:,}")
        return np.array(sorted({*store.nodes.wanted[: registers[WANTED]].tolist()}), np.int64)

    def _sizes(self) -> list[int]:
        return [sheet.size for sheet in self._sheets[SUMMANDS:]]

    def _catch_up(self) -> None:
        """Give the new rates and channels their numbers here, and pay for the new nodes."""
        store, listing = self._store, self._listing
        terms = (store.size - self._paid) // _SIZE_OF_A_TERM
        self._paid += terms * _SIZE_OF_A_TERM
        self.engine.budget.spend(0, revisited=terms)
        ensure((listing.kind_of, listing.outline_of), store.count)
        if (end := int(store.nodes.rates.registers[KEYS])) > self._rates_known:
            columns = key_columns(store.nodes.rates, np.arange(self._rates_known, end))
            rates = map(store.translation.rate, next(columns).tolist(), next(columns).tolist())
            ensure(listing.rates, end)
            listing.rates[self._rates_known : end], self._rates_known = [*map(self.rates, rates)], end
        if (end := int(store.nodes.channels.registers[KEYS])) > self._channels_known:
            ensure(listing.channels, end)
            names = [self.fixed(store.channel(number)) for number in range(self._channels_known, end)]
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
        spellings = [
            name.text for name in store.translation.definitions[max(store.records.constant[node], 0)].parameters
        ]
        return [Local(spellings[slot] if spellings else "x") for slot in range(store.records.slots[node])]

    def _resolved(self, shape: int, names: Sequence[int]) -> tuple[int, Sequence[int]]:
        origin = self.engine.encoder.origins[shape] if shape >= 0 else None
        if origin is None or (node := node_behind(origin.term)) is None:
            return super()._resolved(shape, names)
        assert isinstance(origin.term, Prefix)
        numbers = dict(zip(self.engine.window.free(origin.term), origin.pattern, strict=True))
        places = [numbers[name] if isinstance(name, Local) else name for name in origin.term.message]
        if len(private := [place for place in places if isinstance(place, int) and place >= 0]) > len(set(private)):
            raise GiveUp
        ensure(self._listing.kind_of, node + 1)
        if not self._listing.kind_of[node]:
            self._listing.kind_of[node] = 1 + self._add_kind(len(places), None, node)
        channel = self.engine.encoder.channel
        return int(self._listing.kind_of[node]) - 1, [
            self.fixed(place) if isinstance(place, str) else names[place] if place >= 0 else self.fixed(channel(place))
            for place in places
        ]

    def _is_faulty(self, kind: int) -> bool:
        summands = [int(self.arrays.kinds.node[kind])]
        for node in summands:
            if self._store.records.sort[node] == FAULTY and (instance := self._store.instance(node)):
                fault = self._families.definitions.body(instance)
                assert isinstance(fault, Fault)
                self.faults[kind] = fault.error
                return True
            summands += [child for child, form in self._store.children(node) if form <= SUMMAND]
        return False
