"""Storm's direct encoding, as its `DirectEncodingParser` reads it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.formats.blocks import numeral, numerals, spans, transitions
from markovpi_eg.formats.rewards import ascii_name, rewards_of, unused_name
from markovpi_eg.runtime.files import FilePath, write_text
from markovpi_eg.statespace.chain_data import Automaton, ChainData

Rewards: TypeAlias = Mapping[str, NDArray[np.float64]]


def write_chain(path: FilePath, data: ChainData) -> None:
    write_text(path, _chain_lines(data, _with_ascii_twins(rewards_of(path, data))))


def write_automaton(path: FilePath, automaton: Automaton) -> None:
    write_text(path, _automaton_lines(automaton, _with_ascii_twins(automaton.measures)))


def _with_ascii_twins(rewards: Rewards) -> Rewards:
    """Storm loads a reward model of any name, but a property can mention only an ASCII identifier."""
    extended = dict(rewards)
    for name, values in rewards.items():
        if ascii_name(name) != name:
            extended[unused_name(ascii_name(name), extended)] = values
    return extended


def _chain_lines(data: ChainData, rewards: Rewards) -> Iterator[str]:
    yield _header("CTMC", rewards, data.states, choices=data.states)
    for block in transitions(data):
        span = block.span
        moves = [f"\t\t{target} : {rate}\n" for _, target, rate in block.triples()]
        bounds = np.searchsorted(block.sources, np.arange(span.start, span.stop + 1)).tolist()
        exit_rates = numerals(np.bincount(block.sources - span.start, block.rates, len(bounds) - 1).astype(float))
        labels = map(_labels, data.initial[span].tolist(), data.deadlocks[span].tolist())
        for row, (vector, label) in enumerate(zip(_reward_vectors(rewards, span), labels, strict=True)):
            state, row_moves = span.start + row, "".join(moves[bounds[row] : bounds[row + 1]])
            if row_moves:
                yield f"state {state} !{exit_rates[row]}{vector}{label}\n\taction 0\n{row_moves}"
            else:
                yield _absorbing(state, vector + label)


def _automaton_lines(automaton: Automaton, rewards: Rewards) -> Iterator[str]:
    choices = sum(len(targets) or 1 for targets in automaton.reductions)
    yield _header("Markov Automaton", rewards, automaton.states, choices)
    vectors = (vector for span in spans(automaton.states) for vector in _reward_vectors(rewards, span))
    for state, (targets, delays, vector) in enumerate(
        zip(automaton.reductions, automaton.delays, vectors, strict=True)
    ):
        notes = vector + _labels(initial=state == 0, deadlock=not targets and not delays)
        if targets:
            yield f"state {state} !0{notes}\n"
            yield "".join([f"\taction {choice}\n\t\t{target} : 1\n" for choice, target in enumerate(targets)])
        elif delays:
            # Unlike a CTMC, an automaton has an exit rate and probabilities.
            exit_rate = math.fsum(rate for _, rate in delays)
            yield f"state {state} !{numeral(exit_rate)}{notes}\n\taction 0\n"
            yield "".join([f"\t\t{target} : {numeral(rate / exit_rate)}\n" for target, rate in sorted(delays)])
        else:
            yield _absorbing(state, notes)


def _header(model_type: str, reward_names: Iterable[str], states: int, choices: int) -> str:
    return (
        f"@type: {model_type}\n@parameters\n\n@reward_models\n{' '.join(reward_names)}\n"
        f"@nr_states\n{states}\n@nr_choices\n{choices}\n@model\n"
    )


def _absorbing(state: int, notes: str) -> str:
    """Storm needs a way out of every state. A self-loop lets time pass and changes no probability."""
    return f"state {state} !1{notes}\n\taction 0\n\t\t{state} : 1\n"


def _labels(initial: bool, deadlock: bool) -> str:
    return (" init" if initial else "") + (" deadlock" if deadlock else "")


def _reward_vectors(rewards: Rewards, span: slice) -> list[str]:
    if not rewards:
        return [""] * int(span.stop - span.start)
    columns = [numerals(values[span]) for values in rewards.values()]
    return [f" [{', '.join(row)}]" for row in zip(*columns, strict=True)]
