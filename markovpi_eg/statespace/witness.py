"""The errors for a model that has no chain. Each shows the way to the state that is to blame."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import NoChainError, NondeterminismError, TimeLockError
from markovpi_eg.language.printer import shortened
from markovpi_eg.statespace.table import Table
from markovpi_eg.statespace.traces import Tracer, lines_of
from markovpi_eg.statespace.vanishing import Unresolved

_ENDS = 8  # states shown at each end of a long way
_OUTCOMES = 4
_NONDETERMINISTIC = "the model is nondeterministic, and so has no CTMC."
_is_wanted: ContextVar[bool] = ContextVar("witness", default=True)


@contextmanager
def without_witness() -> Iterator[None]:
    """For work whose caller has a use for a nondeterministic model, and will show nobody the error."""
    token = _is_wanted.set(False)
    try:
        yield
    finally:
        _is_wanted.reset(token)


def no_chain(table: Table, tangible_way: list[State], stuck: Unresolved, origin: str = "init") -> NoChainError:
    """The error for a vanishing state that a delay leads to from the end of `tangible_way`."""
    if stuck.outcomes and not _is_wanted.get():
        return NondeterminismError(_NONDETERMINISTIC)
    vanishing = [state for state in stuck.way if not table.reductions(state)[0].rate] or stuck.way
    states, tracer = [*tangible_way, *vanishing], Tracer(table)
    hidden = len(states) - 2 * _ENDS
    first = tracer.way(states[:_ENDS] if hidden > 0 else states, len(tangible_way), origin == "init")
    lines = [f"The way from {origin}:", *lines_of(first, is_short=True)]
    if hidden > 0:
        last = tracer.way(states[-_ENDS:], len(tangible_way) - _ENDS - hidden, from_init=False)
        lines += [f"    ... {hidden:,} more states", *lines_of(last, is_short=True)]
    if not stuck.outcomes:
        lines.append("From the last state, reductions go on for ever. Put a delay into their cycle.")
        return TimeLockError("\n".join(["the model has a time-lock, and so no CTMC.", *lines]))
    if stuck.event:
        lines.append(f"From the last state, how often `{stuck.event}` happens depends on the scheduler.")
    else:
        lines.append("From the last state, reductions lead to each of:")
        lines += [f"  {shortened(tracer.outcome(state))}" for state in stuck.outcomes[:_OUTCOMES]]
        lines += ["  ... and more"] * (len(stuck.outcomes) > _OUTCOMES)
    lines.append("Let delays decide the race, or make every redex equally likely with --scheduler uniform.")
    lines.append("`mpeg imc` writes the choices out.")
    measure = next(iter(table.engine.window.definitions.statements.measures), None)
    lines.append(advice(f'R{{"{measure}"}}min=? [ S ]' if measure else "Pmin=? [ F deadlock ]"))
    return NondeterminismError("\n".join([_NONDETERMINISTIC, *lines]))


def advice(query: str) -> str:
    """The last line of the message for a nondeterministic model."""
    return f"For the least over all schedulers, ask `mpeg check MODEL {shlex.quote(query)}`; `max` gives the greatest."


def advising(error: NondeterminismError, line: str) -> NondeterminismError:
    """The same error, with another last line."""
    return NondeterminismError(str(error).rpartition("\n")[0] + "\n" + line)
