"""The machine knows only whole indices, so a real one becomes three: r is `n / d / 2 ** k`.

k is 0 if the fraction fits a register. Otherwise it takes the powers of two, which leaves room for any float64 and for
a decimal such as 1e-20. For the machine, `Part[real r] = (r).Part[r]` has the indices n, d and k, and hands them on.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from markovpi_eg.kernel.arithmetic import is_small
from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.resolution import NameUses
from markovpi_eg.language.substitution import substituted
from markovpi_eg.language.syntax import Exact, Operation, RealIndex, Word
from markovpi_eg.statespace.families import Numbers, exact_array

Reals = Sequence[bool]  # for each index of a constant, whether it is real


class Quotient(Operation):
    """A real index, written out. Its words are n, d and k."""


def with_whole_indices(name: str, definitions: Definitions) -> lowered.Definition:
    """The resolved definition as the machine runs it."""
    written = definitions.statements.definitions[name]
    if not any(written.reals):
        return definitions.resolved[name]
    indices, quotients = [], {}
    for index in written.indices:
        if isinstance(index, RealIndex):
            at, (n, d, k) = index.at, [Word(index.at, f"{index.text}#{part}") for part in "ndk"]
            power = Operation(at, "**", [syntax.Number(at, 2), k])
            quotients[index.text] = Quotient(at, "/", [Operation(at, "/", [n, d]), power])
            indices += [n, d, k]
        else:
            indices.append(index)
    return definitions.resolve(written._replace(indices=indices, body=substituted(written.body, quotients)), NameUses())


def split(value: Exact) -> tuple[int, int, int]:
    above, below = value.as_integer_ratio()
    if is_small(value):
        return above, below, 0
    twos_above, twos_below = [(part & -part).bit_length() - 1 for part in (above, below)]
    return above >> twos_above, below >> twos_below, twos_below - twos_above


def whole_indices(indices: Sequence[Exact], reals: Reals) -> list[int]:
    given = zip(indices, reals, strict=True)
    return [part for index, is_real in given for part in (split(index) if is_real else [int(index)])]


def exact_indices(whole: Iterable[int], reals: Reals) -> tuple[Exact, ...]:
    parts = iter(whole)
    return tuple([_joined(next(parts), next(parts), next(parts)) if is_real else next(parts) for is_real in reals])


def whole_columns(columns: Sequence[Numbers | None], reals: Reals) -> list[Numbers | None]:
    """As `whole_indices`, for columns of indices. None stands for any."""
    found: list[Numbers | None] = []
    for column, is_real in zip(columns, reals, strict=True):
        if not is_real or column is None:
            found += [column] * (3 if is_real else 1)
        else:
            found += map(exact_array, zip(*map(split, column.tolist()), strict=True))
    return found


def exact_columns(whole: Iterator[Numbers], reals: Reals) -> list[Numbers]:
    """As `exact_indices`, for columns of indices."""
    return [_joined_column(next(whole), next(whole), next(whole)) if is_real else next(whole) for is_real in reals]


def _joined(above: int, below: int, twos: int) -> Exact:
    value = Fraction(above << max(-twos, 0), below << max(twos, 0))
    return value.numerator if value.denominator == 1 else value


def _joined_column(*parts: Numbers) -> Numbers:
    """Many instances share few values, as a rule, so each is worked out once."""
    order = np.lexsort(parts)
    rows = np.column_stack(parts)[order]
    is_first = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(rows)]
    column = np.empty(len(rows), object)
    column[order] = np.array([_joined(*row) for row in rows[is_first].tolist()], object)[np.cumsum(is_first) - 1]
    return column
