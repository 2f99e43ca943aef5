"""`mpeg ctmc`, output file included, against Storm, against the canonical engine and against itself."""

import tempfile
from functools import partial
from pathlib import Path

from measuring import HERE, Measured, mpeg, python, side_by_side, storm, table

DEPENDENCIES = "import egglog, lark, numpy, rich.console, scipy.sparse, typer"


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:

        def build(model: str | Path, *options: str, **parameters: int) -> Measured:
            (out := Path(folder, "Q.npz")).unlink(missing_ok=True)
            return mpeg("ctmc", model, "--out", out, *options, **parameters)

        ctmc = partial(partial, build)

        canonical = ("--engine", "canonical")
        # The work, what it is held against, and the two runs.
        comparisons = [
            ("tandem c=1023", "Storm", ctmc("tandem", c=1023), partial(storm, "build", "tandem", 1023)),
            ("polling N=16", "Storm", ctmc("polling", N=16), partial(storm, "build", "polling", 16)),
            ("kanban t=5", "Storm", ctmc("kanban", t=5), partial(storm, "build", "kanban", 5)),
            ("repair N=700", "canonical", ctmc("repair", N=700), ctmc("repair", *canonical, N=700)),
            ("ring N=11", "canonical", ctmc("ring", N=11), ctmc("ring", *canonical, N=11)),
            ("tandem c=511, private", "global", ctmc(HERE / "tandem_private.pi", c=511), ctmc("tandem", c=511)),
            ("sessions N=10,000", "N=1,000", ctmc("sessions", N=10_000), ctmc("sessions", N=1_000)),
            ("tandem c=1023", "c=323", ctmc("tandem", c=1023), ctmc("tandem", c=323)),
            ("tandem c=5", "imports", ctmc("tandem", c=5), partial(python, "-c", DEPENDENCIES)),
        ]
        rows = []
        for work, against, first, second in comparisons:
            ours, theirs = side_by_side(first, second)
            if against in ("Storm", "canonical", "global"):
                assert all(ours.output[key] == theirs.output[key] for key in ("states", "transitions")), work
            time, memory = f"{ours.seconds / theirs.seconds:.2f}", f"{ours.megabytes / theirs.megabytes:.2f}"
            rows.append([work, f"{ours.output['states']:,}", ours, f"{against}: {theirs}", time, memory])
    return table(["work", "states", "mpeg", "against", "time ratio", "memory ratio"], rows)
