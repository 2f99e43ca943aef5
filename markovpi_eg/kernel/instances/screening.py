"""Finds the nodes that are *referred* to the e-graph. All others are *plain*: congruent to no other, with no symmetry.

Congruence is the least relation with the laws, so it lies within this one: join two sums once their signatures are
equal, with each node that follows counted as its leader, and repeat. A lasting sum that this leaves alone, and whose
slots are all witnessed, is plain. The others are only suspects. Nothing is merged here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from markovpi_eg.kernel.instances.layout import (
    HAS_BINDERS,
    INLINE,
    IS_COMPONENT,
    IS_LASTING,
    IS_REFERRED,
    IS_SETTLED,
    IS_ZERO,
    ITEMS,
    MISMATCH,
    PARALLEL,
    PART,
    SUM,
    SUMMAND,
)
from markovpi_eg.kernel.instances.store import NodeStore
from markovpi_eg.statespace.families import Numbers


class _Callers:
    """Who has a node as a child, among some nodes."""

    def __init__(self, store: NodeStore, among: Numbers) -> None:
        items, owners = store.items_of(among)
        children = store.items.child[items]
        order = np.argsort(children, kind="stable")
        self._store, self._children, self._items, self._owners = store, children[order], items[order], owners[order]

    def of(self, node: int) -> list[tuple[int, int]]:
        """The callers of a node, each with the form of the item that calls it."""
        span = slice(*self._children.searchsorted(np.array([node, node + 1], np.int32)))
        forms = self._store.heads.form[self._store.items.head[self._items[span]]]
        return [caller for caller in zip(self._owners[span].tolist(), forms.tolist(), strict=True) if caller[1] >= PART]

    def above(self, nodes: Iterable[int], follows: Callable[[int, int, int], bool]) -> set[int]:
        """The nodes, and all that they lead up to. `follows` takes a child, a caller and the form of its item."""
        pending = list(found := set(nodes))
        for node in pending:
            for caller, form in self.of(node):
                if caller not in found and follows(node, caller, form):
                    found.add(caller)
                    pending.append(caller)
        return found


class Screening:
    """Screens the nodes as they are now. `spend` is told how many suspects each round has dealt with."""

    def __init__(self, store: NodeStore, spend: Callable[[int], None]) -> None:
        self._store, self._records, self._spend = store, store.records, spend

    @cached_property
    def _callers(self) -> _Callers:
        return _Callers(self._store, np.arange(self._store.count))

    def suspects(self) -> set[int]:
        """The nodes that may be twins or symmetric, and the instances in which they are written, for counts."""
        store = self._store
        leader = np.arange(store.count, dtype=np.int32)
        witnessed = np.full(store.count if self._records.slots.any() else 0, -1)
        sums = self._sums(store.having(IS_COMPONENT))
        sign = partial(store.sign, leader=leader, witnessed=witnessed, rate_classes=store.symbols.rates.classes())
        signatures, masks = sign(sums)
        ordered = np.sort(signatures)
        is_suspect = np.isin(signatures, ordered[1:][ordered[1:] == ordered[:-1]])
        vanishing = sums[self._records.flags[sums] & IS_LASTING == 0]
        if len(masks):
            is_suspect |= masks != -1
        if not (is_suspect.any() or len(vanishing)):
            return set()
        by_signature, signed_anew = sums[np.argsort(signatures, kind="stable")], dict[int, int]()
        members: dict[int, list[int]] = {}
        suspects: set[int] = set(vanishing.tolist())
        nodes = sums[is_suspect]
        while len(nodes):
            self._spend(len(nodes))
            signatures, masks = sign(nodes)
            at = np.minimum(ordered.searchsorted(signatures), len(ordered) - 1)
            earlier = np.where(ordered[at] == signatures, by_signature[at], nodes)
            changed = nodes[witnessed[nodes] & ~masks != 0].tolist() if len(masks) else []
            if len(masks):
                witnessed[nodes] &= masks
            for node, signature, first in zip(nodes.tolist(), signatures.tolist(), earlier.tolist(), strict=True):
                if leader[other := signed_anew.setdefault(signature, first)] != leader[node]:
                    smaller, larger = sorted([members.pop(n, [n]) for n in leader[[node, other]].tolist()], key=len)
                    leader[smaller], members[larger[0]] = larger[0], larger
                    larger += smaller
                    changed += smaller
                    suspects.update((node, other))
            suspects.update(changed)
            nodes = self._sums(np.array(sorted(self._depending_on(changed)), np.int64))
        return self._callers.above(suspects, lambda child, *_: self._records.constant[child] == INLINE)

    def copied_scopes(self) -> list[int]:
        """Restrictions that stand in copies, which the kernel cannot write as groups."""
        store, end = self._store, self._store.nodes.registers[ITEMS]
        is_copied = store.heads.copies > 1
        children = store.items.child[:end][is_copied[store.items.head[:end]]] if is_copied.any() else np.zeros(0, int)
        return [*set(children[self._records.flags[children] & HAS_BINDERS != 0].tolist())]

    def changed_by_marks(self, zeros: list[int]) -> set[int]:
        """What is no longer 0, an alias or the same sum, once these instances have marks."""
        records = self._records

        def is_changed(child: int, caller: int, form: int) -> bool:
            return bool(form <= MISMATCH and (records.sort[caller] != PARALLEL or records.flags[caller] & IS_ZERO))

        return self._callers.above(zeros, is_changed) if zeros else set()

    def refer(self, nodes: Iterable[int], wholes: Iterable[int]) -> list[int]:
        """Flag them, and all that the e-graph has to read with them. Returns those that are new.

        With a whole go all its parts. With any node go its inline nodes, and its summands as wholes.
        """
        store, records = self._store, self._records
        pending = [(node, False) for node in nodes] + [(node, True) for node in wholes]
        seen, news = set(pending), []
        parallels = _Callers(store, np.flatnonzero(records.sort[: store.count] == PARALLEL))
        for node, is_whole in pending:
            if not records.flags[node] & IS_SETTLED:
                store.settle([node])
            if not records.flags[node] & IS_REFERRED:
                records.flags[node] |= IS_REFERRED
                news.append(node)
            elif not is_whole:
                continue
            following = [
                (child, as_whole)
                for child, form in store.children(node)
                if (as_whole := SUMMAND <= form <= MISMATCH or (is_whole and form == PART))
                or records.constant[child] == INLINE
            ]
            if records.constant[node] == INLINE and not records.flags[node] & IS_ZERO:
                following += [(caller, False) for caller, form in parallels.of(node) if self._has_one_part(caller)]
            pending += [entry for entry in dict.fromkeys(following) if entry not in seen]
            seen.update(following)
        return news

    def _has_one_part(self, node: int) -> bool:
        """Whether all parts but one are 0. A count of the instance may then cover that part."""
        return sum(not self._records.flags[child] & IS_ZERO for child, _ in self._store.children(node)) == 1

    def _depending_on(self, nodes: list[int]) -> set[int]:
        """The sums whose signatures mention these, and some other nodes."""

        def is_unguarded(child: int, caller: int, form: int) -> bool:
            return form <= MISMATCH

        holding = self._callers.above(nodes, is_unguarded)
        prefixed = {caller for node in holding for caller, form in self._callers.of(node) if form > MISMATCH}
        return self._callers.above(
            prefixed, lambda child, caller, form: form <= MISMATCH and self._records.sort[caller] != PARALLEL
        )

    def _sums(self, nodes: Numbers) -> Numbers:
        return nodes.compress((self._records.sort[nodes] == SUM) & (self._records.flags[nodes] & IS_COMPONENT != 0))
