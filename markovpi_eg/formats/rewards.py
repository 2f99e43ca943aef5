"""Rewards for PRISM and Storm, which know only ASCII names, and initial states but no initial distribution."""

from __future__ import annotations

import re
from collections.abc import Container

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.chain_data import ChainData


def rewards_of(path: FilePath, data: ChainData) -> dict[str, NDArray[np.float64]]:
    """The measures, and with a warning the initial distribution too if it covers several states."""
    starts = np.count_nonzero(data.initial)
    if starts == 1:
        return data.measures
    name = unused_name("initial_probability", data.measures)
    warn(
        f"{path}: the chain starts in one of {starts:,} states, and this format has no initial distribution. "
        f"Each is labelled `init`; weight their results by the reward `{name}`."
    )
    return {**data.measures, name: data.initial}


def ascii_name(name: str) -> str:
    """The name as an identifier that a property can mention."""
    return re.sub(r"\W", lambda found: f"_u{ord(found[0]):04x}", name.replace("'", "_prime"), flags=re.ASCII)


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
