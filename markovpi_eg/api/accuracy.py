"""What an error bound means for the digits of a result."""

from __future__ import annotations

import math
from collections.abc import Sequence

from markovpi_eg.runtime.model_warnings import warn


def supported(value: float, bound: float) -> float:
    """The value without the digits that lie below its bound. An estimate has no bound, and keeps them."""
    if not (0 < bound < math.inf and math.isfinite(value)):
        return value
    if abs(value) <= bound:
        return 0.0
    digits = math.floor(math.log10(abs(value))) - math.ceil(math.log10(bound))
    return float(f"{value:.{min(max(digits, 0), 16)}e}")


def warn_if_vague(
    name: str, values: Sequence[float], bounds: Sequence[float], accuracy: float, times: Sequence[float] = ()
) -> None:
    """Warn of the first value that lies below its bound, or else of the first that lacks the relative accuracy."""
    for share in (1, accuracy):
        pairs = enumerate(zip(values, bounds, strict=True))
        vague = [at for at, (value, bound) in pairs if math.inf > bound > share * abs(value)]
        if vague:
            value, bound = values[vague[0]], bounds[vague[0]]
            when = f" at time {times[vague[0]]:g}" if times else ""
            when += f" and {len(vague) - 1:,} more" if len(vague) > 1 else ""
            if share == 1:
                message = f"`{name}`{when} lies below its error bound of {bound:.1e}, so it cannot be told from 0"
            else:
                message = f"`{name}`{when} is {supported(value, bound):g}, but only to within {bound:.1e}"
            warn(message, stacklevel=4)
            return
