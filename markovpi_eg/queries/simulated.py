"""Answers queries by simulation. Operators that end their runs alike share those runs.

Their 95% intervals go through the checker's arithmetic, so that of a compound query is on the safe side.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, cast

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.formulas import reads_flows, reads_state, show_expression
from markovpi_eg.language.queries import (
    Atom,
    Compound,
    Filter,
    Operator,
    Property,
    Query,
    Start,
    at_the_start,
    parts_of,
)
from markovpi_eg.language.rewards import split
from markovpi_eg.language.syntax import Conditional, Expression, Number
from markovpi_eg.queries import intervals
from markovpi_eg.queries.checker import Answer, Checker
from markovpi_eg.queries.passages import enclosed, passages_in
from markovpi_eg.queries.simulated_passage import Estimate, estimate_passage
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.simulation.experiments import Experiment, LongRuns, after_the_warm_up, drift_columns, shortfall
from markovpi_eg.simulation.moments import NORMAL, ROUNDING, Floats, Moments, wilson
from markovpi_eg.simulation.runs import MISSED, REACHED, STUCK
from markovpi_eg.simulation.sampler import Sampler
from markovpi_eg.simulation.simulator import Findings, Unended
from markovpi_eg.simulation.watcher import NO_RATE_OF_CLOCKS, Goal, Question
from markovpi_eg.solvers.decisions.process import Enclosure

_CAUTION = 1.7  # A threshold is looked at after each round, so it takes an interval of 99.9% to decide it.
_NEEDS_A_CHAIN = "Leave out --simulate."


class _Plan(NamedTuple):
    """How the runs of an operator, or of an expression at the start, go."""

    times: tuple[float, ...]  # none for the long run
    goal: Goal | None = None

    @property
    def key(self) -> Hashable:
        return self.times, self.goal and (*map(show_expression, self.goal.stages), self.goal.time, self.goal.events)


def simulated_parts(properties: Mapping[str, Property], definitions: Definitions) -> list[Atom | Operator]:
    """The parts of the queries that need runs. What a simulation cannot answer is refused."""
    found: list[Atom | Operator] = []
    for part in at_the_start(*[asked.query for asked in properties.values()]):
        if isinstance(part, Filter | Start):
            at = part.at if isinstance(part, Filter) else definitions.statements.end
            raise at.error('a simulation answers no filter, and no `"init"`', _NEEDS_A_CHAIN)
        assert not isinstance(part, Compound)
        if isinstance(part, Operator) and part.is_quantile_or_after:
            continue
        if isinstance(part, Operator):
            _check_operator(part, definitions)
        elif definitions.features.has_distributions and reads_flows(part.expression, definitions.statements.measures):
            raise part.expression.at.error(NO_RATE_OF_CLOCKS)
        if isinstance(part, Operator) or reads_state(part.expression, ()):
            found.append(part)
    return found


def _check_operator(operator: Operator, definitions: Definitions) -> None:
    at, measures = operator.source.at, definitions.statements.measures
    if operator.source.optimum:
        raise at.error("a simulation has no `min` or `max`", "Leave that out. For a choice, add --scheduler uniform.")
    if not all(isinstance(part, Atom) for part in parts_of(*operator.operands)):
        raise at.error("a simulation answers no operator or filter within another", _NEEDS_A_CHAIN)
    if operator.path == "X" and definitions.statements.observed:
        raise at.error("a simulation answers no `X` where states that take no time count", _NEEDS_A_CHAIN)
    if operator.path != "S" and any(reads_flows(operand, measures) for operand in _operands(operator)):
        raise at.error("a simulation cannot look for a goal that reads a throughput", _NEEDS_A_CHAIN)
    if definitions.features.has_distributions and (reward := _reward(operator)):
        terms = [reward] if operator.path == "I" else [term for term, _ in split(reward, definitions).by_state]
        if any(reads_flows(term, measures) for term in terms):
            raise at.error(NO_RATE_OF_CLOCKS, "Add it up over time, with a constant factor.")


def _operands(operator: Operator) -> list[Expression]:
    return [cast(Atom, operand).expression for operand in operator.operands]


def _reward(operator: Operator) -> Expression | None:
    return operator.reward or (_operands(operator)[0] if operator.path == "S" else None)


def _plan(part: Atom | Operator) -> _Plan:
    if isinstance(part, Atom):
        return _Plan((0.0,))
    if part.path in ("S", "C", "I"):
        return _Plan(() if part.path == "S" else (part.end,))
    at, sign, operands = part.source.at, part.source.path.sign, _operands(part)
    reached, missed, going_on = (Number(at, outcome) for outcome in (REACHED, MISSED, 0))
    if part.path == "X":
        return _Plan((math.inf,), Goal(going_on, Conditional(at, operands[0], reached, missed), events=1))
    if part.path == "F":
        return _Plan((math.inf,), Goal(going_on, Conditional(at, operands[0], reached, going_on)))
    # With fixed delays, it can matter whether a time is among the operator's own.
    start = math.nextafter(part.start, math.inf) if sign == ">" else part.start
    end = math.nextafter(part.end, 0) if sign == "<" else part.end
    alive = Conditional(at, operands[0], going_on, missed)
    goal = (
        Goal(going_on, alive, start)
        if part.path == "G"
        else Goal(alive, Conditional(at, operands[1], reached, alive), start)
    )
    return _Plan((start, end) if start else (end,), goal)


@dataclass(frozen=True)
class _Parts:
    """Some of the simulated parts of these queries, by their numbers. They have one plan."""

    texts: tuple[str, ...]
    numbers: tuple[int, ...]

    def question(self, definitions: Definitions) -> Question:
        values, rewards, parts = {}, {}, self._parts(definitions)
        for name, part in parts.items():
            if isinstance(part, Atom):
                values[name] = part.expression
            elif reward := _reward(part):
                if part.path == "I" or (part.path, part.end) == ("C", math.inf):  # A deadlock gathers for ever.
                    values[name] = reward
                if part.path != "I":
                    rewards[name] = reward
        goal = _plan(next(iter(parts.values()))).goal
        return Question(values, rewards, goal, observed=definitions.statements.observed if goal else None)

    def columns(self, findings: Findings, definitions: Definitions) -> dict[Hashable, Floats]:
        parts, runs = self._parts(definitions), findings.runs
        by_run = [_results(part, name, findings) for name, part in parts.items()]
        columns: dict[Hashable, Floats] = dict(zip(self.numbers, [column[:, None] for column in by_run], strict=True))
        is_long = not _plan(next(iter(parts.values()))).times
        return columns | drift_columns(list(findings.integrals.values()), runs.times) if is_long else columns

    def details(self, findings: Findings, random: np.random.Generator) -> None:
        return None

    def _parts(self, definitions: Definitions) -> dict[str, Atom | Operator]:
        parts = simulated_parts(definitions.properties(self.texts), definitions)
        return {f"{_text(parts[number])} #{number + 1}": parts[number] for number in self.numbers}


def _text(part: Atom | Operator) -> str:
    return show_expression(part.expression) if isinstance(part, Atom) else part.text()


def _results(part: Atom | Operator, name: str, findings: Findings) -> Floats:
    """By run."""
    runs = findings.runs
    if isinstance(part, Atom) or part.path == "I":
        return findings.values[name][:, 0]
    if part.path == "S":
        return after_the_warm_up(findings.integrals[name], runs.times)
    if part.path == "C":
        last = np.nan_to_num(findings.values[name][:, 0]) if math.isinf(part.end) else np.zeros(len(runs.ends))
        return np.where(last != 0, np.copysign(math.inf, last), findings.integrals[name][:, 0])
    if part.path == "F":
        return np.where(runs.outcomes == STUCK, math.inf, findings.integrals[name][:, 0])
    return np.asarray(runs.outcomes != MISSED if part.path == "G" else runs.outcomes == REACHED, np.float64)


def _no_system(part: Query) -> NoReturn:
    raise AssertionError("the runs have given all the outermost parts")


class SimulatedChecker:
    def __init__(self, sampler: Sampler, definitions: Definitions, properties: Mapping[str, Property]) -> None:
        self._sampler, self._properties = sampler, properties
        self._parts = {part: number for number, part in enumerate(simulated_parts(properties, definitions))}
        groups: dict[Hashable, list[Atom | Operator]] = {}
        for part in self._parts:
            groups.setdefault(_plan(part).key, []).append(part)
        self._experiments: dict[Query, Experiment] = {}
        for group in groups.values():
            subject, times = (
                _Parts(tuple(properties), tuple([self._parts[part] for part in group])),
                _plan(group[0]).times,
            )
            experiment = Experiment(sampler, subject, times) if times else LongRuns(sampler, subject)
            self._experiments |= dict.fromkeys(group, experiment)
        self._passages: dict[Query, Estimate] = {}
        self._passage_runs = 0
        for operator, asked in passages_in([one.query for one in properties.values()], "--simulate").items():
            found = estimate_passage(sampler, asked.goal, asked.after, asked.times, asked.levels)
            self._passages[operator] = [*found.cdf, *found.quantiles, getattr(found, asked.part)][0]
            self._passage_runs = max(self._passage_runs, found.runs)

    @property
    def runs(self) -> int:
        """The most that any operator has had."""
        return max([self._passage_runs, *[experiment.runs for experiment in self._experiments.values()]])

    def answers(self) -> dict[str, Answer]:
        """The bound of each is its half-width."""
        try:
            for experiment in dict.fromkeys(self._experiments.values()):
                experiment.begin()
            while self._grow():
                pass
        except Unended as unended:
            raise LimitError(
                f"{unended}\nIt may never end, so there is no answer. A time in the query would end it."
            ) from None
        return {name: self._reported(name, asked) for name, asked in self._properties.items()}

    def _grow(self) -> bool:
        factors: dict[Experiment, float] = {}
        for asked in self._properties.values():
            for part, factor in self._shortfalls(asked).items():
                factors[self._experiments[part]] = max(factor, factors.get(self._experiments[part], 0))
        return True in [experiment.grow(factor) for experiment, factor in factors.items() if factor > 1]

    def _shortfalls(self, asked: Property) -> dict[Query, float]:
        """An undecided threshold is left so once its operators have the precision."""
        parts = self._read_by(asked)
        result, half_width, _ = self._answer(asked)
        if isinstance(result, bool):
            return {}
        precision, factors = self._sampler.precision, {}
        for part in parts:
            own = self._answer(Property(part, False)) if result is None else Answer(result, half_width)
            is_blind = self._agrees(part) and (own.result == 0 or isinstance(self._experiments[part], LongRuns))
            factors[part] = math.inf if is_blind else shortfall(cast(float, own.result), own.error_bound, precision)
        return factors

    def _answer(self, asked: Property) -> Answer:
        caution = _CAUTION if asked.is_truth else 1
        known = {part: self._enclosure(part, caution) for part in self._read_by(asked)}
        for part, (value, half_width) in self._passages.items():
            known[part] = enclosed(value, math.inf if math.isnan(half_width) else caution * half_width)
        answer = Checker(_no_system, known).answer(asked)
        is_rounding = isinstance(answer.result, float) and answer.error_bound <= 4 * math.ulp(answer.result)
        return answer._replace(error_bound=0.0) if is_rounding else answer

    def _read_by(self, asked: Property) -> list[Query]:
        return [part for part in at_the_start(asked.query) if part in self._experiments]

    def _moments(self, part: Query) -> Moments:
        return self._experiments[part].moments(self._parts[cast(Operator, part)])

    def _agrees(self, part: Query) -> bool:
        """Whether all runs gave one result, though they could have differed."""
        experiment, is_at_once = self._experiments[part], isinstance(part, Atom)
        return (
            experiment.is_random and experiment.runs > 1 and not is_at_once and bool(self._moments(part).all_agree[0])
        )

    def _enclosure(self, part: Query, caution: float) -> Enclosure:
        moments = self._moments(part)
        if not (self._experiments[part].is_random or isinstance(self._experiments[part], LongRuns)) or np.isinf(
            moments.mean[0]
        ):
            return intervals.of_column(moments.mean)
        if isinstance(part, Operator) and part.source.letter == "P":
            low, high = wilson(float(moments.mean[0]), moments.runs, caution * NORMAL)
            return Enclosure(moments.mean, np.array([low]), np.array([high]))
        half_width = caution * np.nan_to_num(moments.half_width, nan=math.inf)
        return Enclosure(moments.mean, moments.mean - half_width, moments.mean + half_width)

    def _reported(self, name: str, asked: Property) -> Answer:
        answer, factors = self._answer(asked), self._shortfalls(asked)
        if answer.result is None:
            return answer._replace(doubt=answer.doubt.replace("the error bound", "the interval of 99.9%"))
        agreeing = {
            cast(Operator, part): self._experiments[part] for part in self._read_by(asked) if self._agrees(part)
        }
        for operator, experiment in agreeing.items():
            if isinstance(answer.result, float) and abs(answer.result) <= ROUNDING and not self._sampler.runs:
                doubt = f"none of {experiment.runs:,} runs saw what it asks for, but {experiment.caveat()}"
                return Answer(None, math.inf, doubt)
            if not (isinstance(answer.result, bool) and operator.source.letter == "P"):
                agreement = f"all {experiment.runs:,} runs gave `{operator.text()}` one value"
                warn(f"{agreement}. That is no proof: {experiment.caveat()}")
        if not (agreeing or self._sampler.runs) and max(factors.values(), default=0) > 1:
            warn(f"`{name}` is less precise than was asked, since that would take more runs than the limits allow")
        return answer
