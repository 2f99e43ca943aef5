"""Builds the processes that the readers have in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from markovpi_eg.language import lowered
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Channel, Expression, Word
from markovpi_eg.language.terms import Action, Labelled
from markovpi_eg.readers.algebra import is_number


def where(test: Expression, process: Process) -> Process:
    return process if is_number(test, 1) else lowered.Condition(test, process, None)


def parallel(at: Position, operands: Iterable[Process]) -> Process:
    return lowered.Composition(at, False, parts) if (parts := tuple(filter(None, operands))) else None


def copies_of(at: Position, constant: str, copies: Expression) -> Process:
    call = lowered.Invocation(at, constant, (), ())
    return None if is_number(copies, 0) else call if is_number(copies, 1) else lowered.Population(at, copies, call)


def timed_step(at: Position, inputs: Sequence[Channel], rate: Expression, then: Process) -> Step:
    """A delay, or with inputs a joint input of that weight."""
    return Step(
        Action.JOINT if inputs else Action.DELAY, at, then, tuple(inputs), rate=rate, arities=(0,) * len(inputs)
    )


def state(at: Position, constant: str, shown: str, summands: Sequence[Process]) -> lowered.Definition:
    """A distinct constant without indices, which prints in the model's own words."""
    body = lowered.Composition(at, True, tuple(summands)) if summands else None
    return lowered.Definition(Word(at, Labelled.of(constant, (), (), shown)), [], (), body, is_distinct=True)
