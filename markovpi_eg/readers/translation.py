"""From a network to the lowered form. What is asked decides which modules may become copies of one constant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from markovpi_eg.language import lowered
from markovpi_eg.language.syntax import (
    Assignment,
    Channel,
    CountConstant,
    Exact,
    Expression,
    Number,
    Operation,
    Throughput,
    Word,
    WrittenFilter,
    WrittenOperator,
    event_of,
)
from markovpi_eg.readers.algebra import TESTS, below, operands_of, operation, rewritten
from markovpi_eg.readers.checks import Checks
from markovpi_eg.readers.earnings import Earnings
from markovpi_eg.readers.grouping import Group, Grouping
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.network import Measure, Network, Question, Rule
from markovpi_eg.readers.normal_forms import NormalForms
from markovpi_eg.readers.populations import Population, Uncountable, folded
from markovpi_eg.readers.processes import Processes
from markovpi_eg.readers.starts import free_variables, initial_process
from markovpi_eg.readers.symmetry import Members, Symmetry

_BY_NAMED_STATES = ("count", "sum", "avg", "state", "first", "print", "printall", "values")  # filters


class Unforeseen(Exception):
    """A later question needs more than the translation has kept. The text says what."""


class Translation:
    """`measures` are reported, and `questions` will be asked. With a `goal`, no instantaneous step leaves a state that
    meets it. The steps with the action `event` get an event. Unless `by_value`, two constants are never taken as equal.
    """

    def __init__(
        self,
        network: Network,
        values: Mapping[str, Exact],
        measures: Mapping[Measure, str],
        questions: Sequence[Question],
        *,
        goal: Question | None = None,
        event: str = "",
        by_value: bool = True,
    ) -> None:
        self._network, self._forms = network, NormalForms(values if by_value else {})
        self._measures, self._action, channels = measures, event, Names()
        self._named = {measure: name for measure, name in measures.items() if name not in network.variables}
        self.event = Channel(network.end, channels.channel(event), []) if event else None
        asked = [*self._measures, *questions]
        self._earnings = Earnings(
            network, [n for root in asked for n in below(root) if isinstance(n, Measure)], channels
        )
        rules = (
            [_stopping(rule, self._expanded(goal)) for rule in self._earnings.rules] if goal else self._earnings.rules
        )
        self._is_watched = not goal and not all(rule.is_timed for rule in rules)
        # Between a step and its event, no other group may move.
        self._grouping = grouping = Grouping(network, rules, values, is_one=self._earnings.has_events)
        constants = Names()
        self._groups = {
            key: group._replace(name=constants.constant(group.name)) for key, group in grouping.groups.items()
        }
        rules = [part for rule in rules for part in grouping.split(rule)]
        self._populations, weighted = self._fold(rules, [*map(self._expanded, asked)], event)
        for population in self._populations:
            self._groups = {
                key: g for key, g in self._groups.items() if key == population.first or key not in population.members
            }
        self._processes = Processes(self._groups, values, channels, self._forms, self.event)
        self._processes.add(weighted, event)

    @property
    def notes(self) -> list[str]:
        """What a reader of the translation should know."""
        found = []
        for population in self._populations:
            found.append(
                f"The copies of {self._groups[population.first].name} stand for {', '.join(population.members)}."
            )
        for name, variable in [(v.name, v) for group in self._groups.values() for v in group.variables]:
            if variable.values and name not in self._network.truths:
                found.append(f"From 0, the values of {name} stand for {', '.join(variable.values)}.")
        if free_variables(self._network):
            found.append("The initial states are equally likely here. Only the queries keep them apart.")
        return found

    def statements(self) -> list[lowered.Statement]:
        at, processes = self._network.end, self._processes
        keys = [key for key in self._groups if not processes.is_idle(key)]
        copies = {population.first: len(population.members) for population in self._populations}

        def system(values: dict[str, Expression]) -> lowered.Process:
            calls = {key: processes.call(key, at, values) for key in keys}
            parts = [
                lowered.Population(at, Number(at, copies[k]), call) if k in copies else call
                for k, call in calls.items()
            ]
            return lowered.Composition(at, False, tuple(parts))

        found: list[lowered.Statement] = [*self._network.constants.values()]
        found += [processes.definition(key, at) for key in keys]
        found.append(lowered.Init(at, initial_process(self._network, system)))
        if self._is_watched:
            # A state in which no constant stands is part of a step, or of the start.
            is_whole = Operation(at, ">", [CountConstant(at, self._groups[keys[0]].name, None), Number(at, 0)])
            has_others = self._earnings.has_events or free_variables(self._network)
            found.append(Assignment("observe", Word(at, "observe"), is_whole if has_others else Number(at, 1)))
        for measure, name in self._measures.items():
            found.append(Assignment("measure", Word(measure.at, name), self._read(self._earnings.expression(measure))))
        return found

    def lowered(self, question: Question) -> Expression:
        """The question in terms of the constants."""
        if not all(self._earnings.is_known(node) for node in below(question) if isinstance(node, Measure)):
            raise Unforeseen("counts steps that take no time")
        try:
            if self._populations and _sees_named_states(question):
                raise Uncountable(self._populations[0], question.at)
            found = self._read(rewritten(question, self._by_name))
        except Uncountable as uncountable:
            raise Unforeseen(f"tells apart {_listed(uncountable.args[0].members)}") from None
        is_test = isinstance(found, WrittenOperator) or (isinstance(found, Operation) and found.operator in TESTS)
        is_truth = Checks(self._network.truths).is_truth(question)
        return Operation(question.at, "!=", [found, Number(question.at, 0)]) if is_truth and not is_test else found

    def _by_name(self, node: Any) -> Any:
        """A measure that is reported is referred to, and any other written out."""
        if isinstance(node, WrittenOperator) and isinstance(node.reward, Measure) and node.reward in self._named:
            name = Word(node.at, self._named[node.reward])
            return rewritten(node._replace(measure=name, reward=None), self._by_name)
        if event := event_of(node):
            if not (self.event and event.name == self._action):
                raise Unforeseen(f"starts after `{event.name}`")
            return node._replace(value=rewritten(node.value, self._by_name), states=Throughput(node.at, self.event))
        if isinstance(node, Measure):
            return Word(node.at, self._named[node]) if node in self._named else self._earnings.expression(node)
        return None

    def _expanded(self, question: Question) -> Question:
        return rewritten(question, lambda node: self._earnings.expression(node) if isinstance(node, Measure) else None)

    def _read(self, node: Any) -> Any:
        for population in self._populations:
            node = population.counted(node)
        bound = [name for population in self._populations for name in population.bound.values()]
        return self._processes.reading(node, {*bound, *self._named.values()})

    def _fold(
        self, rules: list[Rule], questions: list[Question], event: str
    ) -> tuple[list[Population], list[tuple[Rule, Fraction]]]:
        """A class that cannot be counted is kept apart, and the others are tried again."""
        has_any = len(self._groups) > 1 and not any(map(_sees_named_states, questions))
        classes = Symmetry(self._groups, rules, self._forms, event).classes(questions) if has_any else []
        populations = [self._population(members) for members in classes]
        while populations:
            try:
                for question in questions:
                    for population in populations:
                        question = population.counted(question)
                return populations, folded(rules, populations, self._grouping, self._forms, event)
            except Uncountable as uncountable:
                population, at = uncountable.args
                populations.remove(population)
                cause = f"{_listed(population.members)} are interchangeable, but are kept apart, which is slower"
                at.warn(cause, "What is read here is no sum, conjunction or disjunction with one term for each.")
        return [], [(rule, Fraction(1)) for rule in rules]

    def _population(self, members: Members) -> Population:
        group: Group = self._groups[next(iter(members))]
        taken = Names(*self._network.constants, *self._network.variables, *self._measures.values())
        bound = {variable.name: taken.number(f"each_{variable.name}") for variable in group.variables}
        return Population(members, group.name, bound, self._forms)


def measure_names(network: Network) -> dict[Measure, str]:
    names = Names(*network.constants)
    return {measure: names.number(name) for name, measure in network.measures}


def _stopping(rule: Rule, goal: Expression) -> Rule:
    if rule.is_timed:
        return rule
    is_open = operands_of(operation(goal.at, "not", goal), "and")
    return rule._replace(
        parts=(tuple([edge._replace(guard=(*edge.guard, *is_open)) for edge in rule.parts[0]]), *rule.parts[1:])
    )


def _sees_named_states(question: Question) -> bool:
    return any(isinstance(node, WrittenFilter) and node.kind in _BY_NAMED_STATES for node in below(question))


def _listed(members: Members) -> str:
    names = [f"`{member.removeprefix('global ')}`" for member in members]
    return (
        f"{names[0]}, {names[1]} and {len(names) - 2} more"
        if len(names) > 3
        else f"{', '.join(names[:-1])} and {names[-1]}"
    )
