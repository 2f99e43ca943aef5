"""The vector evaluator: one walk over an expression, for all states and all values of its indices at once.

A *step* is one assignment of the indices in scope. There is one step at the top, and `sum n in 0..K` or `sum Q[n]`
makes many. A value has one of two forms.

- `Linear` has a number and weighted counts for each step, and costs nothing per state. The body of
  `sum n in 0..K: n * count(Q[n])` weighs `Q[n]` with n in step n, and the sum moves those weights to its one step.
- A `Column` has a number for each *pair* of a step and a state. An operator that is not linear makes one. In
  `sum Q[n]: n > count(A)`, a state pairs with the instances that it holds. In a range, it pairs with every step.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, assert_never

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.language import limits, syntax
from markovpi_eg.language.arithmetic import OPERATORS, Undefined
from markovpi_eg.language.expressions import as_conditional, compile_expression, compile_integer, free_words
from markovpi_eg.language.formulas import reads_state
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Exact
from markovpi_eg.measures import columns
from markovpi_eg.measures.columns import Coded, Column, Value, choose, fold, join, spread, stacked
from markovpi_eg.measures.operators import WORD_LIMIT, Integers, largest
from markovpi_eg.measures.weights import Tally, merged, occurrences, whole_totals
from markovpi_eg.statespace.space import States

IN_SOME_STATE = ", in some state"  # This ends a cause. Whoever shows the state takes it off.
GUARD_FIX = "Guard it: `if ... then ... else 0`."

_MOST_PAIRS = 1 << 21  # So many are in memory at one time.
# Totals pass over all ingredients, which does not pay when a rate asks about a few new fragments among many.
_SPARSE, _FEW_INGREDIENTS = 32, 30_000
_INSTANCES_AT_ONCE = 1 << 17
_MANY_PATTERNS = 64  # From here on, the census gets the counts of one constant as arrays of indices.
_SLOW_VALUES, _SLOW_PAIRS = 50_000, 50_000_000  # Either takes some seconds.


class TooManyPairs(Exception):
    """The states are to be taken in as many parts as the argument says."""


class Linear(NamedTuple):
    constant: Column
    tallies: tuple[Tally, ...] = ()  # Their keys are steps. There is none only if the value does not read the state.

    @staticmethod
    def of(tally: Tally) -> Linear:
        return Linear(Column.constant(0, 1), (tally,))

    def tallies_in(self, steps: Integers) -> tuple[Tally, ...]:
        """The weights of step i move to `steps[i]`."""
        return tuple([tally._replace(keys=steps[tally.keys]) for tally in self.tallies])

    def tallies_times(self, factors: Column) -> tuple[Tally, ...]:
        return tuple([tally._replace(weights=tally.weights * factors.at(tally.keys)) for tally in self.tallies])


class Pairs(NamedTuple):
    steps: Integers
    states: Integers


@dataclass(frozen=True)
class IndexSteps:
    table: Mapping[str, Integers]  # the values of each index
    rows: Integers  # of that table, by step
    pairs: Callable[[], Pairs]  # They are made on first need.
    is_range: bool = True  # Then every step pairs with every state.
    at: Position | None = None  # This is the variable of the innermost range.
    _columns: dict[str, Column] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def index(self, name: str) -> Column:
        """A column is made on first need, since a branch uses few of the indices."""
        if name not in self._columns:
            values = self.table[name][self.rows]
            self._columns[name] = Column.of(values) if values.dtype == object else Column.of_scaled(values.astype(int))
        return self._columns[name]


class VectorEvaluator(ABC):
    """A subclass says what the counts and the measures are."""

    def __init__(self, size: int, parameters: Mapping[str, Exact], states: States | None) -> None:
        self._size, self._parameters, self._states = size, parameters, states
        self._top = IndexSteps({}, np.arange(1), lambda: Pairs(np.zeros(size, np.intp), np.arange(size)))

    def value(self, expression: syntax.Expression) -> Linear | Column:
        return self._value(expression, self._top)

    def column(self, expression: syntax.Expression) -> Column:
        """A row for each state."""
        try:
            return self._column(self.value(expression), self._top)
        except TooManyPairs as too_many:
            parts = np.array_split(np.arange(self._size), too_many.args[0])
        return stacked([self._part(rows).column(expression) for rows in parts])

    def exactly(self, expression: syntax.Expression) -> Coded:
        return self.column(expression).coded()

    def floats(self, expression: syntax.Expression) -> NDArray[np.float64]:
        column = self.column(expression)
        if errors := column.errors:
            raise errors[0]
        if np.isinf(floats := column.values.floats()).any():
            raise expression.at.error("this measure is too large for a float64")
        return floats[column.codes]

    @abstractmethod
    def _part(self, rows: Integers) -> VectorEvaluator:
        """An evaluator for some of the states."""

    @abstractmethod
    def _read(self, node: syntax.Word | syntax.Reading, numbers: Mapping[str, Exact]) -> Linear | Column:
        """The value of a reading or a measure, given the parameters and the indices."""

    @abstractmethod
    def _read_patterns(self, node: syntax.CountConstant, steps: IndexSteps, examples: Integers) -> Linear | Column:
        """Many counts of one constant, as if the examples were the only steps."""

    def _value(self, node: syntax.Expression, steps: IndexSteps) -> Linear | Column:
        match node:
            case syntax.Number(_, value):
                return Linear(Column.constant(value, len(steps)))
            case syntax.Word(_, name) if name in steps.table:
                return Linear(steps.index(name))
            case syntax.Word(_, name) if name in self._parameters:
                return Linear(Column.constant(self._parameters[name], len(steps)))
            case syntax.Operation(_, "and" | "or"):
                return self._conditional(as_conditional(node), steps)
            case syntax.Operation():
                return self._operation(node, [self._value(operand, steps) for operand in node.operands], steps)
            case syntax.Conditional():
                return self._conditional(node, steps)
            case syntax.Series():
                return self._series(node, steps)
            case _ if isinstance(node, syntax.Word | syntax.Reading):
                return self._read(node, self._parameters) if steps is self._top else self._reading(node, steps)
        assert_never(node)

    def _operation(self, node: syntax.Operation, operands: list[Linear | Column], steps: IndexSteps) -> Linear | Column:
        left, right = operands[0], operands[-1]
        varies = [isinstance(operand, Column) or bool(operand.tallies) for operand in operands]
        stays_linear = {"+": True, "-": True, "*": not all(varies), "/": not varies[-1]}
        is_linear = stays_linear.get(node.operator, not any(varies))
        if not (is_linear and isinstance(left, Linear) and isinstance(right, Linear)):
            return _apply(node, [self._column(operand, steps) for operand in operands], all(varies))
        constants = [operand.constant for operand in operands if isinstance(operand, Linear)]
        zeros = [column for column in constants if column.is_zero and node.operator == "*"]
        constant = zeros[0] if zeros and not any(column.errors for column in constants) else _apply(node, constants)
        if node.operator == "+" or not any(varies):
            return Linear(constant, left.tallies + right.tallies)
        if node.operator == "-":
            return Linear(constant, left.tallies + right.tallies_times(Column.constant(-1, len(steps))))
        if node.operator == "/":
            return Linear(constant, left.tallies_times(_apply(node, [Column.constant(1, len(steps)), right.constant])))
        return Linear(constant, left.tallies_times(right.constant) + right.tallies_times(left.constant))

    def _conditional(self, node: syntax.Conditional, steps: IndexSteps) -> Linear | Column:
        condition = self._value(node.condition, steps)
        if isinstance(condition, Column) or condition.tallies:
            then, otherwise = self._value(node.then, steps), self._value(node.otherwise, steps)
        else:
            then = self._branch(node.then, steps, condition.constant.where(True))
            otherwise = self._branch(node.otherwise, steps, condition.constant.where(False))
            if isinstance(then, Linear) and isinstance(otherwise, Linear):
                constant = choose(condition.constant, then.constant, otherwise.constant)
                return Linear(constant, then.tallies + otherwise.tallies)
        return choose(*[self._column(value, steps) for value in (condition, then, otherwise)])

    def _branch(self, node: syntax.Expression, steps: IndexSteps, is_taken: NDArray[np.bool_]) -> Linear | Column:
        """Only the steps that take it are worked out. The others count nothing, and repeat one of those values."""
        if is_taken.all():
            return self._value(node, steps)
        if not len(taken := np.flatnonzero(is_taken)):
            return Linear(Column.constant(0, len(steps)))

        @functools.cache
        def pairs() -> Pairs:
            outer = steps.pairs()
            return Pairs(*[side[is_taken[outer.steps]] for side in (_ranks(is_taken)[outer.steps], outer.states)])

        value = self._value(node, replace(steps, rows=steps.rows[taken], pairs=pairs))
        if isinstance(value, Linear):
            return Linear(value.constant.at(_ranks(is_taken)), value.tallies_in(taken))
        is_paired = is_taken[steps.pairs().steps]
        return value.at(_ranks(is_paired)) if len(value) else Column.constant(0, len(is_paired))

    def _series(self, node: syntax.Series, steps: IndexSteps) -> Linear | Column:
        variable, *ends = node.over
        first, last = [self._integers(end, steps, "the end of a range") for end in ends]
        lengths = np.clip(last - first + 1, 0, limits.STEPS_OF_A_LONG_SUM + 1).astype(np.int64)
        if not (total := int(lengths.sum())):
            return Linear(Column.constant(0, len(steps)))
        if total > limits.STEPS_OF_A_LONG_SUM and not steps.is_range:
            self._make_room(total, node.at)  # Fewer states hold fewer instances.
        _check_steps(variable.at, total, limits.STEPS_OF_A_LONG_SUM)
        owners, places = spread(lengths)

        @functools.cache
        def paired() -> tuple[Integers, Pairs]:
            outer = steps.pairs()
            self._make_room(int(lengths[outer.steps].sum()), node.at)
            rows, place = spread(lengths[outer.steps])
            return rows, Pairs((np.cumsum(lengths) - lengths)[outer.steps][rows] + place, outer.states[rows])

        table = {name: values[steps.rows[owners]] for name, values in steps.table.items()}
        table[variable.text] = first[owners] + places
        inner = IndexSteps(table, np.arange(len(owners)), lambda: paired()[1], steps.is_range, variable.at)
        if isinstance(body := self._value(node.body, inner), Column):
            return fold("+", body, paired()[0], len(steps.pairs().steps))
        return Linear(fold("+", body.constant, owners, len(steps)), body.tallies_in(owners))

    def _over_instances(self, node: syntax.OverInstances, tally: Tally, indices: list[Integers]) -> Linear | Column:
        """The tally has a count for each instance, and the indices are by columns."""
        names = [variable.text for variable in node.variables]

        def body(keys: Integers, pairs: Pairs) -> Column:
            steps = IndexSteps(dict(zip(names, indices, strict=False)), keys, lambda: pairs, is_range=False)
            value = self._value(node.body, steps) if len(keys) else Column.constant(0, 0)
            return self._column(value, steps)

        # The body weighs each instance, unless the states hold few of them, as when a rate asks about new fragments.
        if not self._states or (len(tally.keys) <= 2 * len(self._states.words) and not reads_state(node.body, names)):
            parts = np.array_split(tally.keys, 1 + len(tally.keys) // _INSTANCES_AT_ONCE)
            values = stacked([body(keys, Pairs(np.arange(len(keys)), np.zeros_like(keys))) for keys in parts])
            return Linear.of(Tally(np.zeros(len(values), np.intp), tally.ingredients, tally.weights * values))
        states, entries, copies = self._occurrences(tally.ingredients)
        steps, keys = columns.distinct(tally.keys[entries])
        return fold("+", copies * tally.weights.at(entries) * body(keys, Pairs(steps, states)), states, self._size)

    def _reading(self, node: syntax.Word | syntax.Reading, steps: IndexSteps) -> Linear | Column:
        """Read it once for each *case*, which is a combination of values of the indices that it uses."""
        names, each = {word.text for word in free_words(node)}, np.arange(len(steps))
        used = [steps.index(name) for name in steps.table if name in names]
        if any(column.width == len(steps) for column in used):  # Each step is a case, as in a plain range.
            cases = examples = each
        else:
            cases, values = columns.combinations(used or [Column.constant(0, len(steps))])
            examples = np.zeros(len(values[0].numerators), np.intp)
            examples[cases] = each
        found = self._cases(node, steps, examples)
        if isinstance(found, Linear) and steps.is_range:
            if len(examples) == len(steps):
                return Linear(found.constant.at(cases), found.tallies_in(examples))
            # Each step of a case needs a copy of its weights.
            if sum([np.bincount(cases)[tally.keys].sum() for tally in found.tallies]) <= limits.STEPS_OF_A_LONG_SUM:
                tallies = []
                for keys, ingredients, weights in found.tallies:
                    entries, rows = join(keys, cases)
                    tallies.append(Tally(rows, ingredients[entries], weights.at(entries)))
                return Linear(found.constant.at(cases), tuple(tallies))
        pairs = Pairs(cases[steps.pairs().steps], steps.pairs().states)
        if isinstance(found, Linear):
            return self._in_pairs(found, pairs)
        return found.at(pairs.steps * self._size + pairs.states)

    def _cases(self, node: syntax.Word | syntax.Reading, steps: IndexSteps, examples: Integers) -> Linear | Column:
        """Read it as if the examples were the only steps, and each were paired with all states in turn."""
        if isinstance(node, syntax.CountConstant) and node.indices and len(examples) >= _MANY_PATTERNS:
            return self._read_patterns(node, steps, examples)
        _check_steps(steps.at or node.at, len(examples), limits.RANGE_STEPS)
        is_sum = isinstance(node, syntax.OverInstances | syntax.OverFragments)
        if len(examples) > _SLOW_VALUES or (is_sum and len(examples) * self._size > _SLOW_PAIRS):
            node.at.warn("this is slow, since it is worked out anew for each value of the indices around it")
        values = [self._read(node, self._numbers(steps, step)) for step in examples.tolist()]
        linear = [value for value in values if isinstance(value, Linear)]
        if len(linear) < len(values) or (len(values) == 1 and not steps.is_range):
            self._make_room(len(values) * self._size)
            return stacked([self._column(value, self._top) for value in values])
        tallies = [tally for case, value in enumerate(linear) for tally in value.tallies_in(np.array([case]))]
        return Linear(stacked([value.constant for value in linear]), (merged(tallies),) if tallies else ())

    def _column(self, value: Linear | Column, steps: IndexSteps) -> Column:
        """A row for each pair. Small weights at the top, which are the usual case, need no list of the pairs."""
        if isinstance(value, Column):
            return value
        if steps is self._top and self._states and value.tallies:
            _, ingredients, weights = merged(value.tallies)
            is_dense = largest(ingredients) < _SPARSE * len(self._states.words) + _FEW_INGREDIENTS
            if is_dense and (whole := weights.scaled()):
                totals, scale = whole_totals(self._states, ingredients, whole[0]), whole[1]
                (constant,) = value.constant.coded()[1]
                if isinstance(constant, int) and abs(constant * scale) < WORD_LIMIT:
                    return Column.of_scaled(totals + constant * scale if constant else totals, scale)
                return Column.of_scaled(totals, scale) + value.constant
        return self._in_pairs(value, steps.pairs())

    def _in_pairs(self, value: Linear, pairs: Pairs) -> Column:
        if not (value.tallies and self._states):
            return value.constant.at(pairs.steps)
        keys, ingredients, weights = merged(value.tallies)
        states, entries, copies = self._occurrences(ingredients)
        steps = len(value.constant)
        found, rows = join(states * steps + keys[entries], pairs.states * steps + pairs.steps)
        totals = fold("+", weights.at(entries[found]) * copies.at(found), rows, len(pairs.steps))
        return totals + value.constant.at(pairs.steps)

    def _occurrences(self, ingredients: Integers) -> tuple[Integers, Integers, Column]:
        assert self._states
        self._make_room(len(self._states.words))
        return occurrences(self._states, ingredients)

    def _make_room(self, pairs: int, at: Position | None = None) -> None:
        """Has the states taken in parts if the pairs are many, and warns at the sum that makes very many."""
        if at and pairs > max(_SLOW_PAIRS, 100 * self._size):
            fix = "A range is fast if it is linear in its counts. `sum Q[n]: e` visits only what a state holds."
            at.warn(f"this sum is slow, since it has {pairs:,} terms over all the states", fix)
        if pairs > _MOST_PAIRS and self._size > 1:
            raise TooManyPairs(min(pairs // _MOST_PAIRS + 1, self._size))

    def _integers(self, node: syntax.Expression, steps: IndexSteps, role: str) -> Integers:
        """An expression's integer value at each step. The scalar evaluator words what is wrong."""
        scalar = compile_integer(node, list(steps.table), self._parameters, role)
        value = self._value(node, steps)
        assert isinstance(value, Linear)
        codes, (above, below) = value.constant.codes, value.constant.values
        for step in np.flatnonzero((below != 1)[codes]).tolist():
            scalar(self._numbers(steps, step))
        return above.astype(np.int64 if 2 * largest(above) < WORD_LIMIT else object, copy=False)[codes]

    def _indices(self, node: syntax.Expression, is_real: bool, steps: IndexSteps) -> Integers:
        """The value of a count's index at each step. A real one may be a fraction."""
        if not is_real:
            return self._integers(node, steps, "an index")
        scalar, value = compile_expression(node, list(steps.table), self._parameters), self._value(node, steps)
        assert isinstance(value, Linear)
        codes, values = value.constant.coded()
        for step in np.flatnonzero((value.constant.values.denominators == 0)[codes]).tolist():
            scalar(self._numbers(steps, step))
        return np.array(values, object)[codes]

    def _numbers(self, steps: IndexSteps, step: int) -> dict[str, Exact]:
        indices = {name: steps.index(name).number(step) for name in steps.table}
        return {**self._parameters, **indices}


def _ranks(is_chosen: NDArray[np.bool_]) -> Integers:
    """The place of each chosen row among those. Any other row gets the place of one that is chosen."""
    ranks: Integers = np.maximum(np.cumsum(is_chosen) - 1, 0)
    return ranks


def _apply(node: syntax.Operation, operands: Sequence[Column], all_vary: bool = False) -> Column:
    slow_values = 0

    @functools.cache
    def error(cause: str, is_ratio: bool) -> Value:
        return node.at.error(cause + IN_SOME_STATE, _ratio_fix(node.operands) if is_ratio else GUARD_FIX)

    def scalar(*values: Exact) -> Value:
        nonlocal slow_values
        try:
            value = OPERATORS[node.operator](*values)
        except Undefined as undefined:
            return error(str(undefined), node.operator == "/" and values == (0, 0) and all_vary)
        if (slow_values := slow_values + 1) == _SLOW_VALUES:
            node.at.warn(f"this `{node.operator}` is slow, since over {_SLOW_VALUES:,} values are taken one by one")
        return value

    return columns.combine(node.operator, operands, scalar)


def _ratio_fix(written: Sequence[syntax.Expression]) -> str:
    names = [node.text if isinstance(node, syntax.Word) else other for node, other in zip(written, "ab", strict=True)]
    ratio = " / ".join(f'R{{"{name}"}}=? [ S ]' for name in names)
    return (
        "A measure is a ratio in each state, and its mean is not the ratio of two measures' means. "
        f"For that, as in Little's law, write `query ratio = {ratio};` and run `mpeg check`."
    )


def _check_steps(at: Position, steps: int, most: int) -> None:
    if steps > most:
        cause = f"this range, with those around it, is past the limit of {most:,} steps"
        raise at.error(cause, "Write equal components as copies, `P^n`.")
