"""Makes a chain of what a file or a matrix holds. It checks everything: the compiled solvers trust each index."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import InputError
from markovpi_eg.formats.rewards import INITIAL, Labels, Rewards, measures_of
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.chain_data import ChainData

Floats: TypeAlias = NDArray[np.float64]

MOST_STATES = 100_000_000
ROUNDING = 1e-6  # by which a sum may miss its value, relative to its terms


class StoredChain(NamedTuple):
    data: ChainData
    variables: Mapping[str, Floats] = {}  # which a query may use, but which are no measures
    loops: Floats | None = None  # the rates of self-loops, where the file has them
    has_open_start: bool = False
    labels: Mapping[str, str] = {}  # the measures of those that have the name of a reward


class Transitions(NamedTuple):
    """In any order. Those between the same two states add up."""

    states: int
    sources: NDArray[np.integer[Any]]
    targets: NDArray[np.integer[Any]]
    rates: Floats

    def by_source(self, values: Floats) -> Floats:
        """The sums of one value for each transition."""
        return np.bincount(self.sources, values, self.states).astype(np.float64)


def check_size(name: FilePath, states: int) -> None:
    if not 0 < states <= MOST_STATES:
        raise InputError(f"{name} has {states:,} states, and a chain has from 1 to {MOST_STATES:,}")


def transitions_of(name: FilePath, states: int, sources: Any, targets: Any, rates: Any) -> Transitions:
    check_size(name, states)
    sources, targets, rates = np.asarray(sources), np.asarray(targets), np.asarray(rates, np.float64)
    is_outside = (np.minimum(sources, targets) < 0) | (np.maximum(sources, targets) >= states)
    faults = {
        f"but the states go from 0 to {states - 1}": is_outside | (sources % 1 != 0) | (targets % 1 != 0),
        "which is negative or not finite": ~(np.isfinite(rates) & (rates >= 0)),
    }
    for fault, holds in faults.items():
        for at in np.flatnonzero(holds)[:1]:
            step = f"state {sources[at]:.15g} leads to {targets[at]:.15g} at the rate {rates[at]:.15g}"
            raise InputError(f"{name} is no chain: {step}, {fault}")
    return Transitions(states, sources.astype(np.int64), targets.astype(np.int64), rates)


def off_the_diagonal(name: FilePath, matrix: Any, first_row: int = 0) -> Transitions:
    """Of a dense or sparse generator. Messages number its rows from `first_row`."""
    from scipy.sparse import coo_array

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} is no generator: its shape is {tuple(matrix.shape)}, and not square")
    if matrix.dtype.kind not in "iuf":
        raise InputError(f"{name} is no generator: its entries are {matrix.dtype}, and not real numbers")
    check_size(name, states := matrix.shape[0])
    entries = coo_array(matrix.astype(np.float64)).tocsr().tocoo()  # That adds up the entries of one place.
    whole = Transitions(states, entries.row, entries.col, entries.data)
    is_off = whole.sources != whole.targets
    for at in np.flatnonzero(~np.isfinite(whole.rates) | (is_off & (whole.rates < 0)))[:1]:
        place = (
            f"row {whole.sources[at] + first_row} has {whole.rates[at]:.15g} in column {whole.targets[at] + first_row}"
        )
        raise InputError(f"{name} is no generator: {place}, but a rate is finite, and not negative off the diagonal")
    for row in _unbalanced(whole)[:1]:
        cause = f"row {row + first_row} sums to {whole.by_source(whole.rates)[row]:.6g}, and not to 0"
        raise InputError(f"{name} is no generator: {cause}. {_likely_mistake(whole)}")
    return Transitions(states, whole.sources[is_off], whole.targets[is_off], whole.rates[is_off])


def assembled(
    name: FilePath,
    steps: Transitions,
    labels: Labels | None = None,
    rewards: Rewards | None = None,
    variables: Mapping[str, Floats] | None = None,
    initial: Floats | None = None,
) -> StoredChain:
    """The labels `init` and `deadlock` mean what they do to PRISM and Storm, which give a deadlock a self-loop."""
    from scipy.sparse import csr_array

    labels, rewards, is_loop = dict(labels or {}), dict(rewards or {}), steps.sources == steps.targets
    rates = np.where(is_loop, 0, steps.rates)
    exits, loops, states = steps.by_source(rates), steps.by_source(steps.rates * is_loop), np.arange(steps.states)
    for what, values in {"the sum of its rates": exits, **{f"`{key}`": v for key, v in rewards.items()}}.items():
        for state in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(f"{name} is no chain: in state {state}, {what} is not finite")
    index = np.int32 if len(rates) + steps.states < 2**31 else np.int64
    rows, columns = [np.concatenate([side, states]).astype(index) for side in (steps.sources, steps.targets)]
    generator: Any = csr_array((np.append(rates, -exits), (rows, columns)), shape=(steps.states, steps.states))
    generator.eliminate_zeros()
    deadlocks = (exits == 0) & labels.pop("deadlock", loops == 0)
    starts, has_open_start = labels.pop("init", states < 0), False
    if initial is None:
        initial, has_open_start = _start(name, starts, rewards)
    elif not is_distribution(initial):
        fault = "one is negative" if (initial < 0).any() else f"they sum to {initial.sum():.6g}"
        raise InputError(f"the initial probabilities of {name} are no distribution: {fault}")

    def describe(state: int) -> str:
        values = ",".join([f"{variable}={column[state]:.15g}" for variable, column in (variables or {}).items()])
        return f"state {state} ({values})" if values else f"state {state}"

    arrays = generator.indptr, generator.indices, generator.data, initial / initial.sum()
    measures, renamed = measures_of(rewards, labels)
    data = ChainData(*arrays, measures, deadlocks, describe)
    return StoredChain(data, variables or {}, np.where(deadlocks, 0, loops), has_open_start, renamed)


def is_distribution(values: Floats) -> bool:
    return bool((values >= 0).all() and abs(values.sum() - 1) <= ROUNDING)


def _start(name: FilePath, starts: NDArray[np.bool_], rewards: dict[str, Floats]) -> tuple[Floats, bool]:
    """The initial distribution, and whether the file leaves it open. A reward that holds it is removed."""
    if not starts.any():
        warn(f"{name} names no initial state, so the chain starts in its first, state 0")
        starts = np.arange(len(starts)) == 0
    for key in [key for key in reversed(rewards) if key.rstrip("_") == INITIAL and starts.sum() > 1]:
        if is_distribution(rewards[key]) and np.array_equal(rewards[key] > 0, starts):
            return rewards.pop(key), False
    return starts / starts.sum(), bool(starts.sum() > 1)


def _unbalanced(entries: Transitions, total: float = 0) -> NDArray[np.intp]:
    """The rows that have another sum."""
    return np.flatnonzero(
        ~(abs(entries.by_source(entries.rates) - total) <= ROUNDING * entries.by_source(abs(entries.rates)))
    )


def _likely_mistake(entries: Transitions) -> str:
    if not len(_unbalanced(entries._replace(sources=entries.targets))):
        return "Its columns do, so transpose it."
    if not len(_unbalanced(entries, total=1)):
        return "Each sums to 1, as in a chain in discrete time. Subtract the identity, and multiply by a rate."
    return "The diagonal must hold minus the sum of the row's other entries."
