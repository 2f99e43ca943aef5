"""The distributions of general delays: what their arguments must be, and their first two moments."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from markovpi_eg.errors import ModelError
from markovpi_eg.language import limits, syntax
from markovpi_eg.language.expressions import Evaluator, Frame, compile_expression
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.functions import Functions
from markovpi_eg.language.parser import parse_expression
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.substitution import Scope, substituted
from markovpi_eg.language.syntax import Exact, Expression, GeneralDelay
from markovpi_eg.language.terms import Distribution

Trait = Literal["requirement", "mean", "variation"]


class _Family(NamedTuple):
    """Its traits are expressions over its parameters, so that they serve a whole family of instances too."""

    parameters: tuple[str, ...]
    requirement: str
    mean: str
    variation: str  # the variance divided by the square of the mean


_FAMILIES = {
    "fixed": _Family(("t",), "t > 0", "t", "0"),
    "uniform": _Family(("a", "b"), "0 <= a and a <= b and b > 0", "(a + b) / 2", "((b - a) / (a + b)) ** 2 / 3"),
    "erlang": _Family(("k", "rate"), "k >= 1 and k == floor(k) and rate > 0", "k / rate", "1 / k"),
    "weibull": _Family(
        ("shape", "scale"),
        "shape > 0 and scale > 0",
        "scale * gamma(1 + 1 / shape)",
        "max(0, gamma(1 + 2 / shape) / gamma(1 + 1 / shape) ** 2 - 1)",
    ),
    "lognormal": _Family(("mu", "sigma"), "sigma >= 0", "exp(mu + sigma ** 2 / 2)", "exp(sigma ** 2) - 1"),
}
_OTHER_NAMES = {
    **dict.fromkeys(("exp", "exponential"), "An exponential delay is written with its rate: `(r).P`."),
    **dict.fromkeys(("det", "deterministic", "const", "constant", "dirac"), "Write `~fixed(t)`."),
}


def check_form(delay: GeneralDelay) -> None:
    name = delay.operator
    if name not in _FAMILIES:
        known = f"The distributions are {', '.join(map(_heading, _FAMILIES))}."
        fix = _OTHER_NAMES.get(name) or did_you_mean(name, _FAMILIES) or known
        raise delay.at.error(f"there is no distribution `{name}`", fix)
    if len(delay.operands) != (taken := len(_FAMILIES[name].parameters)):
        cause = f"`{name}` takes {'one number' if taken == 1 else 'two numbers'}, not {len(delay.operands)}"
        raise delay.at.error(cause, f"Write `~{_heading(name)}`.")


def trait(delay: GeneralDelay, which: Trait) -> Expression:
    """It is an expression over whatever the delay's arguments are written in."""
    arguments = dict(zip(_FAMILIES[delay.operator].parameters, delay.operands, strict=True))
    return placed(getattr(_FAMILIES[delay.operator], which), delay.at, arguments)


def placed(text: str, at: Position, values: Mapping[str, Expression]) -> Expression:
    """An expression of our own, as if it were written at a place of the model, with these values for its words."""
    found: Expression = substituted(parse_expression(Source.of_text("", text), _Placing(at)), values)
    return found


def value_of(distribution: Distribution, which: Trait) -> Exact:
    delay = distribution.expression
    frame = dict(zip(_FAMILIES[delay.operator].parameters, distribution.arguments, strict=True))
    return _compiled(delay.operator, which, delay.at)(frame)


def compile_distribution(
    delay: GeneralDelay, indices: Collection[str], parameters: Mapping[str, Exact]
) -> Callable[[Frame], Distribution]:
    family, arguments = _FAMILIES[delay.operator], [compile_expression(a, indices, parameters) for a in delay.operands]
    is_valid, mean = (_compiled(delay.operator, which, delay.at) for which in ("requirement", "mean"))

    @functools.lru_cache(maxsize=1024)
    def distribution(*values: Exact) -> Distribution:
        filled = delay._replace(operands=[syntax.Number(delay.at, value) for value in values])
        text, frame = show_expression(filled), dict(zip(family.parameters, values, strict=True))
        if not is_valid(frame):
            fix = f"`{_heading(delay.operator)}` needs {family.requirement}."
            raise delay.at.error(f"`{text}` is no distribution of a delay", fix)
        with suppress(ModelError):
            if limits.SHORTEST_MEAN <= mean(frame) <= limits.LONGEST_MEAN and max(values) <= 1e300:
                return Distribution(text, filled, values)
        cause = f"the mean of this delay is past the limits of {limits.SHORTEST_MEAN} and {limits.LONGEST_MEAN}"
        raise delay.at.error(cause, "Choose another unit of time.")

    return lambda frame: distribution(*[argument(frame) for argument in arguments])


def _heading(name: str) -> str:
    return f"{name}({', '.join(_FAMILIES[name].parameters)})"


@functools.lru_cache(maxsize=256)
def _compiled(name: str, which: Trait, at: Position) -> Evaluator:
    return compile_expression(placed(getattr(_FAMILIES[name], which), at, {}), _FAMILIES[name].parameters, {})


class _Placing(Functions):
    """Puts a trait at the place of a delay, and reads `gamma` too, which no model can call."""

    def __init__(self, at: Position) -> None:
        super().__init__()
        self._at = at

    def visit(self, node: Any, scope: Scope) -> Any:
        if isinstance(node, syntax.Application):
            node = syntax.Operation(*node)
        return self._at if isinstance(node, Position) else super().visit(node, scope)
