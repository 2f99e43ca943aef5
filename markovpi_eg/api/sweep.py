"""Steady measures over a grid of parameter values. A point that fails takes no other with it."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from markovpi_eg.api.chain import build_chain
from markovpi_eg.api.chain_results import Sweep, SweepPoint
from markovpi_eg.errors import InputError, ModelWarning, MpegError
from markovpi_eg.language.definitions import ModelText
from markovpi_eg.language.grids import MOST_POINTS
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.workers import caught_warnings, run_all
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.statespace.options import Options


@dataclass(frozen=True)
class _Task:
    model: ModelText
    point: dict[str, Exact]
    options: Options
    tolerance: float
    lump: bool


def sweep(
    model: ModelText,
    axes: dict[str, list[Exact]],
    options: Options,
    tolerance: float,
    lump: bool,
    jobs: int | None,
    cluster: str | None,
) -> Sweep:
    check_tolerance(tolerance)
    if not axes or not 1 <= math.prod(map(len, axes.values())) <= MOST_POINTS:
        raise InputError(f"a sweep needs --vary, and from one point up to the limit of {MOST_POINTS:,}")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    if jobs or cluster:  # each worker keeps to its share of the cores
        options = replace(options, jobs=max(1, (jobs or 1) // len(points)))
    tasks = [_Task(model, point, options, tolerance, lump) for point in points]
    return Sweep(run_all(_solve, tasks, jobs, cluster, "points"))


def _solve(task: _Task) -> SweepPoint:
    shown = {name: value if isinstance(value, int) else float(value) for name, value in task.point.items()}
    try:
        with guarded():
            chain = build_chain(task.model.overriding(task.point).definitions(), task.options)
            with _warnings_about(", ".join(f"{name}={value}" for name, value in shown.items())):
                steady = (chain.lumped() if task.lump else chain).steady(task.tolerance)
    except MpegError as error:
        return SweepPoint(shown, {}, {}, type(error)(*error.args))  # without the traceback that holds the chain
    return SweepPoint(
        shown, steady.measures, dict(itertools.islice(steady.likeliest.items(), 1)), None, steady.error_bounds
    )


@contextmanager
def _warnings_about(point: str) -> Iterator[None]:
    with caught_warnings() as messages:
        yield
    for message in messages:
        warnings.warn(f"at {point}, {message}", ModelWarning, stacklevel=2)
