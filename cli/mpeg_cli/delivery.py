"""Hands over a table of results: its files, and then the table or its JSON object."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import markovpi_eg
from mpeg_cli.options import Common, Files
from mpeg_cli.tables import print_table, wrapped
from mpeg_cli.terminal import many, print_json, say

if TYPE_CHECKING:
    from markovpi_eg import Histogram
    from markovpi_eg.api.tabular import Tabular

EXPLORED = ("states", "escaped", "is_estimate")
ESTIMATE = "This is an estimate: the explored part was widened until the values settled."


def keys_of(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def deliver(
    result: "Tabular",
    files: Files,
    common: Common,
    keys: dict[str, Any],
    note: str = "",
    *others: tuple[Path | None, Callable[[Path], object]],
) -> None:
    """`others` are further files, each with what writes it. A histogram takes the place of the table."""
    from markovpi_eg.runtime.files import whole_files

    shown: Tabular = result
    points = getattr(result, "points", [])
    if histogram := getattr(result, "histogram", None):
        shown, keys = histogram, keys | {"histogram": _keys_of_histogram(histogram)}
    elif isinstance(result, markovpi_eg.Sweep) and any(point.histogram for point in points):
        shown, keys = result.histograms(), keys | {"histogram": [_keys_of_histogram(one.histogram) for one in points]}
    plot: Callable[[Path], object] = partial(shown.plot, log=files.log)
    writers = (files.csv, shown.save_csv), (files.plot, plot), *others
    with whole_files():
        for path, write in writers:
            if path:
                write(path)
    if getattr(result, "escaped", None) is not None:
        keys |= (explored := keys_of(result, *EXPLORED))
        lines = [note, f"{many(explored['states'], 'state')} explored; {explored['escaped']:.1e} got to their edge"]
        note = "\n".join(filter(None, [*lines, ESTIMATE * explored["is_estimate"]]))
    if getattr(result, "half_width", None) is not None:
        keys |= (sampled := keys_of(result, "half_width", "runs", "seed", "events"))
        work = f"{many(sampled['runs'], 'run')}, {many(sampled['events'], 'event')}, seed {sampled['seed']}"
        note = "\n".join(filter(None, [note, work + "; half-widths are for 95%" * (sampled["runs"] > 1)]))
    if common.as_json:
        print_json(keys)
        return
    print_table(*shown.summary(), keys=len(points[0].parameters) if points else 1)
    if note:
        say(f"\n{wrapped(note)}")
    for path, _ in writers:
        if path:
            say(f"wrote {path}")


def _keys_of_histogram(histogram: "Histogram | None") -> dict[str, Any] | None:
    return keys_of(histogram, "values", "probabilities", "error_bounds", "half_width") if histogram else None
