"""The distribution of one measure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.api.accuracy import supported
from markovpi_eg.api.tabular import Table, Tabular, with_half_width
from markovpi_eg.formats.plots import Log, plot_curves, plot_histogram
from markovpi_eg.formats.tables import heading
from markovpi_eg.runtime.files import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Histogram(Tabular):
    """The values that a measure takes, ascending, with the probability of each: at a `time`, or in the long run.

    `error_bounds` are absolute. A simulation has the `half_width` of each 95% interval in their place.
    """

    measure: str
    time: float | None
    values: list[float]
    probabilities: list[float]
    error_bounds: list[float]
    half_width: list[float] | None = None

    def table(self) -> Table:
        columns = [self.values, self.probabilities, *[self.half_width] * bool(self.half_width)]
        header = [heading(self.measure, ["probability"]), "probability", "half-width"][: len(columns)]
        return header, [list(row) for row in zip(*filter(None, columns), strict=True)]

    def summary(self) -> Table:
        header, rows = replace(self, probabilities=list(map(supported, self.probabilities, self.error_bounds))).table()
        return header, [[value, *with_half_width(*cells)] for value, *cells in rows]

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        title = "In the long run" if self.time is None else f"At time {self.time:g}"
        return plot_histogram(path, self.values, self.probabilities, self.measure, title, log)


@dataclass(frozen=True)
class Histograms(Tabular):
    """One for each setting of some parameters."""

    settings: list[tuple[dict[str, float], Histogram]]

    def table(self) -> Table:
        return self._joined([histogram.table() for _, histogram in self.settings])

    def summary(self) -> Table:
        return self._joined([histogram.summary() for _, histogram in self.settings])

    def _joined(self, tables: list[Table]) -> Table:
        header = [*self.settings[0][0], *tables[0][0]] if tables else []
        pairs = zip(self.settings, tables, strict=True)
        return header, [[*setting.values(), *row] for (setting, _), (_, rows) in pairs for row in rows]

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        values, curves = sorted({value for _, one in self.settings for value in one.values}), {}
        for setting, histogram in self.settings:
            known = dict(zip(histogram.values, histogram.probabilities, strict=True))
            curves[", ".join(f"{name}={value:g}" for name, value in setting.items())] = [
                known.get(v, 0) for v in values
            ]
        measure, kinds = self.settings[0][1].measure if self.settings else "", dict.fromkeys(curves, "")
        return plot_curves(path, values, curves, measure, "probability", "In the long run", log=log, kinds=kinds)


def histogram_of(
    measure: str,
    time: float | None,
    by_state: NDArray[np.float64],
    probabilities: NDArray[np.float64],
    errors: NDArray[np.float64],
) -> Histogram:
    """Each array has an entry for each state. A value that surely has no probability is left out."""
    values, places = np.unique(by_state, return_inverse=True)
    sums, bounds = (np.bincount(places, weights) for weights in (probabilities, errors))
    kept, bounds = (sums > 0) | (bounds > 0), bounds + math.ulp(1.0) * np.bincount(places) * sums
    return Histogram(measure, time, values[kept].tolist(), sums[kept].tolist(), bounds[kept].tolist())


def widened(histogram: Histogram, error: float, least: float = 0) -> Histogram:
    """With a further error in each probability, and without the values that are less likely than `least`."""
    kept = np.array(histogram.probabilities) >= least
    values, probabilities, bounds = (
        np.array(column)[kept] for column in (histogram.values, histogram.probabilities, histogram.error_bounds)
    )
    return replace(
        histogram, values=values.tolist(), probabilities=probabilities.tolist(), error_bounds=(bounds + error).tolist()
    )
