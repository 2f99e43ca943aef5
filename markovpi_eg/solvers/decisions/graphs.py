"""What the graph of a decision process decides: where a scheduler can go, and where it can stay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from markovpi_eg.runtime.compiled import compiled, interpreted
from markovpi_eg.solvers.arrays import Integers, Mask
from markovpi_eg.solvers.decisions.process import NO_CHOICE, Process
from markovpi_eg.solvers.graph import breadth_first, reaching, sources_of

_MOST_INTERPRETED = 200_000  # weights


class EndComponents(NamedTuple):
    """The maximal end components: sets of states in which some choices can keep a run for ever, and visit all."""

    labels: Integers  # the component of each state, or -1 if it is in none
    inner: Mask  # the choices that keep a run inside its component

    @property
    def size(self) -> int:
        return int(self.labels.max()) + 1


class CollapsedProcess(NamedTuple):
    process: Process
    states: Integers  # the new number of each state
    choices: Integers  # the old number of each choice

    def of(self, states: Integers | None) -> Integers | None:
        return None if states is None else self.states[states]


def may_reach(process: Process, targets: Mask, choices: Mask | None = None) -> Mask:
    """The states from which some scheduler may reach a target."""
    return reaching(process.graph(choices), targets) if targets.any() else targets


def forced(process: Process, marked: Mask) -> tuple[Mask, Mask]:
    """The states from which every scheduler may take a marked choice, and the choices after which each may."""
    left = np.bincount(process.owners[~marked], minlength=process.states)
    queue, is_caught = np.zeros(process.states, np.int64), marked.astype(np.int8)
    loop = (compiled if process.weights.nnz > _MOST_INTERPRETED else interpreted)(_catch)
    incoming = process.incoming
    indptr, choices, owners = (array.astype(np.int32) for array in (incoming.indptr, incoming.indices, process.owners))
    loop(indptr, choices, owners, left, is_caught, queue)
    return left == 0, is_caught != 0


def _catch(
    indptr: Integers, choices: Integers, owners: Integers, left: Integers, is_caught: Integers, queue: Integers
) -> None:
    done = end = 0
    for state in range(len(left)):
        if left[state] == 0:
            queue[end], end = state, end + 1
    while done < end:
        for entry in range(indptr[queue[done]], indptr[queue[done] + 1]):
            if not is_caught[choices[entry]]:
                is_caught[choices[entry]], owner = 1, owners[choices[entry]]
                left[owner] -= 1
                if left[owner] == 0:
                    queue[end], end = owner, end + 1
        done += 1


def towards(process: Process, targets: Mask, choices: Mask | None = None) -> Integers:
    """For each state that can reach a target and is none, one of these choices that may bring it nearer."""
    policy = np.full(process.states, NO_CHOICE)
    if targets.any():
        nearer = breadth_first(process.graph(choices).T.tocsr(), targets)[1]
        rows = sources_of(process.weights)
        rows = rows[process.weights.indices == nearer[process.owners][rows]]
        rows = (rows if choices is None else rows[choices[rows]])[::-1]
        policy[process.owners[rows]] = rows
    return policy


def end_components(process: Process, choices: Mask) -> EndComponents:
    """The maximal end components that use only these choices."""
    rows = sources_of(process.weights)
    while True:
        outside, dropped = forced(process, ~choices)
        if outside.all():
            return EndComponents(np.full(process.states, -1), ~dropped)
        labels = connected_components(process.graph(~dropped), connection="strong")[1]
        choices = ~dropped
        choices[rows[labels[process.owners][rows] != labels[process.weights.indices]]] = False
        if np.array_equal(choices, ~dropped):
            labels[~outside] = np.unique(labels[~outside], return_inverse=True)[1]
            return EndComponents(np.where(outside, -1, labels), choices)


def collapsed(process: Process, components: EndComponents, may_stay: bool) -> CollapsedProcess:
    """Each component as one state. If it `may_stay`, one of its inner choices is kept, and so has no weights."""
    labels, numbers = components.labels, np.arange(process.states)
    if not components.size:
        return CollapsedProcess(process, numbers, np.arange(len(process.owners)))
    inner = np.flatnonzero(components.inner)
    staying = inner[np.unique(labels[process.owners[inner]], return_index=True)[1]]
    leaders = np.where(labels < 0, numbers, process.owners[staying][labels])
    states = (np.cumsum(leaders == numbers) - 1)[leaders]
    choices = np.concatenate([np.flatnonzero(~components.inner), staying if may_stay else staying[:0]])
    choices = choices[np.argsort(states[process.owners[choices]], kind="stable")]
    rows, is_timed = process.weights[choices], process.is_timed[leaders == numbers]
    weights = csr_array((rows.data, states[rows.indices], rows.indptr), (len(choices), len(is_timed)))
    merged = Process.of(states[process.owners[choices]], weights, is_timed)
    kept = np.flatnonzero(may_stay | (merged.totals > 0) | (process.totals[choices] == 0))
    return CollapsedProcess(merged.with_choices(kept), states, choices[kept])


def spread(process: Process, components: EndComponents, quotient: CollapsedProcess, policy: Integers) -> Integers:
    """A quotient's policy, for the states that it was made of: they head for the one whose choice it takes."""
    chosen = quotient.choices[policy[quotient.states]]
    is_owner = process.owners[chosen] == np.arange(process.states)
    return chosen if is_owner.all() else np.where(is_owner, chosen, towards(process, is_owner, components.inner))
