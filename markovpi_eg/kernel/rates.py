"""Numbers for the rates and probabilities of a model, which Python and the loops both give out.

A fraction that fits the bytecode is kept as it is. Any other rate is *deferred*: it is kept as an expression of the
model with the values of its indices, such as `sqrt(n)` with n = 5, and Python works it out exactly only on request.
So two numbers can stand for one rate, which `classes` allows for.

The rate of a communication with weights is a *product*. Its factors are kept apart, since each may read the state.
To the arrays of values a product is 1. A distribution is deferred too, and is 0 to them: only a clock can fire it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.kernel.arithmetic import is_small
from markovpi_eg.kernel.arrays import columns, ensure
from markovpi_eg.kernel.bytecode import LARGEST_ERROR
from markovpi_eg.kernel.keys import add_key, intern, key_of, make_room, natural, new_keys, signed
from markovpi_eg.kernel.packing import KEYS, STORE_FULL, Integers, Numbers, Rates
from markovpi_eg.language.distributions import value_of
from markovpi_eg.language.formulas import product
from markovpi_eg.language.terms import Distribution, Formula, Rate

# How keys start. A fraction's parts follow, a site and its indices, or two rates.
FRACTION, DEFERRED, PRODUCT = range(3)
NO_RATE, NEVER = range(2)  # the numbers of None, and of the rate 0
_ROUNDED_EXACTLY = 2_000  # deferred rates whose floats Python makes, so that a small model is rounded just once
_WHOLE = 1 << 53


class Site(NamedTuple):
    """An expression of the model whose values are deferred."""

    value: Callable[[Sequence[int]], Rate]  # at some indices
    indices: tuple[str, ...] = ()
    formula: Formula | None = None  # if it reads the state: the expression, with its indices left open
    is_distribution: bool = False


def times(rates: Rates, rate: int, factor: int, code: Integers) -> int:
    """The number of a rate times one that is no product. A status in the place of the first is passed on."""
    if rate <= NO_RATE or factor == NO_RATE:
        return factor if rate == NO_RATE else rate
    code[0], code[1], code[2] = PRODUCT, factor, rate
    number = intern(rates.keys, code, 3) if rates.keys.registers[KEYS] < len(rates.site) else STORE_FULL
    if number >= 0:
        rates.factor[number], rates.rest[number] = factor, rate
        rates.exact.numerator[number] = rates.exact.denominator[number] = 1
    return number


class RateTable:
    def __init__(self) -> None:
        self.arrays = Rates(new_keys(), columns(Numbers, 0), np.zeros(0), *[np.zeros(0, np.int32) for _ in range(3)])
        self.sites = [Site(lambda indices: 0)]  # The first stands for none.
        self._numbers: dict[Rate | None, int] = {}
        self._values: dict[int, Rate | None] = {}
        self._means: dict[int, float] = {}  # of the distributions
        self._floats_made = self._rounded_exactly = self._deferred_by_python = 0
        self._add(None, (FRACTION, 0, 0))
        self.number(0)

    def __len__(self) -> int:
        return int(self.arrays.keys.registers[KEYS])

    def __getitem__(self, number: int) -> Rate | None:
        if number not in self._values:
            if site := self.arrays.site[number]:
                self._values[number] = self.sites[site].value(self.indices(number))
            elif factor := int(self.arrays.factor[number]):
                self._values[number] = product([self[factor], self[int(self.arrays.rest[number])]])
            else:
                numerator, denominator = (int(column[number]) for column in self.arrays.exact)
                self._values[number] = numerator if denominator == 1 else Fraction(numerator, denominator)
        return self._values[number]

    def indices(self, deferred: int) -> list[int]:
        return [*map(signed, key_of(self.arrays.keys, deferred)[2:])]

    def number(self, rate: Rate | None) -> int:
        if (known := self._numbers.get(rate)) is not None:
            return known
        assert rate is not None
        if not isinstance(rate, Formula) and is_small(rate):
            return self._add(rate, (FRACTION, rate.numerator, rate.denominator))
        is_distribution = isinstance(rate, Distribution)
        formula = rate if isinstance(rate, Formula) and not is_distribution else None
        site = self.add_site(Site(lambda indices: rate, (), formula, is_distribution))
        number, self._deferred_by_python = self._add(rate, (DEFERRED, natural(site))), self._deferred_by_python + 1
        self.arrays.site[number], self.arrays.floats[number] = site, 1 if isinstance(rate, Formula) else float(rate)
        return number

    def add_site(self, site: Site) -> int:
        self.sites.append(site)
        return len(self.sites) - 1

    def make_room(self, key_length: int) -> None:
        make_room(self.arrays.keys, key_length)
        ensure(self.arrays[1:], len(self) + 1)

    def reads_state(self, first: int = 0) -> NDArray[np.bool_]:
        """Whether each rate from `first` on reads the state."""
        return self._have_sites(lambda site: site.formula is not None, first)

    def distributions(self, first: int = 0) -> dict[int, Distribution]:
        """Those among the rates from `first` on, by their numbers."""
        numbers = first + np.flatnonzero(self._have_sites(lambda site: site.is_distribution, first))
        return {number: cast(Distribution, self[number]) for number in numbers.tolist()}

    def floats(self) -> NDArray[np.float64]:
        """All rates as floats, with 1 for a rate that reads the state."""
        first, end, arrays = self._floats_made, len(self), self.arrays
        numerators, denominators = (column[first:end] for column in arrays.exact)
        np.divide(numerators, denominators, out=arrays.floats[first:end], where=denominators > 0)
        for number in (first + np.flatnonzero(np.maximum(numerators, denominators) > _WHOLE)).tolist():
            arrays.floats[number] = int(arrays.exact.numerator[number]) / int(arrays.exact.denominator[number])
        is_distribution = self._have_sites(lambda site: site.is_distribution, first)
        arrays.floats[first:end][is_distribution] = 0
        rounded = first + np.flatnonzero((arrays.site[first:end] > 0) & ~self.reads_state(first) & ~is_distribution)
        for number in rounded[: _ROUNDED_EXACTLY - self._rounded_exactly].tolist():
            arrays.floats[number], self._rounded_exactly = self[number], self._rounded_exactly + 1
        self._floats_made = end
        floats: NDArray[np.float64] = arrays.floats[:end]
        return floats

    def classes(self) -> NDArray[Any]:
        """A number for each rate, the same for any two that could be equal. Empty if no two can be."""
        if np.count_nonzero(self.arrays.site) == self._deferred_by_python:
            return np.zeros(0, np.int32)
        floats = np.where(self.reads_state(), -1, self.floats())
        for number, distribution in self.distributions(max(self._means, default=0) + 1).items():
            self._means[number] = float(value_of(distribution, "mean"))
        floats[list(self._means)] = list(self._means.values())
        order, classes = np.argsort(floats), np.zeros(len(floats), np.int32)
        classes[order[1:]] = np.cumsum(np.diff(floats[order]) > 4 * LARGEST_ERROR * np.abs(floats[order[1:]]))
        return classes

    def _have_sites(self, test: Callable[[Site], bool], first: int) -> NDArray[np.bool_]:
        sites, places = np.unique(self.arrays.site[first : len(self)], return_inverse=True)
        return np.array([test(self.sites[site]) for site in sites.tolist()], bool)[places]

    def _add(self, rate: Rate | None, key: tuple[int, ...]) -> int:
        self.make_room(len(key))
        number = self._numbers[rate] = add_key(self.arrays.keys, key)
        self._values[number] = rate
        if key[0] == FRACTION:
            self.arrays.exact.numerator[number], self.arrays.exact.denominator[number] = key[1], key[2] or 1
        return number
