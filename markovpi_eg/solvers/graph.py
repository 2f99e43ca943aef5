"""What the transition graph alone decides. `rates` is a generator without its diagonal."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse


def sources_of(rates: Sparse) -> Integers:
    """The row of each stored entry."""
    return np.repeat(np.arange(rates.shape[0], dtype=rates.indices.dtype), np.diff(rates.indptr))


def exit_rates(rates: Sparse) -> Floats:
    return np.asarray(rates @ np.ones(rates.shape[1]))


def most_sources(rates: Sparse) -> int:
    """Of one state. They are counted in parts, since counting makes a wide copy of the indices."""
    parts = np.array_split(rates.indices, 1 + rates.nnz // max(2 * rates.shape[0], 1 << 20))
    return int(np.max(sum(np.bincount(part, minlength=rates.shape[0]) for part in parts)))


def rates_of(generator: Sparse, stopped: Mask | None = None) -> Sparse:
    """The positive entries of a generator, but for those that leave a stopped state. It may share the arrays."""
    kept, lengths = generator.data > 0, np.diff(generator.indptr)
    if stopped is not None and lengths[stopped].any():
        kept &= np.repeat(~stopped, lengths)
    # Narrow indices are faster, and older versions of csgraph take no others.
    index = np.int32 if max(generator.nnz, generator.shape[0]) < 2**31 else np.int64
    if generator.indices.dtype == generator.indptr.dtype == index and kept.all():
        return generator
    kept_before: Integers = np.zeros(len(kept) + 1, dtype=index)
    np.cumsum(kept, out=kept_before[1:])
    indices: Integers = generator.indices[kept].astype(index, copy=False)
    return csr_array((generator.data[kept], indices, kept_before[generator.indptr]), shape=generator.shape)


def restrict(rates: Sparse, states: Integers) -> Sparse:
    """The rates among some states, given in ascending order."""
    return rates if len(states) == rates.shape[0] else rates[states][:, states]


def with_hub(rates: Sparse, into_hub: Floats, out_of_hub: Floats) -> Sparse:
    """The chain with one more state, the last."""
    from scipy.sparse import hstack, vstack

    rows = hstack([rates, csr_array(into_hub[:, None])], format="csr")
    return csr_array(vstack([rows, csr_array(np.append(out_of_hub, 0.0)[None, :])], format="csr"))


def reachable(rates: Sparse, starts: Mask) -> Mask:
    found = np.zeros(len(starts) + 1, dtype=np.bool_)
    found[breadth_first(rates, starts)[0]] = True
    return found[:-1]


def reaching(rates: Sparse, targets: Mask) -> Mask:
    """The states from which a target is reachable."""
    return reachable(rates.T.tocsr(), targets)


def depth(rates: Sparse, starts: Mask) -> int:
    """The number of steps to the farthest state."""
    order, came_from = breadth_first(rates, starts)
    steps, state, before = 0, int(order[-1]), came_from.data
    while (state := before[state]) >= 0:
        steps += 1
    return steps


def breadth_first(rates: Sparse, starts: Mask) -> tuple[Integers, Integers]:
    """The states in the order of the search, and where each was found from. Several starts get a hub as their root."""
    from scipy.sparse.csgraph import breadth_first_order

    if np.count_nonzero(starts) == 1:
        return breadth_first_order(rates, int(starts.argmax()))
    return breadth_first_order(with_hub(rates, np.zeros(len(starts)), starts.astype(np.float64)), len(starts))


def closed_classes(rates: Sparse) -> Integers:
    """A number for the closed class of each state, or -1 if the state is transient."""
    from scipy.sparse.csgraph import connected_components

    count, component = connected_components(rates, connection="strong")
    if count == 1:
        return component
    source, target = component[sources_of(rates)], component[rates.indices]
    is_left = np.zeros(count, dtype=np.bool_)
    is_left[source[source != target]] = True
    return np.where(is_left[component], -1, component)
