"""Nodes as terms: for printing, and for the e-graph, which sees a *stand-in* in the place of each plain component."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from markovpi_eg.kernel.instances.layout import IS_COMPONENT, IS_REFERRED, IS_USED, PARALLEL, PART
from markovpi_eg.kernel.instances.store import NodeStore
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    NIL,
    Action,
    Call,
    Local,
    Name,
    Prefix,
    Sum,
    Term,
    parallel,
    restricted,
)

_STAND_IN = "#node"  # no model can spell this channel


def node_behind(term: Term) -> int | None:
    """None for a term that is no stand-in."""
    channel = term.channel if isinstance(term, Prefix) and term.action is Action.OUTPUT else None
    return int(channel.removeprefix(_STAND_IN)) if isinstance(channel, str) and channel.startswith(_STAND_IN) else None


class NodeTerms:
    def __init__(self, store: NodeStore, has_stand_ins: bool) -> None:
        self._store, self._has_stand_ins = store, has_stand_ins

    def term(self, node: int, names: Sequence[Name]) -> Term:
        """An instance is a call."""
        if (instance := self._store.instance(node)) is None:
            return self.body(node, names)
        parameters = self._store.symbols.parameters(self._store.records.constant[node])
        return Call(instance, (*names, *[lost.spelling for lost in parameters[len(names) :]]))

    def body(self, node: int, names: Sequence[Name]) -> Term:
        store, records = self._store, self._store.records
        if self._has_stand_ins and not records.flags[node] & IS_REFERRED:
            records.flags[node] |= IS_USED
            if records.flags[node] & IS_COMPONENT:
                return Prefix(Action.OUTPUT, NIL, (f"{_STAND_IN}{node}", *names[: records.slots[node]]))
        binders: list[Local] = []
        operands = []
        for item in range(records.first_item[node], records.end_item[node]):
            head = store.items.head[item]
            if (form := store.heads.form[head]) < PART:
                rate = cast("Exact | None", store.symbols.rates[int(store.items.rate[item])])
                binders.append(Local(store.symbols.spellings.keys[-1 - form], rate))
            else:
                operands.append((self._item(item, [*names, *binders]), int(store.heads.copies[head])))
        if records.sort[node] != PARALLEL and len(operands) > 1:
            return Sum(tuple([summand for summand, _ in operands]))
        return restricted(binders, parallel(operands))

    def _item(self, item: int, in_scope: list[Name]) -> Term:
        store, heads, head = self._store, self._store.heads, self._store.items.head[item]
        form = store.symbols.forms.keys[heads.form[head]]
        received = tuple([Local(spelling) for spelling in form.received])
        in_scope += received
        codes = store.nodes.head_names[heads.first_name[head] : heads.first_name[head + 1]].tolist()
        names = [in_scope[code] if code >= 0 else store.symbols.channel(code) for code in codes]
        then, own = (
            self.term(int(store.items.child[item]), names[: heads.arguments[head]]),
            names[heads.arguments[head] :],
        )
        if form.action is None:
            return then
        if form.is_event:
            return Prefix(form.action, then, event=str(own[0]))
        rate = store.symbols.rates[int(store.items.rate[item])]
        return Prefix(form.action, then, tuple(own), received, rate, arities=form.arities)
