"""The system equation as a tree. Its leaves are *pools*: sequential components side by side, which share no action.

All that matters of a pool is how many are in each state. `(P[10] <> P <> Q) <a> R` has two pools.
The same is true of a *team*, such as `P <a> P <a> P`: a pool of like components that all take some actions together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from markovpi_eg.language import limits
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.expressions import compile_expression, show_cycle
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Expression, Number, Word
from markovpi_eg.readers.algebra import is_number, joined, operation
from markovpi_eg.readers.demands import pinned
from markovpi_eg.readers.pepa.derivatives import Derivative, Derivatives
from markovpi_eg.readers.pepa.parser import SILENT, Array, Cooperation, Hiding, Model, Term
from markovpi_eg.readers.pepa.rates import Rates

_LARGEST_TEAM = 64  # Its rate is divided by the number of its orders, and must stay within the limits.
_KEPT_APART = "these copies are kept apart, which is slower, since each takes part in a cooperation of its own"


@dataclass(eq=False)
class Group:
    """A pool, beside parts that have cooperations or hidings within them."""

    pool: dict[Derivative, Expression] = field(default_factory=dict)  # the copies that start in each state
    parts: list[Shared | Hidden | Group] = field(default_factory=list)  # A group there is a team.
    alphabet: set[str] = field(default_factory=set)  # the actions that can be seen from outside
    shared: frozenset[str] = frozenset()  # by all of a team

    @property
    def size(self) -> Expression:
        return joined(next(iter(self.pool)).at, "+", self.pool.values())

    def add(self, other: Group) -> Group:
        for state, copies in other.pool.items():
            self.pool[state] = operation(copies.at, "+", self.pool.get(state, Number(copies.at, 0)), copies)
        self.parts += other.parts
        self.alphabet |= other.alphabet
        return self

    def groups(self) -> Iterator[Group]:
        """This one, and those within it, from left to right."""
        pending = [self]
        while pending:
            yield (group := pending.pop())
            for part in reversed(group.parts):
                if isinstance(part, Shared):
                    pending += [part.right, part.left]
                else:
                    pending.append(part.body if isinstance(part, Hidden) else part)


class Shared(NamedTuple):
    at: Position
    left: Group
    actions: frozenset[str]
    right: Group


class Hidden(NamedTuple):
    body: Group
    actions: frozenset[str]


class System:
    def __init__(self, model: Model, derivatives: Derivatives, rates: Rates) -> None:
        self._model, self._derivatives, self._rates = model, derivatives, rates
        self._path: dict[str, None] = {}
        self._alphabets: dict[Derivative, set[str]] = {}
        self._components = 0
        self.demands: list[Expression] = []
        self.root = self._group(model.system)

    def _group(self, term: Term) -> Group:
        match term:
            case Cooperation(at, left, actions, right):
                return self._cooperation(at, self._group(left), actions, self._group(right))
            case Hiding(_, body, actions):
                inner = self._group(body)
                return Group({}, [Hidden(inner, actions)], inner.alphabet - actions)
            case Array():
                return self._array(term)
            case Word(at, name) if self._is_composite(term):
                if name in self._path:
                    raise at.error(f"`{name}` is a part of itself: {show_cycle([*self._path, name])}")
                self._path[name] = None
                found = self._group(self._model.constants[name][1])
                del self._path[name]
                return found
        self._components += 1
        if self._components > limits.COMPONENTS:
            cause = f"the system is past the limit of {limits.COMPONENTS:,} components that are no array's copies"
            raise term.at.error(cause, "An array counts once if its copies do not cooperate.")
        start = self._derivatives.of(term)
        return Group({start: Number(term.at, 1)}, [], {*self._alphabet(start)})

    def _alphabet(self, start: Derivative) -> set[str]:
        if start not in self._alphabets:
            states = self._derivatives.reached([start]).values()
            self._alphabets[start] = {activity.action for activities in states for activity in activities} - {SILENT}
        return self._alphabets[start]

    def _is_composite(self, term: Term | None) -> bool:
        aliases = set()
        while isinstance(term, Word) and term.text not in aliases:
            aliases.add(term.text)
            _, term = self._model.constants.get(term.text, (None, None))
        return isinstance(term, Cooperation | Hiding | Array)

    def _array(self, array: Array) -> Group:
        at, found, (copies, is_passive) = array.at, self._group(array.body), self._rates.of(array.copies)
        size = compile_expression(copies, (), self._rates.values)({})
        if is_passive or size < 0 or not isinstance(size, int):
            cause = (
                f"the size of an array must be a whole number, and is {'passive' if is_passive else show_number(size)}"
            )
            raise copies.at.error(cause)
        groups = [*found.groups()]
        cooperates = any(not isinstance(part, Hidden) for group in groups for part in group.parts)
        if not (cooperates or array.actions & found.alphabet):
            for group in groups:
                group.pool = {state: operation(at, "*", each, copies) for state, each in group.pool.items()}
            return found
        if not isinstance(copies, Number):
            self.demands.append(pinned(copies, size))
        for _ in range(size - 1):
            found = self._cooperation(at, found, array.actions, self._group(array.body))
        if size > 1 and len([*found.groups()]) > len(groups) + 1:
            at.warn(_KEPT_APART, "--lump merges them once the chain is built.")
        return found if size else Group()

    def _cooperation(self, at: Position, left: Group, actions: frozenset[str] | None, right: Group) -> Group:
        if actions is None:
            shared = frozenset(left.alphabet & right.alphabet)
        else:
            shared = frozenset([action for action in actions if action in left.alphabet or action in right.alphabet])
        if not shared:
            return left.add(right)
        part = self._team(left, shared, right) or Shared(at, left, shared, right)
        return Group({}, [part], left.alphabet | right.alphabet)

    def _team(self, left: Group, shared: frozenset[str], right: Group) -> Group | None:
        """The two sides as one team, if they have states in common, and no action of theirs is of both kinds."""
        one, other = _as_team(left, shared), _as_team(right, shared)
        if not (one and other):
            return None
        states, other_states = self._derivatives.reached(one.pool), self._derivatives.reached(other.pool)
        activities = [activity for own in (states | other_states).values() for activity in own]
        kinds = {(activity.action, activity.is_passive) for activity in activities if activity.action in shared}
        team = Group(shared=shared).add(one).add(other)
        is_small = isinstance(size := team.size, Number) and size.value <= _LARGEST_TEAM
        return team if is_small and states.keys() & other_states and len(kinds) == len(dict(kinds)) else None


def _as_team(group: Group, shared: frozenset[str]) -> Group | None:
    match group.parts:
        case [] if group.pool and is_number(group.size, 1):
            return group
        case [Group() as team] if not group.pool and team.shared == shared:
            return team
    return None
