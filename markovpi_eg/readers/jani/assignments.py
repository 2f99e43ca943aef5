"""From JANI's assignments, which take turns by their indices, to updates that all read the state before."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Conditional, Expression, Number, Operation, Range, Word
from markovpi_eg.readers.algebra import is_number, operands_of, operation, substituted, words_in
from markovpi_eg.readers.jani.document import Node
from markovpi_eg.readers.jani.expressions import Reading, Scope, Value, paired, unary
from markovpi_eg.readers.normal_forms import NormalForms

_SELECTION = "Write it as `trc` of a `nondet` between two constants, with `≤`."


class Write(NamedTuple):
    """Of one variable, or one element. An index that the state decides gives one for each element."""

    at: Position
    turn: int
    name: str
    condition: Expression
    value: Expression


class Assignments:
    """Reads those of one edge. `choices` are its nondeterministic selections, each of which must meet `guard`."""

    def __init__(self, scope: Scope, serial: Iterator[int]) -> None:
        self._scope, self._network, self._serial = (
            replace(scope, special=self._selection),
            scope.reading.network,
            serial,
        )
        self.choices: list[Range] = []
        self.guard: list[Expression] = []
        self._target, self._whole = "", Node()

    def of(self, holder: Node) -> list[Write]:
        found = []
        for node in holder.nodes("assignments", "ref", "value", "index"):
            if type(turn := node.get("index", 0)) is not int:
                raise node.at.error("`index` should be an integer")
            places = places_of(node.needed("ref"), node.at, self._scope)
            self._target, self._whole = (places[0][1].text if isinstance(places[0][1], Word) else ""), node
            value = self._scope.value(node.needed("value"), node.at)
            for condition, place in places:
                for target, element in paired(node.at, place, value):
                    if not (isinstance(target, Word) and self._is_variable(target.text)):
                        raise node.at.error("only a variable can be assigned")
                    self._scope.reading.checks.of(element, target.text in self._network.truths, node.at)
                    found.append(Write(node.at, turn, target.text, condition, element))
        return found

    def _is_variable(self, name: str) -> bool:
        return name in self._network.variables or name in self._network.transients

    def _selection(self, node: Node, scope: Scope) -> Expression | None:
        """A selection is a real number. It has finitely many effects once it is rounded, or assigned to an integer."""
        operator, inner = node.get("op"), node.get("exp")
        if operator in ("trc", "floor", "ceil") and isinstance(inner, Node) and inner.get("op") == "nondet":
            word, tests, ends = self._selected(inner, scope)
            if len(tests) > 2 or any(isinstance(test, Operation) and test.operator in "<>" for test in tests):
                raise inner.at.error("this nondeterministic selection is not supported", _SELECTION)
            first, last = [end if _is_whole(end) else unary(node.at, operator, end) for end in ends]
        elif operator == "nondet":
            word, tests, ends = self._selected(node, scope)
            variable = self._network.variables.get(self._target)
            is_plain = self._whole["value"] is node and variable and not variable.is_real
            if not is_plain or (self._whole.get("index") and self._network.variables.keys() & words_in(*tests)):
                raise node.at.error("this nondeterministic selection is not supported", _SELECTION)
            self.guard += tests
            first, last = Operation(node.at, "ceil", ends[:1]), Operation(node.at, "floor", ends[1:])
        else:
            return None
        self.choices.append(Range(word, first, last))
        return word

    def _selected(self, node: Node, scope: Scope) -> tuple[Word, list[Expression], list[Expression]]:
        """Its variable, the conjuncts of its condition, and its ends. Copies of an automaton number theirs alike."""
        variable = self._network.variables.get(self._target)
        number = len(self.choices) + 1 if variable and variable.module else next(self._serial)
        word = Word(node.at, f"{self._target or 'pick'}'{number}")
        inner = scope.binding(node.only("op", "var", "exp").text("var"), word)
        tests, ends = operands_of(inner.expression(node, "exp", True), "and"), dict[bool, Expression]()
        for test in tests:
            if isinstance(test, Operation) and test.operator in ("<", "<=", ">", ">="):
                for side, (own, other) in enumerate((test.operands, test.operands[::-1])):
                    if own is word and self._network.constants.keys() >= set(words_in(other)):
                        ends[(test.operator[0] == "<") != side] = other
        if len(ends) < 2:
            raise node.at.error("a nondeterministic selection without two constant ends is not supported", _SELECTION)
        return word, tests, [ends[False], ends[True]]


def places_of(written: object, at: Position, scope: Scope) -> list[tuple[Expression, Value]]:
    """What the left side of an assignment may stand for, each after its condition."""
    if isinstance(written, str):
        return [(Number(at, 1), scope.value(written, at))]
    if not (isinstance(written, Node) and written.get("op") == "aa"):
        raise at.error("only a variable or an element of an array can be assigned")
    found = []
    for condition, array in places_of(written.only("op", "exp", "index").needed("exp"), at, scope):
        if not (isinstance(array, list) and array):
            raise written.at.error("only an array with elements can be indexed")
        index = scope.position(written, len(array))
        for place, element in enumerate(array):
            if not is_number(test := operation(at, "==", index, Number(at, place)), 0):
                found.append((operation(at, "and", condition, test), element))
    return found


def interfere(parts: Sequence[Sequence[Write]]) -> bool:
    """Whether one of the parts of a step writes what another writes, or reads in a later turn."""
    first_turns: dict[str, tuple[int, int]] = {}  # by variable: when it is first written, and by which part
    for number, writes in enumerate(parts):
        for write in sorted(writes, key=lambda write: write.turn):
            if first_turns.setdefault(write.name, (write.turn, number))[1] != number:
                return True
    earliest = min([turn for turn, _ in first_turns.values()], default=0)
    for number, writes in enumerate(parts):
        for write in [write for write in writes if write.turn > earliest]:
            written = [first_turns[name] for name in words_in(write.condition, write.value) if name in first_turns]
            if any(turn < write.turn and writer != number for turn, writer in written):
                return True
    return False


def updates_of(writes: Sequence[Write], reading: Reading) -> dict[str, Expression]:
    """A transient variable starts each step at its initial value."""
    updates: dict[str, Expression] = {}
    for _, turn in itertools.groupby(sorted(writes, key=lambda write: write.turn), key=lambda write: write.turn):
        before, certain = {**reading.network.transients, **updates}, dict[str, Write]()
        for write in turn:
            value = substituted(write.value, before)
            if not is_number(write.condition, 1):
                old = updates.get(write.name) or before.get(write.name) or Word(write.at, write.name)
                value = Conditional(write.at, substituted(write.condition, before), value, old)
            elif (rival := certain.setdefault(write.name, write)) is not write:
                _refuse_other_value(rival, write)
            updates[write.name] = reading.checks.limited(value, write.at) if updates else value
    return updates


def _refuse_other_value(one: Write, other: Write) -> None:
    forms = NormalForms({})
    if forms.of(one.value, {}) != forms.of(other.value, {}):
        cause = f"this assigns `{one.name}`, and so does the assignment {one.at.seen_from(other.at)} in the same step"
        raise other.at.error(cause, "Give them different indices.")


def _is_whole(node: Expression) -> bool:
    return isinstance(node, Number) and isinstance(node.value, int)
