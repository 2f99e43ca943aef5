"""CADP's AUT format (cadp.inria.fr/man/aut.html), with the `rate` and `prob` labels that bcg_min reads."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from markovpi_eg.language.syntax import Exact
from markovpi_eg.statespace.chain_data import SILENT, Automaton, OpenSystem


def open_system_lines(system: OpenSystem) -> Iterator[str]:
    yield f"des (0, {len(system.transitions)}, {system.states})\n"
    for source, label, target in system.transitions:
        if not isinstance(label, str):
            label = f"{'prob' if source in system.coins else 'rate'} {_decimal(label)}"
        yield f'({source}, "{"i" if label == SILENT else label}", {target})\n'


def automaton_lines(automaton: Automaton) -> Iterator[str]:
    """A probabilistic choice leads to a state of its own, after those of the automaton."""
    coins = [choice for choices in automaton.reductions for choice in choices if len(choice) > 1]
    transitions = sum(map(len, automaton.reductions)) + sum(map(len, automaton.delays)) + sum(map(len, coins))
    yield f"des (0, {transitions}, {automaton.states + len(coins)})\n"
    numbers = itertools.count(automaton.states)
    for state, (choices, delays) in enumerate(zip(automaton.reductions, automaton.delays, strict=True)):
        yield "".join([f'({state}, "i", {next(numbers if len(choice) > 1 else iter(choice))})\n' for choice in choices])
        yield "".join([f'({state}, "rate {_decimal(rate)}", {target})\n' for target, rate in delays])
    for state, coin in enumerate(coins, automaton.states):
        yield "".join([f'({state}, "prob {_decimal(share)}", {target})\n' for target, share in coin.items()])


@lru_cache(maxsize=1024)
def _decimal(rate: float | Exact) -> str:
    """CADP's manual gives a rate as `%f`, so there is no exponent."""
    return np.format_float_positional(float(rate), trim="0")
