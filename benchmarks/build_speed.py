"""`mpeg ctmc`, output file included, against Storm, against the canonical engine and against itself."""

import tempfile
from functools import partial
from pathlib import Path

from measuring import HERE, ROOT, Measured, mpeg, python, side_by_side, storm, table

DEPENDENCIES = "import egglog, lark, numpy, rich.console, scipy.sparse, typer"
STORMS = {"queue": ("K", 1_000_000), "fms": ("n", 6), "tandem": ("c", 1023), "polling": ("N", 16), "kanban": ("t", 5)}
LONG_SUM = "measure length = sum n in 0..K: n * count(Queue[n]);"


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:

        def build(model: str | Path, *options: str, **parameters: int) -> Measured:
            (out := Path(folder, "Q.npz")).unlink(missing_ok=True)
            return mpeg("ctmc", model, "--out", out, *options, **parameters)

        ctmc = partial(partial, build)

        against_storm = []
        for model, (parameter, size) in STORMS.items():
            twin, sized = partial(storm, "build", model, size), {parameter: size}
            *ours, theirs = side_by_side(ctmc(model, **sized), ctmc(model, "--jobs", "1", **sized), twin)
            work = f"{model} {parameter}={size:,}"
            assert all(_size(one) == _size(theirs) for one in ours), work
            ratios = [", ".join(_ratios(one, theirs)) for one in ours]
            against_storm.append([work, f"{theirs.output['states']:,}", theirs, ours[0], ratios[0], ours[1], ratios[1]])

        summed = Path(folder, "summed.pi")
        summed.write_text((ROOT / "examples" / "queue.pi").read_text(encoding="utf-8") + LONG_SUM, encoding="utf-8")
        canonical = ("--engine", "canonical")
        # The work, what it is held against, and the two runs.
        comparisons = [
            ("repair N=700", "canonical", ctmc("repair", N=700), ctmc("repair", *canonical, N=700)),
            ("ring N=11", "canonical", ctmc("ring", N=11), ctmc("ring", *canonical, N=11)),
            ("tandem c=511, private", "global", ctmc(HERE / "tandem_private.pi", c=511), ctmc("tandem", c=511)),
            ("sessions N=10,000", "N=1,000", ctmc("sessions", N=10_000), ctmc("sessions", N=1_000)),
            ("queue K=1,000,000", "K=100,000", ctmc("queue", K=1_000_000), ctmc("queue", K=100_000)),
            ("queue K=1,000,000, with a long sum", "without", ctmc(summed, K=1_000_000), ctmc("queue", K=1_000_000)),
            ("tandem c=1023", "c=323", ctmc("tandem", c=1023), ctmc("tandem", c=323)),
            ("tandem c=5", "imports", ctmc("tandem", c=5), partial(python, "-c", DEPENDENCIES)),
        ]
        rows = []
        for work, against, first, second in comparisons:
            ours, theirs = side_by_side(first, second)
            assert against not in ("canonical", "global") or _size(ours) == _size(theirs), work
            rows.append([work, f"{ours.output['states']:,}", ours, f"{against}: {theirs}", *_ratios(ours, theirs)])
    first = table(["work", "states", "Storm", "mpeg", "ratios", "on one core", "ratios"], against_storm)
    return first + "\n\n" + table(["work", "states", "mpeg", "against", "time ratio", "memory ratio"], rows)


def _size(built: Measured) -> tuple[int, int]:
    return built.output["states"], built.output["transitions"]


def _ratios(ours: Measured, theirs: Measured) -> tuple[str, str]:
    return f"{ours.seconds / theirs.seconds:.2f}", f"{ours.megabytes / theirs.megabytes:.2f}"
