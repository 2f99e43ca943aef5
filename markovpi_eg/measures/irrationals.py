"""The nearest float64 to each exponential, logarithm or power in an array, by Ziv's strategy.

A value is computed as a double-double, the sum of two float64 numbers, with a bound on its error. If all that lies
within the bound rounds to one float64, that is the answer. Else the answer is NaN, and the caller finds it slowly.
For example, exp(1) is 2.718281828459045 + 1.4e-16 ± 1e-22, and the next tie is at + 2.2e-16.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

DoubleDouble = tuple[Any, Any]  # the nearest float64, and the rest

_LOG_2 = (0.6931471805599453, 2.3190468138462996e-17)
_DEGREE, _INVERSE_FACTORIAL = 7, (0.0001984126984126984, 1.7209558293420705e-22)
_HALVINGS = 8
# This bounds the relative error of `_exp` and the absolute error of `_log`. The series is cut off at 2**-91, and the
# squarings make that 2**-83.
_ERROR = 2.0**-78
_LARGEST_LOGARITHM = 660  # Up to here, a product does not overflow, and a rest does not underflow.


def quotient(above: Any, below: Any) -> DoubleDouble:
    high = above / below
    return high, _plus((above, 0.0), _times((-high, 0.0), (below, 0.0)))[0] / below


def exp(x: DoubleDouble) -> Any:
    return _nearest(value := _exp(x), _ERROR * value[0])


def log(x: DoubleDouble) -> Any:
    return _nearest(_log(x), _ERROR)


def power(base: DoubleDouble, exponent: DoubleDouble) -> Any:
    if np.all((exponent[0] == 0.5) & (exponent[1] == 0) & (base[0] % 1 == 0) & (base[1] == 0)):
        return np.sqrt(base[0])  # IEEE 754 rounds the root of a whole float64 correctly.
    value = _exp(_times(_log(base), exponent))
    return _nearest(value, _ERROR * (1 + abs(exponent[0])) * value[0])


def _nearest(x: DoubleDouble, error: Any) -> Any:
    high, low = x
    return np.where((high + (low - error) == high) & (high + (low + error) == high), high, np.nan)


def _exp(x: DoubleDouble) -> DoubleDouble:
    """Takes out a power of 2, and halves the rest until a short Taylor series will do."""
    twos = np.where(abs(x[0]) < _LARGEST_LOGARITHM, np.rint(x[0] / _LOG_2[0]), np.nan)
    high, low = _plus(x, _times((-twos, 0.0), _LOG_2))
    rest, total = (high / 2**_HALVINGS, low / 2**_HALVINGS), (1.0, 0.0)
    for term in range(1, _DEGREE + 1):
        total = _plus(_times(total, rest), (math.perm(_DEGREE, term), 0.0))
    total = _times(total, _INVERSE_FACTORIAL)
    for _ in range(_HALVINGS):
        total = _times(total, total)
    return total[0] * (scale := np.ldexp(1.0, twos.astype(np.int32))), total[1] * scale


def _log(x: DoubleDouble) -> DoubleDouble:
    """One step of Newton's method doubles the digits of float64's logarithm."""
    guess = np.log(x[0])
    step = _plus(_times(x, _exp((-guess, 0.0))), (-1.0, 0.0))
    return _plus((guess, 0.0), step)


def _plus(x: DoubleDouble, y: DoubleDouble) -> DoubleDouble:
    high, low = _exact_sum(x[0], y[0])
    return _exact_sum(high, low + (x[1] + y[1]))


def _times(x: DoubleDouble, y: DoubleDouble) -> DoubleDouble:
    """Dekker's product: halves of 26 bits multiply without rounding."""
    (a, b), (c, d), high = _halves(x[0]), _halves(y[0]), x[0] * y[0]
    return _exact_sum(high, a * c - high + a * d + b * c + b * d + (x[0] * y[1] + x[1] * y[0]))


def _exact_sum(a: Any, b: Any) -> DoubleDouble:
    from_b = (total := a + b) - a
    return total, (a - (total - from_b)) + (b - from_b)


def _halves(a: Any) -> DoubleDouble:
    high = (spread := a * (2**27 + 1)) - (spread - a)
    return high, a - high
