"""Judges whether the explored part of a chain is enough for an answer, and where it should grow if not."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import LimitError
from markovpi_eg.language.queries import Atom, Operator, operators_in
from markovpi_eg.queries.chains import ChainSystem
from markovpi_eg.queries.checker import error_of
from markovpi_eg.queries.forward import from_start, stops_of
from markovpi_eg.queries.intervals import widened
from markovpi_eg.solvers.arrays import Floats, Mask
from markovpi_eg.solvers.decisions.problems import best_by_time, exactly
from markovpi_eg.solvers.decisions.process import Process, Values
from markovpi_eg.solvers.edges import Edge, Escape
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, UNDERFLOW

_SPARE_ROUNDS, _SPARE_STATES = 2, 50_000  # that go into the relative accuracy of rare values
_STALLED, _STALLING = 1e-3, 0.8  # a share of the probability that is far out, and how much of it a round leaves there


class TooNarrow(Exception):
    """Too much probability gets to the edge."""


class Stalled(LimitError):
    """Probability keeps moving outwards."""


class Judge:
    """It follows one question through regions that double. An analysis asks it before it solves, and again after.

    Past the `patience`, in states, probability that keeps moving outwards is taken to do so for ever.
    """

    def __init__(self, tolerance: float, patience: int) -> None:
        self._tolerance, self._patience = tolerance, patience
        self._size = self._rounds_passed = 0
        self._values: list[Floats] = []
        self._far_out: dict[int, float] = {}  # by the number of a test in its round

    def begin(self, edge: Edge) -> None:
        self._edge, self._size_before, self._size = edge, self._size, edge.size
        self._values_before, self._values = self._values, []
        self._flows: list[Floats] = []
        self.escaped, self.lost = 0.0, 0.0
        self.is_enough, self.is_estimate = True, False

    def end(self) -> None:
        """Of a round in which little enough has escaped."""
        self._rounds_passed += 1

    @property
    def promises(self) -> Floats:
        """For the states beyond the edge."""
        return np.asarray(np.log(np.sum(self._flows, axis=0) + UNDERFLOW))

    def until(self, horizon: float, stops: Mask | None = None, initial: Floats | None = None) -> bool:
        """Whether what leaves has to be given up for lost, since more states would not make it less."""
        stops = np.zeros(self._size, bool) if stops is None else stops
        escape = self._edge.escape(self._edge.initial if initial is None else initial, stops, horizon)
        is_lost = math.isinf(horizon) and self._has_stalled(escape.probability)
        if is_lost and not stops.any():
            raise Stalled(
                f"within the limit of {self._size:,} states, none ends the path or meets the goal, and more keep "
                "turning up. To look further, raise --max-states; or ask about a time, as with `F<=t`."
            )
        self.lost = max(self.lost, escape.probability * is_lost)
        self._note(escape, is_estimate=math.isinf(horizon), is_excused=is_lost)
        return is_lost

    def long_run(self) -> None:
        escape = self._edge.escape_in_the_long_run()
        assert escape.distribution is not None
        far_out = max(escape.probability, float(escape.distribution[self._size_before :].sum()))
        if self._has_stalled(far_out) and escape.probability > self._tolerance:
            raise Stalled(
                f"the model seems to have no long run. Within the limit of {self._size:,} states, {far_out:.0%} of the "
                "probability keeps moving outwards, however far it is explored. If it settles further out, raise "
                "--max-states; else ask about a time, with `mpeg transient --truncate`."
            )
        self._note(escape, is_estimate=True)

    def errors(self, values: Floats, bounds: Floats, scales: Floats | float) -> Floats:
        """What truncation adds to the bounds of some values. `scales` are the largest that each could be."""
        errors = (0.0 if self.lost else self.escaped) * scales * np.ones_like(values)
        sizes, number = np.where(np.isfinite(values), np.abs(values), math.inf), len(self._values)
        self._values.append(values)
        if self.is_estimate:
            before = (
                self._values_before[number] if number < len(self._values_before) else np.full_like(values, math.nan)
            )
            with np.errstate(invalid="ignore"):
                change = np.where(values == before, 0, np.abs(values - before))
            share = self._tolerance if self._has_spare else max(self._tolerance, LEAST_ACCURACY)
            self.is_enough &= bool(np.all(change <= share * np.where(np.isinf(sizes), 0, sizes) + 2 * bounds))
            errors += np.nan_to_num(change)
        self.is_enough &= not self._has_spare or bool(np.all(errors <= self._tolerance * sizes + 2 * bounds))
        return np.where(np.isinf(sizes), 0, errors)

    @property
    def _has_spare(self) -> bool:
        return self._rounds_passed < _SPARE_ROUNDS and self._size < _SPARE_STATES

    def _has_stalled(self, far_out: float) -> bool:
        before, self._far_out[len(self._flows)] = self._far_out.get(len(self._flows), math.inf), far_out
        return self._size >= self._patience and far_out > max(_STALLED, _STALLING * before)

    def _note(self, escape: Escape, is_estimate: bool, is_excused: bool = False) -> None:
        self._flows.append(escape.flows / (escape.flows.sum() or 1))
        self.escaped = max(self.escaped, escape.probability)
        self.is_estimate |= is_estimate and escape.probability > 0
        if escape.probability > self._tolerance and not is_excused:
            raise TooNarrow


class TruncatedSystem:
    """The chain in which what leaves is sent back, as the checker sees it."""

    def __init__(self, chain: ChainSystem, edge: Edge, judge: Judge, tolerance: float) -> None:
        self._chain, self._edge, self._judge, self._tolerance = chain, edge, judge, tolerance
        self.size = chain.size
        self.starts: NDArray[np.intp] = chain.starts

    def column(self, atom: Atom) -> Floats:
        return self._chain.column(atom)

    def describe(self, state: int) -> str:
        return self._chain.describe(state)

    def everywhere(self, operator: Operator, operands: list[Mask]) -> Values:
        return self._chain.everywhere(operator, operands)

    def at_start(self, operator: Operator, operands: list[Mask]) -> Values:
        rewards = self._chain.rewards(operator, operands)
        if self._is_lost(operator, operands):
            # What is lost reaches no goal, and leaves no set that it is to stay in.
            beyond = [operator.path != "F", False]
            operands = [np.append(its, last) for its, last in zip(operands, beyond, strict=False)]
            initial, rewards = np.append(self._edge.initial, 0), np.append(rewards, 0)
            found = from_start(self._edge.losing, initial, operator, operands, rewards, self._tolerance)
        else:
            found = self._chain.at_start(operator, operands)
        scale = (np.abs(rewards).max() or 1.0) if operator.reward else 1.0
        scale *= operator.end if operator.path == "C" else 1
        scale = abs(found.value[0]) if operator.path == "F" and np.isfinite(found.value[0]) else scale
        errors = self._judge.errors(found.value, np.array([error_of(found, 0)]), float(scale))
        return widened(Values(found.value, found.low - errors, found.high + errors), errors > 0)

    def _is_lost(self, operator: Operator, operands: list[Mask]) -> bool:
        judge, (_, *nested) = self._judge, operators_in(operator)
        if nested:
            judge.is_estimate = True
            if math.isinf(horizon := sum(its.end for its in nested)):
                judge.long_run()
            else:
                judge.until(horizon + (operator.end if math.isfinite(operator.end) else operator.start))
        if operator.path == "S":
            judge.long_run()
            return False
        if operator.path in "CI":
            return judge.until(operator.end)
        stops = stops_of(operator, operands) & ~self._near_the_edge(sum(its.end for its in nested))
        if not operator.start:
            return judge.until(operator.end, stops)
        is_dead = ~operands[0] & (operator.path == "U")
        if math.isfinite(operator.end):
            return judge.until(operator.end, is_dead)
        judge.until(operator.start, is_dead)
        return judge.until(math.inf, stops, self._chain.at_time(operator.start, is_dead))

    def _near_the_edge(self, horizon: float) -> Mask:
        """Where an operator that looks so far ahead may have its value only from what is sent back."""
        if not horizon or not self._edge.leaks.any():
            return np.zeros(self.size, bool)
        if math.isinf(horizon):
            return (np.arange(self.size) >= self.size // 2) | (self._edge.leaks > 0)
        numbers = np.arange(self.size + 1)
        losing = Process(numbers, rates_of(self._edge.losing), numbers >= 0)
        is_lost = exactly(1.0 * (numbers == self.size))
        lost = best_by_time(losing, is_lost, np.zeros(len(numbers)), horizon, self._tolerance)
        return lost.value[:-1] > self._tolerance
