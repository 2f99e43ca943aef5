"""Results as pictures. matplotlib is an extra, and is used without pyplot or a display."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import InputError
from markovpi_eg.formats.text import printable
from markovpi_eg.runtime.files import FilePath, check_writable, ending_of, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

Numbers: TypeAlias = Sequence[float] | NDArray[np.float64]

_MOST_BARS = 40
_MOST_MARKED_POINTS = 30
_MOST_LEGEND_ENTRIES = 40
_COLOURS = 10
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^D"
_NAME_WIDTH = 40
_LINE_INCHES = 0.18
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


def check_plot_path(path: FilePath) -> None:
    """Refuse an unknown ending, a missing matplotlib or an unwritable place, before the analysis."""
    _picture_format(path)
    check_writable(path)


def plot_bars(path: FilePath, values: Mapping[str, float], label: str, title: str) -> None:
    """A bar for each value, from the top down. `label` says what the values are."""
    shown = list(values)
    if len(shown) > _MOST_BARS:
        largest = set(sorted(shown, key=lambda name: -abs(np.nan_to_num(values[name])))[:_MOST_BARS])
        shown = [name for name in shown if name in largest]
        label += f" (the {_MOST_BARS} largest of {len(values):,})"
    names = _fitted_names(shown)
    tallest = max(map(_line_count, names), default=1)
    with _picture(path, title, height=1.5 + len(names) * (tallest + 1) * _LINE_INCHES) as axes:
        lengths = [values[name] if math.isfinite(values[name]) else 0 for name in shown]
        bars = axes.barh(range(len(shown)), lengths, height=0.6)
        axes.bar_label(bars, [f"{values[name]:.6g}" for name in shown], padding=3)
        axes.set_yticks(range(len(shown)), names)
        axes.set_ylim(max(len(shown), 1) - 0.4, -0.6)
        # The margins hold the numbers at the ends of the bars.
        axes.use_sticky_edges = False
        axes.margins(x=0.25)
        if min(lengths, default=0) >= 0:
            axes.set_xlim(left=0)
        axes.set_xlabel(_fitted(label, 60))
        axes.grid(axis="x")


def plot_curves(
    path: FilePath,
    x: Numbers,
    curves: Mapping[str, Numbers],
    x_label: str,
    y_label: str,
    title: str,
    half_widths: Mapping[str, Numbers] | None = None,
) -> None:
    """A line for each curve, in a band if it has half-widths. A value that is not finite is a gap."""
    order = np.argsort(x, kind="stable")
    positions = _in_order(x, order)
    names = _fitted_names(list(curves)[:_MOST_LEGEND_ENTRIES])
    legend_height = sum(_line_count(name) + 0.3 for name in names) * _LINE_INCHES
    longest = max((len(line) for name in names for line in name.splitlines()), default=0)
    with _picture(path, title, width=7.5 + 0.08 * longest, height=max(4.5, 1.5 + legend_height)) as axes:
        lines = []
        for number, (name, values) in enumerate(curves.items()):
            spread = _in_order(half_widths[name], order) if half_widths and name in half_widths else None
            lines.append(_draw_curve(axes, number, positions, _in_order(values, order), spread))
        if lines:
            _add_legend(axes, lines, names)
        # A gap at either end stays in view.
        axes.update_datalim(np.column_stack([positions, positions]), updatey=False)
        axes.autoscale_view()
        if (positions == np.round(positions)).all():
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.set_xlabel(_fitted(x_label, 60))
        axes.set_ylabel(_fitted(y_label, 45))
        axes.grid()


def _draw_curve(
    axes: Axes, number: int, x: NDArray[np.float64], y: NDArray[np.float64], spread: NDArray[np.float64] | None
) -> Line2D:
    known = np.pad(~np.isnan(y), 1)
    # No line or band reaches a point that has no neighbour.
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    marked = known[1:-1] if len(x) <= _MOST_MARKED_POINTS else alone
    colour, variant = f"C{number % _COLOURS}", number // _COLOURS % len(_DASHES)
    marker = _MARKERS[variant] if marked.any() else ""
    (line,) = axes.plot(x, y, color=colour, ls=_DASHES[variant], marker=marker, ms=4, markevery=marked.tolist())
    if spread is not None:
        axes.fill_between(x, y - spread, y + spread, color=colour, alpha=0.2, linewidth=0)
        if alone.any():
            axes.errorbar(x[alone], y[alone], spread[alone], fmt="none", color=colour, capsize=3)
    return line


def _add_legend(axes: Axes, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    heading = f"the first {len(names)} of {len(lines):,}" if len(lines) > len(names) else None
    legend = axes.legend(
        lines[: len(names)], [""] * len(names), title=heading, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    # Named afterwards, since some versions of matplotlib drop a label that starts with `_`.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


@contextmanager
def _picture(path: FilePath, title: str, height: float, width: float = 8) -> Iterator[Axes]:
    picture_format = _picture_format(path)
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # A letter that the font lacks shows as a box in a PNG. An SVG keeps it as text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(width, height), layout="constrained")
        figure.suptitle(_fitted(title, 70))
        yield figure.add_subplot()
        with whole_file(path) as stream:
            figure.savefig(stream, format=picture_format, dpi=150, metadata={"Date": None})


def _picture_format(path: FilePath) -> str:
    ending = ending_of(path, (".png", ".svg"), "a plot")
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise InputError('a plot needs matplotlib. Run `pip install ".[plot]"` in a checkout of mpeg.') from error
    return ending.removeprefix(".")


def _in_order(values: Numbers, order: NDArray[np.intp]) -> NDArray[np.float64]:
    ordered = np.asarray(values, dtype=np.float64)[order]
    return np.where(np.isfinite(ordered), ordered, np.nan)


def _fitted_names(names: Sequence[str]) -> list[str]:
    """Names that would look alike once shortened are numbered."""
    fitted = [_fitted(name, _NAME_WIDTH) for name in names]
    if len(set(fitted)) == len(fitted):
        return fitted
    return [_fitted(f"#{number} {name}", _NAME_WIDTH) for number, name in enumerate(names, 1)]


def _fitted(text: str, width: int) -> str:
    """The text in three lines at most. Long terms often differ only at one end, so the middle goes."""
    lines = textwrap.wrap(printable(text), width, break_on_hyphens=False)
    if len(lines) > 3:
        last = textwrap.wrap(" ".join(lines[-2:])[::-1], width, break_on_hyphens=False)[0][::-1]
        lines = [lines[0], f"{lines[1]} …", last]
    return "\n".join(lines)


def _line_count(text: str) -> int:
    return text.count("\n") + 1
