"""Non-negative numbers whose ratios may lie beyond the range of float64."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovpi_eg.solvers.arrays import Floats, Integers

ZERO_EXPONENT = -(2**60)


@dataclass(frozen=True)
class WideNumbers:
    """The numbers `mantissas * 2**exponents`."""

    mantissas: Floats
    exponents: Integers

    @staticmethod
    def of(values: Floats, exponents: Integers | int = 0) -> WideNumbers:
        mantissas, shifts = np.frexp(values)
        return WideNumbers(mantissas, np.where(mantissas > 0, shifts.astype(np.int64) + exponents, ZERO_EXPONENT))

    def __getitem__(self, states: Integers | slice) -> WideNumbers:
        return WideNumbers(self.mantissas[states], self.exponents[states])

    def times(self, factors: Floats) -> WideNumbers:
        other = WideNumbers.of(factors)
        return WideNumbers.of(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def over(self, divisors: Floats) -> WideNumbers:
        other = WideNumbers.of(divisors)
        return WideNumbers.of(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def in_units(self, exponent: Integers | int) -> Floats:
        """The numbers over `2**exponent`: 0 or infinity where they leave the range."""
        shifts = np.maximum(np.minimum(self.exponents - exponent, 2000), -2000).astype(np.int32)
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.ldexp(self.mantissas, shifts))


@dataclass(frozen=True)
class Bounded:
    """Weights that are within `errors` of a multiple of the true ones, rounding aside."""

    weights: WideNumbers
    errors: WideNumbers

    @staticmethod
    def exact(weights: WideNumbers) -> Bounded:
        return Bounded(weights, WideNumbers.of(np.zeros(len(weights.mantissas))))

    def __getitem__(self, states: Integers | slice) -> Bounded:
        return Bounded(self.weights[states], self.errors[states])

    def times(self, factors: Floats) -> Bounded:
        return Bounded(self.weights.times(factors), self.errors.times(factors))

    def shares(self, groups: Integers | None = None) -> tuple[Floats, Floats]:
        """Each weight over the sum of its group, or of all; and the errors of those."""
        if groups is None:
            unit: Integers | int = int(self.weights.exponents.max())
        else:
            units = np.full(groups.max() + 1, ZERO_EXPONENT)
            np.maximum.at(units, groups, self.weights.exponents)
            unit = units[groups]

        def totals(numbers: Floats) -> Floats:
            return np.asarray(numbers.sum() if groups is None else np.bincount(groups, numbers)[groups])

        values, errors = self.weights.in_units(unit), self.errors.in_units(unit)
        shares = values / totals(values)
        return shares, (errors + shares * totals(errors)) / (totals(values) - totals(errors))
