"""What each fragment adds to a `count`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

from markovpi_eg.errors import ModelWarning
from markovpi_eg.language import limits
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Call, Fault, Instance, Name, restricted
from markovpi_eg.measures.instances import generic_call, special_calls
from markovpi_eg.statespace.table import Table


class Constants(NamedTuple):
    name: str
    indices: tuple[int | None, ...]  # None stands for any


class Offers(NamedTuple):
    channel: Name
    outputs: bool


Counted = Constants | Offers
Weights = dict[int, int]  # by fragment


def find_weights(table: Table, counted: Mapping[Counted, Position]) -> dict[Counted, Weights]:
    weights: dict[Counted, Weights] = {subject: {} for subject in counted}
    if any(isinstance(subject, Offers) for subject in counted):
        for fragment, row in table.rows.items():
            for outputs, offers in ((True, row.moves.outputs), (False, row.moves.inputs)):
                for offer in offers:
                    if (found := weights.get(Offers(offer.channel, outputs))) is not None:
                        found[fragment] = found.get(fragment, 0) + offer.multiplicity
    if patterns := {subject: at for subject, at in counted.items() if isinstance(subject, Constants)}:
        shapes = _Census(table, patterns).shapes()
        holders: dict[int, list[tuple[int, int]]] = {}
        for fragment in table.rows:
            for shape, copies in table.engine.components(fragment):
                holders.setdefault(shape, []).append((fragment, copies))
        for pattern in patterns:
            found = weights[pattern]
            for fragment, copies in (holder for shape in shapes[pattern] for holder in holders.get(shape, ())):
                found[fragment] = found.get(fragment, 0) + copies
    return weights


class _Census:
    """Asks the engine, in one go, for the shapes of the counted instances and of those that could be their twins."""

    def __init__(self, table: Table, patterns: Mapping[Constants, Position]) -> None:
        self._table, self._patterns = table, patterns
        self._window = window = table.engine.window
        definitions = window.definitions.statements.definitions
        # Those near the edge of a window are in no state, and asking for them would move the edge.
        called = [instance for instance, depth in window.unfolded.items() if depth >= limits.LOOKAHEAD]
        written = [Instance(name, ()) for name, definition in definitions.items() if not definition.indices]
        written += [Instance(p.name, cast("tuple[int, ...]", p.indices)) for p in patterns if None not in p.indices]
        # A constant that nothing calls, such as an alias made for a measure, is tried at the indices of the others.
        self._uncalled = {p.name: len(p.indices) for p in patterns if None in p.indices}
        for instance in called:
            self._uncalled.pop(instance.constant, None)
        written += [
            Instance(name, i.indices) for name, n in self._uncalled.items() for i in called if len(i.indices) == n
        ]
        window.admit(generic_call(instance, window) for instance in written)
        self._known = [i for i in dict.fromkeys(called + written) if not isinstance(window.definitions.body(i), Fault)]
        self._matches = _matches(patterns, self._known)

    def shapes(self) -> dict[Constants, set[int]]:
        engine, window = self._table.engine, self._window
        calls = [generic_call(instance, window) for instance in self._known]
        counted = dict.fromkeys(instance for instances in self._matches.values() for instance in instances)
        if named := [instance for instance in counted if window.needed(instance)]:
            present = dict.fromkeys(shape for fragment in self._table.rows for shape, _ in engine.components(fragment))
            components = [engine.shape_term(shape) for shape in present]
            window.admit(components)
            calls += special_calls(named, components, window)
        shapes_of: dict[Instance, list[int | None]] = {}
        for call, shape in zip(calls, engine.shapes(calls), strict=True):
            shapes_of.setdefault(call.instance, []).append(shape)
        found = {}
        for pattern, at in self._patterns.items():
            self._check_visible(pattern, at, [i for i in self._matches[pattern] if shapes_of[i][0] is None])
            found[pattern] = {s for instance in self._matches[pattern] for s in shapes_of[instance] if s is not None}
        self._warn_of_twins(shapes_of)
        return found

    def _check_visible(self, pattern: Constants, at: Position, unseen: list[Instance]) -> None:
        """Among the instances that a wildcard matches, some may be 0, as at the end of a family."""
        if pattern.name in self._uncalled and None in pattern.indices:
            cause = f"nothing calls `{pattern.name}`, so it is counted only at the indices that other constants have"
            _warn(at, cause, f"For others, name them: `sum i in a..b: count({pattern.name}[i])`.")
        if not unseen:
            return
        cause = f"`{unseen[0]}` does not unfold to one non-empty sum, so it cannot be seen in a congruence class"
        fix = f"Mark it with an output, as in `{pattern.name} = c<>`, and use `count(c!)`."
        closed = [restricted(self._window.free(call), call) for call in [generic_call(i, self._window) for i in unseen]]
        if len(unseen) == len(self._matches[pattern]) or any(self._table.engine.states(closed)):
            raise at.error(cause, fix)
        _warn(at, f"{cause}; the other instances are counted", fix)

    def _warn_of_twins(self, shapes_of: dict[Instance, list[int | None]]) -> None:
        owners: dict[int | None, list[Instance]] = {}
        for instance, shapes in shapes_of.items():
            if not isinstance(self._window.definitions.body(instance), Call):
                owners.setdefault(shapes[0], []).append(instance)
        warned = set()
        for pattern, at in self._patterns.items():
            meant = set(self._matches[pattern])
            by_shape = {shape: instance for instance in self._matches[pattern] for shape in shapes_of[instance]}
            for shape, instance in by_shape.items():
                for twin in owners.get(shape, ()):
                    if twin not in meant and (pair := (instance.constant, twin.constant)) not in warned:
                        warned.add(pair)
                        cause = f"`{twin}` is congruent to `{instance}`, so this counts both"
                        _warn(at, cause, "To tell them apart, give one a summand `c<>` of its own.")


def _warn(at: Position, cause: str, fix: str) -> None:
    warnings.warn(str(at.error(cause, fix)), ModelWarning, stacklevel=2)


def _matches(patterns: Iterable[Constants], instances: list[Instance]) -> dict[Constants, list[Instance]]:
    matches: dict[Constants, list[Instance]] = {pattern: [] for pattern in patterns}
    masks: dict[str, dict[tuple[bool, ...], None]] = {}
    for pattern in matches:
        masks.setdefault(pattern.name, {})[tuple([index is None for index in pattern.indices])] = None
    for instance in instances:
        for mask in masks.get(instance.constant, ()):
            masked = tuple([None if is_any else index for is_any, index in zip(mask, instance.indices, strict=True)])
            if (found := matches.get(Constants(instance.constant, masked))) is not None:
                found.append(instance)
    return matches
