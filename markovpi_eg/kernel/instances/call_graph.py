"""The first instances of a model as a weighted graph, whose lumping joins at least what the optional laws would.

A component has an edge to each that follows one of its prefixes. The weight is the rate, or a hash of the action.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from markovpi_eg.engines.interface import Budget
from markovpi_eg.kernel.instances.layout import IS_COMPONENT, IS_SETTLED, PART, SUM, SUMMAND
from markovpi_eg.kernel.instances.store import ROOT, NodeStore
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Action
from markovpi_eg.runtime.restarts import GiveUp
from markovpi_eg.statespace.families import Numbers

_DEEPEST = 64  # calls with no prefix between
_HASHES, _EXACT = 1_048_573, 2.0**52


class CallGraph(NamedTuple):
    weights: Any  # a sparse matrix of integers
    labels: Numbers


class _Unfit(Exception):
    """The weights would not tell what the laws could join."""


def call_graph(definitions: Definitions, budget: Budget) -> CallGraph | None:
    """None if there are private names, parameters, matches, coins, rates that read the state, or inexact weights."""
    try:
        return _call_graph(definitions, budget)
    except (_Unfit, GiveUp):
        return None


def _call_graph(definitions: Definitions, budget: Budget) -> CallGraph:
    store = NodeStore(definitions, budget)
    store.settle([ROOT], more=limits.MAX_INSTANCES)
    size, (items, owners) = store.count, store.items_of(store.having(IS_SETTLED))
    heads, children, flags = store.items.head[items], store.items.child[items], store.records.flags[:size]
    forms, copies = store.heads.form[heads], store.heads.copies[heads]
    if store.records.slots[:size].any() or (forms < PART).any():
        raise _Unfit
    actions = np.array([form.action for form in store.symbols.forms.keys])[forms]
    is_event = np.array([form.is_event for form in store.symbols.forms.keys])[forms]
    is_delay, is_tau = actions == Action.DELAY, (actions == Action.TAU) & ~is_event
    is_offer = is_event | (actions == Action.OUTPUT) | (actions == Action.INPUT)
    if not (is_delay | is_tau | is_offer | (forms <= SUMMAND)).all():
        raise _Unfit

    def links(chosen: Numbers, weights: Numbers) -> Any:
        return csr_array((weights[chosen].astype(float), (owners[chosen], children[chosen])), (size, size))

    calls, weights = links(forms <= SUMMAND, copies), _weights(store, items, is_offer)
    delays, taus, events, offers = (links(chosen, weights) for chosen in (is_delay, is_tau, is_event, is_offer))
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
        raise _Unfit
    edges = edges[kept][:, kept]
    labels = np.unique(totals, return_inverse=True, axis=0)[1].ravel()
    return CallGraph((edges - diags_array(edges.diagonal())).astype(np.int64), labels)


def _weights(store: NodeStore, items: Numbers, is_offer: Numbers) -> Numbers:
    """The weight of each item: a scaled rate, a hash of an offer, or 1 for a tau."""
    rates, heads = store.symbols.rates, store.items.head[items]
    numerators, denominators = (column[: len(rates)] for column in rates.arrays.exact)
    scale = math.lcm(*np.unique(denominators)[:_DEEPEST].tolist())
    if not 0 < scale < _EXACT or (scale % denominators).any() or scale * rates.floats().max() > _EXACT:
        raise _Unfit
    alike = store.nodes.program.forms.alike[store.heads.form[heads]]
    hashes = 1 + (store.heads.signature[heads] % _HASHES + 1_009 * alike) % _HASHES
    scaled = (numerators * (scale // denominators))[store.items.rate[items]]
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
    raise _Unfit
