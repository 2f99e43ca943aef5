"""Numbers, and lists of numbers or texts, as options spell them."""

from __future__ import annotations

import math
import numbers
import re
import reprlib
from collections.abc import Iterable
from fractions import Fraction
from typing import cast

from markovpi_eg.errors import InputError, ModelError
from markovpi_eg.language.expressions import compile_expression
from markovpi_eg.language.influences import is_rounded
from markovpi_eg.language.parser import parse_expression
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Exact

Number = int | float | Fraction | str
Numbers = Number | Iterable[Number]
MOST_POINTS = 100_000


class Rounded(Fraction):
    """The fraction that stands for an irrational number, which an exact result must not rest on."""


def listed(texts: str | Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def exact(value: Number, subject: str) -> Exact:
    """A float stands for its shortest decimal, and a text for the value of its expression."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, Fraction):
        return value.numerator if value.denominator == 1 else value
    try:
        text = value if isinstance(value, str) else repr(float(value))
    except (TypeError, ValueError):
        raise InputError(f"{subject}: {reprlib.repr(value)} is no number") from None
    try:
        expression = parse_expression(Source.of_text(subject, text))
        found = compile_expression(expression, (), {})({})
    except ModelError as error:
        fix = error.fix if re.search(r"\d,\d|(^|\D)\.\d", text) else "Write a number such as 5, 0.25, 1e-3 or 1/3."
        raise InputError(f"{subject}: `{text}` is no number: {error.cause}. {fix}") from None
    return Rounded(found) if isinstance(found, Fraction) and is_rounded(expression) else found


def grid(values: Numbers, subject: str) -> list[Exact]:
    """A text lists numbers and ranges, with commas: `1,2`, `1..5`, or `0:10:0.5` with a step. Ends are included."""
    if not isinstance(values, str):
        is_single = not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
        return [exact(value, subject) for value in cast("Iterable[Number]", [values] if is_single else values)]
    found: list[Exact] = []
    for item in values.split(","):
        ends = [exact(end, subject) for end in re.split(r"\.\.|:", item)]
        if len(ends) > 3:
            raise InputError(f"{subject}: `{item}` is no range. Write first:last:step, or first..last.")
        first, last, step = ends[0], ends[min(1, len(ends) - 1)], ends[2] if len(ends) == 3 else 1
        if step <= 0 or last < first:
            raise InputError(f"{subject}: the range `{item}` is empty. Write first:last:step, with a step above 0.")
        count = math.floor(Fraction(last - first) / step) + 1
        if len(found) + count > MOST_POINTS:
            raise InputError(f"{subject}: `{item}` is past the limit of {MOST_POINTS:,} points")
        kind = Rounded if isinstance(first, Rounded) or isinstance(step, Rounded) else Fraction
        found += [exact(kind(first + step * position), subject) for position in range(count)]
    return found


def time_grid(times: Numbers) -> list[float]:
    points = grid(times, "--time")
    if any(not 0 <= time < 1e300 for time in points):
        raise InputError("--time: a time lies between 0 and 1e300")
    return [float(time) for time in points]


def level_grid(levels: Numbers) -> list[float]:
    points = grid(levels, "--quantile")
    if any(not 0 <= level <= 1 for level in points):
        raise InputError("--quantile: a level lies between 0 and 1. The 95th percentile is 0.95")
    return [float(level) for level in points]
