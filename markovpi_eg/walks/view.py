"""All that the page shows of a walk, as JSON."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

from markovpi_eg.configurations.configuration import Configuration
from markovpi_eg.configurations.quotient import ClassTransition
from markovpi_eg.engines.egraph.picture import nodes_in_words
from markovpi_eg.engines.interface import State
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.printer import shortened
from markovpi_eg.language.source import Source
from markovpi_eg.language.terms import Distribution
from markovpi_eg.runtime.restarts import restarting
from markovpi_eg.statespace.classes import describe_stuck
from markovpi_eg.walks.picture import Picture, node_of, picture_of
from markovpi_eg.walks.walker import Walker, WalkPosition

_MOST_STEPS = 300  # of the trace, the last ones
_INSTANCES = 400


class View:
    def __init__(self, walker: Walker, source: Source) -> None:
        self.walker, self._source = walker, source
        self._pictures: WeakKeyDictionary[WalkPosition, Picture] = WeakKeyDictionary()
        self._last_picture: Picture | None = None
        self._trail, self._chain = walker.trail, _SeenChain()

    def model(self) -> dict[str, Any]:
        parameters = self.walker.trail.semantics.definitions.parameters
        values = {name: show_number(value) for name, value in parameters.items()}
        return {"name": self._source.name, "text": self._source.text, "parameters": values}

    def draw(self) -> Picture:
        """A position keeps its picture, so a step back shows what was seen before."""
        here = self.walker.positions[-1]
        if here not in self._pictures:
            trail = self.walker.trail
            classes = trail.quotient.states([Configuration(fragment) for fragment in here.configuration.fragments])
            self._pictures[here] = picture_of(here.configuration, classes, trail.semantics, self._last_picture)
        self._last_picture = self._pictures[here]
        return self._last_picture

    def state(self) -> dict[str, Any]:
        positions = self.walker.positions
        if self._trail is not self.walker.trail:
            self._trail, self._chain = self.walker.trail, _SeenChain()
        here, first = positions[-1], max(0, len(positions) - 1 - _MOST_STEPS)
        return {
            "step": len(positions) - 1,
            "term": here.configuration.text,
            "kind": "vanishing"
            if here.is_vanishing
            else "tangible"
            if here.transitions
            else describe_stuck(here.offers),
            "picture": self.draw().as_json(),
            "transitions": [_described(step) | {"preempted": here.is_preempted(step)} for step in here.transitions],
            "trace": [
                {
                    "step": step,
                    "by": position.came_by and _described(position.came_by),
                    "measures": self.walker.measures(position),
                }
                for step, position in enumerate(positions[first:], first)
            ],
            "chain": self._chain.extended(positions),
        }

    def eclass(self, node: str) -> dict[str, Any]:
        """In an e-graph of its own, where the member's private names are free and nothing is marked."""
        members = {node_of(member): member for member in self.walker.positions[-1].configuration.members}
        if not (member := members.get(node)):
            raise InputError("the state has no such component")
        options = self.walker.options
        definitions = self.walker.definitions.with_laws(options.laws)
        nodes = restarting(
            lambda: options.egraph(Window(definitions, _INSTANCES)),
            partial(nodes_in_words, definitions.process(member.text)),
        )
        return {"of": member.text, "nodes": [{"term": term, "kind": kind} for term, kind in nodes]}


class _SeenChain:
    """The classes that the walk has been in, each in the column of its first visit's depth."""

    def __init__(self) -> None:
        self._nodes: dict[State, dict[str, Any]] = {}
        self._edges: dict[State, list[tuple[State, str, float]]] = {}

    def extended(self, positions: list[WalkPosition]) -> dict[str, Any]:
        """With the classes that are one transition from the last position. Others have the rate that leads `beyond`."""
        here = positions[-1]
        for last, position in pairwise([None, *positions]):
            if position and position.state not in self._nodes:
                self._visit(position, self._nodes[last.state]["column"] + 1 if last else 0)
        nodes = {state: dict(node) for state, node in self._nodes.items()}
        for number, transition in enumerate(here.transitions, 1):
            if not here.is_preempted(transition):
                ahead = {"id": len(nodes), "column": nodes[here.state]["column"] + 1, "kind": "ahead", "text": ""}
                nodes.setdefault(transition.target(here.state), ahead).setdefault("transition", number)
        edges: dict[tuple[int, int], list[str]] = {}
        for source, leaving in self._edges.items():
            beyond = []
            for target, label, rate in leaving:
                if target in self._nodes or source == here.state:
                    edges.setdefault((nodes[source]["id"], nodes[target]["id"]), []).append(label)
                else:
                    beyond.append(rate)
            if beyond:
                nodes[source]["beyond"] = f"{sum(beyond):.4g}" if any(beyond) else "τ"
        listed = [{"from": one, "to": other, "label": ", ".join(labels)} for (one, other), labels in edges.items()]
        return {"nodes": list(nodes.values()), "edges": listed, "here": nodes[here.state]["id"]}

    def _visit(self, position: WalkPosition, column: int) -> None:
        kind = "vanishing" if position.is_vanishing else "tangible" if position.transitions else "deadlock"
        node = {"id": len(self._nodes), "column": column, "kind": kind, "text": shortened(position.configuration.text)}
        self._nodes[position.state] = node
        rates: dict[State, float] = {}
        reductions, delays = [], []
        for transition in position.transitions:
            target = transition.target(position.state)
            if transition.rate is None:
                share = "" if transition.probability == 1 else f" {float(transition.probability):.3g}"
                reductions.append((target, f"τ{share}", 0.0))
            elif isinstance(transition.rate, Distribution):
                delays.append((target, transition.action, transition.pace))
            else:
                rates[target] = rates.get(target, 0) + transition.pace
        delays += [(target, f"{rate:.4g}", rate) for target, rate in rates.items()]
        self._edges[position.state] = list(dict.fromkeys(reductions)) or delays


def _described(transition: ClassTransition) -> dict[str, Any]:
    move = transition.moves[0]
    return {
        "actors": shortened(transition.actors),
        "action": transition.action,
        "results": shortened(transition.outcome),
        "nodes": [node_of(actor) for actor in move.actors],
        "channel": transition.channel,
    }
