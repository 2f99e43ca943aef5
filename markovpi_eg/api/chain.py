"""The CTMC of a model, and the questions that can be asked of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from markovpi_eg.api.accuracy import warn_if_vague
from markovpi_eg.api.chain_results import LIKELIEST, Passage, Steady, Transient
from markovpi_eg.api.construction import with_space, without_idle_laws
from markovpi_eg.api.fleeting import warn_if_fleeting
from markovpi_eg.errors import InputError
from markovpi_eg.formats import chains
from markovpi_eg.formats.tables import Cell, html_table
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.formulas import readings_in
from markovpi_eg.language.grids import Numbers, time_grid
from markovpi_eg.language.parser import parse_expression
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Throughput
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import evaluate_condition, evaluate_measures, evaluate_stored
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, UNDERFLOW
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import Space
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from markovpi_eg.solvers.quotient import ScaledRates

_Column = NDArray[np.float64]
_ROWS_SHOWN = 20


class _Origin(NamedTuple):
    """What a chain can ask of the model, the file or the larger chain that it came from."""

    column: Callable[[str], _Column]  # the values of an expression
    exactly: Callable[[Chain], tuple[Chain, ScaledRates]]  # this chain, or one like it, with exact rates
    explain_miss: Callable[[str], None] = lambda goal: None  # warns if a goal that no state meets is misleading
    unlumped: Chain | None = None


class Chain:
    """A continuous-time Markov chain. Get one from `Model.ctmc` or `load_chain`."""

    def __init__(self, data: ChainData, origin: _Origin) -> None:
        self._data, self._origin = data, origin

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
        rates = self._data.rates
        return sum(int(np.count_nonzero(part > 0)) for part in np.array_split(rates, 1 + (len(rates) >> 18)))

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

        whole, rates = self._origin.exactly(self)
        conditions = [
            whole._origin.column(condition) != 0 for condition in ([keeping] if isinstance(keeping, str) else keeping)
        ]
        data, lumped_rates, blocks = lump(whole._data, rates, [*whole.measures.values(), *conditions])

        def column(condition: str) -> _Column:
            holds = (whole._origin.column(condition) != 0).astype(np.float64)
            by_block = np.zeros(data.states)
            by_block[blocks] = holds
            if (by_block[blocks] != holds).any():
                raise InputError(f"the lumping has merged states that `{condition}` tells apart. Name it in `keeping`.")
            return by_block

        unlumped = whole._origin.unlumped or whole
        return Chain(data, _Origin(column, lambda chain: (chain, lumped_rates), whole._origin.explain_miss, unlumped))

    @guarded()
    def steady(self, tolerance: float = 1e-10) -> Steady:
        from markovpi_eg.solvers.steady import solve_steady

        names, rewards = list(self._data.measures), self._rewards()
        solution = solve_steady(self.generator, self.initial, tolerance, rewards)
        distribution = solution.distribution
        measures = dict(zip(names, (rewards * distribution).sum(axis=1).tolist(), strict=True))
        bounds = dict(zip(names, (np.abs(rewards) * solution.errors).sum(axis=1).tolist(), strict=True))
        for name in names:
            warn_if_vague(name, [measures[name]], [bounds[name]], self._accuracy(name, tolerance))
        if not names and (unlumped := self._origin.unlumped):
            # A block is no state, so only the whole chain can say which are the likeliest.
            return replace(unlumped.steady(tolerance), distribution=distribution)
        shown = {self.states[state]: state for state in self._likeliest(distribution)}
        likeliest = {term: float(distribution[state]) for term, state in shown.items()}
        state_bounds = {term: float(solution.errors[state]) for term, state in shown.items()}
        return Steady(measures, distribution, solution.method, solution.residual, likeliest, bounds, state_bounds)

    @guarded()
    def transient(self, times: Numbers, tolerance: float = 1e-10) -> Transient:
        from markovpi_eg.solvers.transient import solve_transient

        points, names = time_grid(times), list(self._data.measures)
        if not names and (unlumped := self._origin.unlumped):
            return unlumped.transient(points, tolerance)
        solution = solve_transient(self.generator, self.initial, self._rewards(), points, tolerance)
        values, bounds = _by_name(names, solution.values), _by_name(names, solution.value_errors)
        cumulative = _by_name(names, solution.integrals), _by_name(names, solution.integral_errors)
        for name in names:
            warn_if_vague(name, values[name], bounds[name], self._accuracy(name, tolerance), points)
        likeliest = state_bounds = {}
        if states := self._likeliest(solution.last_distribution):
            indicators = (np.arange(self._data.states) == np.array(states)[:, None]).astype(np.float64)
            solution = solve_transient(self.generator, self.initial, indicators, points, tolerance)
            terms = [self.states[state] for state in states]
            likeliest, state_bounds = _by_name(terms, solution.values), _by_name(terms, solution.value_errors)
        return Transient(
            points,
            values,
            cumulative[0],
            solution.method,
            solution.error_bound,
            likeliest,
            bounds,
            cumulative[1],
            state_bounds,
        )

    @guarded()
    def passage(self, until: str | ArrayLike, times: Numbers = (), tolerance: float = 1e-10) -> Passage:
        """The first passage to a state where `until` is not 0. That is an expression, or has a value for each state."""
        from markovpi_eg.solvers.passage import solve_passage

        points, goal = time_grid(times), self._goal(until)
        found = solve_passage(self.generator, self.initial, goal, points, tolerance)
        cdf, bounds = found.cdf.tolist(), found.cdf_errors.tolist()
        if goal.any() and found.probability < UNDERFLOW:
            warn_if_vague("probability", [found.probability], [UNDERFLOW], 1)
        warn_if_vague("cdf", cdf, bounds, max(tolerance, LEAST_ACCURACY), points)
        name = until if isinstance(until, str) else "the given states"
        return Passage(name, found.probability, found.mean, points, cdf, found.method, found.error_bound, bounds)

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
        return html_table(chains.state_columns(data), rows, caption)

    def _rewards(self) -> NDArray[np.float64]:
        return np.array(list(self._data.measures.values())).reshape(-1, self._data.states)

    def _accuracy(self, measure: str, tolerance: float) -> float:
        """What is promised of a measure, relative to its value. One of both signs can cancel."""
        values = self._data.measures[measure]
        return 1 if values.min() < 0 < values.max() else max(tolerance, LEAST_ACCURACY)

    def _goal(self, until: str | ArrayLike) -> NDArray[np.bool_]:
        if isinstance(until, str):
            goal: NDArray[np.bool_] = self._origin.column(until) != 0
            if not goal.any():
                self._origin.explain_miss(until)
            return goal
        with suppress(ValueError):  # of a ragged list
            values = np.asarray(until)
            if values.shape == (self._data.states,) and values.dtype.kind in "biuf" and not np.isnan(values).any():
                return values.astype(np.bool_)
        raise InputError(
            f"the goal must be an expression, or an array with a truth value for each of the {self._data.states:,} "
            "states. For a list of states, use `numpy.isin(range(len(chain.states)), states)`."
        )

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
                return exact._origin.exactly(exact)
            return chain, (_scaled_rates(space, space.scale), space.scale)

        states = replace(space.states, deadlocks=space.deadlocks)
        measures = evaluate_measures(states, census)
        arrays = space.indptr, space.indices, space.rates, space.initial, measures, space.deadlocks
        data = ChainData(*arrays, lambda state: states.table.show(states[state]))
        explain = partial(_explain_zeros, definitions, options, states.table)
        origin = _Origin(
            partial(evaluate_condition, states, census),
            exactly,
            lambda goal: explain({goal: f"the goal `{goal}` holds"}),
        )
        if not in_fractions:
            explain(
                {name: f"the measure `{name}` differs from 0" for name, values in measures.items() if not values.any()}
            )
        return Chain(data, origin)

    options = without_idle_laws(definitions, options)
    marking = marking_for(definitions, options, keeping)
    chain = with_space(marking, options, chain_of, in_fractions)
    marking.is_final = True
    return chain


def _explain_zeros(definitions: Definitions, options: Options, table: Table, subjects: dict[str, str]) -> None:
    numbers, measures = definitions.parameters, definitions.statements.measures
    subjects = {
        text: subject
        for text, subject in subjects.items()
        if not any(isinstance(its, Throughput) for its in readings_in(definitions.condition(text), numbers, measures))
    }
    if subjects and table.may_reduce:
        warn_if_fleeting(definitions, options, subjects)


@guarded()
def load_chain(path: FilePath) -> Chain:
    """A chain that was saved as `.npz`. Its states have numbers in the place of terms."""
    data = chains.read_chain(path)

    def column(text: str) -> _Column:
        return evaluate_stored(data, parse_expression(Source.of_text("--until", text)))

    def exactly(chain: Chain) -> tuple[Chain, ScaledRates]:
        from markovpi_eg.solvers.quotient import decimal_rates

        return chain, decimal_rates(data.rates)

    return Chain(data, _Origin(column, exactly))


def _by_name(names: list[str], rows: NDArray[np.float64]) -> dict[str, list[float]]:
    return dict(zip(names, rows.tolist(), strict=True))


def _scaled_rates(space: Space, scale: int) -> NDArray[np.int64]:
    return np.rint(space.rates * scale).astype(np.int64) if space.scaled_rates is None else space.scaled_rates
