"""The unguarded prefixes of a fragment, and what is left when they fire (the paper's Tables 4 and 5)."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.canonical.flattening import Flattener
from markovpi_eg.engines.canonical.sites import Component, Part, Scope, renamed
from markovpi_eg.language.terms import Call, Delay, Fault, Local, Mark, Name, NamedDelay, Prefix, Receive, Send

Port = tuple[Name, int]  # a channel and an arity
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
    summands, renaming = component.site.summands, component.renaming
    untimed = sum([summand.copies for summand in summands if not isinstance(summand.term, Delay | NamedDelay | Mark)])
    actions = []
    for summand in summands:
        environment = {name: renaming.get(value, value) for name, value in summand.environment.items()}
        actions.append(Action(summand.term, environment, copies * summand.copies, untimed == 1, path))
    return actions
