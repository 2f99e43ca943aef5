"""Steady measures or queries over a grid of parameter values. A point that fails takes no other with it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from markovpi_eg.api.chain_results import Steady, Sweep, SweepPoint
from markovpi_eg.api.check_results import Check
from markovpi_eg.api.checking import Checking
from markovpi_eg.api.origins import build_chain
from markovpi_eg.errors import InputError, LimitError, MpegError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.grids import MOST_POINTS
from markovpi_eg.language.phases import with_phases
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.texts import MEASURES, Asking, ModelText
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import held_warnings, warn
from markovpi_eg.runtime.workers import run_all
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.statespace.options import Options

if TYPE_CHECKING:
    from markovpi_eg.api.truncated import TruncatedChain


@dataclass(frozen=True)
class Sweeping:
    model: ModelText
    options: Options
    queries: list[str]  # with none, it is the long run
    tolerance: float
    lump: bool
    truncate: bool
    histogram: str | None = None
    exact: bool = False

    def sweep(self, axes: dict[str, list[Exact]], jobs: int | None, cluster: str | None) -> Sweep:
        check_tolerance(self.tolerance)
        if not axes or not 1 <= math.prod(map(len, axes.values())) <= MOST_POINTS:
            raise InputError(f"a sweep needs --vary, and from one point up to the limit of {MOST_POINTS:,}")
        points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        options = self.options
        if jobs or cluster:  # each worker keeps to its share of the cores
            options = replace(options, jobs=max(1, (jobs or 1) // len(points)))

        def stage(number: int) -> str:
            return f"point {number + 1:,} of {len(points):,}, {_place(_shown(points[number]))}"

        return Sweep(run_all(replace(self, options=options)._solve, points, jobs, cluster, stage))

    def _solve(self, values: dict[str, Exact]) -> SweepPoint:
        shown = _shown(values)
        try:
            with guarded():
                found = self.check(values) if self.queries else self.steady(values)
        except MpegError as error:
            return SweepPoint(shown, {}, {}, type(error)(*error.args))  # without the traceback that holds the chain
        point = SweepPoint(shown, {}, {}, None, found.error_bounds, {}, found.states, found.escaped, found.is_estimate)
        if isinstance(found, Check):
            doubts = [f"`{name}` is undecided: {doubt}" for name, doubt in found.undecided.items()]
            results, bounds = found._one_by_one()
            return replace(point, results=results, error_bounds=bounds, error=LimitError(doubts[0]) if doubts else None)
        likeliest = dict(itertools.islice(found.likeliest.items(), 1))
        return replace(point, measures=found.measures, likeliest=likeliest, histogram=found.histogram)

    def steady(self, values: dict[str, Exact]) -> Steady:
        definitions, tolerance = self._definitions(values, MEASURES), self.tolerance
        if self.truncate:
            with _warnings_about(values):
                return self._truncated(definitions).steady(tolerance, histogram=self.histogram)
        chain = build_chain(definitions, self.options)
        with _warnings_about(values):
            return (chain.lumped() if self.lump else chain).steady(
                tolerance, histogram=self.histogram, exact=self.exact
            )

    def check(self, values: dict[str, Exact]) -> Check:
        definitions = self._definitions(values, Asking(False, tuple(self.queries)))
        options = replace(self.options, is_exact=self.exact)
        with _warnings_about(values):
            if self.truncate:
                return self._truncated(definitions).check(self.queries, self.tolerance)
            return Checking(
                definitions, options, definitions.properties(self.queries), self.tolerance, self.lump
            ).check(shows_ways=False)

    def _definitions(self, values: dict[str, Exact], asking: Asking) -> Definitions:
        return with_phases(self.model.overriding(values).definitions(asking), self.options.phases)

    def _truncated(self, definitions: Definitions) -> TruncatedChain:
        from markovpi_eg.api.truncated import TruncatedChain

        return TruncatedChain(lambda _: definitions, self.options)


def _shown(point: dict[str, Exact]) -> dict[str, float]:
    return {name: value if isinstance(value, int) else float(value) for name, value in point.items()}


def _place(point: dict[str, float]) -> str:
    return ", ".join(f"{name}={value}" for name, value in point.items())


@contextmanager
def _warnings_about(point: dict[str, Exact]) -> Iterator[None]:
    with held_warnings() as messages:
        yield
    for message in messages:
        warn(f"at {_place(_shown(point))}, {message}" if point else message)
