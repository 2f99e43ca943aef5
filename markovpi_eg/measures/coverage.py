"""Which instances the counts cover, and which shapes those can take."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from markovpi_eg.engines.interface import Classifier
from markovpi_eg.engines.window import Window
from markovpi_eg.language import limits
from markovpi_eg.language.lint import constants_called
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Call, Fault, Instance, Replicated
from markovpi_eg.measures.instances import generic_call, special_calls
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.sources import Source
from markovpi_eg.measures.subjects import Constants, Count, Level, Naming, Pattern, Summed, written_as

_MOST_WARNINGS = 20


class Lookalike(NamedTuple):
    """A counted instance that is congruent to a shape, at some names."""

    pattern: Count
    instance: Instance
    # Whose body that is. None if any body will do: a constant that the model never calls can only describe a class.
    body_of: Instance | None


class Coverage:
    def __init__(self, patterns: Mapping[Pattern, Position], window: Window, marking: Marking) -> None:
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
        self._matches: dict[Pattern, list[Instance]] = {pattern: [] for pattern in patterns}
        self._naming: dict[Instance, set[Count]] = {}
        self._covering: dict[Instance, set[Count]] = {}
        naming = Naming(patterns)
        for instance in dict.fromkeys([*window.unfolded, *named]):
            for count in naming(instance):
                resolved = marking.resolved(instance)
                if isinstance(count, Level) and resolved != instance and resolved.constant == instance.constant:
                    continue  # a component is at the instance that it unfolds to
                self._matches[written_as(count)].append(instance)
                self._naming.setdefault(instance, set()).add(count)
                self._covering.setdefault(resolved, set()).add(count)
        self._unseen: dict[Pattern, list[Instance]] = {}

    def covering(self, instance: Instance) -> frozenset[Count]:
        """The counts that name an instance, or an alias of it."""
        return frozenset(self._covering.get(instance, ()))

    def counting(self, instance: Instance, lookalikes: list[Lookalike]) -> frozenset[Count]:
        """The counts of a component that is at the instance. An alias may cover it at some names only."""
        by_shape = [pattern for pattern, _, body_of in lookalikes if body_of in (instance, None)]
        return frozenset(by_shape).union(self._naming.get(instance, ()))

    @property
    def counted(self) -> list[Instance]:
        """The instances that are named, and may be in a state."""
        body = self._marking.plain.body
        return [
            instance for instance in self._naming if instance in self._asked and not isinstance(body(instance), Fault)
        ]

    def complexes(self) -> list[tuple[Constants, Instance]]:
        """The counted instances that unfold to one restriction."""
        return [
            (count, instance)
            for instance in self.counted
            for count in self._naming[instance]
            if isinstance(count, Constants) and self._marking.is_complex(instance)
        ]

    def as_lookalike(self, instance: Instance) -> list[Lookalike]:
        owner = self._marking.resolved(instance)
        is_called = owner.constant in self._called or isinstance(owner.constant, Replicated)
        is_own = is_called and self._marking.component_of(owner)
        return [Lookalike(p, instance, owner if is_own else None) for p in sorted(self._naming[instance], key=str)]

    def lookalikes(self, engine: Classifier, shapes: list[int], among: list[Instance]) -> dict[int, list[Lookalike]]:
        """Ask an engine that knows no marks, in one go, which of some counted instances can have these shapes."""
        window = engine.window
        calls = [generic_call(instance, window) for instance in among]
        window.admit(calls)
        if with_names := [instance for instance in among if window.needed(instance)]:
            components = [engine.shape_term(shape) for shape in dict.fromkeys(shapes)]
            window.admit(components)
            calls += special_calls(with_names, components, window)
        found: dict[int, list[Lookalike]] = {}
        for call, shape in zip(calls, engine.shapes(calls), strict=True):
            if shape is not None:
                found.setdefault(shape, []).extend(self.as_lookalike(call.instance))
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

    def check_visible(self, engine: Callable[[], Classifier]) -> None:
        """Among the instances that a wildcard matches, some may be 0, as at the end of a family."""
        marking, listed = self._marking, self.counted
        counted, hidden = set(listed), [i for i in listed if not marking.component_of(marking.resolved(i))]
        invisible = set(hidden)
        # Only an engine without marks knows whether a restriction is dropped with an argument.
        if asked := [instance for instance in hidden if not marking.bodies.is_zero(Call(instance, ()))]:
            shapes = engine().shapes([generic_call(instance, self._window) for instance in asked])
            invisible -= {instance for instance, shape in zip(asked, shapes, strict=True) if shape is not None}
        for pattern, at in self._patterns.items():
            instances = [instance for instance in self._matches[pattern] if instance in counted]
            is_sum = isinstance(pattern, Summed)
            unseen = [i for i in instances if i in invisible and (is_sum or not marking.is_complex(i))]
            for instance in unseen:
                if not marking.bodies.is_zero(Call(instance, ())):
                    whole = "one sum" if is_sum else "one sum, nor to one restriction"
                    raise at.error(
                        f"`{instance}` does not unfold to {whole}, so it cannot be seen in a congruence class",
                        f"Put an output beside it, as in `{pattern.name} = c<> | ...`, and use `count(c!)`.",
                    )
            self._unseen[pattern] = [] if is_sum else unseen
            if isinstance(pattern, Summed):
                self._check_aliases(pattern, at)
            elif unseen and len(unseen) == len(instances):
                raise at.error(
                    f"each instance of `{pattern.name}` that this matches is 0, so it cannot be seen by a wildcard",
                    f"Name it with all its indices: `count({unseen[0]})`.",
                )

    def _check_aliases(self, summed: Summed, at: Position) -> None:
        first: dict[Instance, Instance] = {}
        for alias in [instance for instance in self._window.unfolded if instance.constant == summed.name]:
            body = self._marking.resolved(alias)
            if body.constant != summed.name and not self._marking.bodies.is_zero(Call(body, ())):
                other = first.setdefault(body, alias)
                if summed.level(other.indices) != summed.level(alias.indices):
                    cause = f"`{other}` and `{alias}` are both just `{body}`, so this sum cannot tell them apart"
                    raise at.error(cause, f"Give `{summed.name}` a body of its own there.")


class Strangers:
    """Says what is counted only because it is congruent."""

    def __init__(self, marking: Marking) -> None:
        self._marking = marking
        self._warned: set[object] = set()

    def warn(self, source: Source, found: list[Lookalike], patterns: Mapping[Pattern, Position]) -> None:
        for pattern, instance, body_of in found if source.places or source.instances else ():
            for place in source.places:
                cause = f"this term is congruent to `{instance}`, so `{pattern}` counts it"
                fix = "If that is meant, call the constant here. If not, give the term a constant of its own."
                self._warn(place, place, cause, fix)
            for twin in source.instances if body_of is None else ():
                if twin != self._marking.resolved(instance):
                    cause = f"`{twin}` is congruent to `{instance}`, so this counts it"
                    fix = f"Since nothing calls `{instance.constant}`, it stands for all that is congruent to it."
                    self._warn((instance.constant, twin.constant), patterns[written_as(pattern)], cause, fix)

    def _warn(self, subject: object, at: Position, cause: str, fix: str) -> None:
        if subject not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(subject)
            at.warn(cause, fix)
