"""The derivatives of results by the parameters.

The model is solved anew at nearby values. So it does not matter if two states are congruent only at the value itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from markovpi_eg.api.accuracy import supported
from markovpi_eg.api.sensitivity import ACCURACY, Sensitivity
from markovpi_eg.api.sweep import Sweeping
from markovpi_eg.errors import InputError, MpegError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.influences import Influences
from markovpi_eg.language.syntax import Exact
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import held_warnings, warn
from markovpi_eg.runtime.workers import Workers
from markovpi_eg.solvers.differences import Sides, Slope, Value, slopes
from markovpi_eg.solvers.tolerance import check_tolerance

_STEPS = [Fraction(1, 64 * 4**level) for level in range(30)]  # as shares of the parameter
_FIRST_STEPS, _MOST_STEPS = 3, 11  # A parameter that is 0 has no scale, and may need them all.
_EXACT_STEP, _MOST_EXACT_STATES = Fraction(1, 2**120), 300
_NO_VALUE = Value(math.nan, math.nan)

_Values = dict[str, Value]  # by result


def sensitivity_of(
    sweeping: Sweeping,
    definitions: Definitions,
    measures: list[str],
    is_named: bool,
    jobs: int | None,
    cluster: str | None,
) -> Sensitivity:
    """A query that is a truth is passed over, unless it `is_named`."""
    check_tolerance(sweeping.tolerance)
    asked = definitions.properties(sweeping.queries) if sweeping.queries else {}
    for text in [text for text, one in asked.items() if one.is_truth and is_named]:
        raise InputError(f"`{text}` is true or false, and so has no derivative. Ask for the number, with `=?`.")
    numbers = {text: one.written for text, one in asked.items() if not one.is_truth}
    if not (measures or numbers):
        raise InputError("there is no measure, and no query that is a number. Give one, such as 'T=? [ F deadlock ]'.")
    statements = definitions.statements
    results = {**{name: statements.measures[name].name for name in measures}, **numbers}
    smooth = {name: Influences(statements, definitions.overrides, [one]).smooth for name, one in results.items()}
    varied = {
        name: value for name, value in definitions.parameters.items() if any(name in own for own in smooth.values())
    }
    if not varied:
        raise InputError("no parameter sets only rates, weights or times. For any other, use `mpeg sweep`.")
    options = replace(sweeping.options, jobs=1) if jobs or cluster else sweeping.options
    work = _Differentiating(replace(sweeping, queries=list(numbers), options=options), measures, smooth)
    with Workers(jobs, cluster) as workers:
        return work.sensitivity(varied, workers)


@dataclass(frozen=True)
class _Differentiating:
    sweeping: Sweeping  # with the queries that are asked
    measures: list[str]
    smooth: dict[str, list[str]]  # the parameters of each result

    def sensitivity(self, parameters: Mapping[str, Exact], workers: Workers) -> Sensitivity:
        values, states = self._solved({})
        found: dict[str, dict[str, Slope]] = {name: {} for name in values}
        for parameter, by_result in self._differences(parameters, values, workers).items():
            for name, sides in by_result.items():
                if (sides.has_kink or not _is_sharp(sides)) and 0 < states <= _MOST_EXACT_STATES:
                    sides = self._exactly(name, parameter, parameters[parameter]) or sides
                found[name][parameter] = _judged(sides, f"`{name}` by `{parameter}`")
        _warn_of_few_digits(found)
        return Sensitivity(
            {name: value for name, (value, _) in values.items()},
            {name: {key: slope.value for key, slope in own.items()} for name, own in found.items()},
            {
                name: {key: _elasticity(slope.value, parameters[key], values[name].value) for key, slope in own.items()}
                for name, own in found.items()
            },
            {name: {key: slope.error for key, slope in own.items()} for name, own in found.items()},
        )

    def _differences(
        self, parameters: Mapping[str, Exact], at: _Values, workers: Workers
    ) -> dict[str, dict[str, Sides]]:
        """By parameter and result. The steps get shorter for as long as that helps."""
        near: dict[str, list[_Values | str]] = {name: [] for name in parameters}  # below and above, by turns
        found, still_open = dict[str, dict[str, Sides]](), list(parameters)
        for end in range(_FIRST_STEPS, len(_STEPS) + 1):
            points = [
                (name, parameters[name] + sign * share * _scale(parameters[name]))
                for name in still_open
                for share in _STEPS[len(near[name]) // 2 : end]
                for sign in (-1, 1)
            ]
            stages = [f"varying {name}" for name, _ in points]
            for (name, _), values in zip(points, workers.run(self._near, points, stages.__getitem__), strict=True):
                near[name].append(values)
            for name in still_open:
                steps = [float(share * _scale(parameters[name])) for share in _STEPS[:end]]
                results = [result for result in at if name in self._parameters_of(result)]
                found[name] = {result: _slopes(at[result], steps, result, near[name]) for result in results}
            still_open = [name for name in still_open if not all(map(_is_final, found[name].values()))]
            still_open = [name for name in still_open if end < _MOST_STEPS or not parameters[name]]
        for name, own in near.items():
            if all(isinstance(one, str) for one in own):
                warn(f"`{name}` is left out, since it cannot be changed a little: {own[-1]}")
                del found[name]
        return found

    def _parameters_of(self, result: str) -> list[str]:
        """Each end of a range is a result of its own."""
        return self.smooth[result if result in self.smooth else result.rpartition(" (")[0]]

    def _near(self, point: tuple[str, Exact]) -> _Values | str:
        """Or why there are none."""
        try:
            with guarded(), held_warnings():
                return self._solved(dict([point]))[0]
        except MpegError as error:
            return str(error).partition("\n")[0]

    def _solved(self, values: dict[str, Exact]) -> tuple[_Values, int]:
        """With the number of states, or 0 if the chain is truncated."""
        sweeping, found, states = self.sweeping, dict[str, tuple[object, float]](), 0
        if self.measures:
            steady = sweeping.steady(values)
            found |= {name: (steady.measures[name], steady.error_bounds[name]) for name in self.measures}
            states = steady.states or 0
        if sweeping.queries:
            check = sweeping.check(values)
            results, bounds = check._one_by_one()
            found |= {name: (result, bounds[name]) for name, result in results.items()}
            states = max(states, check.states or 0)
        numbers = {name: _value(*pair, sweeping.tolerance) for name, pair in found.items()}
        return numbers, 0 if sweeping.truncate else states

    def _exactly(self, name: str, parameter: str, value: Exact) -> Sides | None:
        """In fractions, a step can be so short that nothing is left to extrapolate. None if there are no fractions."""
        step = _EXACT_STEP * _scale(value)
        found = [self._fraction(name, {parameter: point}) for point in (value - step, value, value + step)]
        quotients = [(b - a) / step for a, b in itertools.pairwise(found) if a is not None and b is not None]
        if not quotients:
            return None
        # Where the derivative is 0, a quotient is as small as the step.
        least = abs(Fraction(found[1] or 0)) / _scale(value) * _EXACT_STEP * 2**20
        left, right = [float(one) if abs(one) > least else 0.0 for one in (quotients[0], quotients[-1])]
        return Sides(*[Slope(one, 0, math.ulp(one) * bool(one)) for one in (left, right, right)])

    def _fraction(self, name: str, values: dict[str, Exact]) -> Exact | None:
        sweeping = replace(self.sweeping, queries=[name], exact=True)
        with suppress(MpegError), held_warnings():
            found = (sweeping.steady if name in self.measures else sweeping.check)(values)._fractions[name]
            return found if isinstance(found, Fraction | int) else None
        return None


def _scale(value: Exact) -> Fraction:
    return abs(Fraction(value)) or Fraction(1)


def _value(result: object, bound: float, tolerance: float) -> Value:
    """An estimate has no bound, but has settled to the tolerance."""
    if not (isinstance(result, float) and math.isfinite(result)):
        return Value(result if isinstance(result, float) else math.nan, math.nan)
    return Value(result, bound if math.isfinite(bound) else tolerance * abs(result))


def _slopes(at: Value, steps: list[float], result: str, near: list[_Values | str]) -> Sides:
    values = [_NO_VALUE if isinstance(one, str) else one.get(result, _NO_VALUE) for one in near]
    return slopes(at, steps, values[0::2], values[1::2])


def _is_sharp(sides: Sides) -> bool:
    return sides.best.error <= ACCURACY * abs(sides.best.value)


def _is_final(sides: Sides) -> bool:
    """Whether shorter steps would change nothing."""
    best = sides.best
    return not sides.has_kink and (_is_sharp(sides) or best.truncation <= best.noise or math.isnan(best.value))


def _judged(sides: Sides, subject: str) -> Slope:
    best = sides.best
    if sides.has_kink:
        slopes_beside = f"{sides.left.value:.6g} below, and {sides.right.value:.6g} above"
        warn(f"there is no derivative of {subject}: it is {slopes_beside}")
    elif not best.truncation <= max(best.noise, abs(best.value) / 100):
        warn(f"there is no derivative of {subject}: the result is infinite, or it jumps there")
    else:
        return best._replace(value=0.0) if abs(best.value) <= best.error else best
    return Slope(math.nan, math.nan, 0)


def _elasticity(derivative: float, parameter: Exact, value: float) -> float:
    return derivative * float(parameter) / value + 0.0 if value else math.nan


def _warn_of_few_digits(found: dict[str, dict[str, Slope]]) -> None:
    vague = [
        f"`{name}` by `{key}` is {supported(slope.value, slope.error):g} ± {slope.error:.1e}"
        for name, own in found.items()
        for key, slope in own.items()
        if slope.error > ACCURACY * abs(slope.value)
    ]
    if vague:
        more = f", and {len(vague) - 1:,} more" * (len(vague) > 1)
        warn(f"a derivative has fewer than six digits, since the result hardly changes: {vague[0]}{more}")
