"""JANI's properties, as questions about a network."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from markovpi_eg.errors import ModelError
from markovpi_eg.language.formulas import DEADLOCK
from markovpi_eg.language.slips import NO_LTL
from markovpi_eg.language.syntax import Expression, Number, Operation, Path, Word, WrittenFilter, WrittenOperator
from markovpi_eg.readers.algebra import is_number
from markovpi_eg.readers.jani.document import Node
from markovpi_eg.readers.jani.expressions import Scope
from markovpi_eg.readers.network import Measure, Question
from markovpi_eg.readers.paths import without_negation
from markovpi_eg.readers.starts import filtered

_FILTERS = {"∀": "forall", "∃": "exists"} | {
    kind: kind for kind in ("min", "max", "sum", "avg", "count", "argmin", "argmax", "values")
}
_PATHS = ("U", "W", "R", "F", "G")


class Properties:
    """The two scopes differ in what a transient variable is: its value in a state, or a word that a step fills in."""

    def __init__(self, in_state: Scope, in_step: Scope, is_ctmc: bool) -> None:
        self._in_state, self._in_step, self._is_ctmc = in_state, in_step, is_ctmc
        self._scope, self._network = replace(in_state, special=self._special), in_state.reading.network

    def of(self, model: Node) -> dict[str, Question | ModelError]:
        found: dict[str, Question | ModelError] = {}
        for name, node in model.named("properties", "expression").items():
            try:
                found[name] = self._scope.expression(node, "expression", None)
            except ModelError as error:
                found[name] = error
        return found

    def _special(self, node: Node, scope: Scope) -> Any:
        match node.get("op"):
            case "initial":
                return self._network.labels["init"]
            case "deadlock":
                return Word(node.at, DEADLOCK)
            case "filter":
                return self._filter(node.only("op", "fun", "values", "states"))
            case "Pmin" | "Pmax":
                return self._operator(node, "P", without_negation(self._path(node.only("op", "exp").node("exp"))))
            case "Emin" | "Emax":
                return self._expectation(node.only("op", "exp", "accumulate", "reach", "time-instant"))
            case "Smin" | "Smax":
                return self._long_run(node.only("op", "exp", "accumulate"))
            case operator if operator in _PATHS:
                raise node.at.error(*NO_LTL)
        return None

    def _filter(self, node: Node) -> Question:
        if (kind := node.text("fun")) not in _FILTERS:
            raise node.at.error(f"there is no filter `{kind}`")
        value, states = self._scope.scalar(node, "values"), self._scope.expression(node, "states", True)
        checks = self._scope.reading.checks
        kind = "forall" if kind == "values" and checks.is_truth(value) else _FILTERS[kind]
        return filtered(checks.of(WrittenFilter(node.at, kind, value, states), None), self._network)

    def _operator(self, node: Node, letter: str, path: Path, reward: Any = None) -> WrittenOperator:
        optimum = "" if self._is_ctmc else node["op"][1:]
        return WrittenOperator(node.at, letter, None, optimum, Word(node.at, "=?"), None, path, 0, reward)

    def _path(self, node: Node) -> Path:
        if (letter := node.text("op")) == "¬":
            inner: Any = self._path(node.only("op", "exp").node("exp"))
            return Path(node.at, "", [Operation(node.at, "not", [inner])])
        if letter not in _PATHS:
            raise node.at.error(*NO_LTL)
        sides = ("exp",) if letter in "FG" else ("left", "right")
        operands = [self._scope.expression(node.only("op", "time-bounds", *sides), side, True) for side in sides]
        if letter == "U" and is_number(operands[0], 1):
            letter, operands = "F", operands[1:]
        return Path(
            node.at, letter, operands, *(self._times(node.node("time-bounds")) if "time-bounds" in node else ())
        )

    def _times(self, node: Node) -> tuple[str, tuple[Expression, ...]]:
        node.only("lower", "upper", "lower-exclusive", "upper-exclusive")
        ends = tuple([self._in_state.expression(node, end, False) for end in ("lower", "upper") if end in node])
        if "lower" not in node:
            node.needed("upper")
            return "<" if node.flag("upper-exclusive") else "<=", ends
        if "upper" not in node:
            return ">" if node.flag("lower-exclusive") else ">=", ends
        if node.flag("lower-exclusive") and not (isinstance(ends[0], Number) and ends[0].value > 0):
            raise node.at.error("an interval that may be open at 0 is not supported")
        return "", ends

    def _expectation(self, node: Node) -> WrittenOperator:
        ways = node.texts("accumulate")
        if "reach" in node and (not ways or "time-instant" in node):
            raise node.at.error("`reach` is supported with `accumulate`, and without `time-instant`")
        if "time-instant" in node:
            time = self._in_state.expression(node, "time-instant", False)
            path = Path(node.at, "C", [], "<=", (time,)) if ways else Path(node.at, "I", [], "==", (time,))
        elif "reach" in node:
            path = Path(node.at, "F", [self._scope.expression(node, "reach", True)])
            if ways == ["time"] and type(node.needed("exp")) is int and node["exp"] == 1:
                return self._operator(node, "T", path)
        elif ways:
            path = Path(node.at, "C", [])
        else:
            raise node.at.error("an expectation needs `accumulate` or `time-instant`")
        return self._operator(node, "R", path, self._measure(node, ways or ["time"]))

    def _long_run(self, node: Node) -> WrittenOperator:
        if self._scope.reading.checks.is_truth(value := self._scope.expression(node, "exp", None)):
            if node.texts("accumulate") not in ([], ["time"]):
                raise node.at.error("the long run of a truth is supported over `time` alone")
            return self._operator(node, "S", Path(node.at, "", [value]))
        ways = node.texts("accumulate") or ["steps", "time"]
        return self._operator(node, "R", Path(node.at, "S", []), self._measure(node, ways))

    def _measure(self, node: Node, ways: list[str]) -> Measure:
        for way in set(ways) - {"time", "steps", "exit"}:
            raise node.at.error(f"to accumulate over `{way}` is not supported")
        in_state = self._in_state.expression(node, "exp", False)
        after_step = self._in_step.expression(node, "exp", False) if "steps" in ways else None
        on_exit: dict[str | None, Expression] = {None: in_state} if "exit" in ways else {}
        return Measure(node.at, in_state if "time" in ways else None, on_exit, after_step)
