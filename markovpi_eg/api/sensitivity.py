"""How some results depend on the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from markovpi_eg.api.accuracy import supported
from markovpi_eg.api.tabular import Table, Tabular
from markovpi_eg.formats.plots import Log, plot_bars
from markovpi_eg.formats.tables import Cell
from markovpi_eg.runtime.files import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ACCURACY = 5e-7  # relative, which makes six digits
_HEADER = ["result", "parameter", "derivative", "elasticity"]


@dataclass(frozen=True)
class Sensitivity(Tabular):
    """By result, and within that by parameter. What does not exist is NaN.

    An elasticity is the relative change of the result over that of the parameter. `errors` estimates those of the
    derivatives.
    """

    values: dict[str, float]
    derivatives: dict[str, dict[str, float]]
    elasticities: dict[str, dict[str, float]]
    errors: dict[str, dict[str, float]]

    def table(self) -> Table:
        return _HEADER, [
            [name, by, self.derivatives[name][by], self.elasticities[name][by]] for name, by in self._ranked()
        ]

    def summary(self) -> Table:
        rows: list[list[Cell]] = []
        for name, by in self._ranked():
            numbers = self.derivatives[name][by], self.elasticities[name][by]
            share = max(ACCURACY, self.errors[name][by] / abs(numbers[0] or 1))
            rows.append([name, by, *[supported(number, share * abs(number)) for number in numbers]])
        return _HEADER, rows

    def _plot(self, path: FilePath | None, log: Log) -> Figure:
        first, *others = self.values
        bars = {f"{name} by {by}" if others else by: self.elasticities[name][by] for name, by in self._ranked()}
        title = "What the results depend on" if others else f"What {first} depends on"
        return plot_bars(path, bars, "elasticity", title, log, is_alike=True)

    def _ranked(self) -> Iterator[tuple[str, str]]:
        """For each result, the parameter that matters most comes first."""
        for name, own in self.elasticities.items():
            sizes = {by: -1 if math.isnan(elasticity) else abs(elasticity) for by, elasticity in own.items()}
            yield from [(name, by) for by in sorted(sizes, key=sizes.__getitem__, reverse=True)]
