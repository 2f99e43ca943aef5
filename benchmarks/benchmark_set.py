"""mpeg beside Storm, on the Quantitative Verification Benchmark Set. Writes its tables into benchmarks/results.

python benchmarks/benchmark_set.py FOLDER [files] [answers] [deadlines] [queries] [exact]

FOLDER is the set's `benchmarks`, which holds `ctmc` and `ma`. `files` builds four large chains, and `answers` checks
every property of one instance of each family. `deadlines` and `queries` time the answers that take Storm long, and
`exact` those in fractions.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from measuring import HERE, Failed, Measured, mpeg, python, side_by_side, table
from run import report, warm_up
from set_instances import Instance, agrees, ends, family_of, instances_of, spelt
from set_queries import deadlines, queries

LARGE_FILES = {
    "kanban/kanban.prism": {"t": 5},
    "polling/polling.16.prism": {},
    "fms/fms.prism": {"n": 7},
    "philosophers/philosophers.16.jani": {"TIME_BOUND": 1},
}
MOST_STATES = 100_000
PATIENCE = 30  # seconds for one property


class Outcome(NamedTuple):
    value: float | None
    seconds: float


def build_files(folder: Path) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, constants in LARGE_FILES.items():
            path = folder / "ctmc" / name
            ours, theirs = side_by_side(
                partial(mpeg, "ctmc", path, "--out", Path(scratch, "Q.npz"), **constants),
                partial(python, HERE / "storm_files.py", path, spelt(constants)),
            )
            assert ours.output["states"] == theirs.output["states"], name
            ratios = f"{ours.seconds / theirs.seconds:.2f}", f"{ours.megabytes / theirs.megabytes:.2f}"
            rows.append([f"`{path.name}` {spelt(constants)}", f"{ours.output['states']:,}", theirs, ours, *ratios])
    return table(["file", "states", "Storm", "mpeg", "time ratio", "memory ratio"], rows)


def exact_answers(folder: Path) -> str:
    path, rows = folder / "ctmc" / "cluster" / "cluster.prism", []
    for query in ('T=? [ F !"minimum" ]', 'S=? [ "premium" ]'):
        by_storm = HERE / "storm_files.py", path, "N=4", "--property", query, "--exact"
        by_mpeg = partial(mpeg, "check", path, query, "--exact", N=4)
        if _attempt(*by_storm):
            ours, theirs = side_by_side(by_mpeg, partial(python, *by_storm))
            assert ours.output["exact"][query] == theirs.output["value"], query
            rows.append([f"`{query}`", theirs, ours, f"{ours.seconds / theirs.seconds:.2f}"])
        else:
            rows.append([f"`{query}`", f"no answer in {PATIENCE} s", *side_by_side(by_mpeg), ""])
    return table(["query", "Storm", "mpeg", "time ratio"], rows)


def answer_families(folder: Path) -> str:
    indices = [index for kind in ("ctmc", "ma") for index in sorted((folder / kind).glob("*/index.json"))]
    header = ["instance", "states", "properties", "mpeg answers", "Storm answers", "agree", "mpeg", "Storm"]
    return table(header, [*map(_family_row, indices)])


def _family_row(index: Path) -> list[object]:
    """An answer is held against the published one, or else against Storm's. Times are for what both answer."""
    family = family_of(index)
    instance, names = _instance(index.parent, family), [one["name"] for one in family["properties"]]
    outcomes = [(_ask_mpeg(instance, name), _ask_storm(instance, name)) for name in names]
    verdicts = []
    for name, (ours, theirs) in zip(names, outcomes, strict=True):
        expected = instance.published.get(name, theirs.value)
        if ours.value is not None and expected is not None:
            verdicts.append(agrees(ours.value, expected))
        print(instance.path.name, name, ours, theirs, "expected:", ends(expected), file=sys.stderr, flush=True)
    both = [pair for pair in outcomes if None not in [side.value for side in pair]]
    return [
        f"{instance.path.stem} {spelt(instance.constants).replace(',', ' ')}".strip(),
        f"{instance.states:,}" if isinstance(instance.states, int) else instance.states or "",
        len(names),
        *[sum(outcome.value is not None for outcome in side) for side in zip(*outcomes, strict=True)],
        f"{sum(verdicts)} of {len(verdicts)}" if verdicts else "",
        *[f"{sum(pair[side].seconds for pair in both):.1f} s" if both else "" for side in (0, 1)],
    ]


def _instance(folder: Path, family: dict[str, Any]) -> Instance:
    """The largest with at most MOST_STATES. If there is none, it is the first of the shortest file."""
    instances = instances_of(folder, family)
    if small := [one for one in instances if isinstance(one.states, int) and one.states <= MOST_STATES]:
        return max(small, key=lambda one: one.states)
    return min(instances, key=lambda one: one.path.stat().st_size)


def _ask_mpeg(instance: Instance, name: str) -> Outcome:
    options = [word for given in spelt(instance.constants).split(",") if given for word in ("-p", given)]
    options += ["--truncate"] * (instance.states == "∞")
    options += ["--tolerance", "1e-6", "--json"]
    run = _attempt("-m", "mpeg_cli", "check", instance.path, name, *options, statuses=(0, 1))  # 1 is for `false`
    return Outcome(float(run.output["results"][name]), run.seconds) if run else Outcome(None, 0)


def _ask_storm(instance: Instance, name: str) -> Outcome:
    if instance.states == "∞":
        return Outcome(None, 0)
    run = _attempt(HERE / "storm_files.py", instance.path, spelt(instance.constants), "--property", name)
    return Outcome(float(run.output["value"]), run.seconds) if run else Outcome(None, 0)


def _attempt(*arguments: object, statuses: tuple[int, ...] = (0,)) -> Measured | None:
    try:
        return python(*arguments, statuses=statuses, patience=PATIENCE)
    except Failed as failure:
        print(str(failure)[-300:], file=sys.stderr)
        return None


def main() -> None:
    suites = {"files": build_files, "answers": answer_families, "deadlines": deadlines, "queries": queries}
    suites["exact"] = exact_answers
    if len(sys.argv) < 2 or not Path(sys.argv[1], "ctmc").is_dir() or set(sys.argv[2:]) - set(suites):
        sys.exit(__doc__)
    sys.set_int_max_str_digits(0)  # Some published fractions have thousands of digits.
    warm_up()
    for name in sys.argv[2:] or suites:
        report(name, suites[name](Path(sys.argv[1])))


if __name__ == "__main__":
    main()
