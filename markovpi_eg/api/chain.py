"""The CTMC of a model, and the questions that can be asked of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from markovpi_eg.api.accuracy import warn_if_vague
from markovpi_eg.api.chain_results import LIKELIEST, Passage, Steady, Transient, known_measure
from markovpi_eg.api.check_results import Check, checked, prepare_for_fractions, with_ways
from markovpi_eg.api.exactness import bound_of, rounded
from markovpi_eg.api.histograms import Histogram, histogram_of, widened
from markovpi_eg.errors import InputError
from markovpi_eg.formats.endings import CHAIN_FORMATS
from markovpi_eg.formats.states import state_columns, write_states
from markovpi_eg.formats.tables import Cell, html_table
from markovpi_eg.language.definitions import OPEN_START, Condition
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.grids import Numbers, level_grid, listed, time_grid
from markovpi_eg.language.queries import Property, conditions_in, sees_instants, sees_single_states
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Word
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.threads import at_most
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, UNDERFLOW, check_tolerance
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.traces import Way

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from markovpi_eg.queries.chains import ChainSystem
    from markovpi_eg.queries.exact_models import ExactModel
    from markovpi_eg.solvers.passage import PassageSolution
    from markovpi_eg.solvers.quotient import ScaledRates
    from markovpi_eg.solvers.steady import SteadySolution
    from markovpi_eg.solvers.trajectory import Distribution

_Column = NDArray[np.float64]
_ROWS_SHOWN = 20
INSTANTS = "in this model a goal also counts in a state that takes no time, and a chain has no such state"


def _no_events(event: str, tolerance: float) -> NoReturn:
    raise InputError("a saved chain holds no events, so a passage cannot start after one")


def _no_fractions(*_: object) -> NoReturn:
    raise InputError("the rates of a saved or truncated chain are rounded, so --exact needs the whole model")


class Origin(NamedTuple):
    """What a chain can ask of the model, the file or the larger chain that it came from."""

    column: Callable[[Condition], _Column]  # the values of an expression
    properties: Callable[[list[str]], dict[str, Property]]
    exactly: Callable[[Chain], tuple[Chain, ScaledRates]]  # this chain, or one like it, with exact rates
    explain_miss: Callable[[str], None] = lambda goal: None  # warns if a goal that no state meets is misleading
    arrivals: Callable[[str, float], tuple[_Column, float]] = _no_events  # where an event leads, and the error
    unlumped: Chain | None = None
    trace: Callable[[list[int]], Way] | None = None  # the steps between some states, if they are the model's
    exact_model: Callable[[], ExactModel] = _no_fractions
    refuse_rounding: Callable[[list[Any]], None] = _no_fractions  # given the results as they are written
    is_rounded: bool = False  # whether `exactly` has to build the chain again
    loops: Callable[[], _Column] | None = None  # the rates of self-loops, if they are known
    misses_instants: bool = False  # whether the model `observe`s vanishing states, which a chain does not have
    for_passage: Callable[[str, str | None], Chain | None] = lambda goal, event: None  # if it needs another chain
    has_open_start: bool = False  # whether `initial` spreads over states that the model gives no probabilities
    jobs: int | None = None  # the cores that its solvers may use


class Chain:
    """A continuous-time Markov chain. Get one from `Model.ctmc`, `load_chain` or `from_generator`."""

    def __init__(self, data: ChainData, origin: Origin) -> None:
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
    def steps_to(self, state: int) -> Way:
        """The same way as terms, with who acts in each step, on which channel or at which rate."""
        if not self._origin.trace:
            raise InputError("a saved, lumped or truncated chain knows no steps. `way_to` gives the states.")
        return self._origin.trace(self.way_to(state))

    @guarded()
    def lumped(self, keeping: Iterable[str] = ()) -> Chain:
        """The coarsest ordinary lumping that keeps every measure, and whether each condition in `keeping` holds."""
        return self._lumped(listed(keeping))

    @guarded()
    def check(
        self, properties: str | Iterable[str] = (), tolerance: float = 1e-10, *, lump: bool = False, exact: bool = False
    ) -> Check:
        """Answer queries, each given by its text or its name; by default the model's own."""
        asked = self._origin.properties(listed(properties))
        queries = [one.query for one in asked.values()]
        if (lump or self._origin.unlumped) and sees_single_states(*queries):
            raise InputError(
                '`X`, `"init"` and filters are about single states, so ask them of a chain that is not lumped'
            )
        if self._origin.misses_instants and any(map(sees_instants, queries)):
            raise InputError(f"{INSTANTS}. Ask the model instead.")
        if exact:
            prepare_for_fractions(asked, self._origin.refuse_rounding)
        system = (self._lumped(conditions_in(*queries)) if lump else self)._system(tolerance)
        with at_most(self._origin.jobs):
            found = checked(asked, lambda _: system, tolerance, exact)
        return replace(with_ways(found, asked, lambda _: system), states=system.states)

    @guarded()
    def steady(self, tolerance: float = 1e-10, *, histogram: str | None = None, exact: bool = False) -> Steady:
        """The long run, with the `histogram` of a measure if one is named. If `exact`, measures are fractions too."""
        from markovpi_eg.solvers.steady import solve_steady

        self._require_one_start()
        histogram = known_measure(histogram, self._data.measures)
        if exact and histogram:
            raise InputError(
                "a histogram has no fractions. For one value, ask `mpeg check --exact` for `S=? [ m = 1 ]`."
            )
        fractions = self._exact_long_run() if exact else None
        solution = solve_steady(self.generator, self.initial, tolerance, self._rewards())
        if not self._data.measures and (unlumped := self._origin.unlumped):
            # A block is no state, so only the whole chain can say which are the likeliest.
            return replace(unlumped.steady(tolerance), distribution=solution.distribution, states=self._data.states)
        found = self._steady(solution, histogram)
        if fractions is None:
            self._warn_if_vague(found, tolerance)
            return found
        measures, bounds = ({name: of(one) for name, one in fractions.items()} for of in (rounded, bound_of))
        return replace(found, measures=measures, error_bounds=bounds, _fractions=fractions)

    @guarded()
    def transient(self, times: Numbers, tolerance: float = 1e-10, *, histogram: str | None = None) -> Transient:
        self._require_one_start()
        histogram = known_measure(histogram, self._data.measures)
        with at_most(self._origin.jobs):
            self._warn_if_vague(found := self._transient(time_grid(times), tolerance, histogram), tolerance)
        return found

    @guarded()
    def passage(
        self,
        until: str | ArrayLike,
        times: Numbers = (),
        tolerance: float = 1e-10,
        *,
        quantiles: Numbers = (),
        after: str | None = None,
    ) -> Passage:
        """The first passage to a state where `until` is not 0. That is an expression, or has a value for each state.

        It starts as the chain does; or `after` an event, in the states that this leads to in the long run.
        """
        from markovpi_eg.solvers.passage import solve_passage

        points, levels = time_grid(times), level_grid(quantiles)
        if isinstance(until, str) and (other := self._origin.for_passage(until, after)):
            return other.passage(until, points, tolerance, quantiles=levels, after=after)
        self._require_one_start()
        goal = self._goal(until)
        initial, doubt = (self.initial, 0.0) if after is None else self._origin.arrivals(after, tolerance)
        with at_most(self._origin.jobs):
            found = solve_passage(self.generator, initial, goal, points, tolerance, levels, doubt)
        if goal.any() and found.probability < UNDERFLOW:
            warn_if_vague("probability", [found.probability], [UNDERFLOW], 1)
        name = until if isinstance(until, str) else "the given states"
        return replace(passage_of(found, name, points, levels, tolerance), states=self._data.states)

    @guarded()
    def save(self, path: FilePath) -> None:
        """Write the chain in the format that the ending picks: .npz, .mtx, .tra, .drn, .umb or .dot."""
        if self._origin.has_open_start:
            warn("the model leaves its initial state open, and the file makes those that it allows equally likely")
        CHAIN_FORMATS.write(path, self._data)

    @guarded()
    def save_states(self, path: FilePath) -> None:
        """Write a CSV row for each state: its number, term, initial probability and measures."""
        write_states(path, self._data)

    @guarded()
    def save_distribution(self, path: FilePath, steady: Steady) -> None:
        """As `save_states`, with the probabilities of this chain's long run in the place of the initial ones."""
        if len(steady.distribution) != self._data.states:
            raise InputError("this is the long run of another chain")
        write_states(path, replace(self._data, initial=steady.distribution), "probability")

    def __repr__(self) -> str:
        return f"<Chain: {self._data.states:,} states, {self.transitions:,} transitions>"

    def _repr_html_(self) -> str:
        data = self._data
        rows: list[list[Cell]] = [
            [state, term, *[float(column[state]) for column in (data.initial, *data.measures.values())]]
            for state, term in enumerate(self.states[:_ROWS_SHOWN])
        ]
        caption = repr(self)[1:-1] + (f"; the first {_ROWS_SHOWN}" if data.states > _ROWS_SHOWN else "")
        return html_table(state_columns(data), rows, caption)

    def _require_one_start(self) -> None:
        if self._origin.has_open_start:
            raise InputError(OPEN_START)

    def _exact_long_run(self) -> dict[str, Any]:
        from markovpi_eg.queries.exact import long_run

        if not self._data.measures:
            raise InputError("--exact gives the measures as fractions, and there is none")
        measures = {name: Word(Position(Source("", ""), 0), name) for name in self._data.measures}
        self._origin.refuse_rounding(list(measures.values()))
        return long_run(self._origin.exact_model(), dict(measures))

    def _steady(self, solution: SteadySolution, histogram: str | None) -> Steady:
        names, rewards, distribution = list(self._data.measures), self._rewards(), solution.distribution
        measures = dict(zip(names, (rewards * distribution).sum(axis=1).tolist(), strict=True))
        bounds = dict(zip(names, (np.abs(rewards) * solution.errors).sum(axis=1).tolist(), strict=True))
        shown = {self.states[state]: state for state in self._likeliest(distribution)}
        likeliest = {term: float(distribution[state]) for term, state in shown.items()}
        state_bounds = {term: float(solution.errors[state]) for term, state in shown.items()}
        facts = solution.method, solution.residual, likeliest, bounds, state_bounds
        found = Steady(measures, distribution, *facts, states=len(distribution))
        if histogram is None:
            return found
        by_state = self._data.measures[histogram]
        return replace(found, histogram=histogram_of(histogram, None, by_state, distribution, solution.errors))

    def _transient(self, points: list[float], tolerance: float, histogram: str | None) -> Transient:
        from markovpi_eg.solvers.transient import solve_transient

        names = list(self._data.measures)
        if not names and (unlumped := self._origin.unlumped):
            return unlumped.transient(points, tolerance)
        solution = solve_transient(self.generator, self.initial, self._rewards(), points, tolerance)
        values, bounds = _by_name(names, solution.values), _by_name(names, solution.value_errors)
        cumulative = _by_name(names, solution.integrals), _by_name(names, solution.integral_errors)
        likeliest = state_bounds = {}
        last = self._histogram_at(max(points), histogram, solution.last, tolerance) if histogram and points else None
        if states := self._likeliest(solution.last.probabilities):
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
            histogram=last,
        )

    def _histogram_at(self, time: float, measure: str, known: Distribution, tolerance: float) -> Histogram:
        from markovpi_eg.solvers.transient import TransientSolver

        if known.rest > tolerance:  # The solver has kept only the measures accurate.
            known = TransientSolver(self.generator, self.initial, self._rewards(), tolerance).sharp_distribution(time)
        errors = known.share * known.probabilities
        return widened(
            histogram_of(measure, time, self._data.measures[measure], known.probabilities, errors), known.rest
        )

    def _lumped(self, keeping: Sequence[Condition]) -> Chain:
        """A text is kept as a test, and a parsed expression by its value."""
        from markovpi_eg.solvers.quotient import are_all_apart, lump

        def kept(chain: Chain) -> list[_Column]:
            return [*chain.measures.values(), *[values_of(chain, condition) for condition in keeping]]

        def values_of(chain: Chain, condition: Condition) -> _Column:
            values = chain._origin.column(condition)
            return (values != 0).astype(np.float64) if isinstance(condition, str) else values

        if self._origin.is_rounded and are_all_apart(self._data, kept(self)):
            return Chain(self._data, self._origin._replace(unlumped=self._origin.unlumped or self, trace=None))
        whole, rates = self._origin.exactly(self)
        data, lumped_rates, blocks = lump(whole._data, rates, kept(whole))

        def column(condition: Condition) -> _Column:
            by_block = np.zeros(data.states)
            by_block[blocks] = values = values_of(whole, condition)
            if (by_block[blocks] != values).any():
                text = condition if isinstance(condition, str) else show_expression(condition)
                raise InputError(f"the lumping has merged states that `{text}` tells apart. Name it in `keeping`.")
            return by_block

        def arrivals(event: str, tolerance: float) -> tuple[_Column, float]:
            distribution, error = whole._origin.arrivals(event, tolerance)
            return np.bincount(blocks, distribution).astype(np.float64), error

        origin = whole._origin._replace(column=column, arrivals=arrivals, exactly=lambda chain: (chain, lumped_rates))
        return Chain(data, origin._replace(unlumped=origin.unlumped or whole, trace=None))

    def _system(self, tolerance: float) -> ChainSystem:
        from markovpi_eg.queries.chains import Beyond, ChainSystem

        check_tolerance(tolerance)
        origin = self._origin
        beyond = Beyond(
            self._explained_column,
            origin.loops or (lambda: np.zeros(self._data.states)),
            origin.arrivals,
            origin.trace or (lambda way: Way([self.states[state] for state in way], [[]] * len(way))),
            origin.exact_model,
            cache(partial(origin.unlumped._system, tolerance)) if origin.unlumped else None,
        )
        return ChainSystem(self._data, self.generator, beyond, tolerance)

    def _explained_column(self, condition: Condition) -> _Column:
        if not (values := self._origin.column(condition)).any():
            self._origin.explain_miss(condition if isinstance(condition, str) else show_expression(condition))
        return values

    def _rewards(self) -> NDArray[np.float64]:
        return np.array(list(self._data.measures.values())).reshape(-1, self._data.states)

    def _warn_if_vague(self, found: Steady | Transient, tolerance: float) -> None:
        """A measure of both signs can cancel, so it is promised no accuracy relative to its value."""
        for name, by_state in self._data.measures.items():
            accuracy = 1 if by_state.min() < 0 < by_state.max() else max(tolerance, LEAST_ACCURACY)
            if isinstance(found, Steady):
                warn_if_vague(name, [found.measures[name]], [found.error_bounds[name]], accuracy)
            else:
                warn_if_vague(name, found.measures[name], found.error_bounds[name], accuracy, found.times)

    def _goal(self, until: str | ArrayLike) -> NDArray[np.bool_]:
        if isinstance(until, str):
            return self._explained_column(until).astype(np.bool_)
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

    def __repr__(self) -> str:
        lines = [f"{state}: {term}" for state, term in enumerate(self[:_ROWS_SHOWN])]
        return "\n".join(lines + [f"... and {len(self) - _ROWS_SHOWN:,} more"] * (len(self) > _ROWS_SHOWN))

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        chosen = range(len(self))[index]
        with guarded():
            return self._data.describe(chosen) if isinstance(chosen, int) else [self._data.describe(i) for i in chosen]


def passage_of(found: PassageSolution, name: str, times: list[float], levels: list[float], tolerance: float) -> Passage:
    """The public result. It warns of each value that is vague or left out."""
    if found.shortfall:
        missing = [f"the {part}" for part in ("probability", "mean") if np.isnan(getattr(found, part))]
        warn(f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} left out: {found.shortfall}")
    cdf, bounds = found.cdf.tolist(), found.cdf_errors.tolist()
    warn_if_vague("cdf", cdf, bounds, max(tolerance, LEAST_ACCURACY), times)
    for level, time, error in zip(levels, found.quantiles, found.quantile_errors, strict=True):
        if np.isnan(time):
            warn(f"the quantile {level:.15g} is left out: it is out of the solver's reach. Ask for it alone to see why")
        if time == error == np.inf:
            message = (
                f"the level {level:.15g} cannot be told from the goal's probability, and is taken as never reached"
            )
            warn(message)
    quantiles = levels, found.quantiles.tolist(), found.quantile_errors.tolist()
    return Passage(name, found.probability, found.mean, times, cdf, found.method, found.error_bound, bounds, *quantiles)


def _by_name(names: list[str], rows: NDArray[np.float64]) -> dict[str, list[float]]:
    return dict(zip(names, rows.tolist(), strict=True))
