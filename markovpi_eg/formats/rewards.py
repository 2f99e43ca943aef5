"""Rewards for PRISM and Storm, which know only ASCII names, and initial states but no initial distribution."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.chain_data import ChainData


def rewards_of(path: FilePath, data: ChainData) -> dict[str, NDArray[np.float64]]:
    """The measures, and with a warning the initial distribution too if it covers several states."""
    warn_of_negatives(path, data.measures)
    starts = np.count_nonzero(data.initial)
    if starts == 1:
        return data.measures
    name = unused_name("initial_probability", data.measures)
    warn(
        f"{path}: the chain starts in one of {starts:,} states, and this format has no initial distribution. "
        f"Each is labelled `init`; weight their results by the reward `{name}`."
    )
    return {**data.measures, name: data.initial}


def warn_of_negatives(path: FilePath, measures: Mapping[str, NDArray[np.float64]]) -> None:
    for name, values in measures.items():
        if (values < 0).any():
            warn(
                f"{path}: the measure `{name}` is negative in some states. PRISM and Storm expect no negative reward, "
                f"and Storm may then answer wrongly or never end. Export `max({name}, 0)` and `max(-{name}, 0)` as "
                "measures, and subtract their results."
            )


def ascii_name(name: str) -> str:
    """The name as an identifier that a property can mention."""
    return re.sub(r"\W", lambda found: f"_u{ord(found[0]):04x}", name.replace("'", "_prime"), flags=re.ASCII)


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
