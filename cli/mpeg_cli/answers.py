"""The commands that compute numbers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from markovpi_eg import InputError
from mpeg_cli.options import (
    Cluster,
    Csv,
    Engine,
    Jobs,
    Json,
    Lump,
    MaxEvents,
    MaxStates,
    MaxTerms,
    ModelFile,
    Parameters,
    Plot,
    Scheduler,
    Times,
    Tolerance,
    assignments,
    load,
)
from mpeg_cli.terminal import complain, many, print_json, print_table, say

if TYPE_CHECKING:
    from markovpi_eg import Model, Passage, Simulation, Steady, Sweep, Transient


def steady(
    model: ModelFile,
    tolerance: Tolerance = 1e-10,
    csv: Csv = None,
    plot: Plot = None,
    lump: Lump = False,
    scheduler: Scheduler = None,
    engine: Engine = "egraph",
    parameters: Parameters = None,
    as_json: Json = False,
    max_states: MaxStates = None,
    max_terms: MaxTerms = None,
) -> None:
    """The long-run value of each measure."""
    loaded = _load(model, parameters, csv, plot, tolerance)
    chain = loaded.ctmc(engine=engine, scheduler=scheduler, max_states=max_states, max_terms=max_terms)
    chain = chain.lumped() if lump else chain
    found = chain.steady(tolerance)
    keys = _keys(found, "measures", "likeliest", "method", "residual") | {"states": len(chain.states)}
    note = f"{many(len(chain.states), 'state')}; {found.method}; residual {found.residual:.1e}"
    _deliver(found, csv, plot, keys if as_json else None, note)


def transient(
    model: ModelFile,
    times: Times,
    tolerance: Tolerance = 1e-10,
    csv: Csv = None,
    plot: Plot = None,
    lump: Lump = False,
    scheduler: Scheduler = None,
    engine: Engine = "egraph",
    parameters: Parameters = None,
    as_json: Json = False,
    max_states: MaxStates = None,
    max_terms: MaxTerms = None,
) -> None:
    """Each measure's value at given times, and its integral from 0."""
    loaded = _load(model, parameters, csv, plot, tolerance, times)
    chain = loaded.ctmc(engine=engine, scheduler=scheduler, max_states=max_states, max_terms=max_terms)
    found = (chain.lumped() if lump else chain).transient(times, tolerance)
    keys = _keys(found, "times", "measures", "cumulative", "likeliest", "method", "error_bound")
    note = f"{found.method}; error at most {found.error_bound:.1e} of a measure's largest value"
    _deliver(found, csv, plot, keys if as_json else None, note)


def passage(
    model: ModelFile,
    until: Annotated[str, Option(metavar="EXPR", help="The goal, such as 'count(done!) > 0'.")],
    times: Times = "",
    tolerance: Tolerance = 1e-10,
    csv: Csv = None,
    plot: Plot = None,
    lump: Lump = False,
    scheduler: Scheduler = None,
    engine: Engine = "egraph",
    parameters: Parameters = None,
    as_json: Json = False,
    max_states: MaxStates = None,
    max_terms: MaxTerms = None,
) -> None:
    """The first passage to a goal: its probability, its mean time and its distribution."""
    if plot and not times:
        raise InputError("--plot needs times, such as --time 0:10:0.5")
    loaded = _load(model, parameters, csv, plot, tolerance, times)
    chain = loaded.ctmc(engine=engine, scheduler=scheduler, max_states=max_states, max_terms=max_terms)
    found = (chain.lumped([until]) if lump else chain).passage(until, times or (), tolerance)
    keys = _keys(found, "probability", "mean", "times", "cdf", "method", "error_bound")
    summary = f"probability {found.probability:.10g}, mean {found.mean:.10g}\n" if times else ""
    _deliver(
        found, csv, plot, keys if as_json else None, f"{summary}{found.method}; error at most {found.error_bound:.1e}"
    )


def simulate(
    model: ModelFile,
    times: Times,
    runs: Annotated[int, Option(metavar="R", help="How many runs to average.")] = 100,
    seed: Annotated[int | None, Option(metavar="S", help="One seed gives one result. By default one is drawn.")] = None,
    csv: Csv = None,
    plot: Plot = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
    parameters: Parameters = None,
    as_json: Json = False,
    max_events: MaxEvents = None,
    max_states: MaxStates = None,
    max_terms: MaxTerms = None,
) -> None:
    """Exact stochastic simulation, with no state space built."""
    found = _load(model, parameters, csv, plot).simulate(
        times, runs=runs, seed=seed, scheduler=scheduler, jobs=jobs, cluster=cluster,
        max_events=max_events, max_states=max_states, max_terms=max_terms,
    )  # fmt: skip
    keys = _keys(found, "times", "measures", "half_width", "likeliest", "runs", "seed", "events")
    note = f"{many(found.runs, 'run')}, {many(found.events, 'event')}, seed {found.seed}; half-widths are for 95%"
    _deliver(found, csv, plot, keys if as_json else None, note)


def sweep(
    model: ModelFile,
    vary: Annotated[
        list[str], Option(metavar="NAME=VALUES", help="Such as N=1..5, mu=0.5,1 or mu=0:2:0.1. Repeatable.")
    ],
    tolerance: Tolerance = 1e-10,
    csv: Csv = None,
    plot: Plot = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    lump: Lump = False,
    scheduler: Scheduler = None,
    engine: Engine = "egraph",
    parameters: Parameters = None,
    as_json: Json = False,
    max_states: MaxStates = None,
    max_terms: MaxTerms = None,
) -> int:
    """The steady measures for each combination of parameter values."""
    found = _load(model, parameters, csv, plot).sweep(
        assignments(vary, "--vary", "N=1..5"), engine=engine, scheduler=scheduler, tolerance=tolerance, lump=lump,
        jobs=jobs, cluster=cluster, max_states=max_states, max_terms=max_terms,
    )  # fmt: skip
    header, rows = found.table()
    records = [{name: cell for name, cell in zip(header, row, strict=True) if cell is not None} for row in rows]
    failures = [(point.parameters, point.error) for point in found.points if point.error]
    _deliver(found, csv, plot if len(failures) < len(rows) else None, {"rows": records} if as_json else None)
    if not failures:
        return 0
    setting, error = failures[0]
    place = ", ".join(f"{name}={value}" for name, value in setting.items())
    complain("error", f"{len(failures)} of {many(len(rows), 'point')} failed. The first, at {place}: {error}")
    return error.exit_status


def _load(
    model: Path,
    parameters: list[str] | None,
    csv: Path | None,
    plot: Path | None,
    tolerance: float = 1e-10,
    times: str = "",
) -> "Model":
    """Refuse wrong options before any long work."""
    from markovpi_eg.formats.plots import check_plot_path
    from markovpi_eg.language.grids import time_grid
    from markovpi_eg.solvers.tolerance import check_tolerance

    check_tolerance(tolerance)
    time_grid(times or ())
    if plot:
        check_plot_path(plot)
    return load(model, parameters, csv, plot)


def _keys(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _deliver(
    result: "Steady | Transient | Passage | Simulation | Sweep",
    csv: Path | None,
    plot: Path | None,
    keys: dict[str, Any] | None,
    note: str = "",
) -> None:
    from markovpi_eg.runtime.files import whole_files

    with whole_files():
        if plot:
            result.plot(plot)
        if csv:
            result.save_csv(csv)
    if keys is not None:
        print_json(keys)
        return
    print_table(*result.table())
    if note:
        say(f"\n{note}")
    for path in filter(None, (csv, plot)):
        say(f"wrote {path}")
