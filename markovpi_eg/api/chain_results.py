"""The answers about a chain."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import TYPE_CHECKING, Any, Self, TypeVar

from markovpi_eg.api.accuracy import supported
from markovpi_eg.api.exactness import texts_of
from markovpi_eg.api.histograms import Histogram, Histograms
from markovpi_eg.api.tabular import Table, Tabular, with_half_width
from markovpi_eg.errors import InputError, MpegError
from markovpi_eg.formats.plots import Log, plot_bars, plot_curves
from markovpi_eg.formats.tables import Cell, heading
from markovpi_eg.language.grids import listed
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.tokens import spelling
from markovpi_eg.runtime.files import FilePath

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

LIKELIEST = 10  # states shown for a model without measures

Measured = TypeVar("Measured", bound="Steady | Transient | Simulation | SweepPoint")


@dataclass(frozen=True, kw_only=True, eq=False)
class Explored(Tabular):
    """How many states were needed; and if the chain was truncated, the probability that got to their edge.

    A transient has its number of states only then.
    """

    states: int | None = field(default=None, repr=False)
    escaped: float | None = field(default=None, repr=False)
    is_estimate: bool = field(default=False, repr=False)  # some value has settled, but has no bound that is proved


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampled(Explored):
    """If the answer is by simulation: the half-widths of its 95% intervals, and what was run. It has no error bound."""

    half_width: dict[str, Any] | None = field(default=None, repr=False)
    runs: int | None = field(default=None, repr=False)
    seed: int | None = field(default=None, repr=False)
    events: int | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class WithFractions(Explored):
    _fractions: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def exact(self) -> dict[str, Any]:
        """If it was asked for: each number as a text, such as `11/15` or `inf`, and a range as a list of two."""
        return texts_of(self._fractions) if self._fractions else {}

    def _with_fractions(self, table: Table) -> Table:
        """The first cell of each row is a name."""
        exact, (header, rows) = self.exact, table
        for name, ends in [(name, ends) for name, ends in exact.items() if isinstance(ends, list)]:
            exact |= {f"{name} (min)": ends[0], f"{name} (max)": ends[1]}
        return ([*header, "exact"], [[*row, exact.get(str(row[0]))] for row in rows]) if exact else table


@dataclass(frozen=True, eq=False)
class Steady(WithFractions):
    """The long run. `likeliest` holds the probabilities of the likeliest states if the model has no measure."""

    measures: dict[str, float]
    distribution: NDArray[np.float64] = field(repr=False)
    method: str
    residual: float
    likeliest: dict[str, float]
    error_bounds: dict[str, float] = field(default_factory=dict)  # absolute, by measure
    _likeliest_bounds: dict[str, float] = field(default_factory=dict, repr=False)
    histogram: Histogram | None = field(default=None, repr=False, kw_only=True)

    def table(self) -> Table:
        header = ["measure", "value"] if self.measures else ["state", "probability"]
        return self._with_fractions(
            (header, [[name, value] for name, value in (self.measures or self.likeliest).items()])
        )

    def summary(self) -> Table:
        measures, likeliest = _cut(self.measures, self.error_bounds), _cut(self.likeliest, self._likeliest_bounds)
        return replace(self, measures=measures, likeliest=likeliest).table()

    def only(self, *measures: str | Iterable[str]) -> Self:
        """The result with just these measures, for its table or its plot."""
        return _only(self, measures, "measures", "error_bounds", *["_fractions"] * bool(self._fractions))

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        values = self.measures or self.likeliest
        return plot_bars(path, values, self.table()[0][1], "In the long run", log, is_alike=not self.measures)


@dataclass(frozen=True)
class Transient(Explored):
    """Values at each time, and their integrals from 0.

    `error_bounds` and `cumulative_error_bounds` hold the absolute error of each. Besides, `error_bound` times a
    measure's largest absolute value bounds its error; for an integral, times the time too.
    Without measures, `likeliest` holds the probabilities over time of the states that are likeliest at the end.
    """

    times: list[float]
    measures: dict[str, list[float]]
    cumulative: dict[str, list[float]]
    method: str
    error_bound: float
    likeliest: dict[str, list[float]]
    error_bounds: dict[str, list[float]] = field(default_factory=dict)
    cumulative_error_bounds: dict[str, list[float]] = field(default_factory=dict)
    _likeliest_bounds: dict[str, list[float]] = field(default_factory=dict, repr=False)
    histogram: Histogram | None = field(default=None, repr=False, kw_only=True)  # at the latest time

    def table(self) -> Table:
        integrals = {f"integral of {name}": values for name, values in self.cumulative.items()}
        return _by_time(self.times, self.measures | integrals | self.likeliest)

    def summary(self) -> Table:
        return replace(
            self,
            measures=_cut_curves(self.measures, self.error_bounds),
            cumulative=_cut_curves(self.cumulative, self.cumulative_error_bounds),
            likeliest=_cut_curves(self.likeliest, self._likeliest_bounds),
        ).table()

    def only(self, *measures: str | Iterable[str]) -> Self:
        return _only(self, measures, "measures", "cumulative", "error_bounds", "cumulative_error_bounds")

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        label, kinds = "expected value" if self.measures else "probability", dict.fromkeys(self.likeliest, "")
        return plot_curves(
            path, self.times, self.measures or self.likeliest, "time", label, "Over time", None, log, kinds
        )


@dataclass(frozen=True)
class Passage(Sampled):
    """The first passage to a goal. `mean` is infinite if the goal may be missed.

    `quantiles` has a time for each of the `levels`, which is infinite if the level is never reached.
    """

    until: str
    probability: float
    mean: float
    times: list[float]
    cdf: list[float]
    method: str
    error_bound: float
    cdf_error_bounds: list[float] = field(default_factory=list)  # absolute
    levels: list[float] = field(default_factory=list)
    quantiles: list[float] = field(default_factory=list)
    quantile_error_bounds: list[float] = field(default_factory=list)

    def table(self) -> Table:
        widths = self.half_width if self.runs != 1 else None
        if self.times:
            return _by_time(self.times, {"cdf": self.cdf} | ({"half-width": widths["cdf"]} if widths else {}))
        header = ["probability", "mean", *[f"quantile {level:.15g}" for level in self.levels]]
        row: list[Cell] = [self.probability, self.mean, *self.quantiles]
        if not widths:
            return header, [row]
        header += [f"half-width of {name}" for name in header]
        return header, [[*row, widths["probability"], widths["mean"], *widths["quantiles"]]]

    def summary(self) -> Table:
        if self.half_width:
            header, rows = self.table()
            if self.times:
                return header, [[row[0], *with_half_width(*row[1:])] for row in rows]
            count = 2 + len(self.levels)
            rows = [[name, *with_half_width(*rows[0][place::count])] for place, name in enumerate(header[:count])]
            return ["passage", "value", "half-width"][: len(rows[0])], rows
        probability, mean = (supported(value, value * self.error_bound) for value in (self.probability, self.mean))
        cdf = _cut_curves({"cdf": self.cdf}, {"cdf": self.cdf_error_bounds})["cdf"]
        quantiles = list(map(supported, self.quantiles, self.quantile_error_bounds))
        return replace(self, probability=probability, mean=mean, cdf=cdf, quantiles=quantiles).table()

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        if not self.times:
            raise InputError("a plot of a passage needs times, such as --time 0:10:0.5")
        title = f"First passage to {self.until}"
        bands = {"reached": self.half_width["cdf"]} if self.half_width and self.runs != 1 else None
        return plot_curves(path, self.times, {"reached": self.cdf}, "time", "probability", title, bands, log)


@dataclass(frozen=True)
class Simulation(Tabular):
    """Means over runs, with the half-widths of their 95% intervals and the runs' standard deviations, `sd`.

    Those two are NaN for a single run. `cumulative` holds the integrals from 0. That of a throughput counts events.
    Without measures, `likeliest` holds the shares of the runs that ended in the likeliest states.
    """

    times: list[float]
    measures: dict[str, list[float]]
    half_width: dict[str, list[float]]
    runs: int
    seed: int
    events: int
    likeliest: dict[str, float]
    sd: dict[str, list[float]] = field(default_factory=dict)
    cumulative: dict[str, list[float]] = field(default_factory=dict)
    cumulative_half_width: dict[str, list[float]] = field(default_factory=dict)
    histogram: Histogram | None = field(default=None, repr=False, kw_only=True)  # at the latest time

    def table(self) -> Table:
        if not self.measures:
            return ["state at the end", "share of runs"], [[state, share] for state, share in self.likeliest.items()]
        return _by_time(self.times, self._columns(spreads={}))

    def summary(self) -> Table:
        """The table with the standard deviations, and without the columns that have been left out."""
        if not self.measures:
            return self.table()
        columns = self._columns(spreads={f"sd of {name}": curve for name, curve in self.sd.items()})
        return _by_time(self.times, {name: curve for name, curve in columns.items() if not all(map(math.isnan, curve))})

    def _columns(self, spreads: dict[str, list[float]]) -> dict[str, list[float]]:
        integrals = self._with_widths("integral of ", self.cumulative, self.cumulative_half_width)
        return self._with_widths("", self.measures, self.half_width) | spreads | integrals

    def _with_widths(
        self, title: str, means: dict[str, list[float]], widths: dict[str, list[float]]
    ) -> dict[str, list[float]]:
        """A single run has no half-widths."""
        columns: dict[str, list[float]] = {}
        for name, curve in means.items():
            columns[title + name] = curve
            if self.runs > 1:
                columns[f"half-width of {title}{name}"] = widths[name]
        return columns

    def only(self, *measures: str | Iterable[str]) -> Self:
        return _only(self, measures, "measures", "half_width", "sd", "cumulative", "cumulative_half_width")

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        if not self.measures:
            return plot_bars(path, self.likeliest, "share of runs", f"At time {max(self.times):g}", log, is_alike=True)
        if self.runs == 1:
            return plot_curves(path, self.times, self.measures, "time", "value", "One run", log=log)
        title = f"Means of {self.runs:,} runs, with 95% intervals"
        return plot_curves(path, self.times, self.measures, "time", "mean", title, self.half_width, log)


@dataclass(frozen=True)
class SweepPoint:
    """One combination of parameters, with its steady measures, or the `results` of queries, or its error.

    Without either, `likeliest` holds the likeliest state and its probability.
    """

    parameters: dict[str, float]
    measures: dict[str, float]
    likeliest: dict[str, float]
    error: MpegError | None
    error_bounds: dict[str, float] = field(default_factory=dict)  # absolute, by measure or query
    results: dict[str, float | bool | None] = field(default_factory=dict)
    states: int | None = None  # these three as in `Steady`
    escaped: float | None = None
    is_estimate: bool = False
    histogram: Histogram | None = None


@dataclass(frozen=True)
class Sweep(Tabular):
    points: list[SweepPoint]

    def histograms(self) -> Histograms:
        """Those of the points that have one, as one table and one plot."""
        return Histograms([(point.parameters, point.histogram) for point in self.points if point.histogram])

    def table(self) -> Table:
        records: list[dict[str, Cell]] = []
        for point in self.points:
            records.append({heading(name, ["error"], "parameter"): value for name, value in point.parameters.items()})
            records[-1] |= {heading(name, ["error"]): value for name, value in point.measures.items()}
            records[-1] |= {
                heading(name, ["error", *point.parameters], "query"): word(None) if result is None else result
                for name, result in point.results.items()
            }
            for state, probability in point.likeliest.items():
                records[-1] |= {"likeliest state": state, "its probability": probability}
        header = list(dict.fromkeys(name for record in records for name in record))
        rows = [[record.get(name) for name in header] for record in records]
        if not any(point.error for point in self.points):
            return header, rows
        errors = [str(point.error).partition("\n")[0] if point.error else None for point in self.points]
        return [*header, "error"], [[*row, error] for row, error in zip(rows, errors, strict=True)]

    def summary(self) -> Table:
        def shown(point: SweepPoint) -> SweepPoint:
            numbers = {name: result for name, result in point.results.items() if isinstance(result, float)}
            results = point.results | _cut(numbers, point.error_bounds)
            return replace(point, measures=_cut(point.measures, point.error_bounds), results=results)

        return Sweep([*map(shown, self.points)]).table()

    def only(self, *measures: str | Iterable[str]) -> Self:
        points = [point if point.error else _only(point, measures, "measures", "error_bounds") for point in self.points]
        return replace(self, points=points)

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        """The first parameter runs along the axis. Each combination of the others gets its own curves."""
        axis, *others = self.points[0].parameters
        places = {x: place for place, x in enumerate(dict.fromkeys(point.parameters[axis] for point in self.points))}
        curves: dict[str, list[float]] = {}
        kinds = {}
        for point in self.points:
            setting = "".join(f", {name}={point.parameters[name]:g}" for name in others)
            results = {name: math.nan if result is None else float(result) for name, result in point.results.items()}
            values = results or point.measures or {"likeliest state": max(point.likeliest.values(), default=math.nan)}
            for name, value in () if point.error else values.items():
                curves.setdefault(name + setting, [math.nan] * len(places))[places[point.parameters[axis]]] = value
                kinds[name + setting] = name
        has_queries = any(point.results for point in self.points)
        labels = ("result", "Queries") if has_queries else ("long-run value", "In the long run")
        return plot_curves(path, list(places), curves, axis, *labels, log=log, kinds=kinds)


def known_measures(asked: Collection[str], known: Collection[str]) -> list[str]:
    """Their names as the model spells them."""
    for name in (names := [*map(spelling, asked)]):
        if name not in known:
            there_are = f"There are: {', '.join(known)}." if known else "There is none."
            raise InputError(f"there is no measure `{name}` to show. {did_you_mean(name, known) or there_are}")
    return names


def known_measure(asked: str | None, known: Collection[str]) -> str | None:
    return None if asked is None else known_measures([asked], known)[0]


def _only(result: Measured, measures: Collection[str | Iterable[str]], *fields: str) -> Measured:
    names = known_measures([name for given in measures for name in listed(given)], result.measures) or result.measures
    kept: dict[str, Any] = {field: {name: getattr(result, field)[name] for name in names} for field in fields}
    return replace(result, **kept)


def word(truth: object) -> str:
    return "undecided" if truth is None else str(truth).lower()


def _by_time(times: list[float], columns: dict[str, list[float]]) -> Table:
    return ["time", *[heading(name, ["time"]) for name in columns]], [
        list(row) for row in zip(times, *columns.values(), strict=True)
    ]


def _cut(values: dict[str, float], bounds: dict[str, float]) -> dict[str, float]:
    return {name: supported(value, bounds.get(name, 0)) for name, value in values.items()}


def _cut_curves(curves: dict[str, list[float]], bounds: dict[str, list[float]]) -> dict[str, list[float]]:
    return {name: list(map(supported, curve, bounds.get(name) or repeat(0))) for name, curve in curves.items()}
