"""What every reader checks of an expression: that it keeps truths and numbers apart, and is not too large."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from markovpi_eg.language import limits
from markovpi_eg.language.formulas import DEADLOCK
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import (
    Conditional,
    Operation,
    Path,
    Truth,
    Word,
    WrittenFilter,
    WrittenOperator,
    event_of,
)
from markovpi_eg.readers.algebra import TESTS, parts
from markovpi_eg.readers.network import Measure

_SORTS = {True: "a truth", False: "a number"}
_TRUTH_FILTERS = ("forall", "exists", "argmin", "argmax")
_EITHER_FILTERS = ("state", "first", "print", "printall", "values")


class Checks:
    """`truths` are the words that are no numbers. Formulas share their nodes, so each node is looked at once."""

    def __init__(self, truths: Collection[str]) -> None:
        self._truths = truths
        self._known: dict[int, tuple[object, bool, int]] = {}  # by `id`: the node, whether it is a truth, and its size
        self._total = 0

    def of(self, node: Any, is_truth: bool | None, at: Position | None = None) -> Any:
        """The node, if it is of that sort. None allows either."""
        self._expect(node, is_truth, at)
        return self.limited(node, at or node.at)

    def limited(self, node: Any, at: Position) -> Any:
        """The node, if all so far are within the limit."""
        self._total += self._look(node)[1]
        if self._total > limits.NETWORK_PARTS:
            cause = f"written out, the expressions are past the limit of {limits.NETWORK_PARTS:,} parts"
            raise at.error(cause, "A formula or a function is copied to each place where it stands.")
        return node

    def is_truth(self, node: Any) -> bool:
        return self._look(node)[0]

    def _expect(self, node: Any, is_truth: bool | None, at: Position | None = None) -> None:
        if is_truth not in (found := self.is_truth(node), None):
            fix = "Write `c ? 1 : 0` for a truth as a number." if found else "Compare it with another, as in `x > 0`."
            raise (at or node.at).error(f"{_SORTS[not found]} should stand here, and this is {_SORTS[found]}", fix)

    def _look(self, node: Any) -> tuple[bool, int]:
        if id(node) not in self._known:
            size = 1 + sum([self._look(part)[1] for part in parts(node) if part is not None])
            self._known[id(node)] = node, self._sort_of(node), size
        return self._known[id(node)][1:]

    def _sort_of(self, node: Any) -> bool:
        match node:
            case Word(_, name):
                return name in self._truths or name == DEADLOCK
            case Measure():
                return node.is_truth
            case Operation(at, "==" | "!=", [left, right]):
                self._expect(right, self.is_truth(left), at)
            case Operation(at, operator, operands):
                for operand in operands:
                    self._expect(operand, operator in ("and", "or", "not"), at)
                return operator in TESTS
            case Conditional(at, condition, then, otherwise):
                self._expect(condition, True, at)
                self._expect(otherwise, self.is_truth(then), at)
                return self.is_truth(then)
            case Path(at, _, operands, _, times):
                for part in (*operands, *times):
                    self._expect(part, not any(part is time for time in times), at)
            case WrittenOperator():
                return node.threshold is not None
            case WrittenFilter(_, _, value) if event_of(node):
                return self.is_truth(value)
            case WrittenFilter(at, kind, value, states):
                self._expect(states, True, at)
                self._expect(value, None if kind in _EITHER_FILTERS else kind in ("count", "forall", "exists"), at)
                return self.is_truth(value) if kind in _EITHER_FILTERS else kind in _TRUTH_FILTERS
            case _:
                return isinstance(node, Truth)
        return True
