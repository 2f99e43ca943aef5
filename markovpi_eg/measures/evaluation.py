"""Measures and conditions in each state of a chain, exact until they are rounded once.

An expression is evaluated twice. A rehearsal over no states finds what it counts: for `count(A) + count(c!)`, the
constant A and the outputs on c. A census then weighs the fragments for those, and the expression gets its values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import zip_longest
from typing import TypeVar, assert_never, cast

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import InputError, ModelError, NoChainError
from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.expressions import compile_index, compile_integer
from markovpi_eg.language.formulas import DEADLOCK, filled, show_expression
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import indexed
from markovpi_eg.measures.columns import Column, fold
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.marks import NeedsMark
from markovpi_eg.measures.operators import Integers
from markovpi_eg.measures.subjects import Constants, Counted, Flow, Offers, Summed
from markovpi_eg.measures.vectors import GUARD_FIX as GUARD_FIX
from markovpi_eg.measures.vectors import IN_SOME_STATE as IN_SOME_STATE
from markovpi_eg.measures.vectors import IndexSteps, Linear, VectorEvaluator
from markovpi_eg.measures.weights import Tally, Weights
from markovpi_eg.runtime.restarts import GiveUp, Restart
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.families import Patterns
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.throughputs import throughputs

Result = TypeVar("Result")


def evaluate_measures(
    states: States, census: Census, is_last: bool = True, only: list[syntax.Word] | None = None
) -> dict[str, NDArray[np.float64]]:
    """This makes sure of the marks for the job's conditions, too. No throughput is worked out for what is left out."""
    marking = census.marking
    if only is None:
        names, counted = names_of_measures(marking.definitions), marking.counted
    else:
        names, counted = only, marking.marked
    found = evaluate(states, census, counted, lambda over: [*map(over.floats, names)], is_last)
    return {name.text: values for name, values in zip(names, found, strict=True)}


def evaluate_decided(states: States, census: Census) -> dict[str, NDArray[np.float64]]:
    """The measures that have one value under all schedulers."""
    with suppress(NoChainError):
        return evaluate_measures(states, census)
    found = {}
    for name in names_of_measures(census.marking.definitions):
        try:
            found[name.text] = evaluate_condition(states, census, name.text)
        except NoChainError:
            name.at.warn(f"`{name.text}` is left out: its throughput depends on the scheduler", "")
    return found


def evaluate_condition(
    states: States, census: Census, condition: Condition, is_last: bool = True
) -> NDArray[np.float64]:
    definitions = census.marking.definitions
    expression = definitions.condition(condition)
    counted = counted_by(definitions, [expression])

    def floats(states: States, census: Census) -> NDArray[np.float64]:
        return evaluate(states, census, counted, lambda over: over.floats(expression), is_last)

    try:
        try:
            return floats(states, census)
        except (GiveUp, Restart):
            if not (states.table.plain_instances and is_last):
                raise
            return census.recounted(states, floats)
    except NeedsMark as lack:
        text = condition if isinstance(condition, str) else show_expression(condition)
        raise InputError(f"{lack}. Build it with `model.ctmc(keeping=[{text!r}])`.") from None


def evaluate_exactly(states: States, census: Census, expression: syntax.Expression) -> list[Exact]:
    counted = counted_by(census.marking.definitions, [expression])
    codes, values = evaluate(states, census, counted, lambda over: over.exactly(expression), exactly=True)
    for error in [value for value in values if isinstance(value, ModelError)]:
        raise error
    return [cast(Exact, values[code]) for code in codes.tolist()]


def evaluate(
    states: States,
    census: Census,
    counted: Mapping[Counted, Position],
    work: Callable[[OverStates], Result],
    is_last: bool = True,
    known: Weights | None = None,
    exactly: bool = False,
) -> Result:
    """The work is done again if it counts more than was foreseen, as `sum Q[i]: count(R[i])` may.

    `known` are the weights of what is counted, if the caller has them. Throughputs are floats, unless `exactly`.
    """
    flows: dict[str, NDArray[np.float64]] = {}
    while True:
        if events := [flow.event for flow in counted if isinstance(flow, Flow) and flow.event not in flows]:
            flows |= zip(events, throughputs(states, events, census.marking.options, exactly).T, strict=True)
        if (
            not is_last
            and states.table.plain_instances
            and counts_uncalled(census.marking.definitions.statements, counted)
        ):
            raise GiveUp("a rate or a truncated chain counts a constant that nothing calls")
        weights, known = known or census.weights(counted, None if is_last else states.fragments()), None
        evaluation = OverStates(states.table.engine.window.definitions, states, census, weights, flows)
        try:
            result = work(evaluation)
        except ModelError:
            if evaluation.counted.keys() <= counted.keys():
                raise
        if evaluation.counted.keys() <= counted.keys():
            return result
        counted = {**counted, **evaluation.counted}
        if not census.marking.is_final:
            census.marking.add(counted)


def counts_uncalled(statements: lowered.Statements, counted: Iterable[Counted]) -> bool:
    """The kernel compares its instances with what nothing calls only when all states are known."""
    names = {subject.name for subject in counted if isinstance(subject, Constants)}
    names |= {subject.constant for subject in counted if isinstance(subject, Patterns)}
    return not statements.called >= names


def evaluate_stored(chain: ChainData, expression: syntax.Expression) -> NDArray[np.float64]:
    """Evaluate on a chain without its model, where only the values of measures are left."""
    stored = {DEADLOCK: chain.deadlocks.astype(np.float64), **chain.measures}
    return _OverStored(chain.states, stored).floats(expression)


def names_of_measures(definitions: Definitions) -> list[syntax.Word]:
    """Only a query can be asked while a measure lacks a value, and it then does without that measure."""
    statements = definitions.statements
    return [measure.name for name, measure in statements.measures.items() if name not in statements.lacking]


def counted_by(definitions: Definitions, expressions: Iterable[syntax.Expression]) -> dict[Counted, Position]:
    """What the expressions count, found by evaluating them over no states."""
    rehearsal = OverStates(definitions, None, None, Weights(), {})
    for expression in expressions:
        rehearsal.value(expression)
    return rehearsal.counted


class OverStates(VectorEvaluator):
    """`counted` gathers what the expressions count. The weights of what was not foreseen are missing."""

    def __init__(
        self,
        definitions: Definitions,
        states: States | None,
        census: Census | None,
        weights: Weights,
        flows: Mapping[str, NDArray[np.float64]],
    ) -> None:
        super().__init__(len(states or ()), definitions.parameters, states)
        self.counted: dict[Counted, Position] = {}
        self._definitions, self._census, self._weights, self._flows = definitions, census, weights, flows
        self._measures: dict[str, Linear | Column] = {}

    def _part(self, rows: Integers) -> OverStates:
        assert self._states
        return self._over(self._states.among(rows), {event: flow[rows] for event, flow in self._flows.items()})

    def _over(self, states: States, flows: Mapping[str, NDArray[np.float64]]) -> OverStates:
        other = OverStates(self._definitions, states, self._census, self._weights, flows)
        other.counted = self.counted
        return other

    def _read(self, node: syntax.Word | syntax.Reading, numbers: Mapping[str, Exact]) -> Linear | Column:
        def integers(nodes: Iterable[syntax.Expression]) -> list[int]:
            return [compile_integer(index, (), numbers, "an index")({}) for index in nodes]

        statements = self._definitions.statements
        match node:
            case syntax.Word(_, name) if name in statements.measures:
                if name not in self._measures:
                    self._measures[name] = self.value(statements.measures[name].value)
                return self._measures[name]
            case syntax.Word():
                deadlocks = self._states.deadlocks if self._states else None
                return Column.of_scaled(np.zeros(self._size, int) if deadlocks is None else deadlocks.astype(int))
            case syntax.CountConstant(at, name, indices):
                pairs = zip_longest(indices or (), statements.definitions[name].indices)
                given = [index and compile_index(index, declared, (), numbers)({}) for index, declared in pairs]
                return self._count(at, Constants(name, tuple(given)))
            case syntax.CountOffers(at, channel, outputs):
                return self._count(at, Offers(indexed(channel.name, integers(channel.indices)), outputs))
            case syntax.Throughput(at, channel):
                self.counted.setdefault(Flow(event := indexed(channel.name, integers(channel.indices))), at)
                if (flow := self._flows.get(event)) is None:
                    return Column.constant(0, self._size)
                return Column.of(flow) if flow.dtype == object else Column.of_floats(flow)
            case syntax.OverInstances(at, name):
                node = filled(node, numbers)
                summed = Summed(name, (None,) * len(statements.definitions[name].indices), show_expression(node), node)
                self.counted.setdefault(summed, at)
                return self._over_instances(summed.node, *self._weights.of_instances(summed))
            case syntax.OverFragments():
                return self._over_fragments(filled(node, numbers))
        assert_never(node)

    def _count(self, at: Position, subject: Counted) -> Linear:
        self.counted.setdefault(subject, at)
        steps = subject.rows if isinstance(subject, Patterns) else 1
        return Linear(Column.constant(0, steps), self._weights.of(subject))

    def _read_patterns(self, node: syntax.CountConstant, steps: IndexSteps, examples: Integers) -> Linear:
        given = zip(node.indices or (), self._definitions.statements.definitions[node.name].reals, strict=True)
        indices = [self._indices(index, is_real, steps)[examples] if index else None for index, is_real in given]
        return self._count(node.at, Patterns(node.name, tuple(indices), len(examples)))

    def _over_fragments(self, node: syntax.OverFragments) -> Linear | Column:
        if not (self._states and self._census):
            return self.column(node.body)
        self._census.check_fragments()
        fragments = self._states.fragments()
        values = self._over(States.alone(self._states.table, fragments), {}).column(node.body)
        if node.kind == "sum":
            return Linear.of(Tally(np.zeros_like(fragments), ~fragments, values))
        self._make_room(len(words := self._states.words[: self._states.starts[-1]]))
        by_word = values.at(fragments.searchsorted(words >> self._states.shift))
        return fold("max", by_word, np.repeat(np.arange(self._size), np.diff(self._states.starts)), self._size)


class _OverStored(VectorEvaluator):
    def __init__(self, size: int, stored: Mapping[str, NDArray[np.float64]]) -> None:
        super().__init__(size, {}, None)
        self._stored = stored

    def _part(self, rows: Integers) -> _OverStored:
        return _OverStored(len(rows), {name: values[rows] for name, values in self._stored.items()})

    def _read(self, node: syntax.Word | syntax.Reading, numbers: Mapping[str, Exact]) -> Column:
        if not isinstance(node, syntax.Word):
            held = {syntax.OverFragments: "fragments", syntax.Throughput: "events to count"}.get(type(node))
            raise node.at.error(f"a saved chain holds no {held or 'terms to count'}", "Use the names of its measures.")
        if node.text not in self._stored:
            raise node.at.error(f"the chain has no measure `{node.text}`", f"It has: {', '.join(self._stored)}.")
        return Column.of_floats(self._stored[node.text])

    def _read_patterns(self, node: syntax.CountConstant, steps: IndexSteps, examples: Integers) -> Column:
        return self._read(node, {})
