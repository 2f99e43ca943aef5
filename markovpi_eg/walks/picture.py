"""A configuration as a graph: its members, linked to the names that they hold."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

from markovpi_eg.configurations.configuration import Configuration, OpenName, ParallelMember
from markovpi_eg.configurations.semantics import Semantics
from markovpi_eg.engines.interface import State
from markovpi_eg.engines.labels import Sending, ports_of
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.printer import names_in, shortened
from markovpi_eg.language.terms import Call, Name, Replicated
from markovpi_eg.walks.layout import Places, laid_out

Frame = tuple[float, float, float, float]  # left, top, right and bottom

_MOST_NODES, _LONGEST_LABEL = 200, 20
_POPULATION = 3  # so many congruent fragments are drawn as a count


@dataclass(frozen=True)
class Picture:
    nodes: dict[str, dict[str, Any]]
    links: dict[tuple[str, str], str]  # from a member to a name: "output", "input", "both" or "known"
    places: Places
    frame: Frame
    hidden: int  # members

    def as_json(self) -> dict[str, Any]:
        nodes = [{"id": key, "at": self.places[key], **node} for key, node in self.nodes.items()]
        links = [{"member": member, "name": name, "use": use} for (member, name), use in self.links.items()]
        return {"nodes": nodes, "links": links, "frame": self.frame, "hidden": self.hidden}


def node_of(member: ParallelMember) -> str:
    return f"member {member.identity}"


def picture_of(
    configuration: Configuration, classes: list[State], semantics: Semantics, last: Picture | None
) -> Picture:
    """`classes` has that of each fragment. What has the same links as in the last picture stays near its place."""
    nodes: dict[str, dict[str, Any]] = {}
    links: dict[tuple[str, str], str] = {}
    hints, hidden = dict(last.places) if last else {}, 0
    for member, others in _populations(configuration, classes, hints):
        uses, key = _uses(member, semantics), node_of(member)
        if len(nodes.keys() | map(_node_of_name, uses)) >= _MOST_NODES:
            hidden += 1
            continue
        label = _label(member)
        nodes[key] = {"kind": "member", "label": label, "text": shortened(member.text)}
        nodes[key]["copies"] = member.copies * (1 + len(others))
        alike = [node_of(other) for group in others for other in group if _label(other) == label]
        nodes[key]["standsFor"] = [key, *alike]
        if key not in hints and (origin := hints.get(f"member {member.parent}")):
            hints[key] = origin
        for name, use in uses.items():
            nodes.setdefault(_node_of_name(name), _described(name, semantics))
            links[key, _node_of_name(name)] = use
    if last and nodes.keys() <= last.nodes.keys() and links.keys() <= last.links.keys():
        places = {key: last.places[key] for key in nodes}
    else:
        places = laid_out(list(nodes), links, hints, _kept(nodes, links, last) if last else set())
    return Picture(nodes, links, places, _frame(places, last), hidden)


def _populations(
    configuration: Configuration, classes: list[State], drawn: Container[str]
) -> Iterator[tuple[ParallelMember, list[tuple[ParallelMember, ...]]]]:
    """The members to draw. Of many congruent fragments one is drawn, and its members come with the other fragments."""
    alike: dict[State, list[tuple[ParallelMember, ...]]] = {}
    for fragment, state in zip(configuration.fragments, classes, strict=True):
        alike.setdefault(state, []).append(fragment)
    for fragments in alike.values():
        if len(fragments) < _POPULATION or not all(fragment[0].names for fragment in fragments):
            yield from [(member, []) for fragment in fragments for member in fragment]
        else:
            shown = max(fragments, key=lambda fragment: all(node_of(member) in drawn for member in fragment))
            yield from [(member, [other for other in fragments if other is not shown]) for member in shown]


def _frame(places: Places, last: Picture | None) -> Frame:
    """The frame around the places. It keeps the room of the last picture, unless most of that is empty."""

    def around(points: list[tuple[float, float]]) -> Frame:
        xs, ys = zip(*points or [(0.0, 0.0)], strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    tight = around(list(places.values()))
    wide = around([tight[:2], tight[2:], last.frame[:2], last.frame[2:]]) if last else tight
    return wide if math.dist(wide[:2], wide[2:]) < 3 + 1.3 * math.dist(tight[:2], tight[2:]) else tight


def _kept(nodes: dict[str, dict[str, Any]], links: dict[tuple[str, str], str], last: Picture) -> set[str]:
    """A member that has none of its former names has moved elsewhere."""
    linked, faithful = {member for member, _ in links}, {member for member, _ in links.keys() & last.links.keys()}
    return (nodes.keys() & last.nodes.keys()) - (linked - faithful)


def _uses(member: ParallelMember, semantics: Semantics) -> dict[Name, str]:
    uses: dict[Name, str] = {name: "known" for name in names_in(member.term) if isinstance(name, str | OpenName)}
    for transition in semantics.transitions(member):
        use = "output" if isinstance(transition.label, Sending) else "input"
        for channel, _ in ports_of(transition.label):
            uses[channel] = use if uses.get(channel, "known") in ("known", use) else "both"
    return uses


def _node_of_name(name: Name) -> str:
    return f"global {name}" if isinstance(name, str) else f"private {name.spelling}"


def _described(name: Name, semantics: Semantics) -> dict[str, Any]:
    kind, _, label = _node_of_name(name).partition(" ")
    rate = semantics.definitions.rate_of(name)
    return {"kind": kind, "label": label, "text": label if rate is None else f"{label} @ {show_number(rate)}"}


def _label(member: ParallelMember) -> str:
    """A short text for a member. A constant's arguments are left out, since the links stand for them."""
    is_constant = isinstance(member.term, Call) and not isinstance(member.term.instance.constant, Replicated)
    text = member.text.partition("(")[0] if is_constant else member.text
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
