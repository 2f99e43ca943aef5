"""Non-negative numbers whose ratios may lie beyond the range of float64."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovpi_eg.solvers.arrays import Floats, Integers

ZERO_EXPONENT = -(2**60)


@dataclass(frozen=True)
class Weights:
    """The numbers `mantissas * 2**exponents`."""

    mantissas: Floats
    exponents: Integers

    @staticmethod
    def of(values: Floats, exponents: Integers | int = 0) -> Weights:
        mantissas, shifts = np.frexp(values)
        return Weights(mantissas, np.where(mantissas > 0, shifts.astype(np.int64) + exponents, ZERO_EXPONENT))

    def __getitem__(self, states: Integers | slice) -> Weights:
        return Weights(self.mantissas[states], self.exponents[states])

    def times(self, factors: Floats) -> Weights:
        other = Weights.of(factors)
        return Weights.of(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def over(self, divisors: Floats) -> Weights:
        other = Weights.of(divisors)
        return Weights.of(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def in_units(self, exponent: Integers | int) -> Floats:
        """The numbers over `2**exponent`: 0 or infinity where they leave the range."""
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.ldexp(self.mantissas, (self.exponents - exponent).clip(-2000, 2000).astype(np.int32)))

    def normalised(self) -> Floats:
        values = self.in_units(int(self.exponents.max()))
        return values / float(values.sum())
