"""The unguarded prefixes of a fragment, and what is left when they fire (the paper's Tables 4 and 5)."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.canonical.flattening import Flattener
from markovpi_eg.engines.canonical.sites import Component, Part, Scope, components_of, renamed
from markovpi_eg.language.terms import Call, Delay, Fault, Local, Mark, Match, Name, NamedDelay, Prefix, Receive, Send

Port = tuple[Name, int]  # a channel and an arity
_Placed = tuple[Prefix | Fault | Mark | Call, dict[Name, Name], int]  # a summand, its names and its copies
_Path = tuple[tuple[Scope, int], ...]  # the scopes around a component, each with the position of the part that holds it


class Action(NamedTuple):
    """A summand of one copy of a component."""

    term: Prefix | Fault | Mark | Call
    environment: dict[Name, Name]  # from the term's free names to the fragment's
    multiplicity: int
    is_only_untimed: bool  # no other summand of the component is anything but a delay
    path: _Path

    @property
    def port(self) -> Port:
        term = self.term
        assert isinstance(term, Send | Receive)
        arity = len(term.message if isinstance(term, Send) else term.names)
        return self.environment.get(term.channel, term.channel), arity

    @property
    def message(self) -> tuple[Name, ...]:
        assert isinstance(self.term, Send)
        return tuple([self.environment.get(name, name) for name in self.term.message])

    def rest(self) -> Scope:
        """All but the component that acts."""
        rest = Scope([], [])
        for scope, position in self.path:
            part, copies = scope.parts[position]
            rest.names.extend(scope.names)
            rest.parts.extend(scope.parts[:position] + [(part, copies - 1)] * (copies > 1))
            rest.parts.extend(scope.parts[position + 1 :])
        return rest

    def then(self, flattener: Flattener, message: tuple[Name, ...] = ()) -> Scope:
        term, environment = self.term, self.environment
        assert isinstance(term, Prefix)
        if isinstance(term, Receive):
            environment = environment | dict(zip(term.names, message, strict=True))
        return flattener.scope(term.then, environment)


def actions_of(fragment: Part) -> list[Action]:
    """The actions of one copy of a fragment. Its private names are fresh, so that it can meet another copy."""
    return _actions(Scope([], [(fragment, 1)]), None)


def partners_in(rest: Scope, port: Port) -> list[Action]:
    """The inputs that can take an output, in what is left beside that output."""
    return [action for action in _actions(rest, port[0]) if is_input(action) and action.port == port]


def is_input(action: Action) -> bool:
    return isinstance(action.term, Receive)


def is_offered_output(action: Action) -> bool:
    return isinstance(action.term, Send) and isinstance(action.port[0], str)


def beside(*scopes: Scope) -> Scope:
    """Scopes side by side, with the names of each extruded over all."""
    names = [name for scope in scopes for name in scope.names]
    return Scope(names, [part for scope in scopes for part in scope.parts])


def _actions(whole: Scope, channel: Name | None) -> list[Action]:
    """Each population is opened once, as its copies act alike. Components that cannot know `channel` are skipped."""
    actions: list[Action] = []
    opened: list[tuple[Scope, _Path, int]] = [(whole, (), 1)]
    for scope, above, weight in opened:
        for position, (part, copies) in enumerate(scope.parts):
            path = (*above, (scope, position))
            if isinstance(part, Scope):
                copy = renamed(part, {})
                assert isinstance(copy, Scope)
                opened.append((copy, path, weight * copies))
            elif not isinstance(channel, Local) or channel in part.names:
                actions += _component_actions(part, path, weight * copies)
    return actions


def _component_actions(component: Component, path: _Path, copies: int) -> list[Action]:
    summands = _summands(component)
    untimed = sum([count for term, _, count in summands if not isinstance(term, Delay | NamedDelay | Mark)])
    return [Action(term, environment, copies * count, untimed == 1, path) for term, environment, count in summands]


def _summands(component: Component) -> list[_Placed]:
    """A match that the law has left is between two names. So it fails, and a mismatch holds."""
    found: list[_Placed] = []
    renaming = component.renaming
    for term, names, copies, then in component.site.summands:
        if not isinstance(term, Match):
            found.append((term, {name: renaming.get(value, value) for name, value in names.items()}, copies))
        elif term.is_mismatch:
            for inner, _ in components_of(then):
                for its, names, count in _summands(inner):
                    found.append((its, {name: renaming.get(v, v) for name, v in names.items()}, copies * count))
    return found
