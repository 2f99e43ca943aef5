"""The size of the e-graph, and what a drawing of it shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from markovpi_eg.engines.egraph.congruence import Congruence
from markovpi_eg.language.formulas import show_rate
from markovpi_eg.language.printer import excerpt
from markovpi_eg.runtime.numbering import Numbering

_DRAWN = (
    "Nil",
    "Prefix",
    "Plus",
    "Par",
    "Copies",
    "New",
    "Stochastic",
    "Call",
    "Match",
    "Mismatch",
    "Choice",
    "Parallel",
    "At",
    "OtherSummands",
)
_TERMS = (*_DRAWN, "Without", "Rename", "RenamePart", "Then")
_ACTIONS = ("Tau", "Delay", "Named", "Output", "Input", "Event", "Branch", "Same", "Different")

_Node = tuple[str, list[tuple[Any, str]]]  # a label, and the classes below with a label for each edge


class Box(NamedTuple):
    """An e-class. Each of its nodes has a label, and edges to other boxes by their numbers."""

    title: str
    is_fragment: bool
    nodes: list[_Node]


def size_of(engine: Congruence) -> tuple[int, int]:
    """The numbers of e-classes and e-nodes of processes."""
    nodes = Counter(engine.graph.classes_of_nodes(_TERMS))
    return len(nodes), nodes.total()


def picture_of(engine: Congruence, fragments: Iterable[int]) -> list[Box]:
    """The class of the first term, those of the fragments, and all that lies below them."""
    nodes = _Labels(engine).nodes()
    titles = {engine.eclass(fragment): excerpt(engine.term(fragment)) for fragment in fragments}
    numbers = Numbering(*dict.fromkeys([engine.graph.class_of(engine.first_term), *titles]))
    boxes: list[Box] = []
    for eclass in numbers.keys:  # which grows meanwhile
        drawn = [
            (label, [(numbers(child), text) for child, text in children])
            for label, children in nodes.get(eclass) or [("…", [])]
        ]
        boxes.append(Box(titles.get(eclass, "" if boxes else "init"), eclass in titles, drawn))
    return boxes


class _Labels:
    def __init__(self, engine: Congruence) -> None:
        self._graph, self._encoder = engine.graph, engine.encoder
        self._actions = {eclass: self._action(kind, *parts) for eclass, kind, parts in self._graph.nodes(_ACTIONS)}

    def nodes(self) -> dict[Any, list[_Node]]:
        """The nodes of each class, less those that only pad a term with units, such as `P | 0` in the class of P."""
        found: dict[Any, list[_Node]] = {}
        for eclass, kind, arguments in self._graph.nodes(_DRAWN):
            label, children = self._node(kind, arguments)
            is_empty = kind in ("Choice", "Parallel") and not children
            if kind == "Prefix" or not (is_empty or any(child == eclass for child, _ in children)):
                found.setdefault(eclass, []).append((label, children))
        return found

    def _node(self, kind: str, arguments: list[Any]) -> _Node:
        match kind, arguments:
            case "Prefix", [action, then]:
                return f"{self._actions[action]}.", [(then, "")]
            case "Plus" | "Par", operands:
                return "+" if kind == "Plus" else "|", [(operand, "") for operand in operands]
            case "Choice" | "Parallel", [elements]:
                counted = [(element, f"×{n}" if n > 1 else "") for element, n in Counter(elements).items()]
                return "{+}" if kind == "Choice" else "{|}", counted
            case "Copies", [count, body]:
                return f"^{count}", [(body, "")]
            case "New", [names, rates, body]:
                binders = [
                    self._names([n]) + (f" @ {self._rate(r)}" if r else "") for n, r in zip(names, rates, strict=True)
                ]
                return f"new {', '.join(binders)}", [(body, "")]
            case "Stochastic", [name, rate, body]:
                return f"new {_stochastic(name)} → {self._rate(rate)}", [(body, "")]
            case "Call", [instance, names]:
                return str(self._encoder.instances.keys[instance]) + (f"({self._names(names)})" if names else ""), []
            case "Match" | "Mismatch", [_, _, then]:
                return "[x=x]" if kind == "Match" else "[x!=x]", [(then, "")]
            case "At", [shape, names]:
                return f"at ({self._names(names)})", [(shape, "")]
        return "0" if kind == "Nil" else "other summands", []

    def _action(self, kind: str, *parts: Any) -> str:
        match kind, parts:
            case "Delay", [rate]:
                return f"({self._rate(rate)})"
            case "Event", [name]:
                return f"event {self._names([name])}"
            case "Branch", [probability]:
                return f"{{{self._rate(probability)}}}"
            case "Same" | "Different", [channels, [left, right]]:
                sign = "=" if kind == "Same" else "!="
                return f"[{self._placed(channels, [left])}{sign}{self._placed(channels, [right])}]"
            case "Named", [name]:
                return f"({_stochastic(name)})"
            case "Output", [channels, [channel, *message]]:
                return f"{self._placed(channels, [channel])}<{self._placed(channels, message)}>"
            case "Input", [channels, channel, first, arity]:
                return f"{self._placed(channels, [channel])}({self._names(range(first, first + arity))})"
        return "tau"

    def _placed(self, channels: tuple[int, ...], positions: list[int]) -> str:
        return self._names([channels[at] if at < len(channels) else at - len(channels) for at in positions])

    def _names(self, names: Any) -> str:
        return ",".join(f"#{name}" if name >= 0 else self._encoder.channel(name) for name in names)

    def _rate(self, number: int) -> str:
        return show_rate(self._encoder.rates.keys[number] or 0)


def _stochastic(name: int) -> str:
    return f"q{name}" if name >= 0 else f"q'{-name}"
