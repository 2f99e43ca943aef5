"""The values of rates that read the state, while the states are still being found."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from markovpi_eg.engines.interface import State
from markovpi_eg.errors import ModelError
from markovpi_eg.language import syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.expressions import Evaluator, checked_rate, compile_expression, compile_range, free_words
from markovpi_eg.language.formulas import filled, is_additive, reads_state, show_expression
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Term
from markovpi_eg.measures.columns import Coded
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import GUARD_FIX, IN_SOME_STATE, counted_by, counts_uncalled, evaluate
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.subjects import Counted
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.readings import Plan, Reading, Weighed, Words, reading_word
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.table import Table


class _NeedsState(Exception):
    """A rate is no function of sums over fragments."""


def attach_census(table: Table, marking: Marking) -> Census:
    """Make the census of a job, and let the table ask it about rates."""
    table.readings = census = _RateCensus(table, marking)
    return census


class _RateCensus(Census):
    """A census that the table can ask about rates, as its `Readings`."""

    def __init__(self, table: Table, marking: Marking) -> None:
        super().__init__(table, marking)
        self.readings: list[Reading] = []
        self._numbers: dict[str, int] = {}
        self._plans: dict[Formula, Plan | None] = {}
        self._functions: dict[Formula, Evaluator] = {}
        self._read: dict[Counted, Position] = {}
        self._constants: list[Exact] = []  # by reading: its value where there is no fragment
        self._known: dict[int, dict[int, Exact | None]] = {}  # by reading and fragment

    def plan(self, formula: Formula, indices: Sequence[str] = ()) -> Plan | None:
        if formula not in self._plans:
            parts: dict[int, None] = {}
            try:
                expression = self._over_readings(formula.expression, frozenset(indices), parts)
            except (_NeedsState, ModelError):
                self._plans[formula] = None
            else:
                self._plans[formula] = Plan(list(parts), expression)
                self._functions[formula] = compile_expression(expression, [*indices, *map(reading_word, parts)], {})
        return self._plans[formula]

    def weigh(self, readings: Sequence[int], fragments: Numbers) -> list[Weighed]:
        columns = self._exactly(States.alone(self._table, fragments), [self.readings[n].expression for n in readings])
        return [
            Weighed(codes, [None if isinstance(value, ModelError) else value - self._constants[n] for value in values])
            for n, (codes, values) in zip(readings, columns, strict=True)
        ]

    def value_at(self, formula: Formula, totals: Mapping[int, Exact], indices: Mapping[str, int]) -> Exact:
        frame = {**indices, **{reading_word(part): total for part, total in totals.items()}}
        return checked_rate(self._functions[formula](frame), formula.expression.at)

    def value(self, formula: Formula, state: State) -> Exact:
        if (plan := self.plan(formula)) and (totals := self._totals(plan.parts, state)) is not None:
            return self.value_at(formula, dict(zip(plan.parts, totals, strict=True)), {})
        ((_, (value,)),) = self._exactly(States.of(self._table, [state]), [formula.expression])
        if isinstance(value, ModelError):
            raise ModelError(
                value.cause.removesuffix(IN_SOME_STATE),
                GUARD_FIX if "query" in value.fix else value.fix,
                *value.args[2:],
            )
        return checked_rate(value, formula.expression.at)

    def values(self, formula: Formula, starts: Words, words: Words, shift: int) -> Weighed:
        self._read |= counted_by(self.marking.plain, [formula.expression])
        ((codes, values),) = self._exactly(States(self._table, starts, words, shift), [formula.expression])
        return Weighed(codes, [None if isinstance(value, ModelError) else value for value in values])

    def can_follow(self, formula: Formula) -> bool:
        counted = counted_by(self.marking.plain, [formula.expression])
        return not (self._table.plain_instances and counts_uncalled(self.marking.definitions.statements, counted))

    def under_laws(self, laws: frozenset[str], term: Term) -> tuple[Definitions, Term]:
        return self.marking.under_laws(laws, term)

    def _totals(self, parts: list[int], state: State) -> list[Exact] | None:
        known = [self._known.setdefault(part, {}) for part in parts]
        if missing := [fragment for fragment, _ in state if not all(fragment in by_fragment for by_fragment in known)]:
            for by_fragment, (codes, weights) in zip(known, self.weigh(parts, np.array(missing)), strict=True):
                by_fragment.update(zip(missing, [weights[code] for code in codes.tolist()], strict=True))
        totals = []
        for part, by_fragment in zip(parts, known, strict=True):
            terms = [(weight, copies) for fragment, copies in state if (weight := by_fragment[fragment]) is not None]
            if len(terms) < len(state):
                return None
            totals.append(max(terms)[0] if self.readings[part].is_max else sum([w * copies for w, copies in terms]))
        return totals

    def _exactly(self, states: States, expressions: list[syntax.Expression]) -> list[Coded]:
        return evaluate(states, self, self._read, lambda over: [*map(over.exactly, expressions)], is_last=False)

    def _over_readings(
        self, node: syntax.Expression, indices: frozenset[str], parts: dict[int, None]
    ) -> syntax.Expression:
        """The expression with a word in the place of each reading. Open indices stand only in its outer arithmetic."""
        if indices.isdisjoint([word.text for word in free_words(node)]):
            counted = counted_by(self.marking.plain, [node])
            self.marking.add(counted)
            self._read |= counted
            return self._lowered(node, parts)
        if isinstance(node, syntax.Operation):
            return node._replace(operands=[self._over_readings(operand, indices, parts) for operand in node.operands])
        if isinstance(node, syntax.Conditional):
            return syntax.Conditional(node.at, *[self._over_readings(branch, indices, parts) for branch in node[1:]])
        return node

    def _lowered(self, node: syntax.Expression, parts: dict[int, None]) -> syntax.Expression:
        """As `_over_readings`, for an expression in which no index is open."""
        if not reads_state(node, ()):
            return node
        if is_additive(node, self._measure) or isinstance(node, syntax.OverFragments):
            parts[part := self._reading(node)] = None
            word, constant = syntax.Word(node.at, reading_word(part)), self._constants[part]
            return syntax.Operation(node.at, "+", [word, syntax.Number(node.at, constant)]) if constant else word
        match node:
            case syntax.Word():
                return self._lowered(self._measure(node.text), parts)
            case syntax.Operation(at, operator, operands):
                return syntax.Operation(at, operator, [self._lowered(operand, parts) for operand in operands])
            case syntax.Conditional():
                return syntax.Conditional(node.at, *[self._lowered(branch, parts) for branch in node[1:]])
            case syntax.Series(at, over, body):
                terms = compile_range(over, (), {})({}, lambda frame: self._lowered(filled(body, frame), parts))
                total: syntax.Expression = syntax.Number(at, 0)
                return functools.reduce(lambda left, right: syntax.Operation(at, "+", [left, right]), terms, total)
        raise _NeedsState

    def _reading(self, node: syntax.Expression) -> int:
        if (text := show_expression(node)) not in self._numbers:
            ((_, (constant,)),) = self._exactly(States.of(self._table, [()]), [node])
            if isinstance(constant, ModelError):
                raise _NeedsState
            self._numbers[text] = len(self.readings)
            self._constants.append(constant)
            self.readings.append(Reading(node, isinstance(node, syntax.OverFragments) and node.kind == "max"))
        return self._numbers[text]

    def _measure(self, name: str) -> syntax.Expression:
        definitions = self.marking.plain
        body: syntax.Expression = filled(definitions.statements.measures[name].value, definitions.parameters)
        return body
