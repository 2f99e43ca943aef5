"""The commands that compute numbers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import markovpi_eg
from markovpi_eg import InputError, NondeterminismError
from mpeg_cli.delivery import ESTIMATE, EXPLORED, deliver, keys_of
from mpeg_cli.options import (
    Building,
    Exact,
    Exploring,
    Files,
    MeasureFiles,
    Sampling,
    Solving,
    Times,
    WithScheduler,
    Workers,
    assignments,
    limit,
    output,
)
from mpeg_cli.terminal import complain, many, warn

if TYPE_CHECKING:
    from markovpi_eg import Chain, Model, Passage, TruncatedChain


def steady(
    *,
    distribution: Annotated[Path | None, output("Write each state's probability as CSV.")] = None,
    exact: Exact = False,
    solving: Solving,
    files: MeasureFiles,
    common: Building,
) -> None:
    """The long-run value of each measure."""
    picked = files.picked(source := common.model_or_chain(*files.paths, distribution, truncate=solving.truncate))
    if exact:
        solving.refuse_truncation()
        chain: Chain | TruncatedChain = (whole := common.built(source, exact=True))
        found = whole.steady(solving.tolerance, histogram=files.histogram, exact=True).only(*picked)
    else:
        chain = _chain(source, common, solving)
        found = chain.steady(solving.tolerance, histogram=files.histogram).only(*picked)
    solved = getattr(chain, "explored", chain)
    assert isinstance(solved, markovpi_eg.Chain)
    keys = keys_of(found, "measures", "error_bounds", "likeliest", "method", "residual", "states", *["exact"] * exact)
    size = "" if solving.truncate else f"{many(len(solved.states), 'state')}; "
    note = f"{size}{found.method}; residual {found.residual:.1e}"
    deliver(found, files, common, keys, note, (distribution, partial(solved.save_distribution, steady=found)))


def transient(*, times: Times, solving: Solving, files: MeasureFiles, common: Building) -> None:
    """Each measure's value at given times, and its integral from 0."""
    from markovpi_eg.language.grids import time_grid

    time_grid(times or ())  # wrong times are refused before any long work
    picked = files.picked(source := common.model_or_chain(*files.paths, truncate=solving.truncate))
    found = _chain(source, common, solving).transient(times, solving.tolerance, histogram=files.histogram).only(*picked)
    keys = keys_of(found, "times", "measures", "cumulative", "likeliest", "method", "error_bound")
    keys |= keys_of(found, "error_bounds", "cumulative_error_bounds")
    note = _with_its_bound(found.method, found.error_bound, " of a measure's largest value")
    deliver(found, files, common, keys, note)


def passage(
    *,
    until: Annotated[str, Option(metavar="EXPR", help="The goal, such as 'count(done!) > 0'.")],
    times: Times = "",
    quantile: Annotated[str, Option(metavar="LEVELS", help="The times of these levels, such as 0.5,0.95.")] = "",
    after: Annotated[
        str | None, Option(metavar="EVENT", help="Start where this event leads in the long run, and not at init.")
    ] = None,
    solving: Solving,
    sampling: Sampling,
    files: Files,
    common: Building,
) -> None:
    """The first passage to a goal: its probability, its mean time and its distribution."""
    from markovpi_eg.language.grids import level_grid, time_grid

    if files.plot and not times:
        raise InputError("--plot needs times, such as --time 0:10:0.5")
    points, levels = time_grid(times or ()), level_grid(quantile or ())
    query = f"Pmin=? [ F<={max(points):g} {until} ]" if points else f"Tmin=? [ F {until} ]"
    with _advising(query if after is None else None):
        model = common.model_or_chain(*files.paths, truncate=solving.truncate, simulate=sampling.is_given)
        if not isinstance(model, markovpi_eg.Model):
            chain = model.lumped([until]) if solving.lump else model
            found = chain.passage(until, points, solving.tolerance, quantiles=levels, after=after)
        elif solving.truncate and not sampling.is_given:
            found = common.truncated(model).passage(until, points, solving.tolerance, quantiles=levels, after=after)
        else:
            keywords = sampling.keywords(solving) | common.keywords
            found = model.passage(until, points, quantiles=levels, after=after, **keywords)
    keys = keys_of(found, "probability", "mean", "times", "cdf", "method", "error_bound", "cdf_error_bounds")
    keys |= keys_of(found, "quantiles", "quantile_error_bounds", "states")
    size = "" if solving.truncate else f"{many(keys['states'] or 0, 'state')}; "
    note = "" if sampling.simulate else size + _with_its_bound(found.method, found.error_bound)
    deliver(found, files, common, keys, "\n".join(filter(None, [_beside_the_cdf(found) if times else "", note])))


def simulate(
    *,
    times: Times,
    runs: Annotated[int, Option(metavar="R", help="How many runs to average.")] = 100,
    seed: Annotated[int | None, Option(metavar="S", help="One seed gives one result. By default one is drawn.")] = None,
    max_events: Annotated[int | None, limit("Stop a run at this many events. By default 1e9.")] = None,
    files: MeasureFiles,
    workers: Workers,
    common: WithScheduler,
) -> None:
    """Exact stochastic simulation, with no state space built."""
    picked = files.picked(model := common.load(*files.paths))
    keywords = {"histogram": files.histogram, **vars(workers), **common.keywords}
    found = model.simulate(times, runs=runs, seed=seed, max_events=max_events, **keywords).only(*picked)
    keys = keys_of(found, "times", "measures", "half_width", "sd", "likeliest", "cumulative", "cumulative_half_width")
    deliver(found, files, common, keys)


def sweep(
    *,
    vary: Annotated[
        list[str], Option(metavar="NAME=VALUES", help="Such as N=1..5, mu=0.5,1 or mu=0:2:0.1. Repeatable.")
    ],
    query: Annotated[
        list[str] | None, Option(metavar="NAME", help="Answer this query, by its name or text, instead. Repeatable.")
    ] = None,
    solving: Solving,
    files: MeasureFiles,
    workers: Workers,
    common: Exploring,
) -> int:
    """The steady measures, or some queries, for each combination of parameter values."""
    picked = files.picked(model := common.load(*files.paths))
    if picked and query:
        raise InputError("--query puts queries in the place of the measures, so it does not go with --measure")
    axes = assignments(vary, "--vary", "N=1..5")
    keywords = {"histogram": files.histogram, **vars(solving), **vars(workers), **common.keywords}
    found = model.sweep(axes, queries=query or (), **keywords)
    found = found.only(*picked) if picked else found
    header, rows = found.table()
    records = [{name: cell for name, cell in zip(header, row, strict=True) if cell is not None} for row in rows]
    failures = [(point.parameters, point.error) for point in found.points if point.error]
    keys = {"rows": records, "error_bounds": [point.error_bounds for point in found.points]}
    for name in EXPLORED if solving.truncate else ():
        keys[name] = [getattr(point, name) for point in found.points]
    note = ESTIMATE if any(point.is_estimate for point in found.points) else ""
    deliver(found, files if len(failures) < len(rows) else replace(files, plot=None, log=None), common, keys, note)
    if not failures:
        return 0
    setting, error = failures[0]
    place = ", ".join(f"{name}={value}" for name, value in setting.items())
    complain("error", f"{len(failures)} of {many(len(rows), 'point')} failed. The first, at {place}: {error}")
    return error.exit_status


def _beside_the_cdf(found: "Passage") -> str:
    header, rows = replace(found, times=[]).summary()
    if found.half_width is None:
        rows = [[name, value] for name, value in zip(header, rows[0], strict=True)]
    given = [(name, numbers) for name, *numbers in rows if not math.isnan(float(numbers[0] or 0))]
    return ", ".join([f"{name} " + " ± ".join([f"{number:.10g}" for number in numbers]) for name, numbers in given])


def _with_its_bound(method: str, bound: float, unit: str = "") -> str:
    return f"{method}; error at most {bound:.1e}{unit}" if math.isfinite(bound) else method


def _chain(source: "Model | Chain", common: Building, solving: Solving) -> "Chain | TruncatedChain":
    if solving.truncate and isinstance(source, markovpi_eg.Model):
        return common.truncated(source)
    chain = common.built(source)
    if solving.lump and not chain.measures:
        warn("with no measure, the answer is about single states, so --lump changes nothing")
        return chain
    return chain.lumped() if solving.lump else chain


@contextmanager
def _advising(query: str | None) -> Iterator[None]:
    """If the model is nondeterministic, this is what to ask instead."""
    try:
        yield
    except NondeterminismError as race:
        from markovpi_eg.statespace.witness import advice, advising

        raise advising(
            race, advice(query) if query else "--after needs one of those, since it weighs by the long run."
        ) from None
