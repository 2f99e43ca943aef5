"""The arguments with which a constant could be congruent to a component, other than all distinct and private.

`count(A)` takes A "with any names", so `a<>` counts for `A(x) = x<>` even if nothing calls `A(a)`. Trying every name
in every place would cost too much. But a parameter can only become a name that the component uses in the same way.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from markovpi_eg.engines.matched_names import Pattern
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import LimitError
from markovpi_eg.language.terms import Action, Call, Instance, Local, Name, New, Prefix, Term, subterms

# How a name is used: the action and the arity of a prefix, and the name's position in it. None is for an argument.
_Role = tuple[Action, int, int] | None
_FirstUse = tuple[_Role, float]  # The number is its depth in prefixes.

_BOUND = Local("bound")
_MOST_PATTERNS = 10_000


def generic_call(instance: Instance, window: Window) -> Call:
    """The call whose arguments are all distinct and private."""
    return Call(instance, window.definitions.parameters_of(instance))


def may_be_argument(name: Name) -> bool:
    """The kernel shows the e-graph an instance of its own as an output on `#1` or the like, which is no channel."""
    return isinstance(name, Local) or not name.startswith("#")


def special_calls(instances: list[Instance], components: list[Term], window: Window) -> list[Call]:
    """Calls of the instances, with each list of equal or global arguments that could make one of the components."""
    slots = [len(window.free(component)) for component in components]
    fewest = min(slots, default=0)
    patterns: dict[tuple[_FirstUse, ...], dict[Pattern, None]] = {}
    by_component = {component: _FirstUses(component, window) for component in components}
    calls = []
    for instance in instances:
        needed = window.needed(instance)
        if len(needed) <= fewest:
            continue
        call = generic_call(instance, window)
        uses = _first_uses(call, [call.arguments[position] for position in needed], window)
        if uses not in patterns:
            narrower = [component for component, count in zip(components, slots, strict=True) if count < len(needed)]
            patterns[uses] = dict.fromkeys(
                p for component in narrower for p in _patterns(instance, uses, by_component[component])
            )
        for pattern in patterns[uses]:
            arguments = list(call.arguments)
            for position, name in zip(needed, pattern, strict=True):
                arguments[position] = name if isinstance(name, str) else call.arguments[needed[name]]
            calls.append(Call(instance, tuple(arguments)))
    return calls


class PossibleArguments:
    """The names with which constants could be a part of a term."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._roles: dict[Instance, list[_Role]] = {}

    def calls(self, instances: list[Instance], whole: Term, most: int) -> list[Call]:
        """Leaves out an instance for which there are over `most`. A lost argument is spelt as its parameter."""
        window, calls = self._window, []
        by_role: dict[_Role, dict[Name, None]] = {None: {}}
        if any(window.needed(instance) for instance in instances):
            for name, role, _ in itertools.islice(_uses(whole, window), _MOST_PATTERNS):
                by_role.setdefault(role, {})[name] = by_role[None][name] = None
        for instance in instances:
            call, needed = generic_call(instance, window), window.needed(instance)
            if instance not in self._roles:
                self._roles[instance] = [role for role, _ in _first_uses(call, list(call.arguments), window)]
            choices = [
                list(by_role.get(self._roles[instance][at], ())) if at in needed else [parameter.spelling]
                for at, parameter in enumerate(window.definitions.parameters_of(instance))
            ]
            if math.prod(map(len, choices)) <= most:
                calls += [Call(instance, names) for names in itertools.product(*choices)]
        return calls


class _FirstUses:
    """The first use of each name in each role in a component, found as far down as is asked."""

    def __init__(self, component: Term, window: Window) -> None:
        self.free = set(window.free(component))
        self._rest, self._reached = _uses(component, window), -1
        self._found: dict[tuple[Name, _Role], int] = {}

    def down_to(self, deepest: float) -> list[tuple[Name, _Role, int]]:
        while self._reached <= deepest and (use := next(self._rest, None)):
            name, role, self._reached = use
            self._found.setdefault((name, role), self._reached)
        return [(name, role, depth) for (name, role), depth in self._found.items() if depth <= deepest]


def _first_uses(call: Call, parameters: list[Name], window: Window) -> tuple[_FirstUse, ...]:
    found: dict[Name, _FirstUse] = {}
    for name, role, depth in _uses(call, window):
        if role and name in parameters:
            found.setdefault(name, (role, depth))
            if len(found) == len(parameters):
                break
    return tuple(found.get(name, (None, math.inf)) for name in parameters)


def _patterns(instance: Instance, uses: tuple[_FirstUse, ...], component: _FirstUses) -> Iterator[Pattern]:
    seen, free = component.down_to(max(depth for _, depth in uses)), component.free
    # A parameter that no prefix uses could be any name.
    choices = [
        dict.fromkeys(name for name, used_as, at in seen if not role or (used_as == role and at <= depth))
        for role, depth in uses
    ]
    if math.prod(map(len, choices)) > _MOST_PATTERNS:
        raise LimitError(
            f"`count({instance.constant})` is past the limit of {_MOST_PATTERNS:,} ways to match its names. "
            f"Give {instance.constant} a summand `c<>` of its own, and use `count(c!)`."
        )
    for names in itertools.product(*choices):
        if free <= set(names) and all(map(may_be_argument, names)):
            yield tuple(name if isinstance(name, str) else names.index(name) for name in names)


def _uses(term: Term, window: Window) -> Iterator[tuple[Name, _Role, int]]:
    """How a term uses its free names, by ascending depth. Each call is followed once."""
    called: set[tuple[Instance, tuple[Name, ...]]] = set()
    level: list[tuple[Term, dict[Name, Name]]] = [(term, {})]
    for depth in itertools.count():
        below: list[tuple[Term, dict[Name, Name]]] = []
        for term, names in level:
            used: list[tuple[Name, _Role]] = []
            inner = names
            match term:
                case Prefix():
                    used = [(name, (term.action, term.arity, at)) for at, name in enumerate(term.names)]
                    if term.action is Action.JOINT:  # Its inputs have no order.
                        used = [(channel, (term.action, arity, 0)) for channel, arity in term.ports]
                    inner = names | dict.fromkeys(term.binds, _BOUND) if term.binds else names
                case New(bound):
                    inner = names | dict.fromkeys(bound, _BOUND)
                case Call(instance, arguments):
                    used = [(name, None) for name in arguments]
                    given = tuple([names.get(name, name) for name in arguments])
                    if (instance, given) not in called and instance in window.unfolded:
                        called.add((instance, given))
                        parameters = window.definitions.parameters_of(instance)
                        level.append((window.definitions.body(instance), dict(zip(parameters, given, strict=True))))
            yield from [(names.get(name, name), role, depth) for name, role in used if names.get(name) is not _BOUND]
            (below if isinstance(term, Prefix) else level).extend((subterm, inner) for subterm in subterms(term))
        if not (level := below):
            return
