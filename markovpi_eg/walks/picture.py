"""A scene as a graph: its members, linked to the names that they hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from markovpi_eg.engines.labelled import Input, Output
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.printer import names_in, shortened
from markovpi_eg.language.terms import Call, Name, Replicated
from markovpi_eg.scenes.scene import Member, OpenName, Scene
from markovpi_eg.scenes.stage import Stage
from markovpi_eg.walks.layout import Places, laid_out

_MOST_NODES, _LONGEST_LABEL = 200, 20


@dataclass(frozen=True)
class Picture:
    nodes: dict[str, dict[str, Any]]
    links: dict[tuple[str, str], str]  # from a member to a name: "output", "input", "both" or "known"
    places: Places
    frame: tuple[float, float, float, float]  # left, top, right and bottom. Along a walk it only grows.
    hidden: int  # members

    def as_json(self) -> dict[str, Any]:
        nodes = [{"id": key, "at": self.places[key], **node} for key, node in self.nodes.items()]
        links = [{"member": member, "name": name, "use": use} for (member, name), use in self.links.items()]
        return {"nodes": nodes, "links": links, "frame": self.frame, "hidden": self.hidden}


def node_of(member: Member) -> str:
    return f"member {member.identity}"


def picture_of(scene: Scene, stage: Stage, last: Picture | None) -> Picture:
    """What has the same links as in the last picture stays near its place."""
    nodes: dict[str, dict[str, Any]] = {}
    links: dict[tuple[str, str], str] = {}
    hints, drawn = dict(last.places) if last else {}, 0
    for member in scene.members:
        uses = _uses(member, stage)
        if len(nodes.keys() | map(_node_of_name, uses)) >= _MOST_NODES:
            continue
        drawn += 1
        key = node_of(member)
        nodes[key] = {
            "kind": "member",
            "label": _label(member),
            "copies": member.copies,
            "text": shortened(member.text),
        }
        if key not in hints and (origin := hints.get(f"member {member.parent}")):
            hints[key] = origin
        for name, use in uses.items():
            nodes.setdefault(_node_of_name(name), _described(name, stage))
            links[key, _node_of_name(name)] = use
    if last and nodes.keys() <= last.nodes.keys() and links.keys() <= last.links.keys():
        places = {key: last.places[key] for key in nodes}
    else:
        places = laid_out(list(nodes), links, hints, _kept(nodes, links, last) if last else set())
    corners = [*places.values(), *([last.frame[:2], last.frame[2:]] if last else [])] or [(0.0, 0.0)]
    xs, ys = zip(*corners, strict=True)
    return Picture(nodes, links, places, (min(xs), min(ys), max(xs), max(ys)), len(scene.members) - drawn)


def _kept(nodes: dict[str, dict[str, Any]], links: dict[tuple[str, str], str], last: Picture) -> set[str]:
    """A member that has none of its former names has moved elsewhere."""
    linked, faithful = {member for member, _ in links}, {member for member, _ in links.keys() & last.links.keys()}
    return (nodes.keys() & last.nodes.keys()) - (linked - faithful)


def _uses(member: Member, stage: Stage) -> dict[Name, str]:
    uses: dict[Name, str] = {name: "known" for name in names_in(member.term) if isinstance(name, str | OpenName)}
    for transition in stage.transitions(member):
        if isinstance(label := transition.label, Output | Input):
            use = "output" if isinstance(label, Output) else "input"
            uses[label.channel] = use if uses.get(label.channel, "known") in ("known", use) else "both"
    return uses


def _node_of_name(name: Name) -> str:
    return f"global {name}" if isinstance(name, str) else f"private {name.spelling}"


def _described(name: Name, stage: Stage) -> dict[str, Any]:
    kind, _, label = _node_of_name(name).partition(" ")
    rate = stage.definitions.rate_of(name)
    return {"kind": kind, "label": label, "text": label if rate is None else f"{label} @ {show_number(rate)}"}


def _label(member: Member) -> str:
    """The links stand for a constant's arguments."""
    is_constant = isinstance(member.term, Call) and not isinstance(member.term.instance.constant, Replicated)
    text = member.text.partition("(")[0] if is_constant else member.text
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
