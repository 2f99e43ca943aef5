"""PRISM's explicit files: transitions, labels and state rewards (its manual's appendix "Explicit Model Files")."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import ModelWarning
from markovpi_eg.formats.blocks import numerals, spans, transitions
from markovpi_eg.formats.rewards import ascii_name, rewards_of, unused_name
from markovpi_eg.runtime.files import FilePath, whole_files
from markovpi_eg.statespace.chain_data import ChainData

_KEYWORD = re.compile(
    "[ACEFGIPRSUWX]|[PR]?(min|max)|(end)?(init|invariant|module|observables|rewards|system)|bool|clock|const|ctmc"
    "|double|dtmc|false|filter|formula|func|global|int|label|mdp|nondeterministic|observable|of|pomdp|popta|prob"
    "|probabilistic|pta|rate|stochastic|true"
)


def labels_path(path: FilePath) -> Path:
    return Path(path).with_suffix(".lab")


def write_chain(path: FilePath, data: ChainData) -> None:
    rewards = rewards_of(path, data)
    # These are the names that `prism -importmodel NAME.all` looks for.
    numbers = [""] if len(rewards) == 1 else [str(number + 1) for number in range(len(rewards))]
    with whole_files() as group:
        group.write_text(path, _transition_lines(data))
        group.write_text(labels_path(path), _label_lines(data))
        for number, name, values in zip(numbers, _identifiers(rewards), rewards.values(), strict=True):
            group.write_text(_rewards_path(path, number), _reward_lines(name, values))
    if len(rewards) != 1:
        _warn_if_left_over(_rewards_path(path, ""), path)
        _warn_if_left_over(_rewards_path(path, str(len(rewards) + 1)), path)


def _rewards_path(path: FilePath, number: str) -> Path:
    return Path(path).with_name(f"{Path(path).stem}{number}.srew")


def _warn_if_left_over(rewards_path: Path, path: FilePath) -> None:
    if os.path.exists(rewards_path):
        message = f"{rewards_path} is not part of this chain, but PRISM would read it with {path}. Move or delete it."
        warnings.warn(message, ModelWarning, stacklevel=2)


def _identifiers(names: Collection[str]) -> list[str]:
    """PRISM refuses a reward whose name is a keyword or no ASCII identifier."""
    identifiers: list[str] = []
    for name in names:
        spelled = ascii_name(name)
        if _KEYWORD.fullmatch(spelled):
            spelled += "_"
        identifiers.append(name if spelled == name else unused_name(spelled, {*names, *identifiers}))
    return identifiers


def _transition_lines(data: ChainData) -> Iterator[str]:
    yield f"{data.states} {sum(len(block.rates) for block in transitions(data))}\n"
    for block in transitions(data):
        yield "".join([f"{source} {target} {rate}\n" for source, target, rate in block.triples()])


def _label_lines(data: ChainData) -> Iterator[str]:
    yield '0="init" 1="deadlock"\n'
    for state in np.flatnonzero((data.initial > 0) | data.deadlocks):
        yield f"{state}:{' 0' if data.initial[state] else ''}{' 1' if data.deadlocks[state] else ''}\n"


def _reward_lines(name: str, values: NDArray[np.float64]) -> Iterator[str]:
    rewarded = np.flatnonzero(values)
    yield f'# Reward structure "{name}"\n# State rewards\n{len(values)} {len(rewarded)}\n'
    for span in spans(len(rewarded)):
        pairs = zip(rewarded[span].tolist(), numerals(values[rewarded[span]]), strict=True)
        yield "".join([f"{state} {reward}\n" for state, reward in pairs])
