"""The way to a state, and the errors that show it, in the model's own terms."""

from __future__ import annotations

import shlex

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import NoChainError, NondeterminismError, TimeLockError
from markovpi_eg.statespace.table import Table
from markovpi_eg.statespace.vanishing import Unresolved

_ENDS = 8  # steps shown at each end of a long way
_OUTCOMES = 4


def no_chain(table: Table, tangible_way: list[State], stuck: Unresolved, origin: str = "init") -> NoChainError:
    """The error for a vanishing state that a delay leads to from the end of `tangible_way`."""
    vanishing = [state for state in stuck.way if not table.reductions(state)[0].rate] or stuck.way
    steps = [("delay", state) for state in (*tangible_way, vanishing[0])] + [("tau", state) for state in vanishing[1:]]
    lines = [f"The way from {origin}:"]
    for position, (kind, state) in enumerate(steps):
        if position < _ENDS or position >= len(steps) - _ENDS:
            lines.append(f"  {f'-{kind}->' if position else '':>8} {table.excerpt(state)}")
        elif position == _ENDS:
            lines.append(f"  {'':>8} ... {len(steps) - 2 * _ENDS:,} more steps")
    if not stuck.outcomes:
        lines.append("From the last state, reductions go on for ever. Put a delay into their cycle.")
        return TimeLockError("\n".join(["the model has a time-lock, and so no CTMC.", *lines]))
    if stuck.event:
        lines.append(f"From the last state, how often `{stuck.event}` happens depends on the scheduler.")
    else:
        lines.append("From the last state, reductions lead to each of:")
        lines += [f"  {table.excerpt(state)}" for state in stuck.outcomes[:_OUTCOMES]]
        lines += ["  ... and more"] * (len(stuck.outcomes) > _OUTCOMES)
    lines.append("Let delays decide the race, or make every redex equally likely with --scheduler uniform.")
    lines.append("`mpeg imc` writes the choices out.")
    measure = next(iter(table.engine.window.definitions.statements.measures), None)
    lines.append(advice(f'R{{"{measure}"}}min=? [ S ]' if measure else "Pmin=? [ F deadlock ]"))
    return NondeterminismError("\n".join(["the model is nondeterministic, and so has no CTMC.", *lines]))


def advice(query: str) -> str:
    """The last line of the message for a nondeterministic model."""
    return f"For the least over all schedulers, ask `mpeg check MODEL {shlex.quote(query)}`; `max` gives the greatest."


def advising(error: NondeterminismError, line: str) -> NondeterminismError:
    """The same error, with another last line."""
    return NondeterminismError(str(error).rpartition("\n")[0] + "\n" + line)
