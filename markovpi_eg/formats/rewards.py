"""Rewards for PRISM and Storm, which know only ASCII names, and initial states but no initial distribution."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.chain_data import ChainData

Rewards: TypeAlias = Mapping[str, NDArray[np.float64]]
Labels: TypeAlias = dict[str, NDArray[np.bool_]]

INITIAL = "initial_probability"


def rewards_of(path: FilePath, data: ChainData) -> dict[str, NDArray[np.float64]]:
    """The measures, and with a warning the initial distribution too if it covers several states."""
    warn_of_negatives(path, data.measures)
    starts = np.count_nonzero(data.initial)
    if starts == 1:
        return data.measures
    name = unused_name(INITIAL, data.measures)
    warn(
        f"{path}: the chain starts in one of {starts:,} states, and this format has no initial distribution. "
        f"Each is labelled `init`; weight their results by the reward `{name}`."
    )
    return {**data.measures, name: data.initial}


def warn_of_negatives(path: FilePath, measures: Rewards) -> None:
    for name, values in measures.items():
        if (values < 0).any():
            warn(
                f"{path}: the measure `{name}` is negative in some states. PRISM and Storm expect no negative reward, "
                f"and Storm may then answer wrongly or never end. Export `max({name}, 0)` and `max(-{name}, 0)` as "
                "measures, and subtract their results."
            )


def with_ascii_twins(rewards: Rewards) -> Rewards:
    """Storm loads a reward model of any name, but a property can mention only an ASCII identifier."""
    extended = dict(rewards)
    for name, values in rewards.items():
        if ascii_name(name) != name:
            extended[unused_name(ascii_name(name), extended)] = values
    return extended


def labels_of(initial: NDArray[np.bool_], deadlocks: NDArray[np.bool_], measures: Rewards) -> Labels:
    """A measure's label holds where it is not 0, so that a property can ask to reach it."""
    labels = {"init": initial, "deadlock": deadlocks}
    for name, values in measures.items():
        is_usable = ascii_name(name) == name and name not in labels
        labels[name if is_usable else unused_name(ascii_name(name), {*labels, *measures})] = values != 0
    return labels


def measures_of(rewards: Rewards, labels: Labels) -> tuple[dict[str, NDArray[np.float64]], dict[str, str]]:
    """The rewards and labels of a file, without the twins and the labels that only repeat a reward.

    With them comes the measure of each label that a reward has kept from its own name.
    """
    found: dict[str, NDArray[np.float64]] = {}
    by_stem, renamed = dict[str, list[str]](), dict[str, str]()
    for name, values in rewards.items():
        alike = by_stem.setdefault(ascii_name(name).rstrip("_"), [])
        if not any(ascii_name(other) != other and np.array_equal(values, found[other]) for other in alike):
            found[name] = values
            alike.append(name)
    for name, holds in labels.items():
        if not any(np.array_equal(holds, found[other] != 0) for other in by_stem.get(name.rstrip("_"), ())):
            if name in found:
                renamed[name] = unused_name(f"label_{name}", {*found, *labels})
            found[renamed.get(name, name)] = holds.astype(np.float64)
    return found, renamed


def ascii_name(name: str) -> str:
    """The name as an identifier that a property can mention."""
    return re.sub(r"\W", lambda found: f"_u{ord(found[0]):04x}", name.replace("'", "_prime"), flags=re.ASCII)


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
