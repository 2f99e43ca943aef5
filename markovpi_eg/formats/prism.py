"""PRISM's transitions, states, labels and state rewards (its manual's appendix "Explicit Model Files")."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.formats import prism_rewards
from markovpi_eg.formats.blocks import numerals, spans, transitions
from markovpi_eg.formats.rewards import ascii_name, rewards_of, unused_name
from markovpi_eg.runtime.files import FilePath, whole_files, write_text
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.chain_data import ChainData

_KEYWORD = re.compile(
    "[ACEFGIPRSUWX]|[PR]?(min|max){1,2}|(end)?(init|invariant|module|observables|rewards|system)|bool|clock|const"
    "|ctmc|double|dtmc|false|filter|formula|func|global|int|label|mdp|nondeterministic|observable|of|pomdp|popta"
    "|prob|probabilistic|pta|rate|stochastic|true"
)


def companions(path: FilePath) -> tuple[Path, Path]:
    """The files of states and of labels that go with a `.tra` file."""
    return Path(path).with_suffix(".sta"), Path(path).with_suffix(".lab")


def write_chain(path: FilePath, data: ChainData) -> None:
    rewards = rewards_of(path, data)
    reward_files = prism_rewards.places(Path(path), len(rewards))
    states_file, labels_file = companions(path)
    with whole_files():
        write_text(path, _transition_lines(data))
        write_text(states_file, _state_lines(data))
        write_text(labels_file, _label_lines(data))
        for file, name, values in zip(reward_files, _identifiers(rewards), rewards.values(), strict=True):
            write_text(file, _reward_lines(name, values))
    if idle := np.count_nonzero((np.diff(data.indptr) == 0) & ~data.deadlocks):
        warn(
            f'{path}: PRISM\'s label "deadlock" will also hold in the states that have only self-loops ({idle:,}). '
            "Use a measure to tell them from real deadlocks."
        )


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


def _state_lines(data: ChainData) -> Iterator[str]:
    yield "(x)\n"
    for span in spans(data.states):
        yield "".join([f"{state}:({state})\n" for state in range(span.start, span.stop)])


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
