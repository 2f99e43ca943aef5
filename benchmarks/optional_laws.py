"""`mpeg ctmc --reduce` against the baseline and the kernel, which have the paper's laws alone."""

import tempfile
from functools import partial
from pathlib import Path

from measuring import mpeg, side_by_side, table

WRITTEN = {
    # Only with `tau-skip` and `rate-sum` are the two makes of a machine alike.
    "two makes": """param N = 1; Up[k] = if k == 1 then (3).Down[k] else ((1).Down[k] + (2).tau.Down[k]);
        Down[k] = (2).Idle[k]; Idle[k] = (5).Up[k]; init Up[1]^N | Up[2]^N; measure up = count(Up);""",
}
# Each with whether the baseline, and whether the kernel, can build it without the laws.
ROWS = [
    ("machines", {"N": 14}, True, True),
    ("machines", {"N": 20}, False, True),
    ("machines", {"N": 5_000}, False, False),
    ("two makes", {"N": 16}, True, True),
    ("two makes", {"N": 50}, False, True),
    ("timeout", {"N": 100_000}, False, False),
    ("kanban", {"t": 4}, False, True),
    ("ring", {"N": 16}, False, True),
    ("queue", {"K": 1_000_000}, False, True),
]


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for family, size, has_baseline, is_plain in ROWS:
            model = Path(folder, "model.pi") if family in WRITTEN else family
            if family in WRITTEN:
                model.write_text(WRITTEN[family], encoding="utf-8")
            sides = [["--reduce"], *[[]] * is_plain, *[["--engine", "canonical"]] * has_baseline]
            reduced, *others = side_by_side(*[partial(mpeg, "ctmc", model, *side, **size) for side in sides])
            plain = f"{others[0].output['states']:,}" if others else "too many"
            name = " ".join([family, *[f"{parameter}={value:,}" for parameter, value in size.items()]])
            rows.append([name, f"{reduced.output['states']:,}", reduced, plain, *[*others, "not run", "not run"][:2]])
    return table(["model", "states", "--reduce", "states without", "kernel", "canonical"], rows)
