"""Which counts cover a component. This is the one place that decides it.

A component's *owner* is the instance whose body it is. One that is written inline has none. A count covers a component
if it names the owner, or if it names a *lookalike*, an instance that is congruent to the component at these names,
whose body is not somebody else's. In

    A = a<>;  B(x) = x<>;  Red = B(a);  init A | B(a) | a<>;

A, `B(a)` and Red are lookalikes of all three components. `count(A)` covers the first and the last, but not B's body.
`count(Red)` covers the last two.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from markovpi_eg.engines.interface import Classifier
from markovpi_eg.engines.window import Window
from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Fault, Instance, Replicated
from markovpi_eg.measures.arguments import generic_call, special_calls
from markovpi_eg.measures.subjects import Count, Level, Naming, Pattern
from markovpi_eg.measures.unmarked import Unmarked


class Lookalike(NamedTuple):
    """A counted instance that is congruent to a shape, at some names."""

    counted_by: Count
    instance: Instance
    # Whose body that is. None if any body will do: a constant that the model never calls can only describe a class.
    body_of: Instance | None


class ShapeSource(NamedTuple):
    """Where the components of one shape are written, and what they are congruent to."""

    owners: list[Instance]
    places: list[Position]  # These are written inline.
    lookalikes: list[Lookalike]


class Coverage:
    """What some patterns cover among the instances that a window has unfolded so far."""

    def __init__(self, patterns: Mapping[Pattern, Position], window: Window, unmarked: Unmarked) -> None:
        self.patterns, self.window, self.unmarked = patterns, window, unmarked
        self._naming, statements = Naming(patterns), window.definitions.statements
        # A family that nothing calls, such as an alias made for a measure, is tried at the indices of the others.
        called = {instance.constant for instance in window.unfolded} & statements.called
        self.uncalled = dict.fromkeys([p.name for p in patterns if not p.instance and p.name not in called])
        # Instances near the edge of a window are in no state, and asking about them would move the edge.
        inside = [instance for instance, depth in window.unfolded.items() if depth >= limits.LOOKAHEAD]
        named = [pattern.instance for pattern in patterns if pattern.instance]
        for name in self.uncalled:
            named += [Instance(name, indices) for _, indices in inside if statements.definitions[name].takes(indices)]
        may_be_held = {*inside, *named}

        self.counted: dict[Instance, list[Count]] = {}  # the named instances that a state may hold
        self._with_aliases: dict[Instance, set[Count]] = {}
        for instance in dict.fromkeys([*window.unfolded, *named]):
            if counts := self._counts_naming(instance):
                self._with_aliases.setdefault(unmarked.bodies.resolved(instance), set()).update(counts)
                if instance in may_be_held and not isinstance(unmarked.definitions.body(instance), Fault):
                    self.counted[instance] = sorted(counts, key=str)
        self.tried: set[Instance] = set()  # The engine has been asked about these.
        self._lookalikes: dict[int, dict[Lookalike, None]] = {}

    def counts(self, owner: Instance | None, lookalikes: list[Lookalike]) -> frozenset[Count]:
        """The counts that cover a component."""
        if owner is None:
            return frozenset([count for count, _, _ in lookalikes])
        return self._naming(owner).union([count for count, _, body_of in lookalikes if body_of in (owner, None)])

    def counts_with_aliases(self, owner: Instance) -> frozenset[Count]:
        """The counts that name an instance or an alias of it, though an alias may cover it at some names only."""
        return frozenset(self._with_aliases.get(owner, ()))

    def as_lookalikes(self, instance: Instance) -> list[Lookalike]:
        owner = self.unmarked.bodies.resolved(instance)
        called = self.window.definitions.statements.called
        is_called = owner.constant in called or isinstance(owner.constant, Replicated)
        body_of = owner if is_called and self.unmarked.bodies.component_of(owner) else None
        return [Lookalike(count, instance, body_of) for count in self.counted[instance]]

    def lookalikes(
        self, engine: Classifier, shapes: list[int], among: Collection[Instance]
    ) -> dict[int, list[Lookalike]]:
        """Which of some counted instances can have these shapes. It is always the same engine, which knows no marks."""
        window = engine.window
        calls = [generic_call(instance, window) for instance in among if instance not in self.tried]
        window.admit(calls)
        if with_names := [instance for instance in among if window.needed(instance)]:
            components = [engine.shape_term(shape) for shape in dict.fromkeys(shapes)]
            window.admit(components)
            calls += special_calls(with_names, components, window)
        for call, shape in zip(calls, engine.shapes(calls) if calls else (), strict=True):
            self.tried.add(call.instance)
            if shape is not None:
                self._lookalikes.setdefault(shape, {}).update(dict.fromkeys(self.as_lookalikes(call.instance)))
        return {shape: list(self._lookalikes.get(shape, ())) for shape in shapes}

    def _counts_naming(self, instance: Instance) -> list[Count]:
        """A sum over a family takes an alias within that family as the instance that it unfolds to."""
        return [
            count
            for count in self._naming(instance)
            if not (isinstance(count, Level) and self.unmarked.bodies.is_alias_in_family(instance))
        ]
