"""Small chains and automata whose answers are known."""

import numpy as np
from scipy.sparse import csr_array

from markovpi_eg.statespace.chain_data import Automaton, ChainData

AWKWARD_RATES = [0.1 + 0.2, 1 / 3, 1e-300, 1e22, 123456789.12345679, 2.0]


def chain_of(states, moves, initial=None, measures=None, deadlocks=(), describe="P[{}]".format):
    """`moves` maps (source, target) to a rate, and `initial` a state to its probability."""
    entries = dict(moves)
    for (source, _), rate in moves.items():
        entries[source, source] = entries.get((source, source), 0) - rate
    positions = np.array(list(entries), dtype=np.int32).reshape(-1, 2).T
    generator = csr_array((list(entries.values()), tuple(positions)), shape=(states, states), dtype=float)
    return ChainData(
        generator.indptr,
        generator.indices,
        generator.data,
        np.array([(initial or {0: 1.0}).get(state, 0.0) for state in range(states)]),
        {name: np.array(values, dtype=float) for name, values in (measures or {}).items()},
        np.isin(np.arange(states), deadlocks),
        describe,
    )


def generator_of(data):
    return csr_array((data.rates, data.indices, data.indptr), shape=(data.states, data.states))


def queue(states=4, **options):
    """M/M/1 with load 1/2, holding at most `states - 1` jobs."""
    moves = {(n, n + 1): 1.0 for n in range(states - 1)} | {(n + 1, n): 2.0 for n in range(states - 1)}
    return chain_of(states, moves, measures={"jobs": range(states), "μ'": np.arange(states) == 0}, **options)


def fork(**options):
    """State 0 ends in the deadlock 1, or in state 2, which has only a self-loop."""
    return chain_of(3, {(0, 1): 1.0, (0, 2): 3.0}, deadlocks=[1], **options)


def awkward_ring():
    states = len(AWKWARD_RATES)
    moves = {(state, (state + 1) % states): rate for state, rate in enumerate(AWKWARD_RATES)}
    return chain_of(states, moves, measures={"cost": [-rate for rate in AWKWARD_RATES]})


def choice():
    """A choice between waiting at rate 2, beside a self-loop, and at rate 4. Both end in a deadlock."""
    return Automaton(
        reductions=[[{2: 1}, {1: 1}], [], [], []],
        delays=[[], [(3, 2.0), (1, 3.0)], [(3, 4.0)], []],
        measures={"slow": np.array([0, 1.5, 0, 0])},
        describe=["tau.A + tau.B", "A", "B", "0"].__getitem__,
    )
