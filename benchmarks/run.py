"""Runs the benchmarks, and writes a table for each into benchmarks/results.

python benchmarks/run.py [engines] [laws] [textbook] [build] [private] [steady] [goals] [schedulers] [simulation]
    [queueing] [coverage] [slow] [limits]

REPEATS in the environment says how often each side of a comparison runs; by default three times.
"""

import compileall
import sys

import build_speed
import coverage_of_intervals
import engine_families
import goal_speed
import optional_laws
import private_names
import queueing_speed
import runaways
import scheduler_speed
import simulation_speed
import slow_cases
import steady_speed
import textbook
from measuring import RESULTS, ROOT, hardware, mpeg

SUITES = {
    "engines": engine_families.run,
    "laws": optional_laws.run,
    "textbook": textbook.run,
    "build": build_speed.run,
    "private": private_names.run,
    "steady": steady_speed.run,
    "goals": goal_speed.run,
    "schedulers": scheduler_speed.run,
    "simulation": simulation_speed.run,
    "queueing": queueing_speed.run,
    "coverage": coverage_of_intervals.run,
    "slow": slow_cases.run,
    "limits": runaways.run,
}


def warm_up() -> None:
    """An installed package has its bytecode, and a used one its machine code."""
    for package in ("egraph_rules", "markovpi_eg", "cli"):
        compileall.compile_dir(ROOT / package, quiet=1)
    mpeg("steady", "kanban", t=3)
    mpeg("steady", "tandem", c=255)
    mpeg("transient", "kanban", "--time", 1000, t=3)
    mpeg("ctmc", "ring", N=12)
    mpeg("ctmc", "queue", K=100_000)
    mpeg("check", "balancer", "Pmin=? [ F<=1 full ]", K=58)
    mpeg("steady", "kanban", "--truncate", t=3)


def report(name: str, tables: str) -> None:
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.md").write_text(text := f"{tables}\n\n{hardware()}\n", encoding="utf-8")
    print(f"## {name}\n\n{text}", flush=True)


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(SUITES):
        sys.exit(f"no such benchmark: {', '.join(sorted(unknown))}\n{__doc__}")
    warm_up()
    for name in sys.argv[1:] or SUITES:
        report(name, SUITES[name]())


if __name__ == "__main__":
    main()
