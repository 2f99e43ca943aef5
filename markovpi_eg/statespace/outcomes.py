"""Keeps all the states in which a question has one outcome as one, after a search that has not gone on from them.

The merged states come last.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import ModelError
from markovpi_eg.statespace.choices import Choices
from markovpi_eg.statespace.space import Space, States


def outcomes_of(states: States) -> NDArray[np.int64]:
    """How the table's ending settles each state, with 0 where it does not."""
    table = states.table
    assert table.ending and table.readings
    codes, values = table.readings.values(table.ending.tangible, states.starts, states.words, states.shift)
    return np.array([value or 0 for value in values], np.int64)[codes]


def merged_space(space: Space) -> Space:
    outcomes = _outcomes(space.states, np.flatnonzero(space.deadlocks))
    if np.bincount(outcomes[outcomes > 0]).max(initial=0) <= 1:  # The kernel merges all that it finds by itself.
        return replace(space, deadlocks=space.deadlocks & ~_goes_on(space.states, np.flatnonzero(outcomes)))
    kept, numbers = _renumbering(outcomes)
    is_open, targets = outcomes[space.indices] == 0, numbers[space.indices]
    leaving = np.flatnonzero(~is_open)
    rows = numbers[np.searchsorted(space.indptr, leaving, side="right") - 1]
    cells, places = np.unique(rows.astype(np.int64) * len(kept) + targets[leaving], return_inverse=True)
    lengths = np.diff(space.indptr)[kept] - np.bincount(rows, minlength=len(kept))
    ends = np.cumsum(lengths)[cells // len(kept)]
    indptr = np.append(0, np.cumsum(lengths + np.bincount(cells // len(kept), minlength=len(kept))))

    def summed(entries: NDArray[Any]) -> NDArray[Any]:
        sums = np.zeros(len(cells), entries.dtype)
        np.add.at(sums, places, entries)
        return sums

    if space.scale is None:
        sums, scaled = summed(space.rates[leaving]), None
    elif space.scaled_rates is None:
        sums, scaled = summed(np.rint(space.rates[leaving] * space.scale)) / space.scale, None
    else:
        exact = summed(space.scaled_rates[leaving])
        sums, scaled = (exact / space.scale).astype(np.float64), np.insert(space.scaled_rates[is_open], ends, exact)
    return Space(
        states := space.states.among(kept),
        indptr.astype(space.indptr.dtype),
        np.insert(targets[is_open], ends, cells % len(kept)).astype(space.indices.dtype, copy=False),
        np.insert(space.rates[is_open], ends, sums),
        np.bincount(numbers, space.initial).astype(np.float64),
        space.deadlocks[kept] & ~_goes_on(states, np.flatnonzero(outcomes[kept])),
        space.scale,
        scaled,
    )


def merged_choices(choices: Choices) -> Choices:
    """A settled state has one choice, with no entries."""
    if not (outcomes := _outcomes(choices.states, choices.owners[np.diff(choices.indptr) == 0])).any():
        return choices
    kept, numbers = _renumbering(outcomes)
    is_open = outcomes[choices.owners] == 0
    settled = np.arange(np.count_nonzero(outcomes == 0), len(kept))
    return replace(
        choices,
        states=(states := choices.states.among(kept)),
        is_cut_off=_goes_on(states, settled),
        unmerged=(choices.states, choices.indices),
        is_tangible=choices.is_tangible[kept],
        owners=np.append(numbers[choices.owners[is_open]], settled),
        indptr=np.append(choices.indptr[:-1][is_open], np.full(len(settled) + 1, choices.indptr[-1])),
        indices=numbers[choices.indices],
    )


def _outcomes(states: States, ends: NDArray[Any]) -> NDArray[np.int8]:
    """By state, and 0 where the question is open. Only the `ends`, which have no steps, can be settled."""
    outcomes = np.zeros(len(states), np.int8)
    if states.table.ending and len(ends):
        outcomes[ends] = outcomes_of(states.among(ends))
    return outcomes


def _goes_on(states: States, settled: NDArray[Any]) -> NDArray[np.bool_]:
    """By state: whether it is among these few, and has steps that the search has left out. Then it is no deadlock."""
    found, table = np.zeros(len(states), bool), states.table
    for state in settled.tolist():
        try:
            found[state] = bool(table.reductions(states[state]) or table.delays(states[state]))
        except ModelError:  # of a step that no answer depends on
            found[state] = True
    return found


def _renumbering(outcomes: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The states that are kept, and the new number of every state."""
    still_open, settled = np.flatnonzero(outcomes == 0), np.flatnonzero(outcomes)
    _, examples, kinds = np.unique(outcomes[settled], return_index=True, return_inverse=True)
    numbers = np.empty(len(outcomes), np.int32)
    numbers[still_open], numbers[settled] = np.arange(len(still_open)), len(still_open) + kinds
    return np.append(still_open, settled[examples]), numbers
