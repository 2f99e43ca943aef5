"""What `--exact` needs of a model, and how its fractions become a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.grids import Rounded
from markovpi_eg.language.influences import Influences
from markovpi_eg.statespace.options import Options

MOST_STATES = 10_000


@contextmanager
def limit_for_fractions(max_states: int | None, is_exact: bool) -> Iterator[int | None]:
    """Gives the limit on states, so that a model that is too large is refused before it is built."""
    is_tighter = is_exact and (max_states is None or max_states > MOST_STATES)
    try:
        yield MOST_STATES if is_tighter else max_states
    except LimitError as error:
        if is_tighter and f"--max-states {MOST_STATES} " in str(error):
            raise _too_large() from None
        raise


def _too_large() -> LimitError:
    return LimitError(f"--exact takes up to {MOST_STATES:,} states. Without it, each result has an error bound.")


def check_size(states: int) -> None:
    if states > MOST_STATES:
        raise _too_large()


def refuse_rounding(definitions: Definitions, options: Options, results: Iterable[Any]) -> None:
    """`results` are measures and queries as they are written."""
    if options.phases and definitions.statements.phasing:
        raise InputError("phases only come close to a general delay, so --exact does not go with --phases")
    influences = Influences(definitions.statements, definitions.overrides, results)
    for name, value in definitions.overrides.items():
        if isinstance(value, Rounded) and influences.needs_exactly(name):
            raise InputError(f"the value of `{name}` is rounded, so no result is exact. Give a fraction.")
    if node := influences.first_rounded(definitions.parameters):
        cause = f"`{node.operator.split()[0]}` is rounded here, or may be, so no result is exact"
        raise node.at.error(cause, "Write a fraction in its place, or leave out --exact.")


def rounded(value: Any) -> Any:
    """A fraction, or a pair of them, as floats. One that is too large is infinite."""
    if isinstance(value, tuple):
        return tuple(map(rounded, value))
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def bound_of(value: Any) -> float:
    """The error of `rounded`."""
    if isinstance(value, tuple):
        return max(map(bound_of, value))
    return 0.0 if rounded(value) == value else math.ulp(rounded(value))


def texts_of(fractions: Mapping[str, Any]) -> dict[str, Any]:
    from markovpi_eg.queries.exact import text_of

    return {name: [*map(text_of, one)] if isinstance(one, tuple) else text_of(one) for name, one in fractions.items()}
