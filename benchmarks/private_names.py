"""Models that private names tie together, against tools that are given the names, or the symmetry, by hand."""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from measuring import mpeg, python, side_by_side, storm, table

MONOMERS, HORIZON = 10_000, 1_000
ACTIN = """
%agent: A(l, r)
A(r[.]), A(l[.]) -> A(r[1]), A(l[1]) @ {on}
A(r[1]), A(l[1]) -> A(r[.]), A(l[.]) @ 0.1
%init: {monomers} A()
%obs: 'bonds' |A(r[_])|
"""


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for model, size, twin in (("ring", 16, "polling"), ("philosophers", 11, "philosophers"), ("hub", 60, "hub")):
            build = partial(mpeg, "ctmc", model, "--out", Path(folder, "Q.npz"), N=size)
            ours, theirs = side_by_side(build, partial(storm, "build", twin, size))
            against = f"Storm, {theirs.output['states']:,} states: {theirs}"
            ratios = f"{ours.seconds / theirs.seconds:.2f}", f"{ours.megabytes / theirs.megabytes:.2f}"
            rows.append([f"{model} N={size}", f"{ours.output['states']:,} states", ours, against, *ratios])
    for on in (1 / MONOMERS, 0.01):
        simulate = partial(mpeg, "simulate", "actin", "--time", HORIZON, "--runs", 1, "--seed", 1, N=MONOMERS, on=on)
        simulate()  # compiles
        ours, theirs = side_by_side(simulate, partial(python, __file__, on))
        assert abs(ours.output["measures"]["bonds"][0] / theirs.output["bonds"] - 1) < 0.03
        work, ratio = f"actin N={MONOMERS:,}, on={on}", f"{ours.seconds / theirs.seconds:.2f}"
        rows.append([work, f"{ours.output['events']:,} events", ours, f"KaSim: {theirs.seconds:.2f} s", ratio, ""])
    (ours,) = side_by_side(partial(mpeg, "simulate", "polymer", "--time", 100, "--seed", 1, N=MONOMERS))
    rows.append([f"polymer N={MONOMERS:,}, 100 runs", f"{ours.output['events']:,} events", ours, "", "", ""])
    return table(["work", "size", "mpeg", "against", "time ratio", "memory ratio"], rows)


def _kasim(on: str) -> float:
    import kappy

    client = kappy.KappaStd()
    client.add_model_string(ACTIN.format(on=on, monomers=MONOMERS))
    client.project_parse()
    client.simulation_start(kappy.SimulationParameter(float(HORIZON), f"[T] > {HORIZON}", seed=1))
    while client.get_is_sim_running():
        time.sleep(0.1)
    _, bonds = max(client.simulation_plot()["series"])
    client.shutdown()
    return bonds


if __name__ == "__main__":
    print(json.dumps({"bonds": _kasim(sys.argv[1])}))
