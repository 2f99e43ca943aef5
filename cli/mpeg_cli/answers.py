"""The commands that compute numbers."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from markovpi_eg import InputError
from mpeg_cli.options import (
    LIMITS,
    Building,
    Common,
    Exploring,
    Files,
    Solving,
    Times,
    WithScheduler,
    Workers,
    assignments,
)
from mpeg_cli.terminal import complain, many, print_json, print_table, say, warn

if TYPE_CHECKING:
    from markovpi_eg import Chain, Passage, Simulation, Steady, Sweep, Transient


def steady(*, solving: Solving, files: Files, common: Building) -> None:
    """The long-run value of each measure."""
    chain = _chain(common, solving, files)
    found = chain.steady(solving.tolerance)
    keys = _keys(found, "measures", "error_bounds", "likeliest", "method", "residual") | {"states": len(chain.states)}
    note = f"{many(len(chain.states), 'state')}; {found.method}; residual {found.residual:.1e}"
    _deliver(found, files, common, keys, note)


def transient(*, times: Times, solving: Solving, files: Files, common: Building) -> None:
    """Each measure's value at given times, and its integral from 0."""
    found = _chain(common, solving, files, times).transient(times, solving.tolerance)
    keys = _keys(found, "times", "measures", "cumulative", "likeliest", "method", "error_bound")
    keys |= _keys(found, "error_bounds", "cumulative_error_bounds")
    note = f"{found.method}; error at most {found.error_bound:.1e} of a measure's largest value"
    _deliver(found, files, common, keys, note)


def passage(
    *,
    until: Annotated[str, Option(metavar="EXPR", help="The goal, such as 'count(done!) > 0'.")],
    times: Times = "",
    solving: Solving,
    files: Files,
    common: Building,
) -> None:
    """The first passage to a goal: its probability, its mean time and its distribution."""
    if files.plot and not times:
        raise InputError("--plot needs times, such as --time 0:10:0.5")
    found = _chain(common, solving, files, times, (until,)).passage(until, times or (), solving.tolerance)
    keys = _keys(found, "probability", "mean", "times", "cdf", "method", "error_bound", "cdf_error_bounds")
    ((probability, mean),) = replace(found, times=[]).summary()[1]
    summary = f"probability {probability:.10g}, mean {mean:.10g}\n" if times else ""
    _deliver(found, files, common, keys, f"{summary}{found.method}; error at most {found.error_bound:.1e}")


def simulate(
    *,
    times: Times,
    runs: Annotated[int, Option(metavar="R", help="How many runs to average.")] = 100,
    seed: Annotated[int | None, Option(metavar="S", help="One seed gives one result. By default one is drawn.")] = None,
    max_events: Annotated[
        int | None, Option(metavar="N", rich_help_panel=LIMITS, help="Stop a run at this many events. By default 1e9.")
    ] = None,
    files: Files,
    workers: Workers,
    common: WithScheduler,
) -> None:
    """Exact stochastic simulation, with no state space built."""
    model = common.load(*files.paths)
    found = model.simulate(times, runs=runs, seed=seed, max_events=max_events, **vars(workers), **common.keywords)
    keys = _keys(found, "times", "measures", "half_width", "sd", "likeliest", "runs", "seed", "events")
    note = f"{many(found.runs, 'run')}, {many(found.events, 'event')}, seed {found.seed}; half-widths are for 95%"
    _deliver(found, files, common, keys, note)


def sweep(
    *,
    vary: Annotated[
        list[str], Option(metavar="NAME=VALUES", help="Such as N=1..5, mu=0.5,1 or mu=0:2:0.1. Repeatable.")
    ],
    solving: Solving,
    files: Files,
    workers: Workers,
    common: Exploring,
) -> int:
    """The steady measures for each combination of parameter values."""
    model = common.load(*files.paths)
    found = model.sweep(assignments(vary, "--vary", "N=1..5"), **vars(solving), **vars(workers), **common.keywords)
    header, rows = found.table()
    records = [{name: cell for name, cell in zip(header, row, strict=True) if cell is not None} for row in rows]
    failures = [(point.parameters, point.error) for point in found.points if point.error]
    keys = {"rows": records, "error_bounds": [point.error_bounds for point in found.points]}
    _deliver(found, files if len(failures) < len(rows) else replace(files, plot=None), common, keys)
    if not failures:
        return 0
    setting, error = failures[0]
    place = ", ".join(f"{name}={value}" for name, value in setting.items())
    complain("error", f"{len(failures)} of {many(len(rows), 'point')} failed. The first, at {place}: {error}")
    return error.exit_status


def _chain(common: Building, solving: Solving, files: Files, times: str = "", goals: tuple[str, ...] = ()) -> "Chain":
    from markovpi_eg.language.grids import time_grid

    time_grid(times or ())  # wrong times are refused before any long work
    chain = common.load(*files.paths).ctmc(keeping=goals, **common.keywords)
    if solving.lump and not (chain.measures or goals):
        warn("with no measure, the answer is about single states, so --lump changes nothing")
        return chain
    return chain.lumped(goals) if solving.lump else chain


def _keys(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _deliver(
    result: "Steady | Transient | Passage | Simulation | Sweep",
    files: Files,
    common: Common,
    keys: dict[str, Any],
    note: str = "",
) -> None:
    from markovpi_eg.runtime.files import whole_files

    with whole_files():
        if files.plot:
            result.plot(files.plot)
        if files.csv:
            result.save_csv(files.csv)
    if common.as_json:
        print_json(keys)
        return
    print_table(*result.summary())
    if note:
        say(f"\n{note}")
    for path in files.paths:
        say(f"wrote {path}")
