"""How many components or summands a term has. The e-graph's multisets hold each copy, so there is a limit."""

from __future__ import annotations

from typing import assert_never

from markovpi_eg.errors import LimitError
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import excerpt
from markovpi_eg.language.terms import (
    Call,
    Copies,
    Fault,
    Instance,
    Mark,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    subterms,
)


class Widths:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._widths: dict[Instance, int] = {}

    def check(self, term: Term) -> None:
        """Refuse a term with too many components or summands for an engine to hold whole."""
        if self._width(term) > limits.WIDTH:
            raise LimitError(
                f"{excerpt(term)} is past the limit of {limits.WIDTH:,} components or summands in one term. "
                "Larger populations can stand only at the top of `init`, in commands that build or simulate a chain."
            )

    def _width(self, term: Term) -> int:
        match term:
            case Call(instance):
                if instance not in self._widths:
                    self._widths[instance] = self._width(self._definitions.body(instance))
                return self._widths[instance]
            case Copies(count, body):
                return count * self._width(body)
            case Par() | Sum() | New() | Stochastic():
                return sum([self._width(subterm) for subterm in subterms(term)])
            case Prefix() | Fault() | Mark():
                return 1
            case Nil():
                return 0
            case _:
                assert_never(term)
