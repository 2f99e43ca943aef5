"""CADP's AUT format (cadp.inria.fr/man/aut.html), with the `rate` labels that bcg_min reads."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from markovpi_eg.runtime.files import FilePath, write_text
from markovpi_eg.statespace.chain_data import Automaton


def write_automaton(path: FilePath, automaton: Automaton) -> None:
    write_text(path, _lines(automaton))


def _lines(automaton: Automaton) -> Iterator[str]:
    transitions = sum(map(len, automaton.reductions)) + sum(map(len, automaton.delays))
    yield f"des (0, {transitions}, {automaton.states})\n"
    for state, (targets, delays) in enumerate(zip(automaton.reductions, automaton.delays, strict=True)):
        yield "".join([f'({state}, "i", {target})\n' for target in targets])
        yield "".join([f'({state}, "rate {_decimal(rate)}", {target})\n' for target, rate in delays])


@lru_cache(maxsize=1024)
def _decimal(rate: float) -> str:
    """CADP's manual gives a rate as `%f`, so there is no exponent."""
    return np.format_float_positional(float(rate), trim="0")
