"""The answers to queries."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from markovpi_eg.api.accuracy import supported, warn_if_vague
from markovpi_eg.api.chain_results import Sampled, WithFractions, word
from markovpi_eg.api.exactness import bound_of, rounded
from markovpi_eg.api.tabular import Table, with_half_width
from markovpi_eg.formats.plots import Log, plot_bars
from markovpi_eg.formats.tables import Cell, write_csv
from markovpi_eg.language.queries import Property, Query
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from markovpi_eg.queries.checker import Checker, System
    from markovpi_eg.statespace.traces import Way

Policy = Callable[[], Iterator[list[Cell]]]


@dataclass(frozen=True, eq=False)
class Check(Sampled, WithFractions):
    """By the name or the text of each query: a number or a truth, and its absolute error.

    A result is None if a threshold lies within its error bound. `undecided` then says which.
    The bound of an estimate is infinite. The result of a `range` is a pair: the least value and the greatest.
    `ways` has a shortest way for each false result that one finite way can show.
    """

    results: dict[str, float | bool | tuple[float, float] | None]
    error_bounds: dict[str, float]
    undecided: dict[str, str]
    _policy: Policy | None = field(default=None, repr=False)
    ways: dict[str, Way] = field(default_factory=dict, repr=False, kw_only=True)

    def table(self) -> Table:
        return self._table(lambda value, bound: [value, bound])

    def summary(self) -> Table:
        if self.half_width:
            return self._table(with_half_width)
        return self._table(lambda value, bound: [supported(value, bound), _shown(bound)])

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        """A bar for each finite number."""
        results, _ = self._one_by_one()
        numbers = {name: value for name, value in results.items() if isinstance(value, float) and math.isfinite(value)}
        return plot_bars(path, numbers, "result", "Queries", log)

    @guarded()
    def save_policy(self, path: FilePath) -> None:
        """Write a CSV row for each query without a deadline, and each state in which a scheduler has a choice."""
        rows = self._policy() if self._policy else iter(())
        if not (first := list(itertools.islice(rows, 1))):
            warn("the policy is empty: no query without a deadline has a choice to make", stacklevel=3)
        write_csv(path, ["query", "state", "term", "choice", "value"], itertools.chain(first, rows))

    def _table(self, cells: Callable[[float, float], list[Cell]]) -> Table:
        rows: list[list[Cell]] = []
        results, bounds = self._one_by_one()
        bounds = self.half_width or bounds
        for name, result in results.items():
            value, bound = cells(result or 0.0, bounds[name])
            if not isinstance(result, float):
                value, bound = word(result), bound if math.isinf(bounds[name]) else None
            rows.append([name, value, bound])
        header = ["query", "result", "half-width" if self.half_width else "error bound"]
        return (header[:2], [row[:2] for row in rows]) if self.runs == 1 else self._with_fractions((header, rows))

    def _one_by_one(self) -> tuple[dict[str, float | bool | None], dict[str, float]]:
        """The results and their bounds, with the two ends of each range apart."""
        results: dict[str, float | bool | None] = {}
        bounds: dict[str, float] = {}
        for name, result in self.results.items():
            ends = (
                {f"{name} (min)": result[0], f"{name} (max)": result[1]}
                if isinstance(result, tuple)
                else {name: result}
            )
            results |= ends
            bounds |= dict.fromkeys(ends, self.error_bounds[name])
        return results, bounds


def _shown(bound: float) -> Cell:
    return "none" if math.isinf(bound) else f"{bound:.1e}" if bound else 0


def answered(properties: Mapping[str, Property], checker: Checker, tolerance: float) -> Check:
    answers = checker.answers(properties)
    for name, (result, bound, _) in answers.items():
        if isinstance(result, float):
            warn_if_vague(name, [result], [bound], 4 * max(tolerance, LEAST_ACCURACY))
    return Check(
        {name: answer.result for name, answer in answers.items()},
        {name: answer.error_bound for name, answer in answers.items()},
        {name: answer.doubt for name, answer in answers.items() if answer.doubt},
    )


def prepare_for_fractions(properties: Mapping[str, Property], refuse_rounding: Callable[[list[Any]], None]) -> None:
    from markovpi_eg.queries.exact import refuse_what_has_no_fraction

    refuse_what_has_no_fraction([asked.query for asked in properties.values()])
    refuse_rounding([asked.written for asked in properties.values()])


def checked(
    properties: Mapping[str, Property], system_for: Callable[[Query], System], tolerance: float, exact: bool
) -> Check:
    """On whole chains or automata."""
    from markovpi_eg.queries.checker import Checker

    checker = Checker(system_for)
    if not exact:
        return answered(properties, checker, tolerance)
    checker.answers(properties)  # for the errors of the queries
    return _exactly(properties, system_for)


def with_ways(found: Check, properties: Mapping[str, Property], system_for: Callable[[Query], System]) -> Check:
    from markovpi_eg.queries.ways import Ways

    false = [name for name, result in found.results.items() if result is False]
    return replace(
        found, ways={name: way for name in false if (way := Ways(system_for).against(properties[name].query))}
    )


def _exactly(properties: Mapping[str, Property], system_for: Callable[[Query], System]) -> Check:
    from markovpi_eg.queries.exact import ExactChecker

    checker = ExactChecker(lambda part: system_for(part).unlumped())
    values = {name: checker.answer(asked.query) for name, asked in properties.items()}
    fractions = {name: value for name, value in values.items() if not properties[name].is_truth}
    results = {name: rounded(value) if name in fractions else bool(value) for name, value in values.items()}
    return Check(results, {name: bound_of(value) for name, value in values.items()}, {}, _fractions=fractions)
