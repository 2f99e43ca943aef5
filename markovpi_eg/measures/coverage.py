"""Which instances the counts cover, and which shapes those can take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from markovpi_eg.engines.interface import Engine
from markovpi_eg.engines.window import Window
from markovpi_eg.language import limits
from markovpi_eg.language.lint import constants_called
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Call, Fault, Instance
from markovpi_eg.measures.instances import generic_call, special_calls
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.subjects import Constants, matches


class Lookalike(NamedTuple):
    """A counted instance that is congruent to a shape, at some names."""

    pattern: Constants
    instance: Instance
    # Whose body that is. None if any body will do: a constant that the model never calls can only describe a class.
    body_of: Instance | None


class Coverage:
    def __init__(self, patterns: Mapping[Constants, Position], window: Window, marking: Marking) -> None:
        self._patterns, self._window, self._marking = patterns, window, marking
        statements = window.definitions.statements
        self._called = constants_called([statements.init], statements)
        # A family that nothing calls, such as an alias made for a measure, is tried at the indices of the others.
        self._uncalled = {pattern.name: len(pattern.indices) for pattern in patterns if not pattern.instance}
        for instance in window.unfolded:
            if instance.constant in self._called:
                self._uncalled.pop(instance.constant, None)
        # Those near the edge of a window are in no state, and asking for them would move the edge.
        inside = [instance for instance, depth in window.unfolded.items() if depth >= limits.LOOKAHEAD]
        named = [pattern.instance for pattern in patterns if pattern.instance]
        named += [
            Instance(name, i.indices) for name, n in self._uncalled.items() for i in inside if len(i.indices) == n
        ]
        self._asked = {*inside, *named}
        self._matches = matches(patterns, dict.fromkeys([*window.unfolded, *named]))
        self._naming: dict[Instance, set[Constants]] = {}
        self._covering: dict[Instance, set[Constants]] = {}
        for pattern, instances in self._matches.items():
            for instance in instances:
                self._naming.setdefault(instance, set()).add(pattern)
                self._covering.setdefault(marking.resolved(instance), set()).add(pattern)
        self._unseen: dict[Constants, list[Instance]] = {}

    def covering(self, instance: Instance) -> frozenset[Constants]:
        """The counts that name an instance, or an alias of it."""
        return frozenset(self._covering.get(instance, ()))

    def counting(self, instance: Instance, lookalikes: list[Lookalike]) -> frozenset[Constants]:
        """The counts of a component that is at the instance. An alias may cover it at some names only."""
        by_shape = [pattern for pattern, _, body_of in lookalikes if body_of in (instance, None)]
        return frozenset(by_shape).union(self._naming.get(instance, ()))

    def lookalikes(self, engine: Engine, shapes: list[int]) -> dict[int, list[Lookalike]]:
        """Ask an engine that knows no marks, in one go, which counted instances can have these shapes."""
        window, body = engine.window, engine.window.definitions.body
        asked = [i for i in self._naming if i in self._asked and not isinstance(body(i), Fault)]
        calls = [generic_call(instance, window) for instance in asked]
        window.admit(calls)
        if with_names := [instance for instance in asked if window.needed(instance)]:
            components = [engine.shape_term(shape) for shape in dict.fromkeys(shapes)]
            window.admit(components)
            calls += special_calls(with_names, components, window)
        answers = engine.shapes(calls)
        self._check_visible(dict(zip(asked, answers, strict=False)))
        found: dict[int, list[Lookalike]] = {}
        for call, shape in zip(calls, answers, strict=True):
            if shape is not None:
                owner = self._marking.resolved(call.instance)
                is_own = owner.constant in self._called and self._marking.component_of(owner)
                found.setdefault(shape, []).extend(
                    Lookalike(pattern, call.instance, owner if is_own else None)
                    for pattern in sorted(self._naming[call.instance], key=str)
                )
        return found

    def warn(self) -> None:
        """Say which instances a wildcard leaves out."""
        for pattern, at in self._patterns.items():
            if pattern.name in self._uncalled and not pattern.instance:
                cause = (
                    f"nothing calls `{pattern.name}`, so it is counted only at the indices that other constants have"
                )
                at.warn(cause, f"For others, name them: `sum i in a..b: count({pattern.name}[i])`.")
            if zeros := self._unseen.get(pattern):
                cause = f"`{zeros[0]}` is 0, so it cannot be seen by a wildcard; the other instances are counted"
                at.warn(cause, f"To count it, name it with all its indices: `count({zeros[0]})`.")

    def _check_visible(self, shapes: dict[Instance, int | None]) -> None:
        """Among the instances that a wildcard matches, some may be 0, as at the end of a family."""
        for pattern, at in self._patterns.items():
            instances = [instance for instance in self._matches[pattern] if instance in shapes]
            unseen = self._unseen[pattern] = [instance for instance in instances if shapes[instance] is None]
            for instance in unseen:
                if not self._marking.bodies.is_zero(Call(instance, ())):
                    raise at.error(
                        f"`{instance}` does not unfold to one sum, so it cannot be seen in a congruence class",
                        f"Put an output beside it, as in `{pattern.name} = c<> | ...`, and use `count(c!)`.",
                    )
            if unseen and len(unseen) == len(instances):
                raise at.error(
                    f"each instance of `{pattern.name}` that this matches is 0, so it cannot be seen by a wildcard",
                    f"Name it with all its indices: `count({unseen[0]})`.",
                )
