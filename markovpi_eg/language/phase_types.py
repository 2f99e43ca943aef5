"""The phase-type distribution that stands for a general delay in a chain, and how close it is.

It keeps the mean, and the variance if there are enough phases. A delay that varies less than an exponential one
becomes a mixture of two Erlang distributions, of k - 1 and of k phases. One that varies more takes two phases.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from markovpi_eg.language.distributions import placed, trait, value_of
from markovpi_eg.language.expressions import compile_expression
from markovpi_eg.language.formulas import filled
from markovpi_eg.language.syntax import Exact, Expression, GeneralDelay, Number
from markovpi_eg.language.terms import Distribution

# Each is over the earlier ones, the mean m, the variation c, and the `most` phases.
_FIT = {
    "phases": "if c * most <= 1 then most else if c > 1 then min(2, most) else ceil(1 / c)",
    "early": """if c * most <= 1 or most == 1 then 0 else if c > 1 then 1 - 1 / (2 * c)
                else max(0, min(1, (phases * c - sqrt(phases * (1 + c) - phases ** 2 * c)) / (1 + c)))""",
    "rate": "if c > 1 then phases / m else (phases - early) / m",
    "last_rate": "if c > 1 and most > 1 then 1 / (m * c) else rate",
}
_TAIL = 0.99


class PhaseType(NamedTuple):
    """A row of exponential phases. After the last but one, it ends with the probability `early`."""

    phases: Expression
    early: Expression
    rate: Expression
    last_rate: Expression

    def onward(self, phase: Expression) -> Expression:
        """The rate from a phase to the next. They count from 0."""
        text = "if j < phases - 2 then rate else if j == phases - 2 then rate * (1 - early) else 0"
        return placed(text, phase.at, self._asdict() | {"j": phase})

    def ending(self, phase: Expression) -> Expression:
        text = "if j == phases - 1 then last_rate else if j == phases - 2 then rate * early else 0"
        return placed(text, phase.at, self._asdict() | {"j": phase})


def phase_type(delay: GeneralDelay, most: int, numbers: Mapping[str, Exact]) -> PhaseType:
    """What does not depend on an index is worked out."""
    at = delay.at
    if delay.operator == "erlang":
        phases, rate = filled(delay.operands[0], numbers), filled(delay.operands[1], numbers)
        return PhaseType(phases, Number(at, 0), rate, rate)
    known = {"m": filled(trait(delay, "mean"), numbers), "c": filled(trait(delay, "variation"), numbers)}
    known["most"] = Number(at, most)
    for name, text in _FIT.items():
        known[name] = filled(placed(text, at, known), {})
    return PhaseType(*[known[name] for name in _FIT])


def closeness(distribution: Distribution, most: int) -> tuple[str, str]:
    """How its stand-in differs, and what more phases would do."""
    phases, *rest = (compile_expression(part, (), {})({}) for part in phase_type(distribution.expression, most, {}))
    mean, variation = (value_of(distribution, which) for which in ("mean", "variation"))
    if phases == 1 and variation == 1:
        return "", ""
    moments, advice = "the same mean and variance", "More phases would not change it."
    if variation * most < 1 or most == 1:
        moments = f"the same mean, but a standard deviation of {mean / math.sqrt(phases):.3g}"
        moments += f" in the place of {mean * math.sqrt(variation):.3g}"
        needed = max(2, math.ceil(1 / variation)) if variation else 0
        advice = f"With --phases {needed} the variance is kept too." if needed else "More phases bring it nearer."
    tail = _quantile_of_fit(int(phases), *map(float, rest)) / _quantile(distribution) - 1
    cause = f"`{distribution.text}` becomes {phases:,} exponential phase{'s' * (phases > 1)}, with {moments}"
    cause += f". The 99th percentile is {abs(tail):.1%} too {'high' if tail > 0 else 'low'}"
    return cause, f"{advice} Error bounds do not cover this. A simulation is exact."


def _quantile(distribution: Distribution) -> float:
    from statistics import NormalDist

    first, last = float(distribution.arguments[0]), float(distribution.arguments[-1])
    if distribution.name == "weibull":
        return last * math.pow(-math.log1p(-_TAIL), 1 / first)
    if distribution.name == "lognormal":
        return math.exp(first + last * NormalDist().inv_cdf(_TAIL))
    return first + _TAIL * (last - first)


def _quantile_of_fit(phases: int, early: float, rate: float, last_rate: float) -> float:
    from scipy.special import gammaincc

    def beyond(time: float) -> float:
        if rate == last_rate:
            whole = float(gammaincc(phases, rate * time))
        else:
            whole = (rate * math.exp(-last_rate * time) - last_rate * math.exp(-rate * time)) / (rate - last_rate)
        return float((1 - early) * whole + (early and early * gammaincc(phases - 1, rate * time)))

    low, high = 0.0, ((phases - 1) / rate + (1 - early) / last_rate) / (1 - _TAIL)  # by Markov's inequality
    while high - low > 1e-6 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if beyond(middle) > 1 - _TAIL else (low, middle)
    return high
