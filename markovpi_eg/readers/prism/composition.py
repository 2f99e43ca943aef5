"""Which modules take an action together: by default all that have it, or else as `system ... endsystem` says."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Word
from markovpi_eg.readers.prism.parser import Composition


class Sync(NamedTuple):
    action: str  # as it is seen from outside; none if it is silent
    parts: tuple[tuple[str, str], ...]  # each module, with its own name for the action


class _Composed(NamedTuple):
    alphabet: set[str]  # An action may be in it with no sync left, and then blocks its partners.
    syncs: list[Sync]


def syncs_of(
    actions: Mapping[str, Collection[str]], systems: Sequence[tuple[Word | None, Composition]], end: Position
) -> list[Sync]:
    """`actions` has those of each module. The first system is the model's, and it may refer to the others."""
    named = {name.text: system for name, system in systems if name}
    unused, path = dict.fromkeys(actions), list[str]()

    def composed(node: Composition) -> _Composed:
        if node.kind == "module":
            return of_module(node, *node.names)
        if node.kind == "system":
            return of_system(node, *node.names)
        whole, *others = [composed(operand) for operand in node.operands]
        if node.kind == "rename":
            new = dict(node.names)
            syncs = [sync._replace(action=new.get(sync.action, sync.action)) for sync in whole.syncs]
            return _Composed({new.get(action, action) for action in whole.alphabet} - {""}, syncs)
        for other in others:
            shared = whole.alphabet & other.alphabet if node.kind == "||" else set(node.names)
            whole = _Composed(whole.alphabet | other.alphabet, _in_parallel(node.at, whole.syncs, other.syncs, shared))
        return whole

    def of_module(node: Composition, name: str) -> _Composed:
        if name not in unused:
            raise node.at.error(
                f"`{name}` stands twice in the system" if name in actions else f"there is no module `{name}`"
            )
        del unused[name]
        return _Composed(set(actions[name]) - {""}, [Sync(action, ((name, action),)) for action in actions[name]])

    def of_system(node: Composition, name: str) -> _Composed:
        if name not in named or name in path:
            raise node.at.error(f'the system "{name}" ' + ("refers to itself" if name in path else "is not defined"))
        path.append(name)
        return composed(named[name])

    modules = [Composition(end, "module", [], [name]) for name in actions]
    whole = composed(systems[0][1] if systems else Composition(end, "||", modules, []))
    for name in unused:
        raise systems[0][1].at.error(f"the system leaves out the module `{name}`")
    return whole.syncs


def _in_parallel(at: Position, left: list[Sync], right: list[Sync], shared: set[str]) -> list[Sync]:
    partners: dict[str, list[Sync]] = {}
    for sync in right:
        partners.setdefault(sync.action, []).append(sync)
    found = []
    for sync in left:
        joined = [Sync(sync.action, sync.parts + other.parts) for other in partners.get(sync.action, ())]
        found += joined if sync.action in shared else [sync]
        if len(found) > limits.COMBINATIONS:
            raise at.error(f"the modules combine in more ways than the limit, {limits.COMBINATIONS:,}")
    return found + [sync for sync in right if sync.action not in shared]
