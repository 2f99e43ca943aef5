"""A matplotlib figure in mpeg's style, which needs neither pyplot nor a display."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from matplotlib import style
from matplotlib.axis import Axis
from matplotlib.figure import Figure

_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mpeg",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
}


@contextmanager
def styled() -> Iterator[None]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # A letter that the font lacks shows as a box in a PNG. An SVG keeps it as text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


class Plot(Figure):
    def write(self, stream: IO[bytes], picture_format: str, dpi: int = 150) -> None:
        with styled():
            self.savefig(stream, format=picture_format, dpi=dpi, metadata={"Date": None})

    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        self.write(stream := io.BytesIO(), "png", dpi=100)
        return stream.getvalue()


def label_logarithmically(axis: Axis) -> None:
    """matplotlib's own labels are formulas, and the style reads none."""

    def minor(value: float, _: float) -> str:
        low, high = sorted(axis.get_view_interval())
        return f"{value:g}" if high < 3 * low or (high < 30 * low and f"{value:e}"[0] in "25") else ""

    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(minor)
