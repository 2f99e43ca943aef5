"""Keeps the nodes of a model, and serves the loop over them with memory and with what it cannot evaluate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from markovpi_eg.engines.interface import Budget, BudgetSpent
from markovpi_eg.kernel.arrays import columns, ensure, grow, integers
from markovpi_eg.kernel.instances import layout
from markovpi_eg.kernel.instances.layout import (
    AT,
    DEPTH,
    ENOUGH,
    ENTRIES,
    ENTRY_NAMES,
    EVALUATED,
    FAULTY,
    INLINE,
    IS_BLIND,
    IS_OPEN,
    IS_SETTLED,
    ITEMS,
    MARKS,
    MOST_SLOTS,
    NEXT,
    PENDING,
    PENDING_NAMES,
    TASK,
    UNGUARDED,
    WIDEST,
)
from markovpi_eg.kernel.instances.loader import Loader
from markovpi_eg.kernel.instances.machine import abandon, add_instance, begin
from markovpi_eg.kernel.instances.real_indices import exact_indices
from markovpi_eg.kernel.instances.signatures import Screen
from markovpi_eg.kernel.instances.symbols import INIT, Symbols
from markovpi_eg.kernel.instances.tasks import RECURSIVE, SETTLE, SIGN, work_on
from markovpi_eg.kernel.keys import key_columns, key_of, make_room, natural, new_keys, signed
from markovpi_eg.kernel.packing import DONE, HARD, KEYS, MISSING, STORE_FULL
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Fault, Instance
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Numbers

ROOT = 0  # the node of `init`
_EFFORT = {False: 30_000, True: 30_000_000}  # for one call, by whether the loop is compiled
_MOST_ITEMS = 1 << 30
TOO_WIDE = "one term has too many components or copies"


class NodeStore:
    def __init__(self, definitions: Definitions, budget: Budget) -> None:
        self.symbols = symbols = Symbols(definitions, budget)
        self._loader = Loader(symbols)
        self.loop = Warming(work_on)
        self.nodes = layout.Nodes(
            integers(IS_BLIND + 1), self._loader.program, new_keys(),
            columns(layout.Records, 64, np.int32, sort=np.int8, flags=np.int16), columns(layout.Items, 64, np.int32),
            new_keys(), columns(layout.Heads, 64), integers(64), symbols.rates.arrays, symbols.channels, integers(),
            columns(layout.Pending, 64), integers(), columns(layout.Marks, 64), integers(), integers(64),
            columns(layout.Entries, 64), integers(256), integers(1 << 17),
        )  # fmt: skip
        self.records, self.items, self.heads = self.nodes.records, self.nodes.items, self.nodes.heads
        self.nodes.registers[AT] = -1
        self._screen = columns(Screen, 0, leader=np.int32, rate_classes=np.int32)
        self.grow()
        self.node_of(Instance(INIT, ()))

    @property
    def widest(self) -> int:
        """The most names that are in scope at once, or in one list."""
        return self._loader.widest

    @property
    def count(self) -> int:
        return int(self.nodes.keys.registers[KEYS])

    @property
    def evaluated(self) -> int:
        """How many instances have been evaluated."""
        return int(self.nodes.registers[EVALUATED])

    @property
    def size(self) -> int:
        return self.count + int(self.nodes.registers[ITEMS])

    def having(self, flags: int, among: int = 0) -> Numbers:
        """The nodes that have these flags, and no others of those `among`."""
        return np.flatnonzero(self.records.flags[: self.count] & (flags | among) == flags)

    def settle(self, nodes: Sequence[int] | Numbers, more: int = 0, widest: int = 1 << 62) -> None:
        """Evaluate these nodes, and then breadth first those that turn up, for `more` instances at most."""
        self.nodes.registers[[NEXT, ENOUGH, WIDEST]] = (
            self.count,
            self.evaluated + len(nodes) + more if more else 0,
            widest,
        )
        self._run(np.asarray(nodes, np.int64), SETTLE, self._screen)

    def sign(
        self, nodes: Numbers, leader: Numbers, witnessed: Numbers, rate_classes: Numbers
    ) -> tuple[Numbers, Numbers]:
        """The signature of each node, and the slots that it witnesses."""
        masks = np.full(len(nodes) if len(witnessed) else 0, -1)
        screen = Screen(leader, rate_classes, witnessed, integers(len(nodes)), masks, *self._screen[-2:])
        self._run(nodes.astype(np.int64, copy=False), SIGN, screen)
        return screen.signatures, masks

    def add(self, constant: int, indices: Sequence[Numbers]) -> None:
        """Instances, by columns of whole indices."""
        codes = [np.where(column < 0, -2 * column - 1, 2 * column) for column in indices]
        self._run(
            np.column_stack([np.full(len(codes[0]) if codes else 1, constant + 1), *codes]).ravel(),
            1 + len(codes),
            self._screen,
        )

    def node_of(self, instance: Instance) -> int:
        constant, indices = self.symbols.instance(*instance)
        key = [constant + 1, *map(natural, indices)]
        self.symbols.constant_rows.write()
        keys = self.nodes.keys
        make_room(keys, len(key))
        ensure(self.records, self.count + 1)
        node = add_instance(self.nodes._replace(keys=type(keys)(*[array.data for array in keys]), code=key), len(key))
        if not self.records.flags[node] & IS_SETTLED and node != ROOT:
            self.settle([node])
        return node

    def instance(self, node: int) -> Instance | None:
        """The instance of a node, or None if the node is written inline."""
        if self.records.constant[node] == INLINE:
            return None
        constant, *codes = key_of(self.nodes.keys, node)
        name, outsized = self.symbols.constants.keys[constant - 1]
        return Instance(name, outsized or exact_indices(map(signed, codes), self.symbols.reals(name)))

    def outsized(self) -> dict[int, Instance]:
        """The settled nodes whose indices are too large for the machine."""
        instances, constants = self.symbols.constants.keys, self.records.constant[: self.count]
        chosen = [number for number, instance in enumerate(instances) if instance.indices]
        nodes = np.flatnonzero(np.isin(constants, chosen)).tolist() if chosen else []
        return {node: instances[constants[node]] for node in nodes if self.records.flags[node] & IS_SETTLED}

    def indices(self, instances: Numbers) -> Iterator[Numbers]:
        """The whole indices of some instances of one constant, column by column."""
        codes = key_columns(self.nodes.keys, instances)
        next(codes)
        return map(signed, codes)

    def items_of(self, nodes: Numbers) -> tuple[Numbers, Numbers]:
        """All the items of these nodes, and the node of each item."""
        first = self.records.first_item[nodes]
        counts = self.records.end_item[nodes] - first
        offsets = first - (np.cumsum(counts, dtype=np.int32) - counts)
        return np.repeat(offsets, counts) + np.arange(counts.sum(), dtype=np.int32), np.repeat(
            nodes.astype(np.int32), counts
        )

    def children(self, node: int) -> list[tuple[int, int]]:
        """The children of a node, each with the form of its item. A binder has no child."""
        span = slice(self.records.first_item[node], self.records.end_item[node])
        found = zip(self.items.child[span].tolist(), self.heads.form[self.items.head[span]].tolist(), strict=True)
        return [(child, form) for child, form in found if form >= layout.PART]

    def grow(self) -> None:
        nodes, registers = self.nodes, self.nodes.registers
        pending, names, heads = int(registers[PENDING]), int(registers[PENDING_NAMES]), nodes.head_keys.registers[KEYS]
        if self.size > _MOST_ITEMS:
            raise BudgetSpent(f"the instances have more prefixes and calls than the limit, {_MOST_ITEMS:,}")
        widest = self.widest + MOST_SLOTS
        ensure((nodes.code, nodes.pending_names), 2 * (3 * pending + names) + 4 * widest)
        ensure(nodes.slot_of, widest)
        for keys in (nodes.keys, nodes.head_keys, nodes.channels):
            make_room(keys, len(nodes.code))
        self.symbols.rates.make_room(widest)
        ensure(nodes.pending, pending + 2)
        ensure(nodes.marks, registers[MARKS] + 1)
        ensure(self.records, self.count + 1)
        ensure(self.items, registers[ITEMS] + pending + 1)
        ensure(self.heads, heads + pending + 2)
        ensure(nodes.head_names, self.heads.first_name[heads] + names + 1)
        ensure(nodes.entries, registers[ENTRIES] + 1)
        ensure(nodes.entry_names, registers[ENTRY_NAMES] + widest)
        if registers[DEPTH]:
            top = nodes.stack[registers[DEPTH] - 1]
            ensure(nodes.stack, registers[DEPTH] + self.records.end_item[top] - self.records.first_item[top])

    def _run(self, tasks: Numbers, job: int, screen: Screen) -> None:
        self.nodes.registers[TASK], effort = 0, integers(1)
        while True:
            effort[0] = _EFFORT[self.loop.is_compiled]
            status = self.loop(self.nodes, screen, tasks, effort, job)
            if status == DONE:
                return
            if status == HARD:
                raise GiveUp(TOO_WIDE)
            if status == MISSING:
                self._expand_in_python()
            elif status == RECURSIVE:
                self._end_recursion()
            elif status == STORE_FULL:
                self.grow()
                if job == SIGN:
                    grow((screen.summand_signatures, screen.summand_masks))
            else:
                progress.report(f"{self.evaluated:,} instances")

    def _expand_in_python(self) -> None:
        """Give the machine the term of the instance that it has stopped in."""
        registers = self.nodes.registers
        node, stopped_at = int(self.nodes.stack[registers[DEPTH] - 1]), int(registers[AT])
        instance = self.instance(node)
        assert instance
        abandon(self.nodes)
        if (start := self._loader.load(instance, stopped_at)) is None:
            self._make_faulty(node)
            registers[EVALUATED] += 1
        else:
            self.grow()
            begin(self.nodes, start)

    def _end_recursion(self) -> None:
        """Python knows which instances on the way are faulty. The search then begins again with the others."""
        registers, stack, flags = self.nodes.registers, self.nodes.stack, self.records.flags
        way = [node for node in stack[: registers[DEPTH]].tolist() if flags[node] & (IS_OPEN | IS_SETTLED) == IS_OPEN]
        for node in way:
            flags[node] &= ~IS_OPEN
            if (instance := self.instance(node)) and isinstance(self._loader.body(instance), Fault):
                self._make_faulty(node)
        registers[[DEPTH, UNGUARDED]] = 1, 0

    def _make_faulty(self, node: int) -> None:
        """Only flag the node. Its error counts, and is found again, once a state holds it."""
        self.records.sort[node], self.records.slots[node] = FAULTY, 0
        self.records.first_item[node] = self.records.end_item[node] = 0
