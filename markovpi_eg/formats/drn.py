"""Storm's direct encoding, as its `DirectEncodingParser` reads it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from markovpi_eg.formats.blocks import numeral, numerals, spans, transitions
from markovpi_eg.formats.rewards import (
    Labels,
    Rewards,
    labels_of,
    rewards_of,
    unused_name,
    warn_of_negatives,
    with_ascii_twins,
)
from markovpi_eg.runtime.files import FilePath, write_text
from markovpi_eg.statespace.chain_data import Automaton, ChainData


def write_chain(path: FilePath, data: ChainData) -> None:
    """Spaces separate the names of rewards, so a name that has one is there only as its twin."""
    rewards = with_ascii_twins(rewards_of(path, data))
    write_text(path, _chain_lines(data, {name: rewards[name] for name in rewards if name.split() == [name]}))


def write_automaton(path: FilePath, automaton: Automaton) -> None:
    warn_of_negatives(path, automaton.measures)
    write_text(path, _automaton_lines(automaton, with_ascii_twins(automaton.measures)))


def _chain_lines(data: ChainData, rewards: Rewards) -> Iterator[str]:
    labels = labels_of(data.initial > 0, data.deadlocks, data.measures)
    yield _header("CTMC", rewards, data.states, choices=data.states)
    for block in transitions(data):
        span = block.span
        moves = [f"\t\t{target} : {rate}\n" for _, target, rate in block.triples()]
        bounds = np.searchsorted(block.sources, np.arange(span.start, span.stop + 1)).tolist()
        exit_rates = numerals(np.bincount(block.sources - span.start, block.rates, len(bounds) - 1).astype(float))
        for row, notes in enumerate(_notes(rewards, labels, span)):
            state, row_moves = span.start + row, "".join(moves[bounds[row] : bounds[row + 1]])
            if row_moves:
                yield f"state {state} !{exit_rates[row]}{notes}\n\taction 0\n{row_moves}"
            else:
                yield _absorbing(state, notes)


def _automaton_lines(automaton: Automaton, rewards: Rewards) -> Iterator[str]:
    choices = sum(len(targets) or 1 for targets in automaton.reductions)
    yield _header("Markov Automaton", rewards, automaton.states, choices)
    ways_out = list(zip(automaton.reductions, automaton.delays, strict=True))
    deadlocks = np.array([not targets and not delays for targets, delays in ways_out])
    labels = labels_of(np.arange(automaton.states) == 0, deadlocks, automaton.measures)
    # A measure of this name keeps its label, which properties may already mention.
    labels[unused_name("tangible", labels)] = np.array([not targets for targets in automaton.reductions])
    all_notes = (notes for span in spans(automaton.states) for notes in _notes(rewards, labels, span))
    for state, ((targets, delays), notes) in enumerate(zip(ways_out, all_notes, strict=True)):
        if targets:
            yield f"state {state} !0{notes}\n"
            yield "".join([f"\taction {choice}\n{_branches(shares)}" for choice, shares in enumerate(targets)])
        elif delays:
            # Unlike a CTMC, an automaton has an exit rate and probabilities.
            exit_rate = math.fsum(rate for _, rate in delays)
            yield f"state {state} !{numeral(exit_rate)}{notes}\n\taction 0\n"
            yield "".join([f"\t\t{target} : {numeral(rate / exit_rate)}\n" for target, rate in sorted(delays)])
        else:
            yield _absorbing(state, notes)


def _branches(distribution: Mapping[int, float]) -> str:
    return "".join([f"\t\t{target} : {numeral(share)}\n" for target, share in sorted(distribution.items())])


def _header(model_type: str, reward_names: Iterable[str], states: int, choices: int) -> str:
    return (
        f"@type: {model_type}\n@parameters\n\n@reward_models\n{' '.join(reward_names)}\n"
        f"@nr_states\n{states}\n@nr_choices\n{choices}\n@model\n"
    )


def _absorbing(state: int, notes: str) -> str:
    """Storm needs a way out of every state. A self-loop lets time pass and changes no probability."""
    return f"state {state} !1{notes}\n\taction 0\n\t\t{state} : 1\n"


def _notes(rewards: Rewards, labels: Labels, span: slice) -> list[str]:
    """Each state's rewards and labels."""
    notes = _reward_vectors(rewards, span)
    for name, holds in labels.items():
        for row in np.flatnonzero(holds[span]).tolist():
            notes[row] += f" {name}"
    return notes


def _reward_vectors(rewards: Rewards, span: slice) -> list[str]:
    if not rewards:
        return [""] * int(span.stop - span.start)
    columns = [numerals(values[span]) for values in rewards.values()]
    return [f" [{', '.join(row)}]" for row in zip(*columns, strict=True)]
