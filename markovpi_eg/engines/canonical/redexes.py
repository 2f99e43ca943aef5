"""The unguarded prefixes of a fragment, and what is left when they fire (the paper's Tables 4 and 5)."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.canonical.flattening import Flattener
from markovpi_eg.engines.canonical.sites import Component, FlatScope, Part, components_of, renamed
from markovpi_eg.language.terms import Action, Call, Fault, Local, Mark, Name, Port, Prefix, Rate, action_of, is_test

_Placed = tuple[Prefix | Fault | Mark | Call, dict[Name, Name], int]  # a summand, tested names and tested copies
# The scopes around a component, each with the position of the part that holds it.
_Path = tuple[tuple[FlatScope, int], ...]


class Capability(NamedTuple):
    """A summand of one copy of a component."""

    term: Prefix | Fault | Mark | Call
    environment: dict[Name, Name]  # from the term's free names to the fragment's
    multiplicity: int
    is_only_untimed: bool  # no other summand of the component is anything but a delay
    path: _Path

    @property
    def port(self) -> Port:
        term = self.term
        assert isinstance(term, Prefix)
        return self.environment.get(channel := term.channel, channel), term.arity

    @property
    def ports(self) -> list[Port]:
        """Those of a joint input."""
        assert isinstance(self.term, Prefix)
        return [(self.environment.get(channel, channel), arity) for channel, arity in self.term.ports]

    @property
    def weight(self) -> Rate | None:
        assert isinstance(self.term, Prefix)
        return self.term.rate

    @property
    def message(self) -> tuple[Name, ...]:
        assert isinstance(self.term, Prefix)
        return tuple([self.environment.get(name, name) for name in self.term.message])

    def rest(self) -> FlatScope:
        """All but the component that acts."""
        rest = FlatScope([], [])
        for scope, position in self.path:
            part, copies = scope.parts[position]
            rest.names.extend(scope.names)
            rest.parts.extend(scope.parts[:position] + [(part, copies - 1)] * (copies > 1))
            rest.parts.extend(scope.parts[position + 1 :])
        return rest

    def then(self, flattener: Flattener, message: tuple[Name, ...] = ()) -> FlatScope:
        term, environment = self.term, self.environment
        assert isinstance(term, Prefix)
        if term.binds:
            environment = environment | dict(zip(term.binds, message, strict=True))
        return flattener.scope(term.then, environment)


def capabilities_of(fragment: Part) -> list[Capability]:
    """The capabilities of one copy of a fragment. Its private names are fresh, so that it can meet another copy."""
    return _capabilities(FlatScope([], [(fragment, 1)]), None)


def partners_in(rest: FlatScope, port: Port) -> list[Capability]:
    """The inputs that can take an output, in what is left beside that output."""
    return [
        capability for capability in _capabilities(rest, port[0]) if is_input(capability) and capability.port == port
    ]


def outputs_in(scope: FlatScope, port: Port) -> list[Capability]:
    found = _capabilities(scope, port[0])
    return [
        capability for capability in found if action_of(capability.term) is Action.OUTPUT and capability.port == port
    ]


def is_input(capability: Capability) -> bool:
    return action_of(capability.term) is Action.INPUT


def is_offered_output(capability: Capability) -> bool:
    return action_of(capability.term) is Action.OUTPUT and isinstance(capability.port[0], str)


def beside(*scopes: FlatScope) -> FlatScope:
    """Scopes side by side, with the names of each extruded over all."""
    names = [name for scope in scopes for name in scope.names]
    return FlatScope(names, [part for scope in scopes for part in scope.parts])


def _capabilities(whole: FlatScope, channel: Name | None) -> list[Capability]:
    """Each population is opened once, as tested copies act alike. Components that cannot know `channel` are skipped."""
    capabilities: list[Capability] = []
    opened: list[tuple[FlatScope, _Path, int]] = [(whole, (), 1)]
    for scope, above, weight in opened:
        for position, (part, copies) in enumerate(scope.parts):
            path = (*above, (scope, position))
            if isinstance(part, FlatScope):
                copy = renamed(part, {})
                assert isinstance(copy, FlatScope)
                opened.append((copy, path, weight * copies))
            elif not isinstance(channel, Local) or channel in part.names:
                capabilities += _component_capabilities(part, path, weight * copies)
    return capabilities


def _component_capabilities(component: Component, path: _Path, copies: int) -> list[Capability]:
    summands = _summands(component)
    untimed = sum(
        [count for term, _, count in summands if action_of(term) is not Action.DELAY and not isinstance(term, Mark)]
    )
    return [Capability(term, environment, copies * count, untimed == 1, path) for term, environment, count in summands]


def _summands(component: Component) -> list[_Placed]:
    """Any test that the law `match` has left compares two different names, so only a mismatch lets a summand act."""
    found: list[_Placed] = []
    renaming = component.renaming
    for term, names, copies, then in component.site.summands:
        if not is_test(term):
            found.append((term, {name: renaming.get(value, value) for name, value in names.items()}, copies))
        elif term.action is Action.MISMATCH:
            for inner, _ in components_of(then):
                for tested, names, count in _summands(inner):
                    found.append((tested, {name: renaming.get(v, v) for name, v in names.items()}, copies * count))
    return found
