"""Sets the loops' watch for a question, and turns what they record into the values and integrals of each run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.arrays import columns, ensure, integers
from markovpi_eg.kernel.packed_table import PackedTable
from markovpi_eg.kernel.throughputs import number_events
from markovpi_eg.language import syntax
from markovpi_eg.language.formulas import filled, formula_of, is_additive, reads_flows, with_deadlock
from markovpi_eg.language.rewards import split
from markovpi_eg.language.syntax import Expression
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import OverStates, counted_by, evaluate
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.measures.subjects import Flow
from markovpi_eg.runtime.model_warnings import held_warnings, warn
from markovpi_eg.runtime.pages import resize
from markovpi_eg.simulation import watching
from markovpi_eg.simulation.moments import Floats
from markovpi_eg.simulation.runs import Areas, Passages, Runs, Stays, Watch
from markovpi_eg.simulation.watching import AREAS, KEEPS_AREAS, KEEPS_STAYS, STAYS
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.space import States

Result = TypeVar("Result")

_ENTRIES = 1 << 17  # of the areas and of the stays, between two evaluations
_NOTED_WORDS = 1 << 22  # of the stays of one batch
_UNLINKED = "it needs whole fragments at all times, and runs with large or many complexes do not keep those"
NO_RATE_OF_CLOCKS = "with general delays, a throughput has no value at one time"


class Goal(NamedTuple):
    """Each expression is REACHED, MISSED, or 0 where the run goes on."""

    early: Expression
    late: Expression  # from a time on, and from a number of events
    time: float = 0.0
    events: int = 0

    @property
    def stages(self) -> list[Expression]:
        return [self.early, self.late]


class Question(NamedTuple):
    """What is recorded of each run."""

    values: Mapping[str, Expression]  # at each time
    rewards: Mapping[str, Expression]  # their integrals from each time to the next
    goal: Goal | None = None
    event: str | None = None  # if the goal is to end the passages that start with this event, and not the run
    observed: Expression | None = None  # the vanishing states in which the goal counts
    may_leave_out: bool = False  # an integral that is undefined, or would take long
    keeps_last_state: bool = False

    @property
    def expressions(self) -> list[Expression]:
        stages = self.goal.stages if self.goal else ()
        return [*self.values.values(), *self.rewards.values(), *stages, *filter(None, [self.observed])]


class _Part(NamedTuple):
    """A term of a reward that is no plain throughput."""

    reward: str
    expression: Expression
    factor: float
    is_additive: bool
    needs_links: bool


class Watcher:
    def __init__(self, table: PackedTable, census: Census, question: Question) -> None:
        self._table, self._census, self.question = table, census, question
        self._definitions = definitions = census.marking.plain
        self._measures = {
            n: filled(m.value, definitions.parameters) for n, m in definitions.statements.measures.items()
        }
        rewards = {n: split(filled(e, definitions.parameters), definitions) for n, e in question.rewards.items()}
        self._by_event = [(name, event, float(factor)) for name, r in rewards.items() for event, factor in r.by_event]
        self.events = list(dict.fromkeys([*filter(None, [question.event]), *[e for _, e, _ in self._by_event]]))
        self._all_parts = [self._part(name, *term) for name, reward in rewards.items() for term in reward.by_state]
        is_read_at_each_step = question.goal or definitions.features.has_formulas
        self.needs_links = bool(census.marking.sees_fragments and is_read_at_each_step) or (
            not question.may_leave_out and any(part.needs_links for part in self._all_parts)
        )
        self._goals = self._goal_rates(question.goal) if question.goal else integers(6)
        self._area_of = np.zeros(0, np.int32)
        self._weighed_for: object = None

    @property
    def samples_need_links(self) -> bool:
        has_flows = any(self._reads_flows(expression) for expression in self._values.values())
        return bool(self._values) and (self._census.marking.sees_fragments or has_flows)

    def new_watch(self, samples: int) -> Watch:
        question, registers = self.question, integers(watching.UNDEFINED_GOAL + 1)
        self._parts, self._stay_words = list(self._all_parts), 0
        self._integrals = {name: np.zeros(samples) for name in question.rewards}
        goal = question.goal
        registers[[watching.HAS_GOAL, watching.GOAL_FROM_EVENT]] = bool(goal), goal.events if goal else 0
        registers[[watching.OBSERVES, watching.FOLLOWS_EVENT]] = bool(question.observed), bool(question.event)
        registers[watching.TALLIES] = len(self.events)
        stays = _ENTRIES * any(not self._is_by_area(part) for part in self._parts)
        self._watch = Watch(
            registers=registers,
            goals=self._goals,
            goal_from=np.array([goal.time if goal else 0.0]),
            areas=columns(Areas, _ENTRIES, area=np.float64),
            area_of=self._area_of,
            stays=columns(Stays, stays, duration=np.float64),
            stay_words=integers(16 * stays),
            stay_slots=np.zeros(2 * stays, np.int32),
            counts=np.zeros(samples * len(self.events)),
            passages=columns(Passages, 64, time=np.float64, time_low=np.float64),
        )
        has_clocks = self._definitions.features.has_distributions
        self._leave_out(lambda part: has_clocks and self._reads_flows(part.expression), NO_RATE_OF_CLOCKS)
        return self._watch

    def catch_up(self) -> None:
        """With the fragments, kinds and ports so far."""
        engine, scratch = self._table.engine, self._table.scratch
        ensure(self._area_of, 2 * max(engine.count, engine.cataloguer.kinds) + 2)
        if len(scratch.tallies) != len(self.events):
            resize(scratch.tallies, len(self.events))
            resize(scratch.is_counted, 0)
        number_events(engine, scratch, self.events)

    def lose_links(self, stand_ins: Callable[[Numbers], Numbers]) -> None:
        """A run goes on with agents. `stand_ins` gives a fragment for each kind."""
        self._stand_ins = stand_ins
        self._leave_out(lambda part: part.needs_links and not self.needs_links, _UNLINKED)

    def make_room(self, words: int) -> None:
        """Evaluate the areas and the stays, and forget them. A step may then record so many words."""
        self._evaluate_records()
        ensure((self._watch.areas, self._watch.stay_words), words)

    def results(self, runs: Runs, states: States) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """By sample: the values, and the integrals since the time before. This makes sure of the goal's marks, too."""
        self._evaluate_records()
        spans = np.diff(np.minimum.outer(runs.ends, runs.times), prepend=0).ravel()
        parts = [part for part in self._parts if self._is_by_area(part)]
        for part, (constant,) in self._evaluated(parts, States.of(self._table, [()])):
            self._integrals[part.reward] += part.factor * constant * spans
        for name, event, factor in self._by_event:
            self._integrals[name] += factor * self._watch.counts[self.events.index(event) :: len(self.events)]
        expressions = list(self._values.values())
        found = self._over(states, expressions, lambda over: [*map(over.floats, expressions)])
        values = dict.fromkeys(self.question.values, np.full(len(states), np.nan))
        return values | dict(zip(self._values, found, strict=True)), self._integrals

    @cached_property
    def _values(self) -> dict[str, Expression]:
        """Those that have a meaning."""
        has_clocks = self._definitions.features.has_distributions
        return {n: e for n, e in self.question.values.items() if not (has_clocks and self._reads_flows(e))}

    def _reads_flows(self, expression: Expression) -> bool:
        return reads_flows(expression, self._definitions.statements.measures)

    def _part(self, reward: str, expression: Expression, factor: syntax.Exact) -> _Part:
        marking, needs_links = self._census.marking, self._reads_flows(expression)
        if marking.sees_fragments:
            with held_warnings():
                needs_links |= marking_for(marking.plain, marking.options, [expression], False).sees_fragments
        return _Part(reward, expression, float(factor), is_additive(expression, self._measures.get, True), needs_links)

    def _is_by_area(self, part: _Part) -> bool:
        return part.is_additive and not (part.needs_links and self.needs_links)

    def _goal_rates(self, goal: Goal) -> Numbers:
        """The loops take its formulas for rates."""
        at, observed = goal.late.at, self.question.observed
        seen = [
            syntax.Conditional(at, observed or syntax.Number(at, 0), one, syntax.Number(at, 0)) for one in goal.stages
        ]
        stuck, numbers = [goal.late] * 2 if goal.events else goal.stages, []  # A deadlock is its own next state.
        for is_deadlock, stages in ((False, goal.stages), (True, stuck), (False, seen)):
            for stage in stages:
                expression = with_deadlock(filled(stage, self._definitions.parameters), self._measures, is_deadlock)
                numbers.append(self._table.engine.cataloguer.rates.number(formula_of(expression, {})))
        return np.array(numbers, np.int64)

    def _leave_out(self, is_lost: Callable[[_Part], bool], cause: str) -> None:
        for name in dict.fromkeys(part.reward for part in self._parts if is_lost(part)):
            warn(f"the integral of `{name}` is left out: {cause}")
            self._integrals[name][:] = np.nan
            self._parts = [part for part in self._parts if part.reward != name]
        counts = [part for part in self._parts if not isinstance(part.expression, syntax.Number)]
        self._watch.registers[KEEPS_AREAS] = any(map(self._is_by_area, counts))
        self._watch.registers[KEEPS_STAYS] = not all(map(self._is_by_area, counts))

    def _evaluate_records(self) -> None:
        watch = self._watch
        subjects = watch.areas.subject[: watch.registers[AREAS]]
        fragments, is_kind = subjects >> 1, subjects & 1 != 0
        if is_kind.any():
            fragments[is_kind] = self._stand_ins(fragments[is_kind])
        self._weigh()
        if watch.registers[AREAS]:
            self._evaluate_areas(fragments)
        if watch.registers[STAYS]:
            self._evaluate_stays()
            watch.stay_slots[:] = 0
        watch.registers[[AREAS, STAYS]] = 0

    def _weigh(self) -> None:
        """That takes longer than a small batch, so it is done again only if the runs have met something new."""
        engine, self._counted = self._table.engine, self._census.marking.marked
        listed = np.count_nonzero(engine.cataloguer.arrays.kinds.first_summand[: engine.cataloguer.kinds] >= 0)
        known = engine.count, engine.cataloguer.kinds, engine.cataloguer.size, listed, len(self._counted)
        if known != self._weighed_for:
            self._weighed_for, self._weights = known, self._census.weights(self._counted)

    def _evaluate_areas(self, fragments: Numbers) -> None:
        """The terms are added in ascending order, since rounding must not depend on the fragments' numbers."""
        samples, _, areas = (column[: len(fragments)] for column in self._watch.areas)
        distinct, places = np.unique(fragments, return_inverse=True)
        alone = States.alone(self._table, distinct)
        states = States(self._table, np.append(alone.starts, len(distinct)), alone.words)  # The last is empty.
        for part, values in self._evaluated([part for part in self._parts if self._is_by_area(part)], states):
            terms = part.factor * areas * (values[:-1] - values[-1])[places]
            order = np.argsort(terms)
            np.add.at(self._integrals[part.reward], samples[order], terms[order])

    def _evaluate_stays(self) -> None:
        count, stays = self._watch.registers[STAYS], self._watch.stays
        words = self._watch.stay_words[: stays.starts[count]]
        states = States(self._table, stays.starts[: count + 1], words, deadlocks=stays.is_deadlock[:count] != 0)
        parts = [part for part in self._parts if not self._is_by_area(part)]
        for part, values in self._evaluated(parts, states):
            np.add.at(self._integrals[part.reward], stays.sample[:count], part.factor * stays.duration[:count] * values)
        if parts and self._stay_words < _NOTED_WORDS <= self._stay_words + len(words):
            warn(f"`{parts[0].reward}` is no sum of counts, so its integral takes each state of a run, which is slow")
        self._stay_words += len(words)

    def _evaluated(self, parts: list[_Part], states: States) -> list[tuple[_Part, Floats]]:
        def attempt(over: OverStates, part: _Part) -> Floats | ModelError:
            try:
                return over.floats(part.expression)
            except ModelError as error:
                return error

        expressions = [part.expression for part in parts]
        outcomes = self._over(states, expressions, lambda over: [attempt(over, part) for part in parts])
        found = []
        for part, outcome in zip(parts, outcomes, strict=True):
            if not isinstance(outcome, ModelError):
                found.append((part, outcome))
            elif self.question.may_leave_out:
                self._leave_out(part.__eq__, outcome.cause)
            else:
                raise outcome
        return found

    def _over(self, states: States, expressions: list[Expression], work: Callable[[OverStates], Result]) -> Result:
        with_flows = [expression for expression in expressions if self._reads_flows(expression)]
        flows = {one: at for one, at in counted_by(self._definitions, with_flows).items() if isinstance(one, Flow)}
        return evaluate(states, self._census, self._counted | flows, work, known=self._weights)
