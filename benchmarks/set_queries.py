"""The time to an answer, for each query on a CTMC of the benchmark set that takes Storm between 2 s and 5 minutes.

Storm needs hours for these. So its runs are kept in benchmarks/results, and a later call makes only the missing ones.
"""

import json
import statistics
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from measuring import HERE, RESULTS, Failed, mpeg, python, side_by_side, table
from set_instances import Instance, agrees, family_of, instances_of, spelt

SHORTEST, LONGEST = 2, 300  # seconds
KEPT = RESULTS / "storm_queries.json"
DEADLINES = {
    "mapk_cascade/mapk_cascade.prism": ({"N": 4}, "P=? [ F<=30 kpp=4 ]"),
    "cluster/cluster.prism": ({"N": 64}, 'P=? [ F<=2000 !"minimum" ]'),
}


class Comparison(NamedTuple):
    seconds: float
    ratio: float  # to Storm's
    agrees: bool  # with the published value, or else with Storm's


def deadlines(folder: Path) -> str:
    rows = []
    for name, (constants, query) in DEADLINES.items():
        path = folder / "ctmc" / name
        ours, theirs = side_by_side(
            partial(mpeg, "check", path, query, **constants),
            partial(python, HERE / "storm_files.py", path, spelt(constants), "--property", query),
        )
        value, bound = (ours.output[key][query] for key in ("results", "error_bounds"))
        sides = theirs, f"{theirs.output['value']:.10g}", ours, f"{value:.10g} ± {bound:.0e}"
        rows.append([f"`{path.name}` {spelt(constants)}", f"`{query}`", *sides, f"{ours.seconds / theirs.seconds:.2f}"])
    return table(["file", "query", "Storm", "its value", "mpeg", "its value", "time ratio"], rows)


def queries(folder: Path) -> str:
    """A row for each property of a family. Each side is timed once on each instance, with its default tolerance."""
    rows, everything = [], []
    for instances, name in _series(folder):
        runs = [(one, theirs) for one, theirs in _storm_runs(instances, name) if theirs["seconds"] >= SHORTEST]
        if not runs:
            continue
        _compared(*runs[0], name)  # The first run may compile loops.
        own = [_compared(instance, theirs, name) for instance, theirs in runs]
        largest, theirs = runs[-1]
        sizes = f"{largest.states:,}", f"{theirs['seconds']:.1f} s", f"{own[-1].seconds:.1f} s"
        rows.append([largest.path.parent.name, name, *sizes, *_summary(own)])
        everything += own
    rows.append(["all", "", "", "", "", *_summary(everything)])
    return table(["family", "property", "most states", "Storm", "mpeg", "agree", "mean ratio", "worst"], rows)


def _summary(runs: list[Comparison]) -> list[str]:
    ratios = [run.ratio for run in runs]
    agreeing = f"{sum(run.agrees for run in runs)} of {len(runs)}"
    return [agreeing, f"{statistics.geometric_mean(ratios):.2f}", f"{max(ratios):.2f}"]


def _series(folder: Path) -> Iterator[tuple[list[Instance], str]]:
    for index in sorted((folder / "ctmc").glob("*/index.json")):
        family = family_of(index)
        finite = [one for one in instances_of(index.parent, family) if isinstance(one.states, int)]
        for asked in family["properties"]:
            yield sorted(finite, key=lambda one: one.states), asked["name"]


def _storm_runs(instances: list[Instance], name: str) -> Iterator[tuple[Instance, dict[str, Any]]]:
    """They end where Storm runs out of time, or would at the time for each state that it has last needed."""
    pace = 0.0
    for instance in instances:
        if pace * instance.states > LONGEST or not (run := _storm(instance, name)):
            return
        pace = run["seconds"] / instance.states if run["seconds"] >= SHORTEST else 0
        yield instance, run


def _storm(instance: Instance, name: str) -> dict[str, Any] | None:
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    if (key := f"{instance.path.name} {spelt(instance.constants)} {name}") not in kept:
        try:
            arguments = instance.path, spelt(instance.constants), "--property", name
            run = python(HERE / "storm_files.py", *arguments, patience=LONGEST)
            kept[key] = {"seconds": run.seconds, "value": run.output["value"]}
        except Failed:
            kept[key] = None
        RESULTS.mkdir(exist_ok=True)
        KEPT.write_text(json.dumps(kept, indent=1))
    return kept[key]


def _compared(instance: Instance, storms: dict[str, Any], name: str) -> Comparison:
    run = mpeg("check", instance.path, name, "--max-states", 2 * instance.states, **instance.constants)
    value, expected = run.output["results"][name], instance.published.get(name, storms["value"])
    found = Comparison(run.seconds, run.seconds / storms["seconds"], agrees(value, expected))
    print(instance.path.name, spelt(instance.constants), name, run, value, found, file=sys.stderr, flush=True)
    return found
