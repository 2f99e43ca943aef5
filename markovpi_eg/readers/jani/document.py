"""JSON whose objects know their places, and refuse what JANI's schema does not have."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any, NoReturn, TypeVar

from markovpi_eg.language import limits
from markovpi_eg.language.arithmetic import read_number
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position, Source

Kind = TypeVar("Kind")

_UP_TO_A_BRACKET = re.compile(r'(?:[^"{}\[\]]++|"(?:[^"\\]++|\\.)*+")*+[{}\[\]]', re.DOTALL)


class Node(dict[str, Any]):
    """An object. Each getter checks the kind of what it finds."""

    __slots__ = ("at",)
    at: Position

    def only(self, *keys: str) -> Node:
        """Keys that start with `x-` are tools' own notes."""
        for key in self:
            if key not in keys and key != "comment" and not key.startswith("x-"):
                raise self.at.error(f"`{key}` is not supported here", did_you_mean(key, keys))
        return self

    def needed(self, key: str) -> Any:
        if key not in self:
            raise self.at.error(f"`{key}` is missing here")
        return self[key]

    def text(self, key: str, default: str | None = None) -> str:
        return default if default is not None and key not in self else self._of(key, self.needed(key), str, "a name")

    def flag(self, key: str) -> bool:
        return self._of(key, self.get(key, False), bool, "true or false")

    def node(self, key: str) -> Node:
        return self._of(key, self.needed(key), Node, "an object")

    def listed(self, key: str) -> list[Any]:
        """One that is left out is empty."""
        return self._of(key, self.get(key, []), list, "a list")

    def texts(self, key: str) -> list[str]:
        return [self._of(key, item, str, "a list of names") for item in self.listed(key)]

    def nodes(self, key: str, *keys: str) -> list[Node]:
        return [self._of(key, item, Node, "a list of objects").only(*keys) for item in self.listed(key)]

    def named(self, key: str, *keys: str) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for node in self.nodes(key, "name", *keys):
            if found.setdefault(node.text("name"), node) is not node:
                raise node.at.error(f"`{node['name']}` is declared twice", "Rename one.")
        return found

    def _of(self, key: str, value: object, kind: type[Kind], described: str) -> Kind:
        if not isinstance(value, kind):
            raise self.at.error(f"`{key}` should be {described}")
        return value


def read_document(source: Source) -> Node:
    """The decoder finishes objects in the order of their closing braces, which is how they get their places."""
    starts, top = iter(_starts_of_objects(source)), Position(source, 0)

    def node_of(pairs: list[tuple[str, Any]]) -> Node:
        node = Node(pairs)
        node.at = Position(source, next(starts))
        if len(node) < len(pairs):
            ((key, _),) = Counter([key for key, _ in pairs]).most_common(1)
            raise node.at.error(f"`{key}` stands twice here")
        return node

    def number(text: str) -> object:
        return int(text) if len(text) < 19 and text.isdigit() else read_number(text, top)

    def refuse(text: str) -> NoReturn:
        raise top.error(f"`{text}` is no number")

    try:
        found = json.loads(
            source.text, object_pairs_hook=node_of, parse_int=number, parse_float=number, parse_constant=refuse
        )
    except json.JSONDecodeError as error:
        cause = error.msg[0].lower() + error.msg[1:].removesuffix(" at")
        raise Position(source, error.pos).error(f"this is not JSON: {cause}") from None
    if not (isinstance(found, Node) and "jani-version" in found):
        raise top.error("this is no JANI model, which is an object with a `jani-version`")
    return found


def _starts_of_objects(source: Source) -> list[int]:
    text, end = source.text, 0
    starts, opened = list[int](), list[int]()
    while found := _UP_TO_A_BRACKET.match(text, end):
        end = found.end()
        if text[end - 1] in "{[":
            opened.append(end - 1)
            if len(opened) > limits.NESTING:
                raise Position(source, end - 1).error(f"brackets nest past the limit of {limits.NESTING:,}")
        elif opened and text[start := opened.pop()] == "{":
            starts.append(start)
    return starts
