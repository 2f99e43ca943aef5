"""The first instances of a model as a weighted graph, whose lumping joins at least what the optional laws would.

A component has an edge to each that follows one of its prefixes. The weight is the rate, or a hash of the action.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array, diags_array

from markovpi_eg.kernel.fragments.keys import key_of
from markovpi_eg.kernel.fragments.layout import KEYS
from markovpi_eg.kernel.instances.layout import IS_COMPONENT, IS_SETTLED, PART, SUM, SUMMAND
from markovpi_eg.kernel.instances.programs import Event
from markovpi_eg.kernel.instances.store import ROOT, NodeStore
from markovpi_eg.language import limits, syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Numbers

_DEEPEST = 64  # calls with no prefix between
_HASHES, _EXACT = 1_048_573, 2.0**52


class Likeness(NamedTuple):
    weights: Any  # a sparse matrix of integers
    labels: Numbers


def likeness(definitions: Definitions) -> Likeness:
    """Raises `GiveUp` on private names, parameters, coins, rates that read the state, or inexact weights."""
    if definitions.features.has_coins or definitions.features.has_formulas:
        raise GiveUp
    store = NodeStore(definitions)
    store.settle([ROOT], more=limits.MAX_INSTANCES)
    size, (items, owners) = store.count, store.items_of(store.having(IS_SETTLED))
    heads, children, flags = store.items.head[items], store.items.child[items], store.records.flags[:size]
    forms, copies = store.heads.form[heads], store.heads.copies[heads]
    if store.records.slots[:size].any() or (forms < PART).any():
        raise GiveUp

    def links(chosen: Numbers, weights: Numbers) -> Any:
        return csr_array((weights[chosen].astype(float), (owners[chosen], children[chosen])), (size, size))

    prefixes = np.array([form.prefix for form in store.translation.forms.keys])[forms]
    calls, weights = links(forms <= SUMMAND, copies), _weights(store, items)
    delays, taus = (links(prefixes == prefix, weights) for prefix in (syntax.Delay, syntax.Tau))
    events = links(prefixes == Event, weights)
    offers = events + links((prefixes == syntax.Send) | (prefixes == syntax.Receive), weights)
    is_unknown = (flags & IS_SETTLED == 0) | ((flags & IS_COMPONENT != 0) & (store.records.sort[:size] != SUM))
    is_component = (flags & IS_COMPONENT != 0) | is_unknown
    # From here on a row holds all the summands of a sum, and `parts` the components that a node stands for.
    summands = _closure(calls)
    taus, offers = summands @ taus, summands @ offers
    delays = _only((taus + summands @ events).sum(axis=1) == 0) @ summands @ delays  # max-progress
    is_skipped = (taus.sum(axis=1) == 1) & (offers.sum(axis=1) == 0)
    parts = _closure(_only(~is_component) @ calls + _only(is_component & is_skipped) @ taus)
    parts, steps = parts @ _only(is_component & ~is_skipped), delays + taus + offers
    edges = (steps @ parts).tocsr()
    kept = np.unique(np.concatenate([edges.indices, parts.tocsr()[[ROOT]].indices]))
    totals = np.column_stack([steps.sum(axis=1), edges.sum(axis=1), is_unknown * np.arange(1, size + 1)])[kept]
    if totals.sum() > _EXACT:
        raise GiveUp
    edges = edges[kept][:, kept]
    labels = np.unique(totals, return_inverse=True, axis=0)[1].ravel()
    return Likeness((edges - diags_array(edges.diagonal())).astype(np.int64), labels)


def _weights(store: NodeStore, items: Numbers) -> Numbers:
    """That of a tau is 1."""
    translation, heads = store.translation, store.items.head[items]
    rates = [
        cast(Exact, translation.rate(*key_of(store.nodes.rates, n))) for n in range(store.nodes.rates.registers[KEYS])
    ]
    scale = math.lcm(*{rate.denominator for rate in rates})
    if scale * max(rates) > _EXACT:
        raise GiveUp
    forms = store.heads.form[heads]
    is_offer = np.array([form.prefix in (syntax.Send, syntax.Receive, Event) for form in translation.forms.keys])[forms]
    hashes = 1 + (store.heads.signature[heads] % _HASHES + 1_009 * translation.program.forms.alike[forms]) % _HASHES
    scaled = np.array([int(rate * scale) for rate in rates])[store.items.rate[items]]
    weights: Numbers = np.where(is_offer, hashes, np.maximum(scaled, 1))
    return weights


def _only(rows: Any) -> Any:
    return diags_array(rows.astype(float))


def _closure(links: Any) -> Any:
    """The number of ways from each node to each, the empty way included."""
    total = power = _only(np.ones(links.shape[0])).tocsr()
    for _ in range(_DEEPEST):
        if not (power := power @ links).count_nonzero():
            return total
        total = total + power
    raise GiveUp
