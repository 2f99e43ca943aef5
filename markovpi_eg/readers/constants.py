"""The values of a network's constants."""

from __future__ import annotations

from collections.abc import Mapping

from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.parameters import evaluate_parameters
from markovpi_eg.language.syntax import Exact
from markovpi_eg.readers.network import Network


def values_so_far(network: Network, overrides: Mapping[str, Exact]) -> dict[str, Exact]:
    """Of those that have one. An override of a constant that is not declared yet is left for later."""
    known = {name: value for name, value in overrides.items() if name in network.constants}
    values, _ = evaluate_parameters(network.constants, known)
    for name, value in values.items():
        is_truth = name in network.truths
        if (is_truth and value not in (0, 1)) or (name in network.whole and not isinstance(value, int)):
            cause = f"`{name}` is {'true or false' if is_truth else 'an integer'}, and cannot be {show_number(value)}"
            raise network.constants[name].name.at.error(cause)
    return values
