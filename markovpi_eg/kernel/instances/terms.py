"""Nodes as terms: for printing, and for the e-graph, which sees a *stand-in* in the place of each plain component."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from markovpi_eg.kernel.fragments.keys import key_of
from markovpi_eg.kernel.instances.layout import IS_COMPONENT, IS_REFERRED, IS_USED, PART, SUM, SUMMAND
from markovpi_eg.kernel.instances.programs import Event
from markovpi_eg.kernel.instances.store import NodeStore
from markovpi_eg.language import syntax
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    NIL,
    Action,
    Call,
    Local,
    Name,
    Prefix,
    Rate,
    Sum,
    Term,
    is_offer,
    parallel,
    restricted,
)

_STAND_IN = "#"  # no model can spell this channel


def node_behind(term: Term) -> int | None:
    """None for a term that is no stand-in."""
    channel = term.channel if is_offer(term) else None
    return int(channel[1:]) if isinstance(channel, str) and channel.startswith(_STAND_IN) else None


class NodeTerms:
    def __init__(self, store: NodeStore, has_stand_ins: bool) -> None:
        self._store, self._has_stand_ins = store, has_stand_ins

    def term(self, node: int, names: Sequence[Name]) -> Term:
        """An instance is a call."""
        if (instance := self._store.instance(node)) is None:
            return self.body(node, names)
        parameters = self._store.translation.definitions[self._store.records.constant[node]].parameters
        return Call(instance, (*names, *[lost.text for lost in parameters[len(names) :]]))

    def body(self, node: int, names: Sequence[Name]) -> Term:
        store, records = self._store, self._store.records
        if self._has_stand_ins and not records.flags[node] & IS_REFERRED:
            records.flags[node] |= IS_USED
            if records.flags[node] & IS_COMPONENT:
                return Prefix(Action.OUTPUT, NIL, (f"{_STAND_IN}{node}", *names[: records.slots[node]]))
        binders: list[Local] = []
        operands = []
        for item in range(records.first_item[node], records.end_item[node]):
            head, rate = store.items.head[item], int(store.items.rate[item])
            if (form := store.heads.form[head]) < PART:
                spelling = store.translation.spellings.keys[-1 - form]
                binders.append(Local(spelling, self._number(rate - 1) if rate else None))
            else:
                operands.append((self._item(item, [*names, *binders]), int(store.heads.copies[head])))
        if records.sort[node] == SUM and len(operands) > 1:
            return Sum(tuple([summand for summand, _ in operands]))
        return restricted(binders, parallel(operands))

    def _item(self, item: int, in_scope: list[Name]) -> Term:
        store, heads, head = self._store, self._store.heads, self._store.items.head[item]
        form = store.translation.forms.keys[heads.form[head]]
        received = tuple([Local(spelling) for spelling in form.received])
        in_scope += received
        codes = store.nodes.head_names[heads.first_name[head] : heads.first_name[head + 1]].tolist()
        names = [in_scope[code] if code >= 0 else store.channel(-1 - code >> 1) for code in codes]
        then, label = (
            self.term(int(store.items.child[item]), names[: heads.arguments[head]]),
            names[heads.arguments[head] :],
        )
        if heads.form[head] <= SUMMAND:
            return then
        if form.prefix is syntax.Send:
            return Prefix(Action.OUTPUT, then, tuple(label))
        if form.prefix is syntax.Receive:
            return Prefix(Action.INPUT, then, (label[0],), received)
        if form.prefix in (syntax.Tau, Event):
            return Prefix(Action.TAU, then, event=str(label[0]) if label else None)
        rate = int(store.items.rate[item])
        return Prefix(Action.BRANCH if form.prefix is syntax.Branch else Action.DELAY, then, rate=self._rate(rate))

    def _rate(self, number: int) -> Rate:
        return self._store.translation.rate(*key_of(self._store.nodes.rates, number))

    def _number(self, number: int) -> Exact:
        return cast(Exact, self._rate(number))
