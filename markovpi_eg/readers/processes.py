"""Writes the rules of a network as definitions, one for each group.

A rule with one part is a delay, a `tau` or a probabilistic choice. With several, one part leads: it has a joint input,
for which each other part has an output. So the rule for `serve` in `network` becomes

    distinct Queue[n] = if within(n, 0, 3) then (if n > 0 then serve() @ (2).Queue[n=n - 1]);
    distinct Desk = serve<>.Desk;
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from markovpi_eg.language import lowered
from markovpi_eg.language.arithmetic import tidy
from markovpi_eg.language.formulas import DEADLOCK, always_reads_state
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import (
    Channel,
    Conditional,
    CountConstant,
    Exact,
    Expression,
    Number,
    Operation,
    OverInstances,
    Range,
    RealIndex,
    Word,
)
from markovpi_eg.language.terms import Action, Labelled
from markovpi_eg.readers.algebra import (
    below,
    conditional,
    is_number,
    joined,
    operation,
    parts,
    rewritten,
    words_in,
)
from markovpi_eg.readers.builders import timed_step, where
from markovpi_eg.readers.grouping import Group
from markovpi_eg.readers.hazards import has_hazardous_rate
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.network import Edge, Outcome, Rule, Variable
from markovpi_eg.readers.normal_forms import NormalForms

SLACK = Fraction(1, 10**5)  # by which probabilities may miss 1, as in PRISM
_SEVERAL = "several groups"  # in the place of the one group that an expression reads


class Processes:
    """`groups` has each under the name of its constant. The steps with the action `event` get that for an event."""

    def __init__(
        self,
        groups: Mapping[str, Group],
        values: Mapping[str, Exact],
        channels: Names,
        forms: NormalForms,
        event: Channel | None,
    ) -> None:
        self._groups, self._values, self._channels, self._forms, self._event = groups, values, channels, forms, event
        self._group_of = {variable.name: key for key, group in groups.items() for variable in group.variables}
        self._summands: dict[str, list[Process]] = {key: [] for key in groups}

    def add(self, rules: Sequence[tuple[Rule, Fraction]], asked: str) -> None:
        busy = Counter([part[0].module for rule, _ in rules for part in rule.parts])
        for rule, factor in rules:
            # A joint input costs time wherever it is on offer, so the part that is least often enabled leads.
            leader, *others = sorted(
                rule.parts, key=lambda part: (len(part), -len(part[0].guard), -busy[part[0].module])
            )
            event = self._event if rule.action == asked else None
            inputs = self._add_outputs(rule, others)
            steps = [self._leading(edge, inputs, factor, event) for edge in leader]
            copies = 1 if rule.is_timed else int(factor)
            self._summands[leader[0].module] += [_for_each(rule.choices, step) for step in steps] * copies

    def is_idle(self, key: str) -> bool:
        return not (self._summands[key] or self._groups[key].variables)

    def definition(self, key: str, at: Position) -> lowered.Definition:
        name, variables = self._groups[key]
        indices = [(RealIndex if variable.is_real else Word)(variable.at, variable.name) for variable in variables]
        body: Process = lowered.Composition(at, True, tuple(self._summands[key])) if self._summands[key] else None
        body = where(joined(at, "and", [check for variable in variables if (check := _in_range(variable))]), body)
        labelled = Labelled.of(name, [index.text for index in indices], [variable.values for variable in variables])
        return lowered.Definition(Word(at, labelled), indices, (), body, is_distinct=True)

    def call(self, key: str, at: Position, values: Mapping[str, Expression]) -> lowered.Invocation:
        """The other variables keep their values."""
        name, variables = self._groups[key]
        return lowered.Invocation(at, name, tuple([values.get(v.name) or Word(at, v.name) for v in variables]), ())

    def reading(self, root: Any, counted: set[str]) -> Any:
        """An expression or a property, with a sum over a constant for each largest part that reads just one group.

        `counted` are the words that stand for something else than one group's state.
        """
        read: dict[int, str | None] = {}  # by the `id` of a node
        for node in reversed(below(root)):
            if isinstance(node, Word):
                read[id(node)] = (
                    _SEVERAL if node.text in counted or node.text == DEADLOCK else self._group_of.get(node.text)
                )
            elif isinstance(node, Number | Operation | Conditional):
                groups = {read[id(part)] for part in parts(node)} - {None}
                read[id(node)] = groups.pop() if len(groups) == 1 else _SEVERAL if groups else None
            else:
                read[id(node)] = _SEVERAL
        return rewritten(
            root, lambda node: self._sum(key, node) if (key := read[id(node)] or "") in self._groups else None
        )

    def _sum(self, key: str, body: Expression) -> OverInstances:
        (name, variables), used = self._groups[key], words_in(body)
        return OverInstances(body.at, name, [Word(body.at, v.name if v.name in used else "_") for v in variables], body)

    def _add_outputs(self, rule: Rule, followers: list[tuple[Edge, ...]]) -> list[Channel]:
        """Returns the channel of each part. Copies of a population that do the same share one."""
        channels: dict[tuple[str, int], Channel] = {}
        keys = [(part[0].module, self._forms.of_part(part, {})) for part in followers]
        for key, part in dict(zip(keys, followers, strict=True)).items():
            used = words_in(*[node for edge in part for node in edge.expressions])
            choices = [choice for choice in rule.choices if choice.variable.text in used]
            stem = rule.action or "sync"
            name = self._channels.channel(stem if len(set(keys)) == 1 else f"{stem}_{self._groups[key[0]].name}")
            channels[key] = channel = Channel(part[0].at, name, [choice.variable for choice in choices])
            for edge in part:
                guard, rate = self._guard_and_rate(edge, Fraction(1), is_shared=True)
                then = self._after(edge, edge.outcomes[0])
                output = Step(Action.OUTPUT, edge.at, then, (channel,), rate=None if is_number(rate, 1) else rate)
                self._summands[key[0]].append(_for_each(choices, where(guard, output)))
        return [channels[key] for key in keys]

    def _leading(self, edge: Edge, inputs: list[Channel], factor: Fraction, event: Channel | None) -> Process:
        at, (guard, rate) = edge.at, self._guard_and_rate(edge, factor, is_shared=bool(inputs))
        ends = [self._after(edge, outcome, event) for outcome in edge.outcomes]
        if rate:
            return where(guard, timed_step(at, inputs, rate, ends[0]))
        if inputs:
            action, arities = (Action.JOINT, (0,) * len(inputs)) if len(inputs) > 1 else (Action.INPUT, ())
            return where(guard, Step(action, at, ends[0], tuple(inputs), arities=arities))
        if len(ends) == 1 and is_number(edge.outcomes[0].probability, 1):
            return where(guard, ends[0] if isinstance(ends[0], Step) else Step(Action.TAU, at, ends[0]))
        weights = [outcome.probability for outcome in edge.outcomes]
        branches = [Step(Action.BRANCH, at, end, rate=weight) for weight, end in zip(weights, ends, strict=True)]
        toss = Step(Action.TAU, at, lowered.Coin(at, lowered.Composition(at, True, tuple(branches))))
        is_whole = operation(at, "within", joined(at, "+", weights), Number(at, 1 - SLACK), Number(at, 1 + SLACK))
        return where(operation(at, "and", guard, is_whole), toss)

    def _after(self, edge: Edge, outcome: Outcome, event: Channel | None = None) -> Process:
        process: Process = self.call(edge.module, edge.at, outcome.updates)
        for name in filter(None, (*outcome.events, event)):
            process = Step(Action.TAU, edge.at, process, event=name)
        return process

    def _guard_and_rate(self, edge: Edge, factor: Fraction, is_shared: bool) -> tuple[Expression, Expression | None]:
        """The conjuncts that read other groups go into the rate."""
        at = edge.at
        if not edge.rate:
            return joined(at, "and", edge.guard), None
        conjuncts = [self._reading_others(conjunct, edge.module) for conjunct in edge.guard]
        own = [conjunct for conjunct in conjuncts if not _counts_in(conjunct)]
        scaled = operation(edge.rate.at, "*", self._reading_others(edge.rate, edge.module), Number(at, tidy(factor)))
        rate = conditional(edge.rate.at, joined(at, "and", filter(_counts_in, conjuncts)), scaled)
        name, variables = self._groups[edge.module]
        # The kernel takes a rate that reads the state at all indices, or at none.
        reads = _counts_in(rate) or (
            is_shared and has_hazardous_rate(edge, {v.name: v for v in variables}, self._values)
        )
        if reads and not always_reads_state(rate, words_in(rate)):
            rate = Operation(rate.at, "+", [rate, Operation(at, "*", [Number(at, 0), CountConstant(at, name, None)])])
        return joined(at, "and", own), rate

    def _reading_others(self, root: Expression, own: str) -> Expression:
        """Each variable is read by itself, so that the kernel needs few readings, and all of them whole."""

        def reading(node: Any) -> Expression | None:
            key = self._group_of.get(node.text, own) if isinstance(node, Word) else own
            return None if key == own else self._sum(key, node)

        found: Expression = rewritten(root, reading)
        return found


def _counts_in(node: Expression) -> list[OverInstances]:
    return [part for part in below(node) if isinstance(part, OverInstances)]


def _in_range(variable: Variable) -> Expression | None:
    """A truth or a location cannot leave its range."""
    if variable.values or not (variable.low or variable.high):
        return None
    word = Word(variable.at, variable.name)
    return Operation(variable.at, "within", [word, variable.low or word, variable.high or word])


def _for_each(choices: Sequence[Range], process: Process) -> Process:
    for over in reversed(choices):
        process = lowered.Iteration(over.variable.at, True, over, process)
    return process
