"""Answers queries on a chain of which only a part is explored.

What lies beyond is one *unknown* state, and so is each state in which an operand is undecided. Every operator grows
with its operands and its reward. So its value lies between those of two chains, in which the unknown states are never
left, and are worth the least or the most that they could be.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from markovpi_eg.language.queries import Operator, Property, operators_in
from markovpi_eg.queries import intervals
from markovpi_eg.queries.backward import optimum
from markovpi_eg.queries.chains import ChainSystem
from markovpi_eg.queries.checker import Answer, Checker, System, Undecided, error_of
from markovpi_eg.queries.estimates import estimate_warning
from markovpi_eg.queries.extremes import Ends, Extremes
from markovpi_eg.queries.forward import Asked, from_start, mean_under, stops_of
from markovpi_eg.queries.judge import Doubt, Judge
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.solvers.arrays import Floats, Mask
from markovpi_eg.solvers.decisions.process import Enclosure, Process
from markovpi_eg.solvers.edges import TruncationEdge
from markovpi_eg.solvers.graph import rates_of, reachable, reaching
from markovpi_eg.solvers.tolerance import UNDERFLOW
from markovpi_eg.solvers.transient import solve_transient

Question = Callable[[ChainSystem, TruncationEdge, Judge], Enclosure]


class _Unknowns:
    """One operator on one part, with one more state for what lies beyond."""

    def __init__(
        self, operator: Operator, truths: list[Enclosure], system: ChainSystem, edge: TruncationEdge, ends: Ends
    ) -> None:
        self.operator, self.edge, self.ends = operator, edge, ends
        self.operands = [np.broadcast_to(truth.low == 1, edge.size) for truth in truths]
        self.doubtful = np.zeros(edge.size, bool)
        for truth in truths:
            self.doubtful |= truth.low != truth.high
        self.is_unknown = np.append(self.doubtful, True)
        self.rates = rates_of(edge.losing, self.is_unknown)
        self.rewards = system.rewards(operator, self.operands)

    def taken_as(self, holds: bool, reward: float) -> tuple[list[Mask], Floats]:
        """The operands and the rewards, with these for the unknown states. An infinite reward is taken as 0."""
        operands = [np.where(self.is_unknown, holds, np.append(operand, False)) for operand in self.operands]
        return operands, np.where(self.is_unknown, reward if math.isfinite(reward) else 0, np.append(self.rewards, 0))

    def lowest(self) -> tuple[list[Mask], Floats]:
        """The operands and rewards that give the least value. For a sum until a goal, the unknown states are goals."""
        return self.taken_as(self.operator.path == "F", self.ends[0])

    def highest(self) -> tuple[list[Mask], Floats]:
        return self.taken_as(self.operator.path != "F", self.ends[1])


class TruncatedChecker(Checker):
    """Each outermost operator is a question of its own, which `widen` asks of growing parts until its judge is content.

    A threshold is held against an estimate with its last change, and is then an estimate too.
    """

    def __init__(
        self,
        start: ChainSystem,
        widen: Callable[[Question], tuple[Enclosure, Judge]],
        extremes: Extremes,
        tolerance: float,
        known: Mapping[Operator, Enclosure],
    ) -> None:
        super().__init__(lambda _: start, dict(known.items()))
        self._widen, self._extremes, self._tolerance = widen, extremes, tolerance
        self._judges: dict[Operator, Judge] = {}

    def answers(self, properties: Mapping[str, Property]) -> dict[str, Answer]:
        return {name: self._answer_with_warnings(name, asked) for name, asked in properties.items()}

    def _answer_with_warnings(self, name: str, asked: Property) -> Answer:
        """An answer that rests on an estimate is one itself, and has no bound."""
        found = self.answer(asked)
        for operator in operators_in(asked.query, nested_too=False):
            if (judge := self._judges.get(operator)) and judge.estimates:
                subject = (
                    f"`{name}`"
                    if operator is asked.query or name == operator.text()
                    else f"`{operator.text()}`, and so `{name}`,"
                )
                warn(estimate_warning([subject], [judge]))
                found = found._replace(error_bound=math.inf, doubt=found.doubt.replace("error bound", "estimate"))
        return found

    def _at_start(self, operator: Operator) -> Enclosure:
        def question(system: ChainSystem, edge: TruncationEdge, judge: Judge) -> Enclosure:
            return _PartChecker(system, edge, self._extremes, self._tolerance).judged(operator, judge)

        found, self._judges[operator] = self._widen(question)
        return found


class _PartChecker(Checker):
    """One outermost operator, and all within it, on one part."""

    def __init__(self, system: ChainSystem, edge: TruncationEdge, extremes: Extremes, tolerance: float) -> None:
        super().__init__(lambda _: system)
        self._system, self._edge, self._extremes, self._tolerance = system, edge, extremes, tolerance

    def judged(self, operator: Operator, judge: Judge) -> Enclosure:
        if self._edge.is_closed:
            return self._at_start(operator)
        judge.mind_the_cost(sum(inner.end for inner in operators_in(*operator.operands) if math.isfinite(inner.end)))
        try:
            return _judged(self._unknowns(operator), judge, self._tolerance)
        except Doubt as stuck:
            truths = {query: self._at(query, self._system, stuck.state) for query in operator.operands}
            operand = next(query for query, truth in truths.items() if truth.low != truth.high)
            cause = self._doubt(operand, self._system, stuck.state)
            raise Undecided(f"{cause}. That may rest on states beyond the {judge.size:,} explored") from None

    def _everywhere(self, operator: Operator, system: System) -> Enclosure:
        if self._edge.is_closed:
            return super()._everywhere(operator, system)
        unknowns = self._unknowns(operator)
        states = np.arange(system.size + 1)
        process = Process(states, unknowns.rates, states >= 0)
        solve = partial(optimum, process, replace(operator, optimum="max"))
        low, high = (solve(*taken, self._tolerance) for taken in (unknowns.lowest(), unknowns.highest()))
        value = np.where(np.isfinite(high.value), (low.value + high.value) / 2, low.value)
        lows, highs, (least, most) = low.low, high.high, unknowns.ends
        if operator.reward and operator.end:
            is_goal = np.append(unknowns.operands[0], False) & ~unknowns.is_unknown if operator.path == "F" else None
            may_meet = reaching(rates_of(unknowns.rates, is_goal), unknowns.is_unknown)
            has_no_least = least < 0 if operator.path == "F" else math.isinf(least)
            lows = np.where(may_meet & has_no_least & np.isfinite(lows), -math.inf, lows)
            highs = np.where(may_meet & math.isinf(most), math.inf, highs)
        return Enclosure(value, lows, highs).at(states[:-1])

    def _unknowns(self, operator: Operator) -> _Unknowns:
        truths = [intervals.truth(self._defined(operand, self._system)) for operand in operator.operands]
        ends = self._extremes.of(operator.reward) if operator.reward else (0.0, 1.0)
        return _Unknowns(operator, truths, self._system, self._edge, ends)


def _judged(unknowns: _Unknowns, judge: Judge, tolerance: float) -> Enclosure:
    """Enclose the value of an outermost operator at the start."""
    operator, edge, (least, most) = unknowns.operator, unknowns.edge, unknowns.ends
    if operator.path == "F" and edge.may_stay(edge.initial, unknowns.operands[0] | unknowns.doubtful):
        return Enclosure(*np.full((3, 1), math.inf))
    span = math.inf if operator.path == "F" else most - least
    span = span * operator.end if operator.path == "C" and operator.end else span
    if operator.path == "S":
        found = mean_under(judge.long_run(unknowns.rewards[None, :], unknowns.doubtful), unknowns.rewards)
    else:
        _check_the_edge(unknowns, judge, tolerance)
        if judge.is_provable(span) or judge.lost:
            # What is lost reaches no goal, and leaves no set that it is to stay in.
            taken = unknowns.taken_as(operator.path == "G", 0) if judge.lost else unknowns.lowest()
            (found,) = from_start(unknowns.rates, np.append(edge.initial, 0), [Asked(operator, *taken)], tolerance)
        else:
            asked = Asked(operator, unknowns.operands, unknowns.rewards)
            (found,) = from_start(edge.returning, edge.initial, [asked], tolerance)
    if np.isinf(judge.bounds("", found.value, np.array([error_of(found, 0)]), span))[0]:
        spread = judge.estimates[""].spread
        return intervals.widened(Enclosure(found.value, found.value - spread, found.value + spread), spread > 0)
    if not judge.escaped:
        return found
    # But for the long run, the value has the least worth for what escapes.
    gap = judge.escaped * span
    low, high = found.low - gap * (operator.path == "S"), found.high + gap
    found = intervals.widened(Enclosure(found.value, low, high), np.array([True]))
    return found if operator.reward else Enclosure(found.value, np.maximum(found.low, 0), np.minimum(found.high, 1))


def _check_the_edge(unknowns: _Unknowns, judge: Judge, tolerance: float) -> None:
    operator, doubtful, initial = unknowns.operator, unknowns.doubtful, unknowns.edge.initial
    if operator.path in "CI":
        judge.until(operator.end)
        return
    stops = stops_of(operator, unknowns.operands) & ~doubtful
    is_dead = ~unknowns.operands[0] & ~doubtful & (operator.path == "U")
    if operator.path == "F":
        judge.until_for_a_sum(stops, initial, doubtful)
    elif not operator.is_late:
        judge.until(operator.end, stops, initial, doubtful)
    elif math.isfinite(operator.end):
        judge.until(operator.end, is_dead, initial, doubtful)
    else:
        judge.until(operator.start, is_dead, initial, doubtful)
        rates, nothing = rates_of(unknowns.rates, np.append(is_dead, True)), np.zeros((0, len(initial) + 1))
        first = solve_transient(rates, np.append(initial, 0), nothing, [operator.start], tolerance)
        is_alive = reachable(rates, np.append(initial, 0) > 0)[:-1] & ~(is_dead | doubtful)
        judge.until(math.inf, stops, is_alive * (first.last.probabilities[:-1] + UNDERFLOW), doubtful)
        if judge.escaped > 0:  # That distribution has an error of its own.
            judge.escaped += 2 * (first.last.share + first.last.rest)
