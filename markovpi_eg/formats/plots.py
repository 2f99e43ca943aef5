"""Results as pictures. matplotlib is an extra."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import InputError
from markovpi_eg.formats.text import printable
from markovpi_eg.runtime.files import FilePath, check_writable, ending_of, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

Numbers: TypeAlias = Sequence[float] | NDArray[np.float64]
Log: TypeAlias = Literal["x", "y", "xy"] | None  # the axes that are logarithmic

_MOST_BARS = 40
_MOST_MARKED_POINTS = 30
_MOST_LEGEND_ENTRIES = 40
_INVISIBLE = 1e-4  # of the highest line of a histogram. Lower ones would only stretch its axis
_COLOURS = 10
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^D"
_NAME_WIDTH = 40
_LINE_INCHES = 0.18
_UNLIKE, _MOST_PANELS = 10, 5  # the ratio of sizes past which two measures get a panel each


def check_plot_path(path: FilePath) -> None:
    """Refuse an unknown ending, a missing matplotlib or an unwritable place, before the analysis."""
    _picture_format(path)
    check_writable(path)


def plot_bars(
    path: FilePath | None, values: Mapping[str, float], label: str, title: str, log: Log = None, is_alike: bool = False
) -> Figure:
    """A bar for each value, from the top down. `label` says what the values are. Bars have one axis, for any `log`."""
    shown = list(values)
    if len(shown) > _MOST_BARS:
        largest = set(sorted(shown, key=lambda name: -abs(np.nan_to_num(values[name])))[:_MOST_BARS])
        shown = [name for name in shown if name in largest]
        label += f" (the {_MOST_BARS} largest of {len(values):,})"
    names = dict(zip(shown, _fitted_names(shown), strict=True))
    _check_log(log, bool(log), [values[name] for name in shown], "value")
    panels = [shown] if log or is_alike else _by_size({name: [values[name]] for name in shown})
    pitch = (max(map(_line_count, names.values()), default=1) + 1) * _LINE_INCHES
    heights = [max(len(panel), 1) * pitch for panel in panels]
    with _picture(path, title, heights, margin=1.1 + 0.4 * len(panels)) as figure:
        for axes, panel in zip(figure.axes, panels, strict=True):
            _draw_bars(axes, [values[name] for name in panel], [names[name] for name in panel], bool(log))
        figure.axes[-1].set_xlabel(_fitted(label, 60))
    return figure


def plot_curves(
    path: FilePath | None,
    x: Numbers,
    curves: Mapping[str, Numbers],
    x_label: str,
    y_label: str,
    title: str,
    half_widths: Mapping[str, Numbers] | None = None,
    log: Log = None,
    kinds: Mapping[str, str] | None = None,
) -> Figure:
    """A line for each curve, in a band if it has half-widths. Curves of one of the `kinds` share a panel.

    A value that is not finite is a gap, and so is one that a logarithmic axis cannot show.
    """
    order, (is_log_x, is_log_y) = np.argsort(x, kind="stable"), [axis in (log or "") for axis in "xy"]
    positions = _in_order(x, order, is_log_x)
    _check_log(log, is_log_x, positions, x_label)
    _check_log(log, is_log_y, [value for curve in curves.values() for value in curve], "value")
    by_kind: dict[str, list[str]] = {}
    for name in curves:
        by_kind.setdefault("" if is_log_y else (kinds or {}).get(name, name), []).append(name)
    sizes = {kind: [value for name in names for value in curves[name]] for kind, names in by_kind.items()}
    panels = [[name for kind in panel for name in by_kind[kind]] for panel in _by_size(sizes)]
    legends = [_fitted_names(panel[:_MOST_LEGEND_ENTRIES]) for panel in panels]
    longest = max((len(line) for names in legends for name in names for line in name.splitlines()), default=0)
    heights = [
        max(3.5 if len(panels) == 1 else 2.2, 0.5 + sum(_line_count(name) + 0.3 for name in names) * _LINE_INCHES)
        for names in legends
    ]
    numbers = {name: number for number, name in enumerate(curves)}
    with _picture(path, title, heights, margin=1, width=7.5 + 0.08 * longest, shares_x=True) as figure:
        for axes, panel, names in zip(figure.axes, panels, legends, strict=True):
            _set_scales(axes, is_log_x, is_log_y)
            lines = []
            for name in panel:
                spread = _in_order(half_widths[name], order) if half_widths and name in half_widths else None
                lines.append(
                    _draw_curve(axes, numbers[name], positions, _in_order(curves[name], order, is_log_y), spread)
                )
            if lines:
                _add_legend(axes, lines, names)
            # A gap at either end stays in view.
            axes.update_datalim(np.column_stack([positions, positions]), updatey=False)
            axes.autoscale_view()
            if not is_log_x and (positions == np.round(positions)).all():
                axes.locator_params(axis="x", integer=True, min_n_ticks=1)
            axes.set_ylabel(_fitted(y_label, 45 if len(panels) == 1 else 25))
            axes.grid()
        figure.axes[-1].set_xlabel(_fitted(x_label, 60))
    return figure


def plot_histogram(
    path: FilePath | None, values: Numbers, probabilities: Numbers, label: str, title: str, log: Log = None
) -> Figure:
    """A line up to each probability. The values need not be evenly spaced, and may be many."""
    is_log_x, is_log_y = [axis in (log or "") for axis in "xy"]
    _check_log(log, is_log_x, values, label)
    x, y = np.array(values), np.array(probabilities)
    shown = (y > 0) & ((x > 0) | (not is_log_x)) & (is_log_y or y >= _INVISIBLE * y.max(initial=0))
    with _picture(path, title, [3.5], margin=1) as figure:
        (axes,) = figure.axes
        _set_scales(axes, is_log_x, is_log_y)
        base = y[shown].min(initial=1) / 10 if is_log_y else 0
        axes.vlines(x[shown], base, y[shown], linewidth=np.clip(250 / max(1, shown.sum()), 1, 14))
        axes.set_ylim(bottom=base)
        if not is_log_x and (x == np.round(x)).all():
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.set_xlabel(_fitted(label, 60))
        axes.set_ylabel("probability")
        axes.grid(axis="y")
    return figure


def _by_size(values: Mapping[str, Numbers]) -> list[list[str]]:
    """The names in panels, so that none is dwarfed by another of its panel. One that is 0 throughout fits anywhere."""
    peaks = {
        name: max([abs(value) for value in curve if math.isfinite(value)], default=0) for name, curve in values.items()
    }
    ratio = float(_UNLIKE)
    while True:
        tops: list[float] = []
        for peak in sorted(filter(None, peaks.values()), reverse=True):
            tops += [peak] * (not tops or peak * ratio < tops[-1])
        if len(tops) <= _MOST_PANELS:
            break
        ratio *= _UNLIKE
    panels: dict[float, list[str]] = {}
    for name, peak in peaks.items():
        panels.setdefault(min([top for top in tops if top >= peak], default=0), []).append(name)
    return list(panels.values()) or [[]]


def _check_log(log: Log, is_logarithmic: bool, values: Numbers, noun: str) -> None:
    if log not in (None, "x", "y", "xy"):
        raise InputError(f"there is no axis `{log}`. --log takes x, y or xy.")
    if is_logarithmic and not any(0 < value < math.inf for value in values):
        raise InputError(f"--log: no {noun} is positive, so a logarithmic axis would show nothing")


def _set_scales(axes: Axes, is_log_x: bool, is_log_y: bool) -> None:
    from markovpi_eg.formats.figures import label_logarithmically

    for is_log, set_scale, axis in (is_log_x, axes.set_xscale, axes.xaxis), (is_log_y, axes.set_yscale, axes.yaxis):
        if is_log:
            set_scale("log")
            label_logarithmically(axis)


def _draw_bars(axes: Axes, values: list[float], names: list[str], is_log: bool) -> None:
    # On a logarithmic axis, bars start a decade below the shortest.
    base = 10.0 ** math.floor(math.log10(min(v for v in values if v > 0)) - 0.5) if is_log else 0
    lengths = [value - base if math.isfinite(value) and (value > 0 or not is_log) else 0 for value in values]
    _set_scales(axes, is_log, False)
    bars = axes.barh(range(len(values)), lengths, height=0.6, left=base)
    axes.bar_label(bars, [f"{value:.6g}" for value in values], padding=3)
    axes.set_yticks(range(len(values)), names)
    axes.set_ylim(max(len(values), 1) - 0.4, -0.6)
    # The margins hold the numbers at the ends of the bars.
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    if min(lengths, default=0) >= 0:
        axes.set_xlim(left=base)
    axes.grid(axis="x")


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
def _picture(
    path: FilePath | None, title: str, heights: list[float], margin: float, width: float = 8, shares_x: bool = False
) -> Iterator[Figure]:
    """A figure with a panel of each height, in inches. It is written at the end, if there is a path."""
    picture_format = _picture_format(path)
    from markovpi_eg.formats.figures import Plot, styled

    with styled():
        figure = Plot(figsize=(width, margin + sum(heights)), layout="constrained")
        figure.suptitle(_fitted(title, 70))
        figure.subplots(len(heights), height_ratios=heights, sharex=shares_x)
        yield figure
    if path is not None:
        with whole_file(path) as stream:
            figure.write(stream, picture_format)


def _picture_format(path: FilePath | None) -> str:
    ending = "" if path is None else ending_of(path, (".png", ".svg"), "a plot")
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise InputError('a plot needs matplotlib. Run `pip install ".[plot]"` in a checkout of mpeg.') from error
    return ending.removeprefix(".")


def _in_order(values: Numbers, order: NDArray[np.intp], is_log: bool = False) -> NDArray[np.float64]:
    ordered = np.asarray(values, dtype=np.float64)[order]
    return np.where(np.isfinite(ordered) & ((ordered > 0) | (not is_log)), ordered, np.nan)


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
