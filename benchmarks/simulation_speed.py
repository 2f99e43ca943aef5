"""Events per second on `enzyme.pi`, beside rebop and GillesPy2's C++ solver on the same reactions.

Each side is timed around its call to simulate, so none pays for a compiler. The others do not count events.
Every run lasts until all the substrate is used up, which takes three events a molecule on average, on all sides.
"""

import json
import os
import sys
import time
from functools import partial

from measuring import ROOT, python, side_by_side, table

ENZYMES, SUBSTRATES, RUNS = 1_000, 100_000, 300
TIMES = [0, 50, 100, 150, 200]
COUNTS = {"E": ENZYMES, "S": SUBSTRATES, "C": 0, "P": 0}
REACTIONS = (("bind", 0.1, "ES", "C"), ("off", 0.5, "C", "ES"), ("cat", 1, "C", "EP"))


def run() -> str:
    rows = []
    names = {
        "mpeg": "mpeg",
        "sbml": "mpeg, from `enzyme.xml`",
        "states": "mpeg, with a measure that is no sum of counts",
        "rebop": "rebop",
        "gillespy2": "GillesPy2, SSACSolver",
    }
    python(__file__, "mpeg")
    for name, measured in zip(
        names.values(), side_by_side(*[partial(python, __file__, side) for side in names]), strict=True
    ):
        seconds, made = measured.output["seconds"], measured.output["made"]
        assert made[-1] == SUBSTRATES
        rate = 3 * SUBSTRATES * RUNS / seconds / 1e6
        rows.append([name, f"{seconds:.2f} s", f"{rate:.1f} million", f"{measured.seconds:.2f} s", f"{made[1]:,.0f}"])
    return table(["simulator", f"{RUNS} runs", "events per second", "whole process", "product at t=50"], rows)


def _mpeg(more: str = "") -> tuple[float, list[float]]:
    import markovpi_eg

    text = (ROOT / "examples" / "enzyme.pi").read_text(encoding="utf-8")
    model = markovpi_eg.parse(text + more, {"E": ENZYMES, "S": SUBSTRATES})
    started = time.perf_counter()
    made = model.simulate(TIMES, runs=RUNS, seed=1).measures["made"]
    return time.perf_counter() - started, made


def _from_sbml() -> tuple[float, list[float]]:
    import markovpi_eg

    model = markovpi_eg.load(ROOT / "examples" / "enzyme.xml", {"enzymes": ENZYMES, "substrates": SUBSTRATES})
    started = time.perf_counter()
    made = model.simulate(TIMES, runs=RUNS, seed=1).measures["P"]
    return time.perf_counter() - started, made


def _rebop() -> tuple[float, list[float]]:
    import numpy as np
    import rebop

    system, random = rebop.Gillespie(), np.random.default_rng(1)
    for _, rate, before, after in REACTIONS:
        system.add_reaction(rate, list(before), list(after))
    started = time.perf_counter()  # its dense form is the faster here
    runs = [system.run(COUNTS, TIMES[-1], len(TIMES) - 1, rng=random, sparse=False)["P"].values for _ in range(RUNS)]
    return time.perf_counter() - started, np.mean(runs, axis=0).tolist()


def _gillespy2() -> tuple[float, list[float]]:
    import gillespy2
    import numpy as np

    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]  # for scons
    model = gillespy2.Model(name="enzyme")
    model.add_species(
        [gillespy2.Species(name=name, initial_value=count, mode="discrete") for name, count in COUNTS.items()]
    )
    for name, rate, before, after in REACTIONS:
        model.add_parameter(gillespy2.Parameter(name=f"k_{name}", expression=rate))
        sides = {"reactants": dict.fromkeys(before, 1), "products": dict.fromkeys(after, 1)}
        model.add_reaction(gillespy2.Reaction(name=name, rate=f"k_{name}", **sides))
    model.timespan(np.array(TIMES, float))
    solver = gillespy2.SSACSolver(model=model)
    started = time.perf_counter()
    runs = model.run(solver=solver, number_of_trajectories=RUNS, seed=1)
    return time.perf_counter() - started, np.mean([one["P"] for one in runs], axis=0).tolist()


if __name__ == "__main__":
    by_states = partial(_mpeg, "measure half = made > S / 2;")
    sides = {"mpeg": _mpeg, "sbml": _from_sbml, "states": by_states, "rebop": _rebop, "gillespy2": _gillespy2}
    print(json.dumps(dict(zip(("seconds", "made"), sides[sys.argv[1]](), strict=True))))
