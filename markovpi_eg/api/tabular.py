"""What all answers have in common: each is a table, in a notebook, as a CSV file, or as a plot."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from markovpi_eg.formats.plots import Log
from markovpi_eg.formats.tables import Cell, html_table, write_csv
from markovpi_eg.runtime.files import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = tuple[list[str], list[list[Cell]]]


class Tabular(ABC):
    @abstractmethod
    def table(self) -> Table:
        """The header and the rows."""

    def summary(self) -> Table:
        """The table as it is printed, with only the digits that the error bounds support."""
        return self.table()

    def save_csv(self, path: FilePath) -> None:
        write_csv(path, *self.table())

    def plot(self, path: FilePath | None = None, *, log: Log = None) -> Figure:
        """A matplotlib figure, which a notebook shows. With a path, it is written as .png or .svg too."""
        return self._plot(path, log)

    @abstractmethod
    def _plot(self, path: FilePath | None, log: Log) -> Figure: ...

    def _repr_html_(self) -> str:
        return html_table(*self.summary(), caption=type(self).__name__)


def with_half_width(value: Any, half_width: Any = None) -> list[Cell]:
    """An estimate and its half-width, to the second digit of that."""
    if half_width is None or not 0 < half_width < math.inf:
        return [value] if half_width is None else [value, None if math.isnan(half_width) else half_width]
    digits = 1 - math.floor(math.log10(half_width))
    return [round(value, digits), round(half_width, digits)]
