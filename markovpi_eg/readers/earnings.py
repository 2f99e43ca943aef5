"""Writes what a measure earns by steps as a part of the measure itself.

A timed rule earns its rate times its reward, which is an expression over the state. So a self-loop earns too, and
nothing has to be counted. An instantaneous step gets an event for each term of its reward instead. With the reward
`k > 0 ? 5 : 0`, it has `event e[k > 0]`, and the measure has `sum i in 0..1: (i ? 5 : 0) * throughput(e[i])`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Channel, Expression, Number, Operation, Range, Series, Throughput, Word
from markovpi_eg.readers.algebra import (
    TESTS,
    conditional,
    is_number,
    joined,
    operands_of,
    operation,
    rewritten,
    substituted,
    words_in,
)
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.network import Edge, Measure, Network, Outcome, Rule, Updates
from markovpi_eg.readers.normal_forms import NormalForms
from markovpi_eg.readers.products import product


class Earnings:
    """`rules` are the network's, with the events that these measures need, and without transient variables."""

    def __init__(self, network: Network, measures: Iterable[Measure], channels: Names) -> None:
        self._network, self._channels, self._forms = network, channels, NormalForms({})
        self._flows: dict[Measure, dict[int, tuple[str, Expression]]] = {measure: {} for measure in measures}
        self._expressions: dict[Measure, Expression] = {}
        self.rules = [self._without_transients(self._with_events(rule)) for rule in network.rules]
        self.has_events = any(self._flows.values())

    def is_known(self, measure: Measure) -> bool:
        """Whether the rules have the events that it needs."""
        instants = [rule for rule in self._network.rules if not rule.is_timed]
        return measure in self._flows or not any(self._earns(measure, rule) for rule in instants)

    def expression(self, measure: Measure) -> Expression:
        if measure not in self._expressions:
            timed = [self._per_time(measure, rule) for rule in self._network.rules if rule.is_timed]
            flows = [flow for _, flow in self._flows.get(measure, {}).values()]
            self._expressions[measure] = joined(measure.at, "+", filter(None, [measure.in_state, *timed, *flows]))
        return self._expressions[measure]

    def _reward(self, measure: Measure, action: str, updates: Updates) -> Expression:
        terms = [measure.before_step.get(key) for key in (action, None)]
        if after := measure.after_step:
            terms.append(_simplified(substituted(after, {**self._network.transients, **updates})))
        return joined(measure.at, "+", filter(None, terms))

    def _deciding(self, measure: Measure, rule: Rule) -> list[int]:
        """The parts whose updates the reward depends on."""
        read = set(words_in(measure.after_step))
        return [at for at, part in enumerate(rule.parts) if any(read.intersection(edge.written) for edge in part)]

    def _earns(self, measure: Measure, rule: Rule) -> bool:
        return bool(self._deciding(measure, rule)) or not is_number(self._reward(measure, rule.action, {}), 0)

    def _per_time(self, measure: Measure, rule: Rule) -> Expression | None:
        if not self._earns(measure, rule):
            return None
        at, deciding = measure.at, self._deciding(measure, rule)
        others = [part for place, part in enumerate(rule.parts) if place not in deciding]
        rate = _joint_rate(at, others)
        if deciding:
            edges = product([rule.parts[place] for place in deciding])
            rewards = [
                _if_enabled(edge, self._reward(measure, rule.action, edge.outcomes[0].updates)) for edge in edges
            ]
            reward = joined(at, "+", rewards)
        else:
            reward = self._reward(measure, rule.action, {})
        if isinstance(reward, Number) or isinstance(rate, Number):
            return operation(at, "*", reward, rate)
        # A reward need not be defined where its step is disabled.
        return conditional(at, operation(at, ">", rate, Number(at, 0)), operation(at, "*", reward, rate))

    def _with_events(self, rule: Rule) -> Rule:
        if rule.is_timed or not (earning := [measure for measure in self._flows if self._earns(measure, rule)]):
            return rule

        def with_events(edge: Edge, outcome: Outcome) -> Outcome:
            rewards = {measure: self._reward(measure, rule.action, outcome.updates) for measure in earning}
            terms = [(measure, term) for measure, reward in rewards.items() for term in operands_of(reward, "+")]
            events = [self._event(measure, term, edge) for measure, term in terms if not is_number(term, 0)]
            return outcome._replace(events=tuple(events))

        edges = [
            edge._replace(outcomes=tuple([with_events(edge, one) for one in edge.outcomes]))
            for edge in product(rule.parts)
        ]
        return rule._replace(parts=(tuple(edges),))

    def _event(self, measure: Measure, term: Expression, edge: Edge) -> Channel:
        """Its indices are the tests in the term, and the variables outside those."""
        at, indices, ranges = term.at, list[Expression](), list[Range]()
        ends = {name: (variable.low, variable.high) for name, variable in self._network.variables.items()}
        ends |= {choice.variable.text: (choice.first, choice.last) for choice in edge.choices}

        def as_index(node: Any) -> Word | None:
            if isinstance(node, Word) and node.text in ends:
                first, last = ends[node.text]
                if not (first and last) or (
                    node.text in self._network.variables and self._network.variables[node.text].is_real
                ):
                    cause = f"the reward of an instantaneous step depends on `{node.text}`, which is not supported"
                    raise at.error(cause, "That takes an integer with both bounds.")
            elif isinstance(node, Operation) and node.operator in TESTS and ends.keys() & words_in(node):
                first, last = Number(at, 0), Number(at, 1)
            else:
                return None
            indices.append(node)
            ranges.append(Range(Word(at, f"i'{len(indices)}"), first, last))
            return ranges[-1].variable

        value = rewritten(term, as_index)
        form = self._forms.of(Operation(at, "", [value, *[end for over in ranges for end in over[1:]]]), {})
        if form not in self._flows[measure]:
            name = self._channels.channel("earn")
            flow = operation(at, "*", value, Throughput(at, Channel(at, name, [over.variable for over in ranges])))
            for over in ranges:
                flow = Series(at, over, flow)
            self._flows[measure][form] = name, flow
        return Channel(at, self._flows[measure][form][0], indices)

    def _without_transients(self, rule: Rule) -> Rule:
        def lasting(edge: Edge) -> Edge:
            outcomes = [
                outcome._replace(
                    updates={n: value for n, value in outcome.updates.items() if n in self._network.variables}
                )
                for outcome in edge.outcomes
            ]
            return edge._replace(outcomes=tuple(outcomes))

        return (
            rule._replace(parts=tuple([tuple(map(lasting, part)) for part in rule.parts]))
            if self._network.transients
            else rule
        )


def _joint_rate(at: Position, parts: list[tuple[Edge, ...]]) -> Expression:
    """The guards of the parts with one edge make one conjunction, which a population can count."""
    sure = [part[0] for part in parts if len(part) == 1]
    sums = [joined(at, "+", [_if_enabled(edge, Number(at, 1)) for edge in part]) for part in parts if len(part) > 1]
    guard = joined(at, "and", [conjunct for edge in sure for conjunct in edge.guard])
    return conditional(at, guard, joined(at, "*", [*[edge.rate for edge in sure if edge.rate], *sums]))


def _if_enabled(edge: Edge, factor: Expression) -> Expression:
    assert edge.rate
    return conditional(edge.at, joined(edge.at, "and", edge.guard), operation(edge.at, "*", edge.rate, factor))


def _simplified(node: Expression) -> Expression:
    """So that a reward is seen to be 0 where its transient variables are."""
    if isinstance(node, Operation):
        return operation(node.at, node.operator, *[_simplified(operand) for operand in node.operands])
    return node
