"""The CTMC of a model, and the questions that can be asked of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.api.chain_results import LIKELIEST, Passage, Steady, Transient
from markovpi_eg.api.construction import with_space
from markovpi_eg.errors import InputError
from markovpi_eg.formats import chains
from markovpi_eg.formats.tables import Cell, html_table
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.grids import Number, time_grid
from markovpi_eg.language.parser import parse_expression
from markovpi_eg.language.source import Source
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import evaluate_condition, evaluate_measures, evaluate_stored, marking_for
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import Space

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from markovpi_eg.solvers.quotient import ScaledRates

_Column = NDArray[np.float64]
_ROWS_SHOWN = 20


class Chain:
    """A continuous-time Markov chain. Get one from `Model.ctmc` or `load_chain`."""

    def __init__(
        self,
        data: ChainData,
        column: Callable[[str], _Column],
        exactly: Callable[[Chain], tuple[Chain, ScaledRates]],
    ) -> None:
        self._data = data
        self._column = column  # the values of an expression
        self._exactly = exactly  # this chain, or one like it, with exact rates

    @cached_property
    def generator(self) -> csr_array:
        """Q, diagonal included. Rows sum to zero."""
        from scipy.sparse import csr_array

        data = self._data
        return csr_array((data.rates, data.indices, data.indptr), shape=(data.states, data.states))

    @property
    def initial(self) -> NDArray[np.float64]:
        return self._data.initial

    @property
    def states(self) -> Sequence[str]:
        """A term for each state, made when it is looked at."""
        return _Terms(self._data)

    @property
    def measures(self) -> dict[str, NDArray[np.float64]]:
        """Each measure's value in each state."""
        return dict(self._data.measures)

    @property
    def transitions(self) -> int:
        """The number of non-zeros off the diagonal."""
        return int(np.count_nonzero(self._data.rates > 0))

    @property
    def deadlocks(self) -> NDArray[np.intp]:
        """The states that have no delay at all."""
        return np.flatnonzero(self._data.deadlocks)

    def way_to(self, state: int) -> list[int]:
        """The states on a shortest way from an initial one to this one."""
        from scipy.sparse.csgraph import dijkstra

        starts = np.flatnonzero(self.initial)
        came_from = dijkstra(
            self.generator > 0, indices=starts, unweighted=True, min_only=True, return_predecessors=True
        )[1]
        way = [range(self._data.states)[state]]
        while came_from[way[-1]] >= 0:
            way.append(int(came_from[way[-1]]))
        return way[::-1]

    @guarded()
    def lumped(self, keeping: Iterable[str] = ()) -> Chain:
        """The coarsest ordinary lumping that keeps every measure, and whether each condition in `keeping` holds."""
        from markovpi_eg.solvers.quotient import lump

        whole, rates = self._exactly(self)
        conditions = [
            whole._column(condition) != 0 for condition in ([keeping] if isinstance(keeping, str) else keeping)
        ]
        data, lumped_rates, blocks = lump(whole._data, rates, [*whole.measures.values(), *conditions])

        def column(condition: str) -> _Column:
            holds = (whole._column(condition) != 0).astype(np.float64)
            by_block = np.zeros(data.states)
            by_block[blocks] = holds
            if (by_block[blocks] != holds).any():
                raise InputError(f"the lumping has merged states that `{condition}` tells apart. Name it in `keeping`.")
            return by_block

        return Chain(data, column, lambda chain: (chain, lumped_rates))

    @guarded()
    def steady(self, tolerance: float = 1e-10) -> Steady:
        from markovpi_eg.solvers.steady import solve_steady

        solution = solve_steady(self.generator, self.initial, tolerance)
        distribution = solution.distribution
        measures = {name: float(distribution @ values) for name, values in self._data.measures.items()}
        likeliest = {self.states[state]: float(distribution[state]) for state in self._likeliest(distribution)}
        return Steady(measures, distribution, solution.method, solution.residual, likeliest)

    @guarded()
    def transient(self, times: str | Iterable[Number], tolerance: float = 1e-10) -> Transient:
        from markovpi_eg.solvers.transient import solve_transient

        points, names, size = time_grid(times), list(self._data.measures), self._data.states
        rewards = np.array(list(self._data.measures.values())).reshape(len(names), size)
        solution = solve_transient(self.generator, self.initial, rewards, points, tolerance)
        values = dict(zip(names, solution.values.tolist(), strict=True))
        cumulative = dict(zip(names, solution.integrals.tolist(), strict=True))
        likeliest = {}
        if states := self._likeliest(solution.last_distribution):
            indicators = (np.arange(size) == np.array(states)[:, None]).astype(np.float64)
            solution = solve_transient(self.generator, self.initial, indicators, points, tolerance)
            likeliest = {
                self.states[state]: curve for state, curve in zip(states, solution.values.tolist(), strict=True)
            }
        return Transient(points, values, cumulative, solution.method, solution.error_bound, likeliest)

    @guarded()
    def passage(self, until: str, times: str | Iterable[Number] = (), tolerance: float = 1e-10) -> Passage:
        """The first passage to a state where the expression `until` is not 0."""
        from markovpi_eg.solvers.passage import solve_passage

        points = time_grid(times)
        found = solve_passage(self.generator, self.initial, self._column(until) != 0, points, tolerance)
        cdf = [float(value) for value in found.cdf]
        return Passage(until, found.probability, found.mean, points, cdf, found.method, found.error_bound)

    @guarded()
    def save(self, path: FilePath) -> None:
        """Write the chain in the format that the ending picks: .npz, .mtx, .tra, .drn or .dot."""
        chains.write_chain(path, self._data)

    @guarded()
    def save_states(self, path: FilePath) -> None:
        """Write a CSV row for each state: its number, term, initial probability and measures."""
        chains.write_states(path, self._data)

    def __repr__(self) -> str:
        return f"<Chain: {self._data.states:,} states, {self.transitions:,} transitions>"

    def _repr_html_(self) -> str:
        data = self._data
        rows: list[list[Cell]] = [
            [state, term, *[float(column[state]) for column in (data.initial, *data.measures.values())]]
            for state, term in enumerate(self.states[:_ROWS_SHOWN])
        ]
        caption = repr(self)[1:-1] + (f"; the first {_ROWS_SHOWN}" if data.states > _ROWS_SHOWN else "")
        return html_table(["state", "term", "initial", *data.measures], rows, caption)

    def _likeliest(self, distribution: NDArray[np.float64]) -> list[int]:
        if self._data.measures:
            return []
        return [int(state) for state in np.argsort(-distribution, kind="stable")[:LIKELIEST] if distribution[state] > 0]


class _Terms(Sequence[str]):
    def __init__(self, data: ChainData) -> None:
        self._data = data

    def __len__(self) -> int:
        return self._data.states

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        chosen = range(len(self))[index]
        with guarded():
            return self._data.describe(chosen) if isinstance(chosen, int) else [self._data.describe(i) for i in chosen]


def build_chain(
    definitions: Definitions, options: Options, keeping: Sequence[str] = (), in_fractions: bool = False
) -> Chain:
    def chain_of(space: Space, census: Census) -> Chain:
        def exactly(chain: Chain) -> tuple[Chain, ScaledRates]:
            if space.scale is None:
                exact = build_chain(definitions, options, keeping, in_fractions=True)
                return exact._exactly(exact)
            return chain, (_scaled_rates(space, space.scale), space.scale)

        states = space.states
        measures = evaluate_measures(states, census)
        arrays = space.indptr, space.indices, space.rates, space.initial, measures, space.deadlocks
        data = ChainData(*arrays, lambda state: states.table.show(states[state]))
        return Chain(data, partial(evaluate_condition, states, census), exactly)

    marking = marking_for(definitions, options, keeping)
    chain = with_space(marking, options, chain_of, in_fractions)
    marking.is_final = True
    return chain


@guarded()
def load_chain(path: FilePath) -> Chain:
    """A chain that was saved as `.npz`. Its states have numbers in the place of terms."""
    data = chains.read_chain(path)

    def column(text: str) -> _Column:
        return evaluate_stored(data.measures, data.states, parse_expression(Source.of_text("--until", text)))

    def exactly(chain: Chain) -> tuple[Chain, ScaledRates]:
        from markovpi_eg.solvers.quotient import decimal_rates

        return chain, decimal_rates(data.rates)

    return Chain(data, column, exactly)


def _scaled_rates(space: Space, scale: int) -> NDArray[np.int64]:
    return np.rint(space.rates * scale).astype(np.int64) if space.scaled_rates is None else space.scaled_rates
