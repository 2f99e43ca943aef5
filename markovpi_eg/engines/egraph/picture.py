"""The size of the e-graph, and what a drawing of it shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from markovpi_eg.engines.egraph.congruence import Congruence
from markovpi_eg.engines.egraph.engine import EGraphEngine
from markovpi_eg.language.formulas import show_rate
from markovpi_eg.language.printer import excerpt
from markovpi_eg.language.terms import Term
from markovpi_eg.runtime.numbering import Numbering

# Each kind of node that is drawn: how it looks, and what it is in the paper's words.
LEGEND = {
    "Nil": ("0", "the empty process"),
    "Prefix": ("(r).  x<y>.  x(y).  tau.", "a prefix: a delay, an output, an input or a silent step"),
    "Plus": ("+", "a choice between two terms"),
    "Par": ("|", "two terms in parallel"),
    "Copies": ("^n", "n copies in parallel"),
    "New": ("new #0", "a restriction; local names are numbered"),
    "Stochastic": ("new q → r", "a stochastic binder, which names a delay and holds its rate"),
    "Call": ("A(x)", "a constant, which is congruent to its body"),
    "Match": ("[x=x]", "a match that holds"),
    "Mismatch": ("[x!=x]", "a mismatch that fails"),
    "Choice": ("{+}", "a choice, as the multiset of its summands"),
    "Parallel": ("{|}", "a parallel composition, as the multiset of its parts"),
    "At": ("at (x,y)", "a term with these names in the places of #0, #1, ..."),
    "OtherSummands": ("other summands", "the rest of a choice, beside a delay that is named"),
}
_TERMS = (*LEGEND, "Without", "Rename", "RenamePart", "Then")
_ACTIONS = (
    "Tau",
    "Delay",
    "Named",
    "Output",
    "Input",
    "Event",
    "Branch",
    "Same",
    "Different",
    "Broadcast",
    "And",
    "Joint",
)


class DrawnNode(NamedTuple):
    kind: str
    label: str
    children: list[tuple[Any, str]]  # the classes below, each with a label for the edge


class Box(NamedTuple):
    """An e-class. Each of its nodes has a label, and edges to other boxes by their numbers."""

    title: str
    is_fragment: bool
    nodes: list[DrawnNode]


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
            DrawnNode(kind, label, [(numbers(child), text) for child, text in children])
            for kind, label, children in nodes.get(eclass) or [DrawnNode("", "…", [])]
        ]
        boxes.append(Box(titles.get(eclass, "" if boxes else "init"), eclass in titles, drawn))
    return boxes


def nodes_in_words(term: Term, engine: EGraphEngine) -> list[tuple[str, str]]:
    """In a new engine, each node of a term's class and what it is. A shortest term stands for each class below."""
    engine.moves([fragment for fragment, _ in engine.states([term])[0]], preempted=True)  # which names the delays
    boxes = picture_of(engine, ())
    shortest: dict[int, tuple[str, bool]] = {}
    has_changed = True
    while has_changed:
        has_changed = False
        for number, box in reversed(list(enumerate(boxes))):
            for node in box.nodes:
                if all(child in shortest for child, _ in node.children):
                    text = _as_term(node, shortest)
                    if number not in shortest or len(text) < len(shortest[number][0]):
                        shortest[number], has_changed = (text, node.kind in ("Plus", "Par")), True
    found = {_as_term(node, shortest): LEGEND.get(node.kind, ("", ""))[1] for node in boxes[0].nodes}
    return sorted(found.items(), key=lambda entry: len(entry[0]))


def _as_term(node: DrawnNode, shortest: dict[int, tuple[str, bool]]) -> str:
    """`shortest` has a term for each class, and whether that needs brackets."""
    below = [shortest.get(child, ("…", False)) for child, _ in node.children]
    parts = [f"({text})" if is_infix and node.kind not in ("Choice", "Parallel") else text for text, is_infix in below]
    match node.kind:
        case "Plus" | "Par":
            return f" {node.label} ".join(parts)
        case "Choice" | "Parallel":
            counted = [f"{part} {times}".rstrip() for part, (_, times) in zip(parts, node.children, strict=True)]
            return f"{node.label[:-1]} {', '.join(counted)} }}"
        case "New" | "Stochastic":
            return f"({node.label}) {parts[0]}"
        case "At" if node.label == "at ()":
            return parts[0]
        case "OtherSummands":
            return "…"
        case "Copies" | "At":
            return f"({below[0][0]}){' ' * (node.kind == 'At')}{node.label}"
    return node.label + "".join(parts)


class _Labels:
    def __init__(self, engine: Congruence) -> None:
        self._graph, self._encoder = engine.graph, engine.encoder
        self._actions = {eclass: (kind, parts) for eclass, kind, parts in self._graph.nodes(_ACTIONS)}

    def nodes(self) -> dict[Any, list[DrawnNode]]:
        """The nodes of each class, less those that only pad a term with units, such as `P | 0` in the class of P."""
        found: dict[Any, list[DrawnNode]] = {}
        for eclass, kind, arguments in self._graph.nodes(LEGEND):
            label, children = self._node(kind, arguments)
            is_empty = kind in ("Choice", "Parallel") and not children
            if kind == "Prefix" or not (is_empty or any(child == eclass for child, _ in children)):
                found.setdefault(eclass, []).append(DrawnNode(kind, label, children))
        return found

    def _node(self, kind: str, arguments: list[Any]) -> tuple[str, list[tuple[Any, str]]]:
        match kind, arguments:
            case "Prefix", [action, then]:
                return f"{self._action(action)}.", [(then, "")]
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
            case "Nil" | "OtherSummands", _:
                return LEGEND[kind][0], []
        raise AssertionError(f"no label for a node of kind {kind}")

    def _action(self, action: Any) -> str:
        kind, parts = self._actions[action]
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
            case "Output" | "Broadcast", [channels, [channel, *message], *weight]:
                output = f"{self._placed(channels, [channel])}<{self._placed(channels, message)}>"
                return output + self._weight(*weight) if weight else f"broadcast {output}"
            case "Joint", [weight, inputs]:
                return self._action(inputs) + self._weight(weight)
            case "And", [left, right]:
                return f"{self._action(left)} & {self._action(right)}"
            case "Input", [channels, channel, first, arity]:
                return f"{self._placed(channels, [channel])}({self._names(range(first, first + arity))})"
            case "Tau", _:
                return "tau"
        raise AssertionError(f"no label for an action of kind {kind}")

    def _weight(self, number: int) -> str:
        return f" @ ({self._rate(number)})" if number else ""

    def _placed(self, channels: tuple[int, ...], positions: list[int]) -> str:
        return self._names([channels[at] if at < len(channels) else at - len(channels) for at in positions])

    def _names(self, names: Any) -> str:
        return ",".join(f"#{name}" if name >= 0 else self._encoder.channel(name) for name in names)

    def _rate(self, number: int) -> str:
        return show_rate(self._encoder.rates.keys[number] or 0)


def _stochastic(name: int) -> str:
    return f"q{name}" if name >= 0 else f"q'{-name}"
