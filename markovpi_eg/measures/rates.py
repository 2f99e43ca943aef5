"""The values of rates that read the state, while the states are still being found."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import ModelError
from markovpi_eg.language import syntax
from markovpi_eg.language.expressions import Evaluator, checked_rate, compile_expression, compile_range
from markovpi_eg.language.formulas import filled, reads_state, show_expression
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula
from markovpi_eg.measures.columns import Coded
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import counted_by, evaluate
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.subjects import Counted
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.readings import Reading, Weighed
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.table import Table


class _Plan(NamedTuple):
    parts: list[int]  # its readings
    function: Evaluator  # of a frame with a number for each


class _NeedsState(Exception):
    """A rate is no function of sums over fragments."""


class RateCensus(Census):
    """A census that the table can ask about rates, as its `Readings`."""

    def __init__(self, table: Table, marking: Marking) -> None:
        super().__init__(table, marking)
        table.readings = self
        self.readings: list[Reading] = []
        self._numbers: Numbering[str] = Numbering()
        self._plans: dict[Formula, _Plan | None] = {}
        self._read: dict[Counted, Position] = {}
        self._constants: dict[int, Exact | ModelError] = {}  # by reading: its value where there is no fragment
        self._known: dict[int, dict[int, Exact | None]] = {}  # by reading and fragment

    def parts_of(self, formula: Formula) -> list[int] | None:
        plan = self._plan(formula)
        return plan and plan.parts

    def weigh(self, readings: Sequence[int], fragments: Numbers) -> list[Weighed]:
        alone = States.alone(self._table, fragments)
        with_none = States(self._table, np.append(alone.starts, len(fragments)), alone.words)
        found = []
        columns = self._exactly(with_none, [self.readings[reading].expression for reading in readings])
        for reading, (codes, values) in zip(readings, columns, strict=True):
            self._constants[reading] = none = values[codes[-1]]
            weights = [None if isinstance(v, ModelError) or isinstance(none, ModelError) else v - none for v in values]
            found.append(Weighed(codes[:-1], weights))
        return found

    def value_at(self, formula: Formula, totals: Sequence[Exact]) -> Exact:
        plan = self._plan(formula)
        assert plan
        frame = {}
        for part, total in zip(plan.parts, totals, strict=True):
            if isinstance(constant := self._constants[part], ModelError):
                raise constant
            frame[f"#{part}"] = constant + total
        return checked_rate(plan.function(frame), formula.expression.at)

    def value(self, formula: Formula, state: State) -> Exact:
        if (parts := self.parts_of(formula)) is not None and (totals := self._totals(parts, state)) is not None:
            return self.value_at(formula, totals)
        ((_, (value,)),) = self._exactly(States.of(self._table, [state]), [formula.expression])
        if isinstance(value, ModelError):
            raise ModelError(value.cause.removesuffix(", in some state"), *value.args[1:])
        return checked_rate(value, formula.expression.at)

    def _totals(self, parts: list[int], state: State) -> list[Exact] | None:
        known = [self._known.setdefault(part, {}) for part in parts]
        if missing := [fragment for fragment, _ in state if not all(fragment in its for its in known)]:
            for its, (codes, weights) in zip(known, self.weigh(parts, np.array(missing)), strict=True):
                its.update(zip(missing, [weights[code] for code in codes.tolist()], strict=True))
        totals = []
        for part, its in zip(parts, known, strict=True):
            terms = [(weight, copies) for fragment, copies in state if (weight := its[fragment]) is not None]
            if len(terms) < len(state):
                return None
            totals.append(max(terms)[0] if self.readings[part].is_max else sum([w * copies for w, copies in terms]))
        return totals

    def _exactly(self, states: States, expressions: list[syntax.Expression]) -> list[Coded]:
        return evaluate(states, self, self._read, lambda over: [*map(over.exactly, expressions)], is_last=False)

    def _plan(self, formula: Formula) -> _Plan | None:
        if formula not in self._plans:
            counted = counted_by(self.marking.plain, [formula.expression])
            self.marking.add(counted)
            self._read |= counted
            parts: list[int] = []
            try:
                lowered = self._lowered(formula.expression, parts)
            except (_NeedsState, ModelError):
                self._plans[formula] = None
            else:
                parts = list(dict.fromkeys(parts))
                self._plans[formula] = _Plan(parts, compile_expression(lowered, [f"#{part}" for part in parts], {}))
        return self._plans[formula]

    def _lowered(self, node: syntax.Expression, parts: list[int]) -> syntax.Expression:
        """The expression with a word in the place of each reading."""
        lower: Callable[[syntax.Expression], syntax.Expression] = functools.partial(self._lowered, parts=parts)
        if not reads_state(node, ()):
            return node
        if self._is_additive(node, frozenset()) or isinstance(node, syntax.OverFragments):
            parts.append(part := self._numbers(show_expression(node)))
            if part == len(self.readings):
                self.readings.append(Reading(node, isinstance(node, syntax.OverFragments) and node.kind == "max"))
            return syntax.Word(node.at, f"#{part}")
        match node:
            case syntax.Word():
                return lower(self._measure(node))
            case syntax.Operation(at, operator, operands):
                return syntax.Operation(at, operator, [*map(lower, operands)])
            case syntax.Conditional(at, condition, then, otherwise):
                return syntax.Conditional(at, lower(condition), lower(then), lower(otherwise))
            case syntax.Series(at, over, body):
                terms = compile_range(over, (), {})({}, lambda frame: lower(filled(body, frame)))
                total: syntax.Expression = syntax.Number(at, 0)
                return functools.reduce(lambda left, right: syntax.Operation(at, "+", [left, right]), terms, total)
        raise _NeedsState

    def _is_additive(self, node: syntax.Expression, variables: frozenset[str]) -> bool:
        """Whether it is a constant and a weight for each fragment. Only in a range is a factor part of a reading."""
        if not reads_state(node, variables):
            return True
        match node:
            case syntax.CountConstant() | syntax.CountOffers() | syntax.OverFragments(kind="sum"):
                return True
            case syntax.OverInstances(_, _, its, body):
                return not reads_state(body, variables.union([variable.text for variable in its]))
            case syntax.Word():
                return self._is_additive(self._measure(node), frozenset())
            case syntax.Series(_, over, body):
                return self._is_additive(body, variables | {over.variable.text})
            case syntax.Conditional(_, condition, then, otherwise) if not reads_state(condition, variables):
                return self._is_additive(then, variables) and self._is_additive(otherwise, variables)
            case syntax.Operation(_, operator, [left, right]):
                is_number = [not reads_state(operand, variables) for operand in (left, right)]
                is_scaled = {"*": any(is_number), "/": is_number[1]}.get(operator, False) and bool(variables)
                both = self._is_additive(left, variables) and self._is_additive(right, variables)
                return both and (operator in ("+", "-") or is_scaled)
        return False

    def _measure(self, name: syntax.Word) -> syntax.Expression:
        definitions = self.marking.plain
        body: syntax.Expression = filled(definitions.statements.measures[name.text].value, definitions.parameters)
        return body
